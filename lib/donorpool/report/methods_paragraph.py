"""A paragraph on the data, the method and the result, with its references, to paste in a paper."""

from __future__ import annotations

from contextlib import suppress
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

from ..display import count, fixed, number, union
from ..errors import NotApplicableError
from ..inference.result import Inference
from ..panel import as_list
from ..periods import label
from .effects import PERCENT
from .procedures import about
from .references import ABADIE, AUGMENTED, FECT, HSIAO, IMPUTATION, LI, REFERENCES, SDID, SPILLOVERS
from .wording import effect_decimals, interval_name, named, p_words, result_words, signed_percent

if TYPE_CHECKING:
    from .analysis import Analysis

DESCRIPTIONS = {
    "sdid": f"synthetic difference in differences ({SDID}), which weights both donors and "
    "pre-treatment periods",
    "did": "difference in differences, which weights all donors equally",
    "sc": f"a synthetic control ({ABADIE}) matched on the pre-treatment outcomes, with "
    "non-negative weights that sum to one",
    "msc": f"the modified synthetic control ({LI}), which has an intercept and non-negative "
    "weights of any sum",
    "augmented": f"the ridge-augmented synthetic control ({AUGMENTED})",
    "ols": f"a regression on the donors with unrestricted weights ({HSIAO})",
    "blend": f"donorpool's blend, an average of synthetic difference in differences ({SDID}) and "
    "ridge-weighted donor comparisons whose shares are set by their out-of-sample errors on "
    "untreated cells",
    "imputation": f"imputation ({IMPUTATION}; {FECT}), which fits unit and period effects on the "
    "untreated observations and predicts the treated ones",
    "adh": f"a synthetic control ({ABADIE}) matched on predictors",
}
MOST_NAMED = 12  # more treated units than this are only counted


def methods_paragraph(found: Analysis) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    sentences = [*_data(found), *_estimator(found), *_results(found)]
    text = " ".join([*sentences, f"We used donorpool {version('donorpool')}."])
    return text, [reference for cited, reference in REFERENCES.items() if cited in text]


def _data(found: Analysis) -> list[str]:
    panel, settings = found.panel, found.settings
    starts = panel.periods[panel.starts[panel.treated_rows]]
    when = f"with period {label(panel.start)}"
    if panel.staggered:
        when = f"between {label(starts.min())} and {label(starts.max())}"
    names = f" ({named(panel.treated)})" if len(panel.treated) <= MOST_NAMED else ""
    sentences = [
        f"We observe {panel.label} for {count(len(panel.treated), 'treated unit')}{names} "
        f"and {len(panel.donors)} never-treated donors over "
        f"{len(panel.periods)} periods, from {label(panel.periods[0])} to "
        f"{label(panel.periods[-1])}."
    ]
    if washout := int(settings.washout or 0):
        sentences.append(
            f"We leave out the first {count(washout, 'treated period')}, so the effect is "
            f"measured beginning {when}."
        )
    else:
        sentences.append(f"Treatment begins {when}.")
    if panel.switches_off:
        later = f"more than {count(settings.carryover, 'period')} " if settings.carryover else ""
        sentences.append(
            f"Treatment can end, and we count observations {later}after its end as untreated, "
            "which assumes that the effect has stopped by then."
        )
    if settings.exclude:
        sentences.append(f"We exclude {named(as_list(settings.exclude))}.")
    gaps = {
        "keep": f"The outcome is missing in {(~panel.observed).sum():,} of {panel.values.size:,} "
        "unit-periods.",
        "drop": "Donors with missing values are dropped.",
        "interpolate": "Missing values are interpolated linearly.",
        "zero": "Missing values count as zero.",
    }
    return sentences + ([gaps[settings.missing]] if settings.missing in gaps else [])


def _estimator(found: Analysis) -> list[str]:
    settings = found.settings
    described = DESCRIPTIONS.get(settings.method, f"donorpool's {found.fit.method} estimator")
    sentences = [f"We estimate the average effect on the treated by {described}."]
    added = ["an intercept"] if settings.intercept else []
    added += ["a linear trend"] if settings.trend else []
    if added:
        sentences.append(f"The fit includes {' and '.join(added)}.")
    if settings.covariates:
        how = f" by the {settings.adjust} method" if settings.adjust else ""
        sentences.append(f"We adjust for {named(as_list(settings.covariates))}{how}.")
    if settings.predictors:
        sentences.append(f"The predictors are {named(getattr(found.fit, 'names', ()))}.")
    if settings.training:
        sentences.append("Their importance is chosen by validation on earlier periods.")
    if settings.fit_window:
        sentences.append("The outcome is fitted from {} to {}.".format(*settings.fit_window))
    return sentences + _comparison(found)


def _comparison(found: Analysis) -> list[str]:
    fit, sentences = found.fit, []
    if fit.panel.staggered:
        whom = "never-treated units" if fit.controls == "never" else "units untreated at the time"
        sentences.append(
            f"Each adoption cohort is compared with the {whom}, and the cohorts are weighted by "
            "their treated observations."
        )
    if fit.panel.weighted:
        sentences.append(f"Treated units are weighted by their earlier {found.settings.weight}.")
    if fit.filled_cells:
        sentences.append(
            f"We fill {fit.filled_cells:,} observations of the controls from untreated ones, by "
            "unit and period effects and an AR(1) residual."
        )
    if fit.left_out_cells:
        sentences.append(
            f"We leave out {fit.left_out_cells:,} of {fit.panel.under_treatment.sum():,} treated "
            "observations that are missing or cannot be compared."
        )
    return sentences


def _procedure(result: Inference) -> str:
    known = about(result)
    return f"{known.rests_on} ({known.source})" if known.source else known.rests_on


def _results(found: Analysis) -> list[str]:
    effects, result = found.effects()["effect"], found.result
    share = f", or {signed_percent(effects[PERCENT])}" if PERCENT in effects else ""
    shown = partial(fixed, decimals=effect_decimals(found))
    sentences = [f"The estimate is {shown(found.fit.att)}{share}."]
    if result:
        own = "" if about(result).source else " This procedure is donorpool's own."
        sentences.append(
            f"Its {interval_name(found)} is {union(result.pieces, shown)}, with "
            f"{p_words(result)}. Both come from {_procedure(result)}.{own} It assumes that "
            f"{about(result).assumes}."
        )
    with suppress(NotApplicableError):
        if not found.settings.planned and (theirs := found.published()) is not result:
            gives = result_words(theirs, shown)
            sentences.append(f"The published procedure, {_procedure(theirs)}, gives {gives}.")
    with suppress(NotApplicableError):
        adjusted = found.spillover()
        sentences.append(
            f"Allowing for spillovers to {named(as_list(found.settings.exposed))} "
            f"({SPILLOVERS}) moves a synthetic control with an intercept from "
            f"{number(adjusted.unadjusted.att)} to {number(adjusted.att)}."
        )
    return sentences
