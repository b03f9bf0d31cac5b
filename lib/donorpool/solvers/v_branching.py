"""Branch and bound over the weights that some V can produce.

Notation is that of `v_local`. Let r = D'w be the imbalance in the predictors. The optimality
conditions say that w = W(V) for some V exactly when there is a vector p, namely Vr scaled, with

    D_j·p >= 1 for every donor,   D_j·p = 1 where w_j > 0,   p_k and r_k of one sign.

That depends only on which donors w uses and on the signs of r. So the search fits the outcome
under the choices made so far, which bounds the loss from below, and asks whether a p exists. If
one does, V = p / r. If none does, the proof names a few donors and signs that cannot all stay as
they are, and the search branches on them. When no branch is left, the optimum is certified.

A node is one int8 per donor and then per predictor: 0 while open; for a donor 1 (D_j·p = 1) or -1
(w_j = 0); for a predictor the sign of r_k and p_k.
"""

from __future__ import annotations

import heapq
import math

import numpy as np
from numpy.typing import NDArray

from ..arrays import Floats
from .active_set import active_set
from .jit import kernel
from .v_local import LOG_FLOOR, descend, nested_loss

# Sign constraints are imposed by a penalty this heavy. A penalty relaxes, so bounds stay valid.
_STIFF = 1e3


@kernel
def combination(x: Floats, A: Floats) -> Floats:
    """x'A, for an x that is mostly zero."""
    total = np.zeros(A.shape[1])
    for j in range(len(x)):
        if x[j] != 0:
            for t in range(len(total)):
                total[t] += x[j] * A[j, t]
    return total


@kernel
def _relax(D: Floats, Z: Floats, node: NDArray[np.int8], u: Floats, r: Floats) -> float:
    """The least loss under the node's choices. Fills `u` (weights, then slacks) and `r`."""
    (J, K), T = D.shape, Z.shape[1]
    A, b = np.zeros((J + K, T + K + 1)), np.zeros(T + K + 1)
    b[T + K] = 1.0
    for j in range(J):
        if node[j] >= 0:
            for t in range(T):
                A[j, t] = Z[j, t]
            for k in range(K):
                A[j, T + k] = _STIFF * D[j, k] * node[J + k]
            A[j, T + K] = 1.0
    for k in range(K):
        A[J + k, T + k] = -_STIFF * abs(node[J + k])
    active_set(A, b, 0.0, u, np.bool_(False))
    total = 0.0
    for k in range(K):
        r[k] = 0.0
    for j in range(J):
        total += u[j]
        for k in range(K):
            r[k] += u[j] * D[j, k]
    if total <= 0:
        return np.inf
    for k in range(K):
        r[k] /= total
    loss, b = 0.0, combination(u, A)
    for t in range(T + K):
        loss += (b[t] / total) ** 2
    return loss


@kernel
def _support(
    D: Floats, level: float, choices: NDArray[np.int8], least: float, y: Floats, p: Floats
) -> bool:
    """Find the shortest p with D_j·p >= `level` that obeys the choices and has |p_k| >= `least`.

    This is least-distance programming by Farkas' lemma. If there is no such p, the positive
    entries of `y` mark the choices to blame. `y` is also a warm start.
    """
    J, K = D.shape
    A, b = np.zeros((2 * J + K, K + 1)), np.zeros(K + 1)
    b[K] = 1.0
    for j in range(J):
        for k in range(K + 1):
            A[J + K + j, k] = D[j, k] if k < K else level
            A[j, k] = -A[J + K + j, k] if choices[j] > 0 else 0.0
    for k in range(K):
        A[J + k, k], A[J + k, K] = choices[J + k], least
    active_set(A, b, 0.0, y, np.bool_(False))
    b = combination(y, A)
    size = (b[K] - 1) ** 2
    for k in range(K):
        p[k] = b[k]
        size += b[k] * b[k]
    return size > 1e-18


