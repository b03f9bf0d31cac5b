import pickle

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize_scalar

import donorpool as dp
from simulated import long, make_panel

ADJUSTS = ("regression", "projected", "optimized")


@pytest.fixture(scope="module")
def quota(public):
    table = pd.read_stata(public("quota"))
    complete = table.groupby("country")["lngdp"].transform("count") == 26
    return dp.read_panel(table[complete], "country", "year", "womparl", treatment="quota")


def rebuilt(panel, y=None, starts=None, **columns):
    """The panel with other outcomes, starts or covariates."""
    columns = {"x": panel.column("x"), "y": panel.values if y is None else y} | columns
    starts = panel.starts if starts is None else starts
    columns["on"] = 1 * (np.arange(len(panel.periods)) >= starts[:, None])
    table = long(panel).assign(**{name: values.ravel() for name, values in columns.items()})
    return dp.read_panel(table, "unit", "time", "y", treatment="on")


def test_quotas_against_stata(quota):
    fits = {adjust: dp.sdid(quota, covariates="lngdp", adjust=adjust) for adjust in ADJUSTS}
    assert fits["projected"].att == pytest.approx(8.059, abs=5e-4)
    assert not fits["projected"].notes
    # Stata stops after 10,000 steps, with every cohort's objective still above its minimum.
    assert fits["optimized"].att == pytest.approx(8.051, abs=0.05)
    assert fits["regression"].att == pytest.approx(7.716, abs=5e-4)
    assert "from -1.218 to 18.4, so" in str(fits["regression"])


def test_projected_slopes_are_a_regression_with_dummies_on_the_donors():
    panel = make_panel(n_pre=9, n_post=3, n_treated=3, effect=1, slope=2.0)
    fit, x = dp.sdid(panel, covariates="x", adjust="projected"), panel.column("x")
    X = np.column_stack((x[3:].ravel(), np.repeat(np.eye(9), 12, 0), np.tile(np.eye(12), (9, 1))))
    slope = np.linalg.lstsq(X, panel.pool.ravel())[0][0]
    assert fit.coefficients["x"] == pytest.approx(slope)
    assert fit.residuals == pytest.approx(
        dp.sdid(panel.with_values(panel.values - slope * x)).residuals
    )


def test_optimized_slopes_minimize_the_joint_objective():
    panel = make_panel(n_pre=7, n_post=3, n_treated=2, effect=1, slope=2.0)
    slope, omega, lam, levels = cp.Parameter(), cp.Variable(10), cp.Variable(7), cp.Variable(2)
    Y = panel.values - slope * panel.column("x")
    loss = (
        cp.sum_squares(cp.mean(Y[:2, :7], axis=0) - omega @ Y[2:, :7] - levels[0]) / 7
        + cp.sum_squares(cp.mean(Y[2:, 7:], axis=1) - Y[2:, :7] @ lam - levels[1]) / 10
        + 6**0.5 * np.diff(panel.pool[:, :7]).var(ddof=1) * cp.sum_squares(omega)
    )
    problem = cp.Problem(cp.Minimize(loss), [omega >= 0, lam >= 0, sum(omega) == 1, sum(lam) == 1])

    def least(value):
        slope.value = value
        return problem.solve(cp.CLARABEL)

    fit = dp.sdid(panel, covariates="x", adjust="optimized")
    best = minimize_scalar(least, bounds=(-5, 9), options={"xatol": 1e-4}).x
    assert fit.coefficients["x"] == pytest.approx(best, abs=1e-3)
    assert fit.omega == pytest.approx(omega.value, abs=1e-3)


@pytest.mark.parametrize("adjust", ["projected", "optimized"])
@pytest.mark.parametrize("starts", [[20, 20, 20], [20, 20, 26]])
def test_planted_slopes_and_invariances(adjust, starts):
    base, starts = make_panel(n_units=25, slope=2.0), np.array(starts + [36] * 22)
    z = np.random.default_rng(1).standard_normal(base.values.shape)
    panel = rebuilt(base, base.values - z, starts, z=z)
    fit = dp.sdid(panel, covariates=["x", "z"], adjust=adjust)
    assert fit.coefficients.to_numpy().reshape(-1, 2).mean(0) == pytest.approx([2, -1], abs=0.2)
    assert not fit.notes
    effect = 5 * (np.arange(36) >= starts[:, None])
    other = rebuilt(panel, 1e6 * (panel.values + effect), z=1e-5 * z + 3)
    assert fit.refit(other).att == pytest.approx(1e6 * (fit.att + 5))


