"""The default inference: a t interval on the larger of the in-space and in-time placebos' errors.

In-space placebos see the shocks of the treated periods, but not what sets the treated units apart.
In-time placebos see that, but not those shocks. Neither depends on the effect that was found.

`guarded` turns on the safeguards that docs/methods.md lists. The default has them, and the
procedure "placebo_t" does not, so that results made with it can be repeated.
"""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..display import number
from ..errors import NotApplicableError
from ..estimators.fit import Fit
from ..estimators.refitting import REFUSALS, Window, in_time_gaps, in_time_windows
from ..estimators.staggered import cohort_fits, event_sums
from ..panel import MIN_PRE_PERIODS
from .in_space import (
    Placebos,
    cohort_placebos,
    dealt,
    earliest_start,
    in_space_placebos,
    most_unusual_first,
    placebo_groups,
    rms,
    sampling_note,
)
from .result import Inference, Request, t_inference
from .variation import EXACT_FIT, is_exact, lack_of_variation, rare_events

IN_TIME_PLACEBOS = 8
# The in-time placebos overlap, so together they add only a few degrees of freedom.
EARLIER_DF = 3
# Errors grow less than in proportion to the pre-treatment RMSE, which is itself a noisy measure.
SCALING = 0.75


class Errors(NamedTuple):
    """Placebo errors, a row each: of the ATT, and of the gap in each period."""

    means: Floats
    paths: Floats


class Spread(NamedTuple):
    """What the rule makes of the errors."""

    standard_error: float
    df: int
    path_errors: Floats  # the standard errors of the gaps at event times -T to T-1
    earlier: Floats  # the in-time placebos' estimates, scaled to the treatment's length
    notes: tuple[str, ...]


def placebo_t(fit: Fit, request: Request, guarded: bool = True) -> Inference:
    """See `infer`."""
    error, df, path_errors, _, notes = spread(fit, request.draws, request.seed, guarded)
    method = "Placebos on donors and earlier dates"
    return t_inference(method, fit, request, error, df, path_errors, notes=notes)


def spread(fit: Fit, draws: int | None, seed: int, guarded: bool = True) -> Spread:
    """Refit each cohort on in-space and in-time placebos."""
    if not guarded:
        return spread_of(fit, cohort_placebos(fit, placebo_groups(fit, draws, seed)), guarded)
    if cause := lack_of_variation(fit.panel):
        raise NotApplicableError(cause)
    return spread_of(fit, in_space_placebos(fit, draws, seed))


def spread_of(fit: Fit, placebos: list[Placebos], guarded: bool = True) -> Spread:
    """The spread, given each cohort's in-space placebos."""
    parts = cohort_fits(fit)
    in_space = [_rescaled(*pair, guarded) for pair in zip(parts, placebos, strict=True)]
    in_time = [_earlier(*pair, guarded) for pair in zip(parts, in_space, strict=True)]
    donors, nearest, earlier = (
        _over_cohorts(parts, each) for each in (in_space, _nearest(fit, guarded), in_time)
    )
    n_placebos = min(len(fit.omega), *(len(each.means) for each in in_space))
    found = Spread(
        float(_larger(donors.means, nearest.means, earlier.means)),
        n_placebos + min(len(earlier.means), EARLIER_DF),
        _larger(donors.paths, nearest.paths, earlier.paths),
        earlier.means,
        (_explained(donors.means, nearest.means, earlier.means),),
    )
    return _checked(found, fit, donors.means) if guarded else found


def _larger(donors: Floats, nearest: Floats, earlier: Floats) -> Floats:
    return np.maximum(np.hypot(rms(donors), rms(nearest)), rms(earlier))


def _checked(found: Spread, fit: Fit, donors: Floats) -> Spread:
    """Allow for placebos that show no error, as they do if no event falls on them."""
    error, _, path_errors, _, notes = found
    if events := rare_events(fit.panel):
        units = event_sums(fit)[1]
        error = max(error, float(events.least_error(units[len(fit.path) :].sum())))
        path_errors = np.maximum(path_errors, events.least_error(np.maximum(units, 1)))
        notes += ("Events are rare, so it is kept above the error of a Poisson count.",)
    if is_exact(error, fit.panel):
        raise NotApplicableError(EXACT_FIT)
    notes += sampling_note(fit, donors, error)
    return found._replace(standard_error=error, path_errors=path_errors, notes=notes)


def _rescaled(fit: Fit, placebos: Placebos, guarded: bool) -> Errors:
    """The placebos' errors, had they fitted as well as the treated units do.

    A flexible fit can be all but exact, so its RMSE counts as at least half the noise.
    """
    own = max(fit.scale, fit.panel.noise / 2)
    theirs = np.maximum(placebos.scales, placebos.noise / 2)
    ratios = (own / theirs) ** SCALING
    if guarded:  # a flat history, or one with a few events, says nothing about later errors
        flat = np.minimum(own, theirs) <= fit.panel.rounding
        ratios[flat | bool(rare_events(fit.panel))] = 1
    paths = placebos.gaps * ratios[:, None]
    return Errors(paths[:, fit.panel.n_pre :].mean(axis=1), paths)


