"""`donorpool reproduce`: run the papers' notebooks."""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import nbformat
import yaml

from .. import datasets
from ..errors import DataUnavailableError, check_count, listing, suggestion
from ..files import relative_path, write_atomically
from ..options import READING, Options, PlanOptions
from ..saving import OWN_DATA, staged
from . import notebook as notebooks
from .destination import Destination

QUICK_REPLICATIONS = 50
_CASE = {"data", *READING}  # what says which panel is analyzed
# What an analysis is about.
_SUBJECT = ("data", "sheet", "where", "outcome", "treated", "treatment", "adoption")
_PATHS = ("data", "output_dir", "executed_dir", "cache_dir")
# Parameters that hold names from a user's file, one or several, whatever their defaults are.
_DECLARED = Options.declared() | PlanOptions.declared()
_LABELS = {"ylabel", *(name for name, option in _DECLARED.items() if option.kind is str)}
_PERIODS = {name for name, option in _DECLARED.items() if option.shown == "PERIOD"}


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
    for name, least in (("replications", 2), ("workers", 1), ("seed", 0)):
        check_count(name, options.get(name, least), least)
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
        if not parameters[name].keys() & _CASE:  # or else the run decides where it is kept
            destination.check(name, [f"notebooks/executed/{name}.ipynb"])
    for name, source in sources.items():
        if "basque" in name and not parameters[name].get("data"):
            try:
                datasets.path("basque")
            except DataUnavailableError as error:
                missing = f"{name} was NOT rebuilt, and its outputs are as they were. {error}"
                continue
        print(f"Running {name}", file=sys.stderr, flush=True)
        _run(source, name, parameters[name], destination)
    if missing:
        raise DataUnavailableError(missing)


def _run(source: Any, name: str, parameters: Mapping[str, Any], destination: Destination) -> None:
    """Execute one notebook and publish it. A reader's data never replace the paper's case."""
    record, file, out = name, f"notebooks/executed/{name}.ipynb", destination.folder
    exhibits = Path(parameters.get("output_dir", ""))
    with ExitStack() as stack:
        stage = saved = stack.enter_context(destination.staging(name))
        if exhibits.is_absolute():  # it is outside `out`, so it is staged and checked by itself
            elsewhere = Destination(exhibits, ".donorpool", destination.force)
            saved = stack.enter_context(elsewhere.staging(name))
        executed = notebooks.execute(source, name, parameters, destination, saved)
        own = ran_on_own_data(executed)
        if own:
            drop_the_papers_case(executed)
            if holds_the_papers_case(out / file):
                record, file = f"{name}.{OWN_DATA}", f"notebooks/{OWN_DATA}/{name}.ipynb"
        if not destination.force:
            _check_same_subject(out, file, parameters)
        notebooks.record_parameters(executed, _seen_from_its_folder(source, parameters))
        write_atomically(stage / file, nbformat.writes(executed) + "\n")
        if exhibits.is_absolute():
            destination.check_in_turn(record, [file])
            elsewhere.publish(record, staged(saved, exhibits))
        destination.publish(record, stage)
    if own:
        print(f"The analysis of your data is {out / file}", file=sys.stderr)


