"""The one constrained least-squares routine behind every estimator."""

from __future__ import annotations

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import SolverError, check_choice
from .active_set import COLLINEAR
from .certified import FAILED, FLAT, OPTIMAL, check, fit_stack, orthant_form, pivot
from .newton import follow_ridge
from .ties import break_tie

CONSTRAINTS = ("simplex", "nonnegative", "none", "equal")


class Solution(NamedTuple):
    """Donor weights, the free terms, and whether other weights would fit equally well."""

    weights: Floats
    intercept: float
    coefficients: Floats
    unique: bool

    def predict(self, donors: Floats, covariates: Floats | None = None) -> Floats:
        """The fitted series for any periods."""
        fitted = self.weights @ donors + self.intercept
        return fitted if covariates is None else fitted + self.coefficients @ covariates


def solve(
    donors: Floats,
    target: Floats,
    constraint: str = "simplex",
    *,
    intercept: bool = False,
    covariates: Floats | None = None,
    ridge: float = 0.0,
    max_norm: float | None = None,
    start: Floats | None = None,
) -> Solution:
    """Minimize |target - a - w'donors - c'covariates|² + ridge·|w|².

    The weights w lie on the simplex, are non-negative, are free ("none") or are all equal. The
    intercept a and the coefficients c are free. `max_norm` bounds |w|, and `start` is a warm
    start. Of several optimal weight vectors, the one of least norm is returned.
    """
    check_choice("constraint", constraint, CONSTRAINTS)
    if not 0 <= ridge < math.inf:
        raise ValueError(f"The ridge penalty must be finite and not negative, but is {ridge}.")
    X, y = np.array(donors, dtype=float, order="C"), np.array(target, dtype=float)
    if X.ndim != 2 or y.shape != X.shape[1:]:
        raise ValueError(f"Donors {X.shape} must be rows as long as the target {y.shape}.")
    if covariates is not None and not len(covariates):
        covariates = None
    if covariates is not None:
        X, y = partial_out(X, covariates, intercept), partial_out(y[None], covariates, intercept)[0]
    unique = True
    if constraint == "equal":
        weights = np.full(len(X), 1 / len(X))
    elif constraint == "none":
        weights, unique = _free_weights(_centred(X, intercept), _centred(y, intercept), ridge)
    else:
        problem = (X, y, constraint == "simplex", bool(intercept), float(ridge))
        stack = np.zeros((1, len(X))) if start is None else np.array(start, dtype=float, ndmin=2)
        status = _fit(X[None], y[None], *problem[2:4], np.array(problem[4:]), stack, False)[0]
        weights, unique = _settle(*problem, stack[0], status)
        if max_norm is not None and weights @ weights > max_norm**2:
            weights, unique = conic_weights(*problem, max_norm), True
    coefficients = np.empty(0)
    if not intercept and covariates is None:
        return Solution(weights, 0.0, coefficients, unique)
    rest = target - weights @ donors
    if covariates is not None:
        coefficients = _free_weights(_centred(covariates, intercept), rest, 0.0)[0]
        rest = rest - coefficients @ covariates
    constant = float(rest.sum() / len(rest)) if intercept else 0.0
    return Solution(weights, constant, coefficients, unique)


def solve_each(
    donors: Floats,
    targets: Floats,
    constraint: str = "simplex",
    *,
    intercept: bool = False,
    ridge: float | Floats = 0.0,
    warm: bool = False,
    break_ties: bool = True,
) -> Floats:
    """The weights that `solve` gives for each row of `targets`, in one loop.

    `donors` is a stack with a matrix for each target or one for all, and so may `ridge` be.
    With `warm`, each fit starts from the last, which is quicker if they are alike. Without
    `break_ties`, any of several optimal weight vectors is returned.
    """
    return solve_stack(donors, targets, constraint, intercept, ridge, warm, break_ties)[0]


def solve_stack(
    donors: Floats,
    targets: Floats,
    constraint: str,
    intercept: bool,
    ridge: float | Floats = 0.0,
    warm: bool = False,
    break_ties: bool = True,
) -> tuple[Floats, Bools]:
    """The weights of `solve_each`, and for each fit whether no tie was broken."""
    check_choice("constraint", constraint, CONSTRAINTS)
    X, Y = (np.require(each, float, ["C", "W"]) for each in (donors, targets))
    if X.ndim != 3 or Y.shape[1:] != X.shape[2:] or len(X) not in (1, len(Y)):
        raise ValueError(f"Donors {X.shape} must be a stack that suits the targets {Y.shape}.")
    weights, ridges = np.zeros((len(Y), X.shape[1])), np.full(len(Y), ridge, dtype=float)
    unique = np.ones(len(Y), dtype=bool)
    if constraint == "equal":
        return weights + 1 / X.shape[1], unique
    if constraint == "none":
        X, Y = _centred(X, intercept), _centred(Y, intercept)
        for i, y in enumerate(Y):
            weights[i], unique[i] = _free_weights(X[i % len(X)], y, ridges[i])
        return weights, unique
    form = (constraint == "simplex", bool(intercept))
    statuses = _fit(X, Y, *form, ridges, weights, bool(warm))
    for i in np.flatnonzero(statuses != OPTIMAL if break_ties else statuses == FAILED).tolist():
        problem = (X[i % len(X)], Y[i], *form, ridges[i])
        weights[i], unique[i] = _settle(*problem, weights[i], statuses[i])
    return weights, unique


