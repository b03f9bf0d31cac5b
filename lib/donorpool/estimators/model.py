"""Model: the regression of the target on the donors that lies behind most fits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Floats, Ints, ReadOnlyArrays
from ..solvers.batch import target_residuals
from ..solvers.least_squares import Solution, partial_out, solve


@dataclass(frozen=True, eq=False)
class Model(ReadOnlyArrays):
    """A constrained regression that can be fitted again on any periods of its panel."""

    constraint: str
    intercept: bool
    covariates: Floats | None = None  # covariates by all periods
    ridge: float = 0.0
    augment: float | None = None  # the penalty of a ridge correction to the weights

    def n_parameters(self, n_donors: int) -> int:
        """How many coefficients the regression has, constrained or not."""
        free = self.intercept + (0 if self.covariates is None else len(self.covariates))
        return free + (0 if self.constraint == "equal" else n_donors)

    def solve(self, donors: Floats, target: Floats, periods: Ints | slice) -> Solution:
        """Fit on the given periods."""
        X, y = donors[:, periods], target[periods]
        solution = solve(
            X,
            y,
            self.constraint,
            intercept=self.intercept,
            covariates=self._covariates(periods),
            ridge=self.ridge,
        )
        if self.augment is None:
            return solution
        centred, gap = partial_out(X, None, self.intercept), y - solution.predict(X)
        weights = solution.weights + ridge_corrections(centred, gap, np.array([self.augment]))[0]
        constant = float(np.mean(y - weights @ X)) if self.intercept else 0.0
        return solution._replace(weights=weights, intercept=constant)

    def residuals(self, donors: Floats, targets: Floats, periods: Ints | slice) -> Floats:
        """In-sample residuals of many targets, each already cut to the given periods."""
        X = donors[:, periods]
        left = target_residuals(
            X, targets, self.constraint, self.intercept, self._covariates(periods), self.ridge
        )
        if self.augment is None:
            return left
        X = partial_out(X, None, self.intercept)
        _, values, Vt = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
        return left - (left @ Vt.T * (values**2 / (values**2 + self.augment))) @ Vt

    def _covariates(self, periods: Ints | slice) -> Floats | None:
        return None if self.covariates is None else self.covariates[:, periods]


def ridge_corrections(donors: Floats, gap: Floats, penalties: Floats) -> Floats:
    """For each penalty, the change in the weights that a ridge outcome model implies.

    With X the donors centred in each period, it is X (X'X + penalty·I)⁻¹ gap, and sums to zero.
    """
    X = donors - donors.mean(axis=0)
    wide = len(X) <= X.shape[1]
    values, vectors = np.linalg.eigh(X @ X.T if wide else X.T @ X)
    shrunk = ((X @ gap if wide else gap) @ vectors) / (np.maximum(values, 0) + penalties[:, None])
    corrections = shrunk @ vectors.T if wide else shrunk @ vectors.T @ X.T
    return corrections - corrections.mean(axis=1, keepdims=True)
