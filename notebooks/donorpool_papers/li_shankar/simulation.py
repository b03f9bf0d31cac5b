"""Li and Shankar (2020): SC, MSC and HCW when the outcomes share a nonlinear trend."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

from donorpool.arrays import Floats
from donorpool.errors import check_level
from donorpool.estimators.fit import Model
from donorpool.inference.hcw import hcw_variances, ols_covariance, wald_statistic
from donorpool.inference.result import normal_test, rank_test
from donorpool.inference.subsampling import noise_scale, weight_errors

from ..cells import Cell, Table, exact, mean, rate
from ..runner import Runner, fit_panels, stream, three_factor_sum

MODELS = {
    "SC": Model("simplex", False),
    "MSC": Model("nonnegative", True),
    "HCW": Model("none", True),
}
LOADINGS = {1: (1, 1, 1), 2: (0.2, 1, 0.5), 3: (1, 2, -0.5), 4: (1, -2, 0.5)}  # eq. 4.4
# The inferred design of eq. 4.1–4.3, as arguments of the tables below.
READING = "the second factor depends on its own past, and the factor term is halved"
INFERRED: dict[str, Any] = {"own_lag": True, "scale": 0.5}
BATCH, N_POST, SUBSAMPLES = 50, 20, 400
LENGTHS, LEVELS = (10, 20, 40), (0.5, 0.8, 0.9, 0.95)
# Rows of R for (intercept, ten weights), and q. The first five donors share a loading.
RESTRICTIONS = {
    "Two weights are equal": (np.diff(np.eye(11)[1:3], axis=0), 0),
    "Five weights are equal": (np.diff(np.eye(11)[1:6], axis=0), 0),
    "The weights sum to one": (1 - np.eye(11)[:1], 1),
}


def outcomes(
    rng: Generator,
    n_units: int,
    n_periods: int,
    dgps: int | tuple[int, ...],
    own_lag: bool = False,
    scale: float = 1.0,
    panels: int = BATCH,
) -> Iterator[Floats]:
    """Eq. 4.1–4.3 as panels by units by periods, for each DGP from the same draws.

    The factors start from zero.
    """
    t, shocks = np.arange(1, n_periods + 1), rng.standard_normal((3, panels, 1, n_periods))
    factor = scale * three_factor_sum(shocks, 0.2 * t - 0.8 * np.sqrt(t), own_lag)
    noise = rng.normal(1, 1, (panels, n_units, n_periods))
    for dgp in np.atleast_1d(dgps):
        yield (
            np.repeat(LOADINGS[dgp], (1, n_units // 2, (n_units - 1) // 2))[:, None] * factor
            + noise
        )


@stream("li_shankar.errors")
def errors(
    rng: Generator,
    n_units: int,
    n_pre: int,
    dgps: int | tuple[int, ...],
    own_lag: bool,
    scale: float = 1.0,
) -> Floats:
    """The error in the ATT, by panel, DGP, method and post-period length."""
    gaps = [
        [fit_panels(model, Y, n_pre)[1][:, n_pre:] for model in MODELS.values()]
        for Y in outcomes(rng, n_units, n_pre + max(LENGTHS), dgps, own_lag, scale)
    ]
    post = np.moveaxis(np.array(gaps), 2, 0)
    return np.stack([post[..., :n_post].mean(axis=-1) for n_post in LENGTHS], axis=-1)


def mse_table(runner: Runner, n_units: int, own_lag: bool = False, scale: float = 1.0) -> Table:
    """Table 1 (11 units) or Table 2 (31 units)."""
    lengths = [n_pre for n_pre in (20, 40, 80) if n_pre > n_units]
    designs = [(n_units, n_pre, tuple(LOADINGS), own_lag, scale) for n_pre in lengths]
    table = {}
    for (_, n_pre, *_), found in runner.run(errors, designs, 10_000, 20, BATCH).items():
        for dgp, (k, name), (i, n_post) in product(LOADINGS, enumerate(MODELS), enumerate(LENGTHS)):
            key = f"{name} | DGP{dgp}", f"T2={n_post} | T1={n_pre}"
            table[key] = mean(found[:, :, dgp - 1, k, i].ravel() ** 2, 10_000)
    return table


@stream("li_shankar.hcw")
def hcw(rng: Generator, n_pre: int, dgp: int, own_lag: bool, scale: float) -> Floats:
    """For each panel: the error, the two terms of its variance, and the treated gaps' variance."""
    (Y,) = outcomes(rng, 11, n_pre + N_POST, dgp, own_lag, scale)
    _, gaps = fit_panels(MODELS["HCW"], Y, n_pre)
    post = gaps[:, n_pre:]
    return np.column_stack((post.mean(1), *hcw_variances(Y[:, 1:], gaps, n_pre), post.var(1)))


