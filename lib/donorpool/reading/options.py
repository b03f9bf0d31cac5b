"""The reader's options, checked, and in one form whether they came from Python, flags or YAML."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..errors import PanelError, advice
from ..panel import as_list, name_key

_CHOICES = {
    "missing": ("error", "drop", "interpolate", "zero"),
    "combine": (None, "sum", "mean"),
    "decimal": (None, ".", ","),
    "date_order": (None, "dmy", "mdy"),
}
_SWITCH = {"true": True, "yes": True, "on": True, "1": True}
_SWITCH |= {"false": False, "no": False, "off": False, "0": False, "none": False}


@dataclass
class Options:
    """The arguments of `read_panel`. A year and its part are split into `time` and `part`."""

    unit: Any = None
    time: Any = None
    outcome: Any = None
    treated: Any = None
    start: Any = None
    exclude: Any = None
    treatment: Any = None
    first: Any = None
    last: Any = None
    where: Any = None
    combine: str | None = None
    donors: Any = None
    per: Any = None
    log: Any = False
    washout: Any = 0
    missing: str = "error"
    sheet: str | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def __post_init__(self) -> None:
        self.missing = "error" if self.missing is None else self.missing
        for option, choices in _CHOICES.items():
            _check_choice(option, getattr(self, option), choices)
        self.time, self.part = _time_columns(self.time)
        if self.unit is None and self.time is None:
            raise PanelError(
                "No column was named.", "Give `unit` and `time`, or one for a wide table."
            )
        self.treated = as_list(self.treated)
        self.exclude = as_list(self.exclude)
        self.donors = as_list(self.donors)
        self.where = _conditions(self.where)
        self.log = _switch("log", self.log)
        self.washout = _count("washout", self.washout)

    @property
    def long(self) -> bool:
        """Whether the table has a row for each unit and period."""
        return self.unit is not None and self.time is not None

    @property
    def headers(self) -> list[Any]:
        """The names by which the header row is found."""
        outcome = self.outcome if self.long else None
        names = (self.unit, self.time, self.part, outcome, self.treatment)
        return [name for name in names if name is not None]

    def check_design(self) -> None:
        """Refuse options that do not say who is treated when, or say it twice."""
        if self.treatment is None:
            if not self.treated or self.start is None:
                raise PanelError(advice("Give `treated` and `start`, or a 0/1 `treatment` column."))
        elif self.treated or self.start is not None:
            raise PanelError(
                advice("`treatment` replaces `treated` and `start`. Give one or the other.")
            )
        elif not self.long:
            raise PanelError(
                "The table is wide.", "`treatment` needs `unit` and `time`. Or use `treated`."
            )


def _check_choice(option: str, value: object, choices: tuple[str | None, ...]) -> None:
    if not isinstance(value, str | None) or value not in choices:
        allowed = " or ".join(f'{option}="{choice}"' for choice in choices if choice)
        raise PanelError(f"{option}={value!r} is not known. Use {allowed}.")


def _time_columns(time: Any) -> tuple[Any, Any]:
    names = as_list(time)
    if len(names) > 2:
        raise PanelError(advice('`time` takes one column, or two, as in `time=["year", "month"]`.'))
    year, part = [*names, None, None][:2]
    return year, part


def _conditions(where: Any) -> dict[Any, list[Any]]:
    """The values to keep in each column, from a mapping or from texts like "sex=F"."""
    conditions: dict[Any, list[Any]] = {}
    for item in [where] if isinstance(where, Mapping) else as_list(where):
        if isinstance(item, Mapping):
            pairs = list(item.items())
        elif isinstance(item, str) and "=" in item[1:]:
            column, _, value = item.partition("=")
            pairs = [(column.strip(), value.strip())]
        else:
            raise PanelError(
                f"{item!r} is not a column and its value.", 'Try `where={"sex": "F"}`.'
            )
        for column, values in pairs:
            if not as_list(values):
                raise PanelError(
                    f"No value is given for {column}.", "Name the one to keep in `where`."
                )
            conditions.setdefault(column, []).extend(as_list(values))
    return conditions


def _switch(option: str, value: object) -> bool:
    if name_key(value) not in _SWITCH:
        raise PanelError(f"{option}= must be true or false, not {value!r}.")
    return _SWITCH[name_key(value)]


def _count(option: str, value: object) -> int:
    digits = "0" if value is None else str(value).strip().removesuffix(".0")
    if not digits.isdecimal():
        raise PanelError(f"{option}= must be a whole number of periods, 0 or more, not {value!r}.")
    return int(digits)
