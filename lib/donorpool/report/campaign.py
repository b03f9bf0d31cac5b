"""What a campaign's spend bought: its cost per incremental unit, and its return."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..display import number
from ..errors import NotApplicableError, advice, sentences
from ..panel import Panel
from .wording import interval_name, outcome_name

if TYPE_CHECKING:
    from .analysis import Analysis
    from .settings import Settings

Interval = tuple[float, float]
BreakEven = Literal["inside", "exceeded", "missed"]


class Campaign(NamedTuple):
    """The `campaign` of summary.json. For a budget cut, the ratios describe the spend that was cut.

    A cost is infinite where the spend bought nothing. The ends of a missing interval are NaN.
    Without a value, the return is in the outcome's unit, and break-even is not known.
    """

    spend: float
    value_per_unit: float | None
    incremental: float
    incremental_interval: Interval
    cost_per_unit: float
    cost_per_unit_interval: Interval
    return_on_spend: float
    return_on_spend_interval: Interval
    break_even: BreakEven | None


def check_adds_up(panel: Panel, settings: Settings) -> None:
    """Refuse a spend unless the effect can be summed to a number of units."""
    obstacles = {
        "`per` makes the outcome a rate. Leave that out": settings.per is not None,
        "`weight` gives a weighted mean. Leave that out": panel.weighted,
        "the outcome looks like a logarithm. Give the original column with `log=True`": (
            panel.scale == "looks logged"
        ),
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise NotApplicableError("", f"`spend` needs a total effect, but {obstacle}.")


def campaign(found: Analysis) -> Campaign:
    """Both ratios are monotone in the effect, so the ends of its interval give theirs."""
    fit, spend, value = found.fit, found.settings.spend, found.settings.value_per_unit or 1.0
    effects = np.array([fit.att, *(found.result.interval if found.result else [math.nan] * 2)])
    with np.errstate(over="ignore", divide="ignore"):
        if fit.panel.scale == "log":  # the same percentage in every treated cell
            totals = -np.expm1(-effects) * np.exp(fit.panel.values[fit.estimated]).sum()
        else:
            totals = effects * fit.estimated.sum()
        bought = math.copysign(1, value) * totals / spend  # units for each 1 spent
        bought[1:] = np.sort(bought[1:])
        cost, dearest, cheapest = np.abs(1 / np.maximum(bought, 0)).tolist()
    returned, least, most = (abs(value) * bought).tolist()
    total, low, high = totals.tolist()
    break_even = _break_even(least, most) if found.settings.value_per_unit else None
    ratios = cost, (cheapest, dearest), returned, (least, most)
    return Campaign(spend, found.settings.value_per_unit, total, (low, high), *ratios, break_even)


def _break_even(least: float, most: float) -> BreakEven | None:
    """How the interval of a return stands to 1."""
    if math.isnan(least):
        return None
    return "exceeded" if least > 1 else "missed" if most < 1 else "inside"


# What each place of break-even means for a spend, and for a cut.
_BREAK_EVEN = {
    "inside": ("inside that interval", "may or may not have paid", "may or may not have paid"),
    "exceeded": ("below that interval", "paid", "lost money"),
    "missed": ("above that interval", "lost money", "paid"),
}


def campaign_words(found: Analysis) -> list[str]:
    """The same in a paragraph, if a spend was given."""
    settings = found.settings
    if settings.spend is None:
        return []
    own, cut = campaign(found), settings.spend < 0
    what = f"A {'cut' if cut else 'spend'} of {abs(own.spend):,.10g}"
    words = [
        f"{what} changed the total of {outcome_name(found)} by an estimated "
        f"{number(own.incremental, 3)}{_between(own.incremental_interval, interval_name(found))}.",
        "The next figures are for the spend that was cut." if cut else "",
        _cost_words(own, settings.planned_cost),
    ]
    valued = f", at {own.value_per_unit:,.10g} a unit" if own.value_per_unit else " units"
    words.append(
        f"The return on each 1 spent is {number(own.return_on_spend, 3)}"
        f"{_between(own.return_on_spend_interval)}{valued}."
    )
    if own.break_even:
        place, *outcomes = _BREAK_EVEN[own.break_even]
        words.append(f"Break-even is {place}, so the {'cut' if cut else 'spend'} {outcomes[cut]}.")
    elif as_money := _break_even(*own.return_on_spend_interval):
        words.append(f"If the outcome is itself money, break-even is {_BREAK_EVEN[as_money][0]}.")
        words.append(advice("Otherwise give a unit's worth, with `value_per_unit`."))
    if found.fit.left_out_cells or settings.washout:
        words.append("Some treated periods are not counted, so leave out their spend too.")
    if settings.planned_cost:
        words.append(advice("If the spend was not the plan's budget, correct `spend`."))
    return [sentences(*words)]


def _cost_words(own: Campaign, planned: float | None) -> str:
    cheapest, dearest = own.cost_per_unit_interval
    name = "unit avoided" if (own.value_per_unit or 1) < 0 else "incremental unit"
    cost = f"{number(own.cost_per_unit, 3)}{_between((cheapest, dearest))}"
    if math.isinf(cheapest):
        cost = "unbounded, since the effect went the wrong way"
    elif math.isinf(own.cost_per_unit):
        cost = "unbounded, since the estimate goes the wrong way"
        cost += f". At best it is {number(cheapest, 3)}" if cheapest > 0 else ""
    elif math.isinf(dearest):
        cost = (
            f"{number(own.cost_per_unit, 3)}. Its interval is unbounded, from "
            f"{number(cheapest, 3)} up, since the effect may be zero"
        )
    words = f"The cost per {name} is {cost}."
    if planned and not math.isnan(cheapest):
        allowed = "allow" if cheapest <= planned <= dearest else "rule out"
        words += f" The data {allowed} the {planned:,.10g} that the plan assumed."
    return words


def _between(ends: Interval, name: str = "") -> str:
    span = f"{name} {number(ends[0], 3)} to {number(ends[1], 3)}".strip()
    return "" if math.isnan(ends[0]) else f" ({span})"
