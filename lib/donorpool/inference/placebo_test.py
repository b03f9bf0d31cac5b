"""PlaceboTest: the gaps of every placebo assignment, and what can be inferred from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, ReadOnlyArrays, frozen
from ..display import Displayed, Summary, number
from ..errors import NotApplicableError, check_choice, check_level, listing
from .confidence_sets import ConfidenceSet, accepted_pieces
from .nulls import effect_path
from .result import check_resolution
from .sensitivity import Sensitivity, tilted
from .statistics import Custom, Statistic, at_least

if TYPE_CHECKING:
    from ..plotting.style import Chart

OWN_ESTIMATOR = ("difference", "did")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaceboTest(ReadOnlyArrays, Displayed):
    """A permutation test. Row 0 of each array is the true assignment."""

    paths: Floats  # assignments by periods
    # A null effect f changes a gap by -loading·f: 1 for the treated unit, and for a placebo minus
    # its weight on the treated unit.
    loadings: Floats
    pre_mspe: Floats
    scales: Floats
    labels: pd.Index
    periods: pd.Index
    outcome: str
    rule: Statistic
    effect: Floats
    level: float
    enumerated: bool
    dropped: tuple[Any, ...] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        exact = np.abs(self.paths[0, : self.rule.n_pre]).max() <= 1e-7 * self.scales[0]
        if self.rule.kind == "t" and len(self.periods) - self.rule.n_pre < 2:
            raise NotApplicableError('A t statistic needs two treated periods. Use "mean".')
        if self.rule.kind in ("rmspe", "scaled_mean") and exact:
            raise NotApplicableError(
                f"The treated unit is fitted exactly before treatment, so {self.rule.name} would "
                'divide by zero. Use statistic="mean_abs" or "mean", or an estimator such as sdid.'
            )

    @property
    def gaps(self) -> pd.DataFrame:
        """The gap of each assignment, periods by assignments. The true one comes first."""
        return pd.DataFrame(self.paths.T.copy(), self.periods, self.labels)

    @property
    def null_gaps(self) -> Floats:
        """The gaps with the null effect taken out."""
        return self.paths - np.outer(self.loadings, self.effect)

    @cached_property
    def _values(self) -> Floats:
        return frozen(self.rule(self.null_gaps))

    @property
    def _extreme(self) -> Bools:
        return at_least(self._values, self._values[0])

    @property
    def statistics(self) -> pd.Series:
        """The statistic of each assignment."""
        return pd.Series(self._values.copy(), self.labels, name=self.rule.name)

    @property
    def rank(self) -> int:
        """How many assignments are at least as extreme as the true one, itself included."""
        return int(self._extreme.sum())

    @property
    def n_assignments(self) -> int:
        """How many assignments are compared, the true one included."""
        return len(self.paths)

    @property
    def p_value(self) -> float:
        """The share of assignments at least as extreme as the true one (eq. 5)."""
        return self.rank / self.n_assignments

    def using(
        self,
        statistic: str | Custom | None = None,
        *,
        alternative: str | None = None,
        null: Any = None,
        max_mspe_ratio: float | None = None,
        level: float | None = None,
    ) -> PlaceboTest:
        """The test with other choices, on the same fits. The arguments are those of `placebo`."""
        kind, n_pre = statistic or self.rule.kind, self.rule.n_pre
        if kind != self.rule.kind and (kind in OWN_ESTIMATOR or self.rule.kind in OWN_ESTIMATOR):
            raise ValueError('"difference" and "did" have their own fits. Call placebo again.')
        keep = np.ones(self.n_assignments, dtype=bool)
        if max_mspe_ratio is not None:
            if not max_mspe_ratio >= 1:
                raise ValueError(f"max_mspe_ratio={max_mspe_ratio} must be 1 or more, such as 5.")
            keep[1:] = self.pre_mspe[1:] <= max_mspe_ratio * self.pre_mspe[0]
        test = replace(
            self,
            paths=self.paths[keep],
            loadings=self.loadings[keep],
            pre_mspe=self.pre_mspe[keep],
            scales=self.scales[keep],
            labels=self.labels[keep],
            rule=Statistic(kind, alternative or self.rule.alternative, n_pre),
            effect=self.effect if null is None else effect_path(null, self.periods, n_pre),
            level=self.level if level is None else level,
            dropped=self.dropped + tuple(self.labels[~keep]),
        )
        test._alpha(None)
        return test

    def p_value_at(self, phi: float, v: Any = "worst") -> float:
        """Eq. 9: the p-value when assignments with v = 1 are exp(phi) times as likely.

        `v` is "worst", "best", or a 0 or 1 per assignment (a Series is matched by label).
        """
        return float(
            self._chances(phi, self.scenario(v) if isinstance(v, str) else v) @ self._extreme
        )

    def scenario(self, case: str = "worst") -> pd.Series:
        """The v that makes rejection hardest ("worst") or easiest ("best")."""
        check_choice("v", case, ("worst", "best"))
        return pd.Series(1 * (self._extreme == (case == "worst")), self.labels, name="v")

    def sensitivity(self, level: float | None = None) -> Sensitivity:
        """The φ at which the verdict changes, and the curve of p-values."""
        level = self.level if level is None else level
        check_level(level)
        return Sensitivity(self.p_value, level)

    def confidence_set(
        self,
        shape: Any = "constant",
        level: float | None = None,
        *,
        phi: float = 0.0,
        v: Any = "worst",
    ) -> ConfidenceSet:
        """The c for which this test accepts the effect c × shape (eq. 16 and 18).

        `shape` is "constant", "linear", or any path that `null` accepts. The set is one-sided if
        the test is. With `v` "worst" or "best" the case is chosen anew for each c; pass
        `self.scenario()` to fix it, as the paper does.
        """
        path = effect_path(shape, self.periods, self.rule.n_pre)
        if not path.any():
            raise ValueError("The shape is zero in every period. Give one that is not.")
        pieces = self._invert(self.rule, self.paths, path, self._alpha(level), phi, v)
        name = shape if isinstance(shape, str) else "given shape of"
        return ConfidenceSet(pieces, level or self.level, name, not callable(self.rule.kind))

    def pointwise(
        self, level: float | None = None, *, phi: float = 0.0, v: Any = "worst"
    ) -> pd.DataFrame:
        """A confidence set for each period on its own, with that period's gap as the statistic."""
        rule, alpha, rows = Statistic("mean", self.rule.alternative, 0), self._alpha(level), []
        for gaps in self.paths.T[self.rule.n_pre :, :, None]:
            pieces = self._invert(rule, gaps, np.ones(1), alpha, phi, v)
            found = ConfidenceSet(pieces, level or self.level, "constant", True)
            rows.append((gaps[0, 0], *found.interval, len(pieces)))
        index = self.periods[self.rule.n_pre :]
        return pd.DataFrame(rows, index, ["effect", "low", "high", "pieces"])

    def plot(self, ylabel: str | None = None, ax: Any = None) -> Chart:
        """Draw the true gap over the placebo gaps."""
        from ..plotting.fits import plot_placebos

        start = self.periods[self.rule.n_pre]
        return plot_placebos(self.gaps, ylabel or f"Gap in {self.outcome}", start, ax)

    def summary(self) -> Summary:
        """The p-value, and who was compared."""
        effect = self.effect[self.rule.n_pre :]
        facts: dict[str, object] = {
            "Null effect": "a given path" if np.ptp(effect) else float(effect[0]),
            "Statistic": f"{self.rule.name}, {self.rule.alternative}: {number(self._values[0])}",
            "p-value": f"{self.rank}/{self.n_assignments} = {number(self.p_value)}",
            "Assignments": f"{self.n_assignments}, {'all' if self.enumerated else 'sampled'}",
        }
        if self.dropped:
            facts["Assignments"] = f"{self.n_assignments} remain"
            facts["Dropped for a poor fit"] = listing(self.dropped, 12)
        return Summary("Placebo test", facts)

    def _alpha(self, level: float | None) -> float:
        level = self.level if level is None else level
        check_resolution(self.n_assignments, level, f"{self.n_assignments} assignments")
        return check_level(level)

    def _chances(self, phi: float, v: Any) -> Floats:
        """Eq. 8."""
        if not 0 <= phi < math.inf:
            raise ValueError(f"phi={phi} must be finite and not negative.")
        if isinstance(v, pd.Series) and not v.index.equals(self.labels):
            v = v.reindex(self.labels)
        v = np.asarray(v, dtype=float)
        if v.shape != (self.n_assignments,) or not np.isin(v, (0, 1)).all():
            raise ValueError(
                f"v must be a 0 or 1 for each of the {self.n_assignments} assignments."
            )
        weights = np.exp(phi * (v - v.max()))
        return weights / weights.sum()

    def _invert(
        self, rule: Statistic, gaps: Floats, path: Floats, alpha: float, phi: float, v: Any
    ) -> tuple[tuple[float, float], ...]:
        tilt = 0.0
        if isinstance(v, str):
            check_choice("v", v, ("worst", "best"))
            tilt, v = (phi if v == "worst" else -phi), np.ones(self.n_assignments)
        slopes, chances = np.outer(self.loadings, path), self._chances(phi, v)
        return accepted_pieces(rule, gaps, slopes, chances, lambda p: tilted(p, tilt) > alpha)