def _nearest(fit: Fit, guarded: bool) -> list[Errors]:
    """For treated units beyond all donors in level, each cohort's error on the nearest donors.

    A shock that falls on the largest units, or on the smallest, averages out of random groups.
    """
    panel, parts = fit.panel, cohort_fits(fit)
    pre = panel.starts.min()
    above = panel.pool[:, :pre].mean(axis=1) - panel.target[:pre].mean()
    if above.min() > 0 or above.max() < 0:
        donors = most_unusual_first(panel) if guarded else np.arange(len(above))  # to break ties
        groups = dealt(fit, donors[np.argsort(np.abs(above[donors]), kind="stable")][None])
        with suppress(NotApplicableError):
            pairs = zip(parts, cohort_placebos(fit, groups), strict=True)
            return [_rescaled(*pair, guarded) for pair in pairs]
    return [Errors(np.empty(0), np.empty((0, len(fit.path))))] * len(parts)


def earlier_windows(fit: Fit, guarded: bool = True) -> list[Window]:
    """Up to eight in-time placebos, evenly spread, so that slow swings in the treated units show.

    The first leaves an eighth of the pre-treatment periods to fit. The last leaves room for the
    whole treatment, or else half of those periods. A treatment longer than its history would
    magnify the errors of such short fits, so it takes the last two thirds instead.
    """
    n_pre, n_post = fit.panel.n_pre, fit.panel.n_post
    if guarded and n_post > n_pre:
        first, last = max(n_pre // 3, earliest_start(fit) or 0), n_pre - 1
    else:
        first, last = earliest_start(fit) or n_pre // 8, max(n_pre - n_post, n_pre // 2)
    first = max(first, MIN_PRE_PERIODS)
    return in_time_windows(first, max(first, last), IN_TIME_PLACEBOS, n_post, n_pre)


def _earlier(fit: Fit, donors: Errors, guarded: bool) -> Errors:
    """The errors in each of those windows that the estimator accepts.

    A window that the true start cut short is carried on to the treatment's length, changing in
    size as the donors' errors do.
    """
    panel, windows = fit.panel, []
    for window in earlier_windows(fit, guarded):
        with suppress(*REFUSALS):
            moved = fit.moved_to(window.start) if guarded else fit
            windows.append(in_time_gaps(moved, panel.treated_rows, panel.donor_rows, window))
    n_pre, post = panel.n_pre, donors.paths[:, panel.n_pre :]
    running_means = np.cumsum(post, axis=1) / np.arange(1, post.shape[1] + 1)
    size_of_gap, size_of_mean = rms(post), rms(running_means)  # by periods since the start
    capped = guarded and (panel.n_post > n_pre or bool(rare_events(panel)))
    means, paths = np.zeros(len(windows)), np.zeros((len(windows), len(fit.path)))
    for row, gaps in enumerate(windows):
        last = len(gaps) - 1
        means[row] = gaps.mean() * _growth(size_of_mean, last, capped)[-1]
        paths[row, n_pre : n_pre + last] = gaps[:last]
        paths[row, n_pre + last :] = gaps[last] * _growth(size_of_gap, last, capped)
    return Errors(means, paths)


def _growth(sizes: Floats, since: int, capped: bool) -> Floats:
    """The sizes from position `since` on, relative to the size there.

    If `capped`, they grow no faster than a random walk, with the square root of time.
    """
    if sizes[since] <= 1e-9 * sizes.max():  # nothing to measure a change from
        return np.ones(len(sizes) - since)
    walk = np.sqrt(np.arange(since + 1, len(sizes) + 1) / (since + 1))
    return np.minimum(sizes[since:] / sizes[since], walk if capped else np.inf)


def _over_cohorts(parts: tuple[Fit, ...], errors: list[Errors]) -> Errors:
    """Average the cohorts' errors as their effects are averaged, overall and by event time.

    A cohort with fewer rows than another repeats them, and one with none adds nothing.
    """
    n, rows = len(parts[0].path), max(len(each.means) for each in errors)
    means, paths = np.zeros(rows), np.zeros((rows, 2 * n))
    cells, units = 0, np.zeros(2 * n)
    for part, each in zip(parts, errors, strict=True):
        size, n_post = len(part.panel.treated_rows), part.panel.n_post
        event_times = slice(n_post, n_post + n)
        means += size * n_post * np.resize(each.means, rows)
        paths[:, event_times] += size * np.resize(each.paths, (rows, n))
        cells += size * n_post
        units[event_times] += size
    return Errors(means / cells, paths / np.maximum(units, 1))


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
        return (
            f"{words} This fit allows no in-time placebo, so an error peculiar to the treated "
            "units could go unseen."
        )
    count = "one in-time placebo" if len(earlier) == 1 else f"{len(earlier)} in-time placebos"
    return (
        f"{words} In {count}, with the treated units' start moved back, it "
        f"errs by about {number(float(rms(earlier)))}. The standard error is the larger of the two "
        "measures."
    )
