"""report.html as its reader meets it."""

import html
import json
import re

import pandas as pd

import donorpool as dp
from donorpool.cli import main
from donorpool.report.wording import FAILED

SMOKING = "--unit state --time year --outcome cigsale --treated California --start 1989"


def report(folder, flags, *more):
    line = [str(dp.datasets.path("prop99")), *f"{SMOKING} {flags}".split(), *more]
    assert main(["analyze", *line, "--out", str(folder)]) == 0
    page = (folder / "report.html").read_text("utf-8").partition("<main>")[2]
    return re.findall("<h2 id.*?>(.*?)</h2>", page), html.unescape(re.sub("<[^>]+>", " ", page))


def test_a_labelled_report_with_predictors(tmp_path):
    flags = "--method adh --v equal --predictors retprice beer:1984:1988 cigsale:1988 --first 1980"
    headings, text = report(tmp_path, flags, "--label", "Packs <a> head")
    assert not {"Spillovers", "Each treated unit"} & set(headings) and "Only one unit" not in text
    opening = text.partition("Checks:")[0]
    assert opening.count("Packs <a> head") == 2 and "cigsale" not in opening
    assert "We observe Packs <a> head" in text
    record = json.loads((tmp_path / "summary.json").read_text())
    assert (record["outcome"], record["label"]) == ("cigsale", "Packs <a> head")
    assert f"{record['cumulative']:.0f}"[1:] not in opening  # a rate has no total
    assert len(re.findall(r"\bp [=<] ", text.partition("Methods, to paste")[0])) == 1

    tables, figures = tmp_path / "tables", tmp_path / "figures"
    balance = pd.read_csv(tables / "balance.csv", index_col=0)
    assert balance.equals(pd.read_csv(tables / "model.csv", index_col=0))
    assert "cigsale 1988 & 90.1 & " in (tables / "balance.tex").read_text()
    assert "Standard error & (" in (tables / "estimators.tex").read_text()
    paths = pd.read_csv(figures / "leave_one_out.csv", index_col=0).loc[1989:]
    for donor, effect in pd.read_csv(tables / "leave_one_out.csv", index_col=0)["effect"].items():
        assert abs((paths["California"] - paths[f"Without {donor}"]).mean() - effect) < 1e-6
    assert pd.read_csv(figures / "rmspe_ratios.csv")["treated"].sum() == 1


def test_a_step_that_breaks_is_admitted_without_its_error(tmp_path, monkeypatch):
    def broken(*_, **__):
        raise ZeroDivisionError("oops")

    monkeypatch.setattr("donorpool.report.analysis.spillover", broken)
    headings, text = report(tmp_path, "--first 1980 --exposed Nevada")
    assert "Spillovers" in headings and FAILED in text
    assert not re.search("oops|ZeroDivision", text + (tmp_path / "summary.json").read_text())
    assert "Time weight" in pd.read_csv(tmp_path / "figures" / "counterfactual.csv")
