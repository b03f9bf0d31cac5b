"""How each estimator does on this panel's untreated cells, where the true effect is zero."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Ints
from ..errors import NotApplicableError, check_choice, check_count, check_level, check_type, muted
from ..estimators.catalog import ESTIMATORS, compared
from ..estimators.fit import Fit
from ..estimators.refitting import REFUSALS, Window, in_time_windows
from ..inference.in_space import Placebos, refit_groups
from ..inference.placebo_t import Spread, spread, spread_of
from ..inference.procedures import PLACEBO_T, PROCEDURE_NAMES, infer
from ..inference.result import detectable_effect, normal_test
from ..panel import MIN_DONORS, MIN_PRE_PERIODS, Panel, as_list, find
from ..progress import steps

Estimator = Callable[[Panel], Fit]
_COLUMNS = (
    "trials",
    "rmse",
    "bias",
    "coverage",
    "width",
    "detectable",
    "own_rmse",
    "own_coverage",
    "procedure",
    "note",
    "intervals",
)


def backtest(
    panel: Panel,
    estimators: Mapping[str, Estimator | str] | Sequence[Estimator | str] | None = None,
    level: float = 0.95,
    *,
    procedure: str = "auto",
    exposed: Any = (),
    dates: int = 3,
    units: int = 40,
    seed: int = 0,
) -> pd.DataFrame:
    """Score each estimator on in-space and in-time placebos, whose true effect is zero.

    No treated cell is used. The units of a placebo treatment share one start, even if the real
    ones do not.

    Parameters
    ----------
    panel : Panel
        The real design.
    estimators : sequence or mapping, optional
        Names or functions, or a mapping from labels to them. By default all but "blend".
    level : float
        The intervals' confidence level.
    procedure : str
        As for `infer`.
    exposed : sequence
        Donors that the treatment may have reached. They are left out from the true start on.
    dates : int
        The most in-time placebos.
    units : int
        The most placebo treatments at each start, unless `level` needs more.
    seed : int
        Seeds the choice of units.

    Returns
    -------
    pandas.DataFrame
        One row per estimator.

        - `rmse`, `bias`: the error of the estimated ATT, over all `trials`.
        - `coverage`: the share of `intervals` bounded intervals that held zero. They are for the
          treated units' in-time placebos, and for the donors nearest to them in level.
        - `width`: the width to expect of the real interval.
        - `detectable`: the minimum detectable effect of the real design, with 80% power, in
          the direction that is harder to see.
        - `own_rmse`, `own_coverage`: for the treated units alone, in their in-time placebos.
        - `procedure`, `note`: how the intervals were made, and anything that went wrong.

    Notes
    -----
    The true effect in every trial k is zero, so each estimate τ_k is an error::

        rmse = √(mean of τ_k²),   bias = mean of τ_k

    References
    ----------
    This is donorpool's own, and not a published method. docs/methods.md gives how it does on real
    panels.

    Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2019), "Synthetic difference in differences",
    NBER working paper 25532, section 6.1, compares estimators in a similar way.

    Examples
    --------
    >>> import donorpool as dp
    >>> scores = dp.backtest(dp.datasets.prop99(), ["sdid", "did"])
    >>> scores["rmse"].idxmin()
    'sdid'
    """
    check_type(panel, Panel)
    units = max(check_count("units", units, 2), math.ceil(1 / check_level(level)))
    check_count("dates", dates)
    check_choice("procedure", procedure, PROCEDURE_NAMES)
    if panel.irregularity:
        raise NotApplicableError(f"The backtest needs a complete panel, but {panel.irregularity}.")
    if (short := panel.starts < MIN_PRE_PERIODS).any():
        panel = panel.without(panel.units[short])
    clean = np.setdiff1d(panel.donor_rows, find(exposed, panel.units, "unit"))
    panel = blinded(panel, clean)
    enough = len(panel.donor_rows) >= MIN_DONORS
    designs = placebo_dates(panel, clean, dates, units, seed) if enough else []
    if not designs:
        raise NotApplicableError("There are too few untreated periods and donors to backtest.")
    rows = {}
    for name, estimator in steps("Backtest", _named(estimators or compared()).items()):
        try:
            with muted():
                scores = _scores(estimator(panel), designs, clean, procedure, level, units, seed)
            rows[name] = scores | {"procedure": "placebo_t" if procedure == "auto" else procedure}
        except REFUSALS as refusal:
            rows[name] = refused(str(refusal))
    return score_table(rows)


def refused(reason: str) -> dict[str, object]:
    """The scores of an estimator that could not be backtested."""
    return {"trials": 0, "procedure": "", "note": reason, "intervals": 0}


def score_table(rows: Mapping[str, Mapping[str, object]]) -> pd.DataFrame:
    """Each estimator's scores as a row. The notes stay objects, and so keep their settings."""
    table = pd.DataFrame(rows.values(), pd.Index(list(rows), name="estimator"), _COLUMNS)
    return table.assign(note=pd.Series([row["note"] for row in rows.values()], table.index, object))


