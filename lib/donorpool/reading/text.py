"""A text file as cells: its code page, its delimiter and its quotation marks."""

from __future__ import annotations

import codecs
import csv
import io
import re
import sys
from array import array
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import PanelError, advice, sentences
from .notes import Notes, ReadOptions, check_size
from .sheets import best_row, table_in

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


_COLOUR = re.compile(r"\x1b\[[\d;]*[A-Za-z]")  # as a terminal takes them
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1b]")
_CODE_PAGES = ("gbk", "big5", "cp932", "cp949", "cp1250", "cp1251", "mac_roman")


def read_text(data: bytes, options: ReadOptions, notes: Notes) -> tuple[pd.DataFrame, bool]:
    """The table, and whether the text 1.234 is a decimal in it."""
    text = decode(data, options.encoding, notes)
    delimiter = {"\\t": "\t", "tab": "\t"}.get(str(options.delimiter), options.delimiter)
    if delimiter is None:
        delimiter = find_delimiter(text, options.headers)
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise PanelError(f"{delimiter!r} is not one character.", 'Give one, as in `delimiter=";"`.')
    check_size(text.count("\n"), "rows")
    check_size(text.count(delimiter) if delimiter != " " else 0, "cells")
    if delimiter != " " and '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|$)', '"', text)
    misquoted: list[int] = []
    try:
        cells, widths = split(text, delimiter, strict=True)
    except csv.Error:
        misquoted = _misquoted(text, delimiter)
        cells, widths = split(text, delimiter, strict=False)
    table = table_in(cells, options, notes, widths)
    if len(inside := table.index.intersection(misquoted)):  # in a title or a footer they do no harm
        raise _unsplittable(inside[0])
    return table, delimiter in ", " and not re.search(r'"-?[\d.]+,(\d\d?|\d{4,})"', text)


def _misquoted(text: str, delimiter: str) -> list[int]:
    """The lines with a stray quotation mark. One that swallows later lines is refused."""
    reader, done = _reader(text, delimiter, strict=True), 0
    lines: list[int] = []
    while True:
        try:
            next(reader)
        except StopIteration:
            return lines
        except csv.Error:
            if reader.line_num > done + 1:
                raise _unsplittable(done + 1) from None
            lines.append(reader.line_num)
        done = reader.line_num


def _unsplittable(line: int) -> PanelError:
    return PanelError(f"The row on line {line} cannot be split. Check its quotation marks.")


def _other_code_pages(data: bytes) -> list[str]:
    """Those that can decode the file, each with what it makes of the first foreign word."""
    offers: list[str] = []
    for name in _CODE_PAGES:
        with suppress(UnicodeError):
            if word := re.search(r"\w{0,6}[^\x00-\x7f]\w{0,6}", data.decode(name)):
                offers.append(advice("`encoding`", encoding=name) + f" reads {word[0]!r}.")
    return ["Or name its code page:", *offers] if offers else []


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
    text, controls = _CONTROL.subn("\ufffd", _COLOUR.sub("", text.rstrip("\x00\x1a")))
    if controls > len(text) / 20:
        raise PanelError("The file is binary. Save it as CSV, Excel, Stata, SPSS, R or Parquet.")
    if legacy and (odd := re.search("\ufffd", text) if encoding else _GARBLED.search(text)):
        line = text.count("\n", 0, odd.start()) + 1
        cause = f"Line {line} is not {encoding or 'UTF-8 or Windows-1252'} text."
        raise PanelError(cause, sentences("Save the file as UTF-8.", *_other_code_pages(data)))
    if legacy:
        notes.add("The file is not UTF-8, and was read as Windows-1252 (Western European).")
    text = re.sub("[\ufeff\u200b\u200e\u200f\u2060]", "", text)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _reader(text: str, delimiter: str, strict: bool = False) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))  # a cell may hold a whole map
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), "utf-8")  # a quarter of StringIO's size
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def find_delimiter(text: str, wanted: Sequence[Any]) -> str:
    """The delimiter that gives the best header. Spaces count only if they alone find the names."""
    scores = {}
    for delimiter in "\t;,| ":
        (found, width), _ = best_row(_reader(text[:1_000_000], delimiter), wanted)
        scores[delimiter] = (found, 0 if delimiter == " " else width)
    return max(scores, key=scores.__getitem__)


def split(text: str, delimiter: str, strict: bool) -> tuple[pd.DataFrame, Ints]:
    """The cells, indexed by line and padded to one width, and each row's own width."""
    cells: list[str] = []
    counts, ends = array("q"), array("q", [0])
    reader = _reader(text, delimiter, strict)
    for row in reader:
        cells += map(sys.intern, row)
        counts.append(len(row))
        ends.append(reader.line_num)
    widths = np.array(counts, dtype=np.int64)
    check_size(len(widths) * int(widths.max(initial=0)), "cells")
    grid = np.full((len(widths), widths.max(initial=0)), "", dtype=object)
    grid[np.arange(grid.shape[1]) < widths[:, None]] = cells
    lines = pd.Index(np.array(ends[:-1]) + 1, name="line")
    return pd.DataFrame(grid, index=lines, dtype=object, copy=False), widths
