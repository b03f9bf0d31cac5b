"""Which cells are treated, which are left out around a spell, and how much each unit counts."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..display import count
from ..errors import PanelError, listing
from ..panel import SET_ASIDE, TREATED, UNTREATED, first_treated, lasting_states, name_key
from ..periods import label, parse, periods_before
from .cells import is_missing_mark, marked, to_numbers
from .grid import Grid
from .layouts import locate
from .notes import Notes, ReadOptions, offenders
from .periods import Calendar

_MEANING = "It must be 1 only for treated units, and only once they are treated."
_NEVER = re.compile(r"(0|-1|-99|-?9{3,})(\.0+)?|inf(inity)?|never.*|nat")


def treatment_column(table: pd.DataFrame, name: object) -> int:
    """The position of the column that marks treatment, in a long table."""
    if (k := locate(table, name)) < 3:
        raise PanelError("treatment must name a column other than unit, time and outcome.")
    return k


def switched_on(long: pd.DataFrame, options: ReadOptions) -> Bools:
    """Which rows mark their unit as treated. Cells that make no sense pass unchecked."""
    column = long.iloc[:, treatment_column(long, options.marker)]
    if options.adoption is not None:
        return ~marked(column, _is_never, missing=True)
    return marked(column, lambda cell: name_key(cell).rstrip("0.,") in ("1", "true", "yes"))


def _is_never(cell: object) -> bool:
    return is_missing_mark(cell) or _NEVER.fullmatch(name_key(cell)) is not None


def marked_states(grid: Grid, calendar: Calendar, options: ReadOptions, notes: Notes) -> Ints:
    """Each cell's state, from a `treatment` or an `adoption` column."""
    column = grid.table.iloc[:, treatment_column(grid.table, options.marker)]
    if options.adoption is not None:
        return lasting_states(_adoptions(grid, column, calendar, notes), len(grid.periods))
    flags = _flags(grid, column, options.decimal, notes)
    begun = np.maximum.accumulate(flags == 1, axis=1)
    starts, states = (~begun).sum(axis=1, dtype=np.int64), _states(flags)
    if options.start is not None and not begun[:, -1].all():
        start = calendar.start(options.start, grid.periods, notes)
        treated = begun[:, -1]
        if (other := treated & (flags == 0).any(axis=1) & (starts != start)).any():
            raise PanelError(
                f"{column.name} turns 1 in another period than the start, for "
                f"{listing(grid.units[other])}.",
                "Leave out `start`.",
            )
        states[treated[:, None] & ~begun] = TREATED
        states[:, :start] = UNTREATED
        return states
    _refuse_other_meanings(starts, flags, grid, column.name)
    unsure = np.isnan(flags[:, :-1]) & ~begun[:, :-1] & begun[:, 1:]
    if unsure.any() and options.missing in ("zero", "keep"):
        notes.caution(
            f"{column.name} is unknown just before it turns 1 for "
            f"{listing(grid.units[unsure.any(axis=1)])}, so treatment may have begun earlier.",
            "If so, give `treated` and `start`, or an `adoption` column.",
        )
    if (states == TREATED).sum(axis=1).max() == 1 and stops(states).any():
        notes.caution(
            f"{column.name} is 1 in only one period of each treated unit, so later periods count "
            "as untreated.",
            "If it marks the start of a lasting treatment, give the starts in `adoption`.",
        )
    return states


def _states(flags: Floats) -> Ints:
    """A period without a flag is like the one before, unless a treatment may have ended by then."""
    if not np.isnan(flags).any():
        return flags.astype(np.int64)
    table = pd.DataFrame(flags)
    last, following = table.ffill(axis=1).to_numpy(), table.bfill(axis=1).to_numpy()
    return np.where(last == 1, np.where(following == 0, SET_ASIDE, TREATED), UNTREATED)


def ended(grid: Grid, states: Ints, end: int) -> Ints:
    """The states, with nobody treated after the position `end`."""
    starts = first_treated(states)
    if (late := (starts > end) & (starts < len(grid.periods))).any():
        raise PanelError(
            f"The treatment cannot end in {label(grid.periods[end])}, before it starts for "
            f"{listing(grid.units[late])}.",
            "`end` is the last treated period.",
        )
    return np.where(np.arange(len(grid.periods)) > end, UNTREATED, states)


def stops(states: Ints) -> Bools:
    """The cells that directly follow a spell of treatment."""
    return np.diff(1 * (states == TREATED), prepend=0) < 0


