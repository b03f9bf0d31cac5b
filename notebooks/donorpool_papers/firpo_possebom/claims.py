"""The conclusions of Firpo and Possebom (2018), sections 5 and 7, tested on our results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps

import pandas as pd

from donorpool.estimators.fit import Fit
from donorpool.inference.familywise import familywise
from donorpool.inference.placebo_test import PlaceboTest
from donorpool.inference.sensitivity import tipping_point

from ..cells import Table, Tables
from ..verdicts import Claim, Finding, claim, count, near_nominal
from .application import EIGHTIES, LEVEL, NEXT_LEVEL
from .simulation import BEST, WORST, Results, by_strength


def simulation_claims(results: Results) -> list[Claim]:
    """The conclusions of section 5, tested under each design."""
    tests = [_keeps_size, _t_is_best, _rmspe_wins, _filter]
    tests += [_rejections_firm_up, _misses_weaken, _misses_by_t_do_not]
    return [test(results.printed, inferred=results.inferred) for test in tests]


@claim("5.1", "table1.csv")
def _keeps_size(tables: Tables) -> Finding:
    """Conley and Taber's test has about its nominal size of 10%."""
    size = tables["table1"]["CT", "λ=0"]
    return Finding(
        [near_nominal(size.value, size.error, 0.1)],
        f"It rejects {size.value:.1%}. The five permutation tests reject exactly 10% by "
        "construction, since we treat every region in turn, so they are no evidence.",
    )


@claim("5.1", "table1.csv")
def _t_is_best(tables: Tables) -> Finding:
    """The t statistic (θ3) gives the most powerful placebo test."""
    power = by_strength(tables["table1"]).iloc[1:]
    wins, last = power["θ3"] > power.drop(columns="θ3").max(axis=1), power.iloc[-1]
    return Finding(
        [wins],
        f"It leads for {count(wins)} sizes of effect. For the largest its power is "
        f"{last['θ3']:.2f}, against the RMSPE ratio's {last['θ2']:.2f}.",
    )


@claim("5.1", "table1.csv")
def _rmspe_wins(tables: Tables) -> Finding:
    """The RMSPE ratio (θ2) is uniformly more powerful than the three tests that use no synthetic
    control.
    """
    power = by_strength(tables["table1"]).iloc[1:]
    lead = power["θ2"] - power[["θ4", "θ5", "CT"]].max(axis=1)
    words = f"Its lead over the best of them runs from {lead.min():.2f} to {lead.max():.2f}."
    return Finding([lead > 0], words)


@claim("5.1", "table2.csv")
def _filter(tables: Tables) -> Finding:
    """Dropping poorly fitted placebos makes the mean absolute gap (θ1) over-reject, and θ2 and θ3
    conservative.
    """
    first, second, third = by_strength(tables["table2"]).iloc[0]
    return Finding(
        [first > 0.1, second < 0.1, third < 0.1],
        f"With no effect, these 10% tests reject {first:.1%}, {second:.1%} and {third:.1%}.",
    )


def _phi_changes(table: Table, case: str, *tests: str) -> tuple[pd.Series, str]:
    """How far each test's mean φ moves from the smallest effect to the largest."""
    phi = by_strength(table)[[f"{case} | {test}" for test in tests]].set_axis(tests, axis=1)
    first, last = phi.iloc[1], phi.iloc[-1]
    changes = ", ".join(f"{first[test]:.2f} to {last[test]:.2f} for {test}" for test in tests)
    return last - first, f"From the smallest effect to the largest, the mean φ goes from {changes}."


@claim("5.2", "table3.csv")
def _rejections_firm_up(tables: Tables) -> Finding:
    """The larger the effect, the more unequal the chances of treatment (φ) must be to undo a
    rejection by θ1, θ2 or θ3.
    """
    changes, words = _phi_changes(tables["table3"], WORST, "θ1", "θ2", "θ3")
    return Finding([changes > 0], words)


@claim("5.2", "table3.csv")
def _misses_weaken(tables: Tables) -> Finding:
    """The larger the effect, the smaller the φ that undoes a failure of θ1 or θ2 to reject."""
    changes, words = _phi_changes(tables["table3"], BEST, "θ1", "θ2")
    return Finding([changes < 0], words)


@claim("5.2", "table3.csv")
def _misses_by_t_do_not(tables: Tables) -> Finding:
    """θ3 does badly in that sensitivity analysis: its φ does not fall as the effect grows."""
    changes, words = _phi_changes(tables["table3"], BEST, "θ3")
    return Finding([changes >= 0], words)


def application_claims(fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]) -> list[Claim]:
    """The conclusions of section 7."""
    return [each(fits, tests) for each in (_harm, _fragile, _recovered)]


def _for_each_fit(test: Callable[[Fit, PlaceboTest], Finding]) -> Callable[..., Finding]:
    """The same test with every set of weights as one case."""

    @wraps(test)
    def together(fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]) -> Finding:
        each = {name: test(fit, tests[name]) for name, fit in fits.items()}
        return Finding(
            [finding.passed for finding in each.values()],
            " ".join(f"{name}: {finding.evidence}." for name, finding in each.items()),
            supported=all(finding.supported for finding in each.values()),
        )

    return together


@claim("7", "figure1.png")
@_for_each_fit
def _harm(fit: Fit, test: PlaceboTest) -> Finding:
    """Terrorism lowered Basque GDP per head, with marginal significance: p is at most 2/14 among
    the well-fitted regions.
    """
    return Finding(
        [fit.att < 0 and test.sensitivity(LEVEL).rejected],
        f"the average effect is {fit.att:.2f}, with p = {test.rank}/{test.n_assignments}",
    )


@claim("7", "figure2.png")
@_for_each_fit
def _fragile(fit: Fit, test: PlaceboTest) -> Finding:
    """That rejection is not robust to unequal chances of treatment.

    With no effect, a rejection is as likely to rank first of 14 as second.
    """
    by_chance = (tipping_point(1 / 14, NEXT_LEVEL) + tipping_point(2 / 14, NEXT_LEVEL)) / 2
    phi = test.sensitivity(NEXT_LEVEL).phi
    side = "below" if phi < by_chance else "above"
    words = (
        f"φ = {phi:.2f} undoes it. That is {side} the {by_chance:.2f} that it takes on average "
        "when there is no effect"
    )
    return Finding([phi < by_chance], words)


@claim("7", "synthetic.png")
@_for_each_fit
def _recovered(fit: Fit, test: PlaceboTest) -> Finding:
    """The loss was not permanent: the economy recovered in the late 1990s.

    The paper argues from p-values. A recovery would also need the gap to halve at least.
    """
    p_values = familywise(test, 0.9, monotonicity="printed")["familywise_p_value"]
    eighties, end, gap = p_values[EIGHTIES].max(), p_values.loc[1995:].min(), fit.gap
    left, share_left = (x.iloc[-1] / x.loc[1970:].min() for x in (gap, gap / fit.counterfactual))
    return Finding(
        [eighties < end],
        f"the yearly p-values rise from at most {eighties:.2f} in the 1980s to at least {end:.2f} "
        f"from 1995. The gap averages {gap[EIGHTIES].mean():.2f} in the 1980s and "
        f"{gap.loc[1990:].mean():.2f} in 1990–97, and ends at {left:.0%} of its peak, or as a "
        f"share of GDP at {share_left:.0%}",
        supported=bool(min(left, share_left) < 0.5),
    )
