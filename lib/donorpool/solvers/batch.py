"""Many related fits: subsamples, leave-one-out, and many targets.

Each gives what a loop over `solve` would. That loop does the fits which a compiled one could not
certify, and all of them while the job is too small to repay compiling.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from .gram import leave_one_out_loop, subsample_loop
from .least_squares import partial_out, scipy_seconds, solve, solve_each, solve_stack

# Fits are stacked up to this many cells at a time, which fit in a processor's cache.
_CELLS = 30_000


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
    for draws in _in_stacks(np.flatnonzero(np.isnan(errors)), donors.size):
        periods = picks[draws]
        targets = target[periods] if noise is None else target[periods] + noise[draws]
        paths = _fitted_paths(donors, targets, constraint, intercept, free, periods)
        errors[draws] = np.vecdot(points[draws % len(points)], target - paths)
    return errors


def _in_stacks(items: Ints, cells_each: int) -> Iterator[Ints]:
    step = max(1, _CELLS // cells_each)
    return (items[first : first + step] for first in range(0, len(items), step))


def _fitted_paths(
    donors: Floats, targets: Floats, constraint: str, intercept: bool, free: Floats, picks: Ints
) -> Floats:
    """The prediction for all periods, from each target's fit on its own row of `picks`."""
    if len(free):
        fits = (
            solve(donors[:, t], y, constraint, intercept=intercept, covariates=free[:, t])
            for t, y in zip(picks, targets, strict=True)
        )
        return np.array([fit.predict(donors, free) for fit in fits])
    paths = solve_each(donors.T[picks].mT, targets, constraint, intercept=intercept) @ donors
    if intercept:
        paths += (targets - np.take_along_axis(paths, picks, 1)).mean(axis=1, keepdims=True)
    return paths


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


def leave_one_out_weights(donors: Floats, target: Floats, intercept: bool) -> Floats:
    """Simplex weights fitted without each period in turn."""
    n, m = donors.shape
    starts = None
    if leave_one_out_loop.repays(scipy_seconds(m, n, m)):
        starts = solve(donors, target, intercept=intercept).weights[None]
    return _without_each_period(donors[None], target[None], intercept, starts)[0]


def each_from_the_rest(Y: Floats) -> tuple[Floats, bool]:
    """Row i holds the simplex weights, with an intercept, that fit row i of `Y` from the others.

    Also return whether all are unique.
    """
    B, unique = np.zeros((len(Y), len(Y))), True
    for units in _in_stacks(np.arange(len(Y)), Y.size):
        others = _all_but(units, len(Y))
        B[units[:, None], others], untied = solve_stack(Y[others], Y[units], "simplex", True)
        unique &= bool(untied.all())
    return B, unique


def leave_one_out_errors(Y: Floats, B: Floats) -> Floats:
    """Each unit's error in each period, from a simplex fit with intercept that omits the period.

    `Y` is units by periods and `B` holds the full-sample weights, as warm starts.
    """
    N, T = Y.shape
    fast = leave_one_out_loop.repays(scipy_seconds(N * T, N, T))
    errors = np.empty((N, T))
    for units in _in_stacks(np.arange(N), N * max(N, T)):
        others = _all_but(units, N)
        donors, starts = Y[others], B[units[:, None], others] if fast else None
        weights = _without_each_period(donors, Y[units], True, starts)
        gaps = Y[units, None] - donors
        gaps -= gaps.mean(axis=2, keepdims=True)
        errors[units] = np.einsum("utj,ujt->ut", weights, gaps)
    return errors * (T / (T - 1))  # dropping a period also moves the means


def _without_each_period(
    donors: Floats, targets: Floats, intercept: bool, starts: Floats | None
) -> Floats:
    """Weights by problem and period left out. Given warm `starts`, the compiled loop goes first."""
    count, n, m = donors.shape
    if starts is None:
        weights = np.full((count, m, n), np.nan)
    else:
        gaps = np.array((donors - targets[:, None]).mT, dtype=float, order="C")
        if intercept:
            gaps -= gaps.mean(axis=1, keepdims=True)
        lever = m / (m - 1) if intercept else 1.0
        weights = leave_one_out_loop(
            gaps, gaps.mT @ gaps, lever, np.array(starts, float, order="C")
        )
    for missing in _in_stacks(np.argwhere(np.isnan(weights[:, :, 0])), n * m):
        problems, periods = missing.T
        kept = (problems[:, None], _all_but(periods, m))
        weights[problems, periods] = solve_each(
            donors.mT[kept].mT, targets[kept], intercept=intercept
        )
    return weights


def _all_but(positions: Ints, n: int) -> Ints:
    """For each position, a row of the others from 0 to n - 1."""
    return np.arange(n - 1) + (np.arange(n - 1) >= positions[:, None])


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
