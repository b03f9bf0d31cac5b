"""Choosing donors: by an information criterion, or by their covariates.

See Li (2020), sections 2.2 and 6.3.3, and Hsiao, Ching and Wan (2012).
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..display import Displayed, Summary
from ..errors import NotApplicableError, check_choice, check_type, listing
from ..estimators.regression import Names
from ..panel import MIN_DONORS, Panel
from ..solvers.least_squares import partial_out

Criterion = Literal["AICc", "AIC", "BIC"]
# The search is exponential at worst. It usually takes under a second at this many donors.
MOST_SEARCHED = 25
# A series of unit length with less than this left after a regression is an exact combination.
EXACT = 1e-7


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Displayed):
    """The donors that `select_donors` chose.

    Attributes
    ----------
    panel : Panel
        The panel with only those donors, for any estimator.
    criterion : str
        The criterion's name.
    value : float
        Its value for those donors.
    r_squared : float
        The R² of their regression before treatment.
    exhaustive : bool
        Whether every donor took part in the search, or only a shortlist.

    Examples
    --------
    >>> import donorpool as dp
    >>> dp.select_donors(dp.datasets.prop99()).exhaustive  # 38 donors, 19 pre-treatment years
    False
    """

    panel: Panel
    criterion: str
    value: float
    r_squared: float
    exhaustive: bool
    _table: pd.DataFrame

    def to_frame(self) -> pd.DataFrame:
        """Each donor's pre-treatment `correlation`, and if it was `searched` and `selected`."""
        return self._table.copy()

    def summary(self) -> Summary:
        """The chosen donors and their fit."""
        facts = {
            "Donors": listing(self.panel.donors, MOST_SEARCHED),
            self.criterion: self.value,
            "Pre-treatment R²": self.r_squared,
        }
        return Summary("Selected donors", facts, notes=self.panel.notes[-1:])


