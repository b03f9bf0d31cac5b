"""Non-negative least squares by the Lawson–Hanson active-set method.

Every constrained fit in the library reduces to

    minimize |A'x - b|² + ridge·|x|²  over x >= 0.

A QR factorization of the rows in use is updated as they enter and leave.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .factor import OUT, REJECTED, Factor, admit, new_factor, walk
from .jit import allocating, routine, step
from .vectors import add_multiple, assign, dot, fill, multiply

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
