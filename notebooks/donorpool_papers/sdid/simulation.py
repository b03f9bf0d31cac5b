"""Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019): the simulations.

The errors are heavy-tailed across draws of L, so both sides' Monte Carlo error is found by
resampling: ours by the bootstrap, and the paper's by replaying its 400 unweighted draws from our
weighted ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations, product

import numpy as np
import pandas as pd
from numpy.random import Generator

from donorpool.arrays import Floats, Ints
from donorpool.estimators.sdid import Weighting, balance
from donorpool.estimators.two_way import two_way
from donorpool.inference.standard_errors import block_jackknife

from ..cells import Anchor, Cell, Sharper, Table, rate
from ..runner import Runner, arma, stream

METHODS = ("DID", "SC", "SDID")
# The order of `sdid.moments`: with a penalty or without, the measure, and the method.
QUANTITIES = list(product((True, False), ("RMSE", "Mean absolute bias"), METHODS))
THEIR_DRAWS, RESAMPLES = 400, 1000
ROUNDING = 0.005  # of the published values
ENOUGH_FOR_SLOPES = 100  # draws of L

Key = tuple[str, str, str]  # exhibit, row and column


def row_cells(draws: Floats, exchangeable: bool, row: str) -> dict[Key, Cell]:
    """A row's cells in its two tables. Each draw of L is its weight and then its `moments`."""
    weights, n, rng = draws[:, 0], len(draws), np.random.default_rng(0)
    powers = np.array([0.5 if measure == "RMSE" else 1 for _, measure, _ in QUANTITIES])

    def results(counts: Floats | Ints) -> Floats:
        return (counts @ draws[:, 1:] / counts.sum(axis=-1, keepdims=True)) ** powers

    values = results(weights)
    ours = results(weights * rng.multinomial(n, np.full(n, 1 / n), RESAMPLES))
    theirs = results(rng.multinomial(THEIR_DRAWS, weights / weights.sum(), RESAMPLES))
    covariance = np.cov(np.log(ours).T) + np.cov(np.log(theirs).T)
    tables = ("table1", "table4") if exchangeable else ("table2", "table5")
    keys = [
        (tables[0] if penalized else tables[1], row, f"{measure} | {method}")
        for penalized, measure, method in QUANTITIES
    ]
    return {
        key: Cell(
            float(values[k]),
            float(ours[:, k].std()),
            float(theirs[:, k].std()),
            sharper=_given_others(k, keys, values, covariance) if n >= ENOUGH_FOR_SLOPES else None,
        )
        for k, key in enumerate(keys)
    }


def _given_others(cell: int, keys: list[Key], values: Floats, covariance: Floats) -> Sharper:
    """Regress a cell, in logarithms, on the one or two cells of its row that narrow it most.

    Only other methods' cells may serve, so that a fault in one method cannot cancel itself.
    """
    own = QUANTITIES[cell][2]
    others = [
        k
        for k, (penalized, _, method) in enumerate(QUANTITIES)
        if method != own and (penalized or method != "DID")  # DID is the same in both tables
    ]
    rules = []
    for chosen in map(list, (*combinations(others, 1), *combinations(others, 2))):
        slopes = np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen, cell])
        error = float(covariance[cell, cell] - slopes @ covariance[chosen, cell]) ** 0.5
        width = 3 * error + np.abs(slopes) @ (ROUNDING / values[chosen])
        rules.append((width, chosen, slopes.tolist(), error))
    _, chosen, best, error = min(rules)
    anchors = [Anchor(*keys[k], float(values[k]), s) for k, s in zip(chosen, best, strict=True)]
    methods = sorted({QUANTITIES[k][2] for k in chosen})
    return Sharper(f"given {' and '.join(methods)}", tuple(anchors), error)


