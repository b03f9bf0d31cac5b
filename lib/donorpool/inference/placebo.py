"""Placebo tests for any fit, or pooled over interventions (Firpo and Possebom, §2.2, §6.2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import NotApplicableError, check_draws, check_level, check_type
from ..estimators.fit import Fit
from ..estimators.refitting import WithArrays, others, reassignments, refit_each
from ..estimators.regression import Names
from ..estimators.sdid import sdid
from ..panel import Panel, as_list
from .placebo_test import PlaceboTest
from .result import Alternative
from .statistics import Custom, Statistic, StatisticName, effect_path


def placebo(
    fit: Fit,
    statistic: StatisticName | Custom = "rmspe",
    *,
    alternative: Alternative = "two-sided",
    null: Any = 0.0,
    max_mspe_ratio: float | None = None,
    include_treated: bool = True,
    level: float = 0.95,
    covariates: Names = (),
    draws: int | None = None,
    seed: int = 0,
) -> PlaceboTest:
    """Treat each unit in turn, and rank the true assignment among them.

    Parameters
    ----------
    fit : Fit
        Its estimator is fitted again for every placebo.
    statistic : str or callable
        ``"mean_abs"`` (Firpo and Possebom's θ1), ``"rmspe"`` (θ2), ``"t"`` (θ3), ``"difference"``
        (θ4), ``"did"`` (θ5), ``"mean"``, ``"scaled_mean"`` (the mean over the pre-treatment RMSE),
        or a function of the gaps before and after the start.
    alternative : {"two-sided", "greater", "less"}
        One side needs a statistic with a sign, such as ``"t"`` or ``"mean"``.
    null : float, sequence, Series or callable
        The sharp null: a number, a path over the treated periods, or a function of their count.
    max_mspe_ratio : float, optional
        Drop the placebos whose pre-treatment MSPE is more than this many times the treated unit's.
        The test is then no longer exact.
    include_treated : bool
        Keep the treated unit among the placebos' donors. The test is then exact under random
        assignment, but placebos inherit part of a real effect, which costs ``"t"`` much power.
    level : float
        The confidence level of the result's verdicts and sets.
    covariates : str or list of str
        The covariates of ``statistic="did"``.
    draws : int, optional
        The most placebos to fit. By default every unit is tried, and several treated units are
        reassigned together in at most 500 ways.
    seed : int
        Chooses the placebos when they are sampled.

    Returns
    -------
    PlaceboTest

    Notes
    -----
    With θ_j the statistic when unit j is treated, and unit 1 the one really treated (eq. 5)::

        p = (number of j with θ_j ≥ θ_1) / (number of units)

    The default θ is the mean squared gap after the start over that before it (eq. 4).

    References
    ----------
    Abadie, Diamond and Hainmueller (2010), "Synthetic control methods for comparative case
    studies", JASA.

    Firpo and Possebom (2018), "Synthetic control method: inference, sensitivity analysis and
    confidence sets", Journal of Causal Inference, sections 2.2 and 5.1.

    Examples
    --------
    >>> import donorpool as dp
    >>> test = dp.placebo(dp.sc(dp.datasets.prop99()))
    >>> test.rank, test.n_assignments
    (3, 39)
    """
    check_type(fit, Fit)
    n_pre = fit.n_pre
    rule = Statistic(statistic, alternative, n_pre)
    effect = effect_path(null, fit.panel.periods, n_pre)
    check_level(level)
    fit = _fit_behind(statistic, fit, tuple(as_list(covariates)))
    if effect.any():  # estimators that look past the start must not see the null effect
        fit = fit.refit(_without_effect(fit.panel, effect))

    panel = fit.panel
    rows = np.arange(len(panel.units)) if include_treated else panel.donor_rows
    sets, enumerated = reassignments(panel, rows, draws, seed)
    donors = others(rows, sets)
    placebos = refit_each(fit, sets, donors, n_pre)
    loadings = np.append(1.0, _loadings(panel, np.array(sets), donors, placebos.omega))
    test = PlaceboTest(
        paths=np.vstack((fit.residuals, placebos.residuals)) + np.outer(loadings, effect),
        loadings=loadings,
        pre_mspe=np.append(fit.pre_mspe, placebos.pre_mspe),
        scales=np.append(fit.scale, placebos.scale),
        labels=_labels(panel.units, [panel.treated_rows, *sets]),
        periods=panel.periods,
        outcome=panel.label,
        rule=rule,
        effect=effect,
        level=level,
        enumerated=enumerated,
    )
    return test.using(max_mspe_ratio=max_mspe_ratio)


def _fit_behind(statistic: StatisticName | Custom, fit: Fit, covariates: tuple[str, ...]) -> Fit:
    """The fit whose gaps the statistic reads. θ4 and θ5 bring their own."""
    if statistic == "did":
        return sdid(
            fit.panel, unit_weights="uniform", time_weights="uniform", covariates=covariates
        )
    if covariates:
        raise ValueError('covariates go with statistic="did". Give others to the estimator.')
    return _difference(fit.panel) if statistic == "difference" else fit


def _difference(panel: Panel) -> Fit:
    omega, paths = _donor_means(panel.target[None, None], panel.pool[None], panel.n_pre)
    estimator = WithArrays(_difference, _donor_means)
    return Fit(panel=panel, method="Difference", path=paths[0], omega=omega[0], estimator=estimator)


def _donor_means(treated: Floats, donors: Floats, n_pre: int) -> tuple[Floats, Floats]:
    return np.full(donors.shape[:2], 1 / donors.shape[1]), donors.mean(axis=1)


def _without_effect(panel: Panel, effect: Floats) -> Panel:
    values = panel.values.copy()
    values[panel.treated_rows] -= effect
    return panel.with_values(values)


def _loadings(panel: Panel, sets: Ints, donors: Ints, omega: Floats) -> Floats:
    """How much of a real effect each placebo's gap holds.

    That is the share of its own units that are really treated, less its weight on such units.
    """
    is_treated = np.isin(np.arange(len(panel.units)), panel.treated_rows)
    return is_treated[sets].mean(axis=1) - np.sum(omega * is_treated[donors], axis=1)


def _labels(units: pd.Index, sets: Sequence[Ints]) -> pd.Index:
    names = list(units)
    if len(sets[0]) == 1:
        return pd.Index([names[rows[0]] for rows in sets], name=units.name)
    return pd.Index([" + ".join(str(names[i]) for i in rows) for rows in sets], name=units.name)


def pool(tests: Sequence[PlaceboTest], *, draws: int = 10_000, seed: int = 0) -> PlaceboTest:
    """One test of the average effect of separate interventions, each with its own units (eq. 26).

    An assignment picks one unit per intervention and averages their gaps, aligned at the starts and
    cut to the periods that all share.

    Parameters
    ----------
    tests : sequence of PlaceboTest
        One for each intervention. They must share their statistic, sides and null.
    draws : int
        All assignments are used if there are at most this many, and otherwise a sample.
    seed : int
        Chooses that sample.

    Returns
    -------
    PlaceboTest

    Notes
    -----
    For E interventions, with unit j(e) treated in intervention e, the gap that is tested is::

        gap_t = Σ_e gap_t of unit j(e) / E

    References
    ----------
    Firpo and Possebom (2018), "Synthetic control method: inference, sensitivity analysis and
    confidence sets", Journal of Causal Inference, section 6.2.

    Examples
    --------
    >>> import donorpool as dp
    >>> cohorts = dp.datasets.castle().cohorts()
    >>> first, last = cohorts[min(cohorts)], cohorts[max(cohorts)]  # one state each
    >>> panels = first.without(first.donors[::2]), last.without(last.donors[1::2])
    >>> pooled = dp.pool([dp.placebo(dp.did(panel), "mean", level=0.9) for panel in panels])
    >>> pooled.n_assignments  # 15 × 16
    240
    """
    if len(tests) < 2:
        raise ValueError("Pooling needs the placebo tests of at least two interventions.")
    before = min(test.rule.n_pre for test in tests)
    after = min(len(test.periods) - test.rule.n_pre for test in tests)
    aligned = [_aligned(test, before, after) for test in tests]
    first = aligned[0]
    if any(t.rule != first.rule or not np.allclose(t.effect, first.effect) for t in aligned):
        raise NotApplicableError("Pooled tests must share their statistic, sides and null.")
    picks, enumerated = _joint_assignments([test.n_assignments for test in tests], draws, seed)
    chosen = list(zip(aligned, picks, strict=True))
    paths = np.mean([test.paths[rows] for test, rows in chosen], axis=0)
    names = zip(*(test.labels[rows] for test, rows in chosen), strict=True)
    return replace(
        first,
        paths=paths,
        loadings=np.mean([test.loadings[rows] for test, rows in chosen], axis=0),
        pre_mspe=np.mean(paths[:, :before] ** 2, axis=1),
        scales=np.mean([test.scales[rows] for test, rows in chosen], axis=0),
        labels=pd.Index([" + ".join(map(str, parts)) for parts in names], name="assignment"),
        enumerated=enumerated and all(test.enumerated for test in tests),
        dropped=sum((test.dropped for test in tests), ()),
    ).using()


def _aligned(test: PlaceboTest, before: int, after: int) -> PlaceboTest:
    """The test on so many periods before and after its start."""
    kept = slice(test.rule.n_pre - before, test.rule.n_pre + after)
    return replace(
        test,
        paths=test.paths[:, kept],
        effect=test.effect[kept],
        periods=pd.RangeIndex(-before, after, name="periods since start"),
        rule=replace(test.rule, n_pre=before),
    )


def _joint_assignments(sizes: list[int], draws: int, seed: int) -> tuple[Ints, bool]:
    """Each test's row in each joint assignment, the true one first, and whether these are all."""
    possible = math.prod(sizes)
    if possible <= check_draws(draws, possible=possible):
        return np.indices(sizes).reshape(len(sizes), -1), True
    picks = np.random.default_rng(seed).integers(0, np.c_[sizes], (len(sizes), draws))
    picks[:, 0] = 0
    return picks, False
