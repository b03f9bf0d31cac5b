"""Firpo and Possebom (2018), section 7: the quantities reported for the Basque Country."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..estimators.fit import Fit
from ..inference.familywise import familywise
from ..inference.placebo_test import PlaceboTest
from .cells import Table, exact

# The paper tests at 2/14, and asks what lifts the p-value to 3/14.
NEXT_LEVEL = 11 / 14


def quadratic_fit(fit: Fit) -> pd.Series:
    """The least-squares quadratic through the gaps of the treated periods."""
    gap = fit.gap.iloc[fit.panel.n_pre :]
    elapsed = np.arange(len(gap))
    return pd.Series(np.polyval(np.polyfit(elapsed, gap, 2), elapsed), gap.index)


def upper_bounds(
    fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Figure 3: the one-sided sets for constant and linear effects, and their upper paths.

    The worst case uses R Synth's tipping φ, the first test's, for every fit, so that they compare.
    """
    phi = next(iter(tests.values())).sensitivity(NEXT_LEVEL).phi
    sets, paths = {}, {}
    for shape in ("constant", "linear"):
        for name, test in tests.items():
            gap, title = fits[name].gap, f"{name}, {shape} effect"
            elapsed = pd.Series(np.arange(len(gap)) - fits[name].panel.n_pre + 1.0, gap.index)
            unit_path = (elapsed if shape == "linear" else elapsed**0).where(elapsed > 0)
            found = {
                f"φ = {value:.3g}": test.confidence_set(shape, phi=value, v=test.scenario())
                for value in (0.0, phi)
            }
            sets[title] = {case: str(accepted) for case, accepted in found.items()}
            bounds = {
                f"Upper bound, {case}": s.interval[1] * unit_path for case, s in found.items()
            }
            paths[title] = pd.DataFrame({"Estimated gap": gap} | bounds)
    return pd.DataFrame(sets).T.rename_axis("weights and shape"), paths


def quoted_values(fit: Fit, everyone: PlaceboTest, good: PlaceboTest) -> Table:
    """Every number that section 7 reports."""
    phi, quadratic = good.sensitivity(NEXT_LEVEL).phi, good.using(null=quadratic_fit(fit))
    values = {
        "p-value, all regions": everyone.p_value,
        "Regions with a good fit": good.n_assignments,
        "p-value, good fits": good.p_value,
        "Worst-case φ at 3/14": phi,
        "Extra weight at that φ, per cent": 100 * math.expm1(phi),
        "p-value of the quadratic effect": quadratic.p_value,
        "Best-case φ for the quadratic effect": quadratic.sensitivity(0.9).phi,
    }
    yearly = familywise(good, 0.9, monotonicity="printed")
    eighties, shoulders = list(range(1980, 1990)), [1977, 1978, 1979, 1990, 1991, 1992]
    for name, column in (("p-value", yearly["familywise_p_value"]), ("φ", yearly["phi"])):
        values[f"Family-wise {name}, 1980s"] = column[eighties].median()
        values[f"Family-wise {name}, late 1970s and early 1990s"] = column[shoulders].median()
        values[f"Family-wise {name}, other years"] = column.drop(eighties + shoulders).min()
    return {(row, "value"): exact(value) for row, value in values.items()}
