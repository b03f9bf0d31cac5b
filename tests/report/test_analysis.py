import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.estimators.catalog import ESTIMATORS
from donorpool.inference.procedures import PROCEDURE_NAMES
from donorpool.options import read_settings
from donorpool.report import Analysis, Settings
from donorpool.report.effects import running_effect
from donorpool.report.methods_paragraph import methods_paragraph
from donorpool.report.procedures import about, all_tests, why_they_differ
from donorpool.report.wording import FAILED, backtest_warnings
from simulated import from_values, make_panel

PROP99 = Settings(None, "state", "year", "cigsale", "California", 1989)


def failed(analysis):
    return [check.question for check in analysis.checks() if check.status == "failed"]


def test_each_treated_unit_gets_its_own_planted_effect(analyzed):
    values = make_panel(n_treated=2).values.copy()
    values[:2, 30:] += [[3], [-5]]
    analysis = analyzed(from_values(values, 30, 2), by_unit=True)
    table = analysis.unit_effects()
    assert table["effect"].tolist() == pytest.approx([3, -5], abs=0.6)
    alone = dp.infer(dp.sdid(analysis.panel.without("u00")))
    assert table.loc["u01", ["low", "high"]].tolist() == pytest.approx(alone.interval)
    assert json.loads(analysis.json())["unit_effects"]["u01"]["p_value"] == alone.p_value


def test_the_running_effect_ends_at_the_total(analyzed):
    analysis = Analysis(PROP99)
    table = running_effect(analysis.fit, analysis.result)
    assert table["effect"].tolist() == pytest.approx(analysis.fit.gap.loc[1989:].cumsum().tolist())
    assert table.iloc[-1, 1:].tolist() == pytest.approx(12 * np.array(analysis.result.interval))
    fit = dp.did(from_values(make_panel().values, [20, 30, 30], 3))
    assert running_effect(fit, None)["effect"].iloc[-1] == pytest.approx(fit.att * (16 + 6 + 6))


def test_a_one_sided_test_reaches_the_summary():
    both, less = (
        json.loads(Analysis(replace(PROP99, procedure="placebo_se", alternative=side)).json())
        for side in ("two-sided", "less")
    )
    assert less["p_value"] == pytest.approx(both["p_value"] / 2)
    assert (less["interval"][0], less["percent_interval"][0]) == (None, -100)


def test_any_failure_of_a_side_estimator_or_check_is_a_remark(analyzed, monkeypatch, caplog):
    def broken(*_, **__):
        raise ZeroDivisionError("oops")

    monkeypatch.setattr(
        "donorpool.report.analysis.compared", lambda _: {"sc": broken, "did": dp.did}
    )
    monkeypatch.setattr("donorpool.report.analysis.without_each_donor", broken)
    caplog.set_level("INFO", "donorpool")
    analysis = analyzed(make_panel(effect=4))
    table, _, remarks = analysis.side_by_side()
    assert list(table.index) == ["did", "sdid"]
    assert f"No estimate from sc. {FAILED}" in remarks and "oops" in caplog.text
    (missing,) = [check for check in analysis.checks() if "one donor" in check.question]
    assert (missing.status, missing.evidence) == ("not run", FAILED)
    assert analysis.backtest().loc["sdid", "trials"] > 0


def test_the_published_procedure_stands_beside_the_headline(prop99):
    analysis = Analysis(replace(PROP99, procedure="placebo"))
    record = json.loads(analysis.json())
    error = dp.standard_error(dp.sdid(prop99))
    assert record["published"]["standard_error"] == pytest.approx(error)
    assert record["published"]["p_value"] > 0.05 > record["p_value"]
    assert record["published"]["agrees"] is False
    assert "The two disagree" in " ".join(analysis.headline())
    assert "Does the published test agree?" in failed(analysis)


@pytest.mark.parametrize("method", ESTIMATORS)
def test_the_methods_paragraph_lists_what_it_cites(analyzed, method):
    text, references = methods_paragraph(analyzed(make_panel(n_units=6), method=method))
    assert "1 treated unit (u00) and 5 never-treated donors over 36 periods" in text
    assert references
    assert all(reference.split(",")[0] in text for reference in references)


def test_a_settings_file_holds_lists_mappings_and_switches(tmp_path):
    (file := tmp_path / "s.yaml").write_text(
        "time: [year, qtr]\nwhere: {sex: F, code: [06, NO]}\nlog: no\nby-unit: true\nwashout: 2\n"
        "predictors: [income, 'beer:1:2', [gdp, '03:00', '04:00']]\n"
    )
    assert read_settings(file) == {
        "time": ["year", "qtr"],
        "where": {"sex": ["F"], "code": ["06", "NO"]},
        "log": False,
        "by_unit": True,
        "washout": 2,
        "predictors": ["income", "beer:1:2", ["gdp", "03:00", "04:00"]],
    }


