"""Sharp null hypotheses: an effect for every treated period."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import check_choice

Shape = Literal["constant", "linear", "quadratic"]
_POWERS = {"constant": 0, "linear": 1, "quadratic": 2}


def effect_path(effect: Any, periods: pd.Index, n_pre: int) -> Floats:
    """An effect in every period, zero before treatment.

    `effect` is a number, one number per treated period, a Series indexed by period, a function of
    the count of treated periods (1, 2, ...), or a `Shape`.
    """
    elapsed = np.arange(1, len(periods) - n_pre + 1)
    if isinstance(effect, str):
        check_choice("shape", effect, tuple(_POWERS))
        effect = elapsed ** _POWERS[effect]
    elif isinstance(effect, pd.Series):
        effect = effect.reindex(periods[n_pre:])
    elif callable(effect):
        effect = [effect(int(k)) for k in elapsed]
    values = np.asarray(effect, dtype=float)
    if values.shape not in ((), elapsed.shape) or not np.isfinite(values).all():
        raise ValueError(
            f"An effect must be finite, and be one number or one for each of the {len(elapsed)} "
            "treated periods. A Series must be indexed by those periods."
        )
    return np.concatenate((np.zeros(n_pre), np.broadcast_to(values, elapsed.shape)))
