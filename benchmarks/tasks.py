"""One side's way of doing one task: python tasks.py TASK SIDE INPUTS [once].

Every side starts from the same long DataFrame, with columns unit, time, y and d, so each pays for
its own checks and reshaping. Packages are imported inside the functions, because the peers live in
another environment.
"""

from __future__ import annotations

import json
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from timing import warm_median

EXPOSED = ["Connecticut", "Delaware", "Idaho", "Maine", "Nevada", "New Hampshire", "New Mexico"]
EXPOSED += ["Rhode Island", "Utah", "Virginia"]


def _panel(data: pd.DataFrame) -> Any:
    import donorpool as dp

    return dp.read_panel(data, "unit", "time", "y", treatment="d")


def _mlsynth(name: str, data: pd.DataFrame, **options: Any) -> Any:
    import mlsynth

    columns = {"outcome": "y", "treat": "d", "unitid": "unit", "time": "time"}
    return getattr(mlsynth, name)({"df": data, "display_graphs": False} | columns | options).fit()


def nested(side: str, data: pd.DataFrame) -> dict[str, float]:
    """Each region's 1960–69 MSPE, from the weights that the side returns."""
    names = [column for column in data if column.startswith("x")]
    wide, years = data.pivot(index="time", columns="unit", values="y"), list(range(1960, 1970))
    if side == "donorpool":
        import donorpool as dp

        fit = dp.adh(_panel(data), [(name, 1960, 1969) for name in names])
        gaps = dp.placebo(fit, level=0.9).gaps
        return (gaps.loc[years] ** 2).mean().to_dict()
    errors = {}
    for region in wide:
        own = data.assign(d=1 * ((data["unit"] == region) & (data["time"] == 1970)))
        if side == "mlsynth":
            weights = _mlsynth(
                "VanillaSC", own, covariates=names, backend="mscmt", inference=False
            ).donor_weights
        elif side == "diff-diff":
            from diff_diff import SyntheticControl

            weights = (
                SyntheticControl(seed=0)
                .fit(own, "y", "d", "unit", "time", predictors=names)
                .donor_weights
            )
        else:
            from pysyncon import Dataprep, Synth

            donors, model = [unit for unit in wide if unit != region], Synth()
            model.fit(
                Dataprep(own, names, "mean", "y", "unit", "time", region, donors, years, years)
            )
            weights = model.weights(round=12)
        weights = pd.Series(weights)
        errors[region] = float(
            ((wide[region] - wide[weights.index] @ weights).loc[years] ** 2).mean()
        )
    return errors


def sdid(side: str, data: pd.DataFrame, draws: int = 0) -> list[float]:
    """The estimate, and with `draws` its placebo standard error."""
    if side == "donorpool":
        import donorpool as dp

        fit = dp.sdid(_panel(data))
        return [fit.att, dp.standard_error(fit)] if draws else [fit.att]
    if side == "mlsynth":
        result = _mlsynth("SDID", data, B=draws)
        return [result.att, result.inference.standard_error][: 1 + bool(draws)]
    if side == "synthdid-py":
        import synthdid

        setup = synthdid.panel_matrices(data, "unit", "time", "y", "d")
        result = synthdid.synthdid_estimate(setup.Y, setup.N0, setup.T0)
        return [float(result), synthdid.placebo_se(result, draws, 0)] if draws else [float(result)]
    from diff_diff import SyntheticDiD

    late = sorted(data.loc[data["d"] == 1, "time"])
    data = data.assign(d=data.groupby("unit")["d"].transform("max"))
    # diff-diff always computes a variance. Its jackknife refits nothing, so is the cheapest.
    model = SyntheticDiD(
        variance_method="placebo" if draws else "jackknife", n_bootstrap=draws or 2, seed=0
    )
    result = model.fit(data, "y", "d", "unit", "time", late)
    return [result.att, result.se][: 1 + bool(draws)]


def spillover(side: str, data: pd.DataFrame) -> list[float]:
    """California's mean effect. Both sides also run the in-sample tests and intervals."""
    if side == "mlsynth":
        return [_mlsynth("SPILLSYNTH", data, affected_units=EXPOSED).att]
    import donorpool as dp

    fit = dp.spillover(_panel(data), EXPOSED, residuals="in-sample")
    fit.intervals(0.9), fit.test_effect(), fit.test_spillover()
    return [fit.att]


def conformal(side: str, data: pd.DataFrame) -> list[float]:
    """90% intervals for all twelve years with SC. The answer is the one for 2000."""
    if side == "donorpool":
        import donorpool as dp

        table: Any = dp.conformal(dp.sc(_panel(data)), 0.9).by_period
        return list(table.iloc[-1][["low", "high"]])
    if side == "mlsynth":
        found = _mlsynth("VanillaSC", data, inference="conformal", alpha=0.1).inference.details
        return [found["pi_lower"][-1], found["pi_upper"][-1]]
    from diff_diff import SyntheticControl

    model = SyntheticControl(v_method="custom", custom_v=np.ones(19), standardize="none")
    fit = model.fit(data, "y", "d", "unit", "time", pre_period_outcomes="all")
    return list(fit.conformal_confidence_intervals(alpha=0.1).iloc[-1][["lower", "upper"]])


def subsample(side: str, data: pd.DataFrame) -> list[float]:
    """Li's 95% interval for MSC, from 10,000 subsamples of 40 periods."""
    if side == "donorpool":
        import donorpool as dp

        return list(dp.subsample(dp.msc(_panel(data)), 40, 10_000).interval)
    from scipy.optimize import nnls

    wide, rng = (
        data.pivot(index="time", columns="unit", values="y").to_numpy(),
        np.random.default_rng(0),
    )
    early, late = wide[:90], wide[90:]

    def gaps(rows: Any, at: Any) -> Any:
        means = rows.mean(axis=0)
        rows, at = rows - means, at - means
        return at[..., 0] - at[..., 1:] @ nnls(rows[:, 1:], rows[:, 0])[0]

    gap, point = gaps(early, late), late.mean(axis=0)
    effects = np.array([gaps(early[picks], point) for picks in rng.integers(0, 90, (10_000, 40))])
    errors = (40 / 90) ** 0.5 * (effects - gap.mean()) + rng.normal(0, gap.std() / 20**0.5, 10_000)
    return list(gap.mean() - np.quantile(errors, [0.975, 0.025]))


TASKS: dict[str, tuple[str, Callable[[str, pd.DataFrame], Any]]] = {
    "nested": ("basque", nested),
    "sdid_placebo": ("prop99", lambda side, data: sdid(side, data, 200)),
    "sdid_placebo_38": ("prop99", lambda side, data: sdid(side, data, 38)),
    "sdid_large": ("large", sdid),
    "spillover": ("prop99", spillover),
    "conformal": ("prop99", conformal),
    "subsample": ("showroom", subsample),
}


def main(task: str, side: str, folder: str, once: str = "") -> None:
    """Print the answer with its warm time, or do the work just `once` and print the answer."""
    warnings.simplefilter("ignore")
    source, work = TASKS[task]
    job = partial(work, side, pd.read_csv(Path(folder, f"{source}.csv")))
    result = job() if once else warm_median(job, compiles=side == "donorpool")
    print("\n" + json.dumps(result, default=float))


if __name__ == "__main__":
    main(*sys.argv[1:])
