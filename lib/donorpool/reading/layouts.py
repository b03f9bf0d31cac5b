"""Long and wide tables to one long form, whose first columns are unit, time and outcome."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import find, name_key
from ..periods import PREFIXED, SPELLINGS, label
from .dates import is_period
from .reports import Notes, check_size

TOTAL = re.compile(
    r"(\d{4} )?((grand |sub-?)?totals?|sum|average|mean|gesamt|summe|all)( \d{4})?:?"
)


def locate(table: pd.DataFrame, name: Any, hint: str = "") -> int:
    """Position of the one column called `name`."""
    alike = [k for k, other in enumerate(table.columns) if name_key(other) == name_key(name)]
    exact = [k for k in alike if str(table.columns[k]) == str(name)]
    if len(exact or alike) > 1:
        raise PanelError(f"{len(alike)} columns are called {name!r}. Rename all but one.")
    try:
        return (exact or alike or find([name], table.columns, "column"))[0]
    except PanelError as error:
        raise PanelError(f"{error} {hint}".strip()) from None


def from_long(table: pd.DataFrame, unit: Any, time: Any, outcome: Any) -> pd.DataFrame:
    """One row per unit and period."""
    hint = "If each {} has its own column, leave out {}."
    dated = sum(map(is_period, table.columns)) > 2
    keys = [
        locate(table, unit, "" if dated else hint.format("unit", "unit=")),
        locate(table, time, hint.format("period", "time=") if dated else ""),
    ]
    if outcome is None:
        raise PanelError(f"Name the outcome column with outcome=, one of {listing(table, 12)}.")
    keys.append(locate(table, outcome))
    if len(set(keys)) < 3:
        raise PanelError("unit, time and outcome must name three different columns.")
    return table.iloc[:, keys + [k for k in range(table.shape[1]) if k not in keys]]


def from_period_columns(table: pd.DataFrame, unit: Any, outcome: Any, notes: Notes) -> pd.DataFrame:
    """One row per unit. Columns that are not periods describe the unit in every period."""
    key = locate(table, unit)
    dated = _period_columns(table.columns, outcome)
    others = sorted(set(range(table.shape[1])) - {key, *dated})
    plain = is_period(table.columns[dated[0]])
    for k in others:
        name = name_key(table.columns[k])
        among = plain and dated[0] < k < dated[-1]
        if not TOTAL.fullmatch(name) and (among or (plain and re.match(r"\d", name))):
            raise PanelError(
                f"The header {table.columns[k]!r} stands with the periods but is not one. "
                f"Write it like {SPELLINGS}, or remove the column."
            )
    if others:
        names = [str(name) for name in table.columns[others]]
        late = any(k > dated[-1] and re.search(r"\d", str(table.columns[k])) for k in others)
        notes.add(f"These columns were not read as periods: {listing(names)}.", plain and late)
    return _melted(table, key, dated, others, "period", outcome)


def from_unit_columns(table: pd.DataFrame, time: Any, outcome: Any) -> pd.DataFrame:
    """One row per period. Every other column is a unit."""
    key = locate(table, time)
    if table.iloc[:, key].dropna().astype(str).duplicated().mean() > 0.4:
        raise PanelError(
            f"{table.columns[key]} repeats, so the table seems to have one row per unit and "
            "period. Name the unit column with unit=."
        )
    if not (others := [k for k in range(table.shape[1]) if k != key]):
        raise PanelError("The table has only one column. It needs one more for each unit.")
    return _melted(table, key, others, [], "unit", outcome).iloc[:, [1, 0, 2]]


def _period_columns(names: pd.Index, outcome: Any) -> list[int]:
    """The headers that are periods, alone or behind one name as in sales2019."""
    groups = defaultdict(list)
    for k, name in enumerate(names):
        if is_period(name):
            groups[""].append(k)
        elif (named := PREFIXED.fullmatch(name_key(name))) and is_period(named[2]):
            groups[named[1]].append(k)
    series = {stem: group for stem, group in groups.items() if len(group) > 2}
    if name_key(outcome) in series:
        return series[name_key(outcome)]
    series.pop("unnamed:", None)
    if not series:
        raise PanelError(
            f"Fewer than three headers ({listing(names)}) are periods like {SPELLINGS}. "
            "If the periods are in a column, name it with time=."
        )
    if len(series) > 1 and "" not in series:
        raise PanelError(f"There are columns for {listing(series)}. Choose one with outcome=.")
    return series.get("") or series.popitem()[1]


def _melted(
    table: pd.DataFrame, key: int, columns: list[int], others: list[int], across: str, outcome: Any
) -> pd.DataFrame:
    """For each cell of `columns`: its row's key, its header, its value and its row's `others`."""
    block = table.iloc[:, columns]
    check_size(block.size * len(others), "cells")
    if all(dtype.kind in "iuf" for dtype in block.dtypes):
        values = block.to_numpy(dtype=float, na_value=np.nan)
    else:
        values = block.to_numpy(dtype=object)
    long = table.iloc[:, [key, *others]].take(np.repeat(np.arange(len(table)), len(columns)))
    long.index = pd.MultiIndex.from_product(
        [table.index, map(label, block.columns)], names=[table.index.name, "column"]
    )
    headers = pd.Index(list(block.columns), tupleize_cols=False).array
    headers = headers.take(np.tile(np.arange(len(columns)), len(table)))
    long.insert(1, across, headers, allow_duplicates=True)
    name = "outcome" if outcome is None else str(outcome)
    long.insert(2, name, values.ravel(), allow_duplicates=True)
    return long
