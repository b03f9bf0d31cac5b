"""Do plans keep their promise? Plan on the past of each real panel, and test in its future.

    python benchmarks/accuracy_plan.py [design]

writes benchmarks/results/plan.csv. With "design" it runs only the DESIGN panels, on which the
search was settled, and writes nothing.
"""

from __future__ import annotations

import sys
import zlib
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import donorpool as dp
from donorpool.errors import muted
from donorpool.inference.rolling import periods_needed
from donorpool.solvers.jit import compiled
from panels import DESIGN, HELD_OUT, untreated
from timing import RESULTS

SIZES, DRAWS, RANDOM_GROUPS = (1, 3, 5), 10, 10
DURATIONS = (0.05, 0.1)  # as shares of the panel's periods
Row = dict[str, Any]


def trial(name: str, table: pd.DataFrame, size: int, share: float, draw: int) -> Row | None:
    """Draw four fifths of the units and a start, plan, and then treat the best option."""
    rng = np.random.default_rng(zlib.crc32(repr((name, size, share, draw)).encode()))
    duration = max(1, round(share * len(table)))
    earliest = max(periods_needed(duration), round(0.6 * len(table)))
    if earliest > len(table) - duration:
        return None
    start = int(rng.integers(earliest, len(table) - duration + 1))
    units = list(rng.permutation(table.columns)[: round(0.8 * table.shape[1])])
    data = table[units].iloc[: start + duration]
    logged = "log" in name.lower()  # such panels are read as a user would: as amounts, with log=
    data = np.exp(data) if logged else data
    reading: dict[str, Any] = {"time": "period", "outcome": "y", "log": logged}

    def planned(**options: Any) -> dp.Plan:
        past = data.iloc[:start].reset_index()
        return dp.plan(
            past, size=size, duration=duration, top=1, donors=units, **reading, **options
        )

    plan = planned()
    best = plan.options.iloc[0]
    treated = list(best["treated"])
    donors = [unit for unit in units if unit not in treated]

    def rejects(lifted: bool) -> bool:
        future = data.copy()
        if lifted and np.isnan(best["detectable"]):
            future.loc[start:, treated] += best["effect"]
        elif lifted:
            future.loc[start:, treated] *= 1 + best["detectable"]
        panel = dp.read_panel(
            future.reset_index(), treated=treated, start=start, donors=donors, **reading
        )
        return plan.evaluate(panel).p_value <= 0.05

    column, others = "effect" if np.isnan(best["detectable"]) else "detectable", []
    for _ in range(RANDOM_GROUPS):
        try:
            others.append(planned(must_treat=rng.permutation(units)[:size]).options.loc[0, column])
        except dp.NotApplicableError:  # its outcome falls to zero, so no lift is detectable
            continue
    return {
        "panel": name,
        "power": rejects(True),
        "false_positives": rejects(False),
        "over_random_mean": np.log(best[column] / np.mean(others)),
        "over_random_median": np.log(best[column] / np.median(others)),
    }


def trials(name: str) -> list[Row]:
    """Every trial on a panel. One with too short a history has none."""
    table = untreated(name).reset_index(drop=True).rename_axis("period")
    table.columns = table.columns.map(str)
    with muted(), compiled():
        rows = [trial(name, table, *each) for each in product(SIZES, DURATIONS, range(DRAWS))]
    return [row for row in rows if row]


def scores(rows: pd.DataFrame, by: pd.Series) -> pd.DataFrame:
    """Shares of the trials, and geometric means of the detectable lift over random groups'."""
    table = rows.drop(columns="panel").groupby(by, sort=False).mean()
    table.insert(0, "trials", by.value_counts())
    ratios = ["over_random_mean", "over_random_median"]
    table[ratios] = np.exp(table[ratios])
    return table


def main() -> None:
    names = DESIGN if sys.argv[1:] else DESIGN | HELD_OUT
    found = Parallel(-1)(delayed(trials)(name) for name in names)
    rows = pd.DataFrame([row for each in found for row in each])
    sets = rows["panel"].map(lambda name: "All design" if name in DESIGN else "All held out")
    table = pd.concat([scores(rows, rows["panel"]), scores(rows, sets)]).round(3)
    print(table.to_string())
    if not sys.argv[1:]:
        table.to_csv(RESULTS / "plan.csv")


if __name__ == "__main__":
    main()
