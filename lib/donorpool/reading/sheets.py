"""The table in a sheet of cells, without its titles, footnotes and repeated headers."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import PanelError
from ..panel import name_key
from .cells import filled_rows, is_blank, is_figure, is_total
from .headers import best_row, column_names, find_header
from .options import Options
from .reports import Notes, offenders, some

_REMARK = re.compile(
    r"[#*†©]|(data )?(sources?|(foot)?notes?|legend|quelle|fuente)\b|.*:( |$)"
    r"|(\(\w{1,2}\)|\[\w\]|\d\d?[/.)]?|[¹²³]) +[^\W\d]+ ",
    re.I,
)
_SENTENCE = re.compile(r"(\S+ ){4}")


def table_in(
    cells: pd.DataFrame, options: Options, notes: Notes, widths: Ints | None = None
) -> pd.DataFrame:
    """The data under their column names. `widths` counts the fields in each row of a text file."""
    grid, filled = cells.to_numpy(), filled_rows(cells)
    if not filled.any():
        raise PanelError("The file is empty. It needs a header row and data.")
    header = find_header(grid, options)
    header_rows = [i for i in header if filled[i]]
    lines = cells.index[header_rows]
    names = column_names(grid[header_rows], options, list(lines))
    if len(lines) > 1:
        notes.add(f"The header was read from {lines.name}s {lines[0]} to {lines[-1]}.")

    keep = filled & ~_repeats(grid, header_rows)
    keep[: header.stop] = False
    short = np.zeros_like(keep) if widths is None else widths < widths[header.start]
    if widths is not None:
        keep &= ~_second_table(cells, keep, filled, short, notes)
    footer = _footer(grid, keep, short)
    if footer.any():
        notes.add(f"Skipped as a footer: {offenders(cells.iloc[:, 0], footer, most=3)}.")
    keep &= ~footer
    if widths is not None and keep.any():
        keep &= ~_uneven_totals(cells, keep, widths, notes)
        if best_row([names], options.headers)[0].found == len(options.headers):
            _check_widths(cells, keep, widths, header.start)
    return _named(cells[keep], names)


def _repeats(grid: np.ndarray, header_rows: list[int]) -> Bools:
    """Which rows say again what a row of the header says, as when files were joined."""
    repeats = np.zeros(len(grid), dtype=bool)
    for row in grid[header_rows]:
        alike = np.flatnonzero(grid[:, 0] == row[0])
        repeats[alike[(grid[alike] == row).all(axis=1)]] = True
    return repeats


def _second_table(
    cells: pd.DataFrame, keep: Bools, filled: Bools, short: Bools, notes: Notes
) -> Bools:
    """A narrower table after an empty line, under its own header, as Google Analytics adds."""
    last_full = max(np.flatnonzero(keep & ~short)[-1:], default=len(keep))
    after = keep & (np.arange(len(keep)) > last_full)
    rows = np.flatnonzero(after)
    if len(rows) < 3 or filled[rows[0] - 1]:
        return np.zeros_like(keep)
    header, first = cells.iloc[rows[0]], cells.iloc[rows[1]]
    if any(map(is_figure, header)) or not any(map(is_figure, first)):
        return np.zeros_like(keep)
    notes.add(f"Skipped a second table, from line {cells.index[rows[0]]} on.")
    return after


def _footer(grid: np.ndarray, keep: Bools, short: Bools) -> Bools:
    """The rows after the last figures, from the first of them that reads as a remark.

    The rows before that remark are units without data.
    """
    footer = np.zeros_like(keep)
    for i in np.flatnonzero(keep)[::-1]:
        first, *rest = (cell for cell in grid[i] if not is_blank(cell))
        text = str(first).strip()
        labelled = _REMARK.match(text) and (short[i] or not rest or text.endswith(":"))
        if not labelled and (is_figure(first) or any(map(is_figure, rest))):
            break
        sentence = _SENTENCE.match(text) and (short[i] or not rest)
        apart = not keep[i - 1] and not rest
        explained = _REMARK.match(text) and len(rest) == 1
        if labelled or sentence or apart or explained:
            footer[i:] = keep[i:]
    return footer


def _uneven_totals(cells: pd.DataFrame, keep: Bools, widths: Ints, notes: Notes) -> Bools:
    """Rows of another width that call themselves a total, as Google Analytics writes one."""
    totals = np.zeros_like(keep)
    usual = np.bincount(widths[keep]).argmax()
    for i in np.flatnonzero(keep & (widths != usual))[:100]:
        totals[i] = any("total" in name_key(cell) and is_total(cell) for cell in cells.iloc[i])
    if totals.any():
        lines = some(map(str, cells.index[totals]), int(totals.sum()))
        notes.add(f"Skipped as a total: line {lines}.")
    return totals


def _check_widths(cells: pd.DataFrame, keep: Bools, widths: Ints, top: int) -> None:
    """Refuse uneven rows, whose values may sit under the wrong header."""
    usual = int(np.bincount(widths[keep], minlength=1).argmax())
    low, high = sorted((usual, int(widths[top])))
    used = keep | (np.arange(len(keep)) == top)
    if filled_rows(cells.iloc[used, low:high]).any():  # more than a delimiter that ends each line
        usual = int(widths[top])
    if len(uneven := np.flatnonzero(keep & (widths != usual))):
        lines = some((f"line {cells.index[i]} has {widths[i]}" for i in uneven), len(uneven))
        raise PanelError(
            f"Each row should have {usual} fields, but {lines}. Complete the short rows, and put "
            "quotation marks around values that hold the delimiter. If it is wrong, give "
            "delimiter=."
        )


def _named(body: pd.DataFrame, names: list[object]) -> pd.DataFrame:
    """The columns that have a name or some data, under their names."""
    used = [k for k, name in enumerate(names) if not is_blank(name) or filled_rows(body[[k]]).any()]
    labels = [f"Unnamed: {k}" if is_blank(names[k]) else names[k] for k in used]
    return body[used].set_axis(pd.Index(labels, dtype=object), axis=1)
