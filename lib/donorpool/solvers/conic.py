"""cvxpy: the fallback when other solvers fail the check, and the solver for norm bounds."""

from __future__ import annotations

import warnings

import numpy as np

from ..arrays import Floats
from ..errors import SolverError


def conic_weights(
    donors: Floats,
    target: Floats,
    simplex: bool,
    intercept: bool,
    ridge: float,
    max_norm: float | None = None,
) -> Floats:
    """Solve the problem of `least_squares.solve` with Clarabel, or raise SolverError."""
    import cvxpy as cp  # slow to import, and seldom needed

    n = len(donors)
    if simplex and max_norm is not None and max_norm**2 * n <= 1 + 1e-9:
        if max_norm**2 * n < 1 - 1e-9:
            raise ValueError(
                f"No {n} weights that sum to one have a norm of {max_norm:g} or less. "
                f"Use a bound of at least 1/√{n} = {n**-0.5:.4g}."
            )
        return np.full(n, 1 / n)
    X, y = (donors - target, np.zeros_like(target)) if simplex else (donors, target)
    if intercept:
        X, y = X - X.mean(axis=1, keepdims=True), y - y.mean()
    scale = np.sqrt(np.sum(X**2) / n + ridge) or 1.0
    w = cp.Variable(n, nonneg=True)
    errors = cp.hstack([(X.T / scale) @ w - y / scale, np.sqrt(ridge) / scale * w])
    constraints = [cp.sum(w) == 1] if simplex else []
    constraints += [] if max_norm is None else [cp.norm(w) <= max_norm]
    # The norm keeps more digits than its square when the fit is close, but converges less often.
    for loss, tolerance in ((cp.norm, 1e-11), (cp.sum_squares, 1e-12), (cp.norm, 1e-8)):
        problem = cp.Problem(cp.Minimize(loss(errors)), constraints)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # the status below says the same
                problem.solve(
                    "CLARABEL", tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
                )
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            weights = np.maximum(np.asarray(w.value), 0)
            return weights / weights.sum() if simplex else weights
    raise SolverError(
        "No solver could certify an optimum for these data. "
        "Look for extreme values, and remove donors that nearly duplicate others."
    )
