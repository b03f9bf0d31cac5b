"""Figures for Cao and Dowd (2019)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.patches import Rectangle

from donorpool.arrays import Floats
from donorpool.display import percent
from donorpool.errors import check_level
from donorpool.plotting.charts import (
    BLACK,
    BLUE,
    COLOURS,
    MARKERS,
    RED,
    Chart,
    axis_label,
    canvas,
    lines,
    looks,
    positions,
)

from ..exhibits import in_words


def exposure_grid() -> Chart:
    """Cao and Dowd's Figure 1: which cells of a panel are treated, exposed or untouched."""
    kinds = ("Untreated outcome", "Direct effect", "Spillover effect")
    cells = pd.DataFrame(0, ["1", "2", "3", "…", "N"], ["1", "2", "3", "…", "T", "T + 1"])
    cells.iloc[:3, -1] = 1, 2, 2
    with canvas(cells.map(kinds.__getitem__).rename_axis("unit"), size=(6, 3)) as (chart, ax):
        patches = {}
        for (i, t), kind in np.ndenumerate(cells):
            style: Any = {"facecolor": ("0.9", RED, BLUE)[kind], "hatch": ("", "", "///")[kind]}
            patches[kinds[kind]] = ax.add_patch(
                Rectangle((t - 0.5, i - 0.5), 1, 1, edgecolor="white", linewidth=2, **style)
            )
        ax.set(xlim=(-0.5, 5.5), ylim=(4.5, -0.5), xlabel="Period", ylabel="Unit")
        ax.set_xticks(range(6), cells.columns)
        ax.set_yticks(range(5), cells.index)
        chart.legend(patches.values(), patches, loc="outside lower center", ncols=3)
    return chart


def densities(
    samples: Mapping[str, Floats], xlabel: str, span: tuple[float, float]
) -> pd.DataFrame:
    """Gaussian kernel densities on a grid."""
    from scipy.stats import gaussian_kde  # slow to import

    grid = pd.Index(np.linspace(*span, 161), name=xlabel)
    return pd.DataFrame({name: gaussian_kde(x)(grid) for name, x in samples.items()}, grid)


def acceptance_regions(cases: Mapping[str, Mapping[str, Floats]], test: str) -> Chart:
    """Cao and Dowd's Figures 2 and 3: the central 95% of the treated unit's error and of a null."""
    xlabel = "Prediction error (outcome units)"
    curves = {
        case: densities({k: draws[k] for k in (test, "treated")}, xlabel, (-8, 8))
        for case, draws in cases.items()
    }
    looks: dict[str, Any] = {
        test: (f"Null distribution of the {test} test", {"color": BLUE, "alpha": 0.3}),
        "treated": (
            "Error of the treated unit",
            {"facecolor": "none", "edgecolor": BLACK, "hatch": "///"},
        ),
    }
    with canvas(pd.concat(curves, names=["panel"]), 1, 2, (7.4, 3.2), sharey=True) as (chart, axes):
        for ax, (case, table) in zip(axes, curves.items(), strict=True):
            for key, (name, style) in looks.items():
                inside = table[key].loc[slice(*np.quantile(cases[case][key], [0.025, 0.975]))]
                ax.plot(
                    table[key], linestyle="-", linewidth=1, color=BLUE if key == test else BLACK
                )
                ax.fill_between(inside.index, inside, linewidth=0, label=name, **style)
            ax.set(title=case, xlabel=xlabel, ylim=(0, None))
        axes[0].set_ylabel("Density")
        chart.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return chart


def spillover_gaps(
    tables: Mapping[str, pd.DataFrame], level: float, ylabel: str = "Gap in sales (packs per head)"
) -> Chart:
    """Cao and Dowd's Figure 7: gaps, intervals, and shading where spillovers are significant."""
    with canvas(pd.concat(tables, names=["panel"]), 1, 2, (7.4, 3.6), sharey=True) as (chart, axes):
        for ax, (title, table) in zip(axes, tables.items(), strict=True):
            start = table["low"].first_valid_index()
            lines(
                table[["SP", "SCM"]],
                "",
                start=start,
                zero=True,
                title=in_words(title),
                legend=False,
                ax=ax,
            )
            x = np.asarray(ax.convert_xunits(positions(table.index)), dtype=float)
            bounded = np.isfinite(table[["low", "high"]]).all(axis=1).to_numpy()
            bars = ax.vlines(x[bounded], *table[["low", "high"]].to_numpy()[bounded].T, color=BLACK)
            bars.set(linewidth=0.9 if bounded.sum() < 30 else 0.3, linestyle="-")
            half = np.median(np.diff(x)) / 2
            for middle in x[table["spillover_p"] <= check_level(level)]:
                ax.axvspan(middle - half, middle + half, color="0.9", linewidth=0, zorder=0)
        axes[0].set_ylabel(axis_label(ylabel))
        names = ["SP", "SCM", f"SP's {percent(level)} interval", "“No spillover” is rejected"]
        marks = [*ax.lines[:2], bars, Rectangle((0, 0), 1, 1, color="0.9")]
        chart.legend(marks, names, loc="outside lower center", ncols=4)
    return chart


def power_against_size(rates: Mapping[str, pd.DataFrame]) -> Chart:
    """Each test's mean rejection rate by pattern, and any range. Each panel has its own axis."""
    with canvas(pd.concat(rates, names=["panel"]), 1, 2, (7.4, 3.4), sharey=True) as (chart, axes):
        for ax, (title, table) in zip(axes, rates.items(), strict=True):
            tests = [name for name in table if not name.endswith((", least", ", greatest"))]
            rows = np.arange(len(table))
            for k, (test, look) in enumerate(zip(tests, looks(tests), strict=True)):
                y = rows + (k - 1) / 4
                if f"{test}, least" in table:
                    ends = table[f"{test}, least"], table[f"{test}, greatest"]
                    ax.hlines(y, *ends, color=COLOURS[look], linestyle="-")
                ax.plot(table[test], y, MARKERS[look], color=COLOURS[look], label=test)
            ax.axvline(0.05, color="0.4", linewidth=0.7, linestyle=":")
            ax.set_yticks(rows, table.index)
            ax.set(
                title=in_words(title),
                xlabel="Rejection rate (the rule marks 5%)",
                ylim=(len(table) - 0.4, -0.6),
            )
        chart.legend(*ax.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return chart
