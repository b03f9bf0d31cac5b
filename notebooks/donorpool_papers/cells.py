"""Our results as cells, with the Monte Carlo error on both sides."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from donorpool.arrays import Bools, Floats


class Anchor(NamedTuple):
    """Another published cell that shares a cell's draws, and our value for it."""

    exhibit: str
    row: str
    column: str
    value: float
    slope: float = 1.0  # how far the cell moves with it. In logarithms, 1 compares their ratio


class Sharper(NamedTuple):
    """A comparison that cancels the noise which a cell shares with its anchors.

    The cell's miss, less each anchor's miss times its slope, is judged against `error`: the
    standard error of that remainder, counting both our draws and the paper's.
    """

    name: str  # as in "ratio to DID"
    anchors: tuple[Anchor, ...]
    error: float
    log: bool = True  # whether the misses and the error are in logarithms


class Cell(NamedTuple):
    """A paper prints no standard errors, so its side comes from our spread and its counts."""

    value: float
    error: float = 0.0
    their_error: float = 0.0
    their_trials: int = 0  # for a rate: adds the binomial error of the published rate
    solver_tolerance: float = 0.0
    sharper: Sharper | None = None  # used only if the plain tolerance is too wide


Table = dict[tuple[str, str], Cell]


def exact(value: float, solver_tolerance: float = 1e-6) -> Cell:
    """A deterministic value."""
    return Cell(float(value), solver_tolerance=solver_tolerance)


def rate(hits: Bools | Floats, theirs: int) -> Cell:
    """A share of independent replications, against one from `theirs` replications."""
    share = float(np.mean(hits))
    return Cell(share, math.sqrt(share * (1 - share) / len(hits)), their_trials=theirs)


def mean(values: Floats, theirs: float) -> Cell:
    """A mean of independent replications or clusters. NaN marks one that does not count."""
    kept = values[np.isfinite(values)]
    if len(kept) < 2:
        return Cell(math.nan)
    error = float(kept.std(ddof=1)) / math.sqrt(len(kept))
    return Cell(float(kept.mean()), error, error * math.sqrt(len(values) / theirs))


def one_draw(values: Floats, theirs: int, is_rate: bool = False) -> Cell:
    """A mean over parameter draws (rows) and replications, against a paper that fixed one draw.

    The paper's error then includes the whole variance between draws.
    """
    draws, each = values.shape
    spread, within = values.mean(axis=1).var(ddof=1), values.var(axis=1, ddof=1).mean()
    between = max(spread - within / each, 0.0)
    their_error = math.sqrt(between + (0 if is_rate else within / theirs))
    return Cell(float(values.mean()), math.sqrt(spread / draws), their_error, theirs * is_rate)


Tables = Mapping[str, Table]


def flat(table: Table, field: str = "value") -> pd.DataFrame:
    """Our values alone, or another field of the cells, in the paper's layout."""
    rows, columns = (list(dict.fromkeys(side)) for side in zip(*table, strict=True))
    numbers = [[getattr(table[row, column], field) for column in columns] for row in rows]
    return pd.DataFrame(numbers, pd.Index(rows, name="design"), columns)


def values(table: Table, field: str = "value") -> pd.DataFrame:
    """The same, with one level of the rows or columns for each part of their labels."""
    wide = flat(table, field).rename_axis(None)
    labels = [side.str.split(" | ", expand=True, regex=False) for side in wide.axes]
    return pd.DataFrame(wide.to_numpy(), *labels)


def between(numbers: object, form: str = ".1%") -> str:
    """The least and the greatest of some numbers, in words."""
    low, high = (format(end(np.asarray(numbers)), form) for end in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def numbered(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Rows labelled like "m=20", as numbers."""
    return table.set_axis(pd.Index([int(x.partition("=")[2]) for x in table.index], name=name))
