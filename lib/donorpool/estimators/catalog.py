"""The estimators that need nothing but a panel, by the names used on the command line."""

from collections.abc import Callable
from typing import Literal

from ..panel import Panel
from .adh import adh
from .augmented import augmented
from .blend import blend
from .fit import Fit
from .imputation import imputation
from .regression import did, msc, ols, sc
from .sdid import sdid

Method = Literal[
    "sdid", "did", "sc", "msc", "augmented", "ols", "blend", "imputation"
]  # for editors
ESTIMATORS: dict[str, Callable[[Panel], Fit]] = {
    "sdid": sdid,
    "did": did,
    "sc": sc,
    "msc": msc,
    "augmented": augmented,
    "ols": ols,
    "blend": blend,
    "imputation": imputation,
}
# With the one that also needs predictors.
METHODS: dict[str, Callable[..., Fit]] = {**ESTIMATORS, "adh": adh}
# These take several times as long as the others, so comparisons leave them out unless asked.
COSTLY = frozenset({"blend"})
# These take any panel. On one complete block the last would only repeat DID.
GENERAL = ("sdid", "did", "sc", "imputation")


def compared(chosen: str | None = None) -> dict[str, Callable[[Panel], Fit]]:
    """The estimators to set side by side: the `chosen` one, and others that are not costly."""
    left_out = {*COSTLY, "imputation"} - {chosen}
    return {name: fit for name, fit in ESTIMATORS.items() if name not in left_out}
