"""Conley and Taber's inference for a two-way regression with one treated unit."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError, check_type
from ..estimators.regression import Names
from ..estimators.two_way import two_way
from ..panel import Panel
from .result import Alternative, Inference, check_resolution, rank_test


def conley_taber(
    panel: Panel,
    level: float = 0.95,
    *,
    covariates: Names = (),
    alternative: Alternative = "two-sided",
) -> Inference:
    """Take the DID coefficient's error from the donors' residuals (Firpo and Possebom, eq. 20).

    Parameters
    ----------
    panel : Panel
        With one treated unit. A two-sided 95% interval needs 39 donors.
    level : float
        The confidence level.
    covariates : sequence of str
        Columns that join the two-way regression.
    alternative : {"two-sided", "greater", "less"}
        The two-sided test is equal-tailed.

    Returns
    -------
    Inference

    Notes
    -----
    With u the residuals of the regression with unit and period effects, each donor j gives one draw
    of the coefficient's error::

        W_j = mean of u_jt after the start - its mean before

    The interval is the coefficient less the quantiles of W.

    References
    ----------
    Conley and Taber (2011), "Inference with difference in differences with a small number of policy
    changes", Review of Economics and Statistics.

    Firpo and Possebom (2018), "Synthetic control method: inference, sensitivity analysis and
    confidence sets", Journal of Causal Inference, eq. 20.

    Examples
    --------
    >>> import donorpool as dp
    >>> round(dp.conley_taber(dp.datasets.prop99(), 0.9).estimate, 1)
    -27.3
    """
    check_type(panel, Panel)
    n_pre = panel.n_pre
    if len(panel.treated_rows) > 1:
        raise NotApplicableError('This is for one treated unit. Use placebo(fit, "did").')
    rows = np.concatenate((panel.donor_rows, panel.treated_rows))
    effect, errors = donor_errors(panel.values[rows], panel.covariates(covariates, rows), n_pre)
    ranks = len(rows) // 2 if alternative == "two-sided" else len(rows)
    notes = check_resolution(ranks, level, f"{len(errors)} donors")
    verdict = rank_test(effect, errors, level, alternative)
    return Inference("Conley–Taber", effect, level, *verdict, notes=notes)


def donor_errors(Y: Floats, covariates: Floats, n_pre: int) -> tuple[float, Floats]:
    """The coefficient for the last row's treatment, and each other row's change in residual."""
    result = two_way(Y, covariates, np.ones(len(Y) - 1), np.ones(n_pre), unweighted=True)
    left = result.residuals[:-1]
    return float(result.coefficients[0]), left[:, n_pre:].mean(1) - left[:, :n_pre].mean(1)
