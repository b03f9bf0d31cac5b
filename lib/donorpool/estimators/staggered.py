"""Fits of panels that are not one block: each block by itself, weighted by its treated cells."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints, frozen
from ..errors import NotApplicableError, muted
from ..panel import MIN_PRE_PERIODS, Panel
from ..periods import label
from ..progress import steps
from .blocks import NO_LAG, Block, cohort_block, cut
from .fit import Fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StaggeredFit(Fit):
    """The fit of a panel with staggered starts, gaps, treatments that end, or unequal units.

    `gap` and `counterfactual` average over the ever-treated units that are estimated in a period.
    `weights` averages over the blocks.

    Attributes
    ----------
    parts : tuple of Fit
        The fit of each complete block, in the order of their starts. On a complete panel with
        never-treated controls, a block is a cohort.
    controls : {"never", "untreated"}
        Which units served as controls.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.sdid(dp.datasets.castle()).cohorts["units"].to_dict()
    {2006: 1, 2007: 13, 2008: 4, 2009: 2, 2010: 1}
    """

    blocks: tuple[Block, ...]
    paths: tuple[Floats, ...]  # each block's counterfactual, in its own columns
    gaps: tuple[Floats, ...]  # and its gaps
    control_rows: Ints  # the units that `omega` weights
    _parts: tuple[Fit, ...] = ()

    @classmethod
    def of_blocks(
        cls,
        panel: Panel,
        blocks: tuple[Block, ...],
        paths: Sequence[Floats],
        gaps: Sequence[Floats],
        omegas: Iterable[Floats],
        method: str,
        **fields: Any,
    ) -> Self:
        """Put together the blocks' counterfactuals, their gaps and their controls' weights."""
        weights, served = np.zeros(len(panel.starts)), panel.starts >= panel.values.shape[1]
        for block, omega, share in zip(blocks, omegas, cell_shares(panel, blocks), strict=True):
            weights[block.controls] += share * omega
            served[block.controls] = True
        return cls(
            panel=panel,
            method=method + (", staggered" if panel.staggered else ""),
            path=_by_period(panel, blocks, paths),
            omega=weights[served],
            intercept=np.nan,  # every block has its own
            blocks=blocks,
            paths=tuple(paths),
            gaps=tuple(gaps),
            control_rows=np.flatnonzero(served),
            **fields,
        )

    @property
    def parts(self) -> tuple[Fit, ...]:
        """The fit of each block."""
        return self._parts

    @property
    def is_regular(self) -> bool:
        """Whether whole cohorts are all compared with the same complete donors."""
        return self.controls == "never" and not (self.panel.irregularity or self.left_out_cells)

    @cached_property
    def estimated(self) -> Bools:
        """Which treated cells the ATT averages, as units by periods."""
        cells = np.zeros(self.panel.values.shape, dtype=bool)
        for block in self.blocks:
            cells[block.rows[:, None], block.columns[block.estimated]] = True
        return frozen(cells)

    @property
    def filled_cells(self) -> int:
        """How many of the controls' cells were filled."""
        return int((self.control_cells & ~self.panel.usable).sum())

    @cached_property
    def control_cells(self) -> Bools:
        """Which cells served as those of a control, as units by periods."""
        cells = np.zeros(self.panel.values.shape, dtype=bool)
        for block in self.blocks:
            cells[block.controls[:, None], block.columns] = True
        return frozen(cells)

    @cached_property
    def residuals(self) -> Floats:
        """The gap as an array. It is NaN in a period in which no treated unit is estimated."""
        return frozen(_by_period(self.panel, self.blocks, self.gaps))

    @property
    def observed(self) -> pd.Series:
        """The treated units' mean outcome."""
        means = _by_period(self.panel, self.blocks, [b.mean(self.panel) for b in self.blocks])
        return self._series(np.where(np.isnan(means), self.panel.target, means), "observed")

    @property
    def att(self) -> float:
        """The ATT over all treated cells that could be estimated."""
        return float(cell_shares(self.panel, self.blocks) @ self._block_effects)

    @cached_property
    def _block_effects(self) -> Floats:
        pairs = zip(self.blocks, self.gaps, strict=True)
        return np.array([gap[block.estimated].mean() for block, gap in pairs])

    @property
    def pre_mspe(self) -> float:
        """The blocks' mean squared gaps in untreated periods, weighted as their effects are."""
        pairs = zip(self.blocks, self.gaps, strict=True)
        squares = [np.mean(gap[: block.n_pre] ** 2) for block, gap in pairs]
        return float(cell_shares(self.panel, self.blocks) @ squares)

    @property
    def cohorts(self) -> pd.DataFrame:
        """Each cohort's size, share of the treated cells, and effect."""
        shares, rows = cell_shares(self.panel, self.blocks), {}
        for start, members in cohort_members(self).items():
            units = {row for k in members for row in self.blocks[k].rows}
            effect = np.average(self._block_effects[members], weights=shares[members])
            rows[start] = {"units": len(units), "share": shares[members].sum(), "effect": effect}
        return pd.DataFrame(rows.values(), pd.Index(list(rows), name="start"))

    @property
    def events(self) -> pd.DataFrame:
        """The mean gap, and the number of units behind it, by periods since the start."""
        (total, size), units = event_sums(self), event_units(self)
        index = pd.RangeIndex(-len(self.path), len(self.path), name="periods since start")
        table = pd.DataFrame({"effect": total / np.where(size > 0, size, 1), "units": units}, index)
        return table[size > 0]

    @property
    def weights(self) -> pd.Series:
        """The weight of every control."""
        return pd.Series(self.omega.copy(), self.panel.units[self.control_rows], name="weight")

    @property
    def time_weights(self) -> pd.Series:
        """The time weights by period, and if staggered first by start."""
        return self._by_start([part.time_weights for part in self.parts])

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients by name, and if staggered first by start."""
        return self._by_start([part.coefficients for part in self.parts])

    def cohort_paths(self) -> dict[Any, pd.DataFrame]:
        """Each cohort's mean outcome and its counterfactual, by its start."""
        tables = {}
        for start, members in cohort_members(self).items():
            blocks = [self.blocks[k] for k in members]
            seen = _by_period(self.panel, blocks, [b.mean(self.panel) for b in blocks])
            path = _by_period(self.panel, blocks, [self.paths[k] for k in members])
            columns = {"observed": seen, "counterfactual": path}
            tables[start] = pd.DataFrame(columns, self.panel.periods)
        return tables

    def _by_start(self, of_blocks: list[pd.Series]) -> pd.Series:
        """Average the blocks of each cohort, as their effects are averaged."""
        shares, means = cell_shares(self.panel, self.blocks), {}
        for start, members in cohort_members(self).items():
            table = pd.concat([of_blocks[k] for k in members], axis=1).fillna(0)
            means[start] = table.dot(shares[members] / shares[members].sum())
        found = pd.concat(means, names=["start"]).rename(of_blocks[0].name)
        return found if self.panel.staggered else found.droplevel("start")

    def _table(self) -> pd.DataFrame | None:
        if self.panel.staggered:
            return self.cohorts
        return self.coefficients.to_frame() if len(self.coefficients) else None


