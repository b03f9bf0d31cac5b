"""The active-set method on cross-products, for loops in which speed matters more than conditioning.

It answers only when the optimum is clearly unique. Otherwise callers solve again from the data.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .factor import OUT, Factor, admit, new_factor, walk
from .jit import allocating, routine, step
from .vectors import add_multiple, assign, dot, multiply, total


@allocating
def gram_factor(n: int) -> Factor:
    """Work space for `fit_gram` with n weights."""
    return new_factor(n, n, np.int64(0))


@routine
def fit_gram(H: Floats, b: Floats, size: float, simplex: bool, w: Floats, f: Factor) -> bool:
    """Move the warm start `w` to the optimum, and return whether it is certainly the only one.

    For the orthant H = XX' and b = Xy. For the simplex H = ZZ', and H and b are overwritten.
    `size` bounds the sums of squares that went into them: a near-perfect fit is lost in their
    rounding error.
    """
    baseline = _add_sum_to_one(H, b) if simplex else size
    if not (_pivot(H, b, w, f) and _clearly_optimal(H, f.slopes, w, size)):
        return False
    loss = baseline - dot(w, b)
    if simplex:
        multiply(w, 1.0 / total(w))
    return loss > 1e-7 * size


@step
def _add_sum_to_one(H: Floats, b: Floats) -> float:
    """Reduce the simplex to the orthant as `certified` does, and return the constant c."""
    c = np.inf
    for j in range(len(b)):
        if H[j, j] < c:
            c = H[j, j]
    for j in range(len(b)):
        b[j] = c
        for i in range(len(b)):
            H[j, i] += c
    return c


@step
def _pivot(H: Floats, b: Floats, w: Floats, f: Factor) -> bool:
    """Lawson–Hanson with a Cholesky factor. On True, `f.slopes` holds b - Hw."""
    k = np.int64(0)
    for j in range(len(w)):
        f.states[j], f.norms[j] = OUT, math.sqrt(H[j, j]) if H[j, j] > 0 else 0.0
        if not w[j] > 0:
            w[j] = 0.0
        elif _append(f, k, H, b, j):
            k += 1
        else:
            return False
    for _ in range(30 * (len(w) + 10)):
        k = walk(f, k, w)
        row = _steepest_row(f, k, H, b)
        if row < 0:
            return True
        if not (_append(f, k, H, b, row) and f.projection[k] > 0):
            return False
        k += 1
    return False


@step
def _append(f: Factor, k: int, H: Floats, b: Floats, row: int) -> bool:
    """Make `row` member k, unless it lies too near the span of the others."""
    shares, square, gain = f.L[k], H[row, row], b[row]
    for c in range(k):
        share, above = H[row, f.members[c]], f.L[c]
        for i in range(c):
            share -= above[i] * shares[i]
        shares[c] = share = share * f.pivots[c]
        square -= share * share
        gain -= share * f.projection[c]
    if not square > 1e-10 * H[row, row]:
        return False
    admit(f, k, row, math.sqrt(square), gain)
    return True


@step
def _steepest_row(f: Factor, k: int, H: Floats, b: Floats) -> int:
    """The row outside that lowers the loss fastest, or -1 if none does by more than rounding."""
    assign(f.slopes, b)
    steepest, found = 0.0, -1
    for c in range(k):
        add_multiple(f.slopes, -f.free[c], H[f.members[c]])
        steepest += 1e-14 * f.norms[f.members[c]] * f.free[c]
    for j in range(len(b)):
        if f.slopes[j] > steepest * f.norms[j] and f.states[j] == OUT:
            steepest, found = f.slopes[j] / f.norms[j], j
    return found


@step
def _clearly_optimal(H: Floats, slopes: Floats, w: Floats, size: float) -> bool:
    """Whether every row in use has no slope, and every other one a clearly negative slope."""
    for j in range(len(w)):
        flat = slopes[j] * slopes[j] <= 1e-20 * H[j, j] * size
        if not (flat if w[j] > 0 else slopes[j] < 0 and not flat):
            return False
    return True