def test_settings_keep_their_own_lists_and_read_switches():
    names = ["a"]
    settings = Settings(treated=names, time=["year"], donors=pd.Index(["b"]), log="false")
    names.append("b")
    assert (settings.treated, settings.time, settings.donors) == (["a"], "year", ["b"])
    assert settings.log is False
    assert (settings.draws, Settings(procedure="subsample").draws) == (200, 10_000)


def test_shortcuts_on_a_large_panel_are_stated_and_change_no_estimate(analyzed, monkeypatch):
    monkeypatch.setattr("donorpool.report.analysis.LARGE", 0)
    analysis = analyzed(make_panel())
    table, _, remarks = analysis.side_by_side()
    assert table.loc["augmented", "effect"] == pytest.approx(dp.augmented(analysis.panel).att)
    assert table.loc["sdid", "p_value"] == analysis.result.p_value
    assert "This panel is large" in remarks[-1]


@pytest.mark.parametrize(("held", "warned"), [(12, False), (10, False), (9, True)])
def test_coverage_is_judged_by_the_number_of_intervals(held, warned):
    row = {"intervals": 12, "coverage": held / 12, "own_coverage": 1.0}
    assert bool(backtest_warnings(row, 0.95)) == warned


def test_tied_weights_are_a_caution_and_a_failed_check(analyzed):
    values = make_panel(n_units=4).values.copy()
    analysis = analyzed(from_values(values[[0, 1, 1, 2, 2, 3, 3]], 30), method="sc")
    assert any("equally well" in caution for caution in json.loads(analysis.json())["cautions"])
    assert "Is the fit sound?" in failed(analysis)


def test_the_earlier_start_is_a_backdating_of_untreated_cells():
    analysis = Analysis(PROP99, with_interval=False)
    assert analysis.backdated().att == dp.backdate(analysis.fit, 1983).att
    castle = Settings(dp.datasets.path("castle"), "state", "year", "l_homicide", treatment="post")
    staggered = Analysis(castle, with_interval=False)
    assert staggered.backdated().panel.periods[-1] == staggered.panel.start - 1


def test_a_warning_about_the_procedure_stands_beside_the_result(analyzed):
    analysis = analyzed(make_panel(effect=3), method="sc", procedure="end_of_sample")
    assert any("rejects too often" in caution for caution in analysis.cautions())
    assert "if the test can be trusted here" in analysis.headline()[1]


def test_the_in_time_placebo_takes_its_date_and_names_the_predictors():
    options = {"method": "adh", "v": "equal", "predictors": ["beer:1984:1988", "cigsale:1988"]}
    given = None, "state", "year", "cigsale", "California", 1989
    found = Analysis(Settings(*given, placebo_start="1980", **options), with_interval=False)
    assert (found.backdated().panel.start, found.backdated().names) == (1980, ("cigsale 1979",))
    assert "Lost for want of earlier values: beer 1984 to 1988." in found.backdated().notes[0]
    [check] = [check for check in found.checks() if "before the" in check.question]
    assert check.status == "cannot tell" and "only 1 of 2 predictors" in check.evidence
    with pytest.raises(dp.PanelError, match="must start before 1989"):
        Analysis(Settings(*given, placebo_start=1990))


@pytest.mark.parametrize("procedure", PROCEDURE_NAMES)
def test_the_methods_paragraph_describes_the_headline_interval(analyzed, procedure):
    panel = make_panel(n_units=30, n_treated=9, effect=3).lasting(4)
    analysis = analyzed(panel, method="did", procedure=procedure, draws=30)
    text, known = methods_paragraph(analysis)[0], about(analysis.result)
    assert f"Both come from {known.rests_on}" in text and known.assumes in text
    assert "u07 and u08)" in text and " more)" not in text


def test_the_other_p_values_stand_in_one_table():
    results = all_tests(Analysis(PROP99))
    assert [round(each.p_value, 3) for each in results.values()] == [0.174, 0.096, 0.026, 0.026]
    assert [name.split(":")[0] for name in results][:2] == ["Headline", "Published"]
    assert "cannot go below 1/39" in why_they_differ(results)
    same = all_tests(Analysis(replace(PROP99, method="sc", procedure="published")))
    assert len(same) == 2  # the headline is the published test, and is the RMSPE ratio
