"""Chart, a figure that carries its data; the house style; and the general plots."""

from __future__ import annotations

import io
import math
import re
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import cycle
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from cycler import cycler
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, ScalarFormatter

from ..periods import label

# Okabe and Ito's colour-blind-safe palette. Lines also differ in their dashes, for print.
COLOURS = ("#000000", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
BLACK, BLUE, RED = COLOURS[:3]
GREY = "#B4B4B4"
DASHES = ("-", "--", "-.", ":", (0, (6, 1.5)), (0, (3, 1, 1, 1, 1, 1)), "-")
MARKERS = "osD^vPX"
# Each estimator's place in those three, so that it looks the same in every figure.
LOOKS = {"SDID": 1, "SC": 2, "SCM": 2, "DID": 3, "MSC": 4, "OLS": 5, "HCW": 5, "SP": 6}
STYLE: Any = {
    "axes.prop_cycle": cycler(color=COLOURS) + cycler(linestyle=DASHES),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.formatter.use_mathtext": False,  # which would show as text, with parse_math off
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
        chart = Chart(figsize=size, layout="constrained") if ax is None else ax.figure
        yield chart, chart.subplots(rows, columns, **subplots) if ax is None else ax
        chart.data = data  # last, since drawing one of several panels sets it to that panel's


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


def looks(names: Iterable[object]) -> list[int]:
    """Each series' place in COLOURS: that of the estimator it names, or else the first one free."""
    named = [_estimator_look(name) for name in names]
    own = {k: look for k, look in enumerate(named) if look and named.index(look) == k}
    free = cycle(look for look in range(len(COLOURS)) if look not in own.values())
    return [own[k] if k in own else next(free) for k in range(len(named))]


def _estimator_look(name: object) -> int | None:
    return next((LOOKS[word] for word in re.findall(r"\w+", str(name)) if word in LOOKS), None)


def short(text: object, width: int = 40) -> str:
    """A label cut to fit a figure."""
    return str(text) if len(str(text)) <= width else str(text)[: width - 1] + "…"


def axis_label(text: object) -> str:
    """A label wrapped to fit beside an axis."""
    return textwrap.fill(short(text or "", 120), 44)


def positions(index: pd.Index) -> Any:
    """An index as x coordinates."""
    return np.asarray(index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index)


def frame(ax: Any, index: pd.Index, ylabel: object, start: Any = None, zero: bool = False) -> None:
    """Label the axes, and mark zero and the first treated period."""
    ax.set(xlabel=axis_label(index.name), ylabel=axis_label(ylabel))
    if ax.get_yscale() == "linear":
        ax.yaxis.set_major_formatter(PlainNumbers(useOffset=False))
    if pd.api.types.is_integer_dtype(index):
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if zero:
        ax.axhline(0, color="0.4", linewidth=0.7, linestyle="-", zorder=1)
    if start is not None:
        ax.axvline(positions(pd.Index([start]))[0], color="0.4", linewidth=0.8, linestyle=":")


def lines(
    table: pd.DataFrame,
    ylabel: object,
    *,
    start: Any = None,
    zero: bool = False,
    title: str = "",
    legend: bool = True,
    ax: Any = None,
) -> Chart:
    """One line per column.

    Parameters
    ----------
    table : DataFrame
        Its index is the horizontal axis.
    ylabel, title : str
    start : optional
        Where to draw a dotted rule.
    zero, legend : bool
        Whether to mark zero, and to name the lines above the axes.
    ax : matplotlib.axes.Axes, optional
        Your own axes to draw on.

    Returns
    -------
    Chart
        A Matplotlib figure whose `data` holds what it plots.

    Examples
    --------
    >>> import donorpool as dp
    >>> from donorpool.plotting import lines
    >>> lines(dp.datasets.prop99().outcomes[["Utah", "Ohio"]], "Packs", start=1989).data.shape
    (31, 2)
    """
    with canvas(table, ax=ax) as (chart, ax):
        width = 1.5 if len(table) < 100 else 1.0
        drawn = ax.plot(positions(table.index), table.to_numpy(dtype=float), linewidth=width)
        if any(map(_estimator_look, table.columns)):  # or else a caller's axes keep their own cycle
            for line, k in zip(drawn, looks(table.columns), strict=True):
                line.set(color=COLOURS[k], linestyle=DASHES[k])
        frame(ax, table.index, ylabel, start, zero)
        ax.set_title(title)
        if legend and len(drawn) > 1:
            legend_above(ax, drawn, table.columns)
    return chart


def power_curve(table: pd.DataFrame, wanted: float, ax: Any = None) -> Chart:
    """Power in per cent, with a rule at the power that is wanted."""
    with canvas(table, size=(6.8, 3.0), ax=ax) as (chart, ax):
        marker = "o" if len(table) < 20 else ""
        drawn = ax.plot(table.index, table["power"], marker=marker, markersize=4)
        drawn.append(ax.axhline(wanted, color=COLOURS[1], linestyle="--", linewidth=1))
        frame(ax, table.index, "Chance of finding it (%)")
        ax.set_ylim(0, 102)
        legend_above(ax, drawn, ["Power", f"Wanted: {wanted:g}%"])
    return chart


def dots(
    table: pd.DataFrame, xlabel: object, *, reference: float = 0.0, title: str = "", ax: Any = None
) -> Chart:
    """One row per category and one marker per column.

    Parameters
    ----------
    table : DataFrame
        Columns `low` and `high` draw an interval. An infinite end runs to the edge.
    xlabel, title : str
    reference : float
        Where to draw a rule.
    ax : matplotlib.axes.Axes, optional
        Your own axes to draw on.

    Returns
    -------
    Chart
        A Matplotlib figure whose `data` holds what it plots.

    Examples
    --------
    >>> import donorpool as dp
    >>> from donorpool.plotting import dots
    >>> dots(dp.sc(dp.datasets.prop99()).weights.nlargest(3).to_frame(), "Weight").data.index[0]
    'Utah'
    """
    with canvas(table, size=(6.8, 1.3 + 0.24 * len(table)), ax=ax) as (chart, ax):
        rows, names = np.arange(len(table)), [c for c in table if c not in ("low", "high")]
        ax.axvline(reference, color="0.4", linewidth=0.7, linestyle="-")
        drawn = [
            ax.plot(
                table[name],
                rows,
                MARKERS[k],
                color=COLOURS[k],
                fillstyle="none" if k else "full",
                markersize=5,
            )[0]
            for k, name in zip(looks(names), names, strict=True)
        ]
        if "low" in table:
            _bars(ax, table[["low", "high"]].to_numpy(dtype=float))
        ax.set_yticks(rows, [short(label(name)) for name in table.index])
        ax.set(xlabel=short(xlabel, 90), ylim=(len(table) - 0.4, -0.6), title=title)
        if ax.get_xscale() == "linear":
            ax.xaxis.set_major_formatter(PlainNumbers(useOffset=False))
        ax.grid(axis="y", color=GREY, linewidth=0.3)
        if len(names) > 1:
            legend_above(ax, drawn, names)
    return chart


def _bars(ax: Any, ends: np.ndarray) -> None:
    """One horizontal bar for each row's two ends."""
    ax.update_datalim([(end, 0) for end in ends[np.isfinite(ends)]], updatey=False)
    ax.autoscale_view()
    limits = ax.get_xlim()
    low, high = np.clip(ends, *sorted(limits)).T
    ax.hlines(np.arange(len(ends)), low, high, color=COLOURS[1], linestyle="-", zorder=1.5)
    if np.isinf(ends).any():
        ax.set_xlim(limits)


def line_panels(
    tables: Mapping[str, pd.DataFrame],
    ylabel: str,
    columns: int = 2,
    sharey: bool = True,
    **options: Any,
) -> Chart:
    """One titled panel of lines per table, with one legend for all."""
    rows = -(-len(tables) // columns)
    data = pd.concat(tables, names=["panel"])
    with canvas(data, rows, columns, (7.4, 0.7 + 2.6 * rows), sharey=sharey, squeeze=False) as (
        chart,
        axes,
    ):
        for k, (ax, (title, table)) in enumerate(zip(axes.flat, tables.items(), strict=True)):
            lines(table, "" if k % columns else ylabel, title=title, legend=False, ax=ax, **options)
        if (n := data.shape[1]) > 1:
            chart.legend(ax.lines[:n], data.columns, loc="outside lower center", ncols=min(n, 4))
    return chart
