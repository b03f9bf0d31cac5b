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
from .wording import cannot_reject, interval_name, p_words, rejects, signed_percent, treated_words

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
    return detectable_effect(margin, error, result._df, result._bias)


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


def _amount(found: Analysis, effect: float, signed: bool = False) -> str:
    """An effect with the decimals of all the others, and in per cent if that has a meaning."""
    sizes = (abs(found.fit.att), found.detectable / 2)
    text = fixed(effect, decimals_for(max(filter(math.isfinite, sizes))))
    share = as_percent(found.fit, np.array([effect]))
    in_per_cent = "" if share is None or math.isinf(effect) else signed_percent(share[0])
    if signed:
        text = f"+{text}" if effect > 0 else text
    else:
        text, in_per_cent = text.lstrip("-"), in_per_cent[1:]
    if found.panel.scale == "log" and in_per_cent:
        return in_per_cent
    return f"{text} ({in_per_cent})" if in_per_cent else text


def _estimate(found: Analysis) -> str:
    fit, panel, settings = found.fit, found.panel, found.settings
    when = "Once treated" if panel.staggered else f"From {label(panel.start)} on"
    when = "While treated" if panel.switches_off else when
    name = panel.label
    if panel.scale == "log":
        name = panel._label or panel.outcome.removeprefix("log").strip().removeprefix("(")
        name = name.removesuffix(")") if settings.per and not panel._label else name
    each = "period" if len(panel.treated) == 1 else "unit and period"
    side = "higher" if fit.att >= 0 else "lower"
    return (
        f"{when}, {name} in {treated_words(fit)} was an estimated {_amount(found, fit.att)} {side} "
        f"than it would have been without treatment, on average per {each}."
    )


def _interval(found: Analysis, result: Inference) -> str:
    if not result.pieces:
        return f"The test gives {p_words(result)}, but no interval: it accepts no constant effect."
    spans = " and ".join(_span(found, *piece) for piece in result.pieces)
    return f"The {interval_name(found)} is {spans}, with {p_words(result)}."


def _span(found: Analysis, low: float, high: float) -> str:
    first, last = _amount(found, low, True), _amount(found, high, True)
    if math.isinf(low):
        return "unbounded" if math.isinf(high) else f"{last} or less"
    return f"{first} or more" if math.isinf(high) else f"{first} to {last}"


def _reach(found: Analysis) -> str:
    if math.isinf(size := found.detectable):
        return "Without a bounded interval there is no minimum detectable effect."
    amount = fixed(size, decimals_for(size))
    if (share := found.detectable_percent) is not None:
        in_per_cent = signed_percent(share)[1:]
        amount = in_per_cent if found.panel.scale == "log" else f"{amount} ({in_per_cent})"
    return f"The minimum detectable effect is {amount}: this design could well miss a smaller one."


def _meaning(found: Analysis, result: Inference) -> str:
    matters, bounds = f"the {found.settings.smallest_effect} that matters", found.negligible
    if found.verdict == "negligible":
        return f"The whole interval is smaller than {matters}, in either direction."
    if found.verdict == "inconclusive":
        return sentences(_ruled_out(found, result), _sharper(found, result))
    words = "Chance is an unlikely cause, but another event at the same time could be one."
    if bounds is None or not result.pieces:
        return words
    if lies_within(result, bounds):
        return f"{words} The whole interval is smaller than {matters}."
    if result.interval[0] >= bounds[1] or result.interval[1] <= bounds[0]:
        return f"{words} The whole interval is beyond {matters}."
    return f"{words} The effect may be smaller or larger than {matters}."


def _ruled_out(found: Analysis, result: Inference) -> str:
    if rejects(result):
        return "The test rejects no effect, but cannot tell a rise from a fall."
    ends = zip(("a fall", "a rise"), result.interval, strict=True)
    excluded = [f"{way} of over {_amount(found, end)}" for way, end in ends if math.isfinite(end)]
    ruled_out = f"only {' and '.join(excluded)}" if excluded else "no size of effect"
    return f"This does not show that there was no effect. The data rule out {ruled_out}."


def _sharper(found: Analysis, result: Inference) -> str:
    if cannot_reject(result):
        return (
            f"Its p-value cannot go below {number(result._least_p, 2)}, so this test could never "
            "reject at this level. " + advice('Lower the `level`, or use `procedure="auto"`.')
        )
    if math.isinf(found.detectable):
        return advice('For a bounded interval, use `procedure="auto"`.')
    target, name = abs(found.fit.att), "as large as the estimate"
    if found.negligible:
        target, name = found.negligible[1], f"of {found.settings.smallest_effect}"
    times = found.detectable / target if target else math.inf
    needed = f"To detect an effect {name}, the error must be {times:.1f} times smaller. "
    return (needed if 1.05 < times < 10 else "") + (
        "More treated units, or donors that follow them more closely, would sharpen the answer. "
        "For a new test, donorpool plan chooses such units."
    )
