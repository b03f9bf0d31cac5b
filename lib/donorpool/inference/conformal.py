"""Conformal inference (Chernozhukov, Wüthrich and Zhu 2021)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Floats, Ints
from ..errors import NotApplicableError, check_choice, check_count, check_level
from ..estimators.fit import Fit
from .nulls import effect_path
from .result import Inference, check_resolution, period_table

_GRID = np.sinh(np.linspace(-10, 10, 81))


def conformal(
    fit: Fit,
    level: float = 0.95,
    *,
    null: Any = 0.0,
    statistic: str = "absolute",
    permutations: str = "block",
    draws: int = 2000,
    seed: int = 0,
    by_period: bool = True,
) -> Inference:
    """Subtract the `null` effect, fit on all periods, and ask if the late residuals stand out.

    `p_value` is the joint test. `interval` spans the constant effects that it accepts, and is
    (NaN, NaN) when there are none. `by_period` tests each treated period against the early ones.
    `statistic` is "absolute" (the mean absolute residual) or "mean" (the absolute mean, aimed at
    the average effect). `permutations` is "block" (cyclic shifts, which allow serial correlation)
    or "iid". For SDID the unit weights are refitted with an intercept and no time weights.
    """
    check_choice("statistic", statistic, ("absolute", "mean"))
    check_choice("permutations", permutations, ("block", "iid"))
    panel, alpha = fit.panel, check_level(level)
    n_pre, n = panel.n_pre, len(fit.path)
    effect = effect_path(null, panel.periods, n_pre)[n_pre:]
    if fit.model is None:
        raise NotApplicableError(
            f"Conformal inference fits the weights on all periods, which this {fit.method} fit "
            "cannot do. Use placebo."
        )
    if permutations == "block":
        windows = (np.arange(n_pre, n) + np.arange(n)[:, None]) % n
    else:
        shuffled = np.tile(np.arange(n), (check_count("draws", draws), 1))
        shuffled = np.random.default_rng(seed).permuted(shuffled, axis=1)
        windows = np.vstack((np.arange(n_pre, n), shuffled[:, n_pre:]))
    notes = check_resolution(min(len(windows), math.comb(n, n_pre)), level, f"{n} periods")
    gap = fit.residuals
    scale = max(fit.scale, 1e3 * panel.rounding)

    joint = _tester(fit, np.arange(n), windows, statistic)
    bounds, broken = _invert(joint, fit.att, scale, alpha)
    if math.isnan(bounds[0]):
        notes += ("Every constant effect is rejected: the effect varies, or the model fits badly.",)
    table = None
    if by_period:
        notes += check_resolution(n_pre + 1, level, f"{n_pre} early periods for each period's test")
        verdicts, single = [], np.arange(n_pre, -1, -1)[:, None]
        for t in range(n_pre, n):
            test = _tester(fit, np.append(np.arange(n_pre), t), single, "absolute")
            span, split = _invert(test, gap[t], scale, alpha)
            verdicts.append((span, float(test(effect[None, t - n_pre : t - n_pre + 1])[0])))
            broken |= split
        table = period_table(panel.periods[n_pre:], gap[n_pre:], verdicts)
    if broken:
        notes += ("The accepted effects come in pieces. An interval spans all the pieces.",)
    if fit.lam is not None and not fit.model.plain:
        notes += ("The test leaves out the time weights, so it need not centre on the estimate.",)
    if np.ptp(effect):
        notes += ("The p-value is for the given path of effects, whose mean is shown.",)
    return Inference(
        f"Conformal inference ({permutations} permutations, {statistic} residual)",
        fit.att,
        level,
        bounds,
        float(joint(effect[None])[0]),
        float(effect.mean()),
        notes=notes,
        _periods=table,
    )


def _tester(fit: Fit, periods: Ints, windows: Ints, statistic: str) -> Callable[[Floats], Floats]:
    """A function from rows of null effects to p-values. The first window is the observed one."""
    model, donors, n_pre = fit.model, fit.panel.pool, fit.panel.n_pre
    assert model is not None
    members = np.zeros((len(periods), len(windows)))
    members[windows, np.arange(len(windows))[:, None]] = 1 / windows.shape[1]

    def p_values(effects: Floats) -> Floats:
        targets = np.tile(fit.panel.target[periods], (len(effects), 1))
        targets[:, n_pre:] -= effects
        left = model.residuals(donors, targets, periods)
        values = np.abs(left @ members) if statistic == "mean" else np.abs(left) @ members
        return np.mean(values >= values[:, :1] * (1 - 1e-10) - fit.panel.rounding, axis=1)

    return p_values


def _invert(
    p_values: Callable[[Floats], Floats], centre: float, scale: float, alpha: float
) -> tuple[tuple[float, float], bool]:
    """The outermost accepted constant effects, and whether some between them are rejected.

    A grid reaching 10,000 times the noise brackets each end, which is then narrowed a millionfold.
    """
    grid = centre + scale * _GRID
    accepted = np.flatnonzero(p_values(grid[:, None]) > alpha)
    if not len(accepted):
        return (math.nan, math.nan), False
    first, last = accepted[0], accepted[-1]
    inside, outside = grid[[first, last]], grid[[max(first - 1, 0), min(last + 1, len(grid) - 1)]]
    for _ in range(7):
        points = np.linspace(outside, inside, 9, axis=1)
        keeps = p_values(points[:, 1:-1].reshape(-1, 1)).reshape(2, -1) > alpha
        at = np.column_stack((keeps, [True, True])).argmax(axis=1)
        outside, inside = points[[0, 1], at], points[[0, 1], at + 1]
    low = float(inside[0]) if first > 0 else -math.inf
    high = float(inside[1]) if last < len(grid) - 1 else math.inf
    return (low, high), bool(len(accepted) <= last - first)
