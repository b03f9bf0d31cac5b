"""Checks on a fit: its residuals, its design, and refits with other dates or donors (Li, §6)."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..display import number
from ..errors import NotApplicableError, PanelError, advice, check_count, check_type, listing, muted
from ..estimators.adh import OVERLAP_NOTE
from ..estimators.fit import Fit
from ..estimators.regression import msc, ols
from ..estimators.staggered import StaggeredFit, block_fits, blocks_of, cell_shares
from ..inference.subsampling import autocorrelation
from ..inference.variation import variation_cautions
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel
from ..periods import label, position
from ..progress import steps

# At these thresholds, each check goes with a larger error in the benchmark on real panels.
POOR_FIT = 3
OUTSIDE = 0.9
WILD = 10
# Rules of thumb, as shares: of the treated cells, of the controls' cells, and of the ATT.
MANY_LEFT_OUT, MANY_FILLED, GOOD_SHARE = 0.1, 0.2, 0.25


def serial_correlation(fit: Fit) -> pd.DataFrame:
    """Test the gaps before and after the start for first-order autocorrelation (Li, section 6.2).

    Parameters
    ----------
    fit : Fit
        With one start.

    Returns
    -------
    pandas.DataFrame
        The periods, the autocorrelation ρ and its p-value, before and after. Under the null √n·ρ
        is standard normal. With under three periods the row is NaN.

    Notes
    -----
    With e the gaps of n periods, less their mean::

        ρ = Σ_t e_t e_(t-1) / Σ_t e_t²

    References
    ----------
    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 6.2.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.serial_correlation(dp.sdid(dp.datasets.prop99()))["periods"].tolist()
    [19, 12]
    """
    check_type(fit, Fit)
    rows = []
    for gaps in np.split(fit.residuals, [fit.n_pre]):
        rho = autocorrelation(gaps) if len(gaps) > 2 else math.nan
        rows.append((len(gaps), rho, math.erfc(abs(rho) * math.sqrt(len(gaps) / 2))))
    return pd.DataFrame(rows, ["before", "after"], ["periods", "autocorrelation", "p_value"])


def cautions(fit: Fit) -> list[str]:
    """Reasons to distrust a fit, in plain words.

    They are cautions raised in reading the data, `adh` windows that include treated periods, rare
    events or donors that do not vary, many cells that are filled or left out, a poor pre-treatment
    fit, a treated series above or below all the donors, and a counterfactual that moves far more
    than any unit does. docs/methods.md gives how often they arise, and what they predict.

    Parameters
    ----------
    fit : Fit
        From any estimator.

    Returns
    -------
    list of str
        Empty if none was found.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.cautions(dp.sdid(dp.datasets.prop99()))
    []
    """
    check_type(fit, Fit)
    found = [f"{heading}: " + detail for heading, detail in cautions_by_heading(fit).items()]
    overlap = [OVERLAP_NOTE] if OVERLAP_NOTE in fit.notes else []
    return [*fit.panel.cautions, *overlap, *found]


def cautions_by_heading(fit: Fit) -> dict[str, str]:
    """The cautions by heading. With cohorts, each names them all and describes the first.

    An incomplete panel has many small blocks, and some will always fit badly. Their cautions
    count only if they make up a good share of the ATT.
    """
    panel, blocks = fit.panel, blocks_of(fit)
    found = variation_cautions(fit) | _gap_cautions(fit)
    of_blocks = [_cohort_cautions(part) if part else {} for part in block_fits(fit)]
    shares = cell_shares(panel, blocks)
    for heading in dict.fromkeys(heading for each in of_blocks for heading in each):
        flagged = [k for k, each in enumerate(of_blocks) if heading in each]
        if not fit.is_regular and shares[flagged].sum() < GOOD_SHARE:
            continue
        positions = np.unique(panel.starts[[blocks[k].rows[0] for k in flagged]])
        first, *rest = map(label, panel.periods[positions])
        lead = f"In the cohort of {first}" + (f" (and of {listing(rest)}). " if rest else ". ")
        found[heading] = (lead if panel.staggered else "") + of_blocks[flagged[0]][heading]
    return found


def _gap_cautions(fit: Fit) -> dict[str, str]:
    found, treated = {}, fit.panel.under_treatment
    if (left_out := fit.left_out_cells) > MANY_LEFT_OUT * treated.sum():
        missing = int((treated & ~fit.panel.observed).sum())
        causes = {
            "have no outcome": missing,
            "lack enough untreated periods of their unit, or two controls": left_out - missing,
        }
        why = " and ".join(f"{count:,} {cause}" for cause, count in causes.items() if count)
        found["Many treated cells left out"] = (
            f"The estimate says nothing about {left_out:,} of the {treated.sum():,} treated "
            f"cells: {why}."
        )
    if isinstance(fit, StaggeredFit) and fit.filled_cells > MANY_FILLED * fit.control_cells.sum():
        found["Many cells filled"] = (
            f"{fit.filled_cells:,} of the controls' {fit.control_cells.sum():,} cells are filled "
            "in, so the counterfactual rests partly on that model. "
            + advice('Compare with `method="imputation"`, which fills none.')
        )
    return found


def _cohort_cautions(fit: Fit) -> dict[str, str]:
    n_pre, found = fit.panel.n_pre, {}
    own, donors = fit.panel.target[:n_pre], fit.panel.pool[:, :n_pre]
    error, moves = math.sqrt(fit.pre_mspe), np.diff(donors)
    usual = float(np.median(np.sqrt(np.mean((moves - moves.mean(axis=0)) ** 2, axis=1))))
    if error > POOR_FIT * usual + fit.panel.rounding:
        found["Poor fit"] = (
            f"The pre-treatment RMSE ({number(error)}) is over {POOR_FIT} times what a "
            f"typical donor moves against the others in one period ({number(usual)}). Fits like "
            "this also err more afterwards."
        )
    outside = int(np.sum((own < donors.min(axis=0)) | (own > donors.max(axis=0))))
    if outside > OUTSIDE * n_pre:
        found["Outside the donors' range"] = (
            f"In {outside} of {n_pre} pre-treatment periods, the treated series is above or "
            "below every donor, so the counterfactual extrapolates. If larger units also swing "
            "more, a shared trend or season can pass for an effect. Compare with a logarithm or "
            "a rate per head."
        )
    swing = np.abs(fit.path[n_pre:] - fit.path[n_pre - 1]).max()
    if swing > WILD * (np.ptp(own) + np.ptp(fit.panel.pool, axis=1).max()) + fit.panel.rounding:
        found["Wild counterfactual"] = (
            f"After the start it strays by {number(swing)}, over {WILD} times as far as any donor "
            "ever moves. Large weights that fit the pre-treatment noise do that. "
            + advice('Use fewer donors, or `method="sdid"`.')
        )
    return found


def backdate(fit: Fit, start: Any, *, keep_treated_periods: bool = False) -> Fit:
    """An in-time placebo: refit with an earlier `start`. A sound method finds no effect.

    Parameters
    ----------
    fit : Fit
        The fit to repeat.
    start : period
        The placebo first treated period. Staggered units all take it.
    keep_treated_periods : bool
        By default the truly treated periods are cut off, so that `att` is the placebo effect.

    Returns
    -------
    Fit
        The same estimator, fitted on the periods before `start`. The windows of `adh` move back
        with the start, and the fit's summary says which predictors were used and which were lost.

    Notes
    -----
    With s the earlier start and T0 the last untreated period::

        placebo effect = mean gap from s to T0, with the fit on the periods before s

    References
    ----------
    Abadie, Diamond and Hainmueller (2015), "Comparative politics and the synthetic control method",
    American Journal of Political Science.

    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 6.3.1.

    Examples
    --------
    >>> import donorpool as dp
    >>> earlier = dp.backdate(dp.did(dp.datasets.prop99()), 1985)
    >>> earlier.panel.n_post
    4
    """
    check_type(fit, Fit)
    earlier = backdated_panel(fit.panel, position(fit.panel.periods, start), keep_treated_periods)
    return fit.moved_to(int(earlier.starts.min())).refit(earlier)


def backdated_panel(panel: Panel, n_pre: int, keep_treated_periods: bool = False) -> Panel:
    """The panel of an in-time placebo, in which all treated units start after `n_pre` periods."""
    first = int(panel.onsets.min())
    if not MIN_PRE_PERIODS <= n_pre < first:
        raise PanelError(
            f"An in-time placebo must start before {label(panel.periods[first])}, and leave at "
            f"least {MIN_PRE_PERIODS} periods to fit."
        )
    end = None if keep_treated_periods else first
    return panel.assigned(panel.treated_rows, panel.donor_rows, n_pre, end)


def leave_one_out(fit: Fit, most: int = 20) -> pd.DataFrame:
    """The effect without each of the `most` heavily weighted donors in turn.

    Parameters
    ----------
    fit : Fit
        The fit to repeat.
    most : int
        How many donors to try. Those without weight are never tried.

    Returns
    -------
    pandas.DataFrame
        For each donor left out, its `weight`, and the `effect` and `pre_rmse` without it.

    Notes
    -----
    For each donor j with a weight::

        effect_j = ATT of the same estimator on the panel without j

    References
    ----------
    Abadie, Diamond and Hainmueller (2015), "Comparative politics and the synthetic control method",
    American Journal of Political Science.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.leave_one_out(dp.sc(dp.datasets.prop99()), most=2).index.tolist()
    ['Utah', 'Montana']
    """
    check_type(fit, Fit)
    return without_each_donor(fit, most)[0]


def without_each_donor(fit: Fit, most: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The table of `leave_one_out`, and each refit's counterfactual or, if staggered, event study.

    The refits are not kept, since each holds a copy of the panel.
    """
    if len(fit.panel.donor_rows) <= MIN_DONORS:
        raise NotApplicableError(
            f"Leaving a donor out needs more than {MIN_DONORS} that are never treated. Add donors."
        )
    weights = fit.weights[fit.weights.index.isin(fit.panel.donors)]
    weights = weights.sort_values(key=lambda x: -x.abs(), kind="stable")
    weights = weights[weights.abs() > 1e-9].head(check_count("most", most))
    rows, paths = [], {}
    for donor in steps("Leaving out donors", weights.index):
        other = fit.refit(fit.panel.without([donor]))
        rows.append((other.att, other.pre_mspe**0.5))
        paths[donor] = other.events["effect"] if fit.panel.staggered else other.counterfactual
    effects, errors = np.reshape(rows, (-1, 2)).T
    table = weights.rename_axis("without").to_frame().assign(effect=effects, pre_rmse=errors)
    return table, pd.DataFrame(paths)


