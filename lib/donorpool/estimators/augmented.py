"""Ridge-augmented synthetic control (Ben-Michael, Feller and Rothstein; SDID paper, eq. 3.5)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError, check_count, check_switch, check_type
from ..panel import Panel
from ..solvers.batch import leave_one_out_weights
from ..solvers.least_squares import partial_out, solve
from .fit import Fit, Model, Supports, ridge_corrections

# The penalties tried, as shares of the donors' sum of squares about each period's mean.
GRID = np.logspace(0, -8, 25)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AugmentedFit(Fit):
    """A Fit that also reports its ridge penalty.

    Attributes
    ----------
    penalty : float
        The penalty that was given, or that cross-validation chose.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.augmented(dp.datasets.prop99(), penalty=400).penalty
    400
    """

    penalty: float

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"Ridge penalty": self.penalty}


def augmented(
    panel: Panel, penalty: float | None = None, *, intercept: bool = False, folds: int | None = None
) -> AugmentedFit:
    """SC, corrected for its remaining imbalance by a ridge regression across donors.

    The weights still sum to one but may be negative.

    Parameters
    ----------
    panel : Panel
        Its treated units must share one start.
    penalty : float, optional
        The ridge penalty, on the scale of `lambda` in R's augsynth. By default, as there, it is the
        largest whose cross-validated error is within one standard error of the least.
    intercept : bool
        Give every unit its own level, as augsynth's `fixedeff` does. Cross-validation estimates
        the levels again without the periods held out.
    folds : int, optional
        Hold out this many consecutive blocks of pre-treatment periods, and not each period in turn.
        Blocks favour a larger penalty, and so an estimate nearer to that of `sc`.

    Returns
    -------
    AugmentedFit

    Notes
    -----
    With w the weights of `sc`, e its pre-treatment gaps, and X the donors' pre-treatment outcomes
    (donors by periods) less each period's mean, the weights are::

        w + X (X'X + penalty · I)⁻¹ e

    References
    ----------
    Ben-Michael, Feller and Rothstein (2021), "The augmented synthetic control method", JASA.

    Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019), "Synthetic difference in differences",
    NBER working paper 25532, eq. 3.5.

    Examples
    --------
    >>> import donorpool as dp
    >>> round(dp.augmented(dp.datasets.prop99()).att, 1)
    -15.7
    """
    check_type(panel, Panel)
    n_pre, donors = panel.n_pre, panel.pool
    intercept = check_switch("intercept", intercept)
    if penalty is not None and not 0 < penalty < math.inf:
        raise ValueError(f"penalty={penalty} must be positive, or None to cross-validate it.")
    if penalty is not None and folds is not None:
        raise ValueError("folds= is for choosing the penalty. Give penalty= or folds=, not both.")
    n_folds = n_pre if folds is None else check_count("folds", folds, 2)
    chosen = penalty or _cross_validate(donors[:, :n_pre], panel.target[:n_pre], intercept, n_folds)
    model = Model("simplex", intercept, augment=chosen)
    solution = model.solve(donors, panel.target, slice(n_pre))
    return AugmentedFit(
        panel=panel,
        method="Augmented SC with intercept" if intercept else "Augmented SC",
        path=solution.predict(donors),
        omega=solution.weights,
        estimator=partial(augmented, penalty=penalty, intercept=intercept, folds=folds),
        intercept=solution.intercept,
        unique=solution.unique,
        model=model,
        supports=Supports(leaving_periods_out=True),
        penalty=chosen,
    )


def _cross_validate(donors: Floats, target: Floats, intercept: bool, folds: int) -> float:
    """The largest penalty whose held-out error is within one standard error of the least."""
    if len(target) < 3:
        raise NotApplicableError(
            "Cross-validation needs at least 3 periods before treatment. Give a penalty, or use sc."
        )
    spread = partial_out(donors - donors.mean(axis=0), None, intercept)
    penalties = (np.sum(spread**2) or 1.0) * GRID
    if folds >= len(target):
        losses = single_period_errors(donors, target, intercept, penalties) ** 2
    else:
        losses = block_losses(donors, target, intercept, penalties, folds)
    mean, error = losses.mean(axis=0), losses.std(axis=0, ddof=1) / len(losses) ** 0.5
    return float(penalties[np.argmax(mean <= mean.min() + error[mean.argmin()])])


def block_losses(
    donors: Floats, target: Floats, intercept: bool, penalties: Floats, folds: int
) -> Floats:
    """The mean squared error in each block (rows) of the fit without it, for each penalty."""
    losses, weights = [], None
    for held in np.array_split(np.arange(len(target)), folds):
        X, y = np.delete(donors, held, axis=1), np.delete(target, held)
        fit = solve(X, y, intercept=intercept, start=weights)
        weights, centred = fit.weights, partial_out(X, None, intercept)
        corrected = weights + ridge_corrections(centred, y - fit.predict(X), penalties)
        errors = corrected @ (donors[:, held] - target[held])
        if intercept:
            errors -= corrected @ (X - y).mean(axis=1, keepdims=True)
        losses.append(np.mean(errors**2, axis=1))
    return np.array(losses)


def single_period_errors(
    donors: Floats, target: Floats, intercept: bool, penalties: Floats
) -> Floats:
    """The error in each period (rows) of the fit without it, for each penalty.

    The correction is a ridge regression of SC's gap on the donors, with periods as observations.
    Its error in a period left out is its full-sample residual over one less that period's
    leverage, so one decomposition serves every period and penalty.
    """
    # Row t is SC's gap in every period, from weights that omit period t.
    weights = leave_one_out_weights(donors, target, intercept)
    gaps = weights @ partial_out(target - donors, None, intercept)
    centred = partial_out(donors - donors.mean(axis=0), None, intercept)
    _, values, basis = np.linalg.svd(centred, full_matrices=False)
    fitted_share = values[:, None] ** 2 / (values[:, None] ** 2 + penalties)
    residuals = gaps.diagonal()[:, None] - (gaps @ basis.T * basis.T) @ fitted_share
    leverage = basis.T**2 @ fitted_share + (1 / len(target) if intercept else 0)
    return residuals / (1 - leverage)
