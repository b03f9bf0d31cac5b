import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import donorpool as dp
from donorpool.solvers import batch, certified, least_squares
from donorpool.solvers.jit import compiled
from donorpool.solvers.least_squares import solve

SHAPES = ("plain", "duplicate", "constant", "collinear", "trend", "integers")


@pytest.fixture(params=[False, True], ids=["scipy", "compiled"])
def either_path(request):
    with compiled(request.param):
        yield


def problem(seed, n, m, shape):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((n, m)), rng.standard_normal(m) * rng.choice([0.1, 1])
    if shape == "duplicate":
        X[1], y = X[0], X[0] + 0.1 * y
    elif shape == "constant":
        X[0] = 3.3
    elif shape == "collinear":
        X[2] = (X[0] + X[1]) / 2
        y = X[2] + 0.1 * y
    elif shape == "trend":
        X, y = X + 100 * np.arange(m), y + 100 * np.arange(m)
    elif shape == "integers":
        X, y = X.round(), y.round()
    return X, y


def oracle(X, y, constraint, intercept=False, Z=None, ridge=0.0, max_norm=None):
    """The problem as written, with no reduction. Returns the least loss and the weights."""
    w = cp.Variable(len(X), nonneg=constraint != "none")
    error = y - X.T @ w - (cp.Variable() if intercept else 0)
    if Z is not None:
        error = error - Z.T @ cp.Variable(len(Z))
    limits = [cp.sum(w) == 1] if constraint == "simplex" else []
    limits += [cp.norm(w) <= max_norm] if max_norm else []
    loss = cp.sum_squares(error) + ridge * cp.sum_squares(w)
    return cp.Problem(cp.Minimize(loss), limits).solve("CLARABEL"), w.value


problems = st.builds(
    problem, st.integers(0, 10**6), st.integers(3, 60), st.integers(4, 30), st.sampled_from(SHAPES)
)
constraints = st.sampled_from(["simplex", "nonnegative"])


@settings(max_examples=120, deadline=None, derandomize=True)
@given(problems, constraints, st.booleans(), st.sampled_from([0, 0, 1e-9, 1e-3, 5]), st.booleans())
def test_no_worse_than_cvxpy(data, constraint, intercept, ridge, with_covariates):
    X, y = data
    Z = np.random.default_rng(0).standard_normal((2, len(y))) if with_covariates else None
    found = solve(X, y, constraint, intercept=intercept, ridge=ridge, covariates=Z)
    loss = np.sum((y - found.predict(X, Z)) ** 2) + ridge * found.weights @ found.weights
    assert found.weights.min() >= 0
    assert constraint != "simplex" or found.weights.sum() == pytest.approx(1, abs=1e-12)
    assert loss <= oracle(X, y, constraint, intercept, Z, ridge)[0] * (1 + 1e-6) + 1e-7


@settings(max_examples=150, deadline=None, derandomize=True)
@given(problems, constraints, st.sampled_from([1e-6, 1, 1e9]))
def test_weights_ignore_order_scale_and_warm_start(data, constraint, scale):
    X, y = data
    rng = np.random.default_rng(1)
    order, base = rng.permutation(len(X)), solve(X, y, constraint, intercept=True)
    other = solve(scale * X[order], scale * y, constraint, intercept=True, start=rng.random(len(X)))
    assert other.weights == pytest.approx(base.weights[order], abs=1e-6)
    assert other.unique == base.unique


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("constraint", "intercept"), [("simplex", False), ("nonnegative", True)])
def test_weights_ignore_a_common_offset(shape, constraint, intercept):
    X, y = problem(3, 12, 20, shape)
    base = solve(X, y, constraint, intercept=intercept).weights
    assert solve(X + 1e6, y + 1e6, constraint, intercept=intercept).weights == pytest.approx(
        base, abs=1e-7
    )


@pytest.mark.parametrize("constraint", ["simplex", "nonnegative", "none"])
@pytest.mark.usefixtures("either_path")
def test_planted_weights_survive_a_trend_a_million_times_the_noise(constraint):
    X = problem(0, 8, 40, "plain")[0] + 1e6 * np.linspace(0, 1, 40)
    w = np.array([0.5, 0.3, 0.2, 0, 0, 0, 0, 0])
    assert solve(X, w @ X, constraint, intercept=True).weights == pytest.approx(w, abs=1e-7)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.usefixtures("either_path")
def test_a_tie_goes_to_the_least_norm(seed):
    X = problem(seed, 30, 5, "plain")[0]
    y = np.random.default_rng(seed).dirichlet(np.full(30, 0.2)) @ X
    w = cp.Variable(30, nonneg=True)
    cp.Problem(cp.Minimize(cp.sum_squares(w)), [X.T @ w == y, cp.sum(w) == 1]).solve("CLARABEL")
    found = solve(X, y)
    assert not found.unique
    assert found.weights == pytest.approx(w.value, abs=1e-4)


def test_duplicates_share_and_unused_duplicates_are_no_tie():
    X = np.array([[0.0, 0, 1], [0, 0, 1], [2, 2, 3], [9, -9, 9], [9, -9, 9]])
    assert solve(X, np.array([1.0, 1, 2])).weights == pytest.approx([0.25, 0.25, 0.5, 0, 0])
    assert solve(X[1:], np.array([1.0, 1, 2])).unique


