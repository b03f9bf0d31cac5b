"""Synthetic control when some donors are affected too (Cao and Dowd 2019).

In order: the fit and its estimator; the spillover structure A (section 2.2.1); the system of
synthetic controls, one for every unit (section 2.3); and the P-test (sections 3.2 and 4.2). Its
p-value is the share of pre-treatment periods, or windows, whose statistic is at least the observed
one. Rejecting when that is at most τ is the paper's rule P > q(1 - τ).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .arrays import Floats, Ints, ReadOnlyArrays
from .display import Displayed, Summary
from .errors import (
    IdentificationWarning,
    NotApplicableError,
    PanelError,
    check_choice,
    check_type,
    listing,
    muted,
    warn,
)
from .estimators.fit import Fit, Supports
from .estimators.regression import Names, sc
from .inference.result import Inference, check_resolution, period_table, rank_test
from .panel import Panel, as_list, find
from .periods import label, position
from .solvers.batch import each_from_the_rest, leave_one_out_errors, subsample_errors
from .solvers.least_squares import solve

MAX_UNITS = 2000
# Condition IN nearly fails when some combination of effects carries this many times the noise.
WEAK = 10
Weighting = Literal["identity", "estimated"]
# The matrix A of section 2.2.1 as units by effects, or one for each treated period.
Structure: TypeAlias = pd.DataFrame | dict[Any, pd.DataFrame]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SpilloverFit(Fit):
    """A Fit with an effect for every unit. `weights` are those that the adjustment implies.

    Attributes
    ----------
    unadjusted : Fit
        SC with an intercept, which ignores spillovers.
    effects, spillovers : pandas.DataFrame
        The effect in each treated period on every unit, and on the exposed donors alone.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.spillover(dp.datasets.prop99(), ["Nevada"])
    >>> fit.spillovers.shape, round(fit.unadjusted.att, 1)
    ((12, 1), -11.1)
    """

    unadjusted: Fit  # SC with an intercept, which ignores spillovers
    B: Floats
    gaps: Floats
    covariates: Floats | None
    structures: tuple[Floats, ...]  # the distinct matrices A
    maps: tuple[Floats, ...]  # and their G
    regime: tuple[int, ...]  # which of them holds in each treated period
    efficient: bool
    leave_one_out: bool

    @property
    def alphas(self) -> Floats:
        """The effects as treated periods by units."""
        post = self.gaps[:, self.panel.n_pre :].T
        return np.array([self.maps[k] @ gaps for k, gaps in zip(self.regime, post, strict=True)])

    @property
    def coefficients(self) -> pd.Series:
        """Empty without covariates. With them, every unit has its own."""
        if self.covariates is not None:
            raise NotApplicableError(
                "Every unit has its own coefficients. Use fit.unadjusted.coefficients for the "
                "treated units'."
            )
        return super().coefficients

    @property
    def effects(self) -> pd.DataFrame:
        """The effect on every unit in every treated period."""
        return pd.DataFrame(self.alphas, self.panel.periods[self.panel.n_pre :], self.panel.units)

    @property
    def spillovers(self) -> pd.DataFrame:
        """The effects on the exposed donors."""
        reached = np.any([A.any(axis=1) for A in self.structures], axis=0)
        reached[self.panel.treated_rows] = False
        return self.effects.loc[:, reached]

    @cached_property
    def null_errors(self) -> tuple[Floats, ...]:
        """For each G, the estimator's error Gû, as units by pre-treatment periods."""
        n_pre = self.panel.n_pre
        inside = self.gaps[:, :n_pre]
        if not self.leave_one_out:
            return tuple(G @ inside for G in self.maps)
        pre = None if self.covariates is None else self.covariates[:, :, :n_pre]
        held = held_out_gaps(self.panel.values[:, :n_pre], self.B, pre)
        if not self.efficient:
            return tuple(G @ held for G in self.maps)
        errors = np.empty((len(self.maps), *held.shape))
        for t in range(n_pre):  # the weighting must not have seen the period either
            root = efficient_root(self.B, np.delete(inside, t, axis=1))
            errors[:, :, t] = [effect_map(self.B, A, root) @ held[:, t] for A in self.structures]
        return tuple(errors)

    def test(self, C: Any, d: Any = 0.0, *, weighting: Weighting = "identity") -> PTest:
        """The P-test of Cα = d in each treated period and jointly (sections 3.2 and 4.2).

        Parameters
        ----------
        C : pandas.DataFrame or array
            A row for each restriction. Its columns are units, named or in `panel.units` order.
        d : float or array
            One number, one for each row of C, or treated periods by rows.
        weighting : {"identity", "estimated"}
            "estimated" is the inverse covariance of Cα's error.

        Returns
        -------
        PTest
            The joint p-value, and each period's.
        """
        return p_test(self, C, d, weighting, "Cα = d")

    def test_effect(self, *, weighting: Weighting = "identity") -> PTest:
        """The P-test that no treated unit is affected."""
        return zero_test(self, self.panel.treated_rows, weighting, "no treatment effect")

    def test_spillover(self, *, weighting: Weighting = "identity") -> PTest:
        """The P-test that no donor is affected."""
        return zero_test(self, self.panel.donor_rows, weighting, "no spillover")

    def intervals(self, level: float = 0.95, unit: Any = None) -> Inference:
        """Invert the P-test for one unit's effect (by default the treated units' mean).

        Parameters
        ----------
        level : float
            The confidence level.
        unit : label or list, optional
            Treated or exposed units, whose effects are averaged.

        Returns
        -------
        Inference
            The interval for the ATT, with each period's in `by_period`.
        """
        return p_intervals(self, level, unit)

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"ATT ignoring spillovers": self.unadjusted.att}

    def _table(self) -> pd.DataFrame | None:
        means = self.spillovers.mean()
        return means.to_frame("mean spillover") if len(means) else None


