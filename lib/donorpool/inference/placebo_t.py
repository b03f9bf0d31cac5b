"""A t interval on the larger of the in-space and the in-time placebos' errors.

It was the default of release 1.0.0, and stays so that results made with it can be repeated.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..arrays import Floats, Ints
from ..display import number
from ..errors import NotApplicableError, check_draws
from ..estimators.fit import Fit
from ..estimators.refitting import REFUSALS, Window, in_time_gaps, in_time_windows
from ..estimators.staggered import cohort_fits
from ..panel import MIN_PRE_PERIODS
from .placebo_errors import (
    EARLIER_DF,
    IN_TIME_PLACEBOS,
    NO_IN_TIME,
    Errors,
    Placebos,
    Spread,
    cohort_placebos,
    dealt,
    earliest_start,
    group_sizes,
    in_time_count,
    over_cohorts,
    random_groups,
    rms,
)
from .result import Inference, Request, t_inference

# Errors grow less than in proportion to the pre-treatment RMSE, which is itself a noisy measure.
SCALING = 0.75


def placebo_t(fit: Fit, request: Request) -> Inference:
    """See `infer`."""
    error, df, path_errors, _, notes = spread(fit, request.draws, request.seed)
    method = "Placebos on donors and earlier dates"
    return t_inference(method, fit, request, error, df, path_errors, notes=notes)


def spread(fit: Fit, draws: int | None, seed: int) -> Spread:
    """Refit each cohort on in-space and in-time placebos."""
    return spread_of(fit, cohort_placebos(fit, placebo_groups(fit, draws, seed)))


def placebo_groups(fit: Fit, draws: int | None, seed: int) -> list[Ints]:
    """As `random_groups`, but a lone stand-in is every donor in turn, unless `draws` is fewer."""
    donors = np.arange(len(fit.omega))
    if group_sizes(fit).sum() > 1:
        return random_groups(fit, donors, draws, seed)
    most = None if draws is None else check_draws(draws, possible=len(donors))
    return [np.random.default_rng(seed).permutation(donors)[:most, None]]


def spread_of(fit: Fit, placebos: list[Placebos]) -> Spread:
    """The spread, given each cohort's in-space placebos."""
    parts = cohort_fits(fit)
    in_space = list(map(_rescaled, parts, placebos))
    in_time = list(map(_earlier, parts, in_space))
    donors, nearest, earlier = (over_cohorts(parts, x) for x in (in_space, _nearest(fit), in_time))
    n_placebos = min(len(fit.omega), *(len(each.means) for each in in_space))
    return Spread(
        float(_larger(donors.means, nearest.means, earlier.means)),
        n_placebos + min(len(earlier.means), EARLIER_DF),
        _larger(donors.paths, nearest.paths, earlier.paths),
        earlier.means,
        (_explained(donors.means, nearest.means, earlier.means),),
    )


def _larger(donors: Floats, nearest: Floats, earlier: Floats) -> Floats:
    return np.maximum(np.hypot(rms(donors), rms(nearest)), rms(earlier))


def _rescaled(fit: Fit, placebos: Placebos) -> Errors:
    """The placebos' errors, had they fitted as well as the treated units do.

    A flexible fit can be all but exact, so its RMSE counts as at least half the noise.
    """
    own = max(fit.scale, fit.panel.noise / 2)
    theirs = np.maximum(placebos.scales, placebos.noise / 2)
    paths = placebos.gaps * (own / theirs[:, None]) ** SCALING
    return Errors(paths[:, fit.panel.n_pre :].mean(axis=1), paths)


def _nearest(fit: Fit) -> list[Errors]:
    """For treated units beyond all donors in level, each cohort's error on the nearest donors.

    A shock that falls on the largest units, or on the smallest, averages out of random groups.
    """
    panel, parts = fit.panel, cohort_fits(fit)
    pre = panel.starts.min()
    above = panel.pool[:, :pre].mean(axis=1) - panel.target[:pre].mean()
    if above.min() > 0 or above.max() < 0:
        groups = dealt(fit, np.argsort(np.abs(above), kind="stable")[None])
        with suppress(NotApplicableError):
            return list(map(_rescaled, parts, cohort_placebos(fit, groups)))
    return [Errors(np.empty(0), np.empty((0, len(fit.path))))] * len(parts)


def earlier_windows(fit: Fit) -> list[Window]:
    """Up to eight in-time placebos, evenly spread, so that slow swings in the treated units show.

    The first leaves an eighth of the pre-treatment periods to fit. The last leaves room for the
    whole treatment, or else half of those periods.
    """
    n_pre, n_post = fit.panel.n_pre, fit.panel.n_post
    first = earliest_start(fit) or max(MIN_PRE_PERIODS, n_pre // 8)
    last = max(first, n_pre - n_post, n_pre // 2)
    return in_time_windows(first, last, IN_TIME_PLACEBOS, n_post, n_pre)


def _earlier(fit: Fit, donors: Errors) -> Errors:
    """The errors in each of those windows that the estimator accepts.

    A window that the true start cut short is carried on to the treatment's length, changing in
    size as the donors' errors do.
    """
    panel, windows = fit.panel, []
    for window in earlier_windows(fit):
        with suppress(*REFUSALS):
            windows.append(in_time_gaps(fit, panel.treated_rows, panel.donor_rows, window))
    n_pre, post = panel.n_pre, donors.paths[:, panel.n_pre :]
    running_means = np.cumsum(post, axis=1) / np.arange(1, post.shape[1] + 1)
    size_of_gap, size_of_mean = rms(post), rms(running_means)  # by periods since the start
    means, paths = np.zeros(len(windows)), np.zeros((len(windows), len(fit.path)))
    for row, gaps in enumerate(windows):
        last = len(gaps) - 1
        means[row] = gaps.mean() * _growth(size_of_mean, last)[-1]
        paths[row, n_pre : n_pre + last] = gaps[:last]
        paths[row, n_pre + last :] = gaps[last] * _growth(size_of_gap, last)
    return Errors(means, paths)


def _growth(sizes: Floats, since: int) -> Floats:
    """The sizes from position `since` on, relative to the size there."""
    if sizes[since] <= 1e-9 * sizes.max():  # nothing to measure a change from
        return np.ones(len(sizes) - since)
    return sizes[since:] / sizes[since]


def _explained(donors: Floats, nearest: Floats, earlier: Floats) -> str:
    words = (
        "In in-space placebos, which treat donors and allow for how well they fit, the estimate "
        f"errs by about {number(float(rms(donors)))}."
    )
    if len(nearest):
        words += (
            " The treated units lie beyond all donors in level, so the error on the nearest ones, "
            f"{number(float(rms(nearest)))}, is added in squares."
        )
    if not len(earlier):
        return f"{words} {NO_IN_TIME}"
    return (
        f"{words} In {in_time_count(len(earlier))}, with the treated units' start moved back, it "
        f"errs by about {number(float(rms(earlier)))}. The standard error is the larger of the two "
        "measures."
    )
