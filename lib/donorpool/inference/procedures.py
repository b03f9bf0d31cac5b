"""`infer`, and the registry of the procedures that it can run on any fit."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from ..errors import NotApplicableError, check_choice, check_level, muted
from ..estimators.fit import Fit
from ..estimators.staggered import event_sums
from ..panel import MIN_DONORS
from .conformal import conformal
from .end_of_sample import end_of_sample
from .hcw import hcw_interval
from .placebo_t import placebo_t
from .ranks import comparable_placebos, rank_placebos
from .result import (
    ALTERNATIVES,
    Alternative,
    Inference,
    check_resolution,
    normal_test,
    pieces_notes,
    t_table,
)
from .rolling import rolling
from .standard_errors import Method, standard_error, standard_errors
from .subsampling import subsample

Procedure = Literal[
    "auto",
    "placebo",
    "conformal",
    "jackknife",
    "bootstrap",
    "placebo_se",
    "subsample",
    "end_of_sample",
    "placebo_t",
    "published",
    "rolling",
]
PROCEDURES = get_args(Procedure)
DEFAULT: Procedure = "placebo_t"
_SPREAD = (
    "It assumes that units are independent, and allows any correlation over time. It does not see "
    "an error that the treated units share, as when they are all larger than the donors."
)
_ASSUMES = {
    "placebo_t": "It assumes that, but for the treatment, the treated units would have strayed no "
    "more than the donors did, or than they themselves did earlier.",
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
    "rolling": "It assumes that, but for the treatment, the treated units would have strayed as "
    "they did in the later half of the early periods, and that this half played no part in "
    "choosing them.",
}


def infer(
    fit: Fit,
    level: float = 0.95,
    *,
    procedure: Procedure = "auto",
    draws: int | None = None,
    seed: int = 0,
    by_period: bool = True,
    alternative: Alternative = "two-sided",
) -> Inference:
    """An interval and a p-value for the mean effect, and for each period, from one procedure.

    The default refits the estimator where there is no effect: on donors at the true start, and on
    the treated units at up to eight earlier starts. Its standard error is the larger of the two
    root mean square errors. The interval is bounded, and the p-value does not depend on `level`.

    Parameters
    ----------
    fit : Fit
        From any estimator.
    level : float
        The confidence level.
    procedure : str
        - "auto" or "placebo_t": the default, described above.
        - "published": that of the estimator's own paper. It is the placebo standard error for
          `sdid` and `did`, subsampling for `msc`, the HCW interval for `ols`, and otherwise, or
          with too few periods for those, Abadie's rank p-value.
        - "placebo": the rank of the mean gap over the early RMSE, among placebos.
        - "placebo_se", "jackknife", "bootstrap": that standard error, with Student's t.
        - "conformal", "subsample", "end_of_sample": as the functions of those names.
        - "rolling": the treated units' own errors at pretend starts in the later half of the
          early periods, which must be six times the treatment's length. `plan` uses it.
    draws : int, optional
        The most placebos or resamples. By default one treated unit is compared with every donor.
        Otherwise there are 200 for "auto", 10,000 for "subsample" and 500 for the rest.
    seed : int
        Seeds those draws.
    by_period : bool
        Whether to give each period an interval too, or for a staggered fit each event time.
        "published", "subsample" and "end_of_sample" give none.
    alternative : {"two-sided", "greater", "less"}
        "greater" looks only for a positive effect, and gives only a lower bound.

    Returns
    -------
    Inference
        Its `notes` say what the procedure found and assumes.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.sdid(dp.datasets.prop99())
    >>> [round(end, 1) for end in dp.infer(fit).interval]
    [-38.4, 7.2]
    >>> round(dp.infer(fit, procedure="published").standard_error, 1)
    9.4
    """
    check_choice("procedure", procedure, PROCEDURES)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_level(level)
    procedure = DEFAULT if procedure == "auto" else procedure
    if procedure == "published":
        return published(fit, level, alternative=alternative, draws=draws, seed=seed)
    if procedure == "placebo_t":
        result = placebo_t(fit, level, draws, seed, by_period, alternative)
    elif procedure == "placebo":
        result = rank_placebos(comparable_placebos(fit, draws, seed), level, by_period, alternative)
    elif procedure == "conformal":
        result = conformal(
            fit, level, statistic="mean", by_period=by_period, alternative=alternative
        )
    elif procedure == "subsample":
        draws = 10_000 if draws is None else draws
        result = subsample(fit, draws=draws, level=level, seed=seed, alternative=alternative)
    elif procedure == "rolling":
        result = rolling(fit, level, by_period, alternative)
    elif procedure == "end_of_sample":
        result = end_of_sample(fit, level, alternative=alternative)
    else:
        method = procedure.removesuffix("_se")
        result = t_interval(fit, level, method, draws, seed, by_period, alternative)
    return replace(result, notes=(*result.notes, _ASSUMES[procedure]))


def t_interval(
    fit: Fit,
    level: float,
    method: str,
    draws: int | None,
    seed: int,
    by_period: bool,
    alternative: str,
) -> Inference:
    error, path_errors, their_mspe = standard_errors(fit, method, draws, seed)
    n_treated, n_donors = len(fit.panel.treated_rows), len(fit.panel.donor_rows)
    df = n_donors - 1 if method == "placebo" else min(n_donors, n_treated) - 1
    # The placebo and bootstrap spreads divide by the count, which matters when it is small.
    widen = 1.0 if method == "jackknife" else math.sqrt((df + 1) / df)
    if method == "placebo" and their_mspe > 0:  # a unit that fits worse than the donors errs more
        widen *= max(1.0, math.sqrt(fit.pre_mspe / their_mspe))
    # Fewer units reach some event times, and their spread then has fewer degrees of freedom.
    dfs = df if method == "placebo" else np.clip(event_sums(fit)[1] - 1, 1, df)
    return Inference(
        f"{method.capitalize()} standard error, t with {df} degrees of freedom",
        fit.att,
        level,
        *normal_test(fit.att, widen * error, level, df, alternative),
        standard_error=widen * error,
        _periods=t_table(fit, widen * path_errors, dfs, level, alternative) if by_period else None,
    )


def published(
    fit: Fit,
    level: float = 0.95,
    *,
    alternative: Alternative = "two-sided",
    draws: int | None = None,
    seed: int = 0,
) -> Inference:
    """`infer(fit, procedure="published")`. The result's `method` names the procedure."""
    if fit.supports.fixed_weights or fit.panel.staggered:
        return normal_interval(fit, level, alternative, draws, seed)
    if fit.supports.subsampling and fit.model and fit.model.constraint != "simplex":
        with suppress(NotApplicableError):  # too few periods, which leaves the placebos
            if fit.model.constraint == "none" and alternative == "two-sided":
                return hcw_interval(fit, level)
            return subsample(fit, level=level, seed=seed, alternative=alternative)
    return abadie_ranks(fit, level, alternative, draws, seed)


