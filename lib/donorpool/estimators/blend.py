"""A blend of simple estimators, with shares set by their errors on untreated cells.

A member is a scale, a way to weight the donors, and a baseline for the gap. In the arrays, row 0 is
the treated units' mean and the other rows are the donors. Each way to weight them is a ridge
regression across donors, so the error on every donor, left out in turn, has a closed form.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from itertools import product
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import check_type, listing, muted
from ..panel import Panel
from .fit import Fit, Supports
from .refitting import Window, in_time_windows
from .sdid import sdid
from .staggered import StaggeredFit, by_cohort

# Settled on the DESIGN panels of benchmarks/panels.py.
SDID_SHARE = 0.2
OWN_SHARE = 0.25  # of a member's score, from the treated units' errors; the rest from the donors'
SHARPNESS = 8  # a share is proportional to the score to the power of minus this
IN_TIME_PLACEBOS = 3


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BlendFit(Fit):
    """A Fit that also reports its members' shares.

    The counterfactual is the weighted donors plus `intercept`, plus `drift` for each period from
    the start on. Weights may be negative, and members in ratios make their sum differ from one.

    Attributes
    ----------
    shares : pandas.Series
        Each member's share, largest first. They sum to one.
    drift : float
        How far the "trend" members carry the recent gap forward in each period.

    Examples
    --------
    >>> import donorpool as dp
    >>> float(dp.blend(dp.datasets.prop99()).shares["sdid"])
    0.2
    """

    members: tuple[tuple[str, float], ...]
    drift: float

    @property
    def shares(self) -> pd.Series:
        """Each member's share, largest first. A name gives the scale, match and baseline."""
        shares = pd.Series(dict(self.members), name="share").rename_axis("member")
        return shares.sort_values(ascending=False, kind="stable")

    def _facts(self) -> dict[str, object]:
        largest = (f"{name} {share:.2f}" for name, share in self.shares.items())
        return super()._facts() | {"Largest shares": listing(largest, 4)}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StaggeredBlendFit(StaggeredFit):
    """One blend per cohort.

    Attributes
    ----------
    parts : tuple of Fit
        Each cohort's blend, the earliest first.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.blend(dp.datasets.castle()).shares.groupby("start").sum().round(6).unique().tolist()
    [1.0]
    """

    @property
    def shares(self) -> pd.Series:
        """Each cohort's shares, by start and member."""
        return self._by_start([cast(BlendFit, part).shares for part in self.parts])


def blend(panel: Panel) -> BlendFit | StaggeredBlendFit:
    """Average many estimators, favouring those that best predict this panel's untreated cells.

    A fifth of the blend is SDID. Each other member makes three choices:

    - the scale: "levels", or "ratios" to each unit's recent mean, if the pre-treatment outcomes are
      never negative and seldom zero;
    - the match: donor weights from a ridge regression that favours recent periods and quiet
      donors, and is "tight", "medium" or "loose", or else "unmatched";
    - the baseline: the pre-treatment gap's "last" value, "recent" mean or whole "mean", or its
      "trend".

    A member is scored by its absolute error in predicting each donor from the others, after the
    real start and after three earlier ones, and in predicting the treated units after those three.
    Every refit, and so every placebo, chooses the shares again. No treated outcome from the start
    on is used. The donors' are, so a donor that the treatment reaches should be excluded.

    Parameters
    ----------
    panel : Panel
        If adoption is staggered, each cohort gets its own blend of the never-treated units.

    Returns
    -------
    BlendFit
        The fit, with its members' `shares`. A staggered fit has them by cohort.

    Notes
    -----
    With s_m the score of member m, which is its relative absolute error, the counterfactual is::

        0.2 · SDID + 0.8 · Σ_m s_m⁻⁸ · member_m / Σ_m s_m⁻⁸

    References
    ----------
    This is donorpool's own, and not a published method. docs/methods.md gives how it does on real
    panels.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.blend(dp.datasets.prop99())
    >>> round(fit.att, 1)
    -17.6
    """
    check_type(panel, Panel)
    if panel.staggered and not panel.irregularity:
        whole = by_cohort(panel, blend)
        return StaggeredBlendFit(**{each.name: getattr(whole, each.name) for each in fields(whole)})
    n_pre = panel.n_pre
    values = np.vstack((panel.target, panel.pool))
    values[0, n_pre:] = 0  # no step below can see a treated outcome
    scales = scales_for(values[:, :n_pre])
    final = [fit_members(values, n_pre, scale) for scale in scales]
    earlier = [
        [fit_members(values[:, :end], start, scale).errors for scale in scales]
        for start, end in _windows(n_pre, panel.n_post)
    ]
    errors = np.abs([[members.errors for members in final], *earlier])
    shares = (1 - SDID_SHARE) * _shares(errors, 1e-12 * np.abs(values).max() or 1.0)
    with muted():
        prior = sdid(panel)
    weights, intercepts, drifts, _ = map(np.array, zip(*final, strict=True))
    omega = SDID_SHARE * prior.omega + np.einsum("smb,smd->d", shares, weights)
    intercept = SDID_SHARE * prior.intercept + float(np.sum(shares * intercepts))
    drift = float(np.sum(shares * drifts))
    elapsed = np.maximum(np.arange(len(panel.periods)) - n_pre + 1, 0)
    names = map("/".join, product(scales, MATCHES, BASELINES))
    return BlendFit(
        panel=panel,
        method="Blend",
        path=omega @ panel.pool + intercept + drift * elapsed,
        omega=omega,
        estimator=blend,
        intercept=intercept,
        unique=prior.unique,
        supports=Supports(treated_in_placebos=False),
        members=(("sdid", SDID_SHARE), *zip(names, shares.ravel().tolist(), strict=True)),
        drift=drift,
    )


