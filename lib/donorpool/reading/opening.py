"""Opening a file: any source becomes one table with named columns.

Its rows are indexed by the line or row that a user would look at. Archives are unpacked here, and
each format has a module of its own.
"""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import find, name_key
from .cells import filled_rows
from .notes import LIMITS, Notes, ReadOptions, check_size
from .statistical import Aliases, read_coded, read_r
from .text import read_text
from .workbooks import read_workbook

_OPTION_IS_FOR = {"sheet": ("Excel", "R"), "encoding": ("text",), "delimiter": ("text",)}
_SIGNATURES = {
    "Excel": rb"PK\x03\x04|\xd0\xcf\x11\xe0",
    "Parquet": rb"PAR1",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "R": rb"RD[XA][23]\r?\n|X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n",
}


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
    kind = next((kind for kind, form in _SIGNATURES.items() if re.match(form, data)), "text")
    _check_options_suit(kind, options, sheet)
    if kind == "text":
        return Table(*read_text(data, options, notes), untyped=True)
    aliases: Aliases = {}
    described = ""
    try:
        if kind == "Excel":
            return Table(read_workbook(data, options, sheet, notes), point=False, untyped=True)
        if kind in ("Stata", "SPSS"):
            frame, aliases, described = read_coded(data, kind, options, notes)
        else:
            frame = read_r(data, options, sheet, notes) if kind == "R" else _parquet(data)
    except PanelError:
        raise
    except Exception as error:  # each library has many ways to fail on a damaged file
        raise unreadable(source, kind, error) from error
    cells = _from_frame(frame, options, first_row=1)
    # R and SPSS store the code 1001 as 1001.0, so their units go by their text.
    return Table(cells, True, kind in ("R", "SPSS"), aliases, described)


def _check_options_suit(kind: str, options: ReadOptions, sheet: str | None) -> None:
    given = {"sheet": sheet, "encoding": options.encoding, "delimiter": options.delimiter}
    for option, owners in _OPTION_IS_FOR.items():
        if given[option] is not None and kind not in owners:
            owner = " and ".join(owners)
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
_TABLE_SUFFIX = re.compile(r"(\.(csv|tsv|tab|txt|dat|xlsx?|dta|parquet|z?sav|rda(ta)?|rds))?", re.I)
_DOCUMENTATION = re.compile(r"meta-?data|read_?me|notes|codebook|definition|licen[cs]e", re.I)


def load(source: Any, sheet: str | None, notes: Notes) -> tuple[bytes, str | None]:
    """The table's bytes, and `sheet` unless it was used to choose among the files of a zip."""
    data = _read(source)
    try:
        if data.startswith(b"PK\x03\x04"):
            data, sheet = _unzipped(data, sheet, notes)
        for signature, opener in _COMPRESSED.items():
            if re.match(signature, data):
                return _within_limit(opener(io.BytesIO(data))), sheet
    except PanelError:
        raise
    except _DAMAGE as error:
        kind = "Excel or zip" if data.startswith(b"PK") else "a compressed file"
        raise unreadable(source, kind, error) from error
    return data, sheet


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
        raise PanelError("The zip holds no CSV, Excel, Stata, SPSS, R or Parquet file. Give one.")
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
    return not member.is_dir() and not hidden and bool(_TABLE_SUFFIX.fullmatch(path.suffix))
