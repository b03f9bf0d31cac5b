"""Read one period as people write it, and find it among a panel's periods."""

from __future__ import annotations

import datetime as dt
import re
import unicodedata
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from .arrays import Bools
from .errors import PanelError

SPELLINGS = "1989, 2019Q3, 2019-03, 2019-W05 or 2019-03-31"
# A name in front of a period: "week 5", "FY2019", "sales_2019Q3".
PREFIXED = re.compile(r"([^\W\d][^\d-]*?)[ _.]?(\d.*)")

_MONTHS = "january february march april may june july august september october november december"
_MONTH_NUMBERS = {
    name[:letters]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for letters in (3, 4, 9)
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_CLOCK = re.compile(r",?[ t](\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?) ?(?:z|utc|[+-][\d:]+)?$")
_YEAR, _SHORT, _NAME = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_FORMS = [
    re.compile(form.replace("~", r"(?:[-/._ ]|[,.] )"))
    for form in (
        rf"{_YEAR}~(?P<m>\d\d?)~{_DAY}",
        rf"(?P<a>\d\d?)~(?P<b>\d\d?)~{_SHORT}",
        rf"{_YEAR}(?:~|:)?q(?P<q>[1-4])",
        rf"q(?P<q>[1-4])~?{_SHORT}",
        rf"(?P<q>[1-4])q~?{_SHORT}",
        rf"{_YEAR}~?w(?P<w>\d\d?)(?:-(?P<d>[1-7]))?",
        rf"w(?:eek )?(?P<w>\d\d?)~{_YEAR}",
        rf"{_YEAR}(?:[-/_]|~?m|\.(?=\d\d))(?P<m>\d\d?)",
        rf"(?P<m>\d\d?)[-/.]{_YEAR}",
        rf"{_NAME}~?{_SHORT}",
        rf"{_YEAR}~?{_NAME}(?:~{_DAY})?",
        rf"{_DAY}~?{_NAME}~?{_SHORT}",
        rf"{_NAME}~{_DAY}~{_SHORT}",
    )
]


def parse(when: object, date_order: str = "dmy") -> Any:
    """`when` as an int, Period or Timestamp, or None if it is none of them.

    Time zones are dropped, and the local time is kept.
    """
    try:
        if isinstance(when, str):
            text = " ".join(unicodedata.normalize("NFKC", when).lower().split())
            return _parse_text(re.sub("[‐–−]", "-", text), date_order)
        if isinstance(when, dt.date | np.datetime64):
            return None if pd.isna(when) else pd.Timestamp(when).tz_localize(None)
        if isinstance(when, Real) and not isinstance(when, bool):
            number = float(when)
            return int(number) if number.is_integer() and abs(number) < 2**53 else None
    except (ValueError, OverflowError, KeyError):
        return None
    return when if isinstance(when, pd.Period) else None


def _parse_text(text: str, date_order: str) -> Any:
    if re.fullmatch(r"\d{1,3}([, ]\d{3})+", text):
        return parse(int(re.sub("[, ]", "", text)))
    if whole := re.fullmatch(r"([+-]?\d+)([.,]0+)?", text):
        return parse(int(whole[1]))
    text = _WEEKDAY.sub("", text)
    if clock := _CLOCK.search(text):
        day = _parse_text(text[: clock.start()], date_order)
        return pd.Timestamp(f"{day.date()} {clock[1]}") if isinstance(day, pd.Timestamp) else None
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    parts = {key: value for key, value in match.groupdict().items() if value}
    if "a" in parts and date_order == "ymd":
        parts = {"y": parts["a"], "m": parts["b"], "d": parts["y"]}
    elif "a" in parts:
        parts.update(zip(date_order, (parts["a"], parts["b"]), strict=False))
    year = int(parts["y"])
    if len(parts["y"]) <= 2:
        year += 2000 if year < 50 else 1900
    if "q" in parts:
        return pd.Period(dt.date(year, 3 * int(parts["q"]), 1), "Q")
    if "w" in parts:
        day = dt.date.fromisocalendar(year, int(parts["w"]), int(parts.get("d", 1)))
        return pd.Timestamp(day) if "d" in parts else pd.Period(day, "W")
    month = _MONTH_NUMBERS[parts["name"]] if "name" in parts else int(parts["m"])
    day = dt.date(year, month, int(parts.get("d", 1)))
    return pd.Timestamp(day) if "d" in parts else pd.Period(day, "M")


def from_digits(number: int) -> Any:
    """The year 2019, the month 201903 or the day 20190331, or None."""
    digits = re.fullmatch(r"([12]\d{3})(\d\d)?(\d\d)?", str(number))
    if digits is None:
        return None
    return parse("-".join(filter(None, digits.groups()))) if digits[2] else pd.Period(digits[1])


def interpret(periods: pd.Index, when: object, date_order: str | None = None) -> Any:
    """What `when` means beside these periods: a number, a Period or a Timestamp."""
    dated = isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex)
    named = PREFIXED.fullmatch(when.strip()) if isinstance(when, str) else None
    bare = (
        named[2]
        if named and parse(when) is None and named[1][:3].lower() not in _MONTH_NUMBERS
        else when
    )
    value, other = (parse(bare, date_order or order) for order in ("dmy", "mdy"))
    if value is not None and other is not None and value != other:
        raise PanelError(
            f"{when!r} could be {label(value)} or {label(other)}. Write it in one of those ways."
        )
    value = other if value is None else value
    if dated and isinstance(value, int):
        value = from_digits(value) if bare is when else None  # "spring 2019" is not all of 2019
    elif not dated and re.fullmatch(r"-?\d+\.\d*[1-9]", str(when)):
        value = float(str(when))
    elif not dated and not isinstance(value, int) and not 1000 <= periods[0] < 3000:
        value = None  # a date means nothing among numbers that are not years
    if value is None:
        raise PanelError(f"{when!r} is not a period. Write it like {label(periods[-1])}.")
    return value


