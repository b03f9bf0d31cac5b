"""Seeded, parallel and resumable replications, and the processes that several papers share."""

from __future__ import annotations

import hashlib
import io
import math
import os
import threading
import time
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from donorpool import progress
from donorpool.arrays import Floats
from donorpool.errors import check_count, muted
from donorpool.estimators.fit import Model
from donorpool.files import write_atomically
from donorpool.panel import Panel
from donorpool.resources import PACKAGE
from donorpool.solvers.jit import compiled
from donorpool.solvers.least_squares import solve_each

Design = tuple[Any, ...]
Replicate = Callable[..., Any]
WORKER_WAIT = 30  # seconds
# These only draw, judge or report results. tests/test_layers.py keeps simulations from using them.
_DOWNSTREAM = {"plotting", "report", "planning", "running", "figures.py", "claims.py"}


def stream(name: str) -> Callable[[Replicate], Replicate]:
    """Name a replication's stream of random numbers, so that moving its code changes no draw.

    No two may share a name. A function without one goes by its module's name and its own.
    """

    def named(replicate: Replicate) -> Replicate:
        vars(replicate)["stream"] = name
        return replicate

    return named


@dataclass(frozen=True)
class Runner:
    """`replications` replaces each paper's count. `workers` defaults to every core.

    With `scheduler`, a Dask address, chunks run on that cluster. Each chunk has its own seed, so
    the results do not depend on where it runs. Finished chunks are kept in `cache`.
    """

    replications: int | None = None
    seed: int = 0
    workers: int | None = None
    scheduler: str | None = None
    cache: str | os.PathLike[str] | None = "build/cache"

    def __post_init__(self) -> None:
        check_count("seed", self.seed, 0)
        for name, least in (("replications", 2), ("workers", 1)):
            if getattr(self, name) is not None:
                check_count(name, getattr(self, name), least)

    @property
    def caveat(self) -> str:
        """What to tell a reader if the papers' replication counts were replaced."""
        return f"{self.replications:,} replications" if self.replications else ""

    @property
    def stamp(self) -> str:
        """The label for every exhibit made from these runs."""
        return ", ".join(filter(None, ("simulated data", self.caveat)))

    def run(
        self,
        replicate: Replicate,
        designs: Sequence[Design],
        count: int,
        chunk: int,
        cluster: int = 1,
    ) -> dict[Design, Floats]:
        """Stack `replicate(rng, *design)` for each design, `chunk` calls to a task.

        `count` is the paper's number of replications, of which one call makes `cluster`.
        """
        calls = max(2, math.ceil((self.replications or count) / cluster))
        own_name = f"{replicate.__module__.rpartition('.')[2]}.{replicate.__name__}"
        name = getattr(replicate, "stream", own_name)
        # Designs are interleaved, so that the time remaining is a fair estimate from the start.
        tasks = [
            (
                replicate,
                design,
                min(chunk, calls - first),
                (self.seed, _number(name, design), first),
            )
            for first in range(0, calls, chunk)
            for design in designs
        ]
        code = code_digest(replicate)
        files = [
            None
            if self.cache is None
            else Path(self.cache, name, f"{_number(code, *task[1:]):032x}.npz")
            for task in tasks
        ]
        results = [_load(file) for file in files]
        missing = [k for k, result in enumerate(results) if result is None]
        with progress.bar(f"  {name}", len(tasks), len(tasks) - len(missing)) as bar:
            for k, result in self._execute({k: (code, *tasks[k]) for k in missing}):
                results[k] = result
                _save(files[k], result)
                bar.update()
        return {
            design: np.concatenate(results[k :: len(designs)]) for k, design in enumerate(designs)
        }

    def _execute(self, tasks: dict[int, tuple[Any, ...]]) -> Iterator[tuple[int, Floats]]:
        if not tasks:
            return
        if self.scheduler is None:
            pool = Parallel(
                self.workers or -1,
                return_as="generator_unordered",
                batch_size=1,
                initializer=_exit_with,
                initargs=(os.getpid(),),
            )
            yield from pool(delayed(_chunk)(k, *task) for k, task in tasks.items())
            return
        yield from _on_cluster(self.scheduler, tasks)


def _on_cluster(scheduler: str, tasks: dict[int, tuple[Any, ...]]) -> Iterator[tuple[int, Floats]]:
    """Run the chunks with Dask. If it has no workers, say so, and in the end give up."""
    try:
        from distributed import Client, wait
    except ImportError:
        raise ValueError("A scheduler needs Dask. Install donorpool's dask extra.") from None
    patience, idle = float(os.environ.get("DONORPOOL_WORKER_WAIT") or WORKER_WAIT), 0
    with Client(scheduler, set_as_default=False) as client, client.as_current():
        pending = {client.submit(_chunk, k, *task, pure=False) for k, task in tasks.items()}
        while pending:
            try:
                done, pending = wait(pending, timeout=1, return_when="FIRST_COMPLETED")
            except TimeoutError:
                idle = 0 if client.nthreads() else idle + 1
                _mind_the_wait(scheduler, idle, patience)
                continue
            yield from (future.result() for future in done)


