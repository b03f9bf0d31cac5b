"""The unit and time weights of synthetic difference in differences, on arrays.

Equation numbers are those of the 2019 working paper. Unit weights balance donors (rows) against
the treated mean over the early periods. Time weights are the same problem transposed.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from ..solvers.least_squares import Solution, solve, solve_each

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


def ridge_of(scheme: str, tuning: float | None, length: int, n_targets: int) -> float:
    """The penalty on |w|² beside a sum of `length` squared errors."""
    if tuning is None or scheme not in ("2021", "ridge", "ridge_intercept"):
        return 0.0
    return tuning * length / (1 if scheme == "2021" else n_targets)  # eq. 6.1 and 6.2


def balance(
    rows: Floats,
    target: Floats,
    scheme: str,
    tuning: float | None = None,
    n_targets: int = 1,
    start: Floats | None = None,
) -> Solution:
    """Weights on the simplex that make `rows` resemble `target`, a mean of `n_targets` rows."""
    n, length = rows.shape
    if scheme in ("kernel", "nearest"):
        distance = np.linalg.norm(rows - target, axis=1)
        if scheme == "kernel":  # eq. 2.8
            bandwidth = tuning or np.median(distance) or 1.0
            weights = np.exp((distance.min() ** 2 - distance**2) / bandwidth**2)
        else:
            k = math.ceil(math.sqrt(n)) if tuning is None else tuning
            if k != int(k) or not 1 <= k <= n:
                raise ValueError(f"The number of neighbours must be a whole number from 1 to {n}.")
            weights = 1.0 * (distance <= np.sort(distance)[int(k) - 1] * (1 + 1e-9))
        return Solution(weights / weights.sum(), 0.0, np.empty(0), True)
    return solve(
        rows,
        target,
        "equal" if scheme == "uniform" else "simplex",
        intercept=scheme in _WITH_INTERCEPT,
        ridge=ridge_of(scheme, tuning, length, n_targets),
        max_norm=(tuning or 2 / math.sqrt(n)) if scheme == "bounded" else None,  # eq. 4.5
        start=start,
    )


def double_difference(
    donors: Floats, target: Floats, omega: Floats, lam: Floats
) -> tuple[Floats, float]:
    """The counterfactual path of eq. 3.4, and the constant that it adds to the weighted donors."""
    path = omega @ donors
    shift = float(lam @ (target - path)[: len(lam)])
    return path + shift, shift


def default_tunings(
    unit_scheme: str, time_scheme: str, treated: Floats, donors: Floats, n_pre: int
) -> tuple[Any, Any]:
    """The unit and time tuning values that depend on the whole panel, and otherwise None.

    `treated` and `donors` are units by periods. For stacks of those, each value is an array.
    """
    steps, cells = np.diff(donors[..., :n_pre]), (-2, -1)
    noise = steps.var(axis=cells, ddof=1)
    n_treated, n_post = treated.shape[-2], treated.shape[-1] - n_pre

    def default(scheme: str, published: Any) -> Any:
        if scheme.startswith("ridge"):  # section 6.1
            everyone = np.concatenate((steps, np.diff(treated[..., :n_pre])), axis=-2)
            return np.mean(everyone**2, axis=cells)
        return published if scheme == "2021" else None

    unit_default = default(unit_scheme, math.sqrt(n_treated * n_post) * noise)
    return unit_default, default(time_scheme, 1e-12 * noise)


def sdid_each(
    treated: Floats,
    donors: Floats,
    n_pre: int,
    *,
    unit_weights: str = "2021",
    time_weights: str = "2021",
    unit_tuning: float | None = None,
    time_tuning: float | None = None,
) -> tuple[Floats, Floats]:
    """SDID's unit weights and counterfactual for a stack of draws: its `ArrayRule`."""
    unit_default, time_default = default_tunings(unit_weights, time_weights, treated, donors, n_pre)
    targets, early, late = treated.mean(axis=1), donors[:, :, :n_pre], donors[:, :, n_pre:]
    omega = balance_each(
        early, targets[:, :n_pre], unit_weights, unit_tuning or unit_default, treated.shape[1]
    )
    lam = balance_each(
        early.mT, late.mean(axis=2), time_weights, time_tuning or time_default, late.shape[2]
    )
    paths = (omega[:, None] @ donors)[:, 0]
    return omega, paths + np.vecdot(lam, (targets - paths)[:, :n_pre])[:, None]


def balance_each(
    rows: Floats, targets: Floats, scheme: str, tuning: Any, n_targets: int = 1, warm: bool = False
) -> Floats:
    """The weights of `balance` for a stack of problems, with one tuning value or one for each.

    With `warm`, each fit starts from the last.
    """
    if scheme in ("kernel", "nearest", "bounded"):
        draws = zip(rows, targets, np.broadcast_to(tuning, len(rows)), strict=True)
        return np.array([balance(X, y, scheme, own, n_targets).weights for X, y, own in draws])
    return solve_each(
        rows,
        targets,
        "equal" if scheme == "uniform" else "simplex",
        intercept=scheme in _WITH_INTERCEPT,
        ridge=ridge_of(scheme, tuning, rows.shape[2], n_targets),
        warm=warm,
    )
