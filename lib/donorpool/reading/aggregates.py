"""Aggregates, which must not be donors: they contain the treated unit, or count others twice."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..errors import listing
from ..panel import MIN_DONORS, name_key
from . import places
from .cells import is_blank
from .groups import by_name
from .reports import Notes
from .sums import find_sums
from .units import plain_names

_NAMES_A_PLACE = re.compile(
    r"(country|area|geo|region)?[ _]?(code|name)|iso.*|geo|geo_?id|.*fips|ref_area|reference area"
    r"|location|entity|country|nuts.*|sumlev"
)
_UNKNOWN = -1


@dataclass
class Aggregates:
    """What is known against each unit."""

    certain: Bools
    suspected: Bools
    finer: Bools  # regions of a lower level than the treated units
    file_order: Ints

    @classmethod
    def named(cls, table: pd.DataFrame, rows: Ints, units: pd.Index, treated: Bools) -> Aggregates:
        """Those that names and codes give away, in the unit column or in one beside it."""
        first_rows = np.zeros(len(units) + 1, dtype=np.int64)
        first_rows[rows[::-1]] = np.arange(len(rows))[::-1]
        first_rows = first_rows[:-1]
        columns = _identifying_columns(table, first_rows, units)
        names: list[list[str]] = [[] for _ in range(len(units))]
        for header, cells in columns.items():
            if header != "sumlev":
                for i in _not_serial(cells):
                    names[i] += plain_names(cells[i])
        certain, suspected = by_name(names, treated)
        coarser, finer = _other_levels(columns, treated)
        return cls(certain | coarser, suspected & ~coarser, finer, np.argsort(first_rows))

    def add_sums(self, values: Floats) -> None:
        """Add those that the arithmetic gives away, among all units of the file."""
        rest = self.file_order[~(self.certain | self.finer)[self.file_order]]
        sums, like_sums = find_sums(values[rest])
        self.certain[rest[sums]] = True
        self.suspected[rest[like_sums]] = True
        self.suspected &= ~self.certain

    def report(self, units: pd.Index, offered: Bools, treated: Bools, notes: Notes) -> None:
        """Record which of the `offered` donors are left out."""
        if (left_out := self.certain & offered).any():
            names = listing(map(_set_off, units[left_out]), 50)
            notes.add(
                f"Left out as aggregates of other units: {names}. "
                "To keep one, list the donors with donors=."
            )
        if (finer := self.finer & offered & ~self.certain).any():
            notes.add(f"Left out as regions of a lower level: {listing(units[finer])}.")
        if (groups := self.certain & treated).any():
            notes.caution(
                f"{listing(units[groups])}: treated, but an aggregate of other units. "
                "Its parts must not be donors. Choose those with donors=."
            )


def _set_off(name: object) -> str:
    return f'"{name}"' if "," in str(name) else str(name)


def _identifying_columns(
    table: pd.DataFrame, first_rows: Ints, units: pd.Index
) -> dict[str, list[str]]:
    """Each unit's label, and its cell in each other column that names it or gives its level."""
    columns = {name_key(units.name): [str(unit) for unit in units.tolist()]}
    for k in range(3, table.shape[1]):
        if _NAMES_A_PLACE.fullmatch(header := name_key(table.columns[k])):
            cells = ["" if is_blank(c) else str(c).strip() for c in table.iloc[first_rows, k]]
            given = [cell for cell in cells if cell]
            if header == "sumlev" or len(set(given)) > 0.9 * len(given):
                columns.setdefault(header, cells)
    return columns


def _not_serial(cells: list[str]) -> list[int]:
    """The positions of all labels but those of a long series such as "store 1", "store 2"."""
    stems = [cell.rstrip("0123456789") for cell in cells]
    counts = Counter(stems)
    return [i for i, stem in enumerate(stems) if counts[stem] < 50]


def _other_levels(columns: dict[str, list[str]], treated: Bools) -> tuple[Bools, Bools]:
    """The units above and below the treated units' level, where codes form a hierarchy."""
    for header, cells in columns.items():
        levels = _levels(header, cells)
        known = levels != _UNKNOWN
        if len(np.unique(levels[known])) > 1 and known[treated].all():
            own = levels[treated] if treated.any() else np.bincount(levels[known]).argsort()[-1:]
            if (np.isin(levels, own) & ~treated).sum() >= MIN_DONORS:
                return known & (levels < own.min()), levels > own.max()
    return np.zeros_like(treated), np.zeros_like(treated)


def _levels(header: str, cells: list[str]) -> Ints:
    """Each code's depth: by the Census Bureau's summary level, by FIPS code or by NUTS code."""
    if header == "sumlev" or header.endswith("fips"):
        numbers = [int(n[1]) if (n := re.fullmatch(r"(\d{1,5})(\.0)?", c)) else None for c in cells]
        with_counties = header != "sumlev" and max(filter(None, numbers), default=0) > 999
        depth = int if header == "sumlev" else _county_depth if with_counties else bool
        pairs = zip(cells, numbers, strict=True)
        return np.array([_area_depth(c) if n is None else depth(n) for c, n in pairs], np.int64)
    codes = [cell.partition(":")[0] for cell in cells]
    nuts = {c for c in codes if c[:2] in places.EUROPEAN_CODES and re.fullmatch(r"[A-Z\d]{2,5}", c)}
    nested = sum(any(code[:n] in nuts for n in range(2, len(code))) for code in nuts)
    declared = re.search("geo|nuts|ref_area", header) or nuts & places.EUROPEAN_CODES
    is_nuts = declared and nested >= 3 and len(nuts) > 0.7 * len(codes)
    return np.array([len(c) if is_nuts and c in nuts else _UNKNOWN for c in codes], dtype=np.int64)


def _area_depth(code: str) -> int:
    """The lettered codes of the census of employment and wages: the nation, and metro areas."""
    if re.fullmatch(r"US(000|MSA|CMS|NMS)", code):
        return 0
    return 1 if re.fullmatch(r"C\d{4}|CS\d{3}", code) else _UNKNOWN


def _county_depth(code: int) -> int:
    """00000 is the nation, 91000 a region, 01000 a state and 01001 a county."""
    if code < 1000:
        return 0
    if code % 1000:
        return 3
    return 1 if code > 90_000 else 2
