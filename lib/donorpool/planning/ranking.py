"""Which designs a plan offers, in what order, and the error on which each one's promise rests."""

from __future__ import annotations

import math
from collections.abc import Container
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..display import number
from ..errors import NotApplicableError
from ..estimators.refitting import Window, in_time_windows
from ..inference.rolling import first_held_out, typical_error
from ..inference.variation import FEWEST_EVENTS, events_in
from ..options import PlanOptions
from ..panel import MIN_PRE_PERIODS
from ..progress import steps
from .power import Design, Trials
from .search import Rules, screen, shortlist

# For each size and duration: the groups that the estimator refits, and the starts that it tries.
SHORTLIST, CHOICE_STARTS = 25, 10
PEERS = 5  # the fewest that are measured, however few are to be offered
# In the later half, an option that errs this many times as much as others is not just unlucky.
UNSTEADY = 2
Group = tuple[int, ...]  # rows of the history


class Option(NamedTuple):
    """A design and its errors, in the working units of `Trials`."""

    design: Design
    score: float  # the minimum detectable effect, by the earlier half
    error: float  # in the later half
    promised: float  # the same, after allowing for luck

    @property
    def shape(self) -> tuple[int, int]:
        """Its size and its duration."""
        return len(self.design.treated), self.design.duration


def ranked_options(
    trials: Trials, rules: Rules, sizes: list[int], durations: list[int], asked: PlanOptions
) -> list[Option]:
    """The options in the earlier half's order, but with those last that the later half refutes."""
    tried = steps("Planning", list(product(sizes, durations)))
    measured = [_measured(trials, rules, size, duration, asked) for size, duration in tried]
    if not any(measured):
        raise _nothing_measured(trials, sizes[0] * durations[0])
    affordable = [[x for x in peers if _affordable(trials, x, asked)] for peers in measured]
    options = [x for peers in affordable for x in peers[: max(PEERS, asked.top)]]
    if not options:
        cheapest = min(budget(trials, x, asked) for peers in measured for x in peers)
        raise NotApplicableError(
            f"No test was found within that budget. The cheapest needs {number(cheapest, 3)}.",
            "Raise `max_budget`, or try another `size` or `duration`.",
        )
    options.sort(key=lambda option: option.score)
    if asked.safeguards:
        effects = [x.error * trials.multiple(x.design.duration, asked.power) for x in options]
        refuted = np.array(effects) > UNSTEADY * min(effects)
        options = [options[k] for k in np.argsort(refuted, kind="stable")]
    shapes = [option.shape for option in options]
    return [x for k, x in enumerate(options) if shapes[:k].count(x.shape) < asked.top]


def budget(trials: Trials, option: Option, asked: PlanOptions) -> float:
    """The cost of the minimum detectable lift over the whole test, at the latest level."""
    design = option.design
    lift = trials.lift(design, option.promised * trials.multiple(design.duration, asked.power))
    usual = trials.quantities[design.treated, -design.duration :].sum()
    return math.nan if asked.cost is None else asked.cost * lift * usual


def _affordable(trials: Trials, option: Option, asked: PlanOptions) -> bool:
    return asked.max_budget is None or budget(trials, option, asked) <= asked.max_budget


def unsteady(options: list[Option]) -> list[int]:
    """The numbers of the options that erred far more than most of their size and duration."""
    found = []
    for k, own in enumerate(options):
        peers = [other.error for other in options if other.shape == own.shape and other is not own]
        if peers and own.error > UNSTEADY * np.median(peers):
            found.append(k)
    return found


def _measured(
    trials: Trials, rules: Rules, size: int, duration: int, asked: PlanOptions
) -> list[Option]:
    """The best groups of one size and duration, and under a cap on the budget many more."""
    multiple = trials.multiple(duration, asked.power)

    def shortlisted(values: Floats, relative: bool, known: Container[Group]) -> dict[Group, float]:
        """Each group on a shortlist that is not yet `known`, with its score, the best first."""
        screens = [screen(values, window, relative) for window in _choice_windows(trials, duration)]
        rng = np.random.default_rng([asked.seed, size, duration])
        groups = shortlist(screens, rules, size, max(SHORTLIST, asked.top), rng)
        new = steps("Ranking", [group for group in groups if tuple(group) not in known])
        scores = {tuple(x): _score(trials, Design(x, rules.donors(x), duration)) for x in new}
        return dict(sorted(scores.items(), key=lambda pair: pair[1]))

    scores = shortlisted(trials.history.values, trials.relative, ())
    best = list(scores)[: max(PEERS, asked.top)]
    if asked.max_budget:  # add the groups whose errors are the least amounts
        scores |= shortlisted(trials.quantities, False, scores)
    options = []
    for group in steps("Measuring", list(scores) if asked.max_budget else best):
        design = Design(np.array(group), rules.donors(np.array(group)), duration)
        error = trials.held_out_error(design)
        if 0 < error < math.inf and not trials.too_rare(design):
            options.append(Option(design, scores[group] * multiple, error, error))
    return _allowing_for_luck(options, len(best)) if options and asked.safeguards else options


def _allowing_for_luck(options: list[Option], n_best: int) -> list[Option]:
    """An error below that of similar groups is partly luck, so it goes halfway back to theirs.

    Those after the best go all the way, or a cap on the budget would pick the luckiest of many.
    """
    errors = np.array([option.error for option in options])
    least = np.sqrt(errors * np.median(errors[:PEERS]))
    least[n_best:] = np.median(errors)
    return [x._replace(promised=max(x.error, y)) for x, y in zip(options, least, strict=True)]


def _nothing_measured(trials: Trials, n_cells: int) -> NotApplicableError:
    if events_in([trials.history.values], n_cells):
        return NotApplicableError(
            f"Events are too rare: {trials.history.outcome} has one value in most periods, so a "
            f"test would expect under {FEWEST_EVENTS} events, and a lift cannot be measured.",
            "Use a larger `size` or `duration`, or a more frequent outcome.",
        )
    return NotApplicableError(
        "No group's error could be measured. In the later half of the history its outcome "
        "falls to zero, or equals its counterfactual exactly.",
        "Leave out such units with `exclude`, or use longer periods.",
    )


def _choice_windows(trials: Trials, duration: int) -> list[Window]:
    """In-time placebos that lie wholly in the earlier half."""
    half = first_held_out(len(trials.history.periods))
    first = max(MIN_PRE_PERIODS, half // 3)
    return in_time_windows(first, half - duration, CHOICE_STARTS, duration, half)


def _score(trials: Trials, design: Design) -> float:
    """A design's error in the earlier half, as a geometric mean of two measures.

    That of the ATT is what counts, but rests on few windows. That of single periods is
    steadier. A group that never errs has a constant or a copied outcome, and comes last.
    """
    if trials.too_rare(design):
        return math.inf
    windows = _choice_windows(trials, design.duration)
    try:
        gaps = trials.gaps(design, windows)
    except NotApplicableError as refusal:
        raise NotApplicableError(
            f"The first in-time placebo has only {windows[0].start} periods to fit.", str(refusal)
        ) from None
    return math.sqrt(typical_error(gaps) * math.sqrt(np.mean(gaps**2))) or math.inf
