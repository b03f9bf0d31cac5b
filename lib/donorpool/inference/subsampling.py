"""Subsampling (Li 2020, section 4.1; Li and Shankar 2020, section 3.2) and the HCW interval."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..errors import (
    InferenceWarning,
    NotApplicableError,
    check_choice,
    check_count,
    check_level,
    warn,
)
from ..estimators.fit import Fit
from ..estimators.model import Model
from ..solvers.batch import subsample_errors
from ..solvers.least_squares import partial_out
from .result import Inference, normal_test, rank_test

SCHEMES = ("rows", "block", "parametric")
# With fewer treated periods than this, a 95% interval misses more than about 8% of the time.
FEW_TREATED = 15


def subsample(
    fit: Fit,
    size: int | None = None,
    draws: int = 10_000,
    level: float = 0.95,
    seed: int = 0,
    *,
    method: str = "rows",
    block_length: int | None = None,
    alternative: str = "two-sided",
    null: float = 0.0,
) -> Inference:
    """An interval for the mean effect when there are many periods, before and after the start.

    Only the error in the weights is subsampled, from refits on `size` periods (by default half of
    those before treatment). `method` is "rows" (Li: periods drawn with replacement), "block" (runs
    of `block_length` periods, for serially correlated errors) or "parametric" (Li and Shankar: the
    last `size` periods with normal errors, for trending data).
    """
    check_choice("method", method, SCHEMES)
    check_level(level)
    n_pre, n_post, model = fit.panel.n_pre, fit.panel.n_post, fit.model
    if model is None or not fit.supports.subsampling:
        raise NotApplicableError(
            f"Subsampling is established for did, sc, msc and ols, not {fit.method}. "
            "Use placebo or standard_error."
        )
    least = model.n_parameters(len(fit.omega)) + 1
    if n_pre < least:
        raise NotApplicableError(
            f"Subsampling needs more periods before treatment ({n_pre}) than coefficients "
            f"({least - 1}). Use placebo or conformal, or exclude donors."
        )
    size = min(n_pre, max(n_pre // 2, 2 * least)) if size is None else check_count("size", size)
    if not least <= size <= n_pre:
        raise NotApplicableError(
            f"size={size} does not fit: a subsample must exceed the {least - 1} coefficients and "
            f"lie within the periods before treatment. Use a size from {least} to {n_pre}."
        )
    if n_post < 3 and method != "parametric":
        raise NotApplicableError(
            f"This method estimates a variance from the treated periods, and {n_post} is too few. "
            'Use end_of_sample, conformal or method="parametric".'
        )
    if block_length is not None and (
        method != "block" or check_count("block_length", block_length) > size
    ):
        raise ValueError(f'block_length goes with method="block", and must not exceed size={size}.')
    block = 1 if method != "block" else block_length or min(size, math.ceil(n_pre ** (1 / 3)))
    notes: tuple[str, ...] = ()
    if n_post < FEW_TREATED and method != "parametric":
        notes = (
            f"The noise is estimated from only {n_post} treated periods, so the interval is too "
            'narrow. Prefer method="parametric", end_of_sample or conformal.',
        )
        warn(notes[0], InferenceWarning)
    rng, gap = np.random.default_rng(seed), fit.residuals
    chunk = max(1, 2_000_000 // size)
    errors = np.concatenate(
        [
            weight_errors(
                model,
                fit.panel.pool,
                fit.panel.target,
                gap,
                n_pre,
                size,
                min(chunk, draws - done),
                rng,
                method,
                block,
            )
            for done in range(0, check_count("draws", draws), chunk)
        ]
    )
    errors += noise_scale(gap, n_pre, least - 1, method, block) * rng.standard_normal(draws)
    return Inference(
        f"Subsampling ({method}, {size} periods, {draws:,} draws)",
        fit.att,
        level,
        *rank_test(fit.att, errors, level, alternative, null),
        null,
        notes=notes,
    )


def weight_errors(
    model: Model,
    donors: Floats,
    target: Floats,
    gap: Floats,
    n_pre: int,
    size: int,
    draws: int,
    rng: np.random.Generator,
    method: str = "rows",
    block: int = 1,
) -> Floats:
    """Draws of the error that the weights cause in the mean effect: Li's eq. 4.3, term 1, / √T2."""
    noise = None
    if method == "parametric":
        picks = np.broadcast_to(np.arange(n_pre - size, n_pre), (draws, size))
        sigma = _sigma(gap[:n_pre], model.n_parameters(len(donors)))
        noise = sigma * rng.standard_normal((draws, size)) - gap[n_pre - size : n_pre]
    else:
        picks = rng.integers(0, n_pre - block + 1, (draws, math.ceil(size / block)))
        if block > 1:
            picks = (picks[:, :, None] + np.arange(block)).reshape(draws, -1)[:, :size]
    mean_after = np.zeros((1, len(target)))
    mean_after[0, n_pre:] = 1 / (len(target) - n_pre)
    effects = subsample_errors(
        donors,
        target,
        model.constraint,
        model.intercept,
        model.covariates,
        picks,
        mean_after,
        noise,
    )
    return math.sqrt(size / n_pre) * (effects - gap[n_pre:].mean())


