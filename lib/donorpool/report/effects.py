"""The size of an effect: per period, in total, per cent, over time, and for each treated unit."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..estimators.fit import Fit
from ..estimators.staggered import cohort_fits
from ..inference.result import Inference
from ..panel import Panel
from ..progress import steps

MEAN, TOTAL, PERCENT = "Per treated unit and period", "Cumulative", "Per cent of the counterfactual"


def treated_cells(panel: Panel) -> Floats:
    """The outcome in every treated unit and period."""
    return panel.values[np.arange(len(panel.periods)) >= panel.starts[:, None]]


def as_percent(fit: Fit, effects: Floats) -> Floats | None:
    """Effects as percentages of the counterfactuals that they imply, if that has a meaning."""
    panel = fit.panel
    if panel.scale == "log":
        with np.errstate(over="ignore"):
            return 100 * np.expm1(effects)
    seen = treated_cells(panel).mean()
    if panel.scale != "levels" or panel.values.min() < 0 or seen - fit.att <= 1e3 * panel.rounding:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = 100 * effects / np.maximum(seen - effects, 0)
    return np.where(effects == -np.inf, -100, shares)


def effect_table(fit: Fit, result: Inference | None) -> pd.DataFrame:
    """The effect and its interval, in each form that has a meaning. Logarithms have no total."""
    row = np.array([fit.att, *(result.interval if result else (math.nan, math.nan))])
    rows = {MEAN: row}
    if fit.panel.scale == "levels":
        rows[TOTAL] = row * len(treated_cells(fit.panel))
    if (shares := as_percent(fit, row)) is not None:
        rows[PERCENT] = shares
    return pd.DataFrame(rows, ["effect", "low", "high"]).T.rename_axis(fit.panel.outcome)


def running_effect(fit: Fit, result: Inference | None) -> pd.DataFrame:
    """The effect summed over the treated cells so far, or for logarithms their mean.

    Only the last period has an interval, which is the headline's.
    """
    panel, first = fit.panel, fit.panel.starts.min()
    total, cells = np.zeros((2, len(panel.periods)))
    for part in cohort_fits(fit):
        n_pre, units = part.panel.n_pre, len(part.panel.treated_rows)
        total[n_pre:] += units * part.residuals[n_pre:]
        cells[n_pre:] += units
    total, cells = total[first:].cumsum(), cells[first:].cumsum()
    summed = panel.scale == "levels"
    columns = {"effect": total if summed else total / cells, "low": np.nan, "high": np.nan}
    table = pd.DataFrame(columns, panel.periods[first:])
    table.iloc[-1, 1:] = effect_table(fit, result).loc[TOTAL if summed else MEAN].to_numpy()[1:]
    return table


def unit_effects(fit: Fit, infer: Callable[[Fit], Inference | None]) -> pd.DataFrame:
    """Each treated unit's effect, from a fit of that unit alone against the donors."""
    panel, rows = fit.panel, []
    for row in steps("Each treated unit", panel.treated_rows):
        own = fit.refit(panel.assigned(np.array([row]), panel.donor_rows, panel.starts[row]))
        found = {"start": own.panel.start, "effect": own.att}
        if (share := as_percent(own, np.array([own.att]))) is not None:
            found["percent"] = share[0]
        if result := infer(own):
            found |= dict(zip(("low", "high"), result.interval, strict=True))
            found["p_value"] = result.p_value
        rows.append(found | {"pre_rmse": own.pre_mspe**0.5})
    table = pd.DataFrame(rows, panel.treated)
    order = ["start", "effect", "percent", "low", "high", "p_value", "pre_rmse"]
    return table[[name for name in order if name in table]]
