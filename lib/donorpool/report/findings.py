"""Findings: what the wording, the checks and the summary read from an `Analysis`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

import pandas as pd

from ..estimators.fit import Fit
from ..inference.result import Inference
from ..panel import Panel
from ..spillovers.estimator import SpilloverFit
from .settings import Settings


class Findings(Protocol):
    """`Analysis` documents each of these."""

    settings: Settings
    recorded: dict[str, Any]
    panel: Panel
    fit: Fit
    result: Inference | None
    refusal: str
    doubts: list[str]
    with_interval: bool
    estimators: dict[str, Callable[[Panel], Fit]]

    def infer(self, fit: Fit, by_period: bool = True, **changes: Any) -> Inference: ...
    def effects(self) -> pd.DataFrame: ...
    def published(self) -> Inference: ...
    def unit_effects(self) -> pd.DataFrame: ...
    def side_by_side(self) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]: ...
    def spillover(self) -> SpilloverFit: ...
    def backtest(self) -> pd.DataFrame: ...
    def backdated(self) -> Fit: ...
    def without_each_donor(self) -> pd.DataFrame: ...
    def cautions(self) -> list[str]: ...
    def worded(self, text: str) -> str: ...
