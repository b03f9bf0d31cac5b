"""One row of the SDID paper's simulation tables, with its Monte Carlo errors, from weighted draws.

The errors are heavy-tailed across draws of L, so both sides' spread is found by resampling: ours by
the bootstrap, and the paper's by replaying its 400 unweighted draws from our weighted ones.
"""

from __future__ import annotations

from itertools import combinations, product

import numpy as np

from ..arrays import Floats, Ints
from .cells import Anchor, Cell, Sharper

METHODS = ("DID", "SC", "SDID")
# The order of `sdid.moments`: with a penalty or without, the measure, and the method.
QUANTITIES = list(product((True, False), ("RMSE", "Mean absolute bias"), METHODS))
THEIR_DRAWS, RESAMPLES = 400, 1000
ROUNDING = 0.005  # of the printed values
ENOUGH_FOR_SLOPES = 100  # draws of L

Key = tuple[str, str, str]  # exhibit, row and column


def row_cells(draws: Floats, exchangeable: bool, row: str) -> dict[Key, Cell]:
    """A row's cells in its two tables. Each draw of L is its weight and then its `moments`."""
    weights, n, rng = draws[:, 0], len(draws), np.random.default_rng(0)
    powers = np.array([0.5 if measure == "RMSE" else 1 for _, measure, _ in QUANTITIES])

    def results(counts: Floats | Ints) -> Floats:
        return (counts @ draws[:, 1:] / counts.sum(axis=-1, keepdims=True)) ** powers

    values = results(weights)
    ours = results(weights * rng.multinomial(n, np.full(n, 1 / n), RESAMPLES))
    theirs = results(rng.multinomial(THEIR_DRAWS, weights / weights.sum(), RESAMPLES))
    covariance = np.cov(np.log(ours).T) + np.cov(np.log(theirs).T)
    tables = ("table1", "table4") if exchangeable else ("table2", "table5")
    keys = [
        (tables[0] if penalized else tables[1], row, f"{measure} | {method}")
        for penalized, measure, method in QUANTITIES
    ]
    return {
        key: Cell(
            float(values[k]),
            float(ours[:, k].std()),
            float(theirs[:, k].std()),
            sharper=_given_others(k, keys, values, covariance) if n >= ENOUGH_FOR_SLOPES else None,
        )
        for k, key in enumerate(keys)
    }


def _given_others(cell: int, keys: list[Key], values: Floats, covariance: Floats) -> Sharper:
    """Regress a cell, in logarithms, on the one or two cells of its row that narrow it most.

    Only other methods' cells may serve, so that a fault in one method cannot cancel itself.
    """
    own = QUANTITIES[cell][2]
    others = [
        k
        for k, (penalized, _, method) in enumerate(QUANTITIES)
        if method != own and (penalized or method != "DID")  # DID is the same in both tables
    ]
    rules = []
    for chosen in map(list, (*combinations(others, 1), *combinations(others, 2))):
        slopes = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen, cell])
        error = float(covariance[cell, cell] - slopes @ covariance[chosen, cell]) ** 0.5
        width = 3 * error + np.abs(slopes) @ (ROUNDING / values[chosen])
        rules.append((width, chosen, slopes.tolist(), error))
    _, chosen, best, error = min(rules)
    anchors = [Anchor(*keys[k], float(values[k]), s) for k, s in zip(chosen, best, strict=True)]
    methods = sorted({QUANTITIES[k][2] for k in chosen})
    return Sharper(f"given {' and '.join(methods)}", tuple(anchors), error)
