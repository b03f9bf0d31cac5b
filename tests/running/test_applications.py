"""Notebooks 01 to 04 run on another panel, and then speak of that panel alone."""

import re
import shutil
import warnings
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest

from donorpool import DonorpoolWarning
from donorpool.cli import main
from donorpool_papers.notebook import Case
from simulated import long, make_panel

THE_PAPERS_CASES = re.compile(
    r"California|Nevada|Proposition 99|\bpacks\b|[Cc]igarette|Basque|Catalu|terror|GDP|"
    r"[Ss]howroom|Warby|dollars|\b1989\b"
)


def read_by_a_person(notebook):
    """The prose and the outputs. The reference list may name the papers' subjects."""
    for cell in notebook.cells:
        if cell.cell_type == "markdown" and "## References" not in cell.source:
            yield cell.source
        for output in cell.get("outputs", ()):
            assert output.output_type != "stream", output.text
            yield output["data"].get("text/plain", "")


@pytest.mark.parametrize("number", ["01", "02", "03", "04"])
def test_a_small_panel(number, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = long(make_panel(n_units=9, effect=2))
    table["time"] = pd.period_range("2031Q1", periods=99, freq="Q")[table["time"]].astype(str)
    table["berths"] = np.random.default_rng(0).integers(9, size=len(table))
    table.rename(columns={"unit": "port", "y": "tonnes"}).to_csv("ports.csv", index=False)
    design = [
        "data=ports.csv",
        "unit=port",
        "time=time",
        "outcome=tonnes",
        "treated=u00",
        "start=2038Q3",
    ]
    assert main(["reproduce", number, "--out", "out", *(f"--set={x}" for x in design)]) == 0

    (file,) = Path("out/notebooks/executed").glob("*.ipynb")
    text = "\n".join(read_by_a_person(nbformat.read(file, 4)))
    assert "u00" in text and "tonnes" in text and "Skipped" in text
    saved = [path for path in Path("out/figures").rglob("*") if path.is_file()]
    assert sum(path.suffix == ".png" for path in saved) >= 3
    assert not [path for path in saved if path.name.startswith(("score", "claims"))]
    text += "\n".join(path.read_text("utf-8") for path in saved if path.suffix in (".csv", ".tex"))
    assert THE_PAPERS_CASES.findall(text) == []
    assert "berths" not in text  # no covariate is used unasked

    monkeypatch.chdir(file.parent)  # it reruns from its own folder, into the same place
    saved = [tmp_path / path for path in saved]
    shutil.rmtree(tmp_path / "out" / "figures")
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DonorpoolWarning)
        for cell in nbformat.read(file.name, 4).cells:
            exec(cell.source if cell.cell_type == "code" else "", names)
    assert all(path.is_file() for path in saved)
    assert list(Path().iterdir()) == [Path(file.name)]


def test_editing_the_call_that_reads_the_panel_makes_it_the_readers_case(prop99, tmp_path):
    assert not Case.of(prop99, "sdid", None, str(tmp_path)).own
    for edited in (prop99.without("Utah"), prop99.with_values(2 * prop99.values)):
        assert Case.of(edited, "sdid", None, str(tmp_path)).own