def cell_shares(panel: Panel, blocks: Sequence[Block]) -> Floats:
    """Each block's share of the treated cells, with each cell counted at its unit's size."""
    cells = np.array([panel.sizes[block.rows].sum() * len(block.estimated) for block in blocks])
    return cells / cells.sum()


def _by_period(panel: Panel, blocks: Sequence[Block], series: Sequence[Floats]) -> Floats:
    """The mean over treated units of a series that each block has in its own columns."""
    total, size = np.zeros((2, panel.values.shape[1]))
    for block, values in zip(blocks, series, strict=True):
        mass = panel.sizes[block.rows].sum() * block.shares
        total[block.columns] += mass * values
        size[block.columns] += mass
    return total / np.where(size > 0, size, np.nan)


def cohort_fits(fit: Fit) -> tuple[Fit, ...]:
    """The fits of the blocks. The fit of one block is its own only part."""
    return fit.parts if isinstance(fit, StaggeredFit) else (fit,)


def blocks_of(fit: Fit) -> tuple[Block, ...]:
    """Where those blocks lie."""
    return (
        fit.blocks if isinstance(fit, StaggeredFit) else (cohort_block(fit.panel, fit.panel.n_pre),)
    )


def block_fits(fit: Fit) -> list[Fit | None]:
    """Each block's fit, or None for a block with one untreated period, which `imputation` takes."""
    fits = iter(cohort_fits(fit))
    return [next(fits) if block.n_pre >= MIN_PRE_PERIODS else None for block in blocks_of(fit)]


