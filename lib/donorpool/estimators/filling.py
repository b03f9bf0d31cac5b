"""Unit and period effects from the known cells of a table, and a fill for the other cells."""

from __future__ import annotations

import numpy as np

from ..arrays import Bools, Floats, Ints

MOST_PERSISTENCE = 0.99


def additive_fit(tables: Floats, known: Bools) -> Floats:
    """Each cell's unit effect plus period effect, by least squares on the known cells.

    `tables` is a stack of tables of units by periods. The effects of the longer side are
    eliminated, which leaves a small system for those of the shorter one.
    """
    if known.shape[0] < known.shape[1]:
        return additive_fit(tables.mT, known.T).mT
    counted, values = 1.0 * known, np.where(known, tables, 0)
    per_row = np.maximum(counted.sum(axis=1), 1)
    row_means = values.sum(axis=2) / per_row
    system = np.diag(counted.sum(axis=0)) - counted.T @ (counted / per_row[:, None])
    totals = np.sum((values - row_means[:, :, None]) * counted, axis=1)
    columns = np.linalg.lstsq(system, totals.T, rcond=1e-11)[0].T
    rows = row_means - columns @ counted.T / per_row
    return rows[:, :, None] + columns[:, None, :]


def linked_periods(known: Bools) -> Ints:
    """A label for each column. Period effects can be compared only among columns with one label.

    Two periods are linked if some unit is known in both, or through a chain of such periods.
    """
    if known.all(axis=1).any():
        return np.zeros(known.shape[1], dtype=np.int64)
    from scipy.sparse.csgraph import connected_components

    counted = 1.0 * known
    return connected_components(counted.T @ counted, directed=False)[1]


def persistence(residuals: Floats, known: Bools, times: Ints) -> float:
    """The correlation of known residuals one period apart, kept from 0 to just under 1."""
    pairs = known[:, 1:] & known[:, :-1] & (np.diff(times) == 1)
    later, earlier = residuals[:, 1:][pairs], residuals[:, :-1][pairs]
    size = np.linalg.norm(later) * np.linalg.norm(earlier)
    return float(np.clip(later @ earlier / size, 0, MOST_PERSISTENCE)) if size else 0.0


def filled(tables: Floats, known: Bools, times: Ints) -> Floats:
    """The tables, with each unknown cell replaced by its expectation given the known ones.

    That is its unit and period effects, plus the expected residual of an AR(1) process given the
    unit's nearest known residual on each side. `times` holds each column's place in time. All
    tables take the first one's persistence, so a covariate is filled just as the outcome is.
    """
    order = np.argsort(times)
    tables, known, times = tables[:, :, order], known[:, order], times[order]
    additive = additive_fit(tables, known)
    residuals = np.where(known, tables - additive, 0)
    rho, n = persistence(residuals[0], known, times), len(times)

    # The nearest known column on each side of each gap, which is -1 or n if there is none.
    rows, gaps = np.nonzero(~known)
    before = np.maximum.accumulate(np.where(known, np.arange(n), -1), axis=1)[rows, gaps]
    after = np.minimum.accumulate(np.where(known, np.arange(n), n)[:, ::-1], axis=1)
    after = after[rows, n - 1 - gaps]
    a = rho ** np.abs(times[gaps] - times[before]) * (before >= 0)
    b = rho ** np.abs(times[after % n] - times[gaps]) * (after < n)
    bridge = (
        a * (1 - b**2) * residuals[:, rows, before] + b * (1 - a**2) * residuals[:, rows, after % n]
    )
    tables[:, rows, gaps] = additive[:, rows, gaps] + bridge / (1 - (a * b) ** 2)
    return tables[:, :, np.argsort(order)]
