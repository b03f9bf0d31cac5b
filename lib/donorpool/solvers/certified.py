"""Fits over the simplex or the orthant: one statement of the problem, and one check of the answer.

The simplex reduces to the orthant. With Z the donors less the target, minimize
|Z'u|² + ridge·|u|² + c·(sum(u) - 1)² over u >= 0, for any c > 0; then u / sum(u) is the optimal
weight vector. Subtracting the target also removes common offsets and trends before any squaring.

The compiled path and the SciPy path both run this file. They part only in the twins.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, Ints
from .active_set import active_set, capacity, factor_for
from .jit import allocating, kernel, step, twin, wrapper
from .newton import newton
from .vectors import (
    assign,
    combine,
    dot,
    every,
    fill,
    largest,
    least_positive,
    multiply,
    row_products,
    row_squares,
    total,
)

OPTIMAL, MAYBE_TIED, FAILED = 0, 1, 2
# Variation below this share of a series' size is rounding error.
FLAT = 1e-13
# Up to this many rows, SciPy takes a ridge as that many extra observations.
_FEW = 80


@kernel
def fit_stack(
    donors: Floats,
    targets: Floats,
    simplex: bool,
    intercept: bool,
    ridges: Floats,
    weights: Floats,
    chain: bool,
    statuses: Ints,
) -> None:
    """Move each row of `weights` from its warm start to the optimum, and record its check.

    `donors` holds a matrix for each target, or one for all. With `chain`, each fit starts the next.
    """
    for i in range(len(targets)):
        w = weights[i]
        if chain and i > 0 and statuses[i - 1] != FAILED:
            assign(w, weights[i - 1])
        statuses[i] = _fit(donors[i % len(donors)], targets[i], simplex, intercept, ridges[i], w)


@wrapper
def _fit(
    donors: Floats, target: Floats, simplex: bool, intercept: bool, ridge: float, w: Floats
) -> int:
    A, b, squares = orthant_form(donors, target, simplex, intercept, ridge)
    # A ridge that is lost in rounding is dropped, since the rule for ties is its limit.
    penalty = 0.0 if ridge == 0 or ridge < 1e-15 * least_positive(squares) else ridge
    strong = penalty > 0 and penalty > 1e-6 * total(squares) / len(squares)
    for attempt in range(0 if strong else 1, 2):
        if attempt == 0:
            _spread(A, b, penalty, w)
        elif not pivot(A, b, penalty, w):
            break
        status = check(A, b, squares, penalty, w)[0]
        if status != FAILED:
            if simplex:
                multiply(w, 1.0 / total(w))
            return status
    return FAILED


def _shifted_numpy(donors: Floats, target: Floats, subtract: bool, centre: bool) -> Floats:
    rows = np.zeros((len(donors) + 1, len(target) + 1))
    series = rows[:, :-1]
    series[:-1], series[-1] = (donors - target, 0.0) if subtract else (donors, target)
    if centre:
        series -= series.sum(axis=1, keepdims=True) / len(target)
    return rows


@twin(_shifted_numpy)
@allocating
def _shifted(donors: Floats, target: Floats, subtract: bool, centre: bool) -> Floats:
    """The donors and then the target, less the target and their means if asked, and a column."""
    n, m = donors.shape
    rows = np.empty((n + 1, m + 1))
    for j in range(n + 1):
        source, row = donors[j] if j < n else target, rows[j]
        for t in range(m):
            row[t] = source[t] - target[t] if subtract else source[t]
        row[m] = 0.0
        if centre:
            mean = total(row) / m
            for t in range(m):
                row[t] -= mean
    return rows


@allocating
def orthant_form(
    donors: Floats, target: Floats, simplex: bool, intercept: bool, ridge: float
) -> tuple[Floats, Floats, Floats]:
    """The A and b of the equivalent non-negative problem, and the squared norms of A's rows."""
    n, m = donors.shape
    rows = _shifted(donors, target, simplex, intercept)
    squares, sizes = row_squares(rows), row_squares(donors)
    for j in every(n):
        squares[j] *= squares[j] > FLAT * FLAT * sizes[j]
    squares[n] *= squares[n] > FLAT * FLAT * dot(target, target)
    _clear_rows(rows, squares)
    if simplex:
        nearest = least_positive(squares)
        c = nearest + ridge / n if nearest < np.inf else ridge or 1.0
        for j in every(n + 1):
            rows[j, m] = math.sqrt(c)
            squares[j] += c
    return rows[:n], rows[n], squares[:n]


