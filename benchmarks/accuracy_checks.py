"""What do the report's verdict and checks say when the truth is known?

    python benchmarks/accuracy_checks.py

treats units of the HELD_OUT panels, and writes benchmarks/results/checks.csv.
"""

from __future__ import annotations

import tempfile
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from donorpool.errors import muted
from donorpool.report import Analysis, Settings
from donorpool.solvers.jit import compiled
from panels import HELD_OUT, untreated
from timing import RESULTS

DRAWS, MOST_UNITS, MOST_PERIODS = 16, 25, 40
Row = tuple[str, str, str]  # the truth, a question, and its answer


def trial(name: str, table: pd.DataFrame, draw: int, file: Path) -> list[Row]:
    """Treat one unit or three for the last fifth of a window, with each truth in turn."""
    rng = np.random.default_rng(zlib.crc32(repr((name, draw)).encode()))
    first = int(rng.integers(max(len(table) - MOST_PERIODS, 0) + 1))
    units = list(rng.permutation(table.columns)[:MOST_UNITS])
    data = table[units].iloc[first : first + MOST_PERIODS].reset_index(drop=True)
    treated, length = units[: 3 if draw % 2 else 1], len(data) // 5
    start = len(data) - length

    def analyzed(effect: float, begins: int) -> Analysis:
        planted = data.copy()
        planted.loc[begins:, treated] += effect
        planted.to_csv(file, index_label="period")
        return Analysis(Settings(file, None, "period", "y", treated, start, donors=units[3:]))

    null = analyzed(0, start)
    if null.result is None:
        return []
    size = rng.choice([-1, 1]) * null.detectable
    truths = {
        "no effect": null,
        "the minimum detectable effect": analyzed(size, start),
        "the same, but begun earlier": analyzed(size, start - length),
    }
    rows = []
    for truth, found in truths.items():
        rows.append((truth, "Verdict", "none" if found.verdict == "inconclusive" else "an effect"))
        rows += [(truth, check.question, check.status) for check in found.checks()]
        failed = any(check.status == "failed" for check in found.checks())
        rows.append((truth, "Any check", "failed" if failed else "none"))
    return rows


def trials(name: str) -> list[Row]:
    """Every trial on a panel."""
    table = untreated(name).rename(columns="unit {}".format)
    with tempfile.TemporaryDirectory() as folder, muted(), compiled():
        file = Path(folder) / "panel.csv"
        return [row for draw in range(DRAWS) for row in trial(name, table, draw, file)]


def main() -> None:
    found = Parallel(-1)(delayed(trials)(name) for name in HELD_OUT)
    rows = pd.DataFrame([x for each in found for x in each], columns=["truth", "check", "answer"])
    counts = rows.groupby(["truth", "check"], sort=False)["answer"].value_counts()
    table = counts.unstack(fill_value=0)
    print(table.to_string())
    table.to_csv(RESULTS / "checks.csv")


if __name__ == "__main__":
    main()
