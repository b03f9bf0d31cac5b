"""The imputation estimator (Borusyak, Jaravel and Spiess), which R's fect calls "fe"."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats
from ..errors import check_type
from ..panel import MIN_PRE_PERIODS, Panel, as_list
from .blocks import Controls, cut, needs_blocks
from .filling import additive_fit
from .fit import Fit, Supports, without_rounding
from .refitting import WithArrays
from .regression import Names, did
from .staggered import StaggeredFit
from .two_way import Absorbed, least_squares_slopes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImputationFit(StaggeredFit):
    """The imputation fit of a panel that is not one block.

    One regression serves all cohorts, and it has no donor weights of its own. `weights` gives each
    control an equal share in every treated cell for which it is untreated.

    Attributes
    ----------
    parts : tuple of Fit
        DID on each block with two untreated periods, after the covariates' part is taken out.
        Their placebos measure the estimator's error.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.imputation(dp.datasets.castle()).cohorts["units"].to_dict()
    {2006: 1, 2007: 13, 2008: 4, 2009: 2, 2010: 1}
    """

    @cached_property
    def adjusted(self) -> Panel:
        """The panel less the covariates' part."""
        X = self.panel.covariates([name for name, _ in self.slopes])
        part = np.tensordot([slope for _, slope in self.slopes], X, 1)
        return self.panel.with_values(self.panel.values - part)

    @cached_property
    def parts(self) -> tuple[Fit, ...]:
        """DID on each block that it can take."""
        blocks = (block for block in self.blocks if block.n_pre >= MIN_PRE_PERIODS)
        return tuple(did(block.panel(self.adjusted)) for block in blocks)

    @property
    def is_regular(self) -> bool:
        """False, since the cohorts are not fitted one by one."""
        return False

    @property
    def filled_cells(self) -> int:
        """None: the regression skips gaps."""
        return 0

    @property
    def time_weights(self) -> pd.Series:
        """It has none."""
        return Fit.time_weights.fget(self)  # type: ignore[attr-defined]

    @property
    def coefficients(self) -> pd.Series:
        """The covariates' slopes, which all cohorts share."""
        return pd.Series(dict(self.slopes), name="coefficient", dtype=float)


def imputation(panel: Panel, *, covariates: Names = (), controls: Controls = "untreated") -> Fit:
    """Fit unit and period effects on the untreated cells, and predict the treated ones from them.

    It assumes parallel trends. Unlike a two-way regression on all cells, it is not biased by
    effects that differ between cohorts or grow over time. On one complete block it equals `did`.

    Parameters
    ----------
    panel : Panel
        It may have staggered starts, gaps, treatments that end, and a `weight`. A treated cell
        needs one untreated period of its unit, and two controls in its period.
    covariates : str or list of str
        Columns that vary over both units and periods, and that the treatment does not move.
    controls : {"untreated", "never"}
        The cells that give the period effects and the slopes: all untreated ones, as published, or
        only those of the never-treated units.

    Returns
    -------
    Fit
        With the slopes as `coefficients`.

    Notes
    -----
    With X the covariates, it solves over the observed, untreated cells::

        minimize  Σ_it (Y_it - α_i - β_t - γ·X_it)²

    The ATT is the mean of Y_it - α_i - β_t - γ·X_it over the treated cells.

    References
    ----------
    Borusyak, Jaravel and Spiess (2024), "Revisiting event-study designs: robust and efficient
    estimation", Review of Economic Studies.

    Liu, Wang and Xu (2024), "A practical guide to counterfactual estimators for causal inference
    with time-series cross-sectional data", American Journal of Political Science.

    Examples
    --------
    >>> import donorpool as dp
    >>> round(dp.imputation(dp.datasets.castle()).att, 3)
    0.067
    """
    check_type(panel, Panel)
    names = tuple(as_list(covariates))
    estimator = partial(imputation, covariates=names, controls=controls)
    blocks = cut(panel, controls if needs_blocks(panel, controls) else "never", least_pre=1)
    fitted = panel.usable.copy()
    if controls == "never":
        fitted[panel.treated_rows] = False
    tables = np.concatenate(([panel.values], panel.covariates(names)))
    additive = additive_fit(tables, fitted)
    left = tables - additive
    slopes = _slopes(left, tables, fitted, names)
    predicted = additive[0] + np.tensordot(slopes, left[1:], 1)
    named = tuple(zip(names, slopes.tolist(), strict=True))
    paths = [block.mean(panel, predicted) for block in blocks]
    if controls == "never":  # the treated units took no part in the fit, and lack their effects
        for block, path in zip(blocks, paths, strict=True):
            path += (block.mean(panel) - path)[: block.n_pre].mean()
    if panel.is_block:
        return _of_one_block(panel, paths[0], named, estimator)

    gaps = [
        without_rounding(block.mean(panel) - path, block.n_pre, panel.rounding)
        for block, path in zip(blocks, paths, strict=True)
    ]
    omegas = [np.full(len(block.controls), 1 / len(block.controls)) for block in blocks]
    fields = {"estimator": estimator, "controls": controls, "slopes": named}
    return ImputationFit.of_blocks(panel, blocks, paths, gaps, omegas, "Imputation", **fields)


def _slopes(left: Floats, tables: Floats, fitted: Bools, names: tuple[str, ...]) -> Floats:
    """The slopes, from what the unit and period effects leave of the outcome and the covariates."""
    if not names:
        return np.empty(0)
    sizes = np.linalg.norm(tables[1:, fitted], axis=1)
    try:
        return least_squares_slopes(left[1:, fitted], left[0, fitted], 1e-10 * sizes)
    except Absorbed as absorbed:
        raise absorbed.named(names) from None


def _of_one_block(
    panel: Panel, path: Floats, slopes: tuple[tuple[str, float], ...], estimator: partial[Fit]
) -> Fit:
    """DID, after the covariates' part is taken out."""
    fit = did(panel)
    if not slopes:
        assert isinstance(fit.estimator, WithArrays)
        return replace(
            fit, method="Imputation", estimator=replace(fit.estimator, on_panel=estimator)
        )
    return replace(
        fit,
        method="Imputation",
        path=path,
        estimator=estimator,
        intercept=np.nan,
        slopes=slopes,
        model=None,
        supports=Supports(treated_in_placebos=False),
    )
