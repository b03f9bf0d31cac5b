import io

import pandas as pd
import pytest

import donorpool as dp
from donorpool.latex import latex_table
from donorpool.plotting import plot_effects, plot_panel
from donorpool.saving import csv_text
from donorpool_papers.exhibits import Exhibits
from simulated import long, make_panel

NAMES = ["<b>A&B</b>", "=1+1", "50%_x", "$a$", r"$\broken{$", "_hidden"]


@pytest.fixture(scope="module")
def fit():
    frame = long(make_panel(n_units=6)).replace(
        {"unit": {f"u{i:02}": name for i, name in enumerate(NAMES)}}
    )
    return dp.did(
        dp.read_panel(frame.rename(columns={"y": "$y^$"}), "unit", "time", "$y^$", NAMES[0], 30)
    )


def test_names_stay_text_in_html(fit):
    for result in (fit, fit.panel, dp.spillover(fit.panel, NAMES[1:3])):
        html = result._repr_html_()
        assert "&lt;b&gt;A&amp;B&lt;/b&gt;" in html
        assert "<b>" not in html
        assert "$y^$" not in html


def test_names_stay_text_in_csv_and_latex():
    table = pd.DataFrame({"@col": -1.5, "text": NAMES}, pd.Index(NAMES, name="+unit"))
    back = pd.read_csv(io.StringIO(csv_text(table)))
    assert list(back) == ["'+unit", "'@col", "text"]
    assert back.iloc[1].tolist() == ["'=1+1", -1.5, "'=1+1"]
    latex = latex_table(table, "100% [sure]")
    for expected in (
        r"$<$b$>$A\&B$<$/b$>$",
        r"50\%\_x",
        r"\$a\$",
        r"\$\textbackslash{}broken\{\$",
        r"100\% {[}sure{]}",
    ):
        assert expected in latex


def test_every_plot_draws_awkward_names_and_saves_the_same_bytes_twice(fit, tmp_path):
    test = dp.placebo(fit, level=0.8)
    charts = [
        fit.plot(),
        fit.plot("gap"),
        fit.plot("weights"),
        plot_panel(fit.panel),
        test.plot(),
        plot_effects(fit, dp.infer(fit)),
    ]
    assert all(chart._repr_png_().startswith(b"\x89PNG") for chart in charts)
    assert charts[0].axes[0].get_legend().get_texts()[0].get_text() == NAMES[0]
    for folder in "ab":
        Exhibits(str(tmp_path), folder, "simulated data").figure("paths", fit.plot(), "Caption.")
    for name in ("paths.png", "paths.pdf", "paths.csv"):
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()
    saved = pd.read_csv(tmp_path / "a" / "paths.csv")
    assert saved[NAMES[0]].to_numpy() == pytest.approx(fit.observed.to_numpy())
    assert set(saved["data"]) == {"simulated data"}


def test_printing_solves_nothing(prop99, monkeypatch):
    fit = dp.sdid(prop99)
    results = [
        fit,
        dp.spillover(prop99, "Nevada"),
        dp.adh(prop99, dp.datasets.PROP99_PREDICTORS),
        dp.placebo(fit),
        dp.infer(fit),
        dp.sc(dp.datasets.prop99()),
    ]
    monkeypatch.setattr("donorpool.solvers.least_squares.fit_stack", None)
    monkeypatch.setattr("donorpool.solvers.batch.leave_one_out_loop", None)
    assert all(repr(result) and result._repr_html_() for result in results)
    assert "-15.61" in repr(fit)
