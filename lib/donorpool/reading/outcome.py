"""The outcome's values: their gaps, their scale, and donors that do not look like an outcome."""

from __future__ import annotations

import re
import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, advice, listing, sentences
from ..panel import MIN_PRE_PERIODS, Scale, name_key
from ..periods import label
from .cells import is_withheld, marked
from .grid import Grid
from .notes import Notes
from .periods import timeline


def periods_with_data(grid: Grid, values: Floats, missing: str, notes: Notes) -> Bools:
    """All periods but the empty ones at either end. With "drop", all but the empty ones."""
    filled = np.isfinite(values).sum(axis=0) > 0
    if not filled.any():
        raise PanelError(
            f"{grid.table.columns[2]} has no values from {label(grid.periods[0])} to "
            f"{label(grid.periods[-1])}.",
            "Check the column, the window and `where`.",
        )
    keep = filled if missing == "drop" else _enclosed(filled[None])[0]
    if not keep.all():
        notes.add(f"Skipped as empty for every unit: {listing(map(label, grid.periods[~keep]))}.")
    return keep


def _enclosed(known: Bools) -> Bools:
    """Which cells lie from the first to the last known one in their row."""
    return np.maximum.accumulate(known, 1) & np.maximum.accumulate(known[:, ::-1], 1)[:, ::-1]


def fill_with_zero(grid: Grid, values: Floats, notes: Notes) -> None:
    """Fill every gap in place, and point out those that were probably not zero."""
    gaps, name = np.isnan(values), grid.table.columns[2]
    if not gaps.any():
        return
    notes.add(f"Missing {name} was taken as zero for {grid.name_cells(gaps)}.")
    known = np.ma.masked_invalid(values)
    far_from_zero = (known.min(axis=1) > 4 * known.std(axis=1)) & (known.min(axis=1) > 10)
    doubtful = gaps & far_from_zero.filled(False)[:, None]
    if (column := grid.table.iloc[:, 2]).dtype.kind in "OU":
        doubtful |= gaps & (grid.merged(marked(column, is_withheld).astype(float), "sum") > 0)
    if doubtful.any():
        notes.caution(
            advice('`missing="zero"`') + f" may be wrong for {grid.name_cells(doubtful)}: the file "
            "marks the value as unavailable, or the unit is otherwise never near zero."
        )
    if twins := _twins(grid.units, gaps):
        notes.caution(
            f"These may be one unit under two spellings, each taken as zero where the other has "
            f"data: {listing(twins)}. If so, spell it one way."
        )
    values[gaps] = 0


def _twins(units: pd.Index, gaps: Bools) -> list[str]:
    """Pairs of units that never both have data, and of whose names one holds the other."""
    rows = np.flatnonzero(gaps.any(axis=1))[:500]
    names = {
        i: re.sub(r"\W", "", unicodedata.normalize("NFKC", str(units[i])).lower()) for i in rows
    }
    worded = [i for i in rows if len(names[i]) > 3 and not names[i][-1].isdigit()]
    return [
        f"{units[i]} and {units[j]}"
        for i, j in combinations(worded, 2)
        if (names[i] in names[j] or names[j] in names[i]) and (gaps[i] | gaps[j]).all()
    ]


def settle_gaps(
    grid: Grid, values: Floats, starts: Ints, name: str, missing: str, notes: Notes
) -> Bools:
    """Apply `missing`, interpolating `values` in place, and return which units to keep."""
    gaps, keep = np.isnan(values), np.ones(len(values), dtype=bool)
    if not gaps.any():
        return keep
    treated = starts < len(grid.periods)

    def refuse(cells: Bools, remedy: str) -> None:
        if cells.any():
            window = _window_advice(grid, cells, starts)
            window = window or _window_advice(grid, cells & treated[:, None], starts)
            cause = f"{name} is missing for {grid.name_cells(cells)}."
            raise PanelError(cause, sentences(window, advice(remedy)))

    if missing == "drop":
        refuse(gaps & treated[:, None], "A treated unit is never dropped.")
        keep = gaps.sum(axis=1) == 0
        if not keep.any():
            refuse(gaps, "No unit is complete. Shorten the window with `first` or `last`.")
        notes.add(f"Donors with missing {name} were dropped: {listing(grid.units[~keep], 50)}.")
    elif missing == "interpolate":
        before = np.arange(len(grid.periods)) < starts[:, None]
        refuse(gaps & ~before, "Treated periods are never interpolated.")
        refuse(
            gaps & ~_enclosed(~gaps & before),
            "Interpolation needs a known, untreated value on each side. "
            'Leave out such donors with `exclude` or `missing="drop"`.',
        )
        _interpolate(values, before, timeline(grid.periods)[0])
        notes.add(f"{name} was interpolated linearly for {grid.name_cells(gaps)}.")
    else:
        refuse(
            gaps,
            'Use `missing="drop"` to leave out incomplete donors, `missing="interpolate"` to fill '
            'gaps between known values, or `missing="zero"` if no entry means none.',
        )
    return keep


