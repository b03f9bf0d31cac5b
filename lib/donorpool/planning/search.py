"""A quick screen of many groups, which leaves a shortlist for the real estimator.

A ridge regression predicts each group from all the other units. If P is the inverse of the units'
ridged covariance, the group S errs by (P_SS)⁻¹ (P y)_S, so one inverse serves every group.
"""

from __future__ import annotations

import math
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimators.refitting import Window
from .rules import Rules

RIDGE = 5.0  # in units of the mean variance
# With more groups than can be listed, each round swaps one member of the best groups so far.
MOST_LISTED, ROUNDS, PER_ROUND, PARENTS = 20_000, 10, 2_000, 200
_CELLS = 1_000_000  # groups are screened in stacks of about this many numbers


class Screen(NamedTuple):
    """One in-time placebo, ready to be scored for any group."""

    precision: Floats  # P
    surprises: Floats  # P y, for each unit's change from its early mean
    levels: Floats  # what each unit's error is a share of


def screen(values: Floats, window: Window, relative: bool) -> Screen:
    """Fit on the periods before the window. With `relative`, errors are shares of the outcome."""
    start, end = window
    means = values[:, :start].mean(axis=1)
    early, later = values[:, :start] - means[:, None], values[:, start:end]
    early -= early.mean(axis=0)
    covariance = early @ early.T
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
        for _ in range(ROUNDS):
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
    errors = np.concatenate([screened_errors(screens, stack) for stack in stacks])
    violations = np.concatenate([rules.violations(stack) for stack in stacks])
    return chosen[np.lexsort((errors, violations))]


def _swapped(parents: Ints, free: Ints, rng: np.random.Generator) -> Ints:
    """Copies of the parents, each with one member replaced by a unit from outside."""
    children = parents[rng.integers(len(parents), size=PER_ROUND)]
    newcomers = rng.choice(free, PER_ROUND)
    outside = (children != newcomers[:, None]).all(axis=1)
    children[np.arange(PER_ROUND), rng.integers(parents.shape[1], size=PER_ROUND)] = newcomers
    return children[outside]
