"""Exhibits: saves a notebook's figures and tables, and shows them."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from IPython import get_ipython
from IPython.display import display
from PIL import Image

from ..display import Summary
from ..errors import NotApplicableError
from ..files import write_atomically
from ..plotting.charts import Chart
from ..studies.cells import Claim
from . import scoring
from .claims import claims_table, show_table
from .comparison import Comparison
from .tables import csv_text, latex_table

# An unattended run writes under this folder, and is moved into place only if it succeeds.
STAGE = "DONORPOOL_STAGE"


def say(*paragraphs: str) -> None:
    """Show computed prose. It is never read as markup."""
    display(Summary(notes=paragraphs))


@contextmanager
def optional_step() -> Iterator[None]:
    """Run a step, or say why it does not apply to this design and go on."""
    try:
        yield
    except NotApplicableError as refusal:
        say(f"This step does not apply here. {refusal}")


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    say(f"Warning: {message}")


class Exhibits:
    """The outputs of one notebook, saved in `folder/paper`.

    A `stamp` such as "simulated data" is written on every figure and table.
    """

    def __init__(self, folder: str, paper: str = "", stamp: str = "") -> None:
        self.folder = Path(os.environ.get(STAGE, "")) / folder / paper
        self.paper, self.stamp = paper, stamp
        self._scores: list[pd.DataFrame] = []
        if get_ipython() is not None:  # the usual format prints paths and source lines
            warnings.showwarning = _show_warning

    def write(self, name: str, content: bytes | str) -> None:
        """Save any file."""
        write_atomically(self.folder / name, content)

    def figure(self, name: str, chart: Chart, caption: str) -> None:
        """Save a chart as PNG and PDF, with a CSV of what it plots, and show it."""
        if self.stamp:
            chart.suptitle(self.stamp, x=0.995, ha="right", size=8.5, style="italic", color="0.3")
        png, pdf, preview = io.BytesIO(), io.BytesIO(), io.BytesIO()
        chart.savefig(png, format="png", metadata={"Software": None})
        chart.set_layout_engine("none")  # laying out is slow, and is now done
        chart.savefig(pdf, format="pdf", metadata={"CreationDate": None})
        self.write(f"{name}.png", png.getvalue())
        self.write(f"{name}.pdf", pdf.getvalue())
        self._csv(name, chart.data)
        with Image.open(png) as image:  # a palette keeps the notebook small
            image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE).save(preview, "png")
            details = {"image/png": {"alt": caption, "width": image.width // 2}}
        display(Summary(self._caption(caption)))
        display(
            {"image/png": preview.getvalue(), "text/plain": caption}, metadata=details, raw=True
        )

    def table(
        self, name: str, table: pd.DataFrame, caption: str, most: int = 45, skip: int = 0
    ) -> None:
        """Save a table as CSV and LaTeX, and show up to `most` rows after the first `skip`."""
        self._csv(name, table)
        self.write(f"{name}.tex", latex_table(table, self._caption(caption)))
        shown = table.iloc[skip : skip + most]
        which = f"Rows {skip + 1} to {skip + len(shown)} of {len(table)}. {name}.csv has all."
        more = (which,) * (len(shown) < len(table))
        display(Summary(self._caption(caption), table=shown, notes=more))

    def compare(
        self,
        exhibit: str,
        cells: scoring.Cells,
        caption: str,
        name: str = "",
        reading: scoring.Reading | None = None,
    ) -> Comparison:
        """Score our values against a printed table, or against "text", then save and show both."""
        scores = scoring.score(self.paper, exhibit, cells, reading)
        result = Comparison(scores, self._caption(caption))
        self._scores.append(result.scores)
        self._csv(name or exhibit, result.table())
        self.write(f"{name or exhibit}.tex", result.latex())
        display(result)
        return result

    def save_scores(self, notebook: str, caveat: str = "") -> pd.DataFrame:
        """Save the scorecard rows of all comparisons so far, for the overview to collect."""
        scores = pd.concat(self._scores, ignore_index=True)[scoring.COLUMNS]
        if caveat:
            scores["note"] = f"{scoring.CAVEAT} {caveat}. " + scores["note"]
        self.write(f"scores_{notebook}.csv", csv_text(scores))
        return scores

    def claims(self, notebook: str, claims: Iterable[Claim], caveat: str = "") -> None:
        """Show the verdict on each of the paper's claims, and save them for the overview."""
        table = claims_table(claims)
        if caveat:
            table["evidence"] = f"{scoring.CAVEAT} {caveat}. " + table["evidence"]
        self.write(f"claims_{notebook}.csv", csv_text(table))
        show_table(table.drop(columns="exhibit"))

    def _caption(self, caption: str) -> str:
        return f"{caption} ({self.stamp})" if self.stamp else caption

    def _csv(self, name: str, table: pd.DataFrame) -> None:
        self.write(f"{name}.csv", csv_text(table.assign(data=self.stamp) if self.stamp else table))
