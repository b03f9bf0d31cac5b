"""The reader's steps in their order, from a source to a complete table of outcomes."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, listing
from ..panel import Scale
from . import gaps, outcome, treatment
from .cells import to_numbers
from .duplicates import other_column
from .layouts import locate, to_long
from .opening import read_table
from .options import Options
from .periods import note_holes
from .reports import Notes, check_size
from .rows import chosen_rows
from .selection import select


class Reading:
    """One source, read with one set of options.

    `grid`, `values` and `starts` shrink together as the steps leave out units and periods.
    """

    starts: Ints

    def __init__(self, source: Any, options: Options) -> None:
        self.options, self.notes = options, Notes()
        table = read_table(source, options, self.notes)
        long = to_long(chosen_rows(table, options, self.notes), options, self.notes)
        self.point, self.name = table.point, str(long.columns[2])
        self.selection = select(long, table, options, self.notes)
        self.grid, self.values = self.selection.grid, self.selection.values

        self._keep_periods(
            gaps.periods_with_data(self.grid, self.values, options.missing, self.notes)
        )
        note_holes(self.grid.periods, self.notes)
        self._find_starts()
        kept, self.starts = treatment.after_washout(
            self.grid, self.starts, options.washout, self.notes
        )
        self._keep_periods(kept)
        outcome.caution_sentinels(self.grid, self.values, self.name, self.notes)
        self._complete()
        self._caution_donors()
        self.scale = self._rescale(table.outcome_label)

    def _keep_periods(self, kept: Bools) -> None:
        if not kept.all():
            self.grid, self.values = (
                self.grid.only(periods=kept),
                self.values.compress(kept, axis=1),
            )

    def _keep_units(self, kept: Bools) -> None:
        if not kept.all():
            self.grid = self.grid.only(kept)
            self.values, self.starts = self.values[kept], self.starts[kept]

    def _find_starts(self) -> None:
        units, periods = self.grid.units, self.grid.periods
        self.starts = np.full(len(units), len(periods), dtype=np.int64)
        if self.options.treatment is not None:
            self.starts = treatment.adoption(self.grid, self.options, self.notes)
            self._settle_late_adopters()
        elif self.options.treated:
            start = self.selection.calendar.start(self.options.start, periods, self.notes)
            self.starts[units.isin(self.selection.treated)] = start

    def _settle_late_adopters(self) -> None:
        """A unit that is treated only outside the window is a donor, unless others were named."""
        units, untreated = self.grid.units, self.starts == len(self.grid.periods)
        named = units.isin(self.selection.donors)
        if (both := named & ~untreated).any():
            raise PanelError(f"{listing(units[both])} cannot be both treated and a donor.")
        if named.any():
            self._keep_units(named | ~untreated)
        elif (late := untreated & units.isin(self.selection.treated)).any():
            self.notes.add(f"Treated only outside the window, so donors: {listing(units[late])}.")

    def _complete(self) -> None:
        """Fill in zeros, divide by `per`, and settle the gaps in the ratio."""
        options = self.options
        if options.missing == "zero":
            gaps.fill_with_zero(self.grid, self.values, self.notes)
        if options.per is not None:
            self._divide()
        self._keep_units(
            gaps.settle_gaps(
                self.grid, self.values, self.starts, self.name, options.missing, self.notes
            )
        )

    def _divide(self) -> None:
        if (k := locate(self.grid.table, self.options.per)) < 3:
            raise PanelError("per= must name a column other than unit, time and outcome.")
        per, by = str(self.grid.table.columns[k]), self._column(k)
        if self.options.missing == "zero":
            by[(self.values == 0) & np.isnan(by)] = (
                1  # an absent row has no divisor, and needs none
            )
            if np.isnan(by).any():
                raise PanelError(
                    f"{per} is missing for {self.grid.name_cells(np.isnan(by))}, and cannot be "
                    "taken as zero. Fill it in, or leave those out with exclude=."
                )
        self.values = outcome.divided(self.grid, self.values, by, self.name, per, self.notes)
        self.name = f"{self.name} per {per}"

    def _caution_donors(self) -> None:
        units = self.grid.units
        if len(suspects := units[units.isin(self.selection.suspects)]):
            self.notes.caution(
                f"Possibly an aggregate of other units, which as a donor biases the effect: "
                f"{listing(suspects)}. "
                f'If so, use exclude=["{suspects[0]}"].'
            )
        by_column = self.options.unit is None and not self.options.donors
        outcome.caution_levers(self.grid, self.values, self.starts, by_column, self.notes)

    def _rescale(self, described: str) -> Scale:
        if not self.options.log:
            return outcome.apparent_scale(self.values, self.name, described, self.notes)
        self.values = outcome.logged(self.grid, self.values, self.name, self.notes)
        self.name = f"log {self.name}" if self.options.per is None else f"log({self.name})"
        return "log"

    def _column(self, k: int) -> Floats:
        column, options = self.grid.table.iloc[:, k], self.options
        numbers = to_numbers(
            column, options.decimal, self.point, self.notes, options.missing != "error"
        )
        return other_column(self.grid, numbers, options.combine)

    def other_columns(self) -> tuple[dict[str, Floats], dict[str, str]]:
        """The table's other numeric columns, and for each of the rest why it is not numeric."""
        table = self.grid.table
        others = list(range(3, table.shape[1]))
        if self.options.treatment is not None:
            others.remove(treatment.treatment_column(table, self.options.treatment))
        check_size(len(others) * self.values.size, "cells")
        counts = Counter([self.name, *map(str, table.columns[:2]), *map(str, table.columns[3:])])
        numeric, unreadable = {}, {}
        for k in others:
            name = str(table.columns[k])
            try:
                if counts[name] > 1:
                    raise PanelError(f"{counts[name]} columns have that name. Rename all but one.")
                numeric[name] = self._column(k)
            except PanelError as error:
                unreadable[name] = str(error)
        unreadable.pop(self.name, None)
        return numeric, unreadable
