"""summary.json, as docs/your-data.md describes it. Format 1 may gain keys, and never loses one."""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from ..errors import NotApplicableError
from ..files import sha256
from ..inference.result import Inference
from ..periods import label
from .campaign import campaign
from .effects import PERCENT, TOTAL
from .wording import design_words, published_words, rejects, spillover_words

if TYPE_CHECKING:
    from .analysis import Analysis

FORMAT = 1


def summary_json(found: Analysis) -> str:
    """The result, the settings and the input's hash."""
    settings, panel, fit, result = found.settings, found.panel, found.fit, found.result
    effects = found.effects()
    notes = [*panel.notes, *filter(None, [design_words(found)]), *spillover_words(found)]
    notes += result.notes if result else [found.refusal]
    notes += published_words(found)
    has_percent = PERCENT in effects.index
    record = {
        "format": FORMAT,
        "donorpool": version("donorpool"),
        "verdict": found.verdict,
        "att": fit.att,
        "percent": effects["effect"].get(PERCENT),
        "cumulative": effects["effect"].get(TOTAL),
        "att_with_spillovers": _or_none(lambda: found.spillover().att),
        "interval": result and result.interval,
        "interval_kind": _kind(result),
        "interval_pieces": result and result.pieces,
        "percent_interval": effects.loc[PERCENT].tolist()[1:] if result and has_percent else None,
        "p_value": result and result.p_value,
        "standard_error": result and result.standard_error,
        "minimum_detectable_effect": found.detectable,
        "minimum_detectable_percent": found.detectable_percent,
        "negligible_range": found.negligible,
        "campaign": None if settings.spend is None else campaign(found)._asdict(),
        "level": settings.level,
        "alternative": settings.alternative,
        "method": settings.method,
        "inference": result and result.method,
        "published": _or_none(lambda: _published(found)),
        "pre_mspe": fit.pre_mspe,
        "controls": fit.controls,
        "treated_cells": int(fit.estimated.sum()),
        "left_out_cells": fit.left_out_cells,
        "filled_cells": fit.filled_cells,
        "outcome": panel.outcome,
        "label": panel.label,
        "scale": panel.scale,
        "treated": [str(unit) for unit in panel.treated],
        "start": label(panel.start),
        "unit_effects": _or_none(lambda: _units(found)),
        "weights": {str(unit): weight for unit, weight in fit.weights.items()},
        "notes": [found.worded(note) for note in notes],
        "cautions": [found.worded(caution) for caution in found.cautions()],
        "input": {"name": settings.path.name, "sha256": sha256(settings.path)},
        "settings": found.recorded,
    }
    return json.dumps(_plain(record), indent=2, allow_nan=False, default=label) + "\n"


def _or_none(side_result: Callable[[], Any]) -> Any:
    try:
        return side_result()
    except NotApplicableError:
        return None


def _kind(result: Inference | None) -> str:
    if result is None:
        return "none"
    if any(map(math.isnan, result.interval)):
        return "empty"
    return "unbounded" if any(map(math.isinf, result.interval)) else "bounded"


def _published(found: Analysis) -> dict[str, Any]:
    theirs = found.published()
    return {
        "inference": theirs.method,
        "interval": theirs.interval,
        "interval_kind": _kind(theirs),
        "p_value": theirs.p_value,
        "standard_error": theirs.standard_error,
        "agrees": found.result and bool(rejects(theirs) == rejects(found.result)),
    }


def _units(found: Analysis) -> dict[str, Any]:
    table = found.unit_effects()
    return table.assign(start=table["start"].map(label)).rename(index=str).to_dict("index")


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity, so those become null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
