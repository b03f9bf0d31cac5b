"""The conclusions of Cao and Dowd (2019), tested on our results."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import product

import pandas as pd

from donorpool import datasets
from donorpool.arrays import Floats

from ..cells import Table, between
from ..runner import Design
from ..verdicts import Claim, Finding, claim, count, near_nominal
from .application import (
    AUTHORS_EXPOSED,
    IN_SAMPLE,
    LEAVE_ONE_OUT,
    placebo_rejections,
    rejects_placebos,
    verdicts_by_period,
)
from .simulation import COUNT, PATTERNS, TESTS, rejection_table


def values(table: Table, *words: str, field: str = "value") -> pd.Series:
    """The cells whose row has all these parts. "Spillovers" stands for both such patterns."""

    def wanted(row: str) -> bool:
        parts = row.split(" | ")
        return set(words) <= {*parts, "" if "No spillover" in parts else "Spillovers"}

    return pd.Series({key: getattr(cell, field) for key, cell in table.items() if wanted(key[0])})


def moments(errors: list[Table]) -> pd.DataFrame:
    """Tables 1 and 2, averaged over the sizes of panel."""
    rows = {
        (factors, pattern): {
            f"{name} {moment}": values(table, pattern, name, moment).mean()
            for moment, name in product(("bias", "variance"), ("SCM", "SP"))
        }
        for factors, table in zip(("Stationary", "Integrated"), errors, strict=True)
        for pattern in PATTERNS
    }
    return pd.DataFrame(rows).T.rename_axis(["factors", "pattern"]).round(2)


def mean_rates(size: Table, power: Table) -> dict[str, pd.DataFrame]:
    """Tables 3 and 4 as patterns by tests: the mean over the sizes of panel, and the range."""
    ends = {"mean": "", "min": ", least", "max": ", greatest"}
    return {
        title: pd.DataFrame(
            {
                test + end: {p: values(table, p, test).agg(how) for p in PATTERNS}
                for (how, end), test in product(ends.items(), TESTS[:3])
            }
        ).rename_axis("pattern")
        for title, table in (("No direct effect", size), ("A direct effect of 5", power))
    }


def sizes_by_residuals(results: dict[Design, Floats]) -> pd.DataFrame:
    """The size of SP's test with no spillover, by size of panel."""
    table = rejection_table(results, False, ("SP", "SP, in-sample"))
    kinds = {"leave-one-out": "SP", "in-sample": "SP, in-sample"}
    columns = {k: values(table, "No spillover", test).droplevel(0) for k, test in kinds.items()}
    return pd.DataFrame(columns).rename_axis("panel")


def simulation_claims(
    errors: list[Table], size: Table, power: Table, curves: pd.DataFrame
) -> list[Claim]:
    """Section 5's conclusions, from Tables 1 and 2, Table 3, Table 4 and Figure 5.

    `size` should also have the rows of SP's test with in-sample residuals.
    """
    claims = [_biased(errors), _unbiased(errors), _correct_size(size), _andrews_over_rejects(size)]
    return [*claims, _most_powerful(power), _short_list(curves["Include too few"])]


def _bias(errors: list[Table], *words: str) -> list[pd.Series]:
    """The biases in both tables, and their Monte Carlo errors."""
    return [
        pd.concat([values(table, "bias", *words, field=field) for table in errors])
        for field in ("value", "error")
    ]


@claim("5.1", "table1.csv")
def _biased(errors: list[Table]) -> Finding:
    """Spillovers bias the synthetic control."""
    bias, error = _bias(errors, "SCM", "Spillovers")
    words = f"Its bias runs from {between(bias, '.2f')}, for a true effect of 5."
    return Finding([bias < -3 * error], words)


@claim("5.1", "table2.csv")
def _unbiased(errors: list[Table]) -> Finding:
    """The spillover-adjusted estimator (SP) is unbiased, with stationary or integrated factors.

    The limit is four standard errors, because one of so many cells often passes three.
    """
    bias, error = _bias(errors, "SP")
    words = f"Its largest bias in {len(bias)} cells is {bias.abs().max():.2f}."
    return Finding([bias.abs() < 4 * error], words)


def _sizes(size: Table, *words: str) -> tuple[pd.Series, pd.Series]:
    """A test's rejection rates, and whether each is near 5%."""
    rates = values(size, *words)
    return rates, near_nominal(rates, values(size, *words, field="error"))


@claim("5.2", "residuals.csv")
def _correct_size(size: Table) -> Finding:
    """SP's test has the correct size."""
    kinds = {"SP, in-sample": "the main text's in-sample", "SP": "the footnotes' leave-one-out"}
    found = {kinds[test]: _sizes(size, test) for test in kinds if len(values(size, test))}
    words = [
        f"With {kind} residuals a 5% test rejects {between(rates)}, near enough in "
        f"{count(near)} cells."
        for kind, (rates, near) in found.items()
    ]
    return Finding([near for _, near in found.values()], " ".join(words))


