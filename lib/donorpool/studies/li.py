"""Li (2020): subsampling coverage, Andrews' test, and the boundary example of appendix E."""

from __future__ import annotations

import math
from itertools import product

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..estimators.model import Model
from ..inference.end_of_sample import window_means
from ..inference.result import rank_test
from ..inference.subsampling import noise_scale, weight_errors
from .cells import Table, rate
from .processes import BURN_IN, arma, three_factor_sum
from .runner import Runner

MODELS = {"SC": Model("simplex", True), "MSC": Model("nonnegative", True)}
SIZES, LEVELS = (20, 40, 60, 80, 90), (0.5, 0.8, 0.9, 0.95)
ANDREWS_READINGS = ("as printed", "effect without the + 1", "effect half as large")
TEST_SIZES, STRENGTHS = (0.05, 0.1, 0.2), (0, 0.5, 1)
BOUNDARY_SIZES, BOUNDARY_TESTS, NOISES = (5, 10, 20, 30, 50, 100), (0.01, 0.05, 0.1, 0.2), (0, 1, 5)


def outcomes(rng: Generator, n_periods: int, loading: float, own_lag: bool = False) -> Floats:
    """Eq. 5.1: the treated unit, six donors with loadings of one, and four with none."""
    factor = three_factor_sum(rng.standard_normal((3, BURN_IN + n_periods)), 0.0, own_lag)[BURN_IN:]
    loadings = np.array([loading] + [1] * 6 + [0] * 4)
    return 1 + np.outer(loadings, factor) + rng.normal(0, math.sqrt(0.5), (11, n_periods))


def effects(rng: Generator, n_post: int) -> Floats:
    """Eq. 5.2 with α0 = 1. Its expectation is 1.5."""
    z = arma(rng.normal(0, 0.5, BURN_IN + n_post), 0.5)[BURN_IN:]
    return 1 / (1 + np.exp(-z)) + 1


def coverage(rng: Generator, loading: int, own_lag: bool) -> Floats:
    """Whether each interval covers, by α0, level, method and subsample size."""
    Y, effect = outcomes(rng, 110, loading, own_lag), np.append(np.zeros(90), effects(rng, 20))
    covered = np.empty((2, len(LEVELS), len(MODELS), len(SIZES)))
    for k, model in enumerate(MODELS.values()):
        gap = Y[0] - model.solve(Y[1:], Y[0], slice(90)).predict(Y[1:])
        for m, size in enumerate(SIZES):
            # The effect leaves the early periods alone, so both α0 share the subsample fits.
            errors = weight_errors(model, Y[1:], Y[0], gap, 90, size, 400, rng)
            for strength in (0, 1):
                seen = gap + strength * effect
                draws = errors + noise_scale(seen, 90, 11) * rng.standard_normal(400)
                p_value = rank_test(seen[90:].mean(), draws, 0.95, null=1.5 * strength)[1]
                covered[strength, :, k, m] = p_value > 1 - np.array(LEVELS) + 1e-12
    return covered


def coverage_table(runner: Runner, dgp: int, own_lag: bool = False) -> Table:
    """Table 1 or 2. The treated unit's loadings equal the number of the DGP."""
    (covered,) = runner.run(coverage, [(dgp, own_lag)], 1000, 50).values()
    return {
        (f"α0={a} | {level:.0%}", f"{name} | m={size}"): rate(covered[:, a, i, k, m], 1000)
        for a, (i, level), (k, name), (m, size) in product(
            (0, 1), enumerate(LEVELS), enumerate(MODELS), enumerate(SIZES)
        )
    }


def andrews(rng: Generator, n_pre: int, lengths: tuple[int, ...]) -> Floats:
    """One-sided p-values with MSC, by post-period length, α0, and reading of eq. 5.2."""
    Y, effect = outcomes(rng, n_pre + max(lengths), 1), effects(rng, max(lengths))
    gap = Y[0] - MODELS["MSC"].solve(Y[1:], Y[0], slice(n_pre)).predict(Y[1:])
    p_values = np.empty((len(lengths), len(STRENGTHS), len(ANDREWS_READINGS)))
    for i, n_post in enumerate(lengths):
        windows, base = window_means(gap[:n_pre], n_post), gap[n_pre : n_pre + n_post].mean()
        shift = effect[:n_post].mean()
        for (a, strength), (r, size) in product(
            enumerate(STRENGTHS), enumerate((shift, shift - 1, shift / 2))
        ):
            p_values[i, a, r] = rank_test(base + strength * size, windows, 0.95, "greater", own=0)[
                1
            ]
    return p_values


def andrews_tables(runner: Runner) -> tuple[dict[str, Table], Table]:
    """Table 3 under each reading of the effect, and the two sizes quoted in section 5.3."""
    found = runner.run(andrews, [(100, (3, 5)), (200, (3, 5)), (90, (20,))], 10_000, 1000)
    # A slack of one window moves the critical value down one rank, another common convention.
    tables = {
        reading + ", critical value one rank lower" * slack: {
            (f"α0={STRENGTHS[a]} | T1={n_pre}", f"T2={n_post} | {size:.0%}"): rate(
                found[n_pre, (3, 5)][:, i, a, r] <= size + slack / (n_pre - n_post + 1), 10_000
            )
            for a, n_pre in ((0, 100), (0, 200), (1, 100), (2, 100))
            for (i, n_post), size in product(enumerate((3, 5)), TEST_SIZES)
        }
        for slack, (r, reading) in product((0, 1), enumerate(ANDREWS_READINGS))
    }
    quoted = {
        (f"Andrews' size at {size:.0%}, T1=90, T2=20", "value"): rate(
            found[90, (20,)][:, 0, 0, 0] <= size, 10_000
        )
        for size in (0.05, 0.1)
    }
    return tables, quoted


def boundary(rng: Generator) -> Floats:
    """Rejections for a mean on the boundary, by added noise, nominal size and subsample size.

    A mean of m standard normals is drawn directly, as one normal over √m.
    """
    n, draws, roots = 100, 2000, np.sqrt(BOUNDARY_SIZES)[:, None]
    sample_mean = rng.standard_normal() / math.sqrt(n)
    estimate = max(sample_mean, 0)
    resampled = np.maximum(roots * sample_mean + rng.standard_normal(draws), 0) - roots * estimate
    own, added = rng.standard_normal(), rng.standard_normal(draws)
    positions = [round((1 - size) * draws) - 1 for size in BOUNDARY_TESTS]
    return np.array(
        [
            math.sqrt(n) * estimate + noise * own
            >= np.sort(resampled + noise * added)[:, positions].T
            for noise in NOISES
        ]
    )


def boundary_tables(runner: Runner) -> tuple[Table, Table]:
    """Tables 7 and 8."""
    rejected = runner.run(boundary, [()], 5000, 500)[()]
    plain, noisy = (
        {
            (f"σv={NOISES[s]} | " * (s > 0) + f"{size:.0%}", f"m={m}"): rate(
                rejected[:, s, i, k], 5000
            )
            for s, (i, size), (k, m) in product(
                panels, enumerate(BOUNDARY_TESTS), enumerate(BOUNDARY_SIZES)
            )
        }
        for panels in ((0,), (1, 2))
    )
    return plain, noisy
