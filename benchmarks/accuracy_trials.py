"""The benchmark's placebo treatments. Each has its own seed, so any one can be run alone."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

import donorpool as dp
from panels import untreated

TREATED = (1, 3, 8)
CHOICES = ("random", "largest", "region")
DONORS = (5, 11, 25, 50)
# The treated periods, as a share of all that the panel has.
HORIZONS = {"short": 1 / 10, "long": 1 / 4}
# Treatments as long as those of the papers' applications, as a share of the trial's own periods.
LONGEST = {"40%": 0.4, "60%": 0.6}

# The states by Census division, ordered so that neighbours in the list are near on the map.
_STATES = """ME Maine, NH New Hampshire, VT Vermont, MA Massachusetts, RI Rhode Island,
CT Connecticut, NY New York, NJ New Jersey, PA Pennsylvania, DE Delaware, MD Maryland,
DC District of Columbia, WV West Virginia, VA Virginia, NC North Carolina, SC South Carolina,
GA Georgia, FL Florida, AL Alabama, MS Mississippi, TN Tennessee, KY Kentucky, OH Ohio, IN Indiana,
MI Michigan, IL Illinois, WI Wisconsin, MN Minnesota, ND North Dakota, SD South Dakota, IA Iowa,
NE Nebraska, KS Kansas, MO Missouri, AR Arkansas, LA Louisiana, OK Oklahoma, TX Texas,
NM New Mexico, AZ Arizona, CO Colorado, WY Wyoming, MT Montana, ID Idaho, UT Utah, NV Nevada,
CA California, OR Oregon, WA Washington, AK Alaska, HI Hawaii"""
_PLACE = {
    name: place
    for place, state in enumerate(_STATES.split(","))
    for name in state.strip().split(" ", 1)
}


@cache
def wide_table(panel: str) -> pd.DataFrame:
    """The untreated panel, read once in each process."""
    return untreated(panel)


class Trial(NamedTuple):
    """One placebo treatment, whose true effect is zero."""

    panel: str
    treated: int
    choice: str
    donors: int  # the most; a small panel gives what it has
    horizon: str
    draw: int
    staggered: bool = False

    def build(self) -> dp.Panel:
        """Draw the last period and the units. Nothing after the start affects who is treated."""
        rng = np.random.default_rng(zlib.crc32(repr(tuple(self)).encode()))
        table = wide_table(self.panel)
        end = int(rng.integers(round(0.7 * len(table)), len(table) + 1))
        periods = end if self.horizon in LONGEST else len(table)
        start = end - max(1, round((HORIZONS | LONGEST)[self.horizon] * periods))
        rows = self._units(table.iloc[:start], rng)
        starts = np.full(len(rows), end)
        starts[: self.treated] = start
        if self.staggered:  # up to three cohorts, in the first two thirds of the treated periods
            cohort = rng.permutation(self.treated) % 3
            starts[: self.treated] += cohort * (end - start) // 3
        values = np.ascontiguousarray(table.to_numpy()[:end, rows].T)
        return dp.Panel(values, table.columns[rows], pd.RangeIndex(end), starts)

    def _units(self, early: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
        """The treated units' columns, and then the donors'."""
        shuffled = rng.permutation(early.shape[1])
        if self.choice == "region":
            region = _nearest(early, shuffled[0])[: self.treated]
            shuffled = np.r_[region, shuffled[~np.isin(shuffled, region)]]
        rows = shuffled[: self.treated + self.donors]
        if self.choice == "largest":
            return rows[np.argsort(-early.to_numpy()[:, rows].mean(axis=0), kind="stable")]
        return rows


def _nearest(early: pd.DataFrame, centre: int) -> np.ndarray:
    """All units by distance from one: on the map for states, else by how alike they moved."""
    if all(name in _PLACE for name in early.columns):
        places = np.array([_PLACE[name] for name in early.columns])
        return np.argsort(np.abs(places - places[centre]), kind="stable")
    changes = np.diff(early.to_numpy(), axis=0)
    changes = changes - changes.mean(axis=1, keepdims=True)
    return np.argsort(-np.corrcoef(changes.T)[centre], kind="stable")


def trials(panel: str, draw: int, horizons: Iterable[str] = HORIZONS) -> Iterator[Trial]:
    """One trial of every design that the panel has units for."""
    n_units = wide_table(panel).shape[1]
    for treated, choice, horizon in product(TREATED, CHOICES, horizons):
        if (treated, choice) == (1, "region"):  # the same as one at random
            continue
        for fewer, donors in zip((0, *DONORS), DONORS, strict=False):
            if n_units - treated > fewer:
                yield Trial(panel, treated, choice, donors, horizon, draw)
        if treated > 1:
            yield Trial(panel, treated, choice, 25, horizon, draw, staggered=True)
