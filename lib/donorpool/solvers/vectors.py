"""The innermost loops: operations on vectors, each with a NumPy twin, and a Cholesky solve."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from .jit import allocating, routine, step, twin, wrapper


@twin(lambda n: (slice(n),))
@wrapper
def every(n: int) -> Any:
    """Positions for a loop whose passes are independent. NumPy makes them all in one."""
    return range(n)


@twin(np.dot)
@step
def dot(u: Floats, v: Floats) -> float:
    total = 0.0
    for t in range(len(u)):
        total += u[t] * v[t]
    return total


@twin(np.copyto)
@step
def assign(u: Floats, v: Floats) -> None:
    for t in range(len(u)):
        u[t] = v[t]


@twin(lambda u, value: u.fill(value))
@step
def fill(u: Floats, value: float) -> None:
    for t in range(len(u)):
        u[t] = value


@twin(lambda u, factor: np.multiply(u, factor, out=u))
@step
def multiply(u: Floats, factor: float) -> None:
    for t in range(len(u)):
        u[t] *= factor


@twin(lambda u, factor, v: np.add(u, factor * v, out=u))
@step
def add_multiple(u: Floats, factor: float, v: Floats) -> None:
    for t in range(len(u)):
        u[t] += factor * v[t]


@twin(np.add.reduce)
@step
def total(u: Floats) -> float:
    found = 0.0
    for t in range(len(u)):
        found += u[t]
    return found


@twin(lambda u: np.abs(u).max())
@step
def largest(u: Floats) -> float:
    found = 0.0
    for value in u:
        found = abs(value) if abs(value) > found else found
    return found


@twin(lambda u: np.minimum.reduce(u, where=u > 0, initial=np.inf))
@step
def least_positive(u: Floats) -> float:
    least = np.inf
    for t in range(len(u)):
        if 0 < u[t] < least:
            least = u[t]
    return least


@twin(lambda x, A, out: np.dot(x, A[: len(x)], out=out))
@step
def combine(x: Floats, A: Floats, out: Floats) -> None:
    fill(out, 0.0)
    for j in range(len(x)):
        if x[j] != 0:
            add_multiple(out, x[j], A[j])


@twin(np.dot)
@allocating
def row_products(A: Floats, v: Floats) -> Floats:
    products = np.empty(len(A))
    for j in range(len(A)):
        products[j] = dot(A[j], v)
    return products


@twin(lambda A: np.vecdot(A, A))
@allocating
def row_squares(A: Floats) -> Floats:
    squares = np.empty(len(A))
    for j in range(len(A)):
        squares[j] = dot(A[j], A[j])
    return squares


@routine
def solve_shifted(H: Floats, shift: float, x: Floats, done: int) -> None:
    """Turn `x` from b into the solution, and H's triangle into its Cholesky factor.

    The first `done` rows are factored already. The factor's diagonal holds reciprocals.
    """
    k = len(x)
    while done < k:
        known = done if done + 4 <= k else 0
        _four_rows(H, known)
        for _ in range(4 if known else 1):
            _finish_row(H, done, known, shift)
            done += 1
    for i in range(k):
        x[i] = (x[i] - dot(H[i, :i], x)) * H[i, i]
    for i in range(k - 1, -1, -1):
        x[i] *= H[i, i]
        add_multiple(x[:i], -x[i], H[i])


@step
def _four_rows(H: Floats, first: int) -> None:
    """Factor four rows from `first`, left of that column. They share each pass over a row above."""
    a, b, c, d = H[first], H[first + 1], H[first + 2], H[first + 3]
    for j in range(first):
        above = H[j]
        sum_a = sum_b = sum_c = sum_d = 0.0
        for t in range(j):
            sum_a += a[t] * above[t]
            sum_b += b[t] * above[t]
            sum_c += c[t] * above[t]
            sum_d += d[t] * above[t]
        a[j], b[j] = (a[j] - sum_a) * above[j], (b[j] - sum_b) * above[j]
        c[j], d[j] = (c[j] - sum_c) * above[j], (d[j] - sum_d) * above[j]


@step
def _finish_row(H: Floats, i: int, known: int, shift: float) -> None:
    """Factor row i from column `known` on."""
    row = H[i]
    for j in range(known, i):
        row[j] = (row[j] - dot(row[:j], H[j])) * H[j, j]
    pivot = row[i] + shift - dot(row[:i], row)
    row[i] = 1.0 / math.sqrt(pivot if pivot > shift else shift)
