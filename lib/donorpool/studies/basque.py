"""Firpo and Possebom (2018), section 7: the quantities reported for the Basque Country."""

from __future__ import annotations

import math
from collections.abc import Mapping

import pandas as pd

from ..estimators.fit import Fit
from ..inference.familywise import familywise
from ..inference.placebo_test import PlaceboTest
from ..inference.sensitivity import tipping_point
from .cells import Claim, Table, exact
from .firpo_possebom_case import effect_bounds, quadratic_fit

__all__ = ["READING", "claims", "quadratic_fit", "quoted_values", "upper_bounds", "yearly_values"]

READING = "two-sided yearly tests"
# The paper tests at 2/14, and asks what lifts the p-value to 3/14.
LEVEL, NEXT_LEVEL = 12 / 14, 11 / 14
# The paper names no years, so "late" and "early" are taken as halves of a decade.
EIGHTIES = list(range(1980, 1990))
SHOULDERS = [*range(1975, 1980), *range(1990, 1995)]


def upper_bounds(
    fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Figure 3 for the named fits, all at the first test's tipping φ, so that they compare."""
    first = next(iter(tests.values()))
    return effect_bounds({name: tests[name] for name in fits}, first.sensitivity(NEXT_LEVEL))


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
    return {(row, "value"): exact(value) for row, value in values.items()} | yearly_values(good)


def yearly_values(test: PlaceboTest) -> Table:
    """The family-wise p-values and their φ, by the paper's rule, in its three groups of years."""
    yearly, values = familywise(test, 0.9, monotonicity="printed"), {}
    for name, column in (("p-value", yearly["familywise_p_value"]), ("φ", yearly["phi"])):
        values[f"Family-wise {name}, 1980s"] = column[EIGHTIES].median()
        values[f"Family-wise {name}, late 1970s and early 1990s"] = column[SHOULDERS].median()
        values[f"Family-wise {name}, other years"] = column.drop(EIGHTIES + SHOULDERS).min()
    return {(row, "value"): exact(value) for row, value in values.items()}


def claims(fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]) -> list[Claim]:
    """The conclusions of section 7. The verdict is for the first fit, and the evidence for each."""
    found = []
    for text, exhibit, check in (
        ("Terrorism lowered Basque GDP per head, significantly at 2/14.", "figure1.png", _harm),
        ("That rejection is fragile to unequal chances of treatment.", "figure2.png", _fragile),
        ("The loss was clearest in the 1980s, and then faded.", "familywise.png", _fades),
    ):
        results = {name: check(fit, tests[name]) for name, fit in fits.items()}
        evidence = " ".join(f"{name}: {words}." for name, (_, words) in results.items())
        found.append(Claim(text, exhibit, next(iter(results.values()))[0], evidence))
    return found


def _harm(fit: Fit, test: PlaceboTest) -> tuple[bool, str]:
    holds = fit.att < 0 and test.sensitivity(LEVEL).rejected
    return holds, f"the mean effect is {fit.att:.2f}, with p = {test.rank}/{test.n_assignments}"


def _fragile(fit: Fit, test: PlaceboTest) -> tuple[bool, str]:
    """With no effect, a rejection is as likely to rank first of 14 as second."""
    by_chance = (tipping_point(1 / 14, NEXT_LEVEL) + tipping_point(2 / 14, NEXT_LEVEL)) / 2
    phi = test.sensitivity(NEXT_LEVEL).phi
    side = "below" if phi < by_chance else "above"
    return phi < by_chance, f"φ = {phi:.2f}, {side} the {by_chance:.2f} of a rejection by chance"


def _fades(fit: Fit, test: PlaceboTest) -> tuple[bool, str]:
    p_values = familywise(test, 0.9, monotonicity="printed")["familywise_p_value"]
    eighties, end = p_values[EIGHTIES].max(), p_values.loc[1995:].min()
    words = f"yearly p-values are at most {eighties:.2f} then, and at least {end:.2f} from 1995"
    return bool(eighties == p_values.min() < end), words
