"""Ridge-penalized non-negative least squares, moving many rows at a time.

A ridge spreads weight over many donors, which one-at-a-time pivoting reaches slowly. The dual of
the problem in `active_set` is to minimize ridge·|μ|²/2 - b'μ + |max(Aμ, 0)|²/2, and then
x = max(Aμ, 0). It is piecewise quadratic, so Newton's method ends at the exact optimum. No matrix
is larger than the data.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .jit import kernel


@kernel
def solve_shifted(H: Floats, shift: float, b: Floats, done: int) -> Floats:
    """Solve (H + shift·I) x = b by Cholesky in H's lower triangle, of which `done` rows are already
    factored. The factor's diagonal holds reciprocals."""
    k = len(b)
    x = np.empty(k)
    for i in range(k):
        if i >= done:
            pivot = H[i, i] + shift
            for j in range(i):
                total = 0.0
                for t in range(j):
                    total += H[i, t] * H[j, t]
                H[i, j] = (H[i, j] - total) * H[j, j]
                pivot -= H[i, j] * H[i, j]
            H[i, i] = 1.0 / math.sqrt(max(pivot, shift))
        total = b[i]
        for t in range(i):
            total -= H[i, t] * x[t]
        x[i] = total * H[i, i]
    for i in range(k - 1, -1, -1):
        value = x[i] * H[i, i]
        x[i] = value
        for t in range(i):
            x[t] -= H[i, t] * value
    return x


@kernel
def newton(A: Floats, b: Floats, ridge: float, x: Floats) -> None:
    """Move `x` to the optimum, starting from its positive entries. Callers check optimality."""
    n, m = A.shape
    chosen, factor = np.empty((n, m)), np.empty((min(n, m), min(n, m)))
    mu, scores = np.zeros(m), x.copy()
    # Rows with large weights come first, so that their part of the factor survives each step.
    order, slot = np.argsort(-x, kind="mergesort"), np.full(n, -1)
    value, factored = np.inf, 0
    for _ in range(100):
        k = 0
        for j in order:
            if scores[j] > 0:
                if slot[k] != j:
                    slot[k], factored = j, min(factored, k)
                    for t in range(m):
                        chosen[k, t] = A[j, t]
                k += 1
        S = chosen[:k]
        if k > m:
            goal, factored = solve_shifted(np.dot(S.T, S), ridge, b, np.int64(0)), 0
        else:
            for first in range(factored, k, 32):  # in blocks, to skip the upper triangle
                last = min(first + 32, k)
                fresh = np.dot(S[first:last], S[:last].T)
                for i in range(first, last):
                    for j in range(i + 1):
                        factor[i, j] = fresh[i - first, j]
            weights, factored = solve_shifted(factor, ridge, np.dot(S, b), np.int64(factored)), k
            goal = np.dot(weights, S)
            for t in range(m):
                goal[t] = (b[t] - goal[t]) / ridge
        reached = np.dot(A, goal)
        for i in range(k if k <= m else 0):
            reached[slot[i]] = weights[i]  # the same values, without the division by the ridge
        settled = True
        for j in range(n):
            x[j] = max(reached[j], 0.0) if scores[j] > 0 else 0.0
            settled &= (reached[j] > 0) == (scores[j] > 0)
        if settled:
            return
        step = 1.0
        while True:
            trial = 0.0
            for t in range(m):
                point = mu[t] + step * (goal[t] - mu[t])
                trial += point * (ridge * point / 2 - b[t])
            for j in range(n):
                trial += max(scores[j] + step * (reached[j] - scores[j]), 0.0) ** 2 / 2
            if trial < value:
                break
            step /= 2
            if step < 1e-14:
                return
        value = trial
        for t in range(m):
            mu[t] += step * (goal[t] - mu[t])
        for j in range(n):
            scores[j] += step * (reached[j] - scores[j])


@kernel
def newton_path(A: Floats, b: Floats, first: float, last: float, x: Floats) -> None:
    """Reach a tiny ridge `last` from an easy one, `first`, each solution starting the next."""
    for j in range(len(x)):
        x[j] = 1.0
    while first > last:
        newton(A, b, first, x)
        first /= 30
    newton(A, b, last, x)
