"""The nested loss as a function of log V, and local descent on it.

D holds the donors' predictors less the treated unit's, and Z the same for the outcome over the fit
window. W(V) minimizes sum_k v_k·(D'w)_k² on the simplex, and the loss is |Z'W(V)|².
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .active_set import active_set
from .jit import kernel
from .newton import solve_shifted

# The smallest entry of V is at least 1e-8 of the largest. With zeros W(V) need not be unique.
LOG_FLOOR = math.log(1e-8)


@kernel
def nested_loss(D: Floats, Z: Floats, log_v: Floats, u: Floats, gap: Floats) -> float:
    """The loss at `log_v`. `u` is a warm start and becomes proportional to W; `gap` becomes Z'W."""
    J, K = D.shape
    A, b = np.empty((J, K + 1)), np.empty(K + 1)
    for k in range(K):
        root = math.exp(log_v[k] / 2)
        b[k] = 0.0
        for j in range(J):
            A[j, k] = root * D[j, k]
    b[K] = 1.0
    for j in range(J):
        A[j, K] = 1.0
    if not active_set(A, b, 0.0, u, np.bool_(False)):
        return np.inf
    total = loss = 0.0
    for t in range(len(gap)):
        gap[t] = 0.0
    for j in range(J):
        if u[j] > 0:
            total += u[j]
            for t in range(len(gap)):
                gap[t] += u[j] * Z[j, t]
    for t in range(len(gap)):
        gap[t] /= total
        loss += gap[t] * gap[t]
    return loss


@kernel
def descend(D: Floats, Z: Floats, log_v: Floats, steps: int, goal: float) -> float:
    """Improve `log_v` in place by Levenberg–Marquardt steps within its box; return the loss.

    It stops early at a loss of `goal`.
    """
    (J, K), T = D.shape, Z.shape[1]
    u, gap, moved = np.zeros(J), np.empty(T), np.empty(T)
    slopes, trial, H, g = np.empty((K, T)), np.empty(K), np.empty((K, K)), np.empty(K)
    loss = nested_loss(D, Z, log_v, u, gap)
    damping = 1e-2 * loss
    for _ in range(steps):
        if loss <= goal:
            break
        for k in range(K):
            here = log_v[k]
            log_v[k] = here + 1e-4
            nested_loss(D, Z, log_v, u, moved)
            log_v[k] = here
            g[k] = 0.0
            for t in range(T):
                slopes[k, t] = (moved[t] - gap[t]) / 1e-4
                g[k] -= slopes[k, t] * gap[t]
            if (here <= LOG_FLOOR and g[k] < 0) or (here >= 0 and g[k] > 0):
                g[k] = 0.0
                for t in range(T):
                    slopes[k, t] = 0.0
        better = np.inf
        for _attempt in range(12):
            for k in range(K):
                for i in range(k + 1):
                    total = 0.0
                    for t in range(T):
                        total += slopes[k, t] * slopes[i, t]
                    H[k, i] = total
            step = solve_shifted(H, damping + 1e-300, g, np.int64(0))
            for k in range(K):
                trial[k] = min(max(log_v[k] + step[k], LOG_FLOOR), 0.0)
            better = nested_loss(D, Z, trial, u, moved)
            if better < loss:
                break
            damping *= 5
        if not better < loss:
            break
        for k in range(K):
            log_v[k] = trial[k]
        for t in range(T):
            gap[t] = moved[t]
        finished = loss - better < 1e-9 * loss
        loss, damping = better, damping / 8
        if finished:
            break
    return loss
