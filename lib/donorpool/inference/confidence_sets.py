"""Confidence sets by inverting a placebo test (Firpo and Possebom, section 4.2).

The p-value changes only where a placebo's statistic crosses the treated unit's. Each crossing is
bracketed and then bisected to rounding error, so no piece of a set is missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..display import Displayed, Summary, percent, union
from .result import Pieces, span
from .statistics import Statistic, at_least

# A bound further out than this multiple of the largest gap is reported as infinite.
HORIZON = 1e6
_FINE_GRID = np.sinh(np.linspace(-1, 1, 2001) * math.asinh(100 * HORIZON)) / 100


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet(Displayed):
    """The values of c for which the effect c × shape is not rejected.

    Attributes
    ----------
    pieces : tuple of (float, float)
        The accepted intervals. There may be none, or several.
    level : float
        The confidence level.
    shape : str
        The shape's name.
    exact : bool
        False for a user's statistic, whose crossings are bracketed on a fine grid.

    Examples
    --------
    >>> import donorpool as dp
    >>> found = dp.placebo(dp.sc(dp.datasets.prop99()), level=0.9).confidence_set("linear")
    >>> 0 in found, -3 in found
    (False, True)
    """

    pieces: Pieces
    level: float
    shape: str
    exact: bool

    @property
    def interval(self) -> tuple[float, float]:
        """The lowest and highest accepted values, or NaN for an empty set."""
        return span(self.pieces)

    @property
    def empty(self) -> bool:
        """Whether every value is rejected."""
        return not self.pieces

    @property
    def bounded(self) -> bool:
        """Whether the set has two finite ends, or is empty."""
        return not np.isinf(self.interval).any()

    def __contains__(self, value: float) -> bool:
        return any(low <= value <= high for low, high in self.pieces)

    def __str__(self) -> str:
        return union(self.pieces)

    def to_frame(self) -> pd.DataFrame:
        """One row for each piece, with its ends."""
        return pd.DataFrame(list(self.pieces), columns=["low", "high"], dtype=float)

    def summary(self) -> Summary:
        """The set, with a note if it is anything but a bounded interval."""
        notes = {
            "Every effect of this shape is rejected.": self.empty,
            "The set is unbounded.": not self.bounded,
            f"The set comes in {len(self.pieces)} pieces.": len(self.pieces) > 1,
            "With a custom statistic, a very narrow piece can be missed.": not self.exact,
        }
        return Summary(
            f"{percent(self.level)} confidence set for a {self.shape} effect",
            {"Accepted values": str(self)},
            notes=tuple(note for note, applies in notes.items() if applies),
        )


def accepted_pieces(
    statistic: Statistic,
    gaps: Floats,
    slopes: Floats,
    chances: Floats,
    accepts: Callable[[Any], Any],
) -> Pieces:
    """The intervals of c in which `accepts` holds for the total chance of the extreme rows.

    Row 0 of gaps - c·slopes is the observed assignment.
    """
    size = float(np.abs(gaps).max()) or 1.0
    unit = size / np.abs(slopes[0]).max()  # the steps below measure c in this unit

    def extreme(rows: Any, c: Floats) -> Bools:
        own = statistic(gaps[0] - unit * c[:, None] * slopes[0])
        return at_least(statistic(gaps[rows] - unit * c[:, None] * slopes[rows]), own)

    total, brackets = chances[0], []  # the total is that at the far left
    for row in range(1, len(gaps)):
        # Polynomials are formed on a scale near one; a user's function sees the data as they are.
        probes = _probes(statistic, gaps[[0, row]] / size, slopes[[0, row]] * (unit / size))
        state = extreme(row, probes)
        total += chances[row] * state[0]
        brackets += [(row, *probes[k : k + 2], state[k]) for k in np.flatnonzero(np.diff(state))]
    edges, changes = np.empty(0), np.empty(0)
    if brackets:
        rows, low, high, was_extreme = map(np.array, zip(*brackets, strict=True))
        low, high = _bisect(lambda c: extreme(rows, c) == was_extreme, low, high)
        order = np.argsort(low)
        edges = unit * np.where(was_extreme, low, high)[order]
        changes = np.where(was_extreme, -chances[rows], chances[rows])[order]
    totals = total + np.append(0, np.cumsum(changes))
    return _joined(edges, accepts(totals), 1e-9 * unit)


def _probes(statistic: Statistic, gaps: Floats, slopes: Floats) -> Floats:
    """Increasing values of c, between which the two rows' statistics cross at most once."""
    if callable(statistic.kind):
        return _FINE_GRID
    marks = np.append(statistic.landmarks(gaps, slopes), [-HORIZON, HORIZON])
    return np.unique(np.clip(marks, -HORIZON, HORIZON))


def _bisect(
    is_below: Callable[[Floats], Bools], low: Floats, high: Floats
) -> tuple[Floats, Floats]:
    """Narrow all the brackets at once, to rounding error."""
    for _ in range(80):
        middle = (low + high) / 2
        below = is_below(middle)
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return low, high


def _joined(edges: Floats, accepted: Bools, rounding: float) -> Pieces:
    """The accepted stretches between the edges, with those that touch made one."""
    ends = np.concatenate(([-math.inf], edges, [math.inf]))
    pieces: list[tuple[float, float]] = []
    for k in np.flatnonzero(accepted):
        if pieces and ends[k] - pieces[-1][1] <= rounding:
            pieces[-1] = (pieces[-1][0], float(ends[k + 1]))
        else:
            pieces.append((float(ends[k]), float(ends[k + 1])))
    return tuple(pieces)