def hcw_tables(runner: Runner, own_lag: bool = False, scale: float = 1.0) -> dict[str, Table]:
    """Table 3 with the stated interval, and with each other way of forming it that we tried."""
    designs = list(product((40, 80), LOADINGS, [own_lag], [scale]))
    tables: dict[str, Table] = {}
    for (n_pre, dgp, *_), found in runner.run(hcw, designs, 10_000, 40, BATCH).items():
        error, weights, noise, spread = np.concatenate(found).T
        printed, left = weights + noise, n_pre - 11
        per_variance = printed / (N_POST * noise)
        own, first, second = LOADINGS[dgp]
        true_variance = 1 + own**2 / (5 * first**2 + 5 * second**2)
        variances = {
            "as printed": printed,
            "t quantiles": printed,
            "the true error variance": per_variance * true_variance,
            "σ² divided by T1": printed * left / n_pre,
            "second term: variance of the treated gaps": weights + spread / N_POST,
            "second term: their mean square": weights + (spread + error**2) / N_POST,
            "both terms: variance of the treated gaps": per_variance * spread,
        }
        for (name, variance), level in product(variances.items(), LEVELS):
            reach = _critical_value(level, left if name == "t quantiles" else math.inf)
            cell = rate(np.abs(error) <= reach * np.sqrt(variance), 10_000)
            tables.setdefault(name, {})[f"T1={n_pre}", f"DGP{dgp} | {level:.0%}"] = cell
    return tables


def hcw_table(runner: Runner, own_lag: bool = False, scale: float = 1.0) -> Table:
    """Table 3."""
    return hcw_tables(runner, own_lag, scale)["as printed"]


def _critical_value(level: float, df: float = math.inf) -> float:
    (_, high), _ = normal_test(0.0, 1.0, level, df)
    return high


@stream("li_shankar.subsampling")
def subsampling(
    rng: Generator, method: str, n_pre: int, dgp: int, own_lag: bool, scale: float
) -> Floats:
    """The p-value of the true effect by parametric subsampling, for m = 20, 40, ..., T1."""
    Y = next(outcomes(rng, 11, n_pre + N_POST, dgp, own_lag, scale, panels=1))[0]
    model = MODELS[method]
    gap, p_values = Y[0] - model.solve(Y[1:], Y[0], slice(n_pre)).predict(Y[1:]), []
    noise = noise_scale(gap, n_pre, model.n_parameters(10), "parametric")
    for size in range(20, n_pre + 1, 20):
        draws = weight_errors(model, Y[1:], Y[0], gap, n_pre, size, SUBSAMPLES, rng, "parametric")
        draws += noise * rng.standard_normal(SUBSAMPLES)
        p_values.append(rank_test(gap[n_pre:].mean(), draws, 0.95)[1])
    return np.array(p_values)


def subsampling_table(
    runner: Runner,
    method: str,
    own_lag: bool = False,
    scale: float = 1.0,
    dgps: tuple[int, ...] = (),
) -> Table:
    """Table 4 ("MSC") or Table 5 ("SC"), or the same for other `dgps`."""
    dgps = dgps or ((1, 2, 3, 4) if method == "MSC" else (1, 3))
    designs = list(product([method], (40, 80), dgps, [own_lag], [scale]))
    table = {}
    for (_, n_pre, dgp, *_), p_values in runner.run(subsampling, designs, 500, 100).items():
        for (m, column), level in product(enumerate(p_values.T, 1), LEVELS):
            key = f"T1={n_pre} | m={20 * m}", f"DGP{dgp} | {level:.0%}"
            table[key] = rate(column > check_level(level), 500)
    return table


