"""Cut any panel into complete blocks, each of which an estimator takes as an ordinary panel.

Treated units that are treated and observed in the same periods form a group. A block compares
one group with its controls. Its columns are the group's untreated periods, even those after a
treatment has ended, and then its treated ones. A group has several blocks if its controls change,
as they do when a not-yet-treated unit adopts.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from ..arrays import Bools, Floats, Ints, ReadOnlyArrays, frozen
from ..errors import NotApplicableError, PanelError, advice, check_choice
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, UNTREATED, Panel
from ..periods import label
from .filling import filled, linked_periods
from .fit import effective_count

Controls = Literal["never", "untreated"]
CONTROLS = get_args(Controls)
# Among this many controls, periods share a block as long as that loses under this share of them.
MANY_CONTROLS, SPARED = 200, 0.05
NO_LAG = 0  # the slot of a period that has no place in the event study


@dataclass(frozen=True, eq=False)
class Block(ReadOnlyArrays):
    """Where a block lies in its panel, and how much each of its columns counts."""

    rows: Ints  # of its treated units
    controls: Ints
    columns: Ints
    n_pre: int  # how many of the columns are untreated
    # The block's share in the group's gap in each column. It is 1 in the treated periods that it
    # estimates, and 0 in earlier ones. A group's blocks share its untreated periods.
    shares: Floats
    slots: Ints  # each column's event time, plus the panel's number of periods

    @cached_property
    def estimated(self) -> Ints:
        """The positions, among its columns, of the treated periods that it estimates."""
        return frozen(self.n_pre + np.flatnonzero(self.shares[self.n_pre :]))

    def mean(self, panel: Panel, values: Floats | None = None) -> Floats:
        """Its treated units' mean in its columns, of the outcome or of another table."""
        values, sizes = panel.values if values is None else values, panel.sizes[self.rows]
        return sizes @ values[np.ix_(self.rows, self.columns)] / sizes.sum()

    def known(self, panel: Panel) -> Bools:
        """Which of its controls' cells need no filling."""
        return panel.usable[np.ix_(self.controls, self.columns)]

    @property
    def looks_ahead(self) -> bool:
        """Whether it is also fitted on periods after some of those that it estimates."""
        return bool(self.columns[self.n_pre - 1] > self.columns[self.estimated[0]])

    def backdated(self, panel: Panel, start: int, end: int) -> Block:
        """The block of an in-time placebo, which treats its columns from `start` up to `end`.

        It sees later untreated periods only if the real block does.
        """
        later = np.arange(end, self.n_pre if self.looks_ahead else end)
        kept, n_pre = np.r_[:start, later, start:end], start + len(later)
        known = self.known(panel)[:, kept]
        enough = (known[:, :n_pre].sum(axis=1) >= MIN_PRE_PERIODS) & known[:, n_pre:].any(axis=1)
        if linked_periods(known[enough]).any():
            raise NotApplicableError("The controls do not link the periods of the placebo.")
        cut = {name: getattr(self, name)[kept] for name in ("columns", "shares", "slots")}
        return replace(self, controls=self.controls[enough], n_pre=n_pre, **cut)

    def tables(self, panel: Panel, covariates: tuple[str, ...] = ()) -> Floats:
        """The outcome and the covariates, of its treated units and then its filled controls."""
        rows, n = np.concatenate((self.rows, self.controls)), len(self.rows)
        tables = np.concatenate(([panel.values[rows]], panel.covariates(covariates, rows)))
        tables = tables[:, :, self.columns]
        if not (known := self.known(panel)).all():
            tables[:, n:] = filled(tables[:, n:], known, self.columns)
        return tables

    def panel(self, panel: Panel, covariates: tuple[str, ...] = ()) -> Panel:
        """The block as a complete panel with one start.

        Units of unequal size become copies of their weighted mean, as many as would be as precise.
        """
        unbroken = self.columns[-1] == len(self.columns) - 1
        if unbroken and not panel.irregularity:
            return panel.assigned(self.rows, self.controls, self.n_pre, len(self.columns))
        own, others = np.split(self.tables(panel, covariates), [len(self.rows)], axis=1)
        if np.ptp(sizes := panel.sizes[self.rows]) > 0:
            mean = np.average(own, axis=1, weights=sizes, keepdims=True)
            own = mean.repeat(round(effective_count(sizes)), axis=1)
        n_own, tables = own.shape[1], frozen(np.concatenate((own, others), axis=1))
        return Panel(
            tables[0],
            panel.units[np.concatenate((self.rows[:n_own], self.controls))],
            panel.periods[self.columns],
            np.repeat([self.n_pre, len(self.columns)], [n_own, len(self.controls)]),
            panel.outcome,
            ("A block of a larger panel. Its controls' gaps are filled, so it is not data.",),
            _columns=covariates,
            _extras=tables[1:],
            scale=panel.scale,
            _clock=self.columns,
            _label=panel._label,
        )


def needs_blocks(panel: Panel, controls: str) -> bool:
    """Whether an estimator must take the panel block by block. This checks `controls` too."""
    check_choice("controls", controls, CONTROLS)
    return not panel.is_block


def cohort_block(panel: Panel, start: int) -> Block:
    """A whole cohort of a complete panel, with the never-treated units."""
    rows, columns = np.flatnonzero(panel.starts == start), np.arange(n := panel.values.shape[1])
    return Block(rows, panel.donor_rows, columns, start, np.ones(n), columns + n - start)


