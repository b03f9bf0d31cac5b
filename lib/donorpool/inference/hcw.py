"""Normal theory for OLS weights, which holds under any trend (Li and Shankar 2020, 2.2 and 3.1)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..display import Displayed, Summary
from ..errors import NotApplicableError, check_type
from ..estimators.fit import Fit
from ..panel import find
from ..solvers.least_squares import partial_out
from .result import Inference, normal_test

Restriction = Mapping[Any, float]


def hcw_interval(fit: Fit, level: float = 0.95) -> Inference:
    """The normal interval for an OLS fit (Li and Shankar, eq. 3.5–3.8).

    The outcomes may share a trend of any form. The errors must be serially uncorrelated, with one
    variance before and after the start.

    Parameters
    ----------
    fit : Fit
        A fit from `ols`.
    level : float
        The confidence level.

    Returns
    -------
    Inference
        The ATT with its standard error, interval and p-value.

    Notes
    -----
    With X the pre-treatment regressors, x their mean over the T2 treated periods, and σ² the
    variance of the pre-treatment gaps::

        standard error² = σ² (x'(X'X)⁻¹x + 1 / T2)

    References
    ----------
    Li and Shankar (2020), "Inference theory for treatment effects with nonlinear trending data of
    unknown form", working paper, section 3.1.

    Hsiao, Ching and Wan (2012), "A panel data approach for program evaluation", Journal of Applied
    Econometrics.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> panel = dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91)
    >>> dp.hcw_interval(dp.ols(panel)).p_value < 0.01
    True
    """
    regressors = _regressors(fit, "The HCW interval", "Use subsample for sc and msc.")
    error = float(hcw_error(regressors, fit.residuals, fit.n_pre))
    verdict = normal_test(fit.att, error, level)
    return Inference("HCW normal interval", fit.att, level, *verdict, standard_error=error)


@dataclass(frozen=True, eq=False, repr=False)
class WaldTest(Displayed):
    """A joint test of linear restrictions on OLS coefficients.

    Attributes
    ----------
    statistic : float
        The Wald statistic divided by the number of restrictions.
    degrees_of_freedom : tuple of int
        Those of its F distribution: restrictions, and pre-treatment periods less coefficients.
    p_value : float
        The p-value of all the restrictions together.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> panel = dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91)
    >>> dp.wald_test(dp.ols(panel)).degrees_of_freedom
    (1, 79)
    """

    statistic: float
    degrees_of_freedom: tuple[int, int]
    p_value: float
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Each restriction's estimate, its value under the null, and its standard error."""
        return self._table.copy()

    def summary(self) -> Summary:
        """The statistic, its p-value and the restrictions."""
        facts = {f"F{self.degrees_of_freedom}": self.statistic, "p-value": self.p_value}
        return Summary("Wald test of the OLS coefficients", facts, self.to_frame())


def wald_test(
    fit: Fit,
    restrictions: Restriction | Sequence[Restriction] | None = None,
    values: float | Sequence[float] | None = None,
) -> WaldTest:
    """Test linear restrictions on the coefficients of an OLS fit (Li and Shankar, Theorem 2.2).

    The usual F test stays valid when the outcomes share a trend of any form, if the errors are
    serially uncorrelated with one variance. Rejecting a sum of one says that the best predictor
    does not have it. That alone does not make `sc` biased.

    Parameters
    ----------
    fit : Fit
        A fit from `ols`.
    restrictions : dict or list of dict, optional
        Each maps donors, covariates, ``"trend"`` or ``"intercept"`` to multipliers, and stands for
        the sum of those multiples of their coefficients. The default is the sum of the weights.
    values : float or list of float, optional
        What each restriction equals under the null: by default 0, or 1 for the default restriction.

    Returns
    -------
    WaldTest

    Notes
    -----
    For the q restrictions Rβ = r, with X the pre-treatment regressors and σ² the variance of the
    pre-treatment gaps::

        F = (Rβ - r)' [σ² R (X'X)⁻¹ R']⁻¹ (Rβ - r) / q

    References
    ----------
    Li and Shankar (2020), "Inference theory for treatment effects with nonlinear trending data of
    unknown form", working paper, Theorem 2.2.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> fit = dp.ols(dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91))
    >>> dp.wald_test(fit).p_value < 0.01  # the weights do not sum to one
    True
    >>> dp.wald_test(fit, {"Control 01": 1, "Control 02": -1}).p_value < 0.01
    False
    """
    from scipy.special import fdtrc

    regressors = _regressors(fit, "The Wald test", "Fit ols to the same panel.")
    n_pre, donors = fit.n_pre, fit.panel.donors
    if not fit.unique or fit.pre_mspe == 0:
        raise NotApplicableError(
            "Before treatment one series is an exact combination of others, so the coefficients "
            "have no standard errors. Exclude duplicate and constant donors."
        )
    names = ["intercept", *fit.coefficients.index, *donors]
    if restrictions is None:
        rows = np.zeros((1, len(names)))
        rows[0, -len(donors) :] = 1
        labels, default = ["sum of the weights"], 1.0
    else:
        (rows, labels), default = _rows(restrictions, names), 0.0
    null = np.array(default if values is None else values, dtype=float)
    if null.shape not in ((), (len(rows),)) or not np.isfinite(null).all():
        raise ValueError(f"values= must be one finite number, or {len(rows)}: one per restriction.")
    estimates = rows @ np.concatenate(([fit.intercept], fit.coefficients, fit.omega))
    covariance, left = ols_covariance(regressors[:, :n_pre], fit.residuals[:n_pre], rows)
    statistic = float(wald_statistic(estimates - null, covariance))
    table = pd.DataFrame(
        {"estimate": estimates, "null": null, "standard_error": np.sqrt(covariance.diagonal())},
        pd.Index(labels, name="restriction"),
    )
    return WaldTest(statistic, (len(rows), left), float(fdtrc(len(rows), left, statistic)), table)


