"""The benchmark's tables. Errors differ in size between panels, so they hold ratios and shares."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd

from accuracy_trials import Trial
from panels import DESIGN, HELD_OUT, RARE
from timing import RESULTS

TRIAL = list(Trial._fields)
# Trials that differ only in their donors and their draw. An RMSE is taken within these.
ALIKE = ["panel", "treated", "choice", "horizon", "staggered"]
# Power is for this many times SDID's RMSE. A test that knew that RMSE would have 80%.
EFFECT = 2.8
DESIGNS = {
    "all": "treated > 0",
    "1 at random": "treated == 1 and choice == 'random'",
    "3 at random": "treated == 3 and choice == 'random' and not staggered",
    "8 at random": "treated == 8 and choice == 'random' and not staggered",
    "the largest": "treated == 1 and choice == 'largest'",
    "the largest of 12": "treated == 1 and choice == 'largest' and donors == 11",
    "the 3 largest": "treated == 3 and choice == 'largest' and not staggered",
    "the 8 largest": "treated == 8 and choice == 'largest' and not staggered",
    "a region of 3": "treated == 3 and choice == 'region' and not staggered",
    "a region of 8": "treated == 8 and choice == 'region' and not staggered",
    "staggered": "staggered",
    "at random": "choice == 'random'",
    "5 donors": "donors == 5",
    "25 or more donors": "donors >= 25",
    "40% of the periods": "horizon == '40%'",
    "60% of the periods": "horizon == '60%'",
}
SETS: dict[str, Iterable[str]] = {
    "design": DESIGN,
    "held out": HELD_OUT,
    "rare counts (simulated)": RARE,
}
Score = Callable[[pd.DataFrame], dict[str, float]]


def write_tables(rows: pd.DataFrame) -> None:
    """Write the five tables, and print the main rows."""
    rows["panels"] = rows["panel"].map({name: key for key in SETS for name in SETS[key]})
    fits = _with_yardsticks(rows[rows["procedure"] == ""])
    rows = rows.merge(fits[[*TRIAL, "estimator", "rmse", "sdid_rmse"]])
    fits = _with_errors_compared(fits[fits["compared"]])
    intervals, backtests = rows[rows["p_value"].notna()], rows[rows["procedure"] == "backtest"]
    default = intervals[intervals["procedure"] == "auto"]
    tables = {
        "errors": _by_design(fits, ["estimator"], _errors),
        "intervals": _by_design(intervals, ["estimator", "procedure"], _intervals),
        "panels": _by_design(
            default[default["estimator"] == "sdid"], ["panel", "estimator"], _intervals
        ),
        "cautions": _by_design(fits[fits["cautions"].notna()], ["estimator"], _cautions),
        "backtest": _by_design(backtests, ["estimator"], _detected),
    }
    for name, table in tables.items():
        table.round(3).to_csv(RESULTS / f"accuracy_{name}.csv", index=False)
        print(table[table["design"] == "all"].round(3).to_string(index=False), end="\n\n")


def _with_yardsticks(fits: pd.DataFrame) -> pd.DataFrame:
    """Add the RMSE of like trials, and SDID's."""
    squares = (fits["error"] ** 2).groupby([fits[key] for key in [*ALIKE, "estimator"]])
    fits = fits.assign(rmse=np.sqrt(squares.transform("mean")))
    return _beside(fits, "sdid", "rmse")


def _beside(fits: pd.DataFrame, estimator: str, column: str) -> pd.DataFrame:
    """Add one estimator's value of a column to every row of the same trial."""
    theirs = fits.loc[fits["estimator"] == estimator, [*TRIAL, column]]
    return fits.merge(theirs.rename(columns={column: f"{estimator}_{column}"}))


def _with_errors_compared(fits: pd.DataFrame) -> pd.DataFrame:
    """Add SDID's and the blend's error on the same trial, and the error over the usual one."""
    fits = _beside(_beside(fits, "sdid", "error"), "blend", "error")
    sizes = fits["error"].abs()
    usual = sizes.groupby([fits[key] for key in ("panel", "treated", "horizon", "estimator")])
    return fits.assign(relative=sizes / usual.transform("mean"))


def _by_design(rows: pd.DataFrame, keys: list[str], score: Score) -> pd.DataFrame:
    keys, found = ["panels", *keys], []
    for design, condition in DESIGNS.items():
        for labels, group in rows.query(condition).groupby(keys):
            names = dict(zip(keys, labels, strict=True))
            found.append(names | {"design": design, "trials": len(group)} | score(group))
    return pd.DataFrame(found).sort_values(keys, kind="stable")


def _errors(fits: pd.DataFrame) -> dict[str, float]:
    """Mean absolute error over SDID's on the same trials, as a geometric mean over the panels."""
    sizes = fits[["error", "sdid_error", "blend_error"]].abs().groupby(fits["panel"]).mean()
    logs = np.log(sizes["error"] / sizes["sdid_error"])
    return {
        "error": np.exp(logs.mean()),
        "standard_error": np.exp(logs.mean()) * logs.sem(),  # from the spread between panels
        "best_panel": np.exp(logs.min()),
        "worst_panel": np.exp(logs.max()),
        "over_blend": np.exp(np.log(sizes["error"] / sizes["blend_error"]).mean()),
    }


def _intervals(rows: pd.DataFrame) -> dict[str, float]:
    """Widths and scores are over those of an interval that knew the RMSE, with normal errors.

    The interval score (Gneiting and Raftery 2007) is the width, plus 40 times any distance by
    which the true zero is missed. A test that accepts no effect at all has no score.
    """
    misses = [
        max(pieces[0][0], -pieces[-1][1], 0) if pieces else np.nan for pieces in rows["pieces"]
    ]
    scores = (rows["width"] + 40 * np.array(misses)) / (4.676 * rows["rmse"])
    rejected, widths = rows["p_value"] <= 0.05, rows["width"].fillna(0) / (3.92 * rows["rmse"])
    found = [
        not any(low <= sign * EFFECT * rmse <= high for low, high in pieces)
        for pieces, rmse in zip(rows["pieces"], rows["sdid_rmse"], strict=True)
        for sign in (1, -1)
    ]
    return {
        "false_positives": rejected.mean(),
        "worst_panel": rejected.groupby(rows["panel"]).mean().max(),
        "at_1_per_cent": (rows["p_value"] <= 0.01).mean(),
        "by_period": rows["by_period"].mean(),
        "unbounded": np.isinf(widths).mean(),
        "median_width": np.quantile(widths, 0.5, method="higher"),
        "mean_width": widths.mean(),
        "power": float(np.mean(found)),
        "score": scores.mean(),
    }


def _cautions(fits: pd.DataFrame) -> dict[str, float]:
    """How often each caution fires, and the mean error when it does over that when none does."""
    quiet = fits["cautions"].map(len) == 0
    scores = {"any": 1 - quiet.mean()}
    for name, heading in (("poor_fit", "Poor fit"), ("outside", "Outside the donors' range")):
        fired = np.array([heading in each for each in fits["cautions"]])
        scores[name] = fired.mean()
        scores[f"{name}_error"] = fits["relative"][fired].mean() / fits["relative"][quiet].mean()
    return scores


def _detected(rows: pd.DataFrame) -> dict[str, float]:
    """The power at the backtest's `detectable` effect."""
    return {"power_up": rows["found_up"].mean(), "power_down": rows["found_down"].mean()}
