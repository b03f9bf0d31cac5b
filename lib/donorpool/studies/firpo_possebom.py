"""Firpo and Possebom (2018), section 5: size, power and sensitivity of placebo tests."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.random import Generator

from ..arrays import Floats
from ..estimators.two_way import two_way
from ..inference.conley_taber import donor_errors
from ..inference.result import rank_test
from ..inference.sensitivity import tipping_point
from ..inference.statistics import Statistic, at_least
from ..solvers import nested
from .cells import Cell, Table, mean, rate
from .runner import Runner

STRENGTHS = (0, 0.05, 0.1, 0.25, 0.5, 1, 2)
TESTS = ("θ1", "θ2", "θ3", "θ4", "θ5", "CT")
READINGS = ("as printed", "variance for sd", "constant effect", "effect feeds back")
N_PRE, N_COVARIATES, COUNT = 15, 9, 3000


def simulate(rng: Generator, n_units: int, n_periods: int) -> tuple[Floats, Floats, Floats]:
    """Eq. 21: outcomes, covariates, and for each reading the effect of eq. 22 with λ = 1."""
    Y, Z = (
        np.empty((n_periods + 1, n_units)),
        rng.standard_normal((n_periods + 1, n_units, N_COVARIATES)),
    )
    noise = rng.standard_normal(Y.shape)
    delta, kappa = rng.uniform(-1, 1, (2, n_periods))
    beta, rho = rng.uniform(-1, 1, (2, n_periods + 1, N_COVARIATES))
    Y[0] = Z[0] @ beta[0] + noise[0]
    for t in range(n_periods):
        Z[t + 1] += kappa[t] * Y[t, :, None] + rho[t] * Z[t]
        Y[t + 1] = delta[t] * Y[t] + Z[t + 1] @ beta[t + 1] + noise[t + 1]
    sd, elapsed = (
        Y[1 : N_PRE + 1, 0].std(ddof=1),
        np.maximum(np.arange(1, n_periods + 1) - N_PRE, 0),
    )
    carried, moved = sd * elapsed, np.zeros(N_COVARIATES)
    for t in range(N_PRE + 1, n_periods):
        moved = kappa[t] * carried[t - 1] + rho[t] * moved
        carried[t] += delta[t] * carried[t - 1] + moved @ beta[t + 1]
    return Y[1:].T, Z[1:].T, np.array([sd * elapsed, sd**2 * elapsed, sd * (elapsed > 0), carried])


def contrasts(Y: Floats, Z: Floats) -> tuple[Floats, float]:
    """I - W for the nested fit of every unit, and the share of fits certified as optimal."""
    predictors = np.column_stack((Z[:, :, :N_PRE].mean(axis=2).T, Y[:, :N_PRE].mean(axis=1)))
    C, certified = np.eye(len(Y)), 0
    for j in range(len(Y)):
        order = np.roll(np.arange(len(Y)), -j)
        D, gaps = nested.differences(predictors[order], Y[order, :N_PRE])
        v, bound = nested.search_v(D, gaps)
        weights = nested.weights_given_v(D, gaps, v).weights
        C[j, order[1:]] = -weights
        certified += bool(np.mean((weights @ gaps) ** 2) <= bound * (1 + nested.CERTIFIED_GAP))
    return C, certified / len(Y)


def _p_values(values: Floats) -> Floats:
    return at_least(values, values[..., :1]).mean(axis=-1)


def placebo_tests(rng: Generator) -> Floats:
    """P-values by reading and λ: six tests, three with the fit filter, and the share certified.

    The effect leaves the early periods alone, so one set of fits serves every λ.
    """
    Y, Z, shapes = simulate(rng, 20, 25)
    C, certified = contrasts(Y, Z)
    gaps, n = C @ Y, len(Y)
    errors = np.mean(gaps[:, :N_PRE] ** 2, axis=1)
    kept = errors <= 5 * errors[0]
    # Each DID coefficient is linear in the outcomes. Rolling puts unit j last, as two_way expects.
    influence = np.array(
        [
            np.roll(
                two_way(
                    np.roll(Y, -j - 1, 0),
                    np.roll(Z, -j - 1, 1),
                    np.ones(n - 1),
                    np.ones(N_PRE),
                    True,
                ).influence,
                j + 1,
                0,
            )
            for j in range(n)
        ]
    )
    simple, did = (np.eye(n) * n - 1) / (n - 1), np.tensordot(influence, Y)
    rules = [Statistic(kind, "two-sided", N_PRE) for kind in ("mean_abs", "rmspe", "t", "mean")]
    effects = (shapes[:, None] * np.c_[list(STRENGTHS)]).reshape(-1, 1, Y.shape[1])

    def statistics(rule: Statistic, contrast: Floats) -> Floats:
        moved = contrast @ Y + contrast[:, :1] * effects
        return rule(moved.reshape(-1, Y.shape[1])).reshape(-1, n)

    values = [*(statistics(rule, C) for rule in rules[:3]), statistics(rules[3], simple)]
    values.append(np.abs(did + effects[:, 0] @ influence[:, 0].T))
    base, conley = donor_errors(Y[::-1], Z[:, ::-1], N_PRE), []
    for shape in shapes:
        step = donor_errors(np.outer(np.arange(n) == n - 1, shape), Z[:, ::-1], N_PRE)
        conley += [
            rank_test(base[0] + s * step[0], base[1] + s * step[1], 0.9)[1] for s in STRENGTHS
        ]
    found = [*map(_p_values, values), conley, *(_p_values(v[:, kept]) for v in values[:3])]
    found.append(np.full(len(effects), certified))
    return np.array(found).T.reshape(len(READINGS), len(STRENGTHS), -1)


def _phi(p_values: Floats, level: float, counted: np.ndarray) -> Cell:
    """The mean tipping point over the counted replications, leaving out the infinite ones."""
    return mean(np.where(counted, [tipping_point(p, level) for p in p_values], np.nan), COUNT)


def tables(runner: Runner) -> tuple[dict[str, Table], Table, Table, float]:
    """Table 1 under each reading, Tables 2 and 3, and the share of nested fits certified."""
    found = runner.run(placebo_tests, [()], COUNT, 25)[()]
    rejects = found <= 0.1 + 1e-12
    columns = [(s, f"λ={strength}") for s, strength in enumerate(STRENGTHS)]

    def rates(reading: int, names: tuple[str, ...], first: int) -> Table:
        return {
            (name, column): rate(rejects[:, reading, s, k], COUNT)
            for (k, name), (s, column) in product(enumerate(names, first), columns)
        }

    sensitivity = {
        (f"{case} | {name}", column): _phi(found[:, 0, s, k], 0.9, rejects[:, 0, s, k] == rejected)
        for case, rejected in (("Worst case, rejected", True), ("Best case, not rejected", False))
        for (k, name), (s, column) in product(enumerate(TESTS[:3]), columns)
    }
    readings = {reading: rates(r, TESTS, 0) for r, reading in enumerate(READINGS)}
    return readings, rates(0, TESTS[:3], len(TESTS)), sensitivity, float(found[..., -1].mean())


def one_sided_test(rng: Generator) -> Floats:
    """Section 5.2's design, shaped like the Basque panel: the p-value for each negative λ."""
    Y, Z, shapes = simulate(rng, 14, 43)
    C, rule = contrasts(Y, Z)[0], Statistic("t", "less", N_PRE)
    return np.array([_p_values(rule(C @ Y - np.outer(C[:, 0], s * shapes[0]))) for s in STRENGTHS])


def benchmark(runner: Runner) -> dict[float, Cell]:
    """For each λ, the mean φ that lifts a p-value of at most 2/14 to 3/14, as in section 7."""
    found = runner.run(one_sided_test, [()], COUNT, 50)[()]
    return {
        s: _phi(p, 11 / 14, p <= 2 / 14 + 1e-12) for s, p in zip(STRENGTHS, found.T, strict=True)
    }
