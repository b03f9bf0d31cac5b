"""Standard errors of the ATT (SDID paper, section 5; the 2021 version, algorithms 2–4)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Literal, get_args

import numpy as np

from ..arrays import Floats
from ..errors import (
    NotApplicableError,
    PanelError,
    advice,
    check_choice,
    check_count,
    check_draws,
    check_type,
)
from ..estimators.fit import Fit, effective_count
from ..estimators.imputation import ImputationFit
from ..estimators.refitting import (
    DEFAULT_DRAWS,
    REFUSALS,
    others,
    reassigned,
    reassignments,
    refit_each,
)
from ..estimators.staggered import cohort_fits, event_sums, event_units
from ..estimators.two_way import TwoWay, two_way
from ..panel import MIN_DONORS, Panel
from ..progress import steps
from .result import Inference, Request, normal_test, t_inference

Method = Literal["placebo", "jackknife", "hc3", "bootstrap", "block_jackknife"]
METHODS = get_args(Method)
# Each refit's summed gaps and unit counts by event time, and the refits' mean pre-treatment MSPE.
Sums = tuple[Floats, Floats, float]


def standard_error(
    fit: Fit,
    method: Method = "placebo",
    *,
    draws: int | None = None,
    seed: int = 0,
    block: int | None = None,
) -> float:
    """The standard error of `fit.att`, as Arkhangelsky et al. define it.

    Parameters
    ----------
    fit : Fit
        From any estimator. The jackknives and HC3 hold the weights fixed, so take only `sdid` and
        `did`.
    method : {"placebo", "jackknife", "hc3", "bootstrap", "block_jackknife"}
        "placebo" refits with donors as the treated, and assumes that all units are equally noisy.
        "jackknife" drops one unit at a time and "bootstrap" redraws units; both need several
        treated units. "hc3" assumes independent cells. "block_jackknife" leaves out `block`
        periods of one unit at a time, for errors that are correlated over shorter spans than that.
    draws : int, optional
        The most refits. By default 500, or with one treated unit a placebo for every donor.
    seed : int
        Seeds those draws.
    block : int, optional
        By default the cube root of the number of periods.

    Returns
    -------
    float

    Notes
    -----
    With τ_b the estimate from the b-th of B refits, and τ their mean::

        placebo, bootstrap:  variance = Σ_b (τ_b - τ)² / B
        jackknife:           variance = Σ_b (τ_b - τ)² (B - 1) / B

    References
    ----------
    Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019), "Synthetic difference in differences",
    NBER working paper 25532, section 5.

    The same authors (2021), American Economic Review 111(12), algorithms 2–4.

    Examples
    --------
    >>> import donorpool as dp
    >>> round(dp.standard_error(dp.sdid(dp.datasets.prop99())), 2)
    9.37
    """
    check_type(fit, Fit)
    check_choice("method", method, METHODS)
    if method == "block_jackknife":
        return block_jackknife(_cell_regression(fit, "block jackknife"), fit.panel.n_pre, block)
    if block is not None:
        raise ValueError('block goes with method="block_jackknife". Leave it out.')
    return _hc3(fit) if method == "hc3" else standard_errors(fit, method, draws, seed)[0]


def standard_errors(
    fit: Fit, method: str, draws: int | None, seed: int
) -> tuple[float, Floats, float]:
    """Standard errors of the ATT and of the gap at event times -T to T-1 (NaN if none),
    and the refits' mean pre-treatment MSPE."""
    n = len(fit.path)
    if method != "placebo" and _effective_units(fit) < 2:
        raise NotApplicableError(
            f"The {method} needs several treated units: with one, or one that outweighs the rest, "
            'it cannot see the noise of that unit. Use "placebo".'
        )
    if method == "jackknife":
        total, count, mspe = _jackknife(fit) if fit.is_regular else _refitted_jackknife(fit)
    elif method == "placebo":
        total, count, mspe = _placebos(fit, draws, seed)
    else:
        total, count, mspe = _bootstrap(fit, draws, seed)
    error = float(_spread(total[:, n:].sum(axis=1), count[:, n:].sum(axis=1)))
    path_errors = _spread(total, count)
    if method != "placebo":  # one unit's gap has no spread across units to measure
        path_errors[event_units(fit) < 2] = np.nan
    factor = math.sqrt(len(total) - 1) if method == "jackknife" else 1.0
    return factor * error, factor * path_errors, mspe


