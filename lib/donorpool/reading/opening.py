"""Opening a file: any source becomes one table with named columns.

Its rows are indexed by the line or row that a user would look at. Archives are unpacked, text is
decoded and split, and Stata's codes are given their labels and date formats.
"""

from __future__ import annotations

import bz2
import codecs
import csv
import gzip
import io
import lzma
import os
import re
import sys
import warnings
import zipfile
import zlib
from array import array
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError, listing
from ..panel import find, name_key
from ..periods import stata_week
from .cells import filled_rows, is_period, period_key
from .notes import LIMITS, Notes, ReadOptions, check_size
from .sheets import HEADER_ROWS, best_row, find_header, has_periods, table_in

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


def read_table(source: Any, options: ReadOptions, notes: Notes) -> Table:
    """The table whose header holds the columns that `options` name."""
    if isinstance(source, pd.DataFrame):
        _check_options_suit("a DataFrame", options, options.sheet)
        return Table(_from_frame(source, options))
    data, sheet = load(source, options.sheet, notes)
    kind = kind_of(data)
    _check_options_suit(kind, options, sheet)
    if kind == "text":
        return _from_text(decode(data, options.encoding, notes), options, notes)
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
        raise unreadable(source, kind, error) from error
    return Table(_from_frame(frame, options, first_row=1), aliases=aliases, outcome_label=described)


def _check_options_suit(kind: str, options: ReadOptions, sheet: str | None) -> None:
    given = {"sheet": sheet, "encoding": options.encoding, "delimiter": options.delimiter}
    for option, owner in _OPTION_IS_FOR.items():
        if given[option] is not None and kind != owner:
            raise PanelError(f"{option} is for {owner} files, and this is {kind}. Leave it out.")


def _from_frame(frame: pd.DataFrame, options: ReadOptions, first_row: int = 0) -> pd.DataFrame:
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


def _from_text(content: str, options: ReadOptions, notes: Notes) -> Table:
    delimiter = {"\\t": "\t", "tab": "\t"}.get(str(options.delimiter), options.delimiter)
    if delimiter is None:
        delimiter = find_delimiter(content, options.headers)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise PanelError(f"{delimiter!r} is not one character.", 'Give one, as in `delimiter=";"`.')
    cells, widths = split(content, delimiter)
    point = delimiter in ", " and not re.search(r'"-?[\d.]+,(\d\d?|\d{4,})"', content)
    return Table(table_in(cells, options, notes, widths), point, untyped=True)


def _from_excel(data: bytes, options: ReadOptions, sheet: Any, notes: Notes) -> pd.DataFrame:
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


def _parquet(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    file = pq.ParquetFile(pa.BufferReader(data))
    check_size(file.metadata.num_rows, "rows")
    check_size(file.metadata.num_rows * file.metadata.num_columns, "cells")
    return file.read().to_pandas()


_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
)
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xls", ".dta", ".parquet", ""}
_DOCUMENTATION = re.compile(r"meta-?data|read_?me|notes|codebook|definition|licen[cs]e", re.I)


def load(source: Any, sheet: str | None, notes: Notes) -> tuple[bytes, str | None]:
    """The table's bytes, and `sheet` unless it was used to choose among the files of a zip."""
    data = _read(source)
    try:
        for signature, opener in _COMPRESSED.items():
            if re.match(signature, data):
                return _within_limit(opener(io.BytesIO(data))), sheet
        if data.startswith(b"PK\x03\x04"):
            return _unzipped(data, sheet, notes)
    except PanelError:
        raise
    except _DAMAGE as error:
        kind = "Excel or zip" if data.startswith(b"PK") else "a compressed file"
        raise unreadable(source, kind, error) from error
    return data, sheet


def kind_of(data: bytes) -> str:
    """The format, by content."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return "Excel"
    if data.startswith(b"PAR1"):
        return "Parquet"
    return "Stata" if re.match(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", data) else "text"


def unreadable(source: Any, kind: str, error: Exception) -> PanelError:
    """The error for a file that its format's library could not read."""
    return PanelError(
        f"{Path(source).name} cannot be read as {kind} ({error}). It may be damaged, "
        "protected by a password, or in another format. Save it again, or as CSV."
    )


def _read(source: Any) -> bytes:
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


