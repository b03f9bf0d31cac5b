"""Data that vary too little for an ordinary interval: rare events, flat donors and exact fits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..display import number, percent
from ..errors import advice
from ..estimators.fit import Fit
from ..estimators.staggered import block_fits, blocks_of, cell_shares
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel

# The usual limit for treating a count as normal.
FEWEST_EVENTS = 5
EXACT_FIT = (
    "Every placebo is fitted exactly, so the data show no error to build an interval on. That "
    "happens when the outcome was computed, interpolated or simulated without noise. Use the "
    "measured outcome."
)


class Events(NamedTuple):
    """The cells that differ from the value which most cells hold."""

    usual: float
    share: float
    size: float

    def least_error(self, n_cells: Floats) -> Floats:
        """The error of a mean over so many cells: a Poisson count's, with one event added."""
        return self.size * np.sqrt(self.share * n_cells + 1) / n_cells


def events_in(blocks: list[Floats], n_cells: int) -> Events | None:
    """The events in blocks of untreated cells, if they are too rare for `n_cells` treated cells.

    Most cells of every block must hold one value, and fewer than five events be expected.
    """
    usual = float(np.median(blocks[0]))
    if any(np.mean(block != usual) >= 0.5 for block in blocks):
        return None
    sizes = np.abs(np.concatenate([block.ravel() for block in blocks]) - usual)
    share = float(np.mean(sizes > 0))
    if not 0 < share * n_cells < FEWEST_EVENTS:
        return None
    return Events(usual, share, float(np.median(sizes[sizes > 0])))


def rare_events(panel: Panel) -> Events | None:
    """The events in a panel's untreated cells, if they are rare."""
    n_cells = int(panel.under_treatment.sum())
    start, pool = panel.starts.min(), panel.pool
    if panel.irregularity or len(pool) < MIN_DONORS or start < MIN_PRE_PERIODS:
        return events_in([panel.values[panel.usable]], n_cells)
    blocks = [panel.values[panel.treated_rows, :start], pool[:, :start], pool[:, start:]]
    return events_in(blocks, n_cells)


def _history(fit: Fit) -> Floats:
    """The donors' outcomes before the start, in the block with the largest share of the ATT."""
    parts = block_fits(fit)
    shares = cell_shares(fit.panel, blocks_of(fit)) * [part is not None for part in parts]
    main = parts[int(shares.argmax())]
    return np.zeros((1, 2)) if main is None else main.panel.pool[:, : main.panel.n_pre]


def lack_of_variation(fit: Fit) -> str:
    """Why the donors say nothing about the size of errors, if so. Rare events do say something."""
    panel, moves = fit.panel, np.diff(_history(fit))
    alike = np.abs(moves - np.median(moves, axis=0)).max(axis=1) <= panel.rounding
    if alike.sum() < 2 or alike.mean() <= 0.5 or rare_events(panel):
        return ""
    lead = f"Before the start, {alike.sum()} of the {len(alike)} donors"
    if np.abs(moves[alike]).max() > panel.rounding:
        return (
            f"{lead} move exactly in parallel, so they show no error to build an interval on. "
            "If their values were copied, computed or interpolated, use the measured ones."
        )
    return f"{lead} never change, so they show no error to build an interval on. " + advice(
        "If a constant such as 0 stands for periods that were not measured, leave out those "
        "periods with `first`, or those donors with `exclude`."
    )


def is_exact(standard_error: float, fit: Fit) -> bool:
    """Whether a standard error is no more than rounding in the fits."""
    return standard_error <= max(fit.panel.rounding, 1e-9 * np.ptp(_history(fit), axis=1).max())


def variation_cautions(fit: Fit) -> dict[str, str]:
    """The cautions by heading, which hold for every estimator and every procedure."""
    if events := rare_events(fit.panel):
        return {
            "Rare events": f"The outcome is {number(events.usual)} in {percent(1 - events.share)} "
            f"of the untreated cells, so under {FEWEST_EVENTS} events are expected in the treated "
            "ones. A single event can then look like a large effect, and p-values are rough. Use "
            "longer periods or larger units, or a model for counts."
        }
    cause = lack_of_variation(fit)
    return {"Too little variation": cause} if cause else {}
