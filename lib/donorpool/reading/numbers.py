"""A column of cells to numbers, under one decimal mark for the whole column."""

from __future__ import annotations

import math
import re
import unicodedata
from contextlib import suppress
from decimal import Decimal

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import PanelError
from .reports import Notes, offenders

_MISSING = ["", ".", "..", "...", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none"]
_WORDS = dict.fromkeys(_MISSING, math.nan)
_WORDS |= {word: float(word) for word in ("inf", "+inf", "-inf", "infinity", "-infinity")}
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


def to_numbers(column: pd.Series, decimal: str | None, point: bool, notes: Notes) -> Floats:
    """The column as floats, NaN where missing. `point` says that a bare 1.234 is a decimal."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    if column.dtype.kind not in "OU":
        raise PanelError(f"{column.name} holds {column.dtype} values, not numbers.")
    codes, distinct = pd.factorize(column)
    cells = distinct.to_numpy(dtype=object)
    with suppress(ValueError, TypeError):
        return np.append(_plain(cells, decimal, point), np.nan)[codes]
    marks = decimal or ".,"
    readings = np.full((len(marks), len(cells) + 1), np.nan)  # the last is for code -1, missing
    failed = np.zeros(readings.shape, dtype=bool)
    units = np.full(len(cells) + 1, None)
    for i, cell in enumerate(cells):
        found, units[i] = _read(cell, marks)
        for k, value in enumerate(found):
            readings[k, i], failed[k, i] = value, value is None
        if all(value is None for value in found) and len(cells) > 1000:
            break  # enough to report, in what may be millions of words
    if not np.isin(readings[~np.isnan(readings)], (0, 1)).all():
        failed[:, units == "flag"] = True  # "no" among sales figures is not zero
    if (never := np.asarray(failed.all(axis=0))).any():
        raise PanelError(
            f"{column.name} has cells that are not numbers"
            + (f' with decimal="{decimal}"' if decimal else "")
            + f": {offenders(column, never[codes])}. Correct or empty them."
        )
    fits = ~failed.any(axis=1)
    if not fits.any():
        rarer = failed[failed.sum(axis=1).argmin()]
        raise PanelError(
            f"{column.name} mixes decimal points and decimal commas: see "
            f"{offenders(column, rarer[codes])}. Write all its numbers one way."
        )
    used = set(units) - {None}
    if len(used - {""}) > 1 or {"", "%"} <= used:
        rarest = min(sorted(used), key=list(units).count)
        raise PanelError(
            f"{column.name} mixes currencies or percentages: see "
            f"{offenders(column, (units == rarest)[codes])}. Give all its numbers in one unit."
        )
    if "%" in used:
        notes.add(f"{column.name} is in percentage points: 5% was read as 5.")
    differ = np.isfinite(readings[0]) & (readings[0] != readings[-1])
    if fits.all() and differ.any():
        bare = used == {""} and not any("," in str(cell) for cell in cells)
        if not (point and bare) or _looks_grouped(cells, readings[0, :-1]):
            raise PanelError(
                f"In {column.name}, the mark in {offenders(column, differ[codes])} could separate "
                'thousands or decimals. Give the decimal mark: decimal="." or decimal=",".'
            )
    return readings[fits.argmax()][codes]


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


def _read(cell: object, marks: str) -> tuple[list[float | None], str | None]:
    """A cell's value under each decimal mark, None where it has none, and its currency or %."""
    if isinstance(cell, float | np.floating | Decimal):
        return [float(cell)] * len(marks), ""
    text = str(cell).strip().lower()
    if not text.isascii():  # not NFKC, which would turn the footnote in 12¹ into a digit
        text = re.sub(r"\s", " ", re.sub("[−–‐－]", "-", unicodedata.normalize("NFC", text)))
        text = text.replace("’", "'")
    if text in _WORDS:
        return [_WORDS[text]] * len(marks), None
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
