"""The search for V: local descent on the nested loss in log V, and then branch and bound.

D holds the donors' predictors less the treated unit's, and Z the same for the outcome over the fit
window. W(V) minimizes sum_k v_k·(D'w)_k² on the simplex, and the loss is |Z'W(V)|².

The branching is over the weights that some V can produce. Let r = D'w be the imbalance in the
predictors. The optimality conditions say that w = W(V) for some V exactly when there is a vector p,
namely Vr scaled, with

    D_j·p >= 1 for every donor,   D_j·p = 1 where w_j > 0,   p_k and r_k of one sign.

That depends only on which donors w uses and on the signs of r. So the search fits the outcome
under the choices made so far, which bounds the loss from below, and asks whether a p exists. If
one does, V = p / r. If none does, the proof names a few donors and signs that cannot all stay as
they are, and the search branches on them. When no branch is left, the optimum is certified.

Signs are weak, so the bound also holds for a V with zeros, unless that V can match its predictors
exactly. `nested` covers that case.

A node's choices are one int8 per donor and then per predictor: 0 while open; for a donor 1
(D_j·p = 1) or -1 (w_j = 0); for a predictor the sign of r_k and p_k.
"""

from __future__ import annotations

import heapq
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .active_set import Factor, active_set, factor_for
from .jit import allocating, kernel, routine, step, wrapper
from .vectors import assign, combine, dot, fill, largest, multiply, solve_shifted, total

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


Choices = NDArray[np.int8]
# A node is closed when its bound is within this share of the best loss.
_CLOSE = 1e-6


@kernel
def branch_and_bound(
    D: Floats, Z: Floats, log_v: Floats, best: float, zeros: bool, missed: Floats, budget: int
) -> tuple[float, float]:
    """Improve `log_v`, whose loss is `best`, in place. Return its loss and the lower bound.

    V stays in its box unless it may have `zeros`. A node costs 1 of the `budget`, and a descent
    `STEPS`. The rows of `missed` receive the V of the first leaves that stayed above their bound.
    """
    (J, K), T = D.shape, Z.shape[1]
    fitting, supporting = new_problem(J + K, T + K + 1), new_problem(2 * J + K, K + 1)
    r, trial = np.empty(K), np.empty(K)
    nodes, heap = [_root(J, K)], [(0.0, 0)]
    closed, n_missed = np.inf, 0  # the least bound among the leaves, and how many were missed
    while len(heap) and budget > 0 and heap[0][0] < best * (1 - _CLOSE) - 1e-18:
        key, at = heapq.heappop(heap)
        node, u, y = nodes[at][0], nodes[at][1].copy(), nodes[at][2].copy()
        budget -= 1
        bound = relax(D, Z, node, u, r, fitting)
        if bound >= best * (1 - _CLOSE):
            continue
        if len(heap) and bound > heap[0][0] * 1.05 > key:  # others look better: come back later
            nodes[at] = (node, u, y)
            heapq.heappush(heap, (bound, at))
            continue
        if not supported(D, 1.0, node, 0.0, y, supporting):
            continue
        current, proof = node.copy(), y.copy()
        leaf = _complete(D, u, r, current, proof, supporting)
        if leaf:
            closed = bound if bound < closed else closed
            loss, p = bound, supporting.fitted[:K]
            if zeros:
                realize_with_zeros(current[J:], r, p, trial)
            else:
                loss = realize(D, Z, current, u, r, p, trial)
            if loss > bound * (1 + 1e-7):
                if n_missed < len(missed):
                    assign(missed[n_missed], trial)
                loss = descend(D, Z, trial, bound * (1 + 1e-7))
                budget -= STEPS
            if loss < best:
                best = loss
                assign(log_v, trial)
            if loss <= bound * 1.001:
                continue
            n_missed += 1
            fill(proof, 1.0)  # a leaf that the box keeps out of reach branches on every choice
        # Each child reverses one blamed choice, and keeps those before it.
        kept = node.copy()
        while True:
            i = _next_choice(kept, current, proof, u, r)
            if i < 0:
                break
            child = kept.copy()
            child[i], kept[i] = -current[i], current[i]
            heapq.heappush(heap, (bound, len(nodes)))
            nodes.append((child, u, y))
    if len(heap) and heap[0][0] < closed:
        closed = heap[0][0]
    return best, best if best < closed else closed


@allocating
def _root(J: int, K: int) -> tuple[Choices, Floats, Floats]:
    """A node is its choices, and warm starts for `relax` and `supported`. Here all are zero."""
    choices, u, y = np.empty(J + K, dtype=np.int8), np.empty(J + K), np.empty(2 * J + K)
    for i in range(J + K):
        choices[i] = 0
    fill(u, 0.0)
    fill(y, 0.0)
    return choices, u, y


@wrapper
def _complete(
    D: Floats, u: Floats, r: Floats, choices: Choices, proof: Floats, problem: Problem
) -> bool:
    """Make the open choices as the relaxed fit does, and return whether a p supports them all.

    Large weights and imbalances are tried by themselves first. A proof that blames only those
    gives few children, with high bounds.
    """
    J, K = D.shape
    least_u, least_r = 0.1 * total(u[:J]), 0.2 * largest(r)
    for _ in range(2):
        for j in range(J):
            if choices[j] == 0 and u[j] > least_u:
                choices[j] = 1
        for k in range(K):
            if choices[J + k] == 0 and abs(r[k]) >= least_r:
                choices[J + k] = 1 if r[k] >= 0 else -1
        if not supported(D, 1.0, choices, 0.0, proof, problem):
            return False
        least_u = least_r = 0.0
    return True


@step
def _next_choice(kept: Choices, current: Choices, proof: Floats, u: Floats, r: Floats) -> int:
    """The blamed open choice that looks dearest to reverse: signs first, then donors; else -1.

    The first child is the least constrained, so it should be the likeliest to close.
    """
    J, found, dearest = len(kept) - len(r), -1, -1.0
    for i in range(len(kept) - 1, -1, -1):
        if i < J and found >= J:
            break
        cost = u[i] if i < J else abs(r[i - J])
        if kept[i] == 0 and current[i] != 0 and proof[i] > 0 and cost > dearest:
            found, dearest = i, cost
    return found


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
