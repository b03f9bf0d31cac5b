"""Which groups may be treated, and a quick screen of them that leaves a shortlist to refit.

A ridge regression predicts each group from all the other units. If P is the inverse of the units'
ridged covariance, the group S errs by (P_SS)⁻¹ (P y)_S, so one inverse serves every group.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..display import percent
from ..errors import NotApplicableError, PanelError, advice, listing, wrong
from ..estimators.refitting import Window
from ..options import PlanOptions
from ..panel import MIN_DONORS, as_list
from ..progress import steps
from ..reading.steps import History
from ..reading.units import find_units


@dataclass(frozen=True)
class Rules:
    """The user's constraints, by rows of the history. A group is an array of rows."""

    required: Ints
    free: Ints  # the other units that may be treated
    reaches: Bools  # units by units: who is no donor once a unit is treated, itself included
    shares: Floats  # each unit's part of the total, or NaN if there is no such total
    least: float
    most: float

    def donors(self, group: Ints) -> Ints:
        """The units that are neither in the group nor beside it."""
        return np.flatnonzero(~self.reaches[group].any(axis=0))

    def violations(self, groups: Ints) -> Floats:
        """How far each group is from being allowed, which is zero if it is."""
        n_donors = np.sum(~self.reaches[groups].any(axis=1), axis=1)
        share = np.nan_to_num(self.shares[groups].sum(axis=1)).round(12)
        outside = np.maximum(self.least - share, 0) + np.maximum(share - self.most, 0)
        return outside + np.maximum(MIN_DONORS - n_donors, 0)

    def obstacle(self, size: int) -> str:
        """The constraint that no group of this size can meet, if any, in the form of `advice`."""
        n_units, n_required = len(self.shares), len(self.required)
        n_allowed, n_chosen = n_required + len(self.free), size - n_required
        if n_chosen < 0:
            return f"`must_treat` names {n_required} units, more than `size={size}`. Name fewer."
        if size > n_units - MIN_DONORS:
            return f"`size={size}` leaves fewer than 2 of the {n_units} units as donors. Lower it."
        if size > n_allowed:
            return f"`never_treat` leaves {n_allowed} units, fewer than `size={size}`. Allow more."
        fixed, ordered = self.shares[self.required].sum(), np.sort(self.shares[self.free])
        smallest, largest = fixed + ordered[:n_chosen].sum(), fixed + ordered[::-1][:n_chosen].sum()
        if round(smallest, 12) > self.most:
            return (
                f"Every allowed group of {size} has at least {percent(smallest)} of the total, "
                f"which is above `max_share={self.most:g}`. Raise that, or treat fewer units."
            )
        if round(largest, 12) < self.least:
            return (
                f"No allowed group of {size} has over {percent(largest)} of the total, which is "
                f"below `min_share={self.least:g}`. Lower that, or treat more units."
            )
        return ""

    def refusal(self, nearest: Ints) -> NotApplicableError:
        """Why the search found nothing, given the group that came nearest."""
        if len(self.donors(nearest)) < MIN_DONORS:
            return NotApplicableError(
                f"No group of {len(nearest)} was found that keeps {MIN_DONORS} donors.",
                "Name fewer `neighbours`, or treat fewer units.",
            )
        return NotApplicableError(
            f"No group of {len(nearest)} was found with a share from {self.least:g} to "
            f"{self.most:g}. The nearest has {percent(self.shares[nearest].sum())} of the total.",
            "Widen `min_share` and `max_share`.",
        )


def rules_for(history: History, totals: Floats, asked: PlanOptions) -> Rules:
    """Check the constraints of `plan`, and find their units. `totals` may be NaN."""
    units = history.units
    required, barred = find_units(asked.must_treat, units), find_units(asked.never_treat, units)
    if len(both := np.intersect1d(required, barred)):
        raise NotApplicableError(
            f"{listing(units[both])} is in both "
            + advice("`must_treat` and `never_treat`. Keep one.")
        )
    reaches = np.eye(len(units), dtype=bool)
    for unit, beside in _pairs(asked.neighbours):
        first, second = find_units([unit], units), find_units([beside], units)
        reaches[first, second] = reaches[second, first] = True

    least, most = _share("min_share", asked.min_share, 0), _share("max_share", asked.max_share, 1)
    if least > most:
        raise NotApplicableError(advice("`min_share` is above `max_share`. Exchange them."))
    if np.isnan(totals).any() and (least, most) != (0, 1):
        raise NotApplicableError(
            f"{history.outcome} is not an amount, such as sales, so it has no total to take a "
            "share of.",
            "Leave out `min_share` and `max_share`.",
        )
    free = np.setdiff1d(np.arange(len(units)), np.r_[required, barred])
    return Rules(np.sort(required), free, reaches, totals / totals.sum(), least, most)


