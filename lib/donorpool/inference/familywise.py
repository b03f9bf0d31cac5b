"""Family-wise p-values across outcomes or periods (Firpo and Possebom, section 6.1)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..errors import NotApplicableError, check_choice, check_level
from .placebo_test import PlaceboTest
from .sensitivity import tipping_point
from .statistics import Statistic, at_least

Monotonicity = Literal["step-down", "printed"]


def familywise(
    tests: PlaceboTest | Mapping[Any, PlaceboTest],
    level: float | None = None,
    *,
    monotonicity: Monotonicity = "step-down",
) -> pd.DataFrame:
    """P-values that control the chance of any false rejection, each with the φ that reverses it.

    Parameters
    ----------
    tests : PlaceboTest or mapping
        One test, to examine its periods with each period's gap as the statistic, or a mapping
        from the names of outcomes to tests on the same units.
    level : float, optional
        The confidence level. By default the first test's.
    monotonicity : {"step-down", "printed"}
        Westfall and Young's running maximum, or the paper's running minimum, which does not
        control the error rate.

    Returns
    -------
    DataFrame
        For each period or outcome: ``p_value``, ``familywise_p_value``, ``rejected`` and ``phi``.

    Notes
    -----
    Order the hypotheses k by their own p-values. With p_jk the p-value of hypothesis k when unit j
    is treated, and unit 1 the one really treated (eq. 24)::

        q_k = share of j with  (least p_jm over m ≥ k) ≤ p_1k

    The family-wise p-value of k is the largest q up to k.

    References
    ----------
    Firpo and Possebom (2018), "Synthetic control method: inference, sensitivity analysis and
    confidence sets", Journal of Causal Inference, section 6.1.

    Westfall and Young (1993), "Resampling-Based Multiple Testing", Wiley.

    Examples
    --------
    >>> import donorpool as dp
    >>> years = dp.familywise(dp.placebo(dp.sc(dp.datasets.prop99())))
    >>> len(years), bool((years["familywise_p_value"] >= years["p_value"]).all())
    (12, True)
    """
    check_choice("monotonicity", monotonicity, get_args(Monotonicity))
    if isinstance(tests, PlaceboTest):
        first, (index, statistics) = tests, _by_period(tests)
    else:
        index, statistics = _by_outcome(tests)
        first = next(iter(tests.values()))
    level = first.level if level is None else level
    ranks = np.array([[at_least(row, value).sum() for value in row] for row in statistics])
    adjusted = _step_down(ranks, monotonicity)
    columns = {
        "p_value": ranks[:, 0] / first.n_assignments,
        "familywise_p_value": adjusted,
        "rejected": adjusted <= check_level(level),
        "phi": [tipping_point(p, level) for p in adjusted],
    }
    return pd.DataFrame(columns, index)


def _by_period(test: PlaceboTest) -> tuple[pd.Index, Floats]:
    """The hypotheses, and their statistics by assignment."""
    n_pre, rule = test.rule.n_pre, Statistic("mean", test.rule.alternative, 0)
    statistics = [rule(gaps[:, None]) for gaps in test.null_gaps.T[n_pre:]]
    return test.periods[n_pre:], np.array(statistics)


def _by_outcome(tests: Mapping[Any, PlaceboTest]) -> tuple[pd.Index, Floats]:
    if not tests:
        raise ValueError("Give at least one placebo test.")
    first, *rest = tests.values()
    if not all(test.labels.equals(first.labels) for test in rest):
        raise NotApplicableError(
            "The tests compare different assignments. Give them the same units and seed, and "
            "exclude poorly fitted units from every panel instead of using max_mspe_ratio."
        )
    statistics = [test.statistics for test in tests.values()]
    return pd.Index(list(tests), name="outcome"), np.array(statistics)


def _step_down(ranks: Ints, monotonicity: Monotonicity) -> Floats:
    """Eq. 24, made monotone. `ranks` is hypotheses by assignments, with the true one first."""
    order = np.argsort(ranks[:, 0], kind="stable")
    # Each assignment's best rank in this hypothesis and all the less significant ones.
    best = np.minimum.accumulate(ranks[order][::-1])[::-1]
    stepped = np.mean(best <= ranks[order, :1], axis=1)
    adjusted = np.empty(len(order))
    if monotonicity == "step-down":
        adjusted[order] = np.maximum.accumulate(stepped)
    else:
        adjusted[order] = np.minimum.accumulate(stepped[::-1])[::-1]
    return adjusted