def block_gaps(fit: Fit) -> Iterable[tuple[Block, Floats]]:
    """Each block with its gaps."""
    gaps = fit.gaps if isinstance(fit, StaggeredFit) else (fit.residuals,)
    return zip(blocks_of(fit), gaps, strict=True)


def cohort_members(fit: Fit) -> dict[Any, list[int]]:
    """For each start, the positions of the blocks whose units begin then."""
    periods = fit.panel.periods
    members: dict[Any, list[int]] = {}
    for k, block in enumerate(blocks_of(fit)):
        members.setdefault(periods[fit.panel.starts[block.rows[0]]], []).append(k)
    return members


def by_event(panel: Panel, block: Block, values: Floats) -> Floats:
    """Sum values in a block's columns, the last axis, over its units at event times -T to T-1."""
    total = np.zeros((2 * panel.values.shape[1], *values.shape[:-1]))
    weighted = (panel.sizes[block.rows].sum() * block.shares * values).T
    if panel.switches_off:  # an event time may recur
        np.add.at(total, block.slots, weighted)
    else:
        total[block.slots] = weighted
    total[NO_LAG] = 0
    return total.T


def event_sums(fit: Fit) -> tuple[Floats, Floats]:
    """Summed gaps, and the summed sizes of the units behind them, for event times -T to T-1."""
    sums = (
        by_event(fit.panel, b, np.array([gap, np.ones(len(gap))])) for b, gap in block_gaps(fit)
    )
    total, size = sum(sums, np.zeros((2, 1)))
    return total, size


def event_units(fit: Fit) -> Ints:
    """How many units are seen at event times -T to T-1."""
    seen = np.zeros((len(fit.panel.starts), 2 * len(fit.path)), dtype=bool)
    for block in blocks_of(fit):
        seen[block.rows[:, None], block.slots[(block.shares > 0) & (block.slots != NO_LAG)]] = True
    return seen.sum(axis=0)


def by_cohort(
    panel: Panel,
    estimator: Callable[[Panel], Fit],
    controls: str = "never",
    covariates: tuple[str, ...] = (),
) -> StaggeredFit:
    """Apply `estimator` to each block. It may use the outcome and these `covariates`."""
    blocks, parts = cut(panel, controls), []
    for block in steps("Fitting", blocks):
        try:
            with muted():
                parts.append(estimator(block.panel(panel, covariates)))
        except NotApplicableError as refusal:
            if panel.staggered:
                start = label(panel.periods[panel.starts[block.rows[0]]])
                refusal.args = (f"In the cohort of {start}: " + str(refusal),)
            raise
    return StaggeredFit.of_blocks(
        panel,
        blocks,
        [part.path for part in parts],
        [part.residuals for part in parts],
        [part.omega for part in parts],
        parts[0].method,
        estimator=estimator,
        controls=controls,
        unique=all(part.unique for part in parts),
        supports=parts[0].supports,
        _parts=tuple(parts),
    )
