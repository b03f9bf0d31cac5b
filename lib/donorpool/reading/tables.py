"""Any source to one table: named columns, indexed by the line or row that a user would look at."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import find, name_key
from . import sources, text
from .cells import filled_rows
from .headers import HEADER_ROWS, find_header, has_periods
from .options import Options
from .reports import Notes, check_size
from .sheets import table_in
from .stata import Aliases, read_stata, variable_label

_OPTION_IS_FOR = {"sheet": "Excel", "encoding": "text", "delimiter": "text"}


@dataclass(frozen=True)
class Table:
    """Cells, and what their source says about them."""

    cells: pd.DataFrame
    point: bool = True  # the text 1.234 is a decimal
    untyped: bool = False  # unit labels are text, whatever they look like
    aliases: Aliases = field(default_factory=dict)
    outcome_label: str = ""  # the file's own description of the outcome

    def aliases_in(self, column: object) -> dict[str, Any]:
        """The cell that each of a column's codes stands for."""
        return self.aliases.get(name_key(column), {})


def read_table(source: Any, options: Options, notes: Notes) -> Table:
    """The table whose header holds the columns that `options` name."""
    if isinstance(source, pd.DataFrame):
        _check_options_suit("a DataFrame", options, options.sheet)
        return Table(_from_frame(source, options))
    data, sheet = sources.load(source, options.sheet, notes)
    kind = sources.kind_of(data)
    _check_options_suit(kind, options, sheet)
    if kind == "text":
        return _from_text(text.decode(data, options.encoding, notes), options, notes)
    try:
        if kind == "Excel":
            return Table(_from_excel(data, options, sheet, notes), point=False, untyped=True)
        frame, aliases = (
            read_stata(data, options, notes) if kind == "Stata" else (_parquet(data), {})
        )
        described = variable_label(data, options.outcome) if kind == "Stata" else ""
    except PanelError:
        raise
    except Exception as error:  # each library has many ways to fail on a damaged file
        raise sources.unreadable(source, kind, error) from error
    return Table(_from_frame(frame, options, first_row=1), aliases=aliases, outcome_label=described)


def _check_options_suit(kind: str, options: Options, sheet: str | None) -> None:
    given = {"sheet": sheet, "encoding": options.encoding, "delimiter": options.delimiter}
    for option, owner in _OPTION_IS_FOR.items():
        if given[option] is not None and kind != owner:
            raise PanelError(f"{option} is for {owner} files, and this is {kind}. Leave it out.")


def _from_frame(frame: pd.DataFrame, options: Options, first_row: int = 0) -> pd.DataFrame:
    check_size(len(frame), "rows")
    check_size(frame.size, "cells")
    if frame.columns.nlevels > 1:
        raise PanelError("The columns have several levels. Keep one, as with frame['sales'].")
    table = frame.set_axis(pd.RangeIndex(first_row, first_row + len(frame), name="row"))
    table.columns = pd.Index(list(frame.columns), dtype=object, tupleize_cols=False)
    absent = set(map(name_key, [*options.headers, *options.where])) - set(map(name_key, frame))
    for level, name in enumerate(frame.index.names):
        name = "index" if name is None else name
        if name_key(name) in absent:
            table.insert(0, name, frame.index.get_level_values(level), allow_duplicates=True)
    for k in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]):
        column = table.iloc[:, k]
        if pd.api.types.infer_dtype(column).startswith(("mixed", "unknown")):  # lists, perhaps
            table.isetitem(k, column.map(lambda c: c if pd.api.types.is_hashable(c) else str(c)))
    filled = filled_rows(table)
    return table if filled.all() else table[filled]


def _from_text(content: str, options: Options, notes: Notes) -> Table:
    delimiter = {"\\t": "\t", "tab": "\t"}.get(str(options.delimiter), options.delimiter)
    if delimiter is None:
        delimiter = text.find_delimiter(content, options.headers)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise PanelError(f'delimiter={delimiter!r} must be one character, as in delimiter=";".')
    cells, widths = text.split(content, delimiter)
    point = delimiter in ", " and not re.search(r'"-?[\d.]+,(\d\d?|\d{4,})"', content)
    return Table(table_in(cells, options, notes, widths), point, untyped=True)


def _from_excel(data: bytes, options: Options, sheet: Any, notes: Notes) -> pd.DataFrame:
    parts = zipfile.ZipFile(io.BytesIO(data)).infolist() if data.startswith(b"PK") else []
    check_size(sum(part.file_size for part in parts), "bytes", "Save the sheet as CSV.")
    is_xlsx = any(part.filename == "xl/workbook.xml" for part in parts)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with pd.ExcelFile(io.BytesIO(data), engine="openpyxl" if is_xlsx else "calamine") as book:
            names = book.sheet_names
            if sheet is not None:
                names = [names[find([str(sheet)], names, "sheet")[0]]]
            name = names[0] if len(names) == 1 else _best_sheet(book, names, options)
            cells = _sheet(book, name)
    if len(names) > 1:
        notes.add(f"The data were read from sheet {name!r}.")
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="row")
    return table_in(cells, options, notes)


def _sheet(book: pd.ExcelFile, name: Any, rows: int | None = None) -> pd.DataFrame:
    return pd.read_excel(book, name, header=None, dtype=object, na_filter=False, nrows=rows)


def _best_sheet(book: pd.ExcelFile, names: Sequence[Any], options: Options) -> Any:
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
        raise PanelError(
            f"The sheets {listing(rivals)} all have these columns. "
            f'Choose one, as in sheet="{rivals[0]}".'
        )
    return best


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    check_size(file.metadata.num_rows, "rows")
    check_size(file.metadata.num_rows * file.metadata.num_columns, "cells")
    return file.read().to_pandas()
