"""Regressions on a panel weighted by unit weights times time weights (SDID paper, eq. 2.2–2.3).

Rows are the donors and then the treated units. Columns are the pre-treatment and then the treated
periods. `X` is covariates by units by periods. Their slopes may come from the regression, or by the
"projected" (Kranz 2022) and "optimized" methods of Stata's sdid (Clarke, Pailañir, Athey and Imbens
2024), neither of which sees a treated outcome.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError, SolverError, advice
from ..solvers.active_set import COLLINEAR

if TYPE_CHECKING:
    from .sdid import Weighting


class Absorbed(NotApplicableError):
    """A covariate holds nothing of its own. `position` says which."""

    position: int

    def named(self, names: tuple[str, ...]) -> NotApplicableError:
        """The same refusal, with the covariate's name."""
        return NotApplicableError(f"{names[self.position]} {_ABSORBED}")


_ABSORBED = (
    "is absorbed by the unit and period effects and the other regressors, among the cells used. "
    "Keep only covariates that vary over both units and periods."
)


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
    _refuse_absorbed(R, first=-1)
    return np.linalg.inv(R) @ Q.T / norms[:, None] * root


def _refuse_absorbed(R: Floats, first: int = 0) -> None:
    """R is from the QR factors of regressors of length one or zero, numbered from `first`."""
    own = np.append(np.abs(R.diagonal()), np.zeros(R.shape[1] - len(R)))
    if own.min() <= COLLINEAR:
        refusal = Absorbed(f"A covariate {_ABSORBED}")
        refusal.position = first + int(np.argmax(own <= COLLINEAR))
        raise refusal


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
            f"{np.count_nonzero(lam)} pre-treatment periods. Use rank={most} or less, or "
            "ridge weights."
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
    pre = Z[..., :n_donors, :n_pre]
    by_period = Z[..., n_donors:, :n_pre].mean(axis=-2) - omega @ pre
    by_donor = Z[..., :n_donors, n_pre:].mean(axis=-1) - pre @ lam
    centred = [
        (errors - errors.mean(axis=-1, keepdims=True)) / errors.shape[-1] ** 0.5
        for errors in (by_period, by_donor)
    ]
    return np.concatenate(centred, axis=-1)


def optimized_slopes(
    Y: Floats, X: Floats, n_donors: int, n_pre: int, weighting: Weighting
) -> Floats:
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
        omega, lam, _ = weighting.of_table(adjusted, n_donors, n_pre)
        errors = imbalance(adjusted, omega, lam)
        value = float(errors @ errors + weighting.penalty(omega, lam))
        return value, -2 * imbalance(X, omega, lam) @ errors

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
        raise SolverError(advice('The search for slopes did not settle. Use `adjust="projected"`.'))
    return start + axes @ found.x


def _slopes(regressors: Floats, target: Floats, X: Floats) -> Floats:
    return least_squares_slopes(regressors, target, 1e-13 * np.linalg.norm(X, axis=(1, 2)))


def least_squares_slopes(regressors: Floats, target: Floats, rounding: Floats) -> Floats:
    """Least squares, refusing a row that repeats others or whose norm is within its `rounding`."""
    norms = np.linalg.norm(regressors, axis=1)
    Q, R = np.linalg.qr(regressors.T / np.where(norms <= rounding, np.inf, norms))
    _refuse_absorbed(R)
    return np.linalg.solve(R, target @ Q) / norms
