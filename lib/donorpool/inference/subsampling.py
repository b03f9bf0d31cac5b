"""Subsampling (Li 2020, section 4.1; Li and Shankar 2020, section 3.2)."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import Literal, NamedTuple, get_args

import numpy as np

from ..arrays import Floats
from ..errors import (
    InferenceWarning,
    NotApplicableError,
    check_choice,
    check_count,
    check_draws,
    check_level,
    check_type,
    warn,
)
from ..estimators.fit import Fit, Model
from ..solvers.batch import subsample_errors
from .result import ALTERNATIVES, Alternative, Inference, rank_test

Scheme = Literal["rows", "block", "parametric"]
# With fewer treated periods than this, a 95% interval misses more than about 8% of the time.
FEW_TREATED = 15
# Bickel and Sakov's rule: the ratio between the sizes that it tries, and the draws at each.
SIZE_RATIO, SIZE_DRAWS = 0.75, 2000


def subsample(
    fit: Fit,
    size: int | Literal["auto"] | None = None,
    draws: int = 10_000,
    level: float = 0.95,
    seed: int = 0,
    *,
    method: Scheme = "rows",
    block_length: int | None = None,
    alternative: Alternative = "two-sided",
    null: float = 0.0,
) -> Inference:
    """An interval for the ATT when there are many periods, before and after the start.

    Only the error in the weights is subsampled. The noise in the treated periods is drawn as a
    normal (Li, eq. 4.3).

    Parameters
    ----------
    fit : Fit
        A fit from `did`, `sc`, `msc` or `ols`, with more pre-treatment periods than coefficients.
    size : int or "auto", optional
        The periods in each refit. The default is half of the pre-treatment ones, or more if the
        coefficients need it. ``"auto"`` takes the size at which the subsampled distribution
        changes least (Bickel and Sakov's rule, in Li's Remark 4.3).
    draws : int
        The number of refits.
    level : float
        The confidence level.
    seed : int
        The seed of the draws.
    method : {"rows", "block", "parametric"}
        Periods drawn with replacement (Li); runs of periods, for serially correlated errors; or
        the last `size` periods with normal errors, for trending data (Li and Shankar).
    block_length : int, optional
        The length of those runs. The default is the cube root of the number of pre-treatment
        periods.
    alternative : {"two-sided", "greater", "less"}
        A one-sided test gives a one-sided interval.
    null : float
        The ATT that the p-value tests.

    Returns
    -------
    Inference
        The ATT, its interval and its p-value. `method` names the size that was used.

    Notes
    -----
    With T1 periods before the start and T2 after, let β be the coefficients, β* those refitted on m
    periods, and x the regressors' mean after the start. The estimate's error is drawn as::

        -√(m / T1) · x·(β* - β) + s · z / √T2

    Here z is standard normal, and s is the gaps' standard deviation. The interval is the ATT less
    the quantiles of these draws.

    References
    ----------
    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 4.1.

    Li and Shankar (2020), "Inference theory for treatment effects with nonlinear trending data of
    unknown form", working paper, section 3.2.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> fit = dp.msc(dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91))
    >>> result = dp.subsample(fit, draws=1000)
    >>> result.method
    'Subsampling (rows, 45 periods, 1,000 draws)'
    >>> result.interval[0] > 0
    True
    """
    check_type(fit, Fit)
    check_level(level)
    check_choice("alternative", alternative, ALTERNATIVES)
    drawn = error_draws(fit, size, draws, seed, method, block_length)
    for note in drawn.notes:
        warn(note, InferenceWarning)
    name = f"Subsampling ({method}, {drawn.size} periods, {draws:,} draws)"
    verdict = rank_test(fit.att, drawn.errors, level, alternative, null)
    return Inference(name, fit.att, level, *verdict, null, notes=drawn.notes)


class Draws(NamedTuple):
    """Draws of the error in the ATT, the subsample size behind them, and any warnings."""

    errors: Floats
    size: int
    notes: tuple[str, ...]


def error_draws(
    fit: Fit,
    size: int | str | None,
    draws: int,
    seed: int,
    method: Scheme = "rows",
    block_length: int | None = None,
) -> Draws:
    """Check the arguments of `subsample`, and draw eq. 4.3 / √T2."""
    check_choice("method", method, get_args(Scheme))
    check_draws(draws, 1)
    model, least = _checked_model(fit, method)
    n_pre, n_post = fit.n_pre, fit.panel.n_post
    if block_length is not None:
        check_count("block_length", block_length)

    def block_of(size: int) -> int:
        if block_length is not None and (method != "block" or block_length > size):
            raise ValueError(f'block_length goes with method="block", and must not exceed {size}.')
        return block_length or min(size, math.ceil(n_pre ** (1 / 3))) if method == "block" else 1

    def from_weights(size: int, draws: int, rng: np.random.Generator) -> Floats:
        data = (model, fit.panel.pool, fit.panel.target, fit.residuals, n_pre)
        chunk = max(1, 2_000_000 // size)  # bounds the memory
        counts = [min(chunk, draws - done) for done in range(0, draws, chunk)]
        return np.concatenate(
            [weight_errors(*data, size, count, rng, method, block_of(size)) for count in counts]
        )

    if size is None:
        size = min(n_pre, max(n_pre // 2, 2 * least))
    elif isinstance(size, str):
        check_choice("size", size, ("auto",))
        rng = np.random.default_rng([seed, 1])
        sizes = candidate_sizes(n_pre, max(2 * least, block_length or 1))
        size = steadiest_size({m: from_weights(m, SIZE_DRAWS, rng) for m in sizes})
    if not least <= check_count("size", size) <= n_pre:
        raise NotApplicableError(
            f"size={size} does not fit: a subsample must exceed the {least - 1} coefficients and "
            f"lie within the periods before treatment. Use a size from {least} to {n_pre}."
        )
    rng = np.random.default_rng(seed)
    errors = from_weights(size, draws, rng)
    scale = noise_scale(fit.residuals, n_pre, least - 1, method, block_of(size))
    notes: tuple[str, ...] = ()
    if n_post < FEW_TREATED and method != "parametric":
        notes = (
            f"The noise is estimated from only {n_post} treated periods, so the interval is too "
            "narrow. Prefer the default of infer.",
        )
    return Draws(errors + scale * rng.standard_normal(draws), size, notes)


def _checked_model(fit: Fit, method: str) -> tuple[Model, int]:
    """The fit's regression and the least subsample size, if subsampling applies."""
    if fit.model is None or not fit.supports.subsampling:
        raise NotApplicableError(
            f"Subsampling is established for did, sc, msc and ols, not {fit.method}. "
            "Use one of those, or the default procedure."
        )
    n_pre, n_post = fit.n_pre, fit.panel.n_post
    least = fit.model.n_parameters(len(fit.omega)) + 1
    if n_pre < least:
        raise NotApplicableError(
            f"Subsampling needs more periods before treatment ({n_pre}) than coefficients "
            f"({least - 1}). Use placebo or conformal, or exclude donors."
        )
    if n_post < 3 and method != "parametric":
        raise NotApplicableError(
            f"This method estimates a variance from the treated periods, and {n_post} is too few. "
            'Use end_of_sample, conformal or subsample(method="parametric").'
        )
    return fit.model, least


def candidate_sizes(n_pre: int, smallest: int) -> list[int]:
    """All the pre-treatment periods, then sizes that shrink geometrically down to `smallest`."""
    sizes, exact = [n_pre], n_pre * SIZE_RATIO
    while exact >= smallest:
        sizes.append(math.ceil(exact))
        exact *= SIZE_RATIO
    return list(dict.fromkeys(sizes))


def steadiest_size(errors: dict[int, Floats]) -> int:
    """The size whose draws are nearest, by Kolmogorov's distance, to those of the next smaller."""
    distances = {m: _distance(errors[m], errors[smaller]) for m, smaller in pairwise(errors)}
    return min(distances, key=distances.__getitem__, default=max(errors))


def _distance(first: Floats, second: Floats) -> float:
    points = np.concatenate((first, second))
    shares = [np.sort(x).searchsorted(points, "right") / len(x) for x in (first, second)]
    return float(np.abs(shares[0] - shares[1]).max())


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
    """Draws of the error that the weights cause in the ATT: Li's eq. 4.3, term 1, / √T2."""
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
        # autocorrelation of the longer pre-treatment stretch as an AR(1), and take the larger.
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
