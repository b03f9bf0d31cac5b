"""The repository agrees with itself: environments, notebooks, docs and committed results."""

import re
import shlex
import shutil
import tomllib
from importlib.metadata import version
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import donorpool as dp
import write_parameters
from donorpool.cli import main
from donorpool.running import notebook as notebooks
from donorpool_papers import overview, scoring

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "data" / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, kind):
    return re.findall(rf"```{kind}\n(.*?)```", page.read_text("utf-8"), re.S)


def test_environment_yml_and_the_lock_follow_pyproject():
    listed = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    assert listed == [
        f"python{PROJECT['requires-python']}",
        *PROJECT["dependencies"],
        *PROJECT["optional-dependencies"]["lab"],
        "pip",
        {"pip": ["-e ."]},
    ]
    pins = dict(re.findall(r"^([\w-]+)==(\S+)", (ROOT / "requirements.lock").read_text(), re.M))
    for wanted in map(
        Requirement, sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"])
    ):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier
    cited = yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"]
    assert dp.__version__ == PROJECT["version"] == version("donorpool") == cited


@pytest.mark.parametrize("name", notebooks.available())
def test_executed_notebooks_are_the_sources_run_cleanly(name):
    source, file = notebooks.load(name), ROOT / "notebooks" / "executed" / f"{name}.ipynb"
    assert not any(cell.get("outputs") for cell in source.cells)
    assert name in (ROOT / "Makefile").read_text()
    cells = [
        c
        for c in nbformat.read(file, 4).cells
        if "injected-parameters" not in c.metadata.get("tags", ())
    ]
    assert [cell.source for cell in cells] == [cell.source for cell in source.cells]
    assert not [
        out
        for cell in cells
        for out in cell.get("outputs", ())
        if out.output_type in ("error", "stream")
    ]
    assert str(ROOT) not in file.read_text("utf-8")


def test_the_committed_scorecard_is_complete_and_is_the_one_quoted():
    scores = pd.read_csv(ROOT / "figures" / "scorecard.csv")
    assert list(scores) == scoring.COLUMNS
    assert len(scores) == sum(len(scoring.published(paper)) for paper in scoring.PAPERS)
    assert overview.index(str(ROOT / "figures"))["built"].sum() == 27 + 22
    readme = " ".join((ROOT / "README.md").read_text("utf-8").split())
    assert overview.headline(scores)[0] in readme
    assert overview.claims_headline(overview.claims(str(ROOT / "figures"))) in readme


PRIVATE_WORDS = re.compile(
    r"\bearly\b(?! 1990s| intervention)|pretend|rehears|endless|as printed|printed (design|value)"
    r"|(inferred|under the) reading|treated instead|\bleague\b(?!`)|mean effect",
    re.I,
)


@pytest.mark.parametrize("name", notebooks.available())
def test_a_reader_of_the_notebooks_meets_only_the_fields_words(name):
    for cell in nbformat.read(ROOT / "notebooks" / "executed" / f"{name}.ipynb", 4).cells:
        shown = [out["data"].get("text/plain", "") for out in cell.get("outputs", ())]
        prose = cell.source if cell.cell_type == "markdown" else "\n".join(shown)
        assert not PRIVATE_WORDS.search(prose), prose


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_and_examples(page, tmp_path, monkeypatch):
    assert not PRIVATE_WORDS.findall(page.read_text("utf-8"))
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    shutil.copytree(ROOT / "data", tmp_path / "data", ignore=shutil.ignore_patterns("cache"))
    monkeypatch.chdir(tmp_path)
    Path("settings.yaml").write_text("".join(blocks(page, "yaml")))
    for code in blocks(page, "python"):
        exec(code, {})
    for line in re.findall(r"^\$ donorpool (.*)", "".join(blocks(page, "console")), re.M):
        assert main(shlex.split(line)) == 0, line
    targets = (
        re.findall(r"^(\w[\w-]*):", (ROOT / "Makefile").read_text(), re.M) + notebooks.available()
    )
    assert set(re.findall(r"(?:`|^)make (\w[\w-]*)", page.read_text("utf-8"), re.M)) <= set(targets)


def test_the_reference_lists_every_export():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in dp.__all__ if f"`{name}`" not in text] == []


@pytest.mark.parametrize("name", write_parameters.TAKES)
def test_a_notebooks_parameters_follow_the_declared_options(name):
    (cell,) = (c for c in notebooks.load(name).cells if "parameters" in c.metadata.get("tags", ()))
    assert cell.source == write_parameters.parameters(cell.source, write_parameters.TAKES[name])
