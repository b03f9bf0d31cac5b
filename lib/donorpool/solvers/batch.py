"""Many related fits: subsamples, leave-one-out, and many targets.

Each gives what a loop over `solve` would. That loop does the fits which a compiled one could not
certify, and all of them while the job is too small to repay compiling.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .least_squares import partial_out, scipy_seconds, solve, solve_each
from .resampling import leave_one_out_loop, subsample_loop

# Fits are stacked up to this many cells at a time.
_CELLS = 1_000_000


def subsample_errors(
    donors: Floats,
    target: Floats,
    constraint: str,
    intercept: bool,
    covariates: Floats | None,
    picks: Ints,
    points: Floats,
    noise: Floats | None = None,
) -> Floats:
    """Refit on each row of `picks` (period positions), and return the prediction error at a point.

    A point is a weighted sum of periods: `points` has one row of period weights, or one per draw.
    `noise`, shaped like `picks`, is added to the target in each refit. Picks that are broadcast
    from one row share their cross-products.
    """
    free = np.empty((0, len(target))) if covariates is None else covariates
    if subsample_loop.repays(scipy_seconds(len(picks), len(donors), picks.shape[1])):
        errors = _compiled_errors(donors, target, constraint, intercept, free, picks, points, noise)
    else:
        errors = np.full(len(picks), np.nan)
    for draw in np.flatnonzero(np.isnan(errors)):
        t = picks[draw]
        y = target[t] if noise is None else target[t] + noise[draw]
        again = solve(donors[:, t], y, constraint, intercept=intercept, covariates=free[:, t])
        errors[draw] = points[draw % len(points)] @ (target - again.predict(donors, free))
    return errors


def _compiled_errors(
    donors: Floats,
    target: Floats,
    constraint: str,
    intercept: bool,
    free: Floats,
    picks: Ints,
    points: Floats,
    noise: Floats | None,
) -> Floats:
    """Arrange the problem for `subsample_loop`, with the fit on all periods as the warm start."""
    noise = np.empty((len(picks), 0)) if noise is None else np.array(noise, float, order="C")
    picks = np.array(picks[:1] if picks.strides[0] == 0 else picks, dtype=np.int64, order="C")
    start = np.empty(0)
    if constraint == "equal":
        rows = [free, target - donors.mean(axis=0)]
    elif constraint == "none":
        rows = [free, donors, target]
    else:
        rows = [free, donors - target if constraint == "simplex" else donors, target]
        used = slice(picks.min(), picks.max() + 1)
        start = solve(
            donors[:, used], target[used], constraint, intercept=intercept, covariates=free[:, used]
        ).weights
    constant = [np.ones(len(target))] if intercept else []
    data = np.ascontiguousarray(np.vstack(constant + rows), dtype=float)
    n_free, simplex = len(data) - len(start) - 1, constraint == "simplex"
    return subsample_loop(data, n_free, simplex, picks, noise, points @ data.T, start)


def leave_one_out_weights(
    donors: Floats, target: Floats, intercept: bool, start: Floats | None = None
) -> Floats:
    """Simplex weights fitted without each period in turn. `start` is the fit on all periods."""
    n, m = donors.shape
    if leave_one_out_loop.repays(scipy_seconds(m, n, m)):
        if start is None:
            start = solve(donors, target, intercept=intercept).weights
        Z = np.array((donors - target).T, dtype=float, order="C")
        lever = m / (m - 1) if intercept else 1.0  # dropping a period also moves the means
        if intercept:
            Z -= Z.mean(axis=0)
        weights = leave_one_out_loop(Z, Z.T @ Z, lever, np.array(start, dtype=float))
    else:
        weights = np.full((m, n), np.nan)
    missing, step = np.flatnonzero(np.isnan(weights[:, 0])), max(1, _CELLS // donors.size)
    for first in range(0, len(missing), step):
        held = missing[first : first + step]
        kept = np.arange(m - 1) + (np.arange(m - 1) >= held[:, None])
        stack = donors[:, kept].swapaxes(0, 1)
        weights[held] = solve_each(stack, target[kept], intercept=intercept)
    return weights


def leave_one_out_errors(Y: Floats, B: Floats) -> Floats:
    """Each unit's error in each period, from a simplex fit with intercept that omits the period.

    `Y` is units by periods and `B` holds the full-sample weights, as warm starts.
    """
    N, T = Y.shape
    leave_one_out_loop.repays(scipy_seconds(N * T, N, T))  # judge the whole job, not its first part
    centred = Y - np.median(Y, axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    errors = np.empty((N, T))
    for unit, others in enumerate(~np.eye(N, dtype=bool)):
        weights = leave_one_out_weights(Y[others], Y[unit], True, B[unit, others])
        errors[unit] = centred[unit] - np.vecdot(weights, centred[others].T)
    return errors * (T / (T - 1))


def target_residuals(
    donors: Floats,
    targets: Floats,
    constraint: str,
    intercept: bool,
    covariates: Floats | None,
    ridge: float = 0.0,
) -> Floats:
    """In-sample residuals of each row of `targets`. These are the same however ties are broken."""
    if constraint == "none":
        free = donors if covariates is None else np.vstack((covariates, donors))
        return partial_out(targets, free, intercept)
    X, Y = partial_out(donors, covariates, intercept), partial_out(targets, covariates, intercept)
    return Y - solve_each(X[None], Y, constraint, ridge=ridge, warm=True, break_ties=False) @ X
