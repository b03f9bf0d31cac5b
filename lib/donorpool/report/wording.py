"""Results in plain words."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Container, Iterable
from typing import TYPE_CHECKING, Any

import pandas as pd

from ..display import count, decimals_for, number, percent, union, unit_name
from ..errors import NotApplicableError, PanelError, advice, check_level, listing, sentences
from ..estimators.fit import Fit
from ..inference.placebo_test import PlaceboTest
from ..inference.procedures import PROCEDURES
from ..inference.result import Inference
from ..inference.sensitivity import Sensitivity
from ..inference.standard_errors import WHAT_IT_COUNTS
from ..inference.variation import variation_cautions
from ..panel import as_list

if TYPE_CHECKING:
    from .analysis import Analysis

# A CSV keeps the names on the left, for programs. Readers get those on the right.
PLAIN_NAMES = {
    "effect": "Effect",
    "percent": "Per cent",
    "low": "Interval from",
    "high": "Interval to",
    "p_value": "p-value",
    "standard_error": "Standard error",
    "pre_rmse": "Pre-treatment RMSE",
    "start": "Start",
    "units": "Units",
    "share": "Share",
    "weight": "Weight",
    "without": "Without",
    "estimator": "Estimator",
    "no_spillover_p": "p-value for no spillover",
    "trials": "Trials",
    "rmse": "Typical error",
    "bias": "Bias",
    "coverage": "Coverage",
    "width": "Interval width",
    "detectable": "Minimum detectable effect",
    "own_rmse": "Error on the treated units",
    "own_coverage": "Coverage on the treated units",
    "intervals": "Intervals tried",
    "member": "Member",
    "test": "Test",
    "assumes": "It assumes that",
    "predictor": "Predictor",
    "treated": "Treated",
    "synthetic": "Synthetic control",
    "donor mean": "Donors' mean",
    "v": "V",
    "periods since start": "Periods since the start",
}
FAILED = "This side result failed, which does not affect the headline."


def failure(error: Exception) -> str:
    """Why a side result is missing. The text of an unforeseen error goes only to the log."""
    if isinstance(error, NotApplicableError | PanelError):
        return str(error)
    logging.getLogger("donorpool").info(FAILED, exc_info=error)
    return FAILED


def rejects(result: Inference) -> bool:
    """Whether the test rules out an effect of zero."""
    return result.p_value <= check_level(result.level)


def cannot_reject(result: Inference) -> bool:
    """Whether a test by ranks has too few of them to reach its level."""
    return result._least_p > check_level(result.level)


def p_text(p_value: float) -> str:
    """Such as "p = 0.026". No approximation is good enough to tell tiny p-values apart."""
    return "p < 0.001" if p_value < 0.001 else f"p = {number(p_value, 2)}"


def p_words(result: Inference) -> str:
    """The same for a result. A test that counts may have counted none."""
    counted_none = result.p_value == 0 and result.standard_error is None
    return "p = 0" if counted_none else p_text(result.p_value)


def named(items: Iterable[object]) -> str:
    """Such as "a, b and c"."""
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def outcome_name(found: Analysis) -> str:
    """The outcome's name for readers, before any logarithm was taken."""
    if found.panel.scale != "log":
        return found.panel.label
    logged = found.panel.label
    return logged[4:-1] if logged.startswith("log(") else logged.removeprefix("log ")


def treated_words(fit: Fit) -> str:
    """The units that the estimate is for: by name if they are few, and otherwise by number."""
    units = fit.panel.units[fit.estimated.any(axis=1)]
    if len(units) > 4:
        return f"{len(units):,} treated units"
    return named(unit_name(fit.panel, unit) for unit in units)


def signed_percent(value: float) -> str:
    """A change in per cent, with two figures even if it is small."""
    if math.isinf(value):
        return number(value)
    return f"{value:+.2g}%" if 0 < abs(value) < 0.095 else f"{value:+,.1f}%"


def effect_decimals(found: Analysis) -> int:
    """The decimals that the effect and the ends of its interval share."""
    return decimals_for(max(filter(math.isfinite, (abs(found.fit.att), found.detectable / 2))))


def interval_name(found: Analysis) -> str:
    """Such as "95% interval"."""
    sided = "" if found.settings.alternative == "two-sided" else "one-sided "
    return f"{sided}{percent(found.settings.level)} interval"


def scope_words(found: Analysis) -> list[str]:
    """What the estimate is of, and what it leaves out."""
    words = [design_words(found)]
    if found.panel.scale == "looks logged":
        looks = "The outcome looks like a logarithm, so no percentage or total is given."
        words.append(advice(f"{looks} See `log=True`."))
    if found.panel.weighted:
        words.append(f"The units are weighted by {found.settings.weight}.")
    return [*filter(None, [sentences(*words)]), *spillover_words(found)]


def design_words(found: Analysis) -> str:
    """What an incomplete panel's estimate assumes, and the cells that it filled or left out."""
    fit, panel, words = found.fit, found.panel, []
    if fit.controls == "untreated":
        words.append(
            "Treated units also serve as controls while they are untreated, which assumes that "
            "they do not anticipate the treatment."
        )
    if panel.switches_off and found.settings.carryover:
        words.append(
            f"The estimate assumes that an effect outlasts its treatment by at most "
            f"{count(found.settings.carryover, 'period')}. Later ones count as untreated."
        )
    elif panel.switches_off:
        words.append(
            advice(
                "The estimate assumes no carryover: periods after a treatment ends count as "
                "untreated. If an effect may linger, leave some out with `carryover`."
            )
        )
    if fit.filled_cells:
        words.append(
            f"The estimate fills {fit.filled_cells:,} of the controls' cells from untreated "
            "cells, which assumes that a gap says nothing about the value in it."
        )
    if fit.left_out_cells:
        words.append(
            f"The estimate leaves out {fit.left_out_cells:,} of the "
            f"{panel.under_treatment.sum():,} treated cells, which are missing or have too "
            "little to compare with."
        )
    if len(lost := panel.treated[~fit.estimated[panel.treated_rows].any(axis=1)]):
        words.append(f"It says nothing about {listing(lost, 4)}.")
    return sentences(*words)


