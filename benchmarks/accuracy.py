"""Score the estimators and their intervals on placebo treatments of real, untreated panels.

    python benchmarks/accuracy.py [--peers PYTHON] [--workers N]

writes benchmarks/results/accuracy_*.csv. Finished work is kept in build/accuracy, under a hash
of the code that did it, so an interrupted run resumes. Rules were settled on DESIGN; HELD_OUT
tests them.
"""

from __future__ import annotations

import argparse
import hashlib
import tempfile
import zlib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import donorpool as dp
from accuracy_tables import write_tables
from accuracy_trials import HORIZONS, LONGEST, Trial, trials
from donorpool.diagnostics.checks import cautions_by_heading
from donorpool.errors import muted
from donorpool.estimators.catalog import COSTLY, ESTIMATORS
from panels import DESIGN, HELD_OUT, RARE
from timing import HERE, child

# Every design is drawn this often on every panel, and every estimator is fitted to each.
DRAWS = 8
# The default interval is made on this many of those draws. For other estimators, and for the other
# procedures, it is made on half of the first draw, and for the slow estimators on a quarter.
INTERVAL_DRAWS = {"sdid": 8, "sc": 3, "msc": 2, "did": 1}
# Only these are fitted to the longest treatments and to the rare counts, which test the intervals.
FOR_INTERVALS = ("sdid", "sc")
# On these panels imputation is DID, or close to it. accuracy_incomplete.py scores it.
COMPARED = [name for name in ESTIMATORS if name != "imputation"]
SLOW = ("augmented", *COSTLY)
PLACEBOS = 40
PEER_TRIALS = {"interactive effects": 32, "matrix completion": 16, "TROP": 16}  # per panel
SETS = {"design": DESIGN, "held out": HELD_OUT}
Row = dict[str, Any]


def _infer(procedure: Any) -> Callable[[dp.Fit], dp.Inference]:
    return partial(dp.infer, procedure=procedure, draws=PLACEBOS, by_period=procedure == "auto")


# The papers' own procedures, and the named ones of `infer`, with the estimators they are for.
PROCEDURES: dict[str, tuple[tuple[str, ...], Callable[[dp.Fit], dp.Inference]]] = {
    "published": (("sdid", "did", "sc", "ols"), _infer("published")),
    "placebo": (("sdid", "sc", "msc"), _infer("placebo")),
    "placebo_se": (("sdid",), _infer("placebo_se")),
    "jackknife": (("sdid",), _infer("jackknife")),
    "bootstrap": (("sdid",), _infer("bootstrap")),
    "conformal": (("sc",), _infer("conformal")),
    "end_of_sample": (("msc",), _infer("end_of_sample")),
    "subsample": (("msc",), partial(dp.subsample, draws=500)),
    "conley_taber": (("did",), lambda fit: dp.conley_taber(fit.panel)),
    "P-test": (("sc",), lambda fit: dp.spillover(fit.panel).intervals()),
}


def play(trial: Trial, quarter: int = 0) -> list[Row]:
    """A row for each estimator's error, and for each of its intervals."""
    compared = trial.horizon in HORIZONS and trial.panel not in RARE
    costly = compared and trial.draw == 0 and quarter < 2
    panel, rows = trial.build(), []
    for name in COMPARED if compared else FOR_INTERVALS:
        try:
            fit = ESTIMATORS[name](panel)
        except dp.NotApplicableError:
            continue
        shared = trial._asdict() | {"estimator": name, "error": fit.att}
        shared["compared"] = compared
        rows.append(shared | {"procedure": "", "cautions": tuple(cautions_by_heading(fit))})
        procedures = {}
        if trial.draw < INTERVAL_DRAWS.get(name, 0) or (costly and (quarter or name not in SLOW)):
            procedures["auto"] = _infer("auto")
        if name == "sdid":  # the default without its safeguards, on the same trials
            procedures["placebo_t"] = _infer("placebo_t")
        if costly:
            procedures |= {key: call for key, (names, call) in PROCEDURES.items() if name in names}
        for key, procedure in procedures.items():
            try:
                rows.append(shared | {"procedure": key} | _verdict(procedure(fit)))
            except dp.NotApplicableError:
                continue
        if compared and trial.draw == 0 and name in FOR_INTERVALS and trial.donors == 11:
            rows.append(shared | {"procedure": "backtest"} | _promise(panel, name, fit))
    return rows


