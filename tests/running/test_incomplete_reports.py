"""The command and its report, on staggered and incomplete panels."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.cli import main
from donorpool.inference import placebo_t
from donorpool.report import Analysis, Settings
from donorpool.report.outputs import Report
from donorpool_papers.notebook import Case
from simulated import factor_values, incomplete, long, make_panel, messy, spells

CASES = Path(__file__).parents[1] / "inputs" / "cases"
L = "--unit region --time year --outcome sales"
COLUMNS = "--unit unit --time time --outcome y"


def estimate(capsys, file, flags):
    assert main(["estimate", str(file), *flags.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def saved(folder, panel):
    long(panel).assign(d=1 * panel.under_treatment.ravel()).to_csv(folder / "a.csv", index=False)
    return folder / "a.csv"


def test_unequal_units(capsys):
    flags = f"{L} --treated u00 u01 --start 2015"
    equal = estimate(capsys, CASES / "11_unequal_treated.csv", flags)
    weighted = estimate(capsys, CASES / "11_unequal_treated.csv", f"{flags} --weight pop")
    assert equal["att"] == pytest.approx(5.93, abs=0.005)
    assert weighted["att"] == pytest.approx(0.9 * 10.919 + 0.1 * 0.902, abs=0.1)
    assert weighted["cumulative"] is None and weighted["interval_kind"] == "bounded"


def test_all_treated_in_the_end(capsys):
    file, flags = CASES / "08d_all_treated_in_the_end.csv", f"{L} --treatment law"
    record = estimate(capsys, file, f"{flags} --controls untreated")
    # Nobody is untreated from 2017 on, so this is the estimate up to 2016.
    assert record["att"] == pytest.approx(5.6119, abs=0.5)
    assert record["left_out_cells"] > 0 and "Many treated cells left out" in record["cautions"][0]
    assert record["cumulative"] == pytest.approx(record["att"] * record["treated_cells"])
    assert (
        main(["estimate", str(file), *flags.split(), "--method", "msc", "--controls", "never"]) == 2
    )
    assert "--method sdid" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "said"),
    [("", None), ("--end 32", "no carryover"), ("--end 32 --carryover 2", "by at most 2 periods")],
)
def test_the_assumption_about_carryover_is_stated(tmp_path, capsys, flags, said):
    file = saved(tmp_path, make_panel())
    notes = " ".join(estimate(capsys, file, f"{COLUMNS} --treated u00 --start 30 {flags}")["notes"])
    assert said in notes if said else "carryover" not in notes


def page(folder):
    return re.sub(r"<[^>]+>", " ", (folder / "report.html").read_text("utf-8"))


@pytest.mark.parametrize("flags", ["--controls untreated", "--method imputation --by-unit"])
def test_the_report_of_a_messy_panel(tmp_path, flags):
    values, treated = messy(3, 12, 16)
    file = saved(tmp_path, incomplete(values + 3 * treated, treated))
    flags = f"{COLUMNS} --treatment d --missing keep --draws 10 {flags} --out {tmp_path}/out"
    assert main(["analyze", str(file), *flags.split()]) == 0
    text = page(out := tmp_path / "out")
    assert text.index("Checks") < text.index("Who is treated when") < text.index("The event study")
    assert not re.search(
        r"such as sdid|side result failed|\bnan\b|The backtest:|In-space placebos ", text
    )
    assert "before each start" in text and "no carryover" in text
    cohorts, lags = (pd.read_csv(out / "tables" / f"{x}.csv") for x in ("cohorts", "by_period"))
    assert (cohorts["standard_error"] > 0).all() and (lags["units"] > 0).all()
    att = json.loads((out / "summary.json").read_text())["att"]
    assert cohorts["share"] @ cohorts["effect"] == pytest.approx(att)
    total = pd.read_csv(out / "figures" / "cumulative.csv")["effect"].iloc[-1]
    assert total == pytest.approx(json.loads((out / "summary.json").read_text())["cumulative"])


def staggered(folder, drift=0.0, effect=0.0, **settings):
    values = factor_values(np.random.default_rng(0), 24, 24)
    treated = spells(values.shape, [10], [14], [14], [16], [16])
    values[:5] += drift * np.maximum(np.arange(24) - treated[:5].argmax(axis=1)[:, None] + 5, 0)
    file = saved(folder, incomplete(values + effect * treated, treated))
    return Analysis(Settings(file, "unit", "time", "y", treatment="d", draws=30, **settings))


@pytest.mark.parametrize(
    ("drift", "effect", "status"), [(0, 4, "passed"), (0.6, 4, "failed"), (0, 0, "cannot tell")]
)
def test_the_check_before_the_start_is_the_joint_test(tmp_path, drift, effect, status):
    checks = staggered(tmp_path, drift, effect).checks()
    [check] = [x for x in checks if "before the start" in x.question]
    assert check.status == status and "jointly" in check.evidence


def test_lags_with_one_unit_are_in_the_table_and_not_in_the_figure(tmp_path):
    analysis = staggered(tmp_path)
    Report(analysis, str(tmp_path)).picture()
    assert analysis.event_study()["units"].loc[9:].tolist() == [3, 1, 1, 1, 1]
    assert pd.read_csv(tmp_path / "figures" / "effects.csv").iloc[-1, 0] == 9


def test_on_a_costly_panel_the_published_error_is_the_jackknife(tmp_path, monkeypatch):
    assert staggered(tmp_path).published().method.startswith("Placebo standard error")
    monkeypatch.setattr(placebo_t, "COSTLY_CELLS", 0)
    analysis = staggered(tmp_path)
    assert analysis.published().standard_error == dp.standard_error(analysis.fit, "jackknife")
    assert "Jackknife standard error" in " ".join(analysis.headline())
    with pytest.raises(dp.NotApplicableError, match='procedure="published"'):
        staggered(tmp_path, method="sc").published()


def test_a_papers_notebook_refuses_in_one_sentence(tmp_path):
    with pytest.raises(dp.NotApplicableError, match=r"^[^.]*ends[^.]*donorpool analyze[^.]*\.$"):
        Case.of(incomplete(*messy(0)), "sdid", "a.csv", str(tmp_path))