def spillover(
    panel: Panel,
    exposed: Any = (),
    *,
    groups: Mapping[str, Any] | None = None,
    distances: Any = None,
    decay: float = 1.0,
    structure: Any = None,
    weighting: Literal["identity", "efficient"] = "identity",
    covariates: Names = (),
    residuals: Literal["leave-one-out", "in-sample"] = "leave-one-out",
) -> SpilloverFit:
    """Estimate direct and spillover effects together (eq. 6).

    `exposed`, `groups` and `distances` may be combined, or `structure` may replace them.

    Parameters
    ----------
    panel : Panel
        Its treated units must share one start.
    exposed : label or list
        Donors that each have an effect of their own (Example 3).
    groups : mapping, optional
        For each name, donors that share one effect (Example 1).
    distances : mapping or pandas.Series, optional
        Each donor's distance from the treatment (Example 2).
    decay : float
        With `distances`, one effect fades as exp(-distance / decay).
    structure : pandas.DataFrame or mapping, optional
        The whole matrix A, as units by effects, or such a table for each treated period.
    weighting : {"identity", "efficient"}
        "efficient" is Proposition 1, which needs many more pre-treatment periods than units.
    covariates : str or list
        Columns that enter each unit's own regression with free coefficients (section 4.3).
    residuals : {"leave-one-out", "in-sample"}
        What the tests compare with. In-sample residuals reject far too often in short panels.

    Returns
    -------
    SpilloverFit
        The direct effect as `att`, with the `spillovers` and their tests.

    Raises
    ------
    NotApplicableError
        If the data cannot tell the effects apart (Condition IN).

    Notes
    -----
    Each unit gets a synthetic control from all the others: row i of B holds its weights, and a_i
    its intercept. The effects on all units are α = Aγ, for the known structure A. In each treated
    period (eq. 6)::

        γ minimizes  |(I - B)(Y_t - Aγ) - a|²

    References
    ----------
    Cao and Dowd (2019), "Estimation and inference for synthetic control methods with spillover
    effects", working paper.

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.spillover(dp.datasets.prop99(), groups={"west": ["Nevada", "Utah", "Idaho"]})
    >>> list(fit.spillovers)
    ['Idaho', 'Nevada', 'Utah']
    """
    check_type(panel, Panel)
    check_choice("weighting", weighting, ("identity", "efficient"))
    check_choice("residuals", residuals, ("leave-one-out", "in-sample"))
    if distances is None and decay != 1:
        raise ValueError("decay goes with distances. Give those, or leave it out.")
    if len(panel.units) > MAX_UNITS:
        raise NotApplicableError(
            f"This fits a synthetic control for every unit, and is limited to {MAX_UNITS:,} "
            "units. Exclude distant ones."
        )
    if structure is None:
        A: Structure = build_structure(panel, exposed, groups, distances, decay)
    elif as_list(exposed) or groups or distances is not None:
        raise ValueError("Give structure alone, or else exposed, groups and distances.")
    else:
        A = check_structure(panel, structure)
    options = (weighting == "efficient", residuals == "leave-one-out", as_list(covariates))
    return _spillover(panel, A, panel.treated, options)


