"""Plots for staggered and incomplete panels: who is treated when, the event study, the cohorts."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..display import count, number, unit_name
from ..periods import label
from .charts import (
    BLUE,
    COLOURS,
    GREY,
    Chart,
    axis_label,
    canvas,
    frame,
    legend_above,
    lines,
    short,
)
from .fits import plot_path

if TYPE_CHECKING:
    from ..estimators.staggered import StaggeredFit
    from ..panel import Panel

# In the order of the cells' states, and then the gaps.
CELLS = {"Untreated": "#D4D4D4", "Treated": BLUE, "Set aside": COLOURS[5], "Missing": "white"}
MOST_LABELS, MOST_COHORTS = 40, 32


def plot_treatment(panel: Panel, ax: Any = None) -> Chart:
    """Each cell's state, earliest starts first. Among many units, like ones share a row."""
    codes = np.where(panel.observed, panel._cell_states, len(CELLS) - 1)
    rows = np.lexsort((*codes.T[::-1], panel.observed.argmax(axis=1), panel.starts))
    counts = np.ones(len(rows), dtype=int)
    if len(rows) > MOST_LABELS:
        new = np.append(True, np.diff(codes[rows], axis=0).any(axis=1))
        if len(panel.treated_rows) <= MOST_LABELS // 2:  # few enough to name each
            new[: len(panel.treated_rows)] = True
        firsts = np.flatnonzero(new)
        rows, counts = rows[firsts], np.diff(firsts, append=len(rows))
    names = [
        unit_name(panel, unit) if n == 1 else f"{n:,} units"
        for unit, n in zip(panel.units[rows], counts, strict=True)
    ]
    periods = [label(period) for period in panel.periods]
    table = pd.DataFrame(np.array(list(CELLS))[codes[rows]], pd.Index(names, name="units"), periods)
    labelled = len(rows) <= MOST_LABELS
    size = (6.8, 1.3 + 0.16 * len(rows) if labelled else 5.0)
    with canvas(table, size=size, ax=ax) as (chart, ax):
        colours = ListedColormap(list(CELLS.values()))
        shown = {"cmap": colours, "vmin": 0, "vmax": len(CELLS) - 1, "interpolation": "nearest"}
        ax.imshow(codes[rows], aspect="auto", **shown)
        ticks = range(0, len(periods), math.ceil(len(periods) * (len(periods[-1]) + 3) / 70))
        ax.set_xticks(ticks, [periods[at] for at in ticks])
        ax.set(xlabel=axis_label(panel.periods.name), yticks=[])
        if labelled:
            ax.set_yticks(range(len(rows)), [short(name, 24) for name in names], size=8)
            ax.hlines(np.arange(len(rows) - 1) + 0.5, *ax.get_xlim(), "white", "-", linewidth=0.6)
        else:
            ax.set_ylabel(f"{len(rows):,} patterns among {len(panel.starts):,} units")
        present = [list(CELLS)[code] for code in np.unique(codes)]
        legend_above(ax, [Patch(facecolor=CELLS[x], edgecolor=GREY) for x in present], present)
    return chart


def plot_event_study(table: pd.DataFrame, ylabel: str, level: float) -> Chart:
    """The effect at each lag with its interval, over the number of units behind it."""
    with canvas(table, 2, size=(6.8, 4.4), sharex=True, height_ratios=(4, 1)) as (chart, axes):
        top, bottom = axes
        # The lags before the start have two-sided intervals, even if the others do not.
        drawn = table.reindex(pd.RangeIndex(table.index[0], table.index[-1] + 1))
        if np.isinf(drawn[["low", "high"]]).any(axis=None):
            leads = table.loc[:-1]
            top.vlines(leads.index, leads["low"], leads["high"], GREY, "-", label="Two-sided")
            drawn.loc[:-1, ["low", "high"]] = np.nan
        plot_path(drawn, ylabel, level, -0.5, top)
        top.set_xlabel("")
        bottom.bar(table.index, table["units"], color=GREY, linestyle="-")
        frame(bottom, table.index, "Units")
        bottom.yaxis.set_major_locator(MaxNLocator(2, integer=True))
    return chart


def plot_cohorts(fit: StaggeredFit, cohorts: pd.DataFrame) -> Chart:
    """A small plot for each of the weightiest `cohorts`: its outcome and its counterfactual."""
    shown, paths = cohorts.nlargest(MOST_COHORTS, "share").sort_index(), fit.cohort_paths()
    data = pd.concat({label(start): paths[start] for start in shown.index}, names=["start"])
    columns = min(math.ceil(len(shown) ** 0.5), 4)
    rows = math.ceil(len(shown) / columns)
    with canvas(data, rows, columns, (7.4, 0.7 + 1.8 * rows), squeeze=False) as (chart, axes):
        for ax, (start, row) in zip(axes.flat, shown.iterrows(), strict=False):
            error = f" (SE {number(row['standard_error'], 2)})" if "standard_error" in row else ""
            units = count(int(row["units"]), "unit")
            title = f"From {label(start)}, {units}\nEffect {number(row['effect'], 3)}{error}"
            lines(paths[start].rename_axis(None), "", start=start, legend=False, ax=ax)
            ax.set_title(title, loc="left", size=8.5)
            ax.tick_params(labelsize=8)
            if isinstance(ax.xaxis.get_major_locator(), MaxNLocator):
                ax.locator_params("x", nbins=3)
        for ax in axes.flat[len(shown) :]:
            ax.remove()
        chart.supylabel(axis_label(fit.panel.label), size=9.5)
        names = ["Cohort's mean", "Counterfactual"]
        chart.legend(axes.flat[0].lines[:2], names, loc="outside upper left", ncols=2)
    return chart