def _interpolate(values: Floats, untreated: Bools, places: Ints) -> None:
    gaps = np.isnan(values)
    for i in np.flatnonzero(gaps.any(axis=1)):
        known = untreated[i] & ~gaps[i]
        values[i, gaps[i]] = np.interp(places[gaps[i]], places[known], values[i, known])


def _window_advice(grid: Grid, gaps: Bools, starts: Ints) -> str:
    """A sentence that gives the widest window without these gaps, if they lie toward the ends."""
    spoiled, start = np.flatnonzero(gaps.any(axis=0)), int(starts.min())
    n_periods = len(grid.periods)
    if start == n_periods or not len(spoiled):
        return ""
    first = spoiled[spoiled < start].max(initial=-1) + 1
    last = spoiled[spoiled >= start].min(initial=n_periods) - 1
    if start - first < MIN_PRE_PERIODS or last < start:
        return ""
    ends = {"first": label(grid.periods[first])} if first > 0 else {}
    ends |= {"last": label(grid.periods[last])} if last < n_periods - 1 else {}
    whose = "these gaps" if gaps[starts == n_periods].any() else "the treated units' gaps"
    return advice(f"The window `{'` and `'.join(ends)}` avoids {whose}.", **ends)


_LOGGED_NAME = re.compile(
    r"(^|[\W_])(log(10|2|1p|ged|arithm)?|ln|lg|a?r?sinh|ihs)([\W_]|$)|^l[_.]|^ln[a-z]"
    r"|^log(?!in|o[^u]|out$|ist|ic|g|s$)[a-z]|^l(r?gdp|wage|emp|pop|inc|sales|price|earn|rev)"
    r"|^l(homicide|crime|murder|unemp|hours|cons|output|exports|imports|prod)"
)
_LOGGED_LABEL = re.compile(r"\b(logs?|ln|logged|logarithm|log10)\b(?![ -](in|on)s?\b)", re.I)
_NOT_LOGGED_NAME = re.compile(r"lng([\W_]|$)|log[\W_](ins?|ons?)$")  # liquefied gas, and log-ins
_LEVER = re.compile(r"(^|[\W_])(spend|spent|costs?|budget|impressions|clicks|promo)([\W_]|$)")
_SENTINELS = (-99, -999, -9999, -99999, -666666666, -888888888, -999999999)


def divided(grid: Grid, values: Floats, by: Floats, name: str, per: str, notes: Notes) -> Floats:
    """The outcome per another column. Where that is missing, so is the result."""
    if (bad := (by <= 0) | np.isinf(by)).any():
        raise PanelError(
            f"{per} is not a positive number for {grid.name_cells(bad)}, so {name} cannot be "
            "divided by it.",
            "Leave those out with `exclude`, `first` or `last`.",
        )
    notes.add(f"Divided {name} by {per}.")
    return values / by


def logged(grid: Grid, values: Floats, name: str, notes: Notes) -> Floats:
    """The outcome's natural logarithm."""
    if (bad := values <= 0).any():
        raise PanelError(
            f"{name} is zero or negative for {grid.name_cells(bad)}, so it has no logarithm.",
            "Leave those out with `exclude`, `first` or `last`, or do without `log=True`.",
        )
    if _has_logged_name(name, values):
        notes.caution(f"{name} looks logged already.", "`log=True` took its logarithm again.")
    notes.add(f"Took the natural logarithm of {name}.")
    return np.log(values)


