"""Refit an estimator where there is no effect: in-space placebos, and in-time placebos.

An in-space placebo gives the treatment to other units, and an in-time placebo to an earlier date.
Many are fitted at once, on arrays, where the estimator allows that.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats, Ints
from ..errors import NotApplicableError, PanelError, SolverError, check_draws
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, SET_ASIDE, UNTREATED, Panel, noise, rounding
from ..progress import steps
from .fit import Fit, floored_rmse, without_rounding

# The treated units' and the donors' outcomes, each as draws by units by periods, and the number
# of pre-treatment periods, become each draw's donor weights and counterfactual.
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
            for own, pool in steps("Placebos", zip(treated, donors, strict=True), len(treated))
        )
        rows = [(x.residuals, x.omega, x.pre_mspe, x.scale, x.panel.noise) for x in fits]
        return Refits(*map(np.array, zip(*rows, strict=True)))
    rule, step = fit.estimator.on_arrays, max(1, _CELLS // values.size)
    parts = [
        _on_arrays(rule, values[treated[at : at + step]], values[donors[at : at + step]], n_pre)
        for at in steps("Placebos", range(0, len(treated), step))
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


DEFAULT_DRAWS = 500


def reassignments(
    panel: Panel, rows: Ints, draws: int | None, seed: int
) -> tuple[list[Ints], bool]:
    """Sets of `rows` to treat in place of the treated units, and whether these are all such sets.

    With `draws` None, one treated unit is always enumerated. The true assignment is left out of an
    enumeration, and in a staggered panel the order within a set gives the starts.
    """
    k = len(panel.treated_rows)
    if len(rows) < k + MIN_DONORS:
        lone = "more donors, or conformal with 20 or more periods"
        raise NotApplicableError(
            f"Placebos need at least {k + MIN_DONORS} units to draw from, and there are "
            f"{len(rows)}. Use {lone if k == 1 else 'the jackknife or the bootstrap'}."
        )
    possible = math.comb(len(rows), k) if k == 1 or panel.is_block else math.inf
    most = DEFAULT_DRAWS if draws is None else check_draws(draws, possible=possible)
    if (k == 1 and draws is None) or possible <= most:
        real = set(panel.treated_rows)
        return [np.array(c) for c in combinations(rows, k) if set(c) != real], True
    rng = np.random.default_rng(seed)
    if k == 1:
        others = np.setdiff1d(rows, panel.treated_rows)
        return list(rng.choice(others, (most, 1), replace=False)), False
    return [rng.choice(rows, k, replace=False) for _ in range(most)], False


def reassigned(panel: Panel, rows: Ints, chosen: Ints) -> Panel:
    """The panel of `rows` in which the `chosen` take over the treated units' design."""
    if not panel.irregularity:
        starts = np.full(len(panel.starts), panel.values.shape[1])
        starts[chosen] = panel.starts[panel.treated_rows]
        return panel.rearranged(rows, starts[rows])
    theirs = panel._cell_states[panel.treated_rows]
    states, sizes = np.full(panel.values.shape, UNTREATED), panel.sizes.copy()
    states[chosen] = np.where(panel.observed[panel.treated_rows], theirs, SET_ASIDE)
    sizes[chosen] = panel.sizes[panel.treated_rows]
    return replace(panel.with_states(rows, states[rows]), _sizes=sizes[rows])


REFUSALS = (NotApplicableError, PanelError, SolverError)


class Window(NamedTuple):
    """An in-time placebo is fitted on the periods before `start`, and sees none from `end` on."""

    start: int
    end: int


def spaced(first: int, last: int, most: int) -> list[int]:
    """Up to `most` positions in increasing order, evenly spread from `first` to `last`."""
    return sorted(set(np.linspace(first, last, most).round().astype(int).tolist()))


def in_time_windows(first: int, last: int, most: int, length: int, n_pre: int) -> list[Window]:
    """Windows of `length` periods with evenly spread starts, cut short at the true start."""
    starts = (at for at in spaced(first, last, most) if MIN_PRE_PERIODS <= at < n_pre)
    return [Window(start, min(start + length, n_pre)) for start in starts]


def in_time_gaps(fit: Fit, treated: Ints, donors: Ints, window: Window) -> Floats:
    """The gaps in the window, when the rows `treated` begin with it."""
    return refit_each(fit, [treated], [donors], *window).residuals[0, window.start :]
