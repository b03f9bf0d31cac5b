"""Ridge-penalized non-negative least squares, moving many rows at a time.

A ridge spreads weight over many donors, which one-at-a-time pivoting reaches slowly. The dual of
the problem in `active_set` is to minimize ridge·|μ|²/2 - b'μ + |max(Aμ, 0)|²/2, and then
x = max(Aμ, 0). It is piecewise quadratic, so Newton's method ends at the exact optimum. No matrix
is larger than the data. The entries of Aμ are the rows' scores, and a row is in use while its
score is positive.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from .jit import allocating, kernel, step, twin, wrapper
from .vectors import assign, combine, dot, every, fill, largest, row_products, solve_shifted


class _Memory(NamedTuple):
    """What the compiled steps keep from one iteration to the next."""

    order: Ints  # all rows, those with large starting weights first
    members: Ints  # the rows last in use, in that order
    rows: Floats  # and their data
    L: Floats  # the Cholesky factor of their products, valid for `factored[0]` of them
    factored: Ints


@kernel
def newton(A: Floats, b: Floats, ridge: float, x: Floats) -> None:
    """Move `x` to the optimum, starting from its positive entries. Callers check optimality."""
    memory, value = _new_memory(A, x), np.inf
    mu, scores = np.empty(len(b)), np.empty(len(x))
    fill(mu, 0.0)
    assign(scores, x)
    for _ in range(100):
        goal, reached = _newton_point(A, b, ridge, scores, memory)
        if _take_weights(x, scores, reached):
            return
        share = 1.0
        while True:
            trial = _dual(b, ridge, mu, goal, scores, reached, share)
            if trial < value:
                break
            share /= 2
            if share < 1e-14:
                return
        value = trial
        _move(mu, goal, share)
        _move(scores, reached, share)


def follow_ridge(A: Floats, b: Floats, first: float, last: float) -> Floats:
    """Reach a tiny ridge `last` from an easy one, `first`, each solution starting the next."""
    solver, x = newton.or_python(1e-3 + 1e-7 * A.size), np.ones(len(A))
    while first > last:
        solver(A, b, first, x)
        first /= 30
    solver(A, b, last, x)
    return x


@step
def _move(point: Floats, goal: Floats, share: float) -> None:
    for t in every(len(point)):
        point[t] += share * (goal[t] - point[t])


def _take_weights_numpy(x: Floats, scores: Floats, reached: Floats) -> bool:
    used, stays = scores > 0, reached > 0
    x[:] = np.where(used & stays, reached, 0.0)
    return bool((used == stays).all())


@twin(_take_weights_numpy)
@step
def _take_weights(x: Floats, scores: Floats, reached: Floats) -> bool:
    """Set `x` from the Newton point, and return whether that point uses the same rows."""
    settled = True
    for j in range(len(x)):
        x[j] = reached[j] if scores[j] > 0 and reached[j] > 0 else 0.0
        settled &= (reached[j] > 0) == (scores[j] > 0)
    return settled


@allocating
def _dual(
    b: Floats, ridge: float, mu: Floats, goal: Floats, scores: Floats, reached: Floats, share: float
) -> float:
    """The dual's value at a share of the way to the Newton point."""
    point, x = np.empty(len(mu)), np.empty(len(scores))
    for t in every(len(mu)):
        point[t] = mu[t] + share * (goal[t] - mu[t])
    for j in every(len(x)):
        score = scores[j] + share * (reached[j] - scores[j])
        x[j] = score * (score > 0)
    return ridge * dot(point, point) / 2 - dot(point, b) + dot(x, x) / 2


def _newton_point_numpy(
    A: Floats, b: Floats, ridge: float, scores: Floats, _: None
) -> tuple[Any, Floats]:
    used = scores > 0
    S = A[used]
    if len(S) > len(b):
        goal = np.linalg.solve(S.T @ S + ridge * np.eye(len(b)), b)
        return goal, A @ goal
    weights = np.linalg.solve(S @ S.T + ridge * np.eye(len(S)), S @ b)
    goal = (b - weights @ S) / ridge
    reached = A @ goal
    reached[used] = weights
    return goal, reached


@twin(_newton_point_numpy)
@wrapper
def _newton_point(
    A: Floats, b: Floats, ridge: float, scores: Floats, memory: _Memory
) -> tuple[Floats, Floats]:
    """The best μ if the rows in use stayed the same, and its scores, by the smaller system."""
    k = _gather(A, scores, memory)
    S, goal = memory.rows[:k], np.empty(len(b))
    if k > len(b):
        assign(goal, b)
        _lower_products(_transposed(S), np.int64(0), memory.L)
        solve_shifted(memory.L, ridge, goal, np.int64(0))
        memory.factored[0] = 0
        return goal, row_products(A, goal)
    _lower_products(S, memory.factored[0], memory.L)
    weights = row_products(S, b)
    solve_shifted(memory.L, ridge, weights, memory.factored[0])
    memory.factored[0] = k
    combine(weights, S, goal)
    for t in range(len(b)):
        goal[t] = (b[t] - goal[t]) / ridge
    reached = row_products(A, goal)
    for i in range(k):
        reached[memory.members[i]] = weights[i]  # the same, without the division by the ridge
    return goal, reached


@allocating
def _transposed(S: Floats) -> Floats:
    """A copy in which columns are contiguous."""
    columns = np.empty((S.shape[1], len(S)))
    for t in range(len(columns)):
        for j in range(len(S)):
            columns[t, j] = S[j, t]
    return columns


@allocating
def _lower_products(S: Floats, done: int, products: Floats) -> None:
    """Fill the lower triangle of SS' from row `done` on, in blocks that skip most of the rest."""
    for first in range(done, len(S), 32):
        block = np.dot(S[first : first + 32], S[: first + 32].T)
        for i in range(len(block)):
            assign(products[first + i, : first + i + 1], block[i])


@step
def _gather(A: Floats, scores: Floats, memory: _Memory) -> int:
    """Copy the rows in use that are not yet in place, and return how many are in use."""
    k = 0
    for j in memory.order:
        if scores[j] > 0:
            if memory.members[k] != j:
                memory.members[k] = j
                assign(memory.rows[k], A[j])
                if k < memory.factored[0]:
                    memory.factored[0] = k
            k += 1
    return k


@twin(lambda A, x: None)
@allocating
def _new_memory(A: Floats, x: Floats) -> _Memory:
    n, m = A.shape
    index, size = np.empty((3, n), dtype=np.int64), n if n < m else m
    _sort_roughly(x, index[0])
    for j in range(n):
        index[1, j], index[2, j] = -1, 0
    return _Memory(index[0], index[1], np.empty((n, m)), np.empty((size, size)), index[2, :1])


@step
def _sort_roughly(x: Floats, order: Ints) -> None:
    """Put large weights first. They seldom leave, so their part of the factor survives."""
    low, high, done = largest(x), np.inf, 0
    for band in range(12):
        low = 0.7 * low if band < 11 else 0.0
        for j in range(len(x)):
            if low < x[j] <= high:
                order[done] = j
                done += 1
        high = low
    for j in range(len(x)):
        if not x[j] > 0:
            order[done] = j
            done += 1
