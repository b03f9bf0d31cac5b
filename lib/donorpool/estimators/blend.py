"""A blend of simple estimators, with shares set by their errors on untreated cells."""

from __future__ import annotations

from dataclasses import dataclass, fields
from itertools import product

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import listing, muted
from ..panel import MIN_PRE_PERIODS, Panel
from .blend_members import BASELINES, MATCHES, fit_members, scales_for
from .fit import Fit, Supports
from .sdid import sdid
from .staggered import StaggeredFit, by_cohort

# Settled on the DESIGN panels of benchmarks/panels.py.
SDID_SHARE = 0.2
OWN_SHARE = 0.25  # of a member's score, from the treated units' errors; the rest from the donors'
SHARPNESS = 8  # a share is proportional to the score to the power of minus this
REHEARSALS = 3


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

    parts: tuple[BlendFit, ...]

    @property
    def shares(self) -> pd.Series:
        """Each cohort's shares, by start and member."""
        return pd.concat({part.panel.start: part.shares for part in self.parts}, names=["start"])


def blend(panel: Panel) -> BlendFit | StaggeredBlendFit:
    """Average many estimators, favouring those that best predict this panel's untreated cells.

    A fifth of the blend is SDID. Each other member makes three choices:

    - the scale: "levels", or "ratios" to each unit's recent mean, if the early outcomes are never
      negative and seldom zero;
    - the match: donor weights from a ridge regression that favours recent periods and quiet
      donors, and is "tight", "medium" or "loose", or else "unmatched";
    - the baseline: the early gap's "last" value, "recent" mean or whole "mean", or its "trend".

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

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.blend(dp.datasets.prop99())
    >>> round(fit.att, 1)
    -17.6
    """
    if panel.staggered:
        whole = by_cohort(panel, blend)
        return StaggeredBlendFit(**{each.name: getattr(whole, each.name) for each in fields(whole)})
    n_pre = panel.n_pre
    values = np.vstack((panel.target, panel.pool))
    values[0, n_pre:] = 0  # no step below can see a treated outcome
    scales = scales_for(values[:, :n_pre])
    final = [fit_members(values, n_pre, scale) for scale in scales]
    rehearsed = [
        [fit_members(values[:, :end], start, scale).errors for scale in scales]
        for start, end in _rehearsals(n_pre, panel.n_post)
    ]
    errors = np.abs([[members.errors for members in final], *rehearsed])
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


def _rehearsals(n_pre: int, n_post: int) -> list[tuple[int, int]]:
    """Pretend starts and ends among the early periods, at the real horizon where there is room."""
    horizon = max(1, min(n_post, n_pre // 3))
    latest = n_pre - horizon
    earliest = max(n_pre // 2, latest - (REHEARSALS - 1) * max(horizon, 2))
    starts = np.unique(np.linspace(earliest, latest, REHEARSALS).round().astype(int))
    return [(start, start + horizon) for start in starts.tolist() if start >= MIN_PRE_PERIODS]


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