def _effective_units(fit: Fit) -> int:
    """How many treated units there are, or in an incomplete panel how many they are worth."""
    if fit.is_regular:
        return len(fit.panel.treated_rows)
    return round(effective_count(fit.panel.sizes * fit.estimated.sum(axis=1)))


def _spread(total: Floats, count: Floats) -> Floats:
    """The standard deviation of total / count over the rows that have a count, or else NaN."""
    seen, effects = count > 0, total / np.where(count > 0, count, 1)
    rows = np.where(seen.any(axis=0), seen.sum(axis=0), np.nan)
    deviations = seen * (effects - np.sum(seen * effects, axis=0) / rows)
    return np.sqrt(np.sum(deviations**2, axis=0) / rows)


def _summed(fit: Fit, panels: Iterator[Panel], count: int, name: str) -> Sums:
    """Refit on each panel. Where blocks differ, a panel in which none is left is passed over."""
    rows = []
    for panel in steps(name, panels, count):
        with suppress(*(() if fit.is_regular else REFUSALS)):
            refit = fit.refit(panel)
            rows.append((*event_sums(refit), refit.pre_mspe))
    if len(rows) < max(count / 2, 2):
        raise NotApplicableError(
            f"Only {len(rows)} of {count} refits could be made.", 'Use `procedure="auto"`.'
        )
    total, size, mspe = map(np.array, zip(*rows, strict=True))
    return total, size, float(mspe.mean())


def _placebos(fit: Fit, draws: int | None, seed: int) -> Sums:
    panel, n = fit.panel, len(fit.path)
    sets = reassignments(panel, panel.donor_rows, draws, seed)[0]
    if not panel.is_block:
        panels = (reassigned(panel, panel.donor_rows, each) for each in sets)
        return _summed(fit, panels, len(sets), "Placebos")
    found = refit_each(fit, sets, others(panel.donor_rows, sets), panel.n_pre)
    total, count = np.zeros((2, len(sets), 2 * n))
    event_times = slice(panel.n_post, panel.n_post + n)
    total[:, event_times], count[:, event_times] = found.residuals, 1
    return total, count, float(found.pre_mspe.mean())


def _bootstrap(fit: Fit, draws: int | None, seed: int) -> Sums:
    if not fit.supports.repeated_units:
        raise NotApplicableError(
            f"The bootstrap draws some units twice, which this {fit.method} fit cannot take.",
            'Use `procedure="auto"`.',
        )
    count = DEFAULT_DRAWS if draws is None else check_draws(draws)
    return _summed(fit, islice(_resampled(fit, seed), count), count, "Bootstrap")


def _resampled(fit: Fit, seed: int) -> Iterator[Panel]:
    """Panels of units drawn with replacement, leaving out those that the estimator cannot take."""
    panel, rng, n = fit.panel, np.random.default_rng(seed), len(fit.panel.starts)
    least = MIN_DONORS if fit.controls == "never" else 0
    while True:
        rows = rng.integers(0, n, n)
        if least <= np.sum(panel.starts[rows] >= len(fit.path)) < n:
            with suppress(PanelError):
                yield panel.rearranged(rows, panel.starts[rows])


def _refitted_jackknife(fit: Fit) -> Sums:
    """The blocks change with the unit that is left out, so the whole fit is made again."""
    panel, everyone = fit.panel, np.arange(len(fit.panel.starts))

    def panels() -> Iterator[Panel]:
        for rows in (np.delete(everyone, row) for row in everyone):
            with suppress(PanelError):
                yield panel.rearranged(rows, panel.starts[rows])

    found = _summed(fit, panels(), len(everyone), "Jackknife")
    if len(found[0]) < len(everyone):
        raise NotApplicableError(
            "Without one of the units there is no estimate, so the jackknife cannot leave it out.",
            'Use `procedure="auto"`.',
        )
    return found


def _fixed(fit: Fit, method: str) -> tuple[Floats, Floats, Floats]:
    """Outcomes and covariates, donors first, and the time weights."""
    if not fit.supports.fixed_weights:
        raise NotApplicableError(
            f"The {method} holds the weights of a two-way regression fixed, and this {fit.method} "
            'fit is not one. Use "placebo", or "bootstrap" with several treated units.'
        )
    rows = np.concatenate((fit.panel.donor_rows, fit.panel.treated_rows))
    X = fit.panel.covariates([name for name, _ in fit.slopes], rows)
    return fit.panel.values[rows], X, fit.time_weights.to_numpy()


