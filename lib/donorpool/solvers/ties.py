"""When several weight vectors fit equally well, take the one of least Euclidean norm.

That is the limit of a vanishing ridge. It does not depend on the donors' order, and it splits
weight evenly between identical donors.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from .active_set import COLLINEAR
from .certified import FAILED, check, orthant_form, scipy_nnls
from .newton import follow_ridge


def break_tie(
    donors: Floats, target: Floats, simplex: bool, intercept: bool, weights: Floats
) -> tuple[Floats, bool]:
    """Given optimal weights, return the least-norm optimal ones and whether they are unique."""
    A, b, squares = orthant_form(donors, target, simplex, intercept, 0.0)
    x = weights
    if simplex:  # back to the scale of the orthant problem
        x = weights * (b[-1] ** 2 / np.sum((weights @ A) ** 2))
    status, level = check(A, b, squares, 0.0, x)
    tied = (level > 0) | (status == FAILED)  # cvxpy's answer is less exact: consider every donor
    rows, held, norms = A[tied], weights[tied], np.sqrt(squares[tied])
    directions = rows / np.where(norms > 0, norms, 1)[:, None]
    _, values, span = np.linalg.svd(directions, full_matrices=False)
    span = span[values > COLLINEAR]
    if len(span) == len(rows) or not _can_move(directions, held):
        return weights, True
    result = np.zeros(len(x))
    if held.any():
        result[tied] = _least_norm(rows @ span.T, norms, held)
    return (result / result.sum() if simplex else result), False


def _can_move(rows: Floats, weights: Floats) -> bool:
    """Whether weight can shift between the rows with no change in fit and no negative weight."""
    used, spare = rows[weights > 0], rows[weights == 0]
    if len(used):
        _, values, span = np.linalg.svd(used, full_matrices=False)
        if len(values) < len(used) or values[-1] <= COLLINEAR:
            return True
        spare = spare - (spare @ span.T) @ span
    if not len(spare):
        return False
    # It can if some average of the unused rows lies in the span of the used ones.
    A, b = np.column_stack((spare, np.ones(len(spare)))), np.append(np.zeros(spare.shape[1]), 1.0)
    return not np.linalg.norm(scipy_nnls(A, b, 0.0) @ spare) > 2 * COLLINEAR


def _least_norm(rows: Floats, norms: Floats, held: Floats) -> Floats:
    """The shortest x >= 0 with x'rows = held'rows, where `rows` has independent columns."""
    order = np.argsort(-norms, kind="stable")  # QR is accurate in every row if large ones go first
    rows, norms, held = rows[order], norms[order], held[order]
    found = _by_vanishing_ridge(rows, norms, held)
    result = np.empty(len(held))
    result[order] = _by_descent(rows, norms, held) if found is None else found
    return result


def _by_vanishing_ridge(rows: Floats, norms: Floats, held: Floats) -> Floats | None:
    """The quick way, or None if its answer cannot be confirmed."""
    # With orthonormal columns, "the same fitted values" is a well-conditioned constraint.
    basis = np.ascontiguousarray(np.linalg.qr(rows)[0])
    fitted = held @ basis
    for ridge in (1e-6, 1e-9):
        # The ridge finds which weights are positive. Then remove its bias, and confirm with the
        # multipliers that no other weight should be.
        used = follow_ridge(basis, fitted, 0.1, ridge) > 0
        U, values, Vt = np.linalg.svd(basis[used], full_matrices=False)
        kept = values > COLLINEAR
        coordinates = Vt[kept] @ fitted / values[kept]
        x = np.zeros(len(held))
        x[used] = np.maximum(U[:, kept] @ coordinates, 0)
        scores = basis[~used] @ (coordinates / values[kept] @ Vt[kept])
        same_fit = np.linalg.norm((x - held) @ rows) <= 1e-11 * (held @ norms)
        if same_fit and np.all(scores * norms[~used] <= 1e-11 * (x @ norms)):
            return x
    return None


def _by_descent(rows: Floats, norms: Floats, held: Floats) -> Floats:
    """The sure way: a primal active-set method, whose every step keeps the fit and shortens x."""
    x, free = held.copy(), norms > 0
    for _ in range(10 * (len(x) + 10)):
        Q, R = np.linalg.qr(rows[free])
        goal = np.zeros(len(x))
        goal[free] = Q @ (x[free] @ Q)
        rounding = 1e-12 * (x @ norms)
        if (blocking := np.flatnonzero(goal * norms < -rounding)).size:
            shares = x[blocking] / (x[blocking] - goal[blocking])
            x = np.maximum(x + shares.min() * (goal - x), 0)
            leaving = blocking[shares.argmin()]
            x[leaving], free[leaving] = 0.0, False
            continue
        x = np.where(goal * norms > rounding, goal, 0.0)
        scores = np.where(free, 0.0, rows @ np.linalg.lstsq(R, x[free] @ Q, rcond=0)[0])
        if scores.max() <= 1e-10 * x.max():
            break
        free[scores.argmax()] = True
    return x