def cut(panel: Panel, controls: str, least_pre: int = MIN_PRE_PERIODS) -> tuple[Block, ...]:
    """The blocks, in the order of their starts.

    A treated cell is in none unless its unit has `least_pre` untreated periods, and two controls
    are observed in its period.
    """
    if controls == "never":
        _check_never_treated(panel)
        if not panel.irregularity:  # the same blocks as below, without the search
            starts = sorted(set(panel.starts[panel.treated_rows].tolist()))
            return tuple(cohort_block(panel, start) for start in starts if start >= least_pre)
    pool = panel.donor_rows if controls == "never" else np.arange(len(panel.starts))
    known, untreated = panel.usable[pool], panel._cell_states[pool] == UNTREATED
    groups: dict[tuple[int, bytes], list[int]] = {}
    for row in panel.treated_rows:
        cells = np.array([panel.under_treatment[row], panel.observed[row], panel.usable[row]])
        groups.setdefault((panel.starts[row], cells.tobytes()), []).append(row)
    blocks = tuple(
        block
        for _, rows in sorted(groups.items())
        for block in _of_group(panel, np.array(rows), pool, known, untreated, least_pre)
    )
    if not blocks:
        raise PanelError(
            f"No treated cell can be estimated. Each needs an outcome, {least_pre} observed "
            f"untreated periods of its unit, and {MIN_DONORS} controls that are observed in those "
            "and in its own period. Add periods or units."
        )
    return blocks


def _check_never_treated(panel: Panel) -> None:
    """Refuse a panel in which nearly all are treated in the end. A shorter one may have donors."""
    if len(panel.donor_rows) >= MIN_DONORS:
        return
    remedy = advice(
        '`controls="untreated"` compares with the units that are untreated at the time.'
    )
    end = np.sort(panel.starts)[-MIN_DONORS]
    if ((panel.starts >= MIN_PRE_PERIODS) & (panel.starts < end)).any():
        last = label(panel.periods[end - 1])
        remedy += advice(" Or `last` makes donors of those treated later.", last=last)
    raise PanelError(
        f"At least {MIN_DONORS} units must never be treated, to serve as donors, but there are "
        f"{len(panel.donor_rows)}.",
        remedy,
    )


def _of_group(
    panel: Panel, rows: Ints, pool: Ints, known: Bools, untreated: Bools, least_pre: int
) -> list[Block]:
    """One group's blocks. `known` and `untreated` mark the cells of the units in `pool`."""
    row = rows[0]
    pre = np.flatnonzero(panel.usable[row])
    post = np.flatnonzero(panel.under_treatment[row] & panel.observed[row])
    eligible = known[:, pre].sum(axis=1) >= least_pre
    post = post[known[eligible][:, post].sum(axis=0) >= MIN_DONORS]
    found = []
    for stretch, serving in _stretches(untreated & eligible[:, None], known, post):
        earlier = post[post < stretch[0]]
        for controls, *periods in _linked(known, serving, [pre, earlier, stretch]):
            if len(controls) >= MIN_DONORS:
                found.append((pool[controls], *periods))
    n_estimated, slots = sum(len(stretch) for *_, stretch in found), _event_slots(panel, row)
    blocks = []
    for controls, before, earlier, stretch in found:
        columns = np.concatenate((before, earlier, stretch))
        lengths = [len(before), len(earlier), len(stretch)]
        shares = np.repeat([len(stretch) / n_estimated, 0, 1], lengths)
        blocks.append(Block(rows, controls, columns, len(before), shares, slots[columns]))
    return blocks


def _linked(known: Bools, serving: Bools, periods: list[Ints]) -> Iterator[tuple[Ints, ...]]:
    """The controls and their periods, split wherever no control links two sets of those.

    A fill across such sets would be arbitrary. Each set has some of the last of the `periods`.
    """
    used, labels = np.concatenate(periods), np.full(known.shape[1], -1)
    labels[used] = linked_periods(known[np.ix_(serving, used)])
    for linked in np.unique(labels[periods[-1]]):
        kept = [each[labels[each] == linked] for each in periods]
        yield np.flatnonzero(serving & known[:, kept[-1]].any(axis=1)), *kept


def _stretches(untreated: Bools, known: Bools, periods: Ints) -> Iterator[tuple[Ints, Bools]]:
    """Runs of the periods that have the same controls, and those that are observed in each run."""
    available = untreated[:, periods].T
    begin = 0
    while begin < len(periods):
        throughout = np.minimum.accumulate(available[begin:])
        most = np.maximum.accumulate(available[begin:].sum(axis=1))
        kept = throughout.sum(axis=1)
        fewest_known = (throughout & known[:, periods[begin:]].T).sum(axis=1)
        same = kept >= most * np.where(most > MANY_CONTROLS, 1 - SPARED, 1)
        length = int(np.minimum.accumulate(same & (fewest_known >= MIN_DONORS)).sum())
        stretch = periods[begin : begin + length]
        yield stretch, throughout[length - 1] & known[:, stretch].any(axis=1)
        begin += length


def _event_slots(panel: Panel, row: int) -> Ints:
    """A unit's periods since its start, plus the number of periods.

    If units are staggered, each later spell of treatment counts from its own start.
    """
    treated, periods = panel.under_treatment[row], np.arange(panel.values.shape[1])
    starts = np.full(len(periods), panel.starts[row])
    if panel.staggered:
        begins = np.diff(1 * treated, prepend=0) > 0
        starts = np.maximum(starts, np.maximum.accumulate(periods * begins))
    return np.where(treated | (periods < starts), periods - starts + len(periods), NO_LAG)
