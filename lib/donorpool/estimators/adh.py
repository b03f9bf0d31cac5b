"""The nested synthetic control of Abadie, Diamond and Hainmueller (Firpo and Possebom, eq. 2–3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..display import number
from ..errors import PanelError, check_choice, check_count, listing
from ..panel import Panel
from ..periods import label, window
from ..solvers import nested
from ..solvers.least_squares import solve
from .fit import Fit

Predictor = tuple[str, Any, Any]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedFit(Fit):
    """A Fit that also reports V, the predictors' balance, and how close it is to the optimum."""

    names: tuple[str, ...]
    predictors: Floats  # the treated unit's and then the donors', unscaled
    importance: Floats
    outcome_bound: float  # the least MSPE of any weights, ignoring the predictors
    search_bound: float | None  # no V has a lower MSPE; None unless V was searched for

    @property
    def v(self) -> pd.Series:
        """The diagonal of V, for predictors scaled to unit variance. It need not be unique."""
        return pd.Series(self.importance.copy(), pd.Index(self.names, name="predictor"), name="v")

    @property
    def balance(self) -> pd.DataFrame:
        """Each predictor for the treated unit, its synthetic control and the average donor."""
        own, donors = self.predictors[0], self.predictors[1:]
        columns = {"treated": own, "synthetic": self.omega @ donors, "donor mean": donors.mean(0)}
        return pd.DataFrame(columns, self.v.index).assign(v=self.v.to_numpy())

    @property
    def certified(self) -> bool:
        """Whether the search proved that no V lowers the MSPE by more than 0.1%."""
        if self.search_bound is None:
            return False
        rounding = 1e-14 * self.panel.values[:, self.fitted].var(axis=0).mean()
        return bool(self.pre_mspe <= self.search_bound * (1 + nested.CERTIFIED_GAP) + rounding)

    def _facts(self) -> dict[str, object]:
        facts = super()._facts() | {"MSPE": number(self.pre_mspe, 7)}
        facts["Least MSPE ignoring predictors"] = number(self.outcome_bound, 7)
        if self.search_bound is not None:
            facts["Search for V"] = (
                "global optimum, certified"
                if self.certified
                else f"not certified: no V is below {number(self.search_bound)}"
            )
        return facts

    def _table(self) -> pd.DataFrame:
        return self.balance


def adh(
    panel: Panel,
    predictors: Sequence[Predictor],
    fit_window: tuple[Any, Any] | None = None,
    *,
    v: str | Sequence[float] = "search",
    training: Sequence[Predictor] | None = None,
    budget: int = nested.DEFAULT_BUDGET,
) -> NestedFit:
    """Weights that match predictors, with the predictors' importance V chosen to fit the outcome.

    A predictor is (column, first, last): the column's mean over those periods, skipping missing
    values, scaled by its standard deviation over the units in the fit. `fit_window` is the
    (first, last) period of the outcome fit, by default all before treatment.

    `v` is "search" (the global optimum, within `budget` nodes), "equal", "regression" (absolute
    coefficients of the outcomes on the predictors across units), "validation", or one number per
    predictor. "validation" searches V with the `training` predictors, the same ones measured
    before `fit_window`, and then applies that V to `predictors`.
    """
    if isinstance(v, str):
        check_choice("v", v, ("search", "equal", "regression", "validation"))
    else:
        v = tuple(np.asarray(v, dtype=float).ravel())
        if len(v) != len(predictors) or not (np.isfinite(v).all() and min(v) >= 0 < max(v)):
            raise ValueError(f"v must be {len(predictors)} numbers >= 0, one per predictor.")
    if (v == "validation") != (training is not None) or len(training or predictors) != len(
        predictors
    ):
        raise ValueError(
            'v="validation" and training go together. Give as training the same predictors, in '
            "the same order, over windows before fit_window."
        )
    if not len(predictors) or any(
        isinstance(p, str) or len(p) != 3 for p in [*predictors, *(training or ())]
    ):
        raise ValueError('Give each predictor as (column, first, last), like ("beer", 1984, 1988).')
    spans = [p[1:] for p in [*predictors, *(training or ())]] + ([fit_window] if fit_window else [])
    for first, last in spans:
        if window(panel.periods, first, last)[panel.n_pre :].any():
            raise PanelError(
                f"The window {first} to {last} reaches into the treatment, which starts in "
                f"{label(panel.start)}. End it earlier."
            )
    check_count("budget", budget)
    names, X = _averages(panel, [*predictors, *(training or ())])
    if flat := [name for name, varies in zip(names, _varies(X), strict=True) if not varies]:
        raise PanelError(f"The predictor {listing(flat)} is the same for every unit. Drop it.")
    return _adh(panel, tuple(predictors), fit_window, v, tuple(training or ()), budget)


