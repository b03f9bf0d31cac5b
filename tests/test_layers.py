"""Imports run one way, including those inside functions."""

import ast
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import donorpool

PACKAGE = Path(donorpool.__file__).parent
METHODS = ("solvers", "estimators", "inference", "spillovers", "diagnostics")


def runtime_nodes(node):
    """Every node, but for those under `if TYPE_CHECKING`."""
    yield node
    if not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
        for child in ast.iter_child_nodes(node):
            yield from runtime_nodes(child)


def imports():
    """For each module, the modules of the package that it imports."""
    files = {
        ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts): file
        for file in PACKAGE.rglob("*.py")
    }
    found = {}
    for name, file in files.items():
        targets = set()
        for node in runtime_nodes(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                for alias in node.names:
                    choices = (f"{base}.{alias.name}", base, f"{base}.__init__")
                    targets.add(next(choice for choice in choices if choice in files))
        found[name] = targets
    return found


def folders():
    """The same for the folders and files at the top of the package."""
    found = {}
    for name, targets in imports().items():
        own = name.split(".")[1]
        found.setdefault(own, set()).update({t.split(".")[1] for t in targets} - {own})
    return found


def test_no_modules_or_folders_import_each_other_in_a_circle():
    assert "estimators" in folders()["inference"]
    TopologicalSorter(imports()).prepare()
    TopologicalSorter(folders()).prepare()


def test_no_method_imports_a_study_or_the_report():
    for method in METHODS:
        assert not folders()[method] & {"studies", "exhibits", "report", "running"}, method
