"""The SciPy path and the compiled one: that they agree, and when each is taken."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.solvers import jit, ties
from donorpool.solvers.jit import compiled
from donorpool.solvers.least_squares import solve, solve_each
from simulated import from_values


def unequal(seed, n, m, spread):
    """Growing series whose sizes differ by a factor of about exp(4 * spread)."""
    rng = np.random.default_rng(seed)
    series = np.exp(rng.normal(0.04, 0.05, (n + 1, m)).cumsum(axis=1))
    return series[1:] * np.exp(spread * rng.standard_normal((n, 1))), series[0]


@pytest.mark.parametrize(("n", "m"), [(8, 20), (30, 6), (120, 15)])
@pytest.mark.parametrize("constraint", ["simplex", "nonnegative"])
@pytest.mark.parametrize("ridge", [0, 1e-9, 1e-2])
def test_both_paths_agree(n, m, constraint, ridge):
    for seed in range(6):
        X, y = unequal(seed, n, m, 0.3)
        options = {"intercept": seed % 2 == 0, "ridge": ridge}
        with compiled(False):
            light = solve(X, y, constraint, **options)
        with compiled():
            heavy = solve(X, y, constraint, **options)
        assert light.weights == pytest.approx(heavy.weights, abs=1e-8)
        assert light.unique == heavy.unique


@pytest.mark.parametrize("estimator", [dp.sc, dp.msc, dp.sdid, dp.augmented])
def test_both_paths_give_one_estimate_and_error(estimator, prop99):
    found = []
    for always in (False, True):
        with compiled(always):
            fit = estimator(prop99)
            found.append([fit.att, dp.standard_error(fit, draws=10), *fit.omega])
    assert found[0] == pytest.approx(found[1], abs=1e-8)


@pytest.mark.parametrize("constraint", ["simplex", "nonnegative", "none", "equal"])
@pytest.mark.parametrize("warm", [False, True])
def test_a_stack_equals_a_loop(constraint, warm):
    problems, ridges = [unequal(seed, 12, 5, 0.3) for seed in range(4)], np.array([0, 1, 0, 1e-3])
    X, Y = map(np.array, zip(*problems, strict=True))
    found = solve_each(X, Y, constraint, intercept=True, ridge=ridges, warm=warm)
    for row, problem, ridge in zip(found, problems, ridges, strict=True):
        alone = solve(*problem, constraint, intercept=True, ridge=ridge)
        assert row == pytest.approx(alone.weights, abs=1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1, 1e30])
@pytest.mark.parametrize("spread", [2, 4])
def test_ties_among_unequal_donors_are_broken_at_any_scale(scale, spread):
    tied = 0
    for seed in range(15):
        X, y = unequal(seed, 30, 5, spread)
        base = solve(X, y, "nonnegative", intercept=True)
        other = solve(scale * X[::-1], scale * y, "nonnegative", intercept=True)
        assert other.weights[::-1] == pytest.approx(base.weights, abs=1e-5 * base.weights.max())
        if not base.unique:
            tied += 1
            assert base.predict(X) == pytest.approx(y, abs=1e-8)
    assert tied > 5


@pytest.mark.parametrize("seed", range(5))
def test_the_sure_way_to_break_a_tie_agrees_with_the_quick_one(seed, monkeypatch):
    X = unequal(seed, 25, 4, 0.5)[0]
    y = np.random.default_rng(seed).dirichlet(np.full(25, 0.1)) @ X
    quick = solve(X, y)
    monkeypatch.setattr(ties, "_by_vanishing_ridge", lambda *_: None)
    assert not quick.unique
    assert solve(X, y).weights == pytest.approx(quick.weights, abs=1e-8)


def test_the_placebos_of_a_panel_with_tied_weights_can_be_fitted():
    source = Path(__file__).parents[1] / "inputs" / "06_tie_crash.csv"
    table = pd.read_csv(source, index_col="country")
    fit = dp.msc(from_values(table.to_numpy(), 12))
    assert fit.att == pytest.approx(-1.76112e8, rel=1e-5)
    assert np.isfinite(dp.placebo(fit, level=0.9).paths).all()


def test_a_kernel_is_taken_once_the_work_adds_up(monkeypatch):
    monkeypatch.setattr(jit, "_setting", lambda: "auto")
    fresh, cached = jit.kernel(unequal), jit.kernel(unequal)
    cached._on_disk = True
    assert [fresh.repays(0.4 * jit.COMPILE_SECONDS) for _ in range(3)] == [False, False, True]
    assert [cached.repays(0.6 * jit.LOAD_SECONDS) for _ in range(2)] == [False, True]
    with compiled(False):
        assert not fresh.repays(1e9)


def run(code, **variables):
    environment = os.environ | {jit.VARIABLE: "auto"} | variables
    return subprocess.check_output([sys.executable, "-c", code], text=True, env=environment).strip()


def test_small_jobs_do_not_import_numba(tmp_path):
    code = """
import sys, warnings, donorpool as dp
warnings.simplefilter("ignore")
panel = dp.datasets.prop99()
for estimator in (dp.sdid, dp.msc):
    dp.infer(estimator(panel))
dp.augmented(panel), dp.conformal(dp.sc(panel), 0.9), dp.spillover(panel, "Nevada").test_effect()
print("numba" in sys.modules)
"""
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)) == "False"


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_is_rebuilt(tmp_path, damaged):
    source = "from donorpool.solvers.jit import kernel\n@kernel\ndef double(x):\n    return 2 * x\n"
    (tmp_path / "small.py").write_text(source)
    code = f"import sys; sys.path.append({str(tmp_path)!r}); from small import double; "
    code += "print(double(21), len(double.dispatcher.stats.cache_hits))"
    assert run(code, NUMBA_CACHE_DIR=str(tmp_path)) == "42 0"
    next(tmp_path.rglob(damaged)).write_bytes(b"")
    assert [run(code, NUMBA_CACHE_DIR=str(tmp_path)) for _ in range(2)] == ["42 0", "42 1"]


def test_other_peoples_jitclass_still_compiles(prop99):
    import numba
    from numba.experimental import jitclass

    with compiled():
        dp.sc(prop99)

    @jitclass([("value", numba.float64)])
    class Box:
        def __init__(self, value):
            self.value = value

    assert Box(2.0).value == 2.0
