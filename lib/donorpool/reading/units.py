"""A column of cells to sorted unit labels, and the units that a user names."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError, listing
from ..panel import as_list, find, name_key
from .layouts import TOTAL
from .reports import Notes

_NOT_A_UNIT = re.compile(r"unnamed: \d+|index|id|year|quarter|month|week|day|date|period|time")


def to_units(column: pd.Series, as_text: bool, notes: Notes) -> tuple[Ints, pd.Index]:
    """Each row's position and the sorted labels. Case and spacing do not tell units apart."""
    codes, cells = pd.factorize(column)
    names = [_tidy(str(cell) if as_text else cell) for cell in cells]
    keys = [name_key(name) for name in names]
    if (blank := np.array([not key for key in keys] + [True])[codes]).any():
        rows = column.index[blank].get_level_values(0).unique()
        raise PanelError(
            f"{column.name} is empty in {rows.name} {listing(rows)}. Give every row its unit."
        )
    spellings: dict[str, dict[Any, int]] = defaultdict(lambda: defaultdict(int))
    for key, name, count in zip(keys, names, np.bincount(codes), strict=True):
        spellings[key][name] += count
    labels = {key: min(seen, key=lambda s: (-seen[s], str(s))) for key, seen in spellings.items()}
    if merged := sorted(" = ".join(sorted(map(str, s))) for s in spellings.values() if len(s) > 1):
        notes.add(f"Names that differ only in letter case were read as one: {listing(merged)}.")
    order = sorted(labels, key=lambda key: (_number(key) is None, _number(key) or 0, key))
    rank = {key: i for i, key in enumerate(order)}
    units = pd.Index([labels[key] for key in order], name=column.name, tupleize_cols=False)
    return np.array([rank[key] for key in keys], dtype=np.int64)[codes], units


def _tidy(name: Any) -> Any:
    return " ".join(unicodedata.normalize("NFC", name).split()) if isinstance(name, str) else name


def _number(name: object) -> float | None:
    plain = isinstance(name, Real | str) and re.fullmatch(r"-?\d{1,15}(\.\d+)?", str(name).strip())
    return float(str(name)) if plain else None


def find_units(names: Any, units: pd.Index) -> Ints:
    """Positions of the named units. Failing a match of the text, 6, "06" and "6.0" are alike."""
    if not (names := as_list(names)):
        return np.empty(0, dtype=np.int64)
    by_key, by_number = {name_key(unit): unit for unit in units}, defaultdict(list)
    for unit in units:
        by_number[_number(unit)].append(unit)
    for i, name in enumerate(names):
        if name_key(name) in by_key:
            names[i] = by_key[name_key(name)]
        elif _number(name) is not None and len(by_number[_number(name)]) == 1:
            names[i] = by_number[_number(name)][0]
    return find(names, units, "unit")


def refuse_non_units(donors: pd.Index, from_headers: bool) -> None:
    """Stop a total, or a wide table's row counter, from serving as a donor."""
    for donor in donors:
        key = name_key(donor)
        total = TOTAL.fullmatch(key) and donor not in ("ALL", "SUM")  # which are also codes
        if total or (from_headers and donor != "ID" and _NOT_A_UNIT.fullmatch(key)):
            raise PanelError(
                f'{donor!r} does not look like a unit. Leave it out with exclude=["{donor}"], '
                "or rename it if it is one."
            )
