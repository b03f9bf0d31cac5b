"""The nested problem of Abadie, Diamond and Hainmueller, on arrays.

D holds the donors' scaled predictors less the treated unit's, and Z their outcomes less the treated
unit's over the fit window. See `v_search` for the search itself.
"""

from __future__ import annotations

import math
import statistics
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .least_squares import Solution, solve, solve_each
from .v_search import FLOOR, LOG_FLOOR, STEPS, branch_and_bound, descend

DEFAULT_BUDGET = 50_000
# A search is certified when its loss is within this share of a bound that holds for every V.
CERTIFIED_GAP = 1e-3


class Search(NamedTuple):
    """The best V found, and a mean squared error that no V of the set searched can beat."""

    v: Floats
    bound: float


def differences(predictors: Floats, outcomes: Floats) -> tuple[Floats, Floats]:
    """D and Z from tables whose first row is the treated unit's."""
    spread = np.sort(predictors, axis=0).std(axis=0, ddof=1)  # even its rounding ignores order
    D = (predictors[1:] - predictors[0]) / np.where(spread > 0, spread, 1)
    return D, outcomes[1:] - outcomes[0]


def search_v(D: Floats, Z: Floats, budget: int = DEFAULT_BUDGET, floor: float = FLOOR) -> Search:
    """Search the V whose entries are within a factor 1e8 of each other; or all, if `floor` is 0."""
    # Donors are sorted by their data, so that the path of the search ignores their order.
    scale = _scale(Z)
    order = np.lexsort(np.round(np.hstack((Z / scale, D)), 8).T)
    D, Z = np.array(D[order], order="C"), np.array(Z[order] / scale, order="C")
    log_v, bound = (_search_box if floor else _search_all)(D, Z, int(budget))
    v = np.exp(log_v)
    return Search(v / v.sum(), float(bound * scale**2 / Z.shape[1]))


def _search_box(D: Floats, Z: Floats, budget: int) -> tuple[Floats, float]:
    """The best log V in the box, and a bound on the loss of every V without zeros."""
    log_v, w = np.zeros(D.shape[1]), _closest(D)
    if _matches(D, w):  # then every V without zeros gives the same W
        return log_v, _loss(D, Z, log_v)
    missed, loss = np.full((STEPS, len(log_v)), np.nan), float(np.sum((w @ Z) ** 2))
    loss, bound = branch_and_bound(D, Z, log_v, loss, False, missed, budget)
    if not _proven(loss, bound):
        log_v = _restart(D, Z, [log_v, *missed[~np.isnan(missed[:, 0])]], bound, budget)
    return log_v, bound


def _search_all(D: Floats, Z: Floats, budget: int) -> tuple[Floats, float]:
    """The best log V with zeros allowed, and a bound on the loss of every V.

    If a V matches its own predictors exactly, so does a V with only one of them, which leaves the
    outcome more freedom. So these corners cover all that `branch_and_bound` does not.
    """
    loss = partial(_loss, D, Z)
    corner = min(np.where(np.eye(D.shape[1]) == 1, 0.0, -np.inf), key=loss)
    if _matches(D, _closest(D)):
        return corner, loss(corner)
    log_v, missed = corner.copy(), np.empty((0, len(corner)))
    bound = branch_and_bound(D, Z, log_v, loss(corner), True, missed, budget)[1]
    best = min(corner, log_v, key=loss)
    if not _proven(loss(best), bound):
        best = min(best, _search_box(D, Z, budget)[0], key=loss)
    return best, bound


def _closest(D: Floats) -> Floats:
    """Some W for an even V."""
    return solve_each(D[None], np.zeros((1, D.shape[1])), break_ties=False)[0]


def _matches(D: Floats, w: Floats) -> bool:
    return bool(np.abs(w @ D).max() < 1e-9)


def _proven(loss: float, bound: float) -> bool:
    return loss <= bound * (1 + CERTIFIED_GAP) + 1e-18


def _loss(D: Floats, Z: Floats, log_v: Floats) -> float:
    return float(np.sum((weights_given_v(D, Z, np.exp(log_v)).weights @ Z) ** 2))


def _restart(D: Floats, Z: Floats, leads: list[Floats], bound: float, budget: int) -> Floats:
    """The best of the leads, and of descents from random points and from near the best so far.

    The compiled loss breaks ties in the predictors arbitrarily, so here each V is scored in full.
    """
    rng, log_v = np.random.default_rng(0), min(leads, key=lambda lead: _loss(D, Z, lead))
    loss = _loss(D, Z, log_v)
    for attempt in range(budget // (2 * STEPS)):
        if _proven(loss, bound):
            break
        redrawn = rng.random(len(log_v)) < (0.25 if attempt % 3 else 1.0)
        start = np.where(redrawn, rng.uniform(LOG_FLOOR, 0, len(log_v)), log_v)
        descend(D, Z, end := start.copy(), 0.0)
        for trial in (start, end):
            if (found := _loss(D, Z, trial)) < loss * (1 - 1e-9):
                log_v, loss = trial, found
    return log_v


def weights_given_v(D: Floats, Z: Floats, v: Floats) -> Solution:
    """W(V), solved afresh. Of several optimal W, the one that fits the outcome best."""
    inner = solve(D * np.sqrt(v / v.max()), np.zeros(D.shape[1]))
    if inner.unique:
        return inner
    # Hold the balance of the weighted predictors by a penalty, which errs by about 1e-8.
    held = (D - inner.weights @ D)[:, v > 0]
    stacked = np.hstack((Z / _scale(Z), 1e4 * held))
    return solve(stacked, np.zeros(stacked.shape[1]))


def _scale(Z: Floats) -> float:
    return math.sqrt(statistics.median(np.vecdot(Z, Z).tolist())) or float(np.abs(Z).max()) or 1.0