def _rows(
    restrictions: Restriction | Sequence[Restriction], names: list[Any]
) -> tuple[Floats, list[str]]:
    """The matrix R of the restrictions, and a label for each row."""
    given = [restrictions] if isinstance(restrictions, Mapping) else list(restrictions)
    if not given or not all(isinstance(each, Mapping) for each in given):
        raise ValueError('restrictions= takes a dict such as {"A": 1, "B": -1}, or a list of them.')
    rows = np.zeros((len(given), len(names)))
    for row, each in zip(rows, given, strict=True):
        if twice := [name for name in each if names.count(name) > 1]:
            raise ValueError(f"Two coefficients are called {twice[0]!r}. Rename that donor.")
        row[find(list(each), names, "coefficient")] = list(each.values())
    if not np.isfinite(rows).all() or np.linalg.matrix_rank(rows) < len(rows):
        raise ValueError(
            "A restriction is empty, is not finite, or follows from the others. Remove it."
        )
    return rows, [" ".join(f"{x:+g} × {name}" for name, x in each.items()) for each in given]


def _regressors(fit: Fit, procedure: str, remedy: str) -> Floats:
    """The covariates and then the donors of an OLS fit, by all periods."""
    check_type(fit, Fit)
    model = fit.model
    if model is None or model.constraint != "none":
        raise NotApplicableError(f"{procedure} is for ols, not {fit.method}. {remedy}")
    if model.covariates is None:
        return fit.panel.pool
    return np.vstack((model.covariates, fit.panel.pool))


# The array-level functions below also take stacks of panels, along leading axes.


def hcw_error(regressors: Floats, gap: Floats, n_pre: int) -> Floats:
    """The standard error √(V/T2) of eq. 3.5, for regressors that come with an intercept."""
    return np.sqrt(np.add(*hcw_variances(regressors, gap, n_pre)))


def hcw_variances(regressors: Floats, gap: Floats, n_pre: int) -> tuple[Floats, Floats]:
    """The two terms of V/T2: from the weights, and from the noise in the treated periods."""
    post = regressors[..., n_pre:].mean(axis=-1)
    row = np.insert(post, 0, 1.0, axis=-1)[..., None, :]
    covariance, left = ols_covariance(regressors[..., :n_pre], gap[..., :n_pre], row)
    variance = np.sum(gap[..., :n_pre] ** 2, axis=-1) / left
    return covariance[..., 0, 0], variance / (gap.shape[-1] - n_pre)


def wald_statistic(misses: Floats, covariance: Floats) -> Floats:
    """The F form of the Wald statistic, d'V⁻¹d over the number of restrictions."""
    return np.mean(misses * np.linalg.solve(covariance, misses[..., None])[..., 0], axis=-1)


def ols_covariance(pre: Floats, residuals: Floats, rows: Floats) -> tuple[Floats, int]:
    """σ²·R(X'X)⁻¹R' and σ²'s degrees of freedom, where X is a constant and the `pre` series.

    The series are centred and scaled first, because a shared trend makes them nearly collinear.
    """
    n_pre, constant = pre.shape[-1], rows[..., :1]
    centred = partial_out(pre, None, True)
    norms = np.linalg.norm(centred, axis=-1, keepdims=True)
    norms[norms == 0] = 1
    directions = (rows[..., 1:] - constant * pre.mean(axis=-1)[..., None, :]).mT / norms
    triangle = np.asarray(np.linalg.qr((centred / norms).mT, mode="r")).mT
    if np.abs(np.linalg.diagonal(triangle)).min() > 1e-5:
        reach, rank = np.linalg.solve(triangle, directions), pre.shape[-2]
    else:
        reach = np.linalg.pinv(triangle, rtol=1e-9) @ directions
        rank = int(np.min(np.linalg.matrix_rank(triangle, rtol=1e-9)))
    left = n_pre - rank - 1
    variance = np.sum(residuals**2, axis=-1)[..., None, None] / left
    return variance * (reach.mT @ reach + constant @ constant.mT / n_pre), left
