"""What a single cell looks like, before anyone knows what its column holds."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..panel import name_key
from .spellings import is_period

_TOTAL = re.compile(
    r"(\d{4} )?((grand |sub-?)?totals?|sum|average|mean|gesamt|insgesamt|summe|all|overall"
    r"|annual( avg| average)?)( \d{4})?(:.*)?"
)
_FIGURE = re.compile(r"(\W*|[a-z]{3} )\d[\d\W]*(e[+-]?\d+|[a-z]{1,3}\W?)?", re.I)


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing, or only spaces."""
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def is_total(cell: object) -> bool:
    """Whether a cell says "Total", "Average" or the like."""
    return _TOTAL.fullmatch(name_key(cell)) is not None


def is_figure(cell: object) -> bool:
    """Whether a cell is a number or a period, however it is written, and not words."""
    if not isinstance(cell, str):
        return not is_blank(cell)
    return _FIGURE.fullmatch(cell.strip()) is not None or is_period(cell)


def marked(column: pd.Series, test: Any, missing: bool = False) -> Bools:
    """Which cells pass a test, which runs once for each distinct one."""
    codes, cells = pd.factorize(column)
    return np.array([*map(test, cells.tolist()), missing], dtype=bool)[codes]


def blanks(column: pd.Series) -> Bools:
    """Which cells hold nothing."""
    if column.dtype.kind in "OU":
        return marked(column, is_blank, missing=True)
    return column.isna().to_numpy()


def filled_rows(table: pd.DataFrame) -> Bools:
    """Which rows hold anything. Each column is consulted only for rows that are blank so far."""
    filled = np.zeros(len(table), dtype=bool)
    for _, column in table.items():
        if filled.all():
            break
        filled[~filled] = ~blanks(column[~filled])
    return filled