@pytest.mark.parametrize("ridge", [1e-12, 1e-3, 100])
@pytest.mark.usefixtures("either_path")
def test_wide_ridge_problem(ridge):
    X, y = problem(0, 600, 10, "plain")
    found = solve(X, y / 10, ridge=ridge).weights
    slope = X @ (found @ X - y / 10) + ridge * found
    assert np.count_nonzero(found) > 100
    assert np.ptp(slope[found > 0]) < 1e-9
    assert slope.min() > slope[found > 0].min() - 1e-9


def test_norm_bound():
    X, y = problem(0, 15, 20, "plain")
    assert solve(X, y, max_norm=0.3).weights == pytest.approx(
        oracle(X, y, "simplex", max_norm=0.3)[1], abs=1e-4
    )
    with pytest.raises(ValueError, match="at least 1/√15"):
        solve(X, y, max_norm=0.1)


def test_the_check_rejects_a_near_miss():
    X, y = problem(0, 8, 20, "plain")
    x, squares = solve(X, y, "nonnegative").weights, (X * X).sum(axis=1)
    assert certified.check(X, y, squares, 0.0, x)[0] == certified.OPTIMAL
    for wrong in (x * (1 + 1e-5), 0 * x, np.linalg.lstsq(X.T, y)[0], x * np.nan):
        assert certified.check(X, y, squares, 0.0, wrong)[0] == certified.FAILED


def test_a_failed_check_falls_back_to_cvxpy(monkeypatch):
    X, y = problem(0, 8, 20, "plain")
    expected = solve(X, y, intercept=True).weights
    monkeypatch.setattr(least_squares, "_fit", lambda *_: [certified.FAILED])
    assert solve(X, y, intercept=True).weights == pytest.approx(expected, abs=1e-12)
    monkeypatch.setattr(least_squares, "check", lambda *_: [certified.FAILED])
    assert solve(X, y, intercept=True).weights == pytest.approx(expected, abs=1e-5)
    monkeypatch.setattr(cp.Problem, "solve", lambda *_, **__: None)
    with pytest.raises(dp.SolverError):
        solve(X, y)


@pytest.mark.usefixtures("either_path")
def test_non_finite_data_are_refused():
    X, y = problem(0, 8, 20, "plain")
    X[2, 3] = np.nan
    with pytest.raises(ValueError, match="missing or infinite"):
        solve(X, y)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("constraint", least_squares.CONSTRAINTS)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("n_covariates", [0, 1])
@pytest.mark.usefixtures("either_path")
def test_batches_equal_a_loop(shape, constraint, intercept, n_covariates):
    X, y = problem(1, 6, 30, shape)
    rng = np.random.default_rng(2)
    Z = rng.standard_normal((n_covariates, 30))
    picks, point = rng.integers(0, 25, (12, 11)), rng.random(30)
    noise, expected = rng.standard_normal(picks.shape), []
    for t, e in zip(picks, noise, strict=True):
        again = solve(X[:, t], y[t] + e, constraint, intercept=intercept, covariates=Z[:, t])
        expected.append(point @ (y - again.predict(X, Z)))
    found = batch.subsample_errors(X, y, constraint, intercept, Z, picks, point[None], noise)
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-5)
    same = np.broadcast_to(picks[0], picks.shape)
    shared, apart = (
        batch.subsample_errors(X, y, constraint, intercept, Z, rows, point[None], noise)
        for rows in (same, same.copy())
    )
    assert shared == pytest.approx(apart, rel=1e-9)
    targets = y + rng.standard_normal((4, 30))
    loop = [
        t - solve(X, t, constraint, intercept=intercept, covariates=Z).predict(X, Z)
        for t in targets
    ]
    assert batch.target_residuals(X, targets, constraint, intercept, Z) == pytest.approx(
        np.array(loop), abs=1e-7
    )


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.usefixtures("either_path")
def test_leaving_periods_out_equals_a_loop(shape, intercept):
    X, y = problem(1, 6, 12, shape)
    loop = [solve(np.delete(X, t, 1), np.delete(y, t), intercept=intercept) for t in range(12)]
    assert batch.leave_one_out_weights(X, y, intercept) == pytest.approx(
        np.array([each.weights for each in loop]), abs=1e-7
    )


@pytest.mark.usefixtures("either_path")
def test_every_units_held_out_errors_equal_a_loop(monkeypatch):
    monkeypatch.setattr(batch, "_CELLS", 150)
    Y = problem(2, 7, 9, "duplicate")[0]
    found = batch.leave_one_out_errors(Y, np.eye(7)[::-1])
    for unit, t in np.ndindex(Y.shape):
        others = np.delete(Y, unit, 0)
        fit = solve(np.delete(others, t, 1), np.delete(Y[unit], t), intercept=True)
        assert found[unit, t] == pytest.approx(Y[unit, t] - fit.predict(others[:, t]), abs=1e-8)


def test_importing_is_light():
    code = "import sys, donorpool; print({'cvxpy', 'matplotlib', 'papermill'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
