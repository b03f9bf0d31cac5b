"""From a source to a Panel."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import PanelError, PanelWarning, listing, warn
from ..panel import Panel, as_list, name_key
from ..periods import interpret, label, position
from . import layouts
from .dates import note_holes, to_periods
from .gaps import name_cells, settle_gaps
from .history import History
from .numbers import to_numbers
from .reports import Notes, check_size, offenders, place, some
from .tables import read_table
from .units import find_units, refuse_non_units, to_units

_CHOICES = {
    "missing": ("error", "drop", "interpolate"),
    "decimal": (None, ".", ","),
    "date_order": (None, "dmy", "mdy"),
}


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    unit: Any = None,
    time: Any = None,
    outcome: Any = None,
    treated: Any = None,
    start: Any = None,
    exclude: Any = (),
    *,
    treatment: Any = None,
    first: Any = None,
    last: Any = None,
    where: Any = None,
    combine: str | None = None,
    donors: Any = None,
    per: Any = None,
    log: bool | str = False,
    washout: int | str = 0,
    missing: str = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Panel:
    """Read a DataFrame, or a CSV, TSV, Excel, Stata or Parquet file, into a checked Panel.

    `unit`, `time` and `outcome` name the columns of a long table. For a wide table give only
    `unit` (one column per period) or only `time` (one column per unit); `outcome` is then a
    display name. `treated` is one unit or a list, and `start` the first treated period.
    A 0/1 column named by `treatment` replaces both, and allows staggered adoption.
    Units in `exclude` are left out before their cells are checked.

    `missing` is "error", "drop" (incomplete donors) or "interpolate" (interior, untreated gaps).
    `sheet`, `encoding`, `delimiter`, `decimal` ("." or ",") and `date_order` ("dmy" or "mdy")
    are needed only when an error asks for them. Unusable or ambiguous data raise PanelError,
    and every choice made in reading is in the panel's `notes`. See docs/files.md.
    """
    _check_options(missing=missing, decimal=decimal, date_order=date_order)
    _check_design(unit, time, treated, start, treatment)
    if first or last or where or combine or donors or per or log or washout:
        raise NotImplementedError("The shaping options are not built yet.")
    notes = Notes()
    long = unit is not None and time is not None
    wanted = [n for n in (unit, time, outcome if long else None, treatment) if n is not None]
    table, point, untyped = read_table(source, wanted, treatment, notes, sheet, encoding, delimiter)
    if table.empty:
        raise PanelError("The table has no data below its header.")
    if long:
        table = layouts.from_long(table, unit, time, outcome)
    elif time is None:
        table = layouts.from_period_columns(table, unit, outcome, notes)
    else:
        table = layouts.from_unit_columns(table, time, outcome)
    name = str(table.columns[2])

    table, rows, units = _select(table, untyped, treated, exclude, notes)
    chosen = find_units(treated, units)
    refuse_non_units(units.delete(chosen), from_headers=unit is None)
    columns, periods, date_order = to_periods(table.iloc[:, 1], date_order, start, notes)
    grid = _Grid(units, periods.rename(table.columns[1]), rows * len(periods) + columns)
    grid.refuse_duplicates(table)
    note_holes(periods, notes)

    try:
        numbers = to_numbers(table.iloc[:, 2], decimal, point, notes)
    except PanelError as error:
        hint = " A column that is not a unit goes in exclude=." if unit is None else ""
        raise PanelError(f"{error}{hint}") from None
    if np.isinf(numbers).any():
        cells = name_cells(np.isinf(grid.spread(numbers)), units, periods)
        raise PanelError(f"{name} is not finite for {cells}. Correct or empty those cells.")
    values = grid.spread(numbers)
    others = list(range(3, table.shape[1]))
    if treatment is None:
        starts = np.full(len(units), len(periods), dtype=np.int64)
        starts[chosen] = _start(periods, start, date_order, notes)
    else:
        if (at := layouts.locate(table, treatment)) < 3:
            raise PanelError("treatment must name a column other than unit, time and outcome.")
        others.remove(at)
        starts = _adoption(table.iloc[:, at], numbers, grid, decimal)
    keep = settle_gaps(values, units, periods, starts, name, missing, notes)
    _note_sums(values[keep], units[keep], notes)

    check_size(len(others) * values.size, "cells")
    extras, unreadable = {}, {}
    counts = Counter(map(str, table.columns))
    for k in others:
        other = str(table.columns[k])
        try:
            if counts[other] > 1:
                raise PanelError(f"{counts[other]} columns have that name. Rename all but one.")
            extras[other] = grid.spread(to_numbers(table.iloc[:, k], decimal, point, notes))[keep]
        except PanelError as error:
            unreadable[other] = str(error)
    unreadable.pop(name, None)
    panel = Panel(
        values[keep],
        units[keep],
        grid.periods,
        starts[keep],
        name,
        tuple(notes.sentences),
        tuple(extras),
        np.stack(list(extras.values())) if extras else None,
        unreadable,
    )
    for alert in notes.alerts:
        warn(alert, PanelWarning)
    return panel


def read_history(
    source: Any,
    unit: Any = None,
    time: Any = None,
    outcome: Any = None,
    *,
    exclude: Any = (),
    missing: str = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    **shaping: Any,
) -> History:
    """Read a table in which nobody is treated, with the options of `read_panel`."""
    if any(shaping.values()):
        raise NotImplementedError("The shaping options are not built yet.")
    notes = Notes()
    long = unit is not None and time is not None
    wanted = [n for n in (unit, time, outcome if long else None) if n is not None]
    table, point, untyped = read_table(source, wanted, None, notes, sheet, encoding, delimiter)
    if long:
        table = layouts.from_long(table, unit, time, outcome)
    elif time is None:
        table = layouts.from_period_columns(table, unit, outcome, notes)
    else:
        table = layouts.from_unit_columns(table, time, outcome)
    name = str(table.columns[2])
    table, rows, units = _select(table, untyped, None, exclude, notes)
    columns, periods, _ = to_periods(table.iloc[:, 1], date_order, None, notes)
    grid = _Grid(units, periods.rename(table.columns[1]), rows * len(periods) + columns)
    grid.refuse_duplicates(table)
    values = grid.spread(to_numbers(table.iloc[:, 2], decimal, point, notes))
    starts = np.full(len(units), len(periods))
    keep = settle_gaps(values, units, periods, starts, name, missing, notes)
    return History(values[keep], units[keep], grid.periods, name, tuple(notes.sentences))


@dataclass(frozen=True)
class _Grid:
    """Where each row of a long table belongs, as a flat position in units by periods."""

    units: pd.Index
    periods: pd.Index
    places: Ints

    def spread(self, numbers: Floats) -> Floats:
        values = np.full(len(self.units) * len(self.periods), np.nan)
        values[self.places] = numbers
        return values.reshape(len(self.units), -1)

    def refuse_duplicates(self, table: pd.DataFrame) -> None:
        def describe(cell: int) -> str:
            i, t = divmod(cell, len(self.periods))
            rows = (place(table.index, row) for row in np.flatnonzero(self.places == cell)[:2])
            return f"{self.units[i]} in {label(self.periods[t])} ({' and '.join(rows)})"

        if len(repeated := np.flatnonzero(np.bincount(self.places) > 1).tolist()):
            raise PanelError(
                f"There are duplicate entries for {some(map(describe, repeated), len(repeated))}. "
                "Keep one for each unit and period, or add them up first."
            )


def _check_options(**options: str | None) -> None:
    for option, value in options.items():
        if not isinstance(value, str | None) or value not in _CHOICES[option]:
            allowed = " or ".join(f'{option}="{choice}"' for choice in _CHOICES[option] if choice)
            raise PanelError(f"{option}={value!r} is not known. Use {allowed}.")


def _check_design(unit: Any, time: Any, treated: Any, start: Any, treatment: Any) -> None:
    if unit is None and time is None:
        raise PanelError("Name the columns: unit= and time=, or one of them for a wide table.")
    if treatment is None:
        if not as_list(treated) or start is None:
            raise PanelError("Give treated= and start=, or name a 0/1 column with treatment=.")
    elif as_list(treated) or start is not None:
        raise PanelError("treatment= replaces treated= and start=. Give one or the other.")
    elif unit is None or time is None:
        raise PanelError("treatment= needs a long table. Give unit= and time=, or use treated=.")


def _select(
    table: pd.DataFrame, untyped: bool, treated: Any, exclude: Any, notes: Notes
) -> tuple[pd.DataFrame, Ints, pd.Index]:
    """The rows to use, each one's unit, and the units: all but the excluded and period totals."""
    codes, times = pd.factorize(table.iloc[:, 1])
    advice = f"Check that {table.columns[0]} is the unit and {table.columns[1]} the time."
    check_size(table.iloc[:, 0].nunique() * len(times), "unit-periods", advice)
    totals = [k for k, cell in enumerate(times) if layouts.TOTAL.fullmatch(name_key(cell))]
    if totals:
        table = table[~np.isin(codes, totals)]
        notes.add(f"Skipped as totals over periods: {listing(times[totals])}.")
    rows, units = to_units(table.iloc[:, 0], untyped, notes)
    excluded = find_units(exclude, units)
    if len(both := np.intersect1d(excluded, find_units(treated, units))):
        raise PanelError(f"{listing(units[both])} cannot be both treated and excluded.")
    if len(excluded) == len(units):
        raise PanelError("No unit is left. Exclude fewer.")
    if len(excluded):
        notes.add(f"Excluded: {listing(units[np.sort(excluded)], 50)}.")
        kept = ~np.isin(np.arange(len(units)), excluded)
        table, rows, units = table[kept[rows]], (kept.cumsum() - 1)[rows[kept[rows]]], units[kept]
    return table, rows, units


