"""What a cell looks like, and a column of cells as numbers under one decimal mark."""

from __future__ import annotations

import math
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError
from ..panel import name_key
from ..periods import label, parse, split_year, utc_offset
from .notes import Notes, offenders
from .offers import Obstacle, Offer

_TOTAL = re.compile(
    r"(\d{4} )?((grand |sub-?)?totals?|sum|average|mean|gesamt|insgesamt|summe|all|overall"
    r"|annual( avg| average)?)( \d{4})?(:.*)?"
)
_FIGURE = re.compile(r"(\W*|[a-z]{3} )\d[\d\W]*(e[+-]?\d+|[a-z]{1,3}\W?)?", re.I)


def is_blank(cell: Any) -> bool:
    """Whether a cell holds nothing, or only spaces."""
    return not cell.strip() if isinstance(cell, str) else pd.isna(cell) is True


def is_total(cell: object) -> bool:
    """Whether a cell says "Total", "Average" or the like."""
    return _TOTAL.fullmatch(name_key(cell)) is not None


def is_figure(cell: object) -> bool:
    """Whether a cell is a number or a period, however it is written, and not words."""
    if not isinstance(cell, str):
        return not is_blank(cell)
    return _FIGURE.fullmatch(cell.strip()) is not None or is_period(cell)


def marked(column: pd.Series, test: Any, missing: bool = False) -> Bools:
    """Which cells pass a test, which runs once for each distinct one."""
    codes, cells = pd.factorize(column)
    return np.array([*map(test, cells.tolist()), missing], dtype=bool)[codes]


def blanks(column: pd.Series) -> Bools:
    """Which cells hold nothing."""
    if column.dtype.kind in "OU":
        return marked(column, is_blank, missing=True)
    return column.isna().to_numpy()


def filled_rows(table: pd.DataFrame) -> Bools:
    """Which rows hold anything. Each column is consulted only for rows that are blank so far."""
    filled = np.zeros(len(table), dtype=bool)
    for _, column in table.items():
        if filled.all():
            break
        filled[~filled] = ~blanks(column[~filled])
    return filled


_EMPTY = ["", ".", "na", "n/a", "n.a.", "n.a", "#n/a", "<na>", "nan", "null", "none"]
# How statistical offices say that a value exists but is not given: ": c", "..", "(D)".
_WITHHELD = re.compile(
    r":( ?[@|]?[a-z]{1,3})?|\.\.\.?|…|\((d|l|n|na|nm|s|t|x|z)\)|\[[cux]\]|no data"
)
_DASH = re.compile(r"[-–—−]{1,3}")
_INFINITE = {word: float(word) for word in ("inf", "+inf", "-inf", "infinity", "-infinity")}
# What they put after a value: "123.6 p", "4.1(P)", "12*". The k, m and bn of 5 m are not flags.
_STATUS = re.compile(
    r"(?<=[\d%]) ?(\([A-Za-z]\)|\[[a-z]\]|[*†‡]+| (?!bn)[bcdefinprsuz]{1,3}| [EPR])$"
)
_MULTIPLE = re.compile(r"(?<=\d)(?: ?([kKM]|mn?|bn)|(B))(?=\W*$)")
_POWERS = {"k": 3, "m": 6, "mn": 6, "b": 9, "bn": 9}
_PLAIN_SIGNS = str.maketrans("’０１２３４５６７８９．，％", "'0123456789.,%")
_FLAGS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_UNIT = re.compile(
    r" ?((?:us|[acr])?\$|[%¢-¥₠-₿]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|brl|[dns][eko]k|kr|zł) ?"
)
_SIGNED = re.compile(r"\( ?(.+?) ?\)|- ?(.+)|(.+)-|\+?(.+)")
_DIGITS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+{group}\d{{3}})"
        rf"(?:[{mark}](\d*))?(e[+-]?\d+)?"
    )
    for mark, group in ((".", ","), (",", r"\."))
}


def is_withheld(cell: object) -> bool:
    """Whether a cell says that its value is unavailable or confidential."""
    return _WITHHELD.fullmatch(str(cell).strip().lower()) is not None


def is_missing_mark(cell: object) -> bool:
    """Whether a cell's text stands for no value."""
    text = str(cell).strip().lower()
    return text in _EMPTY or is_withheld(text) or _DASH.fullmatch(text) is not None


def declared_missing(column: pd.Series, marks: list[Any]) -> pd.Series:
    """The column without the cells that are one of these words or numbers."""
    keys = {_whole(mark) for mark in marks}
    found = marked(column, lambda cell: _whole(cell) in keys)
    if not found.any():
        return column
    return (
        column.astype(object).mask(found, "..") if column.dtype.kind in "OU" else column.mask(found)
    )


def _whole(cell: object) -> str:
    return re.sub(r"(?<=\d)\.0+$", "", name_key(cell))


