"""The estimators that need nothing but a panel, by the names used on the command line."""

from collections.abc import Callable
from typing import Literal

from ..panel import Panel
from .adh import adh
from .augmented import augmented
from .blend import blend
from .fit import Fit
from .regression import did, msc, ols, sc
from .sdid import sdid

Method = Literal["sdid", "did", "sc", "msc", "augmented", "ols", "blend"]  # for editors
ESTIMATORS: dict[str, Callable[[Panel], Fit]] = {
    "sdid": sdid,
    "did": did,
    "sc": sc,
    "msc": msc,
    "augmented": augmented,
    "ols": ols,
    "blend": blend,
}
# With the one that also needs predictors.
METHODS: dict[str, Callable[..., Fit]] = {**ESTIMATORS, "adh": adh}
# These take several times as long as the others, so comparisons leave them out unless asked.
COSTLY = frozenset({"blend"})


def compared(chosen: str | None = None) -> dict[str, Callable[[Panel], Fit]]:
    """The estimators to set side by side: all that are not costly, and the `chosen` one."""
    return {name: fit for name, fit in ESTIMATORS.items() if name not in COSTLY or name == chosen}
