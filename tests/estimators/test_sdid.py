from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import least_squares

import donorpool as dp
from donorpool.estimators.sdid import SCHEMES
from donorpool_papers.scoring import published
from donorpool_papers.sdid.application import one_step_predictions
from simulated import from_values, make_panel


def regression(fit, drop=None, unweighted=False):
    """The weighted two-way regression with explicit dummies: its effect, slopes and HC3 error."""
    panel = fit.panel
    n, t = panel.values.shape
    a = np.full(n, 1 / len(panel.treated))
    a[panel.donor_rows] = fit.omega
    b = np.append(fit.lam, np.full(panel.n_post, 1 / panel.n_post))
    if unweighted:
        a, b = np.ones(n), np.ones(t)
    weights, treated = np.outer(a, b), np.arange(t) >= panel.starts[:, None]
    if drop is not None:
        weights[drop] = 0
    weights = weights.ravel()
    covariates = [panel.column(name).ravel() for name in fit.coefficients.index]
    dummies = np.repeat(np.eye(n), t, axis=0), np.tile(np.eye(t), (n, 1))
    X = np.column_stack((treated.ravel(), *covariates, *dummies)) * np.sqrt(weights)[:, None]
    y, inverse = panel.values.ravel() * np.sqrt(weights), np.linalg.pinv(X, 1e-10)
    beta, leverage = inverse @ y, np.einsum("ij,ji->i", X, inverse)
    return beta[: 1 + len(covariates)], np.linalg.norm(inverse[0] * (y - X @ beta) / (1 - leverage))


def test_proposition_99(prop99):
    fit = dp.sdid(prop99)
    assert fit.time_weights.loc[1986:].tolist() == pytest.approx([0.3665, 0.2065, 0.4271], abs=5e-5)
    assert dp.standard_error(fit, "placebo") == pytest.approx(9.3684, abs=5e-5)


def test_all_of_table_3(prop99):
    predictions = one_step_predictions(prop99)
    rmse = predictions.sub(predictions["Observed"], axis=0).pow(2).groupby(level=0).mean() ** 0.5
    cells = published("sdid", "table3")
    assert len(cells) == 117
    assert [rmse.loc[c.row, c.column] for c in cells.itertuples()] == pytest.approx(
        cells["printed"].astype(float).tolist(), abs=0.015
    )


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("covariates", [(), ("x",)])
def test_closed_form_is_the_weighted_regression(scheme, covariates):
    panel = make_panel(n_pre=9, n_post=3, n_treated=3, effect=1, slope=2.0)
    fit = dp.sdid(panel, unit_weights=scheme, time_weights=scheme, covariates=covariates)
    beta, hc3 = regression(fit, unweighted=scheme == "uniform")
    assert [fit.att, *fit.coefficients] == pytest.approx(beta)
    assert dp.standard_error(fit, "hc3") == pytest.approx(hc3, rel=1e-6)
    drops = [regression(fit, i, scheme == "uniform")[0][0] for i in range(12)]
    assert dp.standard_error(fit, "jackknife") == pytest.approx(np.std(drops) * 11**0.5)


def blocks(fit, block):
    return dp.standard_error(fit, "block_jackknife", block=block)


@pytest.mark.parametrize("covariates", [(), ("x",)])
def test_block_jackknife_is_literal(covariates):
    panel = make_panel(n_pre=7, n_post=4, n_treated=3, effect=1, slope=2.0)
    fit = dp.sdid(panel, covariates=covariates, time_weights="ridge")
    spans = [slice(*ends) for ends in pairwise([0, 1, 4, 7, 10, 11])]
    drops = np.array([regression(fit, (i, span))[0][0] for i in range(12) for span in spans])
    assert blocks(fit, None) == blocks(fit, 3) == pytest.approx(np.linalg.norm(drops - fit.att))
    assert blocks(fit, 1) == pytest.approx(dp.standard_error(fit, "hc3"))


