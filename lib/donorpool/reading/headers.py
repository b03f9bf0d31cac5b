"""The header in a sheet of cells: where it is, and the names that its rows give the columns."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ..errors import PanelError, listing
from ..panel import name_key
from .cells import is_blank, is_figure
from .options import Options
from .parts import is_named_part
from .spellings import is_dated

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


def find_header(grid: np.ndarray, options: Options) -> range:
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


def column_names(rows: np.ndarray, options: Options, lines: Sequence[Any]) -> list[Any]:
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
    if stacks[k][-1] == name or k + 1 == len(row) or not is_blank(row[k + 1]):
        return
    if stacks[k + 1] and not any(map(is_dated, stacks[k + 1])):
        raise PanelError(
            f"The header spans several rows ({lines[0]} to {lines[-1]}), and {name} stands over "
            f"{listing([stacks[k][-1], stacks[k + 1][-1]])}. Use the lower names. A year and its "
            'part go together, as in time=["Year", "Quarter"].'
        )
