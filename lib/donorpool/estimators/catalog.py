"""The estimators that need nothing but a panel, by the names used on the command line."""

from collections.abc import Callable

from ..panel import Panel
from .augmented import augmented
from .fit import Fit
from .regression import did, msc, ols, sc
from .sdid import sdid

ESTIMATORS: dict[str, Callable[[Panel], Fit]] = {
    "sdid": sdid,
    "did": did,
    "sc": sc,
    "msc": msc,
    "augmented": augmented,
    "ols": ols,
}