def _adh(
    panel: Panel,
    predictors: tuple[Predictor, ...],
    fit_window: tuple[Any, Any] | None,
    v: str | tuple[float, ...],
    training: tuple[Predictor, ...],
    budget: int,
) -> NestedFit:
    """`adh` with windows cut at the panel's start, so that a backdated refit sees nothing later."""
    estimator = partial(
        _adh, predictors=predictors, fit_window=fit_window, v=v, training=training, budget=budget
    )
    fitted = _early(panel, *(fit_window or (panel.periods[0], panel.periods[-1])))
    kept = [k for k, (_, *span) in enumerate(predictors) if _early(panel, *span).any()]
    if not kept or not fitted.any():
        raise PanelError(
            f"No {'fit period' if kept else 'predictor'} lies before {label(panel.start)}. "
            "Use earlier windows or a later start."
        )
    names, X = _averages(panel, [predictors[k] for k in kept])
    X = np.where(_varies(X), X, 0.0)  # in a refit, every remaining unit may match on a predictor
    outcomes = np.vstack((panel.target, panel.pool))[:, fitted]
    D, Z = nested.differences(X, outcomes)
    bound = None
    if v == "search":
        importance, bound = nested.search_v(D, Z, budget)
    elif v == "validation":
        earlier = _averages(panel, [training[k] for k in kept])[1]
        earlier = np.where(_varies(earlier), earlier, 0.0)
        importance = nested.search_v(*nested.differences(earlier, outcomes), budget).v
    elif v == "regression":
        design = np.vstack((np.zeros(len(kept)), D))
        slopes = np.linalg.lstsq(design - design.mean(0), outcomes - outcomes.mean(0), rcond=1e-9)
        importance = np.abs(slopes[0]).sum(axis=1)
    else:
        importance = np.ones(len(kept)) if v == "equal" else np.array(v)[kept]
    solution = nested.weights_given_v(D, Z, importance)
    free = solve(Z, np.zeros(Z.shape[1])).weights
    return NestedFit(
        panel=panel,
        method="Nested SC",
        path=solution.predict(panel.pool),
        omega=solution.weights,
        estimator=estimator,
        unique=solution.unique,
        fitted=fitted,
        names=names,
        predictors=X,
        importance=importance / importance.sum(),
        outcome_bound=float(np.mean((free @ Z) ** 2)),
        search_bound=bound,
    )


def _varies(X: Floats) -> Bools:
    return np.ptp(X, axis=0) > 1e-12 * np.abs(X).max(axis=0)


def _early(panel: Panel, first: Any, last: Any) -> Bools:
    """The periods of a window that come before treatment."""
    early = np.arange(len(panel.periods)) < panel.n_pre
    try:
        return early & window(panel.periods, first, last)
    except PanelError:  # `adh` checked the window, so a refit's shorter panel ends before it
        return np.zeros_like(early)


def _averages(panel: Panel, predictors: Sequence[Predictor]) -> tuple[tuple[str, ...], Floats]:
    """The predictors' names, and their values for the treated mean and then each donor."""
    names, columns = [], []
    for column, first, last in predictors:
        name = f"{column} {label(first)}" + ("" if first == last else f" to {label(last)}")
        values = panel.column(column)[:, _early(panel, first, last)]
        if (absent := np.isnan(values).all(axis=1) | np.isinf(values).any(axis=1)).any():
            raise PanelError(
                f"The predictor {name} is missing or infinite for {listing(panel.units[absent])}. "
                "Widen its window, drop it, or exclude those units."
            )
        means = np.nanmean(values, axis=1)
        means = np.append(means[panel.treated_rows].mean(), means[panel.donor_rows])
        names.append(name)
        columns.append(means)
    return tuple(names), np.column_stack(columns)
