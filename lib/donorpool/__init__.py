"""Synthetic-control estimation and inference. docs/reference.md lists the public interface."""

import sys as _sys
from importlib import import_module as _import
from importlib.util import find_spec as _find_spec
from typing import TYPE_CHECKING, Any

from .aliases import Finder as _Finder
from .diagnostics.backtest import backtest
from .diagnostics.checks import backdate, cautions, leave_one_out, pmse, serial_correlation
from .diagnostics.pretrends import pretrends
from .diagnostics.selection import match_donors, select_donors
from .errors import (
    DataUnavailableError,
    DonorpoolWarning,
    IdentificationWarning,
    InferenceWarning,
    NonUniqueWeightsWarning,
    NotApplicableError,
    PanelError,
    PanelWarning,
    SolverError,
)
from .estimators.adh import adh
from .estimators.augmented import augmented
from .estimators.blend import blend
from .estimators.external import from_weights
from .estimators.fit import Fit
from .estimators.imputation import imputation
from .estimators.regression import did, msc, ols, sc
from .estimators.sdid import sdid
from .inference.conformal import conformal
from .inference.conley_taber import conley_taber
from .inference.end_of_sample import end_of_sample
from .inference.familywise import familywise
from .inference.hcw import hcw_interval, wald_test
from .inference.placebo import placebo, pool
from .inference.placebo_test import PlaceboTest
from .inference.procedures import infer
from .inference.result import Inference
from .inference.standard_errors import standard_error
from .inference.subsampling import subsample
from .panel import Panel
from .spillovers import spillover

if TYPE_CHECKING:
    from . import datasets
    from .comparison import Comparison, compare
    from .planning.plan import plan
    from .planning.result import Plan
    from .reading import read_panel

__version__ = "1.1.0"
_LAZY = {"plan": ".planning.plan", "Plan": ".planning.result", "read_panel": ".reading"}
_LAZY |= {"compare": ".comparison", "Comparison": ".comparison"}
_sys.meta_path.insert(0, _Finder())


def __getattr__(name: str) -> Any:
    """Load the code that applies the methods only when it is first used."""
    if name in _LAZY:
        return getattr(_import(_LAZY[name], __name__), name)
    if name.isidentifier() and name[0] != "_" and _find_spec(f"{__name__}.{name}"):
        return _import(f".{name}", __name__)
    raise AttributeError(f"module 'donorpool' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__all__ = [
    "Comparison",
    "DataUnavailableError",
    "DonorpoolWarning",
    "Fit",
    "IdentificationWarning",
    "Inference",
    "InferenceWarning",
    "NonUniqueWeightsWarning",
    "NotApplicableError",
    "Panel",
    "PanelError",
    "PanelWarning",
    "PlaceboTest",
    "Plan",
    "SolverError",
    "adh",
    "augmented",
    "backdate",
    "backtest",
    "blend",
    "cautions",
    "compare",
    "conformal",
    "conley_taber",
    "datasets",
    "did",
    "end_of_sample",
    "familywise",
    "from_weights",
    "hcw_interval",
    "imputation",
    "infer",
    "leave_one_out",
    "match_donors",
    "msc",
    "ols",
    "placebo",
    "plan",
    "pmse",
    "pool",
    "pretrends",
    "read_panel",
    "sc",
    "sdid",
    "select_donors",
    "serial_correlation",
    "spillover",
    "standard_error",
    "subsample",
    "wald_test",
]
