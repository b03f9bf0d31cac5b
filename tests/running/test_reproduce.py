"""The runner's handling of kernels, parameters and a reader's own data."""

import json
import sys
from pathlib import Path

import nbformat
import pytest
from nbformat.v4 import new_code_cell, new_markdown_cell

from donorpool import resources
from donorpool.cli import main
from donorpool.running import notebook as notebooks
from donorpool.running.reproduce import _typed
from simulated import long, make_panel

CODE = """
import sys
from donorpool_papers.notebook import Case
case = Case.collect(globals(), "sdid", "prop99")
case.exhibits.write("seen.txt", f"{case.name}|{case.ylabel}|{sys.executable}")
"""
SCORING = """
if case.of_the_paper("the score"):
    case.exhibits.write("scores_00.csv", "California")
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """An application notebook in miniature, in place of the bundled ones."""
    notebook, paper = notebooks.load("00_overview"), {"tags": ["paper-only"]}
    parameters = [f"{name} = None" for name in ("data", "unit", "time", "outcome", "treated")]
    parameters += ["start = None", "output_dir = 'figures'"]
    notebook.cells = [
        new_code_cell("\n".join(parameters), metadata={"tags": ["parameters"]}),
        new_markdown_cell("About California.", metadata=paper),
        new_code_cell(CODE),
        new_code_cell(SCORING, metadata=paper),
    ]
    (tmp_path / "toy").mkdir()
    nbformat.write(notebook, tmp_path / "toy" / "00_toy.ipynb")
    monkeypatch.setattr(resources, "NOTEBOOKS", tmp_path / "toy")
    monkeypatch.chdir(tmp_path)


def test_own_data_leave_the_papers_case_alone_and_run_in_this_python(toy, tmp_path, monkeypatch):
    (kernel := tmp_path / "jupyter" / "kernels" / "python3").mkdir(parents=True)
    other = {"argv": ["no-such-python"], "display_name": "Another", "language": "python"}
    (kernel / "kernel.json").write_text(json.dumps(other))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path / "jupyter"))
    assert main(["reproduce", "--out", "out"]) == 0
    assert (
        Path("out/figures/sdid/seen.txt").read_text()
        == f"California|Cigarette sales (packs per head)|{sys.executable}"
    )
    files = [path for path in Path("out").glob("[fn]*/**/*") if path.is_file()]
    before = [path.read_bytes() for path in files]
    assert len(files) == 3

    long(make_panel()).to_csv("mine.csv", index=False)
    design = ["data=mine.csv", "unit=unit", "time=time", "outcome=y", "treated=u03", "start=30"]
    assert main(["reproduce", "--out", "out", "--force", *(f"--set={x}" for x in design)]) == 0
    assert [path.read_bytes() for path in files] == before
    assert Path("out/figures/own_data/sdid/seen.txt").read_text().startswith("u03|y|")
    executed = Path("out/notebooks/own_data/00_toy.ipynb").read_text()
    assert "California" not in executed
    assert "Skipped, because it concerns the paper's own case: the score." in executed


def run_on(file, *more, treated="u03"):
    long(make_panel()).to_csv(file, index=False)
    design = [
        f"data={file}",
        "unit=unit",
        "time=time",
        "outcome=y",
        f"treated={treated}",
        "start=30",
    ]
    return main(["reproduce", "--out", "out", *(f"--set={x}" for x in design), *more])


def test_a_second_data_set_replaces_the_first_only_when_forced(toy, capsys):
    seen = Path("out/figures/sdid/seen.txt")
    assert run_on("first.csv") == run_on("first.csv", "--set=start=31") == 0
    assert run_on("second.csv", treated="u04") == 2
    assert "other values of data, treated" in capsys.readouterr().err
    assert main(["reproduce", "--out", "out"]) == 2
    assert seen.read_text().startswith("u03")
    assert run_on("second.csv", "--force", treated="u04") == 0
    assert seen.read_text().startswith("u04")


def test_an_executed_notebook_reruns_from_its_own_folder(toy, monkeypatch):
    assert run_on("mine.csv") == 0
    (seen := Path("out/figures/sdid/seen.txt").resolve()).unlink()
    monkeypatch.chdir("out/notebooks/executed")
    names = {}
    for cell in nbformat.read("00_toy.ipynb", 4).cells:
        exec(cell.source if cell.cell_type == "code" else "", names)
    assert seen.read_text().startswith("u03|y|")
    assert [path.name for path in Path().iterdir()] == ["00_toy.ipynb"]


@pytest.mark.parametrize("place", ["elsewhere", "out/inside"])
def test_an_absolute_output_dir_is_staged_and_checked(toy, tmp_path, capsys, place):
    (mine := tmp_path / place / "sdid" / "seen.txt").parent.mkdir(parents=True)
    mine.write_text("mine")
    command = ["reproduce", "--out", "out", "--set", f"output_dir={tmp_path / place}"]
    assert main(command) == 2
    assert "--force" in capsys.readouterr().err
    assert [path.read_text() for path in mine.parent.iterdir()] == ["mine"]
    assert main([*command, "--force"]) == main(command) == 0
    assert mine.read_text().startswith("California")


def test_an_output_dir_that_would_save_nothing_is_refused(toy, capsys):
    for folder in ("../figs", "figures/../../figs"):
        assert main(["reproduce", "--out", "out", "--set", f"output_dir={folder}"]) == 2
        assert "outside --out" in capsys.readouterr().err
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("name", "text", "default", "expected"),
    [
        ("treated", "06", None, "06"),
        ("treated", "1e3", None, "1e3"),
        ("treated", "['a', 'b']", "Showroom city", ["a", "b"]),
        ("unit", "None", "city", None),
        ("start", "2021-10-10", 91, "2021-10-10"),
        ("start", "2019.10", None, "2019.10"),
        ("start", "85", 91, 85),
        ("where", "{'series': 'Output'}", None, {"series": "Output"}),
        ("log", "true", False, True),
        ("treated", "[Sweden, Denmark]", None, ["Sweden", "Denmark"]),
        ("treated", "[06, NO, Spain (Espana)]", None, ["06", "NO", "Spain (Espana)"]),
        ("treated", "(not set)", None, "(not set)"),
        ("treated", "1,2", None, "1,2"),
        ("fit_window", "(1975,1988)", None, [1975, 1988]),
        ("fit_window", "(1975Q1, 1988Q4)", None, ["1975Q1", "1988Q4"]),
        ("predictors", "[('gdp', 1975, 1980)]", None, [["gdp", 1975, 1980]]),
        ("predictors", "[(gdp, 1975, 1980), trade]", None, [["gdp", "1975", "1980"], "trade"]),
    ],
)
def test_names_and_periods_stay_as_typed(name, text, default, expected):
    assert _typed(name, text, default, Path()) == expected
