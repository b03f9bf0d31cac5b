"""Li (2020): subsampling coverage, Andrews' test, and the boundary example of appendix E."""

from __future__ import annotations

import math
from itertools import product
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from donorpool.arrays import Floats
from donorpool.errors import check_level
from donorpool.estimators.fit import Model
from donorpool.inference.result import rank_test
from donorpool.inference.subsampling import noise_scale, weight_errors

from ..cells import Table, rate
from ..runner import BURN_IN, Runner, arma, fit_panels, stream, three_factor_sum

MODELS = {"SC": Model("simplex", True), "MSC": Model("nonnegative", True)}
# The inferred design of section 5.1, as arguments of the tables below.
READING = "the second factor depends on its own past, and the error variance is 2"
INFERRED: dict[str, Any] = {"own_lag": True, "variance": 2.0}
N_PRE, N_POST, SUBSAMPLES, BATCH = 90, 20, 400, 50
SIZES, LEVELS = (20, 40, 60, 80, 90), (0.5, 0.8, 0.9, 0.95)
TEST_SIZES, STRENGTHS = (0.05, 0.1, 0.2), (0, 0.5, 1)
BOUNDARY_SIZES, BOUNDARY_TESTS, NOISES = (5, 10, 20, 30, 50, 100), (0.01, 0.05, 0.1, 0.2), (0, 1, 5)
MEAN_EFFECT = 1.5  # the expectation of eq. 5.2 with α0 = 1


def outcomes(
    rng: Generator,
    n_periods: int,
    loading: float,
    own_lag: bool = False,
    variance: float = 0.5,
    panels: int = 1,
    n_donors: int = 10,
) -> Floats:
    """Eq. 5.1, as panels by units by periods.

    The treated unit comes first, then six tenths of the donors with loadings of one, and the
    rest with none.
    """
    shocks = rng.standard_normal((3, panels, 1, BURN_IN + n_periods))
    factor = three_factor_sum(shocks, 0.0, own_lag)[..., BURN_IN:]
    loadings = np.append(loading, np.arange(n_donors) < 0.6 * n_donors)[:, None]
    noise = rng.normal(0, math.sqrt(variance), (panels, 1 + n_donors, n_periods))
    return 1 + loadings * factor + noise


def effects(rng: Generator, n_post: int, panels: int = 1) -> Floats:
    """Eq. 5.2 with α0 = 1, as panels by periods."""
    z = arma(rng.normal(0, 0.5, (panels, BURN_IN + n_post)), 0.5)[:, BURN_IN:]
    return 1 / (1 + np.exp(-z)) + 1


@stream("li.coverage")
def coverage(rng: Generator, loading: int, own_lag: bool, variance: float) -> Floats:
    """The p-value of the true effect, by α0, method and subsample size."""
    (Y,) = outcomes(rng, N_PRE + N_POST, loading, own_lag, variance)
    effect = np.append(np.zeros(N_PRE), effects(rng, N_POST))
    p_values = np.empty((2, len(MODELS), len(SIZES)))
    for k, model in enumerate(MODELS.values()):
        gap = Y[0] - model.solve(Y[1:], Y[0], slice(N_PRE)).predict(Y[1:])
        # The effect leaves the pre-treatment periods alone, so both α0 share the subsample fits.
        errors = [weight_errors(model, Y[1:], Y[0], gap, N_PRE, m, SUBSAMPLES, rng) for m in SIZES]
        for strength in (0, 1):
            seen = gap + strength * effect
            miss = seen[N_PRE:].mean() - strength * MEAN_EFFECT
            noise = noise_scale(seen, N_PRE, len(Y)) * rng.standard_normal((len(SIZES), SUBSAMPLES))
            p_values[strength, k] = [rank_test(miss, draws, 0.95)[1] for draws in errors + noise]
    return p_values


def coverage_table(runner: Runner, dgp: int, own_lag: bool = False, variance: float = 0.5) -> Table:
    """Table 1 or 2. The treated unit's loadings equal the number of the DGP."""
    (p_values,) = runner.run(coverage, [(dgp, own_lag, variance)], 1000, 50).values()
    table = {}
    for strength, level, (k, name), (m, size) in product(
        (0, 1), LEVELS, enumerate(MODELS), enumerate(SIZES)
    ):
        covered = p_values[:, strength, k, m] > check_level(level)
        table[f"α0={strength} | {level:.0%}", f"{name} | m={size}"] = rate(covered, 1000)
    return table


