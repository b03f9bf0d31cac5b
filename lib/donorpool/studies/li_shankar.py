"""Li and Shankar (2020): SC, MSC and HCW when the outcomes share a nonlinear trend."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..estimators.model import Model
from ..inference.hcw import hcw_error
from ..inference.result import normal_test, rank_test
from ..inference.subsampling import noise_scale, weight_errors
from .cells import Table, mean, rate
from .processes import three_factor_sum
from .runner import Runner

MODELS = {
    "SC": Model("simplex", False),
    "MSC": Model("nonnegative", True),
    "HCW": Model("none", True),
}
LOADINGS = {1: (1, 1, 1), 2: (0.2, 1, 0.5), 3: (1, 2, -0.5), 4: (1, -2, 0.5)}  # eq. 4.4
BATCH = 50
LENGTHS, LEVELS = (10, 20, 40), (0.5, 0.8, 0.9, 0.95)


def outcomes(rng: Generator, n_units: int, n_periods: int, dgp: int, own_lag: bool) -> Floats:
    """Eq. 4.1–4.3, with the factors starting from zero."""
    t = np.arange(1, n_periods + 1)
    factor = three_factor_sum(
        rng.standard_normal((3, n_periods)), 0.2 * t - 0.8 * np.sqrt(t), own_lag
    )
    loadings = np.repeat(LOADINGS[dgp], (1, n_units // 2, n_units // 2))
    return 1 + np.outer(loadings, factor) + rng.standard_normal((n_units, n_periods))


def _gap(model: Model, Y: Floats, n_pre: int) -> Floats:
    return Y[0] - model.solve(Y[1:], Y[0], slice(n_pre)).predict(Y[1:])


def errors(rng: Generator, n_units: int, n_pre: int, dgp: int, own_lag: bool) -> Floats:
    """The error in the mean effect, by method and post-period length. The lengths share one fit."""
    Y, lengths = outcomes(rng, n_units, n_pre + 40, dgp, own_lag), np.array(LENGTHS)
    sums = np.cumsum([_gap(model, Y, n_pre)[n_pre:] for model in MODELS.values()], axis=1)
    return sums[:, lengths - 1] / lengths


def mse_table(runner: Runner, n_units: int, own_lag: bool = False) -> Table:
    """Table 1 (11 units) or Table 2 (31 units)."""
    designs = list(product([n_units], (20, 40, 80)[n_units > 20 :], LOADINGS, [own_lag]))
    return {
        (f"{name} | DGP{dgp}", f"T2={n_post} | T1={n_pre}"): mean(found[:, k, i] ** 2, 10_000)
        for (_, n_pre, dgp, _), found in runner.run(errors, designs, 10_000, 2000).items()
        for (k, name), (i, n_post) in product(enumerate(MODELS), enumerate(LENGTHS))
    }


def hcw(rng: Generator, n_pre: int, dgp: int, own_lag: bool) -> float:
    """The p-value of the true effect, zero, by eq. 3.6."""
    Y = outcomes(rng, 11, n_pre + 20, dgp, own_lag)
    gap = _gap(MODELS["HCW"], Y, n_pre)
    return normal_test(gap[n_pre:].mean(), hcw_error(Y[1:], gap, n_pre), 0.95)[1]


def hcw_table(runner: Runner, own_lag: bool = False) -> Table:
    """Table 3."""
    designs = list(product((40, 80), LOADINGS, [own_lag]))
    return {
        (f"T1={n_pre}", f"DGP{dgp} | {level:.0%}"): rate(p_values > 1 - level, 10_000)
        for (n_pre, dgp, _), p_values in runner.run(hcw, designs, 10_000, 2000).items()
        for level in LEVELS
    }


def subsampling(rng: Generator, method: str, n_pre: int, dgp: int, own_lag: bool) -> Floats:
    """The p-value of the true effect by parametric subsampling, for m = 20, 40, ..., T1."""
    Y, model = outcomes(rng, 11, n_pre + 20, dgp, own_lag), MODELS[method]
    gap, p_values = _gap(model, Y, n_pre), []
    scale = noise_scale(gap, n_pre, model.n_parameters(10), "parametric")
    for size in range(20, n_pre + 1, 20):
        draws = weight_errors(model, Y[1:], Y[0], gap, n_pre, size, 400, rng, "parametric")
        draws += scale * rng.standard_normal(400)
        p_values.append(rank_test(gap[n_pre:].mean(), draws, 0.95)[1])
    return np.array(p_values)


def subsampling_table(runner: Runner, method: str, own_lag: bool = False) -> Table:
    """Table 4 ("MSC") or Table 5 ("SC")."""
    dgps = (1, 2, 3, 4) if method == "MSC" else (1, 3)
    designs = list(product([method], (40, 80), dgps, [own_lag]))
    return {
        (f"T1={n_pre} | m={20 * (m + 1)}", f"DGP{dgp} | {level:.0%}"): rate(
            column > 1 - level + 1e-12, 500
        )
        for (_, n_pre, dgp, _), p_values in runner.run(subsampling, designs, 500, 100).items()
        for (m, column), level in product(enumerate(p_values.T), LEVELS)
    }


def compressed_trend_panels(rng: Generator, n_units: int, n_pre: int) -> tuple[Floats, Floats]:
    """Short targets and regressors whose cross-products are distributed exactly as those of a
    constant and y[j, t] = t + noise over `n_pre` periods. Least squares sees nothing else.

    Rotate the periods so that two span the constant and the trend. The others are pure noise, and
    their cross-products are Wishart, which Bartlett's decomposition draws as a triangle.
    """
    Y, units = np.tril(rng.standard_normal((BATCH, n_units, 2 + n_units)), 1), np.arange(n_units)
    Y[:, :, :2] += math.sqrt(n_pre) * (n_pre + 1) / 2, math.sqrt(n_pre * (n_pre**2 - 1) / 12)
    Y[:, units, units + 2] = np.sqrt(rng.chisquare(n_pre - 2 - units, (BATCH, n_units)))
    target = Y[:, 0].copy()
    Y[:, 0] = math.sqrt(n_pre) * np.eye(2 + n_units)[0]
    return target, Y


def convergence(rng: Generator, n_units: int, n_pre: int) -> Floats:
    """Scaled squared errors of each OLS coefficient, of the slopes' sum, and of the variance.

    This is plain least squares on 1.2 million panels, so a batch is solved at once, by QR.
    """
    y, X = compressed_trend_panels(rng, n_units, n_pre)
    R = np.asarray(np.linalg.qr(np.concatenate((X, y[:, None]), axis=1).mT, mode="r"))
    slopes, share = np.linalg.solve(R[:, :-1, :-1], R[:, :-1, -1:])[:, :, 0], 1 / (n_units - 1)
    slopes[:, 1:] -= share
    variance = R[:, -1, -1] ** 2 / n_pre
    return (
        n_pre * np.column_stack((slopes, n_pre * slopes[:, 1:].sum(1), variance - 1 - share)) ** 2
    )


def convergence_table(runner: Runner, n_units: int) -> Table:
    """Table E.1 (3 units) or E.2 (4 units)."""
    rows = [
        *(f"T1 × MSE {j + 1}" for j in range(n_units)),
        "T1³ × MSE of the sum",
        "T1 × MSE of σ²",
    ]
    designs = [(n_units, n_pre) for n_pre in (50, 100, 200, 500, 1000, 10_000)]
    return {
        (row, f"T1={n_pre}"): mean(found[:, :, k].ravel(), 100_000)
        for (_, n_pre), found in runner.run(convergence, designs, 100_000, 1000, BATCH).items()
        for k, row in enumerate(rows)
    }
