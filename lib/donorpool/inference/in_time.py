"""The in-time placebos of the default interval: when they start, and their errors."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ..arrays import Floats
from ..estimators.blocks import Block
from ..estimators.fit import Fit
from ..estimators.refitting import REFUSALS, Window, in_time_gaps, in_time_windows
from ..panel import MIN_PRE_PERIODS, Panel
from .in_space import Errors, earliest_start, rms
from .variation import rare_events

IN_TIME_PLACEBOS = 8


def earlier_windows(fit: Fit, guarded: bool = True) -> list[Window]:
    """Up to eight in-time placebos, evenly spread, so that slow swings in the treated units show.

    The first leaves an eighth of the pre-treatment periods to fit. The last leaves room for the
    whole treatment, or else half of those periods. A treatment longer than its history would
    magnify the errors of such short fits, so it takes the last two thirds instead.
    """
    n_pre, n_post = fit.panel.n_pre, fit.panel.n_post
    if guarded and n_post > n_pre:
        first, last = max(n_pre // 3, earliest_start(fit) or 0), n_pre - 1
    else:
        first, last = earliest_start(fit) or n_pre // 8, max(n_pre - n_post, n_pre // 2)
    first = max(first, MIN_PRE_PERIODS)
    return in_time_windows(first, max(first, last), IN_TIME_PLACEBOS, n_post, n_pre)


def gaps_in(fit: Fit, guarded: bool, window: Window) -> Floats:
    moved = fit.moved_to(window.start) if guarded else fit
    return in_time_gaps(moved, fit.panel.treated_rows, fit.panel.donor_rows, window)


def refilled_gaps_in(panel: Panel, block: Block, part: Fit, window: Window) -> Floats:
    """Gaps are filled again, from the periods that the placebo may see."""
    if block.known(panel).all() and not block.looks_ahead:
        return gaps_in(part, True, window)
    earlier = block.backdated(panel, *window).panel(panel, part.panel._columns)
    return part.refit(earlier).residuals[earlier.n_pre :]


def earlier_errors(
    fit: Fit, donors: Errors, guarded: bool, gaps_of: Callable[[Window], Floats]
) -> Errors:
    """The errors in each of those windows that the estimator accepts.

    A window that the true start cut short is carried on to the treatment's length, changing in
    size as the donors' errors do.
    """
    panel, windows = fit.panel, []
    for window in earlier_windows(fit, guarded):
        with suppress(*REFUSALS):
            windows.append(gaps_of(window))
    n_pre, post = panel.n_pre, donors.paths[:, panel.n_pre :]
    running_means = np.cumsum(post, axis=1) / np.arange(1, post.shape[1] + 1)
    size_of_gap, size_of_mean = rms(post), rms(running_means)  # by periods since the start
    capped = guarded and (panel.n_post > n_pre or bool(rare_events(panel)))
    means, paths = np.zeros(len(windows)), np.zeros((len(windows), len(fit.path)))
    for row, gaps in enumerate(windows):
        last = len(gaps) - 1
        means[row] = gaps.mean() * _growth(size_of_mean, last, capped)[-1]
        paths[row, n_pre : n_pre + last] = gaps[:last]
        paths[row, n_pre + last :] = gaps[last] * _growth(size_of_gap, last, capped)
    return Errors(means, paths)


def _growth(sizes: Floats, since: int, capped: bool) -> Floats:
    """The sizes from position `since` on, relative to the size there.

    If `capped`, they grow no faster than a random walk, with the square root of time.
    """
    if sizes[since] <= 1e-9 * sizes.max():  # nothing to measure a change from
        return np.ones(len(sizes) - since)
    walk = np.sqrt(np.arange(since + 1, len(sizes) + 1) / (since + 1))
    return np.minimum(sizes[since:] / sizes[since], walk if capped else np.inf)
