"""One style for every figure, and Chart: a figure that carries the data it plots."""

from __future__ import annotations

import io
import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import pandas as pd
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

# Okabe and Ito's colour-blind-safe palette. Lines also differ in their dashes, for print.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLACK, BLUE, RED = COLOURS[:3]
GREY = "#B4B4B4"
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)), (0, (1, 2)))
MARKERS = "osD^vPX"
STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS) + cycler(linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "date.converter": "concise",
    "font.size": 9.5,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.5,
    "pdf.fonttype": 42,
    "savefig.dpi": 200,
    "text.parse_math": False,  # a user's "$a$" stays text
}


class Chart(Figure):
    """A Matplotlib figure in the house style. `data` holds what it plots."""

    data: pd.DataFrame

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        """Save as any figure does. Ticks are made at this point, so the style must be in force."""
        with mpl.rc_context(STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")  # shown as a box in the figure
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png", dpi=110)
        return buffer.getvalue()


class PlainNumbers(ScalarFormatter):
    """Ticks such as 25,000, 1.5M and 2e-09, with no factor in a corner for a legend to cover."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        """One tick's label, in a form that suits all of them."""
        largest = max(map(abs, self.axis.get_view_interval()))  # type: ignore[union-attr]
        if 1e-4 <= largest < 1e4:
            return super().__call__(x, pos)
        if 1e6 <= largest < 1e15 and x:
            power = int(math.log10(largest) // 3)
            return self.fix_minus(f"{x / 1000**power:.10g}{('M', 'bn', 'tn')[power - 2]}")
        return self.fix_minus(f"{x if abs(x) > 1e-12 * largest else 0:,.10g}")

    def get_offset(self) -> str:
        """Nothing, since each label is complete."""
        return ""


@contextmanager
def canvas(
    data: pd.DataFrame,
    rows: int = 1,
    columns: int = 1,
    size: tuple[float, float] = (6.8, 3.8),
    ax: Any = None,
    **subplots: Any,
) -> Iterator[tuple[Chart, Any]]:
    """A new chart of `data` and its axes, or the figure of the given `ax`, in the house style."""
    with mpl.rc_context(STYLE):
        if ax is not None:
            yield ax.figure, ax
            return
        chart = Chart(figsize=size, layout="constrained")
        chart.data = data
        yield chart, chart.subplots(rows, columns, **subplots)


def legend_above(ax: Any, handles: Sequence[Any], names: Iterable[object]) -> None:
    """Put the legend between the axes and their title, where it can cross no line."""
    labels, size = [short(name) for name in names], STYLE["legend.fontsize"]
    # In points: a letter is about 0.55 of the font's size, and a handle with its spaces 4.3.
    room = 72 * ax.get_position().width * ax.figure.get_figwidth()
    entries = [size * (0.55 * len(text) + 4.3) for text in labels]
    columns = len(labels) if sum(entries) <= room else max(1, int(room // max(entries)))
    rows = math.ceil(len(labels) / columns)
    ax.legend(
        handles,
        labels,
        ncols=math.ceil(len(labels) / rows),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.2,
        borderpad=0.2,
        columnspacing=1.5,
    )
    if title := ax.get_title("left"):
        ax.set_title(title, pad=6 + 1.55 * size * rows)


def short(text: object, width: int = 40) -> str:
    """A label cut to fit a figure."""
    return str(text) if len(str(text)) <= width else str(text)[: width - 1] + "…"


def axis_label(text: object) -> str:
    """A label wrapped to fit beside an axis."""
    return textwrap.fill(short(text or "", 120), 44)
