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

from ..arrays import Floats
from ..display import Displayed, Summary, percent, union
from .result import Pieces, span
from .statistics import Statistic, at_least

# A bound further out than this multiple of the largest gap is reported as infinite.
HORIZON = 1e6


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceSet(Displayed):
    """The values of c for which the effect c × shape is not rejected."""

    pieces: Pieces
    level: float
    shape: str
    exact: bool  # False for a user's statistic, whose crossings are bracketed on a fine grid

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
    unit = size / np.abs(slopes[0]).max()
    # Polynomials are formed on a scale near one; a user's function sees the data as they are.
    small_gaps, small_slopes = gaps / size, slopes * (unit / size)

    def extreme(rows: Any, c: Floats) -> Any:
        own = statistic(gaps[0] - unit * c[:, None] * slopes[0])
        return at_least(statistic(gaps[rows] - unit * c[:, None] * slopes[rows]), own)

    grid = np.sinh(np.linspace(-1, 1, 2001) * math.asinh(100 * HORIZON)) / 100
    total, brackets = chances[0], []
    for q in range(1, len(gaps)):
        probes = grid
        if not callable(statistic.kind):
            marks = statistic.landmarks(small_gaps[[0, q]], small_slopes[[0, q]])
            probes = np.unique(np.clip(np.append(marks, [-HORIZON, HORIZON]), -HORIZON, HORIZON))
        state = extreme(q, probes)
        total += chances[q] * state[0]
        brackets += [(q, *probes[k : k + 2], state[k]) for k in np.flatnonzero(np.diff(state))]
    edges, totals = np.empty(0), np.array([total])
    if brackets:
        rows, low, high, was = (np.array(column) for column in zip(*brackets, strict=True))
        for _ in range(80):
            middle = (low + high) / 2
            same = extreme(rows, middle) == was
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        order = np.argsort(low)
        edges = unit * np.where(was, low, high)[order]
        totals = total + np.append(0, np.cumsum(np.where(was, -1, 1)[order] * chances[rows[order]]))
    ends = np.concatenate(([-math.inf], edges, [math.inf]))
    pieces: list[tuple[float, float]] = []
    for k in np.flatnonzero(accepts(totals)):
        if pieces and ends[k] - pieces[-1][1] <= 1e-9 * unit:
            pieces[-1] = (pieces[-1][0], float(ends[k + 1]))
        else:
            pieces.append((float(ends[k]), float(ends[k + 1])))
    return tuple(pieces)
