"""Combine the errors of blocks that share units or periods, and so are not independent.

A block's estimate is a contrast between its treated units and its controls, times a contrast
between its treated and its untreated periods. If units are independent, and each one's errors are
AR(1), two blocks' estimates correlate as the product of the correlations of those contrasts.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..estimators.blocks import Block
from ..estimators.filling import additive_fit, persistence
from ..estimators.fit import Fit
from ..panel import Panel


class Overlap(NamedTuple):
    """The correlations between blocks, as blocks by blocks."""

    units: Floats
    periods: Floats

    def of_means(self, errors: Floats) -> float:
        """The standard error of a sum of the blocks' estimates, whose own are `errors`."""
        return max(float(errors @ (self.units * self.periods) @ errors), 0) ** 0.5

    def of_gaps(self, errors: Floats) -> Floats:
        """The same for sums of single gaps, a column each. A unit's errors count as persistent."""
        return np.sqrt(np.maximum(np.sum(errors * (self.units @ errors), axis=0), 0))


def overlap(panel: Panel, blocks: tuple[Block, ...], parts: list[Fit | None]) -> Overlap:
    """The correlations. A block without a fit counts its controls, and its periods, equally."""
    n_units, n_periods = panel.values.shape
    units, periods = np.zeros((len(blocks), n_units)), np.zeros((len(blocks), n_periods))
    for k, (block, part) in enumerate(zip(blocks, parts, strict=True)):
        sizes = panel.sizes[block.rows]
        units[k, block.rows] = sizes / sizes.sum()
        units[k, block.controls] = -1 / len(block.controls) if part is None else -part.omega
        lam = 1 / block.n_pre if part is None or part.lam is None else part.lam
        periods[k, block.columns[: block.n_pre]] = -lam
        periods[k, block.columns[block.estimated]] = 1 / len(block.estimated)

    times = np.arange(n_periods)
    residuals = panel.values - additive_fit(panel.values[None], panel.usable)[0]
    in_time = persistence(residuals, panel.usable, times) ** np.abs(times - times[:, None])
    return Overlap(_correlations(units @ units.T), _correlations(periods @ in_time @ periods.T))


def _correlations(covariances: Floats) -> Floats:
    sizes = np.sqrt(covariances.diagonal())
    return covariances / np.outer(sizes, sizes)
