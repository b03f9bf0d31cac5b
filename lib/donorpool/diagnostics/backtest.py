"""How each estimator does on this panel's untreated cells, where the true effect is zero."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import NotApplicableError, check_choice, check_count, check_level, muted
from ..estimators.catalog import ESTIMATORS
from ..estimators.fit import Fit
from ..inference.choice import PROCEDURES, choose_procedure, infer
from ..inference.ranks import rank_row
from ..inference.result import span
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel, as_list, find

Estimator = Callable[[Panel], Fit]
# One pretend treatment: its estimate, its interval, and whether it fell on the treated units.
Trial = tuple[float, float, float, bool]
POWER = 0.8


def backtest(
    panel: Panel,
    estimators: Mapping[str, Estimator | str] | Sequence[str] | None = None,
    level: float = 0.95,
    *,
    procedure: str = "auto",
    exposed: Any = (),
    dates: int = 3,
    units: int = 40,
    seed: int = 0,
) -> pd.DataFrame:
    """Pretend that donors and earlier dates were treated, and score each estimator.

    Up to `units` pretend treatments fall at each of `dates` earlier starts, and on donors at the
    true start; more if `level` needs them. No treated cell is used, and `exposed` donors are left
    out from the true start on. The units of a trial share one start, even if the real ones do not.

    `estimators` are names, or functions by name. Each is judged by `procedure`; "auto" is the one
    that `infer` takes for it on the real panel. With placebo ranks, the trials at one date serve as
    each other's placebos.

    - `rmse`, `bias`: the error of the estimated mean effect, over all `trials`;
    - `coverage`, `width`: how often a bounded interval held zero, and the median width;
    - `detectable`: the smallest constant effect found with 80% power, in either direction;
    - `own_rmse`, `own_coverage`: the same for the treated units alone, at the earlier starts.

    Placebo ranks cover at about the nominal rate across units by construction. For them, `width`
    and the `own_` columns are what tell estimators apart.
    """
    units = max(check_count("units", units, 2), math.ceil(1 / check_level(level)))
    check_count("dates", dates)
    check_choice("procedure", procedure, PROCEDURES)
    clean = np.setdiff1d(panel.donor_rows, find(exposed, panel.units, "unit"))
    designs = list(_designs(panel, clean, dates, units, seed))
    if not designs:
        raise NotApplicableError("There are too few untreated periods and donors to backtest.")
    rows = {}
    for name, estimator in _named(estimators or ESTIMATORS).items():
        trials: list[Trial] = []
        try:
            with muted():
                real = estimator(panel)  # it may refuse this panel
                used = _procedure(real, level) if procedure == "auto" else procedure
                for pretends, own in designs:
                    trials += _trials(estimator, pretends, own, used, level, seed)
            rows[name] = _scores(trials) | {"procedure": used}
        except NotApplicableError as refusal:
            rows[name] = {"trials": 0, "procedure": "", "note": str(refusal)}
    columns = ["trials", "rmse", "bias", "coverage", "width", "detectable", "own_rmse"]
    columns += ["own_coverage", "procedure", "note"]
    return pd.DataFrame(rows.values(), pd.Index(list(rows), name="estimator"), columns)


def _named(given: Mapping[str, Estimator | str] | Sequence[str]) -> dict[str, Estimator]:
    def resolved(estimator: Any) -> Estimator:
        if callable(estimator):
            return estimator
        check_choice("estimators", estimator, tuple(ESTIMATORS))
        return ESTIMATORS[estimator]

    if isinstance(given, Mapping):
        return {name: resolved(estimator) for name, estimator in given.items()}
    named: dict[str, Estimator] = {}
    for each in as_list(given):
        name = stem = getattr(getattr(each, "func", each), "__name__", str(each))
        copies = 1
        while name in named:  # as two lambdas are
            copies += 1
            name = f"{stem} ({copies})"
        named[name] = resolved(each)
    return named


def _designs(
    panel: Panel, clean: Ints, dates: int, units: int, seed: int
) -> Iterator[tuple[list[Panel], bool]]:
    """For each start, the pretend panels, and whether the first of them treats the real units.

    The `clean` donors are those that the treatment never reaches.
    """
    rng, n = np.random.default_rng(seed), len(panel.periods)
    first, treated, donors = int(panel.starts.min()), panel.treated_rows, panel.donor_rows
    horizon = max(1, min(n - first, first // 3))
    earliest = max(MIN_PRE_PERIODS, first // 2)
    starts = np.unique(np.linspace(first - horizon, earliest, dates).round().astype(int))
    spans = [(at, at + horizon) for at in starts if earliest <= at <= first - horizon]
    for at, end in [*spans, (first, n)]:
        own = bool(at < first)
        rows = np.union1d(treated, donors) if own else clean  # whoever is untreated until `end`
        k = min(len(treated), len(rows) - MIN_DONORS)
        sets = [rng.choice(rows, k, replace=False) for _ in range(units if k > 1 else 0)]
        sets += list(rng.permutation(donors if own else clean)[:units, None]) if k == 1 else []
        if sets := [treated] * own + sets:
            yield [panel.assigned(some, np.setdiff1d(rows, some), at, end) for some in sets], own


def _procedure(fit: Fit, level: float) -> str:
    try:
        return choose_procedure(fit, level)[0]
    except NotApplicableError:  # the errors can still be scored
        return "none"


def _trials(
    estimator: Estimator, pretends: list[Panel], own: bool, procedure: str, level: float, seed: int
) -> list[Trial]:
    if procedure == "bootstrap" or (procedure == "placebo_se" and len(pretends) > 20):
        pretends = pretends[:10]  # each interval takes many refits
    fits = list(map(estimator, pretends))
    if procedure == "placebo":  # the trials at one date are each other's placebos
        effects, scales = np.array([(fit.att, fit.scale) for fit in fits]).T
        ranked = (rank_row(effects, scales, 0 * scales, i, level) for i in range(len(fits)))
        bounds = [span(pieces) for pieces, _ in ranked]
    elif procedure == "none":
        bounds = [(-np.inf, np.inf)] * len(fits)
    else:
        bounds = [_interval(fit, procedure, level, seed) for fit in fits]
    return [(f.att, *b, own and f is fits[0]) for f, b in zip(fits, bounds, strict=True)]


def _interval(fit: Fit, procedure: str, level: float, seed: int) -> tuple[float, float]:
    try:
        found = infer(fit, level, procedure=procedure, draws=100, seed=seed, by_period=False)
        return found.interval
    except NotApplicableError:  # too few donors are left, or the procedure does not suit the fit
        return -np.inf, np.inf


def _scores(trials: list[Trial]) -> dict[str, object]:
    errors, low, high, own = np.array(trials).T
    covered, own = (low <= 0) & (high >= 0), own == 1
    bounded = ~(np.isinf(low) | np.isinf(high))
    # An effect shifts the interval by its own size. An empty interval covers nothing.
    reach = np.nan_to_num([-low, high], nan=0.0, posinf=np.inf)
    rmse, bias = np.sqrt(np.mean(errors**2)), errors.mean()
    return {
        "trials": len(trials),
        "rmse": rmse,
        "bias": 0.0 if abs(bias) < 1e-12 * rmse else bias,  # DID's errors cancel but for rounding
        "coverage": covered[bounded].mean() if bounded.any() else np.nan,
        "width": np.quantile(reach.sum(axis=0), 0.5, method="higher"),
        "detectable": np.quantile(reach, POWER, axis=1, method="higher").max(),
        "own_rmse": np.sqrt(np.mean(errors[own] ** 2)) if own.any() else np.nan,
        "own_coverage": covered[own & bounded].mean() if (own & bounded).any() else np.nan,
        "note": "" if bounded.all() else f"{(~bounded).sum()} trials had no bounded interval.",
    }
