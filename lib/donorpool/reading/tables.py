"""Any source to one table: named columns, indexed by the line or row that a user would look at."""

from __future__ import annotations

import io
import os
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Bools, Ints
from ..errors import PanelError, listing
from ..panel import find, name_key
from . import text
from .reports import Notes, check_size, offenders, some

_REMARK = re.compile(r"[#*©]|(data )?(sources?|notes?|quelle|fuente)\b|.*: |(\S+ ){4}", re.I)


class Table(NamedTuple):
    """Cells, and what their source says about them."""

    cells: pd.DataFrame
    point: bool = True  # the text 1.234 is a decimal
    untyped: bool = False  # unit labels are text, whatever they look like


def read_table(
    source: Any,
    wanted: Sequence[Any],
    treatment: Any,
    notes: Notes,
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
) -> Table:
    """The table whose header holds the names in `wanted`."""
    data = b"" if isinstance(source, pd.DataFrame) else _load(source)
    kind = "a DataFrame" if isinstance(source, pd.DataFrame) else _kind(data)
    for option, value, owner in (
        ("sheet", sheet, "Excel"),
        ("encoding", encoding, "text"),
        ("delimiter", delimiter, "text"),
    ):
        if value is not None and kind != owner:
            raise PanelError(f"{option} is for {owner} files, and this is {kind}. Leave it out.")
    if isinstance(source, pd.DataFrame):
        return Table(_from_frame(source, wanted))
    if kind == "text":
        return _from_text(text.decode(data, encoding, notes), wanted, delimiter, notes)
    try:
        if kind == "Excel":
            return Table(_from_excel(data, wanted, sheet, notes), point=False, untyped=True)
        frame = _parquet(data) if kind == "Parquet" else _stata(data, wanted, treatment)
    except PanelError:
        raise
    except Exception as error:  # each library has many ways to fail on a damaged file
        raise PanelError(
            f"{Path(source).name} cannot be read as {kind} ({error}). It may be damaged, "
            "protected by a password, or in another format. Save it again, or as CSV."
        ) from error
    return Table(_from_frame(frame, wanted, first=1))


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing, or only spaces."""
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def _kind(data: bytes) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "Excel"
    if data.startswith(b"PAR1"):
        return "Parquet"
    return "Stata" if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", data) else "text"


def _load(source: Any) -> bytes:
    if not isinstance(source, str | os.PathLike):
        raise PanelError(f"The source must be a path or a DataFrame, not {type(source).__name__}.")
    path = Path(os.path.expanduser(source))
    if not os.path.isfile(path):
        problem = "is a directory" if os.path.isdir(path) else "does not exist as a file"
        raise PanelError(f"{source} {problem}. Give the path of a data file.")
    try:
        check_size(path.stat().st_size, "bytes")
        return path.read_bytes()
    except OSError as error:
        raise PanelError(f"{source} cannot be opened: {error.strerror}.") from None


def _from_frame(frame: pd.DataFrame, wanted: Sequence[Any], first: int = 0) -> pd.DataFrame:
    check_size(len(frame), "rows")
    check_size(frame.size, "cells")
    if frame.columns.nlevels > 1:
        raise PanelError("The columns have several levels. Keep one, as with frame['sales'].")
    table = frame.set_axis(pd.RangeIndex(first, first + len(frame), name="row"))
    table.columns = pd.Index(list(frame.columns), dtype=object, tupleize_cols=False)
    absent = {name_key(name) for name in wanted} - {name_key(name) for name in frame.columns}
    for level, name in enumerate(frame.index.names):
        if name_key(name := "index" if name is None else name) in absent:
            table.insert(0, name, frame.index.get_level_values(level), allow_duplicates=True)
    for k in np.flatnonzero([dtype.kind == "O" for dtype in table.dtypes]):
        column = table.iloc[:, k]
        if pd.api.types.infer_dtype(column).startswith(("mixed", "unknown")):  # lists, perhaps
            table.isetitem(k, column.map(lambda c: c if pd.api.types.is_hashable(c) else str(c)))
    filled = _filled_rows(table)
    return table if filled.all() else table[filled]


def _filled_rows(table: pd.DataFrame) -> Bools:
    """Which rows hold anything. Each column is consulted only for rows that are blank so far."""
    filled = np.zeros(len(table), dtype=bool)
    for _, column in table.items():
        rest = column[~filled]
        if rest.dtype.kind in "OU":
            codes, cells = pd.factorize(rest)
            filled[~filled] = np.array([not is_blank(c) for c in cells.tolist()] + [False])[codes]
        else:
            filled[~filled] = rest.notna()
    return filled


def _from_text(content: str, wanted: Sequence[Any], delimiter: str | None, notes: Notes) -> Table:
    delimiter = {"\\t": "\t", "tab": "\t"}.get(str(delimiter), delimiter)
    if delimiter is None:
        delimiter = text.find_delimiter(content, wanted)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise PanelError(f'delimiter={delimiter!r} must be one character, as in delimiter=";".')
    cells, widths = text.split(content, delimiter)
    point = delimiter in ", " and not re.search(r'"-?[\d.]+,(\d\d?|\d{4,})"', content)
    return Table(_below_header(cells, wanted, notes, widths), point, untyped=True)


def _below_header(
    cells: pd.DataFrame, wanted: Sequence[Any], notes: Notes, widths: Ints | None = None
) -> pd.DataFrame:
    """The data in a sheet of cells, without titles, footers, repeated headers and empty parts."""
    grid, keep = cells.to_numpy(), _filled_rows(cells)
    if not keep.any():
        raise PanelError("The file is empty. It needs a header row and data.")
    (found, _), top = text.find_header(grid, wanted)
    header = grid[top]
    keep[: top + 1] = False
    again = np.flatnonzero(grid[:, 0] == header[0])
    keep[again[(grid[again] == header).all(axis=1)]] = False
    footer = np.zeros_like(keep)
    for i in np.flatnonzero(keep)[::-1]:
        said = [str(cell).strip() for cell in grid[i] if not is_blank(cell)]
        short = widths is not None and widths[i] < widths[top]
        remark = _REMARK.match(said[0]) and not any(re.search(r"^\W*\d", s) for s in said[1:])
        apart = len(said) == 1 and not keep[i - 1] and not re.match(r"\d", said[0])
        if not (apart or (remark and (short or len(said) == 1))):
            break
        footer[i] = True
    if footer.any():
        notes.add(f"Skipped as a footer: {offenders(cells.iloc[:, 0], footer)}.")
    keep &= ~footer
    if widths is not None and keep.any() and found == len(wanted):
        _check_widths(cells, keep, widths, top)
    body = cells[keep]
    used = [
        k for k, name in enumerate(header) if not is_blank(name) or _filled_rows(body[[k]]).any()
    ]
    names = [" ".join(name.split()) if isinstance(name, str) else name for name in header]
    names = [f"Unnamed: {k}" if is_blank(names[k]) else names[k] for k in used]
    return body[used].set_axis(pd.Index(names, dtype=object), axis=1)


def _check_widths(cells: pd.DataFrame, keep: Bools, widths: Ints, top: int) -> None:
    """Refuse uneven rows, whose values may sit under the wrong header."""
    usual = int(np.bincount(widths[keep]).argmax())
    low, high = sorted((usual, int(widths[top])))
    if _filled_rows(cells.iloc[top:, low:high]).any():  # more than a delimiter that ends each line
        usual = int(widths[top])
    if len(uneven := np.flatnonzero(keep & (widths != usual))):
        lines = some((f"line {cells.index[i]} has {widths[i]}" for i in uneven), len(uneven))
        raise PanelError(
            f"Each row should have {usual} fields, but {lines}. Complete the short rows, put "
            'quotation marks around values that hold the delimiter, or give delimiter=";".'
        )


def _from_excel(data: bytes, wanted: Sequence[Any], sheet: Any, notes: Notes) -> pd.DataFrame:
    zipped = data.startswith(b"PK")
    if zipped:
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        check_size(sum(part.file_size for part in parts), "bytes", "Save the sheet as CSV.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        with pd.ExcelFile(io.BytesIO(data), engine="openpyxl" if zipped else "calamine") as book:
            names = book.sheet_names
            options: Any = {"header": None, "dtype": object, "na_filter": False}
            if sheet is not None:
                names = [names[find([str(sheet)], names, "sheet")[0]]]
            tops = [pd.read_excel(book, name, nrows=text.HEADER_ROWS, **options) for name in names]
            scores = [text.find_header(top.to_numpy(), wanted)[0] for top in tops]
            fits = [n for n, s in zip(names, scores, strict=True) if s[0] == len(wanted)]
            if len(fits) > 1:
                raise PanelError(
                    f"The sheets {listing(fits)} all have these columns. "
                    f'Choose one, as in sheet="{fits[0]}".'
                )
            name = names[scores.index(max(scores))]
            cells = pd.read_excel(book, name, **options)
    if len(names) > 1:
        notes.add(f"The data were read from sheet {name!r}.")
    cells.index = pd.RangeIndex(1, len(cells) + 1, name="row")
    return _below_header(cells, wanted, notes)


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    check_size(file.metadata.num_rows, "rows")
    check_size(file.metadata.num_rows * file.metadata.num_columns, "cells")
    return file.read().to_pandas()


def _stata(data: bytes, wanted: Sequence[Any], treatment: Any) -> pd.DataFrame:
    """Value labels for the unit, time and outcome, codes elsewhere, and %ty, %tq, %tm as such."""
    frame = pd.read_stata(io.BytesIO(data), convert_dates=False, convert_categoricals=False)
    keys = {name_key(name) for name in wanted if name != treatment}
    if named := [name for name in frame if name_key(name) in keys]:
        for name, shown in pd.read_stata(io.BytesIO(data), columns=named).items():
            if shown.dtype.kind == "M":
                if (shown.dt.year == frame[name])[shown.notna()].all():
                    continue
                for freq in "QM":
                    if (shown.dt.to_period(freq) == _stata_periods(frame[name], freq)).all():
                        shown = shown.dt.to_period(freq)
                        break
            frame[name] = shown
    return frame


def _stata_periods(counts: pd.Series, freq: str) -> pd.PeriodIndex:
    ordinals = counts.fillna(0).to_numpy(dtype=np.int64) + pd.Period("1960-01", freq).ordinal
    return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)
