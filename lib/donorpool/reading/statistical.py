"""The files of Stata, SPSS and R, in which numbers may stand for labels and dates."""

from __future__ import annotations

import io
import re
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import find, name_key
from ..periods import parse, stata_week
from .cells import is_period, period_key
from .notes import Notes, ReadOptions, check_size

# For each column's name, the cell that each other way of writing a value stands for.
Aliases = dict[str, dict[str, Any]]
_NO_ANSWER = re.compile(
    r"missing|refus|n.t know|unknown|not (appl|avail|asked|stated)|^n/?a$", re.I
)
_STATA_DATE = re.compile(r"%-?(?:t([cCdwmqh])|(d))")
_SPSS_DATE = re.compile(r"[AEJS]?DATE|YMDHMS|QYR|MOYR|WKYR")
_NO_ZONE = "Etc/UTC"  # for times that R would show on the clock of whoever opens them
_PARTS_A_YEAR = {"h": 2, "q": 4, "m": 12, "w": 52}


def read_coded(
    data: bytes, kind: str, options: ReadOptions, notes: Notes
) -> tuple[pd.DataFrame, Aliases, str]:
    """A Stata or SPSS file, its aliases, and its description of the outcome.

    Columns that name things get their labels and dates. All others keep the stored numbers.
    """
    import pyreadstat

    read: Any = pyreadstat.read_dta if kind == "Stata" else pyreadstat.read_sav
    _, about = read(io.BytesIO(data), metadataonly=True)
    check_size(about.number_rows or 0, "rows")
    check_size((about.number_rows or 0) * about.number_columns, "cells")
    frame, about = read(io.BytesIO(data), disable_datetime_conversion=True)
    naming = (*options.units, *options.where, options.time, options.part, options.adoption)
    aliases, described = {}, ""
    for name in frame:
        key, labels = name_key(name), about.variable_value_labels.get(name, {})
        if key == name_key(options.outcome):
            described = about.column_names_to_labels[name] or ""
            _caution_non_answers(frame[name], labels, notes)
        elif key in map(name_key, naming):
            codes, form = frame[name], about.original_variable_types[name] or ""
            shown, aliases[key] = _shown(codes.dropna().unique().tolist(), labels, form, notes)
            if key == name_key(options.time) and not all(map(is_period, shown.values())):
                aliases[key] = {period_key(x): code for code, x in shown.items()}
            elif any(x is not code for code, x in shown.items()):
                frame[name] = codes.map(shown)
    return frame, aliases, described


def _shown(
    codes: list[Any], labels: Mapping[Any, str], form: str, notes: Notes
) -> tuple[dict[Any, Any], dict[str, Any]]:
    """What each code shows as, and the aliases of those. Codes that share a label stay apart."""
    step = _STATA_DATE.match(form)
    if step:
        shown = {code: _stata_date(code, step[1] or step[2]) for code in codes}
    elif _SPSS_DATE.match(form):
        shown = {code: pd.Timestamp(code - 12_219_379_200, unit="s") for code in codes}  # from 1582
    else:
        shown = {code: labels.get(code, code) for code in codes}
        uses = Counter(map(name_key, shown.values()))
        if labels:
            shown = {
                code: x if uses[name_key(x)] == 1 else f"{x} ({period_key(code)})"
                for code, x in shown.items()
            }
    aliases = {period_key(code): x for code, x in shown.items()}
    if step and step[1] == "w":
        notes.add(
            "The periods are Stata's weeks, which count from 1 January, under their first days."
        )
        aliases |= {period_key(_counted(code, "w")): x for code, x in shown.items()}
    return shown, aliases


def _counted(code: float, step: str) -> str:
    """Stata counts half years, quarters, months and weeks from 1960: month 708 is 2019m1."""
    years, part = divmod(int(code), _PARTS_A_YEAR[step])
    return f"{1960 + years}{step}{part + 1}"


def _stata_date(code: float, step: str) -> Any:
    if step == "w":
        return stata_week(*map(int, _counted(code, step).split("w")))
    if step in _PARTS_A_YEAR:
        return parse(_counted(code, step))
    elapsed = np.timedelta64(int(code), "D" if step == "d" else "ms")
    return pd.Timestamp(np.datetime64("1960-01-01") + elapsed)


def _caution_non_answers(codes: pd.Series, labels: Mapping[Any, str], notes: Notes) -> None:
    found = {
        code: x for code, x in labels.items() if _NO_ANSWER.search(x) and (codes == code).any()
    }
    if found:
        notes.caution(
            f"{codes.name} has codes that may stand for no value, and were read as numbers: "
            f"{listing(f'{period_key(code)} ({x})' for code, x in found.items())}.",
            "If so, declare them with `na_values`.",
        )


def read_r(data: bytes, options: ReadOptions, sheet: str | None, notes: Notes) -> pd.DataFrame:
    """The data frame in an .rds file, or the one in an .rda file that has the wanted columns."""
    import rdata

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about classes, such as a tibble's, that change no value
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        classes: Any = {**rdata.conversion.DEFAULT_CLASS_MAP, **_R_CLASSES}
        found = rdata.conversion.convert(parsed, classes, default_encoding="utf-8")
    objects = found if isinstance(found, dict) else {"data": found}
    frames = {str(name): x for name, x in objects.items() if isinstance(x, pd.DataFrame)}
    if not frames:
        raise PanelError("The R file holds no data frame. Save one, as made by as.data.frame().")
    names, wanted = list(frames), set(map(name_key, options.headers))
    fitting = [name for name in names if wanted <= set(map(name_key, frames[name]))]
    if sheet is not None:
        fitting = [names[find([sheet], names, "data frame")[0]]]
    elif len(fitting) > 1:
        cause = f"The data frames {listing(fitting)} all have these columns."
        raise PanelError(cause, "Choose one, as in `sheet`.", sheet=fitting[0])
    name = (fitting or names)[0]
    if len(names) > 1:
        notes.add(f"The data were read from the data frame {name}.")
    frame = frames[name].rename(columns=str)
    for column, numbers in frame.select_dtypes("float64").items():
        frame[column] = np.where(numbers.isna(), np.nan, numbers)  # R's own NA makes NumPy warn
    for column, times in frame.select_dtypes("datetimetz").items():
        unzoned = str(times.dt.tz) == _NO_ZONE and (times.dt.hour > 0).any()
        if unzoned and name_key(column) == name_key(options.time):
            notes.caution(
                f"{column} has no time zone and was read as UTC, which may move a midnight into "
                "the day before. Check the first treated period, or save the column as dates."
            )
    return frame


def _r_times(seconds: np.ndarray, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    zone = str(attributes.get("tzone", [""])[0]) or _NO_ZONE
    return pd.to_datetime(seconds, unit="s", utc=True).tz_convert(zone)


def _r_dates(days: np.ndarray, _: object) -> pd.DatetimeIndex:
    return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D")


def _r_long_integers(bits: np.ndarray, _: object) -> np.ndarray:
    """data.table keeps large whole numbers in the bits of a float."""
    numbers = bits.astype(float).view(np.int64)
    return np.where(numbers == np.iinfo(np.int64).min, np.nan, numbers)


_R_CLASSES = {"Date": _r_dates, "POSIXct": _r_times, "integer64": _r_long_integers}
