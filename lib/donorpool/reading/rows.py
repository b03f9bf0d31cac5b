"""A table's rows before its layout matters: packed keys, `where`, and periods in two columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import name_key
from .cells import blanks
from .layouts import locate
from .opening import Table
from .options import Options
from .periods import joined
from .reports import Notes
from .sheets import packed_names
from .units import Names


def chosen_rows(table: Table, options: Options, notes: Notes) -> pd.DataFrame:
    """The rows that `where` keeps, with one column for the time."""
    cells = table.cells
    if cells.empty:
        raise PanelError("The table has no data below its header.")
    cells = _unpacked(cells, options)
    if options.long:
        cells = _without_unlabelled_total(cells, options, notes)
        cells = _with_units_filled_down(cells, options.unit, notes)
    for column, values in options.where.items():
        cells = _matching(cells, column, values, table.aliases_in(column), notes)
    if options.part is not None:
        year, part = locate(cells, options.time), locate(cells, options.part)
        if year == part:
            raise PanelError("time= names one column twice. Give a year and its part.")
        periods = joined(cells.iloc[:, year], cells.iloc[:, part], notes)
        cells = cells.copy(deep=False)
        cells.isetitem(year, periods)
        cells = cells.iloc[:, np.arange(cells.shape[1]) != part]
    return cells


def _unpacked(cells: pd.DataFrame, options: Options) -> pd.DataFrame:
    """With Eurostat's "unit,geo\\time" as the columns unit and geo, which options may name."""
    names = packed_names(cells.columns[0])
    if not names or options.time is not None:
        return cells
    keys = cells.iloc[:, 0].astype(str).str.split("[,;]", n=len(names) - 1, expand=True)
    if keys.shape[1] != len(names):
        return cells
    whole_is_named = name_key(cells.columns[0]) in map(name_key, [options.unit, *options.where])
    rest = cells if whole_is_named else cells.iloc[:, 1:]
    return pd.concat([keys.set_axis(pd.Index(names, dtype=object), axis=1), rest], axis=1)


def _column(cells: pd.DataFrame, name: Any) -> int | None:
    """A column's position. If there is none, the layout has the better message."""
    return next((k for k, other in enumerate(cells) if name_key(other) == name_key(name)), None)


def _without_unlabelled_total(cells: pd.DataFrame, options: Options, notes: Notes) -> pd.DataFrame:
    """Advertising exports open or close with a row of totals that has neither unit nor time."""
    keys = [_column(cells, name) for name in (options.unit, options.time)]
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        if None not in keys and len(cells) > 1 and blanks(cells.iloc[end, keys]).all():
            notes.add(f"Skipped for naming no unit or time: {cells.index.name} {cells.index[end]}.")
            cells = cells.iloc[rest]
    return cells


def _with_units_filled_down(cells: pd.DataFrame, unit: Any, notes: Notes) -> pd.DataFrame:
    """Merged cells and pivot tables name each unit once, in the first of its rows."""
    k = _column(cells, unit)
    if k is None or blanks(cells.iloc[:2, k]).tolist() != [False, True]:
        return cells
    blank = blanks(cells.iloc[:, k])
    if blank.mean() < 0.5 or cells.iloc[~blank, k].duplicated().any():
        return cells
    notes.add(f"Each name in {cells.columns[k]} was applied to the rows below it that have none.")
    cells = cells.copy(deep=False)
    cells.isetitem(k, cells.iloc[np.flatnonzero(~blank)[np.cumsum(~blank) - 1], k].to_numpy())
    return cells


def _matching(
    cells: pd.DataFrame, name: Any, values: list[Any], aliases: dict[str, Any], notes: Notes
) -> pd.DataFrame:
    column = cells.iloc[:, locate(cells, name)]
    codes, distinct = pd.factorize(column)
    known = Names(distinct, aliases)
    keep = blanks(column) if "" in values else np.zeros(len(cells), dtype=bool)
    for value in values:
        if value != "":
            keep = keep | np.isin(codes, known.every(value, str(column.name)))
    if not keep.any():
        raise PanelError(f"No row has an empty {column.name}. Name the value to keep.")
    wanted = listing(("empty" if value == "" else value for value in values), 50)
    verb = "is one of" if len(values) > 1 else "is"
    notes.add(f"Kept the {keep.sum():,} of {len(keep):,} rows where {column.name} {verb} {wanted}.")
    return cells[keep]
