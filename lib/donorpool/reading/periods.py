"""A table's periods, from one column or from a year and its part.

Dates that could mean something else are refused. Some spellings, such as 2012-13 and 2019.25, can
be settled only by a whole column. `donorpool.periods` reads a single period.
"""

from __future__ import annotations

import datetime as dt
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import PanelError, advice, listing
from ..panel import name_key
from ..periods import (
    PREFIXED,
    SPELLINGS,
    from_digits,
    interpret,
    label,
    parse,
    position,
    split_year,
    utc_offset,
    window,
)
from .cells import DECIMAL_YEAR, is_period, is_total, period_key
from .notes import Notes, ReadOptions, check_size, offenders, some

_DAY = 86_400 * 10**6  # microseconds
_YEAR = re.compile(r"[12]\d{3}")
_FORECAST = re.compile(r"[(\[](f|forecast|proj.*|target|plan.*|budget|partial|ytd)[)\]]", re.I)
_FRACTIONAL_YEAR = re.compile(r"[12]\d{3}\.\d+")


@dataclass(frozen=True)
class Calendar:
    """Sorted periods, and how their file writes them."""

    periods: pd.Index
    date_order: str | None
    written: list[tuple[Any, Any]]  # each distinct cell, and its period
    aliases: dict[str, Any] = field(default_factory=dict)  # the cells that Stata's codes stand for

    def meaning(self, when: object, notes: Notes) -> Any:
        """The period that a user means: one of the file's own labels, before any other reading."""
        if not _YEAR.fullmatch(key := name_key(when)):  # a bare year is all of that year
            when = self.aliases.get(period_key(when), when)
            key = name_key(when)
            own = next((period for cell, period in self.written if name_key(cell) == key), None)
            if own is not None:
                return own
        if _FRACTIONAL_YEAR.fullmatch(key) and (own := self._nearest_decimal_year(key)) is not None:
            return own
        return interpret(self.periods, self._on_own_clock(when, notes), self.date_order)

    def _nearest_decimal_year(self, when: str) -> Any:
        """Among years like 2019.0833, 2019.08 is February and not August."""
        years = {float(str(c)): p for c, p in self.written if _FRACTIONAL_YEAR.fullmatch(str(c))}
        nearest = min(years, key=lambda year: abs(year - float(when)), default=None)
        if nearest is None or not isinstance(self.periods, pd.PeriodIndex):
            return None
        if abs(nearest - float(when)) > 0.006:
            raise PanelError(f"{when} is not a period. Write it like {label(self.periods[-1])}.")
        return years[nearest]

    def _on_own_clock(self, when: object, notes: Notes) -> object:
        """A time with a zone as the time on the data's clock, if the data say what that is."""
        offset, local = utc_offset(when), parse(when, self.date_order or "dmy")
        if offset is None or local is None:
            return when
        stamped = [(p - o, o) for cell, p in self.written if (o := utc_offset(cell)) is not None]
        if not stamped or all(t == t.normalize() for t in (local, *self.periods)):
            return when  # among whole days, a date is that date in every zone
        instant = interpret(self.periods[:1].normalize(), when, self.date_order) - offset
        _, own_offset = max((pair for pair in stamped if pair[0] <= instant), default=min(stamped))
        if own_offset != offset:
            notes.add(f"{when} is {label(instant + own_offset)} on the data's clock.")
        return instant + own_offset

    def window(self, first: object, last: object, notes: Notes) -> Bools:
        """Which periods lie from `first` to `last`. Either may be None."""
        periods = self.periods
        if first is None and last is None:
            return np.ones(len(periods), dtype=bool)
        begin = periods[0] if first is None else self._named("first", first, notes)
        end = periods[-1] if last is None else self._named("last", last, notes)
        inside = window(periods, begin, end)
        if isinstance(periods, pd.DatetimeIndex) and re.search(r"\d:\d\d", str(last)):
            inside &= periods <= max(end, periods[inside][0])  # midnight, and not its whole day
        kept = periods[inside]
        notes.add(
            f"Kept the window from {label(kept[0])} to {label(kept[-1])}: "
            f"{len(kept):,} of {len(periods):,} periods."
        )
        return inside

    def caution_forecasts(self, inside: Bools, notes: Notes) -> None:
        """Point out periods in the window that are marked as not observed."""
        marked = [(x, at) for x, at in self.written if _FORECAST.search(str(x))]
        if cells := [cell for cell, period in marked if period in self.periods[inside]]:
            notes.caution(
                f"These were read as observed periods: {listing(cells)}.",
                "Leave out forecasts with `last`.",
            )

    def _named(self, option: str, when: object, notes: Notes) -> Any:
        try:
            return self.meaning(when, notes)
        except PanelError as error:
            raise PanelError(advice(f"In `{option}`, ") + str(error)) from None

    def end(self, end: object, periods: pd.Index, notes: Notes) -> int:
        """The position of the last treated period, among those that were kept."""
        try:
            at = np.flatnonzero(window(periods, periods[0], self.meaning(end, notes)))[-1]
        except PanelError as error:
            raise PanelError(advice("In `end`, ") + str(error)) from None
        last = label(periods[at])
        notes.add(
            f"The last treated period is {last}."
            if at < len(periods) - 1
            else f"The treatment lasts until the data end, in {last}."
        )
        return int(at)

    def start(self, start: object, periods: pd.Index, notes: Notes) -> int:
        """The position of the first treated period, among those that were kept."""
        try:
            when = self.meaning(start, notes)
            at = position(periods, when)
        except PanelError as error:
            raise PanelError(f"The start {error}") from None
        if label(when) != label(periods[at]):
            notes.add(
                f"The start {label(when)} is not one of the periods, so {label(periods[at])} "
                "was taken as the first treated period."
            )
        return at


