"""Choose groups on the earlier half of a history, and measure them on the later half."""

from __future__ import annotations

import inspect
import math
import os
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import (
    NotApplicableError,
    PanelWarning,
    advice,
    check_count,
    listing,
    muted,
    suggestion,
    warn,
    wrong,
)
from ..estimators.catalog import ESTIMATORS, Method
from ..estimators.refitting import Window, in_time_windows
from ..inference.result import Alternative
from ..inference.rolling import first_held_out, periods_needed, typical_error
from ..inference.variation import FEWEST_EVENTS, events_in
from ..options import PlanOptions
from ..panel import MIN_PRE_PERIODS, as_list, name_key
from ..progress import steps
from ..reading.steps import History, read_history, read_panel
from .power import Design, Trials, amounts
from .result import Plan
from .search import Rules, rules_for, screen, shortlist

# For each size and duration: the groups that the estimator refits, and the starts that it tries.
SHORTLIST, CHOICE_STARTS = 25, 10
LOOKS_LOGGED = advice(
    "The outcome looks like a logarithm, so a share of it is not a change in per cent. Go by "
    "the effect in the outcome's own unit, or give the original column with `log=True`."
)


def plan(
    source: str | os.PathLike[str] | pd.DataFrame,
    unit: Any = None,
    time: Any = None,
    outcome: Any = None,
    size: int | list[int] = PlanOptions.size,
    duration: int | list[int] = PlanOptions.duration,
    *,
    must_treat: Any = (),
    never_treat: Any = (),
    neighbours: Any = (),
    min_share: float | None = None,
    max_share: float | None = None,
    level: float = PlanOptions.level,
    power: float = PlanOptions.power,
    alternative: Alternative = PlanOptions.alternative,
    method: Method = PlanOptions.method,
    cost: float | None = None,
    top: int = PlanOptions.top,
    seed: int = PlanOptions.seed,
    **reading: Any,
) -> Plan:
    """Choose which units to treat and for how long, and say what the test could detect.

    Groups are chosen and ranked on the earlier half of the history alone. What they can detect is
    then measured on the later half, so that picking the best of many does not flatter it.

    Parameters
    ----------
    source, unit, time, outcome
        An untreated history, as for `read_panel`. It needs six times the longest duration, and at
        least 12 periods.
    size, duration : int or list of int
        How many units to treat, and for how many periods. Every combination is tried.
    must_treat, never_treat : label or list
        Units that are in every group, and units that are in none but may be donors.
    neighbours : dict or list of pairs
        As ``{"Ohio": ["Indiana", "Michigan"]}``. If either of a pair is treated, the other is no
        donor.
    min_share, max_share : float, optional
        Bounds on the group's share of the total of the units that take part, from 0 to 1.
    level, power : float
        The test's confidence level, and the chance with which it should find the lift.
    alternative : {"two-sided", "greater", "less"}
        A one-sided test detects a smaller lift, and none in the other direction.
    method : str
        The estimator, for the search and for the finished test.
    cost : float, optional
        What it costs to add one unit of the outcome, such as one sale. It gives the budget.
    top : int
        How many groups to offer for each size and duration.
    seed : int
        Seeds the search, when there are too many groups to try them all.
    **reading
        The options of `read_panel` that name no treatment. `donors` limits the units that take
        part, as donors or as treated.

    Returns
    -------
    Plan
        Its `options` are ranked, with the best first.

    Raises
    ------
    NotApplicableError
        If the history is too short, or no group meets the constraints. The message says which.

    Notes
    -----
    With s the root mean square error of a group's in-time placebos in the later half, and t
    Student's quantiles, a two-sided test has::

        minimum detectable effect = s · (t at (1 + level) / 2  +  t at power)

    References
    ----------
    This is donorpool's own, and not a published method. docs/planning.md gives how it does on real
    panels.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.markets()  # simulated
    >>> plan = dp.plan(sales, "market", "day", "sales", size=2, duration=14, top=1)
    >>> best = plan.options.iloc[0]
    >>> len(best["treated"]), bool(0 < best["detectable"] < 0.1)
    (2, True)
    """
    asked = PlanOptions.collect(locals())
    sizes, durations = _counts("size", asked.size), _counts("duration", asked.duration)
    level, power, cost = asked.level, asked.power, asked.cost
    _check_options(level, power)
    _check_reading(reading, as_list(must_treat) + as_list(never_treat))
    if reading.get("donors"):
        reading["donors"] = list(dict.fromkeys(as_list(reading["donors"]) + as_list(must_treat)))
    history = read_history(source, unit, time, outcome, **reading)
    _check_length(history, durations[-1])
    quantities = amounts(history, reading.get("per") is not None)
    _check_cost(cost, history, quantities)
    rules = rules_for(history, quantities.sum(axis=1), asked)
    for each in sizes:
        if obstacle := rules.obstacle(each):
            raise NotApplicableError(advice(obstacle))

    with muted():
        anyone = history.panel(history.units[0], history.periods[-1])
        trials = Trials(history, ESTIMATORS[asked.method](anyone), level, asked.alternative)
    designs, errors = _designs(trials, rules, sizes, durations, asked)
    pairs = zip(designs, errors, strict=True)
    rows = [_row(trials, quantities, *each, power, cost) for each in pairs]
    cautions = (*history.cautions, *_cautions(history, designs, errors, reading.get("missing")))
    if history.scale == "looks logged":
        cautions += (LOOKS_LOGGED,)
        warn(LOOKS_LOGGED, PanelWarning)
    settings = {"unit": unit, "time": time, "outcome": outcome} | reading
    return Plan(
        options=pd.DataFrame(rows).rename_axis("option"),
        method=asked.method,
        level=level,
        power=power,
        alternative=asked.alternative,
        notes=history.notes,
        cautions=cautions,
        _trials=trials,
        _designs=tuple(designs),
        _errors=tuple(errors),
        _source=None if isinstance(source, pd.DataFrame) else Path(source).expanduser().resolve(),
        _reading=settings,
    )


