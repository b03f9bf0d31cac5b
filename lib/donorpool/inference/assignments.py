"""Placebo assignments of the treatment: all of them when that is feasible, else a seeded sample."""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from ..arrays import Ints
from ..errors import NotApplicableError, check_count
from ..panel import MIN_DONORS, Panel

DEFAULT_DRAWS = 500


def reassignments(
    panel: Panel, rows: Ints, draws: int | None, seed: int
) -> tuple[list[Ints], bool]:
    """Sets of `rows` to treat in place of the treated units, and whether these are all such sets.

    With `draws` None, one treated unit is always enumerated. The true assignment is left out of an
    enumeration, and in a staggered panel the order within a set gives the starts.
    """
    k = len(panel.treated_rows)
    if len(rows) < k + MIN_DONORS:
        raise NotApplicableError(
            f"Placebos need at least {k + MIN_DONORS} units to draw from, and there are "
            f"{len(rows)}. Use "
            + (
                "more donors, or conformal with 20 or more periods."
                if k == 1
                else "the jackknife or the bootstrap."
            )
        )
    most = check_count("draws", draws, 2) if draws is not None else DEFAULT_DRAWS
    if (k == 1 and draws is None) or (not panel.staggered and math.comb(len(rows), k) <= most):
        real = set(panel.treated_rows)
        return [np.array(c) for c in combinations(rows, k) if set(c) != real], True
    rng = np.random.default_rng(seed)
    if k == 1:
        others = np.setdiff1d(rows, panel.treated_rows)
        return list(rng.choice(others, (most, 1), replace=False)), False
    return [rng.choice(rows, k, replace=False) for _ in range(most)], False


def reassigned(panel: Panel, rows: Ints, chosen: Ints) -> Panel:
    """The panel of `rows` in which the `chosen` take over the treated units' starts."""
    starts = np.full(len(panel.starts), panel.values.shape[1])
    starts[chosen] = panel.starts[panel.treated_rows]
    return panel.rearranged(rows, starts[rows])
