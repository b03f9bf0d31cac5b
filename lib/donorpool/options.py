"""Every option of an analysis or a plan, declared once.

A field here is a flag with its help, a key of the settings file, a notebook parameter and an
argument of `read_panel` or `plan`. Its value is checked here, whichever of those it came from.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self, get_args

import yaml

from .errors import (
    Setting,
    advice,
    check_choice,
    check_count,
    check_level,
    listing,
    suggestion,
    wrong,
)
from .estimators.blocks import CONTROLS
from .estimators.catalog import ESTIMATORS, METHODS
from .estimators.sdid import Adjust
from .inference.in_space import DRAWS
from .inference.procedures import PROCEDURE_NAMES, SUBSAMPLES
from .inference.result import ALTERNATIVES
from .panel import Commented, as_list, name_key

# The groups of `--help`. Those in HISTORY say how to read a file in which nobody is treated yet.
DATA, TREATMENT, SHAPING, FORMAT = "the data", "the treatment", "shaping", "the file's format"
ESTIMATOR, TUNING, INFERENCE = "the estimator", "the estimator's options", "inference"
TEST, SAVED, DECISION = "the test", "what to describe and save", "the decision"
HISTORY = (DATA, SHAPING, FORMAT)
GROUPS = (DATA, TREATMENT, SHAPING, ESTIMATOR, TUNING, INFERENCE, DECISION, TEST, SAVED, FORMAT)
PREDICTORS = ("predictors", "training")  # the options that list columns with windows
_SWITCH = dict.fromkeys(("true", "yes", "on", "1"), True)
_SWITCH |= dict.fromkeys(("false", "no", "off", "0", "none"), False)


class Declared(NamedTuple):
    """What is known of one option."""

    group: str
    help: str
    default: Any = None
    kind: type = str  # bool, int, float, or str for anything that a file may hold
    shown: str | None = None  # its value's name in `--help`
    many: bool = False  # whether it takes a list of values
    choices: Sequence[str] = ()
    least: int = 0  # for a whole number
    parts: bool = False  # whether its list is the parts of one value, such as a year and a quarter

    @property
    def described(self) -> str:
        """The help, with the choices."""
        return f"{self.help}: {' | '.join(self.choices)}" if self.choices else self.help

    def checked(self, name: str, value: Any) -> Any:
        """The value in one form, however it was written. It shares no list with the caller."""
        if value is None:
            return self.default
        if isinstance(value, Mapping) and self.many:
            return {key: as_list(each) for key, each in value.items()} or None
        if self.many and isinstance(value, Iterable) and not isinstance(value, str):
            items = [self._one(name, tuple(x) if isinstance(x, list) else x) for x in value]
            return items[0] if self.parts and len(items) == 1 else items
        return self._one(name, value)

    def _one(self, name: str, value: Any) -> Any:
        if self.choices:
            check_choice(name, value, self.choices)
        if self.kind is bool:
            if name_key(value) not in _SWITCH:
                raise wrong(name, value, "must be true or false.")
            return _SWITCH[name_key(value)]
        if self.kind is int:
            digits = str(value).strip().removesuffix(".0")
            return check_count(name, int(digits) if digits.isdecimal() else value, self.least)
        if self.kind is float and not isinstance(value, Real):
            try:
                return float(value)
            except (TypeError, ValueError):
                raise wrong(name, value, "must be a number.") from None
        return value


def _option(*declaration: Any, **more: Any) -> Any:
    declared = Declared(*declaration, **more)
    return field(default=declared.default, metadata={"declared": declared})


def _list(group: str, text: str, shown: str, parts: bool = False) -> Any:
    return _option(group, text, shown=shown, many=True, parts=parts)


def _switch(group: str, text: str) -> Any:
    return _option(group, text, False, bool)


def _level() -> Any:
    return _option(INFERENCE, "the confidence level", 0.95, float)


def _alternative() -> Any:
    return _option(INFERENCE, "the effects to look for", "two-sided", choices=ALTERNATIVES)


@dataclass(frozen=True)
class _Checked:
    def __post_init__(self) -> None:
        for name, declared in self.declared().items():
            vars(self)[name] = declared.checked(name, vars(self)[name])
        check_level(vars(self)["level"])

    @classmethod
    def declared(cls, *groups: str) -> dict[str, Declared]:
        """The options of these groups, or all."""
        every = {each.name: each.metadata["declared"] for each in fields(cls)}
        return {name: each for name, each in every.items() if not groups or each.group in groups}

    @classmethod
    def collect(cls, names: Mapping[str, Any]) -> Self:
        """The options among other variables, such as a notebook's `globals()`."""
        return cls(**{name: names[name] for name in cls.declared() if name in names})

    def given(self, *groups: str) -> dict[str, Any]:
        """The options of these groups that are not empty or at their defaults."""
        values = ((name, vars(self)[name], x.default) for name, x in self.declared(*groups).items())
        return {
            name: value for name, value, default in values if as_list(value) and value != default
        }


