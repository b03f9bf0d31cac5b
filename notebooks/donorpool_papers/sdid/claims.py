"""The conclusions of Arkhangelsky, Athey, Hirshberg, Imbens and Wager, tested on our results."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..cells import Claim, Table, flat
from .application import median_gain

DESIGNS = {
    "table1": "Exchangeable, with the penalty",
    "table4": "Exchangeable, without",
    "table2": "Non-exchangeable, with the penalty",
    "table5": "Non-exchangeable, without",
}


def prediction_claims(rmse: pd.DataFrame) -> list[Claim]:
    """Section 6.1, from each state's one-step errors."""
    over_sc, over_did = median_gain(rmse, "SC"), median_gain(rmse, "DID")
    sc_over_did, wins = median_gain(rmse, "DID", "SC"), rmse["SDID"] < rmse["SC"]
    return [
        Claim(
            "On the smoking data SDID predicts better than SC, and SC better than DID.",
            "table3.csv",
            min(over_sc, over_did, sc_over_did) > 0,
            f"The median reduction in RMSE is {over_sc:.0%} for SDID against SC, {over_did:.0%} "
            f"against DID, and {sc_over_did:.0%} for SC against DID. SDID beats SC in "
            f'{wins.sum()} of {len(wins)} states, where the paper says "almost every" one.',
        ),
    ]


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
    main = ("table1", "table2")
    bias, bias_inferred = (sdid_wins(tables, "bias", main) for tables in (printed, inferred))
    rmse, rmse_inferred = (sdid_wins(tables, "RMSE", main) for tables in (printed, inferred))
    return [
        _double_robustness(worlds),
        Claim(
            "With penalized weights, SDID has less bias than DID and SC in every design.",
            "table1.csv",
            bool(bias.all()),
            f"It has the least in {bias.sum()} of the {len(bias)} rows of Tables 1 and 2.",
            bool(bias_inferred.all()),
        ),
        Claim(
            "In most of those designs SDID also has the least RMSE.",
            "table2.csv",
            bool(rmse.mean() > 0.5),
            f"It has the least in {rmse.sum()} of {len(rmse)}.",
            bool(rmse_inferred.mean() > 0.5),
        ),
        _calibration(rates, "independent", "figure3.png"),
        _calibration(rates, "correlated", "figure4.png"),
    ]


def _double_robustness(worlds: Mapping[str, pd.DataFrame]) -> Claim:
    """SDID's error must fall in both worlds, to under half that of the method which fails there."""
    model, weights, _ = worlds.values()
    holds = all(
        table["SDID"].iloc[-1] < min(table["SDID"].iloc[0], table[rival].iloc[-1] / 2)
        for table, rival in ((model, "SC"), (weights, "DID"))
    )
    model_end, weights_end = model.iloc[-1], weights.iloc[-1]
    return Claim(
        "SDID is doubly robust: it needs the two-way model or balancing weights, and not both.",
        "double_robustness.png",
        holds,
        f"In a design of our own with {model.index[-1]} units and periods, its RMSE is "
        f"{model_end['SDID']:.2f} against SC's {model_end['SC']:.2f} with the model alone, and "
        f"{weights_end['SDID']:.2f} against DID's {weights_end['DID']:.2f} with the weights alone.",
    )


def _calibration(rates: Table, errors: str, exhibit: str) -> Claim:
    did, sdid = (rates[f"Coverage of {m}, {errors} errors", "value"].value for m in ("DID", "SDID"))
    return Claim(
        f"With {errors} errors, SDID's 95% intervals cover more nearly 95% than DID's.",
        exhibit,
        abs(sdid - 0.95) < abs(did - 0.95),
        f"They cover {sdid:.1%}, against {did:.1%}.",
    )
