"""Synthetic difference in differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager)."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ..errors import NotApplicableError, check_choice, check_count
from ..panel import Panel, as_list
from .balancing import SCHEMES, balance, double_difference, ridge_of
from .fit import Fit, Supports
from .model import Model
from .regression import Names
from .staggered import by_cohort
from .two_way import factor_path, two_way


def sdid(
    panel: Panel,
    *,
    unit_weights: str = "2021",
    time_weights: str = "2021",
    unit_tuning: float | None = None,
    time_tuning: float | None = None,
    covariates: Names = (),
    rank: int | None = None,
) -> Fit:
    """A two-way regression weighted toward the donors and periods that resemble the treated ones.

    Each kind of weight is "2021" (the published estimator), "uniform", or one from the 2019 paper:
    "plain" (eq. 2.5–2.6), "intercept" (2.7), "ridge" or "ridge_intercept" (6.1–6.2), "bounded"
    (4.5), "kernel" (2.8) or "nearest". The tuning value is the scheme's penalty, norm bound,
    bandwidth or number of neighbours.

    `covariates` enter the weighted regression (eq. 2.3); the weights use the outcome alone. `rank`
    replaces the fixed effects with a factor model (eq. 2.2).
    """
    estimator = partial(
        sdid,
        unit_weights=unit_weights,
        time_weights=time_weights,
        unit_tuning=unit_tuning,
        time_tuning=time_tuning,
        covariates=covariates,
        rank=rank,
    )
    if panel.staggered:
        return by_cohort(panel, estimator)
    n_pre, n_post, n_treated = panel.n_pre, panel.n_post, len(panel.treated_rows)
    donors, target, names = panel.pool, panel.target, as_list(covariates)
    early = donors[:, :n_pre]
    noise = float(np.diff(early).var(ddof=1))
    unit_tuning = _tuning(
        panel, "unit", unit_weights, unit_tuning, (n_treated * n_post) ** 0.5 * noise
    )
    time_tuning = _tuning(panel, "time", time_weights, time_tuning, 1e-12 * noise)
    units = balance(early, target[:n_pre], unit_weights, unit_tuning, n_treated)
    times = balance(early.T, donors[:, n_pre:].mean(axis=1), time_weights, time_tuning, n_post)
    omega, lam = units.weights, times.weights
    path, shift = double_difference(donors, target, omega, lam)

    model, slopes = None, np.empty(0)
    unweighted = unit_weights == time_weights == "uniform"
    rows = np.concatenate((panel.donor_rows, panel.treated_rows))
    if names and rank is not None:
        raise NotApplicableError("The factor model takes no covariates. Give rank or covariates.")
    if rank is not None:
        guess = float((target - path)[n_pre:].mean())
        path = factor_path(panel.values[rows], omega, lam, check_count("rank", rank), guess)
    elif names:
        X = panel.covariates(names, rows)
        slopes = two_way(panel.values[rows], X, omega, lam, unweighted).coefficients[1:]
        explained = np.tensordot(slopes, X, 1)
        own = explained[len(omega) :].mean(axis=0)
        path, shift = double_difference(donors - explained[: len(omega)], target - own, omega, lam)
        path = path + own
    elif unit_weights not in ("bounded", "kernel", "nearest"):
        constraint = "equal" if unit_weights == "uniform" else "simplex"
        ridge = ridge_of(unit_weights, unit_tuning, n_pre, n_treated)
        model = Model(constraint, True, ridge=ridge)
    return Fit(
        panel=panel,
        method=_name(unit_weights, time_weights, rank),
        path=path,
        omega=omega,
        estimator=estimator,
        intercept=0.0 if rank else shift,
        slopes=tuple(zip(names, slopes.tolist(), strict=True)),
        unique=units.unique and times.unique,
        model=model,
        lam=None if rank else lam,
        supports=Supports(
            fixed_weights=not rank, equal_cells=unweighted, treated_in_placebos=bool(rank)
        ),
    )


def _name(unit_weights: str, time_weights: str, rank: int | None) -> str:
    if rank:
        return f"Weighted factor model of rank {rank}"
    if unit_weights == time_weights and unit_weights in ("2021", "uniform"):
        return "SDID" if unit_weights == "2021" else "DID"
    return f"SDID ({unit_weights} unit weights, {time_weights} time weights)"


def _tuning(
    panel: Panel, kind: str, scheme: str, given: float | None, published: float
) -> float | None:
    """The checked tuning value, or the scheme's default where that depends on the whole panel."""
    check_choice(f"{kind}_weights", scheme, tuple(SCHEMES))
    if given is not None:
        if SCHEMES[scheme] is None:
            raise ValueError(f"{scheme!r} weights have nothing to tune. Leave {kind}_tuning out.")
        if not 0 < given < math.inf:
            raise ValueError(f"{kind}_tuning ({SCHEMES[scheme]}) must be positive, not {given}.")
        return given
    if scheme.startswith("ridge"):  # section 6.1
        return float(np.mean(np.diff(panel.values[:, : panel.n_pre]) ** 2))
    return published if scheme == "2021" else None
