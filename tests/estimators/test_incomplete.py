"""Gaps, not-yet-treated controls, treatments that end, and weights, against literal formulas."""

from functools import partial

import numpy as np
import pytest

import donorpool as dp
from donorpool.errors import muted
from donorpool.estimators import blocks
from donorpool.estimators.catalog import GENERAL, METHODS
from donorpool.estimators.filling import additive_fit, filled, persistence
from simulated import factor_values, incomplete, make_panel, messy, spells

general = pytest.mark.parametrize("name", GENERAL)
either = pytest.mark.parametrize("controls", ["never", "untreated"])


@pytest.fixture(autouse=True)
def _ties_are_expected():
    with muted():
        yield


def outcomes(n_units=12, n_periods=20, seed=0):
    return factor_values(np.random.default_rng(seed), n_units, n_periods)


def dummies(shape):
    n, t = shape
    return np.hstack((np.kron(np.eye(n), np.ones((t, 1))), np.tile(np.eye(t), (n, 1))))


@pytest.mark.parametrize("shape", [(9, 5), (5, 9)])
def test_unit_and_period_effects_are_least_squares(shape):
    rng = np.random.default_rng(1)
    values, known, X = rng.normal(size=shape), rng.random(shape) > 0.25, dummies(shape)
    expected = X @ np.linalg.lstsq(X[known.ravel()], values[known])[0]
    assert additive_fit(values[None], known)[0].ravel() == pytest.approx(expected)


def test_a_fill_is_the_gaussian_conditional_mean_of_an_ar1():
    rng = np.random.default_rng(0)
    times = np.array([7, 8, 9, 12, 13, 0, 1, 2, 3, 4])  # with holes, and not in order
    values = rng.normal(size=(8, 14)).cumsum(axis=1)[:, times]
    known = rng.random(values.shape) > 0.3
    additive, order = additive_fit(values[None], known)[0], np.argsort(times)
    rho = persistence((values - additive)[:, order], known[:, order], times[order])
    assert 0.2 < rho < 0.99
    covariance, expected = rho ** np.abs(times - times[:, None]), values.copy()
    for row, seen in enumerate(known):
        slopes = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, ~seen)])
        expected[row, ~seen] = additive[row, ~seen] + (values - additive)[row, seen] @ slopes
    assert filled(np.where(known, values, np.nan)[None], known, times)[0] == pytest.approx(expected)


@general
@either
@pytest.mark.parametrize("seed", range(4))
def test_no_treated_outcome_enters_a_fill_a_weight_or_the_interval(name, controls, seed):
    values, treated = messy(seed)
    added = treated * np.random.default_rng(seed).normal(0, 100, values.shape)
    sizes = 1 + np.arange(len(values))
    fit, other = (
        METHODS[name](incomplete(each, treated, sizes), controls=controls)
        for each in (values, values + added)
    )
    assert other.omega == pytest.approx(fit.omega, abs=1e-9)
    assert other.path == pytest.approx(fit.path, nan_ok=True)
    kept = [int(unit[1:]) for unit in fit.panel.units]
    weights = fit.estimated * sizes[kept, None]
    assert other.att - fit.att == pytest.approx(np.average(added[kept], weights=weights))
    if seed == 0:
        errors = [dp.infer(each, draws=10).standard_error for each in (fit, other)]
        assert errors[0] == pytest.approx(errors[1])


@general
@either
@pytest.mark.parametrize("seed", range(6))
def test_unit_and_period_effects_alone_leave_the_planted_effects(name, controls, seed):
    noisy, treated = messy(seed)
    rng = np.random.default_rng(seed)
    noisy[rng.random(noisy.shape) < 0.12 * seed] = np.nan
    values = 0 * noisy + rng.normal(size=(14, 1)) + rng.normal(size=24) + 3 * treated
    options = {"intercept": True} if name == "sc" else {}
    fit = METHODS[name](incomplete(values, treated), controls=controls, **options)
    assert fit.att == pytest.approx(3)
    assert fit.events["effect"].tolist() == pytest.approx(3 * (fit.events.index >= 0), abs=1e-6)


def test_a_covariate_is_filled_as_the_outcome_is():
    rng, treated = np.random.default_rng(0), spells((12, 20), [12], [14, 17])
    x = rng.normal(size=treated.shape).cumsum(axis=1)
    x[rng.random(x.shape) < 0.1] = np.nan
    panel = incomplete(rng.normal(size=(12, 1)) + 5 * x + 3 * treated, treated, x=x)
    for adjust in ("regression", "projected"):
        fit = dp.sdid(panel, covariates="x", adjust=adjust)
        assert [fit.att, *fit.coefficients] == pytest.approx([3, 5, 5])


