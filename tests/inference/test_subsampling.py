"""The choice of subsample size, one-sided subsampling, and the tests of OLS coefficients."""

import math

import numpy as np
import pytest
from scipy import stats

import donorpool as dp
from donorpool.inference import subsampling
from simulated import factor_values, from_values, make_panel


@pytest.fixture(scope="module")
def fit():
    return dp.msc(make_panel(n_units=6, n_pre=80, n_post=20, effect=0.3))


def test_the_steadiest_size_has_the_least_kolmogorov_distance_to_the_next():
    rng = np.random.default_rng(0)
    shifts = {80: 0.0, 60: 0.5, 45: 0.9, 34: 0.95, 26: 2.0}
    errors = {size: rng.normal(shift, 1, 500) for size, shift in shifts.items()}
    assert subsampling.steadiest_size(errors) == 45
    expected = stats.ks_2samp(errors[80], errors[60]).statistic
    assert subsampling._distance(errors[80], errors[60]) == pytest.approx(expected)
    assert subsampling.candidate_sizes(80, 24) == list(shifts)


@pytest.mark.parametrize("method", ["rows", "block", "parametric"])
def test_auto_gives_the_interval_of_the_size_that_it_names(fit, method):
    chosen = subsampling.error_draws(fit, "auto", 200, 0, method).size
    auto = dp.subsample(fit, "auto", 200, method=method)
    assert f"{chosen} periods" in auto.method
    assert auto.interval == dp.subsample(fit, chosen, 200, method=method).interval


def test_auto_takes_every_period_if_there_is_no_room_to_choose():
    short = dp.msc(make_panel(n_units=8, n_pre=20, n_post=15))
    assert "20 periods" in dp.subsample(short, "auto", 50).method
    with pytest.raises(ValueError, match='size="auto"'):
        dp.subsample(short, "best")


def test_one_sided_bounds_are_the_ends_of_the_two_sided_interval(fit):
    low, high = dp.subsample(fit, draws=399, level=0.9).interval
    assert dp.subsample(fit, draws=399, alternative="greater").interval == (low, math.inf)
    assert dp.subsample(fit, draws=399, alternative="less").interval == (-math.inf, high)


def loss(X, y):
    return np.sum((y - X @ np.linalg.lstsq(X, y)[0]) ** 2)


def test_wald_is_the_f_test_of_the_restricted_regression():
    panel = make_panel(n_units=5, slope=1.0)
    fit, y, D = dp.ols(panel, covariates="x"), panel.target[:30], panel.pool[:, :30].T
    one, x = np.ones(30), panel.column("x")[0, :30]
    free = loss(np.column_stack((one, x, D)), y)
    summed = loss(np.column_stack((one, x, D[:, 1:] - D[:, :1])), y - D[:, 0])
    assert dp.wald_test(fit).statistic == pytest.approx((summed / free - 1) * 24)
    # No intercept, a slope of 2 on x, and equal weights on the first two donors.
    tied = loss(np.column_stack((D[:, 0] + D[:, 1], D[:, 2:])), y - 2 * x)
    joint = dp.wald_test(fit, [{"intercept": 1}, {"x": 1}, {"u01": 1, "u02": -1}], [0, 2, 0])
    assert joint.statistic == pytest.approx((tied / free - 1) * 24 / 3)
    assert joint.p_value == pytest.approx(stats.f.sf(joint.statistic, 3, 24))
    assert joint.to_frame()["estimate"].iloc[1] == pytest.approx(fit.coefficients["x"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (({"u99": 1},), "no coefficient 'u99'"),
        (([{"u01": 1}, {"u01": 2}],), "follows from the others"),
        (({"u01": math.nan},), "not finite"),
        (({"u01": 1}, [0, 1]), "one per restriction"),
        (([],), "takes a dict"),
        (("u01",), "takes a dict"),
    ],
)
def test_wald_refuses_bad_restrictions(arguments, message):
    with pytest.raises(ValueError, match=message):
        dp.wald_test(dp.ols(make_panel()), *arguments)


def test_a_duplicate_donor_leaves_the_interval_and_stops_the_wald_test(fit):
    values = factor_values(np.random.default_rng(0), 6, 40)
    with pytest.warns(dp.NonUniqueWeightsWarning):
        twice = dp.ols(from_values(np.vstack((values, values[-1])), 30))
    once = dp.hcw_interval(dp.ols(from_values(values, 30)))
    assert dp.hcw_interval(twice).interval == pytest.approx(once.interval)
    with pytest.raises(dp.NotApplicableError, match="duplicate"):
        dp.wald_test(twice)
    with pytest.raises(dp.NotApplicableError, match="is for ols"):
        dp.wald_test(fit)
