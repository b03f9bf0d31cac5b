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
_CLOCK = re.compile(
    r",?[ t](?P<time>\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?)"
    r" ?(?P<zone>z|(?:utc|gmt)?[+-][\d:]+|utc|gmt)?$"
)
# What follows a period in "2014 [YR2014]", "2019*", "2019 (p)", "2019e", "2019 rev." and "2019 1/".
_FOOTNOTE = re.compile(
    r"(?<=\d)(?: ?(?:\[.*\]|[*†‡#]{1,3}|\((?:[a-z.]+(?: data)?|\d)\)|(?<= )[a-z\d][/)]"
    r"|(?:[pre]|(?:rev|prov|prel|est)[a-z]*|final|г)[./]?)){1,2}$"
)
# Chinese, Japanese and Korean put a word after each part, as in 2019年3月 and 2019年第1季度.
_COUNTERS = re.compile(
    r"(\d{4}) ?[年년]度?(?: ?第?(\d\d?) ?(?:([月월])|季度?|四半期|분기))?(?: ?(\d\d?) ?[日일])?"
)
_RANGE = re.compile(r"(.{6,}?)(?: - | to |(?<=-\d\d)/)(.{6,})")
_SPLIT_YEAR = re.compile(r"([12]\d{3}) ?[-–/] ?((?:[12]\d)?\d\d)")
_YEAR_AND_WEEK = re.compile(r"(\d{4})[-_ ]?[wW](\d\d?)")
_YEAR, _SHORT, _NAME = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th|\.)?"
_FORMS = [
    re.compile(form.replace("~", r"(?:[-/._ ]|[,.] )"))
    for form in (
        rf"{_YEAR}~(?P<m>\d\d?)~{_DAY}",
        rf"{_YEAR}m(?P<m>\d\d)d{_DAY}",
        rf"{_YEAR}~?[sh](?P<half>[12])",
        rf"[sh](?P<half>[12])~?{_YEAR}",
        rf"(?P<a>\d\d?)~(?P<b>\d\d?)~{_SHORT}",
        rf"{_YEAR}(?:~|:)?[qtk](?P<q>[1-4])",
        rf"q(?P<q>[1-4])~?{_SHORT}",
        rf"[tk](?P<q>[1-4])~{_YEAR}",
        rf"(?P<q>[1-4])[qt]~?{_SHORT}",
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
        if isinstance(when, str) and len(when) < 100:
            return _parse_text(_FOOTNOTE.sub("", _tidy(when)), date_order)
        if isinstance(when, dt.date | np.datetime64):
            return None if pd.isna(when) else pd.Timestamp(when).tz_localize(None)
        if isinstance(when, Real) and not isinstance(when, bool):
            number = float(when)
            return int(number) if number.is_integer() and abs(number) < 2**53 else None
    except (ValueError, OverflowError, KeyError):
        return None
    return when if isinstance(when, pd.Period) else None


def _tidy(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.strip().rstrip("¹²³⁴⁵⁶⁷⁸⁹"))  # raised: footnotes
    return _COUNTERS.sub(_without_counters, re.sub("[‐–−]", "-", " ".join(text.lower().split())))


def _without_counters(match: re.Match[str]) -> str:
    year, part, monthly, day = match.groups()
    return ("-" if monthly else "q").join(filter(None, (year, part, day)))


def _parse_text(text: str, date_order: str) -> Any:
    if re.fullmatch(r"\d{1,3}([, ]\d{3})+", text):
        return parse(int(re.sub("[, ]", "", text)))
    if whole := re.fullmatch(r"([+-]?\d+)([.,]0+)?", text):
        return parse(int(whole[1]))
    if days := _RANGE.fullmatch(text):  # a week may go by its first and last days
        first, last = (parse(day, date_order) for day in days.groups())
        return first if isinstance(first, pd.Timestamp) and isinstance(last, pd.Timestamp) else None
    text = _WEEKDAY.sub("", text)
    if clock := _CLOCK.search(text):
        day = _parse_text(text[: clock.start()], date_order)
        return (
            pd.Timestamp(f"{day.date()} {clock['time']}") if isinstance(day, pd.Timestamp) else None
        )
    match = next(filter(None, (form.fullmatch(text) for form in _FORMS)), None)
    if match is None:
        return None
    parts = {key: value for key, value in match.groupdict().items() if value}
    return _from_parts(parts, date_order)


def _from_parts(parts: dict[str, str], date_order: str) -> Any:
    """The period with the parts that one of `_FORMS` found."""
    if "a" in parts and date_order == "ymd":
        parts = {"y": parts["a"], "m": parts["b"], "d": parts["y"]}
    elif "a" in parts:
        parts.update(zip(date_order, (parts["a"], parts["b"]), strict=False))
    year = int(parts["y"])
    if len(parts["y"]) <= 2:
        year += 2000 if year < 50 else 1900
    if "half" in parts:
        return pd.Period(dt.date(year, 6 * int(parts["half"]) - 5, 1), "2Q")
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


def split_year(when: object) -> int | None:
    """The first year of a school or fiscal year such as "2012-13", or None."""
    years = _SPLIT_YEAR.fullmatch(str(when).strip())
    return int(years[1]) if years and str(int(years[1]) + 1).endswith(years[2]) else None


def utc_offset(when: object) -> pd.Timedelta | None:
    """How far ahead of UTC a time says that it is, or None if it does not say."""
    if isinstance(when, dt.datetime):
        return None if when.tzinfo is None else pd.Timedelta(when.utcoffset())
    clock = _CLOCK.search(_tidy(when)) if isinstance(when, str) else None
    if clock is None or clock["zone"] is None:
        return None
    shift = re.search(r"([+-])(\d\d?):?(\d\d)?$", clock["zone"])
    if shift is None:
        return pd.Timedelta(0)
    size = pd.Timedelta(hours=int(shift[2]), minutes=int(shift[3] or 0))
    return size if shift[1] == "+" else -size


def interpret(periods: pd.Index, when: object, date_order: str | None = None) -> Any:
    """What `when` means beside these periods: a number, a Period or a Timestamp."""
    if isinstance(periods, pd.DatetimeIndex | pd.PeriodIndex):
        value = _among_dates(periods, when, date_order)
    else:
        value = _among_numbers(periods, when, date_order)
    if value is None:
        raise PanelError(f"{when!r} is not a period. Write it like {label(periods[-1])}.")
    return value


def _without_name(when: object) -> object:
    """The 5 of "week 5". What has no such name in front is returned as it is."""
    named = PREFIXED.fullmatch(when.strip()) if isinstance(when, str) else None
    if named and parse(when) is None and named[1][:3].lower() not in _MONTH_NUMBERS:
        return named[2]
    return when


def _unambiguous(when: object, date_order: str | None) -> Any:
    day_first, month_first = (parse(when, date_order or order) for order in ("dmy", "mdy"))
    if day_first is not None and month_first is not None and day_first != month_first:
        raise PanelError(
            f"{when!r} could be {label(day_first)} or {label(month_first)}. "
            "Write it in one of those ways."
        )
    return month_first if day_first is None else day_first


def _among_numbers(periods: pd.Index, when: object, date_order: str | None) -> Any:
    bare, years = _without_name(when), 1000 <= periods[0] < 3000
    if re.fullmatch(r"-?\d+\.\d*[1-9]", str(when)):
        return float(str(when))
    if years and split_year(bare):
        return split_year(bare)
    if 190_000 < periods[0] < 220_000 and (week := _YEAR_AND_WEEK.fullmatch(str(when))):
        return 100 * int(week[1]) + int(week[2])
    value = _unambiguous(bare, date_order)
    return value if years or isinstance(value, int) else None  # a date needs numbers that are years


def _among_dates(periods: pd.Index, when: object, date_order: str | None) -> Any:
    bare = _without_name(when)
    value = _unambiguous(bare, date_order)
    if isinstance(value, int):
        value = from_digits(value) if bare is when else None  # "spring 2019" is not all of 2019
    if isinstance(periods, pd.PeriodIndex):
        value = _in_fiscal_years(value, periods.freqstr)
    elif _are_stata_weeks(periods) and (week := re.fullmatch(r"(\d{4})w(\d\d?)", str(when))):
        return stata_week(int(week[1]), int(week[2]))
    if isinstance(value, pd.Timestamp) and utc_offset(when) is not None:
        _refuse_zone(periods, when)
    return value


def _in_fiscal_years(value: Any, frequency: str) -> Any:
    """Among fiscal quarters or years, 2020Q3 and 2020 mean the periods with those labels."""
    fiscal = re.fullmatch(r"[QY]-(\w{3})", frequency)
    if fiscal and isinstance(value, pd.Period) and value.freqstr in ("Q-DEC", "Y-DEC"):
        return pd.Period(str(value), f"{value.freqstr[0]}-{fiscal[1]}")
    return value


def stata_week(year: int, week: int) -> pd.Timestamp:
    """The first day of a week as Stata counts them: from 1 January, whatever day that is."""
    return pd.Timestamp(year, 1, 1) + pd.Timedelta(weeks=week - 1)


def _are_stata_weeks(periods: pd.DatetimeIndex) -> bool:
    return bool((periods.day_of_year % 7 == 1).all())


def _refuse_zone(periods: pd.Index, when: object) -> None:
    """A time in some zone cannot be placed among times of day that name none."""
    times = periods.start_time if isinstance(periods, pd.PeriodIndex) else periods
    if (times != times.normalize()).any():
        raise PanelError(
            f"{str(when)!r} has a time zone, but the periods have none. "
            f"Write it on their clock, like {label(periods[-1])}."
        )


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


def periods_before(periods: pd.Index, when: object) -> int:
    """How many of the periods lie wholly before `when`, which may be outside them."""
    return _bounds(periods, when)[0]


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


def following(periods: pd.Index) -> Any:
    """The period after the last. On an uneven calendar, the earliest that it could be."""
    if isinstance(periods, pd.PeriodIndex):
        return periods[-1] + int(np.diff(periods.asi8).min()) // periods.freq.n
    if isinstance(periods, pd.DatetimeIndex):
        months = int(np.diff(12 * periods.year + periods.month).min())
        if months and periods.is_month_end.all():
            return periods[-1] + pd.offsets.MonthEnd(months)
        if months and periods.day.nunique() == 1:
            return periods[-1] + pd.DateOffset(months=months)
    return periods[-1] + (periods[1:] - periods[:-1]).min()


def label(period: object) -> str:
    """A period as a reader would write it."""
    if isinstance(period, pd.Period) and period.freqstr == "W-SUN":
        year, week, _ = period.start_time.isocalendar()
        return f"{year}-W{week:02}"
    if isinstance(period, pd.Period) and period.freqstr == "2Q-DEC":
        return f"{period.year}-S{(period.quarter + 1) // 2}"
    return str(period).removesuffix(" 00:00:00")
