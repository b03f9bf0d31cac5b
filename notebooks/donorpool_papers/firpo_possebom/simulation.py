"""Firpo and Possebom (2018), section 5: size, power and sensitivity of placebo tests.

An effect leaves the pre-treatment periods alone, so one fit per region serves every strength of
effect, every choice of the treated region, and both designs. The regions are exchangeable, so
treating each in turn estimates the same rates as treating the first, with less noise.
"""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from donorpool.arrays import Bools, Floats
from donorpool.errors import muted
from donorpool.inference.sensitivity import tipping_point
from donorpool.inference.statistics import Statistic, at_least
from donorpool.panel import Panel
from donorpool.reading import read_panel
from donorpool.solvers import nested

from ..cells import Anchor, Cell, Sharper, Table
from ..runner import Runner, stream

STRENGTHS = (0, 0.05, 0.1, 0.25, 0.5, 1, 2)
N_REGIONS, N_PERIODS, N_PRE, N_COVARIATES = 20, 25, 15, 9
BENCHMARK_REGIONS, BENCHMARK_PERIODS = 14, 43
MAX_MSPE_RATIO = 5


def simulate(rng: Generator, n_regions: int, n_periods: int) -> tuple[Floats, Floats]:
    """Eq. 21: outcomes as regions by periods, and covariates by regions by periods."""
    Y = rng.standard_normal((n_periods + 1, n_regions))
    Z = rng.standard_normal((n_periods + 1, n_regions, N_COVARIATES))
    delta, kappa = rng.uniform(-1, 1, (2, n_periods))
    beta, rho = rng.uniform(-1, 1, (2, n_periods + 1, N_COVARIATES))
    Y[0] += Z[0] @ beta[0]
    for t in range(n_periods):
        Z[t + 1] += (kappa[t] * Y[t] + Z[t] @ rho[t])[:, None]  # ρZ is an inner product, as βZ is
        Y[t + 1] += delta[t] * Y[t] + Z[t + 1] @ beta[t + 1]
    return Y[1:].T.copy(), Z[1:].T.copy()


def unit_effects(Y: Floats) -> Floats:
    """Eq. 22 with λ = 1: the effect on each region, were it the treated one."""
    elapsed = np.maximum(np.arange(1, Y.shape[1] + 1) - N_PRE, 0)
    return np.outer(Y[:, :N_PRE].std(axis=1, ddof=1), elapsed)


def contrasts(Y: Floats, Z: Floats) -> tuple[Floats, float]:
    """I - W for the nested fit of every region, and the share of the searches that is certified."""
    pre = Y[:, :N_PRE]
    predictors = np.column_stack((Z[:, :, :N_PRE].mean(axis=2).T, pre.mean(axis=1)))
    contrast, certified = np.eye(len(Y)), 0
    for j in range(len(Y)):
        order = (np.arange(len(Y)) + j) % len(Y)
        imbalances, gaps = nested.differences(predictors[order], pre[order])
        v, bound = nested.search_v(imbalances, gaps)
        weights = nested.weights_given_v(imbalances, gaps, v).weights
        contrast[j, order[1:]] = -weights
        certified += bool(np.mean((weights @ gaps) ** 2) <= bound * (1 + nested.CERTIFIED_GAP))
    return contrast, certified / len(Y)


def _by_strength(untreated: Floats, per_unit_effect: Floats) -> Floats:
    """Something linear in the outcomes, for each λ."""
    return untreated + np.multiply.outer(STRENGTHS, per_unit_effect)


def _gap_statistics(
    Y: Floats, contrast: Floats, effects: Floats, rules: list[Statistic]
) -> list[Floats]:
    """Each rule's statistic by λ, by the region that is treated, and by the region tested."""
    gaps = _by_strength(contrast @ Y, contrast.T[:, :, None] * effects[:, None])
    return [rule(gaps.reshape(-1, Y.shape[1])).reshape(gaps.shape[:-1]) for rule in rules]


