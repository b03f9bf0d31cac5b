"""The conclusions of Li and Shankar (2020), tested on our results.

Each test takes the tables of one design.
"""

from __future__ import annotations

import pandas as pd

from ..cells import Table, Tables, between, values
from ..verdicts import Claim, Finding, claim, count, covers


def simulation_claims(printed: Tables, inferred: Tables) -> list[Claim]:
    """Li and Shankar's claims. The tables are those of `simulation.section_4`, with E.1 and E.2."""
    tests = [_sc_is_best, _msc_is_best, _many_donors_favour_msc]
    tests += [_hcw_covers, _msc_covers, _sc_never_covers, _rates_level_off]
    return [test(printed, inferred=inferred) for test in tests]


def _wins(table: Table, method: str, *dgps: str) -> list[bool]:
    """Whether a method has the least error, in each cell of these processes."""
    errors = values(table)
    return [best == method for dgp in dgps for best in errors.xs(dgp, level=1).idxmin()]


def _in_both_tables(tables: Tables, method: str, *dgps: str) -> list[bool]:
    return _wins(tables["table1"], method, *dgps) + _wins(tables["table2"], method, *dgps)


@claim("4.2", "table1.csv")
def _sc_is_best(tables: Tables) -> Finding:
    """Synthetic control (SC) has the least mean squared error whenever the treated unit's trend is
    inside the donors' convex hull.
    """
    wins = _in_both_tables(tables, "SC", "DGP1", "DGP3")
    return Finding([wins], f"It is best in {count(wins)} cells.")


@claim("4.2", "table1.csv")
def _msc_is_best(tables: Tables) -> Finding:
    """Outside it, SC can be enormously biased. Modified synthetic control (MSC) is best when the
    treated unit's trend is flatter than every donor's (DGP2).
    """
    errors = values(tables["table1"]).xs("T1=80", axis=1, level=1)
    ratios = (errors.loc["SC"] / errors.loc["MSC"]).loc[["DGP2", "DGP4"]]
    wins = _in_both_tables(tables, "MSC", "DGP2")
    return Finding(
        [ratios > 10, wins],
        f"With 80 pre-treatment periods, SC's squared error is {between(ratios, ',.0f')} times "
        f"MSC's. MSC is best in {count(wins)} cells.",
    )


@claim("4.2", "table2.csv")
def _many_donors_favour_msc(tables: Tables) -> Finding:
    """When half of the donors trend the other way (DGP4), least squares (HCW) is best with 10
    donors, and MSC with 30.
    """
    few, many = _wins(tables["table1"], "HCW", "DGP4"), _wins(tables["table2"], "MSC", "DGP4")
    return Finding([few, many], f"HCW is best in {count(few)} cells, and MSC in {count(many)}.")


def _covering(table: Table) -> Finding:
    rates, near = (each.xs("95%", axis=1, level=1) for each in (values(table), covers(table)))
    return Finding(
        [near], f"95% intervals cover {between(rates)}, near enough in {count(near)} cells."
    )


@claim("4.3.1", "table3.csv")
def _hcw_covers(tables: Tables) -> Finding:
    """HCW's normal interval covers close to its nominal rate in every case."""
    return _covering(tables["table3"])


@claim("4.3.2", "table4.csv")
def _msc_covers(tables: Tables) -> Finding:
    """With 80 pre-treatment periods, MSC's subsampling interval covers close to its nominal rate,
    for every subsample size.
    """
    return _covering({key: cell for key, cell in tables["table4"].items() if "T1=80" in key[0]})


@claim("4.3.3", "sc_outside_the_range.csv")
def _sc_never_covers(tables: Tables) -> Finding:
    """Outside the convex hull, SC's intervals never cover."""
    rates = values(tables["outside"]).xs("95%", axis=1, level=1)
    return Finding([rates < 0.01], f"95% intervals cover {between(rates)}.")


@claim("2.2, E", "tableE1.csv")
def _rates_level_off(tables: Tables) -> Finding:
    """With T1 pre-treatment periods, each least-squares weight converges at the rate 1/√T1, and
    their sum T1 times faster.

    A rate that was wrong by even T1 to the power 0.05 would move a ratio by a quarter.
    """
    scaled = pd.concat([values(tables[name]) for name in ("tableE1", "tableE2")]).to_numpy()
    ratios = scaled[:, -1] / scaled[:, 0]
    return Finding(
        [(ratios > 0.8) & (ratios < 1.25)],
        f"With T1 = 10,000 the errors scaled by those rates are {between(ratios, '.2f')} times "
        "those with T1 = 50.",
    )
