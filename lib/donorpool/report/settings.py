"""Settings: the options of an analysis, and the panel and the estimator that they describe."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .. import datasets
from ..errors import wrong
from ..estimators.catalog import METHODS
from ..estimators.fit import Fit
from ..inference.procedures import SUBSAMPLES
from ..options import DRAWS, HISTORY, PREDICTORS, TREATMENT, TUNING, Options, check_options
from ..panel import Panel, as_list
from ..reading import read_panel
from .verdict import smallest_effect


@dataclass(frozen=True)
class Settings(Options):
    """Each field is a flag of the command line, a key of the YAML file and a notebook parameter.

    ``donorpool analyze --help`` describes them. An option that the method does not take is refused.

    Examples
    --------
    >>> from donorpool.report import Settings
    >>> Settings(None, "state", "year", "cigsale", "California", 1989).read().n_pre
    19
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.draws is None:
            vars(self)["draws"] = SUBSAMPLES if self.procedure == "subsample" else DRAWS
        check_options(self.method, self.given(TUNING))
        if self.smallest_effect is not None:
            smallest_effect(self.smallest_effect)
        for name in ("spend", "value_per_unit", "planned_cost"):
            if (amount := vars(self)[name]) is not None and not 0 < abs(amount) < math.inf:
                raise wrong(name, amount, "must be an amount other than zero.")
            if amount is not None and self.spend is None:
                raise wrong(name, amount, "has no effect without `spend`. Give that too.")
        if self.planned_cost is not None and self.planned_cost < 0:
            raise wrong("planned_cost", self.planned_cost, "must be positive, even for a cut.")

    @property
    def path(self) -> Path:
        """The data file. With no `data`, the bundled Proposition 99 panel."""
        return datasets.path("prop99") if self.data is None else Path(self.data).expanduser()

    @property
    def planned(self) -> bool:
        """Whether these are a saved plan's, which fixes the history, the length and the test."""
        return self.procedure == "rolling" and bool(self.duration) and self.first is not None

    def read(self) -> Panel:
        """Read the panel."""
        panel = read_panel(self.path, **self.given(*HISTORY, TREATMENT))
        if self.planned:
            panel.check_reaches(self.first)
        return panel if self.duration is None else panel.lasting(self.duration)


def estimator_for(
    method: str, options: Mapping[str, Any], panel: Panel, outcome: Any
) -> Callable[[Panel], Fit]:
    """The method with its options. `panel` was read from the column `outcome`."""
    options = dict(options)
    for name in options.keys() & PREDICTORS:
        options[name] = [_predictor(each, panel, outcome) for each in as_list(options[name])]
    if "fit_window" in options:
        options["fit_window"] = tuple(options["fit_window"])
    return partial(METHODS[method], **options)


def _predictor(given: Any, panel: Panel, outcome: Any) -> tuple[Any, ...]:
    """(column, first, last) from COLUMN, COLUMN:PERIOD or COLUMN:FIRST:LAST, or from a list."""
    column, *periods = _split(given, panel) if isinstance(given, str) else given
    if len(periods) > 2 or "" in periods:
        raise ValueError(
            f"{given!r} is not a predictor. Write COLUMN, COLUMN:PERIOD or COLUMN:FIRST:LAST."
        )
    periods = periods or [panel.periods[0], panel.periods[panel.n_pre - 1]]
    column = panel.outcome if column == outcome else column  # log= and per= rename it
    return column, periods[0], periods[-1]


def _split(text: str, panel: Panel) -> list[str]:
    """Split at colons, other than those in a column's name."""
    parts = text.split(":")
    for n in range(len(parts), 1, -1):
        if (name := ":".join(parts[:n])) in (panel.outcome, *panel._columns):
            return [name, *parts[n:]]
    return parts
