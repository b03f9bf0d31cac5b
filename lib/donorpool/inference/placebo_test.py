"""PlaceboTest: the gaps of every placebo assignment, and what can be inferred from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, get_args

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, ReadOnlyArrays, frozen
from ..display import Displayed, Summary, number
from ..errors import InferenceWarning, NotApplicableError, check_choice, check_level, listing, warn
from .confidence_sets import (
    ConfidenceRegion,
    ConfidenceSet,
    accepted_pieces,
    check_distinct,
    enclosing_grid,
    p_value_surface,
)
from .result import Alternative, Pieces, check_resolution, span
from .sensitivity import Sensitivity, tilted
from .statistics import Custom, Shape, Statistic, StatisticName, at_least, effect_path

if TYPE_CHECKING:
    from ..plotting.charts import Chart

OWN_ESTIMATOR = ("difference", "did")
Scenario = Literal["worst", "best"]
NONE_LEFT = (
    "The max_mspe_ratio filter removed every placebo, so there is nothing to compare with and the "
    "p-value is 1. Raise max_mspe_ratio, or leave it out."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PlaceboTest(ReadOnlyArrays, Displayed):
    """A permutation test, as `placebo` and `pool` return it. The true assignment comes first.

    Attributes
    ----------
    level : float
        The confidence level that the methods use unless they are given another.
    dropped : tuple
        The placebos that ``max_mspe_ratio`` removed.
    enumerated : bool
        Whether every assignment was tried, rather than a sample.

    Examples
    --------
    >>> import donorpool as dp
    >>> test = dp.placebo(dp.sc(dp.datasets.prop99()), level=0.9)
    >>> round(test.p_value, 3), test.to_frame().index[0]
    (0.077, 'California')
    >>> test.using("t", alternative="less", max_mspe_ratio=5).n_assignments
    32
    """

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
                "divide by zero.",
                'Use `statistic="mean_abs"` or "mean", or an estimator such as sdid.',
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
        statistic: StatisticName | Custom | None = None,
        *,
        alternative: Alternative | None = None,
        null: Any = None,
        max_mspe_ratio: float | None = None,
        level: float | None = None,
    ) -> PlaceboTest:
        """The test with other choices, on the same fits. The arguments are those of `placebo`."""
        kind, n_pre = statistic or self.rule.kind, self.rule.n_pre
        if kind != self.rule.kind and (kind in OWN_ESTIMATOR or self.rule.kind in OWN_ESTIMATOR):
            raise ValueError('"difference" and "did" have their own fits. Call placebo again.')
        keep = self._good_fits(max_mspe_ratio)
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
        chances, tilt = self._odds(phi, v)
        return float(tilted(min(chances @ self._extreme, 1.0), tilt))

    def scenario(self, case: Scenario = "worst") -> pd.Series:
        """The v that makes rejection hardest ("worst") or easiest ("best")."""
        check_choice("v", case, get_args(Scenario))
        return pd.Series(1 * (self._extreme == (case == "worst")), self.labels, name="v")

    def sensitivity(self, level: float | None = None) -> Sensitivity:
        """The φ at which the verdict changes, and the curve of p-values."""
        level = self.level if level is None else level
        check_level(level)
        return Sensitivity(self.p_value, level)

    def confidence_set(
        self,
        shape: Shape | Any = "constant",
        level: float | None = None,
        *,
        phi: float = 0.0,
        v: Any = "worst",
    ) -> ConfidenceSet:
        """The c for which this test accepts the effect c × shape (eq. 16 and 18).

        Parameters
        ----------
        shape : {"constant", "linear", "quadratic"}, sequence, Series or callable
            A power of the number of treated periods, or any path that ``null`` accepts.
        level : float, optional
            The confidence level. By default the test's.
        phi : float
            Assignments with v = 1 are exp(phi) times as likely as the rest.
        v : {"worst", "best"} or a 0 or 1 per assignment
            A case is chosen anew for each c. Pass `scenario()` to fix it, as the paper does.

        Returns
        -------
        ConfidenceSet
            It is one-sided if the test is.
        """
        path = effect_path(shape, self.periods, self.rule.n_pre)
        if not path.any():
            raise ValueError("The shape is zero in every period. Give one that is not.")
        pieces = self._invert(self.rule, self.paths, path, self._alpha(level), phi, v)
        name = shape if isinstance(shape, str) else "given shape of"
        return ConfidenceSet(pieces, level or self.level, name, not callable(self.rule.kind))

    def confidence_region(
        self,
        shapes: tuple[Shape | Any, Shape | Any] = ("constant", "linear"),
        level: float | None = None,
        *,
        grid: tuple[Any, Any] | None = None,
        phi: float = 0.0,
        v: Any = "worst",
    ) -> ConfidenceRegion:
        """The pairs (a, b) for which this test accepts the effect a × one shape + b × another.

        Only "rmspe" and "mean_abs" see an effect's shape. The other statistics accept any effect
        that has the right mean, so their sets have no end.

        Parameters
        ----------
        shapes : pair
            Two shapes, each as for `confidence_set`.
        level, phi, v
            As for `confidence_set`.
        grid : pair of sequences, optional
            The values of a and of b to test. By default 61 of each, around the accepted pairs.

        Returns
        -------
        ConfidenceRegion
        """
        if isinstance(shapes, str) or len(shapes) != 2:
            raise ValueError('Give two shapes, as in shapes=("constant", "linear").')
        paths = np.array([effect_path(shape, self.periods, self.rule.n_pre) for shape in shapes])
        check_distinct(paths)
        alpha, (chances, tilt) = self._alpha(level), self._odds(phi, v)

        def p_value(effects: Floats) -> Floats:
            values = np.array([self.rule(self.paths - np.outer(self.loadings, f)) for f in effects])
            return tilted(np.minimum(at_least(values, values[:, :1]) @ chances, 1), tilt)

        if grid is None:
            grid = enclosing_grid(p_value, paths, self.paths, alpha)
        first, second = (shape if isinstance(shape, str) else "given shape" for shape in shapes)
        surface = p_value_surface(p_value, paths, grid)
        return ConfidenceRegion(surface, level or self.level, (first, second))

    def pointwise(
        self, level: float | None = None, *, phi: float = 0.0, v: Any = "worst"
    ) -> pd.DataFrame:
        """A confidence set for each period on its own, with that period's gap as the statistic.

        The arguments are those of `confidence_set`. Each row has the ``effect``, the ``low`` and
        ``high`` ends of its set, and the number of ``pieces`` between them.
        """
        rule, alpha, rows = Statistic("mean", self.rule.alternative, 0), self._alpha(level), []
        for gaps in self.paths.T[self.rule.n_pre :, :, None]:
            pieces = self._invert(rule, gaps, np.ones(1), alpha, phi, v)
            rows.append((gaps[0, 0], *span(pieces), len(pieces)))
        index = self.periods[self.rule.n_pre :]
        return pd.DataFrame(rows, index, ["effect", "low", "high", "pieces"])

    def to_frame(self) -> pd.DataFrame:
        """Each assignment's statistic, mean gap and pre-treatment MSPE, and if it is extreme."""
        columns = {
            "statistic": self._values,
            "mean_gap": self.paths[:, self.rule.n_pre :].mean(axis=1),
            "pre_mspe": self.pre_mspe,
            "as_extreme": self._extreme,
        }
        return pd.DataFrame(columns, self.labels, copy=True)

    def plot(
        self, ylabel: str | None = None, ax: Any = None, kind: Literal["gaps", "ranks"] = "gaps"
    ) -> Chart:
        """Draw the true gap over the placebo "gaps", or the statistic's "ranks"."""
        from ..plotting.fits import plot_placebos, plot_ranks

        check_choice("kind", kind, ("gaps", "ranks"))
        if kind == "ranks" and self.rule.kind == "rmspe":  # eq. 4 is the square of Abadie's ratio
            return plot_ranks(self.statistics**0.5, ylabel or "RMSPE after ÷ RMSPE before", ax)
        if kind == "ranks":
            return plot_ranks(self.statistics, ylabel or self.rule.name, ax)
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
        notes = (NONE_LEFT,) if self.n_assignments == 1 else ()
        return Summary("Placebo test", facts, notes=notes)

    def _good_fits(self, max_mspe_ratio: float | None) -> Bools:
        if max_mspe_ratio is None:
            return np.ones(self.n_assignments, dtype=bool)
        if not max_mspe_ratio >= 1:
            raise ValueError(f"max_mspe_ratio={max_mspe_ratio} must be 1 or more, such as 5.")
        return np.append(True, self.pre_mspe[1:] <= max_mspe_ratio * self.pre_mspe[0])

    def _alpha(self, level: float | None) -> float:
        level = self.level if level is None else level
        if self.n_assignments == 1:
            warn(NONE_LEFT, InferenceWarning)
        else:
            left = " left by the max_mspe_ratio filter" if self.dropped else ""
            check_resolution(self.n_assignments, level, f"{self.n_assignments} assignments{left}")
        return check_level(level)

    def _odds(self, phi: float, v: Any) -> tuple[Floats, float]:
        """Eq. 8: each assignment's chance, and the φ by which the extreme ones then gain."""
        if not 0 <= phi < math.inf:
            raise ValueError(f"phi={phi} must be finite and not negative.")
        if isinstance(v, str):
            check_choice("v", v, get_args(Scenario))
            equal = np.full(self.n_assignments, 1 / self.n_assignments)
            return equal, phi if v == "worst" else -phi
        if isinstance(v, pd.Series) and not v.index.equals(self.labels):
            v = v.reindex(self.labels)
        v = np.asarray(v, dtype=float)
        if v.shape != (self.n_assignments,) or not np.isin(v, (0, 1)).all():
            raise ValueError(
                f"v must be a 0 or 1 for each of the {self.n_assignments} assignments."
            )
        weights = np.exp(phi * (v - v.max()))
        return weights / weights.sum(), 0.0

    def _invert(
        self, rule: Statistic, gaps: Floats, path: Floats, alpha: float, phi: float, v: Any
    ) -> Pieces:
        slopes, (chances, tilt) = np.outer(self.loadings, path), self._odds(phi, v)
        return accepted_pieces(rule, gaps, slopes, chances, lambda p: tilted(p, tilt) > alpha)