def _within_limit(stream: IO[bytes]) -> bytes:
    """All of a stream that is being unpacked. The size that an archive states is not trusted."""
    unpacked = io.BytesIO()
    with stream:
        while piece := stream.read(2**20):
            unpacked.write(piece)
            if unpacked.tell() > LIMITS["bytes"]:
                raise PanelError(
                    f"Unpacked, the file is over the limit of {LIMITS['bytes']:,} bytes. "
                    "Keep only what the analysis needs."
                )
    return unpacked.getvalue()


def _unzipped(data: bytes, sheet: str | None, notes: Notes) -> tuple[bytes, str | None]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):  # a workbook is a zip too
        return data, sheet
    largest_first = sorted(archive.infolist(), key=lambda member: -member.file_size)
    files = [member.filename for member in largest_first if _may_be_table(member)]
    tables = [name for name in files if not _DOCUMENTATION.search(PurePosixPath(name).name)]
    tables = tables or files
    if not tables:
        raise PanelError("The zip holds no CSV, TSV, Excel, Stata or Parquet file. Give one.")
    if sheet is not None and (len(tables) > 1 or name_key(sheet) in map(name_key, files)):
        tables, sheet = [files[find([sheet], files, "file")[0]]], None
    if len(tables) > 1:
        cause = f"The zip holds {len(tables)} tables: {listing(tables, 3)}."
        raise PanelError(cause, "Choose one, as in `sheet`.", sheet=tables[0])
    if len(files) > 1:
        notes.add(f"The data were read from {tables[0]} in the zip.")
    return _within_limit(archive.open(tables[0])), sheet


