"""Staggered adoption: each cohort against the never-treated, weighted by treated cells."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import muted
from ..panel import Panel
from .fit import Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StaggeredFit(Fit):
    """One fit per cohort. `gap` and `counterfactual` average over all ever-treated units.

    Attributes
    ----------
    parts : tuple of Fit
        Each cohort against the never-treated units, in the order of their starts.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.sdid(dp.datasets.castle()).cohorts["units"].to_dict()
    {2006: 1, 2007: 13, 2008: 4, 2009: 2, 2010: 1}
    """

    parts: tuple[Fit, ...]

    @property
    def att(self) -> float:
        """The ATT over all treated cells."""
        return float(np.average([part.att for part in self.parts], weights=_cells(self.parts)))

    @property
    def pre_mspe(self) -> float:
        """The cohorts' mean squared gaps before their starts, weighted as their effects are."""
        return float(np.average([p.pre_mspe for p in self.parts], weights=_cells(self.parts)))

    @property
    def cohorts(self) -> pd.DataFrame:
        """Each cohort's size, share of the treated cells, and effect."""
        cells = _cells(self.parts)
        columns = {"units": _sizes(self.parts), "share": cells / cells.sum()}
        columns["effect"] = np.array([part.att for part in self.parts])
        return pd.DataFrame(columns, pd.Index([p.panel.start for p in self.parts], name="start"))

    @property
    def events(self) -> pd.DataFrame:
        """The mean gap, and the number of units behind it, by periods since the start."""
        total, count = event_sums(self)
        index = pd.RangeIndex(-len(self.path), len(self.path), name="periods since start")
        table = pd.DataFrame({"effect": total / np.maximum(count, 1), "units": count}, index)
        return table[count > 0].astype({"units": int})

    @property
    def time_weights(self) -> pd.Series:
        """Each cohort's time weights, by start and period."""
        return pd.concat({p.panel.start: p.time_weights for p in self.parts}, names=["start"])

    @property
    def coefficients(self) -> pd.Series:
        """Each cohort's coefficients, by start and name."""
        return pd.concat({p.panel.start: p.coefficients for p in self.parts}, names=["start"])

    def _table(self) -> pd.DataFrame:
        return self.cohorts


def event_sums(fit: Fit) -> tuple[Floats, Floats]:
    """Summed gaps and unit counts for event times -T to T-1."""
    n = len(fit.path)
    total, count = np.zeros(2 * n), np.zeros(2 * n)
    for part in cohort_fits(fit):
        span = slice(n - part.panel.n_pre, 2 * n - part.panel.n_pre)
        total[span] += len(part.panel.treated_rows) * part.residuals
        count[span] += len(part.panel.treated_rows)
    return total, count


def cohort_fits(fit: Fit) -> tuple[Fit, ...]:
    """The fits of the cohorts. A fit with a common start is its own only cohort."""
    return fit.parts if isinstance(fit, StaggeredFit) else (fit,)


def by_cohort(panel: Panel, estimator: Callable[[Panel], Fit]) -> StaggeredFit:
    """Apply `estimator` to each cohort and the never-treated units."""
    with muted():
        parts = tuple(estimator(cohort) for cohort in panel.cohorts().values())
    return StaggeredFit(
        panel=panel,
        method=f"{parts[0].method}, staggered",
        path=np.average([part.path for part in parts], axis=0, weights=_sizes(parts)),
        omega=np.average([part.omega for part in parts], axis=0, weights=_cells(parts)),
        estimator=estimator,
        intercept=np.nan,  # every cohort has its own
        unique=all(part.unique for part in parts),
        supports=parts[0].supports,
        parts=parts,
    )


def _sizes(parts: tuple[Fit, ...]) -> Floats:
    return np.array([len(part.panel.treated_rows) for part in parts])


def _cells(parts: tuple[Fit, ...]) -> Floats:
    return _sizes(parts) * np.array([part.panel.n_post for part in parts])
