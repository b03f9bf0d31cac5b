"""Execute a notebook with papermill, writing its outputs to a staging folder."""

from __future__ import annotations

import ast
import logging
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nbformat
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from traitlets.config import Config

from .. import progress, resources
from ..errors import suggestion
from ..files import write_atomically
from ..saving import STAGE
from ..solvers import jit
from .destination import Destination

INJECTED = "injected-parameters"  # papermill's tag for the cell that it adds
_KERNEL_FLAGS = [
    "--log-level=CRITICAL",  # a normal shutdown can log an interrupt
    "--IPKernelApp.exec_lines=import warnings as _w, donorpool.saving as _s; "
    "_w.showwarning = _s.show_warning",
]


class NotebookError(RuntimeError):
    """A cell failed."""


class _ThisPython(AsyncKernelManager):
    """Starts the kernel in the running interpreter, whatever kernels the user has installed."""

    @property
    def kernel_spec(self) -> KernelSpec:
        command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
        return KernelSpec(argv=command, language="python")


def available() -> list[str]:
    """The bundled notebooks, in running order. The overview collects the rest, so it is last."""
    first, *rest = sorted(path.stem for path in resources.NOTEBOOKS.glob("*.ipynb"))
    return [*rest, first]


def load(name: str) -> Any:
    """A bundled notebook's source."""
    return nbformat.read(resources.NOTEBOOKS / f"{name}.ipynb", as_version=4)


def _tagged(notebook: Any, tag: str) -> list[Any]:
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", ())]


def _assignments(cells: list[Any]) -> dict[str, Any]:
    """The syntax node of each value that these cells assign."""
    lines: Any = [line for cell in cells for line in ast.parse(cell.source).body]
    return {line.targets[0].id: line.value for line in lines}


def defaults(notebook: Any, tag: str = "parameters") -> dict[str, Any]:
    """A notebook's parameters, or with the tag INJECTED those that an executed one was given."""
    nodes = _assignments(_tagged(notebook, tag))
    return {name: ast.literal_eval(node) for name, node in nodes.items()}


def check_parameters(names: Any, known: Any) -> None:
    """papermill only warns about an unknown parameter. Here it is an error."""
    for name in names:
        if name not in known:
            raise ValueError(f"There is no parameter {name!r}. {suggestion(name, known)}")


def set_defaults(notebook: Any, values: Mapping[str, Any]) -> None:
    """Write values into the parameters cell itself, so that it stays the one cell to edit."""
    (cell,) = _tagged(notebook, "parameters")
    lines = cell.source.encode().split(b"\n")
    for name, node in _assignments([cell]).items():
        if name in values:
            line = lines[node.lineno - 1]
            lines[node.lineno - 1] = (
                line[: node.col_offset] + repr(values[name]).encode() + line[node.end_col_offset :]
            )
    cell.source = b"\n".join(lines).decode()


def record_parameters(executed: Any, values: Mapping[str, Any]) -> None:
    """Write the values that a run was given into the cell after the parameters."""
    lines = ["# This run's parameters replace those above. Paths start at this notebook's folder."]
    lines += [f"{name} = {value!r}" for name, value in values.items()]
    cell = nbformat.v4.new_code_cell("\n".join(lines), id="given", metadata={"tags": [INJECTED]})
    cells = [each for each in executed.cells if each not in _tagged(executed, INJECTED)]
    cells.insert(1 + cells.index(_tagged(executed, "parameters")[0]), cell)
    executed.cells = cells


def execute(
    notebook: Any, name: str, parameters: Mapping[str, Any], destination: Destination, stage: Path
) -> Any:
    """Run in the destination's folder, saving under `stage`. Returns the executed notebook."""
    import papermill

    check_parameters(parameters, defaults(notebook))
    scratch, cwd = stage.parent, destination.folder
    source, result, log = scratch / "source.ipynb", scratch / "result.ipynb", scratch / "progress"
    nbformat.write(notebook, source)
    variables = {STAGE: str(stage), progress.VARIABLE: str(log)}
    variables["DONORPOOL_TTY"] = "1" * sys.stderr.isatty()
    # The compiled solvers give the same last digits whatever the state of their cache.
    variables[jit.VARIABLE] = os.environ.get(jit.VARIABLE) or "compiled"
    for folder in ("DONORPOOL_DATA", "DONORPOOL_CACHE"):  # the kernel has another working folder
        if os.environ.get(folder):
            variables[folder] = os.path.abspath(os.environ[folder])
    # papermill reads braces in a path as fields to fill.
    paths = [str(path).replace("{", "{{").replace("}", "}}") for path in (source, result)]
    logging.getLogger("papermill").setLevel(logging.ERROR)
    began, failed = time.monotonic(), destination.work / "failed" / f"{name}.ipynb"
    try:
        with _environment(variables), progress.relay(log), _local_sockets() as config:
            executed = papermill.execute_notebook(
                *paths, dict(parameters), kernel_name="python3", cwd=str(cwd.resolve()),
                progress_bar=False, request_save_on_cell_execute=False, config=config,
                kernel_manager_class=_ThisPython,
                extra_arguments=_KERNEL_FLAGS,
            )  # fmt: skip
    except papermill.PapermillExecutionError as error:
        write_atomically(failed, result.read_bytes())
        reason = re.sub(r"\x1b\[[\d;]*m", "", f"{error.ename}: {error.evalue}")
        raise NotebookError(
            f"{name} failed. {reason}\nEarlier outputs are untouched. See {failed}"
        ) from None
    failed.unlink(missing_ok=True)
    # papermill's own records hold paths and clock times.
    executed.metadata = {
        "kernelspec": notebook.metadata.kernelspec,
        "language_info": {"name": "python"},
    }
    executed.metadata["donorpool"] = {"seconds": round(time.monotonic() - began)}
    for number, cell in enumerate(executed.cells):
        tags = cell.metadata.get("tags")
        cell.id, cell.metadata = f"cell-{number}", {"tags": tags} if tags else {}
    return executed


@contextmanager
def _local_sockets() -> Iterator[Config]:
    """Reach the kernel through private sockets, not open ports, where the system has them."""
    if os.name != "posix":
        yield Config()
        return
    # A socket's path is limited to about 100 characters, which rules out a deep TMPDIR.
    with tempfile.TemporaryDirectory(dir="/tmp" if os.access("/tmp", os.W_OK) else None) as folder:
        yield Config(KernelManager={"transport": "ipc", "ip": f"{folder}/kernel"})


@contextmanager
def _environment(variables: Mapping[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(variables)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)