def _may_be_table(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return not member.is_dir() and not hidden and path.suffix.lower() in _TABLE_SUFFIXES


_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What another code page looks like when it is decoded as Windows-1252.
_GARBLED = re.compile(
    r"[^\x00-\x7f\xa0]{3}|[a-z][À-ÞŠŒŽŸšžœ]|[ÂÃ][^\x00-\x7f]|\ufffd"
    r"|[^\x00-\x7fÀ-ÿŠŒŽ\xa0’‘“«¿¡°][a-zà-ÿ]|[a-z][^\x00-\x7fÀ-ÿ\xa0’”»²³®™°–—…]"
)


def decode(data: bytes, encoding: str | None, notes: Notes) -> str:
    """The file's text, by its byte-order mark, else `encoding`, else UTF-8, else Windows-1252."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    head = data[:2000]
    if encoding is None and head.count(0) > len(head) / 5:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text, legacy = data.decode(encoding or "utf-8"), False
    except (LookupError, TypeError):
        raise PanelError(
            f"The encoding {encoding!r} is not known.", 'Try `encoding="cp1252"`.'
        ) from None
    except UnicodeError:
        text, legacy = data.decode(encoding or "cp1252", errors="replace"), True
    text = text.rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1b]", text):
        raise PanelError("The file is binary. Save it as CSV, Excel, Stata or Parquet.")
    if legacy and (odd := re.search("\ufffd", text) if encoding else _GARBLED.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        raise PanelError(
            f"Line {line} is not {encoding or 'UTF-8 or Windows-1252'} text.",
            'Save the file as UTF-8, or name its code page, as in `encoding="cp1250"` or '
            '`encoding="mac_roman"`.',
        )
    if legacy:
        notes.add("The file is not UTF-8, and was read as Windows-1252 (Western European).")
    text = re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a quarter of StringIO's size
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_delimiter(text: str, wanted: Sequence[Any]) -> str:
    """The delimiter that gives the best header. Spaces count only if they alone find the names."""
    scores = {}
    for delimiter in "\t;,| ":
        with suppress(csv.Error):
            (found, width), _ = best_row(_reader(text[:1_000_000], delimiter), wanted)
            scores[delimiter] = (found, 0 if delimiter == " " else width)
    return max(scores, key=scores.__getitem__, default=",")


def split(text: str, delimiter: str) -> tuple[pd.DataFrame, Ints]:
    """The cells, indexed by line and padded to one width, and each row's own width."""
    check_size(text.count("\n"), "rows")
    check_size(text.count(delimiter) if delimiter != " " else 0, "cells")
    if delimiter != " " and '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    cells: list[str] = []
    counts, ends = array("q"), array("q", [0])
    reader = _reader(text, delimiter, strict=True)
    try:
        for row in reader:
            cells += map(sys.intern, row)
            counts.append(len(row))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise PanelError(
            f"The row on line {ends[-1] + 1} cannot be split ({error}). Check its quotation marks."
        ) from None
    widths = np.array(counts, dtype=np.int64)
    check_size(len(widths) * int(widths.max(initial=0)), "cells")
    grid = np.full((len(widths), widths.max(initial=0)), "", dtype=object)
    grid[np.arange(grid.shape[1]) < widths[:, None]] = cells
    lines = pd.Index(np.array(ends[:-1]) + 1, name="line")
    return pd.DataFrame(grid, index=lines, dtype=object, copy=False), widths


# For each column's name, the cell that each other way of writing a value stands for.
Aliases = dict[str, dict[str, Any]]
_NO_ANSWER = re.compile(
    r"missing|refus|n.t know|unknown|not (appl|avail|asked|stated)|^n/?a$", re.I
)


def read_stata(data: bytes, options: ReadOptions, notes: Notes) -> tuple[pd.DataFrame, Aliases]:
    """Labels for the columns that name things, and the stored numbers for all others."""
    frame = pd.read_stata(io.BytesIO(data), convert_dates=False, convert_categoricals=False)
    times = {name_key(name) for name in (options.time, options.part)}
    naming = times | {name_key(name) for name in (options.unit, *options.where)}
    aliases: Aliases = {}
    for name in frame.select_dtypes("number"):
        key, codes = name_key(name), frame[name]
        if key == name_key(options.outcome) and options.long:
            _caution_non_answers(codes, _as_shown(data, codes), notes)
        elif key in naming:
            shown = _as_shown(data, codes)
            if shown.dtype.kind == "M":
                shown, aliases[key] = _periods(codes, shown, notes)
            elif key == name_key(options.time) and not all(map(is_period, shown.dropna().unique())):
                aliases[key] = _lookup(shown, codes)  # labels such as "Baseline" have no order
                continue
            aliases[key] = _lookup(codes, shown) | aliases.get(key, {})
            frame[name] = shown
    return frame, aliases


def variable_label(data: bytes, column: object) -> str:
    """What the file says that a column holds."""
    with pd.read_stata(io.BytesIO(data), iterator=True) as reader:
        labels = reader.variable_labels()
    return next((text for name, text in labels.items() if name_key(name) == name_key(column)), "")


def _as_shown(data: bytes, codes: pd.Series) -> pd.Series:
    """A column with its value labels or date format applied."""
    try:
        return pd.read_stata(io.BytesIO(data), columns=[str(codes.name)]).iloc[:, 0]
    except ValueError:  # two codes share a label, so only the codes tell them apart
        return codes


def _lookup(spellings: pd.Series, cells: pd.Series) -> dict[str, Any]:
    once = ~cells.duplicated() & cells.notna()
    return dict(zip(map(period_key, spellings[once]), cells[once], strict=True))


def _periods(codes: pd.Series, dates: pd.Series, notes: Notes) -> tuple[pd.Series, dict[str, Any]]:
    """Dates as the years, half years, quarters or months that their codes count from 1960."""
    known = dates.notna()
    years, months, counts = dates[known].dt.year, dates[known].dt.month, codes[known]
    if (years == counts).all():
        return codes, {}
    for frequency, length in (("2Q", 6), ("Q", 3), ("M", 1)):
        if (12 * (years - 1960) + months - 1 == length * counts).all():
            return dates.dt.to_period(frequency), {}
    weeks = {(1960 + int(count) // 52, int(count) % 52 + 1) for count in counts.unique()}
    if (years != 1960 + counts // 52).any():
        return dates, {}
    notes.add("The periods are Stata's weeks, which count from 1 January, under their first days.")
    return dates, {period_key(f"{year}w{week}"): stata_week(year, week) for year, week in weeks}


def _caution_non_answers(codes: pd.Series, shown: pd.Series, notes: Notes) -> None:
    if not isinstance(shown.dtype, pd.CategoricalDtype):
        return
    labels = [label for label in shown.cat.categories if _NO_ANSWER.search(str(label))]
    found = [f"{codes[np.asarray(shown == label)].iloc[0]:g} ({label})" for label in labels]
    if found:
        notes.caution(
            f"{codes.name} has codes that may stand for no value, and were read as numbers: "
            f"{listing(found)}. If so, make them missing in the file."
        )
