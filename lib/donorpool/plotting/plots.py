"""The two general plots: lines over an index, and dots by category."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator

from ..periods import label
from .style import (
    COLOURS,
    GREY,
    MARKERS,
    Chart,
    PlainNumbers,
    axis_label,
    canvas,
    legend_above,
    short,
)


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
    >>> from donorpool.exhibits import lines
    >>> lines(dp.datasets.prop99().outcomes[["Utah", "Ohio"]], "Packs", start=1989).data.shape
    (31, 2)
    """
    with canvas(table, ax=ax) as (chart, ax):
        width = 1.5 if len(table) < 100 else 1.0
        drawn = ax.plot(positions(table.index), table.to_numpy(dtype=float), linewidth=width)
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
    >>> from donorpool.exhibits import dots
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
            for k, name in enumerate(names)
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
