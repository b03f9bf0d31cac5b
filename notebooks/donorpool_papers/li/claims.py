"""The conclusions of Li (2020), tested on our results.

Each test takes the tables of one design.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..cells import Table, Tables, between, values
from ..verdicts import Claim, Finding, claim, count, covers, near_nominal


def application_claims(evidence: str) -> list[Claim]:
    """Section 6, for which we have only a stand-in."""
    text = "The showroom raised Columbus's sales by 67%, and DID and SC understate that."
    why = f"The sales are proprietary. {evidence}"
    return [Claim(text, "estimates.csv", None, why, section="6.1")]


def simulation_claims(printed: Tables, inferred: Tables) -> list[Claim]:
    """Li's claims. The tables are those of `simulation.section_5`, with Tables 7 and 8."""
    tests = [_bootstrap_fails, _both_cover, _only_msc_covers]
    tests += [_andrews_size, _andrews_power, _boundary]
    return [test(printed, inferred=inferred) for test in tests]


def _at_95(table: Table) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The coverage of the 95% intervals, and whether each is near that."""
    return values(table).xs("95%", level=1), covers(table).xs("95%", level=1)


@claim("5.2", "table1.csv")
def _both_cover(tables: Tables) -> Finding:
    """When the treated unit is like its donors, the intervals of synthetic control (SC) and of
    modified synthetic control (MSC) cover close to their nominal rate, for every subsample size m.
    """
    rates, near = _at_95(tables["table1"])
    return Finding(
        [near], f"95% intervals cover {between(rates)}, near enough in {count(near)} cells."
    )


@claim("5.2", "table2.csv")
def _only_msc_covers(tables: Tables) -> Finding:
    """When it is unlike them, SC's intervals cover far too seldom, and MSC's cover well."""
    rates, near = _at_95(tables["table2"])
    return Finding(
        [~near["SC"] & (rates["SC"] < 0.95), near["MSC"]],
        f"95% intervals cover {between(rates['SC'])} with SC and {between(rates['MSC'])} with MSC.",
    )


@claim("Abstract", "table2.csv")
def _bootstrap_fails(tables: Tables) -> Finding:
    """Subsampling gives valid intervals for a synthetic control, and the bootstrap does not.

    The subsample of all 90 periods is the bootstrap. SC is left out where its model is wrong.
    """
    (first, near_first), (second, near_second) = map(_at_95, (tables["table1"], tables["table2"]))
    rates = pd.concat([first, second[["MSC"]]], axis=1)
    near = pd.concat([near_first, near_second[["MSC"]]], axis=1)
    whole = rates.columns.get_level_values(1) == "m=90"
    return Finding(
        [near.loc[:, ~whole], ~near.loc[:, whole]],
        f"Subsampling covers {between(rates.loc[:, ~whole])}, and the bootstrap (m = T1) "
        f"{between(rates.loc[:, whole])}. The bootstrap fails in {count(~near.loc[:, whole])} "
        "cells. The claim is about the limit, and Remark 4.3 expects little harm at these sizes.",
    )


@claim("5.3", "table3.csv")
def _andrews_size(tables: Tables) -> Finding:
    """Andrews' test rejects too often with T1 = 100 pre-treatment periods, less so with 200, and
    more so with T2 = 20 treated periods.
    """
    sizes = values(tables["table3"]).xs("5%", axis=1, level=1).loc["α0=0"]
    short, long = sizes.loc["T1=100"], sizes.loc["T1=200"]
    errors = values(tables["table3"], "error").xs("5%", axis=1, level=1).loc["α0=0", "T1=100"]
    at_20 = tables["text"]["Andrews' size at 5%, T1=90, T2=20", "value"].value
    return Finding(
        [short > 0.05 + 3 * errors, long < short, at_20 > short.max()],
        f"A 5% test rejects {between(short)} with T1=100, {between(long)} with T1=200, and "
        f"{at_20:.1%} with T1=90 and T2=20.",
    )


@claim("5.3", "table3.csv")
def _andrews_power(tables: Tables) -> Finding:
    """Its power rises with the size of the effect, α0, and with T2."""
    power = values(tables["table3"]).xs("5%", axis=1, level=1).drop("α0=0").to_numpy()
    return Finding(
        [np.diff(power, axis=axis) > 0 for axis in (0, 1)],
        f"At 5% it is {power[0, 0]:.1%} and {power[0, 1]:.1%} for α0=0.5 with T2=3 and 5, and "
        f"{power[1, 0]:.1%} and {power[1, 1]:.1%} for α0=1.",
    )


@claim("E.2, E.3", "table8.csv")
def _boundary(tables: Tables) -> Finding:
    """For a mean on its boundary, the bootstrap rejects too often and a small subsample does not.
    Added noise removes most of the excess.
    """
    plain, small = (tables["table7"]["5%", f"m={m}"] for m in (100, 10))
    noisy = tables["table8"]["σv=1 | 5%", "m=100"]
    near = [near_nominal(cell.value, cell.error) for cell in (plain, small, noisy)]
    return Finding(
        [not near[0] and plain.value > 0.05, *near[1:]],
        f"A 5% test rejects {plain.value:.1%} by the bootstrap, {small.value:.1%} with m=10, and "
        f"{noisy.value:.1%} by the bootstrap with noise of variance one.",
    )
