"""The three small problems that `v_branching` solves at a node.

Choices are one int8 per donor and then per predictor: 0 while open; for a donor 1 (D_j·p = 1) or
-1 (w_j = 0); for a predictor the sign of r_k and p_k.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .active_set import active_set
from .jit import allocating, routine, step, wrapper
from .v_local import LOG_FLOOR, Problem, into_box, nested_loss, new_problem
from .vectors import assign, combine, dot, fill, largest, multiply, total

Choices = NDArray[np.int8]
# Sign constraints are imposed by a penalty this heavy. A penalty relaxes, so bounds stay valid.
_STIFF = 1e3


@wrapper
def relax(D: Floats, Z: Floats, node: Choices, u: Floats, r: Floats, problem: Problem) -> float:
    """The least loss under the node's choices. Fills `u` (weights, then slacks) and `r`."""
    _pose_relaxation(D, Z, node, problem.A)
    active_set(problem.A, problem.b, 0.0, u, problem.factor)
    return _relaxed_loss(D, u, r, problem.A, problem.fitted)


@step
def _pose_relaxation(D: Floats, Z: Floats, node: Choices, A: Floats) -> None:
    (J, K), T = D.shape, Z.shape[1]
    for j in range(J):
        if node[j] < 0:
            fill(A[j], 0.0)
            continue
        assign(A[j, :T], Z[j])
        for k in range(K):
            A[j, T + k] = _STIFF * D[j, k] * node[J + k]
        A[j, T + K] = 1.0
    for k in range(K):
        A[J + k, T + k] = -_STIFF if node[J + k] else 0.0


@step
def _relaxed_loss(D: Floats, u: Floats, r: Floats, A: Floats, fitted: Floats) -> float:
    weight = total(u[: len(D)])
    if weight <= 0:
        return np.inf
    combine(u[: len(D)], D, r)
    multiply(r, 1.0 / weight)
    combine(u, A, fitted)
    return dot(fitted[:-1], fitted) / (weight * weight)


@wrapper
def supported(
    D: Floats, level: float, choices: Choices, least: float, y: Floats, problem: Problem
) -> bool:
    """Whether some p with D_j·p >= `level` obeys the choices and has |p_k| >= `least`.

    This is least-distance programming by Farkas' lemma. If so, `problem.fitted` begins with a
    multiple of the shortest p. If not, the positive entries of `y` mark the choices to blame. `y`
    is also a warm start.
    """
    _pose_support(D, level, choices, least, problem.A)
    active_set(problem.A, problem.b, 0.0, y, problem.factor)
    return _leaves_a_residual(y, problem.A, problem.fitted)


@routine
def _pose_support(D: Floats, level: float, choices: Choices, least: float, A: Floats) -> None:
    J, K = D.shape
    for j in range(J):
        at_least, at_most = A[J + K + j], A[j]
        for k in range(K):
            at_least[k], at_most[k] = D[j, k], -D[j, k] if choices[j] > 0 else 0.0
        at_least[K], at_most[K] = level, -level if choices[j] > 0 else 0.0
    for k in range(K):
        A[J + k, k], A[J + k, K] = choices[J + k], least


@routine
def _leaves_a_residual(y: Floats, A: Floats, fitted: Floats) -> bool:
    combine(y, A, fitted)
    return dot(fitted[:-1], fitted) + (fitted[-1] - 1) * (fitted[-1] - 1) > 1e-18


@step
def realize_with_zeros(signs: Choices, r: Floats, p: Floats, log_v: Floats) -> None:
    """Set V = p / r. Entries that the default box would not hold become zero."""
    top, least_p, least_r = -np.inf, 1e-10 * largest(p), 1e-12 * largest(r)
    for k in range(len(r)):
        log_v[k] = _log_ratio(p[k], r[k] * signs[k], least_r) if abs(p[k]) > least_p else -np.inf
        top = log_v[k] if log_v[k] > top else top
    for k in range(len(r)):
        log_v[k] = log_v[k] - top if log_v[k] - top >= LOG_FLOOR else -np.inf


@allocating
def realize(
    D: Floats, Z: Floats, leaf: Choices, u: Floats, r: Floats, p: Floats, log_v: Floats
) -> float:
    """Find a `log_v` in the box whose W is close to the leaf's, and return its loss."""
    (J, K), unit = D.shape, largest(r)
    _even_out(D, leaf, u, r, p)
    ratios, top = np.empty(K), -np.inf
    for k in range(K):
        ratios[k] = _log_ratio(p[k], r[k] * leaf[J + k], 1e-12 * unit)
        capped = _log_ratio(p[k], r[k] * leaf[J + k], 1e-3 * unit)
        top = capped if capped > top else top
    # The ratios may span more than the box, so it is slid along them.
    inner, w, gap, trial = new_problem(J, K + 1), np.empty(J), np.empty(Z.shape[1]), np.empty(K)
    assign(w, u)
    best = np.inf
    for shift in range(-6, 20, 2):
        for k in range(K):
            trial[k] = into_box(ratios[k] - top - shift)
        loss = nested_loss(D, Z, trial, w, gap, inner)
        if loss < best:
            best = loss
            assign(log_v, trial)
    return best


@wrapper
def _even_out(D: Floats, leaf: Choices, u: Floats, r: Floats, p: Floats) -> None:
    """Replace `p` by the one that gives the most even V, unless only a V with zeros would do."""
    (J, K), unit = D.shape, largest(r)
    sizes, scaled, used, y = np.empty(K), np.empty((J, K)), leaf.copy(), np.empty(2 * J + K)
    for k in range(K):
        size = r[k] * leaf[J + k] / unit
        sizes[k] = size if size > 1e-3 else 1e-3
        for j in range(J):
            scaled[j, k] = (D[j, k] - r[k]) * sizes[k]
    for j in range(J):
        used[j] = u[j] > 0
    fill(y, 0.0)
    problem = new_problem(2 * J + K, K + 1)
    if supported(scaled, 0.0, used, 1e-4, y, problem):
        for k in range(K):
            p[k] = problem.fitted[k] * sizes[k]


@step
def _log_ratio(p: float, r: float, least_r: float) -> float:
    return math.log((abs(p) + 1e-100) / (r if r > least_r else least_r))