def noise_scale(
    gap: Floats, n_pre: int, n_parameters: int, method: str = "rows", block: int = 1
) -> float:
    """The standard deviation of the mean error over the treated periods: eq. 4.3, term 2, / √T2."""
    after = gap[n_pre:] - gap[n_pre:].mean()
    n = len(after)
    if method == "parametric":
        return _sigma(gap[:n_pre], n_parameters) / math.sqrt(n)
    variance = after @ after / n
    if method == "block":
        # A Bartlett estimate from few treated periods is biased down, so also carry over the
        # autocorrelation of the longer early stretch as an AR(1), and take the larger.
        lags = np.arange(1, n)
        covariances = np.correlate(after, after, "full")[n:] / n
        bartlett = variance + 2 * np.maximum(1 - lags / block, 0) @ covariances
        rho = min(autocorrelation(gap[:n_pre]), 0.97)
        inflation = 1 + 2 * (1 - lags / n) @ rho**lags
        variance = max(bartlett, variance * inflation / (1 - inflation / n))
    return math.sqrt(variance / n)


def autocorrelation(errors: Floats) -> float:
    """The first-order autocorrelation about the mean, or 0 for a constant series."""
    errors = errors - errors.mean()
    return float(errors[1:] @ errors[:-1] / (errors @ errors)) if errors.any() else 0.0


def _sigma(errors: Floats, n_parameters: int) -> float:
    return math.sqrt(errors @ errors / (len(errors) - n_parameters))


def hcw_interval(fit: Fit, level: float = 0.95) -> Inference:
    """The normal interval for an OLS fit (Li and Shankar, eq. 3.5–3.8). It allows any trend."""
    n_pre, model = fit.panel.n_pre, fit.model
    if model is None or model.constraint != "none":
        raise NotApplicableError(
            f"The HCW interval is for ols, not {fit.method}. Use subsample for sc and msc."
        )
    X = (
        fit.panel.pool
        if model.covariates is None
        else np.vstack((model.covariates, fit.panel.pool))
    )
    error = hcw_error(X, fit.residuals, n_pre)
    verdict = normal_test(fit.att, error, level)
    return Inference("HCW normal interval", fit.att, level, *verdict, standard_error=error)


def hcw_error(regressors: Floats, gap: Floats, n_pre: int) -> float:
    """The standard error √(V/T2) of eq. 3.5, for regressors that come with an intercept."""
    shift = regressors[:, n_pre:].mean(axis=1) - regressors[:, :n_pre].mean(axis=1)
    early = partial_out(regressors[:, :n_pre], None, True)
    norms = np.linalg.norm(early, axis=1)
    norms[norms == 0] = 1
    reach, _, rank, _ = np.linalg.lstsq(early / norms[:, None], shift / norms, rcond=1e-9)
    spread = reach @ reach + 1 / n_pre + 1 / (len(gap) - n_pre)
    return _sigma(gap[:n_pre], int(rank) + 1) * math.sqrt(spread)
