"""Cao and Dowd (2019), section 5: estimation and testing when donors are affected too.

The paper fixes one unpublished draw of the loadings. Here they are redrawn every 25 replications,
which also measures how much a result depends on that draw.
"""

from __future__ import annotations

import math
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator

from donorpool.arrays import Floats
from donorpool.inference.result import rank_test
from donorpool.panel import Panel
from donorpool.reading import read_panel
from donorpool.spillovers import effect_map, fit_system, held_out_gaps, spillover

from ..cells import Anchor, Sharper, Table, one_draw
from ..runner import BURN_IN, Design, Runner, arma, stream

COUNT, PER_DRAW, EFFECT, SPILLOVER = 1000, 25, 5, 3
SHAPES = list(product((10, 30, 50), (15, 50, 200)))
# The thirds of the donors that are affected, and that are declared as exposed.
PATTERNS = {"No spillover": (0, 1), "Concentrated": (1, 1), "Spread out": (2, 2)}
TESTS = ("Placebo", "Andrews", "SP", "SP, in-sample")
DECLARED = {"Include too few": 4, "Correct specification": 9, "Include too many": 14}
LEVELS = np.linspace(0, 2, 11)


def loadings(rng: Generator, n_units: int, stationary: bool) -> Floats:
    """Sections 5.1.1 and 5.1.2."""
    mu = rng.uniform(size=(n_units, 3))
    if not stationary:
        mu /= mu.sum(axis=1, keepdims=True)
        mu[:4] = np.eye(3)[[0, 1, 0, 1]]
    return mu


def outcomes(rng: Generator, mu: Floats, n_periods: int, stationary: bool) -> Floats:
    """Untreated outcomes from stationary factors, or from two random walks and an AR(1)."""
    v = rng.standard_normal((4, BURN_IN + n_periods))
    if stationary:
        common = arma(1 + v[0], 0.5)
        factors = [arma(v[1], 0.5), 1 + arma(v[2], ma=(0.5,)), arma(v[3], 0.5, (0.5,))]
    else:
        v[1:3, :BURN_IN] = 0
        common, factors = np.zeros(v.shape[1]), [*np.cumsum(0.5 * v[1:3], axis=1), arma(v[3], 0.5)]
    return (common + mu @ factors)[:, BURN_IN:] + rng.standard_normal((len(mu), n_periods))


def _planted(n_units: int, n_affected: int, spillover: float, effect: float) -> Floats:
    return np.repeat([effect, spillover, 0.0], [1, n_affected, n_units - 1 - n_affected])


def _rejects(estimate: float, errors: Floats) -> bool:
    """The P-test at 5%."""
    return rank_test(estimate, errors, 0.95, own=0, symmetric=True)[1] <= 0.05 + 1e-12


def placebo_rejects(gaps: Floats) -> bool:
    """Section 3.3: the first unit's signed gap lies outside the central 95% of all units' gaps.

    The quantiles are Hazen's, so the size is 0 with 10 units, 2/30 with 30 and 2/50 with 50.
    """
    ordered, ranks = np.sort(gaps), np.arange(len(gaps))
    low, high = np.interp(np.array([0.025, 0.975]) * len(gaps) - 0.5, ranks, ordered)
    return not low <= gaps[0] <= high


