import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import donorpool as dp
from donorpool.estimators import refitting
from donorpool.estimators.refitting import WithArrays, others, refit_each
from donorpool.estimators.sdid import SCHEMES, Weighting
from simulated import from_values, make_panel

ESTIMATORS = [dp.did, dp.sc, partial(dp.sc, intercept=True), dp.msc, dp.ols]


def assignments(panel, k):
    rng = np.random.default_rng(k)
    chosen = [rng.choice(panel.donor_rows, k, replace=False) for _ in range(5)]
    return chosen, others(panel.donor_rows, chosen)


def assert_equals_a_loop(fit, k, n_pre, end):
    treated, donors = assignments(fit.panel, k)
    found = refit_each(fit, treated, donors, n_pre, end)
    for i, (own, pool) in enumerate(zip(treated, donors, strict=True)):
        slow = fit.refit(fit.panel.assigned(own, pool, n_pre, end))
        for name, values in found._asdict().items():
            expected = getattr(slow.panel if name == "noise" else slow, name)
            assert values[i] == pytest.approx(expected, rel=1e-8, abs=1e-10), name


@pytest.mark.parametrize("estimator", [*ESTIMATORS, dp.sdid, partial(dp.sc, trend=True)])
@pytest.mark.parametrize(("k", "n_pre", "end"), [(1, 30, None), (3, 22, 28)])
def test_refits_on_arrays_equal_refits_on_panels(estimator, k, n_pre, end, monkeypatch):
    monkeypatch.setattr(refitting, "_CELLS", 1000)
    assert_equals_a_loop(estimator(make_panel()), k, n_pre, end)


@pytest.mark.parametrize("scheme", [scheme for scheme in SCHEMES if scheme != "bounded"])
@pytest.mark.parametrize("tuning", [None, 3])
def test_every_scheme_of_sdid_on_arrays(scheme, tuning):
    options = {"unit_weights": scheme, "time_weights": scheme}
    options["time_tuning"] = None if scheme in ("uniform", "plain", "intercept") else tuning
    estimator = WithArrays(partial(dp.sdid, **options), Weighting(**options).counterfactuals)
    assert_equals_a_loop(replace(estimator(make_panel()), estimator=estimator), 2, 25, 33)


def test_an_exact_fit_has_zero_gaps_and_a_scale():
    Y = np.arange(8.0)[:, None] / 7 + np.sin(np.arange(12))
    fit = dp.did(from_values(Y, 8))
    found = refit_each(fit, *assignments(fit.panel, 1), 8)
    assert not found.residuals.any()
    assert found.scale == pytest.approx(1e-12 * np.abs(Y).max(), rel=1e-6, abs=0)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_no_panel_is_built_even_after_pickling(estimator, monkeypatch):
    fit = pickle.loads(pickle.dumps(estimator(make_panel())))
    monkeypatch.setattr(dp.Panel, "rearranged", None)
    assert refit_each(fit, *assignments(fit.panel, 1), 30).scale.min() > 0


def test_a_repeated_request_is_remembered_but_not_shared(monkeypatch):
    fit = dp.sc(make_panel())
    sets = assignments(fit.panel, 1)
    first = refit_each(fit, *sets, 30)
    assert refit_each(fit, *sets, 29).pre_mspe != pytest.approx(first.pre_mspe)
    refit_each(fit, *sets, 30).residuals[:] = 0
    monkeypatch.setattr(refitting, "_refit_each", None)
    assert refit_each(fit, *sets, 30).residuals == pytest.approx(first.residuals)


def test_refusals_are_those_of_a_refit():
    fit = dp.ols(make_panel())
    with pytest.raises(dp.NotApplicableError, match="fit them exactly"):
        refit_each(fit, *assignments(fit.panel, 1), 4)
    with pytest.raises(dp.PanelError, match="at least 2 periods"):
        refit_each(fit, *assignments(fit.panel, 1), 1)


@pytest.mark.parametrize("estimator", [dp.did, dp.sc, dp.msc, dp.ols])
def test_a_fit_does_not_keep_the_callers_list(estimator, prop99):
    panel, names = prop99.without(prop99.donors[8:]), ["retprice"]
    fit = estimator(panel, covariates=names)
    names.clear()
    assert fit.refit(panel).att == pytest.approx(fit.att, rel=1e-9)