def _spillover(
    panel: Panel, structure: Structure, treated: pd.Index, options: tuple[bool, bool, list[str]]
) -> SpilloverFit:
    n_pre, (efficient, leave_one_out, names) = panel.n_pre, options
    with muted():
        unadjusted = sc(panel, intercept=True, covariates=names)
    covariates = panel.covariates(names) if names else None
    B, gaps, unique = fit_system(panel.values, n_pre, covariates)
    root = efficient_root(B, gaps[:, :n_pre]) if efficient else None
    varies, post = isinstance(structure, dict), panel.periods[n_pre:]
    structures = []
    for when in post if varies else post[:1]:
        table = structure_for(panel, structure, treated, when)
        structures.append(table.to_numpy(copy=True))
        check_identified(B, structures[-1], list(table.columns))
    maps = tuple(effect_map(B, A, root) for A in structures)
    regime = tuple(range(len(post))) if varies else (0,) * len(post)
    own = np.array([G[panel.treated_rows].mean(axis=0) for G in maps])
    gap = own.mean(axis=0) @ gaps
    gap[n_pre:] = np.einsum("tn,nt->t", own[list(regime)], gaps[:, n_pre:])
    return SpilloverFit(
        panel=panel,
        method="SC with spillovers",
        path=panel.target - gap,
        omega=(own.mean(axis=0) @ (B - np.eye(len(B))))[panel.donor_rows],
        estimator=partial(_spillover, structure=structure, treated=treated, options=options),
        intercept=np.nan,  # every unit has its own
        unique=unique,
        supports=Supports(repeated_units=False),
        unadjusted=unadjusted,
        B=B,
        gaps=gaps,
        covariates=covariates,
        structures=tuple(structures),
        maps=maps,
        regime=regime,
        efficient=efficient,
        leave_one_out=leave_one_out,
    )


def build_structure(
    panel: Panel, exposed: Any, groups: Mapping[str, Any] | None, distances: Any, decay: float
) -> pd.DataFrame:
    """Units by effects: one for each treated or exposed unit, each group, and distance."""

    def donors(names: Any) -> np.ndarray:
        rows = find(names, panel.units, "unit")
        if len(both := np.intersect1d(rows, panel.treated_rows)):
            raise PanelError(
                f"{listing(panel.units[both])} is treated. List only donors as exposed."
            )
        return rows

    everyone = np.arange(len(panel.units))
    columns = [(panel.units[i], everyone == i) for i in (*panel.treated_rows, *donors(exposed))]
    columns += [(name, np.isin(everyone, donors(units))) for name, units in (groups or {}).items()]
    if distances is not None:
        given = pd.Series(distances, dtype=float)
        known = np.full(len(everyone), np.nan)
        known[find(given.index, panel.units, "unit")] = given
        known[panel.treated_rows] = np.inf
        if (bad := ~(known >= 0)).any() or not decay > 0:
            raise PanelError(
                "decay must be positive, and every donor needs a distance of 0 or more (inf if out "
                f"of reach). Check: {listing(panel.units[bad]) or 'decay'}."
            )
        columns.append(("distance", np.exp(-known / decay)))
    names, values = zip(*columns, strict=True)
    return pd.DataFrame(np.column_stack(values).astype(float), panel.units, list(names))


