"""Files as they are published, through the command line. tests/inputs holds them.

The right values come from an independent SDID, by SciPy's NNLS, on each clean table.
"""

# ruff: noqa: E501
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from donorpool.cli import main

LONG = "--unit region --time year --outcome sales"
AVORA = "--unit region --treated Avora --start 2016"
# The tie needs the four sums among the donors, and reading would leave them out.
TIE = "06_tie_crash.csv --unit country --treated Land00 --start 2012 --donors Bloc0 Bloc1 Bloc2 Planet "
TIE += " ".join(f"Land0{k}" for k in range(1, 9))
RIGHT = {
    f"01a_subtotals.csv {AVORA}": 64.7837,
    f"01b_total_after_exclude.csv {AVORA} --exclude Halden": 64.6006,
    "03_stata_weeks.dta --unit region --time week --outcome sales --treated Avora --start 2021w10": 9.8452,
    "05_spend_column.csv --time week --treated Avora --start 2024-03-25 --exclude ad_spend": 9.3789,
    f"{TIE} --method msc": -1.76112e8,
    f"07a_empty_last_year.csv {AVORA}": 10.3868,
    f"07b_late_series.csv {AVORA} --missing drop --first 2010": 10.3874,
    "07c_campaign_ends.csv --unit region --time week --outcome sales --treatment live --last 16": 10.6766,
    "08_absent_zero_rows.csv --unit region --time day --outcome orders --treated Avora --start 2024-05-15 --missing zero": 1.4942,
    f"09a_two_series.csv {AVORA} --outcome Output --where series=Output": 10.3868,
    "09b_year_and_quarter.csv --unit region --time year qtr --outcome sales --treated Avora --start 2021": 10.3868,
    f"09c_rows_to_add.csv {LONG} --treated Avora --start 2016 --combine sum": 10.3868,
    f"10a_bracket_years.csv {AVORA}": 10.3868,
    r"10b_flags.tsv --unit 'unit,geo\time' --treated IDX,Avora --start 2016 --missing drop": 10.3868,
    "10c_decimal_quarters.csv --unit region --time year_qtr --outcome sales --treated Avora --start 2021": 10.3868,
    f"10d_school_years.csv {LONG} --treated Avora --start 2016-17": 10.3868,
    f"11a_footnotes.csv {AVORA}": 10.3868,
    "11b_grand_total_row.csv --unit region --time day --outcome sales --treated Avora --start 2024-03-09": 10.3868,
}  # fmt: skip
REFUSED = {
    "04_mangled_dates.csv --unit region --treated Avora --start 2021-03-28": "date",
    f"07b_late_series.csv {AVORA} --missing drop": "--first",
    "08_absent_zero_rows.csv --unit region --time day --outcome orders --treated Avora --start 2024-05-15": "--missing zero",
    f"09a_two_series.csv {AVORA} --outcome Output": "--where series=",
    f"09b_year_and_quarter.csv {LONG} --treated Avora --start 2021": "--time year qtr",
    f"09c_rows_to_add.csv {LONG} --treated Avora --start 2016": "--combine sum",
    "11c_stacked_header.xlsx --unit region --time Period --outcome Trade --treated Avora --start 2021": "several rows",
    f"12_messages.csv {LONG} --treatment group": "marks a group",
    f"12_messages.csv {LONG} --treatment post": "marks a date",
    f"12_messages.csv {LONG} --treated Avora,Belmar --start 2016": "spaces",
}  # fmt: skip
LOGGED = "02_log_percent.csv --unit region --time year --treated Avora --start 2016"


@pytest.fixture(autouse=True)
def inputs(monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[1] / "inputs")


@pytest.fixture
def estimate(capsys):
    def run(line):
        assert main(["estimate", *shlex.split(line)]) == 0
        printed = capsys.readouterr().out
        return json.loads(printed) if "--json" in line else " ".join(printed.split())

    return run


@pytest.mark.parametrize("line", RIGHT, ids=lambda line: line.split(".")[0])
def test_the_right_value_with_an_interval(estimate, line):
    record = estimate(f"{line} --json")
    assert record["att"] == pytest.approx(RIGHT[line], rel=5e-5)
    assert record["interval_kind"] == "bounded"
    assert not re.search(r'[a-z]=(["\[{ .]|True)', " ".join(record["notes"] + record["cautions"]))


@pytest.mark.parametrize("line", REFUSED, ids=lambda line: line.split(".")[0])
def test_a_refusal_names_the_cause_or_the_flag(capsys, line):
    assert main(["estimate", *shlex.split(line)]) == 2
    assert REFUSED[line] in capsys.readouterr().err


def test_a_spend_column_gets_a_caution_beside_the_result(estimate):
    printed = estimate("05_spend_column.csv --time week --treated Avora --start 2024-03-25")
    assert re.search(r"Caution: [^.]*ad_spend.*--exclude", printed)


def test_a_column_of_logarithms_gets_no_percentage_or_total(estimate):
    record = estimate(f"{LOGGED} --outcome log_sales --json")
    assert record["att"] == pytest.approx(0.1795, abs=1e-4)
    assert (record["percent"], record["cumulative"]) == (None, None)
    printed = estimate(f"{LOGGED} --outcome log_sales")
    assert "--log" in printed
    assert "1.9%" not in printed


def test_our_own_logarithm_is_converted(estimate, tmp_path):
    table = pd.read_csv("02_log_percent.csv")
    table.assign(sales=np.exp(table["log_sales"])).to_csv(tmp_path / "raw.csv", index=False)
    line = (
        f"{shlex.quote(str(tmp_path / 'raw.csv'))} {LOGGED.partition(' ')[2]} --outcome sales --log"
    )
    record = estimate(f"{line} --json")
    assert (record["percent"], record["cumulative"]) == (pytest.approx(19.66, abs=0.01), None)
    assert record["percent_interval"] == pytest.approx(100 * np.expm1(record["interval"]))
    assert "sales in Avora was an estimated 19.7% higher" in estimate(line)


def test_a_tie_in_a_placebo_does_not_cost_the_report(tmp_path):
    assert main(["analyze", *TIE.split(), "--out", str(tmp_path)]) == 0
    record = json.loads((tmp_path / "summary.json").read_text())
    assert record["att"] == pytest.approx(-9.21742e8, rel=1e-5)
    assert "Synthetic difference-in-differences" in (tmp_path / "report.html").read_text("utf-8")
