"""The triangular factor of the rows in use, and the steps that both active-set methods share."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .jit import allocating, step
from .vectors import add_multiple

OUT, IN, REJECTED = 0, 1, 2


class Factor(NamedTuple):
    """Work space for one shape of problem. With k rows of A in use, A[members[:k]] = LQ."""

    L: Floats  # lower triangular, with the reciprocals of its diagonal in `pivots`
    pivots: Floats
    Q: Floats  # orthonormal rows; they have no length when working from a Gram matrix
    projection: Floats  # Qb
    residual: Floats  # b less its projection
    free: Floats  # the members' weights if their signs were free
    members: Ints
    slots: Ints  # the coordinate of Q that holds each member's ridge
    states: Ints  # for every row of A: OUT, IN or REJECTED
    norms: Floats
    slopes: Floats


@allocating
def new_factor(n_rows: int, capacity: int, length: int) -> Factor:
    """Room for `capacity` of `n_rows` rows, and one more on trial."""
    size = capacity + 1
    short, long = np.empty((3, size)), np.empty((2, n_rows))
    index = np.empty((3, n_rows + 1), dtype=np.int64)
    return Factor(
        np.empty((size, size)),
        short[0],
        np.empty((size, length)),
        short[1],
        np.empty(length),
        short[2],
        index[0],
        index[1],
        index[2],
        long[0],
        long[1],
    )


@step
def admit(f: Factor, k: int, row: int, distance: float, gain: float) -> None:
    """Make `row` member k. It lies `distance` from the others, and `gain` is its slope."""
    f.L[k, k], f.pivots[k] = distance, 1.0 / distance
    f.projection[k] = gain * f.pivots[k]
    f.members[k], f.states[row] = row, IN


@step
def walk(f: Factor, k: int, x: Floats) -> int:
    """Move `x` to the members' optimum, dropping those that reach 0. Return how many are left."""
    while True:
        _solve_free(f, k)
        share, leaving = _first_to_reach_zero(f, k, x)
        if leaving < 0:
            for c in range(k):
                x[f.members[c]] = f.free[c]
            return k
        for c in range(k):
            row = f.members[c]
            moved = x[row] + share * (f.free[c] - x[row])
            x[row] = moved if moved > 0 and c != leaving else 0.0
        k -= 1
        _drop(f, k, leaving)


@step
def _solve_free(f: Factor, k: int) -> None:
    """Back substitution."""
    for c in range(k - 1, -1, -1):
        value = f.projection[c]
        for i in range(k - 1, c, -1):
            value -= f.L[i, c] * f.free[i]
        f.free[c] = value * f.pivots[c]


@step
def _first_to_reach_zero(f: Factor, k: int, x: Floats) -> tuple[float, int]:
    """The share of the way to the free weights at which a member hits 0, and which; else -1."""
    share, leaving = 2.0, -1
    for c in range(k - 1, -1, -1):
        if f.free[c] <= 0:
            now = x[f.members[c]]
            reach = now / (now - f.free[c]) if now > 0 else 0.0
            if reach < share:
                share, leaving = reach, c
    return share, leaving


@step
def _drop(f: Factor, k: int, leaving: int) -> None:
    """Remove a member, which leaves k, and restore the triangle by Givens rotations."""
    L, Q, projection = f.L, f.Q, f.projection
    f.states[f.members[leaving]] = OUT
    freed = f.slots[leaving]
    for c in range(leaving, k):
        f.members[c], f.slots[c] = f.members[c + 1], f.slots[c + 1]
        for i in range(c):
            L[c, i] = L[c + 1, i]
        L[c, c] = math.sqrt(L[c + 1, c] * L[c + 1, c] + L[c + 1, c + 1] * L[c + 1, c + 1])
        f.pivots[c] = 1.0 / L[c, c]
        cos, sin = L[c + 1, c] * f.pivots[c], L[c + 1, c + 1] * f.pivots[c]
        for i in range(c + 2, k + 1):
            L[i, c], L[i, c + 1] = _rotated(L[i, c], L[i, c + 1], cos, sin)
        projection[c], projection[c + 1] = _rotated(projection[c], projection[c + 1], cos, sin)
        upper, lower = Q[c], Q[c + 1]
        for t in range(len(upper)):
            upper[t], lower[t] = _rotated(upper[t], lower[t], cos, sin)
    f.slots[k] = freed
    add_multiple(f.residual, projection[k], Q[k])


@step
def _rotated(first: float, second: float, cos: float, sin: float) -> tuple[float, float]:
    return cos * first + sin * second, cos * second - sin * first
