"""Firpo and Possebom (2018), section 5: size, power and sensitivity of placebo tests."""

from __future__ import annotations

import math
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator

from ..arrays import Floats
from ..panel import Panel
from ..reading import read_panel
from . import firpo_possebom_draws as draws
from .cells import Anchor, Cell, Claim, Sharper, Table
from .firpo_possebom_draws import N_PERIODS, N_PRE, N_REGIONS, STRENGTHS
from .runner import Runner

COUNT = 3000
READING = "placebos untouched by the effect; 150 panels × 20 regions"
TESTS = ("θ1", "θ2", "θ3", "θ4", "θ5", "CT")
WORST, BEST = "Worst case, rejected", "Best case, not rejected"
# The rows of `draws.tally`.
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
    Y, Z = draws.simulate(rng, N_REGIONS, N_PERIODS)
    Y[0] += strength * draws.unit_effects(Y)[0]
    cells = pd.MultiIndex.from_product(
        [range(1, N_REGIONS + 1), range(1, N_PERIODS + 1)], names=["region", "period"]
    )
    columns = {"y": Y.ravel()} | {f"z{k}": z.ravel() for k, z in enumerate(Z, 1)}
    table = pd.DataFrame(columns, cells).reset_index()
    return read_panel(table, "region", "period", "y", 1, N_PRE + 1)


def run(runner: Runner) -> Results:
    """Both designs, on the same panels and fits."""
    found = runner.run(draws.placebo_tests, [()], COUNT, 25)[()]
    sums = found[:, :-1].reshape(len(found), 2, len(ROWS), len(COLUMNS), 3)
    return Results(as_printed(sums[:, 0]), as_inferred(sums[:, 1]), float(found[:, -1].mean()))


def tables(runner: Runner) -> tuple[dict[str, Table], Table, Table, float]:
    """Table 1 under each design, Tables 2 and 3 as printed, and the share certified."""
    printed, inferred, certified = run(runner)
    power = {"as printed": printed["table1"], READING: inferred["table1"]}
    return power, printed["table2"], printed["table3"], certified


def benchmark(runner: Runner) -> dict[float, Cell]:
    """For each λ, the mean φ that lifts a p-value of at most 2/14 to 3/14, as in section 7."""
    n = draws.BENCHMARK_REGIONS
    sums = runner.run(draws.one_sided_tests, [()], COUNT, 25, cluster=n)[()]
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


def claims(results: Results) -> list[Claim]:
    """The conclusions of section 5, tested under each design."""
    found = []
    for text, exhibit, check in (
        ("Every test keeps its size of 10%.", "table1", _keeps_size),
        ("The t statistic is the most powerful, for every effect.", "table1", _t_is_best),
        ("The RMSPE has more power than θ4, θ5 and CT, for every effect.", "table1", _rmspe_wins),
        ("Dropping poor fits makes θ1 over-reject, and θ2 and θ3 conservative.", "table2", _filter),
        ("A rejection by θ1, θ2 or θ3 is more robust the larger the effect.", "table3", _robust),
    ):
        holds, evidence = check(by_strength(results.printed[exhibit]))
        holds_inferred, other = check(by_strength(results.inferred[exhibit]))
        if other != evidence:
            evidence = f"As printed: {evidence}. Under the reading: {other}"
        found.append(Claim(text, f"{exhibit}.csv", holds, f"{evidence}.", holds_inferred))
    return found


def _keeps_size(rates: pd.DataFrame) -> tuple[bool, str]:
    sizes = rates.iloc[0]
    evidence = f"With no effect they reject {sizes.min():.1%} to {sizes.max():.1%} of the time"
    return bool((sizes - 0.1).abs().max() <= 0.01), evidence


def _t_is_best(rates: pd.DataFrame) -> tuple[bool, str]:
    power = rates.iloc[1:]
    wins, last = power["θ3"] > power.drop(columns="θ3").max(axis=1), power.iloc[-1]
    return bool(wins.all()), (
        f"θ3 leads for {wins.sum()} of {len(wins)} effects, and for the largest its power is "
        f"{last['θ3']:.2f} against the RMSPE's {last['θ2']:.2f}"
    )


def _rmspe_wins(rates: pd.DataFrame) -> tuple[bool, str]:
    power = rates.iloc[1:]
    lead = power["θ2"] - power[["θ4", "θ5", "CT"]].max(axis=1)
    evidence = f"its lead over the best of them runs from {lead.min():.2f} to {lead.max():.2f}"
    return bool((lead > 0).all()), evidence


def _filter(rates: pd.DataFrame) -> tuple[bool, str]:
    first, second, third = rates.iloc[0]
    evidence = f"With no effect they reject {first:.1%}, {second:.1%} and {third:.1%} of the time"
    return bool(first > 0.1 > max(second, third)), evidence


def _robust(phi: pd.DataFrame) -> tuple[bool, str]:
    worst = phi[[f"{WORST} | {test}" for test in TESTS[:3]]].iloc[1:]
    first, last = worst.iloc[0], worst.iloc[-1]
    changes = [f"{a:.2f} to {b:.2f}" for a, b in zip(first, last, strict=True)]
    evidence = f"from the least effect to the largest, the mean φ goes from {', '.join(changes)}"
    return bool((last > first).all()), evidence
