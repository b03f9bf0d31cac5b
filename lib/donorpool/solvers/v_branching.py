"""Branch and bound over the weights that some V can produce.

Notation is that of `v_local`. Let r = D'w be the imbalance in the predictors. The optimality
conditions say that w = W(V) for some V exactly when there is a vector p, namely Vr scaled, with

    D_j·p >= 1 for every donor,   D_j·p = 1 where w_j > 0,   p_k and r_k of one sign.

That depends only on which donors w uses and on the signs of r. So the search fits the outcome
under the choices made so far, which bounds the loss from below, and asks whether a p exists. If
one does, V = p / r. If none does, the proof names a few donors and signs that cannot all stay as
they are, and the search branches on them. When no branch is left, the optimum is certified.

Signs are weak, so the bound also holds for a V with zeros, unless that V can match its predictors
exactly. `nested` covers that case.
"""

from __future__ import annotations

import heapq

import numpy as np

from ..arrays import Floats
from .jit import allocating, kernel, step, wrapper
from .v_local import STEPS, Problem, descend, new_problem
from .v_nodes import Choices, realize, realize_with_zeros, relax, supported
from .vectors import assign, fill, largest, total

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