def apparent_scale(values: Floats, name: str, described: str, notes: Notes) -> Scale:
    """Whether an outcome that we did not transform seems to be a logarithm."""
    labelled = _LOGGED_LABEL.search(described) and np.abs(values).max() < 50
    if not (labelled or _has_logged_name(name, values) or _has_logged_values(values)):
        return "levels"
    notes.add(
        f"{name} looks like a logarithm, so effects are not given as a share of its level.",
        "For a percentage, read the raw outcome with `log=True`.",
    )
    return "looks logged"


def _has_logged_name(name: str, values: Floats) -> bool:
    key = name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))  # salesLog
    named = _LOGGED_NAME.search(key) and not _NOT_LOGGED_NAME.match(key)
    return bool(named) and np.abs(values).max() < 50


def _has_logged_values(values: Floats) -> bool:
    """Logarithms of sizes lie in a narrow band, creep rather than move, and have many decimals."""
    low, high = values.min(), values.max()
    if not 3 < low < high < min(33, 3 * low) or values.shape[1] < 2:
        return False
    creeping = np.median(np.abs(np.diff(values)) / values[:, 1:]) < 0.008
    steady = np.median(np.ptp(values, axis=1) / values.mean(axis=1)) < 0.2
    long_decimals = np.mean(np.abs(values * 100 - np.round(values * 100)) > 0.01) > 0.5
    return bool(creeping and steady and long_decimals)


def caution_sentinels(grid: Grid, values: Floats, name: str, notes: Notes) -> None:
    """Point out -999 and its like in an outcome that is otherwise never negative."""
    negative = values < 0
    if negative.any() and np.isin(values[negative], _SENTINELS).all():
        notes.caution(
            f"{name} is {values[negative][0]:.0f} for {grid.name_cells(negative)}, which may be a "
            "code for a missing value.",
            "If so, empty those cells or use `exclude`.",
        )


def caution_levers(grid: Grid, values: Floats, starts: Ints, by_column: bool, notes: Notes) -> None:
    """Point out donors that behave like the treatment itself, such as a column of spending."""
    n_periods = values.shape[1]
    donors = starts == n_periods
    n_pre = n_periods // 2 if donors.all() else int(starts.min())
    flat = donors & _flat_then_moving(values, n_pre, by_column)
    if flat.any():
        notes.caution(
            f"{listing(grid.units[flat])}: constant at first and then jumping, as spending on a "
            "campaign does. Such a donor distorts the effect.",
            "If it is not an untreated unit, leave it out with `exclude`.",
            exclude=[str(grid.units[flat][0])],
        )
    if by_column:
        named = np.array([bool(_LEVER.search(name_key(unit))) for unit in grid.units])
        if not named[~donors].any() and (named := named & ~flat).any() and named.mean() < 0.5:
            notes.caution(
                f"{listing(grid.units[named])}: taken as a donor, though the name suggests "
                "something else.",
                "If so, leave it out with `exclude`.",
                exclude=[str(grid.units[named][0])],
            )


def _flat_then_moving(values: Floats, n_pre: int, by_column: bool) -> Bools:
    """Which units hardly move until about the start, and do afterwards."""
    pre = values[:, : max(3 * n_pre // 4, 3)]  # spending may begin a little before the start
    late = np.abs(values[:, n_pre:] - pre[:, :1])
    if n_pre < 3 or not late.size:
        return np.zeros(len(values), dtype=bool)
    wobble = np.ptp(pre, axis=1)
    usual = np.median(wobble)
    step = np.abs(values[:, n_pre] - values[:, n_pre - 1])
    on_the_day = (np.ptp(values[:, :n_pre], axis=1) == 0) & (late > 0).all(axis=1)
    large = late.max(axis=1) > 3 * usual
    if not by_column:  # a row is seldom anything but a unit, so it must leave zero on time
        large &= (pre[:, 0] == 0) & (values[:, n_pre : n_pre + 2] != 0).any(axis=1)
    constant = (wobble == 0) & (usual > 0) & (on_the_day | large)
    # Spending may wobble too. Then its step must dwarf that, its level, and the others' steps.
    steps = np.divide(step, wobble, out=np.zeros_like(step), where=wobble > 0)
    leap = (steps > 20 * max(1, np.median(steps))) & (step > np.abs(pre).mean(axis=1))
    return constant | leap