def _start(periods: pd.Index, start: Any, date_order: str | None, notes: Notes) -> int:
    try:
        when = interpret(periods, start, date_order)
        at = position(periods, when)
    except PanelError as error:
        raise PanelError(f"The start {error}") from None
    if label(when) != label(periods[at]):
        notes.add(
            f"The start {label(when)} is not one of the periods, so {label(periods[at])} "
            "was taken as the first treated period."
        )
    return at


def _adoption(column: pd.Series, outcomes: Floats, grid: _Grid, decimal: str | None) -> Ints:
    """Each unit's first treated position, from a 0/1 column."""
    flags = to_numbers(column, decimal, True, Notes())
    if (bad := ~np.isin(flags, (0, 1)) & ~(np.isnan(flags) & np.isnan(outcomes))).any():
        raise PanelError(
            f"{column.name} must be 0 or 1 (or false or true), but has {offenders(column, bad)}."
        )
    flags = grid.spread(flags)
    begun = np.maximum.accumulate(flags == 1, axis=1)
    if (off := begun & (flags == 0)).any():
        raise PanelError(
            f"{column.name} switches off again for {name_cells(off, grid.units, grid.periods)}. "
            "A treated unit must stay treated. Correct it, or leave the unit out with exclude=."
        )
    return (~begun).sum(axis=1, dtype=np.int64)


def _note_sums(values: Floats, units: pd.Index, notes: Notes) -> None:
    """Point out a total that goes by another name, such as a country among its regions."""
    with np.errstate(all="ignore"):
        sums = np.isclose(2 * values, values.sum(axis=0), rtol=1e-4, atol=0).all(axis=1)
    if len(units) > 3 and sums.sum() == 1 and np.ptp(values[sums]) > 0:
        notes.add(
            f"{units[sums][0]} is the sum of all other units. "
            "If it is a total, leave it out with exclude=.",
            alert=True,
        )
