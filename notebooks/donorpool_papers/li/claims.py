"""The conclusions of Li's simulations, tested on ours.

Each test takes the tables of one design, and gives whether the claim holds and the evidence.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..cells import NEAR, Claim, Finding, Table, Tables, between, under_both_designs, values


def simulation_claims(printed: Tables, inferred: Tables) -> list[Claim]:
    """Li's claims. The tables are those of `simulation.section_5`, with Tables 7 and 8."""
    tests = {
        _both_cover: (
            "table1",
            "Subsampling intervals cover near their nominal rate when the treated unit is like "
            "its donors.",
        ),
        _only_msc_covers: (
            "table2",
            "When the treated unit is unlike its donors, SC's intervals fail and MSC's still "
            "cover.",
        ),
        _size_is_harmless: ("table1", "The subsample size hardly matters, up to the whole sample."),
        _andrews_size: (
            "table3",
            "Andrews' test rejects too often, less so with more early periods, and far too often "
            "with 20 treated ones.",
        ),
        _andrews_power: (
            "table3",
            "Its power rises with the effect and with the number of treated periods.",
        ),
        _boundary: (
            "table8",
            "The bootstrap fails for a parameter on its boundary, and added noise hides most of "
            "that.",
        ),
    }
    return [under_both_designs(test, *words, printed, inferred) for test, words in tests.items()]


def _at_95(table: Table) -> pd.DataFrame:
    return values(table).xs("95%", level=1)


def _both_cover(tables: Tables) -> Finding:
    rates = _at_95(tables["table1"])
    return bool(rates.min(axis=None) >= NEAR), f"95% intervals cover {between(rates)}."


def _only_msc_covers(tables: Tables) -> Finding:
    rates = _at_95(tables["table2"])
    holds = rates["SC"].max(axis=None) < NEAR <= rates["MSC"].min(axis=None)
    return bool(holds), (
        f"95% intervals cover {between(rates['SC'])} with SC and {between(rates['MSC'])} with MSC."
    )


def _size_is_harmless(tables: Tables) -> Finding:
    rates = _at_95(tables["table1"])
    change = max(np.ptp(rates[method].to_numpy(), axis=1).max() for method in ("SC", "MSC"))
    return bool(change < 0.03), f"From m=20 to m=90, 95% coverage moves by at most {change:.3f}."


def _andrews_size(tables: Tables) -> Finding:
    sizes = values(tables["table3"]).xs("5%", axis=1, level=1).loc["α0=0"]
    short, long = sizes.loc["T1=100"], sizes.loc["T1=200"]
    at_20 = tables["text"]["Andrews' size at 5%, T1=90, T2=20", "value"].value
    return bool((short > 0.05).all() and (long < short).all() and at_20 > 0.1), (
        f"A 5% test rejects {between(short)} with T1=100, {between(long)} with T1=200, and "
        f"{at_20:.1%} with T1=90 and T2=20."
    )


def _andrews_power(tables: Tables) -> Finding:
    power = values(tables["table3"]).xs("5%", axis=1, level=1).drop("α0=0").to_numpy()
    holds = all((np.diff(power, axis=axis) > 0).all() for axis in (0, 1))
    return holds, (
        f"At 5% it is {power[0, 0]:.1%} and {power[0, 1]:.1%} for α0=0.5 with T2=3 and 5, and "
        f"{power[1, 0]:.1%} and {power[1, 1]:.1%} for α0=1."
    )


def _boundary(tables: Tables) -> Finding:
    plain, small = (tables["table7"]["5%", f"m={m}"].value for m in (100, 10))
    noisy = tables["table8"]["σv=1 | 5%", "m=100"].value
    return plain > 0.075 > max(small, noisy), (
        f"A 5% test rejects {plain:.1%} by the bootstrap, {small:.1%} with m=10, and {noisy:.1%} "
        "by the bootstrap with noise of variance one."
    )
