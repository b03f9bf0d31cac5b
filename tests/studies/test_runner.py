import importlib
import os
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from donorpool.studies import Runner, li_shankar, runner

DESIGNS = [(11, 20, 1, False), (11, 40, 2, False)]


def run(**options):
    return np.array(
        list(Runner(**{"cache": None} | options).run(li_shankar.errors, DESIGNS, 10, 3).values())
    )


def test_results_depend_on_the_seed_and_not_on_the_workers():
    serial = run(workers=1)
    assert serial.shape[:2] == (2, 10)
    assert len(np.unique(serial)) == serial.size
    assert np.array_equal(serial, run(workers=2))
    assert not np.isin(run(workers=1, seed=1), serial).any()


def test_workers_do_not_outlive_a_killed_run():
    script = (
        "import os, signal; from donorpool.studies import Runner, li_shankar; "
        f"Runner(workers=2, cache=None).run(li_shankar.errors, {DESIGNS}, 10, 3); "
        "os.kill(os.getpid(), signal.SIGKILL)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script], stderr=subprocess.PIPE, start_new_session=True
    ) as process:
        try:
            process.communicate(timeout=120)  # the pipe closes when the last worker has gone
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL


def test_a_dask_cluster_gives_the_same_numbers():
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert np.array_equal(run(scheduler=cluster.scheduler_address), run(workers=1))


def test_only_missing_or_damaged_chunks_are_recomputed(tmp_path, monkeypatch):
    expected = run(workers=1, cache=tmp_path)
    lost, cut, flipped, *_ = sorted(tmp_path.rglob("*.npz"))
    lost.unlink()
    cut.write_bytes(cut.read_bytes()[:-40])
    data = bytearray(flipped.read_bytes())
    data[200] ^= 1
    flipped.write_bytes(data)
    calls, chunk = [], runner._chunk
    monkeypatch.setattr(runner, "_chunk", lambda *task: calls.append(task) or chunk(*task))
    assert np.array_equal(run(workers=1, cache=tmp_path), expected)
    assert len(calls) == 3


def test_changed_code_never_meets_an_old_cache(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    for value in (1, 22):
        (tmp_path / "toy_study.py").write_text(f"def replicate(rng):\n    return {value}\n")
        sys.modules.pop("toy_study", None)
        importlib.invalidate_caches()
        replicate = importlib.import_module("toy_study").replicate
        assert (
            Runner(workers=1, cache=tmp_path).run(replicate, [()], 2, 2)[()].tolist() == [value] * 2
        )


def test_bad_options_are_refused():
    with pytest.raises(ValueError, match="workers=0"):
        Runner(workers=0)


def test_a_scheduler_without_workers_says_so_and_gives_up(monkeypatch, capsys):
    from distributed import LocalCluster

    monkeypatch.setenv("DONORPOOL_WORKER_WAIT", "1")
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.raises(RuntimeError, match="no workers. Start one"),
    ):
        run(scheduler=cluster.scheduler_address)
    assert "Waiting 1 s" in capsys.readouterr().err