def _mind_the_wait(scheduler: str, idle: int, patience: float) -> None:
    """Speak up after a cluster has been without workers for `idle` seconds."""
    if idle == 1:
        with progress.terminal() as stream:
            print(f"\n{scheduler} has no workers. Waiting {patience:g} s for one.", file=stream)
    if idle and idle >= patience:
        raise RuntimeError(
            f"{scheduler} has no workers. Start one with `dask worker {scheduler}`, or set "
            "DONORPOOL_WORKER_WAIT to the seconds that one needs. Finished chunks are kept."
        )


def _exit_with(parent: int) -> None:
    """End this worker when its parent is killed. Joblib would leave it holding its memory."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    # On Windows, the parent can be a launcher instead.
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def _chunk(
    k: int, code: str, replicate: Replicate, design: Design, calls: int, seed: tuple[int, ...]
) -> tuple[int, Floats]:
    if code_digest(replicate) != code:
        raise RuntimeError(
            "A worker has other code or package versions than this process. Install the same "
            "donorpool and lock file on every worker, and restart them."
        )
    rng = np.random.default_rng(np.random.SeedSequence(seed[0], spawn_key=seed[1:]))
    with threadpool_limits(1), muted(), compiled():
        return k, np.array([replicate(rng, *design) for _ in range(calls)], dtype=float)


@cache
def code_digest(replicate: Replicate) -> str:
    """A hash of the code and the numerical libraries behind a replication, as first loaded."""
    own = Path(replicate.__code__.co_filename)
    if not own.is_file():
        raise ValueError(
            f"Put {replicate.__name__} in a module, so that changes to it are noticed."
        )
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in _sources(own)))
    digest.update(" ".join(map(version, ("numpy", "scipy", "numba", "pandas"))).encode())
    return digest.hexdigest()


def _sources(own: Path) -> list[Path]:
    """The library, the papers' shared code, and the code in the folder of the file `own`."""
    papers = Path(__file__).parent
    nested = "**/*.py" if own.is_relative_to(papers) else "*.py"  # a user's folder may be vast
    return [own] + [
        file
        for folder, pattern in ((PACKAGE, "**/*.py"), (papers, "*.py"), (own.parent, nested))
        for file in sorted(folder.glob(pattern))
        if not _DOWNSTREAM & set(file.relative_to(folder).parts)
    ]


def _number(*parts: object) -> int:
    """A 128-bit number that is the same in every process."""
    return int.from_bytes(hashlib.sha256(repr(parts).encode()).digest()[:16])


def _load(file: Path | None) -> Any:
    """A finished chunk, or None. The archive's checksum exposes a damaged one."""
    try:
        return None if file is None else np.load(io.BytesIO(file.read_bytes()))["values"]
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None


def _save(file: Path | None, values: Floats) -> None:
    if file is not None:
        buffer = io.BytesIO()
        np.savez(buffer, values=values)
        write_atomically(file, buffer.getvalue())


# Stationary processes run this long before the sample begins.
BURN_IN = 100


def arma(shocks: Floats, ar: float = 0.0, ma: tuple[float, ...] = ()) -> Floats:
    """x[t] = ar·x[t-1] + shocks[t] + ma[0]·shocks[t-1] + ..., starting from zero."""
    from scipy.signal import lfilter  # slow to import, and only the workers need it

    return lfilter([1.0, *ma], [1.0, -ar], shocks)


def three_factor_sum(shocks: Floats, drift: Floats | float = 0.0, own_lag: bool = False) -> Floats:
    """f1 + f2 + f3 of Hsiao, Ching and Wan's design. `shocks` is factors by any axes by periods.

    As Li and Li and Shankar state it, f2 lags f1. With `own_lag` it lags itself.
    """
    f1 = arma(drift + shocks[0], 0.8)
    f2 = arma(shocks[1], -0.6 * own_lag, (0.8,))
    if not own_lag:
        f2[..., 1:] -= 0.6 * f1[..., :-1]
    return f1 + f2 + arma(shocks[2], ma=(0.9, 0.4))


def fit_panels(model: Model, Y: Floats, n_pre: int) -> tuple[Floats, Floats]:
    """The weights and the gaps of a stack of panels, whose first unit is the treated one."""
    pre = Y[:, :, :n_pre]
    weights = solve_each(pre[:, 1:], pre[:, 0], model.constraint, intercept=model.intercept)
    gaps = Y[:, 0] - (weights[:, None] @ Y[:, 1:])[:, 0]
    if model.intercept:
        gaps -= gaps[:, :n_pre].mean(axis=1, keepdims=True)
    return weights, gaps


def as_panel(Y: Floats, n_pre: int, n_treated: int = 1) -> Panel:
    """Simulated outcomes, units by periods, whose first units are treated after `n_pre` periods."""
    units, periods = pd.RangeIndex(len(Y), name="unit"), pd.RangeIndex(Y.shape[1], name="period")
    return Panel(Y, units, periods, np.where(units < n_treated, n_pre, len(periods)))