def _regression(fit: Fit, Y: Floats, X: Floats, lam: Floats, omit: int | None = None) -> TwoWay:
    return two_way(Y, X, fit.omega, lam, unweighted=fit.supports.equal_cells, omit=omit)


def _jackknife(fit: Fit) -> Sums:
    """Event sums with each unit left out in turn: the donors, and then each cohort's units."""
    n, n_donors = len(fit.path), len(fit.omega)
    total, count = np.zeros((2, len(fit.panel.starts), 2 * n))
    first = n_donors
    for part in cohort_fits(fit):
        gaps, size = _gaps_without_each(part), len(part.panel.treated_rows)
        members = slice(first, first + size)
        # Leaving out a unit of another cohort changes nothing in this one.
        sums = np.tile(gaps[-1], (len(total), 1))
        sums[:n_donors], sums[members] = gaps[:n_donors], gaps[n_donors:-1]
        event_times = slice(part.panel.n_post, part.panel.n_post + n)
        total[:, event_times] += sums
        count[:, event_times] += size
        count[members, event_times] -= 1
        first += size
    return total, count, fit.pre_mspe


def _gaps_without_each(fit: Fit) -> Floats:
    """One cohort's summed gaps without each donor, without each of its units, and with all."""
    Y, X, lam = _fixed(fit, "jackknife")
    if fit.omega.max() > 1 - 1e-9:
        raise NotApplicableError(
            'One donor has all the weight, so the jackknife cannot leave it out. Use "bootstrap".'
        )
    gaps = _differences_without_each(Y, fit.omega, lam)
    for covariate, slopes in zip(X, _slopes_without_each(fit, Y, X, lam).T, strict=True):
        gaps -= slopes[:, None] * _differences_without_each(covariate, fit.omega, lam)
    return gaps


def _differences_without_each(values: Floats, omega: Floats, lam: Floats) -> Floats:
    """The treated units' summed double differences, in the rows of `_gaps_without_each`."""
    changes = values - (values[:, : len(lam)] @ lam)[:, None]
    donors, treated = changes[: len(omega)], changes[len(omega) :]
    synthetic = omega @ donors
    synthetic_without = (synthetic - omega[:, None] * donors) / (1 - omega[:, None])
    everyone = np.sum(treated - synthetic, axis=0)
    without_donor = treated.sum(axis=0) - len(treated) * synthetic_without
    without_treated = everyone - (treated - synthetic)
    return np.vstack((without_donor, without_treated, everyone))


def _slopes_without_each(fit: Fit, Y: Floats, X: Floats, lam: Floats) -> Floats:
    """The covariates' slopes, in the rows of `_gaps_without_each`."""
    slopes = np.tile([value for _, value in fit.slopes], (len(Y) + 1, 1))
    if not len(X):
        return slopes
    alone = len(Y) == len(fit.omega) + 1  # without its only unit a cohort has no gap to adjust
    for row in range(len(Y) - 1 if alone else len(Y)):
        if fit.slopes_without:
            slopes[row] = fit.slopes_without(row)
        else:
            slopes[row] = _regression(fit, Y, X, lam, row).coefficients[1:]
    return slopes


def _cell_regression(fit: Fit, method: str) -> TwoWay:
    """The weighted regression behind the fit, for methods that work on its cells."""
    if not fit.panel.is_block:
        raise NotApplicableError(
            f'The {method} needs a common start and a complete panel. Use "jackknife".'
        )
    if fit.slopes_without:
        raise NotApplicableError(
            f"The {method} needs the covariates in the regression.",
            'Use "jackknife", or `adjust="regression"`.',
        )
    return _regression(fit, *_fixed(fit, method))


def _hc3(fit: Fit) -> float:
    result = _cell_regression(fit, "HC3 standard error")
    if result.leverage.max() > 1 - 1e-9:
        raise NotApplicableError(
            "HC3 is not defined when a cell is fitted exactly, as a single treated cell is. "
            'Use "placebo".'
        )
    return float(np.linalg.norm(result.influence * result.residuals / (1 - result.leverage)))


