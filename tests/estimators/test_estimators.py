import dataclasses
from typing import get_args

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.estimators.catalog import ESTIMATORS, Method
from simulated import from_values, long, make_panel

ALL = ESTIMATORS | {
    "adh": lambda panel: dp.adh(panel, [(panel.outcome, t, t + 4) for t in range(0, 25, 5)]),
    "spillover": lambda panel: dp.spillover(
        panel, sorted(panel.donors, key=lambda u: str(u)[-2:])[:2]
    ),
}


@pytest.mark.parametrize(
    ("name", "att"), [("sdid", -15.6054), ("sc", -19.5136), ("msc", -6.7312), ("did", -27.3491)]
)
def test_proposition_99(prop99, name, att):
    assert ESTIMATORS[name](prop99).att == pytest.approx(att, abs=5e-5)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e9, 0), (1, 1e6)])
def test_rows_labels_and_units_do_not_matter(name, scale, offset):
    if name == "blend":
        offset = 0  # its members in ratios depend on where zero is
    frame = long(make_panel(effect=2))
    base = ALL[name](dp.read_panel(frame, "unit", "time", "y", "u00", 30))
    names = {f"u{i:02}": f"{99 - i}-{i:02}" for i in range(12)}  # sorts the other way
    frame = frame.assign(unit=frame["unit"].map(names), y=frame["y"] * scale + offset)
    other = ALL[name](
        dp.read_panel(frame.sample(frac=1, random_state=0), "unit", "time", "y", "99-00", 30)
    )
    assert other.att / scale == pytest.approx(base.att, rel=1e-6)
    assert other.weights[base.weights.index.map(names)].to_numpy() == pytest.approx(
        base.omega, abs=1e-6
    )


@pytest.mark.parametrize("name", ALL)
def test_an_added_effect_is_recovered_and_every_check_can_refit(name):
    fit, shifted = ALL[name](make_panel()), ALL[name](make_panel(effect=3))
    assert shifted.att - fit.att == pytest.approx(3)
    assert fit.refit(shifted.panel).att == pytest.approx(shifted.att)
    assert dp.backdate(shifted, 22).att == pytest.approx(dp.backdate(fit, 22).att)
    assert dp.placebo(shifted, level=0.9).rank == 1
    assert dp.leave_one_out(shifted)["effect"].between(2, 4).all()
    assert (fit.observed - fit.counterfactual).to_numpy() == pytest.approx(fit.gap.to_numpy())


def test_editors_know_every_estimator():
    assert set(get_args(Method)) == set(ESTIMATORS)


def test_ols_with_covariates_and_trend_is_the_plain_regression():
    panel = make_panel(n_units=5, slope=2.0)
    X = np.column_stack((np.ones(36), panel.pool.T, panel.column("x")[0], np.arange(1, 37)))
    beta = np.linalg.lstsq(X[:30], panel.target[:30])[0]
    fit = dp.ols(panel, covariates=["x"], trend=True)
    assert fit.path == pytest.approx(X @ beta)
    assert [fit.intercept, *fit.weights, *fit.coefficients] == pytest.approx(beta)


def test_refusals_name_a_remedy(prop99):
    with pytest.raises(dp.NotApplicableError, match="39 coefficients.*19 periods.*Use sc"):
        dp.ols(prop99)
    with pytest.raises(dp.PanelError, match="'beer' is missing for California in 1970"):
        dp.msc(prop99, covariates="beer")
    with pytest.raises(dp.PanelError, match="is the outcome"):
        dp.msc(prop99, covariates="cigsale")
    with pytest.raises(dp.NotApplicableError, match="combination of the others"):
        dp.msc(prop99, covariates=["retprice", "retprice"])


def test_tied_weights_warn_once_and_say_so():
    values = make_panel().values.copy()
    values[2] = values[1] = values[0] + 0.01 * values[3]
    with pytest.warns(dp.NonUniqueWeightsWarning) as caught:
        fit = dp.sc(from_values(values, 30), intercept=True)
    assert len(caught) == 1
    assert fit.weights["u01"] == pytest.approx(fit.weights["u02"])
    assert "least Euclidean norm" in repr(fit)
    assert not fit.refit(fit.panel).unique