@stream("cao_dowd.estimates_and_tests")
def estimates_and_tests(rng: Generator, n_units: int, n_pre: int, stationary: bool) -> Floats:
    """By replication and pattern: the errors of SCM and SP, then if stationary each test's
    rejection without and with an effect. The patterns share one set of fits."""
    mu, identity = loadings(rng, n_units, stationary), np.eye(n_units)
    found = np.zeros((PER_DRAW, len(PATTERNS), 2 + 2 * len(TESTS)))
    patterns = [[round(k * (n_units - 1) / 3) for k in thirds] for thirds in PATTERNS.values()]
    for row in found:
        Y = outcomes(rng, mu, n_pre + 1, stationary)
        B, gaps, _ = fit_system(Y, n_pre)
        held = held_out_gaps(Y[:, :-1], B) if stationary else gaps
        maps = {n: effect_map(B, identity[:, : n + 1])[0] for n in {n for _, n in patterns}}
        for cells, (affected, declared) in zip(row, patterns, strict=True):
            g = maps[declared]
            for k, effect in enumerate((0, EFFECT)):
                last = gaps[:, -1] + (identity - B) @ _planted(n_units, affected, SPILLOVER, effect)
                cells[:2] = last[0] - effect, g @ last - effect
                if stationary:
                    cells[2 + k :: 2] = (
                        placebo_rejects(last),
                        _rejects(last[0], held[0]),
                        _rejects(g @ last, g @ held),
                        _rejects(g @ last, g @ gaps[:, :-1]),
                    )
    return found


def run(runner: Runner, stationary: bool) -> dict[Design, Floats]:
    """Every (N, T) of one factor model."""
    designs = [(*shape, stationary) for shape in SHAPES]
    return runner.run(estimates_and_tests, designs, COUNT, 4, PER_DRAW)


def error_table(results: dict[Design, Floats]) -> Table:
    """Table 1 or 2. SP's cells are also compared with SCM's, which share their draws."""
    table = {}
    for (n_units, n_pre, stationary), found in results.items():
        exhibit, column = "table1" if stationary else "table2", f"N={n_units} | T={n_pre}"
        for p, pattern in enumerate(PATTERNS):
            errors = np.moveaxis(found[:, :, p, :2], -1, 0)  # estimators, loadings, replications
            squares = (errors - errors.mean(axis=2, keepdims=True)) ** 2 * PER_DRAW / (PER_DRAW - 1)
            for moment, (scm, sp) in {"bias": errors, "variance": squares}.items():
                anchor = Anchor(exhibit, f"{pattern} | SCM | {moment}", column, float(scm.mean()))
                sharper = _against_scm(scm, sp, anchor, as_ratio=moment == "variance")
                table[anchor.row, column] = one_draw(scm, COUNT)
                table[f"{pattern} | SP | {moment}", column] = one_draw(sp, COUNT)._replace(
                    sharper=sharper
                )
    return table


def _against_scm(scm: Floats, sp: Floats, anchor: Anchor, as_ratio: bool) -> Sharper:
    """The difference of two means, or by the delta method the logarithm of their ratio."""
    paired = one_draw(sp / sp.mean() - scm / scm.mean() if as_ratio else sp - scm, COUNT)
    name = "ratio to SCM" if as_ratio else "difference from SCM"
    return Sharper(name, (anchor,), math.hypot(paired.error, paired.their_error), as_ratio)


def rejection_table(
    results: dict[Design, Floats], effect: bool, tests: tuple[str, ...] = TESTS[:3]
) -> Table:
    """Table 3, or with an `effect` Table 4."""
    return {
        (f"{pattern} | {test}", f"N={n_units} | T={n_pre}"): one_draw(
            found[:, :, p, 2 + 2 * TESTS.index(test) + effect], COUNT, is_rate=True
        )
        for (n_units, n_pre, _), found in results.items()
        for (p, pattern), test in product(enumerate(PATTERNS), tests)
    }


def estimates(
    results: dict[Design, Floats], n_units: int, n_pre: int, pattern: str
) -> dict[str, Floats]:
    """Figure 4: every estimate of one cell."""
    errors = results[n_units, n_pre, True][:, :, list(PATTERNS).index(pattern)]
    return {name: EFFECT + errors[..., k].ravel() for k, name in enumerate(("SCM", "SP"))}


