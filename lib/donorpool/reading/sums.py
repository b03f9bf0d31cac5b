"""Units that are sums of other units, by arithmetic.

Three searches propose the parts: all other units, the rows next to the unit in the file, and any
subset that nonnegative least squares finds. The first two take time in proportion to the table.
The last is limited to tables of a few hundred units.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Bools, Floats, Ints

_MOST_UNITS = 400  # for the search among subsets
_MOST_CANDIDATES = 60
_MOST_PERIODS = 120


def find_sums(values: Floats) -> tuple[Bools, Bools]:
    """The units that certainly are sums of others, and those that may be.

    `values` has the units in the file's order, and NaN where a value is missing.
    """
    certain, suspected = np.zeros((2, len(values)), dtype=bool)
    values = _well_filled(values)
    if len(values) < 4 or values.shape[1] < 3:
        return certain, suspected
    parts = np.nan_to_num(values, posinf=0, neginf=0) if not np.isfinite(values).all() else values
    for search in (_neighbours, _subsets, _all_others):
        for row, members, tries in search(parts, certain):
            evidence = _evidence(values[row], parts[members])
            chance = tries + math.log(len(values))  # so many sets were tried that one may match
            certain[row] |= evidence > chance + 7
            suspected[row] |= evidence > chance + 3
    suspected |= _like_a_total(parts, certain)
    return certain, suspected & ~certain


def _well_filled(values: Floats) -> Floats:
    """An even sample of the periods that most units have."""
    counts = np.isfinite(values).sum(axis=0)
    periods = np.flatnonzero(counts >= 0.8 * counts.max(initial=0))
    return values[:, periods[:: max(1, math.ceil(len(periods) / _MOST_PERIODS))]]


# A search yields a unit, its proposed parts, and the logarithm of the number of sets it chose from.
_Proposals = Iterator[tuple[int, Ints, float]]


def _all_others(parts: Floats, found: Bools) -> _Proposals:
    rest = np.flatnonzero(~found)
    distance = np.abs(2 * parts[rest] - parts[rest].sum(axis=0))
    nearest = int(distance.sum(axis=1).argmin())
    yield int(rest[nearest]), np.delete(rest, nearest), 0.0


def _neighbours(parts: Floats, found: Bools) -> _Proposals:
    """A subtotal usually stands just above or below its parts, once their subtotals are gone."""
    known = -1
    while known < found.sum():  # the caller marks each sum in `found` as it is confirmed
        known = found.sum()
        yield from _runs(parts, np.flatnonzero(~found))


def _runs(parts: Floats, rest: Ints) -> _Proposals:
    all_sizes = np.abs(parts.sum(axis=1))
    for order in (rest, rest[::-1]):
        sizes = all_sizes[order]
        reached = sizes.cumsum()
        target = reached + sizes
        ends = np.minimum(np.searchsorted(reached, target), len(order) - 1)
        ends -= target - reached[ends - 1] < np.abs(reached[ends] - target)
        close = np.abs(reached[ends] - target) < 0.005 * sizes
        for i in np.flatnonzero(close & (ends > np.arange(len(order)) + 1)):
            members = order[i + 1 : ends[i] + 1]
            last = parts[order[i], -1]
            if abs(parts[members, -1].sum() - last) <= 0.02 * abs(last):
                yield int(order[i]), members, math.log(2)


def _subsets(parts: Floats, found: Bools) -> _Proposals:
    if len(parts) > _MOST_UNITS:
        return
    positive, sizes = bool((parts >= 0).all()), np.abs(parts).sum(axis=1)
    smallest = parts.min(axis=0)
    for row in np.argsort(sizes)[-_MOST_CANDIDATES:]:
        possible = ~found & (sizes > 0)
        if positive:  # a part leaves room for at least one other, in every period
            possible &= (parts + smallest <= 1.01 * parts[row]).all(axis=1)
        possible[row] = False
        pool = np.flatnonzero(possible)
        # With both signs and more units than periods, some weights fit anything.
        telling = positive or len(pool) < parts.shape[1]
        if len(pool) > 1 and telling and sizes[row] and not found[row]:
            members = pool[_weights(parts[pool].T / sizes[row], parts[row] / sizes[row]) > 0.5]
            yield int(row), members, math.log(math.comb(len(pool), len(members)))


def _weights(pool: Floats, total: Floats) -> Floats:
    """Nonnegative least squares, or zeros if even weights of any sign leave a visible error."""
    if pool.shape[1] < len(total):  # this spares most tables the import of SciPy's optimizers
        error = total - pool @ np.linalg.lstsq(pool, total)[0]
        if np.linalg.norm(error) > 0.003 * np.linalg.norm(total):
            return np.zeros(pool.shape[1])
    from scipy.optimize import nnls

    try:
        return nnls(pool, total)[0]
    except RuntimeError:  # it did not converge, so it proposes nothing
        return np.zeros(pool.shape[1])


def _evidence(total: Floats, members: Floats) -> float:
    """The logarithm of how unlikely it is that the members match the total by chance.

    It is zero unless they match to within rounding. Each period then counts by how much the members
    move in their own ways, against what the match leaves unexplained. So series that are all
    multiples of one another, or all but constant, prove nothing.
    """
    known = np.isfinite(total)
    total, members = total[known], members[:, known]
    if len(members) < 2 or len(total) < 3:
        return 0.0
    error = total - members.sum(axis=0)
    if np.abs(error).max() > 0.02 * np.abs(total).max():
        return 0.0
    step = _rounding_step(np.append(total, members[:5]))
    noise = 1e-7 * np.abs(total).max()  # Stata stores seven digits
    allowed = step * min((len(members) + 1) / 2, 1.5 * math.sqrt(len(members) + 1)) + 20 * noise
    if step == 1 and np.abs(total).max() < 100:  # small counts are not rounded
        allowed = 0
    if np.abs(error).max() > 1.001 * allowed or not noise:
        return 0.0
    shared = np.column_stack((np.ones(len(total)), total / np.abs(total).max()))
    own = members.T - shared @ np.linalg.lstsq(shared, members.T)[0]
    movement = math.sqrt(np.sum(own**2) / len(total))
    unexplained = max(math.sqrt(np.mean(error**2)), 0.3 * step, noise)
    return (len(total) - 2) * math.log(max(movement / unexplained, 1))


def _rounding_step(numbers: Floats) -> float:
    """The coarsest power of ten of which all the numbers are multiples, or zero."""
    steps = 10.0 ** np.arange(6, -7, -1)
    multiples = np.abs(numbers) / steps[:, None]
    whole = np.abs(multiples - np.round(multiples)) <= 2e-7 * multiples
    return float(steps[whole.all(axis=1)].max(initial=0)) if numbers.any() else 0.0


def _like_a_total(parts: Floats, found: Bools) -> Bools:
    """The largest unit, if it keeps in step with all the others together and is as large.

    A published total may include places that the table does not list, or be chain-weighted. Beside
    subtotals that were not found it is exactly a half or a third of the others.
    """
    like, rest = np.zeros_like(found), np.flatnonzero(~found)
    largest = rest[parts[rest].sum(axis=1).argmax()]
    others = parts[rest].sum(axis=0) - parts[largest]
    if len(rest) < 5 or (others <= 0).any() or not np.ptp(parts[largest]):
        return like
    ratio = parts[largest] / others
    near = np.abs(ratio - 1).max() < 0.02
    larger = len(rest) >= 10 and ratio.min() > 0.98 and np.ptp(ratio) < 0.05 * ratio.mean()
    layered = len(rest) >= 7 and any(np.abs(ratio * layers - 1).max() < 5e-4 for layers in (2, 3))
    like[largest] = near or larger or layered
    return like
