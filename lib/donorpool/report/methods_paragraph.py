"""A paragraph on the data, the method and the result, with its references, to paste in a paper."""

from __future__ import annotations

from contextlib import suppress
from importlib.metadata import version
from typing import TYPE_CHECKING

from ..display import count, number, union
from ..errors import NotApplicableError, listing
from ..inference.procedures import PLACEBO_T
from ..inference.result import Inference
from ..panel import as_list
from ..periods import label
from .effects import PERCENT
from .wording import interval_name, p_words, procedure_name, result_words, signed_percent

if TYPE_CHECKING:
    from .analysis import Analysis

_JASA = "Journal of the American Statistical Association"
ABADIE, ANDREWS, SDID = "Abadie et al. 2010", "Andrews 2003", "Arkhangelsky et al. 2021"
AUGMENTED, SPILLOVERS = "Ben-Michael et al. 2021", "Cao and Dowd 2019"
CONFORMAL, FIRPO = "Chernozhukov et al. 2021", "Firpo and Possebom 2018"
HSIAO, LI = "Hsiao et al. 2012", "Li 2020"
IMPUTATION, FECT = "Borusyak et al. 2024", "Liu et al. 2024"
REFERENCES = {
    ABADIE: "Abadie, A., Diamond, A. and Hainmueller, J. (2010). Synthetic control methods for "
    "comparative case studies: estimating the effect of California's tobacco control program. "
    f"{_JASA} 105(490), 493–505.",
    ANDREWS: "Andrews, D. W. K. (2003). End-of-sample instability tests. Econometrica 71(6), "
    "1661–1694.",
    SDID: "Arkhangelsky, D., Athey, S., Hirshberg, D. A., Imbens, G. W. and Wager, S. (2021). "
    "Synthetic difference-in-differences. American Economic Review 111(12), 4088–4118.",
    AUGMENTED: "Ben-Michael, E., Feller, A. and Rothstein, J. (2021). The augmented synthetic "
    f"control method. {_JASA} 116(536), 1789–1803.",
    IMPUTATION: "Borusyak, K., Jaravel, X. and Spiess, J. (2024). Revisiting event-study designs: "
    "robust and efficient estimation. Review of Economic Studies 91(6), 3253–3285.",
    SPILLOVERS: "Cao, J. and Dowd, C. (2019). Estimation and inference for synthetic control "
    "methods with spillover effects. Working paper.",
    CONFORMAL: "Chernozhukov, V., Wüthrich, K. and Zhu, Y. (2021). An exact and robust conformal "
    f"inference method for counterfactual and synthetic controls. {_JASA} 116(536), 1849–1864.",
    FIRPO: "Firpo, S. and Possebom, V. (2018). Synthetic control method: inference, sensitivity "
    "analysis and confidence sets. Journal of Causal Inference 6(2), 20160026.",
    HSIAO: "Hsiao, C., Ching, H. S. and Wan, S. K. (2012). A panel data approach for program "
    "evaluation: measuring the benefits of political and economic integration of Hong Kong with "
    "mainland China. Journal of Applied Econometrics 27(5), 705–740.",
    LI: "Li, K. T. (2020). Statistical inference for average treatment effects estimated by "
    f"synthetic control methods. {_JASA} 115(532), 2068–2083.",
    FECT: "Liu, L., Wang, Y. and Xu, Y. (2024). A practical guide to counterfactual estimators for "
    "causal inference with time-series cross-sectional data. American Journal of Political Science "
    "68(1), 160–176.",
}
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
_DEFAULT = (
    "Both come from Student's t, with a standard error that is the larger of two root mean square "
    "errors: of placebo estimates for the donors, rescaled by pre-treatment fit, and of placebo "
    "estimates for the treated units at earlier dates. This procedure is donorpool's own."
)
# The source of a procedure, by a phrase in its name. The first match counts.
PROCEDURES = {
    "subsampl": LI,
    "andrews": ANDREWS,
    "end-of-sample": ANDREWS,
    "conformal": CONFORMAL,
    "hcw": HSIAO,
    "hsiao": HSIAO,
    "rank": f"{ABADIE}; {FIRPO}",
    "bootstrap standard error, normal": FECT,
    "standard error": SDID,
}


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
    sentences = [
        f"We observe {panel.outcome} for {count(len(panel.treated), 'treated unit')} "
        f"({listing(panel.treated, 8)}) and {len(panel.donors)} never-treated donors over "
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
        sentences.append(f"We exclude {listing(as_list(settings.exclude), 50)}.")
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
        sentences.append(f"We adjust for {listing(as_list(settings.covariates), 50)}{how}.")
    if settings.predictors:
        sentences.append(f"The predictors are {listing(getattr(found.fit, 'names', ()), 50)}.")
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
    name = procedure_name(result)
    cited = next((work for phrase, work in PROCEDURES.items() if phrase in name.lower()), None)
    name = name.replace(" of Arkhangelsky et al.", "")
    return f"{name}; see {cited}" if cited else name


def _results(found: Analysis) -> list[str]:
    effects, result = found.effects()["effect"], found.result
    share = f", or {signed_percent(effects[PERCENT])}" if PERCENT in effects else ""
    sentences = [f"The estimate is {number(found.fit.att)}{share}."]
    if result:
        default = found.settings.procedure in PLACEBO_T
        sentences.append(
            f"Its {interval_name(found)} is {union(result.pieces)}, with {p_words(result)}"
            + (f". {_DEFAULT}" if default else f" ({_procedure(result)}).")
        )
    with suppress(NotApplicableError):
        if (theirs := found.published()) is not result:
            sentences.append(
                f"The published procedure ({_procedure(theirs)}) gives {result_words(theirs)}."
            )
    with suppress(NotApplicableError):
        adjusted = found.spillover()
        sentences.append(
            f"Allowing for spillovers to {listing(as_list(found.settings.exposed), 50)} "
            f"({SPILLOVERS}) moves a synthetic control with an intercept from "
            f"{number(adjusted.unadjusted.att)} to {number(adjusted.att)}."
        )
    return sentences