COUNT, PER_SIGNAL = 10_000, 25
SHAPES = ((50, 50), (50, 200), (200, 200))
# Whether L is exchangeable, the noise level and the rank, for the rows of one size.
SIGNALS = [
    (exchangeable, sigma, rank)
    for exchangeable in (True, False)
    for sigma in (0.5, 2)
    for rank in (2, 5 if exchangeable else 3)
]
# The unit and time weights, with a penalty and then without.
WITH_INTERCEPT = (("ridge", "ridge_intercept"), ("plain", "intercept"))
WITHOUT_INTERCEPT = (("ridge", "ridge"), ("plain", "plain"))
CANDIDATES = 500
READING = "N and T exchanged"
CRITICAL = 1.959964
# Section 6.3 treats the units after the first 80 of 100, from the period after the 115th of 120.
N_UNITS, N_DONORS, N_PERIODS, N_PRE = 100, 80, 120, 115
CORRELATIONS = {"independent": 0.0, "correlated": 0.7}
BLOCKS, JACKKNIFE_COUNT = (1, 2, 5, 20), 500
ROBUSTNESS_COUNT, ROBUSTNESS_NOISE = 200, 0.5
WORLDS = ("Only the model holds", "Only the weights balance", "Neither")


def factors(rng: Generator, positions: Floats, rank: int, exchangeable: bool) -> Floats:
    """Rows of U or V in section 6.2, at the given positions i/N or t/T."""
    if exchangeable:
        return rng.exponential(size=(len(positions), rank))
    return rng.poisson(np.sqrt(positions)[:, None], (len(positions), rank)).astype(float)


def signal(rng: Generator, n_units: int, n_periods: int, rank: int, exchangeable: bool) -> Floats:
    """The low-rank matrix L of section 6.2."""
    U, V = (factors(rng, np.arange(1, n + 1) / n, rank, exchangeable) for n in (n_units, n_periods))
    return U @ V.T


def weighted_signal(
    rng: Generator, n_units: int, n_periods: int, rank: int, exchangeable: bool
) -> tuple[Floats, float]:
    """A draw of L that favours a hard last cell, and the weight that undoes the favour.

    A few extreme draws of the last unit and period decide the mean errors. So many such pairs are
    drawn, and one is kept: half the time at random, and otherwise in proportion to DID's squared
    bias, which costs nothing to compute. Weighted means are those of `signal`, with less noise.
    """
    U, V = (factors(rng, np.arange(1, n) / n, rank, exchangeable) for n in (n_units, n_periods))
    units, periods = (factors(rng, np.ones(CANDIDATES), rank, exchangeable) for _ in range(2))
    squared_bias = np.sum((units - U.mean(axis=0)) * (periods - V.mean(axis=0)), axis=1) ** 2
    chances = (1 / CANDIDATES + squared_bias / squared_bias.sum()) / 2
    kept = rng.choice(CANDIDATES, p=chances)
    L = np.vstack((U, units[kept])) @ np.vstack((V, periods[kept])).T
    return L, 1 / (CANDIDATES * chances[kept])


def predictions(Y: Floats, schemes: Sequence[tuple[str, str]]) -> Floats:
    """Predictions of the last cell, by pair of schemes, draw of Y in the stack, and method.

    A ridge scheme's ζ is the variance of Y.
    """
    pre, last_unit, last_period = Y[:, :-1, :-1], Y[:, -1, :-1], Y[:, :-1, -1]
    cells = Y.reshape(len(Y), -1)
    size, totals = cells.shape[1], cells.sum(axis=1)
    zeta = (np.vecdot(cells, cells) - totals**2 / size) / (size - 1)
    pre_totals = totals - last_unit.sum(axis=1) - Y[:, :, -1].sum(axis=1)
    did = last_period.mean(axis=1) + last_unit.mean(axis=1) - pre_totals / pre[0].size  # eq. 3.1
    by_unit, by_period = pre.copy(), pre.mT.copy()  # or each solve would make its own copy
    found = []
    for units, periods in schemes:
        omega = balance(by_unit, last_unit, units, zeta, warm=True)[0]
        lam = balance(by_period, last_period, periods, zeta, warm=True)[0]
        sc = np.vecdot(omega, last_period)
        imbalance = last_unit - (omega[:, None] @ by_unit)[:, 0]
        found.append(np.column_stack((did, sc, sc + np.vecdot(lam, imbalance))))  # eq. 3.4
    return np.array(found)


