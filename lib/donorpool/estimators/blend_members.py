"""The blend's members, on arrays: a scale, a way to weight the donors, and a baseline for the gap.

Row 0 is the treated units' mean and the other rows are the donors. Each way to weight them is a
ridge regression across donors, so the error on every donor, left out in turn, has a closed form.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats

# Ridge penalties, as multiples of the donors' mean squared distance from their centre.
MATCHES = {"tight": 0.01, "medium": 0.2, "loose": 3.0, "unmatched": math.inf}
BASELINES = ("last", "recent", "mean", "trend")
RECENT = 0.8  # in a recent mean, each period counts this much of the next
TREND_PERIODS = 4


class Members(NamedTuple):
    """Every member at one start. The first axes are match and baseline."""

    weights: Floats  # by match and donor, in the outcome's own unit
    intercepts: Floats
    drifts: Floats  # what the counterfactual gains in each period from the start on
    errors: Floats  # of the mean effect, with a last axis for the rows


def scales_for(early: Floats) -> tuple[str, ...]:
    """Ratios make sense only if no outcome is negative and every row is seldom zero."""
    sized = early.min() >= 0 and np.mean(early > 0, axis=1).min() > 0.75
    return ("levels", "ratios") if sized else ("levels",)


def fit_members(values: Floats, start: int, scale: str) -> Members:
    """Fit on the periods before `start`, and predict the mean of the rest.

    No donor's error uses row 0. Row 0's own later periods enter its own error, and nothing else.
    """
    sizes = _sizes(values[:, :start]) if scale == "ratios" else np.ones(len(values))
    scaled = values / sizes[:, None]
    levels, slopes = _baselines(start)
    steps = (values.shape[1] - start + 1) / 2  # from the last early period to the mean later one
    early = scaled[:, :start]
    changes = scaled[:, start:].mean(axis=1, keepdims=True) - early @ (levels + steps * slopes)
    weights, donor_errors = _ridge_across_donors(early, changes[1:])
    own_errors = changes[0] - weights @ changes[1:]
    errors = np.concatenate((own_errors[:, :, None], donor_errors), axis=2) * sizes
    weights = weights * sizes[0] / sizes[1:]
    gaps = values[0, :start] - weights @ values[1:, :start]
    return Members(weights, gaps @ levels, gaps @ slopes, errors)


def _decay(n_periods: int, rate: float) -> Floats:
    """Weights that sum to one and fall by `rate` with each step back from the last period."""
    weights = rate ** np.arange(n_periods - 1.0, -1, -1)
    return weights / weights.sum()


def _sizes(early: Floats) -> Floats:
    """Each row's recent mean, kept away from zero. An all-zero row takes the donors' mean size."""
    sizes = np.maximum(early @ _decay(early.shape[1], RECENT), early.mean(axis=1) / 4)
    return np.where(sizes > 0, sizes, sizes[1:].mean() or sizes[0] or 1.0)


def _baselines(start: int) -> tuple[Floats, Floats]:
    """Early periods by BASELINES: the weights that give a gap's level, and its slope."""
    last = _decay(start, 0.0)
    levels = np.column_stack((last, _decay(start, RECENT), _decay(start, 1.0), last))
    slopes, span = np.zeros(levels.shape), min(TREND_PERIODS, start - 1)
    slopes[[-1, -1 - span], BASELINES.index("trend")] = 1 / span, -1 / span
    return levels, slopes


def _ridge_across_donors(early: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Regress the donors' `changes` on their early outcomes, with an intercept, for each match.

    Returns the donor weights that give row 0's prediction, which sum to one, and each donor's
    leave-one-out error. A period's weight halves with each fifth of the early periods.
    """
    n_early = early.shape[1]
    recency = _decay(n_early, 0.5 ** (1 / max(3, n_early / 5)))
    centred = early - early[1:].mean(axis=0)
    precision = _precision(centred[1:], recency)
    even, root = precision / precision.sum(), np.sqrt(precision)[:, None]
    features = centred * np.sqrt(recency)
    spread = np.mean(np.sum(features[1:] ** 2, axis=1)) or 1.0
    features = features - even @ features[1:]
    X, y = root * features[1:], root * (changes - even @ changes)
    wide = len(X) <= n_early
    gram = X @ X.T if wide else X.T @ X
    weights, errors = [], []
    for penalty in MATCHES.values():
        if math.isinf(penalty):
            gain = np.zeros(X.shape)
        else:  # (XX' + penalty·I)⁻¹ X, through whichever Gram matrix is smaller
            inverse = np.linalg.inv(gram + penalty * spread * np.eye(len(gram)))
            gain = inverse @ X if wide else X @ inverse
        weights.append(even + root[:, 0] * (gain @ features[0]))
        leverage = even + np.sum(gain * X, axis=1)
        errors.append(((y - gain @ (X.T @ y)) / root).T / (1 - leverage))
    return np.array(weights), np.array(errors)


def _precision(centred: Floats, recency: Floats) -> Floats:
    """One over each donor's recent variance from period to period, shrunk halfway to the mean."""
    noise = np.diff(centred) ** 2 @ recency[1:]
    if noise.mean() <= 1e-24 * np.mean(centred**2):  # parallel donors: it is all rounding error
        return np.ones(len(noise))
    return 2 / (1 + noise / noise.mean())
