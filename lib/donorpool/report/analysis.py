"""Analysis: the headline result for one set of settings, and the side results that test it."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from ..comparison import Comparison, compare
from ..diagnostics.backtest import backtest, refused, score_table
from ..diagnostics.checks import (
    backdate,
    backdated_panel,
    cautions,
    cautions_by_heading,
    without_each_donor,
)
from ..diagnostics.pretrends import Pretrends, pretrends
from ..errors import (
    InferenceWarning,
    NotApplicableError,
    PanelError,
    advice,
    muted,
    sentences,
    wrong,
)
from ..estimators.augmented import augmented
from ..estimators.catalog import GENERAL, METHODS, compared
from ..estimators.fit import Fit
from ..estimators.imputation import ImputationFit, imputation
from ..estimators.staggered import StaggeredFit
from ..inference.placebo_t import has_costly_cohorts
from ..inference.placebo_test import PlaceboTest
from ..inference.procedures import infer
from ..inference.ranks import abadie_ranks, comparable_placebos
from ..inference.result import Inference, Request
from ..inference.sensitivity import Sensitivity
from ..inference.standard_errors import normal_interval
from ..options import TUNING, as_flags
from ..panel import Panel
from ..periods import position
from ..progress import steps
from ..spillovers import SpilloverFit, build_structure, spillover
from . import wording
from .campaign import campaign_words, check_adds_up
from .checklist import Check, checklist
from .effects import effect_table, size_as_percent, unit_effects
from .settings import Settings, estimator_for
from .summary import summary_json
from .verdict import (
    TITLES,
    Verdict,
    minimum_detectable,
    negligible_range,
    verdict_on,
    verdict_words,
)
from .wording import failure

T = TypeVar("T")
MOST_UNITS = 50  # more treated units than this get their own effects only on request


def side_result(compute: Callable[[Analysis], T]) -> Callable[[Analysis], T]:
    """Compute once, and raise any failure as NotApplicableError, so that it becomes a remark."""

    @wraps(compute)
    def remembered(analysis: Analysis) -> T:
        found = analysis._found
        if compute not in found:
            try:
                with muted():  # the report words these warnings itself
                    found[compute] = compute(analysis)
            except Exception as error:
                found[compute] = NotApplicableError(wording.failure(error))
        if isinstance(found[compute], NotApplicableError):
            raise found[compute]
        return found[compute]

    return remembered


class Analysis:
    """Reads the data and fits the headline estimator, so that bad input fails at once.

    The side results, from `published` to `checks`, are computed when first called. They raise
    only NotApplicableError.

    Parameters
    ----------
    settings : Settings
    with_interval : bool
        False skips every refit for inference.
    flags : bool
        Whether `worded` and `json` name the command line's flags, not Python's arguments.

    Attributes
    ----------
    panel : Panel
    fit : Fit
    result : Inference or None
        None when no interval is possible or none is asked for. `refusal` then says why.
    verdict : {"increase", "decrease", "negligible", "inconclusive"} or None
        None if no interval is asked for.
    detectable : float
        The minimum detectable effect of the headline test, or infinity if it has none.

    Examples
    --------
    >>> from donorpool.report import Analysis, Settings
    >>> settings = Settings(None, "state", "year", "cigsale", "California", 1989)
    >>> Analysis(settings).effects()["effect"].round(1).tolist()
    [-15.6, -187.3, -20.5]
    """

    def __init__(self, settings: Settings, with_interval: bool = True, flags: bool = False) -> None:
        self.settings, self.panel, self.flags = settings, settings.read(), flags
        self.with_interval = with_interval
        self.recorded = asdict(settings)  # the settings as summary.json gives them
        self._found: dict[Any, Any] = {}
        self._check_units()
        if settings.spend is not None:
            check_adds_up(self.panel, settings)
        if settings.placebo_start is not None:  # refuse a bad date before any fitting
            backdated_panel(self.panel, position(self.panel.periods, settings.placebo_start))
        options = settings.given(TUNING)
        estimator = estimator_for(settings.method, options, self.panel, settings.outcome)
        with muted():
            self.fit = estimator(self.panel)
        self.negligible = negligible_range(self.fit, settings.smallest_effect)
        # The headline estimator, with its options, and the others that it is compared with.
        self.estimators = {**side_estimators(self.fit, settings.method), settings.method: estimator}
        self.result: Inference | None = None
        self.inference_cautions: list[str] = []
        self.refusal = "No interval was asked for."
        try:
            self.result = self._headline_result() if with_interval else None
        except NotApplicableError as refusal:
            if settings.procedure != "auto":
                raise
            self.refusal = str(refusal)
        self.verdict: Verdict | None = None
        if with_interval:
            self.verdict = verdict_on(self.result, self.negligible)
        self.detectable = minimum_detectable(self.result, settings.alternative)
        # The direction that the test looks in, or else that of the estimate.
        self.sign = {"greater": 1, "less": -1}.get(settings.alternative, np.sign(self.fit.att) or 1)
        self.detectable_percent = size_as_percent(self.fit, self.sign * self.detectable)

    def _headline_result(self) -> Inference:
        """Its warnings become `inference_cautions`, which stand beside the result."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InferenceWarning)
            result = infer(self.fit, **self._inference_options())
        self.inference_cautions = [
            str(each.message) for each in caught if each.category is InferenceWarning
        ]
        return result

    def _inference_options(self) -> dict[str, Any]:
        names = ("level", "procedure", "draws", "seed", "alternative")
        return {name: getattr(self.settings, name) for name in names}

    def _check_units(self) -> None:
        settings = self.settings
        if settings.by_unit and len(self.panel.treated_rows) == 1:
            raise wrong("by_unit", True, "has no effect with one treated unit. Leave it out.")
        if not settings.exposed:
            return
        try:
            build_structure(self.panel, settings.exposed, None, None, 1.0)
        except PanelError as error:
            some_gone = settings.exclude or settings.donors or settings.missing == "drop"
            hint = " An excluded or dropped unit cannot also be exposed." if some_gone else ""
            raise PanelError("exposed: " + str(error) + hint) from None

    def infer(self, fit: Fit, by_period: bool = True, **changes: Any) -> Inference:
        """Inference on any fit, with these settings but for `changes`."""
        with muted():
            return infer(fit, by_period=by_period, **self._inference_options() | changes)

    def effects(self) -> pd.DataFrame:
        """The effect and its interval: per period and, if they have meaning, total and per cent."""
        return effect_table(self.fit, self.result)

    # Side results.

    @side_result
    def published(self) -> Inference:
        """The procedure of the estimator's own paper, which a referee expects."""
        if not self.with_interval:
            raise NotApplicableError(self.refusal)
        if self.settings.procedure == "published" and self.result:
            return self.result
        if has_costly_cohorts(self.fit) and not isinstance(self.fit, ImputationFit):
            return self._published_without_refits()
        theirs = self.infer(self.fit, False, procedure="published")
        return self.result if self.result and self.result.method == theirs.method else theirs

    def _published_without_refits(self) -> Inference:
        """The jackknife, which the SDID paper offers for large panels."""
        if not (self.fit.is_regular and self.fit.supports.fixed_weights):
            raise NotApplicableError(
                "It refits every cohort hundreds of times.", 'Ask with `procedure="published"`.'
            )
        request = Request(self.settings.level, self.settings.alternative)
        return normal_interval(self.fit, request, "jackknife")

    @side_result
    def unit_effects(self) -> pd.DataFrame:
        """Each treated unit's own effect, and with `by_unit` its interval."""
        n, asked = len(self.panel.treated_rows), self.settings.by_unit
        if n == 1:
            raise NotApplicableError("Only one unit is treated.")
        if n > MOST_UNITS and not asked:
            raise NotApplicableError(
                f"{n} units are treated.", "For their effects, use `by_unit=True`."
            )
        return unit_effects(self.fit, self._unit_interval)

    def _unit_interval(self, fit: Fit) -> Inference | None:
        if not (self.settings.by_unit and self.with_interval):
            return None
        for procedure in dict.fromkeys((self.settings.procedure, "auto")):
            try:
                return self.infer(fit, False, procedure=procedure)
            except NotApplicableError:  # as the jackknife is, for one unit
                continue
        return None

    @side_result
    def comparison(self) -> tuple[Comparison, pd.DataFrame, list[str]]:
        """Every estimator's result, their weights, and what to know about each."""
        return compare_estimators(self)

    def side_by_side(self) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """The same, with the results as a table of numbers."""
        comparison, weights, remarks = self.comparison()
        table = comparison.to_frame().loc[weights.columns, COLUMNS]
        return table.rename_axis("estimator"), weights, remarks

    @side_result
    def rank_tests(self) -> list[Inference]:
        """The real treatment's rank among the in-space placebos: by its mean gap, and by RMSPE."""
        s, results = self.settings, [self.infer(self.fit, False, procedure="placebo")]
        with suppress(NotApplicableError):  # an exact fit has no ratio
            results.append(
                abadie_ranks(self.fit, Request(s.level, s.alternative, False, s.draws, s.seed))
            )
        return results

    @side_result
    def placebos(self) -> tuple[PlaceboTest, Sensitivity]:
        """The fits behind the "placebo" procedure, and the sensitivity of its p-value."""
        s = self.settings
        test = comparable_placebos(self.fit, s.draws, s.seed)
        return test, Sensitivity(self.rank_tests()[0].p_value, s.level)

    @side_result
    def spillover(self) -> SpilloverFit:
        """The fit with a free effect for each exposed donor."""
        if not self.settings.exposed:
            raise NotApplicableError(advice("No donors were named as exposed, with `exposed`."))
        self.panel.check_block("`exclude` to leave the exposed donors out")
        return spillover(self.panel, self.settings.exposed)

    @side_result
    def backtest(self) -> pd.DataFrame:
        """The backtest of every estimator, with these settings."""
        return backtest_each(self)

    @side_result
    def backdated(self) -> Fit:
        """The fit with its first start moved back to `placebo_start`.

        By default it moves by the treatment's length, or a third at most. The fit ends at the true
        first start, and staggered units all take the one placebo start.
        """
        panel, first = self.panel, int(self.panel.onsets.min())
        start = self.settings.placebo_start
        if start is None:
            if first < 4:
                raise NotApplicableError(
                    f"{first} periods before treatment are too few to backdate."
                )
            start = panel.periods[first - min(len(panel.periods) - first, first // 3)]
        return backdate(self.fit, start)

    @side_result
    def pretrends(self) -> Pretrends:
        """The event study's pre-treatment lags, and their joint test."""
        s = self.settings
        return pretrends(self.fit, level=s.level, draws=s.draws, seed=s.seed)

    def uses_pretrends(self) -> bool:
        """Whether those take the place of one in-time placebo for all units."""
        general = self.settings.method in GENERAL
        return self.panel.staggered and general and self.settings.placebo_start is None

    def event_study(self) -> pd.DataFrame:
        """The effect by periods since the start. Those before it are estimated out of sample."""
        events, intervals = self.fit.events, self.result.by_period if self.result else None
        table = events[["effect"]] if intervals is None else intervals
        table = table.assign(units=events["units"]).loc[0:]
        with suppress(NotApplicableError):
            table = pd.concat([self.pretrends().to_frame(), table])
        return table

    def cohorts(self) -> pd.DataFrame:
        """A staggered fit's cohorts, with standard errors if the procedure gives them."""
        if self.result and self.result.by_cohort is not None:
            return self.result.by_cohort
        return cast(StaggeredFit, self.fit).cohorts

    @side_result
    def leave_one_out(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The effect and the path without each of the most heavily weighted donors."""
        return without_each_donor(self.fit, most=12)

    def without_each_donor(self) -> pd.DataFrame:
        """The effects alone."""
        return self.leave_one_out()[0]

    @side_result
    def checks(self) -> list[Check]:
        """The side results as a short list of checks, each with its status and its evidence."""
        return checklist(self)

    # In words.

    def headline(self) -> list[str]:
        """The result in plain words, and how it was judged."""
        return self.opening() + self.judgement()

    def judgement(self) -> list[str]:
        """The headline's procedure, and what the published one gives."""
        own = [wording.procedure_words(self.result, self.inference_cautions)] if self.result else []
        return own + wording.published_words(self)

    def opening(self) -> list[str]:
        """The verdict, what any spend bought, and what the estimate leaves out."""
        first, *rest = verdict_words(self)
        words = [sentences(f"{TITLES[self.verdict]}.", first), *rest, *campaign_words(self)]
        return words + wording.scope_words(self)

    def cautions(self) -> list[str]:
        """Cautions, from the reading, the fit and the procedure."""
        found = [*cautions(self.fit), *self.fit.summary().notes, *self.inference_cautions]
        return list(dict.fromkeys(found))

    def placebo_verdict(self, test: PlaceboTest, found: Sensitivity) -> list[str]:
        """The results of `placebos` in plain words."""
        return wording.placebo_verdict(test, found)

    def backtest_verdict(self, scores: pd.DataFrame) -> list[str]:
        """What a backtest says about the headline estimator."""
        return wording.backtest_verdict(scores, self.settings.method, self.settings.level)

    def worded(self, text: str) -> str:
        """A message as this analysis's user should read it."""
        return as_flags(text, Settings.declared()) if self.flags else text

    def json(self) -> str:
        """The contents of summary.json. docs/your-data.md describes the format."""
        return summary_json(self)


COLUMNS = ["effect", "low", "high", "p_value", "pre_rmse"]
# Above this many cells times pre-treatment periods, full inference for all estimators is too slow.
LARGE, FEW_DRAWS, FEW_UNITS = 200_000, 40, 20
_SHORTCUTS = (
    f"This panel is large, so the other estimators' intervals rest on at most {FEW_DRAWS} refits. "
    + advice("Choose one with `method` for its full result.")
)
_ONE_PENALTY = "Unless it is the headline, augmented keeps one penalty here and in the backtest."


def is_large(panel: Panel) -> bool:
    """Whether the side estimators take shortcuts."""
    return bool(panel.values.size * panel.starts.min() > LARGE)


def side_estimators(fit: Fit, method: str) -> dict[str, Callable[[Panel], Fit]]:
    """The estimators to set beside `method`. All but imputation take the controls of its fit."""
    panel = fit.panel
    if not panel.is_block:
        same = {name: partial(METHODS[name], controls=fit.controls) for name in GENERAL}
        return same | {"imputation": imputation}  # which would otherwise repeat DID
    estimators = compared(method)
    if is_large(panel):
        penalty = cache(lambda: augmented(panel).penalty)
        estimators["augmented"] = lambda other: augmented(other, penalty())
    return estimators


def compare_estimators(found: Analysis) -> tuple[Comparison, pd.DataFrame, list[str]]:
    """The results, the weights, and remarks. An estimator that fails is one of the remarks."""
    method, draws = found.settings.method, found.settings.draws
    if is_large(found.panel) and found.settings.procedure != "subsample":
        draws = min(draws, FEW_DRAWS)
    rows: dict[str, tuple[Fit, Inference | None]] = {}
    # The estimators that share each remark, by the words before and after their names.
    remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, estimator in steps("Other estimators", found.estimators.items()):
        try:
            fit = found.fit if name == method else estimator(found.panel)
            rows[name] = fit, None
            for heading in [*cautions_by_heading(fit), *(() if fit.unique else ["Tied weights"])]:
                remarks["A caution for ", f": {heading[0].lower()}{heading[1:]}."].append(name)
            headline = found.result if name == method else None
            rows[name] = fit, headline or found.infer(fit, False, draws=draws)
        except Exception as error:
            lead = "No interval for " if name in rows else "No estimate from "
            remarks[lead, ". " + failure(error)].append(name)
    notes = [before + ", ".join(names) + after for (before, after), names in remarks.items()]
    if is_large(found.panel):
        notes.append(sentences(_SHORTCUTS, _ONE_PENALTY if "augmented" in rows else ""))
    if options := [name for name in found.settings.given(TUNING) if name != "controls"]:
        notes.insert(0, advice(f"Only {method} uses `{'`, `'.join(options)}`."))
    weights = pd.DataFrame({name: fit.weights for name, (fit, _) in rows.items()})
    ordered = weights.sort_values(method, key=abs, ascending=False, kind="stable")
    return compare({method: rows[method]} | rows, found.settings.level), ordered, notes


def backtest_each(found: Analysis) -> pd.DataFrame:
    """The backtest, one estimator at a time, so that one's failure is a note in its own row."""
    s, rows = found.settings, {}
    options: dict[str, Any] = {"procedure": s.procedure, "exposed": s.exposed, "seed": s.seed}
    options |= {"units": FEW_UNITS} if is_large(found.panel) else {}
    for name, estimator in steps("Backtest", found.estimators.items()):
        if name == "imputation" and name != s.method:  # with a placebo's one start it is DID
            continue
        try:
            rows[name] = (
                backtest(found.panel, {name: estimator}, s.level, **options).iloc[0].to_dict()
            )
        except Exception as error:
            rows[name] = refused(failure(error))
    if not any(row["trials"] for row in rows.values()):
        raise NotApplicableError(rows[s.method]["note"])
    return score_table(rows)
