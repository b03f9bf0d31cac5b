"""From a table to a Panel."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..errors import PanelError
from ..panel import Panel, find
from ..periods import position


def read_panel(
    source: Any,
    unit: Any = None,
    time: Any = None,
    outcome: Any = None,
    treated: Any = None,
    start: Any = None,
    exclude: Any = (),
    *,
    treatment: Any = None,
) -> Panel:
    """Read a long table into a Panel."""
    frame = source if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    find([unit, time, outcome], frame.columns, "column")
    if frame.duplicated([unit, time]).any():
        raise PanelError("Some rows have the same unit and period.")
    grid = frame.pivot(index=unit, columns=time)
    grid = grid.drop(grid.index[find(exclude, grid.index, "unit")])
    units, periods = grid.index, grid[outcome].columns
    starts = np.full(len(units), len(periods), dtype=np.int64)
    if treatment is None:
        starts[find(treated, units, "unit")] = position(periods, start)
    else:
        starts -= grid[treatment].to_numpy(dtype=np.int64).sum(axis=1)
    others = [c for c in frame.select_dtypes("number") if c not in (unit, time, outcome, treatment)]
    extras = np.array([grid[c].to_numpy(dtype=float) for c in others]) if others else None
    values = np.array(grid[outcome], dtype=float, order="C")
    return Panel(values, units, periods, starts, outcome, (), tuple(others), extras)