@stream("li.andrews")
def andrews(
    rng: Generator, n_pre: int, lengths: tuple[int, ...], own_lag: bool, variance: float
) -> Floats:
    """The one-sided p-values of `end_of_sample` with MSC, by panel, post-period length and α0."""
    Y = outcomes(rng, n_pre + max(lengths), 1, own_lag, variance, BATCH)
    effect, (_, gaps) = effects(rng, max(lengths), BATCH), fit_panels(MODELS["MSC"], Y, n_pre)
    p_values = np.empty((BATCH, len(lengths), len(STRENGTHS)))
    for i, n_post in enumerate(lengths):
        means = sliding_window_view(gaps, n_post, axis=1).mean(axis=2)
        windows = means[:, : n_pre - n_post + 1]
        for a, strength in enumerate(STRENGTHS):
            seen = means[:, n_pre] + strength * effect[:, :n_post].mean(axis=1)
            p_values[:, i, a] = np.mean(windows >= seen[:, None], axis=1)
    return p_values


def andrews_tables(
    runner: Runner, own_lag: bool = False, variance: float = 0.5
) -> tuple[dict[str, Table], Table]:
    """Table 3 under two conventions for the critical value, and the sizes quoted in section 5.3."""
    shapes = ((100, (3, 5)), (200, (3, 5)), (N_PRE, (N_POST,)))
    designs = [(*shape, own_lag, variance) for shape in shapes]
    found = runner.run(andrews, designs, 10_000, 20, BATCH)
    p_values = {design[0]: np.concatenate(batches) for design, batches in found.items()}

    def table(ranks_lower: int) -> Table:
        cells = {}
        for (a, n_pre), (i, n_post), size in product(
            ((0, 100), (0, 200), (1, 100), (2, 100)), enumerate((3, 5)), TEST_SIZES
        ):
            rejected = p_values[n_pre][:, i, a] <= size + ranks_lower / (n_pre - n_post + 1)
            key = f"α0={STRENGTHS[a]} | T1={n_pre}", f"T2={n_post} | {size:.0%}"
            cells[key] = rate(rejected, 10_000)
        return cells

    quoted = {
        (f"Andrews' size at {size:.0%}, T1=90, T2=20", "value"): rate(
            p_values[N_PRE][:, 0, 0] <= size, 10_000
        )
        for size in (0.05, 0.1)
    }
    return {"as printed": table(0), "critical value one rank lower": table(1)}, quoted


@stream("li.boundary")
def boundary(rng: Generator) -> Floats:
    """Rejections for a mean on the boundary, by added noise, nominal size and subsample size.

    A mean of m standard normals is drawn directly, as one normal over √m.
    """
    n, draws, roots = 100, 2000, np.sqrt(BOUNDARY_SIZES)[:, None]
    sample_mean = rng.standard_normal() / math.sqrt(n)
    estimate = max(sample_mean, 0)
    resampled = np.maximum(roots * sample_mean + rng.standard_normal(draws), 0) - roots * estimate
    own, added = rng.standard_normal(), rng.standard_normal(draws)
    # The statistic reaches the k-th smallest draw if at least k draws are at or below it.
    needed = np.round((1 - np.array(BOUNDARY_TESTS)[:, None]) * draws)
    below = [
        np.sum(resampled + noise * added <= math.sqrt(n) * estimate + noise * own, axis=1)
        for noise in NOISES
    ]
    return np.array([counts >= needed for counts in below])


def boundary_tables(runner: Runner) -> tuple[Table, Table]:
    """Tables 7 and 8."""
    rejected = runner.run(boundary, [()], 5000, 500)[()]
    plain: Table = {}
    noisy: Table = {}
    for (s, noise), (i, size), (k, m) in product(
        enumerate(NOISES), enumerate(BOUNDARY_TESTS), enumerate(BOUNDARY_SIZES)
    ):
        cell = rate(rejected[:, s, i, k], 5000)
        if noise:
            noisy[f"σv={noise} | {size:.0%}", f"m={m}"] = cell
        else:
            plain[f"{size:.0%}", f"m={m}"] = cell
    return plain, noisy


def section_5(runner: Runner, **design: Any) -> tuple[dict[str, Table], dict[str, Table]]:
    """Every result of section 5 by exhibit, and Table 3 under each of its conventions."""
    conventions, quoted = andrews_tables(runner, **design)
    tables = {f"table{dgp}": coverage_table(runner, dgp, **design) for dgp in (1, 2)}
    return tables | {"table3": conventions["as printed"], "text": quoted}, conventions