@stream("cao_dowd.spillover_test")
def spillover_test(rng: Generator) -> Floats:
    """Section 5.3: rejections of "no spillover" by replication, spillover size and declaration."""
    mu, identity = loadings(rng, 20, True), np.eye(20)
    found = np.empty((PER_DRAW, len(LEVELS), len(DECLARED)))
    for row in found:
        Y = outcomes(rng, mu, 51, True)
        B, gaps, _ = fit_system(Y, 50)
        held = held_out_gaps(Y[:, :-1], B)
        last = (
            gaps[:, -1:]
            + (identity - B) @ np.array([_planted(20, 9, size, EFFECT) for size in LEVELS]).T
        )
        for k, declared in enumerate(DECLARED.values()):
            G = effect_map(B, identity[:, : declared + 1])[1:]
            null = np.linalg.norm(G @ held, axis=0)
            row[:, k] = [_rejects(size, null) for size in np.linalg.norm(G @ last, axis=0)]
    return found


def power_curves(runner: Runner) -> pd.DataFrame:
    """Figure 5."""
    rates = runner.run(spillover_test, [()], COUNT, 4, PER_DRAW)[()].mean(axis=(0, 1))
    return pd.DataFrame(rates, pd.Index(LEVELS, name="Spillover effect"), list(DECLARED))


def null_distributions(seed: int = 0, count: int = 400) -> dict[str, dict[str, Floats]]:
    """For Figures 2 and 3: the treated unit's error and each test's null draws, with no effect."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(count):
        Y = outcomes(rng, loadings(rng, 20, True), 101, True)
        B, gaps, _ = fit_system(Y, 100)
        spilled = gaps[:, -1] + (np.eye(20) - B) @ _planted(20, 9, SPILLOVER, 0)
        found.append((gaps[:, -1], spilled, gaps[0, :20]))
    clean, spilled, pre = np.moveaxis(np.array(found), 1, 0)
    return {
        case: {"treated": last[:, 0], "placebo": last[:, 1:].ravel(), "Andrews": pre.ravel()}
        for case, last in (("(a) No spillover", clean), ("(b) Positive spillover", spilled))
    }


EXTENSIONS = (
    "SCM",
    "Free spillovers (Example 3)",
    "One shared spillover (Example 1)",
    "Efficient weighting (Proposition 1)",
    "Free spillovers, with the covariate (4.3)",
    "Two treated units (4.1)",
)


def planted_panel(rng: Generator) -> Panel:
    """Ten units and 200 pre-treatment periods. Units 0 and 1 gain 5, and units 2 and 3 gain 3.

    A covariate x adds to each outcome.
    """
    Y = outcomes(rng, loadings(rng, 10, True), 201, True)
    Y[:4, -1] += EFFECT, EFFECT, SPILLOVER, SPILLOVER
    x = rng.standard_normal(Y.shape)
    index = pd.MultiIndex.from_product([range(10), range(201)], names=["unit", "time"])
    table = pd.DataFrame({"y": (Y + x).ravel(), "x": x.ravel()}, index)
    return read_panel(table, "unit", "time", "y", 0, 200)


@stream("cao_dowd_findings.extension_errors")
def extension_errors(rng: Generator) -> Floats:
    """The error of each of EXTENSIONS on one panel."""
    one = planted_panel(rng)
    two = one.assigned(np.arange(2), np.arange(2, 10), one.n_pre)
    free = spillover(one, [1, 2, 3])
    fits = (
        free.unadjusted,
        free,
        spillover(one, [1], groups={"shared": [2, 3]}),
        spillover(one, [1, 2, 3], weighting="efficient"),
        spillover(one, [1, 2, 3], covariates="x"),
        spillover(two, [2, 3]),
    )
    return np.array([fit.att for fit in fits]) - EFFECT


def extensions(runner: Runner) -> pd.DataFrame:
    """Their bias, its standard error, and their variance, over 200 panels."""
    errors = runner.run(extension_errors, [()], 200, 25)[()]
    variance = errors.var(axis=0, ddof=1)
    columns = {"bias": errors.mean(axis=0), "its standard error": np.sqrt(variance / len(errors))}
    return pd.DataFrame(columns | {"variance": variance}, pd.Index(EXTENSIONS, name="estimator"))
