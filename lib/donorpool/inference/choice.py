"""One interval and p-value for any fit, by a procedure that suits the panel's shape."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, check_choice, check_level
from ..estimators.fit import Fit
from ..estimators.staggered import StaggeredFit, cohort_fits
from .conformal import conformal
from .end_of_sample import end_of_sample
from .ranks import comparable_placebos, rank_placebos
from .result import ALTERNATIVES, Alternative, Inference, normal_test, period_table
from .standard_errors import standard_errors
from .subsampling import subsample

PROCEDURES = (
    "auto",
    "placebo",
    "conformal",
    "jackknife",
    "bootstrap",
    "placebo_se",
    "subsample",
    "end_of_sample",
)
MANY_TREATED = 5
_SPREAD = (
    "It assumes that units are independent, and allows any correlation over time. It does not see "
    "an error that the treated units share, as when they are all larger than the donors."
)
_ASSUMES = {
    "placebo": "It assumes that, relative to its earlier fit, the treated unit's error is like "
    "the donors'.",
    "conformal": "It assumes that the errors behave the same way throughout, and that the "
    "effect is constant. A trend or season that the donors miss makes the interval too narrow.",
    "jackknife": _SPREAD,
    "bootstrap": _SPREAD,
    "placebo_se": "It assumes normal errors as large as the donors', or larger if the earlier fit "
    "was worse than theirs, so treat it as rough.",
    "subsample": "It assumes many periods before and after the start, and errors that are "
    "independent over time.",
    "end_of_sample": "It assumes many early periods, and errors that behave the same way "
    "throughout.",
}


def choose_procedure(fit: Fit, level: float) -> tuple[str, str]:
    """The procedure for this design and the reason. It never looks at the estimated effect."""
    panel = fit.panel
    n1, n0, ranks = len(panel.treated_rows), len(panel.donor_rows), 1 / check_level(level)
    fixed = all(
        part.supports.fixed_weights and part.omega.max() < 1 - 1e-9 for part in cohort_fits(fit)
    )
    many = f"{n1} treated units are enough to measure the noise from their own spread."
    if n1 >= MANY_TREATED and fixed:
        return "jackknife", many
    if not panel.staggered and n0 >= n1 + 2 and min(math.comb(n0, n1) + 1, n0 + 1) >= ranks:
        return "placebo", f"There are enough donors ({n0}) to rank the result among placebos."
    if n1 >= MANY_TREATED:
        return "bootstrap", many
    if n0 >= n1 + 2:
        if panel.staggered:
            return "placebo_se", f"Only {n1} units are treated, and at different times."
        return "placebo_se", f"There are too few donors ({n0}) to rank placebos at this level."
    if n1 > 1:
        return "bootstrap", "There are too few donors for placebos, so the interval is rough."
    raise NotApplicableError(
        "Two donors are too few to judge one treated unit by. Add donors. Or, with many early "
        'periods, ask for the "conformal" procedure, which rejects far too often if the donors '
        "miss a trend or a season."
    )


def infer(
    fit: Fit,
    level: float = 0.95,
    *,
    procedure: str = "auto",
    draws: int | None = None,
    seed: int = 0,
    by_period: bool = True,
    alternative: Alternative = "two-sided",
) -> Inference:
    """An interval and a p-value for the mean effect, and for each period, from one procedure.

    "auto" chooses among "jackknife", "placebo" (ranks), "bootstrap" and "placebo_se" by the panel's
    shape, as docs/methods.md sets out. The result's notes say which and why. "conformal" is used
    only on request. For a staggered fit, `by_period` is the event study.
    """
    check_choice("procedure", procedure, PROCEDURES)
    check_choice("alternative", alternative, ALTERNATIVES)
    reason: tuple[str, ...] = ()
    if procedure == "auto":
        procedure, why = choose_procedure(fit, level)
        reason = (why,)
    if procedure == "placebo":
        result = rank_placebos(comparable_placebos(fit, draws, seed), level, by_period, alternative)
    elif procedure == "conformal":
        result = conformal(
            fit, level, statistic="mean", by_period=by_period, alternative=alternative
        )
    elif procedure == "subsample":
        draws = 10_000 if draws is None else draws
        result = subsample(fit, draws=draws, level=level, seed=seed, alternative=alternative)
    elif procedure == "end_of_sample":
        result = end_of_sample(fit, level, alternative=alternative)
    else:
        result = _from_standard_errors(fit, level, procedure, draws, seed, by_period, alternative)
    return replace(result, notes=(*reason, _ASSUMES[procedure], *result.notes))


def _from_standard_errors(
    fit: Fit,
    level: float,
    procedure: str,
    draws: int | None,
    seed: int,
    by_period: bool,
    alternative: str,
) -> Inference:
    method, n = procedure.removesuffix("_se"), len(fit.path)
    error, path_errors, their_mspe = standard_errors(fit, method, draws, seed)
    n1, n0 = len(fit.panel.treated_rows), len(fit.panel.donor_rows)
    df = n0 - 1 if method == "placebo" else min(n0, n1) - 1
    # The placebo and bootstrap spreads divide by the count, which matters when it is small.
    widen = 1.0 if method == "jackknife" else math.sqrt((df + 1) / df)
    if method == "placebo" and their_mspe > 0:  # a unit that fits worse than the donors errs more
        widen *= max(1.0, math.sqrt(fit.pre_mspe / their_mspe))
    table = None
    if by_period:
        if isinstance(fit, StaggeredFit):
            effects, units = fit.events["effect"], fit.events["units"]
            errors = path_errors[effects.index + n]
        else:
            effects = fit.gap.iloc[fit.panel.n_pre :]
            errors, units = path_errors[n : n + len(effects)], pd.Series(n1, effects.index)
        dfs = np.full(len(units), df) if method == "placebo" else np.clip(units - 1, 1, df)
        rows = zip(effects, widen * errors, dfs, strict=True)
        verdicts = [
            normal_test(effect, se, level, own_df, alternative) for effect, se, own_df in rows
        ]
        table = period_table(effects.index, effects.to_numpy(), verdicts)
        table["standard_error"] = widen * errors
    return Inference(
        f"{method.capitalize()} standard error, t with {df} degrees of freedom",
        fit.att,
        level,
        *normal_test(fit.att, widen * error, level, df, alternative),
        standard_error=widen * error,
        _periods=table,
    )