def check_structure(panel: Panel, structure: Any) -> Structure:
    """A user's matrix, or one per treated period, with a labelled row for every unit."""
    if isinstance(structure, Mapping):
        return {
            panel.periods[position(panel.periods, when)]: check_structure(panel, matrix)
            for when, matrix in structure.items()
        }
    if not isinstance(structure, pd.DataFrame):
        raise PanelError("Give structure as a DataFrame with units as rows and effects as columns.")
    values = np.zeros((len(panel.units), structure.shape[1]))
    values[find(structure.index, panel.units, "unit")] = structure
    if not np.isfinite(values).all() or not values[panel.treated_rows].any(axis=1).all():
        raise PanelError("The structure must be finite, and give every treated unit an effect.")
    return pd.DataFrame(values, panel.units, structure.columns)


def structure_for(panel: Panel, structure: Structure, treated: pd.Index, when: Any) -> pd.DataFrame:
    """A for one period of `panel`, which in a refit may have other units or other treated ones."""
    if isinstance(structure, dict):
        if when not in structure:
            raise PanelError(f"The structure has no matrix for {label(when)}. Give one.")
        structure = structure[when]
    if structure.index.equals(panel.units) and panel.treated.equals(treated):
        return structure
    A = structure.reindex(panel.units, fill_value=0.0)
    if not panel.treated.equals(treated):
        A.iloc[panel.treated_rows] = 0.0
        A = pd.concat([build_structure(panel, (), None, None, 1.0), A], axis=1)
    return A.loc[:, A.any().to_numpy()]


class System(NamedTuple):
    """Row i of `B` holds unit i's weights. `gaps` is (I - B)Y - a in every period."""

    B: Floats
    gaps: Floats
    unique: bool


def fit_system(Y: Floats, n_pre: int, covariates: Floats | None = None) -> System:
    """Eq. 2. `covariates` is covariates by units by periods (section 4.3)."""
    if covariates is None:
        B, unique = each_from_the_rest(Y[:, :n_pre])
        gaps = Y - B @ Y
        return System(B, gaps - gaps[:, :n_pre].mean(axis=1, keepdims=True), unique)
    B, free, unique = np.zeros((len(Y), len(Y))), np.zeros(Y.shape), True
    for i, others in enumerate(~np.eye(len(Y), dtype=bool)):
        own = covariates[:, i]
        solution = solve(Y[others, :n_pre], Y[i, :n_pre], intercept=True, covariates=own[:, :n_pre])
        B[i, others], free[i] = solution.weights, solution.intercept + solution.coefficients @ own
        unique &= solution.unique
    return System(B, Y - B @ Y - free, unique)


def held_out_gaps(Y: Floats, B: Floats, covariates: Floats | None = None) -> Floats:
    """Each unit's gap in each period of `Y`, from weights fitted without it (footnote 3)."""
    if covariates is None:
        return leave_one_out_errors(Y, B)
    points = np.eye(Y.shape[1])
    picks = np.nonzero(points == 0)[1].reshape(len(points), -1)
    return np.array(
        [
            subsample_errors(
                np.delete(Y, i, 0), y, "simplex", True, covariates[:, i], picks, points
            )
            for i, y in enumerate(Y)
        ]
    )


def check_identified(B: Floats, A: Floats, names: Sequence[Any]) -> None:
    """Condition IN: raise if (I - B)A lacks full rank, and warn if it nearly does."""
    norms = np.linalg.norm(A, axis=0)
    scaled = (A - B @ A) / np.where(norms > 0, norms, 1)
    _, values, Vt = np.linalg.svd(scaled, full_matrices=A.shape[1] > len(A))
    values = np.pad(values, (0, len(Vt) - len(values)))

    def involved(limit: float, share: float) -> str:
        size = np.linalg.norm(Vt[values < limit], axis=0)
        return listing((n for n, s in zip(names, size, strict=True) if s > share * size.max()), 12)

    if values[-1] < 1e-8:
        raise NotApplicableError(
            f"Condition IN fails: the data cannot tell apart the effects on {involved(1e-8, 1e-6)}"
            ". Effects are measured against unexposed units, so declare fewer as exposed, give "
            "no unit the same effect twice, and leave no column empty."
        )
    if values[-1] < 1 / WEAK:
        warn(
            f"Condition IN nearly fails: the effects on {involved(1 / WEAK, 0.2)} are hard to tell "
            f"apart, and noise in them is magnified {1 / values[-1]:.0f} times. Declare fewer "
            "units as exposed, or let some share an effect.",
            IdentificationWarning,
        )


