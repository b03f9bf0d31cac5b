"""The verdict on the headline test, and the words in which a report and `estimate` open."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..display import decimals_for, fixed, number
from ..errors import NotApplicableError, advice, sentences, wrong
from ..estimators.fit import Fit
from ..inference.result import Inference, detectable_effect, normal_test
from ..periods import label
from .effects import as_percent, treated_mean
from .wording import (
    cannot_reject,
    effect_decimals,
    interval_name,
    outcome_name,
    p_words,
    rejects,
    signed_percent,
    treated_words,
)

if TYPE_CHECKING:
    from .analysis import Analysis

Verdict = Literal["increase", "decrease", "negligible", "inconclusive"]
TITLES = {
    "increase": "An increase",
    "decrease": "A decrease",
    "negligible": "Negligible",
    "inconclusive": "Inconclusive",
    None: "No verdict",
}


def smallest_effect(given: Any) -> tuple[float, bool]:
    """The size of the smallest effect that matters, and whether it is in per cent."""
    text = str(given).strip()
    try:
        size = float(text.removesuffix("%"))
    except ValueError:
        size = math.nan
    if not 0 < size < math.inf:
        complaint = (
            "must be a positive size, in the outcome's unit or in per cent, as in 2.5 or 5%."
        )
        raise wrong("smallest_effect", given, complaint)
    return size, text.endswith("%")


def negligible_range(fit: Fit, given: Any) -> tuple[float, float] | None:
    """The effects that are too small to matter, in the outcome's unit."""
    if given is None:
        return None
    size, in_per_cent = smallest_effect(given)
    if fit.panel.scale == "log" and not in_per_cent:
        raise wrong("smallest_effect", given, "must be in per cent with `log=True`, as in 5%.")
    if not in_per_cent:
        return -size, size
    if as_percent(fit, np.zeros(1)) is None:
        raise NotApplicableError(
            f"A percentage of {fit.panel.outcome} has no meaning, since it looks like a logarithm "
            "or can be negative.",
            "Give `smallest_effect` in the outcome's own unit.",
        )
    factors = np.array([max(1 - size / 100, 0), 1 + size / 100])
    with np.errstate(divide="ignore"):
        if fit.panel.scale == "log":
            low, high = np.log(factors)
        else:
            low, high = treated_mean(fit) * (1 - 1 / factors)
    return float(low), float(high)


def lies_within(result: Inference, bounds: tuple[float, float] | None) -> bool:
    """Whether the whole interval does."""
    return bounds is not None and bounds[0] < result.interval[0] and result.interval[1] < bounds[1]


def verdict_on(result: Inference | None, negligible: tuple[float, float] | None) -> Verdict:
    """A test that accepts no constant effect has no interval, so its estimate gives the sign."""
    if result is None:
        return "inconclusive"
    low, high = result.interval if result.pieces else (result.estimate, result.estimate)
    if rejects(result) and low >= 0 < high:
        return "increase"
    if rejects(result) and low < 0 >= high:
        return "decrease"
    return "negligible" if lies_within(result, negligible) else "inconclusive"


def minimum_detectable(result: Inference | None, alternative: str) -> float:
    """The effect that this test would find four times in five. It is infinite if there is none.

    Without a standard error, one is read off the interval's longer side.
    """
    if result is None or not result.pieces:
        return math.inf
    sides = np.abs(np.subtract(result.interval, result.estimate))
    margin = float({"two-sided": sides.max(), "greater": sides[0], "less": sides[1]}[alternative])
    if math.isinf(margin):
        return math.inf
    error = result.standard_error
    if error is None:
        error = margin / min(map(abs, normal_test(0, 1, result.level, alternative=alternative)[0]))
    return detectable_effect(margin, error, result._df, result._earlier)


def verdict_words(found: Analysis) -> list[str]:
    """Two paragraphs, to follow the verdict's title: what was found, and what to make of it."""
    if found.result is None:
        said = any(found.refusal in caution for caution in found.cautions())
        why = "The caution says why." if said else found.refusal
        return [_estimate(found), "There is no interval. " + why if found.with_interval else why]
    first = sentences(_estimate(found), _interval(found, found.result), _reach(found))
    meaning = _meaning(found, found.result)
    if found.inference_cautions and not cannot_reject(found.result):
        meaning += " All this holds only if the test can be trusted here: see the caution."
    return [first, meaning]


def _amount(found: Analysis, effect: float) -> str:
    """An effect with its sign, and in per cent if that has a meaning."""
    text = ("+" if effect > 0 else "") + fixed(effect, effect_decimals(found))
    share = as_percent(found.fit, np.array([effect]))
    if share is None or not np.isfinite(share[0]):
        return text
    in_per_cent = signed_percent(share[0])
    return in_per_cent if found.panel.scale == "log" else f"{text} ({in_per_cent})"


