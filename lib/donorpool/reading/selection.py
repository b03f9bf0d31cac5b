"""From a long table to the units and periods that were asked for, and the outcome in them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, listing
from ..panel import LARGEST
from .aggregates import Aggregates
from .cells import to_numbers
from .grid import Grid, one_per_cell
from .notes import Notes, ReadOptions
from .offers import Obstacle
from .opening import Table
from .order import check_order
from .periods import Calendar, to_periods
from .treatment import switched_on
from .units import Names, to_units


@dataclass(frozen=True)
class Selection:
    """The chosen cells, and what later steps need to know about the rest of the file."""

    grid: Grid
    values: Floats
    calendar: Calendar
    treated: pd.Index  # the units named as treated
    donors: pd.Index  # the units named as donors
    suspects: pd.Index  # the units that may be aggregates
    switched_on: pd.DataFrame | None  # units by all the file's periods, if `treatment` says so


def select(long: pd.DataFrame, table: Table, options: ReadOptions, notes: Notes) -> Selection:
    """Apply the window, `combine`, `exclude` and `donors`, and leave out aggregates.

    Cells are checked only where they are used. Aggregates are sought among all units.
    """
    rows, units = to_units(long.iloc[:, 0], table.untyped, notes)
    if not len(units):
        raise PanelError(f"{long.columns[0]} is empty. Give every row its unit.")
    treated, excluded, donors = _roles(long, rows, units, table, options)
    aggregates = Aggregates.named(long, rows, units, treated)
    # Without a list of donors, every unit is offered as one.
    offered = np.zeros_like(treated) if donors.any() else ~treated & ~excluded
    wanted = treated | donors | (offered & ~aggregates.certain & ~aggregates.finer)
    if not wanted.any():
        raise PanelError("No unit is left. Exclude fewer.")

    checked = np.append(wanted, True)[rows]
    columns, calendar = to_periods(long.iloc[:, 1], checked, int(wanted.sum()), options, notes)
    in_file = Grid(long, rows, columns, units, calendar.periods).only()
    check_order(in_file, options, notes)
    calendar = replace(calendar, aliases=table.aliases_in(options.time))
    inside = calendar.window(options.first, options.last, notes)
    calendar.caution_forecasts(inside, notes)
    _refuse_blank_units(long, (rows < 0) & np.append(inside, False)[columns])
    everyone = in_file.only(periods=inside)
    absent = offered & wanted & (np.bincount(everyone.rows, minlength=len(units)) == 0)
    if absent.any():
        notes.add(f"Left out for having no rows in these periods: {listing(units[absent], 50)}.")
    wanted &= ~absent

    grid = everyone.only(wanted)
    values = _outcome(grid, table.point, options, notes)
    unused = ~wanted & ~aggregates.finer
    whole = _with_unused(values, wanted, unused, everyone, table.point, options)
    aggregates.weigh(np.where(np.abs(whole) > LARGEST, np.nan, whole))  # the Panel refuses those
    aggregates.report(units, offered, treated, notes)
    _note_choice(units, excluded, donors, aggregates, notes)
    keep = ~(aggregates.certain & offered)[wanted]
    suspects = units[aggregates.suspected & offered]
    values = values if keep.all() else values[keep]
    on = None
    if options.treatment is not None and (options.washout or options.carryover):
        marks = in_file.spread(switched_on(in_file.table, options).astype(float)) == 1
        on = pd.DataFrame(marks, in_file.units, in_file.periods)
    named = units[treated], units[donors]
    return Selection(grid.only(keep), values, calendar, *named, suspects, on)


def _roles(
    long: pd.DataFrame, rows: Ints, units: pd.Index, table: Table, options: ReadOptions
) -> tuple[Bools, Bools, Bools]:
    """Which units are treated, excluded, and named as donors."""
    names = Names(units, table.aliases_in(options.unit))
    roles = {}
    for role in ("treated", "exclude", "donors"):
        roles[role] = np.isin(np.arange(len(units)), names.find(getattr(options, role)))
    treated, excluded, donors = roles.values()
    for both, words in (
        (treated & excluded, "treated and excluded"),
        (treated & donors, "treated and a donor"),
        (donors & excluded, "a donor and excluded"),
    ):
        if both.any():
            raise PanelError(f"{listing(units[both])} cannot be both {words}.")
    if options.marker is not None:
        on = switched_on(long, options)
        treated = np.isin(np.arange(len(units)), np.unique(rows[on])) & ~excluded
    return treated, excluded, donors


def _refuse_blank_units(long: pd.DataFrame, blank: Bools) -> None:
    if blank.any():
        lines = long.index[blank].get_level_values(0).unique()
        raise PanelError(
            f"{long.columns[0]} is empty in {lines.name} {listing(lines)}.",
            "Give every row its unit, or choose rows with `where`.",
        )


def _outcome(grid: Grid, point: bool, options: ReadOptions, notes: Notes) -> Floats:
    column = grid.table.iloc[:, 2]
    try:
        numbers = to_numbers(column, options.decimal, point, notes, options.missing != "error")
    except PanelError as error:
        hint = "A column that is not a unit goes in `exclude`." if options.unit is None else ""
        raise Obstacle(str(error), *getattr(error, "offers", ()), otherwise=hint) from None
    if (infinite := np.isinf(numbers)).any():
        cells = grid.name_cells(grid.merged(infinite.astype(float), "sum") > 0)
        raise PanelError(f"{column.name} is not finite for {cells}. Correct or empty those cells.")
    return one_per_cell(grid, numbers, options, notes)


def _with_unused(
    values: Floats, wanted: Bools, unused: Bools, everyone: Grid, point: bool, options: ReadOptions
) -> Floats:
    """The outcome of all units. Of those that are not used, what cannot be read is missing."""
    if wanted.all():
        return values
    whole = np.full(everyone.shape, np.nan)
    whole[wanted] = values
    if len((grid := everyone.only(unused)).table):
        column = grid.table.iloc[:, 2]
        try:
            numbers = to_numbers(column, options.decimal, point, Notes(), dashes=True)
        except PanelError:
            numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float)
        numbers = np.where(np.isfinite(numbers), numbers, np.nan)
        whole[unused] = grid.merged(numbers, options.combine or "mean")
    return whole


def _note_choice(
    units: pd.Index, excluded: Bools, donors: Bools, aggregates: Aggregates, notes: Notes
) -> None:
    if excluded.any():
        notes.add(f"Excluded: {listing(units[excluded], 50)}.")
    if donors.any():
        notes.add(f"Only the named donors were used: {listing(units[donors], 50)}.")
    if (groups := donors & aggregates.certain).any():
        notes.add(f"Aggregates kept because they were named as donors: {listing(units[groups])}.")
