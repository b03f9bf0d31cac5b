"""The outcome's values: their gaps, and their scale."""

from __future__ import annotations

import re
import unicodedata
from itertools import combinations

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, advice, listing
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, UNTREATED, Scale, first_treated, name_key
from ..periods import label
from .cells import gap_offers, is_withheld, marked
from .grid import Grid
from .notes import Notes
from .offers import Obstacle, Offer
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
    writes_its_zeros = (values == 0).sum() > max(10, gaps.sum() / 2)
    if writes_its_zeros:
        doubtful = gaps
    if doubtful.any():
        notes.caution(
            advice('`missing="zero"`') + f" may be wrong for {grid.name_cells(doubtful)}: the file "
            "marks the value as unavailable or writes its zeros out, or the unit is otherwise "
            "never near zero."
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
    grid: Grid, values: Floats, states: Ints, name: str, missing: str, notes: Notes
) -> Bools:
    """Apply `missing`, interpolating `values` in place, and return which units to keep."""
    gaps, keep = np.isnan(values), np.ones(len(values), dtype=bool)
    if not gaps.any():
        return keep
    starts = first_treated(states)
    treated = starts < len(grid.periods)

    def refuse(cells: Bools, why: str = "") -> None:
        if cells.any():
            offers = _windows(grid, cells, starts) + gap_offers(int(gaps.sum()))
            offers = [offer for offer in offers if offer.settings != {"missing": missing}]
            cause = f"{name} is missing for {grid.name_cells(cells, 4)}. {why}"
            raise Obstacle(cause.strip(), *offers)

    if missing == "keep":
        keep = treated | ~gaps.all(axis=1)
        if not keep.all():
            notes.add(f"Left out for having no {name} at all: {listing(grid.units[~keep], 50)}.")
        if (kept := gaps & keep[:, None]).any():
            notes.add(f"Kept the gaps: {name} is missing for {grid.name_cells(kept, 4)}.")
    elif missing == "drop":
        refuse(gaps & treated[:, None], "A treated unit is never dropped.")
        keep = gaps.sum(axis=1) == 0
        if (keep & ~treated).sum() < MIN_DONORS:
            refuse(gaps, f"Fewer than {MIN_DONORS} donors are complete.")
        notes.add(f"Donors with missing {name} were dropped: {listing(grid.units[~keep], 50)}.")
    elif missing == "interpolate":
        before = states == UNTREATED
        refuse(gaps & ~before, "Treated periods are never interpolated, nor any set aside.")
        refuse(
            gaps & ~_enclosed(~gaps & before),
            "Interpolation needs a known, untreated value on each side.",
        )
        _interpolate(values, before, timeline(grid.periods)[0])
        notes.add(f"{name} was interpolated linearly for {grid.name_cells(gaps)}.")
    else:
        refuse(gaps)
    return keep


def _interpolate(values: Floats, untreated: Bools, places: Ints) -> None:
    gaps = np.isnan(values)
    for i in np.flatnonzero(gaps.any(axis=1)):
        known = untreated[i] & ~gaps[i]
        values[i, gaps[i]] = np.interp(places[gaps[i]], places[known], values[i, known])


def _windows(grid: Grid, gaps: Bools, starts: Ints) -> list[Offer]:
    """The widest window without these gaps, or failing that without the treated units' gaps."""
    if ends := _window_without(grid, gaps, int(starts.min())):
        return [Offer(ends, "avoids these gaps" if len(ends) == 1 else "avoid these gaps")]
    if ends := _window_without(grid, gaps[starts < len(grid.periods)], int(starts.min())):
        effect = "avoid the treated units' gaps, and leave out the donors with gaps"
        return [Offer(ends | {"missing": "drop"}, effect)]
    return []


def _window_without(grid: Grid, gaps: Bools, start: int) -> dict[str, str]:
    spoiled, n_periods = np.flatnonzero(gaps.any(axis=0)), len(grid.periods)
    first = spoiled[spoiled < start].max(initial=-1) + 1
    last = spoiled[spoiled >= start].min(initial=n_periods) - 1
    if not first + MIN_PRE_PERIODS <= start <= last:
        return {}
    ends = {"first": label(grid.periods[first])} if first > 0 else {}
    return ends | ({"last": label(grid.periods[last])} if last < n_periods - 1 else {})


_LOGGED_NAME = re.compile(
    r"(^|[\W_])(log(10|2|1p|ged|arithm)?|ln|lg|a?r?sinh|ihs)([\W_]|$)|^l[_.]|^ln[a-z]"
    r"|^log(?!in|o[^u]|out$|ist|ic|g|s$)[a-z]|^l(r?gdp|emp|inc|earn|unemp|output|exports|imports)"
    r"|^l(?!l)[b-df-hj-np-tv-xz]{1,3}[aeiouy][a-z]"  # lclaims, since no English word begins so
)
_LOGGED_LABEL = re.compile(r"\b(logs?|ln|logged|logarithm|log10)\b(?![ -](in|on)s?\b)", re.I)
_NOT_LOGGED_NAME = re.compile(r"lng([\W_]|$)|log[\W_](ins?|ons?)$")  # liquefied gas, and log-ins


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
    labelled = _LOGGED_LABEL.search(described) and np.nanmax(np.abs(values)) < 50
    if not (labelled or _has_logged_name(name, values) or _has_logged_values(name, values)):
        return "levels"
    notes.add(
        f"{name} looks like a logarithm, so effects are not given as a share of its level.",
        "For a percentage, read the raw outcome with `log=True`.",
    )
    return "looks logged"


def _has_logged_name(name: str, values: Floats) -> bool:
    key = name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))  # salesLog
    named = _LOGGED_NAME.search(key) and not _NOT_LOGGED_NAME.match(key)
    return bool(named) and np.nanmax(np.abs(values)) < 50


def _has_logged_values(name: str, values: Floats) -> bool:
    """Whether the values have many decimals, and behave like logarithms.

    Those of counts undo to whole numbers. Those of sizes lie in a narrow band, where they creep
    rather than move. In that band a name that begins with l is enough.
    """
    if np.isnan(values).any():
        values = pd.DataFrame(values).ffill(axis=1).bfill(axis=1).dropna().to_numpy()
    low, high = values.min(), values.max()
    if not -33 < low < high < 33 or values.shape[1] < 2:
        return False
    long_decimals = np.abs(values * 100 - np.round(values * 100)) > 0.01
    if long_decimals.mean() <= 0.5:
        return False
    counts = np.exp(np.unique(values[long_decimals & (values > 0.5) & (values < 20)]))
    if len(counts) >= 10 and np.mean(np.abs(counts - np.round(counts)) < 0.02) > 0.8:
        return True
    if not 3 < low < high < 3 * low:
        return False
    creeping = np.median(np.abs(np.diff(values)) / values[:, 1:]) < 0.008
    steady = np.median(np.ptp(values, axis=1) / values.mean(axis=1)) < 0.2
    return bool(creeping and steady) or re.match("l[a-z]{3}", name_key(name)) is not None