@stream("sdid.prediction_errors")
def prediction_errors(rng: Generator, n_units: int, n_periods: int, time_intercept: bool) -> Floats:
    """For each of `SIGNALS`, a draw of L: its weight, and then its `moments`.

    The designs share the draws of the noise.
    """
    schemes = WITH_INTERCEPT if time_intercept else WITHOUT_INTERCEPT
    noise, rows = rng.standard_normal((PER_SIGNAL, n_units, n_periods)), []
    Y = np.empty_like(noise)
    for exchangeable, sigma, rank in SIGNALS:
        L, weight = weighted_signal(rng, n_units, n_periods, rank, exchangeable)
        np.multiply(noise, sigma, out=Y)
        Y += L
        rows.append([weight, *moments(predictions(Y, schemes) - L[-1, -1])])
    return np.array(rows)


def moments(errors: Floats) -> Floats:
    """Mean squared errors and absolute biases, from errors by penalty, draw of Y and method."""
    return np.hstack((np.mean(errors**2, axis=1), np.abs(errors.mean(axis=1)))).ravel()


def error_tables(runner: Runner, time_intercept: bool = True) -> dict[str, dict[str, Table]]:
    """Tables 1, 2, 4 and 5, with the sizes as stated and with N and T exchanged."""
    sizes = [(*shape, time_intercept) for shape in product((50, 200), repeat=2)]
    found = runner.run(prediction_errors, sizes, COUNT, 5, PER_SIGNAL)

    def block(label: tuple[int, int], shape: tuple[int, int]) -> dict[Key, Cell]:
        cells: dict[Key, Cell] = {}
        for k, (exchangeable, sigma, rank) in enumerate(SIGNALS):
            row = f"N={label[0]} | T={label[1]} | σ={sigma} | rank {rank}"
            cells |= row_cells(found[shape[0], shape[1], time_intercept][:, k], exchangeable, row)
        return cells

    printed = {key: cell for shape in SHAPES for key, cell in block(shape, shape).items()}
    variants = {"as printed": printed, READING: printed | block((50, 200), (200, 50))}
    return {
        name: {
            exhibit: {key[1:]: cell for key, cell in cells.items() if key[0] == exhibit}
            for exhibit in ("table1", "table2", "table4", "table5")
        }
        for name, cells in variants.items()
    }


@stream("sdid.robustness_errors")
def robustness_errors(rng: Generator, size: int) -> Floats:
    """The errors of DID, SC and SDID (columns) in each of `WORLDS`, on a square panel.

    Each unit and period has two traits, uniform on (0, 2). The last of each has both at 1.5, which
    is unusual but inside the others' range, or at 3, which is outside it.
    """
    U, V = rng.uniform(0, 2, (2, size, 2))
    U[-1] = V[-1] = 3
    additive, outside = U[:, :1] + V[:, 0], U @ V.T
    U[-1] = V[-1] = 1.5
    L = np.array([additive, U @ V.T, outside])
    Y = L + ROBUSTNESS_NOISE * rng.standard_normal((size, size))
    return predictions(Y, WITH_INTERCEPT[:1])[0] - L[:, -1, -1:]


def double_robustness(runner: Runner) -> dict[str, pd.DataFrame]:
    """Sections 3 and 4 in a design of our own: for each world, the RMSE as the panel grows."""
    sizes = pd.Index([10, 20, 40, 80, 160], name="Units, and periods")
    found = runner.run(robustness_errors, [(int(size),) for size in sizes], ROBUSTNESS_COUNT, 50)
    rmse = np.array([np.mean(errors**2, axis=0) ** 0.5 for errors in found.values()])
    return {world: pd.DataFrame(rmse[:, k], sizes, METHODS) for k, world in enumerate(WORLDS)}


