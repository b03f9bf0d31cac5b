"""When several weight vectors fit equally well, take the one of least Euclidean norm.

That is the limit of a vanishing ridge. It does not depend on the donors' order, and it splits
weight evenly between identical donors.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import SolverError
from .active_set import COLLINEAR, active_set
from .certified import FAILED, check, orthant_form
from .newton import newton_path


def break_tie(
    donors: Floats, target: Floats, simplex: bool, intercept: bool, weights: Floats
) -> tuple[Floats, bool]:
    """Given optimal weights, return the least-norm optimal ones and whether they are unique."""
    A, b = orthant_form(donors, target, simplex, intercept, 0.0)
    x = weights.copy()
    if simplex:  # back to the scale of the orthant problem
        x *= b[-1] ** 2 / np.sum((x @ A) ** 2)
    marks = np.ones(len(x))
    if check(A, b, 0.0, x, marks) == FAILED:  # cvxpy's answer is less exact: consider every donor
        marks[:] = 1
    tied = np.flatnonzero(marks)
    rows, held = A[tied], weights[tied]
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    unit = rows / np.where(norms > 0, norms, 1)
    if not _can_move(unit, held):
        return weights, True
    _, values, span = np.linalg.svd(unit, full_matrices=False)
    result = np.zeros(len(x))
    if held.any():
        # With orthonormal columns, "the same fitted values" is a well-conditioned constraint.
        basis = np.ascontiguousarray(np.linalg.qr(rows @ span[values > COLLINEAR].T)[0])
        result[tied] = _least_norm(basis, held @ basis)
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
    A, x = np.column_stack((spare, np.ones(len(spare)))), np.zeros(len(spare))
    active_set(A, np.r_[np.zeros(spare.shape[1]), 1.0], 0.0, x, False)
    return bool(np.linalg.norm(x @ spare) <= 2 * COLLINEAR)


def _least_norm(basis: Floats, fitted: Floats) -> Floats:
    """The shortest x >= 0 with x'basis = fitted."""
    x = np.empty(len(basis))
    for ridge in (1e-6, 1e-9, 1e-12):
        newton_path(basis, fitted, 0.1, ridge, x)
        # The ridge has found which weights are positive. Remove its bias, and confirm with the
        # multipliers that no other weight should be.
        used = x > 0
        multipliers = np.linalg.lstsq(basis[used].T @ basis[used], fitted, rcond=1e-13)[0]
        x[used] = np.maximum(np.linalg.lstsq(basis[used].T, fitted, rcond=COLLINEAR)[0], 0)
        fits = np.linalg.norm(x @ basis - fitted) <= 1e-8 * np.linalg.norm(fitted)
        if fits and (ridge < 1e-11 or np.all(basis[~used] @ multipliers <= 1e-9 * x.max())):
            return x
    raise SolverError(
        "Several sets of weights fit equally well, and the tie could not be broken. "
        "Remove duplicate donors, or add a ridge penalty."
    )