def _named(
    given: Mapping[str, Estimator | str] | Sequence[Estimator | str],
) -> dict[str, Estimator]:
    def function(estimator: Any) -> Estimator:
        if callable(estimator):
            return estimator
        check_choice("estimators", estimator, tuple(ESTIMATORS))
        return ESTIMATORS[estimator]

    if isinstance(given, Mapping):
        return {name: function(estimator) for name, estimator in given.items()}
    named: dict[str, Estimator] = {}
    for each in as_list(given):
        name = stem = getattr(getattr(each, "func", each), "__name__", str(each))
        copies = 1
        while name in named:  # as two lambdas are
            copies += 1
            name = f"{stem} ({copies})"
        named[name] = function(each)
    return named


class _Interval(NamedTuple):
    """The interval of one placebo treatment that is like the real one."""

    own: bool  # whether it treats the real units
    low: float = -math.inf
    high: float = math.inf
    stretch: float = math.inf  # its width over that of the default interval

    @property
    def bounded(self) -> bool:
        return not (math.isinf(self.low) or math.isinf(self.high))

    @property
    def covers(self) -> bool:
        return self.low <= 0 <= self.high


def _scores(
    fit: Fit,
    designs: list[Date],
    clean: Ints,
    procedure: str,
    level: float,
    units: int,
    seed: int,
) -> dict[str, object]:
    errors, own_errors, intervals = [], [], []
    for date in designs:
        moved = fit.moved_to(date.start) if procedure == "auto" else fit
        placebos = refit_groups(moved, date.groups, date.rows, date.start, date.end)
        errors += list(placebos.gaps[:, date.start :].mean(axis=1))
        for position, design in enumerate(date.alike):
            other, own = moved.refit(design), date.own and position == 0
            own_errors += [other.att] if own else []
            intervals.append(_interval(other, own, placebos, procedure, level, units, seed))
    errors += own_errors
    rmse, bias = math.sqrt(np.mean(np.square(errors))), np.mean(errors)

    bounded = [each for each in intervals if each.bounded]
    n_unbounded = len(intervals) - len(bounded)
    if procedure == "rolling":
        width, detectable = _planned_reach(fit, level)
    else:
        stretch = float(np.median([each.stretch for each in intervals] or [1.0]))
        width, detectable = _reach(_real_spread(fit, procedure, clean, units, seed), stretch, level)
    return {
        "trials": len(errors),
        "rmse": rmse,
        "bias": 0.0 if abs(bias) < 1e-12 * rmse else bias,  # DID's errors cancel but for rounding
        "coverage": _mean([each.covers for each in bounded]),
        "width": width,
        "detectable": detectable,
        "own_rmse": math.sqrt(_mean([error**2 for error in own_errors])),
        "own_coverage": _mean([each.covers for each in bounded if each.own]),
        "note": f"{n_unbounded} trials had no bounded interval." if n_unbounded else "",
        "intervals": len(bounded),
    }


def _interval(
    fit: Fit,
    own: bool,
    placebos: Placebos,
    procedure: str,
    level: float,
    draws: int,
    seed: int,
) -> _Interval:
    """The default interval takes the date's trials as its placebos, which saves refitting them."""
    if len(fit.panel.starts) == 1 + MIN_DONORS:  # `infer` refuses these
        return _Interval(own)
    try:
        found = spread_of(fit, [placebos], guarded=procedure == "auto")
    except NotApplicableError:  # the placebos show no error
        return _Interval(own)
    low, high = normal_test(fit.att, found.standard_error, level, found.df)[0]
    if procedure in PLACEBO_T:
        return _Interval(own, low, high, 1.0)
    usual = high - low
    try:
        draws = draws if procedure != "subsample" else 25 * draws
        result = infer(fit, level, procedure=procedure, draws=draws, seed=seed, by_period=False)
    except NotApplicableError:  # too few donors are left, or the procedure does not suit the fit
        return _Interval(own)
    low, high = result.interval
    return _Interval(own, low, high, (high - low) / usual if usual and result.pieces else 1.0)


