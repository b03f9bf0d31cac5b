"""Conformal inference (Chernozhukov, Wüthrich and Zhu 2021)."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from ..arrays import Floats, Ints
from ..display import number
from ..errors import NotApplicableError, check_choice, check_draws, check_level, check_type
from ..estimators.fit import Fit
from .result import (
    ALTERNATIVES,
    Alternative,
    Inference,
    Pieces,
    check_resolution,
    period_table,
    pieces_notes,
    span,
    toward,
)
from .statistics import effect_path

_GRID = np.sinh(np.linspace(-10, 10, 81))


def conformal(
    fit: Fit,
    level: float = 0.95,
    *,
    null: Any = 0.0,
    statistic: Literal["absolute", "mean"] = "absolute",
    permutations: Literal["block", "iid"] = "block",
    draws: int = 2000,
    seed: int = 0,
    by_period: bool = True,
    alternative: Alternative = "two-sided",
) -> Inference:
    """Subtract the `null` effect, fit on all periods, and ask if the treated residuals stand out.

    For SDID the unit weights are refitted with an intercept and no time weights.

    Parameters
    ----------
    fit : Fit
        From `did`, `sc`, `msc`, `ols`, `augmented` or `sdid`, with one start.
    level : float
        The confidence level.
    null : float, sequence or callable
        The effect to test: a number, a path over the treated periods, or a function of their count.
    statistic : {"absolute", "mean"}
        The mean absolute residual, or the absolute mean, which aims at the average effect.
    permutations : {"block", "iid"}
        "block" takes cyclic shifts, which allow serial correlation.
    draws, seed : int
        The number of "iid" permutations, and their seed.
    by_period : bool
        Whether to test each treated period against the pre-treatment ones too.
    alternative : {"two-sided", "greater", "less"}
        A one-sided test needs the "mean" statistic.

    Returns
    -------
    Inference
        `p_value` is the joint test. `interval` spans the constant effects that it accepts, and is
        (NaN, NaN) when there are none.

    Notes
    -----
    With u the residuals of the fit on all periods under the null, and S the statistic of the
    treated periods::

        p = share of the permutations π with S(u permuted by π) ≥ S(u)

    References
    ----------
    Chernozhukov, Wüthrich and Zhu (2021), "An exact and robust conformal inference method for
    counterfactual and synthetic controls", JASA.

    Examples
    --------
    >>> import donorpool as dp
    >>> result = dp.conformal(dp.sc(dp.datasets.prop99()), 0.9, by_period=False)
    >>> round(result.p_value, 3)
    0.097
    """
    check_type(fit, Fit)
    check_choice("statistic", statistic, ("absolute", "mean"))
    check_choice("permutations", permutations, ("block", "iid"))
    check_choice("alternative", alternative, ALTERNATIVES)
    if alternative != "two-sided" and statistic != "mean":
        raise ValueError('A one-sided test needs a statistic with a sign. Use statistic="mean".')
    panel, alpha = fit.panel, check_level(level)
    n_pre, n = fit.n_pre, len(fit.path)
    effect = effect_path(null, panel.periods, n_pre)[n_pre:]
    if fit.model is None:
        raise NotApplicableError(
            f"Conformal inference fits the weights on all periods, which this {fit.method} fit "
            "cannot do. Use placebo."
        )
    if permutations == "block":
        windows = (np.arange(n_pre, n) + np.arange(n)[:, None]) % n
    else:
        shuffled = np.tile(np.arange(n), (check_draws(draws, 1), 1))
        shuffled = np.random.default_rng(seed).permuted(shuffled, axis=1)
        windows = np.vstack((np.arange(n_pre, n), shuffled[:, n_pre:]))
    n_ranks = min(len(windows), math.comb(n, n_pre))
    notes = check_resolution(n_ranks, level, f"{n} periods")
    gap = fit.residuals
    scale = max(fit.scale, 1e3 * panel.rounding)

    joint = _tester(fit, np.arange(n), windows, statistic, alternative)
    pieces = _invert(joint, fit.att, scale, alpha)
    if not pieces:
        notes += ("Every constant effect is rejected: the effect varies, or the model fits badly.",)
    elif not any(low <= fit.att <= high for low, high in pieces):
        notes += (
            "Caution: the test rejects the estimate itself. The effect or the errors change over "
            "time, so do not rely on this interval.",
        )
    table, sets = None, []
    if by_period:
        notes += check_resolution(
            n_pre + 1, level, f"{n_pre} pre-treatment periods for each period's test"
        )
        verdicts, single = [], np.arange(n_pre, -1, -1)[:, None]
        for t in range(n_pre, n):
            test = _tester(fit, np.append(np.arange(n_pre), t), single, "mean", alternative)
            sets.append(_invert(test, gap[t], scale, alpha))
            p_value = float(test(effect[None, t - n_pre : t - n_pre + 1])[0])
            verdicts.append((span(sets[-1]), p_value))
        table = period_table(panel.periods[n_pre:], gap[n_pre:], verdicts)
    notes += pieces_notes(pieces, sets)
    if not fit.supports.leaving_periods_out:
        notes += (
            "The test leaves out the time weights. Without them the estimate is "
            f"{number(fit.att - gap[:n_pre].mean())}, and the interval belongs to that.",
        )
    if np.ptp(effect):
        notes += ("The p-value is for the given path of effects, whose mean is shown.",)
    return Inference(
        f"Conformal inference ({permutations} permutations, {statistic} residual)",
        fit.att,
        level,
        span(pieces),
        float(joint(effect[None])[0]),
        float(effect.mean()),
        notes=notes,
        _periods=table,
        _pieces=pieces,
        _least_p=1 / n_ranks,
    )


def _tester(
    fit: Fit, periods: Ints, windows: Ints, statistic: str, alternative: str
) -> Callable[[Floats], Floats]:
    """A function from rows of null effects to p-values. The first window is the observed one."""
    model, donors, n_pre = fit.model, fit.panel.pool, fit.panel.n_pre
    assert model is not None
    members = np.zeros((len(periods), len(windows)))
    members[windows, np.arange(len(windows))[:, None]] = 1 / windows.shape[1]

    def p_values(effects: Floats) -> Floats:
        targets = np.tile(fit.panel.target[periods], (len(effects), 1))
        targets[:, n_pre:] -= effects
        left = model.residuals(donors, targets, periods)
        values = toward(alternative, (left if statistic == "mean" else np.abs(left)) @ members)
        seen = values[:, :1]
        return np.mean(values >= seen - 1e-10 * np.abs(seen) - fit.panel.rounding, axis=1)

    return p_values


def _invert(
    p_values: Callable[[Floats], Floats], centre: float, scale: float, alpha: float
) -> Pieces:
    """The intervals of accepted constant effects.

    A grid reaching 10,000 times the noise brackets each end, which is then narrowed a millionfold.
    Zero is on the grid, so the set holds it just when its p-value accepts it.
    """
    grid = np.union1d(centre + scale * _GRID, [0.0])
    edges = np.flatnonzero(np.diff(p_values(grid[:, None]) > alpha, prepend=False, append=False))
    if not len(edges):
        return ()
    upper = np.arange(len(edges)) % 2  # the edges alternate between low and high ends
    inside, outside = grid[edges - upper], grid[np.clip(edges - 1 + upper, 0, len(grid) - 1)]
    rows = np.arange(len(edges))
    for _ in range(7):
        points = np.linspace(outside, inside, 9, axis=1)
        keeps = p_values(points[:, 1:-1].reshape(-1, 1)).reshape(len(edges), -1) > alpha
        at = np.column_stack((keeps, np.ones(len(edges), dtype=bool))).argmax(axis=1)
        outside, inside = points[rows, at], points[rows, at + 1]
    inside[edges == 0], inside[edges == len(grid)] = -math.inf, math.inf
    return tuple(zip(inside[::2].tolist(), inside[1::2].tolist(), strict=True))
