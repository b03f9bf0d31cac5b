"""The nested loss as a function of log V, and local descent on it.

D holds the donors' predictors less the treated unit's, and Z the same for the outcome over the fit
window. W(V) minimizes sum_k v_k·(D'w)_k² on the simplex, and the loss is |Z'W(V)|².
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .active_set import Factor, active_set, factor_for
from .jit import allocating, kernel, routine, step, wrapper
from .vectors import assign, combine, dot, fill, multiply, solve_shifted, total

# By default the smallest entry of V is at least this share of the largest.
FLOOR = 1e-8
LOG_FLOOR = math.log(FLOOR)
STEPS = 100  # the most in one descent
_NUDGE = 1e-4  # the change in log V that measures a slope


class Problem(NamedTuple):
    """Room to solve min |A'x - b| over x >= 0 again and again. b is zero but for a last 1."""

    A: Floats
    b: Floats
    factor: Factor
    fitted: Floats  # A'x


@allocating
def new_problem(n_rows: int, length: int) -> Problem:
    """A problem with A all zero."""
    A, b = np.empty((n_rows, length)), np.empty(length)
    for j in range(n_rows):
        fill(A[j], 0.0)
    fill(b, 0.0)
    b[-1] = 1.0
    return Problem(A, b, factor_for(A, 0.0), np.empty(length))


@wrapper
def nested_loss(
    D: Floats, Z: Floats, log_v: Floats, u: Floats, gap: Floats, inner: Problem
) -> float:
    """The loss at `log_v`. `u` is a warm start and becomes proportional to W; `gap` becomes Z'W."""
    _weigh_predictors(D, log_v, inner.A)
    return _outcome_loss(active_set(inner.A, inner.b, 0.0, u, inner.factor), Z, u, gap)


@routine
def _weigh_predictors(D: Floats, log_v: Floats, A: Floats) -> None:
    J, K = D.shape
    for k in range(K + 1):
        root = math.exp(log_v[k] / 2) if k < K else 1.0
        for j in range(J):
            A[j, k] = root * D[j, k] if k < K else 1.0


@routine
def _outcome_loss(solved: bool, Z: Floats, u: Floats, gap: Floats) -> float:
    if not solved:
        return np.inf
    combine(u, Z, gap)
    multiply(gap, 1.0 / total(u))
    return dot(gap, gap)


@kernel
def descend(D: Floats, Z: Floats, log_v: Floats, goal: float) -> float:
    """Improve `log_v` in place by Levenberg–Marquardt steps within its box; return the loss.

    It stops early at a loss of `goal`.
    """
    (J, K), T = D.shape, Z.shape[1]
    inner, u, gap, moved = new_problem(J, K + 1), np.empty(J), np.empty(T), np.empty(T)
    slopes, trial, H = np.empty((K, T)), np.empty(K), np.empty((K, K))
    fill(u, 0.0)
    loss = nested_loss(D, Z, log_v, u, gap, inner)
    damping = 1e-2 * loss
    for _ in range(STEPS):
        if loss <= goal:
            break
        for k in range(K):
            assign(trial, log_v)
            trial[k] += _NUDGE
            nested_loss(D, Z, trial, u, slopes[k], inner)
            _to_slope(slopes[k], gap, log_v[k])
        better = np.inf
        for _attempt in range(12):
            _damped_step(slopes, gap, damping, log_v, H, trial)
            better = nested_loss(D, Z, trial, u, moved, inner)
            if better < loss:
                break
            damping *= 5
        if not better < loss:
            break
        assign(log_v, trial)
        assign(gap, moved)
        finished = loss - better < 1e-9 * loss
        loss, damping = better, damping / 8
        if finished:
            break
    return loss


@step
def _to_slope(nudged: Floats, gap: Floats, here: float) -> None:
    """Turn the gap after a nudge into its slope, or zero if descent would leave the box."""
    for t in range(len(gap)):
        nudged[t] = (nudged[t] - gap[t]) / _NUDGE
    downhill = -dot(nudged, gap)
    if (here <= LOG_FLOOR and downhill < 0) or (here >= 0 and downhill > 0):
        fill(nudged, 0.0)


@step
def _damped_step(
    slopes: Floats, gap: Floats, damping: float, log_v: Floats, H: Floats, trial: Floats
) -> None:
    """Put in `trial` where the damped Gauss–Newton step from `log_v` ends."""
    for k in range(len(trial)):
        trial[k] = -dot(slopes[k], gap)
        for i in range(k + 1):
            H[k, i] = dot(slopes[k], slopes[i])
    solve_shifted(H, damping + 1e-300, trial, np.int64(0))
    for k in range(len(trial)):
        trial[k] = into_box(log_v[k] + trial[k])


@step
def into_box(log_v: float) -> float:
    """The nearest allowed value of an entry of log V."""
    return LOG_FLOOR if log_v < LOG_FLOOR else 0.0 if log_v > 0 else log_v