@dataclass(frozen=True)
class Options(_Checked):
    """The options of an analysis. Callers may give them by position, so new ones go last."""

    data: Any = _option("", "a CSV, Excel, Stata, SPSS, R or Parquet file")
    unit: Any = _list(
        DATA, "the column or columns of unit names; omit if each is a column", "COLUMN", parts=True
    )
    time: Any = _list(
        DATA,
        "the column of periods, or a year and its part; omit if each is a column",
        "COLUMN",
        parts=True,
    )
    outcome: Any = _option(DATA, "the outcome column, or just its name for a wide table")
    treated: Any = _list(TREATMENT, "the treated unit or units", "UNIT")
    start: Any = _option(TREATMENT, "the first treated period", shown="PERIOD")
    treatment: Any = _option(TREATMENT, "a 0/1 column: who is treated when, or with start who is")
    exclude: Any = _list(SHAPING, "units to leave out", "UNIT")
    exposed: Any = _list(ESTIMATOR, "donors that the treatment may have reached", "UNIT")
    method: str = _option(ESTIMATOR, "the headline estimator", "sdid", choices=tuple(METHODS))
    level: float = _level()
    procedure: str = _option(INFERENCE, "for the interval", "auto", choices=PROCEDURE_NAMES)
    draws: Any = _option(
        INFERENCE, f"the most refits: {DRAWS}, or {SUBSAMPLES} to subsample", kind=int, least=2
    )
    seed: int = _option(INFERENCE, "the seed for those draws", 0, int)
    missing: Any = _option(
        SHAPING,
        "what to do about gaps",
        "error",
        choices=("error", "keep", "drop", "interpolate", "zero"),
    )
    sheet: Any = _option(FORMAT, "the Excel sheet, or the table in a zip or R file")
    encoding: Any = _option(FORMAT, "the text encoding, such as cp1252")
    delimiter: Any = _option(FORMAT, "the character between columns")
    decimal: Any = _option(FORMAT, "the decimal mark", choices=(".", ","))
    date_order: Any = _option(FORMAT, "for dates such as 01/02/2024", choices=("dmy", "mdy"))
    where: Any = _list(SHAPING, "keep only the rows that match", "COLUMN=VALUE")
    first: Any = _option(SHAPING, "the first period to use", shown="PERIOD")
    last: Any = _option(SHAPING, "the last period to use", shown="PERIOD")
    donors: Any = _list(SHAPING, "use only these donors", "UNIT")
    combine: Any = _option(SHAPING, "merge a unit's rows for one period", choices=("sum", "mean"))
    per: Any = _option(SHAPING, "divide the outcome by this column", shown="COLUMN")
    log: bool = _switch(SHAPING, "take logarithms, so that the effect is a percentage")
    washout: Any = _option(TREATMENT, "leave out the first N treated periods", None, int, "N")
    covariates: Any = _list(TUNING, "columns to adjust for", "COLUMN")
    adjust: Any = _option(TUNING, "how sdid finds their slopes", choices=get_args(Adjust))
    intercept: bool = _switch(TUNING, "sc, augmented: allow a constant gap in levels")
    trend: bool = _switch(TUNING, "did, sc, msc, ols: add a linear trend")
    predictors: Any = _list(
        TUNING, "adh: columns to match, averaged over periods", "COLUMN[:FIRST[:LAST]]"
    )
    fit_window: Any = _list(
        TUNING, "adh: the first and last period of the outcome fit", "PERIOD", parts=True
    )
    v: Any = _option(
        TUNING, "adh: how to weigh predictors: search, equal, regression or validation"
    )
    v_floor: Any = _option(TUNING, "adh: 0 lets the search ignore a predictor", kind=float)
    allow_treated_periods: bool = _switch(TUNING, "adh: let windows include treated periods")
    alternative: Any = _alternative()
    by_unit: bool = _switch(INFERENCE, "give each treated unit's own effect and interval")
    duration: Any = _option(ESTIMATOR, "use exactly N treated periods", None, int, "N", least=1)
    adoption: Any = _option(
        TREATMENT, "a column of first treated periods; 0 or empty for never", shown="COLUMN"
    )
    na_values: Any = _list(FORMAT, "words or codes that stand for a missing value", "TEXT")
    training: Any = _list(
        TUNING, "adh: the same columns earlier, for validation", "COLUMN[:FIRST[:LAST]]"
    )
    placebo_start: Any = _option(INFERENCE, "when the in-time placebo starts", shown="PERIOD")
    end: Any = _option(TREATMENT, "the last treated period, if it ends", shown="PERIOD")
    carryover: Any = _option(
        TREATMENT, "leave out N periods after a treatment ends", None, int, "N"
    )
    weight: Any = _option(TREATMENT, "weight the treated units by this column", shown="COLUMN")
    controls: Any = _option(
        TUNING, "compare with the never-treated, or all untreated at the time", choices=CONTROLS
    )
    label: Any = _option(DATA, "the outcome's name for readers; by default its Stata or SPSS label")
    smallest_effect: Any = _option(
        DECISION, "the smallest effect that matters, such as 2.5 or 5%", shown="SIZE"
    )
    spend: Any = _option(DECISION, "what the treatment cost in all; negative for a cut", kind=float)
    value_per_unit: Any = _option(DECISION, "what one unit of the outcome is worth", kind=float)
    planned_cost: Any = _option(DECISION, "the cost per unit that a plan assumed", kind=float)


