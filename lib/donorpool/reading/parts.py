"""A period from two columns: a year, and its half, quarter, month or week."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError
from ..panel import name_key
from ..periods import parse, split_year
from .reports import Notes, offenders

# The letter that marks each kind of part in a period, and what it is called.
_NAMES = {
    "Q": re.compile(r"q|.*(qtr|quart|trim).*"),
    "M": re.compile(r"m|mm|mo|.*(mon|mth|mois|mes).*"),
    "W": re.compile(r"k?w|.*(week|wk|woche|semaine|semana).*"),
    "S": re.compile(r"[sh]|.*(half|semest).*"),
}
_WORDS = {"Q": "quarter", "M": "month", "W": "week", "S": "half year"}
_COUNTS = {"S": 2, "Q": 4, "M": 12, "W": 53}
_NUMBERED = re.compile(r"([a-z]*)[ .-]?(\d\d?)(?:\.0)?|(\d)(?:st|nd|rd|th)? ?([a-z]+)")
_FISCAL = re.compile(r"fiscal|financial|school|academic|(^|[\W_])f[yp]([\W_]|$)|^fyear")
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
# The Bureau of Labor Statistics files a year's average as its 13th month.
_WHOLE_YEAR = re.compile(r"m13|q05|s03|a01|(annual|year|total).*")


def kind_of_name(name: object) -> str | None:
    """The kind of part that a word such as "qtr" names, by its letter."""
    return next((kind for kind, form in _NAMES.items() if form.fullmatch(name_key(name))), None)


def _read(cell: object) -> tuple[str | None, int] | None:
    """A part's kind, if it says so itself, and its number."""
    key = name_key(cell)
    if key in _ROMAN:
        return "Q", _ROMAN[key]
    if key.rstrip(".").isalpha():
        month = parse(f"{key} 2000")
        return ("M", month.month) if isinstance(month, pd.Period) else None
    if match := _NUMBERED.fullmatch(key):
        word, number = match[1] or match[4], int(match[2] or match[3])
        if not word or kind_of_name(word):
            return (kind_of_name(word) if word else None), number
    return None


def is_part(cell: object) -> bool:
    """Whether a cell is like 3, Q3, M03 or March."""
    return _read(cell) is not None


def is_named_part(cell: object) -> bool:
    """Whether a cell is like Q3, M03 or March, which say what kind of part they are."""
    reading = _read(cell)
    return reading is not None and reading[0] is not None


def joined(years: pd.Series, parts: pd.Series, notes: Notes) -> pd.Series:
    """Each row's period, as text. A row for a whole year is called "Total"."""
    if _are_years(parts) and not _are_years(years):
        years, parts = parts, years
    year_codes, year_cells = pd.factorize(years, use_na_sentinel=False)
    part_codes, part_cells = pd.factorize(parts, use_na_sentinel=False)
    if any(map(split_year, year_cells)):
        raise PanelError(
            f"{years.name} has years like {year_cells[0]}, whose parts have no certain order. "
            "Give calendar years, or one column of dates."
        )
    readings = [_read(cell) for cell in part_cells]
    kind = _kind(parts.name, [reading for reading in readings if reading])
    if kind == "M":
        months = np.array([reading[1] if reading else 0 for reading in readings])[part_codes]
        named = any(name_key(cell).isalpha() and _read(cell) for cell in part_cells)
        _check_calendar_year(years.name, parts.name, year_codes, months, named, notes)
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
    notes.add(f"Periods were made from {years.name} and {parts.name}, as year and {_WORDS[kind]}.")
    return pd.Series(np.array(cells, dtype=object)[pairs], years.index, name=years.name)


def _check_calendar_year(
    year: object, month: object, year_codes: Ints, months: Ints, named: bool, notes: Notes
) -> None:
    """A fiscal year's months, in calendar order, would put its first months after its last."""
    turning = (months[:-1] == 12) & (months[1:] == 1)
    same_year = year_codes[:-1] == year_codes[1:]
    # In such a file the year changes between two months that follow each other, and not in January.
    elsewhere = ~same_year & (months[1:] == months[:-1] + 1) & (months[:-1] > 0)
    by_order = (turning & same_year).any() and elsewhere.any() and not (turning & ~same_year).any()
    by_name = _FISCAL.search(name_key(year)) and not _FISCAL.search(name_key(month))
    if by_order or (by_name and named):
        raise PanelError(
            f"{year} seems to be a fiscal year, so it is unclear in which calendar year each "
            f"{month} falls. Give calendar years, or one column of dates."
        )
    if by_name:
        notes.caution(
            f"{year} seems to be a fiscal year, and {month} was taken to count from its beginning. "
            "If those are calendar months, the periods are out of order: give calendar years."
        )


def _year(cell: object) -> int | None:
    year = re.fullmatch(r"(?:[a-z]+ ?)?([12]\d{3})(?:\.0)?", name_key(cell))
    return int(year[1]) if year else None


def _are_years(column: pd.Series) -> bool:
    return any(map(_year, column.head(100)))


def _kind(name: object, readings: list[tuple[str | None, int]]) -> str:
    """The kind of part: as the cells say, else as the column's name says, else by their count."""
    said = [kind for kind, _ in readings if kind] + [kind_of_name(name)]
    largest = max((number for _, number in readings), default=0)
    by_count = [kind for kind, count in _COUNTS.items() if largest in (count, 52 * (kind == "W"))]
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