def treated_panel(rng: Generator, errors: str) -> Floats:
    """The outcomes of section 6.3, with an effect of 1."""
    rho, shocks = CORRELATIONS[errors], rng.standard_normal((N_UNITS, N_PERIODS))
    shocks[:, 1:] *= math.sqrt(1 - rho**2)
    Y = signal(rng, N_UNITS, N_PERIODS, 2, False) + 2 * (arma(shocks, rho) if rho else shocks)
    Y[N_DONORS:, N_PRE:] += 1
    return Y


def _ridge_weights(Y: Floats) -> tuple[Floats, Floats]:
    """Eq. 6.2, with ζ the variance of Y."""
    zeta = float(Y.var(ddof=1))
    return Weighting("ridge", "ridge_intercept", zeta, zeta).of_table(Y, N_DONORS, N_PRE)[:2]


def _effect_and_jackknife(Y: Floats, omega: Floats, lam: Floats) -> tuple[float, float]:
    """Without covariates, both follow from each unit's change over time."""
    changes = Y[:, len(lam) :].mean(axis=1) - Y[:, : len(lam)] @ lam
    donors, treated = np.split(changes, [len(omega)])
    moves = np.append(
        omega * (donors - omega @ donors) / (1 - omega),
        (treated.mean() - treated) / (len(treated) - 1),
    )
    return treated.mean() - omega @ donors, moves.std() * math.sqrt(len(Y) - 1)


@stream("sdid.standardized_errors")
def standardized_errors(rng: Generator, errors: str) -> Floats:
    """Section 6.3: (estimate - effect) / standard error, for DID and SDID.

    The standard error is HC3 for independent errors, and otherwise the jackknife over units.
    """
    Y, scores = treated_panel(rng, errors), []
    even = np.full(N_DONORS, 1 / N_DONORS), np.full(N_PRE, 1 / N_PRE)
    for (omega, lam), unweighted in ((even, True), (_ridge_weights(Y), False)):
        effect, error = _effect_and_jackknife(Y, omega, lam)
        if errors == "independent":
            fit = two_way(Y, np.empty((0, *Y.shape)), omega, lam, unweighted)
            error = float(np.linalg.norm(fit.influence * fit.residuals / (1 - fit.leverage)))
        scores.append((effect - 1) / error)
    return np.array(scores)


def coverage(runner: Runner) -> tuple[dict[str, pd.DataFrame], Table]:
    """The standardized errors behind Figures 3 and 4, and the four coverage rates."""
    found = runner.run(standardized_errors, [(name,) for name in CORRELATIONS], COUNT, 500)
    samples = {name: pd.DataFrame(z, columns=["DID", "SDID"]) for (name,), z in found.items()}
    rates = {
        (f"Coverage of {method}, {name} errors", "value"): rate(z[method].abs() <= CRITICAL, COUNT)
        for name, z in samples.items()
        for method in z
    }
    return samples, rates


@stream("sdid.jackknife_errors")
def jackknife_errors(rng: Generator, errors: str) -> Floats:
    """SDID's error, and then its standard errors by each of `BLOCKS` and by whole units."""
    Y = treated_panel(rng, errors)
    weights = _ridge_weights(Y)
    effect, by_unit = _effect_and_jackknife(Y, *weights)
    fit = two_way(Y, np.empty((0, *Y.shape)), *weights)
    return np.array([effect - 1, *(block_jackknife(fit, N_PRE, n) for n in BLOCKS), by_unit])


def jackknives(runner: Runner) -> pd.DataFrame:
    """Section 5's jackknives on section 6.3's correlated design. The paper runs only the last."""
    found = runner.run(jackknife_errors, [("correlated",)], JACKKNIFE_COUNT, 100)["correlated",]
    misses, errors = found[:, :1], found[:, 1:]
    names = [*("One cell" if n == 1 else f"{n} periods of one unit" for n in BLOCKS), "One unit"]
    columns = {
        "coverage": np.mean(np.abs(misses) <= CRITICAL * errors, axis=0),
        "mean standard error": errors.mean(axis=0),
        "RMSE": np.mean(misses**2) ** 0.5,
    }
    return pd.DataFrame(columns, pd.Index(names, name="left out"))
