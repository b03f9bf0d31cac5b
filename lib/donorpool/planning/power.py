"""What a group's errors in in-time placebos say about the lift that a real test would find."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..estimators.fit import Fit
from ..estimators.refitting import Window
from ..inference.rolling import (
    degrees_of_freedom,
    held_out_windows,
    is_amount,
    rolling_placebos,
    typical_error,
)
from ..inference.variation import events_in
from ..reading.steps import History


def amounts(history: History, is_ratio: bool) -> Floats:
    """The outcome as a quantity that can be added up, such as sales, or else all NaN."""
    if not is_ratio and history.scale == "log":
        return np.exp(history.values)
    if not is_ratio and is_amount(history.values, history.scale):
        return history.values
    return np.full(history.values.shape, np.nan)


class Design(NamedTuple):
    """Who is treated, against whom, and for how many periods."""

    treated: Ints
    donors: Ints
    duration: int


@dataclass(frozen=True)
class Trials:
    """In-time placebos on a history, and the power of the real test that they imply.

    That test is `infer`'s "rolling" procedure. It takes the held-out error as its standard error,
    and a later error over that one follows Student's t. Errors and effects are in working units:
    shares of the counterfactual if the outcome is an amount, and otherwise the outcome's own.
    """

    history: History
    fit: Fit  # of any design on the history. Only its estimator matters
    level: float
    alternative: str
    quantities: Floats  # the history's `amounts`

    @cached_property
    def relative(self) -> bool:
        """Whether the working unit is a share."""
        return is_amount(self.history.values, self.history.scale)

    @property
    def in_per_cent(self) -> bool:
        """Whether a reader would take an effect as a percentage."""
        return self.relative or self.history.scale == "log"

    def gaps(self, design: Design, windows: list[Window]) -> Floats:
        """The gaps in each window. A counterfactual that is no amount gives infinite shares."""
        found = rolling_placebos(self.fit, design.treated, design.donors, windows)
        if not self.relative:
            return found.gaps
        return found.scaled_to(1.0) if found.levels.min() > 0 else np.full(found.gaps.shape, np.inf)

    def too_rare(self, design: Design) -> bool:
        """Whether the group has too few events, or none of late, for a lift to mean anything."""
        own = self.history.values[design.treated]
        dormant = not (own[:, -design.duration :].any() or np.median(own))
        return dormant or events_in([own], len(own) * design.duration) is not None

    def held_out_error(self, design: Design) -> float:
        """The typical error of the ATT, in the later half of the history."""
        windows = held_out_windows(len(self.history.periods), design.duration)
        return typical_error(self.gaps(design, windows))

    def multiple(self, duration: int, power: float) -> float:
        """How many typical errors an effect must be, to be found with this power."""
        from scipy.special import stdtrit

        df, critical = self._test(duration)
        return critical + float(stdtrit(df, power))

    def power(self, duration: int, multiples: Floats) -> Floats:
        """The chance of rejecting no effect, for effects of so many typical errors."""
        from scipy.special import stdtr

        df, critical = self._test(duration)
        wrong_side = stdtr(df, -multiples - critical) if self.alternative == "two-sided" else 0
        return stdtr(df, multiples - critical) + wrong_side

    def _test(self, duration: int) -> tuple[float, float]:
        from scipy.special import stdtrit

        df = degrees_of_freedom(len(self.history.periods), duration)
        tails = 2 if self.alternative == "two-sided" else 1
        return df, float(stdtrit(df, 1 - (1 - self.level) / tails))

    def effect(self, design: Design, working: float) -> float:
        """An effect in the outcome's unit, at the treated units' latest level."""
        return working * self._latest(design) if self.relative else working

    def lift(self, design: Design, working: float) -> float:
        """An effect as a share of the counterfactual, or NaN if the outcome can be negative."""
        if self.relative:
            return working
        if self.history.scale == "log":
            return -math.expm1(-working) if self.alternative == "less" else math.expm1(working)
        return working / self._latest(design) if self.history.values.min() > 0 else math.nan

    def _latest(self, design: Design) -> float:
        return float(self.history.values[design.treated, -design.duration :].mean())
