"""Building blocks that several papers' simulations share."""

from __future__ import annotations

from ..arrays import Floats
from ..estimators.fit import Model
from ..solvers.least_squares import solve_each

# Stationary processes run this long before the sample begins.
BURN_IN = 100


def arma(shocks: Floats, ar: float = 0.0, ma: tuple[float, ...] = ()) -> Floats:
    """x[t] = ar·x[t-1] + shocks[t] + ma[0]·shocks[t-1] + ..., starting from zero."""
    from scipy.signal import lfilter  # slow to import, and only the workers need it

    return lfilter([1.0, *ma], [1.0, -ar], shocks)


def three_factor_sum(shocks: Floats, drift: Floats | float = 0.0, own_lag: bool = False) -> Floats:
    """f1 + f2 + f3 of Hsiao, Ching and Wan's design. `shocks` is factors by any axes by periods.

    As Li and Li and Shankar print it, f2 lags f1. With `own_lag` it lags itself.
    """
    f1 = arma(drift + shocks[0], 0.8)
    f2 = arma(shocks[1], -0.6 * own_lag, (0.8,))
    if not own_lag:
        f2[..., 1:] -= 0.6 * f1[..., :-1]
    return f1 + f2 + arma(shocks[2], ma=(0.9, 0.4))


def fit_panels(model: Model, Y: Floats, n_pre: int) -> tuple[Floats, Floats]:
    """The weights and the gaps of a stack of panels, whose first unit is the treated one."""
    early = Y[:, :, :n_pre]
    weights = solve_each(early[:, 1:], early[:, 0], model.constraint, intercept=model.intercept)
    gaps = Y[:, 0] - (weights[:, None] @ Y[:, 1:])[:, 0]
    if model.intercept:
        gaps -= gaps[:, :n_pre].mean(axis=1, keepdims=True)
    return weights, gaps
