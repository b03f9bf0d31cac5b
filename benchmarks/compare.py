"""Time donorpool beside its peers: python compare.py PEER_PYTHON [TASK ...].

With tasks named, only their rows of results/peers.csv change.
"""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

import donorpool as dp
from timing import COMPILED, HERE, RESULTS, child, cold_process, last_json, simulated

Runs = dict[str, dict[str, Any]]
BASELINE, ON_SCIPY = "import pandas and scipy.optimize", "donorpool without kernels"
ROUNDS = 3
SDID_PEERS = ("diff-diff", "mlsynth", "synthdid-py")
# Each task's peers, and the least ratio to the fastest of them that we aim for.
PLAN: dict[str, tuple[tuple[str, ...], float | None]] = {
    "cold_sdid": (SDID_PEERS, 1),
    "cold_estimate": ((BASELINE,), 1 / 2.2),
    "nested": (("mlsynth", "diff-diff", "pysyncon"), 10),
    "sdid_placebo": (SDID_PEERS, 50),
    "sdid_placebo_38": (SDID_PEERS, None),
    "sdid_large": (SDID_PEERS, 70),
    "spillover": (("mlsynth",), 10),
    "conformal": (("diff-diff", "mlsynth"), 10),
    "subsample": (("scipy nnls loop",), 5),
}


def long(panel: dp.Panel) -> pd.DataFrame:
    """A panel in the columns that the tasks expect."""
    index = pd.MultiIndex.from_product([panel.units, panel.periods], names=["unit", "time"])
    treated = np.arange(len(panel.periods)) >= panel.starts[:, None]
    return pd.DataFrame({"y": panel.values.ravel(), "d": 1 * treated.ravel()}, index).reset_index()


def write_inputs(folder: Path) -> None:
    """Not every peer has predictor or fit windows, so all get the Basque predictors already
    averaged, and only the years 1960–70."""
    basque = dp.datasets.basque()
    predictors = dp.adh(basque, dp.datasets.BASQUE_PREDICTORS, v="equal").predictors
    means = pd.DataFrame(predictors, [*basque.treated, *basque.donors]).add_prefix("x")
    showroom = dp.read_panel(dp.datasets.showroom(), "city", "week", "sales", "Showroom city", 91)
    frames = {
        "basque": long(basque).query("1960 <= time <= 1970").join(means, on="unit"),
        "prop99": long(dp.datasets.prop99()),
        "large": simulated(1000, 200),
        "showroom": long(showroom).replace({"unit": {"Showroom city": "A showroom city"}}),
    }
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)


def describe(answer: Any, ours: Any) -> str:
    """A side's answer in brief. For the nested task, its losses against ours."""
    if isinstance(answer, list):
        return " ".join(f"{value:.4f}" for value in answer)
    own, other = pd.Series(answer).sort_index(), pd.Series(ours).sort_index()
    worse, better = (
        int((a > np.maximum(1.05 * b, b + 1e-5)).sum()) for a, b in ((own, other), (other, own))
    )
    basque = own.filter(like="Basque").item()
    return f"Basque MSPE {basque:.8f}" + (
        "" if answer is ours else f"; worse in {worse} regions and better in {better}"
    )


def warm(task: str, peer_python: str, folder: str) -> Runs:
    """Repeated calls in one process for each side. Ours has its kernels, and then goes without."""
    script = (HERE / "tasks.py", task)
    runs = {"donorpool": child(sys.executable, *script, "donorpool", folder, **COMPILED)}
    if task != "nested":  # its search is always compiled
        runs[ON_SCIPY] = child(
            sys.executable, *script, "donorpool", folder, DONORPOOL_SOLVER="scipy"
        )
    return runs | {side: child(peer_python, *script, side, folder) for side in PLAN[task][0]}


def cold(task: str, peer_python: str, folder: str) -> Runs:
    """Whole processes, each with an empty compile cache. The sides take turns."""
    commands: dict[str, tuple[object, ...]] = {}
    if task == "cold_estimate":
        flags = ("--unit", "unit", "--time", "time", "--outcome", "y", "--treatment", "d")
        file = Path(folder, "prop99.csv")
        commands["donorpool"] = (sys.executable, "-m", "donorpool", "estimate", file, *flags)
    else:
        for side in ("donorpool", *PLAN[task][0]):
            python = sys.executable if side == "donorpool" else peer_python
            commands[side] = (python, HERE / "tasks.py", "sdid_placebo_38", side, folder, "once")
    commands[BASELINE] = (sys.executable, "-c", "import pandas, scipy.optimize")
    rounds = [{side: cold_process(*line) for side, line in commands.items()} for _ in range(ROUNDS)]
    runs = {}
    for side in commands:
        times, outputs = zip(*(each[side] for each in rounds), strict=True)
        answer = last_json(outputs[0]) if task == "cold_sdid" and side != BASELINE else []
        runs[side] = {"seconds": median(times), "runs": ROUNDS, "first": times[0], "answer": answer}
    return runs


def tabulate(task: str, runs: Runs) -> pd.DataFrame:
    """A row for each side. Its ratio is its time over ours, in this run."""
    (peers, target), ours, rows = PLAN[task], runs["donorpool"], []
    for side, run in runs.items():
        ratio = run["seconds"] / ours["seconds"]
        row = {"task": task, "side": side, "seconds": run["seconds"], "runs": run["runs"]}
        row |= {"first_call": run["first"], "ratio": ratio, "target": None, "met": ""}
        if target and side in peers:
            row |= {"target": target, "met": "yes" if ratio >= target else "NO"}
        rows.append(row | {"answer": describe(run["answer"], ours["answer"])})
    return pd.DataFrame(rows).astype({"target": float})


def save(task: str, rows: pd.DataFrame) -> None:
    """Replace one task's rows in peers.csv, and keep the others."""
    file = RESULTS / "peers.csv"
    kept = dict(iter(pd.read_csv(file).groupby("task"))) if file.exists() else {}
    tables = kept | {task: rows}
    RESULTS.mkdir(exist_ok=True)
    table = pd.concat([tables[name] for name in PLAN if name in tables])
    table.to_csv(file, index=False, float_format="%.4g")


def main(peer_python: str, *tasks: str) -> None:
    """Run the named tasks, or all. Print and save each as it ends."""
    if unknown := set(tasks) - set(PLAN):
        sys.exit(f"There is no task {', '.join(sorted(unknown))}. Choose from {', '.join(PLAN)}.")
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        for task in tasks or PLAN:
            measure = cold if task.startswith("cold") else warm
            rows = tabulate(task, measure(task, peer_python, folder))
            print(rows.to_string(index=False, float_format="{:.4g}".format, na_rep=""), flush=True)
            save(task, rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
