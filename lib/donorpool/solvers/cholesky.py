"""Solve (H + shift·I) x = b, for a positive semidefinite H given by its lower triangle."""

from __future__ import annotations

import math

from ..arrays import Floats
from .jit import routine, step
from .vectors import add_multiple, dot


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
