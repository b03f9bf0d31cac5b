"""The imputation estimator, against a regression on dummies and against R's fect."""

import numpy as np
import pytest

import donorpool as dp
from donorpool.errors import muted
from simulated import incomplete, make_panel, messy, spells


@pytest.mark.parametrize("seed", range(5))
def test_it_is_a_regression_on_the_untreated_cells(seed):
    values, treated = messy(seed)
    x = np.random.default_rng(seed).normal(size=values.shape)
    fit = dp.imputation(incomplete(values + 2 * x, treated, x=x), covariates="x")
    panel = fit.panel
    (n, t), y = panel.values.shape, panel.values.ravel()
    X = np.c_[
        np.kron(np.eye(n), np.ones((t, 1))), np.tile(np.eye(t), (n, 1)), panel.column("x").ravel()
    ]
    on, seen = panel.under_treatment.ravel(), ~np.isnan(y)
    beta = np.linalg.lstsq(X[seen & ~on], y[seen & ~on])[0]
    assert fit.att == pytest.approx(np.mean((y - X @ beta)[seen & on]))
    assert fit.coefficients["x"] == pytest.approx(beta[-1])
    assert (fit.filled_cells, fit.left_out_cells) == (0, (on & ~seen).sum())


def test_it_is_did_on_one_block_and_on_never_treated_controls():
    panel, castle = make_panel(slope=2), dp.datasets.castle()
    assert dp.infer(dp.imputation(panel)).interval == dp.infer(dp.did(panel)).interval
    assert dp.imputation(castle, controls="never").att == pytest.approx(dp.did(castle).att)
    adjusted = dp.imputation(panel, covariates="x")
    assert adjusted.coefficients["x"] == pytest.approx(2, abs=0.1)
    assert dp.infer(adjusted).standard_error < dp.infer(dp.did(panel)).standard_error


def test_units_with_one_observed_untreated_period_get_an_interval():
    values = np.random.default_rng(0).normal(size=(40, 3))
    values[:10, 0] = np.nan
    fit = dp.imputation(incomplete(values, spells(values.shape, *[[2]] * 10)))
    assert dp.infer(fit).standard_error == pytest.approx(np.sqrt(2 / 10 + 2 / 30), rel=0.3)


def test_a_covariate_without_variation_of_its_own_is_named():
    values, treated = messy(0)
    panel = incomplete(values, treated, x=np.arange(14)[:, None] + 0.1 * np.arange(24))
    with pytest.raises(dp.NotApplicableError, match="^x is absorbed by the unit and period"):
        dp.imputation(panel, covariates="x")


GS2020 = ("district_final", "cycle", "general_sharetotal_A_all")
# From R fect 2.4.5, with method="fe" and min.T0=1.
FECT = [
    ("turnout", ("abb", "year", "turnout"), {"treatment": "policy_edr"}, (), 1.672798),
    ("hh2019", ("bfs", "year", "nat_rate_ord"), {"treatment": "indirect"}, (), 1.506416),
    ("gs2020", GS2020, {"treatment": "cand_A_all"}, (), 0.1271345),
    ("gs2020", GS2020, {"treatment": "cand_A_all"}, ("cand_H_all", "cand_B_all"), 0.1277491),
    ("mpdta", ("countyreal", "year", "lemp"), {"adoption": "first.treat"}, (), -0.04770992),
]


@pytest.mark.parametrize(("name", "columns", "design", "covariates", "att"), FECT)
def test_against_fect(public, name, columns, design, covariates, att):
    with muted():
        panel = dp.read_panel(public(name), *columns, missing="keep", **design)
    fit = dp.imputation(panel, covariates=covariates)
    assert fit.att == pytest.approx(att, abs=1e-6)
    assert 0 < dp.infer(fit, draws=20).standard_error < np.inf


def test_a_cohort_with_one_untreated_period_is_left_out_by_sdid_alone(public):
    panel = dp.read_panel(public("mpdta"), "countyreal", "year", "lemp", adoption="first.treat")
    fit = dp.sdid(panel)
    assert (fit.left_out_cells, dp.imputation(panel).left_out_cells) == (80, 0)
    assert fit.att == pytest.approx(dp.sdid(panel.without(panel.units[panel.starts == 1])).att)
    assert "80 of the 291 treated cells" in dp.cautions(fit)[0]


def test_a_covariate_that_one_cohorts_weights_lose_is_named(public):
    panel = dp.read_panel(public("turnout"), "abb", "year", "turnout", treatment="policy_edr")
    names = ["policy_mail_in", "policy_motor"]
    with pytest.raises(dp.NotApplicableError, match='cohort of 2008: policy_mail_in.*"projected"'):
        dp.sdid(panel, covariates=names)
    assert dp.sdid(panel, covariates=names, adjust="projected").coefficients.notna().all()
