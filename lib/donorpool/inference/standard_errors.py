"""Standard errors of the mean effect (SDID paper, section 5; the 2021 version, algorithms 2–4)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..arrays import Floats
from ..errors import NotApplicableError, check_choice, check_count
from ..estimators.fit import Fit
from ..estimators.staggered import cohort_fits, event_sums
from ..estimators.two_way import TwoWay, two_way
from ..panel import MIN_DONORS
from .assignments import DEFAULT_DRAWS, reassigned, reassignments

METHODS = ("placebo", "jackknife", "hc3", "bootstrap")


def standard_error(
    fit: Fit, method: str = "placebo", *, draws: int | None = None, seed: int = 0
) -> float:
    """The standard error of `fit.att`.

    "placebo" refits with donors as the treated, and assumes that all units are equally noisy. It
    tries every donor when one unit is treated. "jackknife" drops one unit at a time and
    "bootstrap" redraws units; both need several treated units. "hc3" assumes independent cells.
    The jackknife and HC3 hold the weights fixed, which is justified for sdid and did.
    """
    check_choice("method", method, METHODS)
    return _hc3(fit) if method == "hc3" else standard_errors(fit, method, draws, seed)[0]


def standard_errors(
    fit: Fit, method: str, draws: int | None, seed: int
) -> tuple[float, Floats, float]:
    """Standard errors of the mean effect and of the gap at event times -T to T-1 (NaN if none),
    and the refits' mean early MSPE."""
    panel, n = fit.panel, len(fit.path)
    if method != "placebo" and len(panel.treated_rows) < 2:
        raise NotApplicableError(
            f"The {method} needs several treated units: with one, it cannot see that unit's own "
            'noise. Use "placebo".'
        )
    if method == "jackknife":
        (total, count), mspe = _jackknife(fit), np.array(fit.pre_mspe)
    else:
        refits = _placebos(fit, draws, seed) if method == "placebo" else _draws(fit, draws, seed)
        rows = [(*event_sums(refit), refit.pre_mspe) for refit in refits]
        total, count, mspe = map(np.array, zip(*rows, strict=True))
    total = np.column_stack((total[:, n:].sum(axis=1), total))
    count = np.column_stack((count[:, n:].sum(axis=1), count))
    effects = np.ma.masked_array(total / np.maximum(count, 1), count == 0)
    errors = effects.std(axis=0).filled(np.nan)
    if method == "jackknife":
        errors *= np.sqrt(len(effects) - 1)
    if method != "placebo":  # one unit's gap has no spread across units to measure
        errors[1:][event_sums(fit)[1] < 2] = np.nan
    return float(errors[0]), errors[1:], float(mspe.mean())


def _placebos(fit: Fit, draws: int | None, seed: int) -> Iterator[Fit]:
    rows = fit.panel.donor_rows
    for chosen in reassignments(fit.panel, rows, draws, seed)[0]:
        yield fit.refit(reassigned(fit.panel, rows, chosen))


def _draws(fit: Fit, draws: int | None, seed: int) -> Iterator[Fit]:
    panel, rng = fit.panel, np.random.default_rng(seed)
    left, n = DEFAULT_DRAWS if draws is None else check_count("draws", draws, 2), len(panel.units)
    while left:
        rows = rng.integers(0, n, n)
        if MIN_DONORS <= np.sum(panel.starts[rows] >= len(fit.path)) < n:
            left -= 1
            yield fit.refit(panel.rearranged(rows, panel.starts[rows]))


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


def _jackknife(fit: Fit) -> tuple[Floats, Floats]:
    """Event sums with each unit left out in turn: the donors, and then each cohort's units."""
    n, n0 = len(fit.path), len(fit.omega)
    total, count = np.zeros((2, len(fit.panel.units), 2 * n))
    done = n0
    for part in cohort_fits(fit):
        Y, X, lam = _fixed(part, "jackknife")
        omega, n1 = part.omega, len(Y) - n0
        if omega.max() > 1 - 1e-9:
            raise NotApplicableError(
                "One donor has all the weight, so the jackknife cannot leave it out. "
                'Use "bootstrap".'
            )
        # Row i of `gaps` omits unit i, and the last row omits nobody.
        stack = np.concatenate(([Y], X))
        stack = stack - (stack[:, :, : len(lam)] @ lam)[:, :, None]
        synthetic, own = (omega @ stack[:, :n0])[:, None], stack[:, n0:].sum(axis=1, keepdims=True)
        without = (synthetic - omega[:, None] * stack[:, :n0]) / (1 - omega[:, None])
        sums = np.concatenate(
            (own - n1 * without, own - stack[:, n0:] - (n1 - 1) * synthetic, own - n1 * synthetic),
            1,
        )
        slopes = np.tile([value for _, value in part.slopes], (len(Y) + 1, 1))
        for i in range(n0 + (n1 if n1 > 1 else 0)) if len(X) else ():
            slopes[i] = _regression(part, Y, X, lam, i).coefficients[1:]
        gaps = sums[0] - np.einsum("ik,kit->it", slopes, sums[1:])
        source = np.full(len(total), len(Y))
        source[:n0], source[done : done + n1] = np.arange(n0), np.arange(n0, len(Y))
        span = slice(n - len(lam), 2 * n - len(lam))
        total[:, span] += gaps[source]
        count[:, span] += n1
        count[done : done + n1, span] -= 1
        done += n1
    return total, count


def _hc3(fit: Fit) -> float:
    if fit.panel.staggered:
        raise NotApplicableError('HC3 needs a common start. Use "jackknife".')
    Y, X, lam = _fixed(fit, "HC3 standard error")
    result = _regression(fit, Y, X, lam)
    if result.leverage.max() > 1 - 1e-9:
        raise NotApplicableError(
            "HC3 is not defined when a cell is fitted exactly, as a single treated cell is. "
            'Use "placebo".'
        )
    return float(np.linalg.norm(result.influence * result.residuals / (1 - result.leverage)))
