"""Ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein; SDID paper, eq. 3.5)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError
from ..panel import Panel
from ..solvers.least_squares import solve
from .fit import Fit, Supports
from .model import Model, ridge_corrections

# Up to this many early periods are held out one by one. More are held out in blocks.
SINGLES, BLOCKS = 30, 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AugmentedFit(Fit):
    """A Fit that also reports its ridge penalty."""

    penalty: float

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"Ridge penalty": self.penalty}


def augmented(panel: Panel, penalty: float | None = None) -> AugmentedFit:
    """SC, corrected for its remaining imbalance by a ridge regression across donors.

    The weights still sum to one but may be negative. By default `penalty` is the largest whose
    cross-validated error is within one standard error of the least, holding out each early period
    in turn, or with more than 30 of them ten consecutive blocks.
    """
    n_pre, donors = panel.n_pre, panel.pool
    if penalty is not None and not 0 < penalty < math.inf:
        raise ValueError(f"penalty={penalty} must be positive, or None to cross-validate it.")
    chosen = penalty or _cross_validate(donors[:, :n_pre], panel.target[:n_pre])
    model = Model("simplex", False, augment=chosen)
    solution = model.solve(donors, panel.target, slice(n_pre))
    return AugmentedFit(
        panel=panel,
        method="Augmented SC",
        path=solution.predict(donors),
        omega=solution.weights,
        estimator=partial(augmented, penalty=penalty),
        unique=solution.unique,
        model=model,
        supports=Supports(leaving_periods_out=True),
        penalty=chosen,
    )


def _cross_validate(donors: Floats, target: Floats) -> float:
    n_pre = len(target)
    if n_pre < 3:
        raise NotApplicableError(
            "Cross-validation needs at least 3 periods before treatment. Give a penalty, or use sc."
        )
    penalties = (np.sum((donors - donors.mean(axis=0)) ** 2) or 1.0) * np.logspace(0, -8, 25)
    losses, weights = [], None
    for held in np.array_split(np.arange(n_pre), n_pre if n_pre <= SINGLES else BLOCKS):
        X, y = np.delete(donors, held, axis=1), np.delete(target, held)
        weights = solve(X, y, start=weights).weights
        corrected = weights + ridge_corrections(X, y - weights @ X, penalties)
        losses.append(np.mean((corrected @ (donors[:, held] - target[held])) ** 2, axis=1))
    mean, spread = np.mean(losses, axis=0), np.std(losses, axis=0, ddof=1) / len(losses) ** 0.5
    return float(penalties[np.argmax(mean <= mean.min() + spread[mean.argmin()])])
