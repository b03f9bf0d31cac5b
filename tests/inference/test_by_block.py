"""Intervals for fits that are made block by block, and the test of pre-treatment lags."""

import numpy as np
import pytest

import donorpool as dp
from donorpool.errors import muted
from donorpool.estimators.catalog import GENERAL, METHODS
from donorpool.estimators.refitting import Window
from donorpool.estimators.staggered import block_fits
from donorpool.inference import placebo_t
from donorpool.inference.in_time import refilled_gaps_in
from donorpool.inference.overlap import overlap
from simulated import factor_values, from_values, incomplete, make_panel, messy, spells


@pytest.fixture(autouse=True)
def _ties_are_expected():
    with muted():
        yield


def test_the_blocks_correlate_as_their_estimates_do_in_a_simulation():
    rng, treated = np.random.default_rng(0), spells((7, 16), [6], [9, 13], [11])

    def walk(n_units):
        values = rng.normal(size=(n_units, 66))
        for t in range(1, 66):
            values[:, t] += 0.5 * values[:, t - 1]
        return values[:, 50:]

    panel = incomplete(walk(7), treated)
    fit = dp.did(panel, controls="untreated")
    draws = [fit.refit(panel.with_values(walk(7)))._block_effects for _ in range(400)]
    linked = overlap(panel, fit.blocks, block_fits(fit))
    assert linked.units * linked.periods == pytest.approx(
        np.corrcoef(np.transpose(draws)), abs=0.25
    )
    assert np.abs(linked.units * linked.periods - np.eye(len(fit.blocks))).max() > 0.4


@pytest.mark.parametrize("name", ["sdid", "did", "sc"])
def test_one_block_gets_the_rule_of_a_complete_panel(name):
    fit = METHODS[name](make_panel())
    ours, theirs = placebo_t.spread_by_block(fit, None, 0), placebo_t.spread(fit, None, 0)
    assert (ours.standard_error, ours.df) == pytest.approx((theirs.standard_error, theirs.df))
    assert ours.path_errors == pytest.approx(theirs.path_errors)


def test_one_gap_hardly_moves_the_interval(prop99):
    values = prop99.values.copy()
    values[prop99.donor_rows[0], 3] = np.nan
    result = dp.infer(dp.sdid(incomplete(values, prop99.under_treatment)))
    assert result.interval == pytest.approx(dp.infer(dp.sdid(prop99)).interval, abs=0.2)
    assert result.by_period.index.tolist() == list(range(19, 31))


def test_many_large_cohorts_share_the_draws_and_agree_with_the_usual_rule(monkeypatch):
    values = factor_values(np.random.default_rng(0), 150, 30)
    fit = dp.sdid(from_values(values, np.repeat([15, 18, 21, 24], 4), 16))
    usual = dp.infer(fit)
    monkeypatch.setattr(placebo_t, "COSTLY_CELLS", 0)
    shared = dp.infer(fit)
    assert shared.standard_error != usual.standard_error
    assert shared.standard_error == pytest.approx(usual.standard_error, rel=0.15)


def test_an_in_time_placebo_fills_again_and_sees_no_later_value():
    values, treated = factor_values(np.random.default_rng(0), 10, 20), spells((10, 20), [15])
    values[2:6, 9] = np.nan
    later = values + 50 * (np.arange(20) >= 10) * np.arange(10)[:, None]
    fits = [dp.sdid(incomplete(each, treated)) for each in (values, later)]
    gaps = [refilled_gaps_in(x.panel, x.blocks[0], x.parts[0], Window(7, 10)) for x in fits]
    assert gaps[0] == pytest.approx(gaps[1])


@pytest.mark.parametrize("name", GENERAL)
@pytest.mark.parametrize("procedure", ["auto", "published", "placebo_se", "bootstrap", "jackknife"])
def test_a_large_effect_is_found_by_every_procedure_that_takes_the_fit(name, procedure):
    values, treated = messy(1)
    fit = METHODS[name](incomplete(values + 5 * treated, treated), controls="untreated")
    result = dp.infer(fit, procedure=procedure, draws=12)
    assert 2 < result.interval[0] < 5 < result.interval[1] < 8


def test_names_and_order_do_not_matter():
    values, treated = messy(2)
    results = [
        dp.infer(dp.sdid(incomplete(values[rows], treated[rows])))
        for rows in (np.arange(14), np.arange(14)[::-1])
    ]
    assert results[0].interval == pytest.approx(results[1].interval)


def test_false_positives_with_no_never_treated_unit():
    rejected = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        treated = np.arange(12) >= np.repeat([6, 8, 10], 3)[:, None]
        fit = dp.imputation(incomplete(rng.normal(size=(9, 12)).cumsum(axis=1), treated))
        rejected.append(dp.infer(fit, by_period=False).p_value <= 0.05)
    assert sum(rejected) <= 4


