"""How unequal the chances of treatment must be to change a verdict (Firpo and Possebom, §3)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..display import Displayed, Summary
from ..errors import check_level


def tilted(share: Any, phi: Any) -> Any:
    """The p-value when the extreme `share` of assignments each weigh exp(phi) times the rest."""
    return share / (share + (1 - share) * np.exp(np.minimum(-phi, 700)))  # exp would overflow


def tipping_point(p_value: float, level: float) -> float:
    """The φ at which eq. 9 equals the significance level, in the worst or the best case."""
    alpha = check_level(level)
    if p_value >= 1:
        return math.inf
    return round(abs(math.log(alpha * (1 - p_value) / (p_value * (1 - alpha)))), 9)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """The least φ that reverses a test: some units must be exp(φ) times as likely to be treated.

    Attributes
    ----------
    p_value : float
        The test's p-value with equal chances.
    level : float
        The confidence level at which the verdict is taken.

    Examples
    --------
    >>> import donorpool as dp
    >>> found = dp.placebo(dp.sc(dp.datasets.prop99())).sensitivity(0.9)
    >>> found.rejected, round(found.phi, 3)
    (True, 0.288)
    """

    p_value: float
    level: float

    @property
    def rejected(self) -> bool:
        """Whether the test rejects with equal chances. If so φ is the worst case, else the best."""
        return self.p_value <= check_level(self.level)

    @property
    def phi(self) -> float:
        """The value of φ at which the verdict changes."""
        return tipping_point(self.p_value, self.level)

    def curve(self, phi: Any = None) -> pd.Series:
        """The p-value as φ grows, in the direction that changes the verdict."""
        if phi is None:
            phi = np.linspace(0, max(2.0, 1.5 * self.phi if self.p_value < 1 else 0), 101)
        phi = np.array(phi, dtype=float, ndmin=1)
        values = tilted(self.p_value, phi if self.rejected else -phi)
        return pd.Series(values, pd.Index(phi, name="phi"), name="p_value")

    def to_dict(self) -> dict[str, float | bool]:
        """The p-value, the level, the verdict and φ."""
        return {name: getattr(self, name) for name in ("p_value", "level", "rejected", "phi")}

    def summary(self) -> Summary:
        """The verdict, and what it takes to change it."""
        facts = {
            "p-value with equal chances": self.p_value,
            f"Verdict at {1 - self.level:.3g}": "rejected" if self.rejected else "not rejected",
            f"φ that changes it ({'worst' if self.rejected else 'best'} case)": self.phi,
            "Odds ratio exp(φ)": math.exp(self.phi),
        }
        return Summary("Sensitivity to unequal chances of treatment", facts)
