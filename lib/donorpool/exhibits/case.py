"""Case: the panel that an application notebook analyzes, the paper's own or the reader's."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from IPython.display import display

from .. import datasets
from ..errors import listing
from ..panel import Panel, as_list
from ..plotting.fits import unit_name
from ..reading import read_panel
from .saving import Exhibits, say

# The runner looks for this key in the outputs' metadata. It also names the folder that keeps a
# reader's exhibits apart from the paper's.
OWN_DATA = "own_data"
_READER = dict(list(inspect.signature(read_panel).parameters.items())[1:])
PARAMETERS = ("data", *_READER)
_AXIS_LABELS = {
    "showroom": "Weekly sales (dollars)",
    "basque": "GDP per head (1986 $1,000s)",
    "prop99": "Cigarette sales (packs per head)",
}


@dataclass(frozen=True)
class Case:
    """`own` is true for anything but the paper's data, read as the paper read them."""

    panel: Panel
    own: bool
    ylabel: str
    exhibits: Exhibits
    folder: str  # for a second `Exhibits`, with another stamp

    @classmethod
    def collect(cls, names: Mapping[str, Any], paper: str, dataset: str) -> Case:
        """Read the panel that a notebook's parameters, among its `globals()`, describe.

        Without `data` they change the paper's `dataset`.
        """
        given = {name: names[name] for name in _READER if _is_set(name, names.get(name))}
        source, stamp = names["data"], ""
        own = source is not None
        design = datasets.DESIGNS[dataset]
        if "treatment" in given:  # it replaces a notebook's default unit and start
            defaults = [name for name in ("treated", "start") if given.get(name) == design[name]]
            given = {name: value for name, value in given.items() if name not in defaults}
        if source is None:
            own = any(_text(value) != _text(design.get(name)) for name, value in given.items())
            given = _changed(design, given)
            source, stamp = _paper_data(dataset, names.get("seed", 0))
        panel = read_panel(source, **given)
        folder = Path(names["output_dir"])
        if own:
            folder = folder / OWN_DATA if any((folder / paper).glob("scores_*.csv")) else folder
            words = f"This is not the paper's case. Exhibits go to {(folder / paper).as_posix()}."
            display({"text/plain": words}, metadata={OWN_DATA: True}, raw=True)
        label = names.get("ylabel") or (panel.outcome if own else _AXIS_LABELS[dataset])
        return cls(panel, own, label, Exhibits(str(folder), paper, stamp), str(folder))

    @property
    def name(self) -> str:
        """The first units to be treated, for a label or a sentence."""
        first = self.panel.units[self.panel.starts == self.panel.starts.min()]
        return listing((unit_name(self.panel, unit) for unit in first), 3)

    def first_cohort(self) -> Panel:
        """The panel, or its earliest cohort if it is staggered."""
        if not self.panel.staggered:
            return self.panel
        say("The method needs one start, so the earliest cohort is used. Exclude it for the next.")
        return self.panel.cohorts()[self.panel.start]

    def of_the_paper(self, step: str) -> bool:
        """Whether to run a `step` that concerns the paper's own case. If not, say so."""
        if self.own:
            say(f"Skipped, because it concerns the paper's own case: {step}.")
        return not self.own


def _is_set(name: str, value: Any) -> bool:
    return bool(as_list(value)) and _text(value) != _text(_READER[name].default)


def _text(value: Any) -> list[str]:
    """A value in a form that is the same for 1989, "1989" and [1989]."""
    return [str(item) for item in as_list(value)]


def _changed(design: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The paper's design with the reader's changes. Units that it left out stay out."""
    changed = {**design, **given}
    left_out = [*as_list(design.get("exclude")), *as_list(given.get("exclude"))]
    return changed | {"exclude": list(dict.fromkeys(left_out))}


def _paper_data(dataset: str, seed: int) -> tuple[Any, str]:
    """What `read_panel` reads, and the stamp for its exhibits."""
    if dataset == "showroom":
        return datasets.showroom(seed), "simulated stand-in"
    return datasets.basque_table() if dataset == "basque" else datasets.path(dataset), ""
