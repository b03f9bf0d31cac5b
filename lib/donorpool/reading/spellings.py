"""Ways of writing periods that only a whole column can settle, such as 2012-13 and 2019.25."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..panel import name_key
from ..periods import PREFIXED, from_digits, label, parse, split_year, utc_offset
from .reports import Notes

_DECIMAL_YEAR = re.compile(r"[12]\d{3}([.,]\d+)?")
_PERIODS_A_YEAR = {2: "S", 4: "Q", 12: "M"}
_EXCEL_EPOCH = pd.Timestamp("1899-12-30")


def is_period(cell: object) -> bool:
    """Whether a cell is a period, in some column and under some order of day and month."""
    if parse(cell, "dmy") is not None or parse(cell, "mdy") is not None:
        return True
    return bool(split_year(cell) or _DECIMAL_YEAR.fullmatch(str(cell).strip()))


def is_dated(cell: object) -> bool:
    """Whether a cell is a period and no ordinary count: a year, or part of one."""
    value = parse(cell)
    return 1800 <= value <= 2200 if isinstance(value, int) else is_period(cell)


def period_key(when: object) -> str:
    """One text for the ways of writing a period: 2021w9 and 2021-W09, or 7 and 7.0."""
    value = parse(when)
    if value is None or value != parse(when, "mdy"):
        return name_key(when)
    offset = utc_offset(when)
    return label(value) if offset is None else f"{label(value)} {offset}"


def respelled(cells: list[Any], notes: Notes) -> list[Any]:
    """A column's distinct cells, rewritten where need be so that each can be parsed alone."""
    plain = _without_prefix(cells)
    if len(plain) > 1 and all(years := [split_year(cell) for cell in plain]):
        notes.add(f"Years go by their beginnings: {cells[0]} is {years[0]}.")
        return years
    if all(_DECIMAL_YEAR.fullmatch(str(cell).strip()) for cell in plain):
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