def gap_offers(count: int) -> list[Offer]:
    """What `missing` can do about so many gaps. Two of the four invent data, and say so."""
    values = "1 value" if count == 1 else f"{count:,} values"
    return [
        Offer({"missing": "keep"}, "keeps the gaps"),
        Offer({"missing": "drop"}, "leaves out the donors with gaps"),
        Offer({"missing": "interpolate"}, f"invents {values}, on a line between known ones"),
        Offer({"missing": "zero"}, f"invents {values} of zero: use it only if no entry means none"),
    ]


def to_numbers(
    column: pd.Series, decimal: str | None, point: bool, notes: Notes, dashes: bool = False
) -> Floats:
    """The column as floats, NaN where missing.

    `point` says that a bare 1.234 is a decimal, and `dashes` that a lone dash is missing.
    """
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind not in "OU":
        raise PanelError(f"{column.name} holds {column.dtype} values, not numbers.")
    codes, distinct = pd.factorize(column)
    cells = distinct.to_numpy(dtype=object)
    with suppress(ValueError, TypeError):
        return np.append(_plain(cells, decimal, point), np.nan)[codes]
    readings = _Readings(column, codes, cells, decimal, dashes)
    readings.refuse_non_numbers()
    readings.refuse_mixed_units()
    values = readings.under_one_mark(point)
    readings.note(notes)
    return values[codes]


class _Readings:
    """A column's distinct cells under each possible decimal mark, with their units and flags.

    The arrays have one more place than there are cells, for code -1, which is missing.
    """

    def __init__(
        self, column: pd.Series, codes: Ints, cells: np.ndarray, decimal: str | None, dashes: bool
    ) -> None:
        self.column, self.codes, self.cells, self.decimal = column, codes, cells.copy(), decimal
        marks = decimal or ".,"
        self.values = np.full((len(marks), len(cells) + 1), np.nan)
        self.failed = np.zeros(self.values.shape, dtype=bool)
        self.units = np.full(len(cells) + 1, None)
        self.flagged, self.dashed = np.zeros((2, len(cells) + 1), dtype=bool)
        self.multiples = np.full(len(cells) + 1, "", dtype=object)
        for i, cell in enumerate(cells):
            if isinstance(cell, str):
                cell, self.flagged[i] = _STATUS.subn("", cell.strip())
                if multiple := _MULTIPLE.search(cell):
                    cell, self.multiples[i] = _MULTIPLE.sub("", cell), multiple[0].strip()
                self.cells[i], self.dashed[i] = cell, _DASH.fullmatch(cell) is not None
            found, self.units[i] = _read_number(cell, marks)
            for k, value in enumerate(found):
                self.values[k, i], self.failed[k, i] = value, value is None
            if all(value is None for value in found) and len(cells) > 1000:
                break  # enough to report, in what may be millions of words
        if not np.isin(self.values[~np.isnan(self.values)], (0, 1)).all():
            self.failed[:, self.units == "flag"] = True  # "no" among sales figures is not zero
        self.failed[:, self.dashed] = not dashes
        if set(self.multiples) <= {"", "m"}:  # without k or bn beside it, m may be metres
            self.failed[:, self.multiples == "m"] = True

    def _show(self, marked: Any) -> str:
        return offenders(self.column, marked[self.codes])

    def refuse_non_numbers(self) -> None:
        never, name = np.asarray(self.failed.all(axis=0)), self.column.name
        if (never & ~self.dashed).any():
            given = f" with {self.decimal!r} as the decimal mark" if self.decimal else ""
            bad = never & ~self.dashed
            words = [str(cell) for cell in self.cells[bad[:-1]]]
            cause = f"{name} has cells that are not numbers{given}: {self._show(bad)}."
            offers = []
            if len(words) <= 3 and all(re.fullmatch(r"\D+|#.+", word) for word in words):
                offers.append(Offer({"na_values": words}, "reads them as missing"))
            raise Obstacle(f"{cause} Correct or empty them.", *offers)
        if never.any():
            cause = f"{name} has dashes, which may mean zero or unknown: {self._show(never)}."
            raise Obstacle(cause, *gap_offers(int(never[self.codes].sum())))
        if self.failed.any(axis=1).all():
            rarer = self.failed[self.failed.sum(axis=1).argmin()]
            raise PanelError(
                f"{name} mixes decimal points and decimal commas: see {self._show(rarer)}. "
                "Write all its numbers one way."
            )

    def refuse_mixed_units(self) -> None:
        used = set(self.units) - {None}
        if len(used - {""}) > 1 or {"", "%"} <= used:
            rarest = min(sorted(used), key=list(self.units).count)
            raise PanelError(
                f"{self.column.name} mixes currencies or percentages: see "
                f"{self._show(self.units == rarest)}. Give all its numbers in one unit."
            )

    def under_one_mark(self, point: bool) -> Floats:
        """The values under the mark that fits every cell. If both do, they must agree."""
        fits = ~self.failed.any(axis=1)
        differ = np.isfinite(self.values[0]) & (self.values[0] != self.values[-1])
        if fits.all() and differ.any():
            bare = set(self.units) <= {"", None} and not any("," in str(c) for c in self.cells)
            if not (point and bare) or _looks_grouped(self.cells, self.values[0, :-1]):
                raise PanelError(
                    f"In {self.column.name}, the mark in {self._show(differ)} could separate "
                    "thousands or decimals.",
                    'Give the decimal mark: `decimal="."` or `decimal=","`.',
                )
        values = self.values[fits.argmax()]
        for i in np.flatnonzero(self.multiples != ""):  # exactly, so that 10.4k is 10400
            values[i] = Decimal(str(values[i])).scaleb(_POWERS[self.multiples[i].lower()])
        return values

    def note(self, notes: Notes) -> None:
        name = self.column.name
        if "%" in set(self.units):
            notes.add(f"{name} is in percentage points: 5% was read as 5.")
        if self.flagged.any():
            notes.add(f"Status flags were stripped from {name}: {self._show(self.flagged)}.")
        if (scaled := self.multiples != "").any():
            notes.add(f"In {name}, k, M and bn were multiplied out: {self._show(scaled)}.")
        if self.dashed.any():
            notes.add(f"Dashes in {name} were read as missing: {self._show(self.dashed)}.")


