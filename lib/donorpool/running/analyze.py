"""`donorpool analyze`: run 10_your_data on a user's file, and write a self-contained report."""

from __future__ import annotations

from dataclasses import asdict
from html import escape
from pathlib import Path
from typing import Any

import nbformat

from ..files import relative_path, write_atomically
from ..report import Analysis, Settings
from . import notebook as notebooks
from .destination import Destination

NAME = "10_your_data"
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere; }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc; }
img { max-width: 100%; height: auto; }
table { border-collapse: collapse; font-size: 0.88rem; margin: 0.6rem 0;
        font-variant-numeric: tabular-nums; overflow-wrap: normal; }
th, td { padding: 0.2rem 0.65rem; text-align: right; border-bottom: 1px solid #e2e2e2; }
tr > th:first-child { text-align: left; }
.anchor-link, .prompt { display: none; }
"""


def analyze(settings: Settings, out: Path, force: bool) -> Analysis:
    """Check everything, run the notebook, and only then put its outputs in `out`."""
    destination = Destination(out, ".donorpool", force)
    existing = [path for folder in ("figures", "tables") for path in (out / folder).glob("*")]
    names = ["report.html", "analysis.ipynb", "summary.json"]
    destination.check(NAME, names)
    analysis = Analysis(settings)
    if settings.path.resolve() in {path.resolve() for path in existing}:
        raise ValueError(f"{settings.path} is in a folder of outputs. Choose another --out.")
    notebook = notebooks.load(NAME)
    data = relative_path(settings.path, out)
    notebooks.set_defaults(notebook, asdict(settings) | {"data": data, "output_dir": "."})
    with destination.staging(NAME) as stage:
        executed = notebooks.execute(notebook, NAME, {}, destination, stage)
        write_atomically(stage / "analysis.ipynb", nbformat.writes(executed) + "\n")
        write_atomically(
            stage / "report.html", _page(executed, f"Effect on {analysis.panel.outcome}")
        )
        destination.publish(NAME, stage)
    return analysis


def _page(notebook: Any, title: str) -> str:
    """The notebook without its code, as a page that loads nothing from the network."""
    from nbconvert import HTMLExporter
    from nbconvert.preprocessors import TagRemovePreprocessor

    exporter = HTMLExporter(
        template_name="basic",
        exclude_input=True,
        exclude_input_prompt=True,
        exclude_output_prompt=True,
    )
    exporter.register_preprocessor(TagRemovePreprocessor(remove_cell_tags={"notebook-only"}), True)
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style></head>\n"
        f"<body>{exporter.from_notebook_node(notebook)[0]}</body></html>\n"
    )
