"""What the reader's steps share: its options, the notes that it keeps, and its limits."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..errors import PanelError, PanelWarning, advice, sentences, warn
from ..options import Options
from ..panel import as_list

LIMITS = {
    "bytes": 500_000_000,
    "rows": 10_000_000,
    "cells": 60_000_000,
    "unit-periods": 20_000_000,
}


@dataclass
class Notes:
    """The choices made in reading, and cautions. `alerts` deserve a warning too."""

    choices: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    alerts: list[str] = field(default_factory=list)

    def add(self, cause: str, remedy: str = "", alert: bool = False) -> None:
        """Record one choice, and any `advice` on how to choose otherwise."""
        sentence = sentences(cause, advice(remedy))
        if sentence not in self.choices:
            self.choices.append(sentence)
        if alert:
            self.alerts.append(sentence)

    def caution(self, cause: str, remedy: str = "", **values: Any) -> None:
        """Record a caution about any result from these data, and any `advice`."""
        self.cautions.append(sentences(cause, advice(remedy, **values)))
        self.alerts.append(self.cautions[-1])

    def warn(self) -> None:
        """Give the warnings, once the data have been accepted."""
        for alert in self.alerts:
            warn(alert, PanelWarning)


def check_size(count: int, kind: str, remedy: str = "Keep only what the analysis needs.") -> None:
    """Refuse a count that is beyond its limit."""
    if count > LIMITS[kind]:
        raise PanelError(f"The data have {count:,} {kind}; the limit is {LIMITS[kind]:,}. {remedy}")


def some(items: Iterable[str], total: int, most: int = 6) -> str:
    """The first few of `total` items, without producing the rest."""
    return ", ".join(islice(items, most)) + (f" and {total - most:,} more" if total > most else "")


def place(index: pd.Index, i: int | np.integer) -> str:
    """Where row `i` came from: "line 7", or in a wide table "line 7, column 2019"."""
    at = index[i] if index.nlevels > 1 else (index[i],)
    return ", ".join(f"{name} {part}" for name, part in zip(index.names, at, strict=True))


def offenders(column: pd.Series, bad: Bools, most: int = 4) -> str:
    """The first few marked cells, each with its place."""
    cells = (
        f"{str(column.iloc[i])[:60]!r} ({place(column.index, i)})" for i in np.flatnonzero(bad)
    )
    return some(cells, int(bad.sum()), most)


class ReadOptions(Options):
    """The options as the reader's steps take them.

    A year and its part are `time` and `part`. A state and its county are `outer` and `unit`.
    """

    part: Any
    outer: list[Any]

    def __post_init__(self) -> None:
        try:
            super().__post_init__()
        except ValueError as error:
            raise PanelError(str(error)) from None
        time, part, *_ = [*as_list(self.time), None, None]
        if len(as_list(self.time)) > 2:
            raise PanelError(advice("`time` takes one column, or a year and its part."))
        if self.unit is None and time is None:
            raise PanelError("No column is named.", "Give `unit` and `time`, or one if it is wide.")
        *outer, unit = as_list(self.unit) or [None]
        for name in ("treated", "exclude", "donors", "na_values"):
            vars(self)[name] = as_list(vars(self)[name])
        vars(self).update(outer=outer, unit=unit, time=time, part=part)
        vars(self)["where"] = _conditions(self.where)

    def changed(self, settings: Mapping[str, Any]) -> ReadOptions:
        """The options with more settings, as if they were typed after the others."""
        given = self.given()
        given.update(unit=self.units, time=as_list(self.time) + as_list(self.part))
        for name, value in settings.items():
            if name == "where":
                value = self.where | value
            elif name in ("exclude", "na_values"):
                value = given.get(name, []) + value
            given[name] = value
        return ReadOptions(**given)

    @property
    def units(self) -> list[Any]:
        """The columns that name a unit."""
        return [*self.outer, *as_list(self.unit)]

    @property
    def marker(self) -> Any:
        """The column that says who is treated, if there is one."""
        return self.adoption if self.treatment is None else self.treatment

    @property
    def long(self) -> bool:
        """Whether the table has a row for each unit and period."""
        return self.unit is not None and self.time is not None

    @property
    def headers(self) -> list[Any]:
        """The names by which the header row is found."""
        outcome = self.outcome if self.long else None
        names = (*self.units, self.time, self.part, outcome, self.marker)
        return [name for name in names if name is not None]

    def check_design(self) -> None:
        """Refuse options that do not say who is treated when, or say it twice."""
        given = {"treated", "start", "treatment", "adoption"} & self.given().keys()
        ways = ({"treated", "start"}, {"treatment"}, {"treatment", "start"}, {"adoption"})
        if given not in ways:
            raise PanelError(
                "Say in one way who is treated when.",
                "Give `treated` and `start`; or a 0/1 `treatment` column, with `start` if it only "
                "marks the group; or an `adoption` column of first treated periods.",
            )
        if self.marker is not None and (self.unit is None or (given == ways[1] and not self.long)):
            raise PanelError("The table is wide.", "Give `treated` and `start`.")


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
