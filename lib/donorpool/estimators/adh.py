"""The nested synthetic control of Abadie, Diamond and Hainmueller (Firpo and Possebom, eq. 2–3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, cast

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, Ints
from ..display import number
from ..errors import (
    IdentificationWarning,
    PanelError,
    advice,
    check_choice,
    check_count,
    check_type,
    listing,
    muted,
    warn,
)
from ..panel import Panel
from ..periods import label, window
from ..solvers import nested
from ..solvers.least_squares import solve
from .fit import Fit

Predictor = tuple[str, Any, Any]
OVERLAP_NOTE = (
    "A predictor or fit window includes treated periods, so the weights have seen part of the "
    "effect. That can bias the estimate, usually toward zero, and the tests with it. Compare with "
    "windows that end before the start."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NestedFit(Fit):
    """A Fit that also reports V, the predictors' balance, and how close it is to the optimum.

    Attributes
    ----------
    outcome_bound : float
        The least MSPE of any weights, ignoring the predictors.
    search_bound : float or None
        No V that `v_floor` allows has a lower MSPE. None unless V was searched for.
    v_floor : float
        The least entry of a searched V, as a share of its largest.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.adh(dp.datasets.prop99(), dp.datasets.PROP99_PREDICTORS, v="equal")
    >>> list(fit.balance.columns)
    ['treated', 'synthetic', 'donor mean', 'v']
    """

    names: tuple[str, ...]
    predictors: Floats  # the treated unit's and then the donors', unscaled
    importance: Floats
    outcome_bound: float
    search_bound: float | None
    v_floor: float
    _specification: _Specification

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
        """Whether the search proved that no V which `v_floor` allows fits over 0.1% better."""
        if self.search_bound is None:
            return False
        rounding = 1e-14 * self.panel.values[:, self.fitted].var(axis=0).mean()
        return bool(self.pre_mspe <= self.search_bound * (1 + nested.CERTIFIED_GAP) + rounding)

    def moved_to(self, n_pre: int) -> Fit:
        """The fit to refit for an in-time placebo, with every window as far back as the start."""
        if n_pre == self.panel.n_pre:
            return self
        moved = _moved(self._specification, self.panel, n_pre)
        with muted():
            return replace(self, estimator=partial(_adh, moved), _specification=moved)

    def _facts(self) -> dict[str, object]:
        facts = super()._facts() | {"MSPE": number(self.pre_mspe, 7)}
        facts["Least MSPE ignoring predictors"] = number(self.outcome_bound, 7)
        if self.search_bound is not None:
            among = "with entries within 10⁸ of each other" if self.v_floor else "of any kind"
            facts["Search for V"] = (
                f"certified best among V {among}"
                if self.certified
                else f"not certified: no V {among} is below {number(self.search_bound)}"
            )
        return facts

    def _table(self) -> pd.DataFrame:
        return self.balance


@dataclass(frozen=True)
class _Specification:
    """The checked arguments of `adh`, which share nothing with the caller's lists."""

    predictors: tuple[Predictor, ...]
    fit_window: tuple[Any, Any] | None
    v: str | tuple[float, ...]
    training: tuple[Predictor, ...]
    budget: int
    v_floor: float
    overlapped_start: Any  # the start that a window reaches past, or None
    lost: tuple[str, ...] | None = None  # in an in-time placebo, the predictors without values