def _as_in_analysis(name: str) -> Any:
    return _option(*Options.declared()[name])


@dataclass(frozen=True)
class PlanOptions(_Checked):
    """The options of a plan, beside those of `Options` that read its HISTORY."""

    size: Any = _option(TEST, "how many units to treat", 3, int, "N", many=True, least=1)
    duration: Any = _option(TEST, "for how many periods", 14, int, "N", many=True, least=1)
    must_treat: Any = _list(TEST, "units that are in every group", "UNIT")
    never_treat: Any = _list(TEST, "units that may only be donors", "UNIT")
    neighbours: Any = _list(TEST, "if one of a pair is treated, the other is no donor", "UNIT=UNIT")
    min_share: Any = _option(TEST, "the group's least share of the total, as in 0.05", kind=float)
    max_share: Any = _option(TEST, "and its greatest", kind=float)
    level: float = _level()
    power: float = _option(INFERENCE, "the chance of finding the lift", 0.8, float)
    alternative: Any = _alternative()
    method: Any = _option(TEST, "the estimator", "sdid", choices=tuple(ESTIMATORS))
    cost: Any = _option(TEST, "the cost of one more unit of the outcome, for a budget", kind=float)
    top: int = _option(TEST, "the groups to offer for each size and duration", 5, int, least=1)
    seed: int = _option(TEST, "the seed of the search", 0, int)
    option: int = _option(SAVED, "the option's number; 0 is the one recommended", 0, int, "N")
    start: Any = _option(SAVED, "when the test begins, if not after the history", shown="PERIOD")
    max_budget: Any = _option(TEST, "offer no test that costs more; it needs the cost", kind=float)
    safeguards: bool = _option(TEST, "put steady options first, and allow for luck", True, bool)
    intercept: bool = _as_in_analysis("intercept")
    trend: bool = _as_in_analysis("trend")
    covariates: Any = _as_in_analysis("covariates")
    adjust: Any = _as_in_analysis("adjust")


# What `read_panel` takes, and what a plan takes.
READING = Options.declared(*HISTORY, TREATMENT)
PLANNING = Options.declared(*HISTORY) | PlanOptions.declared()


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


def flag(name: str) -> str:
    """The flag of a setting."""
    return f"--{name.replace('_', '-')}"


def as_flags(message: str, flags: Container[str]) -> str:
    """A message with the settings that it carries spelled as flags, where they are among these."""

    def part_text(part: str | Setting) -> str:
        if isinstance(part, str):
            return part
        return spelled(*part) if part.name in flags else f"{part} (in Python)"

    return "".join(map(part_text, getattr(message, "parts", [message])))


