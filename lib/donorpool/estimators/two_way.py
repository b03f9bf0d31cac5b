"""Regressions on a panel weighted by unit weights times time weights (SDID paper, eq. 2.2–2.3).

Rows are the donors and then the treated units. Columns are the early and then the treated periods.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError
from ..solvers.active_set import COLLINEAR


class TwoWay(NamedTuple):
    """A weighted regression with both fixed effects removed. The treatment is regressor 0."""

    coefficients: Floats
    residuals: Floats
    regressors: Floats  # less their fixed effects, as regressors by units by periods
    influences: Floats  # each coefficient is the sum over cells of its table times the outcome
    row_weights: Floats  # these sum to one
    column_weights: Floats

    @property
    def influence(self) -> Floats:
        """Each cell's share in the effect."""
        return self.influences[0]

    @property
    def leverage(self) -> Floats:
        """Each cell's share in its own fitted value."""
        a, b = self.row_weights[:, None], self.column_weights
        return a + b - a * b + np.sum(self.regressors * self.influences, axis=0)


def _design(Y: Floats, omega: Floats, lam: Floats) -> tuple[Floats, Floats, Floats]:
    """The weight of each row and of each column (eq. 2.4), and the treatment indicator."""
    n1, t1 = len(Y) - len(omega), Y.shape[1] - len(lam)
    treatment = np.zeros(Y.shape)
    treatment[len(omega) :, len(lam) :] = 1
    return np.append(omega, np.full(n1, 1 / n1)), np.append(lam, np.full(t1, 1 / t1)), treatment


def two_way(
    Y: Floats,
    covariates: Floats,
    omega: Floats,
    lam: Floats,
    unweighted: bool = False,
    omit: int | None = None,
) -> TwoWay:
    """Eq. 2.3, or with `unweighted` eq. 1.2. Row `omit` gets no weight.

    `covariates` is covariates by units by periods.
    """
    a, b, treatment = _design(Y, omega, lam)
    if unweighted:
        a, b = np.ones(len(a)), np.ones(len(b))
    if omit is not None:
        a[omit] = 0
    a, b = a / a.sum(), b / b.sum()
    raw = np.concatenate(([Y, treatment], covariates))
    # With product weights, one pass of weighted demeaning removes both fixed effects.
    stack = raw - (raw @ b)[:, :, None]
    stack -= (a @ stack)[:, None, :]
    outcome, regressors = stack[0], stack[1:]
    influences = _influences(regressors, np.outer(a, b), np.abs(raw[1:]).max(axis=(1, 2)))
    coefficients = influences @ outcome.ravel()
    residuals = outcome - np.tensordot(coefficients, regressors, 1)
    return TwoWay(coefficients, residuals, regressors, influences.reshape(regressors.shape), a, b)


def _influences(regressors: Floats, weights: Floats, sizes: Floats) -> Floats:
    """The matrix (X'WX)⁻¹X'W. A regressor that is rounding error beside its size is refused."""
    root = np.sqrt(weights).ravel()
    X = regressors.reshape(len(regressors), -1) * root
    norms = np.sqrt(np.vecdot(X, X))
    absorbed = norms <= 1e-12 * sizes
    if len(X) == 1 and not absorbed[0]:
        return X * root / norms**2
    Q, R = np.linalg.qr(X.T / np.where(absorbed, np.inf, norms))
    if len(X) > X.shape[1] or np.abs(R.diagonal()).min() <= COLLINEAR:
        raise NotApplicableError(
            "A covariate is absorbed by the unit and period effects, the treatment or the other "
            "covariates. Keep only covariates that vary over both units and periods."
        )
    return np.linalg.inv(R) @ Q.T / norms[:, None] * root


def factor_path(Y: Floats, omega: Floats, lam: Floats, rank: int, guess: float) -> Floats:
    """The treated mean's counterfactual under the weighted factor model of eq. 2.2.

    For a given effect the best factors come from a singular value decomposition, so only the
    effect is searched for: on a wide grid about `guess`, and then to rounding error.
    """
    from scipy.optimize import brentq

    most = min(np.count_nonzero(omega), np.count_nonzero(lam))
    if rank > most:
        raise NotApplicableError(
            f"rank={rank} is too high: the weights keep {np.count_nonzero(omega)} donors and "
            f"{np.count_nonzero(lam)} early periods. Use rank={most} or less, or ridge weights."
        )
    a, b, treatment = _design(Y, omega, lam)
    rows, columns = np.sqrt(a)[:, None], np.sqrt(b)

    def model(effect: float) -> tuple[Floats, Floats]:
        untreated = rows * (Y - effect * treatment)
        U = np.linalg.svd((untreated * columns)[:, b > 0], full_matrices=False)[0][:, :rank]
        fitted = U @ (U.T @ untreated)
        return fitted, (untreated - fitted) * columns

    def slope(effect: float) -> float:
        return float(np.sum(model(effect)[1] * treatment))

    grid = guess + (Y.std() or 1.0) * np.sinh(np.linspace(-9, 9, 181)) / 100
    slopes = np.array([slope(effect) for effect in grid])
    minima = [
        brentq(slope, grid[k], grid[k + 1], xtol=1e-14 * np.ptp(grid))
        for k in np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] <= 0))
    ]
    if not minima:
        raise NotApplicableError(f"With rank={rank} the factors absorb any effect. Lower the rank.")
    fitted = model(min(minima, key=lambda effect: np.sum(model(effect)[1] ** 2)))[0]
    return (fitted[len(omega) :] / rows[len(omega) :]).mean(axis=0)