def trimmed(states: Ints, earlier: Bools, washout: int, carryover: int, notes: Notes) -> Ints:
    """Set aside the first periods of each spell and those after it, for that unit alone.

    `earlier` marks the treated cells in the periods before the window.
    """
    treated, inside = states == TREATED, slice(earlier.shape[1], None)
    changes = np.diff(1 * np.hstack((earlier, treated)), prepend=0)
    washed = treated & _from_each(changes > 0, washout)[:, inside]
    carried = ~treated & _from_each(changes < 0, carryover)[:, inside]
    if not (treated & ~washed).any():
        raise PanelError("The washout leaves no treated period.", "Shorten `washout`.")
    if washout:
        notes.add(f"Left out as washout the first {count(washout, 'period')} of each spell.")
    if carryover:
        notes.add(f"Left out as carryover {count(carryover, 'period')} after each spell.")
    return np.where(washed | carried, SET_ASIDE, states)


def _from_each(marks: Bools, length: int) -> Bools:
    """The marked cells, and the periods that follow each, `length` in all."""
    periods = np.arange(marks.shape[1])
    return periods - np.maximum.accumulate(np.where(marks, periods, -np.inf), axis=1) < length


def _positions(grid: Grid, column: pd.Series, calendar: Calendar, notes: Notes) -> Floats:
    """How many periods lie before each row's first treated period, or NaN if it says never."""
    codes, cells = pd.factorize(column)
    positions = np.full(len(cells) + 1, np.nan)
    rounded: list[str] = []
    zero_is_period = grid.periods.dtype.kind == "i" and calendar.periods[0] < 0
    for k, cell in enumerate(cells):
        if not _is_never(cell) or (zero_is_period and parse(cell) in (0, -1)):
            try:
                when = calendar.meaning(cell, notes)
            except PanelError as error:
                raise PanelError(f"In {column.name}, {error} Use 0 for never.") from None
            positions[k] = at = periods_before(grid.periods, when)
            if 0 < at < len(grid.periods) and label(when) != label(grid.periods[at]):
                rounded.append(f"{label(grid.periods[at])} for {label(when)}")
    if rounded:
        notes.add(f"Taken as first treated periods: {listing(rounded)}.")
    return positions[codes]


def _adoptions(grid: Grid, column: pd.Series, calendar: Calendar, notes: Notes) -> Ints:
    """The starts, from a column that has each unit's own in some or all of its rows."""
    positions = _positions(grid, column, calendar, notes)
    by_unit = pd.Series(positions).groupby(grid.rows).agg(["min", "max"])
    by_unit = by_unit.reindex(range(len(grid.units))).fillna(len(grid.periods))
    if (several := (by_unit["min"] < by_unit["max"]).to_numpy()).any():
        raise PanelError(
            f"{column.name} has several first treated periods for {listing(grid.units[several])}. "
            "Give each unit one."
        )
    starts = by_unit["min"].to_numpy(np.int64)
    if starts.max() < len(grid.periods) and (starts == 0).mean() > 0.5:
        raise PanelError(
            f"For most units {column.name} is {column[positions == 0].iloc[0]}, which leaves no "
            "untreated period. If that stands for never, write 0."
        )
    if not ((starts > 0) & (starts < len(grid.periods))).any():
        raise PanelError(
            f"{column.name} has no first treated period from {label(grid.periods[1:].min())} to "
            f"{label(grid.periods[-1])}.",
            "A 0/1 column goes in `treatment`.",
        )
    return starts


def _flags(grid: Grid, column: pd.Series, decimal: str | None, notes: Notes) -> Floats:
    flags = to_numbers(column, decimal, True, Notes())
    blank = np.isnan(flags)
    if (bad := ~np.isin(flags, (0, 1)) & ~blank).any():
        raise PanelError(
            f"{column.name} must be 0 or 1 (or false or true), but has {offenders(column, bad)}.",
            "A column of first treated periods goes in `adoption`.",
        )
    # A row without an outcome needs no flag.
    blank[blank] = ~marked(grid.table.iloc[blank, 2], is_missing_mark, missing=True)
    if blank.any():
        flags = _blanks_as_zero(grid, column, flags, blank, notes)
    if grid.repeats and not grid.agree(flags):
        mixed = grid.name_cells(grid.merged(flags, "mean") % 1 > 0)
        raise PanelError(
            f"{column.name} is both 0 and 1 in the rows to combine for {mixed}.",
            "Choose rows with `where`, or give `treated` and `start`.",
        )
    return grid.spread(flags)