def _counts(name: str, given: Any) -> list[int]:
    return sorted({check_count(name, each) for each in as_list(given) or [given]})


def _check_options(level: float, power: float) -> None:
    if level <= 0.5:
        raise wrong("level", level, f"is a confidence level. Did you mean {1 - level:g}?")
    if not 0.5 <= power < 1:
        raise wrong("power", power, "must be from 0.5 to just under 1, as in 0.8.")


def _check_reading(reading: dict[str, Any], named: list[Any]) -> None:
    known = [*inspect.signature(plan).parameters, *inspect.signature(read_panel).parameters]
    for name in reading:
        if name not in known:
            raise TypeError(f"plan has no argument {name!r}. {suggestion(name, known)}")
    excluded = set(map(name_key, as_list(reading.get("exclude"))))
    if both := [unit for unit in named if name_key(unit) in excluded]:
        raise NotApplicableError(
            f"{listing(both)} is in " + advice("`exclude`, and so takes no part."),
            "Leave it out of `must_treat` and `never_treat`.",
        )


def _check_length(history: History, duration: int) -> None:
    n, needed = len(history.periods), periods_needed(duration)
    if n >= needed:
        return
    possible = [shorter for shorter in range(1, n) if periods_needed(shorter) <= n]
    shorten = f", or plan for at most `duration={possible[-1]}`" if possible else ""
    raise NotApplicableError(
        f"A test of {duration} periods needs {needed} periods of history: half to choose the "
        f"units, and half to measure what they detect. There are {n}.",
        f"Add {needed - n}{shorten}.",
    )


def _check_cost(cost: Any, history: History, quantities: Floats) -> None:
    if cost is None:
        return
    if not 0 < cost < math.inf:
        raise wrong("cost", cost, "must be a positive number.")
    if np.isnan(quantities).any():
        raise NotApplicableError(
            f"{history.outcome} is not an amount, such as sales, so a cost per unit gives no "
            "budget.",
            "Leave out `cost`.",
        )