@kernel
def _realize(
    D: Floats, Z: Floats, choices: NDArray[np.int8], u: Floats, r: Floats, p: Floats, log_v: Floats
) -> float:
    """Find a `log_v` in the box whose W is close to the leaf's, and return its loss."""
    J, K = D.shape
    size, scaled, used = np.empty(K), np.empty((J, K)), choices.copy()
    largest = 0.0
    for k in range(K):
        largest = max(largest, abs(r[k]))
    for k in range(K):
        size[k] = max(r[k] * choices[J + k], 1e-3 * largest) / largest
        for j in range(J):
            scaled[j, k] = (D[j, k] - r[k]) * size[k]
    for j in range(J):
        used[j] = u[j] > 0
    # Prefer the most even V. Where only a V with zeros would do, fall back on the leaf's own p.
    even = np.empty(K)
    if _support(scaled, 0.0, used, 1e-4, np.zeros(2 * J + K), even):
        for k in range(K):
            p[k] = even[k] * size[k]
    ratio, top = np.empty(K), -np.inf
    for k in range(K):
        ratio[k] = math.log((abs(p[k]) + 1e-100) / max(r[k] * choices[J + k], 1e-12 * largest))
        top = max(top, math.log((abs(p[k]) + 1e-100) / (size[k] * largest)))
    best, trial, w, gap = np.inf, np.empty(K), u[:J].copy(), np.empty(Z.shape[1])
    for shift in range(-6, 20, 2):
        for k in range(K):
            trial[k] = min(max(ratio[k] - top - shift, LOG_FLOOR), 0.0)
        loss = nested_loss(D, Z, trial, w, gap)
        if loss < best:
            best = loss
            for k in range(K):
                log_v[k] = trial[k]
    return best


@kernel
def branch_and_bound(
    D: Floats, Z: Floats, log_v: Floats, missed: Floats, budget: int, steps: int
) -> tuple[float, float]:
    """Improve `log_v` in place; return its loss and a lower bound on the loss of every V.

    A node costs 1 of the `budget`, and a leaf `steps` more, for its descent. The rows of `missed`
    receive the V of the first leaves whose loss stayed above their bound.
    """
    J, K = D.shape
    best = nested_loss(D, Z, log_v, np.zeros(J), np.empty(Z.shape[1]))
    closed = np.inf  # the least bound among the leaves
    nodes, starts = [np.zeros(J + K, dtype=np.int8)], [np.zeros(J + K)]
    proofs = [np.zeros(2 * J + K)]
    heap = [(0.0, 0)]
    n_missed = 0
    r, p, trial = np.empty(K), np.empty(K), np.empty(K)
    while len(heap) and budget > 0 and heap[0][0] < best * (1 - 1e-6) - 1e-18:
        key, at = heapq.heappop(heap)
        node, u, y = nodes[at], starts[at].copy(), proofs[at].copy()
        budget -= 1
        bound = _relax(D, Z, node, u, r)
        if bound >= best * (1 - 1e-6):
            continue
        if len(heap) and bound > heap[0][0] * 1.05 > key:  # others look better: come back later
            starts[at] = u
            heapq.heappush(heap, (bound, at))
            continue
        # The choices already made go first, so that the proof blames few open ones.
        if not _support(D, 1.0, node, 0.0, y, p):
            continue
        current, settled = node.copy(), y.copy()
        for i in range(J + K):
            if node[i] == 0:
                current[i] = u[i] > 0 if i < J else (1 if r[i - J] >= 0 else -1)
        leaf = _support(D, 1.0, current, 0.0, y, p)
        if leaf:
            closed = min(closed, bound)
            loss = _realize(D, Z, current, u, r, p, trial)
            if loss > bound * (1 + 1e-7):
                for k in range(K if n_missed < len(missed) else 0):
                    missed[n_missed, k] = trial[k]
                loss = descend(D, Z, trial, steps, bound * (1 + 1e-7))
                budget -= steps
            if loss < best:
                best = loss
                for k in range(K):
                    log_v[k] = trial[k]
            if loss < bound * 1.001:
                continue
            n_missed += 1
        # A leaf that the box keeps out of reach branches on all its open choices.
        kept = node.copy()
        for i in range(J + K):
            if node[i] == 0 and (current[i] != 0 if leaf else y[i] > 0):
                child = kept.copy()
                child[i], kept[i] = -current[i], current[i]
                heapq.heappush(heap, (bound, len(nodes)))
                nodes.append(child)
                starts.append(u)
                proofs.append(settled)
    return best, min(best, closed, heap[0][0] if len(heap) else np.inf)
