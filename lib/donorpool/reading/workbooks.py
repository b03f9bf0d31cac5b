"""The table in an Excel workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Sequence
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import find, name_key
from .notes import Notes, ReadOptions, check_size
from .sheets import HEADER_ROWS, find_header, has_periods, table_in

# A sheet is held as a full rectangle, from A1 to its last cell. Its empty cells are limited to
# this many, and four more for each filled one.
MOST_EMPTY_CELLS = 5_000_000
_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\b[^>]*?\sr=["']([A-Z]+)(\d+)["'][^>]*(?<!/)><(?!/)""")


def read_workbook(data: bytes, options: ReadOptions, sheet: Any, notes: Notes) -> pd.DataFrame:
    """The table in the named sheet, or in the one that has the wanted columns."""
    from python_calamine import CalamineWorkbook

    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive:
        check_size(sum(x.file_size for x in archive.infolist()), "bytes", "Save the sheet as CSV.")
    with CalamineWorkbook.from_filelike(io.BytesIO(data)) as book:
        names = book.sheet_names
        if sheet is not None:
            names = [names[find([str(sheet)], names, "sheet")[0]]]
        if archive and "xl/workbook.xml" in archive.namelist():
            for name, part in _parts(archive).items():
                if name in names:
                    _check_extent(name, archive.read(part))
        name = names[0] if len(names) == 1 else _best_sheet(book, names, options)
        chosen = book.get_sheet_by_name(name)
        grid, merged = _cells(chosen), chosen.merged_cell_ranges or []
    if len(names) > 1:
        notes.add(f"The data were read from sheet {name!r}.")
    cells = pd.DataFrame(grid, pd.RangeIndex(1, len(grid) + 1, name="row"), dtype=object)
    return table_in(cells, options, notes, merged=merged)


def _parts(archive: zipfile.ZipFile) -> dict[str, str]:
    """The file in the archive that holds each sheet."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
    parts = {}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = next(targets.get(x, "") for key, x in sheet.items() if key.endswith("}id"))
        for part in archive.namelist():
            if part.lower() in (f"xl/{target}", target.lstrip("/")):
                parts[sheet.get("name", "")] = part
    return parts


def _check_extent(name: str, xml: bytes) -> None:
    """Refuse a sheet that a stray cell stretches, before memory is taken for all of it."""
    last_rows, filled = {}, 0  # the last row of each column, since cells are stored row by row
    for cell in _FILLED_CELL.finditer(xml):
        last_rows[cell[1].decode()] = cell[2]
        filled += 1
    corners = {column: (int(row), _column_number(column)) for column, row in last_rows.items()}
    height, width = np.max([(0, 0), *corners.values()], axis=0)
    empty, most = height * width - filled, MOST_EMPTY_CELLS + 4 * filled
    if empty > most:
        lowest, rightmost = max(corners, key=corners.__getitem__), max(corners, key=_column_number)
        cells = " and ".join(dict.fromkeys(f"{x}{corners[x][0]}" for x in (lowest, rightmost)))
        raise PanelError(
            f"Sheet {name!r} reaches to cell {cells}, and so has {empty:,} empty "
            f"cells; the limit is {most:,}. Delete what lies outside the table."
        )
    check_size(filled, "cells")


def _column_number(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**k for k, letter in enumerate(reversed(letters)))


def _cells(sheet: Any, rows: int | None = None) -> np.ndarray:
    """A sheet from A1 on. Excel stores the year 2019 and the code 6 as floats."""
    cells = sheet.to_python(skip_empty_area=False, nrows=rows)
    for row in cells:
        row[:] = [int(x) if type(x) is float and x.is_integer() else x for x in row]
    return np.array(cells, dtype=object, ndmin=2)


def _best_sheet(book: Any, names: Sequence[Any], options: ReadOptions) -> Any:
    """The sheet with most of the wanted columns, and with periods if those are its columns."""
    wanted, scores = set(map(name_key, options.headers)), {}
    for name in names:
        grid = _cells(book.get_sheet_by_name(name), HEADER_ROWS)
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
