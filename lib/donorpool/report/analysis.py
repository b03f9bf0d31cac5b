"""Analysis: the headline result for one set of settings, in words, tables and JSON."""

from __future__ import annotations

import json
import math
from dataclasses import asdict
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from ..diagnostics.backtest import backtest
from ..diagnostics.checks import cautions, concerns
from ..diagnostics.refits import backdate
from ..display import number, percent, union
from ..errors import NotApplicableError, PanelError, check_level, listing, muted
from ..estimators.catalog import ESTIMATORS
from ..estimators.fit import Fit
from ..files import sha256
from ..inference.choice import infer
from ..inference.placebo_test import PlaceboTest
from ..inference.ranks import comparable_placebos, rank_placebos
from ..inference.result import Inference
from ..inference.sensitivity import Sensitivity
from ..panel import as_list
from ..periods import label
from ..spillovers.estimator import SpilloverFit, spillover
from ..spillovers.exposure import build_structure
from .settings import Settings

SUMMARY_FORMAT = 1


class Analysis:
    """Reads the data and fits the headline estimator, so that bad input fails at once.

    `result` is None, and `refusal` says why, when no interval is possible or none is asked for.
    """

    def __init__(self, settings: Settings, with_interval: bool = True) -> None:
        self.settings, self.panel = settings, settings.read()
        try:
            build_structure(self.panel, settings.exposed, None, None, 1.0)  # checks the names
        except PanelError as error:
            gone = bool(as_list(settings.exclude)) or settings.missing == "drop"
            hint = " An excluded or dropped unit cannot also be exposed." * gone
            raise PanelError(f"exposed: {error}{hint}") from None
        self.result: Inference | None = None
        self.refusal = "None was asked for."
        with muted():  # the report words these warnings itself
            self.fit = ESTIMATORS[settings.method](self.panel)
        try:
            self.result = self.infer(self.fit) if with_interval else None
        except NotApplicableError as refusal:
            if settings.procedure != "auto":
                raise
            self.refusal = str(refusal)

    def infer(self, fit: Fit, by_period: bool = True) -> Inference:
        """Inference on any fit, with these settings."""
        s = self.settings
        with muted():
            return infer(
                fit, s.level, procedure=s.procedure, draws=s.draws, seed=s.seed, by_period=by_period
            )

    def effects(self) -> pd.DataFrame:
        """The effect and its interval: per period, in total and, if it has meaning, per cent."""
        panel = self.panel
        seen = panel.values[np.arange(len(panel.periods)) >= panel.starts[:, None]]
        bounds = self.result.interval if self.result else (math.nan, math.nan)
        row = np.array([self.fit.att, *bounds])
        rows = {"Per treated unit and period": row, "Cumulative": row * len(seen)}
        if panel.values.min() >= 0 and seen.mean() - self.fit.att > 1e3 * panel.rounding:
            # Each bound is a share of the counterfactual that it implies.
            with np.errstate(divide="ignore", invalid="ignore"):
                shares = 100 * row / np.maximum(seen.mean() - row, 0)
            rows["Per cent of the counterfactual"] = np.where(row == -np.inf, -100, shares)
        return pd.DataFrame(rows, ["effect", "low", "high"]).T.rename_axis(panel.outcome)

    def headline(self) -> list[str]:
        """The result in plain words."""
        panel, effects, result = self.panel, self.effects()["effect"], self.result
        when = "Once treated" if panel.staggered else f"From {label(panel.start)} on"
        share = f" ({effects.iloc[2]:+.1f}%)" if len(effects) > 2 else ""
        words = [
            f"{when}, {panel.outcome} in {listing(panel.treated, 4)} was "
            f"{number(abs(self.fit.att))} {'higher' if self.fit.att >= 0 else 'lower'}{share} per "
            f"treated period than it would have been without treatment, by the estimate of "
            f"{self.fit.method}. Summed over all treated units and periods, that is "
            f"{number(effects['Cumulative'])}.",
            *self._adjusted[1],
        ]
        if result is None:
            return [*words, f"There is no interval. {self.refusal}"]
        clear = result.p_value <= check_level(result.level)
        verdict = "unlikely to be chance" if clear else "not distinguishable from chance"
        return [
            *words,
            f"The {percent(result.level)} interval for the effect is {union(result.pieces)} "
            f"and the p-value is {number(result.p_value, 2)}: at this level the gap is {verdict}.",
            f"How this was judged: {result.method}. {' '.join(result.notes)}",
        ]

    def side_by_side(self) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
        """Every estimator's result, their weights, and what to know about each."""
        rows, weights = {}, {}
        remarks: dict[str, list[str]] = {}
        for name, estimator in ESTIMATORS.items():
            try:
                with muted():
                    fit = self.fit if name == self.settings.method else estimator(self.panel)
                weights[name] = fit.weights
                for heading in concerns(fit):
                    remarks.setdefault(f"{heading}: {{names}}.", []).append(name)
                rows[name] = {"effect": fit.att, "pre_rmse": fit.pre_mspe**0.5}
                result = self.result if fit is self.fit and self.result else self.infer(fit, False)
                rows[name] |= dict(zip(("low", "high"), result.interval, strict=True))
                rows[name]["p_value"] = result.p_value
                if len(result.pieces) > 1:
                    words = f"The interval of {{names}} spans pieces: {union(result.pieces)}."
                    remarks.setdefault(words, []).append(name)
            except NotApplicableError as refusal:
                lead = "No interval for" if name in rows else "Not applicable:"
                remarks.setdefault(f"{lead} {{names}}. {refusal}", []).append(name)
        table = pd.DataFrame(rows, ["effect", "low", "high", "p_value", "pre_rmse"]).T
        ordered = pd.DataFrame(weights).sort_values(
            self.settings.method, key=abs, ascending=False, kind="stable"
        )
        notes = [text.replace("{names}", ", ".join(names), 1) for text, names in remarks.items()]
        return table.rename_axis("estimator"), ordered, notes

    def placebos(self) -> tuple[PlaceboTest, Sensitivity]:
        """The fits behind the "placebo" procedure, and the sensitivity of its p-value."""
        test = comparable_placebos(self.fit, self.settings.draws, self.settings.seed)
        with muted():
            p_value = rank_placebos(test, self.settings.level, by_period=False).p_value
        return test, Sensitivity(p_value, self.settings.level)

    def placebo_verdict(self, test: PlaceboTest, found: Sensitivity) -> list[str]:
        """Those results in plain words."""
        n = test.n_assignments
        words = [
            f"Relative to its error before treatment, the real effect ranks "
            f"{round(found.p_value * n)} of {n}, for a placebo p-value of "
            f"{number(found.p_value, 2)}. That assumes that every unit was equally likely to be "
            "treated."
        ]
        if 1 / n > check_level(found.level):
            words.append(f"With {n - 1} placebos, this test cannot reject at this level.")
        elif math.isfinite(found.phi):
            words.append(
                f"{'The rejection would be lost' if found.rejected else 'It would reject'} if "
                f"units with {'extreme' if found.rejected else 'ordinary'} gaps had been "
                f"{math.exp(found.phi):.2f} times as likely to be treated (φ = {found.phi:.2f})."
            )
        return words

    def spillover(self) -> SpilloverFit:
        """The fit with a free effect for each exposed donor."""
        if not self.settings.exposed:
            raise NotApplicableError("No donors were named as exposed.")
        return spillover(self.panel, self.settings.exposed)

    @cached_property
    def _adjusted(self) -> tuple[float | None, list[str]]:
        """If donors are exposed, the effect that allows for it, and words that say so."""
        if not self.settings.exposed:
            return None, []
        words = f"This estimate ignores spillovers to {listing(as_list(self.settings.exposed))}."
        try:
            with muted():
                fit = self.spillover()
        except NotApplicableError as refusal:
            return None, [f"{words} They could not be estimated. {refusal}"]
        change = f"from {number(fit.unadjusted.att)} to {number(fit.att)}"
        return fit.att, [f"{words} Allowing for them moves SC with an intercept {change}."]

    def backtest(self) -> pd.DataFrame:
        """The backtest of every estimator, with these settings."""
        s = self.settings
        return backtest(
            self.panel, level=s.level, procedure=s.procedure, exposed=s.exposed, seed=s.seed
        )

    def backtest_verdict(self, scores: pd.DataFrame) -> list[str]:
        """What a backtest says about the headline estimator."""
        method, level = self.settings.method, self.settings.level
        own, best = scores.loc[method], scores["rmse"].idxmin()
        if not own["trials"]:
            return [f"{method} could not be backtested. {own['note']}"]
        words = [
            f"{method} errs by about {number(own['rmse'])}. "
            + (
                "No estimator errs less."
                if best == method
                else f"{best} errs least, by about {number(scores.loc[best, 'rmse'])}."
            )
        ]
        if math.isfinite(own["coverage"]):
            words.append(f"Its bounded intervals held zero {own['coverage']:.0%} of the time.")
        words += [own["note"]] if own["note"] else []
        if own["coverage"] < level - 2 * math.sqrt(level * (1 - level) / own["trials"]):
            words.append(
                f"Warning: coverage is well below {percent(level)}, so the headline interval is "
                "probably too narrow for these data."
            )
        if own["own_coverage"] < 0.5:
            words.append(
                "Warning: for your own treated units it mostly found an effect at earlier dates, "
                f"when there was none, erring by about {number(own['own_rmse'])}. The donors may "
                "not suit them. If units differ much in size, try a logarithm or a rate per head."
            )
        if own["procedure"] == "placebo":
            words.append(
                "Placebo ranks cover at about the nominal rate across units by construction. "
                "Judge them by their width and by the columns for your own units."
            )
        if len(refused := scores.index[scores["trials"] == 0]):
            words.append(f"Not applicable to these data: {listing(refused)}.")
        return words

    def backdated(self) -> Fit:
        """The fit with its start moved earlier by the treatment's length, or a third at most."""
        n_pre = self.panel.n_pre
        if n_pre < 4:
            raise NotApplicableError(f"{n_pre} periods before treatment are too few to backdate.")
        return backdate(self.fit, self.panel.periods[n_pre - min(self.panel.n_post, n_pre // 3)])

    def json(self) -> str:
        """The contents of summary.json. docs/your-data.md describes the format."""
        panel, result, effects = self.panel, self.result, self.effects()["effect"]
        bounds = np.array(result.interval if result else ())
        kind = (
            "empty"
            if np.isnan(bounds).any()
            else "unbounded"
            if np.isinf(bounds).any()
            else "bounded"
        )
        record = {
            "format": SUMMARY_FORMAT,
            "donorpool": version("donorpool"),
            "att": self.fit.att,
            "percent": effects.iloc[2] if len(effects) > 2 else None,
            "cumulative": effects["Cumulative"],
            "att_with_spillovers": self._adjusted[0],
            "interval": result and result.interval,
            "interval_kind": kind if result else "none",
            "interval_pieces": result and result.pieces,
            "p_value": result and result.p_value,
            "level": self.settings.level,
            "method": self.settings.method,
            "inference": result and result.method,
            "pre_mspe": self.fit.pre_mspe,
            "treated": [str(unit) for unit in panel.treated],
            "start": label(panel.start),
            "weights": {str(unit): weight for unit, weight in self.fit.weights.items()},
            "notes": [
                *panel.notes,
                *self._adjusted[1],
                *(result.notes if result else [self.refusal]),
            ],
            "cautions": cautions(self.fit),
            "input": {"name": self.settings.path.name, "sha256": sha256(self.settings.path)},
            "settings": asdict(self.settings),
        }
        return json.dumps(_plain(record), indent=2, allow_nan=False, default=label) + "\n"


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
