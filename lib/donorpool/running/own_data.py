"""What changes when an application notebook runs on a reader's data."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import nbformat

from ..saving import OWN_DATA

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
