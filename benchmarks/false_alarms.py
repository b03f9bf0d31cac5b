"""How often the reader's cautions about odd values fire on public panels, and on planted faults.

Every numeric column that varies over time is read as an outcome. The rules were settled on DESIGN,
and then measured on HELD_OUT.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np
import pandas as pd

import donorpool as dp
import panels
from donorpool.errors import muted
from donorpool.reading import read_history
from donorpool.reading.notes import Notes, ReadOptions
from donorpool.reading.opening import read_table

# Each file's columns of units and periods. The files in R's format are used only here.
DESIGN = {source.file: (source.unit, source.time) for source in panels.DESIGN.values()} | {
    "hh2019": ("bfs", "year"),
    "gs2020": ("district_final", "cycle"),
    "turnout": ("abb", "year"),
    "mpdta": ("countyreal", "year"),
}
HELD_OUT = {source.file: (source.unit, source.time) for source in panels.HELD_OUT.values()}
PLANTED = 10  # times for each fault in a cell


def outcomes(name: str, unit: str, time: str) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each column's complete units, as periods by units. Flags and calendars are no outcomes."""
    table = read_table(dp.datasets.path(name), ReadOptions(None, unit, time), Notes()).cells
    table = table.apply(lambda x: x if x.name == unit else _numbers_or_text(x))
    for column in table.select_dtypes("number").columns.drop([unit, time], errors="ignore"):
        wide = table.pivot(index=time, columns=unit, values=column).astype(float)
        wide = wide[wide.notna().mean(axis=1) > 0.5].dropna(axis=1)
        varies = wide.nunique().median() > 2 or wide.stack().nunique() > 200
        if min(wide.shape) >= 5 and varies and wide.nunique().max() > 2 < wide.T.nunique().max():
            yield f"{name}: {column}", wide.reset_index(drop=True).rename_axis("time")


def _numbers_or_text(column: pd.Series) -> pd.Series:
    numbers = pd.to_numeric(column, errors="coerce")
    return numbers if numbers.notna().any() else column


def cautions(wide: pd.DataFrame) -> tuple[str, ...]:
    """What reading this table cautions about, apart from aggregates."""
    with muted():
        found = read_history(wide, time="time").cautions
    return tuple(caution for caution in found if not caution.startswith("Possibly a total"))


def with_faults(wide: pd.DataFrame, rng: np.random.Generator) -> Iterator[tuple[str, pd.DataFrame]]:
    """The table with one fault at a time."""
    for _ in range(PLANTED):
        t, i = rng.integers(wide.shape)
        cell = wide.iloc[t, i]
        for fault, value in (
            ("99999", 99999),
            ("x1000", 1000 * cell),
            ("x10", 10 * cell),
            ("0", 0),
        ):
            if value != cell:
                faulty = wide.copy()
                faulty.iloc[t, i] = value
                yield f"cell {fault}", faulty
    if (wide > 0).all(axis=None):
        for days in (2, 5):
            yield f"last period {days}/7", pd.concat([wide[:-1], wide[-1:] * days / 7])
    yield "counter", wide.assign(n=np.arange(len(wide)))


def main(groups: list[str]) -> None:
    """Print each alarm on the data as published, and the share of planted faults that are found."""
    for group in groups:
        rng, alarms, found = np.random.default_rng(0), {}, []
        for name, keys in {"design": DESIGN, "held-out": HELD_OUT}[group].items():
            for column, wide in outcomes(name, *keys):
                alarms[column] = cautions(wide)
                if not alarms[column]:
                    found += [(fault, bool(cautions(x))) for fault, x in with_faults(wide, rng)]
        print(f"\n{group}: alarms in {sum(map(bool, alarms.values()))} of {len(alarms)} columns")
        for column, texts in alarms.items():
            for text in texts:
                print(f"  {column}: {text}")
        table = pd.DataFrame(found, columns=["fault", "found"])
        print(table.groupby("fault")["found"].agg(["mean", "size"]).round(2))


if __name__ == "__main__":
    main(sys.argv[1:] or ["design", "held-out"])
