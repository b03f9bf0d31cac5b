"""Shows and saves the parts of 11_plan_a_test."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import pandas as pd
from IPython.display import display

from .. import datasets
from ..display import Summary, number, percent
from ..errors import listing, muted
from ..options import HISTORY, INFERENCE, TEST, TUNING, Options, PlanOptions, as_flags
from ..periods import label
from ..saving import Saver, say
from .plan import plan
from .result import RANKING, Plan

_CAPTIONS = {
    "lift": "The chance of finding a lift, by its size.",
    "duration": "The chance of finding the minimum detectable lift, by the length of the test.",
    "fit": "The chosen units and their counterfactual, with an in-time placebo from the rule.",
}


def planned(names: Mapping[str, Any]) -> Plan:
    """The plan that the notebook's parameters, among its `globals()`, describe."""
    arguments = PlanOptions.declared(TEST, TUNING, INFERENCE) | Options.declared(*HISTORY)
    given = {name: names[name] for name in arguments if name in names}
    given.setdefault("safeguards", False)  # a notebook from version 1.0 must still give its plan
    with muted():  # the report words these warnings itself
        found = plan(datasets.markets() if names["data"] is None else names["data"], **given)
    found._settings(names["option"], names["start"], Path())  # checks those two
    return found


class PlanReport:
    """`command_out` is given by `donorpool plan`: the folder that the outputs will be moved to."""

    def __init__(
        self, plan: Plan, names: Mapping[str, Any], command_out: Path | None = None
    ) -> None:
        self.plan, self.option, self.start = plan, names["option"], names["start"]
        self.history, self._flags = plan._trials.history, command_out is not None
        self._chosen = plan.options.loc[self.option]
        self._folder, self._home = names["output_dir"], command_out or Path(names["output_dir"])
        self._stamp = "simulated data" if names["data"] is None else ""
        self._in_per_cent = plan._trials.in_per_cent
        self._change = "fall" if plan.alternative == "less" else "lift"
        self._outcome = plan._trials.fit.panel.label
        self.title = f"A plan to test for an effect on {self._outcome}"

    def headline(self) -> list[str]:
        """The chosen option in plain words, and any caution."""
        plan, chosen, outcome = self.plan, self._chosen, self._outcome
        what = f"a {self._change} of {percent(chosen['detectable'])}"
        if not self._in_per_cent:
            what = f"a {self._change} of {number(chosen['effect'], 3)} in {outcome}"
        test = "test" if plan.alternative == "two-sided" else "one-sided test"
        words = [
            f"Treat {listing(chosen['treated'], 20)} for {chosen['duration']} "
            f"period{'s' if chosen['duration'] > 1 else ''}. That {test} would find {what} with a "
            f"chance of {percent(plan.power)}, at {percent(plan.level)} confidence, if the future "
            "is as steady as the later half of the history."
        ]
        if not math.isnan(chosen["share"]):
            total = f"the total of the {len(self.history.units)} units"
            words.append(f"They make up {percent(chosen['share'])} of {total}.")
        if not math.isnan(chosen["budget"]):
            words[-1] += f" That {self._change} would cost about {number(chosen['budget'], 3)}."
        if self._in_per_cent and chosen["detectable"] > 0.5:
            words.append("Few treatments do that much. Try more units, or a longer history.")
        words += [f"Caution: {self._worded(caution)}" for caution in plan.cautions]
        return [f"The data are simulated. {words[0]}", *words[1:]] if self._stamp else words

    def lead(self) -> None:
        """Show the headline."""
        say(*self.headline())

    def options(self) -> None:
        """Show and save the ranked options."""
        table = self.plan.options
        table["treated"] = ["; ".join(map(str, group)) for group in table["treated"]]
        saver = Saver(self._folder, "tables", self._stamp)
        caption = "The options. Number 0 is recommended."
        saver.table("options", table, caption, len(table), plain=self._plain(table))
        say(RANKING)

    def _plain(self, table: pd.DataFrame) -> pd.DataFrame:
        columns = {"Units to treat": table["treated"], "Periods": table["duration"]}
        if self._in_per_cent:
            columns[f"Minimum detectable {self._change}"] = table["detectable"].map(percent)
        else:
            columns["Minimum detectable effect"] = table["effect"]
        if table["share"].notna().all():
            columns["Share of total"] = table["share"].map(percent)
        columns["Tracking"] = table["tracking"].round(2)
        if table["budget"].notna().all():
            columns["Budget"] = table["budget"].map(lambda budget: number(budget, 3))
        return pd.DataFrame(columns).rename_axis("Option")

    def figure(self, kind: Literal["lift", "duration", "fit"]) -> None:
        """Show and save one of the chosen option's plots."""
        name = "past_fit" if kind == "fit" else f"power_by_{kind}"
        chart = self.plan.plot(kind, self.option)
        Saver(self._folder, "figures", self._stamp).figure(name, chart, _CAPTIONS[kind])

    def notes(self) -> tuple[str, ...]:
        """The choices made in reading."""
        return tuple(map(self._worded, self.plan.notes))

    def reading(self) -> None:
        """Show what was read, and how it was divided."""
        units = self.history.units
        facts = {"Outcome": self._outcome, "Units": f"{len(units)} ({listing(units, 3)})"}
        display(Summary(facts={**facts, **self.plan.summary().facts}, notes=self.notes()))

    def settings(self) -> None:
        """Save the chosen option as plan.yaml, and say what it fixes."""
        text = self.plan._settings(self.option, self.start, self._home)
        Saver(self._folder).write("plan.yaml", text)
        design = self.plan._design(self.option)
        say(
            f"plan.yaml holds option {self.option}, its {len(design.donors)} donors and the "
            f"estimator, {self.plan._estimator}. It has the test begin in "
            f"{label(self.plan._start(self.start))}. If that changes, correct its start."
        )

    def _worded(self, text: str) -> str:
        return as_flags(text, Options.declared() | PlanOptions.declared()) if self._flags else text
