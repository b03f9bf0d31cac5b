"""Settings: the options of an analysis, and the panel and the estimator that they describe."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from .. import datasets
from ..errors import advice, listing, wrong
from ..estimators.catalog import METHODS
from ..estimators.fit import Fit
from ..inference.procedures import SUBSAMPLES
from ..options import DRAWS, HISTORY, PREDICTORS, TREATMENT, TUNING, Options
from ..panel import Panel, as_list
from ..reading import read_panel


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

    @property
    def path(self) -> Path:
        """The data file. With no `data`, the bundled Proposition 99 panel."""
        return datasets.path("prop99") if self.data is None else Path(self.data).expanduser()

    def read(self) -> Panel:
        """Read the panel."""
        panel = read_panel(self.path, **self.given(*HISTORY, TREATMENT))
        if self.procedure == "rolling" and self.duration and self.first is not None:  # a saved plan
            panel.check_reaches(self.first)
        return panel if self.duration is None else panel.lasting(self.duration)


def _takes(method: str, option: str) -> bool:
    return option in inspect.signature(METHODS[method]).parameters


def check_options(method: str, options: Mapping[str, Any]) -> None:
    """Refuse an option that would have no effect on this method."""
    for option in options:
        if not _takes(method, option):
            others = [f'`method="{name}"`' for name in METHODS if _takes(name, option)]
            use = f"{'one of ' if others[1:] else ''}{listing(others)}"
            complaint = f"`{option}` has no effect with `method`. Leave it out, or use {use}."
            raise ValueError(advice(complaint, method=method))
    if "adjust" in options and "covariates" not in options:
        raise ValueError(advice("`adjust` has no effect without `covariates`. Name the columns."))
    if "v_floor" in options and options.get("v") not in (None, "search", "validation"):
        raise ValueError(advice('`v_floor` has no effect without `v="search"`. Leave one out.'))
    if _takes(method, "predictors") and "predictors" not in options:
        example = 'as in `predictors=["income", "beer:1984:1988"]`'
        raise wrong("method", method, f'needs columns, {example}. Without any, use `method="sc"`.')
    if "fit_window" in options and len(as_list(options["fit_window"])) != 2:
        raise ValueError(advice("`fit_window` takes two periods, the first and the last."))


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
