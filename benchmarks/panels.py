"""The untreated cells of public panels, for placebo treatments.

Rules are settled on DESIGN and then measured on HELD_OUT. No source is in both.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

import donorpool as dp


class Source(NamedTuple):
    """An outcome in one of `dp.datasets.path`'s files, and what must be left out of it."""

    file: str
    unit: str
    time: str
    outcome: str
    without: tuple[str, ...] = ()  # really treated units, and aggregates
    treatment: str | None = None  # or a column that marks them


_SPAIN = ("Spain (Espana)", "Basque Country (Pais Vasco)")
DESIGN = {
    "CPS log wage": Source("cps", "state", "year", "log_wage"),
    "CPS hours": Source("cps", "state", "year", "hours"),
    "CPS unemployment": Source("cps", "state", "year", "urate"),
    "Cigarette sales": Source("prop99", "state", "year", "cigsale", ("California",)),
    "OECD GDP": Source("germany", "country", "year", "gdp", ("West Germany",)),
    "Prisoners": Source("texas", "state", "year", "bmprison", ("Texas",)),
    "State income": Source("texas", "state", "year", "income", ("Texas",)),
    "GeoLift (simulated)": Source("geolift", "location", "date", "Y", ("chicago", "portland")),
}
HELD_OUT = {
    "Penn log GDP": Source("penn", "country", "year", "log_gdp"),
    "State log GDP": Source("kansas", "state", "year_qtr", "lngdpcapita", ("Kansas",)),
    "State wages": Source("kansas", "state", "year_qtr", "avgwklywagecapita", ("Kansas",)),
    "Walmart sales": Source("walmart", "store", "week", "sales"),
    "Quarterly growth": Source("hong_kong", "Country", "Time", "GDP", ("Hong Kong",)),
    "Spanish regions": Source("basque", "regionname", "year", "gdpcap", _SPAIN),
    "Women in parliament": Source("quota", "country", "year", "womparl", treatment="quota"),
    "Log homicides": Source("castle", "state", "year", "l_homicide", treatment="post"),
}
# Simulated Poisson counts, by their mean in each cell.
RARE = {f"Counts at rate {rate} (simulated)": rate for rate in (0.02, 0.1, 0.5)}


def untreated(name: str) -> pd.DataFrame:
    """A panel's never-treated units, as periods by units."""
    if name in RARE:
        return pd.DataFrame(np.random.default_rng(0).poisson(RARE[name], (30, 500)), dtype=float)
    source = (DESIGN | HELD_OUT)[name]
    file = dp.datasets.path(source.file)
    if file.suffix == ".dta":
        table = pd.read_stata(file)
    else:
        table = pd.read_csv(file, sep=None, engine="python")
    if source.treatment:
        table = table[table.groupby(source.unit)[source.treatment].transform("max") == 0]
    wide = table.pivot(index=source.time, columns=source.unit, values=source.outcome)
    return wide.drop(columns=list(source.without)).dropna(axis=1).astype(float)