def spillover_words(found: Analysis) -> list[str]:
    """If donors are exposed, what allowing for that does."""
    if not found.settings.exposed:
        return []
    words = f"This estimate ignores spillovers to {listing(as_list(found.settings.exposed))}."
    try:
        fit = found.spillover()
    except NotApplicableError as refusal:
        return [f"{words} They could not be estimated. " + str(refusal)]
    change = f"from {number(fit.unadjusted.att)} to {number(fit.att)}"
    return [f"{words} Allowing for them moves SC with an intercept {change}."]


def procedure_name(result: Inference) -> str:
    """Its name without brackets, to go inside others."""
    return result.method.replace(" (", ": ").replace(")", "")


def procedure_words(result: Inference, said: Container[str], assumption: bool = True) -> str:
    """The procedure and its notes, without those that were `said` as cautions."""
    left_out = () if assumption else [each.assumes for each in PROCEDURES.values()]
    notes = (note for note in result.notes if note not in said and note not in left_out)
    return sentences(f"How this was judged: {result.method}.", *notes)


def published_words(found: Analysis) -> list[str]:
    """The published procedure's result, and whether its verdict is the headline's."""
    if found.settings.planned or not found.with_interval:
        return []
    try:
        theirs = found.published()
    except NotApplicableError as refusal:
        return ["The published procedure gives no result here. " + str(refusal)]
    if theirs is found.result:
        return []
    words = f"The published procedure ({procedure_name(theirs)}) gives {result_words(theirs)}."
    words = sentences(words, *(note for note in theirs.notes if note in WHAT_IT_COUNTS.values()))
    if variation_cautions(found.fit):
        words += " It cannot be trusted on data that vary so little."
    elif cannot_reject(theirs):
        words += f" Its p-value cannot go below {number(theirs._least_p, 2)}, so it cannot reject."
    elif found.result and rejects(theirs) != rejects(found.result):
        words += (
            f" The two disagree: only {'it' if rejects(theirs) else 'the headline'} rules out zero "
            "at this level. Report both."
        )
    return [words]


def result_words(result: Inference, shown: Callable[[float], str] = number) -> str:
    """A p-value, with whatever else its procedure gives."""
    parts = [p_words(result)]
    if result.standard_error is not None:
        parts.insert(0, f"a standard error of {shown(result.standard_error)}")
    if any(map(math.isfinite, result.interval)):
        parts.append(f"the interval {union(result.pieces, shown)}")
    return named(parts)


def placebo_verdict(test: PlaceboTest, found: Sensitivity) -> list[str]:
    """The real effect's rank among the placebos, and what it takes to change the verdict."""
    n = test.n_assignments
    words = [
        f"By its mean gap over its pre-treatment RMSE, the real treatment ranks "
        f"{round(found.p_value * n)} of {n}."
    ]
    if 1 / n > check_level(found.level):
        words.append(f"With {n - 1} placebos, this test cannot reject at this level.")
    elif found.rejected and math.isfinite(found.phi):
        words.append(
            "The rank test then rejects, unless units with extreme gaps were over "
            f"{math.exp(found.phi):.2f} times as likely to be treated (φ = {found.phi:.2f})."
        )
    return [sentences(*words)]


def backtest_verdict(scores: pd.DataFrame, method: str, level: float) -> list[str]:
    """What a backtest says about one estimator."""
    own, best = scores.loc[method], scores["rmse"].astype(float).fillna(math.inf).idxmin()
    if not own["trials"]:
        return [f"{method} could not be backtested. " + own["note"]]
    least = f"{best} errs least, by about {number(scores.loc[best, 'rmse'], 3)}."
    words = [
        f"{method} errs by about {number(own['rmse'], 3)}. "
        + ("No estimator errs less." if best == method else least)
    ]
    words += [own["note"]] if own["note"] else []
    words += ["Caution: " + warning for warning in backtest_warnings(own, level)]
    if len(refused := scores.index[scores["trials"] == 0]):
        words.append(f"Not backtested on these data: {listing(refused)}.")
    return [sentences(*words)]


def coverage_words(own: Any) -> str:
    """How often one estimator's intervals held in a backtest."""
    held = round(own["coverage"] * own["intervals"])
    return f"{held} of {own['intervals']} placebo intervals held the true zero."


def backtest_warnings(own: Any, level: float) -> list[str]:
    """What is wrong with one estimator's row of a backtest."""
    warnings = []
    n = int(own["intervals"])
    misses = n - round(own["coverage"] * n) if n else 0
    as_many = sum(
        math.comb(n, k) * (1 - level) ** k * level ** (n - k) for k in range(misses, n + 1)
    )
    if as_many < 0.05:  # intervals that kept their level would rarely miss so often
        warnings.append("The headline interval is probably too narrow for these data.")
    if own["own_coverage"] < 0.5:
        warnings.append(
            "For your own treated units it mostly found an effect at earlier dates, when there "
            f"was none, erring by about {number(own['own_rmse'])}. The donors may not suit them. "
            + advice("If units differ much in size, try `log=True` or `per`.")
        )
    return warnings
