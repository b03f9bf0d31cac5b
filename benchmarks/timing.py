"""What the benchmarks share: one-thread child processes, a cold time and a warm median."""

from __future__ import annotations

import json
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results"
ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")}
COMPILED = {"DONORPOOL_SOLVER": "compiled"}


def output(*command: object, **variables: str) -> str:
    """Run a command on one thread, and return what it prints."""
    environment = os.environ | ONE_THREAD | {"MPLBACKEND": "Agg"} | variables
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(f"{command} failed:\n{done.stderr[-2000:]}")
    return done.stdout


def last_json(text: str) -> Any:
    """The JSON on the last line."""
    return json.loads(text.splitlines()[-1])


def child(*command: object, **variables: str) -> Any:
    """Run a command that reports in JSON."""
    return last_json(output(*command, **variables))


def cold_process(*command: object) -> tuple[float, str]:
    """The wall time and the output of a whole process, with an empty compile cache."""
    with tempfile.TemporaryDirectory() as cache:
        return seconds(lambda: output(*command, NUMBA_CACHE_DIR=cache, DONORPOOL_SOLVER="auto"))


def seconds(work: Callable[[], Any]) -> tuple[float, Any]:
    """One timed call, and its result."""
    began = time.perf_counter()
    result = work()
    return time.perf_counter() - began, result


def warm_median(work: Callable[[], Any], compiles: bool = False) -> dict[str, Any]:
    """The median of 3 to 51 calls after a first one.

    A first call of over 30 s is taken as the time, unless it `compiles`.
    """
    first, answer = seconds(work)
    once = first > 30 and not compiles
    times = [first] if once else [seconds(work)[0]]
    while not once and len(times) < 51 and (len(times) < 3 or sum(times) < 2):
        times.append(seconds(work)[0])
    return {
        "seconds": statistics.median(times),
        "runs": len(times),
        "first": first,
        "answer": answer,
    }


def simulated(n_units: int, n_periods: int) -> pd.DataFrame:
    """A long, simulated factor-model panel. Unit 0 gains 1 in the last tenth of the periods."""
    rng = np.random.default_rng(0)
    factors = 0.3 * rng.standard_normal((3, n_periods)).cumsum(axis=1)
    y = 50 + rng.uniform(size=(n_units, 3)) @ factors + rng.standard_normal((n_units, n_periods))
    unit, period = np.indices(y.shape).reshape(2, -1)
    treated = 1 * ((unit == 0) & (period >= n_periods - n_periods // 10))
    return pd.DataFrame({"unit": unit, "time": period, "y": y.ravel() + treated, "d": treated})