def test_did_with_untreated_controls_is_the_mean_over_cells():
    values, starts = outcomes(8), np.array([5, 9, 9, 12, 15, 17, 18, 19])
    treated, effects = np.arange(20) >= starts[:, None], []
    for i, t in np.argwhere(treated):
        if (controls := starts > t).sum() >= 2:
            gap = values[i] - values[controls].mean(axis=0)
            effects.append(gap[t] - gap[: starts[i]].mean())
    fit = dp.did(incomplete(values, treated), controls="untreated")
    assert fit.att == pytest.approx(np.mean(effects))
    assert (fit.left_out_cells, fit.filled_cells) == (treated.sum() - len(effects), 0)
    assert fit.weights.sum() == pytest.approx(1)


def test_among_many_controls_periods_share_a_block(monkeypatch):
    panel = incomplete(outcomes(60), spells((60, 20), [10], [12], [14], [16], [18]))
    assert len(blocks.cut(panel, "untreated")) == 15
    monkeypatch.setattr(blocks, "MANY_CONTROLS", 50)
    merged = blocks.cut(panel, "untreated")
    assert len(merged) == 7
    assert not any(panel.under_treatment[np.ix_(b.controls, b.columns)].any() for b in merged)


@pytest.mark.parametrize("name", ["sdid", "did", "sc"])
@pytest.mark.parametrize("carryover", [0, 2])
def test_the_periods_after_a_spell_are_fitted_as_earlier_ones(name, carryover):
    values = outcomes()
    fit = METHODS[name](incomplete(values, spells(values.shape, [9, 13]), carryover=carryover))
    order = np.r_[:9, 13 + carryover : 20, 9:13]
    moved = incomplete(values[:, order], spells((12, len(order)), [len(order) - 4]))
    assert fit.att == pytest.approx(METHODS[name](moved).att)
    assert fit.gap.isna().sum() == carryover
    assert fit.observed.tolist() == pytest.approx(values[0])


def test_a_trend_runs_in_calendar_time():
    values = np.tile(np.random.default_rng(0).normal(size=20), (6, 1))
    treated = spells(values.shape, [9, 13])
    values[0] += 0.5 * np.arange(20) + 2 * treated[0]
    values[0, [3, 10]] = np.nan
    assert dp.did(incomplete(values, treated), trend=True).att == pytest.approx(2)


def test_a_treated_unit_is_never_filled():
    values, treated = outcomes(), spells((12, 20), [14])
    values[0, [2, 3, 17]] = np.nan
    fit, seen = dp.sdid(incomplete(values, treated)), ~np.isnan(values[0])
    assert fit.att == pytest.approx(dp.sdid(incomplete(values[:, seen], treated[:, seen])).att)
    assert (fit.filled_cells, fit.left_out_cells) == (0, 1)


def test_filled_cells_are_counted_and_never_shown_as_data():
    values = outcomes()
    values[[3, 3, 7], [0, 16, 5]] = np.nan
    fit = dp.sdid(incomplete(values, spells(values.shape, [14])))
    assert fit.filled_cells == 3
    assert fit.summary().facts["Controls' cells filled"] == "3"
    for table in (fit.panel.outcomes, fit.panel.to_frame(), fit.panel.plot().data):
        assert table.isna().sum().sum() == 3
    assert (fit.panel.plot(kind="treatment").data == "Missing").sum().sum() == 3


