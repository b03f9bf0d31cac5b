"""A path to the bytes of one table, unpacked if it was compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ..errors import PanelError, listing
from ..panel import find, name_key
from .reports import LIMITS, Notes, check_size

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
        raise PanelError(
            f"The zip holds {len(tables)} tables: {listing(tables, 3)}. "
            f'Choose one, as in sheet="{tables[0]}".'
        )
    if len(files) > 1:
        notes.add(f"The data were read from {tables[0]} in the zip.")
    return _within_limit(archive.open(tables[0])), sheet


def _may_be_table(member: zipfile.ZipInfo) -> bool:
    path = PurePosixPath(member.filename)
    hidden = any(part.startswith((".", "__MACOSX")) for part in path.parts)
    return not member.is_dir() and not hidden and path.suffix.lower() in _TABLE_SUFFIXES
