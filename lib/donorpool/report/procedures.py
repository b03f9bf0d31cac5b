"""The tests of no effect in a report: what each assumes, its source, and one table of them all."""

from __future__ import annotations

from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from ..errors import NotApplicableError, sentences
from ..inference.result import Inference
from .references import ABADIE, ANDREWS, CONFORMAL, FECT, FIRPO, HSIAO, LI, SDID

if TYPE_CHECKING:
    from .analysis import Analysis


class About(NamedTuple):
    """What a reader is told of a procedure. The first two are clauses, without a full stop."""

    assumes: str
    rests_on: str
    source: str = ""  # none for donorpool's own


_RESAMPLED = "the units are independent, and their effects may differ"
# By a phrase in the procedure's name. The first match counts.
_ABOUT = {
    "placebos on donors": About(
        "the treated units stray no more than the donors do, or than they themselves did earlier",
        "Student's t, with a standard error that is the larger of two root mean square errors: of "
        "placebo estimates for the donors, rescaled by pre-treatment fit and enlarged if the "
        "treated units lie beyond them all, and of placebo estimates for the treated units at "
        "earlier dates",
    ),
    "rolling": About(
        "the treated units stray as they did in the later half of the pre-treatment periods",
        "Student's t, with the root mean square error of placebo estimates for the treated units "
        "in the later half of the pre-treatment periods",
    ),
    "subsampl": About("there are many periods, with independent errors", "subsampling", LI),
    "end-of-sample": About(
        "there are many periods, whose errors behave alike", "the end-of-sample test", ANDREWS
    ),
    "conformal": About(
        "the effect is constant, and the errors behave alike in all periods",
        "inverting a conformal test",
        CONFORMAL,
    ),
    "hcw": About("the errors are independent, with one variance", "a normal approximation", HSIAO),
    "abadie's rank": About(
        "every unit was equally likely to be treated, and gaps of either sign count",
        "inverting the rank, among placebos, of the ratio of post- to pre-treatment RMSPE",
        f"{ABADIE}; {FIRPO}",
    ),
    "placebo ranks": About(
        "every unit was equally likely to be treated, and only the mean gap counts",
        "inverting the rank, among placebos, of the mean gap over the pre-treatment RMSE",
        f"{ABADIE}; {FIRPO}",
    ),
    "placebo standard error, t": About(
        "errors are normal and like the donors', or larger after a worse fit",
        "Student's t, with a placebo standard error that is widened for a poor fit",
        SDID,
    ),
    "placebo standard error": About(
        "errors are normal, and the treated units are no noisier than the donors",
        "the placebo standard error",
        SDID,
    ),
    "bootstrap standard error, normal": About(_RESAMPLED, "a bootstrap of units", FECT),
    "bootstrap": About(_RESAMPLED, "a bootstrap of units", SDID),
    "jackknife": About(_RESAMPLED, "the jackknife standard error", SDID),
}


def about(result: Inference) -> About:
    """What is known of the procedure behind a result."""
    return next(each for phrase, each in _ABOUT.items() if phrase in result.method.lower())


def all_tests(found: Analysis) -> dict[str, Inference]:
    """The headline test, and then the others by their names. A planned test stands alone."""
    results = [("Headline: ", found.result)] if found.result else []
    if found.with_interval and not found.settings.planned:
        with suppress(NotApplicableError):
            results.append(("Published: ", found.published()))
        with suppress(NotApplicableError):
            results += [("", each) for each in found.rank_tests()]
    distinct: dict[str, tuple[str, Inference]] = {}
    for role, result in results:
        distinct.setdefault(result.method, (role + result.method.split(", ")[0], result))
    return dict(distinct.values())


def p_value_table(results: dict[str, Inference]) -> pd.DataFrame:
    """Each test's p-value, and what it assumes."""
    rows = [(result.p_value, about(result).assumes) for result in results.values()]
    return pd.DataFrame(rows, pd.Index(list(results), name="test"), ["p_value", "assumes"])


def why_they_differ(results: dict[str, Inference]) -> str:
    """For a table of two tests or more."""
    floors = [each._least_p for each in results.values() if "rank" in each.method]
    ranks = (
        f"A rank counts only how many placebos look as extreme, however large their errors are, "
        f"and its p-value cannot go below 1/{round(1 / min(floors, default=1))}."
    )
    return sentences(
        "The p-values differ because each test measures chance by its own assumption.",
        ranks if floors else "",
        "The verdict rests on the headline test alone, since picking the smallest would find "
        "false effects.",
    )
