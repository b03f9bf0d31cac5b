"""Time and peak memory as simulated panels grow, the cost of importing, and the full report."""

from __future__ import annotations

import json
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import pandas as pd

from timing import RESULTS, child, seconds, simulated, warm_median

SHAPES = ((100, 365), (1000, 365), (10_000, 365), (100, 3650))


def measure(task: str, n_units: int, n_periods: int) -> dict[str, float]:
    """One task in this process. Peak memory includes Python, the DataFrame and reading it."""
    import donorpool as dp

    frame = simulated(n_units, n_periods)
    panel = dp.read_panel(frame, "unit", "time", "y", treatment="d")
    work = {
        "read_panel": lambda: dp.read_panel(frame, "unit", "time", "y", treatment="d"),
        "spillover with leave-one-out": lambda: dp.spillover(panel, [1, 2]).test_effect(),
    }.get(task, lambda: getattr(dp, task)(panel))
    time = warm_median(work, compiles=True)["seconds"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"seconds": time, "peak_mb": peak / (1e6 if sys.platform == "darwin" else 1e3)}


def command(*arguments: object) -> float:
    """The wall time of a new Python process."""
    line = [sys.executable, *map(str, arguments)]
    return seconds(lambda: subprocess.run(line, check=True, capture_output=True))[0]


def main() -> None:
    """Run everything, print the table and save it."""
    plan = [(task, *shape) for task in ("read_panel", "sc", "sdid") for shape in SHAPES]
    plan.append(("spillover with leave-one-out", 50, 222))  # 200 periods before treatment
    rows = [(*case, *child(sys.executable, __file__, *case).values()) for case in plan]
    for line in ("import donorpool", "import numpy, pandas, scipy.optimize"):
        rows.append(
            (line, None, None, statistics.median(command("-c", line) for _ in range(9)), None)
        )
    with tempfile.TemporaryDirectory() as folder:
        simulated(200, 730).to_csv(markets := Path(folder, "markets.csv"), index=False)
        prop99 = Path(__file__).parents[1] / "data" / "prop99.csv"
        for file, shape, flags in (
            (
                prop99,
                (39, 31),
                "--unit state --time year --outcome cigsale --treated California --start 1989",
            ),
            (
                markets,
                (200, 730),
                "--unit unit --time time --outcome y --treatment d --exposed 1 2",
            ),
        ):
            analyze = (
                "-m",
                "donorpool",
                "analyze",
                file,
                *flags.split(),
                "--out",
                Path(folder, file.stem),
            )
            if file is prop99:
                command(*analyze)  # compiles what the report needs
            rows.append(("donorpool analyze", *shape, command(*analyze), None))
    table = pd.DataFrame(rows, columns=["task", "units", "periods", "seconds", "peak_mb"])
    table = table.round({"peak_mb": 0}).astype(
        {"units": "Int64", "periods": "Int64", "peak_mb": "Int64"}
    )
    print(table.to_string(index=False, float_format="{:.3g}".format))
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / "growth.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    if len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
    else:
        main()
