"""Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019): the analysis of a real panel."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import product
from typing import get_args

import numpy as np
import pandas as pd

from donorpool.display import percent
from donorpool.errors import NotApplicableError, PanelError, check_level, listing, muted
from donorpool.estimators.augmented import augmented
from donorpool.estimators.fit import Fit
from donorpool.estimators.regression import did, sc
from donorpool.estimators.sdid import Adjust, sdid
from donorpool.estimators.two_way import projected_slopes
from donorpool.inference.procedures import infer
from donorpool.inference.result import Inference
from donorpool.inference.standard_errors import standard_error
from donorpool.panel import MIN_PRE_PERIODS, Panel

from ..cells import Table, exact
from .simulation import METHODS

FIGURE_2 = ("Alabama", "California", "New Hampshire", "Utah")
PREDICTED_PERIODS = 9  # the last untreated ones, as in section 6.1
VARIANTS: dict[str, Callable[[Panel], Fit]] = {
    "SDID": sdid,
    "Unit weights only": partial(sdid, time_weights="uniform"),
    "Time weights only": partial(sdid, unit_weights="uniform"),
    "The 2019 paper's ridge": partial(sdid, unit_weights="ridge", time_weights="ridge_intercept"),
    "Kernel weights": partial(sdid, unit_weights="kernel", time_weights="kernel"),
    "Nearest neighbours": partial(sdid, unit_weights="nearest", time_weights="nearest"),
    "Factor model, rank 1": partial(sdid, rank=1),
    "Factor model, rank 2": partial(sdid, rank=2),
    "SC": sc,
    "SC with an intercept": partial(sc, intercept=True),
    "Augmented SC": augmented,
}


def variants(panel: Panel) -> tuple[pd.DataFrame, list[str]]:
    """The effect and the pre-treatment error of each of `VARIANTS`, and any remarks."""
    rows, remarks = {}, []
    for name, estimator in VARIANTS.items():
        try:
            with muted():
                fit = estimator(panel)
        except NotApplicableError as refusal:
            remarks.append(f"{name} does not apply here. {refusal}")
            continue
        rows[name] = fit.att, fit.pre_mspe**0.5
        if not fit.unique:
            remarks.append(f"{name}: several sets of weights tie, and the most even was taken.")
    table = pd.DataFrame(rows, ["effect", "early RMSE"]).T
    return table.rename_axis("estimator"), remarks


def usable_covariates(panel: Panel, most: int = 3) -> list[str]:
    """The first complete columns that vary over both donors and periods, each in its own way."""
    chosen: list[str] = []
    for name in panel._columns:
        try:
            X = panel.covariates([*chosen, name])
            projected_slopes(panel.pool, X[:, panel.donor_rows], len(panel.donor_rows))
        except (PanelError, NotApplicableError):
            continue
        chosen.append(name)
        if len(chosen) == most:
            break
    return chosen


def adjusted(panel: Panel, covariates: Sequence[str]) -> pd.DataFrame:
    """SDID's effect and slopes under each way of adjusting for the covariates."""
    if not covariates:
        raise NotApplicableError(
            "There are no covariates. They must be complete, and vary over both units and periods."
        )
    rows = {"none": {"effect": sdid(panel).att}}
    for adjust in get_args(Adjust):
        fit = sdid(panel, covariates=covariates, adjust=adjust)
        rows[adjust] = {"effect": fit.att} | {f"slope on {name}": b for name, b in fit.slopes}
    return pd.DataFrame(rows).T.rename_axis("adjustment")


def placebo_table(fits: Mapping[str, Fit], level: float) -> pd.DataFrame:
    """Each fit's placebo standard error, and the interval and p-value from placebo ranks."""
    rows = {}
    for name, fit in fits.items():
        ranks = infer(fit, level, procedure="placebo", by_period=False)
        rows[name] = fit.att, standard_error(fit, "placebo"), *ranks.interval, ranks.p_value
    columns = ["effect", "placebo s.e.", "rank low", "rank high", "rank p-value"]
    return pd.DataFrame(rows, columns).T.rename_axis("estimator")


