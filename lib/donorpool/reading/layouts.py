"""The chosen rows of a long or wide table, as one long table of unit, time and outcome."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PanelError, advice, listing
from ..panel import find, name_key, refuse_cut_name
from ..periods import PREFIXED, SPELLINGS, label
from .cells import (
    blanks,
    declared_missing,
    is_blank,
    is_dated,
    is_figure,
    is_missing_mark,
    is_period,
    is_total,
    marked,
)
from .notes import Notes, ReadOptions, check_size, some
from .opening import Table
from .periods import is_named_part, joined
from .sheets import packed_names
from .units import Names, joined_names


def chosen_rows(table: Table, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """The rows that `where` keeps, with one column for the time."""
    cells = table.cells
    if cells.empty:
        raise PanelError("The table has no data below its header.")
    cells = _unpacked(cells, options)
    if options.long:
        cells = _without_unlabelled_total(cells, options, notes)
        cells = _with_units_filled_down(cells, options.unit, notes)
        cells = _without_subtotals(cells, options, notes)
    for name in options.outer:
        cells = _with_units_filled_down(cells, name, notes)
    for column, values in options.where.items():
        cells = _matching(cells, column, values, table.aliases_in(column), notes)
    if options.part is not None:
        year, part = locate(cells, options.time), locate(cells, options.part)
        if year == part:
            raise PanelError(advice("`time` names one column twice. Give a year and its part."))
        periods = joined(cells.iloc[:, year], cells.iloc[:, part], notes)
        cells = cells.copy(deep=False)
        cells.isetitem(year, periods)
        cells = cells.iloc[:, np.arange(cells.shape[1]) != part]
    if options.outer:
        parts = [cells.iloc[:, locate(cells, name)] for name in options.units]
        cells = cells.copy(deep=False)
        cells.isetitem(locate(cells, options.unit), joined_names(parts))
    return cells


def _unpacked(cells: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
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


def _without_unlabelled_total(
    cells: pd.DataFrame, options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    """Advertising exports open or close with a row of totals that has neither unit nor time."""
    keys = [_column(cells, name) for name in (options.unit, options.time)]
    for end, rest in ((0, slice(1, None)), (-1, slice(-1))):
        if None not in keys and len(cells) > 1 and blanks(cells.iloc[end, keys]).all():
            notes.add(f"Skipped for naming no unit or time: {cells.index.name} {cells.index[end]}.")
            cells = cells.iloc[rest]
    return cells


def _without_subtotals(cells: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """Rows that say "total" and have no period, or that say it in a column kept for that."""
    unit, time = (_column(cells, name) for name in (options.unit, options.time))
    if unit is None or time is None:
        return cells
    timeless = blanks(cells.iloc[:, time])
    if not (timeless | blanks(cells.iloc[:, unit])).any():
        return cells
    totals = np.zeros(len(cells), dtype=bool)
    for name, column in cells.items():
        if column.dtype.kind in "OU":
            says = marked(column, lambda cell: is_total(cell) or "total" in name_key(cell).split())
            chosen_by = name_key(name) in map(name_key, options.where)
            only_marks = (says | blanks(column)).all() and says.mean() < 0.6 and not chosen_by
            totals |= says & (timeless | only_marks)
    if totals.any():
        rows = some(map(str, cells.index[totals]), int(totals.sum()))
        notes.add(f"Skipped as totals: {cells.index.name} {rows}.")
    return cells[~totals]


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
    blank = blanks(column) & ~keep
    if blank.mean() >= 0.5 and (keep[:-1] & blank[1:]).sum() > 0.9 * keep.sum():
        notes.caution(
            f"{column.name} is empty under each row that was kept, and those rows were left out. "
            "If an empty cell means the value above it, as in a pivot table, fill it in."
        )
    wanted = listing(("empty" if value == "" else value for value in values), 50)
    verb = "is one of" if len(values) > 1 else "is"
    notes.add(f"Kept the {keep.sum():,} of {len(keep):,} rows where {column.name} {verb} {wanted}.")
    return cells[keep]


_NAME_AND_YEAR = re.compile(r"([^\W\d].*?)[ _.]((?:19|20)\d\d\w*)")  # co2_2019
_REMARKS = re.compile(r"(remark|(foot)?note|comment|memo|flag)s?")
_NOT_A_UNIT = re.compile(r"unnamed: \d+|index|id|year|quarter|month|week|day|date|period|time")


def to_long(table: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """The table with a row for each of the outcome's cells, less any that are `na_values`."""
    long = _reshaped(table, options, notes)
    if options.na_values:
        long, before = long.copy(deep=False), long.iloc[:, 2]
        for k in range(2, long.shape[1]):
            if name_key(long.columns[k]) != name_key(options.marker):
                long.isetitem(k, declared_missing(long.iloc[:, k], options.na_values))
        found = (before.ne(long.iloc[:, 2]) & before.notna()).sum()
        marks = " or ".join(map(repr, options.na_values))
        notes.add(f"Read as missing: the {found:,} outcomes that are {marks}.", alert=not found)
    return long


