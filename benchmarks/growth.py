"""Time and peak memory as simulated panels grow, the cost of importing, and whole commands."""

from __future__ import annotations

import json
import resource
import statistics
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from timing import COMPILED, RESULTS, child, cold_process, last_json, simulated, warm_median

SHAPES = ((100, 365), (1000, 365), (10_000, 365), (100, 3650))
WITHOUT_GRAM = " without solvers/gram.py"


def measure(task: str, n_units: int, n_periods: int) -> dict[str, float]:
    """One task in this process. Peak memory includes Python, the DataFrame and reading it."""
    import donorpool as dp
    from donorpool.solvers import gram

    if task.endswith(WITHOUT_GRAM):  # every fit then goes to the compiled solver that uses QR
        for loop in (gram.subsample_loop, gram.leave_one_out_loop):
            vars(loop)["repays"] = lambda seconds: False
    frame = simulated(n_units, n_periods)
    panel = dp.read_panel(frame, "unit", "time", "y", treatment="d")
    work = {
        "read_panel": lambda: dp.read_panel(frame, "unit", "time", "y", treatment="d"),
        "spillover with leave-one-out": lambda: dp.spillover(panel, [1, 2]).test_effect(),
        "subsample": lambda: dp.subsample(dp.msc(panel)),
    }.get(task.removesuffix(WITHOUT_GRAM), lambda: getattr(dp, task)(panel))
    time = warm_median(work, compiles=True)["seconds"]
    return {"seconds": time, "peak_mb": peak_mb()}


def peak_mb() -> float:
    """The most memory that this process has held."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (1e6 if sys.platform == "darwin" else 1e3)


def whole_commands(folder: Path) -> Iterator[tuple[object, ...]]:
    """Importing, and the two reports, each as a new process with an empty compile cache."""
    for line in ("import donorpool", "import pandas, scipy.optimize"):
        times = [cold_process(sys.executable, "-c", line)[0] for _ in range(9)]
        yield line, None, None, statistics.median(times), None
    prop99, markets = Path(__file__).parents[1] / "data" / "prop99.csv", folder / "markets.csv"
    simulated(200, 730).to_csv(markets, index=False)
    smoking = "--unit state --time year --outcome cigsale --treated California --start 1989"
    simulation = "--unit unit --time time --outcome y --treatment d"
    cases = [
        ("donorpool analyze", 39, 31, prop99, smoking),
        ("donorpool analyze", 200, 730, markets, simulation),
        ("donorpool analyze --exposed", 200, 730, markets, f"{simulation} --exposed 1 2"),
    ]
    for *row, file, flags in cases:
        analyze = ("analyze", file, *flags.split(), "--out", folder / file.stem)
        yield *row, cold_process(sys.executable, "-m", "donorpool", *analyze)[0], None
    yield "donorpool plan", 200, 730, *planning(folder)
    yield from many_cohorts(folder)


def many_cohorts(folder: Path) -> Iterator[tuple[object, ...]]:
    """The estimate on 3,000 simulated counties with 30 cohorts of ten, and then its interval."""
    frame = simulated(3000, 120)
    treated = (frame["unit"] < 300) & (frame["time"] >= 50 + 2 * (frame["unit"] // 10))
    frame.assign(d=1 * treated).to_csv(file := folder / "counties.csv", index=False)
    flags = ("--unit", "unit", "--time", "time", "--outcome", "y", "--treatment", "d")
    for more in ("--no-interval", "", "--controls untreated"):
        command = ("command", "estimate", file, *flags, *more.split())
        time, printed = cold_process(sys.executable, __file__, *command)
        yield (
            f"donorpool estimate {more}".strip() + ", 30 cohorts",
            3000,
            120,
            time,
            last_json(printed),
        )


def planning(folder: Path) -> tuple[float, float]:
    """The time and peak memory of choosing 5 of 200 simulated markets. Two runs must agree."""
    import donorpool as dp

    dp.datasets.markets(200, 730).to_csv(file := folder / "history.csv", index=False)
    runs, answers = [], set()
    flags = "--unit market --time day --outcome sales --size 5 --duration 14"
    for out in (folder / "first plan", folder / "second plan"):
        time, printed = cold_process(
            sys.executable, __file__, "command", "plan", file, *flags.split(), "--out", out
        )
        runs.append((time, last_json(printed)))
        answers.add((out / "tables" / "options.csv").read_text())
    if len(answers) > 1:
        sys.exit("Two plans with one seed differ.")
    return max(runs)


def run_command(arguments: list[str]) -> float:
    """The whole command, in this process so that its peak memory can be read."""
    from donorpool.cli import main as command

    if command(arguments):
        sys.exit(1)
    return peak_mb()


def main() -> None:
    """Run everything, print the table and save it."""
    plan: list[tuple[object, ...]] = [
        (task, *shape) for task in ("read_panel", "sc", "sdid") for shape in SHAPES
    ]
    # These have 200 and 90 periods before treatment.
    for task, *shape in (("spillover with leave-one-out", 50, 222), ("subsample", 11, 100)):
        plan += [(task, *shape), (task + WITHOUT_GRAM, *shape)]
    rows = [(*case, *child(sys.executable, __file__, *case, **COMPILED).values()) for case in plan]
    with tempfile.TemporaryDirectory() as folder:
        rows += whole_commands(Path(folder))
    table = pd.DataFrame(rows, columns=["task", "units", "periods", "seconds", "peak_mb"])
    table = table.round({"peak_mb": 0}).astype(
        {"units": "Int64", "periods": "Int64", "peak_mb": "Int64"}
    )
    print(table.to_string(index=False, float_format="{:.3g}".format))
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / "growth.csv", index=False, float_format="%.3g")


if __name__ == "__main__":
    if sys.argv[1:2] == ["command"]:
        print(json.dumps(run_command(sys.argv[2:])))
    elif len(sys.argv) > 1:
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]))))
    else:
        main()
