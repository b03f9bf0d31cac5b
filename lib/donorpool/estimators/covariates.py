"""Covariates' slopes for SDID, found before the weights or together with them.

These are the "projected" (Kranz 2022) and "optimized" methods of Stata's sdid (Clarke, Pailañir,
Athey and Imbens 2024). Neither sees a treated outcome. As in `two_way`, rows are the donors and
then the treated units, and `X` is covariates by units by periods.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError, SolverError
from ..solvers.active_set import COLLINEAR

# Adjusted outcomes -> the unit weights, the time weights, and the ridge penalty that they incur.
Weigh = Callable[[Floats], tuple[Floats, Floats, float]]


def within(Z: Floats) -> Floats:
    """What unit and period effects leave of a table, or of each in a stack."""
    Z = Z - Z.mean(axis=-1, keepdims=True)
    return Z - Z.mean(axis=-2, keepdims=True)


def projected_slopes(Y: Floats, X: Floats, n_donors: int, omit: int | None = None) -> Floats:
    """Slopes of a regression with unit and period effects on the donors, less row `omit`."""
    rows = [i for i in range(n_donors) if i != omit]
    return _slopes(within(X[:, rows]).reshape(len(X), -1), within(Y[rows]).ravel(), X)


def balancing_slopes(
    Y: Floats, X: Floats, omega: Floats, lam: Floats, omit: int | None = None
) -> Floats:
    """The slopes that leave the least imbalance under the given weights, less row `omit`."""
    if omit is not None:
        Y, X = np.delete(Y, omit, axis=0), np.delete(X, omit, axis=1)
        if omit < len(omega):
            omega = np.delete(omega, omit) / (1 - omega[omit])
    return _slopes(imbalance(X, omega, lam), imbalance(Y, omega, lam), X)


def imbalance(Z: Floats, omega: Floats, lam: Floats) -> Floats:
    """The errors of both weight problems. Their squares sum to the two mean squared errors."""
    n_donors, n_pre = len(omega), len(lam)
    early = Z[..., :n_donors, :n_pre]
    by_period = Z[..., n_donors:, :n_pre].mean(axis=-2) - omega @ early
    by_donor = Z[..., :n_donors, n_pre:].mean(axis=-1) - early @ lam
    centred = [
        (errors - errors.mean(axis=-1, keepdims=True)) / errors.shape[-1] ** 0.5
        for errors in (by_period, by_donor)
    ]
    return np.concatenate(centred, axis=-1)


def optimized_slopes(Y: Floats, X: Floats, n_donors: int, n_pre: int, weigh: Weigh) -> Floats:
    """The slopes that minimize the sum of both weight problems' objectives.

    The weights are exact for any slopes, so only the slopes are searched, from those that suit
    equal weights. The objective is not convex, and the minimum found is a local one.
    """
    from scipy.optimize import minimize

    even = partial(imbalance, omega=np.full(n_donors, 1 / n_donors), lam=np.full(n_pre, 1 / n_pre))
    start = _slopes(even(X), even(Y), X)

    def loss(slopes: Floats) -> tuple[float, Floats]:
        """The objective, and its gradient by the envelope theorem."""
        adjusted = Y - np.tensordot(slopes, X, 1)
        omega, lam, penalty = weigh(adjusted)
        errors = imbalance(adjusted, omega, lam)
        return float(errors @ errors) + penalty, -2 * imbalance(X, omega, lam) @ errors

    first = loss(start)[0]
    if first**0.5 <= 1e-12 * np.abs(Y).max():
        return start
    # Steps are measured so that the search is the same whatever the units of Y and X.
    axes = np.linalg.inv(np.linalg.qr(even(X).T, mode="r")) * first**0.5

    def scaled_loss(step: Floats) -> tuple[float, Floats]:
        value, gradient = loss(start + axes @ step)
        return value / first, gradient @ axes / first

    found = minimize(scaled_loss, np.zeros(len(X)), jac=True, method="BFGS", tol=1e-7)
    if not found.success and found.status != 2:  # 2: no step lowers the loss beyond rounding
        raise SolverError('The search for the slopes did not settle. Use adjust="projected".')
    return start + axes @ found.x


def _slopes(regressors: Floats, target: Floats, X: Floats) -> Floats:
    """Least squares on rows derived from `X`, refusing any that hold nothing of their own."""
    norms = np.linalg.norm(regressors, axis=1)
    absorbed = norms <= 1e-13 * np.linalg.norm(X, axis=(1, 2))
    scaled = regressors.T / np.where(absorbed, np.inf, norms)
    slopes, _, rank, _ = np.linalg.lstsq(scaled, target, rcond=COLLINEAR)
    if rank < len(X):
        raise NotApplicableError(
            "Among the untreated cells used, a covariate is absorbed by the unit and period "
            "effects or the other covariates. Keep only covariates that vary over both donors and "
            "periods."
        )
    return slopes / norms
