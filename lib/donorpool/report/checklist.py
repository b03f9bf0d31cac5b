"""The side results as a short list of checks. The limits are rules of thumb, not tests.

A check passes only on evidence that is small beside the effect. Noise never widens that limit: it
can only turn a failure into "cannot tell".
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, get_args

import numpy as np

from ..diagnostics.checks import cautions_by_heading
from ..display import count, number, unit_name
from ..errors import NotApplicableError, advice, check_level, sentences
from ..estimators.fit import Fit
from ..inference.in_space import rms
from ..inference.placebo_t import SHORT
from ..inference.result import Inference
from ..periods import label
from ..reading.oddities import FEWEST_PERIODS
from .verdict import verdict_on
from .wording import backtest_warnings, cannot_reject, coverage_words, failure, p_text, rejects

if TYPE_CHECKING:
    from .analysis import Analysis

Status = Literal["failed", "cannot tell", "passed", "not run"]
Outcome = tuple[Status, str]  # with its evidence
FEWEST_INTERVALS = 10  # fewer placebo intervals would seldom show that they are too narrow
SHORTFALL = 0.1  # nor do they pass if their coverage is this far below the level
BETTER = 0.9  # the backtest prefers an estimator with under this share of the headline's error
_PLANNED = "The plan fixed the test, and placebos on donors do not suit units that were chosen."


@dataclass(frozen=True)
class Check:
    """A question about the result, and its answer."""

    question: str
    status: Status
    evidence: str


def checklist(found: Analysis) -> list[Check]:
    """Every check. One that cannot be run says why."""
    checks = []
    for question, run in _QUESTIONS.items():
        try:
            checks.append(Check(question, *run(found)))
        except Exception as error:
            checks.append(Check(question, "not run", failure(error)))
    return checks


def tally(checks: list[Check]) -> str:
    """Such as "Checks: 1 failed, 2 cannot tell, 4 passed", as a sentence."""
    counts = Counter(check.status for check in checks)
    return f"Checks: {', '.join(f'{counts[x]} {x}' for x in get_args(Status) if counts[x])}."


def _limit(found: Analysis) -> float:
    """Half the effect. If the verdict is "negligible", half the smallest effect that matters."""
    size = found.negligible[1] if found.negligible and found.verdict == "negligible" else None
    return (size or abs(found.fit.att)) / 2


def _limit_words(found: Analysis) -> str:
    return "half the effect" + (" that matters" if found.verdict == "negligible" else "")


def _judged(found: Analysis, change: float) -> Status:
    """A change over the limit fails, unless no effect was found and it is within the noise."""
    if abs(change) < _limit(found):
        return "passed"
    if found.result is None or found.verdict != "inconclusive":
        return "failed" if found.result else "cannot tell"
    return "failed" if abs(change) > _margin(found) else "cannot tell"


def _margin(found: Analysis) -> float:
    """The headline's margin of error, on its shorter side."""
    ends = found.result.interval if found.result and found.result.pieces else [math.inf]
    return min(abs(end - found.fit.att) for end in ends)


def _size_words(found: Analysis, status: Status) -> str:
    noise = ", but within the margin of error" if status == "cannot tell" and found.result else ""
    return f"{'under' if status == 'passed' else 'over'} {_limit_words(found)}{noise}"


def _data(found: Analysis) -> Outcome:
    if found.panel.cautions:
        return "failed", "See the caution beside the result."
    if (n := len(found.panel.periods)) < FEWEST_PERIODS:
        return "cannot tell", f"{n} periods are too few to show which values are out of line."
    strays = "" if found.settings.donors else ", and no donor looks like a total or a stray column"
    return "passed", f"No value is far out of line{strays}."