def _seen_from_its_folder(source: Any, parameters: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters, with each path written so that the executed notebook reruns where it is."""
    every = notebooks.defaults(source) | dict(parameters)
    paths = {name: Path("../..", every[name]).as_posix() for name in _PATHS if every.get(name)}
    return dict(parameters) | paths


def _check_same_subject(out: Path, file: str, parameters: Mapping[str, Any]) -> None:
    """Refuse to replace the analysis of one data set, outcome or treatment with that of another."""
    try:
        earlier = notebooks.defaults(nbformat.read(out / file, as_version=4), notebooks.INJECTED)
    except (OSError, ValueError, SyntaxError, AttributeError):  # absent, or edited by its reader
        return
    if earlier.get("data") and parameters.get("data"):
        # Version 1.0 wrote the path as seen from `out`.
        places = [(folder / earlier["data"]).resolve() for folder in ((out / file).parent, out)]
        if (out / parameters["data"]).resolve() in places:
            earlier["data"] = parameters["data"]
    changed = [name for name in _SUBJECT if earlier.get(name) != parameters.get(name)]
    if changed and any(earlier.get(name) for name in _SUBJECT):
        raise ValueError(
            f"{out / file} and its exhibits are from a run with other values of "
            f"{listing(changed)}. Choose another --out, or pass --force to replace them."
        )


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
        return relative_path(Path(text), out)
    if name == "output_dir":
        return _output_dir(text, out)
    value = _literal(text)
    if name in _LABELS:
        whole_number = isinstance(value, int) and str(value) == text and name in _PERIODS
        return value if whole_number or isinstance(value, list | dict | None) else text
    if isinstance(default, str):
        return text
    if (
        default is not None
        and type(value) is not type(default)
        and (type(value), type(default)) != (int, float)
    ):
        raise ValueError(f"{name}={text} must be written like its default, {default!r}.")
    return value


def _literal(text: str) -> Any:
    """A Python value, or a list of bare names such as [Sweden, Denmark], or else the text."""
    try:
        value = ast.literal_eval({"true": "True", "false": "False"}.get(text, text))
    except (ValueError, SyntaxError, TypeError):
        listed = re.fullmatch(r"\[(.*)\]|\(([^()]*,[^()]*)\)", text)
        value = _bare_list(f"[{listed[1] or listed[2]}]") if listed else text
    # A tuple needs its brackets, so that a name such as 1,2 stays a name.
    return text if isinstance(value, tuple) and text[0] != "(" else _as_lists(value)


def _bare_list(text: str) -> Any:
    # Brackets that hold a whole item, as in [(gdp, 1975, 1980)], are a list. Others are in a name.
    nested = re.sub(r"([\[,]\s*)\(([^()]*,[^()]*)\)(?=\s*[,\]])", r"\1[\2]", text)
    try:
        return yaml.load(nested, yaml.BaseLoader)
    except yaml.YAMLError:
        raise ValueError(f"{text} is not a list. Put each name in quotes.") from None


def _as_lists(value: Any) -> Any:
    """The same with lists for tuples, which papermill would turn into text."""
    if isinstance(value, dict):
        return {key: _as_lists(item) for key, item in value.items()}
    return [_as_lists(item) for item in value] if isinstance(value, tuple | list) else value


def _output_dir(text: str, out: Path) -> str:
    """The folder as seen from --out if it lies inside, and otherwise its absolute path."""
    folder = (out / text).resolve()
    if folder.is_relative_to(out.resolve()):
        return folder.relative_to(out.resolve()).as_posix()
    if ".." in Path(text).parts and not Path(text).is_absolute():
        raise ValueError(
            f"output_dir={text} lies outside --out. Name a folder inside it, or give its full path."
        )
    return str(folder)


PAPER_ONLY = "paper-only"  # the tag of a cell about the paper's own case


def ran_on_own_data(notebook: Any) -> bool:
    """Whether the executed notebook's `Case` said so."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return any(OWN_DATA in output.get("metadata", ()) for output in outputs)


def holds_the_papers_case(file: Path) -> bool:
    """Whether `file` is an executed notebook that a run on other data must not replace."""
    try:
        return not ran_on_own_data(nbformat.read(file, as_version=4))
    except (OSError, ValueError):
        return False


def drop_the_papers_case(notebook: Any) -> None:
    """Remove the prose about the paper's case, and reduce its code to the line that skips it."""
    cells = []
    for cell in notebook.cells:
        if PAPER_ONLY not in cell.metadata.get("tags", ()):
            cells.append(cell)
            continue
        lines = [out["data"]["text/plain"] for out in cell.get("outputs", ()) if "data" in out]
        if lines:
            cells.append(nbformat.v4.new_markdown_cell("\n\n".join(lines), id=cell.id))
    notebook.cells = cells
