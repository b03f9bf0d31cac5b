"""Plan: the ranked options, their plots, and the analysis that they fix in advance."""

from __future__ import annotations

import os
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..arrays import ReadOnlyArrays
from ..display import Displayed, Summary, percent
from ..errors import NotApplicableError, PanelError, check_choice, check_type, listing, muted
from ..estimators.catalog import METHODS
from ..estimators.refitting import spaced
from ..files import relative_path, write_atomically
from ..inference.procedures import infer
from ..inference.result import Alternative, Inference
from ..inference.rolling import first_held_out, periods_needed
from ..options import settings_text
from ..panel import Panel, name_key
from ..periods import following, label, position
from .power import Design, Trials

if TYPE_CHECKING:
    from ..plotting.charts import Chart

PROCEDURE = "rolling"
RANKING = (
    "The earlier half of the history ranks the options, and the later half measures what they "
    "detect. Take the first that suits you: the test of one picked for the smallest lift finds "
    "more false effects."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Plan(ReadOnlyArrays, Displayed):
    """Tests that could be run, the recommended one first. `plan` makes one.

    Attributes
    ----------
    options : pandas.DataFrame
        One row per design, numbered from 0.

        - `treated`: a tuple of labels. `duration`: the number of treated periods.
        - `detectable`: the smallest lift found with the stated power, as a share of the
          counterfactual. It is NaN if the outcome is often negative.
        - `effect`: the same per unit and period, in the outcome's unit, at its latest level.
        - `share`: the group's part of the total outcome, or NaN if that cannot be added up.
        - `tracking`: the correlation of the group's total with that of all units.
        - `budget`: the cost of that lift over the whole test, at the latest level.
    method, level, power, alternative
        As given to `plan`.
    notes, cautions : tuple of str
        The choices made in reading, and cautions.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.markets()  # simulated, and never treated
    >>> plan = dp.plan(sales, "market", "day", "sales", 2, 14, top=1, last="2024-11-30")
    >>> treated = plan.options.loc[0, "treated"]
    >>> panel = dp.read_panel(sales, "market", "day", "sales", treated, "2024-12-01")
    >>> len(plan.evaluate(panel).by_period)
    14
    """

    options: pd.DataFrame
    method: str
    level: float
    power: float
    alternative: Alternative
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    _trials: Trials
    _designs: tuple[Design, ...]
    _errors: tuple[float, ...]  # each design's held-out error, after allowing for luck
    _cost: float | None
    _source: Path | None
    _reading: dict[str, Any]
    _tuning: dict[str, Any]  # the estimator's options

    def to_frame(self) -> pd.DataFrame:
        """The options."""
        return self.options

    def summary(self) -> Summary:
        """How the test will be judged, and the options."""
        periods = self._trials.history.periods
        half = first_held_out(len(periods))
        facts = {
            "Test": f"{self._estimator}, {self.alternative}, at {percent(self.level)} confidence",
            "Power": percent(self.power),
            "Chosen on": f"{label(periods[0])} to {label(periods[half - 1])}",
            "Measured on": f"{label(periods[half])} to {label(periods[-1])}",
        }
        table = self.options.dropna(axis=1, how="all")
        table["treated"] = [listing(group) for group in table["treated"]]
        return Summary("Plan", facts, table, (RANKING, *self.cautions))

    @property
    def _estimator(self) -> str:
        return f"{self.method} with {listing(self._tuning)}" if self._tuning else self.method

    def plot(
        self, kind: Literal["lift", "duration", "fit"] = "lift", option: int = 0, ax: Any = None
    ) -> Chart:
        """Draw an option's power against the "lift" or the "duration", or its past "fit".

        The duration plot is for the option's detectable lift. The fit has an in-time placebo's
        start, one duration before the history ends.
        """
        from ..plotting.charts import power_curve

        check_choice("kind", kind, ("lift", "duration", "fit"))
        design, history = self._design(option), self._trials.history
        if kind == "fit":
            start = len(history.periods) - design.duration
            past = self._trials.fit.panel.assigned(design.treated, design.donors, start)
            return self._trials.fit.refit(past).plot(ax=ax)
        curve = self._by_lift(option) if kind == "lift" else self._by_duration(option)
        return power_curve(100 * curve.to_frame("power"), 100 * self.power, ax)

    def _design(self, option: int) -> Design:
        check_choice("option", option, range(len(self._designs)))
        return self._designs[option]

    def _by_lift(self, option: int) -> pd.Series:
        trials, design, error = self._trials, self._design(option), self._errors[option]
        multiples = np.linspace(0, 2 * trials.multiple(design.duration, self.power), 81)
        if not trials.in_per_cent:
            axis = pd.Index(error * multiples, name=f"Effect on {trials.fit.panel.label}")
        else:
            lifts = [100 * trials.lift(design, error * each) for each in multiples]
            axis = pd.Index(lifts, name="Fall (%)" if self.alternative == "less" else "Lift (%)")
        return pd.Series(trials.power(design.duration, multiples), axis)

    def _by_duration(self, option: int) -> pd.Series:
        trials, design = self._trials, self._design(option)
        effect = self._errors[option] * trials.multiple(design.duration, self.power)
        n_periods = len(trials.history.periods)
        longest = max(3 * design.duration, *(other.duration for other in self._designs))
        supported = [d for d in range(1, longest + 1) if periods_needed(d) <= n_periods]
        powers, for_luck = {}, self._errors[option] / trials.held_out_error(design)
        for duration in sorted({*spaced(1, supported[-1], 7), design.duration}):
            error = for_luck * trials.held_out_error(design._replace(duration=duration))
            powers[duration] = trials.power(duration, np.array([effect / error]))[0]
        return pd.Series(powers).rename_axis("Treated periods")

    def evaluate(self, panel: Panel, option: int | None = None) -> Inference:
        """The result of the finished test, by the estimator and procedure that the plan fixed.

        `panel` holds the history and the test, and treats one option's units. Only that option's
        donors and duration are used, and no period from before the history. `option` is needed
        only if the plan offers those units for several durations.
        """
        check_type(panel, Panel)
        design, history = self._matching(panel, option), self._trials.history
        if (panel.scale == "log") != (history.scale == "log"):
            raise NotApplicableError(
                f"The plan is for {history.outcome}, but this panel holds {panel.outcome}.",
                "Read both with the same `log`.",
            )
        planned = {name_key(unit): unit for unit in history.units[design.donors]}
        present = [name_key(unit) for unit in panel.units]
        rows = np.union1d(panel.treated_rows, np.flatnonzero(np.isin(present, list(planned))))
        test = self._since_the_history(panel.rearranged(rows, panel.starts[rows]))
        with muted():
            fit = METHODS[self.method](test.lasting(design.duration), **self._tuning)
        result = infer(fit, self.level, procedure=PROCEDURE, alternative=self.alternative)
        notes = [*result.notes, *fit.panel.notes[len(panel.notes) :]]
        if absent := [unit for key, unit in planned.items() if key not in present]:
            notes.append(f"These planned donors are not in the data: {listing(absent)}.")
        if panel.outcome != history.outcome:
            notes.append(f"The plan was for {history.outcome}, but this is for {panel.outcome}.")
        return replace(result, notes=tuple(notes))

    def _matching(self, panel: Panel, option: int | None) -> Design:
        """The option with these treated units. Of several, the one that ends with the data."""
        units, treated = self._trials.history.units, set(map(name_key, panel.treated))
        designs = self._designs if option is None else [self._design(option)]
        alike = [d for d in designs if set(map(name_key, units[d.treated])) == treated]
        if not alike:
            which = "No option of this plan treats" if option is None else "That option is not for"
            raise NotApplicableError(
                f"{which} {listing(panel.treated)}.",
                "Check `treated`, or plan for those units with `must_treat`.",
            )
        exact = [design for design in alike if design.duration == panel.n_post]
        if len(exact or alike) > 1:
            raise NotApplicableError(
                f"The plan offers these units for {listing(d.duration for d in alike)} periods.",
                "Name the `option` that was run.",
            )
        return (exact or alike)[0]

    def _since_the_history(self, panel: Panel) -> Panel:
        """Earlier periods would move the test's in-time placebos into the periods of the choice."""
        periods = self._trials.history.periods
        if type(panel.start) is not type(periods[-1]) and periods.dtype.kind != "i":
            raise NotApplicableError(
                f"The plan's periods are like {label(periods[-1])}, but this panel's are like "
                f"{label(panel.start)}. Read both in the same way."
            )
        if panel.start <= periods[-1]:
            raise NotApplicableError(
                f"The test starts in {label(panel.start)}, but the plan took every period up to "
                f"{label(periods[-1])} as untreated.",
                "Check `start`, or plan again with `last`.",
            )
        panel.check_reaches(periods[0])
        return panel.since(int(np.sum(panel.periods < periods[0])))

    def save(self, file: str | os.PathLike[str], option: int = 0, start: Any = None) -> None:
        """Write an option as a settings file, for ``donorpool analyze`` once the data are in.

        `start` is the first treated period. By default it is the one after the history.
        """
        file = Path(file)
        if file.exists() and file.suffix.lower() not in (".yaml", ".yml"):
            raise ValueError(f"{file} exists, and is no settings file. Use a name like plan.yaml.")
        write_atomically(file, self._settings(option, start, file.parent))

    def _start(self, start: Any) -> Any:
        periods = self._trials.history.periods
        if start is None:
            return following(periods)
        with suppress(PanelError):  # which is raised for a period outside the history
            position(periods, start)
            raise NotApplicableError(
                f"The start {start} is inside the history, which ends in {label(periods[-1])}.",
                "Give a later `start`, or end the history earlier with `last`.",
            )
        return start

    def _settings(self, option: int, start: Any, folder: Path) -> str:
        """The text of a settings file that is to lie in `folder`."""
        design, history = self._design(option), self._trials.history
        # The list of donors replaces `exclude`, and the test lies beyond `last`.
        replaced = ("first", "last", "exclude", "donors")
        shaping = {name: value for name, value in self._reading.items() if name not in replaced}
        budget, falls = self.options.loc[option, "budget"], self.alternative == "less"
        settings = {
            "data": self._source and relative_path(self._source, folder),
            **shaping,
            "first": label(history.periods[0]),
            "treated": list(history.units[design.treated]),
            "start": label(self._start(start)),
            "duration": design.duration,
            "method": self.method,
            **self._tuning,
            "procedure": PROCEDURE,
            "level": self.level,
            "alternative": self.alternative,
            "spend": self._cost and round(float(-budget if falls else budget), 2),
            "planned_cost": self._cost,
            "donors": list(history.units[design.donors]),
        }
        return settings_text(settings, _HEADING + (_SPEND if self._cost else ""))


_HEADING = (
    "A planned test. Once the data hold it, run: donorpool analyze THIS_FILE --out result\n"
    "Correct `start` if the test began on another date, and `data` if the file has moved."
)
_SPEND = "\n`spend` is the plan's budget. Correct it to what was really spent."
