"""`donorpool analyze` and `plan`: run a notebook on a user's file, and write it as a report."""

from __future__ import annotations

import base64
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from html import escape
from pathlib import Path
from typing import Any

import mistune
import nbformat

from ..files import relative_path, write_atomically
from ..periods import label
from ..planning.report import PlanReport, planned
from ..report import Analysis, Settings
from ..report.wording import treated_words
from ..saving import SKIPPED, show_warning
from . import notebook as notebooks
from .destination import Destination

NAME, PLAN = "10_your_data", "11_plan_a_test"
# The tags of the cells whose work is done first, so that bad input leaves nothing written.
_DONE = {"parameters", "analysis"}


def analyze(settings: Settings, out: Path, force: bool) -> Analysis:
    """Check everything, run the notebook, and only then put its outputs in `out`."""
    destination = Destination(out, ".donorpool", force)
    destination.check(NAME, ["report.html", "analysis.ipynb", "summary.json"])
    analysis = Analysis(settings, flags=True)
    _check_outside(settings.path, out)
    notebook = notebooks.load(NAME)
    saved = asdict(replace(settings, data=relative_path(settings.path, out)))
    notebooks.set_defaults(notebook, saved | {"output_dir": "."})
    analysis.recorded = saved
    title = f"The effect on {analysis.panel.label} in {treated_words(analysis.fit)}"
    applies = {
        "notebook-only": False,
        "unplanned": not settings.planned,
        "backdated": not analysis.uses_pretrends(),
    }
    hidden = {tag for tag, shown in applies.items() if not shown}
    with destination.staging(NAME) as stage:
        _run_here(NAME, notebook, {"analysis": analysis, "output_dir": str(stage)})
        write_atomically(stage / "analysis.ipynb", nbformat.writes(notebook) + "\n")
        write_atomically(stage / "report.html", page(notebook, title, hidden))
        destination.publish(NAME, stage)
    return analysis


def plan_report(given: dict[str, Any], out: Path, force: bool) -> PlanReport:
    """The same for a plan. `given` holds the flags, by the names of the notebook's parameters."""
    destination = Destination(out, ".donorpool", force)
    # A plan and its analysis both write report.html, so they need two folders.
    destination.check(PLAN, ["report.html", "plan.ipynb", "plan.yaml"])
    notebook, data = notebooks.load(PLAN), Path(given["data"]).expanduser()
    columns = dict.fromkeys(("unit", "time", "outcome"))
    parameters = notebooks.defaults(notebook) | columns | given
    plan = planned(parameters)
    _check_outside(data, out)
    saved = {"data": relative_path(data, out), "output_dir": "."}
    with destination.staging(PLAN) as stage:
        report = PlanReport(plan, parameters | {"output_dir": str(stage)}, command_out=out)
        # The file will gain the test's periods, and the notebook must then still give this plan.
        saved["last"] = label(report.history.periods[-1])
        notebooks.set_defaults(notebook, parameters | saved)
        _run_here(PLAN, notebook, {"plan": plan, "report": report})
        write_atomically(stage / "plan.ipynb", nbformat.writes(notebook) + "\n")
        write_atomically(stage / "report.html", page(notebook, report.title, {"notebook-only"}))
        destination.publish(PLAN, stage)
    return report


def _check_outside(data: Path, out: Path) -> None:
    existing = (path for folder in ("figures", "tables") for path in (out / folder).glob("*"))
    if data.resolve() in {path.resolve() for path in existing}:
        raise ValueError(f"{data} is in a folder of outputs. Choose another --out.")


def _run_here(name: str, notebook: Any, variables: dict[str, Any]) -> None:
    """Run the cells in this process, and keep what they display.

    A kernel would import everything, read the data and fit again, which takes as long as the
    report does on a small panel.
    """
    from IPython.utils.capture import capture_output

    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    with _shell():
        for count, cell in enumerate(cells, 1):
            cell.execution_count = count
            if _DONE & set(cell.metadata.get("tags", ())):
                continue
            with capture_output(stdout=False, stderr=False) as captured:
                try:
                    exec(compile(cell.source, f"{name}, cell {count}", "exec"), variables)
                except Exception as error:
                    raise notebooks.NotebookError(
                        f"{name} failed. {type(error).__name__}: {error}\n"
                        "Earlier outputs are untouched."
                    ) from error
            cell.outputs = [_output(shown) for shown in captured.outputs]