@claim("3.3, 5.2", "table3.csv")
def _andrews_over_rejects(size: Table) -> Finding:
    """With spillovers, Andrews' test rejects a true null too often."""
    rates, near = _sizes(size, "Andrews", "Spillovers")
    return Finding([~near & (rates > 0.05)], f"A 5% test rejects {between(rates, '.0%')}.")


@claim("5.2", "table4.csv")
def _most_powerful(power: Table) -> Finding:
    """SP's test is more powerful than Andrews' test and the placebo test."""
    cases, words = [], []
    for pattern, name in (("Spillovers", "With spillovers"), ("No spillover", "Without them")):
        sp, andrews, placebo = (
            values(power, test, pattern).to_numpy() for test in ("SP", "Andrews", "Placebo")
        )
        cases += [sp > andrews, sp > placebo]
        words.append(
            f"{name} it beats Andrews' test in {count(sp > andrews)} cells and trails it in "
            f"{sum(sp < andrews)}, by at most {abs(sp - andrews).max():.2f}. It beats the placebo "
            f"test in {count(sp > placebo)}."
        )
    return Finding(cases, " ".join(words))


@claim("5.3", "figure5.png")
def _short_list(rates: pd.Series) -> Finding:
    """If the list of exposed donors is too short, the test for spillovers keeps its size and
    reasonable power.

    Reasonable power is taken to be three times the size. The error is that of a true 5%.
    """
    size, power = rates.iloc[0], rates.iloc[-1]
    error = math.sqrt(0.05 * 0.95 / COUNT)
    return Finding(
        [near_nominal(size, error), power > 3 * size],
        f"A 5% test rejects {size:.1%} with no spillover, where the limit is 7.5% and our Monte "
        f"Carlo error {error:.1%}. Its power against a spillover of 2 is {power:.0%}.",
    )


def application_claims(
    tables: Mapping[str, pd.DataFrame], level: float, placebos: pd.DataFrame | None = None
) -> list[Claim]:
    """The conclusions on Proposition 99, by the authors' own procedure.

    `placebos` is from `placebo_rejections`, and by default is that for the paper's case.
    """
    if placebos is None:
        placebos = placebo_rejections(datasets.prop99(), AUTHORS_EXPOSED, level)
    theirs, ours = (verdicts_by_period(tables[name], level) for name in (IN_SAMPLE, LEAVE_ONE_OUT))
    return [
        _spilled(theirs, ours, placebos, level),
        _spillovers_matter(theirs, ours),
        _no_fall_at_once(theirs, tables[LEAVE_ONE_OUT]),
    ]


@claim("1", "placebo_tests.csv")
def _spilled(
    theirs: pd.DataFrame, ours: pd.DataFrame, placebos: pd.DataFrame, level: float
) -> Finding:
    """Proposition 99 had spillovers in every year after 1990."""
    found, held_out = (each.loc[1991:, "significant spillovers"] for each in (theirs, ours))
    return Finding(
        [found],
        f"The test rejects in {count(found)} years, and with leave-one-out residuals in "
        f"{held_out.sum()}. In placebos with no spillover to find, this {1 - level:.0%} test "
        f"rejects in {between(placebos['in-sample'], '.0%')} of the years, and with leave-one-out "
        f"residuals in {between(placebos['leave-one-out'], '.0%')}.",
        supported=not rejects_placebos(placebos["in-sample"], level),
    )


@claim("1", "figure7.png")
def _spillovers_matter(theirs: pd.DataFrame, ours: pd.DataFrame) -> Finding:
    """They change the estimate substantially in 4 of the first 5 years."""
    found, held_out = (each["SCM outside SP's interval"].iloc[:5] for each in (theirs, ours))
    return Finding(
        [found],
        f"The unadjusted estimate lies outside SP's interval in {count(found)} years, and with "
        f"leave-one-out residuals in {held_out.sum()}. The paper gives no rule, so this one, "
        "taken from its section 6, may not be the authors'.",
        needed=4 / 5,
    )


@claim("6", "figure7.png")
def _no_fall_at_once(theirs: pd.DataFrame, ours: pd.DataFrame) -> Finding:
    """Allowing for them, sales fell only after a delay, which addiction would explain.

    Failing to find a fall shows that there was none only if the interval rules one out.
    """
    significant, first = theirs.loc[:1990, "a significant effect"], ours.loc[1989:1990]
    ruled_out = first["SCM"] < first["low"]
    return Finding(
        [~significant],
        f"The effect is significant in {significant.sum()} of the first two years. The "
        f"leave-one-out intervals reach down to {first['low'].min():.1f} packs, and include the "
        f"unadjusted estimate of a fall in {sum(~ruled_out)} of those years.",
        supported=bool(ruled_out.all()),
    )
