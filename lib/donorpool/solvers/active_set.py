"""Non-negative least squares by the Lawson–Hanson active-set method.

Every constrained fit in the library reduces to

    minimize |A'x - b|² + ridge·|x|²  over x >= 0.

A QR factorization of the rows in use is updated as they enter and leave.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .jit import allocating, routine, step
from .vectors import add_multiple, assign, dot, fill, multiply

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


# A row within this relative distance of the span of others counts as dependent on them.
COLLINEAR = 1e-9


@step
def capacity(n: int, m: int, ridge: float) -> int:
    """The most rows in use at once. A ridge that spreads over more is a job for `newton`."""
    most = 2 * m + 64 if ridge > 0 else m
    return n if n < most else most


@allocating
def factor_for(A: Floats, ridge: float) -> Factor:
    """Work space for `active_set`. The ridge is an extra coordinate for each row in use."""
    n, m = A.shape
    most = capacity(n, m, ridge)
    return new_factor(n, most, m + most + 1 if ridge > 0 else m)


@routine
def active_set(A: Floats, b: Floats, ridge: float, x: Floats, f: Factor) -> bool:
    """Move the warm start `x` to the optimum, and return whether the method ran to its end.

    Callers check optimality.
    """
    n, size = len(A), dot(b, b)
    _reset(f, A, b, ridge)
    k, loaded = np.int64(0), 0
    for _ in range(30 * (n + 10)):
        while loaded < n and not x[loaded] > 0:
            x[loaded] = 0.0
            loaded += 1
        warm = loaded < n
        if warm:  # the warm start's rows enter first
            row = loaded
            loaded += 1
        else:
            k = walk(f, k, x)
            row = _steepest_row(f, k, A, size)
            if row < 0:
                return True
        distance, gain = _orthogonalize(f, k, A[row], ridge, f.norms[row])
        if distance <= COLLINEAR * f.norms[row] or (gain <= 0 and not warm):
            x[row] = 0.0
            f.states[row] = OUT if warm else REJECTED
            continue
        if k == len(f.Q) - 1:
            return False
        admit(f, k, row, distance, gain)
        multiply(f.Q[k], f.pivots[k])
        add_multiple(f.residual, -f.projection[k], f.Q[k])
        k += 1
        if not warm:
            _reconsider_rejected(f)
    return False


@step
def _reset(f: Factor, A: Floats, b: Floats, ridge: float) -> None:
    """Start with no row in use."""
    for j in range(len(A)):
        f.norms[j] = math.sqrt(dot(A[j], A[j]) + ridge)
        f.states[j], f.slopes[j] = OUT, 0.0
    for c in range(len(f.Q)):
        f.slots[c] = len(b) + c
    assign(f.residual[: len(b)], b)
    fill(f.residual[len(b) :], 0.0)


@step
def _steepest_row(f: Factor, k: int, A: Floats, size: float) -> int:
    """The row outside that lowers the loss fastest, or -1 if none does. `size` is |b|²."""
    loss = dot(f.residual, f.residual)
    if loss <= 1e-28 * size:
        return -1
    if loss < 1e-4 * size:  # rounding matters in a small residual: project it again
        for c in range(k):
            add_multiple(f.residual, -dot(f.Q[c], f.residual), f.Q[c])
    residual = f.residual[: A.shape[1]]
    steepest, found = 1e-13 * math.sqrt(loss), -1
    # Rows that helped last time are tried first, and all rows only if none still helps.
    for everyone in range(2):
        for j in range(len(A)):
            if f.states[j] == OUT and (f.norms[j] if everyone else f.slopes[j]) > 0:
                f.slopes[j] = dot(A[j], residual)
                if f.slopes[j] > steepest * f.norms[j]:
                    steepest, found = f.slopes[j] / f.norms[j], j
        if found >= 0:
            break
    return found


@step
def _orthogonalize(
    f: Factor, k: int, row: Floats, ridge: float, norm: float
) -> tuple[float, float]:
    """Gram–Schmidt: put in Q[k] what the members leave of `row`. Return its length and slope."""
    left, shares = f.Q[k], f.L[k]
    assign(left[: len(row)], row)
    if ridge > 0:
        fill(left[len(row) :], 0.0)
        left[f.slots[k]] = math.sqrt(ridge)
    square = 0.0
    for sweep in range(2):  # a second sweep restores what cancellation lost
        for c in range(k):
            share = dot(f.Q[c], left)
            shares[c] = shares[c] + share if sweep else share
            add_multiple(left, -share, f.Q[c])
        square = dot(left, left)
        if square > 0.1 * norm * norm:
            break
    return math.sqrt(square), dot(left, f.residual)


@step
def _reconsider_rejected(f: Factor) -> None:
    for j in range(len(f.norms)):
        if f.states[j] == REJECTED:
            f.states[j] = OUT
