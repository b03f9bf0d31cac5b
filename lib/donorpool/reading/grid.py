"""Grid: where each row of a long table belongs among units by periods, and rows that repeat."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, advice, listing
from ..panel import name_key
from ..periods import label
from .aggregates import find_sums
from .cells import is_total, marked
from .notes import Notes, ReadOptions, place, some
from .offers import Obstacle, Offer
from .periods import is_part, kind_of_name


@dataclass(frozen=True)
class Grid:
    """A long table, with each row's position in `units` and in `periods`."""

    table: pd.DataFrame
    rows: Ints
    columns: Ints
    units: pd.Index
    periods: pd.Index

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of units and periods."""
        return len(self.units), len(self.periods)

    @cached_property
    def places(self) -> Ints:
        """Each row's cell, as a flat position."""
        return self.rows * len(self.periods) + self.columns

    @cached_property
    def counts(self) -> Ints:
        """How many rows each cell has."""
        return np.bincount(self.places, minlength=len(self.units) * len(self.periods))

    @cached_property
    def repeats(self) -> bool:
        """Whether some cell has several rows."""
        return bool(self.counts.max(initial=0) > 1)

    def only(self, units: Bools | None = None, periods: Bools | None = None) -> Grid:
        """The grid of the marked units and periods. Rows at position -1 are left out too."""
        units = np.ones(len(self.units), dtype=bool) if units is None else units
        periods = np.ones(len(self.periods), dtype=bool) if periods is None else periods
        if units.all() and periods.all() and (self.rows >= 0).all() and (self.columns >= 0).all():
            return self
        kept = np.append(units, False)[self.rows] & np.append(periods, False)[self.columns]
        return Grid(
            self.table[kept],
            (units.cumsum() - 1)[self.rows[kept]],
            (periods.cumsum() - 1)[self.columns[kept]],
            self.units[units],
            self.periods[periods],
        )

    def spread(self, numbers: Floats) -> Floats:
        """One row's number for each cell, as units by periods, NaN where there is none."""
        values = np.full(len(self.units) * len(self.periods), np.nan)
        known = ~np.isnan(numbers) if self.repeats else slice(None)
        values[self.places[known]] = numbers[known]
        return values.reshape(self.shape)

    def merged(self, numbers: Floats, how: str) -> Floats:
        """The "sum" or "mean" of the known numbers in each cell, NaN where there are none."""
        known = ~np.isnan(numbers)
        totals = np.bincount(self.places[known], numbers[known], len(self.counts))
        counts = np.bincount(self.places[known], minlength=len(self.counts))
        values = totals / np.maximum(counts, 1) if how == "mean" else totals
        return np.where(counts > 0, values, np.nan).reshape(self.shape)

    def agree(self, numbers: Floats) -> bool:
        """Whether the rows of each cell all have the same number, where they have one."""
        shown = self.spread(numbers).ravel()[self.places]
        return bool(((shown == numbers) | np.isnan(numbers)).all())

    def name_cells(self, marked: Bools, most: int = 6) -> str:
        """The first few marked cells."""
        cells = (divmod(int(at), len(self.periods)) for at in np.flatnonzero(marked))
        names = (f"{self.units[i]} in {label(self.periods[t])}" for i, t in cells)
        return some(names, int(marked.sum()), most)


# Places from large to small, as columns are named for them.
_LEVELS = ["country|nation", "region", "^st$|^stusps|state|province", "district|county|counties"]
_LEVELS += ["city|town|munic|village|place", "store|shop|branch|school|name"]
_TOTAL_CODES = ("_t", "all ages", "both sexes", "all industry total", "all industries")
_MOST_CATEGORIES, _MOST_CELLS = 100, 200  # for the search for a total by arithmetic