@contextmanager
def _shell() -> Iterator[None]:
    """An IPython shell that renders HTML, for `display`. A caller's own is put back as it was."""
    from IPython.core.interactiveshell import InteractiveShell
    from traitlets.config import Config

    theirs, main, paths = InteractiveShell.initialized(), sys.modules["__main__"], list(sys.path)
    shell: Any = InteractiveShell.instance(config=Config(HistoryManager={"enabled": False}))
    formatter, active = shell.display_formatter, shell.display_formatter.active_types
    formatter.active_types = formatter.format_types  # a terminal asks for plain text alone
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            yield
    finally:
        formatter.active_types = active
        if not theirs:
            InteractiveShell.clear_instance()
            sys.modules["__main__"], sys.path[:] = main, paths


def _output(shown: Any) -> Any:
    data = {
        kind: base64.b64encode(value).decode() if isinstance(value, bytes) else value
        for kind, value in shown.data.items()
    }
    return nbformat.from_dict(
        {"output_type": "display_data", "data": data, "metadata": shown.metadata}
    )


def page(notebook: Any, title: str, hidden: set[str]) -> str:
    """An executed notebook without its code, as one HTML page that loads nothing from the network.

    Cells with a `hidden` tag are left out, and so is a section whose code shows nothing. A list of
    sections follows the cell tagged "contents".
    """
    parts: list[str] = []
    headings: list[str] = []
    contents_at = 0
    shown = [x for x in notebook.cells if not hidden.intersection(x.metadata.get("tags", ()))]
    for cell in _in_sections_that_apply(shown):
        if cell.cell_type == "markdown":
            parts.append(_prose(cell.source, headings))
        else:
            parts += _outputs(cell.outputs)
        if "contents" in cell.metadata.get("tags", ()):
            contents_at = len(parts)
    links = "".join(f'<li><a href="#{_anchor(text)}">{text}</a></li>' for text in headings)
    parts.insert(contents_at, f"<nav><h2>Contents</h2><ol>{links}</ol></nav>")
    body, style = "\n".join(parts), Path(__file__).with_name("page.css").read_text("utf-8")
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{style}</style></head>\n"
        f"<body><main><h1>{escape(title)}</h1>\n{body}</main></body></html>\n"
    )


def _in_sections_that_apply(cells: list[Any]) -> Iterator[Any]:
    sections: list[list[Any]] = [[]]
    for cell in cells:
        if cell.cell_type == "markdown" and cell.source.startswith("## "):
            sections.append([])
        sections[-1].append(cell)
    for section in sections:
        code = [cell for cell in section if cell.cell_type == "code"]
        if not code or any(_outputs(cell.outputs) for cell in code):
            yield from section


def _prose(markdown: str, headings: list[str]) -> str:
    """Markdown as HTML. Its section headings get anchors, and are added to `headings`."""

    def anchored(match: re.Match[str]) -> str:
        headings.append(match[1])
        return f'<h2 id="{_anchor(match[1])}">{match[1]}</h2>'

    return re.sub(r"<h2>(.*?)</h2>", anchored, str(mistune.html(markdown)))


def _anchor(heading: str) -> str:
    return "-".join(re.findall(r"\w+", heading.lower()))


def _outputs(outputs: list[Any]) -> list[str]:
    """A cell's outputs. An image is kept with its caption, which is the output before it."""
    parts: list[str] = []
    for output in outputs:
        if "image/png" in output.data:
            details = output.metadata["image/png"]
            source = f"data:image/png;base64,{output.data['image/png']}"
            image = (
                f'<img alt="{escape(details["alt"])}" width="{details["width"]}" src="{source}">'
            )
            parts.append(f"<figure>{parts.pop()}{image}</figure>")
        elif not output.metadata.get(SKIPPED):
            parts.append(output.data["text/html"])
    return parts
