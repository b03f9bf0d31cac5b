"""The default inference: a t interval on the larger of two measures of the estimator's error.

In-space placebos see the shocks of the treated periods, but not what sets the treated units apart.
In-time placebos see that, but not those shocks. Neither depends on the effect that was found. The
constants here were settled on the DESIGN panels of benchmarks/panels.py.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..display import number
from ..errors import NotApplicableError, check_draws
from ..estimators.fit import Fit
from ..estimators.refitting import (
    REFUSALS,
    Window,
    in_time_gaps,
    in_time_windows,
    others,
    refit_each,
)
from ..estimators.staggered import cohort_fits
from ..panel import MIN_DONORS, MIN_PRE_PERIODS
from .result import Inference, Request, t_inference

DRAWS, IN_TIME_PLACEBOS = 200, 8
# Errors grow less than in proportion to the pre-treatment RMSE, which is itself a noisy measure.
SCALING = 0.75
# The in-time placebos overlap, so together they add only a few degrees of freedom.
EARLIER_DF = 3


class Errors(NamedTuple):
    """Placebo errors, a row each: of the ATT, and of the gap in each period."""

    means: Floats
    paths: Floats


class Spread(NamedTuple):
    """The errors behind an interval. Their paths run over event times -T to T-1."""

    donors: Errors
    nearest: Errors  # no rows, unless the treated units' level is above or below every donor's
    earlier: Errors
    df: int

    @property
    def standard_error(self) -> float:
        """That of the ATT."""
        return float(_larger(self.donors.means, self.nearest.means, self.earlier.means))

    @property
    def path_errors(self) -> Floats:
        """That of the gap at each event time."""
        return _larger(self.donors.paths, self.nearest.paths, self.earlier.paths)


def _larger(donors: Floats, nearest: Floats, earlier: Floats) -> Floats:
    return np.maximum(np.hypot(_rms(donors), _rms(nearest)), _rms(earlier))


def placebo_t(fit: Fit, request: Request) -> Inference:
    """See `infer`."""
    found = spread(fit, request.draws, request.seed)
    errors = found.standard_error, found.df, found.path_errors
    method = "Placebos on donors and earlier dates"
    return t_inference(method, fit, request, *errors, notes=(_explained(found),))


def spread(fit: Fit, draws: int | None = None, seed: int = 0) -> Spread:
    """Refit each cohort on in-space and in-time placebos."""
    if len(fit.panel.starts) == 1 + MIN_DONORS:
        raise NotApplicableError(
            "Two donors are too few to judge one treated unit by. Add donors. Or, with many "
            'pre-treatment periods, ask for the "conformal" procedure, which rejects far too often '
            "if the donors miss a trend or a season."
        )
    pairs = zip(cohort_fits(fit), placebo_groups(fit, draws, seed), strict=True)
    placebos = [donor_placebos(part, part.panel.donor_rows[groups]) for part, groups in pairs]
    return spread_of(fit, placebos)


def spread_of(fit: Fit, placebos: list[Placebos]) -> Spread:
    """The spread, given each cohort's placebos."""
    parts = cohort_fits(fit)
    donors = [_rescaled(part, each) for part, each in zip(parts, placebos, strict=True)]
    earlier = [
        _extended(earlier_gaps(part), each.paths, part.panel.n_pre)
        for part, each in zip(parts, donors, strict=True)
    ]
    n_placebos = min(len(fit.omega), *(len(each.means) for each in donors))
    n_starts = max(len(each.means) for each in earlier)
    return Spread(
        _over_cohorts(parts, donors),
        _over_cohorts(parts, _nearest(fit)),
        _over_cohorts(parts, earlier),
        n_placebos + min(n_starts, EARLIER_DF),
    )


