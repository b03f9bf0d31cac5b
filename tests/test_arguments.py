"""An argument that cannot take effect is refused, and no attribute is silently empty."""

import numpy as np
import pytest

import donorpool as dp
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
