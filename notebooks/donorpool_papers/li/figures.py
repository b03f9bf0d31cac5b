"""Figures and summary tables for Li (2020)."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.patches import Rectangle

from donorpool.arrays import Floats
from donorpool.estimators.fit import Fit
from donorpool.periods import label
from donorpool.plotting.charts import (
    BLUE,
    COLOURS,
    MARKERS,
    RED,
    Chart,
    canvas,
    legend_above,
    line_panels,
    lines,
    positions,
)

from ..cells import Table, Tables, numbered, values


def backdated(whole: Fit, fit: Fit, ylabel: str) -> Chart:
    """Li's Figure 6: an in-time placebo, with its start and the true one both marked."""
    chart = whole.plot(ylabel=ylabel)
    with canvas(chart.data, ax=chart.axes[0]) as (_, ax):
        *paths, placebo = ax.lines
        true = ax.axvline(
            positions(pd.Index([fit.panel.start]))[0], color=RED, linewidth=0.9, linestyle="-"
        )
        starts = (
            f"Placebo start ({label(whole.panel.start)})",
            f"True start ({label(fit.panel.start)})",
        )
        legend_above(ax, [*paths, placebo, true], [*chart.data.columns, *starts])
    return chart


def coverage_by_size(tables: Tables) -> Chart:
    """Li's Tables 1 and 2 at 95%, without an effect."""
    titles = {"table1": "DGP1: like its donors", "table2": "DGP2: twice their loadings"}
    panels = {}
    for name, title in titles.items():
        rates = values(tables[name]).loc["α0=0", "95%"].unstack(0)[["SC", "MSC"]]
        panels[title] = numbered(rates, "Subsample size m").assign(Nominal=0.95)
    return line_panels(panels, "Coverage")


def andrews_rates(table: Table) -> pd.DataFrame:
    """Li's Table 3 at 5%."""
    rates = values(table).xs("5%", axis=1, level=1)
    return rates.set_axis(pd.Index([", ".join(row) for row in rates.index], name="design"))


def boundary_sizes(plain: Table, noisy: Table) -> Chart:
    """Li's Tables 7 and 8 at 5%."""
    rates = values(noisy).xs("5%", level=1).T
    rates.insert(0, "σv=0", values(plain).loc["5%"])
    return lines(numbered(rates, "Subsample size m").assign(Nominal=0.05), "Rejection rate")


def contours(surface: pd.DataFrame, points: Mapping[str, Floats]) -> Chart:
    """Li's Figure 1: an objective over (b1, b2), the feasible quadrant, and marked points."""
    with canvas(surface.stack().to_frame("objective"), size=(5.6, 4.4)) as (chart, ax):
        x, y = surface.columns.to_numpy(float), surface.index.to_numpy(float)
        ax.add_patch(
            Rectangle(
                (0, 0), x.max(), y.max(), color=BLUE, alpha=0.12, linewidth=0, label="Feasible set"
            )
        )
        drawn = ax.contour(
            x, y, surface, [0.2, 0.7, 1.5, 3, 5, 8, 12], colors="0.45", linewidths=0.8
        )
        ax.clabel(drawn, fmt="%g", fontsize=8)
        for k, (name, point) in enumerate(points.items()):
            ax.plot(*point, MARKERS[k], color=COLOURS[2 * k], label=name)
        ax.set(xlabel="Coefficient b1", ylabel="Coefficient b2")
        chart.legend(loc="outside lower center", ncols=3)
    return chart
