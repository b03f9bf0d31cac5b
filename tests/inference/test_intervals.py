"""Subsampling, HCW, Andrews' test, conformal inference, Conley–Taber and `infer`."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.signal import lfilter

import donorpool as dp
from donorpool.inference.procedures import PROCEDURES
from donorpool.inference.result import ALTERNATIVES, rank_test
from simulated import factor_values, from_values, make_panel, market_values


def coverage(interval_of, count, n_units, n_pre, n_post, n_treated=1, rho=0.0):
    rng, hits = np.random.default_rng(0), 0
    for _ in range(count):
        values = (
            factor_values(rng, n_units, n_pre + n_post)
            if not rho
            else lfilter([1], [1, -rho], rng.standard_normal((n_units, n_pre + n_post)))
        )
        starts = n_pre - np.arange(n_treated) % 3 if n_treated > 1 else n_pre
        values[:n_treated] += 2 * (np.arange(n_pre + n_post) >= np.c_[np.atleast_1d(starts)])
        low, high = interval_of(from_values(values, starts, n_treated)).interval
        hits += low <= 2 <= high
    return hits / count


@settings(max_examples=200, deadline=None, derandomize=True)
@given(
    st.integers(0, 999),
    st.integers(1, 60),
    st.sampled_from([0.5, 0.8, 0.9, 0.95]),
    st.sampled_from(ALTERNATIVES),
    st.integers(0, 1),
    st.booleans(),
)
def test_an_interval_and_its_p_value_never_disagree(seed, n, level, alternative, own, symmetric):
    errors = np.random.default_rng(seed).integers(-9, 9, n).astype(float)
    for null in np.arange(-11, 12, 0.5):
        (low, high), p = rank_test(
            1.0, errors, level, alternative, null, own=own, symmetric=symmetric
        )
        assert (low <= null <= high) == (p > 1 - level + 1e-9)


def test_subsampling_is_equation_4_3():
    panel = make_panel(n_units=6, n_pre=40, n_post=16, effect=1)
    fit, rng = dp.msc(panel), np.random.default_rng(5)
    X, y, late = panel.pool.T, panel.target, panel.pool[:, 40:].mean(axis=1)
    first = []
    for t in rng.integers(0, 40, (399, 20)):
        w = nnls(X[t] - X[t].mean(axis=0), y[t] - y[t].mean())[0]
        change = y[t].mean() + (late - X[t].mean(axis=0)) @ w - fit.path[40:].mean()
        first.append(-((16 / 40) ** 0.5) * 20**0.5 * change)
    A = np.sort(first + fit.residuals[40:].std() * rng.standard_normal(399))
    assert dp.subsample(fit, 20, 399, 0.9, seed=5).interval == pytest.approx(
        fit.att - A[[-20, 19]] / 16**0.5
    )


def test_hcw_is_equation_3_5():
    panel = make_panel(n_units=6)
    fit, X = dp.ols(panel), np.column_stack((np.ones(36), panel.pool.T))
    variance, psi = np.sum(fit.residuals[:30] ** 2) / (30 - 6), X[30:].sum(axis=0)
    V = variance * psi @ np.linalg.inv(X[:30].T @ X[:30]) @ psi / 6 + variance
    assert dp.hcw_interval(fit, 0.9).interval[1] == pytest.approx(
        fit.att + 1.6448536 * (V / 6) ** 0.5
    )


def test_end_of_sample_is_equation_4_8():
    fit = dp.sc(make_panel(n_units=5, n_pre=80, n_post=3, effect=0.4), intercept=True)
    windows = np.array([fit.residuals[j : j + 3].sum() for j in range(78)])
    assert dp.end_of_sample(fit, alternative="greater").p_value == np.mean(windows >= 3 * fit.att)
    assert dp.end_of_sample(fit).p_value == np.mean(np.abs(windows) >= abs(3 * fit.att))


@pytest.mark.parametrize(
    ("interval_of", "shape"),
    [
        (lambda p: dp.subsample(dp.msc(p), draws=300, level=0.9), (6, 80, 20)),
        (
            lambda p: dp.subsample(dp.sc(p, True), draws=300, level=0.9, method="parametric"),
            (6, 80, 20),
        ),
        (lambda p: dp.hcw_interval(dp.ols(p), 0.9), (6, 60, 10)),
        (lambda p: dp.end_of_sample(dp.msc(p), 0.9, residuals="leave-out"), (8, 40, 2)),
        (lambda p: dp.conformal(dp.sc(p), 0.9, by_period=False), (8, 28, 2)),
        (
            lambda p: dp.conformal(dp.augmented(p, 5), 0.9, statistic="mean", by_period=False),
            (8, 28, 2),
        ),
        (lambda p: dp.conley_taber(p, 0.9), (20, 10, 5)),
        (lambda p: dp.infer(dp.sdid(p), 0.9, by_period=False), (10, 15, 4)),
        (lambda p: dp.infer(dp.sdid(p), 0.9, by_period=False), (7, 6, 4)),
        (lambda p: dp.infer(dp.sdid(p), 0.9, by_period=False), (30, 12, 4, 9)),
        (lambda p: dp.infer(dp.augmented(p), 0.9, by_period=False), (10, 6, 3)),
    ],
)
def test_90_per_cent_intervals_cover(interval_of, shape):
    assert 0.82 <= coverage(interval_of, 200, *shape) <= 0.97


def test_blocks_repair_coverage_under_serial_correlation():
    rates = {
        method: coverage(
            lambda p, m=method: dp.subsample(dp.msc(p), draws=300, level=0.9, method=m),
            200,
            5,
            120,
            20,
            rho=0.6,
        )
        for method in ("rows", "block")
    }
    assert rates["rows"] < 0.7
    assert 0.82 <= rates["block"] <= 0.97


@pytest.mark.parametrize("estimator", [dp.did, dp.sc, dp.msc, dp.ols, lambda p: dp.augmented(p, 2)])
def test_conformal_is_the_literal_refit(estimator):
    panel = make_panel(1, n_units=6, effect=0.8)
    adjusted = panel.values.copy()
    adjusted[0, 30:] -= 0.5
    # One more period, which is never looked at, lets the estimator fit on all the real ones.
    u = np.abs(estimator(from_values(np.pad(adjusted, ((0, 0), (0, 1))), 36)).residuals[:36])
    shifts = np.array([np.roll(u, j)[30:].sum() for j in range(36)])
    result = dp.conformal(estimator(panel), 0.9, null=0.5)
    assert result.p_value == np.mean(shifts >= shifts[0])
    low, high = result.interval
    inside = [
        dp.conformal(estimator(panel), 0.9, null=c, by_period=False).p_value > 0.1
        for c in (low - 1e-4, low, high, high + 1e-4)
    ]
    assert inside == [False, True, True, False]


def test_conformal_with_iid_permutations_and_no_constant_effect():
    result = dp.conformal(dp.sc(make_panel(effect=np.array([9, -9] * 3))), 0.9, permutations="iid")
    assert result.p_value < 0.002
    assert np.isnan(result.interval).all()
    assert "Every constant effect is rejected" in repr(result)


def test_procedures_that_do_not_apply_say_what_does(prop99):
    panel = make_panel()
    for call, message in [
        (lambda: dp.subsample(dp.msc(prop99)), "Use placebo or conformal"),
        (lambda: dp.subsample(dp.msc(panel), size=8), "from 13 to 30"),
        (lambda: dp.subsample(dp.sdid(panel)), "or the default procedure"),
        (lambda: dp.subsample(dp.msc(make_panel(n_post=1))), "Use end_of_sample"),
        (lambda: dp.hcw_interval(dp.msc(panel)), "Use subsample"),
        (lambda: dp.end_of_sample(dp.did(make_panel(n_pre=5))), "Use placebo"),
        (lambda: dp.conformal(dp.adh(prop99, dp.datasets.PROP99_PREDICTORS)), "Use placebo"),
    ]:
        with pytest.raises(dp.NotApplicableError, match=message):
            call()
    with pytest.raises(ValueError, match="between 0 and 1"):
        dp.subsample(dp.msc(panel), level=95)
    with pytest.warns(dp.InferenceWarning, match="rejects too often"):
        dp.end_of_sample(dp.msc(panel))


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("procedure", PROCEDURES)
def test_every_procedure_agrees_with_its_own_interval(procedure, alternative):
    for effect in (-0.3, 0.3):
        fit = dp.did(make_panel(0, 12, 90, 15, 3, effect=effect))
        result = dp.infer(fit, procedure=procedure, alternative=alternative, draws=39)
        assert np.isinf(result.interval).tolist() == [
            alternative == "less",
            alternative == "greater",
        ]
        table = result.by_period
        periods = [] if table is None else table[["low", "high", "p_value"]].to_numpy()
        for low, high, p in [
            (*result.interval, result.p_value),
            *periods,
        ]:
            assert (low <= 0 <= high) == (p > 0.05)


@pytest.mark.parametrize("estimator", [dp.sdid, dp.sc, dp.msc])
def test_placebo_ranks_are_the_placebo_tests_confidence_set(estimator):
    for seed in range(5):
        fit = estimator(make_panel(seed, 22, 40, effect=1))
        test, result = (
            dp.placebo(fit, "scaled_mean", include_treated=estimator is not dp.sdid),
            dp.infer(fit, procedure="placebo"),
        )
        assert (*result.interval, result.p_value) == pytest.approx(
            (*test.confidence_set().interval, test.p_value)
        )


def test_an_interval_in_pieces_shows_them_and_agrees_with_its_p_value():
    split = 0
    for seed in range(12):
        values = market_values(np.random.default_rng(seed), 30, 60)
        values[:6, 52:] *= 1.1
        fit = dp.msc(from_values(values, 52, 6))
        result = dp.infer(fit, procedure="placebo", draws=59, by_period=False)
        slow = dp.placebo(fit, "scaled_mean", draws=59).confidence_set()
        assert np.ravel(result.pieces) == pytest.approx(np.ravel(slow.pieces))
        assert any(low <= 0 <= high for low, high in result.pieces) == (result.p_value > 0.05)
        assert ("∪" in str(result)) == (len(result.pieces) > 1)
        assert ("very large effects" in " ".join(result.notes)) == (not slow.bounded)
        assert ("values between them" in " ".join(result.notes)) == (len(result.pieces) > 1)
        split += len(result.pieces) > 1
    assert split


def test_two_donors_get_no_interval_unless_conformal_is_asked_for():
    fit = dp.sdid(make_panel(0, 3, 40))
    with pytest.raises(dp.NotApplicableError, match="conformal"):
        dp.infer(fit)
    assert np.isfinite(dp.infer(fit, procedure="conformal").interval).all()


def test_conformal_says_when_its_interval_is_not_the_estimates():
    outside = 0
    for seed in range(25):
        fit = dp.sdid(from_values(market_values(np.random.default_rng(seed), 10, 60), 52))
        result = dp.infer(fit, procedure="conformal", by_period=False)
        missed = not any(low <= fit.att <= high for low, high in result.pieces)
        assert ("rejects the estimate itself" in " ".join(result.notes)) == missed
        assert any(low <= 0 <= high for low, high in result.pieces) == (result.p_value > 0.05)
        outside += missed
    assert outside


def noisy_with_a_duplicate(rng):
    values = rng.standard_normal((26, 24))
    values[0], values[-1] = 3 * values[0], values[-2]
    return from_values(values, 18)


@pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
@pytest.mark.parametrize(
    ("estimator", "draw"),
    [
        (dp.sc, lambda rng: from_values(rng.standard_normal((35, 30)), 24, 15)),
        (dp.ols, lambda rng: from_values(rng.standard_normal((21, 28)), 22)),
        (dp.sc, noisy_with_a_duplicate),
        (dp.did, lambda rng: from_values(rng.standard_normal((9, 100)).cumsum(axis=1), 70)),
        (dp.sdid, lambda rng: from_values(market_values(rng, 10, 60), 52)),
        (dp.sc, lambda rng: from_values(market_values(rng, 10, 60), 52)),
    ],
    ids=[
        "many treated",
        "overfitted",
        "an exact placebo",
        "random walks",
        "markets",
        "markets, SC",
    ],
)
def test_infer_keeps_its_size_on_hard_panels(estimator, draw):
    rng = np.random.default_rng(0)
    p_values = [
        dp.infer(estimator(draw(rng)), draws=39, by_period=False).p_value for _ in range(120)
    ]
    assert np.mean(np.array(p_values) <= 0.05) <= 0.11


@pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
@pytest.mark.parametrize("shape", [(4, 6, 4), (5, 40, 35), (22, 8, 6)])
def test_rounding_error_is_no_effect(shape):
    for seed in range(10):
        values = 10 * np.random.default_rng(seed).random((shape[0], 1)) + np.zeros(shape[1])
        with pytest.warns(dp.InferenceWarning, match="never change"):
            result = dp.infer(dp.sdid(from_values(values, shape[2])), procedure="placebo_t")
        assert (result.estimate, result.p_value) == (0, 1)
        assert result.interval[0] <= 0 <= result.interval[1]


def test_subsampling_warns_of_few_treated_periods():
    with pytest.warns(dp.InferenceWarning, match="only 6 treated periods"):
        assert dp.subsample(dp.msc(make_panel()), draws=99).notes