def adh(
    panel: Panel,
    predictors: Sequence[Predictor],
    fit_window: tuple[Any, Any] | None = None,
    *,
    v: Literal["search", "equal", "regression", "validation"] | Sequence[float] = "search",
    training: Sequence[Predictor] | None = None,
    budget: int = nested.DEFAULT_BUDGET,
    v_floor: float = nested.FLOOR,
    allow_treated_periods: bool = False,
) -> NestedFit:
    """Weights that match predictors, with the predictors' importance V chosen to fit the outcome.

    Parameters
    ----------
    panel : Panel
        Several treated units are averaged. They must share one start.
    predictors : sequence of (column, first, last)
        Each is the column's mean over those periods, skipping missing values, and scaled by its
        standard deviation over the units in the fit.
    fit_window : (first, last), optional
        The periods of the outcome fit, by default all before treatment.
    v : {"search", "equal", "regression", "validation"} or one number per predictor
        "search" finds the best V that `v_floor` allows, by branch and bound. "regression" takes
        the absolute coefficients of the outcomes on the predictors across units. "validation"
        searches with the `training` predictors, and applies that V to `predictors`.
    training : sequence of (column, first, last), optional
        For "validation": the same predictors, measured before `fit_window`.
    budget : int
        The most nodes that the search visits.
    v_floor : {1e-8, 0}
        The least entry of a searched V, as a share of its largest. 0 is the paper's whole set;
        weights that then match the predictors equally well are chosen by the outcome fit. Such a V
        often rests on one predictor, and all but ignores the rest.
    allow_treated_periods : bool, default False
        Whether windows may include treated periods, as the published German and Texan ones do.
        The weights then absorb part of the effect, so the fit carries a caution.

    Returns
    -------
    NestedFit

    Notes
    -----
    With X1 and X0 the treated unit's and the donors' predictors, and y and x their outcomes::

        W(V) minimizes  (X1 - X0 W)' V (X1 - X0 W)   with W ≥ 0 and Σ W = 1
        V minimizes     Σ_t (y_t - W(V)·x_t)²        over the fit window

    V is diagonal and non-negative.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010), "Synthetic control methods for comparative case
    studies", JASA.

    Firpo and Possebom (2018), "Synthetic control method: inference, sensitivity analysis and
    confidence sets", Journal of Causal Inference, eq. 2–3.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.adh(dp.datasets.prop99(), dp.datasets.PROP99_PREDICTORS, v="equal")
    >>> fit.balance.loc["cigsale 1988", "treated"].round(1).item()
    90.1
    """
    check_type(panel, Panel)
    given, earlier = _checked_predictors(predictors), _checked_predictors(training, optional=True)
    importance = _checked_v(v, len(given), None if training is None else len(earlier))
    check_choice("v_floor", v_floor, (nested.FLOOR, 0))
    check_choice("allow_treated_periods", allow_treated_periods, (False, True))
    if fit_window is not None and (isinstance(fit_window, str) or np.shape(fit_window) != (2,)):
        raise ValueError("Give fit_window as (first, last), like (1970, 1988).")
    span = None if fit_window is None else (fit_window[0], fit_window[1])
    windows = [predictor[1:] for predictor in given + earlier] + ([span] if span else [])
    late = [pair for pair in windows if window(panel.periods, *pair)[panel.n_pre :].any()]
    if late and not allow_treated_periods:
        raise PanelError(
            f"The window {late[0][0]} to {late[0][1]} reaches into the treatment, which starts in "
            f"{label(panel.start)}.",
            "End it earlier, or give `allow_treated_periods=True`.",
        )
    names, X = _averages(panel, given + earlier, _usable(panel, bool(late)))
    if flat := [name for name, varies in zip(names, _varies(X), strict=True) if not varies]:
        raise PanelError(f"The predictor {listing(flat)} is the same for every unit. Drop it.")
    nodes, start = check_count("budget", budget), panel.start if late else None
    if late:
        warn(OVERLAP_NOTE, IdentificationWarning)
    return _adh(_Specification(given, span, importance, earlier, nodes, v_floor, start), panel)


def _checked_predictors(given: Any, optional: bool = False) -> tuple[Predictor, ...]:
    if given is None and optional:
        return ()
    if not len(given) or any(isinstance(each, str) or len(each) != 3 for each in given):
        raise ValueError('Give each predictor as (column, first, last), like ("beer", 1984, 1988).')
    return tuple((column, first, last) for column, first, last in given)


def _checked_v(v: Any, n_predictors: int, n_training: int | None) -> str | tuple[float, ...]:
    if isinstance(v, str):
        check_choice("v", v, ("search", "equal", "regression", "validation"))
    else:
        v = tuple(np.asarray(v, dtype=float).ravel())
        if len(v) != n_predictors or not (np.isfinite(v).all() and min(v) >= 0 < max(v)):
            raise ValueError(f"v must be {n_predictors} numbers >= 0, one per predictor.")
    if n_training != (n_predictors if v == "validation" else None):
        raise ValueError(
            advice(
                '`v="validation"` and `training` go together. Give as `training` the same '
                "predictors, in the same order, over windows before `fit_window`."
            )
        )
    return v


