"""The layout of the figures for Firpo and Possebom (2018)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from donorpool.display import percent
from donorpool.estimators.fit import Fit
from donorpool.inference.confidence_sets import ConfidenceRegion
from donorpool.inference.placebo_test import PlaceboTest
from donorpool.inference.sensitivity import Sensitivity
from donorpool.plotting.charts import (
    BLACK,
    BLUE,
    COLOURS,
    DASHES,
    GREY,
    RED,
    Chart,
    canvas,
    frame,
    lines,
    positions,
    short,
)
from donorpool.plotting.fits import plot_path

from .application import quadratic_fit

_EQUAL_CHANCES: Any = {"facecolor": "#A6CEE4", "edgecolor": BLUE, "linewidth": 0.8, "zorder": 0.6}
_WORST_CASE: Any = {
    "facecolor": "none",
    "edgecolor": RED,
    "hatch": "//",
    "linewidth": 0.6,
    "zorder": 0.5,
}
_STATISTICS = {
    "θ1": "θ1, mean absolute gap",
    "θ2": "θ2, RMSPE ratio",
    "θ3": "θ3, t statistic",
    "θ4": "θ4, difference in means",
    "θ5": "θ5, difference in differences",
    "CT": "CT, Conley and Taber",
}


def _key(chart: Chart, entries: Mapping[str, Any]) -> None:
    """One legend under all the panels, where it crosses no line."""
    names = [short(name) for name in entries]
    chart.legend(entries.values(), names, loc="outside lower center", ncols=3)


def actual_and_synthetic(fits: Mapping[str, Fit], name: str, ylabel: str) -> Chart:
    """The treated outcome, and each fit's synthetic control."""
    first = next(iter(fits.values()))
    synthetic = {f"Synthetic ({weights})": fit.counterfactual for weights, fit in fits.items()}
    return lines(pd.DataFrame({name: first.observed} | synthetic), ylabel, start=first.panel.start)


