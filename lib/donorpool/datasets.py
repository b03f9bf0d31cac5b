"""The panels that the notebooks use: bundled, simulated, or downloaded and checked by hash.

data/README.md gives their sources.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import resources
from .errors import DataUnavailableError, check_choice
from .panel import Panel
from .reading import read_panel

__all__ = ["BASQUE_PREDICTORS", "PROP99_PREDICTORS"]
__all__ += ["basque", "castle", "markets", "path", "prop99", "showroom"]

_SCHOOLING = ("illit", "prim", "med", "high")
_SECTORS = (
    "agriculture",
    "energy",
    "industry",
    "construction",
    "services.venta",
    "services.nonventa",
)
BASQUE_PREDICTORS = (
    *((f"share.{level}", 1964, 1969) for level in _SCHOOLING),
    ("invest", 1964, 1969),
    ("gdpcap", 1960, 1969),
    *((f"sec.{sector}", 1961, 1969) for sector in _SECTORS),
    ("popdens", 1969, 1969),
)
PROP99_PREDICTORS = (
    *((column, 1980, 1988) for column in ("lnincome", "retprice", "age15to24")),
    ("beer", 1984, 1988),
    *(("cigsale", year, year) for year in (1975, 1980, 1988)),
)
SHOWROOM_COVARIATES = ("unemployment", "labor_force", "earnings")
# The arguments of read_panel that give each paper's own case.
ROLES = ("unit", "time", "outcome", "treated", "start")
_CASES = {
    "prop99": ("state", "year", "cigsale", "California", 1989),
    "basque": ("regionname", "year", "gdpcap", "Basque Country (Pais Vasco)", 1970),
    "showroom": ("city", "week", "sales", "Showroom city", 91),
}
DESIGNS: dict[str, Any] = {name: dict(zip(ROLES, x, strict=True)) for name, x in _CASES.items()}
DESIGNS["basque"]["exclude"] = "Spain (Espana)"


def path(name: str) -> Path:
    """The file of a bundled or public panel. A public one is downloaded on first use.

    Parameters
    ----------
    name : str
        Bundled: "prop99", "castle" or "basque_r_synth_weights". Public: "basque", "cps", "penn",
        "kansas", "walmart", "geolift" (simulated), "hong_kong", "germany", "texas", "quota",
        "turnout", "hh2019", "gs2020" or "mpdta".

    Returns
    -------
    pathlib.Path
        Where the file is.

    Raises
    ------
    DataUnavailableError
        If a public panel is out of reach, or is not the expected file.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.datasets.path("prop99").name
    'prop99.csv'
    """
    check_choice("name", name, ("prop99", "castle", "basque_r_synth_weights", *REMOTES))
    return fetch(name) if name in REMOTES else resources.DATA / f"{name}.csv"


def prop99() -> Panel:
    """Cigarette packs sold per head in 39 states. California is treated from 1989.

    Returns
    -------
    Panel
        The panel of Abadie, Diamond and Hainmueller (2010), with their four predictors.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.datasets.prop99().outcomes.shape
    (31, 39)
    """
    return read_panel(path("prop99"), **DESIGNS["prop99"])


def castle() -> Panel:
    """Log homicides per 100,000 in 50 states, 21 of which adopt a castle-doctrine law.

    Returns
    -------
    Panel
        The panel of Cheng and Hoekstra (2013), with staggered starts.

    Examples
    --------
    >>> import donorpool as dp
    >>> len(dp.datasets.castle().treated)
    21
    """
    return read_panel(path("castle"), "state", "year", "l_homicide", treatment="post")


def basque() -> Panel:
    """GDP per head in 17 Spanish regions. The Basque Country is treated from 1970.

    The `share.*` columns hold the 1964–69 mean schooling counts as percentages of their sum.

    Returns
    -------
    Panel
        The panel of Abadie and Gardeazabal (2003), which is downloaded on first use.

    Examples
    --------
    >>> import donorpool as dp
    >>> len(dp.datasets.basque().donors)
    16
    """
    return read_panel(basque_table(), **DESIGNS["basque"])


def basque_table() -> pd.DataFrame:
    """The Basque file, with the schooling shares added."""
    table = pd.read_csv(path("basque"))
    table["school.high"] += table.pop("school.post.high")
    counts = table[table["year"].between(1964, 1969)].groupby("regionname")
    counts = counts[[f"school.{level}" for level in _SCHOOLING]].transform("mean")
    table[[f"share.{level}" for level in _SCHOOLING]] = 100 * counts.div(counts.sum(axis=1), axis=0)
    return table


def markets(n_markets: int = 40, n_days: int = 365, seed: int = 0) -> pd.DataFrame:
    """SIMULATED daily sales in markets that were never treated, for planning a test.

    Markets differ in size, in how they follow a weekly and a yearly cycle, and in their noise.
    Each also belongs to one of five regions, which drift apart slowly.

    Parameters
    ----------
    n_markets, n_days : int
        The panel's shape. Its last day is 31 December 2024.
    seed : int
        The seed of the simulation.

    Returns
    -------
    pandas.DataFrame
        With the columns `market`, `day` and `sales`.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.datasets.markets(10, 30).shape
    (300, 3)
    """
    from scipy.signal import lfilter

    rng, days = np.random.default_rng(seed), np.arange(n_days)

    def drifts(count: int, persistence: float) -> np.ndarray:
        return lfilter([1], [1, -persistence], rng.standard_normal((count, n_days)))

    cycles = [0.10 * np.sin(2 * np.pi * days / 7), 0.15 * np.sin(2 * np.pi * days / 365)]
    logs = rng.uniform(0.6, 1.4, (n_markets, 2)) @ np.array(cycles)
    logs += 0.008 * drifts(5, 0.97)[rng.integers(5, size=n_markets)]
    logs += rng.lognormal(-3.3, 0.5, (n_markets, 1)) * drifts(n_markets, 0.5)
    sales = rng.lognormal(7, 0.6, (n_markets, 1)) * np.exp(logs)
    names = [f"Market {k:0{len(str(n_markets))}}" for k in range(1, n_markets + 1)]
    dates = pd.date_range(end="2024-12-31", periods=n_days)
    index = pd.MultiIndex.from_product([names, dates], names=["market", "day"])
    return pd.DataFrame({"sales": sales.round().ravel()}, index).reset_index()


def showroom(seed: int = 0) -> pd.DataFrame:
    """SIMULATED weekly sales: a stand-in for the proprietary Warby Parker data in Li (2020).

    It has the features that the paper describes: 110 weeks with an opening after week 90, ten
    larger control cities that grow faster, slopes that sum to 0.23, and a lift of 67% of expected
    sales. `true_effect` holds that lift. The three covariates do not affect sales.

    Parameters
    ----------
    seed : int
        The seed of the simulation.

    Returns
    -------
    pandas.DataFrame
        One row for each city and week.

    Examples
    --------
    >>> import donorpool as dp
    >>> table = dp.datasets.showroom()
    >>> dp.read_panel(table, "city", "week", "sales", "Showroom city", 91).n_post
    20
    """
    rng, weeks = np.random.default_rng(seed), np.arange(1, 111)
    demand = 400 + 36 * weeks + 250 * np.sin(2 * np.pi * weeks / 52) + rng.normal(0, 200, 110)
    controls = rng.uniform(0.7, 1.3, (10, 1)) * demand * rng.lognormal(0, 0.15, (10, 110))
    expected = 150 + 0.23 * rng.dirichlet(np.ones(10)) @ controls
    effect = np.zeros((11, 110))
    effect[0, 90:] = 0.67 * expected[90:]
    own = expected * rng.lognormal(-(0.25**2) / 2, 0.25, 110) + effect[0]
    cities = ["Showroom city", *(f"Control {k:02}" for k in range(1, 11))]
    columns = {"sales": np.vstack((own, controls)), "true_effect": effect}
    months = np.linspace(1, 110, 26)
    for name, level in zip(SHOWROOM_COVARIATES, (8.0, 950_000.0, 850.0), strict=True):
        steps = rng.normal(size=26) * rng.uniform(0, 1.5, (11, 1)) + rng.normal(size=(11, 26))
        monthly = level * rng.uniform(0.8, 1.3, (11, 1)) * np.exp(0.01 * steps.cumsum(axis=1))
        columns[name] = np.array([np.interp(weeks, months, row) for row in monthly])
    index = pd.MultiIndex.from_product([cities, weeks], names=["city", "week"])
    return pd.DataFrame(
        {name: values.ravel() for name, values in columns.items()}, index
    ).reset_index()


# Each public panel's name in a mirror or the cache, its hash, and its address at a fixed commit.
REMOTES = {x.name: x for x in pd.read_csv(resources.DATA / "downloads.csv").itertuples()}


def fetch(name: str) -> Path:
    """Look in the DONORPOOL_DATA folder, then the cache, and then download."""
    import pooch

    remote = REMOTES[name]
    cache = pooch.os_cache("donorpool") if resources.INSTALLED else resources.DATA / "cache"
    cache = Path(os.environ.get("DONORPOOL_CACHE") or cache)
    mirror = os.environ.get("DONORPOOL_DATA")
    if mirror and (file := Path(mirror) / remote.file).is_file():
        if pooch.file_hash(str(file)) != remote.sha256:
            raise DataUnavailableError(
                f"{file} is not the expected panel: its SHA-256 should be {remote.sha256}. "
                f"Replace it with {remote.url}"
            )
        return file
    if (file := cache / remote.file).is_file() and pooch.file_hash(str(file)) == remote.sha256:
        return file
    reason = "DONORPOOL_OFFLINE is set"
    if not os.environ.get("DONORPOOL_OFFLINE"):
        url = os.environ.get(f"DONORPOOL_{name.upper()}_URL") or remote.url
        logger = pooch.get_logger()
        was, logger.disabled = logger.disabled, True  # it would print local paths into notebooks
        try:
            return Path(pooch.retrieve(url, f"sha256:{remote.sha256}", file.name, cache))
        except ValueError:
            reason = "the download had the wrong hash"
        except OSError as error:
            reason = f"the download failed: {type(error).__name__}"
        finally:
            logger.disabled = was
    raise DataUnavailableError(
        f"The {name.replace('_', ' ').title()} panel is not available ({reason}). Save "
        f"{remote.url} as {file}, or set DONORPOOL_DATA to a folder that holds {remote.file}."
    )
