"""The default inference: a t interval that combines three measures of the estimator's error.

docs/methods.md states the rule, and how its form and its constants were chosen.
"""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ..arrays import Floats, Ints
from ..display import number, percent
from ..errors import NotApplicableError, advice, check_draws
from ..estimators.fit import Fit
from ..estimators.refitting import REFUSALS, Window, in_time_gaps, in_time_windows
from ..estimators.staggered import cohort_fits, event_sums
from ..panel import MIN_PRE_PERIODS, Panel
from .placebo_errors import (
    DRAWS,
    EARLIER_DF,
    IN_TIME_PLACEBOS,
    NO_IN_TIME,
    Errors,
    Placebos,
    Spread,
    cohort_placebos,
    earliest_start,
    group_sizes,
    in_time_count,
    over_cohorts,
    random_groups,
    rms,
)
from .result import Inference, Request, t_inference
from .variation import EXACT_FIT, is_exact, lack_of_variation, rare_events

# The weights of the three mean squares in the variance.
IN_SPACE, IN_TIME, MISFIT = 2 / 3, 1 / 3, 1 / 2
# Every unit's noise gains this share of the placebos' median, to keep each ratio in bounds.
SHRINKAGE = 1 / 4
# Sampling is mentioned when it leaves the standard error uncertain by more than this share.
VISIBLE = 0.05


def combined(fit: Fit, request: Request) -> Inference:
    """See `infer`."""
    error, df, path_errors, _, notes = spread(fit, request.draws, request.seed)
    method = "Combined in-space and in-time placebos"
    return t_inference(method, fit, request, error, df, path_errors, notes=notes)


def spread(fit: Fit, draws: int | None, seed: int) -> Spread:
    """Refit each cohort on in-space and in-time placebos."""
    if cause := lack_of_variation(fit.panel):
        raise NotApplicableError(cause)
    donors = _most_unusual_first(fit.panel)
    if group_sizes(fit).sum() > 1:
        return spread_of(fit, cohort_placebos(fit, random_groups(fit, donors, draws, seed)))
    count = min(len(donors), DRAWS if draws is None else check_draws(draws, possible=len(donors)))
    ranks, weights = stratified_sample(len(donors), count, seed)
    [found] = cohort_placebos(fit, [donors[ranks, None]])
    if len(found.gaps) == count:  # imported weights may lack some placebos
        found = found._replace(gaps=found.gaps * np.sqrt(weights[:, None]))
    return spread_of(fit, [found])


def _most_unusual_first(panel: Panel) -> Ints:
    """The donors, by how far they change at the start for their noise. Names play no part."""
    pool, start = panel.pool, panel.starts.min()
    changes = pool[:, start:].mean(axis=1) - pool[:, :start].mean(axis=1)
    moves = np.diff(pool[:, :start])
    noise = rms((moves - np.median(moves, axis=0)).T)
    sizes = np.abs(changes - np.median(changes)) / (noise + (SHRINKAGE * np.median(noise) or 1))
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


def spread_of(fit: Fit, placebos: list[Placebos]) -> Spread:
    """The spread, given each cohort's in-space placebos."""
    parts, n = cohort_fits(fit), len(fit.path)
    in_space, in_time = list(map(_in_space, parts, placebos)), list(map(_in_time, parts))
    # A cohort that allows no in-time placebo has only the donors' errors to go by.
    stand_ins = [own if len(own.means) else x for own, x in zip(in_time, in_space, strict=True)]
    donors, earlier = over_cohorts(parts, in_space), over_cohorts(parts, stand_ins)
    misfit = over_cohorts(parts, list(map(_misfit, parts)))

    error = float(_combination(donors.means, earlier.means, misfit.means))
    path_errors = _combination(donors.paths, earlier.paths, misfit.paths)
    path_errors[:n] = rms(donors.paths[:, :n])  # before the start, the gaps are the fit's own
    n_windows = max(len(each.means) for each in in_time)
    notes: tuple[str, ...] = (_explained(donors, earlier, misfit, n_windows),)

    if events := rare_events(fit.panel):  # placebos without any event would say there is no error
        units = event_sums(fit)[1]
        error = max(error, float(events.least_error(units[n:].sum())))
        path_errors = np.maximum(path_errors, events.least_error(np.maximum(units, 1)))
        notes += ("Events are rare, so it is kept above the error of a Poisson count.",)
    if is_exact(error, fit.panel):
        raise NotApplicableError(EXACT_FIT)
    df = min(len(fit.omega), *(len(each.means) for each in in_space)) + min(n_windows, EARLIER_DF)
    notes += _sampling_note(fit, donors.means, error)
    return Spread(error, df, path_errors, earlier.means if n_windows else np.empty(0), notes)


