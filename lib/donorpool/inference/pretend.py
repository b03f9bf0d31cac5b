"""An estimator's errors where there is no effect: on donors, and on the treated units earlier.

Every function takes a fit with one start, and none depends on the effect that it found.
"""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import NotApplicableError, PanelError, SolverError
from ..estimators.fit import Fit
from ..estimators.refitting import others, refit_each
from ..panel import MIN_PRE_PERIODS

EARLIER_STARTS = 8
REFUSALS = (NotApplicableError, PanelError, SolverError)


class Placebos(NamedTuple):
    """The gaps of groups of untreated units, as groups by periods, and each group's scale."""

    gaps: Floats
    scales: Floats


def early_scale(fit: Fit) -> float:
    """The early RMSE, but at least half the noise, since a flexible fit can be all but exact."""
    return max(fit.scale, fit.panel.noise / 2)


def spare_periods(fit: Fit) -> float:
    """The early periods less the coefficients, if nothing restricts those. Otherwise infinity."""
    if fit.model is None or fit.model.constraint != "none":
        return math.inf
    return fit.panel.n_pre - fit.model.n_parameters(len(fit.omega))


def refit_groups(
    fit: Fit, groups: Ints, rows: Ints, n_pre: int, n_periods: int | None = None
) -> Placebos:
    """Treat each group after `n_pre` periods, against the rest of `rows`."""
    groups, repeats = np.unique(np.sort(groups), axis=0, return_inverse=True)
    found = refit_each(fit, groups, others(rows, groups), n_pre, n_periods)
    scales = np.maximum(found.scale, found.noise / 2)  # as `early_scale`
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
        raise NotApplicableError(f"An interval needs fits that treat the donors instead. {reason}")
    return Placebos(*map(np.concatenate, zip(*found, strict=True)))


def earlier_starts(fit: Fit) -> list[int]:
    """Up to eight starts, evenly spread, so that slow swings in the treated units show.

    The first leaves an eighth of the early periods to fit. The last leaves room for the whole
    treatment, or else half of those periods.
    """
    n_pre, spare = fit.panel.n_pre, spare_periods(fit)
    first = max(MIN_PRE_PERIODS, n_pre // 8)
    if math.isfinite(spare):  # OLS must keep over half of them
        first = n_pre - (int(spare) - 1) // 2
    last = max(first, n_pre - fit.panel.n_post, n_pre // 2)
    starts = np.unique(np.linspace(first, last, EARLIER_STARTS).round().astype(int))
    return [int(start) for start in starts if start < n_pre]


def earlier_gaps(fit: Fit) -> list[Floats]:
    """The treated units' gaps after each earlier start that the estimator accepts.

    Each runs for as long as the treatment did, or up to the true start if that comes first.
    """
    panel, found = fit.panel, []
    for start in earlier_starts(fit):
        end = min(start + panel.n_post, panel.n_pre)
        with suppress(*REFUSALS):
            refit = refit_each(fit, [panel.treated_rows], [panel.donor_rows], start, end)
            found.append(refit.residuals[0, start:])
    return found