def test_results_are_immutable(prop99):
    fit = dp.sdid(prop99)
    weights = fit.weights
    weights.iloc[0] = 9
    assert fit.weights.iloc[0] < 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.intercept = 0
    with pytest.raises(ValueError, match="read-only"):
        fit.panel.values[0, 0] = 0


def test_augmented_is_equation_3_5():
    panel = make_panel(n_units=20, n_pre=12)
    early, late = panel.pool[:, :12], panel.pool[:, 12:]
    centred, w = early - early.mean(axis=0), dp.sc(panel).omega
    slopes = np.linalg.solve(centred.T @ centred + 3 * np.eye(12), centred.T @ late)
    expected = w @ late + (panel.target[:12] - w @ early) @ slopes
    assert dp.augmented(panel, penalty=3).path[12:] == pytest.approx(expected)


def test_cross_validation_extrapolates_when_the_unit_is_out_of_range():
    values = make_panel(n_units=20, n_pre=60).values.copy()
    values[0] = 10 + 2.5 * (values[1:].mean(axis=0) - 10)
    panel = from_values(values, 60)
    errors = [np.abs(estimator(panel).gap.iloc[60:]).mean() for estimator in (dp.augmented, dp.sc)]
    assert errors[0] < errors[1]
    assert dp.augmented(panel).omega.min() < -0.01


@pytest.mark.parametrize("estimator", [dp.sdid, dp.sc, dp.did])
def test_staggered_effects_are_weighted_by_treated_cells(estimator):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((12, 20))
    values[:3] = values[3:].mean(axis=0)  # exactly predictable by every method with even weights
    starts = [10, 10, 16]
    base = estimator(from_values(values, starts, 3))
    for i, start in enumerate(starts):
        values[i, start:] += np.arange(20 - start) + 1
    fit = estimator(from_values(values, starts, 3))
    assert fit.att - base.att == pytest.approx((55 + 55 + 10) / 24)
    assert (fit.events - base.events).loc[0:, "effect"].to_numpy() == pytest.approx(
        np.arange(1, 11)
    )
    assert fit.events.loc[[0, 4], "units"].tolist() == [3, 2]
    assert fit.cohorts["share"].tolist() == pytest.approx([20 / 24, 4 / 24])


@pytest.mark.parametrize("name", ["msc", "ols", "augmented", "adh", "spillover"])
def test_other_estimators_refuse_staggered_adoption(name):
    with pytest.raises(dp.NotApplicableError, match="staggered.*such as sdid"):
        ALL[name](from_values(make_panel().values, [26, 30], 2))


def test_imported_weights():
    panel = make_panel(n_units=4)
    rows = [
        (u, donor, w)
        for u in panel.units
        for donor, w in dp.sc(
            dp.read_panel(long(panel), "unit", "time", "y", u, 30)
        ).weights.items()
    ]
    table = pd.DataFrame(rows, columns=["treated", "donor", "weight"])
    fit = dp.from_weights(panel, table)
    assert dp.placebo(fit, level=0.5).paths == pytest.approx(
        dp.placebo(dp.sc(panel), level=0.5).paths
    )
    with pytest.raises(dp.PanelError, match="do not sum to one for u00"):
        dp.from_weights(panel, table.assign(weight=table["weight"] * 2))
    with pytest.raises(dp.PanelError, match="twice"):
        dp.from_weights(panel, pd.concat([table, table.head(1)]))
    with pytest.raises(dp.PanelError, match="no weights with u01"):
        dp.placebo(dp.from_weights(panel, table.head(3)))
    with pytest.raises(dp.NotApplicableError, match="cannot be fitted again"):
        dp.backdate(fit, 20)
    with pytest.raises(dp.NotApplicableError, match="leaves out"):
        dp.placebo(fit, include_treated=False)