def _blanks_as_zero(
    grid: Grid, column: pd.Series, flags: Floats, blank: Bools, notes: Notes
) -> Floats:
    """Empty cells mean untreated in a column without zeros, and in a unit that has only them."""
    highest = pd.Series(flags).groupby(grid.rows).transform("max").to_numpy()
    if (flags == 0).any() and (unclear := blank & ~np.isnan(highest)).any():
        raise PanelError(
            f"{column.name} must be 0 or 1, but is empty in some rows of a unit and not in others: "
            f"{offenders(column, unclear)}. Write 0 where the unit is untreated."
        )
    units = listing(grid.units[np.unique(grid.rows[blank])])
    # Beside controls that have zeros, an empty cell may well mean "not known".
    record = notes.caution if (highest == 0).any() else notes.add
    record(f"Empty cells in {column.name} were read as untreated, for {units}.")
    return np.where(blank, 0, flags)


def _refuse_other_meanings(starts: Ints, flags: Floats, grid: Grid, name: object) -> None:
    """Regressions have a column for the group and one for the date. This needs their product."""
    treated = starts < len(grid.periods)
    if not treated.any():
        raise PanelError(f"{name} is never 1 up to {label(grid.periods[-1])}. {_MEANING}")
    if not (flags[treated] == 0).any():
        raise PanelError(
            f"{name} marks a group: it is 1 in every period for {listing(grid.units[treated])}.",
            f"{_MEANING} Or give the group's first treated period as `start`.",
        )
    if treated.all() and not (flags[:, starts.min() :] == 0).any():
        raise PanelError(
            f"{name} marks a date: it is 1 for every unit from "
            f"{label(grid.periods[starts.min()])}.",
            f"{_MEANING} Or give `treated` and `start`.",
        )


def with_a_before(grid: Grid, states: Ints, notes: Notes) -> Bools:
    """Which units to keep: not those that are always treated, as long as others are treated."""
    treated, always = (states == TREATED).any(axis=1), (states != UNTREATED).all(axis=1)
    if not always.any() or not (treated & ~always).any():
        return np.ones_like(always)
    notes.caution(
        f"Left out for having no untreated period: {listing(grid.units[always], 10)}. The estimate "
        f"says nothing about {always.sum()} of the {treated.sum()} treated units, or their "
        f"{(states[always] == TREATED).sum():,} treated cells."
    )
    return ~always


def unit_sizes(grid: Grid, column: Floats, states: Ints, name: str, notes: Notes) -> Floats:
    """Each treated unit's mean of a column: before its start, else when untreated, else ever."""
    starts, known = first_treated(states), ~np.isnan(column)
    treated, used = starts < len(grid.periods), known
    before = known & (np.arange(len(grid.periods)) < starts[:, None]) & (states == UNTREATED)
    for preferred in (known & (states == UNTREATED), before):
        used = np.where(preferred.any(axis=1, keepdims=True), preferred, used)
    sizes = np.where(used, column, 0).sum(axis=1) / np.maximum(used.sum(axis=1), 1)
    if (bad := treated & ~((sizes > 0) & np.isfinite(sizes))).any():
        raise PanelError(
            f"The weight {name} is missing or not positive for {listing(grid.units[bad])}.",
            "Correct it, or leave those out with `exclude`.",
        )
    largest = np.flatnonzero(treated)[sizes[treated].argmax()]
    notes.add(
        f"The treated units are weighted by their mean {name} before treatment. "
        f"{grid.units[largest]} has the most, with {sizes[largest] / sizes[treated].sum():.0%}."
    )
    if len(later := grid.units[treated & ~before.any(axis=1)]):
        notes.add(f"With no {name} before the start, these take a later one: {listing(later)}.")
    # Means of one constant over different numbers of periods must stay equal.
    return np.where(treated, sizes / sizes[largest], 1).astype(np.float32).astype(float)


def after_washout(grid: Grid, starts: Ints, washout: int, notes: Notes) -> tuple[Bools, Ints]:
    """Which periods remain without each start's first `washout`, and the starts among those.

    A panel is balanced, so a period that washes out for one unit is left out for all.
    """
    keep = np.ones(len(grid.periods), dtype=bool)
    cohorts = np.unique(starts[starts < len(keep)])
    for start in cohorts:
        keep[start:][:washout] = False
    if not keep[cohorts[0] :].any():
        staggered = " It applies after every start, to all units." if len(cohorts) > 1 else ""
        raise PanelError(f"The washout leaves no treated period.{staggered}", "Shorten `washout`.")
    whose = " of each start, for every unit" if len(cohorts) > 1 else ""
    which = f"{washout} treated periods" if washout > 1 else "treated period"
    left_out = listing(map(label, grid.periods[~keep]))
    notes.add(f"Left out as washout the first {which}{whose}: {left_out}.")
    moved = np.append(0, keep.cumsum())[starts]
    if (lost := (starts < len(keep)) & (moved == keep.sum())).any():
        notes.add(
            f"With no treated period left, these count as untreated: {listing(grid.units[lost])}."
        )
    return keep, moved