def _fit(found: Analysis) -> Outcome:
    fit, panel, error = found.fit, found.panel, found.fit.pre_mspe**0.5
    cautions = [f"{heading}: " + detail for heading, detail in cautions_by_heading(fit).items()]
    rival, rival_error, preference = _preferred(found)
    if cautions or fit.summary().notes:
        return "failed", sentences(*cautions, *fit.summary().notes, preference if cautions else "")
    evidence = f"The pre-treatment RMSE is {number(error, 3)}"
    if error > _limit(found):
        evidence += f", over {_limit_words(found)}"
        if rival_error < error / 2:
            closer = f"{evidence}, where {rival} has {number(rival_error, 3)}."
            return "failed", sentences(closer, preference)
        return "cannot tell", f"{evidence}, so a misfit could hide or mimic one."
    if np.median(panel.onsets[panel.treated_rows]) <= SHORT or error <= 1e3 * panel.rounding:
        return "cannot tell", f"{evidence}, but so few periods are easily fitted."
    return "passed", f"{evidence}, under {_limit_words(found)}."


def _preferred(found: Analysis) -> tuple[str, float, str]:
    """The estimator that the backtest clearly prefers, its pre-treatment RMSE, and the words."""
    with suppress(NotApplicableError, KeyError):
        errors, own = found.backtest()["rmse"].astype(float).dropna(), found.settings.method
        if not found.settings.planned and errors.min() < BETTER * errors[own]:
            best = errors.idxmin()
            words = (
                f"The backtest prefers {best}, which errs by about {number(errors[best], 3)} "
                f"against {number(errors[own], 3)}. "
            )
            remedy = advice("The headline stays as you set it. Compare with `method`.", method=best)
            return best, found.side_by_side()[0].loc[best, "pre_rmse"], words + remedy
    return "", math.inf, ""


def _published(found: Analysis) -> Outcome:
    if found.settings.planned:
        raise NotApplicableError(_PLANNED)
    ours, theirs = found.result, found.published()
    if ours is None or theirs is ours:
        raise NotApplicableError("There is no second procedure to compare it with.")
    for name, result in (("It", theirs), ("The headline test", ours)):
        if _at_its_best(result):
            n = round(1 / result._least_p)
            return "cannot tell", (
                f"{name} gives rank 1 of {n}, the strongest possible. With so few, it can reject "
                f"only at a confidence level of {math.floor(1000 - 1000 / n) / 10:g}% or less."
            )
    verdict = verdict_on(theirs, found.negligible)
    if rejects(theirs) != rejects(ours):
        finds = "rules out zero" if rejects(theirs) else "cannot rule out zero"
        return "failed", f"Unlike the headline, it {finds}. Report both, from the table of tests."
    if verdict == found.verdict != "inconclusive":
        return "passed", "It gives the same verdict."
    if found.verdict == "inconclusive":
        return "cannot tell", "Neither test rules out zero, which confirms nothing."
    return "cannot tell", f"Its own verdict would be: {verdict}."


def _at_its_best(result: Inference) -> bool:
    return cannot_reject(result) and math.isclose(result.p_value, result._least_p)


def _earlier_start(found: Analysis) -> Outcome:
    if found.uses_pretrends():
        return _pretrends(found)
    earlier = found.backdated()
    evidence = (
        f"An in-time placebo from {label(earlier.panel.start)} gives {number(earlier.att, 3)}"
    )
    n_kept, n_predictors = (len(getattr(fit, "names", ())) for fit in (earlier, found.fit))
    if n_predictors and n_kept <= n_predictors / 2:
        return "cannot tell", f"{evidence}, but keeps only {n_kept} of {n_predictors} predictors."
    status = _judged(found, earlier.att)
    evidence += f", {_size_words(found, status)}."
    doubt = _drift(found, earlier) if status == "passed" else ""
    return "cannot tell" if doubt else status, sentences(evidence, doubt)


