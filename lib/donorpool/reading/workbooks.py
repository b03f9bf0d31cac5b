"""The table in an Excel workbook."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..errors import PanelError, listing
from ..panel import name_key
from .notes import ReadOptions
from .sheets import HEADER_ROWS, find_header, has_periods


def _sheet(book: pd.ExcelFile, name: Any, rows: int | None = None) -> pd.DataFrame:
    return pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=rows)


def _best_sheet(book: pd.ExcelFile, names: Sequence[Any], options: ReadOptions) -> Any:
    """The sheet with most of the wanted columns, and with periods if those are its columns."""
    wanted, scores = set(map(name_key, options.headers)), {}
    for name in names:
        grid = _sheet(book, name, HEADER_ROWS).to_numpy()
        header = grid[find_header(grid, options)].ravel() if grid.size else grid.ravel()
        unnamed = {f"unnamed: {k}" for k, cell in enumerate(header) if not name_key(cell)}
        found = len(wanted & {*map(name_key, header), *unnamed}) if len(header) > 1 else 0
        scores[name] = (found, options.time is None and has_periods(header), len(header))
    best = max(scores, key=scores.__getitem__)
    rivals = [name for name in names if scores[name][:2] == scores[best][:2]]
    if len(rivals) > 1 and scores[best][0] == len(wanted):
        cause = f"The sheets {listing(rivals)} all have these columns."
        raise PanelError(cause, "Choose one, as in `sheet`.", sheet=rivals[0])
    return best
