"""A column of cells to sorted periods, refusing dates that could mean something else."""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import PanelError, listing
from ..periods import SPELLINGS, parse
from .calendars import Calendar, holes
from .cells import is_total
from .options import Options
from .reports import Notes, check_size, offenders
from .spellings import decoded, respelled

# Describes the cells that are marked, among a column's distinct ones.
_Where = Callable[[Any], str]
_PARTS_OF_YEARS = {"int": "years", "2Q-DEC": "half years", "Q-DEC": "quarters", "M": "months"}


def to_periods(
    column: pd.Series, checked: Bools, n_units: int, options: Options, notes: Notes
) -> tuple[Ints, Calendar]:
    """Each row's position among the periods of the `checked` rows, or -1, and those periods."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    seen = np.bincount(codes if checked.all() else codes[checked], minlength=len(distinct)) > 0
    advice = f"Check that {options.unit or 'each column'} is the unit and {column.name} the time."
    if not options.combine:  # or else many times may become one day
        check_size(n_units * int(seen.sum()), "unit-periods", advice)
    if (totals := seen & np.array([is_total(cell) for cell in distinct])).any():
        notes.add(f"Skipped as totals over periods: {listing(distinct[totals])}.")
    if not len(used := np.flatnonzero(seen & ~totals)):
        raise PanelError(f"{column.name} holds no periods. Write them like {SPELLINGS}.")

    def where(marks: Any) -> str:
        first = ~column.where(checked).duplicated().to_numpy()
        return offenders(column, np.isin(codes, used[np.array(marks)]) & checked & first)

    written = list(distinct[used])
    cells = respelled(written, notes)
    values, order = _parsed(cells, options.date_order, column.name, where)
    anchor = next((w for w in (options.start, options.first, options.last) if w is not None), None)
    if not (kept := _of_one_kind(values, anchor, column.name, where, notes)).all():
        used = used[kept]
        written, cells, values = (
            [x[i] for i in np.flatnonzero(kept)] for x in (written, cells, values)
        )
    numbered = isinstance(values[0], int)
    periods = decoded(values, anchor, notes) if numbered else pd.Index(values)
    if isinstance(periods, pd.DatetimeIndex):
        periods = periods.as_unit("us")
        if not numbered:
            _refuse_mangled(cells, periods, column.name, where)
        if _are_events(periods, int(checked.sum())):
            periods = _by_day(periods, column.name, options.combine, notes)
    if not numbered and any(isinstance(c, str) and not re.search(r"\d{4}", c) for c in cells):
        _check_short_years(column.name, cells, periods, options.date_order is None, notes)

    ranks, in_order = pd.factorize(periods, sort=True)
    check_size(n_units * len(in_order), "unit-periods", advice)
    positions = np.full(len(distinct), -1)
    positions[used] = ranks
    calendar = Calendar(
        in_order.rename(column.name), order, list(zip(written, periods, strict=True))
    )
    return positions[codes], calendar


def _are_events(times: pd.DatetimeIndex, n_rows: int) -> bool:
    """Whether rows have times of their own, as orders do, and not ones that the units share."""
    off_the_hour = (times != times.floor("h")).mean() > 0.9
    return bool(off_the_hour and len(times) > n_rows / 2 and times.normalize().nunique() > 2)


def _by_day(times: pd.DatetimeIndex, name: object, combine: str | None, notes: Notes) -> pd.Index:
    if not combine:
        raise PanelError(
            f'{name} holds the times of single events, such as orders. Use combine="sum" to add '
            "them up by day."
        )
    notes.add(f"{name} holds the times of single events, so each was counted in its day.")
    return times.normalize()


def _parsed(
    cells: list[Any], date_order: str | None, name: object, where: _Where
) -> tuple[list[Any], str | None]:
    """The periods, and the order of day and month if it was given or the cells show it."""
    orders = [date_order] if date_order else ["dmy", "mdy"]
    readings = {order: [parse(cell, order) for cell in cells] for order in orders}
    failed = {order: [value is None for value in readings[order]] for order in orders}
    fits = [order for order in orders if not any(failed[order])]
    if not fits and (never := np.all(list(failed.values()), axis=0)).any():
        given = f' with date_order="{date_order}"' if date_order else ""
        raise PanelError(
            f"{name} has cells that are not periods{given}: {where(never)}. "
            f"Write them like {SPELLINGS}."
        )
    if not fits:
        raise PanelError(
            f"{name} mixes day-first dates, {where(failed['mdy'])}, with month-first "
            f"dates, {where(failed['dmy'])}. Write them all one way."
        )
    if len(fits) == 2 and readings["dmy"] != readings["mdy"]:
        differ = [a != b for a, b in zip(readings["dmy"], readings["mdy"], strict=True)]
        raise PanelError(
            f"In {name}, {where(differ)} could be day-first or month-first. "
            'Give date_order="dmy" or date_order="mdy".'
        )
    return readings[fits[0]], fits[0] if len(fits) == 1 else None


def _kind(period: object) -> str:
    return getattr(period, "freqstr", None) or type(period).__name__


def _of_one_kind(
    values: list[Any], anchor: object, name: object, where: _Where, notes: Notes
) -> Bools:
    """Which periods to keep. Of years beside their quarters or months, those like the anchor."""
    kinds = [_kind(value) for value in values]
    if len(set(kinds)) == 1:
        return np.ones(len(kinds), dtype=bool)
    wanted, nested = _kind(parse(anchor)), set(kinds) <= set(_PARTS_OF_YEARS)
    if nested and min(map(kinds.count, set(kinds))) > 2 and wanted in kinds:
        notes.add(f"{name} has several kinds of period. Only {_PARTS_OF_YEARS[wanted]} were read.")
        return np.array(kinds) == wanted
    rarest = min(sorted(set(kinds)), key=kinds.count)
    raise PanelError(
        f"{name} mixes kinds of period: see {where(np.array(kinds) == rarest)}. "
        "Use one kind, or keep one with where=."
    )


def _refuse_mangled(cells: list[Any], dates: pd.DatetimeIndex, name: object, where: _Where) -> None:
    """A spreadsheet converts the dates that fit its own order, wrongly, and leaves the others."""
    local = [parse(cell, "dmy") != parse(cell, "mdy") for cell in cells]
    broken = len(holes(dates.unique().sort_values())) > 0
    if any(local) and not all(local):
        real = any(isinstance(cell, dt.date) for cell in cells)
        shapes = {bool(re.match(r"\d\d?\W+\d\d?\W", str(cell).strip())) for cell in cells}
        if real or (broken and len(shapes) > 1):
            raise PanelError(
                f"{name} mixes {'real dates with text' if real else 'two ways of writing dates'}: "
                f"see {where(local)}. A spreadsheet that does this has often swapped day and "
                "month in the rest. Export the file again, with dates like 2019-03-31."
            )
    if broken and not any(local) and _is_whole_when_swapped(dates.unique()):
        raise PanelError(
            f"The dates in {name} have gaps that vanish if day and month change places in "
            f"{where((dates.day <= 12) & (dates.day != dates.month))}. "
            "A program has probably swapped them. Export the file again."
        )


def _is_whole_when_swapped(dates: pd.DatetimeIndex) -> bool:
    swapped = [d.replace(month=d.day, day=d.month) if d.day <= 12 else d for d in dates]
    return len(dates) > 7 and not len(holes(pd.DatetimeIndex(swapped).sort_values()))


def _check_short_years(
    name: object, cells: list[Any], periods: pd.Index, inferred: bool, notes: Notes
) -> None:
    """Refuse two-digit years that may be days, or may lie in another century."""
    years = np.unique(periods.year)
    longest_jump = np.diff(years).max(initial=0)
    doubtful = longest_jump > 20
    if isinstance(periods, pd.PeriodIndex):  # Mar-19 may be the 19th of March
        uneven = len(np.unique(np.diff(np.unique(periods.asi8)))) > 1
        doubtful |= uneven and years[-1] < 2032
        doubtful &= years[0] == 2001 or longest_jump > 1
    elif inferred:  # 19-03-24 may begin with its year
        rival = pd.Index([parse(cell, "ymd") for cell in cells])
        if not rival.hasnans:
            doubtful |= rival.max() - rival.min() < periods.max() - periods.min()
    if doubtful:
        raise PanelError(
            f"{name} has dates like {cells[0]!r}, in which the year is unclear. "
            "Write the years with four digits."
        )
    notes.add(f"Two-digit years were read as {years[0]} to {years[-1]}.")