def _designs(
    trials: Trials, rules: Rules, sizes: list[int], durations: list[int], asked: PlanOptions
) -> tuple[list[Design], list[float]]:
    """The ranked designs, and each one's error in the periods that did not rank it."""
    power, top, seed = asked.power, asked.top, asked.seed
    shapes, length = list(product(sizes, durations)), max(SHORTLIST, top)
    scored: list[tuple[float, Design, float]] = []
    for size, duration in steps("Planning", shapes):
        found = [
            (_score(trials, design) * trials.multiple(duration, power), design)
            for design in steps("Ranking", _candidates(trials, rules, size, duration, length, seed))
        ]
        for score, design in steps("Measuring", sorted(found, key=lambda pair: pair[0])[:top]):
            scored.append((score, design, trials.held_out_error(design)))
    usable = [x for x in scored if 0 < x[2] < math.inf and not trials.too_rare(x[1])]
    if not usable and events_in([trials.history.values], sizes[0] * durations[0]):
        raise NotApplicableError(
            f"Events are too rare: {trials.history.outcome} has one value in most periods, so a "
            f"test would expect under {FEWEST_EVENTS} events, and a lift cannot be measured.",
            "Use a larger `size` or `duration`, or a more frequent outcome.",
        )
    if not usable:
        raise NotApplicableError(
            "No group's error could be measured. In the later half of the history its outcome "
            "falls to zero, or equals its counterfactual exactly.",
            "Leave out such units with `exclude`, or use longer periods.",
        )
    usable.sort(key=lambda each: each[0])
    return [each[1] for each in usable], [each[2] for each in usable]


def _choice_windows(trials: Trials, duration: int) -> list[Window]:
    """In-time placebos that lie wholly in the earlier half."""
    half = first_held_out(len(trials.history.periods))
    first = max(MIN_PRE_PERIODS, half // 3)
    return in_time_windows(first, half - duration, CHOICE_STARTS, duration, half)


def _candidates(
    trials: Trials, rules: Rules, size: int, duration: int, length: int, seed: int
) -> list[Design]:
    values, windows = trials.history.values, _choice_windows(trials, duration)
    screens = [screen(values, window, trials.relative) for window in windows]
    groups = shortlist(screens, rules, size, length, np.random.default_rng([seed, size, duration]))
    return [Design(group, rules.donors(group), duration) for group in groups]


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


def _row(
    trials: Trials,
    quantities: Floats,
    design: Design,
    error: float,
    power: float,
    cost: float | None,
) -> dict[str, object]:
    history = trials.history
    working = error * trials.multiple(design.duration, power)
    lift = trials.lift(design, working)
    usual = quantities[design.treated, -design.duration :].sum()
    series = history.values if np.isnan(usual) else quantities
    with np.errstate(invalid="ignore"):  # a constant series has no correlation
        tracking = np.corrcoef(series[design.treated].sum(axis=0), series.sum(axis=0))[0, 1]
    return {
        "treated": tuple(history.units[design.treated].tolist()),
        "duration": design.duration,
        "detectable": lift,
        "effect": trials.effect(design, working),
        "share": quantities[design.treated].sum() / quantities.sum(),
        "tracking": tracking,
        "budget": math.nan if cost is None else cost * lift * usual,
    }


# An option gets a caution at this many times the median error of those with its size and duration.
UNSTEADY = 2


def _cautions(
    history: History, designs: list[Design], errors: list[float], missing: str | None
) -> list[str]:
    """Cautions on the options. They see the held-out errors, so they change no ranking."""
    found = []
    if unsteady := _unsteady(designs, errors):
        found.append(
            "In the later half of the history, these options erred far more than similar ones: "
            f"{listing(unsteady, 20)}. Something may have changed in their units, so take the "
            "first option that is not among them."
        )
    offered = np.unique(np.concatenate([design.treated for design in designs]))
    own = history.values[offered]
    if len(closed := offered[(own[:, -1] == 0) & (np.mean(own > 0, axis=1) > 0.5)]):
        found.append(
            f"The history ends at zero for {listing(history.units[closed])}. Leave out any unit "
            + advice("that has closed with `exclude`, or an incomplete last period with `last`.")
        )
    if missing == "interpolate":
        found.append(
            "Interpolated values are steadier than real ones, and flatter a unit that has many. "
            + advice("Name such units in `never_treat`.")
        )
    return found


def _unsteady(designs: list[Design], errors: list[float]) -> list[int]:
    shapes = [(len(design.treated), design.duration) for design in designs]
    found = []
    for option, shape in enumerate(shapes):
        peers = [errors[k] for k, other in enumerate(shapes) if other == shape and k != option]
        if peers and errors[option] > UNSTEADY * np.median(peers):
            found.append(option)
    return found
