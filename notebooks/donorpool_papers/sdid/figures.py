"""Figures for Arkhangelsky, Athey, Hirshberg, Imbens and Wager."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import NullLocator
from scipy.special import ndtr, ndtri

from donorpool.estimators.fit import Fit
from donorpool.panel import Panel, find
from donorpool.plotting.charts import (
    BLUE,
    GREY,
    Chart,
    axis_label,
    canvas,
    dots,
    line_panels,
    lines,
    short,
)
from donorpool.plotting.fits import unit_name

from ..notebook import Case
from ..scoring import against_diagonal

MOST_DONORS = 30


def file_name(case: Case, name: str) -> str:
    """The name under which an exhibit of the application is saved."""
    return name if case.own else f"prop99_{name}"


def counterfactuals(fits: Mapping[str, Fit], treated: str, ylabel: str) -> Chart:
    """The treated units' outcome, and each estimator's counterfactual."""
    first = next(iter(fits.values()))
    paths = {f"Untreated, by {name}": fit.counterfactual for name, fit in fits.items()}
    return lines(pd.DataFrame({treated: first.observed} | paths), ylabel, start=first.panel.start)


def unit_weights(fits: Mapping[str, Fit]) -> Chart:
    """The donors that SDID and SC weight most. The chart's data hold every donor with a weight."""
    weights = pd.DataFrame({name: fits[name].weights for name in ("SDID", "SC")})
    used = weights[weights.any(axis=1)].sort_values("SDID", ascending=False)
    shown = used[used.max(axis=1).rank(method="first", ascending=False) <= MOST_DONORS]
    xlabel = f"Weight (the rule marks DID's 1/{len(weights)})"
    if len(shown) < len(used):
        xlabel += f". The largest {len(shown)} of {len(used)}"
    chart = dots(shown, xlabel, reference=1 / len(weights))
    chart.data = used
    return chart


def one_step_errors(rmse: pd.DataFrame, treated: pd.Index, name: str, ylabel: str) -> Chart:
    """Figure 1: each unit's RMSE under SC against that under SDID."""
    labels = [axis_label(f"{method}'s RMSE: {ylabel}") for method in ("SDID", "SC")]
    marked, positive = rmse.index.isin(treated), bool((rmse[["SDID", "SC"]] > 0).all(axis=None))
    names = "Other units", short(name)
    return against_diagonal(rmse, "SDID", "SC", labels[0], labels[1], marked, names, positive)


def one_step_paths(predictions: pd.DataFrame, panel: Panel, units: Any, ylabel: str) -> Chart:
    """Figure 2: some units' outcomes, and each method's predictions."""
    chosen = panel.units[find(units, panel.units, "unit")]
    paths = {unit_name(panel, unit): predictions.loc[unit] for unit in chosen}
    return line_panels(paths, ylabel, 1 if len(paths) % 2 else 2, sharey=False)


def double_robustness(worlds: Mapping[str, pd.DataFrame]) -> Chart:
    """The RMSE against the panel's size in each world, on logarithmic axes."""
    chart = line_panels(worlds, "RMSE", columns=3)
    for ax, table in zip(chart.axes, worlds.values(), strict=True):
        ax.set(xscale="log", yscale="log")
        ax.set_xticks(table.index, map(str, table.index))
        ax.xaxis.set_minor_locator(NullLocator())
        ax.yaxis.set_major_formatter("{x:g}")
    return chart


def normal_quantiles(samples: pd.DataFrame) -> Chart:
    """One normal quantile plot per column, thinned in the middle where points would merge."""
    n = len(samples)
    ranks = np.unique(np.clip(ndtr(np.linspace(-4, 4, 300)) * n, 0, n - 1).astype(int))
    index = pd.Index(ndtri((ranks + 0.5) / n), name="Standard normal quantile")
    table = pd.DataFrame(np.sort(samples, axis=0)[ranks], index, samples.columns)
    with canvas(table, 1, table.shape[1], (7, 3.6), sharey=True) as (chart, axes):
        for ax, name in zip(axes, table, strict=True):
            ax.plot(index, index, color=GREY, linestyle="--")
            ax.plot(table[name], "o", color=BLUE, markersize=2)
            ax.set(title=name, xlabel=index.name)
        axes[0].set_ylabel("Error / standard error")
    return chart
