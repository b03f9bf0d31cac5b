"""Do plans keep their promise? Plan on the past of each real panel, and test in its future.

    python benchmarks/accuracy_plan.py [design]

writes benchmarks/results/plan.csv, with a row for each way of choosing an option.
With "design" it runs only the DESIGN panels, on which the rules were settled, and writes nothing.
"""

from __future__ import annotations

import sys
import zlib
from contextlib import suppress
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

SIZES, DRAWS, RANDOM_GROUPS = (1, 3, 5), 20, 10
DURATIONS = (0.05, 0.1)  # as shares of the panel's periods
CAP = 0.7  # the cap on the budget, as a share of what the recommended option needs
Row = dict[str, Any]


def trial(name: str, table: pd.DataFrame, size: int, share: float, draw: int) -> list[Row]:
    """Draw four fifths of the units and a start, plan, and then treat each choice of an option."""
    rng = np.random.default_rng(zlib.crc32(repr((name, size, share, draw)).encode()))
    duration = max(1, round(share * len(table)))
    earliest = max(periods_needed(duration), round(0.6 * len(table)))
    if earliest > len(table) - duration:
        return []
    start = int(rng.integers(earliest, len(table) - duration + 1))
    units = list(rng.permutation(table.columns)[: round(0.8 * table.shape[1])])
    data = table[units].iloc[: start + duration]
    logged = "log" in name.lower()  # such panels are read as a user would: as amounts, with log=
    data = np.exp(data) if logged else data
    reading: dict[str, Any] = {"time": "period", "outcome": "y", "log": logged}

    def planned(**options: Any) -> dp.Plan:
        past = data.iloc[:start].reset_index()
        return dp.plan(past, size=size, duration=duration, donors=units, **reading, **options)

    def rejects(plan: dp.Plan, option: pd.Series, lifted: bool) -> bool:
        future, treated = data.copy(), list(option["treated"])
        if lifted and np.isnan(option["detectable"]):
            future.loc[start:, treated] += option["effect"]
        elif lifted:
            future.loc[start:, treated] *= 1 + option["detectable"]
        donors = [unit for unit in units if unit not in treated]
        panel = dp.read_panel(
            future.reset_index(), treated=treated, start=start, donors=donors, **reading
        )
        return plan.evaluate(panel).p_value <= 0.05

    plan = planned()
    column = "effect" if plan.options["detectable"].isna().any() else "detectable"
    choices = {
        "recommended": (plan, 0),
        "the smallest lift": (plan, plan.options[column].idxmin()),
        "the first, without safeguards": (planned(safeguards=False, top=1), 0),
    }
    with suppress(dp.NotApplicableError):  # the outcome is no amount, or nothing is so cheap
        cap = CAP * planned(cost=1).options.loc[0, "budget"]
        choices["recommended under a cap"] = planned(cost=1, max_budget=cap), 0
    others = []
    for _ in range(RANDOM_GROUPS):
        with suppress(dp.NotApplicableError):  # its outcome falls to zero
            others.append(planned(must_treat=rng.permutation(units)[:size]).options.loc[0, column])
    return [
        {
            "choice": choice,
            "panel": name,
            "power": rejects(plan, plan.options.loc[k], True),
            "false_positives": rejects(plan, plan.options.loc[k], False),
            "over_random_mean": np.log(plan.options.loc[k, column] / np.mean(others)),
            "over_random_median": np.log(plan.options.loc[k, column] / np.median(others)),
        }
        for choice, (plan, k) in choices.items()
    ]


def trials(name: str) -> list[Row]:
    """Every trial on a panel. One with too short a history has none."""
    table = untreated(name).reset_index(drop=True).rename_axis("period")
    table.columns = table.columns.map(str)
    with muted(), compiled():
        shapes = product(SIZES, DURATIONS, range(DRAWS))
        return [row for each in shapes for row in trial(name, table, *each)]


def scores(rows: pd.DataFrame) -> pd.DataFrame:
    """Shares of the trials, and geometric means of the detectable lift over random groups'."""
    groups = rows.groupby(["choice", "panel"], sort=False)
    table = groups.mean()
    table.insert(0, "trials", groups.size())
    ratios = ["over_random_mean", "over_random_median"]
    table[ratios] = np.exp(table[ratios])
    return table


def main() -> None:
    names = DESIGN if sys.argv[1:] else DESIGN | HELD_OUT
    found = Parallel(-1)(delayed(trials)(name) for name in names)
    rows = pd.DataFrame([row for each in found for row in each])
    sets = rows["panel"].map(lambda name: "All design" if name in DESIGN else "All held out")
    table = pd.concat([scores(rows), scores(rows.assign(panel=sets))]).round(3)
    print(table.to_string())
    if not sys.argv[1:]:
        table.to_csv(RESULTS / "plan.csv")


if __name__ == "__main__":
    main()
