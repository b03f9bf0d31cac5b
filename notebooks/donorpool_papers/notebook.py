"""What a notebook imports besides `donorpool` and its paper's folder.

`Case` says whether an application runs on its paper's panel or on the reader's. The other names
show text, save exhibits and run simulations.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from IPython.display import display

from donorpool import datasets
from donorpool.display import number, unit_name
from donorpool.errors import NotApplicableError, listing
from donorpool.options import READING, Options
from donorpool.panel import Panel, as_list
from donorpool.reading import read_panel
from donorpool.saving import OWN_DATA, optional_step, say

from .exhibits import Exhibits
from .runner import Runner, as_panel
from .scoring import Reading

__all__ = ["Case", "Exhibits", "Reading", "Runner", "as_panel"]
__all__ += ["number", "optional_step", "other_options", "say"]

# Each paper's dataset, and the label of its outcome.
_DATASETS = {
    "li": ("showroom", "Weekly sales (dollars)"),
    "firpo_possebom": ("basque", "GDP per head (1986 $1,000s)"),
    "sdid": ("prop99", "Cigarette sales (packs per head)"),
    "cao_dowd": ("prop99", "Cigarette sales (packs per head)"),
}


def other_options(names: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `read_panel` after `start`, from among a notebook's `globals()`."""
    return {name: names[name] for name in READING if name in names and name not in datasets.ROLES}


@dataclass(frozen=True)
class Case:
    """`own` is true for anything but the paper's data, read as the paper read them."""

    panel: Panel
    own: bool
    ylabel: str
    exhibits: Exhibits
    folder: str  # for a second `Exhibits`, with another stamp

    @classmethod
    def of(
        cls, panel: Panel, paper: str, data: Any, output_dir: str, ylabel: Any = None, seed: int = 0
    ) -> Case:
        """The case of a panel that was read from `data`, or if that is None from the paper's."""
        if panel.irregularity:
            raise NotApplicableError(
                f"A paper's notebook needs a complete panel, but {panel.irregularity}, so use "
                "donorpool analyze or the notebook 10_your_data."
            )
        dataset, axis_label = _DATASETS[paper]
        own = data is not None or not _is_the_papers(panel, dataset, seed)
        stamp = "simulated stand-in" if data is None and "true_effect" in panel._columns else ""
        folder = Path(output_dir)
        if own:
            folder = folder / OWN_DATA if any((folder / paper).glob("scores_*.csv")) else folder
            words = (
                f"This is not the paper's case. Exhibits go to {(folder / paper).as_posix()}, and "
                "replace any there of the same name. Set output_dir to keep two analyses."
            )
            display({"text/plain": words}, metadata={OWN_DATA: True}, raw=True)
        label = ylabel or (panel.label if own or panel._label else axis_label)
        return cls(panel, own, label, Exhibits(str(folder), paper, stamp), str(folder))

    @classmethod
    def collect(cls, names: Mapping[str, Any], paper: str, dataset: str) -> Case:
        """Read the panel that a notebook's `globals()` describe, as version 1.0's notebooks did."""
        theirs = READING.keys() & names.keys() - {"label"}  # which in those is a function
        given = Options(**{name: names[name] for name in theirs}).given()
        source, seed, design = names["data"], names.get("seed", 0), datasets.DESIGNS[dataset]
        if source is None:
            left_out = [*as_list(design.get("exclude")), *as_list(given.get("exclude"))]
            given = design | given | {"exclude": list(dict.fromkeys(left_out))}
            source = _papers_data(dataset, seed)
        for name in ("treated", "start"):
            if "treatment" in given and given.get(name) == design[name]:
                del given[name]
        panel = read_panel(source, **given)
        return cls.of(panel, paper, names["data"], names["output_dir"], names.get("ylabel"), seed)

    @property
    def name(self) -> str:
        """The first units to be treated, for a label or a sentence."""
        first = next(iter(self.panel.cohorts().values())).treated
        return listing((unit_name(self.panel, unit) for unit in first), 3)

    def first_cohort(self) -> Panel:
        """The panel, or its earliest cohort if it is staggered."""
        if not self.panel.staggered:
            return self.panel
        say("The method needs one start, so the earliest cohort is used. Exclude it for the next.")
        return next(iter(self.panel.cohorts().values()))

    def of_the_paper(self, step: str) -> bool:
        """Whether to run a `step` that concerns the paper's own case. If not, say so."""
        if self.own:
            say(f"Skipped, because it concerns the paper's own case: {step}.")
        return not self.own


def _papers_data(dataset: str, seed: int) -> Any:
    if dataset == "showroom":
        return datasets.showroom(seed)
    return datasets.basque_table() if dataset == "basque" else datasets.path(dataset)


def _is_the_papers(panel: Panel, dataset: str, seed: int) -> bool:
    design = datasets.DESIGNS[dataset]
    if panel.outcome != design["outcome"]:
        return False
    theirs = read_panel(_papers_data(dataset, seed), **design)
    return panel.outcomes.equals(theirs.outcomes) and np.array_equal(panel.starts, theirs.starts)
