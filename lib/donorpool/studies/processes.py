"""Time-series building blocks that several papers' designs share."""

from __future__ import annotations

import numpy as np

from ..arrays import Floats

# Stationary processes run this long before the sample begins.
BURN_IN = 100


def arma(shocks: Floats, ar: float = 0.0, ma: tuple[float, ...] = ()) -> Floats:
    """x[t] = ar·x[t-1] + shocks[t] + ma[0]·shocks[t-1] + ..., starting from zero."""
    from scipy.signal import lfilter  # slow to import, and only the workers need it

    return lfilter([1.0, *ma], [1.0, -ar], shocks)


def three_factor_sum(shocks: Floats, drift: Floats | float = 0.0, own_lag: bool = False) -> Floats:
    """f1 + f2 + f3 of Hsiao, Ching and Wan's design.

    As Li and Li and Shankar print it, f2 lags f1. With `own_lag` it lags itself.
    """
    f1 = arma(drift + shocks[0], 0.8)
    f2 = arma(shocks[1], -0.6 * own_lag, (0.8,))
    if not own_lag:
        f2 -= 0.6 * np.append(0.0, f1[:-1])
    return f1 + f2 + arma(shocks[2], ma=(0.9, 0.4))
