"""Plots of panels, fits, placebos and intervals."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..display import number, percent, unit_name
from ..errors import NotApplicableError, check_choice
from .charts import (
    BLACK,
    BLUE,
    GREY,
    RED,
    Chart,
    canvas,
    dots,
    frame,
    legend_above,
    lines,
    positions,
    short,
)

if TYPE_CHECKING:
    from ..estimators.fit import Fit
    from ..inference.placebo_test import PlaceboTest
    from ..inference.result import Inference
    from ..panel import Panel

MOST_LINES, MOST_POINTS = 200, 50_000  # more are a grey mass, and slow to draw
MOST_NAMES = 52  # that fit along an axis


def _treated_name(panel: Panel) -> str:
    n = len(panel.treated)
    return unit_name(panel, panel.treated[0]) if n == 1 else f"Mean of {n} treated units"


def plot_fit(fit: Fit, kind: str, ylabel: str | None, ax: Any) -> Chart:
    """See `Fit.plot`."""
    check_choice("kind", kind, ("paths", "gap", "weights", "time_weights"))
    panel = fit.panel
    if kind == "weights":
        largest = fit.weights.sort_values(key=np.abs, ascending=False).head(20)
        shown = largest[largest.abs() > 1e-9].to_frame()
        return dots(shown, f"{fit.method} weight, largest {len(shown)} donors", ax=ax)
    if kind == "time_weights":
        return _paths_over_time_weights(fit, ylabel or panel.label, ax)
    if kind == "gap":
        ylabel = ylabel or f"Gap in {panel.label}"
        if panel.staggered:
            return lines(fit.events[["effect"]], ylabel, start=0, zero=True, ax=ax)
        chart = lines(fit.gap.to_frame(), ylabel, start=panel.start, zero=True, ax=ax)
    else:
        chart = lines(_paths(fit), ylabel or panel.label, start=panel.start, ax=ax)
    return _with_spells(chart, panel, ax)


def _with_spells(chart: Chart, panel: Panel, ax: Any = None) -> Chart:
    """Shade the treated periods, if all treated units share them and they end."""
    if panel.switches_off and not panel.staggered:
        treated, x = panel.under_treatment[panel.treated_rows[0]], positions(panel.periods)
        edges = np.flatnonzero(np.diff(treated, prepend=False, append=False)).reshape(-1, 2)
        for first, after in edges:
            (ax or chart.axes[0]).axvspan(x[first], x[after - 1], color="0.9", zorder=0)
    return chart


def _paths(fit: Fit) -> pd.DataFrame:
    names = [_treated_name(fit.panel), f"Counterfactual ({fit.method})"]
    return pd.concat([fit.observed, fit.counterfactual], axis=1).set_axis(names, axis=1)


def _paths_over_time_weights(fit: Fit, ylabel: str, ax: Any) -> Chart:
    """The two paths, with a bar for each pre-treatment period's weight in a strip under them."""
    fit.panel.check_block("the paths alone, and the fit's time_weights as a table")
    paths, weights = _paths(fit), fit.time_weights
    with canvas(paths.assign(**{"Time weight": weights}), ax=ax) as (chart, ax):
        lines(paths, ylabel, start=fit.panel.start, legend=False, ax=ax)
        low, high = ax.get_ylim()
        ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
        ax.set_ylim(low - (high - low) / 4, high)
        strip, width = ax.twinx(), np.clip(260 / len(paths), 1, 9)
        style = {"color": RED, "linestyle": "-", "linewidth": width, "alpha": 0.7}
        bars = strip.vlines(positions(weights.index), 0, weights, **style)
        strip.set_ylim(0, 5.5 * weights.max())
        strip.set_yticks([0, weights.max()], ["0", number(weights.max(), 2)], color=RED)
        legend_above(ax, [*ax.lines[:2], bars], [*paths.columns, "Time weights"])
    return chart


def plot_block_means(fit: Fit, size: int) -> Chart:
    """The paths as means of `size` periods, for a long series. No block straddles the start."""
    panel = fit.panel
    blocks = (np.arange(len(panel.periods)) - panel.starts.min()) // size
    firsts = np.unique(blocks, return_index=True)[1]
    means = _paths(fit).groupby(blocks).mean().set_axis(panel.periods[firsts])
    return _with_spells(lines(means, panel.label, start=panel.start), panel)


