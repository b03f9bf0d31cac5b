"""The size of an effect: per period, in total, per cent, over time, and for each treated unit."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..estimators.fit import Fit
from ..estimators.staggered import block_gaps
from ..inference.result import Inference
from ..panel import SET_ASIDE, Panel
from ..progress import steps

MEAN, TOTAL, PERCENT = "Per treated unit and period", "Cumulative", "Per cent of the counterfactual"


def treated_mean(fit: Fit) -> float:
    """The mean outcome in the cells that the ATT averages."""
    rows, columns = np.nonzero(fit.estimated)
    return float(np.average(fit.panel.values[rows, columns], weights=fit.panel.sizes[rows]))


def has_total(panel: Panel) -> bool:
    """Whether effects add up. Those on logarithms do not, nor does a weighted mean give a sum."""
    return panel.scale == "levels" and not panel.weighted


def as_percent(fit: Fit, effects: Floats) -> Floats | None:
    """Effects as percentages of the counterfactuals that they imply, if that has a meaning."""
    panel = fit.panel
    if panel.scale == "log":
        with np.errstate(over="ignore"):
            return 100 * np.expm1(effects)
    seen, negative = treated_mean(fit), np.nanmin(panel.values) < 0
    if panel.scale != "levels" or negative or seen - fit.att <= 1e3 * panel.rounding:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = 100 * effects / np.maximum(seen - effects, 0)
    return np.where(effects == -np.inf, -100, shares)


def size_as_percent(fit: Fit, effect: float) -> float | None:
    """The size of an effect, as a percentage of the estimated counterfactual."""
    if (share := as_percent(fit, np.array([effect]))) is None or math.isinf(effect):
        return None
    if fit.panel.scale == "log":
        return abs(float(share[0]))
    return 100 * abs(effect) / (treated_mean(fit) - fit.att)


def effect_table(fit: Fit, result: Inference | None) -> pd.DataFrame:
    """The effect and its interval, in each form that has a meaning."""
    row = np.array([fit.att, *(result.interval if result else (math.nan, math.nan))])
    rows = {MEAN: row}
    if has_total(fit.panel):
        rows[TOTAL] = row * fit.estimated.sum()
    if (shares := as_percent(fit, row)) is not None:
        rows[PERCENT] = shares
    return pd.DataFrame(rows, ["effect", "low", "high"]).T.rename_axis(fit.panel.outcome)


def running_effect(fit: Fit, result: Inference | None) -> pd.DataFrame:
    """The effect summed over the treated cells so far, or if that has no meaning their mean.

    Only the last period has an interval, which is the headline's.
    """
    panel, (total, cells) = fit.panel, np.zeros((2, len(fit.path)))
    for block, gaps in block_gaps(fit):
        periods, size = block.columns[block.estimated], panel.sizes[block.rows].sum()
        total[periods] += size * gaps[block.estimated]
        cells[periods] += size
    first, last = np.flatnonzero(cells)[[0, -1]]
    total, cells = total[first : last + 1].cumsum(), cells[first : last + 1].cumsum()
    summed = has_total(panel)
    columns = {"effect": total if summed else total / cells, "low": np.nan, "high": np.nan}
    table = pd.DataFrame(columns, panel.periods[first : last + 1])
    table.iloc[-1, 1:] = effect_table(fit, result).loc[TOTAL if summed else MEAN].to_numpy()[1:]
    return table


def _alone(fit: Fit, row: int) -> Panel:
    """The panel in which one unit is treated. The others stay if they may serve as controls."""
    panel = fit.panel
    if fit.controls == "never":
        return panel.assigned(np.array([row]), panel.donor_rows, panel.starts[row])
    states = np.where(panel.under_treatment, SET_ASIDE, panel._cell_states)
    states[row] = panel._cell_states[row]
    return panel.with_states(np.arange(len(states)), states)


def unit_effects(fit: Fit, infer: Callable[[Fit], Inference | None]) -> pd.DataFrame:
    """Each treated unit's effect, from a fit of that unit alone against the controls."""
    estimated, rows = np.flatnonzero(fit.estimated.any(axis=1)), []
    for row in steps("Each treated unit", estimated):
        own = fit.refit(_alone(fit, int(row)))
        found = {"start": own.panel.start, "effect": own.att}
        if (share := as_percent(own, np.array([own.att]))) is not None:
            found["percent"] = share[0]
        if result := infer(own):
            found |= dict(zip(("low", "high"), result.interval, strict=True))
            found["p_value"] = result.p_value
        rows.append(found | {"pre_rmse": own.pre_mspe**0.5})
    table = pd.DataFrame(rows, fit.panel.units[estimated])
    order = ["start", "effect", "percent", "low", "high", "p_value", "pre_rmse"]
    return table[[name for name in order if name in table]]