def test_each_cohort_gets_about_the_standard_error_that_it_has_alone():
    panel = dp.datasets.castle()
    table = dp.infer(dp.sdid(panel)).by_cohort
    alone = [dp.infer(dp.sdid(each)).standard_error for each in panel.cohorts().values()]
    assert table["standard_error"].tolist() == pytest.approx(alone, rel=0.35)
    assert ((table["low"] < table["effect"]) & (table["effect"] < table["high"])).all()
    assert dp.infer(dp.sdid(make_panel())).by_cohort is None


def _drifting(slope, effect=0):
    values, starts = factor_values(np.random.default_rng(0), 30, 30), np.array([16, 16, 20, 24])
    since = np.arange(30) - starts[:, None]
    values[:4] += slope * np.maximum(since + 5, 0) + effect * (since >= 0)
    return from_values(values, starts, 4)


@pytest.mark.parametrize("name", GENERAL)
def test_pretrends_fire_on_a_drift_and_not_on_an_effect(name):
    quiet, treated = (dp.pretrends(METHODS[name](_drifting(0, effect))) for effect in (0, 50))
    assert quiet.p_value == pytest.approx(treated.p_value) and quiet.p_value > 0.05
    drifting = dp.pretrends(METHODS[name](_drifting(0.5)))
    assert drifting.p_value < 0.01
    moved = drifting.to_frame()["effect"] - quiet.to_frame()["effect"]
    assert moved.to_dict() == pytest.approx({-5: 0, -4: 0.5, -3: 1, -2: 1.5, -1: 2}, abs=1e-6)


def test_two_periods_of_history_still_give_a_useful_error():
    values = np.random.default_rng(0).normal(size=(300, 5))
    table = dp.pretrends(dp.did(from_values(values, 4, 60))).to_frame()
    exact = np.sqrt((1 / 60 + 1 / 240) * (1 + 1 / 2))
    assert table["standard_error"].tolist() == pytest.approx([exact, exact], rel=0.3)


def test_pretrends_fire_on_a_trend_that_was_always_there():
    panel = _drifting(0)
    values = panel.values + 0.15 * np.arange(30) * (panel.starts < 30)[:, None]
    assert dp.pretrends(dp.did(panel.with_values(values))).p_value < 0.05


@pytest.mark.parametrize("estimator", [dp.sdid, dp.msc])
def test_with_one_start_pretrends_are_an_in_time_placebo(estimator):
    fit = estimator(make_panel())
    table = dp.pretrends(fit, 4).to_frame()
    assert table["effect"].tolist() == pytest.approx(dp.backdate(fit, 26).gap.iloc[-4:].tolist())
    with pytest.raises(dp.NotApplicableError, match="Too few untreated periods"):
        dp.pretrends(fit, 29)


def test_the_placebo_error_differs_from_statas_bootstrap_because_the_effects_differ(public):
    panel = dp.read_panel(public("quota"), "country", "year", "womparl", treatment="quota")
    fit, values = dp.sdid(panel), panel.values.copy()
    for row in panel.treated_rows:
        alone = dp.sdid(panel.assigned(np.array([row]), panel.donor_rows, panel.starts[row]))
        values[row, panel.starts[row] :] -= alone.att
    published = dp.infer(fit, procedure="published", draws=200)
    assert "vce(placebo)" in published.notes[0]
    assert dp.standard_error(fit, "bootstrap") > 1.5 * published.standard_error
    alike = dp.sdid(panel.with_values(values))
    assert dp.standard_error(alike, "bootstrap", draws=100) < published.standard_error


@pytest.mark.parametrize("cause", ["gaps", "weights"])
def test_the_bootstrap_refuses_what_is_in_effect_one_treated_unit(cause):
    values, treated = factor_values(np.random.default_rng(0), 14, 20), spells((14, 20), [14], [14])
    values[1, 14:] = np.nan if cause == "gaps" else 10
    fit = dp.did(
        incomplete(values, treated, np.r_[100, np.ones(13)] if cause == "weights" else None)
    )
    with pytest.raises(dp.NotApplicableError, match="outweighs the rest"):
        dp.infer(fit, procedure="bootstrap")
    assert dp.infer(fit, procedure="published", draws=20).method.startswith("Placebo")


@pytest.mark.parametrize(("n_donors", "by_block"), [(3, True), (8, False)])
def test_cohorts_that_would_take_most_donors_get_their_own_placebos(n_donors, by_block):
    values = factor_values(np.random.default_rng(0), 3 + n_donors, 20)
    fit = dp.did(from_values(values, [10, 12, 14], 3))
    alone = placebo_t.spread_by_block(fit, None, 0).standard_error
    assert (dp.infer(fit).standard_error == alone) == by_block
