"""Cautions about values far out of line, and about columns that do not behave like units.

Nothing here changes the data. benchmarks/false_alarms.py measures how often it is wrong.
"""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import listing
from ..panel import name_key
from ..periods import label
from .grid import Grid
from .notes import Notes

# A leap multiplies a value by FACTOR or more, and is STEPS times the unit's usual step.
FACTOR, STEPS = 5, 20
FEWEST_PERIODS = 4  # with fewer, a unit has no usual step
# What files write for a missing value.
_NINES = [10**digits - less for digits in range(2, 10) for less in (1, 2, 3, 0.1, 0.01)]
_CODES = [*_NINES, 666666666, 888888888]
_SPENDING = re.compile(r"(^|[\W_])(spend|spent|costs?|budget|impressions|clicks|promo)([\W_]|$)")


def caution_values(grid: Grid, values: Floats, states: Ints, name: str, notes: Notes) -> None:
    """Point out codes for no value, slips, mixed units of measurement and incomplete periods."""
    if values.shape[1] < FEWEST_PERIODS or np.isnan(values).all():
        return
    odd = out_of_line(values, states) | _codes(values)
    if (grouped := _thousands_as_decimals(values)).any():
        notes.caution(
            f"{name} has values like {values[grouped][0]:g} beside whole numbers up to "
            f"{np.nanmax(values):g}, for {grid.name_cells(grouped, 3)}. If the point separates "
            "thousands, the estimate is wrong: multiply those values by 1,000 in the file."
        )
    elif odd.any():
        i, t = np.argwhere(odd)[0]
        notes.caution(
            f"{name} is far out of line for {grid.name_cells(odd, 4)}: {grid.units[i]} has "
            f"{values[i, t]:g} there, and usually {np.nanmedian(values[i]):g}.",
            "Correct a slip in the file, or declare a code for a missing value with `na_values`.",
        )
    for option, end, inward in (("first", 0, 1), ("last", -1, -1)):
        if (share := _share_at_end(values[:, ::-inward])) < 1:
            notes.caution(
                f"Nearly every unit is low in {label(grid.periods[end])}, at about {share:.0%} of "
                "the period next to it.",
                f"If that period is incomplete, leave it out with `{option}`.",
                **{option: label(grid.periods[end + inward])},
            )


