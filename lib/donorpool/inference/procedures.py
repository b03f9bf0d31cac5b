"""`infer`, and the registry of the procedures that it can run on any fit."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..errors import (
    InferenceWarning,
    NotApplicableError,
    check_choice,
    check_level,
    check_type,
    warn,
)
from ..estimators.fit import Fit
from .conformal import conformal
from .end_of_sample import end_of_sample
from .hcw import hcw_interval
from .placebo_t import placebo_t
from .ranks import abadie_ranks, rank_placebos
from .result import ALTERNATIVES, Alternative, Inference, Request
from .rolling import rolling
from .standard_errors import normal_interval, t_interval
from .subsampling import subsample
from .variation import EXACT_FIT, is_exact, variation_cautions

SUBSAMPLES = 10_000


class Procedure(NamedTuple):
    """How to run a procedure, and the note that says what it assumes."""

    run: Callable[[Fit, Request], Inference]
    assumes: str = ""


def _conformal(fit: Fit, request: Request) -> Inference:
    level, alternative, by_period, *_ = request
    return conformal(fit, level, statistic="mean", by_period=by_period, alternative=alternative)


def _subsample(fit: Fit, request: Request) -> Inference:
    draws = SUBSAMPLES if request.draws is None else request.draws
    return subsample(fit, None, draws, request.level, request.seed, alternative=request.alternative)


def _end_of_sample(fit: Fit, request: Request) -> Inference:
    return end_of_sample(fit, request.level, alternative=request.alternative)


def _published(fit: Fit, request: Request) -> Inference:
    """The inference of the estimator's own paper, which a referee will expect to see."""
    if fit.supports.fixed_weights or not fit.panel.is_block:
        return normal_interval(fit, request)
    if fit.supports.subsampling and fit.model and fit.model.constraint != "simplex":
        with suppress(NotApplicableError):  # too few periods, which leaves the placebos
            if fit.model.constraint == "none" and request.alternative == "two-sided":
                return hcw_interval(fit, request.level)
            return _subsample(fit, request._replace(draws=None))
    return abadie_ranks(fit, request)


_INDEPENDENT_UNITS = (
    "It assumes that units are independent, and allows any correlation over time. It does not see "
    "an error that the treated units share, as when they are all larger than the donors."
)
_NO_FURTHER = (
    "It assumes that, but for the treatment, the treated units would have strayed no more than "
    "the donors did, or than they themselves did earlier."
)
PROCEDURES = {
    "auto": Procedure(placebo_t, _NO_FURTHER),
    "placebo_t": Procedure(partial(placebo_t, guarded=False), _NO_FURTHER),
    "published": Procedure(_published),
    "placebo": Procedure(
        rank_placebos,
        "It assumes that, relative to its earlier fit, the treated unit's error is like the "
        "donors'.",
    ),
    "placebo_se": Procedure(
        partial(t_interval, "placebo"),
        "It assumes normal errors as large as the donors', or larger if the earlier fit was worse "
        "than theirs, so treat it as rough.",
    ),
    "jackknife": Procedure(partial(t_interval, "jackknife"), _INDEPENDENT_UNITS),
    "bootstrap": Procedure(partial(t_interval, "bootstrap"), _INDEPENDENT_UNITS),
    "conformal": Procedure(
        _conformal,
        "It assumes that the errors behave the same way throughout, and that the effect is "
        "constant. A trend or season that the donors miss makes the interval too narrow.",
    ),
    "subsample": Procedure(
        _subsample,
        "It assumes many periods before and after the start, and errors that are independent over "
        "time.",
    ),
    "end_of_sample": Procedure(
        _end_of_sample,
        "It assumes many pre-treatment periods, and errors that behave the same way throughout.",
    ),
    "rolling": Procedure(
        rolling,
        "It assumes that, but for the treatment, the treated units would have strayed as they did "
        "in the later half of the pre-treatment periods, and that this half played no part in "
        "choosing them.",
    ),
}
PROCEDURE_NAMES = tuple(PROCEDURES)
PLACEBO_T = ("auto", "placebo_t")  # the default's rule, with and without its safeguards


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
    """An interval and a p-value for the ATT, and for each period, from one procedure.

    The default refits the estimator where there is no effect: on donors at the true start (in-space
    placebos), and on the treated units at up to eight earlier starts (in-time placebos). Its
    standard error is the larger of the two root mean square errors.

    The interval is bounded, and the p-value does not depend on `level`.

    Parameters
    ----------
    fit : Fit
        From any estimator. With staggered starts or an incomplete panel, the ranks and the
        procedures from "conformal" on do not apply.
    level : float
        The confidence level.
    procedure : str
        - "auto": the default, described above.
        - "placebo_t": the same rule without its safeguards for rare events, long treatments and
          the units' order, which docs/methods.md lists.
        - "published": that of the estimator's own paper. It is the placebo standard error for
          `sdid` and `did`, subsampling for `msc`, the HCW interval for `ols`, and otherwise, or
          with too few periods for those, Abadie's rank p-value. Several treated units get the
          bootstrap if they outnumber the donors, and five or more do with `imputation`.
        - "placebo": the rank of the mean gap over the pre-treatment RMSE, among placebos.
        - "placebo_se", "jackknife", "bootstrap": that standard error, with Student's t.
        - "conformal", "subsample", "end_of_sample": as the functions of those names.
        - "rolling": the treated units' own errors in in-time placebos in the later half of the
          pre-treatment periods, which must be six times the treatment's length. `plan` uses it.
    draws : int, optional
        The most placebos or resamples: by default 200 for "auto" and "placebo_t", 10,000 for
        "subsample" and 500 for the rest. All but "auto" compare a lone unit with every donor.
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

    Raises
    ------
    NotApplicableError
        If the procedure does not suit the fit. The default also refuses data in which the placebos
        show no error, where the other procedures warn. All warn of rare events.

    Notes
    -----
    For the default, let D be the root mean square (RMS) of the in-space placebos' estimates, each
    rescaled to the treated units' pre-treatment fit, and E that of the in-time placebos'. N is the
    error on the donors nearest in level, if the treated units lie beyond them all, and otherwise 0.
    Then::

        standard error = max(√(D² + N²), E)
        interval       = ATT ± Student's t quantile · standard error

    References
    ----------
    The default is donorpool's own, and not a published procedure. docs/methods.md gives how it does
    on real panels. The other procedures cite their sources under their own functions.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.sdid(dp.datasets.prop99())
    >>> [round(end, 1) for end in dp.infer(fit).interval]
    [-38.4, 7.2]
    >>> round(dp.infer(fit, procedure="published").standard_error, 1)
    9.4
    """
    check_type(fit, Fit)
    check_choice("procedure", procedure, PROCEDURE_NAMES)
    run, assumes = PROCEDURES[procedure]
    check_choice("alternative", alternative, ALTERNATIVES)
    check_level(level)
    result = run(fit, Request(level, alternative, by_period, draws, seed))
    cautions = [f"{heading}: " + text for heading, text in variation_cautions(fit).items()]
    if result.standard_error is not None and is_exact(result.standard_error, fit):
        cautions = cautions or [EXACT_FIT]
    for caution in cautions:
        warn(caution, InferenceWarning)
    return replace(result, notes=(*result.notes, *filter(None, [assumes]), *cautions))
