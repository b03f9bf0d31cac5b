"""Fit: what every estimator returns. Model: the regression that lies behind most fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints, ReadOnlyArrays, frozen
from ..display import Displayed, Summary, number
from ..errors import NonUniqueWeightsWarning, NotApplicableError, listing, muted, warn
from ..panel import Panel
from ..periods import label
from ..solvers.batch import target_residuals
from ..solvers.least_squares import Solution, partial_out, solve

if TYPE_CHECKING:
    from ..plotting.charts import Chart


@dataclass(frozen=True, eq=False)
class Model(ReadOnlyArrays):
    """A constrained regression that can be fitted again on any periods of its panel."""

    constraint: str
    intercept: bool
    covariates: Floats | None = None  # covariates by all periods
    ridge: float = 0.0
    augment: float | None = None  # the penalty of a ridge correction to the weights

    def n_parameters(self, n_donors: int) -> int:
        """How many coefficients the regression has, constrained or not."""
        free = self.intercept + (0 if self.covariates is None else len(self.covariates))
        return free + (0 if self.constraint == "equal" else n_donors)

    def solve(self, donors: Floats, target: Floats, periods: Ints | slice) -> Solution:
        """Fit on the given periods."""
        X, y = donors[:, periods], target[periods]
        solution = solve(
            X,
            y,
            self.constraint,
            intercept=self.intercept,
            covariates=self._covariates(periods),
            ridge=self.ridge,
        )
        if self.augment is None:
            return solution
        centred, gap = partial_out(X, None, self.intercept), y - solution.predict(X)
        weights = solution.weights + ridge_corrections(centred, gap, np.array([self.augment]))[0]
        constant = float(np.mean(y - weights @ X)) if self.intercept else 0.0
        return solution._replace(weights=weights, intercept=constant)

    def residuals(self, donors: Floats, targets: Floats, periods: Ints | slice) -> Floats:
        """In-sample residuals of many targets, each already cut to the given periods."""
        X = donors[:, periods]
        left = target_residuals(
            X, targets, self.constraint, self.intercept, self._covariates(periods), self.ridge
        )
        if self.augment is None:
            return left
        X = partial_out(X, None, self.intercept)
        _, values, Vt = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
        return left - (left @ Vt.T * (values**2 / (values**2 + self.augment))) @ Vt

    def _covariates(self, periods: Ints | slice) -> Floats | None:
        return None if self.covariates is None else self.covariates[:, periods]


def ridge_corrections(donors: Floats, gap: Floats, penalties: Floats) -> Floats:
    """For each penalty, the change in the weights that a ridge outcome model implies.

    With X the donors centred in each period, it is X (X'X + penalty·I)⁻¹ gap, and sums to zero.
    """
    X = donors - donors.mean(axis=0)
    wide = len(X) <= X.shape[1]
    values, vectors = np.linalg.eigh(X @ X.T if wide else X.T @ X)
    shrunk = ((X @ gap if wide else gap) @ vectors) / (np.maximum(values, 0) + penalties[:, None])
    corrections = shrunk @ vectors.T if wide else shrunk @ vectors.T @ X.T
    return corrections - corrections.mean(axis=1, keepdims=True)


TIE_NOTE = (
    "Several sets of weights fit equally well, and they may give different effects. The most even "
    "set (least Euclidean norm) was taken. Duplicate donors, or more donors than periods, cause "
    "this; sdid's ridge avoids it."
)


@dataclass(frozen=True, kw_only=True)
class Supports:
    """What an estimator declares about its fits. Inference asks this, and never which one it is.

    The defaults promise only a refit on another panel, which placebos and the bootstrap need.
    """

    # The estimate is a two-way regression weighted by `omega` and `lam`, so the jackknife and HC3
    # may hold those weights fixed.
    fixed_weights: bool = False
    # That regression gives every cell the same weight (eq. 1.2 of the SDID paper).
    equal_cells: bool = False
    # `model` alone gives the estimate, so it can be fitted again without some periods.
    leaving_periods_out: bool = False
    # One of Li's regressions, for which subsampling is established.
    subsampling: bool = False
    # The "placebo" procedure keeps the treated units among each placebo's donors.
    treated_in_placebos: bool = True
    # A refit can take a panel in which some units appear twice, as the bootstrap's do.
    repeated_units: bool = True


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit(ReadOnlyArrays, Displayed):
    """A counterfactual for the treated units' mean outcome, and how it was built.

    Attributes
    ----------
    panel : Panel
        The data.
    method : str
        The estimator's name, for display.
    intercept : float
        The constant added to the weighted donors, or NaN if there are several.
    unique : bool
        False if other weights fit equally well.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.sdid(dp.datasets.prop99())
    >>> round(fit.att, 1)
    -15.6
    >>> list(fit.to_frame().columns)
    ['observed', 'counterfactual', 'gap']
    """

    panel: Panel
    method: str
    path: Floats  # the counterfactual
    omega: Floats  # the donors' weights
    estimator: Callable[[Panel], Fit]
    intercept: float = 0.0
    slopes: tuple[tuple[str, float], ...] = ()
    unique: bool = True
    fitted: Bools | None = None  # the periods fitted, when not all before the start
    # For methods that refit on chosen periods. None when the weights do not come from a regression
    # of the target on the donors.
    model: Model | None = None
    lam: Floats | None = None  # the pre-treatment periods' weights, if the estimator has any
    # When `slopes` are not those of the weighted regression: the slopes without one unit (donors
    # first, then the treated), the weights held fixed.
    slopes_without: Callable[[int], Floats] | None = None
    supports: Supports = Supports()
    notes: tuple[str, ...] = ()
    controls: str = "never"  # or "untreated", if units that are treated at other times served too

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.unique:
            warn(TIE_NOTE, NonUniqueWeightsWarning)

    @cached_property
    def residuals(self) -> Floats:
        """The gap as an array, with zeros before or after the start if all is rounding there."""
        panel = self.panel
        return frozen(
            without_rounding(panel.target - self.path, panel.starts.min(), panel.rounding)
        )

    @property
    def n_pre(self) -> int:
        """The panel's `n_pre`, for a procedure that takes only the fit of one complete block."""
        self.panel.check_block('`procedure="auto"`, the default of infer')
        return self.panel.n_pre

    @property
    def is_regular(self) -> bool:
        """Whether whole cohorts are all compared with the same complete donors."""
        return True

    @property
    def estimated(self) -> Bools:
        """Which treated cells the ATT averages, as units by periods."""
        return self.panel.under_treatment

    @property
    def filled_cells(self) -> int:
        """How many of the controls' cells were filled."""
        return 0

    @property
    def left_out_cells(self) -> int:
        """How many of the panel's treated cells are missing, or could not be estimated."""
        return int(self.panel.under_treatment.sum() - self.estimated.sum())

    @property
    def scale(self) -> float:
        """The pre-treatment RMSE, with a floor so that an exact fit can still be compared."""
        return float(floored_rmse(self.pre_mspe, self.panel.noise, self.panel.rounding))

    @property
    def att(self) -> float:
        """The average treatment effect on the treated (ATT): the mean gap from the start on."""
        return float(self.residuals[self.panel.n_pre :].mean())

    @property
    def observed(self) -> pd.Series:
        """The treated units' mean outcome."""
        return self._series(self.panel.target, "observed")

    @property
    def counterfactual(self) -> pd.Series:
        """The estimate of that outcome without treatment."""
        return self._series(self.path, "counterfactual")

    @property
    def gap(self) -> pd.Series:
        """Observed minus counterfactual, in every period."""
        return self._series(self.residuals, "gap")

    @property
    def events(self) -> pd.DataFrame:
        """The mean gap, and the number of units behind it, by periods since the start."""
        index = pd.RangeIndex(-self.panel.n_pre, self.panel.n_post, name="periods since start")
        units = len(self.panel.treated_rows)
        return pd.DataFrame({"effect": self.residuals.copy(), "units": units}, index)

    @property
    def weights(self) -> pd.Series:
        """The weight of every donor."""
        return pd.Series(self.omega.copy(), self.panel.donors, name="weight")

    @property
    def time_weights(self) -> pd.Series:
        """The weight of every period before the start, for SDID and DID."""
        if self.lam is None:
            raise NotApplicableError(f"This {self.method} fit has no time weights. Use sdid.")
        return pd.Series(self.lam.copy(), self.panel.periods[: len(self.lam)], name="weight")

    @property
    def coefficients(self) -> pd.Series:
        """The coefficients of the covariates and the trend."""
        return pd.Series(dict(self.slopes), name="coefficient", dtype=float)

    @property
    def pre_mspe(self) -> float:
        """The mean squared gap over the periods that were fitted."""
        periods = slice(self.panel.n_pre) if self.fitted is None else self.fitted
        return float(np.mean(self.residuals[periods] ** 2))

    def refit(self, panel: Panel) -> Fit:
        """The same estimator, with the same options, on another panel. It does not warn."""
        with muted():
            return self.estimator(panel)

    def moved_to(self, n_pre: int) -> Fit:
        """The fit to refit for an in-time placebo that starts after `n_pre` periods.

        It is this one, unless the estimator has options that name periods.
        """
        return self

    def to_frame(self) -> pd.DataFrame:
        """The observed outcome, the counterfactual and the gap, by period."""
        return pd.concat([self.observed, self.counterfactual, self.gap], axis=1)

    def plot(
        self,
        kind: Literal["paths", "gap", "weights", "time_weights"] = "paths",
        ylabel: str | None = None,
        ax: Any = None,
    ) -> Chart:
        """Draw the "paths", the "gap", the "weights", or the paths over SDID's "time_weights"."""
        from ..plotting.fits import plot_fit

        return plot_fit(self, kind, ylabel, ax)

    def summary(self) -> Summary:
        """The effect, the quality of the fit and the largest weights."""
        return Summary(self.method, self._facts(), self._table(), self._notes())

    def _facts(self) -> dict[str, object]:
        used = np.flatnonzero(np.abs(self.omega) > 1e-9)
        used = used[np.argsort(-np.abs(self.omega[used]), kind="stable")]
        donors = self.weights.index
        facts: dict[str, object] = {
            "Treated": f"{listing(self.panel.treated, 4)}, from {label(self.panel.start)}",
            f"Average effect on {self.panel.label} (ATT)": self.att,
            "Pre-treatment RMSE": self.pre_mspe**0.5,
            "Donors used": f"{len(used)} of {len(donors)} ({_effective(self.omega)})",
            "Largest weights": listing((f"{donors[j]} {self.omega[j]:.3f}" for j in used), 5),
        }
        if not self.is_regular:
            treated = self.panel.under_treatment.sum()
            facts["Treated cells left out"] = f"{self.left_out_cells:,} of {treated:,}"
            facts["Controls' cells filled"] = f"{self.filled_cells:,}"
        if self.panel.switches_off:
            facts["After a treatment ends"] = "no carryover is assumed in the periods used"
        if self.lam is not None:
            facts["Periods used"] = (
                f"{np.count_nonzero(self.lam)} of {len(self.lam)} ({_effective(self.lam)})"
            )
        if abs(self.omega.sum() - 1) > 1e-6:
            facts["Sum of weights"] = float(self.omega.sum())
        return facts

    def _table(self) -> pd.DataFrame | None:
        return self.coefficients.to_frame() if self.slopes else None

    def _notes(self) -> tuple[str, ...]:
        return self.notes + (() if self.unique else (TIE_NOTE,))

    def _series(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values.copy(), self.panel.periods, name=name)


def effective_count(weights: Floats) -> float:
    """How many equal weights would be as concentrated."""
    squares = weights @ weights
    return float(np.abs(weights).sum() ** 2 / squares) if squares else 0.0


def _effective(weights: Floats) -> str:
    return f"as concentrated as {number(effective_count(weights), 3)} equal weights"


def without_rounding(gaps: Floats, n_pre: int, rounding: Any) -> Floats:
    """`Fit.residuals`, in place, for one fit's gaps or for a stack of them."""
    for stretch in (gaps[..., :n_pre], gaps[..., n_pre:]):
        stretch[np.abs(stretch).max(axis=-1) <= rounding] = 0
    return gaps


def floored_rmse(pre_mspe: Any, noise: Any, rounding: Any) -> Any:
    """`Fit.scale`, for one fit or for a stack of them."""
    return np.maximum(np.maximum(pre_mspe**0.5, noise / 10), rounding)
