"""The conclusions of Firpo and Possebom (2018), sections 5 and 7, tested on our results."""

from __future__ import annotations

from collections.abc import Mapping

import pandas as pd

from donorpool.estimators.fit import Fit
from donorpool.inference.familywise import familywise
from donorpool.inference.placebo_test import PlaceboTest
from donorpool.inference.sensitivity import tipping_point

from ..cells import Claim
from .application import EIGHTIES, LEVEL, NEXT_LEVEL
from .simulation import TESTS, WORST, Results, by_strength


def simulation_claims(results: Results) -> list[Claim]:
    """The conclusions of section 5, tested under each design."""
    found = []
    for text, exhibit, check in (
        ("Every test keeps its size of 10%.", "table1", _keeps_size),
        ("The t statistic is the most powerful, for every effect.", "table1", _t_is_best),
        ("The RMSPE has more power than θ4, θ5 and CT, for every effect.", "table1", _rmspe_wins),
        ("Dropping poor fits makes θ1 over-reject, and θ2 and θ3 conservative.", "table2", _filter),
        ("A rejection by θ1, θ2 or θ3 is more robust the larger the effect.", "table3", _robust),
    ):
        holds, evidence = check(by_strength(results.printed[exhibit]))
        holds_inferred, other = check(by_strength(results.inferred[exhibit]))
        if other != evidence:
            evidence = f"As printed: {evidence}. Under the reading: {other}"
        found.append(Claim(text, f"{exhibit}.csv", holds, f"{evidence}.", holds_inferred))
    return found


def _keeps_size(rates: pd.DataFrame) -> tuple[bool, str]:
    sizes = rates.iloc[0]
    evidence = f"With no effect they reject {sizes.min():.1%} to {sizes.max():.1%} of the time"
    return bool((sizes - 0.1).abs().max() <= 0.01), evidence


def _t_is_best(rates: pd.DataFrame) -> tuple[bool, str]:
    power = rates.iloc[1:]
    wins, last = power["θ3"] > power.drop(columns="θ3").max(axis=1), power.iloc[-1]
    return bool(wins.all()), (
        f"θ3 leads for {wins.sum()} of {len(wins)} effects, and for the largest its power is "
        f"{last['θ3']:.2f} against the RMSPE's {last['θ2']:.2f}"
    )


def _rmspe_wins(rates: pd.DataFrame) -> tuple[bool, str]:
    power = rates.iloc[1:]
    lead = power["θ2"] - power[["θ4", "θ5", "CT"]].max(axis=1)
    evidence = f"its lead over the best of them runs from {lead.min():.2f} to {lead.max():.2f}"
    return bool((lead > 0).all()), evidence


def _filter(rates: pd.DataFrame) -> tuple[bool, str]:
    first, second, third = rates.iloc[0]
    evidence = f"With no effect they reject {first:.1%}, {second:.1%} and {third:.1%} of the time"
    return bool(first > 0.1 > max(second, third)), evidence


def _robust(phi: pd.DataFrame) -> tuple[bool, str]:
    worst = phi[[f"{WORST} | {test}" for test in TESTS[:3]]].iloc[1:]
    first, last = worst.iloc[0], worst.iloc[-1]
    changes = [f"{a:.2f} to {b:.2f}" for a, b in zip(first, last, strict=True)]
    evidence = f"from the least effect to the largest, the mean φ goes from {', '.join(changes)}"
    return bool((last > first).all()), evidence


def application_claims(fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]) -> list[Claim]:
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
