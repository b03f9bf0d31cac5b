"""Li (2020): the example of section 3.2, and the analysis of section 6 scaled to any panel."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from donorpool.arrays import Floats
from donorpool.datasets import SHOWROOM_COVARIATES
from donorpool.errors import InferenceWarning, NotApplicableError, warn
from donorpool.estimators.fit import Fit
from donorpool.inference.result import rank_test
from donorpool.inference.subsampling import error_draws
from donorpool.panel import MIN_PRE_PERIODS, Panel
from donorpool.solvers.least_squares import solve

from ..cells import Table, exact

LEVELS = (0.8, 0.9, 0.95, 0.99)


def projection_example() -> tuple[pd.DataFrame, Floats]:
    """The objective of Figures 1 and 2 on a grid of b2 by b1, and its constrained minimizer."""
    root, ols = np.linalg.cholesky([[2.0, 1.0], [1.0, 2.0]]), np.array([1.0, -1.0])
    b1, b2 = np.arange(-10, 41) / 20, np.arange(-36, 25) / 20
    misses = np.stack(np.meshgrid(b1, b2), axis=-1) - ols
    index, columns = pd.Index(b2, name="Coefficient b2"), pd.Index(b1, name="Coefficient b1")
    surface = pd.DataFrame(np.sum((misses @ root) ** 2, axis=-1), index, columns)
    return surface, solve(root.astype(float), ols @ root, "nonnegative").weights


def quoted_values(minimizer: Floats) -> Table:
    """That minimizer, which section 3.2 quotes."""
    return {(f"Constrained minimizer, b{k}", "value"): exact(b) for k, b in enumerate(minimizer, 1)}


def true_effect(panel: Panel) -> float:
    """The ATT that was planted in the simulated stand-in."""
    return float(panel.column("true_effect")[panel.treated_rows, panel.n_pre :].mean())


def crowded(panel: Panel) -> bool:
    """Whether the donors leave too few pre-treatment periods to subsample, or to hold some back."""
    return len(panel.donors) + 1 > 2 * panel.n_pre / 3


def subsample_sizes(fit: Fit) -> list[int]:
    """Up to six round sizes that the regression can bear, and all the pre-treatment periods."""
    n_pre, coefficients = fit.panel.n_pre, len(fit.omega) + len(fit.slopes) + 1
    steps = (digit * 10**power for power in range(9) for digit in (1, 2, 5))
    step = next(step for step in steps if n_pre <= 6 * step)
    return [m for m in range(step, n_pre, step) if m >= 1.5 * coefficients] + [n_pre]


def interval_table(fit: Fit, draws: int, seed: int) -> pd.DataFrame:
    """Tables 4 and 5: the intervals of `subsample`, by level and subsample size."""
    columns = {}
    for size in subsample_sizes(fit):
        drawn = error_draws(fit, size, draws, seed)
        intervals = [rank_test(fit.att, drawn.errors, level)[0] for level in LEVELS]
        columns[f"m={size} low"], columns[f"m={size} high"] = zip(*intervals, strict=True)
    for note in drawn.notes:
        warn(note, InferenceWarning)
    return pd.DataFrame(columns, pd.Index([f"{level:.0%}" for level in LEVELS], name="level"))


def pretend_start(panel: Panel) -> object:
    """Section 6.3.1's in-time placebo: earlier by a ninth of the periods fitted, or at least 3."""
    n_pre = panel.n_pre - max(3, round(panel.n_pre / 9))
    if n_pre < MIN_PRE_PERIODS:
        raise NotApplicableError(f"{panel.n_pre} pre-treatment periods are too few to backdate.")
    return panel.periods[n_pre]


def splits(panel: Panel) -> list[int]:
    """Six lengths to fit on, in the last third of the pre-treatment periods (section 6.3.4)."""
    step = max(1, round(panel.n_pre / 18))
    lengths = range(panel.n_pre - 6 * step, panel.n_pre, step)
    if usable := [n for n in lengths if n > len(panel.donors) + 1]:
        return usable
    raise NotApplicableError("OLS has too many coefficients to hold any periods back.")


def default_covariates(panel: Panel) -> list[str]:
    """The paper's three if the panel has them. Otherwise its first three usable columns."""
    others = panel._columns
    if set(SHOWROOM_COVARIATES) <= set(others):
        return list(SHOWROOM_COVARIATES)
    usable = []
    for name in others:
        column = panel.column(name)
        pre = column[:, : panel.n_pre]
        varies = np.ptp(pre[panel.treated_rows].mean(axis=0)) > 0 and np.ptp(pre, axis=0).any()
        if varies and np.isfinite(column).all():
            usable.append(name)
    return usable[:3]


def estimates_table(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """One row for each estimator. A lift is given only where it has a meaning."""
    rows = {name: (f.att, _lift(f), f.weights.sum(), f.pre_mspe**0.5) for name, f in fits.items()}
    table = pd.DataFrame(rows, ["effect", "lift, per cent", "sum of slopes", "RMSE before"]).T
    return table.dropna(axis=1, how="all").rename_axis("estimator")


def _lift(fit: Fit) -> float:
    expected = fit.path[fit.panel.n_pre :].mean()
    meaningful = fit.panel.scale == "levels" and fit.panel.values.min() >= 0 and expected > 0
    return 100 * fit.att / expected if meaningful else math.nan
