"""Family-wise p-values across outcomes or periods (Firpo and Possebom, section 6.1)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, check_choice, check_level
from .placebo_test import PlaceboTest
from .sensitivity import tipping_point
from .statistics import Statistic, at_least


def familywise(
    tests: PlaceboTest | Mapping[Any, PlaceboTest],
    level: float | None = None,
    *,
    monotonicity: str = "step-down",
) -> pd.DataFrame:
    """P-values that control the chance of any false rejection, each with the φ that reverses it.

    Give one test to examine its periods, with each period's gap as the statistic, or a mapping
    from outcome names to tests on the same units. "step-down" is Westfall and Young's running
    maximum. "printed" is the paper's running minimum, which does not control the error rate.
    """
    check_choice("monotonicity", monotonicity, ("step-down", "printed"))
    if isinstance(tests, PlaceboTest):
        first, n_pre = tests, tests.rule.n_pre
        rule, index = Statistic("mean", tests.rule.alternative, 0), tests.periods[n_pre:]
        values = np.array([rule(gaps[:, None]) for gaps in tests.null_gaps.T[n_pre:]])
    else:
        if not tests:
            raise ValueError("Give at least one placebo test.")
        first, index = next(iter(tests.values())), pd.Index(list(tests), name="outcome")
        if not all(test.labels.equals(first.labels) for test in tests.values()):
            raise NotApplicableError(
                "The tests compare different assignments. Give them the same units and seed, and "
                "exclude poorly fitted units from every panel instead of using max_mspe_ratio."
            )
        values = np.array([test.statistics for test in tests.values()])
    level = first.level if level is None else level
    ranks = np.array([[at_least(row, value).sum() for value in row] for row in values])
    order = np.argsort(ranks[:, 0], kind="stable")
    least = np.minimum.accumulate(ranks[order][::-1])[::-1]
    stepped = np.mean(least <= ranks[order, :1], axis=1)  # eq. 24
    adjusted = np.empty(len(order))
    if monotonicity == "step-down":
        adjusted[order] = np.maximum.accumulate(stepped)
    else:
        adjusted[order] = np.minimum.accumulate(stepped[::-1])[::-1]
    columns = {
        "p_value": ranks[:, 0] / values.shape[1],
        "familywise_p_value": adjusted,
        "rejected": adjusted <= check_level(level),
        "phi": [tipping_point(p, level) for p in adjusted],
    }
    return pd.DataFrame(columns, index)
