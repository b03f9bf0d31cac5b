"""Settings: every choice in an analysis, from flags, a YAML file or a notebook's first cell."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from .. import datasets
from ..errors import check_choice, check_count, check_level
from ..inference.procedures import PROCEDURE_NAMES, SUBSAMPLES
from ..inference.result import ALTERNATIVES
from ..panel import Panel, as_list
from ..reading import read_panel
from .estimator import METHODS, check_options

# The groups of `--help`. The first three hold `duration` and the arguments of `read_panel`.
DESIGN, SHAPING, FORMAT = "the data and the treatment", "shaping", "the file's format"
ESTIMATOR, OPTIONS, INFERENCE = "the estimator", "the estimator's options", "inference"
GROUPS = (DESIGN, SHAPING, FORMAT, ESTIMATOR, OPTIONS, INFERENCE)
DRAWS = 200


def _setting(group: str, text: str, default: Any = None, kind: type = str, shown: str = "") -> Any:
    """A field. Its `kind` is str, int, float, bool or list, and `shown` its value in `--help`."""
    metadata = {"group": group, "help": text, "kind": kind, "shown": shown or None}
    return field(default=default, metadata=metadata)


def _list(group: str, text: str, shown: str) -> Any:
    return _setting(group, text, kind=list, shown=shown)


def _switch(group: str, text: str) -> Any:
    return _setting(group, text, False, bool)


@dataclass(frozen=True)
class Settings:
    """Each field is a flag of the command line, a key of the YAML file and a notebook parameter.

    ``donorpool analyze --help`` describes them. An option that the method does not take is refused.

    Examples
    --------
    >>> from donorpool.report import Settings
    >>> Settings(None, "state", "year", "cigsale", "California", 1989).read().n_pre
    19
    """

    data: Any = _setting("", "a CSV, TSV, Excel, Stata or Parquet file")
    unit: Any = _setting(DESIGN, "the column of unit names; omit if each unit is a column")
    time: Any = _list(
        DESIGN,
        "the column of periods, or two such as year and quarter; omit if each period is a column",
        "COLUMN",
    )
    outcome: Any = _setting(DESIGN, "the outcome column, or just its name for a wide table")
    treated: Any = _list(DESIGN, "the treated unit or units", "UNIT")
    start: Any = _setting(DESIGN, "the first treated period", shown="PERIOD")
    treatment: Any = _setting(DESIGN, "a 0/1 column, in place of --treated and --start")
    exclude: Any = _list(SHAPING, "units to leave out", "UNIT")
    exposed: Any = _list(ESTIMATOR, "donors that the treatment may have reached", "UNIT")
    method: str = _setting(ESTIMATOR, f"the headline estimator: {', '.join(METHODS)}", "sdid")
    level: float = _setting(INFERENCE, "the confidence level", 0.95, float)
    procedure: str = _setting(INFERENCE, ", ".join(PROCEDURE_NAMES), "auto")
    draws: Any = _setting(
        INFERENCE, f"the most refits (default {DRAWS}, and {SUBSAMPLES} to subsample)", kind=int
    )
    seed: int = _setting(INFERENCE, "the seed for those draws", 0, int)
    missing: str = _setting(SHAPING, "about gaps: error, drop, interpolate or zero", "error")
    sheet: Any = _setting(FORMAT, "the name of the Excel sheet")
    encoding: Any = _setting(FORMAT, "the text encoding, such as cp1252")
    delimiter: Any = _setting(FORMAT, "the character between columns")
    decimal: Any = _setting(FORMAT, "the decimal mark, . or ,")
    date_order: Any = _setting(FORMAT, "dmy or mdy, for dates such as 01/02/2024")
    # Callers may give the fields above by position, so new ones go below.
    where: Any = _list(SHAPING, "keep only the rows that match", "COLUMN=VALUE")
    first: Any = _setting(SHAPING, "the first period to use", shown="PERIOD")
    last: Any = _setting(SHAPING, "the last period to use", shown="PERIOD")
    donors: Any = _list(SHAPING, "use only these donors", "UNIT")
    combine: Any = _setting(SHAPING, "merge the rows of one unit and period: sum or mean")
    per: Any = _setting(SHAPING, "divide the outcome by this column", shown="COLUMN")
    log: bool = _switch(SHAPING, "take logarithms, so that the effect is a percentage")
    washout: Any = _setting(SHAPING, "leave out the first N treated periods", None, int, "N")
    covariates: Any = _list(OPTIONS, "columns to adjust for", "COLUMN")
    adjust: Any = _setting(OPTIONS, "sdid: regression (default), projected or optimized covariates")
    intercept: bool = _switch(OPTIONS, "sc, augmented: allow a constant gap in levels")
    trend: bool = _switch(OPTIONS, "did, sc, msc, ols: add a linear trend")
    predictors: Any = _list(
        OPTIONS, "adh: columns to match, each averaged over its periods", "COLUMN[:FIRST[:LAST]]"
    )
    fit_window: Any = _list(OPTIONS, "adh: the first and last period of the outcome fit", "PERIOD")
    v: Any = _setting(OPTIONS, "adh: the predictors' importance: search, equal or regression")
    v_floor: Any = _setting(
        OPTIONS, "adh: 0 lets the search ignore a predictor altogether", kind=float
    )
    allow_treated_periods: bool = _switch(OPTIONS, "adh: let windows include treated periods")
    alternative: Any = _setting(INFERENCE, ", ".join(ALTERNATIVES), "two-sided")
    by_unit: bool = _switch(INFERENCE, "give each treated unit's own effect and interval")
    duration: Any = _setting(SHAPING, "use exactly N treated periods, as planned", None, int, "N")

    def __post_init__(self) -> None:
        for each in fields(self):
            object.__setattr__(self, each.name, _kept(each.name, getattr(self, each.name)))
        if self.draws is None:
            object.__setattr__(
                self, "draws", SUBSAMPLES if self.procedure == "subsample" else DRAWS
            )
        check_choice("method", self.method, tuple(METHODS))
        check_choice("procedure", self.procedure, PROCEDURE_NAMES)
        check_choice("alternative", self.alternative, ALTERNATIVES)
        check_level(self.level)
        check_count("draws", self.draws, 2)
        check_count("seed", self.seed, 0)
        check_options(self.method, self.given(OPTIONS))

    @classmethod
    def collect(cls, names: Mapping[str, Any]) -> Settings:
        """The settings among other variables, such as a notebook's `globals()`."""
        return cls(**{f.name: names[f.name] for f in fields(cls) if f.name in names})

    @property
    def path(self) -> Path:
        """The data file. With no `data`, the bundled Proposition 99 panel."""
        return datasets.path("prop99") if self.data is None else Path(self.data).expanduser()

    def given(self, *groups: str) -> dict[str, Any]:
        """The settings of these groups that are not empty or at their defaults."""
        chosen = (f for f in fields(self) if f.metadata["group"] in groups)
        values = ((f.name, getattr(self, f.name), f.default) for f in chosen)
        return {name: value for name, value, default in values if value not in (default, None, [])}

    def read(self) -> Panel:
        """Read the panel."""
        options = self.given(DESIGN, SHAPING, FORMAT)
        duration = options.pop("duration", None)
        panel = read_panel(self.path, **options)
        if self.procedure == "rolling" and duration and self.first is not None:  # a saved plan
            panel.check_reaches(self.first)
        return panel if duration is None else panel.lasting(duration)


KINDS: dict[str, type] = {f.name: f.metadata["kind"] for f in fields(Settings)}
_SWITCHES = {"true": True, "yes": True, "false": False, "no": False, "none": False}


def as_switch(name: str, value: Any) -> bool:
    """True or False, so that the text "false" never counts as true."""
    if str(value).lower() not in _SWITCHES:
        raise ValueError(f"{name} must be true or false, not {value!r}.")
    return _SWITCHES[str(value).lower()]


def _kept(name: str, value: Any) -> Any:
    """A value as the settings keep it: plain, and sharing no list with the caller."""
    if KINDS[name] is bool:
        return as_switch(name, value)
    if isinstance(value, Mapping):
        return {key: as_list(each) for key, each in value.items()} or None
    if KINDS[name] is not list or isinstance(value, str) or not isinstance(value, Iterable):
        return value
    items = [tuple(item) if isinstance(item, list) else item for item in value]
    return items[0] if name == "time" and len(items) == 1 else items
