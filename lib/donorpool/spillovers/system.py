"""Cao and Dowd's system of synthetic controls, one for every unit, on arrays (section 2.3)."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..errors import IdentificationWarning, NotApplicableError, listing, warn
from ..solvers.batch import each_from_the_rest, leave_one_out_errors, subsample_errors
from ..solvers.least_squares import solve

# Condition IN nearly fails when some combination of effects carries this many times the noise.
WEAK = 10


class System(NamedTuple):
    """Row i of `B` holds unit i's weights. `gaps` is (I - B)Y - a in every period."""

    B: Floats
    gaps: Floats
    unique: bool


def fit_system(Y: Floats, n_pre: int, covariates: Floats | None = None) -> System:
    """Eq. 2. `covariates` is covariates by units by periods (section 4.3)."""
    if covariates is None:
        B, unique = each_from_the_rest(Y[:, :n_pre])
        gaps = Y - B @ Y
        return System(B, gaps - gaps[:, :n_pre].mean(axis=1, keepdims=True), unique)
    B, free, unique = np.zeros((len(Y), len(Y))), np.zeros(Y.shape), True
    for i, others in enumerate(~np.eye(len(Y), dtype=bool)):
        own = covariates[:, i]
        solution = solve(Y[others, :n_pre], Y[i, :n_pre], intercept=True, covariates=own[:, :n_pre])
        B[i, others], free[i] = solution.weights, solution.intercept + solution.coefficients @ own
        unique &= solution.unique
    return System(B, Y - B @ Y - free, unique)


def held_out_gaps(Y: Floats, B: Floats, covariates: Floats | None = None) -> Floats:
    """Each unit's gap in each period of `Y`, from weights fitted without it (footnote 3)."""
    if covariates is None:
        return leave_one_out_errors(Y, B)
    points = np.eye(Y.shape[1])
    picks = np.nonzero(points == 0)[1].reshape(len(points), -1)
    return np.array(
        [
            subsample_errors(
                np.delete(Y, i, 0), y, "simplex", True, covariates[:, i], picks, points
            )
            for i, y in enumerate(Y)
        ]
    )


def check_identified(B: Floats, A: Floats, names: Sequence[Any]) -> None:
    """Condition IN: raise if (I - B)A lacks full rank, and warn if it nearly does."""
    norms = np.linalg.norm(A, axis=0)
    scaled = (A - B @ A) / np.where(norms > 0, norms, 1)
    _, values, Vt = np.linalg.svd(scaled, full_matrices=A.shape[1] > len(A))
    values = np.pad(values, (0, len(Vt) - len(values)))

    def involved(limit: float, share: float) -> str:
        size = np.linalg.norm(Vt[values < limit], axis=0)
        return listing((n for n, s in zip(names, size, strict=True) if s > share * size.max()), 12)

    if values[-1] < 1e-8:
        raise NotApplicableError(
            f"Condition IN fails: the data cannot tell apart the effects on {involved(1e-8, 1e-6)}"
            ". Effects are measured against unexposed units, so declare fewer as exposed, give "
            "no unit the same effect twice, and leave no column empty."
        )
    if values[-1] < 1 / WEAK:
        warn(
            f"Condition IN nearly fails: the effects on {involved(1 / WEAK, 0.2)} are hard to tell "
            f"apart, and noise in them is magnified {1 / values[-1]:.0f} times. Declare fewer "
            "units as exposed, or let some share an effect.",
            IdentificationWarning,
        )


def effect_map(B: Floats, A: Floats, root: Floats | None = None) -> Floats:
    """G, which turns a period's gaps into every unit's effect (eq. 6, with W = root'root)."""
    A = A / np.linalg.norm(A, axis=0)
    if root is None:
        return A @ np.linalg.pinv(A - B @ A)
    return A @ np.linalg.pinv(root @ (A - B @ A)) @ root


def efficient_root(B: Floats, gaps: Floats) -> Floats:
    """A square root of Proposition 1's weighting Ω⁻¹.

    Each row of B sums to one, so Ω is singular. It is inverted on the range of I - B, where both
    the gaps and (I - B)A lie.
    """
    U, values, _ = np.linalg.svd(np.eye(len(B)) - B)
    basis = U[:, values > 1e-9].T
    U, values, _ = np.linalg.svd(basis @ gaps, full_matrices=False)
    if gaps.shape[1] <= len(B) or values[-1] <= 1e-8 * values[0]:
        raise NotApplicableError(
            f"Efficient weighting needs the covariance of {len(B)} units' gaps, which "
            f"{gaps.shape[1]} periods do not determine.",
            'Use `weighting="identity"`.',
        )
    return (U / values).T @ basis
