"""The conclusions of Arkhangelsky, Athey, Hirshberg, Imbens and Wager, tested on our results."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..cells import Cell, Table, flat
from ..verdicts import ALMOST_ALL, MOST, Claim, Finding, claim, count, near_nominal
from .application import median_gain
from .simulation import ROBUSTNESS_NOISE

DESIGNS = {
    "table1": "Exchangeable, with the penalty",
    "table4": "Exchangeable, without",
    "table2": "Non-exchangeable, with the penalty",
    "table5": "Non-exchangeable, without",
}


def prediction_claims(rmse: pd.DataFrame) -> list[Claim]:
    """Section 6.1, from each state's one-step errors."""
    return [_predicts_best(rmse), _in_almost_every_state(rmse)]


@claim("6.1", "table3.csv")
def _predicts_best(rmse: pd.DataFrame) -> Finding:
    """On the smoking data, synthetic difference in differences (SDID) predicts better than
    synthetic control (SC), and that better than difference in differences (DID).
    """
    gains = median_gain(rmse, "SC"), median_gain(rmse, "DID"), median_gain(rmse, "DID", "SC")
    return Finding(
        [gain > 0 for gain in gains],
        "The median reduction in RMSE is {:.0%} for SDID against SC, {:.0%} against DID, and "
        "{:.0%} for SC against DID.".format(*gains),
    )


@claim("6.1", "figure1.png")
def _in_almost_every_state(rmse: pd.DataFrame) -> Finding:
    """SDID beats SC for almost every state."""
    wins = rmse["SDID"] < rmse["SC"]
    words = f"It does for {count(wins)}. We take “almost every” to mean {ALMOST_ALL:.0%}."
    return Finding([wins], words, ALMOST_ALL)


def averages(tables: Mapping[str, Table]) -> pd.DataFrame:
    """The geometric mean of each column of each table."""
    rows = {text: np.exp(np.log(flat(tables[name])).mean()) for name, text in DESIGNS.items()}
    table = pd.DataFrame(rows).T.rename_axis("design")
    return table.rename(
        columns=lambda name: name.replace("Mean absolute b", "B").replace(" |", ":")
    )


def sdid_wins(tables: Mapping[str, Table], measure: str, names: tuple[str, ...]) -> pd.Series:
    """For each row of the named tables, whether SDID has the least of `measure`."""
    ours = pd.concat([flat(tables[name]) for name in names])
    return ours.filter(like=measure).idxmin(axis=1).str.endswith("SDID")


def simulation_claims(
    printed: Mapping[str, Table],
    inferred: Mapping[str, Table],
    rates: Table,
    worlds: Mapping[str, pd.DataFrame],
) -> list[Claim]:
    """Sections 4, 6.2 and 6.3."""
    errors = [test(printed, inferred=inferred) for test in (_least_bias, _least_rmse)]
    return [_double_robustness(worlds), *errors, _conservative(rates), _better_calibrated(rates)]


@claim("6.2", "table1.csv")
def _least_bias(tables: Mapping[str, Table]) -> Finding:
    """With penalized weights, SDID has less bias than DID and SC in all cases."""
    return _least(tables, "bias", 1)


@claim("6.2", "table2.csv")
def _least_rmse(tables: Mapping[str, Table]) -> Finding:
    """In most cases it also has the least RMSE."""
    return _least(tables, "RMSE", MOST)


def _least(tables: Mapping[str, Table], measure: str, needed: float) -> Finding:
    wins = sdid_wins(tables, measure, ("table1", "table2"))
    return Finding([wins], f"It has the least in {count(wins)} rows of Tables 1 and 2.", needed)


def vanishes(rmse: pd.Series) -> bool:
    """Whether an error falls at every step in the panel's size, to below one cell's noise."""
    return bool((rmse.diff().dropna() < 0).all() and rmse.iloc[-1] < ROBUSTNESS_NOISE)


@claim("4", "double_robustness.png")
def _double_robustness(worlds: Mapping[str, pd.DataFrame]) -> Finding:
    """SDID is doubly robust: it is consistent if the two-way model holds or the weights balance.

    A criterion that is met with neither the model nor the weights would show nothing.
    """
    model, weights, neither = (table["SDID"] for table in worlds.values())
    return Finding(
        [vanishes(model), vanishes(weights)],
        f"The paper proves this, and the design is ours. From {model.index[0]} units and periods "
        f"to {model.index[-1]}, SDID's RMSE must keep falling, to below the noise of "
        f"{ROBUSTNESS_NOISE}. It ends at {model.iloc[-1]:.2f} with the model alone, "
        f"{weights.iloc[-1]:.2f} with the weights alone, and {neither.iloc[-1]:.2f} with neither.",
        supported=not vanishes(neither),
    )


def _coverage(rates: Table, errors: str) -> tuple[Cell, Cell, str]:
    sdid, did = (rates[f"Coverage of {m}, {errors} errors", "value"] for m in ("SDID", "DID"))
    return sdid, did, f"95% intervals cover {sdid.value:.1%} for SDID and {did.value:.1%} for DID."


@claim("6.3", "figure3.png")
def _conservative(rates: Table) -> Finding:
    """With independent errors, SDID's intervals are calibrated or a little conservative, and DID's
    cover poorly.
    """
    sdid, did, words = _coverage(rates, "independent")
    enough = [x.value > 0.95 or near_nominal(1 - x.value, x.error) for x in (sdid, did)]
    return Finding([enough[0], not enough[1]], words)


@claim("6.3", "figure4.png")
def _better_calibrated(rates: Table) -> Finding:
    """With correlated errors, SDID's intervals are better calibrated than DID's."""
    sdid, did, words = _coverage(rates, "correlated")
    return Finding([abs(sdid.value - 0.95) < abs(did.value - 0.95)], words)
