"""Li and Shankar (2020), appendix E: how fast OLS coefficients converge under a linear trend."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from .cells import Table, mean
from .runner import Runner, stream

BATCH = 50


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
