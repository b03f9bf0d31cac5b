"""Spillover structures: the matrix A of Cao and Dowd (section 2.2.1), built from unit names."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ..errors import PanelError, listing
from ..panel import Panel, find
from ..periods import label, position

Structure: TypeAlias = pd.DataFrame | dict[Any, pd.DataFrame]


def build_structure(
    panel: Panel, exposed: Any, groups: Mapping[str, Any] | None, distances: Any, decay: float
) -> pd.DataFrame:
    """Units by effects: one for each treated or exposed unit, each group, and distance."""

    def donors(names: Any) -> np.ndarray:
        rows = find(names, panel.units, "unit")
        if len(both := np.intersect1d(rows, panel.treated_rows)):
            raise PanelError(
                f"{listing(panel.units[both])} is treated. List only donors as exposed."
            )
        return rows

    everyone = np.arange(len(panel.units))
    columns = [(panel.units[i], everyone == i) for i in (*panel.treated_rows, *donors(exposed))]
    columns += [(name, np.isin(everyone, donors(units))) for name, units in (groups or {}).items()]
    if distances is not None:
        given = pd.Series(distances, dtype=float)
        known = np.full(len(everyone), np.nan)
        known[find(given.index, panel.units, "unit")] = given
        known[panel.treated_rows] = np.inf
        if (bad := ~(known >= 0)).any() or not decay > 0:
            raise PanelError(
                "decay must be positive, and every donor needs a distance of 0 or more (inf if out "
                f"of reach). Check: {listing(panel.units[bad]) or 'decay'}."
            )
        columns.append(("distance", np.exp(-known / decay)))
    names, values = zip(*columns, strict=True)
    return pd.DataFrame(np.column_stack(values).astype(float), panel.units, list(names))


def check_structure(panel: Panel, structure: Any) -> Structure:
    """A user's matrix, or one per treated period, with a labelled row for every unit."""
    if isinstance(structure, Mapping):
        return {
            panel.periods[position(panel.periods, when)]: check_structure(panel, matrix)
            for when, matrix in structure.items()
        }
    if not isinstance(structure, pd.DataFrame):
        raise PanelError("Give structure as a DataFrame with units as rows and effects as columns.")
    values = np.zeros((len(panel.units), structure.shape[1]))
    values[find(structure.index, panel.units, "unit")] = structure
    if not np.isfinite(values).all() or not values[panel.treated_rows].any(axis=1).all():
        raise PanelError("The structure must be finite, and give every treated unit an effect.")
    return pd.DataFrame(values, panel.units, structure.columns)


def structure_for(panel: Panel, structure: Structure, treated: pd.Index, when: Any) -> pd.DataFrame:
    """A for one period of `panel`, which in a refit may have other units or other treated ones."""
    if isinstance(structure, dict):
        if when not in structure:
            raise PanelError(f"The structure has no matrix for {label(when)}. Give one.")
        structure = structure[when]
    if structure.index.equals(panel.units) and panel.treated.equals(treated):
        return structure
    A = structure.reindex(panel.units, fill_value=0.0)
    if not panel.treated.equals(treated):
        A.iloc[panel.treated_rows] = 0.0
        A = pd.concat([build_structure(panel, (), None, None, 1.0), A], axis=1)
    return A.loc[:, A.any().to_numpy()]