def _combination(donors: Floats, earlier: Floats, misfit: Floats) -> Floats:
    variance = IN_SPACE * rms(donors) ** 2 + IN_TIME * rms(earlier) ** 2 + MISFIT * rms(misfit) ** 2
    return np.sqrt(variance)


def _in_space(fit: Fit, placebos: Placebos) -> Errors:
    """The placebos' errors, had they been as noisy before the start as the treated units were."""
    paths, usual = placebos.gaps, np.median(placebos.noise)
    if usual > fit.panel.rounding:  # with rare events it may be zero
        ratios = (fit.panel.noise + SHRINKAGE * usual) / (placebos.noise + SHRINKAGE * usual)
        paths = paths * ratios[:, None]
    return Errors(paths[:, fit.panel.n_pre :].mean(axis=1), paths)


def earlier_windows(fit: Fit) -> list[Window]:
    """Up to eight in-time placebos, evenly spread over the last two thirds of the history."""
    n_pre = fit.panel.n_pre
    first = max(MIN_PRE_PERIODS, n_pre // 3, earliest_start(fit) or 0)
    return in_time_windows(first, max(first, n_pre - 1), IN_TIME_PLACEBOS, fit.panel.n_post, n_pre)


def _in_time(fit: Fit) -> Errors:
    """The treated units' errors in each of those windows that the estimator accepts.

    The true start cuts some windows short. Their errors are taken to grow as a random walk's do,
    with the square root of time, and each window counts in proportion to its length.
    """
    panel, windows = fit.panel, []
    for window in earlier_windows(fit):
        with suppress(*REFUSALS):
            moved = fit.moved_to(window.start)
            windows.append(in_time_gaps(moved, panel.treated_rows, panel.donor_rows, window))
    since = np.arange(1, panel.n_post + 1)
    means, paths = np.zeros(len(windows)), np.zeros((len(windows), len(fit.path)))
    mean_length = sum(map(len, windows)) / max(len(windows), 1)
    for row, gaps in enumerate(windows):
        carried_on = gaps[-1] * np.sqrt(since[len(gaps) :] / len(gaps))
        paths[row, panel.n_pre :] = np.r_[gaps, carried_on] * math.sqrt(len(gaps) / mean_length)
        means[row] = gaps.mean() * math.sqrt(panel.n_post / mean_length)
    return Errors(means, paths)


def _misfit(fit: Fit) -> Errors:
    """The fit's mean gap in each run of pre-treatment periods, the latest first.

    A run is as long as the treatment, or half of those periods. Noise averages out of it, and what
    remains is a level, trend or season that the donors do not match.
    """
    n_pre = fit.panel.n_pre
    length = min(fit.panel.n_post, n_pre // 2)
    means = np.convolve(fit.residuals[:n_pre], np.full(length, 1 / length), "valid")[::-1]
    return Errors(means, np.outer(means, np.arange(len(fit.path)) >= n_pre))


def _explained(donors: Errors, earlier: Errors, misfit: Errors, n_windows: int) -> str:
    in_space, in_time, gaps = (number(float(rms(x.means)), 3) for x in (donors, earlier, misfit))
    found = [f"{in_space} in in-space placebos, which treat donors"]
    if n_windows:
        found += [f"{in_time} in {in_time_count(n_windows)}, with the start moved back"]
    words = (
        f"The standard error combines the estimator's typical errors: {'; '.join(found)}; and "
        f"{gaps} in the pre-treatment fit."
    )
    return words if n_windows else f"{words} {NO_IN_TIME}"


def _sampling_note(fit: Fit, errors: Floats, standard_error: float) -> tuple[str, ...]:
    """Say so if other draws could give a visibly different standard error.

    A sample of single donors cannot show what it missed, so it is always mentioned.
    """
    count, n_donors = len(errors), len(fit.omega)
    if group_sizes(fit).sum() == 1:
        words = f"The in-space placebos are a sample, {count} of the {n_donors} donors. "
        return (words + advice("`draws` uses all.", draws=n_donors),) if count < n_donors else ()
    share = IN_SPACE * np.std(errors**2) / math.sqrt(count) / (2 * standard_error**2)
    words = (
        f"The {count} in-space placebos are a sample, which leaves the standard error uncertain "
        f"by about {percent(round(share, 2))}. "
    )
    return (words + advice("Raise `draws` to steady it."),) if share > VISIBLE else ()
