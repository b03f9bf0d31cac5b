"""Confidence sets by inverting a placebo test (Firpo and Possebom, section 4.2).

With one parameter, the p-value changes only where a placebo's statistic crosses the treated unit's.
Each crossing is bracketed and then bisected to rounding error, so no piece of a set is missed. With
two parameters (eq. 14), the pairs on a grid are tested.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, ReadOnlyArrays
from ..display import Displayed, Summary, interval, percent, union
from ..errors import NotApplicableError, check_level
from .result import Pieces, joined, span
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
    return joined(edges, accepts(totals), 1e-9 * unit)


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


Grid = tuple[Floats, Floats]
_COARSE, _FINE, _DOUBLINGS = 15, 61, 12


@dataclass(frozen=True, eq=False, repr=False)
class ConfidenceRegion(ReadOnlyArrays, Displayed):
    """The pairs (a, b) on a grid for which the effect a × one shape + b × another is not rejected.

    Attributes
    ----------
    p_values : DataFrame
        The p-value of each pair, with a down the rows and b across the columns.
    level : float
        The confidence level.
    shapes : tuple of str
        The names of the two shapes.

    Examples
    --------
    >>> import donorpool as dp
    >>> test = dp.placebo(dp.sc(dp.datasets.prop99()), level=0.9)
    >>> region = test.confidence_region(("constant", "linear"), grid=([-5, 0], [-2, 0]))
    >>> region.accepted.to_numpy().tolist()
    [[True, False], [True, False]]
    """

    p_values: pd.DataFrame
    level: float
    shapes: tuple[str, str]

    @property
    def accepted(self) -> pd.DataFrame:
        """Whether each pair is in the set."""
        return self.p_values > check_level(self.level)

    @property
    def empty(self) -> bool:
        """Whether every pair on the grid is rejected."""
        return not self.accepted.to_numpy().any()

    @property
    def clipped(self) -> bool:
        """Whether the set reaches the edge of the grid, and so may go on beyond it."""
        return _reaches_edge(self.accepted.to_numpy())

    def to_frame(self) -> pd.DataFrame:
        """One row for each pair, with its p-value and whether it is accepted."""
        return pd.DataFrame({"p_value": self.p_values.stack(), "accepted": self.accepted.stack()})

    def summary(self) -> Summary:
        """The range of each parameter among the accepted pairs."""
        pairs = self.to_frame().query("accepted").reset_index()
        facts = {
            f"Accepted values of {name}": interval((pairs[name].min(), pairs[name].max()))
            for name in "ab"
        }
        notes = ["Only the pairs on a grid were tested, and not every pair in these ranges passes."]
        if self.clipped:
            notes.append("The set reaches the edge of the grid, and may be unbounded.")
        effect = f"a × {self.shapes[0]} + b × {self.shapes[1]}"
        title = f"{percent(self.level)} confidence set for the effect {effect}"
        return Summary(title, facts, notes=tuple(notes))


def p_value_surface(
    p_value: Callable[[Floats], Floats], shapes: Floats, grid: tuple[Any, Any]
) -> pd.DataFrame:
    """The p-value of every effect on the grid. `p_value` tests a stack of effects."""
    axes = [np.unique(np.asarray(values, dtype=float)) for values in grid]
    if len(axes) != 2 or not all(len(axis) and np.isfinite(axis).all() for axis in axes):
        raise ValueError("grid must be two lists of finite numbers: the values of a, and of b.")
    a, b = axes
    rows = [p_value(value * shapes[0] + np.outer(b, shapes[1])) for value in a]
    return pd.DataFrame(rows, pd.Index(a, name="a"), pd.Index(b, name="b"))


def enclosing_grid(
    p_value: Callable[[Floats], Floats], shapes: Floats, gaps: Floats, alpha: float
) -> Grid:
    """A grid about the least-squares effect, widened until its edges are rejected.

    `gaps` has the true assignment first. If the edges are never rejected, the grid holds every
    effect that is as near to the estimate as the largest gap is to zero.
    """
    centre = np.linalg.lstsq(shapes.T, gaps[0], rcond=None)[0]
    # How far each parameter can move while the effect moves by a distance of one.
    reach = np.linalg.norm(np.linalg.pinv(shapes), axis=0)

    def box(distance: float, points: int) -> Grid:
        a, b = centre[:, None] + np.outer(distance * reach, np.linspace(-1, 1, points))
        return a, b

    largest = float(np.linalg.norm(gaps, axis=1).max()) or 1.0
    for distance in largest * 2.0 ** np.arange(-_DOUBLINGS // 2, _DOUBLINGS // 2):
        accepted = p_value_surface(p_value, shapes, box(distance, _COARSE)).to_numpy() > alpha
        if not _reaches_edge(accepted):
            return box(1.25 * distance, _FINE)  # a thin set can slip between the coarse points
    return box(largest, _FINE)


def check_distinct(shapes: Floats) -> None:
    """Refuse two shapes of which one is a multiple of the other."""
    sizes = np.linalg.norm(shapes, axis=1, keepdims=True)
    if not sizes.all() or np.linalg.matrix_rank(shapes / sizes, tol=1e-9) < 2:
        raise NotApplicableError(
            "Over the treated periods one shape is a multiple of the other, so their parameters "
            "cannot be told apart. Use confidence_set."
        )


def _reaches_edge(accepted: Bools) -> bool:
    return bool(accepted[[0, -1]].any() or accepted[:, [0, -1]].any())