def _estimate(found: Analysis) -> str:
    fit, panel, name = found.fit, found.panel, outcome_name(found)
    when = "Once treated" if panel.staggered else f"From {label(panel.start)} on"
    when = "While treated" if panel.switches_off else when
    each = "period" if len(panel.treated) == 1 else "unit and period"
    side = "higher" if fit.att >= 0 else "lower"
    size, relative = fixed(abs(fit.att), effect_decimals(found)), ""
    if (share := as_percent(fit, np.array([fit.att]))) is not None and panel.scale == "log":
        size = signed_percent(share[0])[1:]
    elif share is not None:
        relative = f": a relative change of {signed_percent(share[0])}"
    return (
        f"{when}, {name} in {treated_words(fit)} was an estimated {size} {side} per {each} than it "
        f"would have been without treatment{relative}."
    )


def _interval(found: Analysis, result: Inference) -> str:
    if not result.pieces:
        return f"The test gives {p_words(result)}, but no interval: it accepts no constant effect."
    spans = " and ".join(_span(found, *piece) for piece in result.pieces)
    return f"The {interval_name(found)} is {spans}, with {p_words(result)}."


def _span(found: Analysis, low: float, high: float) -> str:
    first, last = _amount(found, low), _amount(found, high)
    if math.isinf(low):
        return "unbounded" if math.isinf(high) else f"{last} or lower"
    return f"{first} or higher" if math.isinf(high) else f"{first} to {last}"


def _reach(found: Analysis) -> str:
    if math.isinf(size := found.detectable):
        return "Without a bounded interval there is no minimum detectable effect."
    amount = fixed(size, decimals_for(size))
    if (share := found.detectable_percent) is not None:
        in_per_cent, way = signed_percent(share)[1:], "rise" if found.sign > 0 else "fall"
        amount += f" ({in_per_cent} of the counterfactual)"
        amount = f"a {way} of {in_per_cent}" if found.panel.scale == "log" else amount
    return f"The minimum detectable effect is {amount}: this design could well miss a smaller one."


def _meaning(found: Analysis, result: Inference) -> str:
    matters, bounds = f"the {found.settings.smallest_effect} that matters", found.negligible
    if found.verdict == "negligible":
        return f"The whole interval is smaller than {matters}, in either direction."
    if found.verdict == "inconclusive":
        return sentences(_ruled_out(found, result), _sharper(found, result))
    words = "That rules out zero, but not another event that hit at the same time."
    if bounds is None or not result.pieces:
        return words
    if lies_within(result, bounds):
        return f"{words} The whole interval is smaller than {matters}."
    if result.interval[0] >= bounds[1] or result.interval[1] <= bounds[0]:
        return f"{words} The whole interval is beyond {matters}."
    return f"{words} The effect may be smaller or larger than {matters}."


def _ruled_out(found: Analysis, result: Inference) -> str:
    if rejects(result):
        return "The test rules out zero, but cannot tell a rise from a fall."
    ends = zip(("below", "above"), result.interval, strict=True)
    excluded = [f"{side} {_amount(found, end)}" for side, end in ends if math.isfinite(end)]
    ruled_out = f"Only effects {' or '.join(excluded)} are" if excluded else "Nothing is"
    return f"This does not show that there was no effect. {ruled_out} ruled out."


def _sharper(found: Analysis, result: Inference) -> str:
    if cannot_reject(result):
        return (
            f"Its p-value cannot go below {number(result._least_p, 2)}, so this test could never "
            "reject at this level. " + advice('Lower the `level`, or use `procedure="auto"`.')
        )
    if math.isinf(found.detectable):
        return advice('For a bounded interval, use `procedure="auto"`.')
    if found.sign * found.fit.att < 0:
        sought, seen = ("rise", "fall")[:: int(found.sign)]
        return f"The test looked only for a {sought}, and the estimate is a {seen}."
    times, name = found.detectable / (abs(found.fit.att) or math.nan), "as large as the estimate"
    if (given := found.settings.smallest_effect) is not None:
        size, in_per_cent = smallest_effect(given)
        detectable = found.detectable_percent if in_per_cent else found.detectable
        times, name = (detectable or math.nan) / size, f"of {given}"
    needed = f"To detect an effect {name}, the error must be {times:.1f} times smaller. "
    return (needed if 1.05 < times < 10 else "") + (
        "Donors that follow the treated units more closely would sharpen the answer. So would a "
        "test on more units, which donorpool plan can choose."
    )
