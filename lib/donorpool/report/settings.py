"""Settings: every choice in an analysis, from flags, a YAML file or a notebook's first cell."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

from .. import datasets
from ..errors import check_choice, check_count, check_level, suggestion
from ..estimators.catalog import ESTIMATORS
from ..inference.choice import PROCEDURES
from ..panel import Panel, as_list
from ..reading import read_panel

FORMAT = 1
LISTS = ("treated", "exclude", "exposed")
NUMBERS = {"level": float, "draws": int, "seed": int}
_READING = ("treatment", "missing", "sheet", "encoding", "delimiter", "decimal", "date_order")


def _setting(text: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True)
class Settings:
    """Each field is a flag of the command line, a key of the YAML file and a notebook parameter."""

    data: Any = _setting("a CSV, TSV, Excel, Stata or Parquet file")
    unit: Any = _setting("the column of unit names; omit if each unit is a column")
    time: Any = _setting("the column of periods; omit if each period is a column")
    outcome: Any = _setting("the outcome column, or just its name for a wide table")
    treated: Any = _setting("the treated unit or units")
    start: Any = _setting("the first treated period")
    treatment: Any = _setting("a 0/1 column, in place of treated and start")
    exclude: Any = _setting("units to leave out")
    exposed: Any = _setting("donors that the treatment may have reached")
    method: str = _setting(f"the headline estimator: {', '.join(ESTIMATORS)}", "sdid")
    level: float = _setting("the confidence level", 0.95)
    procedure: str = _setting(f"the inference: {', '.join(PROCEDURES)}", "auto")
    draws: int = _setting("the most placebo or bootstrap refits", 200)
    seed: int = _setting("the seed for those draws", 0)
    missing: str = _setting("what to do about gaps: error, drop or interpolate", "error")
    sheet: Any = _setting("the name of the Excel sheet")
    encoding: Any = _setting("the text encoding, such as cp1252")
    delimiter: Any = _setting("the character between columns")
    decimal: Any = _setting("the decimal mark, . or ,")
    date_order: Any = _setting("dmy or mdy, for dates such as 01/02/2024")

    def __post_init__(self) -> None:
        check_choice("method", self.method, tuple(ESTIMATORS))
        check_choice("procedure", self.procedure, PROCEDURES)
        check_level(self.level)
        check_count("draws", self.draws, 2)
        check_count("seed", self.seed, 0)

    @classmethod
    def collect(cls, names: Mapping[str, Any]) -> Settings:
        """The settings among other variables, such as a notebook's `globals()`."""
        return cls(**{f.name: names[f.name] for f in fields(cls) if f.name in names})

    @property
    def path(self) -> Path:
        """The data file. With no `data`, the bundled Proposition 99 panel."""
        return datasets.path("prop99") if self.data is None else Path(self.data).expanduser()

    def read(self) -> Panel:
        """Read the panel."""
        design = (self.unit, self.time, self.outcome, self.treated, self.start)
        options = {name: getattr(self, name) for name in _READING}
        return read_panel(self.path, *design, as_list(self.exclude), **options)


def read_settings(file: Path) -> dict[str, Any]:
    """The settings in a YAML file. Values stay as typed, so NO and 06 remain names.

    `data` is relative to the file's folder.
    """
    import yaml

    try:
        root = yaml.compose(file.read_bytes(), yaml.SafeLoader)
    except yaml.YAMLError as error:
        raise ValueError(f"{file} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(root, yaml.MappingNode):
        raise ValueError(f'{file} must hold lines such as "unit: state".')
    known = ["format", *(f.name for f in fields(Settings))]
    found: dict[str, Any] = {}
    for key, node in root.value:
        name, where = str(key.value).replace("-", "_"), f"{file}, line {key.start_mark.line + 1}"
        if name not in known:
            raise ValueError(f"{where}: there is no setting {name!r}. {suggestion(name, known)}")
        if name in found:
            raise ValueError(f"{where}: {name} is set twice. Keep one.")
        items = node.value if name in LISTS and isinstance(node, yaml.SequenceNode) else [node]
        if not all(isinstance(item, yaml.ScalarNode) for item in items):
            raise ValueError(f"{where}: {name} takes plain text. Put the value in quotes.")
        values: Any = [item.value for item in items if not item.tag.endswith(":null")]
        try:
            values = [NUMBERS.get(name, str)(value) for value in values]
        except ValueError:
            raise ValueError(f"{where}: {name} must be a number, not {values[0]!r}.") from None
        found[name] = (values if name in LISTS else values[0]) if values else None
    if found.pop("format", None) not in (None, str(FORMAT)):
        raise ValueError(f"{file} is not in settings format {FORMAT}. Upgrade donorpool.")
    if found.get("data"):
        found["data"] = str(file.parent / Path(found["data"]).expanduser())
    return {name: value for name, value in found.items() if value is not None}
