"""How often `infer` rejects at 5% when there is no effect, on simulated panels of several kinds."""

from __future__ import annotations

import warnings
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import donorpool as dp
from timing import RESULTS

REPLICATIONS, PERIODS = 100, 60
KINDS = ("factors", "unequal noise", "random walks", "markets", "markets, in logs")
# The number of units, and the treated units' starts.
DESIGNS = {
    "1 of 30": (30, [52]),
    "3 of 30": (30, [52] * 3),
    "6 of 30": (30, [52] * 6),
    "3 of 30, staggered": (30, [44, 48, 52]),
    "1 of 10": (10, [52]),
    "1 of 4": (4, [52]),
    "3 of 6": (6, [52] * 3),
    "the largest of 30": (30, [52]),
    "the 6 largest of 30": (30, [52] * 6),
}


def outcomes(kind: str, n: int, rng: np.random.Generator) -> np.ndarray:
    """Three drifting factors plus errors, or markets of lognormal size with a shared season."""
    t, errors = np.arange(PERIODS), rng.standard_normal((n, PERIODS))
    if kind.startswith("markets"):
        season = 1 + 0.15 * np.sin(t / 8) + 0.003 * t
        sales = rng.lognormal(size=(n, 1)) * season * (1 + 0.03 * errors)
        return sales if kind == "markets" else np.log(sales)
    if kind == "unequal noise":
        errors *= rng.lognormal(0, 0.7, (n, 1))
    elif kind == "random walks":
        errors = errors.cumsum(axis=1)
    factors = 0.4 * rng.standard_normal((3, PERIODS)).cumsum(axis=1)
    return rng.uniform(size=(n, 3)) @ factors + rng.standard_normal((n, 1)) + errors


def cell(design: str, method: str, kind: str) -> dict[str, object]:
    """The rejection rate."""
    warnings.simplefilter("ignore", dp.DonorpoolWarning)
    (n, starts), rng, results = DESIGNS[design], np.random.default_rng(0), []
    for _ in range(REPLICATIONS):
        values = outcomes(kind, n, rng)
        if "largest" in design:
            values = values[np.argsort(-values[:, : starts[0]].mean(axis=1))]
        at = np.r_[starts, [PERIODS] * (n - len(starts))]
        panel = dp.Panel(values, pd.RangeIndex(n), pd.RangeIndex(PERIODS), at)
        results.append(dp.infer(getattr(dp, method)(panel), draws=30, by_period=False))
    return {
        "simulated": kind,
        "treated": design,
        "method": method,
        "rejected": np.mean([result.p_value <= 0.05 for result in results]),
    }


if __name__ == "__main__":
    cells = [
        (design, method, kind)
        for design, method, kind in product(DESIGNS, ("sdid", "sc", "msc"), KINDS)
        if method != "msc" or "staggered" not in design
    ]
    table = pd.DataFrame(Parallel(-1)(delayed(cell)(*each) for each in cells))
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / "size.csv", index=False)
    rates = table.pivot(index=["treated", "method"], columns="simulated", values="rejected")
    print(rates.to_string())
