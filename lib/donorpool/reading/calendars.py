"""A table's periods: finding the start and the window among them, and the holes between them."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import PanelError
from ..panel import name_key
from ..periods import interpret, label, parse, position, utc_offset, window
from .reports import Notes, some
from .spellings import period_key

_DAY = 86_400 * 10**6  # microseconds
_YEAR = re.compile(r"[12]\d{3}")
_DECIMAL_YEAR = re.compile(r"[12]\d{3}\.\d+")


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
        if _DECIMAL_YEAR.fullmatch(key) and (own := self._nearest_decimal_year(key)) is not None:
            return own
        return interpret(self.periods, self._on_own_clock(when, notes), self.date_order)

    def _nearest_decimal_year(self, when: str) -> Any:
        """Among years like 2019.0833, 2019.08 is February and not August."""
        years = {float(str(c)): p for c, p in self.written if _DECIMAL_YEAR.fullmatch(str(c))}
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
        begin = periods[0] if first is None else self._named("first=", first, notes)
        end = periods[-1] if last is None else self._named("last=", last, notes)
        inside = window(periods, begin, end)
        if isinstance(periods, pd.DatetimeIndex) and re.search(r"\d:\d\d", str(last)):
            inside &= periods <= max(end, periods[inside][0])  # midnight, and not its whole day
        kept = periods[inside]
        notes.add(
            f"Kept the window from {label(kept[0])} to {label(kept[-1])}: "
            f"{len(kept):,} of {len(periods):,} periods."
        )
        return inside

    def _named(self, option: str, when: object, notes: Notes) -> Any:
        try:
            return self.meaning(when, notes)
        except PanelError as error:
            raise PanelError(f"In {option}, {error}") from None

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
