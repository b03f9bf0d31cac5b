import importlib
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest

from count_lines import ROOT
from donorpool_papers import runner
from donorpool_papers.li_shankar import simulation as li_shankar
from donorpool_papers.runner import Runner
from test_layers import FILES, reached

SIMULATIONS = [name for name in FILES if name.endswith(".simulation")]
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
        "import os, signal; from donorpool_papers.runner import Runner; "
        "from donorpool_papers.li_shankar import simulation as li_shankar; "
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


def test_a_change_to_a_module_that_a_replication_draws_through_is_noticed(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "toy_study.py").write_text(
        "import toy_draws\ndef f(rng):\n    return toy_draws.X\n"
    )
    for value in (1, 22):
        (tmp_path / "toy_draws.py").write_text(f"X = {value}\n")
        for name in ("toy_study", "toy_draws"):
            sys.modules.pop(name, None)
        importlib.invalidate_caches()
        replicate = importlib.import_module("toy_study").f
        assert Runner(workers=1, cache=tmp_path).run(replicate, [()], 2, 2)[()][0] == value


def test_the_cache_key_and_the_makefile_cover_what_a_simulation_imports():
    for name in SIMULATIONS:
        needed = {FILES[other] for other in reached(name) if "plotting" not in other} | {
            FILES[name]
        }
        assert needed <= set(runner._sources(FILES[name])), name
    if not shutil.which("make"):
        pytest.skip("needs make")
    rules = subprocess.run(
        ["make", "-pnq", "help"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    for name in ("report.wording", "planning.plan", "reading.cells", "solvers.jit"):
        assert f"lib/donorpool/{name.replace('.', '/')}.py" in rules
    (rule,) = re.findall(r"^build/stamps/08_sim_spillovers: .*", rules, re.M)
    assert "cao_dowd/simulation.py" in rule and "sdid/simulation.py" not in rule


def test_every_replication_has_a_stream_name_of_its_own():
    streams = []
    for name in SIMULATIONS:
        module = importlib.import_module(name)
        used = set(re.findall(r"runner\.run\(\s*(\w+)", FILES[name].read_text("utf-8")))
        streams += [getattr(module, function).stream for function in used]
    assert len(set(streams)) == len(streams) == 17