def block_jackknife(regression: TwoWay, n_pre: int, block: int | None = None) -> float:
    """The effect's standard error, from leaving out `block` periods of one unit at a time.

    Blocks are laid out in both directions from the start, so none straddles it. Their default
    length is the cube root of the number of periods, rounded up. Blocks of one period give HC3.
    """
    n_periods = len(regression.column_weights)
    length = math.ceil(n_periods ** (1 / 3)) if block is None else check_count("block", block)
    edges = np.union1d([0], np.arange(n_pre % length, n_periods, length))

    # Within a unit, the hat matrix is its weight times the identity, plus terms @ shares.T for the
    # unit's own effect and the regressors. Leaving out a block is thus a small system in those.
    rest = 1 - regression.row_weights
    terms = np.concatenate(([np.ones_like(regression.residuals)], regression.regressors))
    shares = np.concatenate(([np.outer(rest, regression.column_weights)], regression.influences))
    held = np.add.reduceat(np.einsum("jit,kit->itjk", shares, terms), edges, axis=1)
    pull = np.add.reduceat(np.einsum("jit,it->itj", shares, regression.residuals), edges, axis=1)
    systems = rest[:, None, None, None] * np.eye(len(terms)) - held
    if np.linalg.det(systems).min() < 1e-9:
        raise NotApplicableError(
            f"Without one block of {length} periods the effect cannot be estimated, as when it "
            'holds every treated cell. Use a smaller block=, or "placebo".'
        )
    changes = np.linalg.solve(systems, pull[..., None])[..., 1, 0]
    return float(np.linalg.norm(changes))


def t_interval(method: str, fit: Fit, request: Request) -> Inference:
    """The interval from the "placebo", "jackknife" or "bootstrap" standard error."""
    error, path_errors, their_mspe = standard_errors(fit, method, request.draws, request.seed)
    n_treated, n_donors = _effective_units(fit), len(fit.panel.donor_rows)
    df = n_donors - 1 if method == "placebo" else min(len(fit.omega), n_treated) - 1
    # The placebo and bootstrap spreads divide by the count, which matters when it is small.
    widen = 1.0 if method == "jackknife" else math.sqrt((df + 1) / df)
    if method == "placebo" and their_mspe > 0:  # a unit that fits worse than the donors errs more
        widen *= max(1.0, math.sqrt(fit.pre_mspe / their_mspe))
    # Fewer units reach some event times, and their spread then has fewer degrees of freedom.
    dfs = None if method == "placebo" else np.clip(event_units(fit) - 1.0, 1, df)
    name = f"{method.capitalize()} standard error"
    return t_inference(name, fit, request, widen * error, df, widen * path_errors, dfs)


def normal_interval(fit: Fit, request: Request, method: Method | None = None) -> Inference:
    """The paper's own: by default the placebo standard error, or else the bootstrap's.

    The placebo one needs more donors than treated units. For `imputation` with five or more of
    those, the bootstrap is R fect's default.
    """
    n_treated, imputed = _effective_units(fit), isinstance(fit, ImputationFit)
    crowded = len(fit.panel.donor_rows) < len(fit.panel.treated_rows) + MIN_DONORS
    redrawn = (crowded and n_treated > 1) or (imputed and n_treated >= 5)
    method = method or ("bootstrap" if redrawn else "placebo")
    error = standard_error(fit, method, draws=request.draws, seed=request.seed)
    source = "" if imputed and redrawn else " of Arkhangelsky et al."
    name = f"{method.capitalize()} standard error{source}, normal interval"
    verdict = normal_test(fit.att, error, request.level, alternative=request.alternative)
    notes = (WHAT_IT_COUNTS[method],) if n_treated > 1 else ()
    return Inference(name, fit.att, request.level, *verdict, standard_error=error, notes=notes)


_DIFFERENCES = "counts how much the effects differ between the treated units"
WHAT_IT_COUNTS = {
    "placebo": advice(
        "It treats donors, as Stata's vce(placebo) does, and takes the treated units to be no "
        "noisier than those. "
        f'`procedure="bootstrap"`, like vce(bootstrap), also {_DIFFERENCES}, and can be far larger.'
    ),
    "bootstrap": f"It redraws whole units, as Stata's sdid and R's fect do, and so {_DIFFERENCES}.",
    "jackknife": f"It leaves out one unit at a time, and so {_DIFFERENCES}.",
}
