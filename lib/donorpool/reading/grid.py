"""Grid: where each row of a long table belongs among units by periods."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..periods import label
from .reports import some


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
        if units.all() and periods.all() and self.columns.min(initial=0) >= 0:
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

    def name_cells(self, marked: Bools) -> str:
        """The first few marked cells."""
        cells = (divmod(int(at), len(self.periods)) for at in np.flatnonzero(marked))
        names = (f"{self.units[i]} in {label(self.periods[t])}" for i, t in cells)
        return some(names, int(marked.sum()))