def _regressions(Y: Floats, Z: Floats, effects: Floats) -> tuple[Floats, Floats]:
    """Eq. 20's coefficients and Conley and Taber's errors, arranged as `_gap_statistics` does.

    All these regressions share their fixed effects and covariates, which are removed once.
    """
    n, after = len(Y), np.arange(Y.shape[1]) >= N_PRE
    change = np.where(after, 1 / after.sum(), -1 / N_PRE)  # the mean after the start, less before

    def demeaned(panels: Floats) -> Floats:
        panels = panels - panels.mean(axis=2, keepdims=True)
        return (panels - panels.mean(axis=1, keepdims=True)).reshape(len(panels), -1)

    covariates = np.linalg.qr(demeaned(Z).T)[0]

    def partialled(panels: Floats) -> Floats:
        flat = demeaned(panels)
        return flat - flat @ covariates @ covariates.T

    treatments = partialled(np.eye(n)[:, :, None] * after)

    def regress(outcomes: Floats) -> tuple[Floats, Floats]:
        coefficients = outcomes @ treatments.T / np.sum(treatments**2, axis=1)
        residuals = outcomes - coefficients.diagonal()[:, None] * treatments
        return coefficients, residuals.reshape(n, *Y.shape) @ change

    untreated = regress(partialled(Y[None]).repeat(n, axis=0))
    moved = regress(partialled(np.eye(n)[:, :, None] * effects))
    return _by_strength(untreated[0], moved[0]), _by_strength(untreated[1], moved[1])


def _own(values: Floats) -> Floats:
    """The treated region's value, ready to be compared with the rest."""
    return np.diagonal(values, axis1=-2, axis2=-1)[..., None]


def _ranked(values: Floats, kept: Bools) -> Floats:
    """Eq. 5, among the regions that are kept."""
    return np.sum(at_least(values, _own(values)) & kept, axis=-1) / kept.sum(axis=-1)


def _conley_taber(coefficients: Floats, errors: Floats) -> Floats:
    """The equal-tailed p-value of the treated region's coefficient among the others' errors."""
    n = errors.shape[-1]
    above = np.sum((errors >= _own(coefficients)) & ~np.eye(n, dtype=bool), axis=-1)
    return np.minimum(2 * (1 + np.minimum(above, n - 1 - above)) / n, 1)


def _untouched(values: Floats) -> Floats:
    """The inferred design: every region but the treated one keeps its value at λ = 0."""
    return np.where(np.eye(values.shape[-1], dtype=bool), values, values[0])


def p_values(Y: Floats, Z: Floats, contrast: Floats) -> Floats:
    """P-values by design (stated, inferred), test, λ and treated region.

    The tests are θ1 to θ5, Conley and Taber's, and θ1 to θ3 among the good fits.
    """
    n, effects = len(Y), unit_effects(Y)
    rules = [Statistic(kind, "two-sided", N_PRE) for kind in ("mean_abs", "rmspe", "t")]
    synthetic = _gap_statistics(Y, contrast, effects, rules)
    simple = (n * np.eye(n) - 1) / (n - 1)
    post, post_effect = Y[:, N_PRE:].mean(axis=1), effects[:, N_PRE:].mean(axis=1)
    differences = _by_strength(simple @ post, post_effect[:, None] * simple)
    coefficients, errors = _regressions(Y, Z, effects)
    mspe = np.mean((contrast @ Y[:, :N_PRE]) ** 2, axis=1)
    everyone, good = np.ones((n, n), dtype=bool), mspe <= MAX_MSPE_RATIO * mspe[:, None]

    def tests(statistics: list[Floats], errors: Floats) -> list[Floats]:
        return [
            *(_ranked(values, everyone) for values in statistics),
            _conley_taber(coefficients, errors),
            *(_ranked(values, good) for values in statistics[:3]),
        ]

    printed = [*synthetic, np.abs(differences), np.abs(coefficients)]
    inferred = [_untouched(values) for values in printed]
    return np.array([tests(printed, errors), tests(inferred, _untouched(errors))])


