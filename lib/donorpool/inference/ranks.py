"""The rank tests of `infer`: the scaled mean gap, inverted in closed form, and Abadie's ratio."""

from __future__ import annotations

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats
from ..errors import check_level, muted
from ..estimators.fit import Fit
from .placebo import placebo
from .placebo_test import PlaceboTest
from .result import (
    Inference,
    Pieces,
    Request,
    check_resolution,
    joined,
    period_table,
    pieces_notes,
    span,
    toward,
)
from .statistics import at_least

# A report ranks, plots and inverts the same placebos, and each of `adh`'s is a search.
_LATEST: WeakKeyDictionary[Fit, tuple[object, PlaceboTest]] = WeakKeyDictionary()


def comparable_placebos(fit: Fit, draws: int | None, seed: int) -> PlaceboTest:
    """Placebo fits that stand on the same footing as the real one.

    A regression overfits more with more donors, so its placebos keep the treated units as donors.
    SDID's placebos leave them out, since its time weights would see the effect.
    """
    key, kept = (draws, seed), _LATEST.get(fit)
    if kept is None or kept[0] != key:
        include = fit.supports.treated_in_placebos
        with muted():
            kept = key, placebo(fit, "mean", include_treated=include, draws=draws, seed=seed)
        _LATEST[fit] = kept
    return kept[1]


def rank_row(
    effects: Floats,
    scales: Floats,
    loadings: Floats,
    row: int,
    level: float,
    alternative: str = "two-sided",
) -> tuple[Pieces, float]:
    """Rank (effect - c·loading) / scale of one row among all: the accepted c, and the p-value."""
    estimate = float(effects[row])
    # In this row's scale, and with c = estimate + d, its statistic is -d and a rival's is
    # offset - slope·d.
    rescale = np.delete(scales[row] / scales, row)
    slopes = np.delete(loadings, row) * rescale
    offsets = np.delete(effects, row) * rescale - slopes * estimate
    starts, ends = _as_extreme(offsets, slopes, alternative)
    accepted = _accepted(starts, ends, len(effects), check_level(level))
    statistics = toward(alternative, effects / scales)
    p_value = float(at_least(statistics, statistics[row]).mean())
    return tuple((estimate + low, estimate + high) for low, high in accepted), p_value


def _as_extreme(offsets: Floats, slopes: Floats, alternative: str) -> tuple[Floats, Floats]:
    """The starts and ends of the stretches of d on which some rival is at least as extreme."""
    parallel = np.abs(np.abs(slopes) - 1) < 1e-12
    slopes = np.where(parallel, slopes * (1 + 1e-11), slopes)  # a tie counts as extreme
    equal = offsets / (slopes - 1)  # where the two statistics meet
    if alternative != "two-sided":
        upward = (slopes < 1) == (alternative == "greater")
        return np.where(upward, equal, -np.inf), np.where(upward, np.inf, equal)
    opposite = offsets / (slopes + 1)
    low, high = np.minimum(equal, opposite), np.maximum(equal, opposite)
    # A flatter rival is as extreme between the two points, and a steeper one outside them.
    steep = np.abs(slopes) > 1
    resumes = np.maximum(high, np.nextafter(low, np.inf))[steep]  # never count a point twice
    starts = np.concatenate((np.where(steep, -np.inf, low), resumes))
    ends = np.concatenate((np.where(steep, low, high), np.full(len(resumes), np.inf)))
    return starts, ends


def _accepted(starts: Floats, ends: Floats, n_rows: int, alpha: float) -> Pieces:
    """The values that lie in enough of the stretches for a p-value above `alpha`."""
    edges = np.concatenate((starts, ends))
    order = np.argsort(edges, kind="stable")  # at a tie, a stretch starts before another ends
    counts = np.append(0, np.cumsum(np.where(order < len(starts), 1, -1)))
    return joined(edges[order], counts >= math.floor(alpha * n_rows))  # the row itself is one more


def rank_placebos(fit: Fit, request: Request) -> Inference:
    """The "placebo" procedure: the rank of the mean gap over the pre-treatment RMSE."""
    level, alternative, by_period, draws, seed = request
    test = comparable_placebos(fit, draws, seed)
    post = test.paths[:, test.rule.n_pre :]
    columns = [post.mean(axis=1), *(post.T if by_period else ())]
    found = [
        rank_row(column, test.scales, test.loadings, 0, level, alternative) for column in columns
    ]
    overall, *verdicts = ((span(pieces), p_value) for pieces, p_value in found)
    pieces, *by_periods = (pieces for pieces, _ in found)
    notes = check_resolution(test.n_assignments, level, f"{test.n_assignments - 1} placebos")
    open_ends = 0 if alternative == "two-sided" else 1
    if not notes and np.isinf(overall[0]).sum() > open_ends:
        notes += (
            "Many placebos lean on the treated units, and so inherit any effect. The test cannot "
            "rule out very large effects, and may miss a real one. sdid does not have this limit.",
        )
    notes += pieces_notes(pieces, by_periods)
    periods = test.periods[test.rule.n_pre :]
    return Inference(
        f"Placebo ranks ({test.n_assignments - 1} placebos)",
        float(post[0].mean()),
        level,
        *overall,
        notes=notes,
        _periods=period_table(periods, post[0], verdicts) if by_period else None,
        _pieces=pieces,
        _least_p=1 / test.n_assignments,
    )


def abadie_ranks(fit: Fit, request: Request) -> Inference:
    """Abadie's rank of the post/pre RMSPE ratio, which has no sign for a one-sided test."""
    if request.alternative != "two-sided":
        return rank_placebos(fit, request._replace(by_period=False))
    test, level = comparable_placebos(fit, request.draws, request.seed), request.level
    notes = check_resolution(test.n_assignments, level, f"{test.n_assignments - 1} placebos")
    with muted():
        test = test.using("rmspe", level=level)
        found = test.confidence_set()
    notes += (
        "The p-value is for no effect in any period. The interval holds the constant effects that "
        "the test accepts, which may be none.",
        *pieces_notes(found.pieces, []),
    )
    name = f"Abadie's rank of the RMSE ratio ({test.rank} of {test.n_assignments})"
    result = Inference(name, fit.att, level, found.interval, test.p_value, notes=notes)
    return replace(result, _pieces=found.pieces, _least_p=1 / test.n_assignments)