def _verdict(result: dp.Inference) -> Row:
    row = {"p_value": result.p_value, "pieces": result.pieces}
    row["width"] = result.interval[1] - result.interval[0]
    if (table := result.by_period) is not None:
        row["by_period"] = np.mean(table["p_value"][table.index >= 0] <= 0.05)
    return row


def _promise(panel: dp.Panel, name: str, fit: dp.Fit) -> Row:
    """Whether the effect that the backtest calls detectable is then found, upward and downward."""
    effect = dp.backtest(panel, [name], units=20)["detectable"].iloc[0]
    low, high = _infer("auto")(fit).interval  # a constant effect only shifts it
    return {"found_up": low + effect > 0, "found_down": high - effect < 0}


def own_rows(panel: str, draw: int) -> list[Row]:
    """One draw of every design on a panel."""
    designs = list(trials(panel, draw))
    quarters = np.random.default_rng(zlib.crc32(panel.encode())).permutation(len(designs)) % 4
    with muted():
        rows = [row for pair in zip(designs, quarters, strict=True) for row in play(*pair)]
        return rows + [row for trial in trials(panel, draw, LONGEST) for row in play(trial)]


def peer_rows(panels: str, peer: str, python: str) -> list[Row]:
    """A peer's errors on a few of the trials with one start. Slow peers get at most 11 donors."""
    count, rng, chosen = PEER_TRIALS[peer], np.random.default_rng(0), []
    most = 11 if count < max(PEER_TRIALS.values()) else np.inf
    for panel in SETS[panels]:
        fitting = [each for each in trials(panel, 0) if not each.staggered and each.donors <= most]
        chosen += [fitting[i] for i in rng.permutation(len(fitting))[:count]]
    arrays = [array for each in map(Trial.build, chosen) for array in (each.values, each.starts)]
    with tempfile.TemporaryDirectory() as folder:
        np.savez(file := Path(folder, "trials.npz"), *arrays)
        errors = child(python, HERE / "accuracy_peers.py", peer, file)
    return [
        each._asdict() | {"estimator": peer, "procedure": "", "error": error, "compared": True}
        for each, error in zip(chosen, errors, strict=True)
        if error is not None
    ]


def _folder(sources: Iterable[Path], settings: object = None) -> Path:
    digest = hashlib.sha256(repr(settings).encode())
    for source in [HERE / "accuracy_trials.py", HERE / "panels.py", *sorted(sources)]:
        digest.update(source.read_bytes())
    folder = HERE.parent / "build" / "accuracy" / digest.hexdigest()[:12]
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def _kept(folder: Path, work: Callable[..., list[Row]], *arguments: Any) -> pd.DataFrame:
    """The rows of one piece of work, from its file if it was done before."""
    file = folder / f"{arguments[0]} {arguments[1]}.pickle"
    if not file.exists():
        pd.DataFrame(work(*arguments)).to_pickle(file.with_suffix(".part"))
        file.with_suffix(".part").replace(file)
        print(file.stem, flush=True)
    return pd.read_pickle(file)


def main() -> None:
    parser = argparse.ArgumentParser(description="Run the benchmark on real panels.")
    parser.add_argument("--peers", help="the Python of an environment with benchmarks/peers.txt")
    parser.add_argument("--workers", type=int, default=-1)
    options, panels = parser.parse_args(), [*DESIGN, *HELD_OUT, *RARE]
    package = Path(dp.__file__).parent
    ours = _folder([Path(__file__), *package.rglob("*.py")])
    jobs = [delayed(_kept)(ours, own_rows, name, draw) for draw in range(DRAWS) for name in panels]
    if options.peers:
        theirs = _folder([HERE / "accuracy_peers.py", HERE / "peers.txt"], PEER_TRIALS)
        jobs += [
            delayed(_kept)(theirs, peer_rows, name, peer, options.peers)
            for peer in PEER_TRIALS
            for name in SETS
        ]
    write_tables(pd.concat(Parallel(options.workers)(jobs), ignore_index=True))


if __name__ == "__main__":
    main()
