"""Every estimator on the same panel, side by side."""

from __future__ import annotations

from collections import defaultdict

import pandas as pd

from ..diagnostics.backtest import backtest
from ..diagnostics.checks import concerns
from ..display import union
from ..errors import NotApplicableError
from ..panel import as_list
from .findings import Findings
from .settings import OPTIONS
from .wording import failure

COLUMNS = ["effect", "low", "high", "p_value", "pre_rmse"]


def compare(found: Findings) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The results, the weights, and remarks. An estimator that fails is one of the remarks."""
    method = found.settings.method
    rows: dict[str, dict[str, float]] = {}
    weights = {}
    # The estimators that share each remark, by the words before and after their names.
    remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, estimator in found.estimators.items():
        try:
            fit = found.fit if name == method else estimator(found.panel)
            weights[name] = fit.weights
            rows[name] = {"effect": fit.att, "pre_rmse": fit.pre_mspe**0.5}
            for heading in concerns(fit):
                remarks[f"{heading}: ", "."].append(name)
            result = found.result if name == method and found.result else found.infer(fit, False)
        except Exception as error:
            lead = "No interval for " if name in rows else "No estimate from "
            remarks[lead, f". {failure(error)}"].append(name)
            continue
        rows[name] |= {"low": result.interval[0], "high": result.interval[1]}
        rows[name]["p_value"] = result.p_value
        if len(result.pieces) > 1:
            remarks["The interval of ", f" spans pieces: {union(result.pieces)}."].append(name)
    notes = [f"{before}{', '.join(names)}{after}" for (before, after), names in remarks.items()]
    if options := found.settings.given(OPTIONS):
        notes.insert(0, f"Only {method} uses {', '.join(f'{name}=' for name in options)}.")
    table = pd.DataFrame(rows, COLUMNS).T.rename_axis("estimator")
    ordered = pd.DataFrame(weights).sort_values(method, key=abs, ascending=False, kind="stable")
    return table, ordered, notes


def backtest_each(found: Findings) -> pd.DataFrame:
    """The backtest, one estimator at a time, so that one's failure is a note in its own row."""
    s, rows = found.settings, {}
    options = {"procedure": s.procedure, "exposed": as_list(s.exposed), "seed": s.seed}
    for name, estimator in found.estimators.items():
        try:
            rows[name] = (
                backtest(found.panel, {name: estimator}, s.level, **options).iloc[0].to_dict()
            )
        except Exception as error:
            rows[name] = {"trials": 0, "procedure": "", "note": failure(error)}
    if not any(row["trials"] for row in rows.values()):
        raise NotApplicableError(rows[s.method]["note"])
    columns = max(map(list, rows.values()), key=len)
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="estimator"), columns)
