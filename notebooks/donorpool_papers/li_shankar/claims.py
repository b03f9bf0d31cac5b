"""The conclusions of Li and Shankar's simulations, tested on ours.

Each test takes the tables of one design, and gives whether the claim holds and the evidence.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..cells import NEAR, Claim, Finding, Table, Tables, between, under_both_designs, values


def simulation_claims(printed: Tables, inferred: Tables) -> list[Claim]:
    """Li and Shankar's claims. The tables are those of `simulation.section_4`, with E.1 and E.2."""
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
    return [under_both_designs(test, *words, printed, inferred) for test, words in tests.items()]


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
