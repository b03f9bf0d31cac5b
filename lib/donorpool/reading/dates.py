"""A column of cells to a sorted calendar, and the holes in that calendar."""

from __future__ import annotations

import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError
from ..periods import PREFIXED, SPELLINGS, from_digits, label, parse
from .reports import Notes, offenders, some

_DAY = 86_400 * 10**6  # microseconds
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def is_period(cell: object) -> bool:
    """Whether a cell is a period under either order of day and month."""
    return parse(cell, "dmy") is not None or parse(cell, "mdy") is not None


def to_periods(
    column: pd.Series, date_order: str | None, start: object, notes: Notes
) -> tuple[Ints, pd.Index, str | None]:
    """Each row's position, the sorted periods, and the order of day and month that they follow."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    cells = _without_prefix(list(distinct))

    def where(marked: Any) -> str:
        return offenders(column, np.array(marked)[codes] & ~column.duplicated().to_numpy())

    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = {order: [parse(cell, order) for cell in cells] for order in orders}
    failed = {order: [value is None for value in readings[order]] for order in orders}
    fits = [order for order in orders if not any(failed[order])]
    if not fits:
        if (never := np.all(list(failed.values()), axis=0)).any():
            given = f' with date_order="{date_order}"' if date_order else ""
            raise PanelError(
                f"{column.name} has cells that are not periods{given}: {where(never)}. "
                f"Write them like {SPELLINGS}."
            )
        raise PanelError(
            f"{column.name} mixes day-first dates, {where(failed['mdy'])}, with month-first "
            f"dates, {where(failed['dmy'])}. Write them all one way."
        )
    values = readings[fits[0]]
    if len(fits) == 2 and values != readings["mdy"]:
        differ = [a != b for a, b in zip(values, readings["mdy"], strict=True)]
        raise PanelError(
            f"In {column.name}, {where(differ)} could be day-first or month-first. "
            'Give date_order="dmy" or date_order="mdy".'
        )
    local = [parse(cell, "dmy") != parse(cell, "mdy") for cell in cells]
    if any(local) and any(isinstance(cell, dt.date) for cell in cells):
        raise PanelError(
            f"{column.name} mixes real dates with text, {where(local)}. A spreadsheet that does "
            "this has often swapped day and month in the rest. Write them all like 2019-03-31."
        )
    kinds = [getattr(value, "freqstr", None) or type(value).__name__ for value in values]
    if len(set(kinds)) > 1:
        rarest = min(sorted(set(kinds)), key=kinds.count)
        odd = where([kind == rarest for kind in kinds])
        raise PanelError(f"{column.name} mixes kinds of period: see {odd}. Use one kind.")
    periods = _decoded(values, start, notes) if kinds[0] == "int" else pd.Index(values)
    if isinstance(periods, pd.DatetimeIndex):
        periods = periods.as_unit("us")
    if kinds[0] != "int" and any(isinstance(c, str) and not re.search(r"\d{4}", c) for c in cells):
        _check_short_years(column.name, cells, periods, fits[0] if not date_order else None, notes)
    ranks, periods = pd.factorize(periods, sort=True)
    return ranks[codes], periods, fits[0] if any(local) else date_order


def _without_prefix(cells: list[Any]) -> list[Any]:
    """Turn "week 1", "week 2" into "1", "2", when all share the name."""
    if is_period(cells[0]):
        return cells
    named = [match for cell in cells if (match := PREFIXED.fullmatch(str(cell).strip()))]
    shared = len(named) == len(cells) and len({match[1].casefold() for match in named}) == 1
    return [match[2] for match in named] if shared else cells


def _decoded(numbers: list[int], start: object, notes: Notes) -> pd.Index:
    """Whole numbers as themselves, or as the dates that they plainly stand for."""
    low, high = min(numbers), max(numbers)
    days = low > 19_000_000 and high < 22_000_000
    months = low > 190_000 and high < 220_000 and low // 100 < high // 100
    if days or (months and any(number % 100 == 12 for number in numbers)):
        dates = [from_digits(number) for number in numbers]
        if all(date is not None for date in dates):
            return pd.Index(dates)
    if low > 25_568 and high < 73_051 and is_period(start) and not isinstance(parse(start), int):
        periods = _EXCEL_EPOCH + pd.to_timedelta(numbers, unit="D")
        notes.add(f"The periods were read as Excel day numbers: {low} is {label(periods.min())}.")
        return periods
    return pd.Index(numbers, dtype=np.int64)


def _check_short_years(
    name: object, cells: list[Any], periods: pd.Index, inferred: str | None, notes: Notes
) -> None:
    """Refuse two-digit years that may be days, or may lie in another century."""
    years = np.unique(periods.year)
    doubtful = np.diff(years).max(initial=0) > 20
    if isinstance(periods, pd.PeriodIndex):  # Mar-19 may be the 19th of March
        doubtful |= len(np.unique(np.diff(np.unique(periods.asi8)))) > 1 and years[-1] < 2032
        doubtful &= years[0] == 2001 or np.diff(years).max(initial=0) > 1
    elif inferred:
        rival = pd.Index([parse(cell, "ymd") for cell in cells])
        if not rival.hasnans:
            doubtful |= rival.max() - rival.min() < periods.max() - periods.min()
    if doubtful:
        raise PanelError(
            f"{name} has dates like {cells[0]!r}, in which the year is unclear. "
            "Write the years with four digits."
        )
    notes.add(f"Two-digit years were read as {years[0]} to {years[-1]}.")


def timeline(periods: pd.Index) -> tuple[Ints, bool]:
    """Each period's place on an even scale, and whether that scale skips weekends."""
    if isinstance(periods, pd.PeriodIndex) and periods.freqstr == "D":
        periods = periods.to_timestamp().as_unit("us")
    if isinstance(periods, pd.PeriodIndex):
        return periods.asi8, False
    if not isinstance(periods, pd.DatetimeIndex):
        numbers = periods.to_numpy()
        if numbers[0] > 190_000 and numbers[-1] < 220_000 and (numbers % 100 <= 53).all():
            new_year = (np.diff(numbers // 100) == 1) & (numbers[1:] % 100 == 1)  # 201952, 202001
            return np.append(0, np.where(new_year, 1, np.diff(numbers)).cumsum()), False
        return numbers, False
    steps = np.diff(periods.asi8)
    if not len(steps) or (steps % _DAY).any():
        return periods.asi8, False
    months = np.asarray(periods.year * 12 + periods.month, dtype=np.int64)
    if steps.min() >= 26 * _DAY and (steps % steps.min()).any() and np.diff(months).all():
        return months, False
    worked = [day < 5 or day in periods.day_of_week for day in range(7)]
    if steps.min() == _DAY and not all(worked) and steps.max() > _DAY:
        days = periods.to_numpy().astype("datetime64[D]")
        return np.busday_count(days[0], days, weekmask=worked), True
    return periods.asi8, False


def note_holes(periods: pd.Index, notes: Notes) -> None:
    """Report periods that no unit has. A holiday among business days earns no warning."""
    places, business = timeline(periods)
    steps = np.diff(places)
    if not len(steps):
        return
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()] if (sizes % sizes[0]).any() else sizes[0]
    if len(holes := np.flatnonzero(steps > 1.5 * usual)):
        pairs = (f"{label(periods[t])} and {label(periods[t + 1])}" for t in holes)
        notes.add(
            f"No unit has data between {some(pairs, len(holes))}. "
            "The periods on either side were treated as consecutive.",
            alert=not business or steps.max() > 3,
        )