def spelled(name: str, value: Any) -> str:
    """A setting as it is typed on the command line."""
    if value is ...:
        return flag(name)
    if isinstance(value, bool):
        return flag(name if value else f"no_{name}")
    if isinstance(value, dict):
        value = [f"{key}={item}" for key, items in value.items() for item in _items(items)]
    words = (":".join(map(str, _items(item))) for item in _items(value))
    return " ".join([flag(name), *map(quoted, words)])


def _items(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def quoted(word: str) -> str:
    """A word as the usual shells of Windows and Unix both take it, if one way suits both."""
    if re.fullmatch(r"[\w.,:=/+@%-]+", word) and word not in ".,":
        return word
    return f"'{word}'" if re.search('["$`]', word) else f'"{word}"'


SETTINGS_FORMAT = 1


def read_settings(file: Path) -> dict[str, Any]:
    """The settings in a YAML file. Values stay as typed, so NO and 06 remain names.

    `data` is relative to the file's folder.
    """
    data = file.read_bytes()
    try:
        text = data.decode("utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8")
        root = yaml.compose(text, yaml.SafeLoader)
    except UnicodeError:
        raise ValueError(f"{file} is not Unicode text. Save it as UTF-8.") from None
    except yaml.YAMLError as error:
        cause = f"{file} is not valid YAML: {' '.join(str(error).split())}."
        raise ValueError(f"{cause} Put names with signs such as # in quotes.") from None
    if not isinstance(root, yaml.MappingNode):
        raise ValueError(f'{file} must hold lines such as "unit: state".')
    known = {"format": Declared("", "")} | Options.declared()
    found: dict[str, Any] = {}
    for key, node in root.value:
        name = str(key.value).replace("-", "_")
        try:
            if name not in known:
                raise ValueError(f"there is no setting {name!r}. {suggestion(name, known)}")
            if name in found:
                raise ValueError(f"{name} is set twice. Keep one.")
            found[name] = _value(name, node, known[name])
        except ValueError as error:
            raise ValueError(f"{file}, line {key.start_mark.line + 1}: {error}") from None
    if found.pop("format", None) not in (None, str(SETTINGS_FORMAT)):
        raise ValueError(f"{file} is not in settings format {SETTINGS_FORMAT}. Upgrade donorpool.")
    if found.get("data"):
        found["data"] = str(file.parent / Path(found["data"]).expanduser())
    return {name: value for name, value in found.items() if value not in (None, [])}


def settings_text(settings: Mapping[str, Any], heading: str) -> str:
    """A file that `read_settings` reads back, under a comment. Empty settings are left out."""
    plain = {name: _plain(value) for name, value in settings.items()}
    kept = {name: value for name, value in plain.items() if value not in (None, [], {})}
    body = yaml.safe_dump(
        {"format": SETTINGS_FORMAT} | kept, sort_keys=False, allow_unicode=True, width=1000
    )
    return "".join(f"# {line}\n" for line in heading.splitlines()) + body


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value if type(value) in (type(None), bool, int, float) else str(value)


def _value(name: str, node: yaml.Node, declared: Declared) -> Any:
    if name == "where" and isinstance(node, yaml.MappingNode):
        pairs = [(_text(name, column), _texts(name, values)) for column, values in node.value]
        if len(dict(pairs)) < len(pairs):
            raise ValueError("where names a column twice. Give its values as one list.")
        return dict(pairs)
    if name in PREDICTORS and isinstance(node, yaml.SequenceNode):
        each = [_texts(name, item) for item in node.value]
        return [texts[0] if len(texts) == 1 else texts for texts in each]
    if _is_null(node, declared):
        return None
    return declared.checked(name, (_texts if declared.many else _text)(name, node))


def _texts(name: str, node: yaml.Node) -> list[str]:
    items = node.value if isinstance(node, yaml.SequenceNode) else [node]
    return [_text(name, item) for item in items if item.value or not item.tag.endswith(":null")]


def _text(name: str, node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode) or node.tag.startswith("!"):
        raise ValueError(f"{name} takes plain text. Put the value in quotes.")
    end: Any = node.end_mark
    rest_of_line = end.buffer[end.pointer :].partition("\n")[0]
    if node.style is None and rest_of_line.lstrip().startswith("#"):
        return Commented.before(node.value, rest_of_line)
    return str(node.value)


def _is_null(node: yaml.Node, declared: Declared) -> bool:
    """YAML takes NULL for nothing, but here it may be a unit. In a list every word is a name."""
    may_be_unit = declared.shown == "UNIT" and node.value in ("NULL", "Null")
    return node.tag.endswith(":null") and not may_be_unit