@twin(lambda rows, squares: rows.__setitem__(squares == 0, 0.0))
@step
def _clear_rows(rows: Floats, squares: Floats) -> None:
    for j in range(len(rows)):
        if squares[j] == 0:
            fill(rows[j], 0.0)


@allocating
def check(A: Floats, b: Floats, squares: Floats, ridge: float, x: Floats) -> tuple[int, Floats]:
    """Test the Karush–Kuhn–Tucker conditions afresh. Also mark with 1 the rows without a slope."""
    n, m = A.shape
    residual, norms, level, verdicts = np.empty(m), np.empty(n), np.empty(n), np.empty(n)
    combine(x, A, residual)
    for t in every(m):
        residual[t] = b[t] - residual[t]
    for j in every(n):
        norms[j] = np.sqrt(squares[j] + ridge)
    size = math.sqrt(dot(b, b)) + dot(x, norms)
    tolerance = 2e-9 * math.sqrt(dot(residual, residual)) + 1e-12 * size
    products = row_products(A, residual)
    for j in every(n):
        slope, unused = products[j] - ridge * x[j], x[j] == 0
        level[j] = flat = np.abs(slope) <= tolerance * norms[j]
        sound = (flat & (x[j] >= 0)) | (unused & (slope < 0))
        verdicts[j] = FAILED * ~sound + MAYBE_TIED * (flat & unused)
    worst = largest(verdicts)
    if worst >= FAILED or not size < np.inf:
        return FAILED, level
    return MAYBE_TIED if worst and ridge == 0 else OPTIMAL, level


def scipy_nnls(A: Floats, b: Floats, ridge: float) -> Floats:
    """SciPy's answer to the problem of `active_set`, or NaN."""
    from scipy.optimize import nnls

    if ridge > 0:
        A, b = np.hstack((A, math.sqrt(ridge) * np.eye(len(A)))), np.append(b, np.zeros(len(A)))
    try:
        return nnls(A.T, b, maxiter=30 * (len(A) + 10))[0]
    except (RuntimeError, ValueError):  # no convergence, or data that are not finite
        return np.full(len(A), np.nan)


def _pivot_scipy(A: Floats, b: Floats, ridge: float, x: Floats) -> bool:
    if ridge == 0 or len(A) <= _FEW:
        x[:] = scipy_nnls(A, b, ridge)
        return True
    # A faint ridge only shares weight between rows that have next to no slope without it.
    x[:] = scipy_nnls(A, b, 0.0)
    residual = b - x @ A
    margin = 1e-3 * np.linalg.norm(residual) + 1e-9 * np.linalg.norm(b)
    near = A @ residual >= -margin * np.sqrt(row_squares(A))
    if not 0 < near.sum() <= capacity(*A.shape, ridge):
        return False
    x[near] = scipy_nnls(A[near], b, ridge)
    return True


@twin(_pivot_scipy)
@wrapper
def pivot(A: Floats, b: Floats, ridge: float, x: Floats) -> bool:
    """Solve by adding and dropping one row at a time, and return whether that ran to its end."""
    return active_set(A, b, ridge, x, factor_for(A, ridge))


def _spread_scipy(A: Floats, b: Floats, ridge: float, x: Floats) -> None:
    if len(A) <= _FEW:
        x[:] = scipy_nnls(A, b, ridge)
    else:
        x[:] = x if x.any() else 1.0
        newton.python(A, b, ridge, x)


@twin(_spread_scipy)
@wrapper
def _spread(A: Floats, b: Floats, ridge: float, x: Floats) -> None:
    """Solve with a ridge that spreads weight over many rows."""
    if total(x) == 0:
        fill(x, 1.0)
    newton(A, b, ridge, x)