def select_donors(panel: Panel, criterion: Criterion = "AICc") -> Selection:
    """The subset of donors whose OLS regression before treatment has the least criterion.

    The criterion is n·log(RSS/n) plus a penalty, for n pre-treatment periods. The penalty counts
    the donors, the intercept and the error variance. Every subset of at least two donors is
    considered. If there are more than 25 donors, or more than two for every three pre-treatment
    periods, the search covers only that many: those most correlated with the treated unit.

    Intervals and placebo tests on the returned panel do not repeat the selection, so they overstate
    the precision, most of all when the donors are many and the periods few.

    Parameters
    ----------
    panel : Panel
        The data. Its treated periods are not used.
    criterion : {"AICc", "AIC", "BIC"}
        AICc is AIC with a correction for short samples.

    Returns
    -------
    Selection
        Its `panel` has only the chosen donors.

    Notes
    -----
    With k the number of donors plus two, the criterion is n·log(RSS / n) plus::

        AIC: 2k     AICc: 2kn / (n - k - 1)     BIC: k·log(n)

    References
    ----------
    Hsiao, Ching and Wan (2012), "A panel data approach for program evaluation", Journal of Applied
    Econometrics.

    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 2.2.

    Examples
    --------
    >>> import donorpool as dp
    >>> chosen = dp.select_donors(dp.datasets.prop99())
    >>> dp.ols(chosen.panel).att < 0
    True
    """
    check_type(panel, Panel)
    check_choice("criterion", criterion, get_args(Criterion))
    n = panel.n_pre
    room = min(MOST_SEARCHED, 2 * n // 3, n - 4)
    if room < MIN_DONORS:
        raise NotApplicableError(
            f"Choosing donors needs at least {MIN_DONORS + 4} periods before treatment, and there "
            f"are {n}. Use sc or sdid with all the donors."
        )
    series = partial_out(np.vstack((panel.pool, panel.target))[:, :n], None, True)
    norms = np.linalg.norm(series, axis=1)
    series = series / np.where(norms > 0, norms, 1)[:, None]
    donors, target = series[:-1], series[-1]
    correlations = donors @ target
    searched = _shortlist(donors, np.abs(correlations), room)
    if not target.any() or len(searched) < MIN_DONORS:
        raise NotApplicableError(
            f"Choosing donors needs a treated unit and {MIN_DONORS} distinct donors that vary "
            "before treatment. Use did."
        )

    def score(unexplained: Floats, size: Ints) -> Floats:
        loss = np.maximum(unexplained, EXACT**2) * norms[-1] ** 2
        return n * np.log(loss / n) + _penalty(criterion, size + 2, n)

    best, unexplained = best_subset(donors[searched], target, score)
    rows = np.arange(len(donors))
    table = pd.DataFrame({"correlation": correlations}, panel.donors)
    table = table.assign(searched=np.isin(rows, searched), selected=np.isin(rows, searched[best]))
    exhaustive = len(searched) == len(donors)
    pool = f"all {len(donors)}"
    if not exhaustive:
        pool = f"the {len(searched)} of {len(donors)} that were most correlated with the treated"
    note = (
        f"{len(best)} donors were chosen by {criterion} from {pool}. Intervals and tests ignore "
        "that choice, so they overstate the precision."
    )
    chosen = replace(panel.without(table.index[~table["selected"]]), notes=(*panel.notes, note))
    value = float(score(np.array(unexplained), np.array(len(best))))
    return Selection(chosen, criterion, value, 1 - unexplained, exhaustive, table)


def _penalty(criterion: str, k: Ints, n: int) -> Floats:
    if criterion == "AICc":
        return np.asarray(2 * k * n / (n - k - 1), dtype=float)
    return np.asarray(k * (2 if criterion == "AIC" else math.log(n)), dtype=float)


def _shortlist(donors: Floats, merit: Floats, room: int) -> Ints:
    """The `room` best donors, passing over any that is a combination of better ones."""
    kept: list[int] = []
    for j in np.argsort(-merit, kind="stable"):
        if np.linalg.norm(partial_out(donors[[j]], donors[kept], False)) > EXACT:
            kept.append(int(j))
        if len(kept) == room:
            break
    return np.array(kept, dtype=np.int64)


def best_subset(
    donors: Floats, target: Floats, score: Callable[[Floats, Ints], Floats]
) -> tuple[Ints, float]:
    """The rows whose regression has the least `score(RSS, size)`, and its RSS.

    This is branch and bound on the dropping-column tree (Gatu and Kontoghiorghes 2006). A node is
    an ordered set whose first `fixed` members stay. One QR gives the RSS of each of its leading
    subsets, and its children each drop one free member. No subset fits better than its node.
    """
    data = np.asarray(np.linalg.qr(np.vstack((donors, target)).T, mode="r"))
    least, best, best_loss = math.inf, np.arange(len(donors)), math.nan
    nodes = [(-math.inf, best, 0)]
    while nodes:
        bound, members, fixed = nodes.pop()
        if bound >= least:
            continue
        # With the most useful members first, the largest branches get the highest bounds.
        without = _losses_without(_triangle(data, members))
        order = np.append(np.arange(fixed), fixed + np.argsort(-without[fixed:], kind="stable"))
        members, without = members[order], without[order]
        leading = np.cumsum(_triangle(data, members)[::-1, -1] ** 2)[::-1]
        sizes = np.arange(max(fixed + 1, MIN_DONORS), len(members) + 1)
        scores = score(leading[sizes], sizes)
        if scores.min() < least:
            size = sizes[scores.argmin()]
            least, best, best_loss = scores.min(), members[:size], float(leading[size])
        if len(members) > MIN_DONORS:
            free = np.arange(fixed, len(members) - 1)
            bounds = score(without[free], np.maximum(free + 1, MIN_DONORS))
            nodes += [
                (bound, np.delete(members, j), j)
                for j, bound in zip(free.tolist(), bounds.tolist(), strict=True)
                if bound < least
            ]
    return best, best_loss


def _triangle(data: Floats, members: Ints) -> Floats:
    """R of the QR decomposition of the given columns followed by the target's."""
    return np.asarray(np.linalg.qr(data[:, np.append(members, -1)], mode="r"))


def _losses_without(triangle: Floats) -> Floats:
    """The RSS after dropping each regressor in turn."""
    inverse = np.linalg.inv(triangle[:-1, :-1])
    slopes = inverse @ triangle[:-1, -1]
    return triangle[-1, -1] ** 2 + slopes**2 / np.sum(inverse**2, axis=1)


def match_donors(panel: Panel, covariates: Names) -> pd.DataFrame:
    """Choose donors by their covariates (section 6.3.3).

    Donors are ordered by the summed R² of the treated unit's covariates on theirs. The leading
    ones that give the outcome regression the highest adjusted R² are marked `selected`.

    Parameters
    ----------
    panel : Panel
        The data.
    covariates : str or list of str
        Columns that are complete for every unit.

    Returns
    -------
    pandas.DataFrame
        The donors in that order, with `covariate_r2`, `adjusted_r2` and `selected`.

    Notes
    -----
    With z_k the k-th covariate over the pre-treatment periods, donor j scores::

        Σ_k correlation(treated unit's z_k, donor j's z_k)²

    References
    ----------
    Li (2020), "Statistical inference for average treatment effects estimated by synthetic control
    methods", JASA, section 6.3.3.

    Examples
    --------
    >>> import donorpool as dp
    >>> sales = dp.datasets.showroom()  # simulated
    >>> panel = dp.read_panel(sales, "city", "week", "sales", "Showroom city", 91)
    >>> table = dp.match_donors(panel, ["unemployment", "earnings"])
    >>> matched = panel.without(table.index[~table["selected"]])
    """
    check_type(panel, Panel)
    n_pre, donors = panel.n_pre, panel.pool
    X = panel.covariates(covariates)[:, :, :n_pre]
    if not len(X) or n_pre < MIN_DONORS + 2:
        raise NotApplicableError("Matching needs covariates, and four periods before treatment.")
    scores = _summed_r2(
        X[:, panel.treated_rows].mean(axis=1, keepdims=True), X[:, panel.donor_rows]
    )
    order, y = np.argsort(-scores, kind="stable"), panel.target[None, :n_pre]
    adjusted = np.full(len(order), np.nan)
    for k in range(1, min(len(order), n_pre - 2) + 1):
        adjusted[k - 1] = adjusted_r2(y, partial_out(y, donors[order[:k], :n_pre], True), k)
    best = MIN_DONORS + np.nanargmax(adjusted[MIN_DONORS - 1 :])
    columns = {"covariate_r2": scores[order], "adjusted_r2": adjusted}
    return pd.DataFrame(columns | {"selected": np.arange(len(order)) < best}, panel.donors[order])


def _summed_r2(own: np.ndarray, theirs: np.ndarray) -> np.ndarray:
    """Each donor's squared correlations with the treated unit, summed over the covariates."""
    own, theirs = partial_out(own, None, True), partial_out(theirs, None, True)
    sizes = np.sum(own**2, axis=2) * np.sum(theirs**2, axis=2)
    return np.sum(np.sum(own * theirs, axis=2) ** 2 / np.where(sizes > 0, sizes, 1), axis=0)


def adjusted_r2(target: np.ndarray, residuals: np.ndarray, n_slopes: int) -> float:
    """The adjusted R² of a regression with an intercept."""
    return float(1 - np.sum(residuals**2) / (target.size - n_slopes - 1) / target.var(ddof=1))