def _real_spread(fit: Fit, procedure: str, clean: Ints, draws: int, seed: int) -> Spread | None:
    """The errors behind the real design's default interval, which need no treated cell."""
    panel = fit.panel
    rows = np.union1d(panel.treated_rows, clean)
    try:
        if len(rows) < len(panel.starts):
            fit = fit.refit(panel.rearranged(rows, panel.starts[rows]))
        return spread(fit, draws, seed, guarded=procedure == "auto")
    except REFUSALS:
        return None


def _reach(real: Spread | None, stretch: float, level: float) -> tuple[float, float]:
    """The real interval's width, `stretch` times the default's, and the effect it would detect."""
    if real is None or math.isinf(stretch):
        return math.inf, math.inf
    error = real.standard_error
    half = stretch * normal_test(0.0, error, level, real.df)[0][1]
    return 2 * half, detectable_effect(half, error, real.df, real.earlier)


def _planned_reach(fit: Fit, level: float) -> tuple[float, float]:
    """The same for the "rolling" procedure, by the rule that `plan` uses."""
    result = infer(fit, level, procedure="rolling", by_period=False)
    width = np.ptp(result.interval)
    return width, detectable_effect(width / 2, result.standard_error or 0, result._df)


def _mean(values: Sequence[float]) -> float:
    return float(np.mean(values)) if values else math.nan


# A look-alike gets its own interval, at ten fits, so there is one for this many other trials.
TRIALS_PER_LOOK_ALIKE = 10


class Date(NamedTuple):
    """The placebo treatments that run from `start` to `end`."""

    start: int
    end: int
    rows: Ints  # whoever is untreated until `end`
    groups: Ints  # units drawn at random, a trial to a row
    alike: list[Panel]  # designs like the real one
    own: bool  # whether the first of those treats the real units


def blinded(panel: Panel, clean: Ints) -> Panel:
    """The panel in which all but the `clean` donors stand still from their start on.

    For the other donors that is the first start. Nothing computed from it can see an effect.
    """
    values = panel.values.copy()
    for row in np.setdiff1d(np.arange(len(values)), clean):
        start = panel.starts[row] if row in panel.treated_rows else panel.starts.min()
        values[row, start:] = values[row, start - 1]
    return panel.with_values(values)


def placebo_dates(panel: Panel, clean: Ints, dates: int, units: int, seed: int) -> list[Date]:
    """Up to `dates` earlier starts and then the true one, each with up to `units` trials.

    The `clean` donors are those that the treatment never reaches.
    """
    rng, treated, found = np.random.default_rng(seed), panel.treated_rows, []
    for start, end in _windows(panel, dates):
        own = start < panel.starts.min()
        donors = panel.donor_rows if own else clean
        rows = np.union1d(treated, donors) if own else donors
        size = min(len(treated), len(rows) - MIN_DONORS)
        if size < 1:
            continue
        if size == 1:
            groups = rng.permutation(donors)[:units, None]
        else:
            groups = np.array([rng.choice(rows, size, replace=False) for _ in range(units)])
        alike = [panel.assigned(treated, donors, start, end)] if own else []
        alike += _look_alikes(panel, donors, start, end, max(1, units // TRIALS_PER_LOOK_ALIKE))
        found.append(Date(start, end, rows, groups, alike, own))
    return found


def _windows(panel: Panel, dates: int) -> list[Window]:
    """An in-time placebo lasts as long as the treatment, or a third of the periods before it."""
    first, n = int(panel.starts.min()), panel.values.shape[1]
    length = max(1, min(n - first, first // 3))
    earliest, latest = max(MIN_PRE_PERIODS, first // 2), first - length
    earlier = in_time_windows(latest, earliest, dates, length, first) if earliest <= latest else []
    return [*earlier, Window(first, n)]


def _look_alikes(panel: Panel, donors: Ints, start: int, end: int, most: int) -> list[Panel]:
    """Treat the donors nearest in level to the treated units, then the next nearest, and so on.

    Each group then leaves the pool, so that if the treated units are the largest, so is every
    group. At least half of the donors stay.
    """
    levels, size = panel.values[:, :start].mean(axis=1), len(panel.treated_rows)
    distances = np.abs(levels[donors] - levels[panel.treated_rows].mean())
    ordered = donors[np.argsort(distances, kind="stable")]
    spare = min(len(donors) // 2, len(donors) - MIN_DONORS - 1)
    ends = range(size, min(spare, most * size) + 1, size)
    return [panel.assigned(ordered[at - size : at], ordered[at:], start, end) for at in ends]
