"""The side results as a short list of checks. The limits are rules of thumb, not tests."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

from ..diagnostics.checks import cautions_by_heading
from ..display import number
from ..errors import NotApplicableError, check_level, sentences
from ..periods import label
from .wording import (
    backtest_warnings,
    coverage_words,
    failure,
    p_words,
    pretrend_words,
    published_words,
    rejects,
)

if TYPE_CHECKING:
    from .analysis import Analysis

Outcome = tuple[bool, str]  # whether the check passed, and the evidence


@dataclass(frozen=True)
class Check:
    """A question about the result, and its answer."""

    question: str
    status: Literal["passed", "failed", "not run"]
    evidence: str


def checklist(found: Analysis) -> list[Check]:
    """Every check. One that cannot be run says why."""
    checks = []
    for question, run in _QUESTIONS.items():
        try:
            passed, evidence = run(found)
            checks.append(Check(question, "passed" if passed else "failed", evidence))
        except Exception as error:
            checks.append(Check(question, "not run", failure(error)))
    return checks


def _limit(found: Analysis) -> float:
    """A change that matters: half the effect, or the margin of error if no effect was found."""
    effect, result = found.fit.att, found.result
    limit = max(abs(effect) / 2, found.panel.rounding)
    if result is None or rejects(result):
        return limit
    margins = [abs(end - effect) for end in result.interval if math.isfinite(end)]
    return max(limit, min(margins, default=0.0))


def _data(found: Analysis) -> Outcome:
    if found.panel.cautions:
        return False, "See the caution beside the result."
    return True, "No donor looks like a total or a stray column, and no value is far out of line."


def _fit(found: Analysis) -> Outcome:
    cautions = [
        f"{heading}: " + detail for heading, detail in cautions_by_heading(found.fit).items()
    ]
    cautions += found.fit.summary().notes
    error = f"The pre-treatment RMSE is {number(found.fit.pre_mspe**0.5, 3)}."
    return not cautions, sentences(*cautions) or error


def _published(found: Analysis) -> Outcome:
    theirs = found.published()
    if found.result is None or theirs is found.result:
        raise NotApplicableError("There is no second procedure to compare it with.")
    if rejects(theirs) != rejects(found.result):
        return False, published_words(found)[0]
    return True, f"It gives {p_words(theirs)}."


def _earlier_start(found: Analysis) -> Outcome:
    if found.uses_pretrends():
        lags = found.pretrends()
        return lags.p_value > check_level(found.settings.level), pretrend_words(lags)
    earlier = found.backdated()
    evidence = (
        f"An in-time placebo from {label(earlier.panel.start)} gives {number(earlier.att, 3)}."
    )
    limit, changes = _limit(found), [note for note in earlier.notes if note not in found.fit.notes]
    evidence += f" Over {number(limit, 3)} in size would fail."
    return abs(earlier.att) <= limit, sentences(evidence, *changes)


def _one_donor(found: Analysis) -> Outcome:
    effects = found.without_each_donor()["effect"]
    moves = (effects - found.fit.att).abs()
    donor = moves.idxmax()
    evidence = f"Leaving out {donor} moves the effect most, to {number(effects[donor], 3)}."
    return moves.max() <= _limit(found), evidence


def _other_estimators(found: Analysis) -> Outcome:
    others = found.side_by_side()[0]["effect"].drop(found.settings.method)
    if others.empty:
        raise NotApplicableError("No other estimator applies.")
    close = int(((others - found.fit.att).abs() <= _limit(found)).sum())
    evidence = (
        f"{close} of {len(others)} are within {number(_limit(found), 3)} of it. They run from "
        f"{number(others.min(), 3)} to {number(others.max(), 3)}."
    )
    return 2 * close >= len(others), evidence


def _backtest(found: Analysis) -> Outcome:
    own = found.backtest().loc[found.settings.method]
    if not own["intervals"]:
        raise NotApplicableError(own["note"] or "No placebo had an interval.")
    warnings = backtest_warnings(own, found.settings.level)
    return not warnings, sentences(coverage_words(own), *warnings)


_QUESTIONS: dict[str, Callable[[Analysis], Outcome]] = {
    "Are the data what they seem?": _data,
    "Is the fit sound?": _fit,
    "Does the published test agree?": _published,
    "Is there no effect before the start?": _earlier_start,
    "Does it hold without any one donor?": _one_donor,
    "Do other estimators agree?": _other_estimators,
    "Do intervals hold on untreated data?": _backtest,
}
