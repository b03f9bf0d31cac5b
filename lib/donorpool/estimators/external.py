"""Fits from weights that were computed elsewhere, such as in R or Stata."""

from __future__ import annotations

from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from ..errors import NotApplicableError, PanelError, check_type, listing
from ..panel import Panel, find
from ..periods import label, window
from .fit import Fit


def from_weights(
    panel: Panel,
    weights: pd.DataFrame | str | PathLike[str],
    fit_window: tuple[Any, Any] | None = None,
) -> Fit:
    """A Fit from a table, or a CSV file, with the columns `treated`, `donor` and `weight`.

    Parameters
    ----------
    panel : Panel
        A panel with one treated unit.
    weights : pandas.DataFrame or path
        One row per pair of units. A pair that is not listed has weight zero, and each unit's
        weights must sum to one within 0.01. For `placebo`, list the weights of every unit treated
        in turn.
    fit_window : tuple, optional
        The first and last of the periods that the weights were fitted on, for `pre_mspe`. The
        default is every period before the start.

    Returns
    -------
    Fit
        The weighted donors as the counterfactual. The weights are looked up and never fitted
        again, so a check that moves the start or drops a weighted donor is refused.

    Notes
    -----
    With y the treated units' mean outcome and x the donors' outcomes, the gap in period t is::

        y_t - w·x_t

    The ATT is its mean over the treated periods.

    References
    ----------
    Abadie, Diamond and Hainmueller (2010), "Synthetic control methods for comparative case
    studies", JASA.

    Examples
    --------
    >>> import pandas as pd
    >>> import donorpool as dp
    >>> table = pd.DataFrame(
    ...     {"treated": "California", "donor": ["Utah", "Nevada"], "weight": [0.6, 0.4]}
    ... )
    >>> fit = dp.from_weights(dp.datasets.prop99(), table)
    >>> float(fit.weights["Utah"])
    0.6
    """
    check_type(panel, Panel)
    panel.check_block()
    if not isinstance(weights, pd.DataFrame):
        try:
            weights = pd.read_csv(weights, dtype=str, keep_default_na=False)
        except (OSError, ValueError) as error:
            raise PanelError(f"The weights could not be read as a UTF-8 CSV: {error}") from None
    table = weights.iloc[:, find(["treated", "donor", "weight"], weights.columns, "column")]
    values = pd.to_numeric(table.iloc[:, 2], errors="coerce")
    known = {
        name: panel.units[find([name], panel.units, "unit")[0]]
        for name in pd.unique(table.iloc[:, :2].to_numpy().ravel())
    }
    pairs: dict[Any, dict[Any, float]] = {}
    for (treated, donor, written), value in zip(table.itertuples(index=False), values, strict=True):
        own = pairs.setdefault(known[treated], {})
        if not np.isfinite(value):
            raise PanelError(f"The weight of {donor} for {treated} is {written!r}. Give a number.")
        if known[donor] in own or (known[donor] == known[treated] and value):
            raise PanelError(f"{donor} is a donor for {treated} twice, or for itself. Remove it.")
        own[known[donor]] = float(value)
    if wrong := [
        f"{u} ({sum(w.values()):.3g})" for u, w in pairs.items() if abs(sum(w.values()) - 1) > 0.01
    ]:
        raise PanelError(f"The weights do not sum to one for {listing(wrong)}. List every donor.")
    return _apply(panel, pairs, panel.start, fit_window)


def _apply(
    panel: Panel, pairs: dict[Any, dict[Any, float]], start: Any, fit_window: tuple[Any, Any] | None
) -> Fit:
    if len(panel.treated) != 1 or panel.start != start:
        raise NotApplicableError(
            f"Imported weights are for one treated unit from {label(start)}, and cannot be fitted "
            "again. Use adh or sc."
        )
    unit = panel.treated[0]
    if unit not in pairs:
        raise PanelError(f"The table has no weights with {unit} as the treated unit. Add them.")
    donors = panel.donors
    if lost := [donor for donor, w in pairs[unit].items() if abs(w) > 1e-4 and donor not in donors]:
        raise NotApplicableError(
            f"The imported weights for {unit} use {listing(lost)}, which this step leaves out of "
            "the pool. Import weights fitted without it, or use adh or sc."
        )
    omega = np.array([pairs[unit].get(donor, 0.0) for donor in donors])
    fitted = window(panel.periods, *fit_window) if fit_window else None
    if fitted is not None and fitted[panel.n_pre :].any():
        raise PanelError(f"fit_window must end before the treatment starts in {label(start)}.")
    return Fit(
        panel=panel,
        method="Imported weights",
        path=omega @ panel.pool,
        omega=omega,
        estimator=partial(_apply, pairs=pairs, start=start, fit_window=fit_window),
        fitted=fitted,
    )