def _bounds(periods: pd.Index, when: object) -> tuple[int, int, bool]:
    """The slice of periods that overlap `when`, and whether `when` is outside them all."""
    numbered = not isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex)
    value = when if numbered and type(when) is int else interpret(periods, when)
    if numbered:
        begins = ends = periods.to_numpy()
        low = high = value if isinstance(value, int | float) else value.year
    else:
        spans = isinstance(periods, pd.PeriodIndex)
        begins, ends = (periods.start_time, periods.end_time) if spans else (periods, periods)
        if isinstance(value, pd.Timestamp) and value == value.normalize():
            value = value.to_period("D")
        low, high = getattr(value, "start_time", value), getattr(value, "end_time", value)
    first, stop = int((ends < low).sum()), int((begins <= high).sum())
    return first, stop, stop == 0 or first == len(periods)


def _extent(periods: pd.Index) -> str:
    return f"the data, which run from {label(periods[0])} to {label(periods[-1])}"


def position(periods: pd.Index, when: object) -> int:
    """Position of the first period at or after `when`. A month or year is "at" each of its days."""
    first, _, outside = _bounds(periods, when)
    if outside:
        raise PanelError(f"{label(when)} is outside {_extent(periods)}. Choose one of those.")
    return first


def window(periods: pd.Index, first: object, last: object) -> Bools:
    """Which periods lie from `first` to `last`, both included."""
    inside = np.zeros(len(periods), dtype=bool)
    inside[_bounds(periods, first)[0] : _bounds(periods, last)[1]] = True
    if not inside.any():
        raise PanelError(
            f"No period lies from {label(first)} to {label(last)} in {_extent(periods)}. "
            "Choose a window that holds some."
        )
    return inside


def label(period: object) -> str:
    """A period as a reader would write it."""
    if isinstance(period, pd.Period) and period.freqstr == "W-SUN":
        year, week, _ = period.start_time.isocalendar()
        return f"{year}-W{week:02}"
    return str(period).removesuffix(" 00:00:00")
