"""Every estimator on the same panel, side by side."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any

import pandas as pd

from ..diagnostics.backtest import backtest, refused, score_table
from ..diagnostics.checks import concerns
from ..display import union
from ..errors import NotApplicableError, advice
from ..estimators.augmented import augmented
from ..estimators.catalog import compared
from ..estimators.fit import Fit
from ..options import TUNING
from ..panel import Panel
from .wording import failure

COLUMNS = ["effect", "low", "high", "p_value", "pre_rmse"]
# Above this many cells times early periods, full inference for every estimator takes too long.
LARGE, FEW_DRAWS, FEW_UNITS = 200_000, 40, 20
_SHORTCUTS = (
    f"This panel is large, so the other estimators' intervals rest on at most {FEW_DRAWS} refits, "
    "and augmented, unless it is the headline, keeps one penalty here and in the backtest. "
    + advice("Choose one with `method` for its full result.")
)


def is_large(panel: Panel) -> bool:
    """Whether the side estimators take shortcuts."""
    return bool(panel.values.size * panel.starts.min() > LARGE)


def side_estimators(panel: Panel, method: str) -> dict[str, Callable[[Panel], Fit]]:
    """The estimators to set beside `method`."""
    estimators = compared(method)
    if is_large(panel):
        penalty = cache(lambda: augmented(panel).penalty)
        estimators["augmented"] = lambda other: augmented(other, penalty())
    return estimators


def compare(found: Analysis) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The results, the weights, and remarks. An estimator that fails is one of the remarks."""
    method, draws = found.settings.method, found.settings.draws
    if is_large(found.panel) and found.settings.procedure != "subsample":
        draws = min(draws, FEW_DRAWS)
    rows: dict[str, dict[str, float]] = {}
    weights = {}
    # The estimators that share each remark, by the words before and after their names.
    remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, estimator in found.estimators.items():
        try:
            fit = found.fit if name == method else estimator(found.panel)
            weights[name] = fit.weights
            rows[name] = {"effect": fit.att, "pre_rmse": fit.pre_mspe**0.5}
            for heading in [*concerns(fit), *(() if fit.unique else ["Tied weights"])]:
                remarks["A caution for ", f": {heading[0].lower()}{heading[1:]}."].append(name)
            headline = found.result if name == method else None
            result = headline or found.infer(fit, False, draws=draws)
        except Exception as error:
            lead = "No interval for " if name in rows else "No estimate from "
            remarks[lead, ". " + failure(error)].append(name)
            continue
        rows[name] |= {"low": result.interval[0], "high": result.interval[1]}
        rows[name]["p_value"] = result.p_value
        if len(result.pieces) > 1:
            remarks["The interval of ", f" spans pieces: {union(result.pieces)}."].append(name)
    notes = [before + ", ".join(names) + after for (before, after), names in remarks.items()]
    notes += [_SHORTCUTS] if is_large(found.panel) else []
    if options := found.settings.given(TUNING):
        notes.insert(0, advice(f"Only {method} uses `{'`, `'.join(options)}`."))
    table = pd.DataFrame(rows, COLUMNS).T.rename_axis("estimator")
    ordered = pd.DataFrame(weights).sort_values(method, key=abs, ascending=False, kind="stable")
    return table, ordered, notes


def backtest_each(found: Analysis) -> pd.DataFrame:
    """The backtest, one estimator at a time, so that one's failure is a note in its own row."""
    s, rows = found.settings, {}
    options: dict[str, Any] = {"procedure": s.procedure, "exposed": s.exposed, "seed": s.seed}
    options |= {"units": FEW_UNITS} if is_large(found.panel) else {}
    for name, estimator in found.estimators.items():
        try:
            rows[name] = (
                backtest(found.panel, {name: estimator}, s.level, **options).iloc[0].to_dict()
            )
        except Exception as error:
            rows[name] = refused(failure(error))
    if not any(row["trials"] for row in rows.values()):
        raise NotApplicableError(rows[s.method]["note"])
    return score_table(rows)
