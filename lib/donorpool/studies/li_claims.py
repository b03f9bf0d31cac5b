"""The conclusions of Li's and of Li and Shankar's simulations, tested on ours.

Each test takes the tables of one design, and gives whether the claim holds and the evidence.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from .cells import Claim, Table

Tables = Mapping[str, Table]
Finding = tuple[bool, str]
# A 95% interval is "near nominal" if it covers at least this often.
NEAR = 0.9


def values(table: Table) -> pd.DataFrame:
    """Our values, with one level of the rows or columns for each part of their labels."""
    rows, columns = (list(dict.fromkeys(side)) for side in zip(*table, strict=True))
    numbers = [[table[row, column].value for column in columns] for row in rows]
    labels = [pd.Index(side).str.split(" | ", expand=True, regex=False) for side in (rows, columns)]
    return pd.DataFrame(numbers, *labels)


def between(numbers: object, form: str = ".1%") -> str:
    """The least and the greatest of some numbers, in words."""
    low, high = (format(end(np.asarray(numbers)), form) for end in (np.min, np.max))
    return low if low == high else f"{low} to {high}"


def _claim(
    test: Callable[[Tables], Finding], exhibit: str, text: str, printed: Tables, inferred: Tables
) -> Claim:
    (holds, evidence), (under_reading, other) = test(printed), test(inferred)
    if other != evidence:
        evidence = f"{evidence} Under the reading: {other}"
    return Claim(text, f"{exhibit}.csv", holds, evidence, under_reading)


def li(printed: Tables, inferred: Tables) -> list[Claim]:
    """Li's claims. The tables are those of `li.section_5`, with Tables 7 and 8."""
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
    return [_claim(test, *words, printed, inferred) for test, words in tests.items()]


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


def li_shankar(printed: Tables, inferred: Tables) -> list[Claim]:
    """Li and Shankar's claims. The tables are those of `li_shankar.section_4`, with E.1 and E.2."""
    tests = {
        _sc_is_best: (
            "table1",
            "SC has the least error in every case when the treated unit is inside the donors' "
            "range.",
        ),
        _msc_is_best: (
            "table1",
            "Outside that range SC is badly biased, and MSC is best under DGP2.",
        ),
        _many_donors_favour_msc: (
            "table2",
            "Under DGP4, HCW is best with 10 donors and MSC with 30.",
        ),
        _hcw_covers: (
            "table3",
            "HCW's normal interval covers near its nominal rate without knowing the trend.",
        ),
        _msc_covers: (
            "table4",
            "With 80 early periods, parametric subsampling covers near its nominal rate for MSC.",
        ),
        _sc_never_covers: (
            "sc_outside_the_range",
            "SC's intervals never cover when the treated unit is outside the donors' range.",
        ),
        _rates_level_off: (
            "tableE1",
            "Each OLS weight converges at the rate 1/√T1, and their sum T1 times faster.",
        ),
    }
    return [_claim(test, *words, printed, inferred) for test, words in tests.items()]


def _wins(table: Table, method: str, *dgps: str) -> tuple[int, int]:
    """In how many cases a method has the least error, and of how many."""
    errors = values(table)
    best = pd.concat([errors.xs(dgp, level=1).idxmin() for dgp in dgps])
    return int((best == method).sum()), len(best)


def _sc_is_best(tables: Tables) -> Finding:
    counts = [_wins(tables[name], "SC", "DGP1", "DGP3") for name in ("table1", "table2")]
    wins, cases = np.sum(counts, axis=0)
    return bool(wins == cases), f"It is best in {wins} of {cases} cases."


def _msc_is_best(tables: Tables) -> Finding:
    errors = values(tables["table1"]).xs("T1=80", axis=1, level=1)
    ratios = (errors.loc["SC"] / errors.loc["MSC"]).loc[["DGP2", "DGP4"]]
    wins, cases = _wins(tables["table1"], "MSC", "DGP2")
    return bool(ratios.min(axis=None) > 10 and wins > cases / 2), (
        f"With T1=80 SC's squared error is {between(ratios, ',.0f')} times MSC's. MSC is best in "
        f"{wins} of {cases} cases."
    )


def _many_donors_favour_msc(tables: Tables) -> Finding:
    few, many = _wins(tables["table1"], "HCW", "DGP4"), _wins(tables["table2"], "MSC", "DGP4")
    return all(wins > cases / 2 for wins, cases in (few, many)), (
        f"HCW is best in {few[0]} of {few[1]} cases, and MSC in {many[0]} of {many[1]}."
    )


def _hcw_covers(tables: Tables) -> Finding:
    rates = values(tables["table3"]).xs("95%", axis=1, level=1)
    return bool(rates.min(axis=None) >= NEAR), f"95% intervals cover {between(rates)}."


def _msc_covers(tables: Tables) -> Finding:
    rates = values(tables["table4"]).xs("95%", axis=1, level=1).loc["T1=80"]
    return bool(rates.min(axis=None) >= NEAR), f"95% intervals cover {between(rates)}."


def _sc_never_covers(tables: Tables) -> Finding:
    rates = values(tables["outside"]).xs("95%", axis=1, level=1)
    return bool(rates.max(axis=None) < 0.01), (
        f"95% intervals cover {between(rates.loc['T1=40'])} with T1=40, and "
        f"{between(rates.loc['T1=80'])} with T1=80."
    )


def _rates_level_off(tables: Tables) -> Finding:
    scaled = pd.concat([values(tables[name]) for name in ("tableE1", "tableE2")]).to_numpy()
    ratios = scaled[:, -1] / scaled[:, 0]
    return bool(np.all((ratios > 0.8) & (ratios < 1.25))), (
        f"At T1=10,000 the errors scaled by those rates are {between(ratios, '.2f')} times those "
        "at T1=50."
    )
