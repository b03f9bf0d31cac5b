"""Import paths that were released and have since moved. Nothing in donorpool uses them."""

from __future__ import annotations

from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# Each old module in donorpool, and the modules in which its names are now sought, in this order.
# Those that begin with a dot are in donorpool_papers.
MOVED = {
    "exhibits": ".notebook .scoring donorpool.saving donorpool.plotting donorpool.plotting.charts",
    "exhibits.drawings": ".scoring .li.figures .cao_dowd.figures .sdid.figures",
    "exhibits.firpo_possebom_figures": ".firpo_possebom.figures",
    "exhibits.li_figures": ".li.figures .li_shankar.figures .cells",
    "exhibits.overview": ".overview",
    "exhibits.scoring": ".scoring",
    "exhibits.sdid_figures": ".sdid.figures",
    "exhibits.tables": "donorpool.saving donorpool.latex",
    "studies": ".runner",
    "studies.basque": ".firpo_possebom.application .firpo_possebom.claims",
    "studies.cao_dowd": ".cao_dowd.simulation .cao_dowd.application",
    "studies.cao_dowd_application": ".cao_dowd.application .cao_dowd.claims",
    "studies.cao_dowd_findings": ".cao_dowd.claims .cao_dowd.simulation",
    "studies.cells": ".cells .verdicts",
    "studies.firpo_possebom": ".firpo_possebom.simulation .firpo_possebom.claims",
    "studies.firpo_possebom_case": ".firpo_possebom.application",
    "studies.li": ".li.simulation",
    "studies.li_claims": ".li.claims .li_shankar.claims",
    "studies.li_shankar": ".li_shankar.simulation",
    "studies.sdid": ".sdid.simulation .sdid.application",
    "studies.sdid_application": ".sdid.application",
    "studies.sdid_claims": ".sdid.claims",
    "studies.showroom": ".li.application .exhibits",
}
RENAMED = {
    "studies.basque.claims": ".firpo_possebom.claims:application_claims",
    "studies.cao_dowd_application.claims": ".cao_dowd.claims:application_claims",
    "studies.cao_dowd_findings.claims": ".cao_dowd.claims:simulation_claims",
    "studies.firpo_possebom.claims": ".firpo_possebom.claims:simulation_claims",
    "studies.li_claims.li": ".li.claims:simulation_claims",
    "studies.li_claims.li_shankar": ".li_shankar.claims:simulation_claims",
}


def _look_up(old: str, name: str) -> Any:
    if f"{old}.{name}" in MOVED:
        return import_module(f"donorpool.{old}.{name}")
    for place in RENAMED.get(f"{old}.{name}", MOVED[old]).split():
        module, _, new_name = place.partition(":")
        names = vars(import_module(module, "donorpool_papers"))
        if (new_name or name) in names and not name.startswith("__"):
            return names[new_name or name]
    raise AttributeError(f"module 'donorpool.{old}' has no attribute {name!r}")


class Finder:
    """An import hook that gives each old module, empty but for a way to look up its names."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        """How to load `name`, if it is one of the old modules."""
        package, _dot, old = name.partition(".")
        known = package == "donorpool" and old in MOVED
        return ModuleSpec(name, self, is_package=True) if known else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Ask for an ordinary module."""

    def exec_module(self, module: ModuleType) -> None:
        """Give it its look-up."""
        vars(module)["__getattr__"] = partial(_look_up, module.__name__.partition(".")[2])
