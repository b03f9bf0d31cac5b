"""Choose groups on the earlier half of a history, and measure them on the later half."""

from __future__ import annotations

import inspect
import math
import os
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
from ..estimators.catalog import METHODS, Method
from ..estimators.sdid import Adjust
from ..inference.result import Alternative
from ..inference.rolling import periods_needed
from ..options import TUNING, PlanOptions, check_options
from ..panel import as_list, name_key
from ..reading.steps import History, read_history, read_panel
from .power import Trials, amounts
from .ranking import Option, budget, ranked_options, unsteady
from .result import Plan
from .search import rules_for

LOOKS_LOGGED = advice(
    "The outcome looks like a logarithm, so a share of it is not a change in per cent. Go by "
    "the effect in the outcome's own unit, or give the original column with `log=True`."
)
POOLED = (
    "Under a cap, more groups are tried. Those that were lucky are given the median error of their "
    "size and duration, so several options may show the same lift."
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
    max_budget: float | None = None,
    safeguards: bool = True,
    intercept: bool = False,
    trend: bool = False,
    covariates: Any = (),
    adjust: Adjust | None = None,
    **reading: Any,
) -> Plan:
    """Choose which units to treat and for how long, and say what the test could detect.

    Groups are chosen and ranked on the earlier half of the history. What they can detect is then
    measured on the later half, and any that needs over twice the least lift goes to the end.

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
    max_budget : float, optional
        With `cost`, no option is offered whose budget is higher.
    safeguards : bool
        False keeps the earlier half's order, and makes no allowance for luck, as version 1.0 did.
    intercept, trend, covariates, adjust
        The options of the estimator, if it takes them.
    **reading
        The options of `read_panel` that name no treatment. `donors` limits the units that take
        part, as donors or as treated.

    Returns
    -------
    Plan
        Its `options` are ranked. The first is the one recommended.

    Raises
    ------
    NotApplicableError
        If the history is too short, or no group meets the constraints. The message says which.

    Notes
    -----
    Let s be the root mean square error of a group's in-time placebos in the later half, m the
    median of s among the best five groups of its size and duration, and t Student's quantiles. An s
    below m is partly luck, so a two-sided test has::

        minimum detectable effect = max(s, √(s·m)) · (t at (1 + level) / 2  +  t at power)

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
    level, power = asked.level, asked.power
    _check_options(level, power)
    check_options(asked.method, tuning := asked.given(TUNING))
    _check_reading(reading, as_list(must_treat) + as_list(never_treat))
    if reading.get("donors"):
        reading["donors"] = list(dict.fromkeys(as_list(reading["donors"]) + as_list(must_treat)))
    history = read_history(source, unit, time, outcome, **reading)
    _check_length(history, durations[-1])
    quantities = amounts(history, reading.get("per") is not None)
    _check_cost(asked, history, quantities)
    rules = rules_for(history, quantities.sum(axis=1), asked)
    for each in sizes:
        if obstacle := rules.obstacle(each):
            raise NotApplicableError(advice(obstacle))

    with muted():
        anyone = history.panel(history.units[0], history.periods[-1])
        fit = METHODS[asked.method](anyone, **tuning)
    trials = Trials(history, fit, level, asked.alternative, quantities)
    offered = ranked_options(trials, rules, sizes, durations, asked)
    cautions = (*history.cautions, *_cautions(history, offered, reading.get("missing")))
    if history.scale == "looks logged":
        cautions += (LOOKS_LOGGED,)
        warn(LOOKS_LOGGED, PanelWarning)
    settings = {"unit": unit, "time": time, "outcome": outcome} | reading
    return Plan(
        options=pd.DataFrame([_row(trials, each, asked) for each in offered]).rename_axis("option"),
        method=asked.method,
        level=level,
        power=power,
        alternative=asked.alternative,
        notes=history.notes + ((POOLED,) if asked.max_budget and asked.safeguards else ()),
        cautions=cautions,
        _trials=trials,
        _designs=tuple(each.design for each in offered),
        _errors=tuple(each.promised for each in offered),
        _cost=asked.cost,
        _source=None if isinstance(source, pd.DataFrame) else Path(source).expanduser().resolve(),
        _reading=settings,
        _tuning=tuning,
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


def _check_cost(asked: PlanOptions, history: History, quantities: Floats) -> None:
    for name, amount in (("cost", asked.cost), ("max_budget", asked.max_budget)):
        if amount is not None and not 0 < amount < math.inf:
            raise wrong(name, amount, "must be a positive number.")
    if asked.cost is None and asked.max_budget is not None:
        raise ValueError(advice("`max_budget` needs `cost`, that of one more unit of the outcome."))
    if asked.cost is not None and np.isnan(quantities).any():
        raise NotApplicableError(
            f"{history.outcome} is not an amount, such as sales, so a cost per unit gives no "
            "budget.",
            "Leave out `cost`.",
        )


def _row(trials: Trials, option: Option, asked: PlanOptions) -> dict[str, object]:
    history, quantities, design = trials.history, trials.quantities, option.design
    working = option.promised * trials.multiple(design.duration, asked.power)
    series = history.values if np.isnan(quantities).any() else quantities
    with np.errstate(invalid="ignore"):  # a constant series has no correlation
        tracking = np.corrcoef(series[design.treated].sum(axis=0), series.sum(axis=0))[0, 1]
    return {
        "treated": tuple(history.units[design.treated].tolist()),
        "duration": design.duration,
        "detectable": trials.lift(design, working),
        "effect": trials.effect(design, working),
        "share": quantities[design.treated].sum() / quantities.sum(),
        "tracking": tracking,
        "budget": budget(trials, option, asked),
    }


def _cautions(history: History, options: list[Option], missing: str | None) -> list[str]:
    found = []
    if erratic := unsteady(options):
        found.append(
            "In the later half of the history, these options erred far more than similar ones: "
            f"{listing(erratic, 20)}. Something may have changed in their units, so avoid them."
        )
    offered = np.unique(np.concatenate([option.design.treated for option in options]))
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
