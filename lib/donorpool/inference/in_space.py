"""The in-space placebos of the default interval: which donors are treated, and their errors."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..display import percent
from ..errors import NotApplicableError, advice, check_draws
from ..estimators.blocks import Block
from ..estimators.fit import Fit, effective_count
from ..estimators.refitting import REFUSALS, others, refit_each
from ..estimators.staggered import cohort_fits
from ..panel import MIN_DONORS, Panel
from ..progress import steps
from .variation import rare_events

DRAWS = 200
# Errors grow less than in proportion to the pre-treatment RMSE, which is itself a noisy measure.
SCALING = 0.75
# Sampling is mentioned when it leaves the standard error uncertain by more than this share.
VISIBLE = 0.05


class Placebos(NamedTuple):
    """The gaps of groups of untreated units, as groups by periods.

    With them go each group's `Fit.scale` and `Panel.noise`.
    """

    gaps: Floats
    scales: Floats
    noise: Floats


class Errors(NamedTuple):
    """Placebo errors, a row each: of the ATT, and of the gap in each period."""

    means: Floats
    paths: Floats


def rms(errors: Floats) -> Floats:
    """The root mean square over the rows, or zero if there are none."""
    return np.sqrt(np.sum(errors**2, axis=0) / max(len(errors), 1))


def group_sizes(fit: Fit) -> Ints:
    """The cohorts' sizes, cut so as to take at most a third of the donors, or else one each."""
    sizes = np.array([len(part.panel.treated_rows) for part in cohort_fits(fit)])
    room = min(sizes.sum(), len(fit.omega) // 3)
    return np.maximum(sizes * room // sizes.sum(), 1)


def dealt(fit: Fit, orders: Ints) -> list[Ints]:
    """Give each cohort in turn the next donors of every order, starting again if they run out."""
    ends = np.cumsum(group_sizes(fit))
    return np.split(orders.take(np.arange(ends[-1]), axis=1, mode="wrap"), ends[:-1], axis=1)


def random_groups(fit: Fit, donors: Ints, draws: int | None, seed: int) -> list[Ints]:
    """For each cohort, the donors that stand in for it, as draws by positions among the donors."""
    count = DRAWS if draws is None else check_draws(draws)
    return dealt(fit, np.random.default_rng(seed).permuted(np.tile(donors, (count, 1)), axis=1))


def in_space_placebos(fit: Fit, draws: int | None, seed: int) -> list[Placebos]:
    """Each cohort's placebos, chosen by the donors' outcomes and never by their names or order."""
    donors = most_unusual_first(fit.panel)
    if group_sizes(fit).sum() > 1:
        return cohort_placebos(fit, random_groups(fit, donors, draws, seed))
    count = min(len(donors), DRAWS if draws is None else check_draws(draws, possible=len(donors)))
    ranks, weights = stratified_sample(len(donors), count, seed)
    [found] = cohort_placebos(fit, [donors[ranks, None]])
    if len(found.gaps) == count:  # imported weights may lack some placebos
        found = found._replace(gaps=found.gaps * np.sqrt(weights[:, None]))
    return [found]


def placebo_groups(fit: Fit, draws: int | None, seed: int) -> list[Ints]:
    """The groups of "placebo_t", drawn by position. A lone stand-in is by default every donor."""
    donors = np.arange(len(fit.omega))
    if group_sizes(fit).sum() > 1:
        return random_groups(fit, donors, draws, seed)
    most = None if draws is None else check_draws(draws, possible=len(donors))
    return [np.random.default_rng(seed).permutation(donors)[:most, None]]


def most_unusual_first(panel: Panel) -> Ints:
    """The donors, by how far they change at the start for their noise. Names play no part."""
    pool, start = panel.pool, panel.starts.min()
    changes = pool[:, start:].mean(axis=1) - pool[:, :start].mean(axis=1)
    moves = np.diff(pool[:, :start])
    noise = rms((moves - np.median(moves, axis=0)).T)
    sizes = np.abs(changes - np.median(changes)) / (noise + (np.median(noise) / 4 or 1))
    # Ties go by the outcomes, and are not left to rounding.
    return np.lexsort((*pool.T, -np.round(sizes / (sizes.max() or 1), 9)))


def stratified_sample(n: int, count: int, seed: int) -> tuple[Ints, Floats]:
    """`count` of `n` ranks, and their weights, which average one.

    A few donors can make up most of a mean square. So the first ranks are all taken, for half of
    the sample, and the other half is evenly spread over the rest.
    """
    sure = count // 2
    rest, drawn = n - sure, count - sure
    offset = np.random.default_rng(seed).integers(rest)
    ranks = np.r_[np.arange(sure), sure + (np.arange(drawn) * rest + offset) // drawn]
    return ranks, np.repeat([1, rest / drawn], [sure, drawn]) * count / n


def check_enough_units(fit: Fit) -> None:
    """Refuse one treated unit with two donors."""
    if len(fit.panel.starts) == 1 + MIN_DONORS:
        raise NotApplicableError(
            "Two donors are too few to judge one treated unit by. Add donors. Or, with many "
            'pre-treatment periods, ask for the "conformal" procedure, which rejects far too often '
            "if the donors miss a trend or a season."
        )


def cohort_placebos(fit: Fit, groups: list[Ints]) -> list[Placebos]:
    """Refit each cohort on its groups of donors."""
    check_enough_units(fit)
    pairs = steps("In-space placebos", list(zip(cohort_fits(fit), groups, strict=True)))
    return [_donor_placebos(part, part.panel.donor_rows[each]) for part, each in pairs]


def refit_groups(
    fit: Fit, groups: Ints, rows: Ints, n_pre: int, n_periods: int | None = None
) -> Placebos:
    """Treat each group after `n_pre` periods, against the rest of `rows`."""
    groups, repeats = np.unique(np.sort(groups), axis=0, return_inverse=True)
    found = refit_each(fit, groups, others(rows, groups), n_pre, n_periods)
    at = repeats.ravel()
    return Placebos(found.residuals[at], found.scale[at], found.noise[at])


def _donor_placebos(fit: Fit, groups: Ints) -> Placebos:
    """Treat each group of donors at the true start, against the other donors."""
    try:
        found = refit_groups(fit, groups, fit.panel.donor_rows, fit.panel.n_pre)
    except REFUSALS:
        return _placebos_among_everyone(fit, groups)
    # Unrestricted weights overfit less with fewer donors, in proportion to the periods spared.
    return found._replace(gaps=found.gaps * (1 + groups.shape[1] / _spare_periods(fit)))


def _placebos_among_everyone(fit: Fit, groups: Ints) -> Placebos:
    """For a fit that cannot do without the treated units, as imported weights cannot.

    They stay in the pool, less their estimated effect. A group that still fails is passed over.
    """
    panel = fit.panel
    values = panel.values.copy()
    values[panel.treated_rows, panel.n_pre :] -= fit.residuals[panel.n_pre :]
    unaffected, everyone = fit.refit(panel.with_values(values)), np.arange(len(values))
    found, reason = [], ""
    for group in groups:
        try:
            found.append(refit_groups(unaffected, group[None], everyone, panel.n_pre))
        except REFUSALS as refusal:
            reason = str(refusal)
    if not found:
        raise NotApplicableError("An interval needs fits that treat the donors instead. " + reason)
    return Placebos(*map(np.concatenate, zip(*found, strict=True)))


def _spare_periods(fit: Fit) -> float:
    """The pre-treatment periods less the coefficients, or infinity if those are restricted."""
    if fit.model is None or fit.model.constraint != "none":
        return math.inf
    return fit.panel.n_pre - fit.model.n_parameters(len(fit.omega))


def earliest_start(fit: Fit) -> int | None:
    """For OLS, the first in-time placebo that keeps over half of the periods it has to spare."""
    spare = _spare_periods(fit)
    return fit.panel.n_pre - (int(spare) - 1) // 2 if math.isfinite(spare) else None


def no_errors(n_periods: int) -> Errors:
    return Errors(np.empty(0), np.empty((0, n_periods)))


def among_controls(panel: Panel, block: Block) -> Errors:
    """For a block too small to refit: the DID of each control against the others."""
    controls = block.tables(panel)[0, len(block.rows) :]
    changes = controls - controls[:, : block.n_pre].mean(axis=1, keepdims=True)
    n, sizes = len(controls), panel.sizes[block.rows]
    # A contrast of independent units has a variance in proportion to its squared coefficients.
    variance = (1 / effective_count(sizes) + 1 / n) * n / (n - 1)
    paths = (changes - changes.mean(axis=0)) * variance**0.5
    return Errors(paths[:, block.n_pre :].mean(axis=1), paths)


def rescaled(fit: Fit, placebos: Placebos, guarded: bool, short: bool = False) -> Errors:
    """The placebos' errors, had they fitted as well as the treated units do.

    A flexible fit can be all but exact, so its RMSE counts as at least half the noise. On a
    `short` history a close fit may be luck, so it counts as at least the placebos' lower quartile.
    """
    own = max(fit.scale, fit.panel.noise / 2)
    theirs = np.maximum(placebos.scales, placebos.noise / 2)
    if short:
        least = float(np.quantile(theirs, 0.25))
        own, theirs = max(own, least), np.maximum(theirs, least)
    ratios = (own / theirs) ** SCALING
    if guarded:  # a flat history, or one with a few events, says nothing about later errors
        flat = np.minimum(own, theirs) <= fit.panel.rounding
        ratios[flat | bool(rare_events(fit.panel))] = 1
    paths = placebos.gaps * ratios[:, None]
    return Errors(paths[:, fit.panel.n_pre :].mean(axis=1), paths)


def nearest_errors(fit: Fit, guarded: bool, short: bool = False) -> list[Errors]:
    """For treated units beyond all donors in level, each cohort's error on the nearest donors.

    A shock that falls on the largest units, or on the smallest, averages out of random groups.
    """
    panel, parts = fit.panel, cohort_fits(fit)
    pre = panel.starts.min()
    above = panel.pool[:, :pre].mean(axis=1) - panel.target[:pre].mean()
    if above.min() > 0 or above.max() < 0:
        donors = most_unusual_first(panel) if guarded else np.arange(len(above))  # to break ties
        groups = dealt(fit, donors[np.argsort(np.abs(above[donors]), kind="stable")][None])
        with suppress(NotApplicableError):
            pairs = zip(parts, cohort_placebos(fit, groups), strict=True)
            return [rescaled(*pair, guarded, short) for pair in pairs]
    return [no_errors(len(fit.path))] * len(parts)


def sampling_note(fit: Fit, errors: Floats, standard_error: float) -> tuple[str, ...]:
    """Say so if other draws could give a visibly different standard error.

    A sample of single donors cannot show what it missed, so it is always mentioned.
    """
    count, n_donors = len(errors), len(fit.omega)
    if group_sizes(fit).sum() == 1:
        words = f"The in-space placebos are a sample, {count} of the {n_donors} donors. "
        return (words + advice("`draws` uses all.", draws=n_donors),) if count < n_donors else ()
    share = np.std(errors**2) / math.sqrt(count) / (2 * standard_error**2)
    words = (
        f"The {count} in-space placebos are a sample, which leaves the standard error uncertain "
        f"by about {percent(round(share, 2))}. "
    )
    return (words + advice("Raise `draws` to steady it."),) if share > VISIBLE else ()