def pmse(
    panel: Panel,
    splits: Sequence[int],
    estimators: Mapping[str, Callable[[Panel], Fit]] | None = None,
) -> pd.DataFrame:
    """Mean squared prediction errors over the rest of the untreated periods (section 6.3.4).

    Parameters
    ----------
    panel : Panel
        The data. Its treated periods are not used.
    splits : sequence of int
        Each is a number of pre-treatment periods to fit on.
    estimators : dict, optional
        Functions from a panel to a fit, by name. The default is MSC and OLS.

    Returns
    -------
    pandas.DataFrame
        One row per split and one column per estimator.

    Notes
    -----
    For a fit on the first n of the T0 pre-treatment periods::

        PMSE = Σ gap_t² / (T0 - n),  over t = n + 1 to T0

    References
    ----------
    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 6.3.4.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> panel = dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91)
    >>> dp.pmse(panel, [70, 80]).columns.tolist()
    ['MSC', 'OLS']
    """
    check_type(panel, Panel)
    estimators = estimators or {"MSC": msc, "OLS": ols}
    with muted():
        errors = {
            name: [np.mean(estimator(backdated_panel(panel, n)).residuals[n:] ** 2) for n in splits]
            for name, estimator in estimators.items()
        }
    return pd.DataFrame(errors, pd.Index(splits, name="periods fitted"))
