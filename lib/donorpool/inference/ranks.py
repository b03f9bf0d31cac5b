"""The placebo test of `infer`: the mean gap over the early error, inverted in closed form."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..errors import check_level, muted
from ..estimators.fit import Fit
from .placebo import placebo
from .placebo_test import PlaceboTest
from .result import Inference, Pieces, check_resolution, period_table, pieces_notes, span
from .statistics import at_least


def comparable_placebos(fit: Fit, draws: int | None, seed: int) -> PlaceboTest:
    """Placebo fits that stand on the same footing as the real one.

    A regression overfits more with more donors, so its placebos keep the treated units as donors.
    SDID's placebos leave them out, since its time weights would see the effect.
    """
    with muted():
        return placebo(
            fit, "mean", include_treated=fit.supports.treated_in_placebos, draws=draws, seed=seed
        )


def rank_row(
    effects: Floats, scales: Floats, loadings: Floats, row: int, level: float
) -> tuple[Pieces, float]:
    """Rank |effect - c·loading| / scale of one row among all: the accepted c, and the p-value.

    With d the distance of c from that row's estimate, another row is as extreme where
    |a - k·d| >= |d|. That holds between two roots if |k| < 1, and outside them otherwise.
    """
    alpha, n, own = check_level(level), len(effects), float(effects[row])
    sizes, ratio = np.abs(effects) / scales, np.delete(scales[row] / scales, row)
    k = np.delete(loadings, row) * ratio
    a = np.delete(effects, row) * ratio - k * own
    k = np.where(np.abs(np.abs(k) - 1) < 1e-12, k * (1 + 1e-11), k)  # a tie counts as extreme
    low, high = np.sort([a / (k + 1), a / (k - 1)], axis=0)
    inner = np.abs(k) < 1
    (a1, b1), (a2, b2) = ((np.sort(low[rows]), np.sort(high[rows])) for rows in (inner, ~inner))

    def accepted(d: Floats) -> np.ndarray:
        between = a1.searchsorted(d, "right") - b1.searchsorted(d, "left")
        excluded = np.maximum(a2.searchsorted(d, "left") - b2.searchsorted(d, "right"), 0)
        return (1 + between + len(a2) - excluded) / n > alpha

    points = np.unique(np.concatenate((low, high, [-math.inf, 0, math.inf])))
    # Each run of accepted points that accepted midpoints join is one piece.
    kept, joined = accepted(points), accepted((points[1:] + points[:-1]) / 2)
    joined &= kept[1:] & kept[:-1]
    lows = own + points[kept & ~np.append(False, joined)]
    highs = own + points[kept & ~np.append(joined, False)]
    pieces = tuple(zip(lows.tolist(), highs.tolist(), strict=True))
    return pieces, float(at_least(sizes, sizes[row]).mean())


def rank_placebos(test: PlaceboTest, level: float, by_period: bool = True) -> Inference:
    """The interval and p-value for the mean effect, and for each period."""
    post = test.paths[:, test.rule.n_pre :]
    columns = [post.mean(axis=1), *(post.T if by_period else ())]
    found = [rank_row(column, test.scales, test.loadings, 0, level) for column in columns]
    overall, *verdicts = ((span(pieces), p_value) for pieces, p_value in found)
    pieces, *by_periods = (pieces for pieces, _ in found)
    notes = check_resolution(test.n_assignments, level, f"{test.n_assignments - 1} placebos")
    if not notes and np.isinf(overall[0]).any():
        notes += (
            "Many placebos lean on the treated units, and so inherit any effect. The test cannot "
            "rule out very large effects, and may miss a real one. sdid does not have this limit.",
        )
    notes += pieces_notes(pieces, by_periods)
    periods = test.periods[test.rule.n_pre :]
    return Inference(
        f"Placebo ranks ({test.n_assignments - 1} placebos)",
        float(post[0].mean()),
        level,
        *overall,
        notes=notes,
        _periods=period_table(periods, post[0], verdicts) if by_period else None,
        _pieces=pieces,
    )
