"""Each check on a case where it must pass, one where it must fail, and one where it cannot tell."""

from dataclasses import replace

import numpy as np
import pytest

import donorpool as dp
from donorpool.options import read_settings
from donorpool.report import Analysis, Settings
from donorpool.report.procedures import all_tests
from simulated import from_values, make_panel


def check(analysis, words):
    [found] = [each for each in analysis.checks() if words in each.question]
    return found


def values(effect=4, **options):
    return make_panel(**{"n_units": 24, "effect": effect} | options).values.copy()


def test_a_clean_effect_passes_every_check(analyzed):
    assert {each.status for each in analyzed(from_values(values(), 30)).checks()} == {"passed"}


def test_an_estimate_of_nothing_earns_no_tick_that_depends_on_it(analyzed):
    none = values(0)
    none[0, 30:] -= dp.sdid(from_values(none, 30)).att - 1e-3
    statuses = [each.status for each in analyzed(from_values(none, 30)).checks()]
    assert statuses == ["passed", *["cannot tell"] * 5, "passed"]
    negligible = analyzed(from_values(none, 30), smallest_effect=4)
    assert {each.status for each in negligible.checks()} == {"passed"}


def test_the_data(analyzed):
    slip = values() + 100
    slip[5, 9] *= 100
    with pytest.warns(dp.PanelWarning, match="out of line"):
        assert check(analyzed(from_values(slip, 30)), "data what").status == "failed"
    assert check(analyzed(from_values(values()[:, :3], 2)), "data what").status == "cannot tell"


def test_a_fit_on_few_periods_shows_nothing(analyzed):
    found = check(analyzed(from_values(values()[:, 26:], 4), method="did"), "fit sound")
    assert found.status == "cannot tell" and "few periods" in found.evidence


def test_a_fit_that_another_beats_is_a_caution_and_the_headline_stays(public, monkeypatch):
    monkeypatch.undo()  # all the side estimators
    design = "location", "date", "Y", ["chicago", "portland"], "2021-04-01"
    analysis = Analysis(Settings(public("geolift"), *design))
    found = check(analysis, "fit sound")
    assert (found.status, analysis.verdict) == ("failed", "inconclusive")
    assert "RMSE is 327" in found.evidence and "The backtest prefers msc" in found.evidence
    assert analysis.fit.method == "SDID"


def test_the_same_on_simulated_seasons(analyzed):
    rng = np.random.default_rng(0)
    seasons = np.outer(np.r_[2.6, rng.uniform(0, 3, 23)], np.sin(np.arange(36) / 2))
    panel = from_values(seasons + 0.05 * rng.standard_normal(seasons.shape), 30)
    assert "The backtest prefers sc" in check(analyzed(panel, method="did"), "fit sound").evidence
    assert "prefers" not in check(analyzed(panel, method="sc"), "fit sound").evidence


def test_the_strongest_rank_is_no_failure(analyzed):
    analysis = analyzed(from_values(values(9, n_units=15), 30), method="sc")
    found = check(analysis, "published")
    assert (analysis.verdict, found.status) == ("increase", "cannot tell")
    assert "rank 1 of 15" in found.evidence and "93.3% or less" in found.evidence
    assert "disagree" not in " ".join(analysis.headline())
    reachable = analyzed(analysis.panel, method="sc", level=0.93)
    assert check(reachable, "published").status == "passed"


def test_a_drift_before_the_start(analyzed):
    drift = values(1)
    drift[0, 24:] += 6
    analysis = analyzed(from_values(drift, 30), method="did", procedure="placebo_se")
    assert check(analysis, "before the start").status == "failed"


@pytest.mark.parametrize("seed", range(4))
def test_a_trend_that_makes_the_whole_effect_does_not_pass(analyzed, seed):
    drift = values(0, seed=seed, n_post=10)
    drift[0] += 0.5 * np.maximum(np.arange(40) - 22, 0)
    assert check(analyzed(from_values(drift, 30)), "before the start").status != "passed"


def test_one_lucky_date_does_not_pass():
    analysis = Analysis(Settings(None, "state", "year", "cigsale", "California", 1989))
    found = check(analysis, "before the start")
    assert found.status == "cannot tell" and "other dates it errs by about 11.3" in found.evidence


def test_an_effect_that_one_donor_makes(analyzed):
    twin = values(0)
    twin[1] = twin[0] + 0.05 * np.random.default_rng(0).standard_normal(36)
    twin[1, 30:] -= 9
    analysis = analyzed(from_values(twin, 30), method="sc", procedure="placebo")
    assert check(analysis, "one donor").status == check(analysis, "other est").status == "failed"


def test_germany_without_austria_does_not_pass(public):
    design = "country", "year", "gdp", "West Germany", 1990
    columns = [f"{name}:1981:1989" for name in ("gdp", "trade", "infrate", "industry")]
    predictors = [*columns, "schooling:1980:1985", "invest80:1980"]
    analysis = Analysis(Settings(public("germany"), *design, method="adh", predictors=predictors))
    found = check(analysis, "one donor")
    assert found.status == "cannot tell" and "Austria" in found.evidence


@pytest.mark.parametrize(
    ("held", "tried", "status"),
    [(19, 19, "passed"), (12, 19, "failed"), (16, 19, "cannot tell"), (1, 1, "cannot tell")],
)
def test_the_backtests_coverage(analyzed, held, tried, status):
    analysis = analyzed(make_panel(n_units=8))
    analysis.backtest().loc["sdid", ["coverage", "intervals"]] = held / tried, tried
    assert check(analysis, "intervals hold").status == status


def test_a_planned_test_is_judged_as_the_plan_fixed(tmp_path):
    sales = dp.datasets.markets(12, 110)
    sales.to_csv(file := tmp_path / "sales.csv", index=False)
    plan = dp.plan(file, "market", "day", "sales", 2, 7, last="2024-12-17", cost=3)
    best = plan.options.loc[0]
    on = sales["market"].isin(best["treated"]) & (sales["day"] > "2024-12-17")
    sales.assign(sales=sales["sales"] * (1 + 2 * best["detectable"] * on)).to_csv(file, index=False)
    plan.save(tmp_path / "plan.yaml")
    analysis = Analysis(Settings(**read_settings(tmp_path / "plan.yaml")))
    assert analysis.verdict == "increase" and len(all_tests(analysis)) == 1
    assert "failed" not in {each.status for each in analysis.checks()}
    assert "The plan fixed the test" in check(analysis, "published").evidence
    unplanned = Analysis(replace(analysis.settings, first=None))  # the procedure alone is no plan
    assert len(all_tests(unplanned)) > 1
    assert analysis.settings.spend == pytest.approx(best["budget"], abs=0.01)
    assert "the 3 that the plan assumed" in " ".join(analysis.opening())
