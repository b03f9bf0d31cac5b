"""The innermost loops. Each has a NumPy twin, which also says what it does."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from .jit import allocating, step, twin, wrapper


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
