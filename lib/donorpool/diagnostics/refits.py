"""Checks that fit again with other dates or other donors (Li 2020, section 6.3)."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, PanelError, check_count, muted
from ..estimators.fit import Fit
from ..estimators.regression import Names, msc, ols
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel
from ..periods import label, position
from ..solvers.least_squares import partial_out


def backdate(fit: Fit, start: Any, *, keep_treated_periods: bool = False) -> Fit:
    """Pretend that treatment began at an earlier `start`. A sound method finds no effect.

    Parameters
    ----------
    fit : Fit
        The fit to repeat.
    start : period
        The pretend first treated period.
    keep_treated_periods : bool
        By default the truly treated periods are cut off, so that `att` is the placebo effect.

    Returns
    -------
    Fit
        The same estimator, fitted on the periods before `start`.

    Examples
    --------
    >>> import donorpool as dp
    >>> earlier = dp.backdate(dp.did(dp.datasets.prop99()), 1985)
    >>> earlier.panel.n_post
    4
    """
    panel = fit.panel
    return fit.refit(_earlier(panel, position(panel.periods, start), keep_treated_periods))


def _earlier(panel: Panel, n_pre: int, keep_treated_periods: bool = False) -> Panel:
    if not MIN_PRE_PERIODS <= n_pre < panel.n_pre:
        raise PanelError(
            f"An earlier start must come before {label(panel.start)}, and leave at least "
            f"{MIN_PRE_PERIODS} periods to fit."
        )
    end = None if keep_treated_periods else panel.n_pre
    return panel.assigned(panel.treated_rows, panel.donor_rows, n_pre, end)


def leave_one_out(fit: Fit, most: int = 20) -> pd.DataFrame:
    """The effect without each of the `most` heavily weighted donors in turn.

    Parameters
    ----------
    fit : Fit
        The fit to repeat.
    most : int
        How many donors to try. Those without weight are never tried.

    Returns
    -------
    pandas.DataFrame
        For each donor left out, its `weight`, and the `effect` and `pre_rmse` without it.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.leave_one_out(dp.sc(dp.datasets.prop99()), most=2).index.tolist()
    ['Utah', 'Montana']
    """
    if len(fit.omega) <= MIN_DONORS:
        raise NotApplicableError(f"Leaving a donor out needs more than {MIN_DONORS}. Add donors.")
    order = np.argsort(-np.abs(fit.omega), kind="stable")[: check_count("most", most)]
    weights = fit.weights.iloc[order[np.abs(fit.omega[order]) > 1e-9]]
    refits = [fit.refit(fit.panel.without([donor])) for donor in weights.index]
    return (
        weights.rename_axis("without")
        .to_frame()
        .assign(
            effect=[other.att for other in refits],
            pre_rmse=[other.pre_mspe**0.5 for other in refits],
        )
    )


def pmse(
    panel: Panel,
    splits: Sequence[int],
    estimators: Mapping[str, Callable[[Panel], Fit]] | None = None,
) -> pd.DataFrame:
    """Mean squared prediction errors over the rest of the untreated periods (section 6.3.4).

    Parameters
    ----------
    panel : Panel
        The data. Its treated periods are not used.
    splits : sequence of int
        Each is a number of early periods to fit on.
    estimators : dict, optional
        Functions from a panel to a fit, by name. The default is MSC and OLS.

    Returns
    -------
    pandas.DataFrame
        One row per split and one column per estimator.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> panel = dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91)
    >>> dp.pmse(panel, [70, 80]).columns.tolist()
    ['MSC', 'OLS']
    """
    estimators = estimators or {"MSC": msc, "OLS": ols}
    with muted():
        errors = {
            name: [np.mean(estimator(_earlier(panel, n)).residuals[n:] ** 2) for n in splits]
            for name, estimator in estimators.items()
        }
    return pd.DataFrame(errors, pd.Index(splits, name="periods fitted"))


def match_donors(panel: Panel, covariates: Names) -> pd.DataFrame:
    """Choose donors by their covariates (section 6.3.3).

    Donors are ordered by the summed R² of the treated unit's covariates on theirs. The leading
    ones that give the outcome regression the highest adjusted R² are marked `selected`.

    Parameters
    ----------
    panel : Panel
        The data.
    covariates : str or list of str
        Columns that are complete for every unit.

    Returns
    -------
    pandas.DataFrame
        The donors in that order, with `covariate_r2`, `adjusted_r2` and `selected`.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> panel = dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91)
    >>> table = dp.match_donors(panel, ["unemployment", "earnings"])
    >>> matched = panel.without(table.index[~table["selected"]])
    """
    n_pre, donors = panel.n_pre, panel.pool
    X = panel.covariates(covariates)[:, :, :n_pre]
    if not len(X) or n_pre < MIN_DONORS + 2:
        raise NotApplicableError("Matching needs covariates, and four periods before treatment.")
    scores = _summed_r2(
        X[:, panel.treated_rows].mean(axis=1, keepdims=True), X[:, panel.donor_rows]
    )
    order, y = np.argsort(-scores, kind="stable"), panel.target[None, :n_pre]
    adjusted = np.full(len(order), np.nan)
    for k in range(1, min(len(order), n_pre - 2) + 1):
        adjusted[k - 1] = adjusted_r2(y, partial_out(y, donors[order[:k], :n_pre], True), k)
    best = MIN_DONORS + np.nanargmax(adjusted[MIN_DONORS - 1 :])
    columns = {"covariate_r2": scores[order], "adjusted_r2": adjusted}
    return pd.DataFrame(columns | {"selected": np.arange(len(order)) < best}, panel.donors[order])


def _summed_r2(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Each donor's squared correlations with the treated unit, summed over the covariates."""
    own, theirs = partial_out(own, None, True), partial_out(theirs, None, True)
    sizes = np.sum(own**2, axis=2) * np.sum(theirs**2, axis=2)
    return np.sum(np.sum(own * theirs, axis=2) ** 2 / np.where(sizes > 0, sizes, 1), axis=0)


def adjusted_r2(target: np.ndarray, residuals: np.ndarray, n_slopes: int) -> float:
    """The adjusted R² of a regression with an intercept."""
    return float(1 - np.sum(residuals**2) / (target.size - n_slopes - 1) / target.var(ddof=1))
