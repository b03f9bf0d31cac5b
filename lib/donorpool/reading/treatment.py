"""When each unit's treatment starts, from a 0/1 column, and the periods that wash out."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, listing
from ..panel import name_key
from ..periods import label
from .cells import is_missing_mark, marked, to_numbers
from .grid import Grid
from .layouts import locate
from .notes import Notes, ReadOptions, offenders

_MEANING = "It must be 1 only for treated units, and only once they are treated."


def treatment_column(table: pd.DataFrame, name: object) -> int:
    """The position of the 0/1 column in a long table."""
    if (k := locate(table, name)) < 3:
        raise PanelError("treatment must name a column other than unit, time and outcome.")
    return k


def switched_on(column: pd.Series) -> Bools:
    """Which rows say that they are treated. Cells that are neither 0 nor 1 pass unchecked."""
    return marked(column, lambda cell: name_key(cell).rstrip("0.,") in ("1", "true", "yes"))


def adoption(grid: Grid, options: ReadOptions, notes: Notes) -> Ints:
    """Each unit's first treated position, or the number of periods if it has none."""
    column = grid.table.iloc[:, treatment_column(grid.table, options.treatment)]
    flags = _flags(grid, column, options.decimal)
    begun = np.maximum.accumulate(flags == 1, axis=1)
    if (off := begun & (flags == 0)).any():
        last = label(grid.periods[int(off.any(axis=0).argmax()) - 1])
        raise PanelError(
            f"{column.name} switches off again for {grid.name_cells(off)}. A treated unit must "
            "stay treated.",
            "End the window with `last`, or use `exclude`.",
            last=last,
        )
    starts = (~begun).sum(axis=1, dtype=np.int64)
    _refuse_other_meanings(starts, flags, grid, column.name)
    unsure = np.isnan(flags[:, :-1]) & ~begun[:, :-1] & begun[:, 1:]
    if unsure.any() and options.missing == "zero":
        notes.caution(
            f"{column.name} is unknown just before it turns 1 for "
            f"{listing(grid.units[unsure.any(axis=1)])}, so treatment may have begun earlier.",
            "If so, give `treated` and `start`.",
        )
    return starts


def _flags(grid: Grid, column: pd.Series, decimal: str | None) -> Floats:
    flags = to_numbers(column, decimal, True, Notes())
    bad = ~np.isin(flags, (0, 1))
    if bad.any():  # a row without an outcome needs no flag
        bad &= ~(np.isnan(flags) & marked(grid.table.iloc[:, 2], is_missing_mark, missing=True))
    if bad.any():
        raise PanelError(
            f"{column.name} must be 0 or 1 (or false or true), but has {offenders(column, bad)}."
        )
    if grid.repeats and not grid.agree(flags):
        mixed = grid.name_cells(grid.merged(flags, "mean") % 1 > 0)
        raise PanelError(
            f"{column.name} is both 0 and 1 in the rows to combine for {mixed}.",
            "Choose rows with `where`, or give `treated` and `start`.",
        )
    return grid.spread(flags)


def _refuse_other_meanings(starts: Ints, flags: Floats, grid: Grid, name: object) -> None:
    """Regressions have a column for the group and one for the date. This needs their product."""
    treated = starts < len(grid.periods)
    if not treated.any():
        raise PanelError(f"{name} is never 1 up to {label(grid.periods[-1])}. {_MEANING}")
    if not (flags[treated] == 0).any():
        raise PanelError(
            f"{name} marks a group: it is 1 in every period for {listing(grid.units[treated])}.",
            f"{_MEANING} Or give `treated` and `start`.",
        )
    if treated.all() and not (flags[:, starts.min() :] == 0).any():
        raise PanelError(
            f"{name} marks a date: it is 1 for every unit from "
            f"{label(grid.periods[starts.min()])}.",
            f"{_MEANING} Or give `treated` and `start`.",
        )


def after_washout(grid: Grid, starts: Ints, washout: int, notes: Notes) -> tuple[Bools, Ints]:
    """Which periods remain without each start's first `washout`, and the starts among those.

    A panel is balanced, so a period that washes out for one unit is left out for all.
    """
    keep = np.ones(len(grid.periods), dtype=bool)
    if not washout:
        return keep, starts
    cohorts = np.unique(starts[starts < len(keep)])
    for start in cohorts:
        keep[start : start + washout] = False
    if not keep[cohorts[0] :].any():
        staggered = " It applies after every start, to all units." if len(cohorts) > 1 else ""
        raise PanelError(f"The washout leaves no treated period.{staggered}", "Shorten `washout`.")
    whose = " of each start, for every unit" if len(cohorts) > 1 else ""
    which = f"{washout} treated periods" if washout > 1 else "treated period"
    left_out = listing(map(label, grid.periods[~keep]))
    notes.add(f"Left out as washout the first {which}{whose}: {left_out}.")
    moved = np.append(0, keep.cumsum())[starts]
    if (lost := (starts < len(keep)) & (moved == keep.sum())).any():
        notes.add(
            f"With no treated period left, these count as untreated: {listing(grid.units[lost])}."
        )
    return keep, moved
