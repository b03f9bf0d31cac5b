"""Time donorpool beside its peers: python compare.py PEER_PYTHON [TASK ...]."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import donorpool as dp
from timing import HERE, RESULTS, child, simulated

SDID_PEERS = ("diff-diff", "mlsynth", "synthdid-py")
# Each task's peers, and the least ratio to the fastest of them that we aim for.
PLAN: dict[str, tuple[tuple[str, ...], float | None]] = {
    "nested": (("mlsynth", "diff-diff", "pysyncon"), 10),
    "sdid_placebo": (SDID_PEERS, 20),
    "sdid_placebo_38": (SDID_PEERS, None),
    "sdid_large": (SDID_PEERS, 10),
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


def main(peer_python: str, *tasks: str) -> None:
    """Run the tasks, print the table, and save it if it is complete."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder))
        for task in tasks or PLAN:
            peers, target = PLAN[task]
            # An empty cache makes our first call include the compilation.
            ours = child(
                sys.executable,
                HERE / "tasks.py",
                task,
                "donorpool",
                folder,
                NUMBA_CACHE_DIR=f"{folder}/{task}",
            )
            for side in ("donorpool", *peers):
                run = (
                    ours
                    if side == "donorpool"
                    else child(peer_python, HERE / "tasks.py", task, side, folder)
                )
                ratio = run["seconds"] / ours["seconds"]
                met = "" if run is ours or not target else "yes" if ratio >= target else "NO"
                rows.append(
                    (
                        task,
                        side,
                        run["seconds"],
                        run["runs"],
                        run["first"],
                        ratio,
                        target,
                        met,
                        describe(run["answer"], ours["answer"]),
                    )
                )
                print(f"{task}, {side}: {run['seconds']:.4g} s", file=sys.stderr)
    columns = ["task", "side", "seconds", "runs", "first_call", "ratio", "target", "met", "answer"]
    table = pd.DataFrame(rows, columns=columns)
    print(table.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
    if not tasks:
        RESULTS.mkdir(exist_ok=True)
        table.to_csv(RESULTS / "peers.csv", index=False, float_format="%.4g")


if __name__ == "__main__":
    main(*sys.argv[1:])
