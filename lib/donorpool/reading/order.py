"""Numbered periods that sorting would put out of order, such as weeks 51, 52, 1, 2."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError
from ..panel import name_key
from ..periods import SPELLINGS
from .grid import Grid
from .notes import Notes, ReadOptions
from .offers import Obstacle, Offer
from .periods import are_years, holes, timeline

# The last numbers of a quarter, month, day, week and two-digit year, after which a count restarts.
_LAST_OF_CYCLE = {4, 12, 13, *range(28, 32), *range(51, 54), *range(95, 100), 365, 366}


def check_order(grid: Grid, options: ReadOptions, notes: Notes) -> None:
    """Refuse numbers that are not in the order of time. If the rows do not show it, caution."""
    periods = grid.periods
    if periods.dtype.kind != "i" or len(periods) < 4 or periods[0] < 0:
        return
    low, high, gaps = periods[0], periods[-1], np.diff(timeline(periods)[0])
    if high <= 366:
        cause = f"The periods seem to start again after {high}, so sorting would put {low} first."
        cyclic = low <= (4 if high in range(95, 100) else 1) and high in _LAST_OF_CYCLE
        wraps = _wraps(grid)
        _refuse_falling_years(grid, options, cause)
        sure = cyclic and wraps
        likely = wraps or (cyclic and len(holes(periods)) == 1 and gaps.max() > high / 6)
    else:
        cause = (
            f"The periods leap from {periods[gaps.argmax()]} to {periods[gaps.argmax() + 1]}. They "
            "may be dates in digits, or a year with a footnote, which sorting puts out of order."
        )
        likely = gaps.max() > 50 * gaps.min()
        uneven = likely or (high > 9999 and len(holes(periods)))
        forward = np.mean(_steps(grid) > 0) if uneven else 1
        sure = 0.1 < abs(forward - 0.5) < 0.5  # the rows keep an order, but not that of the numbers
    if sure:
        raise PanelError(f"{cause} Write each with its year, like {SPELLINGS}.")
    if likely:
        notes.caution(f"{cause} If so, write each with its year, like {SPELLINGS}.")


def _refuse_falling_years(grid: Grid, options: ReadOptions, cause: str) -> None:
    """A column of years that fall as the weeks rise shows where the count starts again."""
    for name, column in grid.table.iloc[:, 3:].items():
        if options.long and re.search("year|^yr$", name_key(name)) and are_years(column):
            years = pd.to_numeric(column, errors="coerce").groupby(grid.columns)
            if years.nunique().max() == 1 and (np.diff(years.max()) < 0).any():
                time = [str(name), str(options.time)]
                raise Obstacle(cause, Offer({"time": time}, "puts them in order"))


def _steps(grid: Grid) -> Ints:
    """By how many periods each of a unit's rows follows its row before, unless by none."""
    order = np.argsort(grid.rows, kind="stable")
    steps = np.diff(grid.columns[order])[np.diff(grid.rows[order]) == 0]
    return steps[steps != 0]


def _wraps(grid: Grid) -> bool:
    """Whether most units have their periods in order, but for one leap between the two ends."""
    steps, (n_units, n_periods) = _steps(grid), grid.shape
    leaps = np.abs(steps) == n_periods - 1
    in_order = len(np.unique(np.sign(steps[~leaps]))) == 1
    once = n_units / 2 < leaps.sum() <= n_units and len(steps) < n_units * n_periods
    return bool(in_order and once)