def out_of_line(values: Floats, states: Ints) -> Bools:
    """The cells that a unit leaps to or from. Of a leap's two ends, the less usual is marked.

    A code such as 999 needs no FACTOR. A step into or out of treatment does not count, nor the
    first step of a unit that begins with zeros, nor leaps that a unit makes regularly.
    """
    carried = values
    if np.isnan(values).any():
        carried = pd.DataFrame(values).ffill(axis=1).bfill(axis=1).fillna(0).to_numpy()
    steps, before, after = np.abs(np.diff(carried)), carried[:, :-1], carried[:, 1:]
    leaps = steps > (1 - 1 / FACTOR) * np.maximum(np.abs(before), np.abs(after))
    coded = np.isin(np.abs(carried), _NINES)
    leaps |= coded[:, :-1] != coded[:, 1:]
    if not leaps.any():
        return np.zeros(values.shape, dtype=bool)
    # A unit that seldom moves, as rare counts do, is judged by the steps that all units take.
    usual = np.median(steps, axis=1, keepdims=True)
    seldom = (usual == 0) | ((carried == 0).mean(axis=1, keepdims=True) > 0.2)
    usual = np.where(seldom, np.maximum(usual, np.quantile(steps[steps > 0], 0.9)), usual)
    leaps &= steps > STEPS * usual
    often = min(max(6, steps.shape[1] // 10), steps.shape[1])
    leaps &= steps > 2 * np.sort(steps, axis=1)[:, [-often]]  # not as on each Sunday
    leaps &= np.diff(states) == 0
    opening = ~np.maximum.accumulate(before != 0, axis=1)
    leaps[:, 1:] &= ~opening[:, 1:]

    distance = np.abs(carried - np.median(carried, axis=1, keepdims=True))
    later = distance[:, 1:] >= distance[:, :-1]
    odd = np.zeros(values.shape, dtype=bool)
    odd[:, 1:] |= leaps & later
    odd[:, :-1] |= leaps & ~later
    return odd & ~np.isnan(values)


def _codes(values: Floats) -> Bools:
    """The cells at either extreme, if that is a number like -99 or 9999 and far from all others."""
    codes = np.zeros(values.shape, dtype=bool)
    for end in (np.nanmin(values), np.nanmax(values)):
        if abs(end) in _CODES and len(others := values[np.abs(values - end) > 0]):
            codes |= (values == end) & (others / end < 0.5).all()
    return codes


def _thousands_as_decimals(values: Floats) -> Bools:
    """Values like 1.204, if all others are whole numbers like 987, as when 1,204 was misread."""
    fractions = np.floor(values) < values
    small, whole = values[fractions], values[~fractions & ~np.isnan(values)]
    if not len(small) or (whole >= 100).sum() < 3 or whole.max() >= 1000:
        return np.zeros_like(fractions)
    thousandths = np.allclose(small * 1000, np.round(small * 1000), rtol=1e-6)
    return fractions & (thousandths and small.min() > 1 and small.max() < 100)


def _share_at_end(values: Floats) -> float:
    """The last period as a share of the one before, if all units fall there as they never do."""
    positive = values[(np.nan_to_num(values[:, :-1], nan=1) > 0).all(axis=1)]
    ratios = pd.DataFrame(positive[:, 1:] / positive[:, :-1])
    if len(last := ratios.iloc[:, -1].dropna()) < 3 or (last < 1).mean() < 0.9:
        return 1.0
    common = ratios.median().to_numpy()
    if len(earlier := np.abs(np.log(common[:-1][common[:-1] > 0]))) < 3:
        return 1.0
    limit = np.exp(-max(0.1, 3 * np.quantile(earlier, 0.9)))
    return float(common[-1]) if common[-1] < limit else 1.0


def caution_strays(grid: Grid, values: Floats, starts: Ints, by_column: bool, notes: Notes) -> None:
    """Point out donors that seem to be no units. A column is more often such than a row."""
    donors = starts == values.shape[1]
    kinds = {
        "1, 2, 3 and so on, like a counter": (values == 1 + np.arange(values.shape[1])).all(axis=1)
    }
    if by_column:
        jumps = _jumps(values, starts)
        named = np.array([bool(_SPENDING.search(name_key(unit))) for unit in grid.units])
        kinds = {
            "constant at first and then jumping, as spending on a campaign does": jumps,
            "rising or falling in equal steps, as a counter or a calendar does": _counters(values),
            "named like spending or traffic": named,
        }
    for what, odd in kinds.items():
        # What the treated units do, or many others, is how units behave here.
        if odd.mean() <= 1 / 3 and not odd[starts < values.shape[1]].any() and (odd & donors).any():
            columns = [str(unit) for unit in grid.units[odd & donors]]
            notes.caution(
                f"{listing(columns)}: {what}, but taken as a donor.",
                "If it is not an untreated unit, leave it out with `exclude`.",
                exclude=columns[:6],
            )
            donors &= ~odd


def _jumps(values: Floats, starts: Ints) -> Bools:
    """The donors that hardly move until just before the start, and are far from there after it."""
    start = int(starts.min())
    if not 3 <= start < values.shape[1]:
        return np.zeros(len(values), dtype=bool)
    pre = values[:, : max(start - 2, 3)]  # spending may begin a little before the start
    moved = np.abs(values[:, start : start + 3] - pre[:, :1]).min(axis=1)
    wobble = np.ptp(pre, axis=1)
    jumps = (moved > STEPS * wobble) & (moved > np.abs(pre).mean(axis=1))
    return jumps & (starts == values.shape[1])


def _counters(values: Floats) -> Bools:
    """The units that mostly move by one same step, as 1, 2, 3 and the days of the week do."""
    steps = np.diff(values)
    usual = np.median(steps, axis=1, keepdims=True)
    same = np.isclose(steps, usual, rtol=1e-9, atol=0).mean(axis=1)
    return (usual[:, 0] != 0) & (same > 0.7) & (steps.shape[1] >= 6)