def _pairs(neighbours: Any) -> list[tuple[Any, Any]]:
    """Pairs of neighbours, from a mapping, from pairs, or from texts like "Ohio=Indiana"."""
    if isinstance(neighbours, Mapping):
        return [(unit, each) for unit, beside in neighbours.items() for each in as_list(beside)]
    pairs = []
    for item in as_list(neighbours):
        names = item.split("=") if isinstance(item, str) else as_list(item)
        if len(names) != 2:
            raise PanelError(
                f"{item!r} is not two units.",
                'Give pairs, as in `neighbours={"Ohio": "Indiana"}`, or use `exclude`.',
            )
        pairs.append((names[0], names[1]))
    return pairs


def _share(name: str, value: Any, default: float) -> float:
    if value is None:
        return default
    if not 0 <= value <= 1:
        raise wrong(name, value, "must be a share from 0 to 1, as in 0.1 for 10%.")
    return float(value)


RIDGE = 5.0  # in units of the mean variance
# With more groups than can be listed, each round swaps one member of the best groups so far.
MOST_LISTED, ROUNDS, PER_ROUND, PARENTS = 20_000, 10, 2_000, 200
_CELLS = 1_000_000  # groups are screened in stacks of about this many numbers


class Screen(NamedTuple):
    """One in-time placebo, ready to be scored for any group."""

    precision: Floats  # P
    surprises: Floats  # P y, for each unit's change from its pre-treatment mean
    levels: Floats  # what each unit's error is a share of


def screen(values: Floats, window: Window, relative: bool) -> Screen:
    """Fit on the periods before the window. With `relative`, errors are shares of the outcome."""
    start, end = window
    means = values[:, :start].mean(axis=1)
    pre, later = values[:, :start] - means[:, None], values[:, start:end]
    pre -= pre.mean(axis=0)
    covariance = pre @ pre.T
    spread = covariance.diagonal().mean() or 1.0
    precision = np.linalg.inv(covariance / spread + RIDGE * np.eye(len(values)))
    sums = precision.sum(axis=1)
    precision -= np.outer(sums, sums) / sums.sum()  # so that the donors' weights sum to one
    levels = later.mean(axis=1) if relative else np.ones(len(values))
    return Screen(precision, precision @ (later.mean(axis=1) - means), levels)


def screened_errors(screens: list[Screen], groups: Ints) -> Floats:
    """Each group's root mean square error over the screens. Without a level it is infinite."""
    squares = np.zeros(len(groups))
    for precision, surprises, levels in screens:
        own = precision[groups[:, :, None], groups[:, None, :]]
        errors = np.linalg.solve(own, surprises[groups][:, :, None]).mean(axis=(1, 2))
        level = levels[groups].mean(axis=1)
        squares += np.divide(errors, level, out=np.full(len(groups), np.inf), where=level > 0) ** 2
    return np.sqrt(squares / len(screens))


def shortlist(
    screens: list[Screen], rules: Rules, size: int, length: int, rng: np.random.Generator
) -> Ints:
    """The best allowed groups that were found, a row each, the best first."""
    n_chosen = size - len(rules.required)
    if math.comb(len(rules.free), n_chosen) <= MOST_LISTED:
        chosen = np.array(list(combinations(rules.free, n_chosen)), dtype=np.int64)
        chosen = _ranked(screens, rules, chosen)
    else:
        orders = rng.permuted(np.tile(rules.free, (PER_ROUND, 1)), axis=1)
        chosen = _ranked(screens, rules, orders[:, :n_chosen])
        for _ in steps("Searching", range(ROUNDS)):
            best = chosen[:PARENTS]
            chosen = _ranked(screens, rules, np.vstack((best, _swapped(best, rules.free, rng))))
    groups = _with_required(rules, chosen[:length])
    allowed = rules.violations(groups) == 0
    if not allowed.any():
        raise rules.refusal(groups[0])
    return groups[allowed]


def _with_required(rules: Rules, chosen: Ints) -> Ints:
    return np.sort(np.hstack((np.tile(rules.required, (len(chosen), 1)), chosen)))


def _ranked(screens: list[Screen], rules: Rules, chosen: Ints) -> Ints:
    """The distinct choices: those that are allowed by their error, and then the nearest misses."""
    if len(chosen) == 1:
        return chosen
    chosen = np.unique(np.sort(chosen), axis=0)
    groups = _with_required(rules, chosen)
    stacks = np.array_split(groups, math.ceil(groups.size * len(rules.shares) / _CELLS))
    errors = np.concatenate(
        [screened_errors(screens, stack) for stack in steps("One round of the search", stacks)]
    )
    violations = np.concatenate([rules.violations(stack) for stack in stacks])
    return chosen[np.lexsort((errors, violations))]


def _swapped(parents: Ints, free: Ints, rng: np.random.Generator) -> Ints:
    """Copies of the parents, each with one member replaced by a unit from outside."""
    children = parents[rng.integers(len(parents), size=PER_ROUND)]
    newcomers = rng.choice(free, PER_ROUND)
    outside = (children != newcomers[:, None]).all(axis=1)
    children[np.arange(PER_ROUND), rng.integers(parents.shape[1], size=PER_ROUND)] = newcomers
    return children[outside]