def _windows(n_pre: int, n_post: int) -> list[Window]:
    """The in-time placebos, as long as the real treatment where there is room."""
    length = max(1, min(n_post, n_pre // 3))
    latest = n_pre - length
    earliest = max(n_pre // 2, latest - (IN_TIME_PLACEBOS - 1) * max(length, 2))
    return in_time_windows(earliest, latest, IN_TIME_PLACEBOS, length, n_pre)


def _shares(errors: Floats, rounding: float) -> Floats:
    """Shares by scale, match and baseline, from absolute errors by start, those three, and row.

    The first start is the real one, where only the donors' errors are known.
    """
    donors = errors[..., 1:].mean(axis=0) + rounding
    # Each donor's errors count relative to their own mean, so that large donors do not decide.
    scores = np.mean(donors / donors.mean(axis=(0, 1, 2)), axis=-1)
    if len(errors) > 1:
        own = errors[1:, ..., 0].mean(axis=0) + rounding
        scores = (1 - OWN_SHARE) * scores + OWN_SHARE * own / own.mean()
    shares = (scores.min() / scores) ** SHARPNESS
    return shares / shares.sum()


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
    errors: Floats  # of the ATT, with a last axis for the rows


def scales_for(pre: Floats) -> tuple[str, ...]:
    """Ratios make sense only if no outcome is negative and every row is seldom zero."""
    sized = pre.min() >= 0 and np.mean(pre > 0, axis=1).min() > 0.75
    return ("levels", "ratios") if sized else ("levels",)


def fit_members(values: Floats, start: int, scale: str) -> Members:
    """Fit on the periods before `start`, and predict the mean of the rest.

    No donor's error uses row 0. Row 0's own later periods enter its own error, and nothing else.
    """
    sizes = _sizes(values[:, :start]) if scale == "ratios" else np.ones(len(values))
    scaled = values / sizes[:, None]
    levels, slopes = _baselines(start)
    # From the last pre-treatment period to the mean later one.
    steps = (values.shape[1] - start + 1) / 2
    pre = scaled[:, :start]
    changes = scaled[:, start:].mean(axis=1, keepdims=True) - pre @ (levels + steps * slopes)
    weights, donor_errors = _ridge_across_donors(pre, changes[1:])
    own_errors = changes[0] - weights @ changes[1:]
    errors = np.concatenate((own_errors[:, :, None], donor_errors), axis=2) * sizes
    weights = weights * sizes[0] / sizes[1:]
    gaps = values[0, :start] - weights @ values[1:, :start]
    return Members(weights, gaps @ levels, gaps @ slopes, errors)


def _decay(n_periods: int, rate: float) -> Floats:
    """Weights that sum to one and fall by `rate` with each step back from the last period."""
    weights = rate ** np.arange(n_periods - 1.0, -1, -1)
    return weights / weights.sum()


def _sizes(pre: Floats) -> Floats:
    """Each row's recent mean, kept away from zero. An all-zero row takes the donors' mean size."""
    sizes = np.maximum(pre @ _decay(pre.shape[1], RECENT), pre.mean(axis=1) / 4)
    return np.where(sizes > 0, sizes, sizes[1:].mean() or sizes[0] or 1.0)


def _baselines(start: int) -> tuple[Floats, Floats]:
    """Pre-treatment periods by BASELINES: the weights that give a gap's level, and its slope."""
    last = _decay(start, 0.0)
    levels = np.column_stack((last, _decay(start, RECENT), _decay(start, 1.0), last))
    slopes, span = np.zeros(levels.shape), min(TREND_PERIODS, start - 1)
    slopes[[-1, -1 - span], BASELINES.index("trend")] = 1 / span, -1 / span
    return levels, slopes


def _ridge_across_donors(pre: Floats, changes: Floats) -> tuple[Floats, Floats]:
    """Regress the donors' `changes` on their pre-treatment outcomes, for each match.

    The regression has an intercept. Returns the donor weights that give row 0's prediction, which
    sum to one, and each donor's leave-one-out error.
    A period's weight halves with each fifth of the pre-treatment periods.
    """
    n_pre = pre.shape[1]
    recency = _decay(n_pre, 0.5 ** (1 / max(3, n_pre / 5)))
    centred = pre - pre[1:].mean(axis=0)
    precision = _precision(centred[1:], recency)
    even, root = precision / precision.sum(), np.sqrt(precision)[:, None]
    features = centred * np.sqrt(recency)
    spread = np.mean(np.sum(features[1:] ** 2, axis=1)) or 1.0
    features = features - even @ features[1:]
    X, y = root * features[1:], root * (changes - even @ changes)
    wide = len(X) <= n_pre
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
