"""What was written against a release, or stored with one, still works.

Each folder here is named for a released commit, and holds that commit's own files. `interface.json`
lists its public names with their arguments, a star marking those given only by keyword.
"""

import inspect
import json
import pydoc
import re
import shlex
import shutil
from pathlib import Path

import nbformat
import pytest

from donorpool import resources
from donorpool.cli import main
from donorpool.running import notebook as notebooks
from donorpool.running.destination import Destination

RELEASES = sorted(file.parent for file in Path(__file__).parent.glob("*/interface.json"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request, tmp_path, monkeypatch):
    shutil.copytree(resources.DATA, tmp_path / "data", ignore=shutil.ignore_patterns("cache"))
    shutil.copy(request.param / "settings.yaml", tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param


def test_names_arguments_and_notebook_parameters(release):
    interface = json.loads((release / "interface.json").read_text())
    for name, arguments in interface["names"].items():
        found = pydoc.locate(name)
        assert found is not None, name
        if arguments:
            signature, old = inspect.signature(found), arguments.split()
            positional = [argument for argument in old if not argument.startswith("*")]
            assert list(signature.parameters)[: len(positional)] == positional, name
            signature.bind(*positional, **{x[1:]: None for x in old if x.startswith("*")})
    for name, parameters in interface["notebooks"].items():
        assert set(parameters.split()) <= set(notebooks.defaults(notebooks.load(name))), name


def test_the_manuals_examples(release):
    text = (release / "examples.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, {})
    for line in re.findall(r"^\$ donorpool (.*)", text, re.M):
        assert main(shlex.split(line)) == 0, line


def test_a_settings_file_gives_the_same_estimate_under_the_same_keys(release, capsys):
    old = json.loads((release / "summary.json").read_text())
    assert main(["estimate", "settings.yaml", "--json"]) == 0
    new = json.loads(capsys.readouterr().out)
    assert old.keys() <= new.keys() and old["settings"].items() <= new["settings"].items()
    for key in ("att", "percent", "cumulative", "att_with_spillovers", "pre_mspe", "weights"):
        assert new[key] == pytest.approx(old[key], abs=1e-8), key
    # The release chose placebo ranks for this panel.
    assert main(["estimate", "settings.yaml", "--json", "--procedure", "placebo"]) == 0
    named = json.loads(capsys.readouterr().out)
    assert [*named["interval"], named["p_value"]] == pytest.approx(
        [*old["interval"], old["p_value"]]
    )


def test_a_copy_of_the_your_data_notebook(release, tmp_path):
    notebook = nbformat.read(release / "10_your_data.ipynb", 4)
    destination = Destination(tmp_path, "build", force=False)
    with destination.staging("old") as stage:
        notebooks.execute(notebook, "old", {}, destination, stage)
        summary = json.loads(next(stage.rglob("summary.json")).read_text())
    assert summary["att"] == pytest.approx(-15.6054, abs=1e-4)
