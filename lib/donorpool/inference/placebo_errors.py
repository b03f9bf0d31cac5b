"""The estimator's errors where there is no effect, from which "combined" and "placebo_t" are built.

In-space placebos see the shocks of the treated periods, but not what sets the treated units apart.
In-time placebos see that, but not those shocks. Neither depends on the effect that was found.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import NotApplicableError, check_draws
from ..estimators.fit import Fit
from ..estimators.refitting import REFUSALS, others, refit_each
from ..estimators.staggered import cohort_fits
from ..panel import MIN_DONORS

DRAWS, IN_TIME_PLACEBOS = 200, 8
# The in-time placebos overlap, so together they add only a few degrees of freedom.
EARLIER_DF = 3


class Placebos(NamedTuple):
    """The gaps of groups of untreated units, as groups by periods.

    With them go each group's `Fit.scale` and `Panel.noise`.
    """

    gaps: Floats
    scales: Floats
    noise: Floats


class Errors(NamedTuple):
    """Placebo errors, a row each: of the ATT, and of the gap in each period."""

    means: Floats
    paths: Floats


class Spread(NamedTuple):
    """What a rule makes of the errors."""

    standard_error: float
    df: int
    path_errors: Floats  # the standard errors of the gaps at event times -T to T-1
    earlier: Floats  # the in-time placebos' estimates, scaled to the treatment's length
    notes: tuple[str, ...]


def rms(errors: Floats) -> Floats:
    """The root mean square over the rows, or zero if there are none."""
    return np.sqrt(np.sum(errors**2, axis=0) / max(len(errors), 1))


def group_sizes(fit: Fit) -> Ints:
    """The cohorts' sizes, cut so as to take at most a third of the donors, or else one each."""
    sizes = np.array([len(part.panel.treated_rows) for part in cohort_fits(fit)])
    room = min(sizes.sum(), len(fit.omega) // 3)
    return np.maximum(sizes * room // sizes.sum(), 1)


def dealt(fit: Fit, orders: Ints) -> list[Ints]:
    """Give each cohort in turn the next donors of every order, starting again if they run out."""
    ends = np.cumsum(group_sizes(fit))
    return np.split(orders.take(np.arange(ends[-1]), axis=1, mode="wrap"), ends[:-1], axis=1)


def random_groups(fit: Fit, donors: Ints, draws: int | None, seed: int) -> list[Ints]:
    """For each cohort, the donors that stand in for it, as draws by positions among the donors."""
    count = DRAWS if draws is None else check_draws(draws)
    return dealt(fit, np.random.default_rng(seed).permuted(np.tile(donors, (count, 1)), axis=1))


def cohort_placebos(fit: Fit, groups: list[Ints]) -> list[Placebos]:
    """Refit each cohort on its groups of donors."""
    if len(fit.panel.starts) == 1 + MIN_DONORS:
        raise NotApplicableError(
            "Two donors are too few to judge one treated unit by. Add donors. Or, with many "
            'pre-treatment periods, ask for the "conformal" procedure, which rejects far too often '
            "if the donors miss a trend or a season."
        )
    pairs = zip(cohort_fits(fit), groups, strict=True)
    return [_donor_placebos(part, part.panel.donor_rows[each]) for part, each in pairs]


def refit_groups(
    fit: Fit, groups: Ints, rows: Ints, n_pre: int, n_periods: int | None = None
) -> Placebos:
    """Treat each group after `n_pre` periods, against the rest of `rows`."""
    groups, repeats = np.unique(np.sort(groups), axis=0, return_inverse=True)
    found = refit_each(fit, groups, others(rows, groups), n_pre, n_periods)
    at = repeats.ravel()
    return Placebos(found.residuals[at], found.scale[at], found.noise[at])


def _donor_placebos(fit: Fit, groups: Ints) -> Placebos:
    """Treat each group of donors at the true start, against the other donors."""
    try:
        found = refit_groups(fit, groups, fit.panel.donor_rows, fit.panel.n_pre)
    except REFUSALS:
        return _placebos_among_everyone(fit, groups)
    # Unrestricted weights overfit less with fewer donors, in proportion to the periods spared.
    return found._replace(gaps=found.gaps * (1 + groups.shape[1] / _spare_periods(fit)))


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


def _spare_periods(fit: Fit) -> float:
    """The pre-treatment periods less the coefficients, or infinity if those are restricted."""
    if fit.model is None or fit.model.constraint != "none":
        return math.inf
    return fit.panel.n_pre - fit.model.n_parameters(len(fit.omega))


def earliest_start(fit: Fit) -> int | None:
    """For OLS, the first in-time placebo that keeps over half of the periods it has to spare."""
    spare = _spare_periods(fit)
    return fit.panel.n_pre - (int(spare) - 1) // 2 if math.isfinite(spare) else None


def over_cohorts(parts: tuple[Fit, ...], errors: list[Errors]) -> Errors:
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


def in_time_count(count: int) -> str:
    """So many in-time placebos, in words."""
    return "one in-time placebo" if count == 1 else f"{count} in-time placebos"


NO_IN_TIME = (
    "This fit allows no in-time placebo, so an error peculiar to the treated units could go unseen."
)
