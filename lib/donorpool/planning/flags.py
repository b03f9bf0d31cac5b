"""The flags of `donorpool plan`. Each is also a parameter of 11_plan_a_test."""

from __future__ import annotations

import argparse
from typing import Any

from ..estimators.catalog import ESTIMATORS
from ..inference.result import ALTERNATIVES
from ..report.flags import flag

READING = (
    *("unit", "time", "outcome"),
    *("where", "first", "last", "exclude", "donors", "combine", "missing", "per", "log"),
    *("sheet", "encoding", "delimiter", "decimal", "date_order"),
)


def _one(text: str, kind: type = str, shown: str | None = None) -> dict[str, Any]:
    return {"help": text, "type": kind, "metavar": shown}


def _several(text: str, kind: type, shown: str) -> dict[str, Any]:
    return _one(text, kind, shown) | {"nargs": "+", "action": "extend"}


FLAGS = {
    "size": _several("how many units to treat (default 3)", int, "N"),
    "duration": _several("for how many periods (default 14)", int, "N"),
    "must_treat": _several("units that are in every group", str, "UNIT"),
    "never_treat": _several("units that may only be donors", str, "UNIT"),
    "neighbours": _several("if one of a pair is treated, the other is no donor", str, "UNIT=UNIT"),
    "min_share": _one("the group's least share of the total, as in 0.05", float, "SHARE"),
    "max_share": _one("and its greatest", float, "SHARE"),
    "level": _one("the confidence level (default 0.95)", float),
    "power": _one("the chance of finding the lift (default 0.8)", float),
    "alternative": _one(f"{', '.join(ALTERNATIVES)} (default two-sided)"),
    "method": _one(f"{', '.join(ESTIMATORS)} (default sdid)"),
    "cost": _one("the cost of one more unit of the outcome, for a budget", float),
    "top": _one("the groups to offer for each size and duration (default 5)", int, "N"),
    "seed": _one("the seed of the search (default 0)", int),
    "option": _one("the option to describe and save (default 0, the best)", int, "N"),
    "start": _one("when the test will begin (default: right after the history)", str, "PERIOD"),
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    """Add all but the reader's flags, which are those of `analyze`."""
    group = parser.add_argument_group("the test")
    for name, how in FLAGS.items():
        group.add_argument(flag(name), **how)
