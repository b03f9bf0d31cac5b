"""Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019), section 6."""

from __future__ import annotations

import math
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..arrays import Floats
from ..errors import muted
from ..estimators.balancing import balance, double_difference
from ..estimators.regression import did
from ..estimators.sdid import sdid
from ..inference.standard_errors import standard_error
from ..panel import Panel
from .cells import Table, mean, rate, root_mean
from .processes import arma
from .runner import Runner

METHODS = ("DID", "SC", "SDID")
COUNT, PER_SIGNAL = 10_000, 25
SHAPES = ((50, 50), (50, 200), (200, 200))
ERRORS = {"independent": (0.0, "hc3"), "correlated": (0.7, "jackknife")}


def one_step_predictions(panel: Panel, first: int = 10) -> pd.DataFrame:
    """Section 6.1: predict each untreated cell from the other units and the earlier periods.

    ζ is the mean squared first difference over all units and all untreated periods.
    """
    n_pre, everyone, rows = panel.n_pre, np.arange(len(panel.units)), []
    zeta = float(np.mean(np.diff(panel.values[:, :n_pre]) ** 2))
    for i, t in product(everyone, range(first, n_pre)):
        pretend = panel.assigned(np.array([i]), np.delete(everyone, i), t, t + 1)
        with muted():
            fit = sdid(
                pretend,
                unit_weights="ridge",
                time_weights="ridge_intercept",
                unit_tuning=zeta,
                time_tuning=zeta,
            )
        rows.append(
            (panel.values[i, t], did(pretend).path[t], fit.omega @ pretend.pool[:, t], fit.path[t])
        )
    index = pd.MultiIndex.from_product([panel.units, panel.periods[first:n_pre]])
    return pd.DataFrame(rows, index, ["Observed", *METHODS])


def signal(rng: Generator, n_units: int, n_periods: int, rank: int, exchangeable: bool) -> Floats:
    """The low-rank matrix L of section 6.2."""
    U, V = (
        rng.exponential(size=(n, rank))
        if exchangeable
        else rng.poisson(np.sqrt(np.arange(1, n + 1) / n)[:, None], (n, rank))
        for n in (n_units, n_periods)
    )
    return U.astype(float) @ V.T


def signals(exchangeable: bool) -> list[tuple[float, int]]:
    """The noise levels and ranks of one table's rows."""
    return list(product((0.5, 2), (2, 5 if exchangeable else 3)))


def prediction_errors(rng: Generator, n_units: int, n_periods: int, time_intercept: bool) -> Floats:
    """The errors of DID, SC and SDID, by design, draw of Y, and with a penalty or without.

    The eight designs of one size each draw their own L, and share the draws of the noise.
    """
    noise = rng.standard_normal((PER_SIGNAL, n_units, n_periods))
    return np.array(
        [
            _errors(
                signal(rng, n_units, n_periods, rank, exchangeable), sigma, noise, time_intercept
            )
            for exchangeable in (True, False)
            for sigma, rank in signals(exchangeable)
        ]
    )


def _errors(L: Floats, sigma: float, noise: Floats, time_intercept: bool) -> Floats:
    found = np.empty((len(noise), 2, 3))
    schemes = {"ridge": "ridge_intercept", "plain": "intercept"}
    even = [np.full(n - 1, 1 / (n - 1)) for n in L.shape]
    starts: list[list[Floats | None]] = [[None, None], [None, None]]
    for row, draw in zip(found, noise, strict=True):
        Y = L + sigma * draw
        donors, target, early, zeta = Y[:-1], Y[-1], Y[:-1, :-1], float(Y.var(ddof=1))
        row[:, 0] = double_difference(donors, target, even[0], even[1])[0][-1]
        for k, units in enumerate(schemes):
            times = schemes[units] if time_intercept else units
            omega = balance(early, target[:-1], units, zeta, start=starts[k][0]).weights
            lam = balance(early.T, donors[:, -1], times, zeta, start=starts[k][1]).weights
            row[k, 1:] = omega @ donors[:, -1], double_difference(donors, target, omega, lam)[0][-1]
            starts[k] = [omega, lam]
    return found - L[-1, -1]


def error_tables(runner: Runner, time_intercept: bool = True) -> dict[str, dict[str, Table]]:
    """Tables 1, 2, 4 and 5, with the sizes as printed and with N and T exchanged.

    Monte Carlo errors are clustered by L.
    """
    sizes = [(*shape, time_intercept) for shape in product((50, 200), repeat=2)]
    found = runner.run(prediction_errors, sizes, COUNT, 5, PER_SIGNAL)
    return {
        "as printed": _tables({(n, t): found[n, t, time_intercept] for n, t in SHAPES}),
        "N and T exchanged": _tables({(n, t): found[t, n, time_intercept] for n, t in SHAPES}),
    }


def _tables(by_shape: dict[tuple[int, int], Floats]) -> dict[str, Table]:
    tables: dict[str, Table] = {f"table{number}": {} for number in (1, 2, 4, 5)}
    rows = [(first, *pair) for first in (1, 2) for pair in signals(first == 1)]
    for ((n, t), found), (d, (first, sigma, rank)), k, (m, method) in product(
        by_shape.items(), enumerate(rows), (0, 1), enumerate(METHODS)
    ):
        errors, theirs = found[:, d, :, k, m], COUNT // PER_SIGNAL
        table, row = tables[f"table{first + 3 * k}"], f"N={n} | T={t} | σ={sigma} | rank {rank}"
        table[row, f"RMSE | {method}"] = root_mean(np.mean(errors**2, axis=1), theirs)
        table[row, f"Mean absolute bias | {method}"] = mean(np.abs(errors.mean(axis=1)), theirs)
    return tables


@cache
def _design() -> Panel:
    return Panel(
        np.zeros((100, 120)),
        pd.RangeIndex(100),
        pd.RangeIndex(120),
        np.repeat([120, 115], [80, 20]),
    )


def standardized_errors(rng: Generator, errors: str) -> Floats:
    """Section 6.3: (estimate - effect) / standard error, for DID and SDID."""
    rho, method = ERRORS[errors]
    shocks = rng.standard_normal((100, 120))
    shocks[:, 1:] *= math.sqrt(1 - rho**2)
    Y = signal(rng, 100, 120, 2, False) + 2 * arma(shocks, rho)
    Y[80:, 115:] += 1
    panel, zeta = _design().with_values(Y), float(Y.var(ddof=1))
    weighted = partial(
        sdid,
        unit_weights="ridge",
        time_weights="ridge_intercept",
        unit_tuning=zeta,
        time_tuning=zeta,
    )
    return np.array(
        [(fit.att - 1) / standard_error(fit, method) for fit in (did(panel), weighted(panel))]
    )


def coverage(runner: Runner) -> tuple[dict[str, pd.DataFrame], Table]:
    """The standardized errors behind Figures 3 and 4, and the four coverage rates."""
    found = runner.run(standardized_errors, [(name,) for name in ERRORS], COUNT, 500)
    samples = {name: pd.DataFrame(z, columns=["DID", "SDID"]) for (name,), z in found.items()}
    rates = {
        (f"Coverage of {method}, {name} errors", "value"): rate(z[method].abs() <= 1.959964, COUNT)
        for name, z in samples.items()
        for method in z
    }
    return samples, rates