def test_a_block_may_not_hold_every_treated_cell():
    with pytest.raises(dp.NotApplicableError, match="smaller block"):
        blocks(dp.sdid(make_panel(n_post=4)), 4)


def test_kernel_nearest_and_bounded_weights():
    panel = make_panel(n_pre=8)
    distance = np.linalg.norm(panel.pool[:, :8] - panel.target[:8], axis=1)
    kernel = np.exp(-((distance / 2) ** 2))
    assert dp.sdid(panel, unit_weights="kernel", unit_tuning=2).omega == pytest.approx(
        kernel / kernel.sum()
    )
    nearest = dp.sdid(panel, unit_weights="nearest", unit_tuning=3).omega
    assert nearest[np.argsort(distance)] == pytest.approx([1 / 3] * 3 + [0] * 8)
    assert np.linalg.norm(
        dp.sdid(panel, unit_weights="bounded", unit_tuning=0.35).omega
    ) == pytest.approx(0.35)


def test_factor_model_minimizes_equation_2_2():
    rng = np.random.default_rng(0)
    A, B = rng.uniform(1, 3, (9, 2)), rng.uniform(1, 3, (2, 10))
    treated = np.outer(np.arange(9) < 2, np.arange(10) >= 7)
    options = {
        "unit_weights": "ridge",
        "time_weights": "ridge",
        "unit_tuning": 50,
        "time_tuning": 50,
    }
    assert dp.sdid(from_values(A @ B + 4 * treated, 7, 2), rank=2, **options).att == pytest.approx(
        4
    )
    panel = from_values(A @ B + 4 * treated + rng.normal(0, 0.05, (9, 10)), 7, 2)
    plain = dp.sdid(panel, **options)
    root = np.sqrt(np.outer(np.append([0.5, 0.5], plain.omega), np.append(plain.lam, [1 / 3] * 3)))

    def errors(x):
        return (
            root * (panel.values - x[1:19].reshape(9, 2) @ x[19:].reshape(2, 10) - x[0] * treated)
        ).ravel()

    direct = least_squares(
        errors, np.r_[4, A.ravel(), B.ravel()], xtol=1e-14, ftol=1e-14, gtol=1e-14
    ).x[0]
    assert dp.sdid(panel, rank=2, **options).att == pytest.approx(direct, abs=1e-5)


def test_invalid_standard_errors_refuse(prop99):
    for method in ("jackknife", "bootstrap"):
        with pytest.raises(dp.NotApplicableError, match='several treated.*"placebo"'):
            dp.standard_error(dp.sdid(prop99), method)
    with pytest.raises(dp.NotApplicableError, match='single treated cell.*"placebo"'):
        dp.standard_error(dp.sdid(make_panel(n_post=1)), "hc3")
    with pytest.raises(dp.NotApplicableError, match="bootstrap"):
        dp.standard_error(dp.sc(make_panel(n_treated=3)), "jackknife")
    with pytest.raises(dp.NotApplicableError, match="jackknife"):
        dp.standard_error(dp.sdid(make_panel(n_treated=8)), "placebo")


def test_staggered_jackknife_is_literal_for_did():
    panel = dp.datasets.castle()
    drops = [dp.did(panel.without([state])).att for state in panel.units]
    assert dp.standard_error(dp.did(panel), "jackknife") == pytest.approx(np.std(drops) * 49**0.5)


@pytest.mark.parametrize("method", ["placebo", "jackknife", "hc3", "bootstrap"])
def test_standard_errors_match_the_known_one(method):
    rng, known = np.random.default_rng(0), ((1 / 10 + 1 / 30) * (1 / 4 + 1 / 12)) ** 0.5
    fits = [dp.did(from_values(rng.standard_normal((40, 16)), 12, 10)) for _ in range(15)]
    assert np.mean([dp.standard_error(fit, method, draws=60) for fit in fits]) == pytest.approx(
        known, rel=0.15
    )