@pytest.mark.parametrize("adjust", ["projected", "optimized"])
def test_the_jackknife_estimates_the_slopes_again(adjust):
    """With equal weights, holding them fixed is the same as fitting again."""
    panel = rebuilt(make_panel(slope=2.0), starts=np.array([20, 20, 26] + [36] * 9))
    even = {"unit_weights": "uniform", "time_weights": "uniform"}
    fit = pickle.loads(pickle.dumps(dp.sdid(panel, covariates="x", adjust=adjust, **even)))
    drops = [fit.refit(panel.without([unit])).att for unit in panel.units]
    assert dp.standard_error(fit, "jackknife") == pytest.approx(np.std(drops) * 11**0.5)


@pytest.mark.parametrize("adjust", ["projected", "optimized"])
def test_standard_errors_and_placebos_with_adjusted_outcomes(adjust):
    panel = make_panel(n_treated=3, slope=2.0)
    fit = dp.sdid(panel, covariates="x", adjust=adjust)
    x, drops = panel.column("x"), []
    for row, omitted in enumerate([*range(3, 12), *range(3)]):
        weights = np.append(np.ones(3), fit.omega) * (np.arange(12) != omitted)
        Y = panel.values - fit.slopes_without(row) * x
        gap = np.average(Y[:3], 0, weights[:3]) - np.average(Y[3:], 0, weights[3:])
        drops.append(gap[30:].mean() - fit.lam @ gap[:30])
    assert dp.standard_error(fit, "jackknife") == pytest.approx(np.std(drops) * 11**0.5)
    with pytest.raises(dp.NotApplicableError, match="jackknife"):
        dp.standard_error(fit, "hc3")

    one = make_panel(slope=2.0)
    placebos = [
        fit.refit(one.assigned([j], np.setdiff1d(one.donor_rows, j), 30)).att for j in range(1, 12)
    ]
    assert dp.standard_error(fit.refit(one), "placebo") == pytest.approx(np.std(placebos))


@pytest.mark.parametrize("adjust", ADJUSTS)
def test_an_exact_model_is_recovered(adjust):
    base = make_panel(slope=1.0)
    y = 3 * base.column("x") + np.arange(12)[:, None] + np.sin(np.arange(36))
    y[0, 30:] += 2
    with dp.errors.muted():
        fit = dp.sdid(rebuilt(base, y), covariates="x", adjust=adjust)
    assert (fit.att, *fit.coefficients) == pytest.approx((2, 3))


@pytest.mark.parametrize("adjust", ADJUSTS)
def test_a_fit_keeps_its_own_list_of_covariates(adjust):
    panel, names = make_panel(slope=2.0), ["x"]
    fit = dp.sdid(panel, covariates=names, adjust=adjust)
    names.clear()
    assert fit.refit(panel).att == fit.att


@pytest.mark.parametrize("adjust", ADJUSTS)
def test_absorbed_covariates_are_refused(adjust):
    base = make_panel(slope=2.0)
    panel = rebuilt(
        base, z=np.arange(12)[:, None] / 7 + np.sin(np.arange(36)), w=base.column("x") / 3
    )
    for names in ("z", ["x", "w"]):
        with pytest.raises(dp.NotApplicableError, match="absorbed"):
            dp.sdid(panel, covariates=names, adjust=adjust)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjust": "projected"}, "nothing to adjust"),
        ({"adjust": "optimised", "covariates": "x"}, "not known"),
        ({"adjust": "optimized", "covariates": "x", "unit_weights": "kernel"}, "projected"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        dp.sdid(make_panel(slope=1.0), **options)
