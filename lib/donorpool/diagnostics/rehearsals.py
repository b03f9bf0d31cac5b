"""Where the backtest's pretend treatments fall."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Ints
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel

# A look-alike gets its own interval, at ten fits, so there is one for this many other trials.
TRIALS_PER_LOOK_ALIKE = 10


class Date(NamedTuple):
    """The pretend treatments that run from `start` to `end`."""

    start: int
    end: int
    rows: Ints  # whoever is untreated until `end`
    groups: Ints  # units drawn at random, a trial to a row
    alike: list[Panel]  # designs like the real one
    own: bool  # whether the first of those treats the real units


def blinded(panel: Panel, clean: Ints) -> Panel:
    """The panel in which all but the `clean` donors stand still from their start on.

    For the other donors that is the first start. Nothing computed from it can see an effect.
    """
    values = panel.values.copy()
    for row in np.setdiff1d(np.arange(len(values)), clean):
        start = panel.starts[row] if row in panel.treated_rows else panel.starts.min()
        values[row, start:] = values[row, start - 1]
    return panel.with_values(values)


def pretend_dates(panel: Panel, clean: Ints, dates: int, units: int, seed: int) -> list[Date]:
    """Up to `dates` earlier starts and then the true one, each with up to `units` trials.

    The `clean` donors are those that the treatment never reaches.
    """
    rng, treated, found = np.random.default_rng(seed), panel.treated_rows, []
    for start, end in _spans(panel, dates):
        own = start < panel.starts.min()
        donors = panel.donor_rows if own else clean
        rows = np.union1d(treated, donors) if own else donors
        size = min(len(treated), len(rows) - MIN_DONORS)
        if size < 1:
            continue
        if size == 1:
            groups = rng.permutation(donors)[:units, None]
        else:
            groups = np.array([rng.choice(rows, size, replace=False) for _ in range(units)])
        alike = [panel.assigned(treated, donors, start, end)] if own else []
        alike += _look_alikes(panel, donors, start, end, max(1, units // TRIALS_PER_LOOK_ALIKE))
        found.append(Date(start, end, rows, groups, alike, own))
    return found


def _spans(panel: Panel, dates: int) -> list[tuple[int, int]]:
    """An earlier treatment lasts as long as the real one, or a third of the early periods."""
    first, n = int(panel.starts.min()), panel.values.shape[1]
    horizon = max(1, min(n - first, first // 3))
    earliest, latest = max(MIN_PRE_PERIODS, first // 2), first - horizon
    starts = np.unique(np.linspace(latest, earliest, dates).round().astype(int)).tolist()
    return [*((at, at + horizon) for at in starts if earliest <= at <= latest), (first, n)]


def _look_alikes(panel: Panel, donors: Ints, start: int, end: int, most: int) -> list[Panel]:
    """Treat the donors nearest in level to the treated units, then the next nearest, and so on.

    Each group then leaves the pool, so that if the treated units are the largest, so is every
    group. At least half of the donors stay.
    """
    levels, size = panel.values[:, :start].mean(axis=1), len(panel.treated_rows)
    distances = np.abs(levels[donors] - levels[panel.treated_rows].mean())
    ordered = donors[np.argsort(distances, kind="stable")]
    spare = min(len(donors) // 2, len(donors) - MIN_DONORS - 1)
    ends = range(size, min(spare, most * size) + 1, size)
    return [panel.assigned(ordered[at - size : at], ordered[at:], start, end) for at in ends]
