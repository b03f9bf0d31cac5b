"""Find the periods that a user names."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .arrays import Bools


def position(periods: pd.Index, when: object) -> int:
    """Position of the first period at or after `when`."""
    return int(periods.searchsorted(when))


def window(periods: pd.Index, first: object, last: object) -> Bools:
    """Which periods lie from `first` to `last`, both included."""
    return np.asarray((periods >= first) & (periods <= last))


def label(period: object) -> str:
    """A period as a reader would write it."""
    return str(period).removesuffix(" 00:00:00")