def _plain(cells: np.ndarray, decimal: str | None, point: bool) -> Floats:
    """The quick way, for bare numbers whose decimal mark is beyond doubt. Else ValueError."""
    text = "\n".join(cells)
    mark = decimal or ("," if "," in text else ".")
    if re.search(rf"[^\d{mark}eE+\n -]", text):
        raise ValueError("not bare numbers")
    values = np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    sure = decimal or mark not in text or re.search(rf"[{mark}](\d\d?|\d{{4,}})\b", text)
    if not sure and (mark == "," or not point or _looks_grouped(cells, values)):
        raise ValueError("the mark may separate thousands")
    return values


def _looks_grouped(cells: np.ndarray, values: Floats) -> bool:
    """Whether the cells are like 987 and 1.012, where the point may well separate thousands."""
    shape = re.compile(r"-?\d{1,3}|-?[1-9]\d{0,2}\.\d{3}")
    cells, values = cells[np.isfinite(values)], np.abs(values[np.isfinite(values)])
    if not all(shape.fullmatch(str(cell).strip()) for cell in cells):
        return False
    dotted = np.array(["." in str(cell) for cell in cells], dtype=bool)
    return bool(dotted.any() and values[~dotted].max(initial=0) > values[dotted].max())


def _read_number(cell: object, marks: str) -> tuple[list[float | None], str | None]:
    """A cell's value under each decimal mark, None where it has none, and its currency or %."""
    if isinstance(cell, float | np.floating | Decimal):
        return [float(cell)] * len(marks), ""
    text = str(cell).strip().lower()
    if not text.isascii():  # not NFKC, which would turn the footnote in 12¹ into a digit
        text = re.sub(r"\s", " ", re.sub("[−–‐－]", "-", unicodedata.normalize("NFC", text)))
        text = text.translate(_PLAIN_SIGNS)
    if is_missing_mark(text) or text in _INFINITE:
        return [_INFINITE.get(text, math.nan)] * len(marks), None
    if text in _FLAGS:
        return [_FLAGS[text]] * len(marks), "flag"
    unit = _UNIT.search(text)
    if unit:
        before, after = text[: unit.start()], text[unit.end() :]
        if before.strip("(+- ") and after.strip(")- "):
            return [None] * len(marks), None
        text = before + after
    signed = _SIGNED.fullmatch(text)
    values: list[float | None] = [None] * len(marks)
    for k, mark in enumerate(marks):
        digits = signed and _DIGITS[mark].fullmatch(signed[signed.lastindex or 0])
        if signed and digits and (digits[1] or digits[2]):
            whole = re.sub(r"\D", "", digits[1])
            sign = "" if signed.lastindex == 4 else "-"
            values[k] = float(f"{sign}{whole}.{digits[2] or 0}{digits[3] or ''}")
    return values, unit[1] if unit else ""


DECIMAL_YEAR = re.compile(r"[12]\d{3}([.,]\d+)?")


def is_period(cell: object) -> bool:
    """Whether a cell is a period, in some column and under some order of day and month."""
    if parse(cell, "dmy") is not None or parse(cell, "mdy") is not None:
        return True
    return bool(split_year(cell) or DECIMAL_YEAR.fullmatch(str(cell).strip()))


def is_dated(cell: object) -> bool:
    """Whether a cell is a period and no ordinary count: a year, or part of one."""
    value = parse(cell)
    return 1800 <= value <= 2200 if isinstance(value, int) else is_period(cell)


def period_key(when: object) -> str:
    """One text for the ways of writing a period: 2021w9 and 2021-W09, or 7 and 7.0."""
    value = parse(when)
    if value is None or value != parse(when, "mdy"):
        return name_key(when)
    offset = utc_offset(when)
    return label(value) if offset is None else f"{label(value)} {offset}"
