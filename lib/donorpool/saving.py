"""Saving and showing a notebook's figures and tables, in which users' text stays text."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display
from PIL import Image

from .display import Summary
from .errors import NotApplicableError
from .files import write_atomically
from .latex import latex_table
from .plotting.charts import Chart

# An unattended run writes under this folder, and is moved into place only if it succeeds.
STAGE = "DONORPOOL_STAGE"
# A notebook that ran on a reader's data says so with this key in an output's metadata. It also
# names the folder that keeps their exhibits apart from the paper's.
OWN_DATA = "own_data"
SKIPPED = "skipped"  # an output with this in its metadata says why a step does not apply


def staged(stage: Path, folder: Path) -> Path:
    """Where an unattended run keeps a folder's files until it succeeds, even an absolute one's."""
    return stage / folder.relative_to(folder.anchor)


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


def show_warning(message: Any, *_: Any, **__: Any) -> None:
    """For unattended runs, in place of `warnings.showwarning`, which prints paths and source."""
    say(f"Caution: {message}")


class Saver:
    """The outputs of one notebook, saved in `folder/subfolder`.

    A `stamp` such as "simulated data" is written on every figure and table.
    """

    def __init__(self, folder: str, subfolder: str = "", stamp: str = "") -> None:
        stage = os.environ.get(STAGE)
        self.folder = (staged(Path(stage), Path(folder)) if stage else Path(folder)) / subfolder
        self.stamp = stamp

    def write(self, name: str, content: bytes | str) -> None:
        """Save any file."""
        write_atomically(self.folder / name, content)

    def figure(self, name: str, chart: Chart, caption: str) -> None:
        """Save a chart as PNG and PDF, with a CSV of what it plots, and show it."""
        if self.stamp:
            chart.suptitle(self.stamp, x=0.995, ha="right", size=8.5, style="italic", color="0.3")
        png, pdf, preview = io.BytesIO(), io.BytesIO(), io.BytesIO()
        chart.savefig(png, format="png", metadata={"Software": None})
        chart.set_layout_engine(None)  # laying out is slow, and is now done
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
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        most: int = 45,
        skip: int = 0,
        plain: pd.DataFrame | None = None,
    ) -> None:
        """Save a table as CSV and LaTeX, and show up to `most` rows after the first `skip`.

        `plain` is the same table in a reader's words. The CSV keeps the names that programs use.
        """
        plain = table if plain is None else plain
        self._csv(name, table)
        self.write(f"{name}.tex", latex_table(plain, self._caption(caption)))
        shown = plain.iloc[skip : skip + most]
        which = f"Rows {skip + 1} to {skip + len(shown)} of {len(table)}. {name}.csv has all."
        more = (which,) * (len(shown) < len(table))
        display(Summary(self._caption(caption), table=shown, notes=more))

    def _caption(self, caption: str) -> str:
        return f"{caption} ({self.stamp})" if self.stamp else caption

    def _csv(self, name: str, table: pd.DataFrame) -> None:
        self.write(f"{name}.csv", csv_text(table.assign(data=self.stamp) if self.stamp else table))


_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?\d+(\.\d+)?")


def csv_text(table: pd.DataFrame) -> str:
    """CSV in which a label that a spreadsheet would run as a formula gets a leading apostrophe."""

    def safe(value: object) -> object:
        risky = isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value)
        return f"'{value}" if risky else value

    unnamed = isinstance(table.index, pd.RangeIndex) and table.index.name is None
    table = table.reset_index(drop=unnamed, allow_duplicates=True)
    for k, kind in enumerate(table.dtypes):
        if not pd.api.types.is_numeric_dtype(kind):
            table.isetitem(k, table.iloc[:, k].map(safe))
    header = [safe(name) for name in table.columns]
    return table.to_csv(index=False, header=header, float_format="%.10g", lineterminator="\n")