@pytest.mark.parametrize(("step", "fires"), [(20, False), (3, True)])
def test_many_filled_or_left_out_cells_are_cautions(step, fires):
    values = outcomes()
    values.ravel()[np.random.default_rng(0).permutation(values.size)[: values.size // step]] = (
        np.nan
    )
    values[0, 12:] = 10
    values[0, 18:] = np.nan if fires else 10
    cautions = " ".join(dp.cautions(dp.sdid(incomplete(values, spells(values.shape, [12])))))
    assert ("Many cells filled" in cautions) == fires
    assert ("2 of the 8 treated cells: 2 have no outcome" in cautions) == fires


@pytest.mark.parametrize(("start", "fires"), [(6, True), (19, False)])
def test_a_poor_fit_counts_if_its_block_matters(start, fires):
    values = outcomes()
    values[0] += 10 * np.random.default_rng(0).normal(size=20)
    values[5, 3] = np.nan
    fit = dp.did(incomplete(values, spells(values.shape, [start], [10], [11])))
    assert any(each.startswith("Poor fit") for each in dp.cautions(fit)) == fires


@general
def test_weights_count_a_unit_as_so_many_copies(name):
    values, treated = outcomes(), spells((12, 20), [12], [12], [15])
    sizes = np.r_[3, 1, 2, np.ones(9)]
    copies = np.repeat(np.arange(12), sizes.astype(int))
    # The number of treated units sets SDID's default penalty.
    options = {"unit_tuning": 1.0} if name == "sdid" else {"controls": "never"}
    fit = METHODS[name](incomplete(values, treated, sizes), **options)
    same = METHODS[name](incomplete(values[copies], treated[copies]), **options)
    assert fit.att == pytest.approx(same.att)
    assert fit.events["effect"].tolist() == pytest.approx(same.events["effect"].tolist(), abs=1e-6)
    assert fit.events.loc[0, "units"] == 3
    assert incomplete(values, spells((12, 20), [12], [12]), np.full(12, 0.1)).is_block


@general
def test_on_one_block_the_controls_make_no_difference(name):
    panel = make_panel(n_treated=2)
    fit = METHODS[name](panel, controls="untreated")
    assert fit.att == METHODS[name](panel, controls="never").att
    assert (fit.filled_cells, fit.left_out_cells) == (0, 0)
    with pytest.raises(ValueError, match='controls="all" is not known'):
        METHODS[name](panel, controls="all")


def test_without_never_treated_units_the_refusal_offers_the_others():
    panel = incomplete(outcomes(5), spells((5, 20), [8], [10], [12], [15], [17]))
    with pytest.raises(dp.PanelError, match='there are 0.*controls="untreated".*last="14"'):
        dp.sdid(panel)


def test_a_panel_with_nothing_to_estimate_is_refused():
    values = outcomes(4)
    values[2:, 15:] = np.nan
    with pytest.raises(dp.PanelError, match="No treated cell can be estimated"):
        dp.sdid(incomplete(values, spells(values.shape, [15])))


def _irregular(kind):
    values = outcomes()
    values[5, 3] = np.nan if kind == "cells are missing" else 10
    switches = [12, 16] if kind == "the treatment ends" else [12]
    sizes = 1 + np.arange(12) if "weight" in kind else None
    return incomplete(values, spells(values.shape, switches, switches), sizes)


KINDS = ["cells are missing", "the treatment ends", "the treated units differ in weight"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "call",
    [
        *(METHODS[name] for name in METHODS if name not in (*GENERAL, "adh")),
        partial(dp.adh, predictors=[("y", 0, 5)]),
        partial(dp.spillover, exposed="u07"),
        partial(dp.from_weights, weights=None),
        dp.conley_taber,
    ],
)
def test_other_estimators_refuse_in_one_sentence_that_names_one(call, kind):
    with pytest.raises(dp.NotApplicableError, match=rf"^[^.]*{kind}[^.]*such as sdid\.$"):
        call(_irregular(kind))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "call", [dp.placebo, dp.conformal, dp.end_of_sample, dp.serial_correlation]
)
def test_a_procedure_that_refuses_does_not_send_sdid_to_sdid(call, kind):
    with pytest.raises(dp.NotApplicableError, match=rf"^[^.]*{kind}[^.]*default of infer\.$"):
        call(dp.sdid(_irregular(kind)))


@general
@either
@pytest.mark.parametrize("gaps", ["donors enter late", "two sets of donors alternate"])
def test_periods_that_no_control_links_are_not_compared(name, controls, gaps):
    treated = spells((9, 24), [14])
    values = 100.0 * np.arange(9)[:, None] + 3 * np.arange(24) + 10 * treated
    if gaps == "donors enter late":
        values[1:, :5] = np.nan
    else:
        first = np.isin(np.arange(24), np.r_[:7, 14:17])
        values[1:5, ~first] = values[5:, first] = np.nan
    options = {"intercept": True} if name == "sc" else {}
    fit = METHODS[name](incomplete(values, treated), controls=controls, **options)
    assert (fit.att, fit.left_out_cells) == (pytest.approx(10), 0)


def test_an_in_time_placebo_ends_before_the_washout():
    values, treated = outcomes(), spells((12, 20), [12, 17])
    fit, loud = (dp.sdid(incomplete(values + x * treated, treated, washout=2)) for x in (0, 99))
    assert dp.backdate(loud, 9).att == pytest.approx(dp.backdate(fit, 9).att)
    lags = dp.pretrends(loud, 3).to_frame()
    assert lags["effect"].tolist() == pytest.approx(dp.backdate(fit, 9).gap.iloc[-3:].tolist())
    with pytest.raises(dp.PanelError, match="must start before 12"):
        dp.backdate(loud, 13)