def _reshaped(table: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    if options.long and len(columns := _part_columns(table, options)) > 3:
        return _from_part_columns(table, columns, options, notes)
    if options.long:
        return _from_long(table, options)
    if options.time is None:
        return _from_period_columns(table, options, notes)
    return _from_unit_columns(table, options, notes)


def locate(table: pd.DataFrame, name: Any, hint: str = "") -> int:
    """Position of the one column called `name`."""
    refuse_cut_name(name, table.columns)
    alike = [k for k, other in enumerate(table.columns) if name_key(other) == name_key(name)]
    exact = [k for k in alike if str(table.columns[k]) == str(name)]
    if len(exact or alike) > 1:
        raise PanelError(f"{len(alike)} columns are called {name!r}. Rename all but one.")
    try:
        return (exact or alike or find([name], table.columns, "column"))[0]
    except PanelError as error:
        raise PanelError(str(error), hint) from None


def _from_long(table: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """One row per unit and period."""
    hint = "If each {} has its own column, leave out `{}`."
    dated = sum(map(is_period, table.columns)) > 2
    keys = [
        locate(table, options.unit, "" if dated else hint.format("unit", "unit")),
        locate(table, options.time, hint.format("period", "time") if dated else ""),
    ]
    if options.outcome is None:
        raise PanelError(
            f"The columns are {listing(table, 12)}.", "Name the outcome with `outcome`."
        )
    keys.append(locate(table, options.outcome))
    if len(set(keys)) < 3:
        raise PanelError("unit, time and outcome must name three different columns.")
    return table.iloc[:, keys + [k for k in range(table.shape[1]) if k not in keys]]


def _part_columns(table: pd.DataFrame, options: ReadOptions) -> list[int]:
    """The columns headed Jan, Feb or Q1, Q2, unless the outcome has a column of its own."""
    if options.part is not None or name_key(options.outcome) in map(name_key, table.columns):
        return []
    return [k for k, name in enumerate(table.columns) if is_named_part(name)]


def _from_part_columns(
    table: pd.DataFrame, columns: list[int], options: ReadOptions, notes: Notes
) -> pd.DataFrame:
    """One row per unit and year, and a column for each month or quarter."""
    key, year = locate(table, options.unit), locate(table, options.time)
    others = [year, *sorted(set(range(table.shape[1])) - {key, year, *columns})]
    long = _melted(table, key, columns, others, "the headers", options.outcome)
    long.isetitem(3, joined(long.iloc[:, 3], long.iloc[:, 1], notes))
    return long.iloc[:, [0, 3, 2, *range(4, long.shape[1])]]


def _from_period_columns(table: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """One row per unit. Columns that are not periods describe the unit in every period."""
    key = locate(table, options.unit)
    series = _series(table.columns)
    stem = _outcome_stem(series, table.columns, options.outcome)
    dated = list(series[stem])
    others = sorted(set(range(table.shape[1])) - {key, *dated})
    if not stem:
        _refuse_stray_headers(table, others, dated)
    # Eurostat's workbooks have a nameless column of flags beside each period.
    others = [k for k in others if not (k > dated[0] and _is_unnamed_text(table, k))]
    if others:
        late = any(k > dated[-1] and re.search(r"\d", str(table.columns[k])) for k in others)
        names = listing(table.columns[others])
        notes.add(f"These columns were not read as periods: {names}.", alert=late and not stem)
    long = _melted(table, key, dated, others, "period", options.outcome)
    if options.per is not None and name_key(options.per) in series:
        column_of = {when: k for k, when in series[name_key(options.per)].items()}
        columns = np.array([column_of.get(when, -1) for when in series[stem].values()])
        values = np.where(columns < 0, np.nan, table.iloc[:, columns].to_numpy(object))
        long.insert(3, options.per, values.ravel(), allow_duplicates=True)
    return long


def _series(names: pd.Index) -> dict[str, dict[int, str]]:
    """For each stem, such as the "sales" of sales2019 or none at all, its columns' periods."""
    groups: dict[str, dict[int, str]] = defaultdict(dict)
    for k, name in enumerate(names):
        if is_period(name):
            groups[""][k] = name_key(name)
        elif named := _stem_and_period(name_key(name)):
            groups[named[1]][k] = named[2]
    groups.pop("unnamed:", None)
    for k, name in enumerate(names):
        if name_key(name).endswith("estimates base"):  # after the date of the census itself
            groups[""].pop(k - 1, None)
    for stem, group in groups.items():
        years = {k: when for k, when in group.items() if is_dated(when)}
        if stem and len(years) > len(group) / 2:  # POPESTIMATE042020 stands among the years
            groups[stem] = years
    return {stem: group for stem, group in groups.items() if len(group) > 2}


def _stem_and_period(name: str) -> re.Match[str] | None:
    matches = (form.fullmatch(name) for form in (PREFIXED, _NAME_AND_YEAR))
    return next((match for match in matches if match and is_period(match[2])), None)


def _outcome_stem(series: dict[str, dict[int, str]], names: pd.Index, outcome: Any) -> str:
    if name_key(outcome) in series:
        return name_key(outcome)
    if not series:
        raise PanelError(
            f"Fewer than three headers ({listing(names)}) are periods like {SPELLINGS}.",
            "If the periods are in a column, name it with `time`.",
        )
    if len(series) > 1 and "" not in series:
        raise PanelError(f"There are columns for {listing(series)}.", "Choose one with `outcome`.")
    return "" if "" in series else next(iter(series))


def _refuse_stray_headers(table: pd.DataFrame, others: list[int], dated: list[int]) -> None:
    """A column of numbers among the periods, or under a header like theirs, is a misspelt one."""
    for k in others:
        name = table.columns[k]
        misplaced = dated[0] < k < dated[-1] or re.match(r"\d", name_key(name))
        if misplaced and not is_total(name) and any(map(is_figure, table.iloc[:, k])):
            raise PanelError(
                f"The header {name!r} stands with the periods but is not one. "
                f"Write it like {SPELLINGS}, or remove the column."
            )


def _is_unnamed_text(table: pd.DataFrame, k: int) -> bool:
    unnamed = name_key(table.columns[k]).startswith("unnamed: ")
    return unnamed and not any(map(is_figure, table.iloc[:, k]))


def _from_unit_columns(table: pd.DataFrame, options: ReadOptions, notes: Notes) -> pd.DataFrame:
    """One row per period. Every other column of numbers is a unit."""
    key = locate(table, options.time)
    named = set(map(name_key, [*options.treated, *options.exclude, *options.donors]))
    chosen_by = {locate(table, name) for name in options.where}
    rest = [k for k in range(table.shape[1]) if k != key and k not in chosen_by]
    unnamed = [k for k in rest if name_key(table.columns[k]) not in named]
    words = [k for k in unnamed if _holds_words(table.iloc[:, k])]
    columns = sorted(set(rest) - set(words))
    repeats = table.iloc[:, key].dropna().astype(str).duplicated().mean() > 0.4
    headers_are_units = bool(named & set(map(name_key, table.columns)))
    if repeats and not headers_are_units and (options.treated or options.combine is None):
        raise PanelError(
            f"{table.columns[key]} repeats, so the table seems to have one row per unit and "
            "period.",
            "Name the unit column with `unit`.",
        )
    if not columns:
        raise PanelError("The table has only one column. It needs one more for each unit.")
    if not options.donors:
        _refuse_counters([table.columns[k] for k in unnamed if k not in words])
    if words:
        notes.add(f"These columns hold text, and are not units: {listing(table.columns[words])}.")
    long = _melted(table, key, columns, words, "unit", options.outcome)
    return long.iloc[:, [1, 0, *range(2, long.shape[1])]]


def _holds_words(column: pd.Series) -> bool:
    """Whether a column is remarks or labels, and not a unit with a few unreadable cells."""
    if column.dtype.kind in "OU":
        said = [c for c in column.dropna().unique() if not (is_blank(c) or is_missing_mark(c))]
    else:
        said = column.dropna().head(1).tolist()
    if not said:
        return _REMARKS.fullmatch(name_key(column.name)) is not None
    return not any(map(is_figure, said)) or _REMARKS.fullmatch(name_key(column.name)) is not None


def _refuse_counters(headers: list[Any]) -> None:
    """Stop a row number, or a second column of periods, from serving as a donor. ID is Idaho."""
    if found := [str(x) for x in headers if x != "ID" and _NOT_A_UNIT.fullmatch(name_key(x))]:
        raise PanelError(
            f"{listing(map(repr, found))} does not look like a unit.",
            "Leave it out with `exclude`, or rename it if it is one.",
            exclude=found,
        )


def _melted(
    table: pd.DataFrame, key: int, columns: list[int], others: list[int], across: str, outcome: Any
) -> pd.DataFrame:
    """For each cell of `columns`: its row's key, its header, its value and its row's `others`."""
    block = table.iloc[:, columns]
    check_size(block.size * len(others), "cells")
    if all(dtype.kind in "iuf" for dtype in block.dtypes):
        values = block.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = block.to_numpy(dtype=object)
    long = table.iloc[:, [key, *others]].take(np.repeat(np.arange(len(table)), len(columns)))
    long.index = pd.MultiIndex.from_product(
        [table.index, map(label, block.columns)], names=[table.index.name, "column"]
    )
    headers = pd.Index(list(block.columns), tupleize_cols=False).array
    headers = headers.take(np.tile(np.arange(len(columns)), len(table)))
    long.insert(1, across, headers, allow_duplicates=True)
    name = "outcome" if outcome is None else str(outcome)
    long.insert(2, name, values.ravel(), allow_duplicates=True)
    return long
