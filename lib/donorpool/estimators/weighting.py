"""Weighting: SDID's two weight problems with their options, ready for any table of outcomes."""

from __future__ import annotations

import math
from typing import NamedTuple

from ..arrays import Floats
from ..solvers.least_squares import Solution
from .balancing import SCHEMES, balance, default_tunings, ridge_of
from .model import Model


class Weighting(NamedTuple):
    """Both weight problems, for outcomes whose rows are the donors and then the treated units."""

    n_donors: int
    n_pre: int
    unit_weights: str = "2021"
    time_weights: str = "2021"
    unit_tuning: float | None = None
    time_tuning: float | None = None

    def tuned(self, Y: Floats) -> Weighting:
        """With the tuning values checked, and those that depend on the outcomes filled in."""
        unit_default, time_default = default_tunings(
            self.unit_weights, self.time_weights, Y[self.n_donors :], Y[: self.n_donors], self.n_pre
        )
        return self._replace(
            unit_tuning=_tuning("unit", self.unit_weights, self.unit_tuning, unit_default),
            time_tuning=_tuning("time", self.time_weights, self.time_tuning, time_default),
        )

    def solve(self, Y: Floats) -> tuple[Solution, Solution]:
        """The unit weights and the time weights."""
        early, late = Y[: self.n_donors, : self.n_pre], Y[: self.n_donors, self.n_pre :]
        treated = Y[self.n_donors :, : self.n_pre]
        return (
            balance(early, treated.mean(axis=0), self.unit_weights, self.unit_tuning, len(treated)),
            balance(early.T, late.mean(axis=1), self.time_weights, self.time_tuning, late.shape[1]),
        )

    def with_penalty(self, Y: Floats) -> tuple[Floats, Floats, float]:
        """Both sets of "2021" or "uniform" weights, and their ridge penalty."""
        omega, lam = (solution.weights for solution in self.solve(Y))
        penalty = (self.unit_tuning or 0) * (omega @ omega) + (self.time_tuning or 0) * (lam @ lam)
        return omega, lam, float(penalty)

    def model(self, n_treated: int) -> Model | None:
        """The regression that conformal inference refits in place of the unit weights."""
        if self.unit_weights in ("bounded", "kernel", "nearest"):
            return None
        ridge = ridge_of(self.unit_weights, self.unit_tuning, self.n_pre, n_treated)
        return Model("equal" if self.unit_weights == "uniform" else "simplex", True, ridge=ridge)


def _tuning(kind: str, scheme: str, given: float | None, default: float | None) -> float | None:
    if given is None:
        return None if default is None else float(default)
    if SCHEMES[scheme] is None:
        raise ValueError(f"{scheme!r} weights have nothing to tune. Leave {kind}_tuning out.")
    if not 0 < given < math.inf:
        raise ValueError(f"{kind}_tuning ({SCHEMES[scheme]}) must be positive, not {given}.")
    return given