def one_per_cell(grid: Grid, numbers: Floats, options: ReadOptions, notes: Notes) -> Floats:
    """The outcome as units by periods."""
    if not grid.repeats:
        if options.combine:
            notes.add("There were no rows to combine: each unit and period has one.")
        return grid.spread(numbers)
    if options.combine is None:
        raise _duplicates(grid, numbers, options)
    keys = _telling_columns(grid)
    if options.combine == "sum" and _identical(grid, numbers):
        notes.caution(
            f"The sum counts identical rows again, for {_examples(grid)}.",
            'If they are copies, use `combine="mean"`.',
        )
    elif outer := _outer_places(grid, keys):
        notes.caution(_namesakes(outer, options))
    _refuse_totals(grid, keys, numbers)
    name = grid.table.columns[2]
    over = f", over {listing(grid.table.columns[keys])}" if keys else ""
    notes.add(
        f"Combined {len(numbers):,} rows into the {options.combine} of {name} "
        f"for each unit and period{over}."
    )
    values = grid.merged(numbers, options.combine)
    partial = (grid.merged(np.isnan(numbers).astype(float), "sum") > 0) & ~np.isnan(values)
    if partial.any() and options.combine == "mean":
        notes.caution(f"The mean leaves out rows that lack {name}, for {grid.name_cells(partial)}.")
    elif partial.any() and options.missing == "zero":
        notes.add(f"Rows that lack {name} were added as zero, for {grid.name_cells(partial)}.")
    else:
        values[partial] = np.nan  # a sum that lacks a part would look like a fall
    return values


def other_column(grid: Grid, numbers: Floats, combine: str | None) -> Floats:
    """Another column as units by periods. One that only repeats, as populations do, is kept."""
    if combine is None or not grid.repeats or grid.agree(numbers):
        return grid.spread(numbers)
    partial = grid.merged(np.isnan(numbers).astype(float), "sum") > 0
    return np.where(partial & (combine == "sum"), np.nan, grid.merged(numbers, combine))


def _examples(grid: Grid) -> str:
    def describe(cell: int) -> str:
        i, t = divmod(cell, len(grid.periods))
        rows = (place(grid.table.index, row) for row in np.flatnonzero(grid.places == cell)[:2])
        return f"{grid.units[i]} in {label(grid.periods[t])} ({' and '.join(rows)})"

    repeated = np.flatnonzero(grid.counts > 1).tolist()
    return some(map(describe, repeated), len(repeated), most=2)


def _duplicates(grid: Grid, numbers: Floats, options: ReadOptions) -> PanelError:
    """Why a unit has several rows for a period, as far as the table shows, and what would help."""
    cause, keys = f"There are duplicate entries for {_examples(grid)}.", _telling_columns(grid)
    columns = [grid.table.iloc[:, k] for k in keys]
    if _identical(grid, numbers):
        return Obstacle(
            f"{cause} Their values are identical.", Offer({"combine": "mean"}, "counts each once")
        )
    again = pd.Index(grid.places).duplicated()
    if not keys and again.mean() > 0.4 and again[again.argmax() :].mean() > 0.9:
        line = place(grid.table.index, again.argmax())
        return PanelError(f"{cause} A second table seems to begin at {line}. Keep one in the file.")
    if keys:
        cause += f" They differ in {' and '.join(map(_with_values, columns))}."
    if outer := _outer_places(grid, keys):
        return PanelError(cause, _namesakes(outer, options))
    for column in columns:
        if options.long and options.part is None and _is_part_of_year(column):
            time = [str(options.time), str(column.name)]
            return Obstacle(cause, Offer({"time": time}, "makes each a period"))
    where = {str(column.name): _likely_value(column, options.outcome) for column in columns}
    return Obstacle(
        cause,
        Offer({"where": where}, "keeps only the rows that match")
        if keys
        else Offer({"combine": "mean"}, "averages them"),
        Offer({"combine": "sum"}, "adds them, which is right only for the parts of one amount"),
    )


def _identical(grid: Grid, numbers: Floats) -> bool:
    """Whether repeated rows are copies. Orders that each count 1 are not."""
    return grid.agree(numbers) and pd.Series(numbers).nunique() > 1


