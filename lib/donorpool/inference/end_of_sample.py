"""Andrews' end-of-sample test (Li 2020, section 4.2)."""

from __future__ import annotations

from typing import Literal

import numpy as np

from ..arrays import Floats
from ..errors import InferenceWarning, NotApplicableError, advice, check_choice, check_type, warn
from ..estimators.fit import Fit
from .result import Alternative, Inference, check_resolution, rank_test


def end_of_sample(
    fit: Fit,
    level: float = 0.95,
    *,
    alternative: Alternative = "two-sided",
    null: float = 0.0,
    residuals: Literal["in-sample", "leave-out"] = "in-sample",
) -> Inference:
    """Compare the mean gap after the start with the mean gap in every earlier window as long.

    It suits many periods before and few after. The p-value is the share of windows at least as
    extreme (eq. 4.7–4.8).

    Parameters
    ----------
    fit : Fit
        With one start, and at least two more periods before it than after.
    level : float
        The confidence level.
    alternative : {"two-sided", "greater", "less"}
        The two-sided test compares absolute values.
    null : float
        The ATT to test.
    residuals : {"in-sample", "leave-out"}
        "in-sample" residuals are the paper's, and reject too often in short panels. "leave-out"
        fits again without each window.

    Returns
    -------
    Inference

    Notes
    -----
    With m_k the mean gap in the k-th pre-treatment window, the two-sided test has::

        p = share of k with |m_k| ≥ |ATT - null|

    References
    ----------
    Andrews (2003), "End-of-sample instability tests", Econometrica.

    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 4.2.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.sc(dp.datasets.prop99())
    >>> dp.end_of_sample(fit, 0.8, residuals="leave-out").method
    'End-of-sample test (8 windows, leave-out residuals)'
    """
    check_type(fit, Fit)
    check_choice("residuals", residuals, ("in-sample", "leave-out"))
    panel, model = fit.panel, fit.model
    n_pre, n_post = fit.n_pre, panel.n_post
    if n_pre < n_post + 2:
        raise NotApplicableError(
            f"The test needs earlier windows as long as the {n_post} treated periods, but there "
            f"are only {n_pre} periods before treatment. Use placebo or conformal."
        )
    errors = window_means(fit.residuals[:n_pre], n_post)
    notes: list[str] = []
    if residuals == "leave-out":
        if model is None or not fit.supports.leaving_periods_out:
            raise NotApplicableError(f"{fit.method} cannot leave periods out. Use placebo.")
        donors = panel.pool
        for first in range(len(errors)):
            held = slice(first, first + n_post)
            solution = model.solve(donors, panel.target, np.delete(np.arange(n_pre), held))
            errors[first] = (panel.target - solution.predict(donors, model.covariates))[held].mean()
    else:
        used = 1 if model and model.constraint == "equal" else np.count_nonzero(fit.omega)
        if used + n_post > n_pre / 5:
            notes.append(
                f"With {n_post} treated periods and {used} fitted weights against {n_pre} earlier "
                "periods, this test rejects too often. "
                + advice('Use the default procedure, or `residuals="leave-out"`.')
            )
            warn(notes[0], InferenceWarning)
    notes += check_resolution(len(errors) + 1, level, f"{len(errors)} earlier windows")
    verdict = rank_test(fit.att, errors, level, alternative, null, own=0, symmetric=True)
    name = f"End-of-sample test ({len(errors)} windows, {residuals} residuals)"
    return Inference(name, fit.att, level, *verdict, null, notes=tuple(notes))


def window_means(values: Floats, length: int) -> Floats:
    """The mean of every run of `length` consecutive values."""
    return np.convolve(values, np.ones(length), "valid") / length