def effect_map(B: Floats, A: Floats, root: Floats | None = None) -> Floats:
    """G, which turns a period's gaps into every unit's effect (eq. 6, with W = root'root)."""
    A = A / np.linalg.norm(A, axis=0)
    if root is None:
        return A @ np.linalg.pinv(A - B @ A)
    return A @ np.linalg.pinv(root @ (A - B @ A)) @ root


def efficient_root(B: Floats, gaps: Floats) -> Floats:
    """A square root of Proposition 1's weighting Ω⁻¹.

    Each row of B sums to one, so Ω is singular. It is inverted on the range of I - B, where both
    the gaps and (I - B)A lie.
    """
    U, values, _ = np.linalg.svd(np.eye(len(B)) - B)
    basis = U[:, values > 1e-9].T
    U, values, _ = np.linalg.svd(basis @ gaps, full_matrices=False)
    if gaps.shape[1] <= len(B) or values[-1] <= 1e-8 * values[0]:
        raise NotApplicableError(
            f"Efficient weighting needs the covariance of {len(B)} units' gaps, which "
            f"{gaps.shape[1]} periods do not determine.",
            'Use `weighting="identity"`.',
        )
    return (U / values).T @ basis


@dataclass(frozen=True, eq=False, repr=False)
class PTest(ReadOnlyArrays, Displayed):
    """A test of the effects in each treated period, and in all of them at once.

    Attributes
    ----------
    p_value : float
        The joint p-value.
    by_period : pandas.DataFrame
        Each treated period's statistic and p-value.

    Examples
    --------
    >>> import donorpool as dp
    >>> test = dp.spillover(dp.datasets.prop99(), ["Nevada"]).test_spillover()
    >>> test.to_frame().shape
    (12, 2)
    """

    hypothesis: str
    periods: pd.Index
    observed: Floats  # a statistic for each treated period
    null: Floats  # and a row of pre-treatment ones for each

    @property
    def by_period(self) -> pd.DataFrame:
        """The statistic and the p-value in each treated period."""
        shares = np.mean(self.null >= self.observed[:, None], axis=1)
        return pd.DataFrame({"statistic": self.observed.copy(), "p_value": shares}, self.periods)

    @property
    def p_value(self) -> float:
        """The joint p-value. NaN if no pre-treatment window is as long as the treatment."""
        sums = _window_sums(self.null)
        return float(np.mean(sums >= self.observed.sum())) if len(sums) else math.nan

    def to_frame(self) -> pd.DataFrame:
        """The same as `by_period`."""
        return self.by_period

    def summary(self) -> Summary:
        """The joint and the per-period p-values."""
        windows = len(_window_sums(self.null))
        note = (
            f"A p-value of 0 means more extreme than all {self.null.shape[1]} pre-treatment "
            f"periods, or jointly than all {windows} windows of them, which is a chance of 1 "
            f"in {windows + 1}."
        )
        facts = {"Joint p-value": self.p_value}
        return Summary(f"P-test of {self.hypothesis}", facts, self.by_period, (note,))


def _window_sums(rows: Floats) -> Floats:
    """For each pre-treatment window, the sum over s of row s at the window's s-th period."""
    count = max(rows.shape[1] - len(rows) + 1, 0)
    return np.sum([row[s : s + count] for s, row in enumerate(rows)], axis=0)


def _contrasts(fit: SpilloverFit, C: Floats) -> tuple[Floats, list[Floats]]:
    """Cα̂ as treated periods by rows, and its pre-treatment errors under each G."""
    if not any(
        np.abs(C @ A).max(initial=0) > 1e-12 * np.abs(C).max() * np.abs(A).max()
        for A in fit.structures
    ):
        raise NotApplicableError(
            "The structure already assumes this to be zero, so there is nothing to test. "
            "Name the units as exposed."
        )
    return fit.alphas @ C.T, [C @ errors for errors in fit.null_errors]


