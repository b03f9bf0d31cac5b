"""The event study's pre-treatment lags, estimated out of sample, and their joint test."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..arrays import ReadOnlyArrays
from ..display import Displayed, Summary
from ..errors import NotApplicableError, PanelError, check_count, check_level, check_type
from ..estimators.fit import Fit
from ..inference.placebo_t import spread_by_block
from ..inference.result import normal_test, period_table
from ..panel import MIN_PRE_PERIODS, SET_ASIDE, TREATED, UNTREATED, Panel

MOST_LAGS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Pretrends(ReadOnlyArrays, Displayed):
    """The effects that an estimator finds just before the treatment, where there should be none.

    Attributes
    ----------
    p_value : float
        For no effect at any of the lags.

    Examples
    --------
    >>> import donorpool as dp
    >>> list(dp.pretrends(dp.sdid(dp.datasets.castle())).to_frame().columns)
    ['effect', 'low', 'high', 'p_value', 'standard_error', 'units']
    """

    p_value: float
    _lags: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Each lag's estimate, with its pointwise interval and the number of units behind it."""
        return self._lags

    def summary(self) -> Summary:
        """The joint p-value, and the lags."""
        facts = {"Joint p-value (Šidák)": self.p_value}
        return Summary("Pre-treatment lags, out of sample", facts, self._lags)


def pretrends(
    fit: Fit,
    lags: int | None = None,
    level: float = 0.95,
    *,
    draws: int | None = None,
    seed: int = 0,
) -> Pretrends:
    """Test for effects in the last periods before each unit's start.

    A fit's own pre-treatment gaps are small by construction. So each start is moved back by
    `lags`, and those periods are predicted from earlier ones. No treated outcome is used.

    Parameters
    ----------
    fit : Fit
        The fit to repeat. Units with under two periods before those lags are left out.
    lags : int, optional
        By default five, or half of a typical unit's pre-treatment periods if that is less.
    level : float
        The confidence level of each lag's interval.
    draws, seed : int
        As for `infer`.

    Returns
    -------
    Pretrends

    Notes
    -----
    Each lag's standard error comes from in-space placebos alone, since in-time ones would take a
    lasting trend for noise. With p_k the p-value of each of K lags::

        joint p = 1 - (1 - the least p_k)^K

    That is Šidák's correction, which is cautious when the lags are correlated.

    References
    ----------
    Liu, Wang and Xu (2024), "A practical guide to counterfactual estimators for causal inference
    with time-series cross-sectional data", American Journal of Political Science, hold out periods
    in this way. The standard errors and the joint test are donorpool's own.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.pretrends(dp.sdid(dp.datasets.castle())).to_frame().index.tolist()
    [-3, -2, -1]
    """
    check_type(fit, Fit)
    check_level(level)
    typical = int(np.median(fit.panel.onsets[fit.panel.treated_rows]))
    lags = min(MOST_LAGS, max(typical // 2, 1)) if lags is None else check_count("lags", lags)
    try:
        panel = _moved_back(fit.panel, lags)
        placebo = (fit.moved_to(panel.n_pre) if panel.is_block else fit).refit(panel)
    except PanelError:
        raise NotApplicableError(
            f"Too few untreated periods and controls are left to predict the last {lags} before "
            "each start from earlier ones."
        ) from None
    found = spread_by_block(placebo, draws, seed, in_time=False)
    events = placebo.events.loc[0:]
    errors = found.path_errors[events.index + len(panel.periods)]
    pairs = zip(events["effect"], errors, strict=True)
    verdicts = [normal_test(effect, error, level, found.df) for effect, error in pairs]
    table = period_table(events.index - lags, events["effect"].to_numpy(), verdicts)
    table = table.assign(standard_error=errors, units=events["units"].to_numpy())
    return Pretrends(1 - (1 - float(table["p_value"].min())) ** len(table), table)


def _moved_back(panel: Panel, lags: int) -> Panel:
    """The panel in which only each unit's last `lags` periods before its start are treated."""
    n = len(panel.periods)
    rows = np.flatnonzero((panel.onsets == n) | (panel.onsets >= lags + MIN_PRE_PERIODS))
    starts = panel.onsets[rows, None]
    since = np.where(starts < n, np.arange(n) - starts, -np.inf)
    states = np.select([since >= 0, since >= -lags], [SET_ASIDE, TREATED], UNTREATED)
    states[(since < 0) & (panel._cell_states[rows] == SET_ASIDE)] = SET_ASIDE
    moved = panel.with_states(rows, states)
    return moved.rearranged(np.arange(len(rows)), moved.starts, int(starts[starts < n].max()))