def scipy_seconds(n_fits: int, n_donors: int, n_periods: int) -> float:
    """About how much longer fits take on SciPy than compiled."""
    return n_fits * (6e-5 + 2e-8 * n_donors * n_periods)


def _fit(donors: Floats, targets: Floats, *options: Any) -> Ints:
    """Run `fit_stack` compiled or on SciPy, and return the results of its checks."""
    statuses = np.empty(len(targets), dtype=np.int64)
    if fit_stack.repays(scipy_seconds(len(targets), *donors.shape[1:])):
        fit_stack(donors, targets, *options, statuses)
    else:
        with np.errstate(all="ignore"):  # the check catches what is not finite
            fit_stack.python(donors, targets, *options, statuses)
    return statuses


def _settle(
    X: Floats, y: Floats, simplex: bool, intercept: bool, ridge: float, weights: Floats, status: int
) -> tuple[Floats, bool]:
    """Solve again if the check failed, and break any tie. Also return whether there was none."""
    if status == FAILED:
        weights = _solve_again(X, y, simplex, intercept, ridge)
    if status == OPTIMAL or (status == FAILED and ridge > 0):
        return weights, True
    weights, unique = break_tie(X, y, simplex, intercept, weights)
    return weights, unique or ridge > 0


def _solve_again(X: Floats, y: Floats, simplex: bool, intercept: bool, ridge: float) -> Floats:
    """Try the slower ways in turn: a shrinking ridge, our own pivoting as Python, and cvxpy."""
    if not (np.isfinite(X).all() and np.isfinite(y).all()):
        raise ValueError("The data hold missing or infinite values. Remove or replace them.")
    with np.errstate(all="ignore"):
        A, b, squares = orthant_form(X, y, simplex, intercept, ridge)
        x = follow_ridge(A, b, float(squares.mean()), ridge) if ridge > 0 else np.zeros(len(A))
        if check(A, b, squares, ridge, x)[0] == FAILED:
            x[:] = 0
            pivot.py_func(A, b, ridge, x)
        if check(A, b, squares, ridge, x)[0] != FAILED:
            return x / x.sum() if simplex else x
    return conic_weights(X, y, simplex, intercept, ridge)


def row_basis(rows: Floats) -> Floats:
    """Orthonormal rows that span the given ones, whatever their units of measurement."""
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    _, values, basis = np.linalg.svd(rows / np.where(norms > 0, norms, 1), full_matrices=False)
    return basis[values > COLLINEAR]


def partial_out(series: Floats, covariates: Floats | None, intercept: bool) -> Floats:
    """What is left of each row after regressing it on the free terms."""
    left = _centred(series, intercept)
    if covariates is not None and len(covariates):
        basis = row_basis(_centred(covariates, intercept))
        left = _without_rounding(left - (left @ basis.T) @ basis, series)
    return left


def _centred(series: Floats, intercept: bool) -> Floats:
    if not intercept:
        return series
    return _without_rounding(series - series.mean(axis=-1, keepdims=True), series)


def _without_rounding(left: Floats, source: Floats) -> Floats:
    """Zero the rows that hold only rounding error, which a regression would take for signal."""
    real = (left**2).sum(axis=-1, keepdims=True) > FLAT**2 * (source**2).sum(-1, keepdims=True)
    return left * real


def _free_weights(X: Floats, y: Floats, ridge: float) -> tuple[Floats, bool]:
    """Unconstrained weights of least norm, and whether they are the only optimal ones."""
    norms = np.sqrt((X * X).sum(axis=1))
    if ridge == 0 and len(X) <= len(y) and norms.all():
        from scipy.linalg.lapack import dgels  # QR, several times faster than numpy's SVD

        R, scaled, _ = dgels(X.T / norms, y)
        if np.abs(R.diagonal()).min() > 1e-5:
            return scaled[: len(X)] / norms, True
    basis = row_basis(X)
    U, values, Vt = np.linalg.svd(X @ basis.T, full_matrices=False)
    weights = U @ (values / (values**2 + ridge) * (Vt @ (basis @ y)))
    return weights, ridge > 0 or len(basis) == len(X)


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
