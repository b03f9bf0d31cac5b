"""Missing outcomes: refuse them, drop the donors that have them, or fill them."""

from __future__ import annotations

import re
import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, listing
from ..panel import MIN_PRE_PERIODS
from ..periods import label
from .cells import is_withheld, marked
from .grid import Grid
from .periods import timeline
from .reports import Notes


def periods_with_data(grid: Grid, values: Floats, missing: str, notes: Notes) -> Bools:
    """All periods but the empty ones at either end. With "drop", all but the empty ones."""
    filled = np.isfinite(values).sum(axis=0) > 0
    if not filled.any():
        raise PanelError(
            f"{grid.table.columns[2]} has no values from {label(grid.periods[0])} to "
            f"{label(grid.periods[-1])}. Check the column, the window and where=."
        )
    keep = filled if missing == "drop" else _enclosed(filled[None])[0]
    if not keep.all():
        notes.add(f"Skipped as empty for every unit: {listing(map(label, grid.periods[~keep]))}.")
    return keep


def _enclosed(known: Bools) -> Bools:
    """Which cells lie from the first to the last known one in their row."""
    return np.maximum.accumulate(known, 1) & np.maximum.accumulate(known[:, ::-1], 1)[:, ::-1]


def fill_with_zero(grid: Grid, values: Floats, notes: Notes) -> None:
    """Fill every gap in place, and point out those that were probably not zero."""
    gaps, name = np.isnan(values), grid.table.columns[2]
    if not gaps.any():
        return
    notes.add(f"Missing {name} was taken as zero for {grid.name_cells(gaps)}.")
    known = np.ma.masked_invalid(values)
    far_from_zero = (known.min(axis=1) > 4 * known.std(axis=1)) & (known.min(axis=1) > 10)
    doubtful = gaps & far_from_zero.filled(False)[:, None]
    if (column := grid.table.iloc[:, 2]).dtype.kind in "OU":
        doubtful |= gaps & (grid.merged(marked(column, is_withheld).astype(float), "sum") > 0)
    if doubtful.any():
        notes.caution(
            f'missing="zero" may be wrong for {grid.name_cells(doubtful)}: the file marks the '
            "value as unavailable, or the unit is otherwise never near zero."
        )
    if twins := _twins(grid.units, gaps):
        notes.caution(
            f"These may be one unit under two spellings, each taken as zero where the other has "
            f"data: {listing(twins)}. If so, spell it one way."
        )
    values[gaps] = 0


def _twins(units: pd.Index, gaps: Bools) -> list[str]:
    """Pairs of units that never both have data, and of whose names one holds the other."""
    rows = np.flatnonzero(gaps.any(axis=1))[:500]
    names = {
        i: re.sub(r"\W", "", unicodedata.normalize("NFKC", str(units[i])).lower()) for i in rows
    }
    worded = [i for i in rows if len(names[i]) > 3 and not names[i][-1].isdigit()]
    return [
        f"{units[i]} and {units[j]}"
        for i, j in combinations(worded, 2)
        if (names[i] in names[j] or names[j] in names[i]) and (gaps[i] | gaps[j]).all()
    ]


def settle_gaps(
    grid: Grid, values: Floats, starts: Ints, name: str, missing: str, notes: Notes
) -> Bools:
    """Apply `missing`, interpolating `values` in place, and return which units to keep."""
    gaps, keep = np.isnan(values), np.ones(len(values), dtype=bool)
    if not gaps.any():
        return keep
    treated = starts < len(grid.periods)

    def refuse(cells: Bools, advice: str) -> None:
        if cells.any():
            window = _window_advice(grid, cells, starts) or _window_advice(
                grid, cells & treated[:, None], starts
            )
            raise PanelError(f"{name} is missing for {grid.name_cells(cells)}. {window}{advice}")

    if missing == "drop":
        refuse(gaps & treated[:, None], "A treated unit is never dropped.")
        keep = gaps.sum(axis=1) == 0
        if not keep.any():
            refuse(gaps, "No unit is complete. Shorten the window with first= or last=.")
        notes.add(f"Donors with missing {name} were dropped: {listing(grid.units[~keep], 50)}.")
    elif missing == "interpolate":
        before = np.arange(len(grid.periods)) < starts[:, None]
        refuse(gaps & ~before, "Treated periods are never interpolated.")
        refuse(
            gaps & ~_enclosed(~gaps & before),
            "Interpolation needs a known, untreated value on each side. "
            'Leave out such donors with exclude= or missing="drop".',
        )
        _interpolate(values, before, timeline(grid.periods)[0])
        notes.add(f"{name} was interpolated linearly for {grid.name_cells(gaps)}.")
    else:
        refuse(
            gaps,
            'Use missing="drop" to leave out incomplete donors, missing="interpolate" to fill '
            'gaps between known values, or missing="zero" if no entry means none.',
        )
    return keep


def _interpolate(values: Floats, untreated: Bools, places: Ints) -> None:
    gaps = np.isnan(values)
    for i in np.flatnonzero(gaps.any(axis=1)):
        known = untreated[i] & ~gaps[i]
        values[i, gaps[i]] = np.interp(places[gaps[i]], places[known], values[i, known])


def _window_advice(grid: Grid, gaps: Bools, starts: Ints) -> str:
    """A sentence that gives the widest window without these gaps, if they lie toward the ends."""
    spoiled, start = np.flatnonzero(gaps.any(axis=0)), int(starts.min())
    n_periods = len(grid.periods)
    if start == n_periods or not len(spoiled):
        return ""
    first = spoiled[spoiled < start].max(initial=-1) + 1
    last = spoiled[spoiled >= start].min(initial=n_periods) - 1
    if start - first < MIN_PRE_PERIODS or last < start:
        return ""
    ends = [f'first="{label(grid.periods[first])}"'] if first > 0 else []
    ends += [f'last="{label(grid.periods[last])}"'] if last < n_periods - 1 else []
    whose = "these gaps" if gaps[starts == n_periods].any() else "the treated units' gaps"
    return f"The window {' and '.join(ends)} avoids {whose}. "