def placebo_groups(fit: Fit, draws: int | None, seed: int) -> list[Ints]:
    """For each cohort, the donors that stand in for it, as draws by positions among the donors.

    A lone stand-in is every donor in turn, unless `draws` is fewer.
    """
    donors, rng = np.arange(len(fit.omega)), np.random.default_rng(seed)
    if _group_sizes(fit).sum() == 1:
        most = None if draws is None else check_draws(draws, possible=len(donors))
        return [rng.permutation(donors)[:most, None]]
    count = DRAWS if draws is None else check_draws(draws)
    return _dealt(fit, rng.permuted(np.tile(donors, (count, 1)), axis=1))


def _group_sizes(fit: Fit) -> Ints:
    """The cohorts' sizes, cut so as to take at most a third of the donors, or else one each."""
    sizes = np.array([len(part.panel.treated_rows) for part in cohort_fits(fit)])
    room = min(sizes.sum(), len(fit.omega) // 3)
    return np.maximum(sizes * room // sizes.sum(), 1)


def _dealt(fit: Fit, orders: Ints) -> list[Ints]:
    """Give each cohort in turn the next donors of every order, starting again if they run out."""
    ends = np.cumsum(_group_sizes(fit))
    return np.split(orders.take(np.arange(ends[-1]), axis=1, mode="wrap"), ends[:-1], axis=1)


def _rescaled(fit: Fit, placebos: Placebos) -> Errors:
    """The placebos' errors, had they fitted as well as the treated units do."""
    paths = placebos.gaps * (pre_scale(fit) / placebos.scales[:, None]) ** SCALING
    return Errors(paths[:, fit.panel.n_pre :].mean(axis=1), paths)


def _nearest(fit: Fit) -> list[Errors]:
    """For treated units beyond all donors in level, each cohort's error on the nearest donors.

    A shock that falls on the largest units, or on the smallest, averages out of random groups.
    """
    panel, parts = fit.panel, cohort_fits(fit)
    pre = panel.starts.min()
    above = panel.pool[:, :pre].mean(axis=1) - panel.target[:pre].mean()
    if above.min() > 0 or above.max() < 0:
        groups = _dealt(fit, np.argsort(np.abs(above), kind="stable")[None])
        with suppress(NotApplicableError):
            return [
                _rescaled(part, donor_placebos(part, part.panel.donor_rows[group]))
                for part, group in zip(parts, groups, strict=True)
            ]
    return [Errors(np.empty(0), np.empty((0, len(fit.path))))] * len(parts)


def _extended(windows: list[Floats], donor_paths: Floats, n_pre: int) -> Errors:
    """The errors after earlier starts, each of which has a window of gaps.

    A window that the true start cut short is carried on to the treatment's length, changing in
    size as the donors' errors do. `donor_paths` is placebos by all periods.
    """
    post = donor_paths[:, n_pre:]
    running_means = np.cumsum(post, axis=1) / np.arange(1, post.shape[1] + 1)
    size_of_gap, size_of_mean = _rms(post), _rms(running_means)  # by periods since the start
    means, paths = np.zeros(len(windows)), np.zeros((len(windows), donor_paths.shape[1]))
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


def _rms(errors: Floats) -> Floats:
    """The root mean square over the rows, or zero if there are none."""
    return np.sqrt(np.sum(errors**2, axis=0) / max(len(errors), 1))


def _explained(found: Spread) -> str:
    def typical(errors: Errors) -> str:
        return number(float(_rms(errors.means)))

    words = (
        "In in-space placebos, which treat donors and allow for how well they fit, the estimate "
        f"errs by about {typical(found.donors)}."
    )
    if len(found.nearest.means):
        words += (
            " The treated units lie beyond all donors in level, so the error on the nearest ones, "
            f"{typical(found.nearest)}, is added in squares."
        )
    if not (count := len(found.earlier.means)):
        return (
            f"{words} This fit allows no in-time placebo, so an error peculiar to "
            "the treated units would go unseen."
        )
    starts = "one in-time placebo" if count == 1 else f"{count} in-time placebos"
    return (
        f"{words} In {starts}, with the treated units' start moved back, it errs by about "
        f"{typical(found.earlier)}. The standard error is the larger of the two measures."
    )


class Placebos(NamedTuple):
    """The gaps of groups of untreated units, as groups by periods, and each group's scale."""

    gaps: Floats
    scales: Floats


def pre_scale(fit: Fit) -> float:
    """The pre-treatment RMSE, or half the noise if more: a flexible fit can be all but exact."""
    return max(fit.scale, fit.panel.noise / 2)


def spare_periods(fit: Fit) -> float:
    """The pre-treatment periods less the coefficients, or infinity if those are restricted."""
    if fit.model is None or fit.model.constraint != "none":
        return math.inf
    return fit.panel.n_pre - fit.model.n_parameters(len(fit.omega))


def refit_groups(
    fit: Fit, groups: Ints, rows: Ints, n_pre: int, n_periods: int | None = None
) -> Placebos:
    """Treat each group after `n_pre` periods, against the rest of `rows`."""
    groups, repeats = np.unique(np.sort(groups), axis=0, return_inverse=True)
    found = refit_each(fit, groups, others(rows, groups), n_pre, n_periods)
    scales = np.maximum(found.scale, found.noise / 2)  # as `pre_scale`
    return Placebos(found.residuals[repeats.ravel()], scales[repeats.ravel()])


def donor_placebos(fit: Fit, groups: Ints) -> Placebos:
    """Treat each group of donors at the true start, against the other donors."""
    try:
        gaps, scales = refit_groups(fit, groups, fit.panel.donor_rows, fit.panel.n_pre)
    except REFUSALS:
        return _placebos_among_everyone(fit, groups)
    if math.isfinite(spare := spare_periods(fit)):
        # Unrestricted weights overfit less with fewer donors, in proportion to the periods spared.
        gaps = gaps * (1 + groups.shape[1] / spare)
    return Placebos(gaps, scales)


def _placebos_among_everyone(fit: Fit, groups: Ints) -> Placebos:
    """For a fit that cannot do without the treated units, as imported weights cannot.

    They stay in the pool, less their estimated effect. A group that still fails is passed over.
    """
    panel = fit.panel
    values = panel.values.copy()
    values[panel.treated_rows, panel.n_pre :] -= fit.residuals[panel.n_pre :]
    unaffected, everyone = fit.refit(panel.with_values(values)), np.arange(len(values))
    found, reason = [], ""
    for group in groups:
        try:
            found.append(refit_groups(unaffected, group[None], everyone, panel.n_pre))
        except REFUSALS as refusal:
            reason = str(refusal)
    if not found:
        raise NotApplicableError("An interval needs fits that treat the donors instead. " + reason)
    return Placebos(*map(np.concatenate, zip(*found, strict=True)))


def earlier_windows(fit: Fit) -> list[Window]:
    """Up to eight in-time placebos, evenly spread, so that slow swings in the treated units show.

    The first leaves an eighth of the pre-treatment periods to fit. The last leaves room for the
    whole treatment, or else half of those periods.
    """
    n_pre, n_post, spare = fit.panel.n_pre, fit.panel.n_post, spare_periods(fit)
    first = max(MIN_PRE_PERIODS, n_pre // 8)
    if math.isfinite(spare):  # OLS must keep over half of them
        first = n_pre - (int(spare) - 1) // 2
    last = max(first, n_pre - n_post, n_pre // 2)
    return in_time_windows(first, last, IN_TIME_PLACEBOS, n_post, n_pre)


def earlier_gaps(fit: Fit) -> list[Floats]:
    """The treated units' gaps in each of those windows that the estimator accepts."""
    found = []
    for window in earlier_windows(fit):
        with suppress(*REFUSALS):
            found.append(in_time_gaps(fit, fit.panel.treated_rows, fit.panel.donor_rows, window))
    return found
