"""DID, SC, MSC and OLS: regressions of the target on the donors (Li 2020, section 2)."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError, check_switch, check_type, listing
from ..panel import Panel, as_list
from ..solvers.least_squares import partial_out, row_basis, solve_each
from .blocks import Controls, needs_blocks
from .fit import Fit, Model, Supports
from .refitting import WithArrays
from .staggered import by_cohort

Names = Sequence[str] | str


def did(
    panel: Panel, *, covariates: Names = (), trend: bool = False, controls: Controls = "never"
) -> Fit:
    """Difference in differences: the donors' mean plus a constant (Li 2020, eq. 2.8).

    Parameters
    ----------
    panel : Panel
        Several treated units are averaged. With staggered starts, each cohort is fitted by itself.
        It may also have gaps, treatments that end, and a `weight`.
    covariates : str or sequence of str, optional
        Columns whose values for the treated units enter with free coefficients (eq. 6.1).
    trend : bool, default False
        Whether to add a linear trend (eq. 3.13).
    controls : {"never", "untreated"}
        Compare with the never-treated units, or in each period with all that are untreated then.

    Returns
    -------
    Fit

    Notes
    -----
    With y the treated units' mean outcome and x the donors' outcomes, the estimate is::

        ATT = mean after the start of (y_t - mean of x_t)
              - the same mean before the start

    References
    ----------
    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 2.

    Examples
    --------
    >>> import donorpool as dp
    >>> round(dp.did(dp.datasets.prop99()).att, 2)
    -27.35
    """
    return _regress(panel, "DID", "equal", True, covariates, trend, controls)


def sc(
    panel: Panel,
    intercept: bool = False,
    *,
    covariates: Names = (),
    trend: bool = False,
    controls: Controls = "never",
) -> Fit:
    """Synthetic control on outcomes: non-negative weights that sum to one (Li 2020, eq. 2.10).

    Parameters
    ----------
    panel : Panel
        Several treated units are averaged. With staggered starts, each cohort is fitted by itself.
        It may also have gaps, treatments that end, and a `weight`.
    intercept : bool, default False
        Whether to add a constant. Li's SC and Cao and Dowd's have one. Abadie's, and Li and
        Shankar's, have none.
    covariates : str or sequence of str, optional
        Columns whose values for the treated units enter with free coefficients (eq. 6.1).
    trend : bool, default False
        Whether to add a linear trend (eq. 3.13).
    controls : {"never", "untreated"}
        Compare with the never-treated units, or in each period with all that are untreated then.

    Returns
    -------
    Fit

    Notes
    -----
    With y the treated units' mean outcome and x the donors' outcomes, it solves, over the
    pre-treatment periods t::

        minimize  Σ_t (y_t - a - w·x_t)²   with w ≥ 0 and Σ w = 1

    The constant a is 0 without `intercept`. The ATT is the mean gap y_t - a - w·x_t over the
    treated periods.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010), "Synthetic control methods for comparative case
    studies", JASA.

    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 2.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.sc(dp.datasets.prop99())
    >>> round(fit.att, 2), fit.weights.idxmax()
    (-19.51, 'Utah')
    """
    method = "SC with intercept" if check_switch("intercept", intercept) else "SC"
    return _regress(panel, method, "simplex", intercept, covariates, trend, controls)


def msc(panel: Panel, *, covariates: Names = (), trend: bool = False) -> Fit:
    """Modified synthetic control: a constant, and weights >= 0 of any sum (Li 2020, eq. 2.13).

    Parameters
    ----------
    panel : Panel
        Several treated units are averaged. They must share one start.
    covariates : str or sequence of str, optional
        Columns whose values for the treated units enter with free coefficients (eq. 6.1).
    trend : bool, default False
        Whether to add a linear trend (eq. 3.13).

    Returns
    -------
    Fit

    Notes
    -----
    With y the treated units' mean outcome and x the donors' outcomes, it solves, over the
    pre-treatment periods t::

        minimize  Σ_t (y_t - a - w·x_t)²   with w ≥ 0

    The ATT is the mean gap y_t - a - w·x_t over the treated periods.

    References
    ----------
    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 2.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.msc(dp.datasets.prop99())
    >>> round(fit.att, 2), round(float(fit.weights.sum()), 2)
    (-6.73, 1.17)
    """
    return _regress(panel, "MSC", "nonnegative", True, covariates, trend)


def ols(panel: Panel, *, covariates: Names = (), trend: bool = False) -> Fit:
    """Hsiao, Ching and Wan's estimator: a constant and free weights (Li 2020, section 6.3.4).

    Parameters
    ----------
    panel : Panel
        It needs more pre-treatment periods than coefficients. Several treated units are averaged,
        and must share one start.
    covariates : str or sequence of str, optional
        Columns whose values for the treated units enter with free coefficients (eq. 6.1).
    trend : bool, default False
        Whether to add a linear trend (eq. 3.13).

    Returns
    -------
    Fit

    Notes
    -----
    With y the treated units' mean outcome and x the donors' outcomes, it solves, over the
    pre-treatment periods t::

        minimize  Σ_t (y_t - a - w·x_t)²   with a and w free

    The ATT is the mean gap y_t - a - w·x_t over the treated periods.

    References
    ----------
    Hsiao, Ching and Wan (2012), "A panel data approach for program evaluation", Journal of Applied
    Econometrics.

    Li and Shankar (2020), "Inference theory for treatment effects with nonlinear trending data of
    unknown form", working paper.

    Examples
    --------
    >>> import donorpool as dp
    >>> panel = dp.datasets.prop99()
    >>> few = panel.without(panel.donors.drop(["Colorado", "Montana", "Nevada", "Utah"]))
    >>> round(dp.ols(few).att, 2)
    -22.23
    """
    return _regress(panel, "OLS", "none", True, covariates, trend)


def _regress(
    panel: Panel,
    method: str,
    constraint: str,
    intercept: bool,
    covariates: Names,
    trend: bool,
    controls: str = "never",
) -> Fit:
    check_type(panel, Panel)
    covariates, trend = tuple(as_list(covariates)), check_switch("trend", trend)
    options: dict[str, Any] = {"intercept": intercept, "covariates": covariates, "trend": trend}
    estimator = partial(
        _regress, method=method, constraint=constraint, controls=controls, **options
    )
    if needs_blocks(panel, controls) and constraint in ("equal", "simplex"):
        return by_cohort(panel, estimator, controls, covariates)
    n_pre, donors = panel.n_pre, panel.pool
    names, free = _free_terms(panel, covariates, trend, intercept)
    model = Model(constraint, bool(intercept), free)
    _refuse_exact_fit(model, len(donors), n_pre)
    solution = model.solve(donors, panel.target, slice(n_pre))
    two_way = constraint == "equal" and free is None
    return Fit(
        panel=panel,
        method=method,
        path=solution.predict(donors, free),
        omega=solution.weights,
        estimator=estimator if names else WithArrays(estimator, partial(_regress_each, model)),
        intercept=solution.intercept,
        slopes=tuple(zip(names, solution.coefficients.tolist(), strict=True)),
        unique=solution.unique,
        model=model,
        lam=np.full(n_pre, 1 / n_pre) if two_way else None,
        supports=Supports(
            fixed_weights=two_way,
            equal_cells=two_way,
            leaving_periods_out=True,
            subsampling=True,
            treated_in_placebos=not two_way,
        ),
    )


def _free_terms(
    panel: Panel, names: tuple[str, ...], trend: bool, intercept: bool
) -> tuple[tuple[str, ...], Floats | None]:
    """The names of the covariates and the trend, and their values for the treated mean."""
    if not names and not trend:
        return (), None
    free = panel.covariates(names, panel.treated_rows).mean(axis=1)
    if trend:
        clock = np.arange(free.shape[1]) if panel._clock is None else panel._clock
        names, free = (*names, "trend"), np.vstack((free, clock + 1))
    if len(row_basis(partial_out(free[:, : panel.n_pre], None, intercept))) < len(free):
        raise NotApplicableError(
            f"The coefficients of {listing(names)} cannot be estimated: before treatment one "
            "is constant or a combination of the others. Drop it."
        )
    return names, free


def _refuse_exact_fit(model: Model, n_donors: int, n_pre: int) -> None:
    if model.constraint == "none" and model.n_parameters(n_donors) >= n_pre:
        raise NotApplicableError(
            f"OLS has {model.n_parameters(n_donors)} coefficients here and only {n_pre} periods "
            "before treatment, so it would fit them exactly. Use sc, sdid or augmented, or "
            "exclude donors."
        )


def _regress_each(
    model: Model, treated: Floats, donors: Floats, n_pre: int
) -> tuple[Floats, Floats]:
    """The `ArrayRule` of a regression without covariates."""
    _refuse_exact_fit(model, donors.shape[1], n_pre)
    targets = treated[:, :, :n_pre].mean(axis=1)
    weights = solve_each(donors[:, :, :n_pre], targets, model.constraint, intercept=model.intercept)
    paths = (weights[:, None] @ donors)[:, 0]
    if model.intercept:
        paths += (targets - paths[:, :n_pre]).mean(axis=1, keepdims=True)
    return weights, paths
