"""Figures and summary tables for Li and Shankar (2020)."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd
from matplotlib.ticker import NullFormatter

from donorpool.plotting.charts import BLACK, GREY, Chart, canvas, line_panels, lines

from ..cells import Table, Tables, numbered, values


def example_panels(panels: Mapping[str, pd.DataFrame]) -> Chart:
    """Four tables of periods by units, each with its first unit among the others."""
    data = pd.concat(panels, names=["panel"])
    with canvas(data, 2, 2, (7.4, 5), sharex=True) as (chart, axes):
        for ax, (title, table) in zip(axes.flat, panels.items(), strict=True):
            donors = ax.plot(table.iloc[:, 1:], color=GREY, linestyle="-", linewidth=0.7)
            treated = ax.plot(table.iloc[:, 0], color=BLACK, linestyle="-", linewidth=1.2)
            ax.set_title(title)
        for k in (0, 1):
            axes[1, k].set_xlabel("Period")
            axes[k, 0].set_ylabel("Outcome")
        names = ["Treated unit", "Donors"]
        chart.legend([treated[0], donors[0]], names, loc="outside lower center", ncols=2)
    return chart


def errors_by_length(table: Table) -> Chart:
    """Li and Shankar's Table 1 at T2 = 20, on a logarithmic scale."""
    errors = values(table)["T2=20"]
    panels = {
        dgp: numbered(errors.xs(dgp, level=1).T, "Periods before treatment")
        for dgp in errors.index.unique(1)
    }
    chart = line_panels(panels, "Mean squared error")
    for ax in chart.axes:
        ax.set(yscale="log", xticks=[20, 40, 80])
        ax.yaxis.set_major_formatter("{x:g}")
    return chart


def coverage_at_95(tables: Tables) -> pd.DataFrame:
    """Li and Shankar's Tables 3–5 at 95%, with m = T1/2, and SC outside the donors' convex hull."""
    at_95 = {
        name: values(table).xs("95%", axis=1, level=1)
        for name, table in (
            ("HCW", tables["table3"]),
            ("MSC", tables["table4"]),
            ("SC", tables["table5"] | tables["outside"]),
        )
    }
    rows = {}
    for name, rates in at_95.items():
        for n_pre in (40, 80):
            row = f"T1={n_pre}" if name == "HCW" else (f"T1={n_pre}", f"m={n_pre // 2}")
            rows[f"{name}, T1={n_pre}"] = rates.loc[[row]].iloc[0]
    return pd.DataFrame(rows).T.rename_axis("interval")


def convergence(table: Table) -> Chart:
    """Table E.1 without its scaling, so that each rate is a slope."""
    scaled = numbered(values(table).T, "Periods before treatment")
    n_pre = scaled.index.to_numpy(float)
    errors = {
        "One weight": scaled["T1 × MSE 2"] / n_pre,
        "The sum of the weights": scaled["T1³ × MSE of the sum"] / n_pre**3,
    }
    chart = lines(pd.DataFrame(errors), "Mean squared error")
    (ax,) = chart.axes
    ax.set(xscale="log", yscale="log")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
    return chart