def _outer_places(grid: Grid, keys: list[int]) -> list[str]:
    """The columns that tell a unit's rows apart though they name larger places, or codes."""

    def level(name: object) -> int:
        found = (k for k, form in enumerate(_LEVELS) if re.search(form, name_key(name)))
        return next(found, len(_LEVELS))

    own = level(grid.table.columns[0])
    names = [str(grid.table.columns[k]) for k in keys]
    return [x for x in names if level(x) < own < len(_LEVELS) or name_key(x) in ("fips", "geoid")]


def _namesakes(outer: list[str], options: ReadOptions) -> str:
    return f"Units with one name differ in {outer[0]}, so they may be different places. " + advice(
        "`unit` tells them apart, under names like 'Ohio, Lake'.",
        unit=[outer[0], *map(str, options.units)],
    )


def _with_values(column: pd.Series) -> str:
    return f"{column.name} ({listing((str(cell).strip()[:40] for cell in column.unique()), 3)})"


def _likely_value(column: pd.Series, outcome: object) -> str:
    cells = [str(cell).strip() for cell in column.dropna().unique()]
    return next((cell for cell in cells if name_key(cell) == name_key(outcome)), cells[0])


def _is_part_of_year(column: pd.Series) -> bool:
    named = kind_of_name(column.name) or name_key(column.name) == "period"
    return bool(named) and marked(column, is_part).mean() > 0.7


def _telling_columns(grid: Grid) -> list[int]:
    """A few columns that tell a cell's rows apart. Labels are preferred to measurements."""
    repeated = np.flatnonzero(grid.counts[grid.places] > 1)
    repeated = repeated[np.argsort(grid.places[repeated], kind="stable")[:20_000]]
    codes, sizes = {}, {}
    for k in range(3, grid.table.shape[1]):
        column = grid.table.iloc[repeated, k]
        found, cells = pd.factorize(column, use_na_sentinel=False)
        if len(cells) <= max(len(repeated) / 3, 2):
            codes[k], sizes[k] = found, len(cells)
    groups = pd.factorize(grid.places[repeated])[0]
    chosen: list[int] = []
    while codes and len(chosen) < 4:
        split = {k: pd.factorize(groups * sizes[k] + codes[k])[0] for k in codes}
        best = max(split, key=lambda k: (split[k].max(), -sizes[k]))
        if split[best].max() == groups.max():
            break
        groups = split[best]
        chosen.append(best)
    return chosen


def _refuse_totals(grid: Grid, keys: list[int], numbers: Floats) -> None:
    """Rows for "Total" beside those for its parts would count everything twice."""
    for k in keys:
        column = grid.table.iloc[:, k]
        cells = [str(cell).strip() for cell in column.dropna().unique()]
        totals = [cell for cell in cells if is_total(cell) or name_key(cell) in _TOTAL_CODES]
        if {"T", "M", "F"} <= set(cells):  # Eurostat's sexes
            totals.append("T")
        if totals := totals or _sums_of_others(grid, column, numbers):
            raise PanelError(
                f"{column.name} has {totals[0]!r} beside its parts, so combining would count them "
                "twice.",
                "Keep it alone with `where`, or keep only the parts.",
                where={str(column.name): totals[0]},
            )


def _sums_of_others(grid: Grid, column: pd.Series, numbers: Floats) -> list[str]:
    """The values of a column whose rows are sums of others, as ages 15–64 are of two bands."""
    codes, cells = pd.factorize(column, use_na_sentinel=False)
    if not 3 <= len(cells) <= _MOST_CATEGORIES:
        return []
    sampled = np.flatnonzero(grid.counts == grid.counts.max())[:_MOST_CELLS]
    rows = np.isin(grid.places, sampled)
    table = np.zeros((len(cells) + 1, len(sampled)))  # the search needs four rows
    np.add.at(table, (codes[rows], np.searchsorted(sampled, grid.places[rows])), numbers[rows])
    return [str(cell).strip() for cell in cells[find_sums(table)[0][:-1]]]
