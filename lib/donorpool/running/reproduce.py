"""`donorpool reproduce`: run the papers' notebooks."""

from __future__ import annotations

import ast
import os
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import nbformat

from .. import datasets
from ..errors import DataUnavailableError, suggestion
from ..files import write_atomically
from ..studies import Runner
from . import notebook as notebooks
from .destination import Destination

QUICK_REPLICATIONS = 50


def reproduce(
    names: Sequence[str],
    out: Path,
    options: Mapping[str, Any],
    assignments: Sequence[str],
    force: bool,
) -> None:
    """Run the named notebooks, or all. `options` go to the simulations, and `assignments`
    (NAME=VALUE) to every notebook with that parameter.

    Without the Basque panel the others still run, and DataUnavailableError is raised at the end.
    """
    Runner(**options)  # checks the values
    chosen = {_resolve(name) for name in names}
    sources = {n: notebooks.load(n) for n in notebooks.available() if n in chosen or not chosen}
    known = {name: notebooks.defaults(source) for name, source in sources.items()}
    given = dict(_split(assignment) for assignment in assignments)
    notebooks.check_parameters(given, {key for defaults in known.values() for key in defaults})
    parameters = {
        name: (dict(options) if "replications" in defaults else {})
        | {
            key: _typed(key, text, defaults[key], out)
            for key, text in given.items()
            if key in defaults
        }
        for name, defaults in known.items()
    }
    destination, missing = Destination(out, "build", force), None
    for name in sources:
        destination.check(name, [f"notebooks/executed/{name}.ipynb"])
    for name, source in sources.items():
        if "basque" in name:
            try:
                datasets.path("basque")
            except DataUnavailableError as error:
                missing = f"{name} was NOT rebuilt, and its outputs are as they were. {error}"
                continue
        print(f"Running {name}", file=sys.stderr, flush=True)
        executed, stage = notebooks.execute(source, name, parameters[name], out, destination.work)
        write_atomically(
            stage / "notebooks" / "executed" / f"{name}.ipynb", nbformat.writes(executed) + "\n"
        )
        destination.publish(name, stage)
    if missing:
        raise DataUnavailableError(missing)


def _resolve(name: str) -> str:
    """A notebook from its name, its number or its file name."""
    known = notebooks.available()
    for full in known:
        if Path(name).stem in (full, full[:2], full[3:]):
            return full
    raise ValueError(f"There is no notebook {name!r}. {suggestion(name, known)}")


def _split(assignment: str) -> tuple[str, str]:
    name, sign, text = assignment.partition("=")
    if not sign:
        raise ValueError(f"--set takes NAME=VALUE, not {assignment!r}.")
    return name.strip(), text


def _typed(name: str, text: str, default: Any, out: Path) -> Any:
    """A value of its default's kind, so that false is never a truthy string and 06 stays 06."""
    if name == "data":
        if not Path(text).is_file():
            raise ValueError(f"There is no file {text}. Check the path.")
        return os.path.relpath(Path(text).resolve(), out.resolve())
    if isinstance(default, str):
        return text
    try:
        value = ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError):
        value = text
    if (
        default is not None
        and type(value) is not type(default)
        and (type(value), type(default)) != (int, float)
    ):
        raise ValueError(f"{name}={text} must be written like its default, {default!r}.")
    return value
