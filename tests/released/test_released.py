"""What was written against a release, or stored with one, still works and gives its results.

Each folder here is named for a released commit, and holds what that commit itself made:

- `interface.json`: its public names with their arguments, a star marking those given only by
  keyword, and its notebooks' parameters and its flags.
- `examples.md` and `notebooks.json`: the code in its manual, and in its notebooks.
- `results.json`: the numbers that some calls gave, and those in the CSVs that its notebooks saved.
- The rest are files that its users may have stored.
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
import recording

from donorpool import resources
from donorpool.cli import main
from donorpool.running import notebook as notebooks
from donorpool.running.destination import Destination

HERE = Path(__file__).parent
# The procedure that "auto" stood for in each release, on the panel of its settings.yaml.
DEFAULT_PROCEDURE = {"42661d2": "placebo", "0adb29c": "placebo_t"}


def having(name):
    """Run a test for each release that has this file."""
    folders = sorted(file.parent for file in HERE.glob(f"*/{name}"))
    return pytest.mark.parametrize("release", folders, ids=lambda x: x.name, indirect=True)


@pytest.fixture
def release(request, tmp_path, monkeypatch):
    shutil.copytree(resources.DATA, tmp_path / "data", ignore=shutil.ignore_patterns("cache"))
    for file in request.param.glob("*.yaml"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    return request.param


def read(file):
    return json.loads(file.read_text("utf-8"))


def estimate(capsys, *arguments):
    assert main(["estimate", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@having("interface.json")
def test_names_arguments_parameters_and_flags(release):
    interface = read(release / "interface.json")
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
    for command, flags in interface.get("flags", {}).items():
        assert set(flags.split()) <= recording.flags(command), command


@having("examples.md")
def test_the_manuals_examples(release):
    text = (release / "examples.md").read_text("utf-8")
    for code in re.findall(r"```python\n(.*?)```", text, re.S):
        exec(code, {})
    for line in re.findall(r"^\$ donorpool (.*)", text, re.M):
        assert main(shlex.split(line)) == 0, line


@having("summary.json")
def test_a_settings_file_gives_the_same_result_under_the_same_keys(release, capsys):
    old, new = read(release / "summary.json"), estimate(capsys, "settings.yaml")
    assert old.keys() <= new.keys() and old["settings"].items() <= new["settings"].items()
    for key in ("att", "percent", "cumulative", "att_with_spillovers", "pre_mspe", "weights"):
        assert new[key] == pytest.approx(old[key], abs=1e-8), key
    named = estimate(capsys, "settings.yaml", "--procedure", DEFAULT_PROCEDURE[release.name])
    assert [*named["interval"], named["p_value"]] == pytest.approx(
        [*old["interval"], old["p_value"]]
    )


@having("plan.yaml")
def test_a_saved_plan_gives_the_same_result(release, capsys):
    old, new = read(release / "plan.json"), estimate(capsys, "plan.yaml")
    for key in ("att", "interval", "p_value", "weights"):
        assert new[key] == pytest.approx(old[key], abs=1e-8), key


@having("plan.ipynb")
def test_the_generated_notebooks(release):
    recording.run(recording.code_cells(release / "analysis.ipynb"))
    assert read(Path("summary.json"))["att"] == pytest.approx(read(release / "summary.json")["att"])
    Path("plan.yaml").unlink()
    recording.run(recording.code_cells(release / "plan.ipynb"))
    assert set((release / "plan.yaml").read_text().splitlines()) <= set(
        Path("plan.yaml").read_text().splitlines()
    )


@having("10_your_data.ipynb")
def test_a_copy_of_the_your_data_notebook(release, tmp_path):
    notebook = nbformat.read(release / "10_your_data.ipynb", 4)
    destination = Destination(tmp_path, "build", force=False)
    with destination.staging("old") as stage:
        notebooks.execute(notebook, "old", {}, destination, stage)
        summary = read(next(stage.rglob("summary.json")))
    assert summary["att"] == pytest.approx(-15.6054, abs=1e-4)


def recorded(release):
    results = read(release / "results.json")
    if recording.streams() != results["streams"]:
        pytest.skip("this version of NumPy draws other random numbers than the release's did")
    return results


@having("results.json")
def test_calls_give_the_same_numbers(release):
    old = recorded(release)["calls"]
    for call, numbers in recording.results(old).items():
        assert numbers[: len(old[call])] == pytest.approx(old[call], 1e-5, 1e-8, True), call


@having("results.json")
@pytest.mark.parametrize("number", range(1, 12))
def test_a_notebook_saves_the_same_numbers(release, number, public):
    """A CSV may gain columns, and their names may change. Each old column must still be there."""
    sources = read(release / "notebooks.json")
    overview, name = next(iter(sources)), list(sources)[number]
    if "basque" in name:
        public("basque")
    old, new = recorded(release)[name], recording.run(sources[name])
    # A search for V stops within 0.1% of the best fit, at a point that depends on the processor.
    tolerance = 0.02 if name in ("02_basque", "07_sim_placebo_tests") else 1e-5
    for file, columns in old.items():
        for size in columns:
            assert pytest.approx(size, tolerance, 1e-7) in new[file], file
    if name == "03_prop99_sdid":  # the overview collects whatever has been run
        assert "figures/scorecard.csv" in recording.run(sources[overview])
