"""The table in a sheet of cells: where its header is, and which rows are titles or footnotes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import PanelError, listing
from ..panel import name_key
from .cells import filled_rows, is_blank, is_dated, is_figure, is_total
from .notes import Notes, ReadOptions, offenders, some
from .periods import is_named_part

_REMARK = re.compile(
    r"[#*†©※]|.*：|(data )?(sources?|(foot)?notes?|legend|quelle|fuente)\b|.*:( |$)"
    r"|(\(\w{1,2}\)|\[\w\]|\d\d?[/.)]?|[¹²³]) +[^\W\d]+ ",
    re.I,
)
_SENTENCE, _WORDS = re.compile(r"(\S+ ){4}"), re.compile(r"[^\W\d]\S* \S")


def table_in(
    cells: pd.DataFrame,
    options: ReadOptions,
    notes: Notes,
    widths: Ints | None = None,
    merged: Sequence[Any] = (),
) -> pd.DataFrame:
    """The data under their column names.

    `widths` counts the fields in each row of a text file. `merged` has the corners of a workbook's
    merged ranges.
    """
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
    footer = _narrow_block(grid, keep, short)
    footer |= _footer(grid, keep & ~footer, short)
    if footer.any():
        notes.add(f"Skipped as a footer: {offenders(cells.iloc[:, 0], footer, most=2)}.")
    keep &= ~footer
    if widths is not None and keep.any():
        keep &= ~_uneven_totals(cells, keep, widths, notes)
        if best_row([names], options.headers)[0].found == len(options.headers):
            _check_widths(cells, keep, widths, header.start)
    if len(merged):
        cells = pd.DataFrame(_unmerged(grid, merged, names, options), cells.index, dtype=object)
    return _named(cells[keep], names)


def _unmerged(
    grid: np.ndarray, merged: Sequence[Any], names: list[Any], options: ReadOptions
) -> np.ndarray:
    """Each merged cell in all of its range. Not so an outcome, which a sum would count again."""
    keys, outcome = np.array([name_key(name) for name in names]), name_key(options.outcome)
    if options.long and outcome in keys:
        fill = keys != outcome
    else:
        fill = np.isin(keys, list(_keys([*options.headers, *options.where, options.per])))
    grid = grid.copy()
    for (top, left), (bottom, right) in merged:
        for k in left + np.flatnonzero(fill[left : right + 1]):
            grid[top : bottom + 1, k] = grid[top : top + 1, left]
    return grid


def _repeats(grid: np.ndarray, header_rows: list[int]) -> Bools:
    """Which rows say again what a row of the header says, as when files were joined."""
    repeats = np.zeros(len(grid), dtype=bool)
    for row in grid[header_rows]:
        alike = np.flatnonzero(grid[:, 0] == row[0])
        repeats[alike[(grid[alike] == row).all(axis=1)]] = True
    return repeats


def _narrow_block(grid: np.ndarray, keep: Bools, short: Bools) -> Bools:
    """All rows after the last full one, if words or an empty line open them: notes, or a table."""
    last_full = max(np.flatnonzero(keep & ~short)[-1:], default=len(keep))
    after = keep & (np.arange(len(keep)) > last_full)
    is_data = after.any() and after[last_full + 1] and any(map(is_figure, grid[last_full + 1]))
    return np.zeros_like(keep) if is_data else after


def _footer(grid: np.ndarray, keep: Bools, short: Bools) -> Bools:
    """The rows after the last figures, from the first of them that reads as a remark.

    The rows before that remark are units without data.
    """
    footer = np.zeros_like(keep)
    for i in np.flatnonzero(keep)[::-1]:
        first, *rest = (cell for cell in grid[i] if not is_blank(cell))
        text = str(first).strip()
        labelled = _REMARK.match(text) and (short[i] or not rest or text.endswith(":"))
        numbered = len(rest) == 1 and re.fullmatch(r"\d\d?", text) and _WORDS.match(str(rest[0]))
        if not (labelled or numbered) and (is_figure(first) or any(map(is_figure, rest))):
            break
        sentence = _SENTENCE.match(text) and (short[i] or not rest)
        apart = not keep[i - 1] and not rest
        explained = _REMARK.match(text) and len(rest) == 1
        aside = not rest and is_blank(grid[i, 0]) != is_blank(grid[keep.argmax(), 0])
        if labelled or numbered or sentence or apart or explained or aside:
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
            "quotation marks around values that hold the delimiter.",
            "If it is wrong, give `delimiter`.",
        )


def _named(body: pd.DataFrame, names: list[object]) -> pd.DataFrame:
    """The columns that have a name or some data, under their names."""
    used = [k for k, name in enumerate(names) if not is_blank(name) or filled_rows(body[[k]]).any()]
    labels = [f"Unnamed: {k}" if is_blank(names[k]) else names[k] for k in used]
    return body[used].set_axis(pd.Index(labels, dtype=object), axis=1)


HEADER_ROWS = 100
_MOST_ROWS = 4  # of one header
# Eurostat packs several columns into one, under a header like "freq,unit,geo\TIME_PERIOD".
_PACKED = re.compile(r"([\w,; ]+)\\time(_period)?", re.I)


class Score(NamedTuple):
    """How much a row looks like the header. A greater score is better."""

    found: int  # how many of the wanted names it has
    width: int


def packed_names(header: object) -> list[str]:
    """The names of the columns that one header stands for, if it is packed."""
    packed = _PACKED.fullmatch(str(header).strip())
    return [name.strip() for name in re.split("[,;]", packed[1])] if packed else []


def best_row(rows: Iterable[Sequence[Any]], wanted: Sequence[Any]) -> tuple[Score, int]:
    """The score and position of the first row with most wanted names, and then most columns."""
    keys = {name_key(name) for name in wanted}
    scores = []
    for row in islice(rows, HEADER_ROWS):
        names = [name_key(cell) for cell in row]
        width = max((k + 1 for k, name in enumerate(names) if name), default=0)
        names = [name or f"unnamed: {k}" for k, name in enumerate(names)]
        names += packed_names(names[0]) if names else []
        scores.append(Score(len(keys.intersection(names)) if width > 1 else 0, width))
    best = max(scores, default=Score(0, 0))
    return best, scores.index(best) if scores else 0


def has_periods(row: Iterable[Any]) -> bool:
    """Whether at least three cells of a row are years or dates."""
    return len(list(islice(filter(is_dated, row), 3))) == 3


def find_header(grid: np.ndarray, options: ReadOptions) -> range:
    """The positions of the header's rows. There is usually one."""
    score, top = best_row(grid, options.headers)
    if options.time is None:
        return _rows_over_periods(grid, top, score, options.unit)
    absent = {name_key(name) for name in options.headers} - set(map(name_key, grid[top]))
    first = top
    for above in range(top - 1, max(top - _MOST_ROWS, -1), -1):
        if sum(not is_blank(cell) for cell in grid[above]) > 1 and absent & _keys(grid[above]):
            first, absent = above, absent - _keys(grid[above])
    times = [k for k, cell in enumerate(grid[top]) if name_key(cell) == name_key(options.time)]
    for below in range(top + 1, min(top + _MOST_ROWS + 1, len(grid))):
        row = grid[below]
        if any(map(is_figure, row)) or any(re.search(r"\d", str(row[k])) for k in times):
            return range(first, below)
    return range(first, top + 1)