def p_test(fit: SpilloverFit, C: Any, d: Any, weighting: str, hypothesis: str) -> PTest:
    """See `SpilloverFit.test`."""
    check_choice("weighting", weighting, ("identity", "estimated"))
    units = fit.panel.units
    if isinstance(C, pd.DataFrame):
        named, C = C, np.zeros((len(C), len(units)))
        C[:, find(named.columns, units, "unit")] = named
    C, d = np.atleast_2d(np.asarray(C, dtype=float)), np.asarray(d, dtype=float)
    shapes = ((), (len(C),), (len(fit.regime), len(C)))
    if C.shape[1:] != (len(units),) or d.shape not in shapes or not np.isfinite(C.sum() + d.sum()):
        raise ValueError(
            f"C needs a finite column for each of the {len(units)} units, and d the shape "
            f"{shapes[1]} or {shapes[2]}, or one number."
        )
    estimates, errors = _contrasts(fit, C)
    observed, null = [], []
    for miss, k in zip(estimates - d, fit.regime, strict=True):
        pre = errors[k]
        if weighting == "estimated":
            miss, pre = _whitened(miss, pre, fit.leave_one_out)
        observed.append(miss @ miss)
        null.append(np.sum(pre**2, axis=0))
    return PTest(
        hypothesis, fit.panel.periods[fit.panel.n_pre :], np.array(observed), np.array(null)
    )


def zero_test(fit: SpilloverFit, rows: Ints, weighting: str, hypothesis: str) -> PTest:
    """The test that the effects on the given units are all zero."""
    return p_test(fit, np.eye(len(fit.panel.units))[rows], 0.0, weighting, hypothesis)


def _whitened(miss: Floats, pre: Floats, leave_out: bool) -> tuple[Floats, Floats]:
    """Apply the weighting of Lemma 3(i), on the space in which the errors vary."""
    n = pre.shape[1]
    U, values, Vt = np.linalg.svd(pre, full_matrices=False)
    kept = values > 1e-9 * values[0]
    if kept.sum() > n - 2:
        raise NotApplicableError(
            f"{n} pre-treatment periods are too few to estimate the weighting for this many "
            "restrictions.",
            'Use `weighting="identity"`.',
        )
    pre = math.sqrt(n) * Vt[kept]
    if leave_out:  # weight each period by the covariance of the others, as a new period is
        pre *= np.sqrt((n - 1) / np.maximum(n - np.sum(pre**2, axis=0), 1e-12))
    return math.sqrt(n) * (miss @ U[:, kept]) / values[kept], pre


def p_intervals(fit: SpilloverFit, level: float, unit: Any) -> Inference:
    """See `SpilloverFit.intervals`."""
    panel = fit.panel
    rows = panel.treated_rows if unit is None else find(unit, panel.units, "unit")
    C = np.zeros((1, len(panel.units)))
    C[0, rows] = 1 / len(rows)
    estimates, errors = _contrasts(fit, C)
    effects, pre = estimates[:, 0], np.array([errors[k][0] for k in fit.regime])
    notes = check_resolution(panel.n_pre + 1, level, f"{panel.n_pre} pre-treatment periods")
    verdicts = [
        rank_test(effect, row, level, own=0, symmetric=True)
        for effect, row in zip(effects, pre, strict=True)
    ]
    # Windows overlap and are few, so here the estimate counts as one of them.
    means = _window_sums(pre) / len(pre)
    overall = rank_test(float(effects.mean()), means, level, symmetric=True)
    notes += (
        "Each period's interval inverts its P-test. The overall interval and p-value are for the "
        "ATT, whereas a joint P-test asks about every period at once.",
    )
    if math.isinf(overall[0][0]):
        notes += (
            f"Only {len(means)} pre-treatment windows are as long as the treatment, too few to "
            "bound the ATT at this level. See the intervals by period.",
        )
    return Inference(
        f"Effects with spillovers ({'leave-one-out' if fit.leave_one_out else 'in-sample'} errors)",
        float(effects.mean()),
        level,
        *overall,
        notes=notes,
        _periods=period_table(panel.periods[panel.n_pre :], effects, verdicts),
    )
