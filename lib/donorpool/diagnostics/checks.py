"""Checks on one fit's residuals and design."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..display import number
from ..estimators.fit import TIE_NOTE, Fit
from ..estimators.staggered import cohort_fits
from ..inference.subsampling import autocorrelation
from ..periods import label


def serial_correlation(fit: Fit) -> pd.DataFrame:
    """Test the gaps before and after the start for first-order autocorrelation (Li, section 6.2).

    Under the null √n·ρ is standard normal. With under three periods the row is NaN.
    """
    rows = []
    for gaps in np.split(fit.residuals, [fit.panel.n_pre]):
        rho = autocorrelation(gaps) if len(gaps) > 2 else math.nan
        rows.append((len(gaps), rho, math.erfc(abs(rho) * math.sqrt(len(gaps) / 2))))
    return pd.DataFrame(rows, ["before", "after"], ["periods", "autocorrelation", "p_value"])


def cautions(fit: Fit) -> list[str]:
    """Reasons to distrust a fit, in plain words. An empty list means that none was found."""
    found = [] if fit.unique else [TIE_NOTE]
    for part in cohort_fits(fit):
        prefix = "" if part is fit else f"Cohort {label(part.panel.start)}. "
        found += [prefix + caution for caution in _cautions(part)]
    return found


def _cautions(fit: Fit) -> list[str]:
    n_pre, found = fit.panel.n_pre, []
    own, donors = fit.panel.target[:n_pre], fit.panel.pool[:, :n_pre]
    error, spread = math.sqrt(fit.pre_mspe), own.std()
    if error > spread / 2:
        found.append(
            f"Poor fit: before treatment the error (RMSE {number(error)}) is over half the treated "
            f"series' own standard deviation ({number(spread)}), so the donors explain little."
        )
    exact = error <= 1e-7 * spread
    if exact:
        found.append("The fit before treatment is exact, so it says nothing about accuracy.")
    outside = int(np.sum((own < donors.min(axis=0)) | (own > donors.max(axis=0))))
    if outside > n_pre / 10:
        found.append(
            f"Outside the donors' range: in {outside} of {n_pre} periods before treatment, the "
            "treated series is above or below every donor. Plain SC cannot reach it, and other "
            "methods rely on a shift or a rescaling."
        )
    _, rho, p_value = serial_correlation(fit).loc["before"]
    if p_value < 0.05 and not exact:
        found.append(
            f"Serial correlation: errors before treatment carry over from one period to the next "
            f"(autocorrelation {rho:.2f}, p = {p_value:.2g}). A lasting gap can arise by chance, "
            "and row subsampling and HC3 would give intervals that are too narrow."
        )
    return found
