"""History: outcomes as they were read, before any unit is called treated."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, ReadOnlyArrays
from ..panel import Panel, Scale
from ..periods import position
from .units import find_units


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

    def panel(self, treated: Any, start: Any, exclude: Any = ()) -> Panel:
        """The Panel in which `treated` start at the period `start`, without those in `exclude`."""
        starts = np.full(len(self.units), len(self.periods), dtype=np.int64)
        starts[find_units(treated, self.units)] = position(self.periods, start)
        rows = np.delete(np.arange(len(self.units)), find_units(exclude, self.units))
        return Panel(
            self.values[rows],
            self.units[rows],
            self.periods,
            starts[rows],
            self.outcome,
            self.notes,
            cautions=self.cautions,
            scale=self.scale,
        )
