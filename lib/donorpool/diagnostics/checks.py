"""Checks on one fit's residuals and design."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..display import number
from ..errors import listing
from ..estimators.adh import OVERLAP_NOTE
from ..estimators.fit import Fit
from ..estimators.staggered import cohort_fits
from ..inference.subsampling import autocorrelation
from ..periods import label

# Only checks that go with a larger error in the league are made, at these thresholds.
POOR_FIT = 3
OUTSIDE = 0.9
WILD = 10


def serial_correlation(fit: Fit) -> pd.DataFrame:
    """Test the gaps before and after the start for first-order autocorrelation (Li, section 6.2).

    Parameters
    ----------
    fit : Fit
        With one start.

    Returns
    -------
    pandas.DataFrame
        The periods, the autocorrelation ρ and its p-value, before and after. Under the null √n·ρ
        is standard normal. With under three periods the row is NaN.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.serial_correlation(dp.sdid(dp.datasets.prop99()))["periods"].tolist()
    [19, 12]
    """
    rows = []
    for gaps in np.split(fit.residuals, [fit.panel.n_pre]):
        rho = autocorrelation(gaps) if len(gaps) > 2 else math.nan
        rows.append((len(gaps), rho, math.erfc(abs(rho) * math.sqrt(len(gaps) / 2))))
    return pd.DataFrame(rows, ["before", "after"], ["periods", "autocorrelation", "p_value"])


def cautions(fit: Fit) -> list[str]:
    """Reasons to distrust a fit, in plain words.

    They are doubts raised in reading the data, `adh` windows that include treated periods, a poor
    early fit, a treated series outside the donors' range, and a counterfactual that moves far more
    than any unit does. docs/methods.md gives how often they arise, and what they predict.

    Parameters
    ----------
    fit : Fit
        From any estimator.

    Returns
    -------
    list of str
        Empty if none was found.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.cautions(dp.sdid(dp.datasets.prop99()))
    []
    """
    found = [f"{heading}: {detail}" for heading, detail in concerns(fit).items()]
    overlap = [OVERLAP_NOTE] if OVERLAP_NOTE in fit.notes else []
    return [*fit.panel.cautions, *overlap, *found]


def concerns(fit: Fit) -> dict[str, str]:
    """The cautions by heading. With cohorts, each names them all and describes the first."""
    found = {}
    by_cohort = {label(part.panel.start): _concerns(part) for part in cohort_fits(fit)}
    for heading in dict.fromkeys(heading for each in by_cohort.values() for heading in each):
        starts = [start for start, each in by_cohort.items() if heading in each]
        lead = f"In the cohort of {starts[0]}" + (
            f" (and of {listing(starts[1:])}). " if starts[1:] else ". "
        )
        found[heading] = (lead if fit.panel.staggered else "") + by_cohort[starts[0]][heading]
    return found


def _concerns(fit: Fit) -> dict[str, str]:
    n_pre, found = fit.panel.n_pre, {}
    own, donors = fit.panel.target[:n_pre], fit.panel.pool[:, :n_pre]
    error, moves = math.sqrt(fit.pre_mspe), np.diff(donors)
    usual = float(np.median(np.sqrt(np.mean((moves - moves.mean(axis=0)) ** 2, axis=1))))
    if error > POOR_FIT * usual + fit.panel.rounding:
        found["Poor fit"] = (
            f"Before treatment the error (RMSE {number(error)}) is over {POOR_FIT} times what a "
            f"typical donor moves against the others in one period ({number(usual)}). Fits like "
            "this also err more afterwards."
        )
    outside = int(np.sum((own < donors.min(axis=0)) | (own > donors.max(axis=0))))
    if outside > OUTSIDE * n_pre:
        found["Outside the donors' range"] = (
            f"In {outside} of {n_pre} periods before treatment, the treated series is above or "
            "below every donor, so the counterfactual extrapolates. If larger units also swing "
            "more, a shared trend or season can pass for an effect. Compare with a logarithm or "
            "a rate per head."
        )
    swing = np.abs(fit.path[n_pre:] - fit.path[n_pre - 1]).max()
    if swing > WILD * (np.ptp(own) + np.ptp(fit.panel.pool, axis=1).max()) + fit.panel.rounding:
        found["Wild counterfactual"] = (
            f"After the start it strays by {number(swing)}, over {WILD} times as far as any donor "
            "ever moves. Large weights that fit the early noise do that. Use fewer donors, or "
            'method="sdid".'
        )
    return found