def _tipping_points(p: Floats, n_regions: int, level: float) -> Floats:
    by_rank = np.array([tipping_point(k / n_regions, level) for k in range(1, n_regions + 1)])
    return by_rank[np.rint(p * n_regions).astype(int) - 1]


def _sums(values: Floats, counted: Bools) -> Floats:
    """Over the treated regions that count: their number, their sum and their sum of squares."""
    values = np.where(counted, values, 0.0)
    return np.stack((counted, values, values**2), axis=-1).sum(axis=-2)


def tally(p: Floats) -> Floats:
    """Sums for the cells of Tables 1 to 3, by design, row and λ. An infinite φ does not count."""
    rejects = p <= 0.1 + 1e-12
    phi, rejected = _tipping_points(p[:, :3], p.shape[-1], 0.9), rejects[:, :3]
    rates = _sums(rejects.astype(float), np.ones_like(rejects))
    return np.hstack((rates, _sums(phi, rejected), _sums(phi, ~rejected & np.isfinite(phi))))


@stream("firpo_possebom_draws.placebo_tests")
def placebo_tests(rng: Generator) -> Floats:
    """One panel's `tally`, flattened, and then the share of its searches that is certified."""
    Y, Z = simulate(rng, N_REGIONS, N_PERIODS)
    contrast, certified = contrasts(Y, Z)
    return np.append(tally(p_values(Y, Z, contrast)), certified)


@stream("firpo_possebom_draws.one_sided_tests")
def one_sided_tests(rng: Generator) -> Floats:
    """Section 5.2's design: for each λ, sums of the φ that lifts a rejection at 2/14 to 3/14."""
    n = BENCHMARK_REGIONS
    Y, Z = simulate(rng, n, BENCHMARK_PERIODS)
    rules = [Statistic("t", "less", N_PRE)]
    (values,) = _gap_statistics(Y, contrasts(Y, Z)[0], -unit_effects(Y), rules)
    p = _ranked(values, np.ones((n, n), dtype=bool))
    return _sums(_tipping_points(p, n, 1 - 3 / n), p <= 2 / n + 1e-12)


COUNT = 3000
READING = "placebos untouched by the effect; 150 panels × 20 regions"
TESTS = ("θ1", "θ2", "θ3", "θ4", "θ5", "CT")
WORST, BEST = "Worst case, rejected", "Best case, not rejected"
# The rows of `tally`.
ROWS = (
    *(("table1", test) for test in TESTS),
    *(("table2", test) for test in TESTS[:3]),
    *(("table3", f"{case} | {test}") for case in (WORST, BEST) for test in TESTS[:3]),
)
COLUMNS = tuple(f"λ={strength}" for strength in STRENGTHS)
Tables = dict[str, Table]


class Results(NamedTuple):
    """Tables 1 to 3 under each design, and the share of the searches for V that is certified."""

    printed: Tables
    inferred: Tables
    certified: float


def example(rng: Generator, strength: float) -> Panel:
    """One SIMULATED panel, with covariates z1 to z9, in which region 1 gets an effect of that λ."""
    Y, Z = simulate(rng, N_REGIONS, N_PERIODS)
    Y[0] += strength * unit_effects(Y)[0]
    cells = pd.MultiIndex.from_product(
        [range(1, N_REGIONS + 1), range(1, N_PERIODS + 1)], names=["region", "period"]
    )
    columns = {"y": Y.ravel()} | {f"z{k}": z.ravel() for k, z in enumerate(Z, 1)}
    table = pd.DataFrame(columns, cells).reset_index()
    with muted():  # some of the paper's draws explode, which is no fault in the data
        return read_panel(table, "region", "period", "y", 1, N_PRE + 1)


def run(runner: Runner) -> Results:
    """Both designs, on the same panels and fits."""
    found = runner.run(placebo_tests, [()], COUNT, 25)[()]
    sums = found[:, :-1].reshape(len(found), 2, len(ROWS), len(COLUMNS), 3)
    return Results(as_printed(sums[:, 0]), as_inferred(sums[:, 1]), float(found[:, -1].mean()))


