"""Missing outcomes: refuse them, drop the donors that have them, or interpolate."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, listing
from ..periods import label
from .dates import timeline
from .reports import Notes, some


def name_cells(marked: Bools, units: pd.Index, periods: pd.Index) -> str:
    """The first few marked cells of a units by periods grid."""
    places = (divmod(int(at), len(periods)) for at in np.flatnonzero(marked))
    return some((f"{units[i]} in {label(periods[t])}" for i, t in places), int(marked.sum()))


def settle_gaps(
    values: Floats,
    units: pd.Index,
    periods: pd.Index,
    starts: Ints,
    outcome: str,
    missing: str,
    notes: Notes,
) -> Bools:
    """Apply `missing`, filling `values` in place, and return which units to keep."""
    gaps, keep = np.isnan(values), np.ones(len(units), dtype=bool)
    if not gaps.any():
        return keep

    def refuse(marked: Bools, advice: str) -> None:
        if marked.any():
            cells = name_cells(marked, units, periods)
            raise PanelError(f"{outcome} is missing for {cells}. {advice}")

    if missing == "error":
        refuse(
            gaps,
            'Fill it in, or use missing="drop" to leave out incomplete donors, '
            'or missing="interpolate" to fill gaps between known values.',
        )
    if missing == "drop":
        treated = starts < len(periods)
        refuse(gaps & treated[:, None], "A treated unit is never dropped. Fill it in.")
        keep[:] = ~gaps.any(axis=1)
        notes.add(f"Donors with missing {outcome} were dropped: {listing(units[~keep], 50)}.")
        return keep
    before = np.arange(len(periods)) < starts[:, None]
    refuse(gaps & ~before, "Treated periods are never interpolated. Fill it in.")
    known = ~gaps & before
    enclosed = np.maximum.accumulate(known, 1) & np.maximum.accumulate(known[:, ::-1], 1)[:, ::-1]
    refuse(
        gaps & ~enclosed,
        "Interpolation needs a known, untreated value on each side. "
        'Fill it in, or leave out such donors with exclude= or missing="drop".',
    )
    places = timeline(periods)[0]
    for i in np.flatnonzero(gaps.any(axis=1)):
        values[i, gaps[i]] = np.interp(places[gaps[i]], places[known[i]], values[i, known[i]])
    notes.add(f"{outcome} was interpolated linearly for {name_cells(gaps, units, periods)}.")
    return keep
