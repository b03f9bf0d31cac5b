"""DID, SC, MSC and OLS: regressions of the target on the donors (Li 2020, section 2).

In each, `covariates` names columns whose values for the treated unit enter with free coefficients
(eq. 6.1), and `trend` adds a linear trend (eq. 3.13). Several treated units are averaged.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..errors import NotApplicableError, listing
from ..panel import Panel, as_list
from ..solvers.least_squares import partial_out, row_basis
from .fit import Fit, Supports
from .model import Model
from .staggered import by_cohort

Names = Sequence[str] | str


def did(panel: Panel, *, covariates: Names = (), trend: bool = False) -> Fit:
    """Difference in differences: the donors' mean plus a constant (eq. 2.8)."""
    estimator = partial(did, covariates=covariates, trend=trend)
    if panel.staggered:
        return by_cohort(panel, estimator)
    return _regress(panel, "DID", estimator, "equal", True, covariates, trend)


def sc(
    panel: Panel, intercept: bool = False, *, covariates: Names = (), trend: bool = False
) -> Fit:
    """Synthetic control on outcomes: non-negative weights that sum to one (eq. 2.10).

    Li's SC and Cao and Dowd's have an intercept. Abadie's, and Li and Shankar's, have none.
    """
    estimator = partial(sc, intercept=intercept, covariates=covariates, trend=trend)
    if panel.staggered:
        return by_cohort(panel, estimator)
    name = "SC with intercept" if intercept else "SC"
    return _regress(panel, name, estimator, "simplex", intercept, covariates, trend)


def msc(panel: Panel, *, covariates: Names = (), trend: bool = False) -> Fit:
    """Modified synthetic control: an intercept, and non-negative weights of any sum (eq. 2.13)."""
    estimator = partial(msc, covariates=covariates, trend=trend)
    return _regress(panel, "MSC", estimator, "nonnegative", True, covariates, trend)


def ols(panel: Panel, *, covariates: Names = (), trend: bool = False) -> Fit:
    """Hsiao, Ching and Wan's estimator: an intercept and unrestricted weights (section 6.3.4)."""
    estimator = partial(ols, covariates=covariates, trend=trend)
    return _regress(panel, "OLS", estimator, "none", True, covariates, trend)


def _regress(
    panel: Panel,
    method: str,
    estimator: Callable[[Panel], Fit],
    constraint: str,
    intercept: bool,
    covariates: Names,
    trend: bool,
) -> Fit:
    for name, flag in (("intercept", intercept), ("trend", trend)):
        if not isinstance(flag, bool | np.bool_):
            raise ValueError(f"{name}={flag!r} must be True or False. Columns go in covariates=.")
    n_pre, donors, names, free = panel.n_pre, panel.pool, as_list(covariates), None
    if names or trend:
        free = panel.covariates(names, panel.treated_rows).mean(axis=1)
        if trend:
            names, free = [*names, "trend"], np.vstack((free, np.arange(1, donors.shape[1] + 1)))
        if len(row_basis(partial_out(free[:, :n_pre], None, intercept))) < len(free):
            raise NotApplicableError(
                f"The coefficients of {listing(names)} cannot be estimated: before treatment one "
                "is constant or a combination of the others. Drop it."
            )
    model = Model(constraint, bool(intercept), free)
    if constraint == "none" and model.n_parameters(len(donors)) >= n_pre:
        raise NotApplicableError(
            f"OLS has {model.n_parameters(len(donors))} coefficients here and only {n_pre} periods "
            "before treatment, so it would fit them exactly. Use sc, sdid or augmented, or "
            "exclude donors."
        )
    solution = model.solve(donors, panel.target, slice(n_pre))
    two_way = constraint == "equal" and free is None
    return Fit(
        panel=panel,
        method=method,
        path=solution.predict(donors, free),
        omega=solution.weights,
        estimator=estimator,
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
