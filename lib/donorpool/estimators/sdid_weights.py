"""The unit and time weights of synthetic difference in differences, on stacks of panels.

Equation numbers are those of the 2019 working paper. Unit weights balance donors (rows) against
the treated mean over the pre-treatment periods. Time weights are the same problem transposed. One
fit is a stack of one, so placebos and simulations run the code that `sdid` runs.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Bools, Floats
from ..solvers.least_squares import solve, solve_stack
from .fit import Model

# The name of each scheme's tuning value, or None when it has none.
SCHEMES = {
    "2021": "ζ²",
    "uniform": None,
    "plain": None,
    "intercept": None,
    "ridge": "ζ",
    "ridge_intercept": "ζ",
    "bounded": "norm bound",
    "kernel": "bandwidth",
    "nearest": "number of neighbours",
}
_WITH_INTERCEPT = ("2021", "intercept", "ridge_intercept")
_NO_REGRESSION = ("bounded", "kernel", "nearest")


class Weighting(NamedTuple):
    """Both weight problems. `treated` and `donors` are panels by units by periods."""

    unit_weights: str = "2021"
    time_weights: str = "2021"
    unit_tuning: Any = None  # one value, or one for each panel
    time_tuning: Any = None

    def tuned(self, treated: Floats, donors: Floats, n_pre: int) -> Weighting:
        """With the default for each tuning value that depends on the outcomes."""
        steps, cells = np.diff(donors[..., :n_pre]), (-2, -1)
        variance = steps.var(axis=cells, ddof=1)
        treated_cells = treated.shape[-2] * (treated.shape[-1] - n_pre)

        def tuning(given: Any, scheme: str, published: Floats) -> Any:
            if given is None and scheme.startswith("ridge"):  # section 6.1
                everyone = np.concatenate((steps, np.diff(treated[..., :n_pre])), axis=-2)
                return np.mean(everyone**2, axis=cells)
            return published if given is None and scheme == "2021" else given

        return self._replace(
            unit_tuning=tuning(self.unit_tuning, self.unit_weights, treated_cells**0.5 * variance),
            time_tuning=tuning(self.time_tuning, self.time_weights, 1e-12 * variance),
        )

    def solve(self, treated: Floats, donors: Floats, n_pre: int) -> tuple[Floats, Floats, Bools]:
        """The unit weights, the time weights, and whether both are unique."""
        pre, post = donors[..., :n_pre], donors[..., n_pre:]
        omega, unique_units = balance(
            pre, treated[..., :n_pre].mean(1), self.unit_weights, self.unit_tuning, treated.shape[1]
        )
        lam, unique_times = balance(
            pre.mT, post.mean(2), self.time_weights, self.time_tuning, post.shape[2]
        )
        return omega, lam, unique_units & unique_times

    def counterfactuals(self, treated: Floats, donors: Floats, n_pre: int) -> tuple[Floats, Floats]:
        """The unit weights and the counterfactual paths: SDID's `ArrayRule`."""
        omega, lam, _ = self.tuned(treated, donors, n_pre).solve(treated, donors, n_pre)
        return omega, double_difference(treated, donors, omega, lam)[0]

    def of_table(self, Y: Floats, n_donors: int, n_pre: int) -> tuple[Floats, Floats, bool]:
        """`solve` for one panel, whose rows are the donors and then the treated units."""
        (omega,), (lam,), (unique,) = self.solve(Y[None, n_donors:], Y[None, :n_donors], n_pre)
        return omega, lam, bool(unique)

    def penalty(self, omega: Floats, lam: Floats) -> float:
        """The ridge penalty that "2021" or "uniform" weights incur."""
        return float((self.unit_tuning or 0) * omega @ omega + (self.time_tuning or 0) * lam @ lam)

    def model(self, n_treated: int, n_pre: int) -> Model | None:
        """The regression that conformal inference refits in place of the unit weights."""
        if self.unit_weights in _NO_REGRESSION:
            return None
        ridge = float(_ridge(self.unit_weights, self.unit_tuning, n_pre, n_treated))
        return Model("equal" if self.unit_weights == "uniform" else "simplex", True, ridge=ridge)


def double_difference(
    treated: Floats, donors: Floats, omega: Floats, lam: Floats
) -> tuple[Floats, Floats]:
    """The counterfactual path of eq. 3.4, and the constant that it adds to the weighted donors."""
    path = (omega[..., None, :] @ donors)[..., 0, :]
    shift = np.vecdot(lam, (treated.mean(axis=-2) - path)[..., : lam.shape[-1]])
    return path + shift[..., None], shift


def balance(
    rows: Floats, targets: Floats, scheme: str, tuning: Any, n_targets: int = 1, warm: bool = False
) -> tuple[Floats, Bools]:
    """Weights on the simplex that make `rows` resemble each target, and whether they are unique.

    A target is a mean of `n_targets` rows. With `warm`, each fit starts from the last.
    """
    if scheme in _NO_REGRESSION:
        panels = zip(rows, targets, np.broadcast_to(tuning, len(rows)), strict=True)
        weights, unique = zip(*(_one_by_one(scheme, *each) for each in panels), strict=True)
        return np.array(weights), np.array(unique)
    constraint = "equal" if scheme == "uniform" else "simplex"
    ridge = _ridge(scheme, tuning, rows.shape[2], n_targets)
    return solve_stack(rows, targets, constraint, scheme in _WITH_INTERCEPT, ridge, warm)


def _ridge(scheme: str, tuning: Any, length: int, n_targets: int) -> Any:
    """The penalty on |w|² beside a sum of `length` squared errors."""
    if scheme not in ("2021", "ridge", "ridge_intercept"):
        return 0.0
    return tuning * length / (1 if scheme == "2021" else n_targets)  # eq. 6.1 and 6.2


def _one_by_one(scheme: str, rows: Floats, target: Floats, tuning: Any) -> tuple[Floats, bool]:
    n, distance = len(rows), np.linalg.norm(rows - target, axis=1)
    if scheme == "bounded":  # eq. 4.5
        solution = solve(rows, target, max_norm=tuning or 2 / math.sqrt(n))
        return solution.weights, solution.unique
    if scheme == "kernel":  # eq. 2.8
        bandwidth = tuning or np.median(distance) or 1.0
        weights = np.exp((distance.min() ** 2 - distance**2) / bandwidth**2)
    else:
        k = math.ceil(math.sqrt(n)) if tuning is None else tuning
        if k != int(k) or not 1 <= k <= n:
            raise ValueError(f"The number of neighbours must be a whole number from 1 to {n}.")
        weights = 1.0 * (distance <= np.sort(distance)[int(k) - 1] * (1 + 1e-9))
    return weights / weights.sum(), True
