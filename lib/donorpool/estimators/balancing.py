"""The unit and time weights of synthetic difference in differences, on arrays.

Equation numbers are those of the 2019 working paper. Unit weights balance donors (rows) against
the treated mean over the early periods. Time weights are the same problem transposed.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from ..solvers.least_squares import Solution, solve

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
        intercept=scheme in ("2021", "intercept", "ridge_intercept"),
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