def _one_among_many(
    table: pd.DataFrame, others: str, ylabel: str, start: Any, zero: bool, ax: Any, n_own: int = 1
) -> Chart:
    """The first `n_own` columns over the rest in grey, evenly thinned if they are very many."""
    most = np.clip(MOST_POINTS // len(table), MOST_LINES // 4, MOST_LINES)
    step = math.ceil((table.shape[1] - n_own) / most) or 1
    table = table.iloc[:, [*range(n_own), *range(n_own, table.shape[1], step)]]
    with canvas(table, ax=ax) as (chart, ax):
        x, values = positions(table.index), table.to_numpy()
        looks = zip(values.T[:n_own], (BLACK, BLUE), ("-", "--"), strict=False)
        own = [
            ax.plot(x, y, color=colour, linestyle=dash, zorder=3)[0] for y, colour, dash in looks
        ]
        # Thousands of vector segments would bloat the PDF.
        rest = ax.plot(
            x,
            values[:, n_own:],
            color=GREY,
            linestyle="-",
            linewidth=0.7,
            rasterized=values.size > 20_000,
        )
        frame(ax, table.index, ylabel, start, zero)
        names = [*table.columns[:n_own], others + (f" (one in {step})" if step > 1 else "")]
        legend_above(ax, own + rest[:1], names[: n_own + bool(rest)])
    return chart


def plot_panel(panel: Panel, ylabel: str | None = None, ax: Any = None) -> Chart:
    """The treated units' mean outcome among the donors' outcomes.

    Parameters
    ----------
    panel : Panel
    ylabel : str, optional
        By default the outcome's name.
    ax : matplotlib.axes.Axes, optional
        Your own axes to draw on.

    Returns
    -------
    Chart
        A Matplotlib figure whose `data` holds what it plots.

    Examples
    --------
    >>> import donorpool as dp
    >>> from donorpool.plotting import plot_panel
    >>> plot_panel(dp.datasets.prop99()).data.shape
    (31, 39)
    """
    table = panel.outcomes.iloc[:, panel.donor_rows]
    table.insert(0, _treated_name(panel), panel.target, allow_duplicates=True)
    return _one_among_many(table, "Donors", ylabel or panel.label, panel.start, False, ax)


def plot_placebos(gaps: pd.DataFrame, ylabel: str, start: Any, ax: Any) -> Chart:
    """See `PlaceboTest.plot`."""
    return _one_among_many(gaps, "Placebos", ylabel, start, True, ax)


def plot_filtered_placebos(every: PlaceboTest, kept: PlaceboTest) -> Chart:
    """All the placebo gaps, beside those that a filter on their fit has `kept`."""
    with canvas(every.gaps, 1, 2, (7.4, 3.4)) as (chart, (left, right)):
        for ax, test, which in ((left, every, "All"), (right, kept, "The closely fitted")):
            ax.set_title(f"{which} {test.n_assignments - 1}")
            test.plot(ax=ax)
        right.set_ylabel("")
    return chart


def plot_ranks(statistics: pd.Series, ylabel: str, ax: Any) -> Chart:
    """Each assignment's statistic, the largest first. In `statistics` the true one comes first."""
    table = statistics.to_frame("statistic").assign(treated=np.arange(len(statistics)) == 0)
    table = table.iloc[::-1].sort_values("statistic", ascending=False, kind="stable")  # ties lose
    ranks, own = np.arange(1, len(table) + 1), table["treated"].to_numpy()
    with canvas(table, size=(6.8, 3.4), ax=ax) as (chart, ax):
        finite = statistics[np.isfinite(statistics)]  # a placebo that fits exactly runs to the top
        heights = table["statistic"].clip(upper=1.1 * finite.max())
        style = {"linestyle": "-", "linewidth": np.clip(300 / len(table), 0.8, 12)}
        rest = ax.vlines(ranks[~own], 0, heights[~own], GREY, **style)
        style["linewidth"] = max(style["linewidth"], 2.5)
        true = ax.vlines(ranks[own], 0, heights[own], BLACK, **style)
        frame(ax, pd.Index(ranks, name="Rank"), ylabel)
        ax.set_ylim(min(0, finite.min()), 1.1 * max(finite.max(), 0) or None)
        if len(table) <= MOST_NAMES:
            ax.set_xticks(ranks, [short(name, 16) for name in table.index], rotation=90, size=7.5)
            ax.set_xlabel("")
        name = f"{short(statistics.index[0], 22)}: {ranks[own][0]} of {len(table)}"
        legend_above(ax, [true, rest], [name, "Placebos"])
    return chart


def plot_without_donors(fit: Fit, paths: pd.DataFrame) -> Chart:
    """The fit among its `paths` without each donor: counterfactuals, or else event studies."""
    panel, others, paths = fit.panel, "Without one donor", paths.add_prefix("Without ")
    if panel.staggered:
        own = fit.events["effect"].rename("With all donors")
        table = pd.concat([own, paths], axis=1).sort_index().loc[0:]
        return _one_among_many(table, others, f"Effect on {panel.label}", None, True, None)
    table = pd.concat([_paths(fit), paths], axis=1)
    return _one_among_many(table, others, panel.label, panel.start, False, None, n_own=2)


def plot_effects(fit: Fit, result: Inference, ylabel: str | None = None, ax: Any = None) -> Chart:
    """The gap in every period, or the event study, with pointwise intervals.

    Parameters
    ----------
    fit : Fit
    result : Inference
        From `infer` on that fit, with intervals by period.
    ylabel : str, optional
        By default it names the outcome.
    ax : matplotlib.axes.Axes, optional
        Your own axes to draw on.

    Returns
    -------
    Chart
        A Matplotlib figure whose `data` holds what it plots.

    Examples
    --------
    >>> import donorpool as dp
    >>> from donorpool.plotting import plot_effects
    >>> fit = dp.did(dp.datasets.prop99())
    >>> round(float(plot_effects(fit, dp.infer(fit)).data.loc[2000, "effect"]), 1)
    -36.2
    """
    table, start = result.by_period, 0
    if table is None:
        raise NotApplicableError(f"{result.method} gives no intervals by period. Use infer.")
    if not fit.panel.staggered:
        table, start = table.reindex(fit.panel.periods).assign(effect=fit.gap), fit.panel.start
    chart = plot_path(table, ylabel or f"Effect on {fit.panel.label}", result.level, start, ax)
    return _with_spells(chart, fit.panel, ax)


def plot_inference(result: Inference, label: str, ax: Any) -> Chart:
    """See `Inference.plot`."""
    if result.by_period is not None:
        return plot_path(result.by_period, label, result.level, ax=ax)
    table = pd.DataFrame([(result.estimate, *result.interval)], ["ATT"], ["effect", "low", "high"])
    return dots(table, f"{label}, with its {percent(result.level)} interval", ax=ax)


def plot_path(
    table: pd.DataFrame, ylabel: str, level: float, start: Any = None, ax: Any = None
) -> Chart:
    """The column `effect` over time, with an interval wherever `low` and `high` give one."""
    with canvas(table, ax=ax) as (chart, ax):
        x, marker = positions(table.index), "o" if len(table) < 60 else ""
        style = {"color": BLACK, "marker": marker, "markersize": 3, "linewidth": 1.2}
        ax.plot(x, table["effect"], label="Estimated effect", **style)
        _intervals(ax, x, table["low"].to_numpy(), table["high"].to_numpy(), level)
        frame(ax, table.index, ylabel, start, zero=True)
        legend_above(ax, *ax.get_legend_handles_labels())
    return chart


def _intervals(ax: Any, x: Any, low: Floats, high: Floats, level: float) -> None:
    """Bars, or a band if there are many. One-sided intervals show their one finite end."""
    given, bounded = ~np.isnan(low), np.isfinite(low) & np.isfinite(high)
    if not bounded.any():
        for end, marker, side in ((low, "^", "lower"), (high, "v", "upper")):
            if (finite := np.isfinite(end)).any():
                name = f"{percent(level)} {side} bound"
                ax.plot(x[finite], end[finite], marker, color=BLUE, markersize=4, label=name)
        return
    name = f"{percent(level)} interval" + ("" if bounded[given].all() else ", where bounded")
    low, high = np.where(bounded, [low, high], np.nan)
    if bounded.sum() > 40:
        ax.fill_between(x, low, high, color=BLUE, alpha=0.25, linewidth=0, label=name)
    else:
        ax.vlines(x, low, high, color=BLUE, linestyle="-", label=name)