def _adh(spec: _Specification, panel: Panel) -> NestedFit:
    """`adh` with windows cut at any other start, so that a refit sees nothing later."""
    overlaps = spec.overlapped_start is not None and panel.start == spec.overlapped_start
    usable = _usable(panel, overlaps)
    fitted = _usable(panel, False)
    if spec.fit_window:
        fitted = usable & _within(panel, *spec.fit_window)
    kept = [k for k, each in enumerate(spec.predictors) if usable[_within(panel, *each[1:])].any()]
    if not kept or not fitted.any():
        raise PanelError(
            f"No {'fit period' if kept else 'predictor'} lies before {label(panel.start)}. "
            "Use earlier windows or a later start."
        )
    names, X = _averages(panel, [spec.predictors[k] for k in kept], usable)
    X = np.where(_varies(X), X, 0.0)  # in a refit, every remaining unit may match on a predictor
    outcomes = np.vstack((panel.target, panel.pool))[:, fitted]
    D, Z = nested.differences(X, outcomes)
    bound = None
    if spec.v == "search":
        importance, bound = nested.search_v(D, Z, spec.budget, spec.v_floor)
    elif spec.v == "validation":
        earlier = _averages(panel, [spec.training[k] for k in kept], usable)[1]
        trained = nested.differences(np.where(_varies(earlier), earlier, 0.0), outcomes)
        importance = nested.search_v(*trained, spec.budget, spec.v_floor).v
    elif spec.v == "regression":
        design = np.vstack((np.zeros(len(kept)), D))
        slopes = np.linalg.lstsq(design - design.mean(0), outcomes - outcomes.mean(0), rcond=1e-9)
        importance = np.abs(slopes[0]).sum(axis=1)
    else:
        importance = np.ones(len(kept)) if spec.v == "equal" else np.array(spec.v)[kept]
    solution = nested.weights_given_v(D, Z, importance)
    free = solve(Z, np.zeros(Z.shape[1])).weights
    notes: tuple[str, ...] = (OVERLAP_NOTE,) if overlaps else ()
    notes += () if spec.lost is None else (_moved_note(names, spec.lost),)
    return NestedFit(
        panel=panel,
        method="Nested SC",
        path=solution.predict(panel.pool),
        omega=solution.weights,
        estimator=partial(_adh, spec),
        unique=solution.unique,
        fitted=fitted,
        notes=notes,
        names=names,
        predictors=X,
        importance=importance / importance.sum(),
        outcome_bound=float(np.mean((free @ Z) ** 2)),
        search_bound=bound,
        v_floor=float(spec.v_floor),
        _specification=spec,
    )


def _moved(spec: _Specification, panel: Panel, n_pre: int) -> _Specification:
    """The model for an earlier start, as in Abadie, Diamond and Hainmueller (2015).

    Every window moves back as far as the start does. A predictor that has no values there keeps
    what lies before the new start of its own window, and failing that is lost.
    """
    periods, shift = panel.periods, panel.n_pre - n_pre

    def candidates(first: Any, last: Any) -> list[Ints]:
        own = np.flatnonzero(_within(panel, first, last))
        return [each for each in (own[own >= shift] - shift, own[own < n_pre]) if len(each)]

    def moved(column: str, first: Any, last: Any) -> Predictor | None:
        for at in candidates(first, last):
            if np.isfinite(panel.column(column)[:, at]).any(axis=1).all():
                return column, periods[at[0]], periods[at[-1]]
        return None

    main, training = ([moved(*x) for x in given] for given in (spec.predictors, spec.training))
    kept = [k for k, each in enumerate(main) if each and (not training or training[k])]
    lost = tuple(_name(*each) for k, each in enumerate(spec.predictors) if k not in kept)
    spans = candidates(*spec.fit_window) if spec.fit_window else []
    return replace(
        spec,
        predictors=cast(tuple[Predictor, ...], tuple(main[k] for k in kept)),
        training=cast(tuple[Predictor, ...], tuple(training[k] for k in kept if training)),
        v=spec.v if isinstance(spec.v, str) else tuple(spec.v[k] for k in kept),
        fit_window=(periods[spans[0][0]], periods[spans[0][-1]]) if spans else None,
        overlapped_start=None if spec.overlapped_start is None else periods[n_pre],
        lost=(*(spec.lost or ()), *lost),
    )


def _moved_note(used: Sequence[str], lost: Sequence[str]) -> str:
    note = f"The predictors moved back with the start, to {listing(used, 50)}."
    return f"{note} Lost for want of earlier values: {listing(lost, 50)}." if lost else note


def _varies(X: Floats) -> Bools:
    return np.ptp(X, axis=0) > 1e-12 * np.abs(X).max(axis=0)


def _usable(panel: Panel, treated_too: bool) -> Bools:
    """The periods that a window may cover."""
    return (np.arange(len(panel.periods)) < panel.n_pre) | treated_too


def _within(panel: Panel, first: Any, last: Any) -> Bools:
    try:
        return window(panel.periods, first, last)
    except PanelError:  # `adh` checked the window, so a refit's shorter panel ends before it
        return np.zeros(len(panel.periods), dtype=bool)


def _name(column: str, first: Any, last: Any) -> str:
    return f"{column} {label(first)}" + ("" if first == last else f" to {label(last)}")


def _averages(
    panel: Panel, predictors: Sequence[Predictor], usable: Bools
) -> tuple[tuple[str, ...], Floats]:
    """The predictors' names, and their values for the treated mean and then each donor."""
    names, columns = [], []
    for column, first, last in predictors:
        name = _name(column, first, last)
        values = panel.column(column)[:, usable & _within(panel, first, last)]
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
