"""Refit an estimator on many assignments of the treatment, on arrays where it allows that."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats, Ints
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel, noise, rounding
from .fit import Fit, floored_rmse, without_rounding

# The treated units' and the donors' outcomes, each as draws by units by periods, and the number
# of early periods, become each draw's donor weights and counterfactual.
ArrayRule = Callable[[Floats, Floats, int], tuple[Floats, Floats]]
# Draws are stacked up to this many cells at a time, which fit in a processor's cache.
_CELLS = 100_000


@dataclass(frozen=True)
class WithArrays:
    """A fit's `estimator`, together with a rule that gives the same fits without a Panel."""

    on_panel: Callable[[Panel], Fit]
    on_arrays: ArrayRule

    def __call__(self, panel: Panel) -> Fit:
        return self.on_panel(panel)


class Refits(NamedTuple):
    """One row per assignment, holding the `Fit` attribute of the same name."""

    residuals: Floats
    omega: Floats  # in the order in which the donors were given
    pre_mspe: Floats
    scale: Floats
    noise: Floats  # of its panel


# An interval, a standard error and a placebo test of one fit ask for the same refits in turn.
_LATEST: WeakKeyDictionary[Fit, tuple[object, Refits]] = WeakKeyDictionary()


def refit_each(
    fit: Fit,
    treated: Sequence[Ints] | Ints,
    donors: Sequence[Ints] | Ints,
    n_pre: int,
    n_periods: int | None = None,
) -> Refits:
    """What `fit.refit(fit.panel.assigned(treated[i], donors[i], n_pre, n_periods))` gives.

    `treated` and `donors` hold rows of the panel, equally many in every assignment.
    """
    treated, donors = np.asarray(treated, dtype=np.int64), np.asarray(donors, dtype=np.int64)
    if len(treated) == 1:
        return _refit_each(fit, treated, donors, n_pre, n_periods)
    request = (treated.tobytes(), donors.tobytes(), len(treated), n_pre, n_periods)
    asked, found = _LATEST.get(fit, (None, None))
    if found is None or asked != request:
        found = _refit_each(fit, treated, donors, n_pre, n_periods)
        _LATEST[fit] = request, found
    return Refits(*(values.copy() for values in found))


def _refit_each(fit: Fit, treated: Ints, donors: Ints, n_pre: int, n_periods: int | None) -> Refits:
    values = fit.panel.values[:, :n_periods]
    # A design that is no panel goes the slow way, where Panel says what is wrong with it.
    sound = MIN_PRE_PERIODS <= n_pre < values.shape[1] and donors.shape[1] >= MIN_DONORS
    if not (isinstance(fit.estimator, WithArrays) and sound and treated.size):
        fits = (
            fit.refit(fit.panel.assigned(own, pool, n_pre, n_periods))
            for own, pool in zip(treated, donors, strict=True)
        )
        rows = [(x.residuals, x.omega, x.pre_mspe, x.scale, x.panel.noise) for x in fits]
        return Refits(*map(np.array, zip(*rows, strict=True)))
    rule, step = fit.estimator.on_arrays, max(1, _CELLS // values.size)
    parts = [
        _on_arrays(rule, values[treated[at : at + step]], values[donors[at : at + step]], n_pre)
        for at in range(0, len(treated), step)
    ]
    return Refits(*map(np.concatenate, zip(*parts, strict=True)))


def others(rows: Ints, chosen: Sequence[Ints] | Ints) -> Ints:
    """For each set in `chosen`, the `rows` outside it, in their order. Every set lies in `rows`."""
    outside = (rows[:, None] != np.asarray(chosen)[:, None, :]).all(axis=2)
    return np.broadcast_to(rows, outside.shape)[outside].reshape(len(outside), -1)


def _on_arrays(rule: ArrayRule, treated: Floats, donors: Floats, n_pre: int) -> Refits:
    omega, paths = rule(treated, donors, n_pre)
    targets = treated.mean(axis=1)
    tiny = rounding(np.maximum(np.abs(treated).max(axis=(1, 2)), np.abs(donors).max(axis=(1, 2))))
    gaps = without_rounding(targets - paths, n_pre, tiny)
    pre_mspe = np.mean(gaps[:, :n_pre] ** 2, axis=1)
    moves = noise(targets[:, :n_pre], donors[:, :, :n_pre])
    return Refits(gaps, omega, pre_mspe, floored_rmse(pre_mspe, moves, tiny), moves)
