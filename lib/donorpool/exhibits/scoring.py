"""Comparison with the papers' printed values, by one rule.

A simulated value is reproduced when it is within three standard errors of the difference, counting
Monte Carlo error on both sides, plus half the last printed digit. A deterministic value gets half
the last digit plus a solver tolerance. Nothing outside this module reads a published value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from fractions import Fraction

import pandas as pd

from .. import resources
from ..studies.cells import Cell

PAPERS = {
    "li": "Li",
    "firpo_possebom": "Firpo & Possebom",
    "cao_dowd": "Cao & Dowd",
    "sdid": "Arkhangelsky et al.",
    "li_shankar": "Li & Shankar",
}
REPRODUCED, DIFFERS, NOT_PUBLIC = STATUSES = ("reproduced", "differs", "data not public")
CAVEAT = "Not the paper's size:"
COLUMNS = ["paper", "exhibit", "row", "column", "published", "ours", "tolerance", "status", "note"]
Cells = Mapping[tuple[str, str], Cell]


def published(paper: str, exhibit: str | None = None) -> pd.DataFrame:
    """A paper's printed values, as text and in reading order."""
    table = pd.read_csv(resources.DATA / "published" / f"{paper}.csv", dtype=str, na_filter=False)
    return table if exhibit is None else table[table["exhibit"] == exhibit]


def decimals(printed: str) -> int:
    """How many digits follow the point."""
    return len(printed.partition(".")[2])


def judge(printed: str, cell: Cell) -> tuple[float, float, bool]:
    """The published value, the tolerance, and whether ours is within it.

    A fraction such as 3/17 is exact. A leading ">" marks a published lower bound.
    """
    value = float(Fraction(printed.removeprefix(">")))
    rounding = 0.0 if "/" in printed else 0.5 * 10 ** -decimals(printed)
    theirs = cell.their_error**2 + (
        value * (1 - value) / cell.their_trials if cell.their_trials else 0
    )
    tolerance = 3 * math.sqrt(cell.error**2 + theirs) + rounding + cell.solver_tolerance
    miss = value - cell.value if printed.startswith(">") else abs(cell.value - value)
    return value, tolerance, bool(miss <= tolerance)


def score(paper: str, exhibit: str, cells: Cells) -> pd.DataFrame:
    """Scorecard rows for the given cells, with the printed text of each in `printed`."""
    table = published(paper, exhibit)
    keys = list(zip(table["row"], table["column"], strict=True))
    if set(cells) - set(keys) or (exhibit != "text" and set(keys) - set(cells)):
        odd = sorted(set(keys) ^ set(cells))[:3]
        raise KeyError(f"The cells of {paper} {exhibit} do not match the printed ones: {odd}")
    notes = pd.read_csv(resources.DATA / "published" / "notes.csv", na_filter=False)
    notes = notes[(notes["paper"] == paper) & (notes["exhibit"] == exhibit)]
    rows = []
    for key, printed in zip(keys, table["printed"], strict=True):
        if key in cells:
            value, tolerance, agrees = judge(printed, cells[key])
            known = (n.note for n in notes.itertuples() if n.rows_with in key[0])
            verdict = (REPRODUCED, "") if agrees else (DIFFERS, next(known, "Cause unknown."))
            rows.append(
                (paper, exhibit, *key, value, cells[key].value, tolerance, *verdict, printed)
            )
    return pd.DataFrame(rows, columns=[*COLUMNS, "printed"])


def readings(paper: str, variants: Mapping[str, Mapping[str, Cells]]) -> pd.DataFrame:
    """How many cells of each exhibit agree under each reading of an ambiguous passage."""

    def count(exhibit: str, cells: Cells) -> str:
        return f"{(score(paper, exhibit, cells)['status'] == REPRODUCED).sum()} of {len(cells)}"

    counts = {
        reading: {exhibit: count(exhibit, cells) for exhibit, cells in exhibits.items()}
        for reading, exhibits in variants.items()
    }
    return pd.DataFrame(counts).T.rename_axis("reading")


def not_public(paper: str) -> pd.DataFrame:
    """Scorecard rows for the values that need proprietary data."""
    table = published(paper)
    table = table[table["data"] == "proprietary"]
    note = "Needs the proprietary Warby Parker sales."
    values = table["printed"].astype(float)
    return table.assign(paper=paper, published=values, status=NOT_PUBLIC, note=note).reindex(
        columns=COLUMNS
    )
