"""An argument that cannot take effect is refused, and no attribute is silently empty."""

import inspect

import numpy as np
import pytest

import donorpool as dp
from donorpool.options import (
    HISTORY,
    INFERENCE,
    TEST,
    TREATMENT,
    Options,
    PlanOptions,
    read_settings,
)
from donorpool.report import Analysis, Settings
from simulated import from_values, long, make_panel, market_values


def test_misplaced_arguments_are_refused():
    panel = make_panel(slope=2)
    for call, message in [
        (lambda: dp.sc(panel, ["x"]), "covariates="),
        (lambda: dp.msc(panel, trend="no"), "True or False"),
        (lambda: dp.spillover(panel, "u01", decay=5), "distances"),
        (lambda: dp.spillover(panel, "u01", covariates="x").coefficients, "unadjusted"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_options_for_another_kind_of_file_are_refused(tmp_path):
    frame = long(make_panel())
    frame.to_csv(text := tmp_path / "a.csv", index=False)
    frame.to_parquet(parquet := tmp_path / "a.parquet")
    for source, option in [(text, "sheet"), (parquet, "delimiter"), (frame, "encoding")]:
        with pytest.raises(dp.PanelError, match=f"{option} is for"):
            dp.read_panel(source, "unit", "time", "y", "u00", 30, **{option: ";"})


def test_a_staggered_fit_gives_each_cohorts_weights_and_coefficients():
    panel = make_panel(slope=2)
    panel = panel.rearranged(np.arange(12), np.r_[24, 30, [36] * 10])
    fit = dp.sdid(panel, covariates="x")
    for start, cohort in panel.cohorts().items():
        alone = dp.sdid(cohort, covariates="x")
        assert fit.coefficients[start, "x"] == alone.coefficients["x"]
        assert fit.time_weights[start].tolist() == alone.time_weights.tolist()
    assert dp.sdid(panel).coefficients.empty


def settings(folder, panel, **more):
    long(panel).to_csv(folder / "a.csv", index=False)
    design = ("unit", "time", "y", list(panel.treated), panel.start)
    return Settings(folder / "a.csv", *design, **more)


def test_the_reports_backtest_follows_its_settings(tmp_path):
    panel = make_panel(0, 8)
    chosen = {"procedure": "conformal", "exposed": ["u01"], "level": 0.9}
    scores = Analysis(settings(tmp_path, panel, **chosen)).backtest()
    assert scores["width"].tolist() == pytest.approx(dp.backtest(panel, **chosen)["width"].tolist())
    with pytest.raises(dp.PanelError, match="cannot also be exposed"):
        Analysis(settings(tmp_path, panel, exclude=["u01"], exposed=["u01"]))


def test_the_report_warns_when_the_treated_units_fail_their_own_backtest(tmp_path):
    values = market_values(np.random.default_rng(0), 30, 60)
    values[:6] += 200 * np.arange(60)
    analysis = Analysis(settings(tmp_path, from_values(values, 52, 6)))
    words = analysis.backtest_verdict(dp.backtest(analysis.panel, "sdid", procedure="jackknife"))
    assert "your own treated units" in " ".join(words)


TAKE_OTHER_THINGS = {"read_panel", "plan", "pool", "familywise", "compare"}
FUNCTIONS = {name for name in dp.__all__ if inspect.isfunction(getattr(dp, name))}


@pytest.mark.parametrize("name", sorted(FUNCTIONS - TAKE_OTHER_THINGS))
def test_the_wrong_kind_of_argument_is_told_what_to_call_first(name, prop99):
    function = getattr(dp, name)
    first, *rest = inspect.signature(function).parameters.values()
    more = [None for each in rest if each.default is each.empty]
    if first.name == "panel":
        with pytest.raises(TypeError, match="not a DataFrame. Read the data with dp.read_panel"):
            function(prop99.outcomes, *more)
    else:
        with pytest.raises(TypeError, match="not a Panel. Call an estimator first"):
            function(prop99, *more)


@pytest.mark.parametrize(
    ("text", "logged"), [("on", True), ("Yes", True), (1, True), ("off", False)]
)
def test_a_switch_is_read_alike_everywhere(text, logged, tmp_path):
    case = ("state", "year", "cigsale", "California", 1989)
    (file := tmp_path / "settings.yaml").write_text(f"log: {text}")
    assert read_settings(file)["log"] is Settings(None, *case, log=text).log is logged
    assert (dp.read_panel(dp.datasets.path("prop99"), *case, log=text).scale == "log") is logged


def test_read_panel_and_plan_take_the_declared_options():
    declared = Options.declared(*HISTORY, TREATMENT)
    _, *arguments = inspect.signature(dp.read_panel).parameters.values()
    assert {each.name for each in arguments} == declared.keys()
    assert all(
        (each.default or None) == (declared[each.name].default or None) for each in arguments
    )
    assert (
        PlanOptions.declared(TEST, INFERENCE).keys() <= inspect.signature(dp.plan).parameters.keys()
    )
