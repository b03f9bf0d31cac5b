"""From a method's name and options, as a user types them, to an estimator."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..errors import advice, listing, wrong
from ..estimators.adh import adh
from ..estimators.catalog import ESTIMATORS
from ..estimators.fit import Fit
from ..panel import Panel, as_list

METHODS: dict[str, Callable[..., Fit]] = {**ESTIMATORS, "adh": adh}


def _takes(method: str, option: str) -> bool:
    return option in inspect.signature(METHODS[method]).parameters


def check_options(method: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that would have no effect on this method."""
    for option in options:
        if not _takes(method, option):
            others = [f'`method="{name}"`' for name in METHODS if _takes(name, option)]
            use = f"{'one of ' if others[1:] else ''}{listing(others)}"
            complaint = f"`{option}` has no effect with `method`. Leave it out, or use {use}."
            raise ValueError(advice(complaint, method=method))
    if "adjust" in options and "covariates" not in options:
        raise ValueError(advice("`adjust` has no effect without `covariates`. Name the columns."))
    if "v_floor" in options and options.get("v", "search") != "search":
        raise ValueError(advice('`v_floor` has no effect without `v="search"`. Leave one out.'))
    if _takes(method, "predictors") and "predictors" not in options:
        example = 'as in `predictors=["income", "beer:1984:1988"]`'
        raise wrong("method", method, f'needs columns, {example}. Without any, use `method="sc"`.')
    if "fit_window" in options and len(as_list(options["fit_window"])) != 2:
        raise ValueError(advice("`fit_window` takes two periods, the first and the last."))


def estimator_for(
    method: str, options: Mapping[str, Any], panel: Panel, outcome: Any
) -> Callable[[Panel], Fit]:
    """The method with its options. `panel` was read from the column `outcome`."""
    options = dict(options)
    if "predictors" in options:
        options["predictors"] = [
            _predictor(p, panel, outcome) for p in as_list(options["predictors"])
        ]
    if "fit_window" in options:
        options["fit_window"] = tuple(options["fit_window"])
    return partial(METHODS[method], **options)


def _predictor(given: Any, panel: Panel, outcome: Any) -> tuple[Any, ...]:
    """(column, first, last) from COLUMN, COLUMN:PERIOD or COLUMN:FIRST:LAST, or from a list."""
    column, *periods = _split(given, panel) if isinstance(given, str) else given
    if len(periods) > 2 or "" in periods:
        raise ValueError(
            f"{given!r} is not a predictor. Write COLUMN, COLUMN:PERIOD or COLUMN:FIRST:LAST."
        )
    periods = periods or [panel.periods[0], panel.periods[panel.n_pre - 1]]
    column = panel.outcome if column == outcome else column  # log= and per= rename it
    return column, periods[0], periods[-1]


def _split(text: str, panel: Panel) -> list[str]:
    """Split at colons, other than those in a column's name."""
    parts = text.split(":")
    for n in range(len(parts), 1, -1):
        if (name := ":".join(parts[:n])) in (panel.outcome, *panel._columns):
            return [name, *parts[n:]]
    return parts
