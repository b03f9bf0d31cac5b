"""A t interval from the treated units' own errors in in-time placebos, for units that were chosen.

Chosen units are not like the donors, so placebos on donors say little about them. Only the later
half of the pre-treatment periods is used, which leaves the earlier half free for the choice. More
pre-treatment periods move that half later, never back into the periods of the choice.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..display import number
from ..errors import NotApplicableError
from ..estimators.fit import Fit
from ..estimators.refitting import Window, in_time_gaps, in_time_windows
from ..panel import Scale
from .result import Inference, Request, t_inference

MOST_STARTS = 40
LEAST_WINDOWS, LEAST_PERIODS = 3, 12


class Placebos(NamedTuple):
    """In-time placebos, a row each: the gap in every period, and the mean counterfactual."""

    gaps: Floats
    levels: Floats

    def scaled_to(self, level: float) -> Floats:
        """The gaps, had every counterfactual been at `level`. All levels must be positive."""
        return self.gaps * (level / self.levels[:, None])


def periods_needed(duration: int) -> int:
    """The fewest pre-treatment periods whose later half holds enough separate windows."""
    return max(2 * LEAST_WINDOWS * duration, LEAST_PERIODS)


def first_held_out(n_pre: int) -> int:
    """The position at which the later half begins."""
    return n_pre // 2


def held_out_windows(n_pre: int, duration: int) -> list[Window]:
    """In-time placebos that lie wholly in the later half. They may overlap."""
    return in_time_windows(first_held_out(n_pre), n_pre - duration, MOST_STARTS, duration, n_pre)


def degrees_of_freedom(n_pre: int, duration: int) -> float:
    """How many independent errors the windows are worth."""
    return min((n_pre - first_held_out(n_pre)) / duration, MOST_STARTS)


def is_amount(values: Floats, scale: Scale) -> bool:
    """Whether shares of the outcome have a meaning. A few refunds among sales do not spoil it."""
    return scale == "levels" and bool(-values[values < 0].sum() < 0.01 * values.sum())


def rolling_placebos(fit: Fit, treated: Ints, donors: Ints, windows: list[Window]) -> Placebos:
    """Refit with the rows `treated` beginning in each of the windows, which are equally long."""
    gaps = np.array([in_time_gaps(fit, treated, donors, window) for window in windows])
    target = fit.panel.values[treated].mean(axis=0)
    observed = np.array([target[start:end] for start, end in windows])
    return Placebos(gaps, np.mean(observed - gaps, axis=1))


def typical_error(gaps: Floats) -> float:
    """The root mean square error of the windows' ATTs."""
    return float(np.sqrt(np.mean(gaps.mean(axis=1) ** 2)))


def rolling(fit: Fit, request: Request) -> Inference:
    """See `infer`."""
    panel = fit.panel
    n_pre, duration = fit.n_pre, panel.n_post
    if n_pre < periods_needed(duration):
        raise NotApplicableError(
            f"Rolling placebos for {duration} treated periods need {periods_needed(duration)} "
            f"periods before them, but there are {n_pre}.",
            'Use `procedure="auto"`.',
        )
    windows = held_out_windows(n_pre, duration)
    found = rolling_placebos(fit, panel.treated_rows, panel.donor_rows, windows)
    gaps, now = found.gaps, float(fit.path[n_pre:].mean())
    if is_amount(panel.values[:, :n_pre], panel.scale) and min(now, found.levels.min()) > 0:
        gaps = found.scaled_to(now)
    error, df = typical_error(gaps), degrees_of_freedom(n_pre, duration)
    path_errors = np.zeros(2 * len(fit.path))
    path_errors[len(fit.path) :][:duration] = np.sqrt(np.mean(gaps**2, axis=0))
    note = f"In {len(windows)} in-time placebos the estimate errs by about {number(error)}."
    method = "Rolling placebos on the treated units"
    return t_inference(method, fit, request, error, df, path_errors, notes=(note,))
