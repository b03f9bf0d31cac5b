"""The inference that an estimator's own paper uses, which a referee will expect to see."""

from __future__ import annotations

from contextlib import suppress

from ..errors import NotApplicableError, muted
from ..estimators.fit import Fit
from ..panel import MIN_DONORS
from .hcw import hcw_interval
from .ranks import comparable_placebos, rank_placebos
from .result import Alternative, Inference, check_resolution, normal_test, pieces_notes
from .standard_errors import Method, standard_error
from .subsampling import subsample


def published(
    fit: Fit,
    level: float = 0.95,
    *,
    alternative: Alternative = "two-sided",
    draws: int | None = None,
    seed: int = 0,
) -> Inference:
    """`infer(fit, procedure="published")`. The result's `method` names the procedure."""
    if fit.supports.fixed_weights or fit.panel.staggered:
        return _normal(fit, level, alternative, draws, seed)
    if fit.supports.subsampling and fit.model and fit.model.constraint != "simplex":
        with suppress(NotApplicableError):  # too few periods, which leaves the placebos
            if fit.model.constraint == "none" and alternative == "two-sided":
                return hcw_interval(fit, level)
            return subsample(fit, level=level, seed=seed, alternative=alternative)
    return _ranks(fit, level, alternative, draws, seed)


def _normal(fit: Fit, level: float, alternative: str, draws: int | None, seed: int) -> Inference:
    """The placebo standard error, or the bootstrap's where placebos would leave too few donors."""
    n_treated, n_donors = len(fit.panel.treated_rows), len(fit.panel.donor_rows)
    crowded = n_treated > 1 and n_donors < n_treated + MIN_DONORS
    method: Method = "bootstrap" if crowded else "placebo"
    error = standard_error(fit, method, draws=draws, seed=seed)
    return Inference(
        f"{method.capitalize()} standard error of Arkhangelsky et al., normal interval",
        fit.att,
        level,
        *normal_test(fit.att, error, level, alternative=alternative),
        standard_error=error,
    )


def _ranks(fit: Fit, level: float, alternative: str, draws: int | None, seed: int) -> Inference:
    """Abadie's rank of the ratio of late to early RMSE, which has no sign for a one-sided test."""
    test = comparable_placebos(fit, draws, seed)
    if alternative != "two-sided":
        return rank_placebos(test, level, False, alternative)
    n = test.n_assignments
    notes = check_resolution(n, level, f"{n - 1} placebos")
    with muted():
        test = test.using("rmspe", level=level)
        found = test.confidence_set()
    notes += (
        "The p-value is for no effect in any period. The interval holds the constant effects that "
        "the test accepts, which may be none.",
        *pieces_notes(found.pieces, []),
    )
    return Inference(
        f"Abadie's rank of the RMSE ratio ({test.rank} of {n})",
        fit.att,
        level,
        found.interval,
        test.p_value,
        notes=notes,
        _pieces=found.pieces,
    )