def placebo_gaps(groups: Mapping[str, Mapping[str, PlaceboTest]], name: str, ylabel: str) -> Chart:
    """Figure 1: a panel for each group of placebos and each set of weights."""
    tests = {
        f"{weights}, {group}: p = {test.rank}/{test.n_assignments}": test
        for group, members in groups.items()
        for weights, test in members.items()
    }
    # A sample of assignments can hold one twice.
    gaps = {title: test.gaps.loc[:, ~test.labels.duplicated()] for title, test in tests.items()}
    data = pd.concat(gaps, names=["panel"])
    columns = min(len(tests), 2)
    rows = -(-len(tests) // columns)
    with canvas(data, rows, columns, (7.4, 0.8 + 2.7 * rows), squeeze=False) as (chart, axes):
        for k, (ax, (title, test)) in enumerate(zip(axes.flat, tests.items(), strict=True)):
            x = positions(test.periods)
            others = ax.plot(x, test.paths[1:].T, "-", color=GREY, linewidth=0.7)
            own = ax.plot(x, test.paths[0], "-", color=BLACK, zorder=3)
            start = test.periods[test.rule.n_pre]
            frame(ax, test.periods, "" if k % columns else ylabel, start, zero=True)
            ax.set_title(title)
            if rows > 1 and k % columns:
                ax.sharey(axes.flat[k - 1])
                ax.autoscale()
        _key(chart, {name: own[0], "Placebos": others[0]})
    return chart


def sensitivity_and_quadratic(
    sensitivities: Mapping[str, Sensitivity], fits: Mapping[str, Fit], ylabel: str
) -> Chart:
    """Figure 2: the p-value as φ grows, and each gap with the quadratic that fits it best."""
    first = next(iter(sensitivities.values()))
    largest = max([2.0, *(1.2 * s.phi for s in sensitivities.values() if np.isfinite(s.phi))])
    phi = np.linspace(0, largest, 81)
    curves = pd.DataFrame({name: found.curve(phi) for name, found in sensitivities.items()})
    paths = pd.DataFrame({name: fit.gap for name, fit in fits.items()})
    for name, fit in fits.items():
        paths[f"{name}, quadratic"] = quadratic_fit(fit)
    data = pd.concat({"a": curves, "b": paths}, names=["panel", "phi or period"])
    with canvas(data, 1, 2, (7.8, 3.9)) as (chart, (left, right)):
        key, x = {}, positions(paths.index)
        for name, colour, dashes in zip(fits, COLOURS[1:], DASHES[1:], strict=False):
            (key[name],) = left.plot(phi, curves[name], linestyle=dashes, color=colour)
            right.plot(x, paths[name], linestyle=dashes, color=colour)
            right.plot(x, paths[f"{name}, quadratic"], ":", color=colour)
        key["Quadratic fit"] = Line2D([], [], color=BLACK, linestyle=":")
        threshold = f"p = {1 - first.level:.3g}"
        key[threshold] = left.axhline(1 - first.level, color=BLACK, linewidth=0.8, linestyle="-")
        left.set(xlabel="Sensitivity parameter φ", ylabel="p-value", ylim=(0, None))
        left.set_title(f"(a) The {'worst' if first.rejected else 'best'} case")
        frame(right, paths.index, ylabel, next(iter(fits.values())).panel.start, zero=True)
        right.set_title("(b) The gap and its quadratic fit")
        chart.legend(key.values(), key, loc="outside lower center", ncols=len(key))
    return chart


def bounds(tables: Mapping[str, pd.DataFrame], ylabel: str, start: Any) -> Chart:
    """Figure 3: each gap, with its confidence sets shaded. An unbounded side runs to the edge."""
    data, rows = pd.concat(tables, names=["panel"]), len(tables) // 2
    low, high = min(data.min(axis=None), 0), max(data.max(axis=None), 0)
    low, high = low - 0.15 * (high - low), high + 0.05 * (high - low)
    with canvas(data, rows, 2, (7.4, 0.8 + 2.6 * rows), sharey=True) as (chart, axes):
        key = {}
        for k, (ax, (title, table)) in enumerate(zip(axes.flat, tables.items(), strict=True)):
            x = positions(table.index)
            (key[table.columns[0]],) = ax.plot(x, table.iloc[:, 0], "-", color=BLACK, zorder=3)
            for odds in dict.fromkeys(name.rpartition(", ")[2] for name in table.columns[1:]):
                ends = (
                    table.get(f"Lower bound, {odds}", low),
                    table.get(f"Upper bound, {odds}", high),
                )
                style = _EQUAL_CHANCES if odds == "φ = 0" else _WORST_CASE
                key[f"Not rejected, {odds}"] = ax.fill_between(x, *ends, **style)
            frame(ax, table.index, "" if k % 2 else ylabel, start, zero=True)
            ax.set_title(
                title if table.shape[1] > 1 else f"{title}\n(the set is empty or unbounded)"
            )
            ax.set_ylim(low, high)
        _key(chart, key)
    return chart


def familywise(p_values: pd.DataFrame) -> Chart:
    """Each set of weights' family-wise p-value by period, in the colours of the other figures."""
    with canvas(p_values) as (chart, ax):
        ax.set_prop_cycle(color=COLOURS[1:], linestyle=DASHES[1:])
        lines(p_values, "Family-wise p-value", zero=True, ax=ax)
    return chart


def region(found: ConfidenceRegion) -> Chart:
    """The accepted pairs of a two-parameter set, and the point of no effect."""
    table = found.accepted
    with canvas(found.to_frame(), size=(5.8, 4.2)) as (chart, ax):
        shade = {"colors": BLUE, "alpha": 0.4}
        ax.contourf(table.index, table.columns, table.T.astype(float), [0.5, 1.5], **shade)
        (origin,) = ax.plot(0, 0, "x", color=BLACK)
        ax.use_sticky_edges = False
        ax.margins(0.03)
        ax.set(xlabel=f"a, the {found.shapes[0]} term", ylabel=f"b, the {found.shapes[1]} term")
        if found.clipped:
            ax.set_title("The set may go on beyond this grid")
        elif found.empty:
            ax.set_title("Every pair on this grid is rejected")
        patch = Patch(color=BLUE, alpha=0.4, linewidth=0)
        _key(chart, {f"Accepted at {percent(found.level)}": patch, "No effect": origin})
    return chart


def pointwise(test: PlaceboTest, table: pd.DataFrame, ylabel: str) -> Chart:
    """The gap, with each treated period's own interval where that is bounded."""
    table = table.reindex(test.periods).assign(effect=test.paths[0])
    return plot_path(table, ylabel, test.level, test.periods[test.rule.n_pre])


def power_curves(tables: Mapping[str, pd.DataFrame]) -> Chart:
    """Rejection rates by λ, with a panel for each table and the first one's key."""
    data = pd.concat(tables, names=["panel"])
    size = (2.6 + 2.0 * len(tables), 3.9)
    with canvas(data, 1, len(tables), size, sharey=True, squeeze=False) as (chart, axes):
        for ax, (title, table) in zip(axes.flat, tables.items(), strict=True):
            ax.plot(table)
            ax.set_xscale("symlog", linthresh=table.index[1], linscale=0.3)
            ax.axhline(0.1, color=GREY, linewidth=0.7, linestyle="-", zorder=1)
            ax.set_xticks(
                table.index, [f"{value:g}".removeprefix("0") or "0" for value in table.index]
            )
            ax.set(xlabel=f"{table.index.name} (log scale)", title=title, ylim=(0, 1))
        axes[0, 0].set_ylabel("Rejection rate")
        names = next(iter(tables.values())).columns
        _key(chart, {_STATISTICS.get(x, x): axes[0, 0].lines[k] for k, x in enumerate(names)})
    return chart