def _keys(row: Iterable[Any]) -> set[str]:
    return set(map(name_key, row))


def _rows_over_periods(grid: np.ndarray, top: int, score: Score, unit: Any) -> range:
    """In a table with a column for each period, those may stand above or below the unit's name."""
    if not score.found:  # the name may be alone in its row
        rows = range(min(len(grid), HEADER_ROWS))
        top = next((i for i in rows if name_key(unit) in _keys(grid[i])), top)
    key = next((k for k, cell in enumerate(grid[top]) if name_key(cell) == name_key(unit)), 0)
    below = top + 1
    if below < len(grid) and name_key(grid[below, key]) in ("", name_key(unit)):
        parts = sum(map(is_named_part, grid[below]))
        dated = has_periods(grid[below]) and not has_periods(grid[top])
        worded = any(map(name_key, grid[below])) and not any(map(is_figure, grid[below]))  # "USD"
        if parts > 2 or dated or worded:
            return range(top, below + 1)
    if below < len(grid) and name_key(grid[below, key]).endswith(("(labels)", "(codes)")):
        return range(top, below + 1)  # Eurostat's "GEO (Labels)", under "TIME"
    if not has_periods(grid[top]) and not any(map(is_figure, grid[top])):
        for above in range(top - 1, max(top - _MOST_ROWS, -1), -1):
            if has_periods(grid[above]):
                return range(above, top + 1)
    return range(top, top + 1)


def column_names(rows: np.ndarray, options: ReadOptions, lines: Sequence[Any]) -> list[Any]:
    """A name for each column, from the header's rows. A column without one gets a blank."""
    tidy = [[" ".join(c.split()) if isinstance(c, str) else c for c in row] for row in rows]
    if len(tidy) == 1:
        return tidy[0]
    stacks = [[cell for cell in column if not is_blank(cell)] for column in zip(*tidy, strict=True)]
    wanted = _keys([*options.headers, *options.where, options.per])
    names, year = [], None
    for k, stack in enumerate(stacks):
        asked = [cell for cell in stack if name_key(cell) in wanted]
        dated = [cell for cell in stack if is_dated(cell)]
        year = dated[0] if dated else year  # a merged cell is written in its first column only
        if asked:
            _refuse_spanning(asked[0], k, tidy, stacks, lines)
            names.append(asked[0])
        elif options.time is None and year is not None and stack and is_named_part(stack[-1]):
            names.append(f"{str(year).removesuffix('.0')} {stack[-1]}")
        else:
            names.append((dated or stack or [""])[0])
    return names


def _refuse_spanning(
    name: Any, k: int, rows: list[list[Any]], stacks: list[list[Any]], lines: Sequence[Any]
) -> None:
    """Refuse a name that stands over several columns, each with its own name below."""
    row = next(row for row in rows if row[k] == name)
    if stacks[k][-1] == name or k + 1 == len(row):
        return
    if not all(is_blank(above[k + 1]) for above in rows[: rows.index(row) + 1]):
        return  # the next column has a heading of its own
    if stacks[k + 1] and not any(map(is_dated, stacks[k + 1])):
        raise PanelError(
            f"The header spans several rows ({lines[0]} to {lines[-1]}), and {name} stands over "
            f"{listing([stacks[k][-1], stacks[k + 1][-1]])}. Use the lower names.",
            'A year and its part go together, as in `time=["Year", "Quarter"]`.',
        )
