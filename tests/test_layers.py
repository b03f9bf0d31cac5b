"""Three parts, each importing only those above it: methods, applying them, and the papers."""

import ast
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name

import pytest

import donorpool
from count_lines import PARTS, part_of, sources

FILES = {name: file for name, file in sources().items() if name != "donorpool"}  # it exports all


def runtime_nodes(node):
    """Every node, those inside functions too, but for those under `if TYPE_CHECKING`."""
    yield node
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from runtime_nodes(child)


def imports(name, nodes=runtime_nodes):
    """The project's modules that one of them imports."""
    package = name if FILES[name].name == "__init__.py" else name.rpartition(".")[0]
    found = set()
    for node in nodes(ast.parse(FILES[name].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            base = resolve_name("." * node.level + (node.module or ""), package)
            found |= {
                f"{base}.{x.name}" if f"{base}.{x.name}" in FILES else base for x in node.names
            }
    return found & FILES.keys()


GRAPH = {name: imports(name) for name in FILES}


def reached(name):
    """Everything that a module imports, directly or not."""
    found, waiting = set(), [name]
    while waiting:
        new = GRAPH[waiting.pop()] - found
        found, waiting = found | new, [*waiting, *new]
    return found


def folder(name):
    return ".".join(name.split(".")[:2])


def test_each_part_imports_only_those_above_it_even_for_types():
    used = {(part_of(a), part_of(b)) for a in FILES for b in imports(a, ast.walk)}
    assert used == {(a, b) for k, a in enumerate(PARTS) for b in PARTS[: k + 1]}


def test_no_modules_or_folders_import_each_other_in_a_circle():
    folders = {}
    for name, targets in GRAPH.items():
        folders.setdefault(folder(name), set()).update(set(map(folder, targets)) - {folder(name)})
    assert "donorpool.estimators" in folders["donorpool.inference"]
    TopologicalSorter(GRAPH).prepare()
    TopologicalSorter(folders).prepare()


def test_no_paper_imports_another_and_no_simulation_reads_a_published_value():
    own = [name for name in FILES if name.startswith("donorpool_papers.") and name.count(".") == 2]
    for name in own:
        assert {folder(other) for other in reached(name) if other in own} <= {folder(name)}
    simulations = [name for name in own if name.endswith("simulation")]
    assert len(simulations) == 5
    # The cache of replications ignores the last five, so a result must not depend on them.
    barred = {"scoring", "figures", "claims", "report", "planning", "running"}
    for name in simulations:
        assert not {word for other in reached(name) for word in other.split(".")} & barred, name


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("dp.sdid", "reading options datasets planning report running saving plotting"),
        ("dp.read_panel", "planning report running saving plotting"),
        ("dp.plan", "report running saving plotting"),
        ("dp.saving, dp.cli, dp.running.__path__", ""),
    ],
)
def test_the_rest_is_loaded_on_first_use(code, absent):
    script = f"import sys, donorpool as dp; {code}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "donorpool.solvers" in loaded
    assert not {"donorpool_papers", *(f"donorpool.{x}" for x in absent.split())} & set(loaded)


def test_an_unknown_name_is_an_attribute_error():
    assert "read_panel" in dir(donorpool)
    assert not hasattr(donorpool, "synth") and not hasattr(donorpool.studies.li, "synth")