def tables(runner: Runner) -> tuple[dict[str, Table], Table, Table, float]:
    """Table 1 under each design, Tables 2 and 3 as stated, and the share certified."""
    printed, inferred, certified = run(runner)
    power = {"as printed": printed["table1"], READING: inferred["table1"]}
    return power, printed["table2"], printed["table3"], certified


def benchmark(runner: Runner) -> dict[float, Cell]:
    """For each λ, the mean φ that lifts a p-value of at most 2/14 to 3/14, as in section 7."""
    n = BENCHMARK_REGIONS
    sums = runner.run(one_sided_tests, [()], COUNT, 25, cluster=n)[()]
    return {strength: _independent(sums[:, k], n) for k, strength in enumerate(STRENGTHS)}


def _mean(sums: Floats) -> tuple[float, Floats]:
    """A cell's mean over all panels, and each panel's part in its error, by the delta method."""
    count, total, _ = sums.T
    if not count.any():
        return math.nan, np.zeros(len(sums))
    value = float(total.sum() / count.sum())
    return value, (total - value * count) / count.mean()


def _independent(sums: Floats, n_regions: int) -> Cell:
    """A mean, against one from `COUNT` panels that each treat one region."""
    value, parts = _mean(sums)
    if math.isnan(value):
        return Cell(value)
    count, _, squares = sums.mean(axis=0)
    variance, theirs = max(squares / count - value**2, 0), COUNT * count / n_regions
    return Cell(value, parts.std(ddof=1) / math.sqrt(len(parts)), math.sqrt(variance / theirs))


def as_printed(sums: Floats) -> Tables:
    """The tables from sums by panel, row and λ, if the paper drew 3,000 panels for a column."""
    found: Tables = {exhibit: {} for exhibit, _ in ROWS}
    for (r, (exhibit, row)), (c, column) in product(enumerate(ROWS), enumerate(COLUMNS)):
        cell = _independent(sums[:, r, c], N_REGIONS)
        is_rate = exhibit != "table3"
        found[exhibit][row, column] = Cell(*cell[:2], their_trials=COUNT) if is_rate else cell
    return found


def as_inferred(sums: Floats) -> Tables:
    """The same if it drew 150 panels, and treated each of their regions in turn.

    A column's cells share those panels, so a cell is also compared given its anchor.
    """
    ours, theirs = len(sums), COUNT / N_REGIONS
    found: Tables = {exhibit: {} for exhibit, _ in ROWS}
    for (r, (exhibit, row)), (c, column) in product(enumerate(ROWS), enumerate(COLUMNS)):
        value, parts = _mean(sums[:, r, c])
        test = _anchor(exhibit, row)
        anchor_value, anchor_parts = _mean(sums[:, TESTS.index(test), c])
        sharper = None
        if anchor_parts.any() and ours > 2:
            slope = float(parts @ anchor_parts / (anchor_parts @ anchor_parts))
            error = (parts - slope * anchor_parts).std(ddof=2) * math.sqrt(1 / ours + 1 / theirs)
            anchor = Anchor("table1", test, column, anchor_value, slope)
            sharper = Sharper(f"given {test} in Table 1", (anchor,), float(error), log=False)
        spread = float(parts.std(ddof=1))
        errors = spread / math.sqrt(ours), spread / math.sqrt(theirs)
        found[exhibit][row, column] = Cell(value, *errors, sharper=sharper)
    return found


def _anchor(exhibit: str, row: str) -> str:
    """The row of Table 1 that a row is compared with: its own test's, or within Table 1, θ1's."""
    if exhibit != "table1":
        return row.rpartition(" | ")[2]
    return "θ4" if row == "θ1" else "θ1"


def by_strength(cells: Table) -> pd.DataFrame:
    """A table's values, with a row for each λ and a column for each of its rows."""
    rows = dict.fromkeys(row for row, _ in cells)
    values = {row: [cells[row, column].value for column in COLUMNS] for row in rows}
    return pd.DataFrame(values, pd.Index(STRENGTHS, name="Effect strength λ"))
