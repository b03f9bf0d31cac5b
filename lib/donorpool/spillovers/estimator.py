"""Synthetic control when some donors are affected too (Cao and Dowd 2019)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..errors import NotApplicableError, PanelError, check_choice, listing, muted
from ..estimators.fit import Fit, Supports
from ..estimators.regression import Names, sc
from ..inference.result import Inference
from ..panel import Panel, as_list, find
from ..periods import label, position
from .p_test import PTest, Weighting, p_intervals, p_test, zero_test
from .system import check_identified, effect_map, efficient_root, fit_system, held_out_gaps

MAX_UNITS = 2000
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
        late = self.gaps[:, self.panel.n_pre :].T
        return np.array([self.maps[k] @ gaps for k, gaps in zip(self.regime, late, strict=True)])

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
        """For each G, the estimator's error Gû in every early period, as units by periods."""
        n_pre = self.panel.n_pre
        inside = self.gaps[:, :n_pre]
        if not self.leave_one_out:
            return tuple(G @ inside for G in self.maps)
        early = None if self.covariates is None else self.covariates[:, :, :n_pre]
        held = held_out_gaps(self.panel.values[:, :n_pre], self.B, early)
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
            The interval for the mean effect, with each period's in `by_period`.
        """
        return p_intervals(self, level, unit)

    def _facts(self) -> dict[str, object]:
        return super()._facts() | {"Mean effect ignoring spillovers": self.unadjusted.att}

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
        "efficient" is Proposition 1, which needs many more early periods than units.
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

    Examples
    --------
    >>> import donorpool as dp
    >>> fit = dp.spillover(dp.datasets.prop99(), groups={"west": ["Nevada", "Utah", "Idaho"]})
    >>> list(fit.spillovers)
    ['Idaho', 'Nevada', 'Utah']
    """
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
    varies, late = isinstance(structure, dict), panel.periods[n_pre:]
    structures = []
    for when in late if varies else late[:1]:
        table = structure_for(panel, structure, treated, when)
        structures.append(table.to_numpy(copy=True))
        check_identified(B, structures[-1], list(table.columns))
    maps = tuple(effect_map(B, A, root) for A in structures)
    regime = tuple(range(len(late))) if varies else (0,) * len(late)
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
