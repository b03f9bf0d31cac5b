"""Reasons to doubt a plan's options. They may see the later half, so they change no ranking."""

from __future__ import annotations

import numpy as np

from ..errors import advice, listing
from ..reading.steps import History
from .power import Design

# An option is doubted at this many times the median error of those with its size and duration.
UNSTEADY = 2


def doubts(
    history: History, designs: list[Design], errors: list[float], missing: str | None
) -> list[str]:
    """The cautions, given each design's held-out error."""
    found = []
    if unsteady := _unsteady(designs, errors):
        found.append(
            "In the later half of the history, these options erred far more than similar ones: "
            f"{listing(unsteady, 20)}. Something may have changed in their units, so take the "
            "first option that is not among them."
        )
    offered = np.unique(np.concatenate([design.treated for design in designs]))
    own = history.values[offered]
    if len(closed := offered[(own[:, -1] == 0) & (np.mean(own > 0, axis=1) > 0.5)]):
        found.append(
            f"The history ends at zero for {listing(history.units[closed])}. Leave out any unit "
            + advice("that has closed with `exclude`, or an incomplete last period with `last`.")
        )
    if missing == "interpolate":
        found.append(
            "Interpolated values are steadier than real ones, and flatter a unit that has many. "
            + advice("Name such units in `never_treat`.")
        )
    return found


def _unsteady(designs: list[Design], errors: list[float]) -> list[int]:
    shapes = [(len(design.treated), design.duration) for design in designs]
    found = []
    for option, shape in enumerate(shapes):
        peers = [errors[k] for k, other in enumerate(shapes) if other == shape and k != option]
        if peers and errors[option] > UNSTEADY * np.median(peers):
            found.append(option)
    return found
