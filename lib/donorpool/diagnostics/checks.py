"""Checks on one fit's residuals and design."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd

from ..display import number
from ..errors import listing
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
    found = [f"{heading}: {detail}" for heading, detail in concerns(fit).items()]
    return [*fit.panel.cautions, *found]


def concerns(fit: Fit) -> dict[str, str]:
    """The cautions by heading. With cohorts, each names them all and describes the first."""
    found = {} if fit.unique else {"Tied weights": TIE_NOTE}
    by_cohort = {label(part.panel.start): _concerns(part) for part in cohort_fits(fit)}
    for heading in dict.fromkeys(heading for each in by_cohort.values() for heading in each):
        starts = [start for start, each in by_cohort.items() if heading in each]
        lead = f"In the cohort of {starts[0]}" + (
            f" (and of {listing(starts[1:])}). " if starts[1:] else ". "
        )
        found[heading] = lead * fit.panel.staggered + by_cohort[starts[0]][heading]
    return found


def _concerns(fit: Fit) -> dict[str, str]:
    n_pre, found = fit.panel.n_pre, {}
    own, donors = fit.panel.target[:n_pre], fit.panel.pool[:, :n_pre]
    error, spread = math.sqrt(fit.pre_mspe), own.std()
    exact = error <= 1e-7 * spread + 1e-12 * np.abs(own).max()
    if exact:
        found["Exact fit"] = "There is no error before treatment, so none to judge accuracy by."
    elif error > spread / 2:
        found["Poor fit"] = (
            f"Before treatment the error (RMSE {number(error)}) is over half the treated series' "
            f"own standard deviation ({number(spread)}), so the donors explain little of it."
        )
    outside = int(np.sum((own < donors.min(axis=0)) | (own > donors.max(axis=0))))
    if outside > n_pre / 10:
        found["Outside the donors' range"] = (
            f"In {outside} of {n_pre} periods before treatment, the treated series is above or "
            "below every donor. Plain SC cannot reach it, and SDID and DID only shift the donors. "
            "If larger units also swing more, a shared trend or season can pass for an effect: "
            "try msc, a logarithm or a rate per head."
        )
    _, rho, p_value = serial_correlation(fit).loc["before"]
    if p_value < 0.05 and not exact:
        found["Serial correlation"] = (
            f"Errors before treatment depend on the previous period's (autocorrelation {rho:.2f}, "
            f"p = {p_value:.2g}). If that is positive, a lasting gap can arise by chance, and "
            "intervals that assume independent periods are too narrow."
        )
    return found
