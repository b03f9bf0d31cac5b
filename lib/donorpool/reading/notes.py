"""What the reader tells its caller: notes, offending rows, and size limits."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools
from ..errors import PanelError, advice, sentences

LIMITS = {
    "bytes": 500_000_000,
    "rows": 10_000_000,
    "cells": 60_000_000,
    "unit-periods": 20_000_000,
}


@dataclass
class Notes:
    """The choices made in reading, and reasons for doubt. `alerts` deserve a warning too."""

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
        """Record a reason to doubt any result from these data, and any `advice`."""
        self.cautions.append(sentences(cause, advice(remedy, **values)))
        self.alerts.append(self.cautions[-1])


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