def _drift(found: Analysis, earlier: Fit) -> str:
    """What one small placebo effect may hide: a late drift, or other dates that err more."""
    gaps = earlier.events["effect"].loc[0:]
    late = gaps.tail(math.ceil(len(gaps) / 3)).mean()
    beyond_chance = abs(late) > max(_margin(found), _limit(found) / 2)
    if abs(late) > _limit(found) or beyond_chance:
        return f"But its last third averages {number(late, 3)}, and a trend would grow."
    others = np.array(found.result._earlier if found.result else ())
    if len(others) and rms(others) > _limit(found):
        return f"But from other dates it errs by about {number(float(rms(others)), 3)}."
    return ""


def _pretrends(found: Analysis) -> Outcome:
    test = found.pretrends()
    lags = test.to_frame()
    largest, margin = lags["effect"].abs().max(), (lags["high"] - lags["effect"]).median()
    evidence = (
        f"In the last {count(-lags.index[0], 'period')} before each start, the largest placebo "
        f"effect is {number(largest, 3)} in size (jointly, {p_text(test.p_value)})"
    )
    if test.p_value <= check_level(found.settings.level):
        return "failed", f"{evidence}."
    if largest > _limit(found):
        return "cannot tell", f"{evidence}, over {_limit_words(found)} but within the noise."
    if margin > 2 * _limit(found):
        return "cannot tell", f"{evidence}, but one of {number(margin, 2)} could go unseen."
    return "passed", f"{evidence}, under {_limit_words(found)}."


def _one_donor(found: Analysis) -> Outcome:
    effects = found.without_each_donor()["effect"]
    if effects.empty:
        raise NotApplicableError("No never-treated donor has any weight.")
    moves = (effects - found.fit.att).abs()
    donor, status = moves.idxmax(), _judged(found, moves.max())
    return status, (
        f"Leaving out {unit_name(found.panel, donor)} moves it most, to "
        f"{number(effects[donor], 3)}: by {_size_words(found, status)}."
    )


def _other_estimators(found: Analysis) -> Outcome:
    others = found.side_by_side()[0]["effect"].drop(found.settings.method)
    if others.empty:
        raise NotApplicableError("No other estimator applies.")
    moves = (others - found.fit.att).abs()
    ordered, far = np.sort(moves), others[moves >= _limit(found)]
    # With an even split, the two in the middle are judged differently.
    middle = {_judged(found, ordered[k]) for k in ((len(moves) - 1) // 2, len(moves) // 2)}
    evidence = f"{len(others) - len(far)} of {len(others)} differ by under {_limit_words(found)}"
    dissent = ", ".join(f"{name} gives {number(effect, 3)}" for name, effect in far.items())
    status = middle.pop() if len(middle) == 1 else "cannot tell"
    return status, f"{evidence}, but {dissent}." if dissent else f"{evidence}."


def _backtest(found: Analysis) -> Outcome:
    if found.settings.planned:
        raise NotApplicableError(_PLANNED)
    own = found.backtest().loc[found.settings.method]
    if not own["trials"]:
        raise NotApplicableError(own["note"])
    if not own["intervals"]:
        return "cannot tell", "No placebo had a bounded interval."
    if warnings := backtest_warnings(own, found.settings.level):
        return "failed", sentences(coverage_words(own), *warnings)
    if own["intervals"] < FEWEST_INTERVALS:
        return "cannot tell", f"{coverage_words(own)} That is too few to judge by."
    if own["coverage"] < found.settings.level - SHORTFALL:
        return "cannot tell", f"{coverage_words(own)} That is low, but could be chance."
    return "passed", coverage_words(own)


_QUESTIONS: dict[str, Callable[[Analysis], Outcome]] = {
    "Are the data what they seem?": _data,
    "Is the fit sound?": _fit,
    "Does the published test agree?": _published,
    "Is there no effect before the start?": _earlier_start,
    "Does it hold without any one donor?": _one_donor,
    "Do other estimators agree?": _other_estimators,
    "Do intervals hold on untreated data?": _backtest,
}
