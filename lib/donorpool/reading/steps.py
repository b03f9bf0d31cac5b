"""`read_panel` and `read_history`, and the reader's steps in their order."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints, ReadOnlyArrays, frozen
from ..errors import PanelError, advice, listing
from ..options import TREATMENT
from ..panel import TREATED, UNTREATED, Label, Labels, Panel, Scale, first_treated, lasting_states
from ..periods import position
from . import oddities, outcome, treatment
from .cells import to_numbers
from .grid import other_column
from .layouts import chosen_rows, locate, to_long
from .notes import Notes, ReadOptions, check_size
from .offers import Obstacle, refusal
from .opening import Table, read_table
from .periods import note_holes
from .selection import select
from .units import find_units

Result = TypeVar("Result")


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    unit: Labels | None = None,
    time: Labels | None = None,
    outcome: Label | None = None,
    treated: Labels | None = None,
    start: Label | None = None,
    exclude: Labels = (),
    *,
    treatment: Label | None = None,
    first: Label | None = None,
    last: Label | None = None,
    where: Mapping[Any, Labels] | str | Sequence[str] | None = None,
    combine: Literal["sum", "mean"] | None = None,
    donors: Labels | None = None,
    per: Label | None = None,
    log: bool | str | None = False,
    washout: int | str | None = 0,
    missing: Literal["error", "keep", "drop", "interpolate", "zero"] = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
    adoption: Label | None = None,
    na_values: Labels = (),
    end: Label | None = None,
    carryover: int | str | None = 0,
    weight: Label | None = None,
    label: str | None = None,
) -> Panel:
    """Read a file as it was published, or a DataFrame, into a checked Panel.

    Aggregates such as "World" are left out of the donors. Every choice made in reading is in the
    panel's `notes`, and every caution in its `cautions`. All values may be given as text.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV, Excel, Stata, SPSS, R or Parquet file, which may be zipped or gzipped.
    unit, time, outcome : str
        The columns of a long table. For a wide table give only `unit` (a column for each period)
        or only `time` (a column for each unit); `outcome` is then a display name. `time` may be a
        year and its half, quarter, month or week, as in ``["year", "qtr"]``. `unit` may be several
        columns, as in ``["state", "county"]``. A unit is then called "Ohio, Lake".
    treated : label or list
        The treated units.
    start : period
        The first treated period.
    exclude : label or list
        Units to leave out. Their cells are not checked.
    treatment : str, optional
        A 0/1 column that replaces `treated` and `start`, and allows staggered adoption and
        treatments that end or recur. With `start` it only marks the treated group.
    adoption : str, optional
        A column with each unit's first treated period, and 0 or nothing if it has none.
    end : period, optional
        The last treated period. Later ones count as untreated.
    carryover : int
        How many periods after each spell of treatment to leave out, for that unit alone.
    weight : str, optional
        A column such as population. Each treated unit counts in the ATT by its mean of that column
        before its start.
    label : str, optional
        The outcome's name in figures and tables, such as "Tonnes a head". It describes the outcome
        after `per` and before `log`. By default it is a Stata or SPSS file's variable label.
    na_values : label or list
        Words or codes that stand for a missing value, such as "Suppressed" or 99999.
    first, last : period, optional
        The window, both ends included. Cells outside it are not checked.
    where : dict, optional
        The rows to keep, as ``{"column": value or list}`` or as texts like ``"sex=F"``.
    combine : {"sum", "mean"}, optional
        How to merge several rows for one unit and period.
    donors : list, optional
        The only donors to use. They are kept even if they are aggregates.
    per : str, optional
        A column to divide the outcome by.
    log : bool
        Whether to take the outcome's natural logarithm, after `per`.
    washout : int
        How many periods to leave out from each start on.
    missing : {"error", "keep", "drop", "interpolate", "zero"}
        Refuse gaps, keep them for the estimator, drop incomplete donors, fill interior untreated
        gaps, or take gaps as zero.
    sheet : str, optional
        The Excel sheet, the file in a zip, or the data frame in an R file. This and the rest are
        needed only when an error asks for them.
    encoding, delimiter : str, optional
        A text file's code page, and the character between its columns.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy"}, optional
        The order in dates such as 01/02/2024.

    Returns
    -------
    Panel

    Raises
    ------
    PanelError
        If the data are unusable or ambiguous. The message names the cells and the remedy.

    Examples
    --------
    >>> import donorpool as dp
    >>> file = dp.datasets.path("prop99")
    >>> panel = dp.read_panel(
    ...     file, "state", "year", "cigsale", "California", 1989, first=1980, log=True
    ... )
    >>> panel.n_pre, panel.outcome
    (9, 'log cigsale')
    >>> panel.notes[0]
    'Kept the window from 1980 to 2000: 21 of 31 periods.'
    """
    options = ReadOptions.collect(locals())
    options.check_design()
    return _read(source, options, Reading.panel)


def read_history(
    source: Any, unit: Any = None, time: Any = None, outcome: Any = None, **options: Any
) -> History:
    """Read a table in which nobody is treated, with the other options of `read_panel`."""
    checked = ReadOptions(None, unit, time, outcome, **options)
    lengths = [name for name in ("washout", "carryover") if not getattr(checked, name)]
    if given := [name for name in checked.given(TREATMENT) if name not in lengths]:
        raise PanelError("A history has no treatment.", f"Leave out `{'`, `'.join(given)}`.")
    return _read(source, checked, Reading.history)


def _read(source: Any, options: ReadOptions, finish: Callable[[Reading], Result]) -> Result:
    """Open the source once, and read it. An obstacle is reported with the offers that work."""
    notes = Notes()
    table = read_table(source, options, notes)
    try:
        result = finish(Reading(table, options, notes))
    except Obstacle as obstacle:
        raise refusal(obstacle, options, lambda x: finish(Reading(table, x, Notes()))) from None
    notes.warn()
    return result


@dataclass(frozen=True, eq=False, repr=False)
class History(ReadOnlyArrays):
    """A complete table of units by periods. The fields mean what they do in a Panel."""

    values: Floats
    units: pd.Index
    periods: pd.Index
    outcome: str = "outcome"
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    scale: Scale = "levels"
    _columns: tuple[str, ...] = ()
    _extras: Floats | None = None
    _unreadable: Mapping[str, str] = field(default_factory=dict)
    _label: str = ""

    def panel(self, treated: Any, start: Any, exclude: Any = ()) -> Panel:
        """The Panel in which `treated` start at the period `start`, without those in `exclude`."""
        starts = np.full(len(self.units), len(self.periods), dtype=np.int64)
        starts[find_units(treated, self.units)] = position(self.periods, start)
        rows = np.delete(np.arange(len(self.units)), find_units(exclude, self.units))
        kept = {"values": self.values[rows], "units": self.units[rows], "starts": starts[rows]}
        kept["_extras"] = None if self._extras is None else self._extras[:, rows]
        return Panel(**vars(self) | kept)


class Reading:
    """One source, read with one set of options.

    `grid`, `values` and `states` shrink together as the steps leave out units and periods.
    """

    states: Ints

    def __init__(self, table: Table, options: ReadOptions, notes: Notes) -> None:
        self.options, self.notes = options, notes
        long = to_long(chosen_rows(table, options, self.notes), options, self.notes)
        self.point, self.name = table.point, str(long.columns[2])
        self.selection = select(long, table, options, self.notes)
        self.grid, self.values = self.selection.grid, self.selection.values

        self._keep_periods(
            outcome.periods_with_data(self.grid, self.values, options.missing, self.notes)
        )
        note_holes(self.grid.periods, self.notes)
        self._find_states()
        self._leave_out_transitions()
        self.label = table.outcome_label.strip()
        as_read, name = self.values.copy(), self.name
        staying = self._complete()
        self._caution(as_read[staying], name)
        self.scale = self._rescale(table.outcome_label)

    @property
    def starts(self) -> Ints:
        """Each unit's first treated position, or the number of periods if it has none."""
        return first_treated(self.states)

    def history(self) -> History:
        """The History, which has no place for gaps."""
        if (gaps := np.isnan(self.values)).any():
            raise PanelError(
                f"A plan needs a complete history, but {self.name} is missing for "
                f"{self.grid.name_cells(gaps, 4)}.",
                'Use `missing="drop"` or `missing="interpolate"`.',
            )
        return History(**self.found())

    def panel(self) -> Panel:
        """The Panel."""
        sizes, starts = None, self.starts
        if self.options.weight is not None:
            name, column = self._other("weight")
            sizes = treatment.unit_sizes(self.grid, column, self.states, name, self.notes)
        lasting = np.array_equal(self.states, lasting_states(starts, len(self.grid.periods)))
        return Panel(
            starts=starts,
            _keeps_gaps=bool(np.isnan(self.values).any()),
            _states=None if lasting else self.states,
            _sizes=sizes,
            **self.found(),
        )

    def found(self) -> dict[str, Any]:
        """The fields that a History and a Panel share, the table's other columns among them."""
        numeric, unreadable = self.other_columns()
        extras = frozen(np.stack(list(numeric.values()))) if numeric else None
        others = {"_columns": tuple(numeric), "_extras": extras, "_unreadable": unreadable}
        table = {"values": self.values, "units": self.grid.units, "periods": self.grid.periods}
        notes = {"notes": tuple(self.notes.choices), "cautions": tuple(self.notes.cautions)}
        label = self.label if self.options.label is None else str(self.options.label).strip()
        names = {"outcome": self.name, "_label": label, "scale": self.scale}
        return table | others | notes | names

    def _keep_periods(self, kept: Bools) -> None:
        if not kept.all():
            self.grid, self.values = (
                self.grid.only(periods=kept),
                self.values.compress(kept, axis=1),
            )

    def _keep_units(self, kept: Bools) -> None:
        if not kept.all():
            self.grid = self.grid.only(kept)
            self.values, self.states = self.values[kept], self.states[kept]

    def _find_states(self) -> None:
        options, calendar, periods = self.options, self.selection.calendar, self.grid.periods
        self.states = np.full(self.grid.shape, UNTREATED)
        if options.marker is not None:
            self.states = treatment.marked_states(self.grid, calendar, options, self.notes)
        elif options.treated:
            start = calendar.start(options.start, periods, self.notes)
            self.states[self.grid.units.isin(self.selection.treated), start:] = TREATED
        if options.end is not None:
            end = calendar.end(options.end, periods, self.notes)
            self.states = treatment.ended(self.grid, self.states, end)
        if options.marker is not None:
            self._settle_late_adopters()
            self._keep_units(treatment.with_a_before(self.grid, self.states, self.notes))

    def _leave_out_transitions(self) -> None:
        """Apply `washout` and `carryover`."""
        washout, carryover = self.options.washout or 0, self.options.carryover or 0
        earlier = np.zeros((len(self.states), 0), dtype=bool)
        if (on := self.selection.switched_on) is not None:  # a spell may precede the window
            earlier = on.loc[self.grid.units, on.columns < self.grid.periods[0]].to_numpy(bool)
        if treatment.stops(np.hstack((earlier, self.states)) if carryover else self.states).any():
            was_treated = self.starts < len(self.grid.periods)
            self.states = treatment.trimmed(self.states, earlier, washout, carryover, self.notes)
            if (lost := was_treated & (self.starts == len(self.grid.periods))).any():
                units = listing(self.grid.units[lost], 50)
                self.notes.add(f"Left out, since the washout takes all their treatment: {units}.")
                self._keep_units(~lost)
        elif carryover and self.options.end is None:
            raise PanelError(
                "No treatment ends in these periods.", "Give `end`, or leave out `carryover`."
            )
        elif washout:
            kept, starts = treatment.after_washout(self.grid, self.starts, washout, self.notes)
            self._keep_periods(kept)
            self.states = lasting_states(starts, kept.sum())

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

    def _complete(self) -> Bools:
        """Fill in zeros, divide by `per`, settle the ratio's gaps, and say which units stay."""
        options = self.options
        if options.missing == "zero":
            outcome.fill_with_zero(self.grid, self.values, self.notes)
        if options.per is not None:
            self._divide()
        kept = outcome.settle_gaps(
            self.grid, self.values, self.states, self.name, options.missing, self.notes
        )
        self._keep_units(kept)
        return kept

    def _other(self, option: str) -> tuple[str, Floats]:
        """The name and the values of the column that an option names."""
        if (k := locate(self.grid.table, getattr(self.options, option))) < 3:
            complaint = f"`{option}` must name a column other than unit, time and outcome."
            raise PanelError(advice(complaint))
        return str(self.grid.table.columns[k]), self._column(k)

    def _divide(self) -> None:
        per, by = self._other("per")
        if self.options.missing == "zero":
            by[(self.values == 0) & np.isnan(by)] = 1  # an absent row needs no divisor
            if np.isnan(by).any():
                raise PanelError(
                    f"{per} is missing for {self.grid.name_cells(np.isnan(by))}, and cannot be "
                    "taken as zero.",
                    "Fill it in, or leave those out with `exclude`.",
                )
        self.values = outcome.divided(self.grid, self.values, by, self.name, per, self.notes)
        self.name, self.label = f"{self.name} per {per}", self.label and f"{self.label} per {per}"

    def _caution(self, as_read: Floats, name: str) -> None:
        """Point out doubtful donors, and doubtful values among those in the file."""
        units = self.grid.units
        if len(suspects := units[units.isin(self.selection.suspects)]):
            self.notes.caution(
                "Possibly a total or a group of units, which as a donor biases the effect: "
                f"{listing(suspects)}.",
                "If so, use `exclude`.",
                exclude=[str(suspects[0])],
            )
        if not self.options.donors:
            by_column = self.options.unit is None
            oddities.caution_strays(self.grid, self.values, self.starts, by_column, self.notes)
        oddities.caution_values(self.grid, as_read, self.states, name, self.notes)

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
        if self.options.marker is not None:
            others.remove(treatment.treatment_column(table, self.options.marker))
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
