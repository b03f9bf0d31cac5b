"""Sharp nulls, and test statistics of gaps (Firpo and Possebom, section 5.1).

Larger values of a statistic are more extreme.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
from numpy.polynomial import Polynomial

from ..arrays import Floats
from ..errors import check_choice
from .result import ALTERNATIVES, toward

# Statistics with a sign. The last two are the mean gap of a simpler estimator.
SIGNED = ("t", "mean", "scaled_mean", "difference", "did")
StatisticName = Literal["rmspe", "mean_abs", "t", "mean", "scaled_mean", "difference", "did"]
NAMES = get_args(StatisticName)
Custom = Callable[[Floats, Floats], float]


@dataclass(frozen=True)
class Statistic:
    """A named statistic, or a user's function of the gaps before and after the start."""

    kind: str | Custom
    alternative: str
    n_pre: int

    def __post_init__(self) -> None:
        check_choice("alternative", self.alternative, ALTERNATIVES)
        if not callable(self.kind):
            check_choice("statistic", self.kind, NAMES)
        if self.alternative != "two-sided" and self.kind not in SIGNED:
            raise ValueError(
                f'A one-sided test needs a statistic with a sign, such as "t" or "mean". '
                f"{self.name} counts only large values as extreme."
            )

    @property
    def name(self) -> str:
        """The statistic's name."""
        return self.kind if isinstance(self.kind, str) else getattr(self.kind, "__name__", "custom")

    def __call__(self, gaps: Floats) -> Floats:
        """The statistic of each row."""
        pre, post = gaps[:, : self.n_pre], gaps[:, self.n_pre :]
        if callable(self.kind):
            values = np.array([float(self.kind(*pair)) for pair in zip(pre, post, strict=True)])
            if np.isnan(values).any():
                raise ValueError(f"The statistic {self.name} returned NaN. Return a number.")
            return values
        if self.kind == "mean_abs":
            return np.abs(post).mean(axis=1)
        if self.kind == "rmspe":  # eq. 4
            return _ratio(np.mean(post**2, axis=1), np.mean(pre**2, axis=1))
        values = post.mean(axis=1)
        if self.kind == "t":
            values = _ratio(values, post.std(axis=1) / np.sqrt(post.shape[1]))
        elif self.kind == "scaled_mean":
            values = _ratio(values, np.sqrt(np.mean(pre**2, axis=1)))
        return toward(self.alternative, values)

    def landmarks(self, gaps: Floats, slopes: Floats) -> Floats:
        """Values of c that separate all crossings of the statistics of the two rows of
        gaps - c·slopes: between neighbouring values the two cross at most once."""
        if self.kind == "mean_abs":  # linear between its kinks
            return gaps[slopes != 0] / slopes[slopes != 0]
        if self.kind in ("mean", "difference", "did"):  # two lines, or their absolute values
            (a, b), (k, m) = gaps[:, self.n_pre :].mean(1), slopes[:, self.n_pre :].mean(1)
            pairs = ((a - b, k - m), (a + b, k + m))
            return _with_midpoints(np.array([top / bottom for top, bottom in pairs if bottom]))
        tops, bottoms = zip(*map(self._quadratics, gaps, slopes), strict=True)
        crossing = tops[0] * bottoms[1] - tops[1] * bottoms[0]
        # Roots of the crossing polynomial are separated by those of its derivative, which stay
        # accurate when the leading terms nearly cancel.
        parts = [crossing, crossing.deriv(), tops[0], tops[1]]
        return _with_midpoints(np.concatenate([part.trim().roots().real for part in parts]))

    def _quadratics(self, gap: Floats, slope: Floats) -> tuple[Polynomial, Polynomial]:
        """Two quadratics in c whose ratio is the RMSPE of gap - c·slope, or the square of its
        t statistic or scaled mean, up to a constant."""
        pre = Polynomial([np.mean(gap[: self.n_pre] ** 2)])
        gap, slope = gap[self.n_pre :], slope[self.n_pre :]
        if self.kind == "rmspe":
            return _mean_square(gap, slope), pre
        squared_mean = Polynomial([gap.mean(), -slope.mean()]) ** 2
        if self.kind == "t":
            return squared_mean, _mean_square(gap - gap.mean(), slope - slope.mean())
        return squared_mean, pre


def at_least(values: Floats, observed: Floats | float) -> np.ndarray:
    """Whether values are at least as extreme as the observed. Ties within rounding count."""
    return values >= observed * np.where(np.asarray(observed) > 0, 1 - 1e-11, 1 + 1e-11)


def _with_midpoints(roots: Floats) -> Floats:
    roots = np.sort(roots)
    return np.concatenate((roots, (roots[1:] + roots[:-1]) / 2))


def _mean_square(gap: Floats, slope: Floats) -> Polynomial:
    return Polynomial([np.mean(gap * gap), -2 * np.mean(gap * slope), np.mean(slope * slope)])


def _ratio(top: Floats, bottom: Floats) -> Floats:
    """top / bottom, where x / 0 is infinite and 0 / 0 is 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(top == 0, 0.0, top / bottom)


Shape = Literal["constant", "linear", "quadratic"]
_POWERS = {"constant": 0, "linear": 1, "quadratic": 2}


def effect_path(effect: Any, periods: pd.Index, n_pre: int) -> Floats:
    """An effect in every period, zero before treatment.

    `effect` is a number, one number per treated period, a Series indexed by period, a function of
    the count of treated periods (1, 2, ...), or a `Shape`.
    """
    elapsed = np.arange(1, len(periods) - n_pre + 1)
    if isinstance(effect, str):
        check_choice("shape", effect, tuple(_POWERS))
        effect = elapsed ** _POWERS[effect]
    elif isinstance(effect, pd.Series):
        effect = effect.reindex(periods[n_pre:])
    elif callable(effect):
        effect = [effect(int(k)) for k in elapsed]
    values = np.asarray(effect, dtype=float)
    if values.shape not in ((), elapsed.shape) or not np.isfinite(values).all():
        raise ValueError(
            f"An effect must be finite, and be one number or one for each of the {len(elapsed)} "
            "treated periods. A Series must be indexed by those periods."
        )
    return np.concatenate((np.zeros(n_pre), np.broadcast_to(values, elapsed.shape)))
