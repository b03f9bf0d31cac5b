"""Compiled fits over the simplex or the orthant, each checked against the optimality conditions.

The simplex reduces to the orthant. With Z the donors less the target, minimize
|Z'u|² + ridge·|u|² + c·(sum(u) - 1)² over u >= 0, for any c > 0; then u / sum(u) is the optimal
weight vector. Subtracting the target also removes common offsets and trends before any squaring.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .active_set import active_set
from .jit import kernel
from .newton import newton, newton_path

OPTIMAL, MAYBE_TIED, FAILED = 0, 1, 2
# Variation below this share of a series' size is rounding error.
FLAT = 1e-13


@kernel
def orthant_form(
    donors: Floats, target: Floats, simplex: bool, intercept: bool, ridge: float
) -> tuple[Floats, Floats]:
    """The A and b of the equivalent non-negative least-squares problem."""
    n, m = donors.shape
    both = np.zeros((n + 1, m + 1))
    nearest = np.inf
    for j in range(n + 1):
        source = donors[j] if j < n else target
        mean = raw = left = 0.0
        for t in range(m):
            both[j, t] = source[t] - target[t] if simplex else source[t]
            mean += both[j, t]
            raw += source[t] * source[t]
        mean = mean / m if intercept else 0.0
        for t in range(m):
            both[j, t] -= mean
            left += both[j, t] * both[j, t]
        if left <= FLAT * FLAT * raw:
            for t in range(m):
                both[j, t] = 0.0
        else:
            nearest = min(nearest, left)
    if simplex:
        c = math.sqrt(nearest + ridge / n) if nearest < np.inf else math.sqrt(ridge) or 1.0
        for j in range(n + 1):
            both[j, m] = c
    return both[:n], both[n]


@kernel
def check(A: Floats, b: Floats, ridge: float, x: Floats, tied: Floats) -> int:
    """Test the Karush–Kuhn–Tucker conditions afresh, marking rows with no gradient in `tied`."""
    n, m = A.shape
    r = b.copy()
    size = rest = 0.0
    for t in range(m):
        size += b[t] * b[t]
    size = math.sqrt(size)
    for j in range(n):
        if not 0 <= x[j] < np.inf:
            return FAILED
        if x[j] > 0:
            norm = ridge
            for t in range(m):
                r[t] -= x[j] * A[j, t]
                norm += A[j, t] * A[j, t]
            size += x[j] * math.sqrt(norm)
    for t in range(m):
        rest += r[t] * r[t]
    status = OPTIMAL
    for j in range(n):
        norm, slope = ridge, -ridge * x[j]
        for t in range(m):
            slope += A[j, t] * r[t]
            norm += A[j, t] * A[j, t]
        tolerance = math.sqrt(norm) * (2e-9 * math.sqrt(rest) + 1e-12 * size)
        tied[j] = abs(slope) <= tolerance
        if not tied[j] and (x[j] > 0 or not slope < 0):
            return FAILED
        if tied[j] and x[j] == 0 and ridge == 0:
            status = MAYBE_TIED
    return status


@kernel
def fit_weights(
    donors: Floats, target: Floats, simplex: bool, intercept: bool, ridge: float, w: Floats
) -> int:
    """Move the warm start `w` to the optimal weights, and return the result of the check."""
    A, b = orthant_form(donors, target, simplex, intercept, ridge)
    n, m = A.shape
    tied = np.empty(n)
    scale = total = 0.0
    least = np.inf
    for j in range(n):
        norm = 0.0
        for t in range(m):
            norm += A[j, t] * A[j, t]
        total, scale, least = total + w[j], scale + norm / n, min(least, norm or np.inf)
    if ridge < 1e-15 * least:  # lost in rounding; the rule for ties is its limit
        ridge = 0.0
    status = FAILED
    if ridge > 1e-6 * scale:
        if total == 0:
            for j in range(n):
                w[j] = 1.0
        newton(A, b, ridge, w)
        status = check(A, b, ridge, w, tied)
    if status == FAILED and active_set(A, b, ridge, w, np.bool_(False)):
        status = check(A, b, ridge, w, tied)
    if status == FAILED and ridge > 0:
        newton_path(A, b, scale, ridge, w)
        status = check(A, b, ridge, w, tied)
    if simplex:
        total = 0.0
        for j in range(n):
            total += w[j]
        for j in range(n):
            w[j] /= total
    return status


@kernel
def fit_gram(H: Floats, b: Floats, size: float, simplex: bool, w: Floats) -> bool:
    """Solve from cross-products, and return whether the answer is certainly the one optimum.

    For the orthant H = XX' and b = Xy. For the simplex H = ZZ', and H and b are overwritten.
    `size` bounds the sums of squares that went into them: a near-perfect fit is lost in their
    rounding error. On False the caller solves again from the data.
    """
    n = len(w)
    loss = size
    if simplex:
        loss = np.inf
        for j in range(n):
            loss = min(loss, H[j, j])
        for j in range(n):
            b[j] = loss
            for i in range(n):
                H[j, i] += loss
    if not active_set(H, b, 0.0, w, np.bool_(True)):
        return False
    total, slopes = 0.0, b.copy()
    for j in range(n):
        if w[j] > 0:
            for i in range(n):
                slopes[i] -= H[j, i] * w[j]
    for j in range(n):
        slope = slopes[j]
        flat = slope * slope <= 1e-20 * H[j, j] * size
        if not (flat if w[j] > 0 else slope < 0 and not flat):
            return False
        loss -= w[j] * b[j]
        total += w[j]
    if simplex:
        for j in range(n):
            w[j] /= total
    return loss > 1e-7 * size
