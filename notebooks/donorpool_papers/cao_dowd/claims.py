"""The conclusions of Cao and Dowd (2019), tested on our results."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product

import pandas as pd

from donorpool.arrays import Floats

from ..cells import Claim, Table
from ..runner import Design
from .application import IN_SAMPLE, LEAVE_ONE_OUT, verdicts_by_period
from .simulation import PATTERNS, TESTS, rejection_table

# A 5% test counts as having its size while it rejects between these shares of the time, and
# as having some power above twice the larger.
FAIR_SIZE = (0.025, 0.075)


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
    """Tables 3 and 4 averaged in the same way, each as patterns by tests."""
    return {
        title: pd.DataFrame(
            {test: {p: values(table, p, test).mean() for p in PATTERNS} for test in TESTS[:3]}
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
    """Section 5's conclusions, from Tables 1 and 2, Table 3, Table 4 and Figure 5."""

    def bias(*words: str, field: str = "value") -> pd.Series:
        return pd.concat([values(table, "bias", *words, field=field) for table in errors])

    scm, sp = bias("SCM", "Spillovers"), bias("SP")
    sizes, andrews = values(size, "SP"), values(size, "Andrews", "Spillovers")
    powers = {
        name: values(power, name, "Spillovers").mean() for name in ("SP", "Andrews", "Placebo")
    }
    at_zero, at_most = curves.iloc[0], curves.iloc[-1]
    return [
        Claim(
            "Spillovers bias the synthetic control.",
            "table1.csv",
            bool((scm < -3 * bias("SCM", "Spillovers", field="error")).all()),
            f"Its bias is between {scm.min():.2f} and {scm.max():.2f}, for a true effect of 5.",
        ),
        Claim(
            "The corrected estimator, SP, is unbiased with stationary or integrated factors.",
            "table2.csv",
            bool((sp.abs() < 4 * bias("SP", field="error")).all()),
            f"Its largest bias in {len(sp)} cells is {sp.abs().max():.2f}.",
        ),
        Claim(
            "SP's test has about its nominal size.",
            "table3.csv",
            bool(FAIR_SIZE[0] <= sizes.mean() <= FAIR_SIZE[1]),
            f"At 5% it rejects {sizes.mean():.1%} on average, but up to {sizes.max():.1%} "
            f"({str(sizes.idxmax()[1]).replace(' |', ',')}).",
        ),
        Claim(
            "Under spillovers, Andrews' test rejects a true null too often.",
            "table3.csv",
            bool(andrews.min() > FAIR_SIZE[1]),
            f"At 5% it rejects between {andrews.min():.0%} and {andrews.max():.0%} of the time.",
        ),
        Claim(
            "Under spillovers, SP's test is more powerful than Andrews' and the placebo test.",
            "table4.csv",
            bool(powers["SP"] > max(powers["Andrews"], powers["Placebo"])),
            f"Mean power is {powers['SP']:.0%}, {powers['Andrews']:.0%} and "
            f"{powers['Placebo']:.0%}.",
        ),
        Claim(
            "The test for spillovers keeps its size and some power if the exposed list is wrong.",
            "figure5.png",
            bool(at_zero.mean() <= FAIR_SIZE[1] and at_most.min() > 2 * FAIR_SIZE[1]),
            f"The three lists have sizes of {at_zero.min():.1%} to {at_zero.max():.1%}, and power "
            f"of {at_most.min():.0%} to {at_most.max():.0%} against a spillover of 2.",
        ),
    ]


def application_claims(tables: Mapping[str, pd.DataFrame], level: float) -> list[Claim]:
    """Section 6's conclusions, judged by the authors' own procedure."""
    theirs, ours = (verdicts_by_period(tables[name], level) for name in (IN_SAMPLE, LEAVE_ONE_OUT))
    spilled, spilled_loo = (x.loc[1991:, "significant spillovers"] for x in (theirs, ours))
    early, early_loo = (x.loc[:1990, "a significant effect"] for x in (theirs, ours))
    return [
        Claim(
            "Proposition 99 had spillovers in every year after 1990.",
            "figure7.png",
            bool(spilled.all()),
            f"The test rejects in {spilled.sum()} of {len(spilled)} years, and with leave-one-out "
            f"residuals in {spilled_loo.sum()}. It cannot say that the law was the cause.",
        ),
        Claim(
            "Allowing for spillovers, California's sales did not fall at once.",
            "figure7.png",
            not early.any(),
            f"The effect is significant in {early.sum()} of the first {len(early)} years, and with "
            f"leave-one-out residuals in {early_loo.sum()}.",
        ),
    ]
