"""The files of Stata, SPSS and R, in which numbers may stand for labels and dates."""

from __future__ import annotations

import io
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import listing
from ..panel import name_key
from ..periods import stata_week
from .cells import is_period, period_key
from .notes import Notes, ReadOptions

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
