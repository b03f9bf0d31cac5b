"""Small simulated panels for the tests."""

import numpy as np
import pandas as pd

import donorpool as dp
from donorpool.errors import muted


def factor_values(rng, n_units, n_periods):
    factors = rng.standard_normal((2, n_periods))
    noise = rng.standard_normal((n_units, n_periods))
    return 10 + rng.uniform(0.5, 1.5, (n_units, 2)) @ factors + 0.5 * noise


def market_values(rng, n_units, n_periods):
    """Markets of very different sizes, with a season and a trend in proportion."""
    t, noise = np.arange(n_periods), rng.normal(1, 0.03, (n_units, n_periods))
    return 1000 * rng.lognormal(size=(n_units, 1)) * (1 + 0.15 * np.sin(t / 8) + 0.003 * t) * noise


def from_values(values, n_pre, n_treated=1):
    """Units u00, u01, ... of which the first are treated. `n_pre` may list their starts."""
    starts = np.full(len(values), values.shape[1])
    starts[:n_treated] = n_pre
    units = pd.Index([f"u{i:02}" for i in range(len(values))], name="unit")
    return dp.Panel(np.array(values), units, pd.RangeIndex(values.shape[1], name="time"), starts)


def make_panel(seed=0, n_units=12, n_pre=30, n_post=6, n_treated=1, effect=0.0, slope=None):
    """With a `slope`, a covariate x moves the outcome by that much."""
    rng = np.random.default_rng(seed)
    values = factor_values(rng, n_units, n_pre + n_post)
    values[:n_treated, n_pre:] += effect
    panel = from_values(values, n_pre, n_treated)
    if slope is None:
        return panel
    x = rng.standard_normal(values.shape)
    frame = long(panel).assign(x=x.ravel(), y=(values + slope * x).ravel())
    return dp.read_panel(frame, "unit", "time", "y", list(panel.treated), n_pre)


def long(panel):
    index = pd.MultiIndex.from_product([panel.units, panel.periods], names=["unit", "time"])
    return pd.DataFrame({"y": panel.values.ravel()}, index).reset_index()


def incomplete(values, treated, sizes=None, x=None, **options):
    """Read units u00, u01, ... with NaN for gaps, and a table that is true in treated cells."""
    names = [f"u{i:02}" for i in range(len(values))]
    index = pd.MultiIndex.from_product([names, range(values.shape[1])], names=["unit", "time"])
    frame = pd.DataFrame({"y": values.ravel(), "d": 1 * treated.ravel()}, index).reset_index()
    if x is not None:
        frame["x"] = x.ravel()
    if sizes is not None:
        frame["pop"], options["weight"] = np.repeat(sizes, values.shape[1]), "pop"
    with muted():
        return dp.read_panel(frame, "unit", "time", "y", treatment="d", missing="keep", **options)


def spells(shape, *rows):
    """Treated cells. Each unit in turn gets its own start, end, start, end, ..."""
    treated = np.zeros(shape, dtype=bool)
    for row, switches in enumerate(rows):
        for k, at in enumerate(switches):
            treated[row, at:] = k % 2 == 0
    return treated


def messy(seed, n_units=14, n_periods=24):
    """Outcomes with gaps, and treatments that start, end and recur at random."""
    rng = np.random.default_rng(seed)
    values = factor_values(rng, n_units, n_periods)
    values[rng.random(values.shape) < 0.1] = np.nan
    switches = [np.sort(rng.choice(n_periods, rng.integers(1, 5), replace=False)) for _ in range(6)]
    return values, spells(values.shape, *switches)
