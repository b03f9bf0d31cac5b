"""The blend's mean absolute error over SDID's, for placebo treatments on untreated panels.

    python benchmarks/accuracy_blend.py

writes benchmarks/results/blend.csv. The blend was designed on DESIGN, so HELD_OUT is the test.
Standard errors describe the draw of trials from these panels, not the draw of other panels.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import cycle, islice, product
from pathlib import Path

import numpy as np
import pandas as pd

import donorpool as dp
from donorpool.errors import muted
from donorpool.estimators.blend import blend
from panels import DESIGN, HELD_OUT, untreated

TRIALS = 1350
TREATED, CHOICES, DONORS = (1, 3, 8), ("random", "largest", "similar"), (5, 10, 20, 35, 50)


def ranked(early: np.ndarray, choice: str) -> np.ndarray:
    """Shuffled rows in the order in which they are treated. "similar" moves with the first row."""
    if choice == "random":
        return np.arange(len(early))
    if choice == "largest":
        return np.argsort(-early.mean(axis=1))
    moves = early - early.mean(axis=0)
    moves -= moves.mean(axis=1, keepdims=True)
    return np.argsort(-moves @ moves[0] / (np.linalg.norm(moves, axis=1) + 1e-300))


def trials(values: np.ndarray, rng: np.random.Generator) -> Iterator[tuple[int, str, dp.Panel]]:
    """Starts fall after a third of the periods, and treatments last up to a quarter of them."""
    n_units, n_periods = values.shape
    for treated, choice in islice(cycle(product(TREATED, CHOICES)), TRIALS):
        n_post = rng.integers(1, max(2, n_periods // 4) + 1)
        n_pre = rng.integers(max(5, n_periods // 3), n_periods - n_post + 1)
        some = values[rng.permutation(n_units)[: treated + rng.choice(DONORS)], : n_pre + n_post]
        some = some[ranked(some[:, :n_pre], choice)]
        starts = np.where(np.arange(len(some)) < treated, n_pre, n_pre + n_post)
        units, periods = map(pd.RangeIndex, some.shape)
        yield treated, choice, dp.Panel(some, units, periods, starts)


def score(name: str, seed: int) -> dict[str, float]:
    """The ratio of mean absolute errors on one panel: in all, and by the kind of treatment."""
    placebos = trials(untreated(name).to_numpy().T, np.random.default_rng(seed))
    with muted():
        rows = [(k, how, abs(blend(p).att), abs(dp.sdid(p).att)) for k, how, p in placebos]
    errors = pd.DataFrame(rows, columns=["treated", "choice", "blend", "sdid"])
    relative = errors["blend"] / errors["blend"].mean() - errors["sdid"] / errors["sdid"].mean()
    ratio = errors["blend"].mean() / errors["sdid"].mean()
    found = {"trials": len(errors), "ratio": ratio, "standard_error": ratio * relative.sem()}
    for column in ("treated", "choice"):
        means = errors.groupby(column)[["blend", "sdid"]].mean()
        found |= (means["blend"] / means["sdid"]).add_prefix(f"{column}_").to_dict()
    return found


def main() -> None:
    """Score each set of panels, and add its geometric mean."""
    tables = {}
    for role, names in {"design": DESIGN, "held out": HELD_OUT}.items():
        table = pd.DataFrame({name: score(name, seed) for seed, name in enumerate(names)}).T
        overall = np.exp(np.log(table).mean())
        spread = np.linalg.norm(table["standard_error"] / table["ratio"]) / len(table)
        overall[["trials", "standard_error"]] = table["trials"].sum(), overall["ratio"] * spread
        table.loc["Geometric mean"] = overall
        tables[role] = table.astype({"trials": int}).round(3)
    results = pd.concat(tables, names=["set", "panel"])
    results.to_csv(Path(__file__).parent / "results" / "blend.csv")
    print(results.to_string())


if __name__ == "__main__":
    main()
