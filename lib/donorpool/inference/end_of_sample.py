"""Andrews' end-of-sample test (Li 2020, section 4.2)."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats
from ..errors import InferenceWarning, NotApplicableError, check_choice, warn
from ..estimators.fit import Fit
from .result import Inference, check_resolution, rank_test


def end_of_sample(
    fit: Fit,
    level: float = 0.95,
    *,
    alternative: str = "two-sided",
    null: float = 0.0,
    residuals: str = "in-sample",
) -> Inference:
    """Compare the mean gap after the start with the mean gap in every earlier window as long.

    It suits many periods before and few after. The p-value is the share of windows at least as
    extreme (eq. 4.7–4.8). "in-sample" residuals are the paper's, and reject too often in short
    panels; "leave-out" fits again without each window.
    """
    check_choice("residuals", residuals, ("in-sample", "leave-out"))
    panel, model = fit.panel, fit.model
    n_pre, n_post = panel.n_pre, panel.n_post
    if n_pre < n_post + 2:
        raise NotApplicableError(
            f"The test needs earlier windows as long as the {n_post} treated periods, but there "
            f"are only {n_pre} periods before treatment. Use placebo or conformal."
        )
    errors, notes = window_means(fit.residuals[:n_pre], n_post), []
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
                'periods, this test rejects too often. Use residuals="leave-out", or conformal.'
            )
            warn(notes[0], InferenceWarning)
    notes += check_resolution(len(errors) + 1, level, f"{len(errors)} earlier windows")
    verdict = rank_test(fit.att, errors, level, alternative, null, own=0, symmetric=True)
    name = f"End-of-sample test ({len(errors)} windows, {residuals} residuals)"
    return Inference(name, fit.att, level, *verdict, null, notes=tuple(notes))


def window_means(values: Floats, length: int) -> Floats:
    """The mean of every run of `length` consecutive values."""
    return np.convolve(values, np.ones(length), "valid") / length