def conclusion(results: Mapping[str, Inference]) -> str:
    """What several tests of one estimate say together. One that can reject nothing has no say."""
    level = next(iter(results.values())).level
    able = [name for name, each in results.items() if not np.isinf(each.interval).all()]
    rejecting = [name for name in able if results[name].p_value <= check_level(level)]
    if not rejecting:
        words = "no test rejects an effect of zero. That does not show that there is none."
    elif rejecting == able:
        words = "every test with a bounded interval rejects an effect of zero."
    else:
        words = (
            f"the tests disagree, and only these reject an effect of zero: {listing(rejecting)}. "
            "So the evidence is suggestive and not conclusive: it rests on what those tests assume."
        )
    return f"At the {percent(1 - level)} level {words}"


def one_step_predictions(panel: Panel, first: int = 10) -> pd.DataFrame:
    """Section 6.1: predict each untreated cell from the other units and the earlier periods.

    ζ is the mean squared first difference over all units and all untreated periods. The
    earliest prediction has `first` periods to learn from.
    """
    n_pre, everyone, rows = panel.n_pre, np.arange(len(panel.units)), []
    if not MIN_PRE_PERIODS <= first < n_pre:
        raise NotApplicableError(
            f"Predictions need {MIN_PRE_PERIODS} periods to fit and a later untreated one to "
            f"predict. There are {n_pre} untreated periods, and the first {first} are for fitting."
        )
    zeta = float(np.mean(np.diff(panel.values[:, :n_pre]) ** 2))
    for i, t in product(everyone, range(first, n_pre)):
        placebo = panel.assigned(np.array([i]), np.delete(everyone, i), t, t + 1)
        with muted():
            fit = sdid(
                placebo,
                unit_weights="ridge",
                time_weights="ridge_intercept",
                unit_tuning=zeta,
                time_tuning=zeta,
            )
        rows.append(
            (panel.values[i, t], did(placebo).path[t], fit.omega @ placebo.pool[:, t], fit.path[t])
        )
    index = pd.MultiIndex.from_product([panel.units, panel.periods[first:n_pre]])
    return pd.DataFrame(rows, index, ["Observed", *METHODS])


def first_predicted(panel: Panel) -> int:
    """Where the predictions begin. At least half of the untreated periods are kept for fitting."""
    return max(panel.n_pre - PREDICTED_PERIODS, (panel.n_pre + 1) // 2, MIN_PRE_PERIODS)


def one_step_rmse(predictions: pd.DataFrame) -> pd.DataFrame:
    """Each unit's root mean squared error, by method."""
    errors = predictions[list(METHODS)].sub(predictions["Observed"], axis=0)
    return errors.pow(2).groupby(level=0, sort=False).mean() ** 0.5


def median_gain(rmse: pd.DataFrame, over: str, method: str = "SDID") -> float:
    """The median, over units, of the share by which `method` lowers the RMSE of `over`."""
    return float((1 - rmse[method] / rmse[over]).median())


def quoted_values(rmse: pd.DataFrame) -> tuple[Table, Table]:
    """Table 3, which allows 0.01 for the paper's solver, and the median gains in the text."""
    gains = {(f"Median gain over {x}", "value"): exact(median_gain(rmse, x)) for x in ("SC", "DID")}
    return {key: exact(value, 0.01) for key, value in rmse.stack().items()}, gains


def example_units(panel: Panel, rmse: pd.DataFrame) -> list[str]:
    """A treated unit, those on which SC and DID trail SDID most, and one of middling error."""
    behind = rmse[["SC", "DID"]].sub(rmse["SDID"], axis=0)
    middling = rmse["SDID"].sort_values().index[len(rmse) // 2]
    return list(dict.fromkeys([panel.treated[0], *behind.idxmax(), middling]))
