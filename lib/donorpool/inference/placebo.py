"""Placebo tests for any fit, or pooled over interventions (Firpo and Possebom, §2.2, §6.2)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, check_count, check_level
from ..estimators.fit import Fit
from ..estimators.regression import Names
from ..estimators.sdid import sdid
from ..panel import Panel, as_list
from .assignments import reassigned, reassignments
from .nulls import effect_path
from .placebo_test import PlaceboTest
from .statistics import Custom, Statistic


def placebo(
    fit: Fit,
    statistic: str | Custom = "rmspe",
    *,
    alternative: str = "two-sided",
    null: Any = 0.0,
    max_mspe_ratio: float | None = None,
    include_treated: bool = True,
    level: float = 0.95,
    covariates: Names = (),
    draws: int | None = None,
    seed: int = 0,
) -> PlaceboTest:
    """Treat each unit in turn, and rank the true assignment among them.

    `statistic` is "mean_abs" (θ1), "rmspe" (θ2), "t" (θ3), "difference" (θ4), "did" (θ5, with
    `covariates`), "mean", "scaled_mean" (over the early RMSE), or a function of the gaps before and
    after the start. `null` is the sharp null: a number, a path over the treated periods, or a
    function of their count. `max_mspe_ratio` drops placebos that fit that many times worse than the
    treated unit. With `include_treated`, the treated unit is a donor for the placebos, and the test
    is exact under random assignment. Several treated units are reassigned together, in at most
    `draws` ways.
    """
    panel, n_pre = fit.panel, fit.panel.n_pre
    rule, effect = Statistic(statistic, alternative, n_pre), effect_path(null, panel.periods, n_pre)
    check_level(level)
    if as_list(covariates) and statistic != "did":
        raise ValueError('covariates go with statistic="did". Give others to the estimator.')
    if statistic == "did":
        fit = sdid(panel, unit_weights="uniform", time_weights="uniform", covariates=covariates)
    elif statistic == "difference":
        fit = _difference(panel)
    real = np.zeros(len(panel.units))
    real[panel.treated_rows] = 1
    if effect.any():  # estimators that look past the start must not see the null effect
        panel = panel.with_values(panel.values - np.outer(real, effect))
        fit = fit.refit(panel)
    rows = np.arange(len(real)) if include_treated else panel.donor_rows
    sets, enumerated = reassignments(panel, rows, draws, seed)
    paths, loadings, errors, scales = [fit.residuals], [1.0], [fit.pre_mspe], [fit.scale]
    for chosen in sets:
        other = fit.refit(reassigned(panel, rows, chosen))
        paths.append(other.residuals)
        loadings.append(real[chosen].mean() - other.omega @ real[rows][other.panel.donor_rows])
        errors.append(other.pre_mspe)
        scales.append(other.scale)
    units = list(panel.units)
    labels = [
        units[chosen[0]] if len(chosen) == 1 else " + ".join(str(units[i]) for i in chosen)
        for chosen in [panel.treated_rows, *sets]
    ]
    test = PlaceboTest(
        paths=np.array(paths) + np.outer(loadings, effect),
        loadings=np.array(loadings),
        pre_mspe=np.array(errors),
        scales=np.array(scales),
        labels=pd.Index(labels, name=panel.units.name),
        periods=panel.periods,
        outcome=panel.outcome,
        rule=rule,
        effect=effect,
        level=level,
        enumerated=enumerated,
    )
    return test.using(max_mspe_ratio=max_mspe_ratio)


def _difference(panel: Panel) -> Fit:
    omega = np.full(len(panel.donor_rows), 1 / len(panel.donor_rows))
    return Fit(
        panel=panel,
        method="Difference",
        path=omega @ panel.pool,
        omega=omega,
        estimator=_difference,
    )


def pool(tests: Sequence[PlaceboTest], *, draws: int = 10_000, seed: int = 0) -> PlaceboTest:
    """One test of the average effect of separate interventions, each with its own units (eq. 26).

    An assignment picks one unit per intervention and averages their gaps, aligned at the starts and
    cut to the periods that all share. All assignments are used if there are at most `draws`, else
    a seeded sample. The tests must share their statistic and null.
    """
    if len(tests) < 2:
        raise ValueError("Pooling needs the placebo tests of at least two interventions.")
    first = tests[0]
    before = min(test.rule.n_pre for test in tests)
    after = min(len(test.periods) - test.rule.n_pre for test in tests)
    spans = [slice(test.rule.n_pre - before, test.rule.n_pre + after) for test in tests]
    rule, effect = replace(first.rule, n_pre=before), first.effect[spans[0]]
    for test, span in zip(tests, spans, strict=True):
        if replace(test.rule, n_pre=before) != rule or not np.allclose(test.effect[span], effect):
            raise NotApplicableError("Pooled tests must share their statistic, sides and null.")
    sizes = [test.n_assignments for test in tests]
    enumerated = math.prod(sizes) <= check_count("draws", draws, 2)
    if enumerated:
        picks = np.indices(sizes).reshape(len(sizes), -1)
    else:
        picks = np.random.default_rng(seed).integers(0, np.c_[sizes], (len(sizes), draws))
        picks[:, 0] = 0
    chosen = list(zip(tests, picks, spans, strict=True))
    paths = np.mean([test.paths[pick, span] for test, pick, span in chosen], axis=0)
    names = zip(*(test.labels[pick] for test, pick, _ in chosen), strict=True)
    return replace(
        first,
        paths=paths,
        loadings=np.mean([test.loadings[pick] for test, pick, _ in chosen], axis=0),
        pre_mspe=np.mean(paths[:, :before] ** 2, axis=1),
        scales=np.mean([test.scales[pick] for test, pick, _ in chosen], axis=0),
        labels=pd.Index([" + ".join(map(str, parts)) for parts in names], name="assignment"),
        periods=pd.RangeIndex(-before, after, name="periods since start"),
        rule=rule,
        effect=effect,
        enumerated=enumerated and all(test.enumerated for test in tests),
        dropped=sum((test.dropped for test in tests), ()),
    ).using()
