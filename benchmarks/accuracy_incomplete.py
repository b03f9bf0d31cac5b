"""Score estimates and intervals on incomplete panels, made from real untreated ones.

    python benchmarks/accuracy_incomplete.py [design] [held-out]

writes benchmarks/results/incomplete.csv. The rules were settled on DESIGN; HELD_OUT tests them.
"""

from __future__ import annotations

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import donorpool as dp
from accuracy_trials import wide_table
from donorpool.errors import muted
from donorpool.estimators.catalog import GENERAL, METHODS
from donorpool.panel import first_treated
from donorpool.solvers.jit import compiled
from panels import DESIGN, HELD_OUT
from timing import RESULTS

# Trials of each design on each panel. Every fourth treats the largest units, and not random ones.
DRAWS = {"sdid": 64, "imputation": 32, "did": 16, "sc": 16}
PLACEBOS = 40  # the test of pre-treatment lags is run on a quarter of the trials
MOST_PERIODS = 60
EFFECT = 2.8  # power is for this many times the RMSE, as in accuracy_tables.py
SETS = {"design": DESIGN, "held out": HELD_OUT}


@dataclass
class Trial:
    """A panel being damaged. Its first `n_treated` units are treated, with no effect."""

    values: np.ndarray
    n_treated: int
    rng: np.random.Generator
    sizes: np.ndarray | None = None
    missing: np.ndarray = field(init=False)
    treated: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.n = self.values.shape[1]
        self.start = self.n - max(2, round(self.rng.choice([0.1, 0.25]) * self.n))
        self.missing, self.treated = np.zeros((2, *self.values.shape), dtype=bool)
        self.treated[: self.n_treated, self.start :] = True

    def panel(self, gaps: bool = True) -> dp.Panel:
        """The panel, with or without its gaps."""
        states = self.treated.astype(np.int64)
        labels = pd.RangeIndex(len(states)), pd.RangeIndex(self.n)
        values = np.where(self.missing & gaps, np.nan, self.values)
        more: dict[str, Any] = {"_keeps_gaps": True, "_states": states, "_sizes": self.sizes}
        return dp.Panel(values, *labels, first_treated(states), **more)

    def donor_gaps(self) -> None:
        """A tenth of the donors' cells are missing."""
        self.missing[self.n_treated :] = self.rng.random(self.missing[self.n_treated :].shape) < 0.1

    def all_gaps(self) -> None:
        """So are a fifth of the treated units' cells."""
        self.donor_gaps()
        self.missing[: self.n_treated] = self.rng.random((self.n_treated, self.n)) < 0.2

    def small_enter_late(self) -> None:
        """The smallest third of the units, treated or not, miss up to 80% of the history."""
        order = np.argsort(self.values[:, : self.start].mean(axis=1))
        for row in order[: len(order) // 3]:
            self.missing[row, : round(self.rng.uniform(0.2, 0.8) * self.start)] = True

    def falling_drop_out(self) -> None:
        """The fifth of the donors that fall most leave at some time from the start on."""
        donors = self.values[self.n_treated :]
        changes = donors[:, self.start :].mean(axis=1) - donors[:, : self.start].mean(axis=1)
        for row in self.n_treated + np.argsort(changes)[: len(donors) // 5]:
            self.missing[row, self.rng.integers(self.start, self.n) :] = True

    def staggered(self) -> None:
        """Each unit starts at some time in the later half."""
        starts = self.rng.integers(self.n // 2, self.n, (self.n_treated, 1))
        self.treated[: self.n_treated] = np.arange(self.n) >= starts

    def short(self) -> None:
        """The panel has six periods, and starts run from the second to the last."""
        self.values, self.missing, self.n = self.values[:, -6:], self.missing[:, -6:], 6
        self.treated = np.zeros_like(self.missing)
        self.treated[: self.n_treated] = np.arange(6) >= self.rng.integers(
            1, 6, (self.n_treated, 1)
        )

    def ends(self) -> None:
        """The treatment is moved back by its own length, and then stops."""
        self.treated = np.roll(self.treated, self.start - self.n, axis=1)

    def recurs(self) -> None:
        """Each unit has two spells, each of up to a fifth of the periods."""
        self.treated[:] = False
        for row in np.repeat(np.arange(self.n_treated), 2):
            start = self.rng.integers(self.n // 4, self.n)
            self.treated[row, start : start + self.rng.integers(1, self.n // 5 + 1)] = True

    def recurs_with_gaps(self) -> None:
        """And cells are missing."""
        self.recurs()
        self.all_gaps()

    def unequal(self) -> None:
        """The treated units have lognormal weights."""
        self.sizes = self.rng.lognormal(size=len(self.values))


# The damage, the choices for the number of treated units, the most units, and the controls.
DESIGNS: dict[str, tuple[Callable[[Trial], None], tuple[int, ...], int, str]] = {
    "a tenth of donors' cells missing": (Trial.donor_gaps, (1, 3), 30, "never"),
    "gaps in treated units too": (Trial.all_gaps, (1, 3, 8), 30, "never"),
    "small units enter late": (Trial.small_enter_late, (1, 3, 8), 30, "never"),
    "falling donors drop out": (Trial.falling_drop_out, (1, 3), 30, "never"),
    "3 of 15 never treated": (Trial.staggered, (12,), 15, "untreated"),
    "3 of 15, as the only controls": (Trial.staggered, (12,), 15, "never"),
    "none of 15 never treated": (Trial.staggered, (15,), 15, "untreated"),
    "staggered, six periods": (Trial.short, (8,), 30, "untreated"),
    "a treatment that ends": (Trial.ends, (1, 3, 8), 30, "never"),
    "treatments that recur": (Trial.recurs, (12,), 15, "untreated"),
    "recurring, with gaps": (Trial.recurs_with_gaps, (3, 8), 30, "untreated"),
    "unequal weights": (Trial.unequal, (3, 8), 30, "never"),
}


def build(panel: str, design: str, draw: int) -> Trial:
    """One trial, from its own seed."""
    rng = np.random.default_rng(zlib.crc32(repr((panel, design, draw)).encode()))
    damage, counts, most, _ = DESIGNS[design]
    table = wide_table(panel).to_numpy().T
    end = int(rng.integers(round(0.7 * table.shape[1]), table.shape[1] + 1))
    values = table[rng.permutation(len(table))[:most], max(0, end - MOST_PERIODS) : end]
    if draw % 4 == 3:
        values = values[np.argsort(-values[:, : values.shape[1] // 4].mean(axis=1))]
    trial = Trial(values, int(rng.choice(counts)), rng)
    damage(trial)
    return trial


def play(panel: str, design: str, draw: int, name: str) -> dict[str, Any]:
    """One estimator on one trial. The yardstick is SDID without gaps, on never-treated donors."""
    trial = build(panel, design, draw)
    row: dict[str, Any] = {"panel": panel, "design": design, "estimator": name}
    row["largest"] = draw % 4 == 3
    with suppress(dp.PanelError):
        row["yardstick"] = dp.sdid(trial.panel(gaps=False)).att
    with suppress(dp.PanelError, dp.NotApplicableError):
        options = {} if name == "imputation" else {"controls": DESIGNS[design][3]}
        fit = METHODS[name](trial.panel(), **options)
        row["error"] = fit.att
        result = dp.infer(fit, draws=PLACEBOS)
        row |= {"p_value": result.p_value, "margin": result.interval[1] - fit.att}
        if (periods := result.by_period) is not None:
            row["by_period"] = np.mean(periods["p_value"][periods.index >= 0] <= 0.05)
        if (cohorts := result.by_cohort) is not None:
            row["by_cohort"] = np.mean((cohorts["low"] > 0) | (cohorts["high"] < 0))
        if draw >= DRAWS[name] // 4:
            return row
        lags = dp.pretrends(fit, draws=PLACEBOS)
        # An anticipation as large as the interval's margin, in all of those lags.
        row |= {"pretrends": lags.p_value <= 0.05, "anticipation": _found(fit, lags, row["margin"])}
    return row


def _found(fit: dp.Fit, lags: Any, size: float) -> bool:
    panel = fit.panel
    since = np.arange(len(panel.periods)) - panel.starts[:, None]
    moved = (since >= lags.to_frame().index[0]) & (panel.starts < len(panel.periods))[:, None]
    shifted = fit.refit(panel.with_values(panel.values + size * moved))
    return dp.pretrends(shifted, draws=PLACEBOS).p_value <= 0.05


def rows_of(panel: str, design: str) -> list[dict[str, Any]]:
    """Every trial of one design on one panel."""
    with muted(), compiled():
        return [play(panel, design, draw, name) for name in GENERAL for draw in range(DRAWS[name])]


def scores(rows: pd.DataFrame) -> pd.Series:
    """The error is the RMSE over the yardstick's, as a geometric mean over the panels."""
    both = rows.dropna(subset=["error", "yardstick"])
    squares = (both[["error", "yardstick"]] ** 2).groupby(both["panel"]).mean()
    ratios = np.sqrt(squares["error"] / squares["yardstick"])
    made = rows.dropna(subset="p_value")
    rmse = np.sqrt((made["error"] ** 2).groupby([made["panel"], made["design"]]).transform("mean"))
    rejected = made["p_value"] <= 0.05
    found = [(made["error"] + sign * EFFECT * rmse).abs() > made["margin"] for sign in (1, -1)]
    return pd.Series(
        {
            "trials": len(rows),
            "refused": 1 - len(made) / len(rows),
            "error": np.exp(np.log(ratios).mean()),
            "false_positives": rejected.mean(),
            "of_the_largest": rejected[made["largest"]].mean(),
            "worst_panel": rejected.groupby(made["panel"]).mean().max(),
            "mean_width": (made["margin"] / (1.96 * rmse)).mean(),
            "power": np.mean(found),
        }
        | made[["by_period", "by_cohort", "pretrends", "anticipation"]]
        .astype(float)
        .mean()
        .to_dict()
    )


def main(chosen: list[str]) -> None:
    """Run the chosen sets of panels. The table is saved only if that is both."""
    tables = {}
    for name in chosen:
        jobs = (delayed(rows_of)(panel, design) for panel in SETS[name] for design in DESIGNS)
        rows = pd.DataFrame([row for each in Parallel(-1)(jobs) for row in each])
        groups = rows.groupby(["estimator", "design"], sort=False)
        tables[name] = pd.DataFrame({key: scores(group) for key, group in groups}).T
    table = pd.concat(tables, names=["panels", "estimator", "design"]).round(3)
    print(table.to_string())
    if len(chosen) == len(SETS):
        table.astype({"trials": int}).to_csv(RESULTS / "incomplete.csv")


if __name__ == "__main__":
    main([name.replace("-", " ") for name in sys.argv[1:]] or list(SETS))