def normal_interval(
    fit: Fit, level: float, alternative: str, draws: int | None, seed: int
) -> Inference:
    """The placebo standard error, or the bootstrap's where placebos would leave too few donors."""
    n_treated, n_donors = len(fit.panel.treated_rows), len(fit.panel.donor_rows)
    crowded = n_treated > 1 and n_donors < n_treated + MIN_DONORS
    method: Method = "bootstrap" if crowded else "placebo"
    error = standard_error(fit, method, draws=draws, seed=seed)
    return Inference(
        f"{method.capitalize()} standard error of Arkhangelsky et al., normal interval",
        fit.att,
        level,
        *normal_test(fit.att, error, level, alternative=alternative),
        standard_error=error,
    )


def abadie_ranks(
    fit: Fit, level: float, alternative: str, draws: int | None, seed: int
) -> Inference:
    """Abadie's rank of the ratio of late to early RMSE, which has no sign for a one-sided test."""
    test = comparable_placebos(fit, draws, seed)
    if alternative != "two-sided":
        return rank_placebos(test, level, False, alternative)
    n = test.n_assignments
    notes = check_resolution(n, level, f"{n - 1} placebos")
    with muted():
        test = test.using("rmspe", level=level)
        found = test.confidence_set()
    notes += (
        "The p-value is for no effect in any period. The interval holds the constant effects that "
        "the test accepts, which may be none.",
        *pieces_notes(found.pieces, []),
    )
    return Inference(
        f"Abadie's rank of the RMSE ratio ({test.rank} of {n})",
        fit.att,
        level,
        found.interval,
        test.p_value,
        notes=notes,
        _pieces=found.pieces,
    )