def quoted(table1: Table, outside: Table) -> Table:
    """The results in the text, from Table 1 and from SC's coverage under DGP2 and DGP4."""
    first = {name: table1[f"{name} | DGP1", "T2=10 | T1=20"] for name in MODELS}
    found = {f"{name}'s MSE, DGP1, T1=20, T2=10": cell for name, cell in first.items()}
    sc, msc = first["SC"], first["MSC"]
    ratio = sc.value / msc.value
    error = ratio * math.hypot(sc.error / sc.value, msc.error / msc.value)
    found["SC's MSE over MSC's there"] = Cell(ratio, error)
    found["Critical value at 90%"] = exact(_critical_value(0.9))
    for dgp, n_pre in product((2, 4), (40, 80)):
        cells = [
            outside[f"T1={n_pre} | m={m}", f"DGP{dgp} | 95%"] for m in range(20, n_pre + 1, 20)
        ]
        found[f"SC's highest coverage, DGP{dgp}, T1={n_pre}"] = max(cells, key=lambda c: c.value)
    return {(row, "value"): cell for row, cell in found.items()}


def section_4(runner: Runner, **design: Any) -> tuple[dict[str, Table], dict[str, Table]]:
    """Every result of section 4 by exhibit, and Table 3 under each of `hcw_tables`' intervals.

    "outside" is Table 5 for DGP2 and DGP4, which the paper describes and does not print.
    """
    intervals = hcw_tables(runner, **design)
    tables = {
        "table1": mse_table(runner, 11, **design),
        "table2": mse_table(runner, 31, **design),
        "table3": intervals["as printed"],
        "table4": subsampling_table(runner, "MSC", **design),
        "table5": subsampling_table(runner, "SC", **design),
        "outside": subsampling_table(runner, "SC", **design, dgps=(2, 4)),
    }
    return tables | {"text": quoted(tables["table1"], tables["outside"])}, intervals


@stream("li_shankar.wald")
def wald(rng: Generator, n_pre: int, dgp: int, own_lag: bool, scale: float) -> Floats:
    """The p-values of `wald_test`, by panel and restriction."""
    from scipy.special import fdtrc

    (Y,) = outcomes(rng, 11, n_pre, dgp, own_lag, scale)
    (weights, gaps), p_values = fit_panels(MODELS["HCW"], Y, n_pre), []
    for rows, null in RESTRICTIONS.values():
        covariance, left = ols_covariance(Y[:, 1:], gaps, rows)
        statistic = wald_statistic(weights @ rows[:, 1:].T - null, covariance)
        p_values.append(fdtrc(len(rows), left, statistic))
    return np.column_stack(p_values)


def wald_table(runner: Runner, own_lag: bool = False, scale: float = 1.0) -> pd.DataFrame:
    """How often the 5% tests of Theorem 2.2 reject in 2,000 panels. The paper has no such table."""
    designs = list(product((40, 80), LOADINGS, [own_lag], [scale]))
    rates = {
        f"T1={n_pre}, DGP{dgp}": np.mean(np.concatenate(found) <= 0.05, axis=0)
        for (n_pre, dgp, *_), found in runner.run(wald, designs, 2000, 40, BATCH).items()
    }
    return pd.DataFrame(rates, list(RESTRICTIONS)).T.rename_axis("design")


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


@stream("li_shankar_rates.convergence")
def convergence(rng: Generator, n_units: int, n_pre: int) -> Floats:
    """Scaled squared errors of each OLS coefficient, of the slopes' sum, and of the variance.

    This is plain least squares on 1.2 million panels, so a batch is solved at once, by QR.
    """
    y, X = compressed_trend_panels(rng, n_units, n_pre)
    R = np.asarray(np.linalg.qr(np.concatenate((X, y[:, None]), axis=1).mT, mode="r"))
    slopes, share = np.linalg.solve(R[:, :-1, :-1], R[:, :-1, -1:])[:, :, 0], 1 / (n_units - 1)
    slopes[:, 1:] -= share
    variance = R[:, -1, -1] ** 2 / n_pre
    errors = np.column_stack((slopes, n_pre * slopes[:, 1:].sum(axis=1), variance - 1 - share))
    return n_pre * errors**2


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