def timeline(periods: pd.Index) -> tuple[Ints, bool]:
    """Each period's place on an even scale, and whether that scale skips weekends."""
    if isinstance(periods, pd.PeriodIndex) and periods.freqstr == "D":
        periods = periods.to_timestamp().as_unit("us")
    if isinstance(periods, pd.PeriodIndex):
        return periods.asi8, False
    if isinstance(periods, pd.DatetimeIndex):
        return _date_timeline(periods.as_unit("us"))
    numbers = periods.to_numpy()
    if numbers[0] > 190_000 and numbers[-1] < 220_000 and (numbers % 100 <= 53).all():
        new_year = (np.diff(numbers // 100) == 1) & (numbers[1:] % 100 <= 1)  # 201952, 202001
        return np.append(0, np.where(new_year, 1, np.diff(numbers)).cumsum()), False
    return numbers, False


def _date_timeline(dates: pd.DatetimeIndex) -> tuple[Ints, bool]:
    """Dates count in months or business days if they seem to, and otherwise in elapsed time."""
    steps = np.diff(dates.asi8)
    if not len(steps) or (steps % _DAY).any():
        return dates.asi8, False
    months = np.asarray(dates.year * 12 + dates.month, dtype=np.int64)
    if steps.min() >= 26 * _DAY and (steps % steps.min()).any() and np.diff(months).all():
        return months, False
    worked = [day < 5 or day in dates.day_of_week for day in range(7)]
    if steps.min() == _DAY and not all(worked) and steps.max() > _DAY:
        days = dates.to_numpy().astype("datetime64[D]")
        return np.busday_count(days[0], days, weekmask=worked), True
    return dates.asi8, False


def holes(periods: pd.Index) -> Ints:
    """The positions of the periods after which some are absent."""
    steps = np.diff(timeline(periods)[0])
    if not len(steps):
        return steps
    sizes, counts = np.unique(steps, return_counts=True)
    usual = sizes[counts.argmax()] if (sizes % sizes[0]).any() else sizes[0]
    return np.flatnonzero(steps > 1.5 * usual)


def note_holes(periods: pd.Index, notes: Notes) -> None:
    """Report periods that no unit has. A holiday among business days earns no warning."""
    if len(before := holes(periods)):
        places, business = timeline(periods)
        pairs = (f"{label(periods[t])} and {label(periods[t + 1])}" for t in before)
        notes.add(
            f"No unit has data between {some(pairs, len(before))}. "
            "The periods on either side were treated as consecutive.",
            alert=not business or np.diff(places).max() > 3,
        )


# Describes the cells that are marked, among a column's distinct ones.
_Where = Callable[[Any], str]
_PARTS_OF_YEARS = {"int": "years", "2Q-DEC": "half years", "Q-DEC": "quarters", "M": "months"}


def to_periods(
    column: pd.Series, checked: Bools, n_units: int, options: ReadOptions, notes: Notes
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
            f"{name} holds the times of single events, such as orders.",
            'Use `combine="sum"` to add them up by day.',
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
        given = f" in the order {date_order}" if date_order else ""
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
            f"In {name}, {where(differ)} could be day-first or month-first.",
            'Give `date_order="dmy"` or `date_order="mdy"`.',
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
        f"{name} mixes kinds of period: see {where(np.array(kinds) == rarest)}.",
        "Use one kind, or keep one with `where`.",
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


_PERIODS_A_YEAR = {2: "S", 4: "Q", 12: "M"}
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def respelled(cells: list[Any], notes: Notes) -> list[Any]:
    """A column's distinct cells, rewritten where need be so that each can be parsed alone."""
    plain = _without_prefix(cells)
    if len(plain) > 1 and all(years := [split_year(cell) for cell in plain]):
        notes.add(f"Years go by their beginnings: {cells[0]} is {years[0]}.")
        return years
    if all(DECIMAL_YEAR.fullmatch(str(cell).strip()) for cell in plain):
        return _from_decimal_years(plain, notes)
    return plain


def _without_prefix(cells: list[Any]) -> list[Any]:
    """Turn "week 1", "week 2" into "1", "2", when all share the name."""
    if is_period(cells[0]):
        return cells
    named = [match for cell in cells if (match := PREFIXED.fullmatch(str(cell).strip()))]
    shared = len(named) == len(cells) and len({match[1].casefold() for match in named}) == 1
    return [match[2] for match in named] if shared else cells


def _from_decimal_years(cells: list[Any], notes: Notes) -> list[Any]:
    """2019.25 is a quarter into the year. 2019.1 to 2019.4, and 2019.01 to 2019.12, count parts."""
    numbers = np.array([float(str(cell).replace(",", ".")) for cell in cells])
    years, fractions = np.floor(numbers).astype(int), numbers % 1
    if not fractions.any():
        return cells
    # Each reading: the parts in a year, and every cell's part counted from 1.
    readings = [(count, fractions * count + 1, 0.006 * count) for count in _PERIODS_A_YEAR]
    readings += [(4, fractions * 10, 0.002), (12, fractions * 100, 0.02)]
    for count, parts, slack in readings:
        whole = np.round(parts).astype(int)
        if np.abs(parts - whole).max() <= slack and whole.min() >= 1 and whole.max() <= count:
            letter = _PERIODS_A_YEAR[count]
            periods = [parse(f"{y}{letter}{part}") for y, part in zip(years, whole, strict=True)]
            shown = int(np.flatnonzero(fractions)[0])
            notes.add(f"Years have fractions: {cells[shown]} was read as {label(periods[shown])}.")
            return periods
    return cells


def decoded(numbers: list[int], anchor: object, notes: Notes) -> pd.Index:
    """Whole numbers as themselves, or as the dates that they plainly stand for."""
    low, high = min(numbers), max(numbers)
    days = low > 19_000_000 and high < 22_000_000
    months = low > 190_000 and high < 220_000 and low // 100 < high // 100
    if days or (months and any(number % 100 == 12 for number in numbers)):
        dates = [from_digits(number) for number in numbers]
        if all(date is not None for date in dates):
            return pd.Index(dates)
    if low > 25_568 and high < 73_051 and is_period(anchor) and not isinstance(parse(anchor), int):
        periods = _EXCEL_EPOCH + pd.to_timedelta(numbers, unit="D")
        notes.add(f"The periods were read as Excel day numbers: {low} is {label(periods.min())}.")
        return periods
    return pd.Index(numbers, dtype=np.int64)


# The letter that marks each kind of part in a period, and what it is called.
_PART_NAMES = {
    "Q": re.compile(r"q|.*(qtr|quart|trim).*"),
    "M": re.compile(r"m|mm|mo|.*(mon|mth|mois|mes).*"),
    "W": re.compile(r"k?w|.*(week|wk|woche|semaine|semana).*"),
    "S": re.compile(r"[sh]|.*(half|semest).*"),
}
_PART_WORDS = {"Q": "quarter", "M": "month", "W": "week", "S": "half year"}
_PART_COUNTS = {"S": 2, "Q": 4, "M": 12, "W": 53}
_NUMBERED = re.compile(r"([a-z]*)[ .-]?(\d\d?)(?:\.0)?|(\d)(?:st|nd|rd|th)? ?([a-z]+)")
_FISCAL = re.compile(r"fiscal|financial|school|academic|(^|[\W_])f[yp]([\W_]|$)|^fyear")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
# The Bureau of Labor Statistics files a year's average as its 13th month.
_WHOLE_YEAR = re.compile(r"m13|q05|s03|a01|(annual|year|total).*")


def kind_of_name(name: object) -> str | None:
    """The kind of part that a word such as "qtr" names, by its letter."""
    return next(
        (kind for kind, form in _PART_NAMES.items() if form.fullmatch(name_key(name))), None
    )


def _read_part(cell: object) -> tuple[str | None, int] | None:
    """A part's kind, if it says so itself, and its number."""
    key = name_key(cell)
    if key in _ROMAN:
        return "Q", _ROMAN[key]
    if key.rstrip(".").isalpha():
        month = parse(f"{key} 2000")
        return ("M", month.month) if isinstance(month, pd.Period) else None
    if match := _NUMBERED.fullmatch(key):
        word, number = match[1] or match[4], int(match[2] or match[3])
        kind = "Q" if word in ("t", "k") else kind_of_name(word or "")  # trimestre, kwartaal
        if kind or not word:
            return kind, number
    return None


def is_part(cell: object) -> bool:
    """Whether a cell is like 3, Q3, M03 or March."""
    return _read_part(cell) is not None


def is_named_part(cell: object) -> bool:
    """Whether a cell is like Q3, M03 or March, which say what kind of part they are."""
    reading = _read_part(cell)
    return reading is not None and reading[0] is not None


def joined(years: pd.Series, parts: pd.Series, notes: Notes) -> pd.Series:
    """Each row's period, as text. A row for a whole year is called "Total"."""
    if are_years(parts) and not are_years(years):
        years, parts = parts, years
    year_codes, year_cells = pd.factorize(years, use_na_sentinel=False)
    part_codes, part_cells = pd.factorize(parts, use_na_sentinel=False)
    if any(map(split_year, year_cells)):
        raise PanelError(
            f"{years.name} has years like {year_cells[0]}, whose parts have no certain order. "
            "Give calendar years, or one column of dates."
        )
    readings = [_read_part(cell) for cell in part_cells]
    kind = _kind_of_part(parts.name, [reading for reading in readings if reading])
    if kind != "S":
        numbers = np.array([reading[1] if reading else 0 for reading in readings])[part_codes]
        named = any(name_key(cell).isalpha() and _read_part(cell) for cell in part_cells)
        _check_calendar_year(years.name, parts.name, year_codes, numbers, kind, named, notes)
    pairs, distinct = pd.factorize(year_codes * len(part_cells) + part_codes)
    cells = []
    for y, p in (divmod(int(pair), len(part_cells)) for pair in distinct):
        year, reading = _year(year_cells[y]), readings[p]
        if _WHOLE_YEAR.fullmatch(name_key(part_cells[p])):
            cells.append("Total")
        elif year is None or reading is None:
            cells.append(f"{year_cells[y]}, {part_cells[p]}")  # refused later, if it is used
        else:
            cells.append(f"{year}-{reading[0] or kind}{reading[1]:0{2 if kind == 'W' else 1}}")
    if kind == "W":
        cells = _weeks(cells, parts, pairs)
    notes.add(
        f"Periods were made from {years.name} and {parts.name}, as year and {_PART_WORDS[kind]}."
    )
    return pd.Series(np.array(cells, dtype=object)[pairs], years.index, name=years.name)


def _check_calendar_year(
    year: object,
    month: object,
    year_codes: Ints,
    months: Ints,
    kind: str,
    named: bool,
    notes: Notes,
) -> None:
    """A fiscal year's months or weeks, in calendar order, would put its first after its last."""
    turning = (months[:-1] >= min(_PART_COUNTS[kind], 52)) & (months[1:] == 1)
    same_year = year_codes[:-1] == year_codes[1:]
    # In such a file the year changes between two months that follow each other, and not in January.
    elsewhere = ~same_year & (months[1:] == months[:-1] + 1) & (months[:-1] > 0)
    by_order = (turning & same_year).any() and elsewhere.any() and not (turning & ~same_year).any()
    by_name = kind == "M" and _FISCAL.search(name_key(year)) and not _FISCAL.search(name_key(month))
    if by_order or (by_name and named):
        raise PanelError(
            f"{year} seems to be a fiscal year, so it is unclear in which calendar year each "
            f"{month} falls. Give calendar years (ISO years for ISO weeks), or one column of dates."
        )
    if by_name:
        notes.caution(
            f"{year} seems to be a fiscal year, and {month} was taken to count from its beginning. "
            "If those are calendar months, the periods are out of order: give calendar years."
        )


def _year(cell: object) -> int | None:
    year = re.fullmatch(r"(?:[a-z]+ ?)?([12]\d{3})(?:\.0)?", name_key(cell))
    return int(year[1]) if year else None


def are_years(column: pd.Series) -> bool:
    return any(map(_year, column.head(100)))


def _kind_of_part(name: object, readings: list[tuple[str | None, int]]) -> str:
    """The kind of part: as the cells say, else as the column's name says, else by their count."""
    said = [kind for kind, _ in readings if kind] + [kind_of_name(name)]
    largest = max((number for _, number in readings), default=0)
    by_count = [
        kind for kind, count in _PART_COUNTS.items() if largest in (count, 52 * (kind == "W"))
    ]
    if kind := said[0] or (largest and next(iter(by_count), None)):
        return kind
    raise PanelError(
        f"It is unclear whether {name} holds quarters, months or weeks. "
        "Call the column one of those, or write its cells like Q3, M03 or W03."
    )


def _weeks(cells: list[Any], parts: pd.Series, pairs: np.ndarray) -> list[Any]:
    """ISO weeks as they are. Weeks counted another way, with a 0 or a 53, become 202153."""
    weeks = [re.fullmatch(r"(\d{4})-W(\d\d)", cell) for cell in cells]
    if any(beyond := [bool(week and int(week[2]) > 53) for week in weeks]):
        raise PanelError(f"{parts.name} is no week in {offenders(parts, np.array(beyond)[pairs])}.")
    if all(parse(week[0]) is not None for week in weeks if week):
        return cells
    return [week[1] + week[2] if week else cell for week, cell in zip(weeks, cells, strict=True)]
