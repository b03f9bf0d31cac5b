"""Confidence sets for effects with two parameters (Firpo and Possebom, section 4.2 and eq. 14)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, ReadOnlyArrays
from ..display import Displayed, Summary, interval, percent
from ..errors import NotApplicableError, check_level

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
