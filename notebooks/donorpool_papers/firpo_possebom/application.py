"""Firpo and Possebom's analysis on any panel, and what they report for the Basque Country."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from donorpool.errors import NotApplicableError, check_level, muted
from donorpool.estimators.adh import NestedFit, Predictor, adh
from donorpool.estimators.fit import Fit
from donorpool.inference.familywise import familywise
from donorpool.inference.placebo import placebo
from donorpool.inference.placebo_test import PlaceboTest
from donorpool.inference.sensitivity import Sensitivity
from donorpool.inference.statistics import effect_path
from donorpool.panel import MIN_DONORS, MIN_PRE_PERIODS, Panel, as_list
from donorpool.solvers.nested import DEFAULT_BUDGET

from ..cells import Table, exact

# Placebos are sampled beyond this many, since each needs its own search for V.
MOST_PLACEBOS = 99
# A test at 10% needs this many assignments.
ENOUGH = 10
# All the searches together get this many nodes times cells of a node: under a minute's work.
_WORK = 1e10


def outcome_means(panel: Panel, early: slice = slice(None), most: int = 4) -> list[Predictor]:
    """Predictors that any panel has: the outcome's means over a few pre-treatment stretches."""
    positions = np.arange(panel.n_pre)[early]
    stretches = np.array_split(positions, min(most, max(len(positions) // 2, 1)))
    return [
        (panel.outcome, panel.periods[stretch[0]], panel.periods[stretch[-1]])
        for stretch in stretches
        if np.ptp(panel.values[:, stretch].mean(axis=1)) > panel.rounding
    ]


def affordable_budget(panel: Panel, n_predictors: int) -> int:
    """The nodes for each search, so that a large panel's placebos still end in good time."""
    n_fits = min(math.comb(len(panel.units), len(panel.treated)), MOST_PLACEBOS + 1)
    cells = (len(panel.donors) + n_predictors) * (panel.n_pre + n_predictors)
    return int(np.clip(_WORK / (n_fits * cells), 200, DEFAULT_BUDGET))


def default_statistic(fit: Fit, alternative: str) -> str:
    """For two sides the RMSPE, unless an all but exact fit leaves nothing to divide by."""
    if alternative != "two-sided":
        return "t" if fit.panel.n_post > 1 else "mean"
    return "mean_abs" if fit.scale > fit.pre_mspe**0.5 else "rmspe"


def every_placebo(fit: Fit, statistic: Any, alternative: Any) -> tuple[PlaceboTest, int]:
    """The test, and how many of its placebos' searches for V ended without a certificate.

    Its level is 90%, or the highest that so few assignments allow.
    """
    uncertified = []

    def watched(panel: Panel) -> Fit:
        other = fit.estimator(panel)
        uncertified.append(isinstance(other, NestedFit) and not other.certified)
        return other

    with muted():  # a copy of the fit would warn of its ties again
        watching = replace(fit, estimator=watched) if isinstance(fit, NestedFit) else fit
    test = placebo(watching, statistic, alternative=alternative, level=0.5, draws=MOST_PLACEBOS)
    return test.using(level=attainable_level(test)), sum(uncertified)


def attainable_level(test: PlaceboTest) -> float:
    """90%, or the highest level at which the test can reject."""
    return min(0.9, 1 - 1 / test.n_assignments)


def good_fits(test: PlaceboTest, max_mspe_ratio: float | None) -> PlaceboTest:
    """The test without its poorly fitted placebos, unless that leaves too few to test at 10%."""
    if max_mspe_ratio is not None and max_mspe_ratio >= 1:
        n_left = int(np.sum(test.pre_mspe <= max_mspe_ratio * test.pre_mspe[0]))
        if n_left < min(ENOUGH, test.n_assignments):
            raise NotApplicableError(
                f"max_mspe_ratio={max_mspe_ratio:g} would leave {n_left - 1} of "
                f"{test.n_assignments - 1} placebos, too few for a test at 10%. All are kept."
            )
    return test.using(max_mspe_ratio=max_mspe_ratio)


def reversal(test: PlaceboTest) -> Sensitivity:
    """What reverses the verdict. As in section 7, a rejection must reach the first rank that
    does not reject."""
    alpha, n = check_level(test.level), test.n_assignments
    next_rank = math.floor(alpha * n) + 1
    return test.sensitivity(1 - next_rank / n if test.p_value <= alpha and next_rank < n else None)


def quadratic_fit(fit: Fit) -> pd.Series:
    """The least-squares quadratic through the gaps of the treated periods."""
    gap = fit.gap.iloc[fit.panel.n_pre :]
    elapsed = np.arange(len(gap))
    coefficients = np.polyfit(elapsed, gap, min(2, len(gap) - 1))
    return pd.Series(np.polyval(coefficients, elapsed), gap.index)


def effect_bounds(
    tests: Mapping[str, PlaceboTest], sensitivity: Sensitivity
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Figure 3: the sets for constant and linear effects, and the paths at their finite ends.

    Each is given with equal chances, and after a rejection, in the worst case at the φ that undoes
    it. The best case would narrow the sets, and so invite a false discovery.
    """
    phis = (0.0, sensitivity.phi) if sensitivity.rejected else (0.0,)
    sets, paths = {}, {}
    for shape in ("constant", "linear"):
        for name, test in tests.items():
            title, scenario = f"{name}, {shape} effect", test.scenario()
            found = {f"φ = {x:.3g}": test.confidence_set(shape, phi=x, v=scenario) for x in phis}
            sets[title] = {odds: str(accepted) for odds, accepted in found.items()}
            unit_path = effect_path(shape, test.periods, test.rule.n_pre)
            unit_path[: test.rule.n_pre] = np.nan
            ends = {
                f"{side} bound, {odds}": end * unit_path
                for odds, accepted in found.items()
                for side, end in zip(("Lower", "Upper"), accepted.interval, strict=True)
                if math.isfinite(end)
            }
            paths[title] = pd.DataFrame({"Estimated gap": test.paths[0]} | ends, test.periods)
    return pd.DataFrame(sets).T.rename_axis("weights and shape"), paths


def choices_of_v(
    fit: NestedFit, predictors: Sequence[Predictor], fit_window: Any, budget: int
) -> dict[str, NestedFit]:
    """The searched fit, beside the same with zeros allowed and the paper's other ways to set V.

    Validation needs predictors that are measured twice, so it uses the outcome's means over the
    first half of the pre-treatment periods, and then over the second.
    """
    panel = fit.panel
    fits = {
        "Searched V": fit,
        "Searched V, zeros allowed": adh(panel, predictors, fit_window, v_floor=0, budget=budget),
        "Equal V": adh(panel, predictors, fit_window, v="equal"),
        "V by regression": adh(panel, predictors, fit_window, v="regression"),
    }
    half = panel.n_pre // 2
    training = outcome_means(panel, slice(-2 * half, -half))
    later = outcome_means(panel, slice(-half, None))
    if later and len(training) == len(later):
        window = (panel.periods[panel.n_pre - half], panel.periods[panel.n_pre - 1])
        fits["V by validation, outcome only"] = adh(
            panel, later, window, v="validation", training=training, budget=budget
        )
    return fits


def compare_fits(fits: Mapping[str, Fit], like: Fit) -> pd.DataFrame:
    """Each fit's error over the fit window of `like`, its effect, and its main donors."""
    window = slice(like.panel.n_pre) if like.fitted is None else like.fitted
    rows = {
        name: (np.mean(fit.residuals[window] ** 2), fit.att, _main_donors(fit))
        for name, fit in fits.items()
    }
    columns = ["MSPE", "Mean effect", "Largest weights"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("weights")


def _main_donors(fit: Fit) -> str:
    largest = fit.weights[fit.weights >= 0.005].nlargest(3)
    return ", ".join(f"{donor} {weight:.2f}" for donor, weight in largest.items())


def outcome_panels(panel: Panel, columns: Any) -> dict[str, Panel]:
    """The same design for other columns, or with none, for the outcome's change by period."""
    changes = np.diff(panel.values, prepend=np.nan)
    outcomes = {str(name): panel.column(name) for name in as_list(columns)}
    outcomes = outcomes or {f"change in {panel.outcome}": changes}
    return {name: _where_complete(panel, name, values) for name, values in outcomes.items()}


def _where_complete(panel: Panel, name: str, values: Any) -> Panel:
    """The panel of another outcome, over the unbroken run of complete periods about the start."""
    holes = np.flatnonzero(~np.isfinite(values).all(axis=0))
    first = holes[holes < panel.n_pre].max(initial=-1) + 1
    stop = holes[holes >= panel.n_pre].min(initial=len(panel.periods))
    if panel.n_pre - first < MIN_PRE_PERIODS or stop == panel.n_pre:
        raise NotApplicableError(
            f"{name} must be known for every unit in the first treated period and the "
            f"{MIN_PRE_PERIODS} before it. Choose other_outcomes that are."
        )
    starts = np.minimum(panel.starts, stop) - first
    return Panel(values[:, first:stop], panel.units, panel.periods[first:stop], starts, name)


def separate_interventions(panel: Panel) -> dict[Any, Panel]:
    """A panel for each treated unit. The donors are dealt out in turn, so that none is shared."""
    n = len(panel.treated)
    if n < 2:
        raise NotApplicableError("Pooling needs at least two treated units.")
    if len(panel.donors) < MIN_DONORS * n:
        raise NotApplicableError(
            f"Pooling {n} interventions needs {MIN_DONORS * n} donors, so that each has its own."
        )
    return {
        panel.units[row]: panel.assigned(np.array([row]), panel.donor_rows[k::n], panel.starts[row])
        for k, row in enumerate(panel.treated_rows)
    }


def compare_tests(tests: Mapping[Any, PlaceboTest]) -> pd.DataFrame:
    """Each test's ATT, number of assignments and p-value."""
    rows = [(t.to_frame()["mean_gap"].iloc[0], t.n_assignments, t.p_value) for t in tests.values()]
    index = pd.Index(list(tests), name="intervention")
    return pd.DataFrame(rows, index, ["Mean effect", "Assignments", "p-value"])


READING = "two-sided yearly tests"
# The paper tests at 2/14, and asks what lifts the p-value to 3/14.
LEVEL, NEXT_LEVEL = 12 / 14, 11 / 14
# The paper names no years, so "late" and "early" are taken as halves of a decade.
EIGHTIES = list(range(1980, 1990))
SHOULDERS = [*range(1975, 1980), *range(1990, 1995)]


def upper_bounds(
    fits: Mapping[str, Fit], tests: Mapping[str, PlaceboTest]
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """Figure 3 for the named fits, all at the first test's tipping φ, so that they compare."""
    first = next(iter(tests.values()))
    return effect_bounds({name: tests[name] for name in fits}, first.sensitivity(NEXT_LEVEL))


def quoted_values(fit: Fit, everyone: PlaceboTest, good: PlaceboTest) -> Table:
    """Every number that section 7 reports."""
    phi, quadratic = good.sensitivity(NEXT_LEVEL).phi, good.using(null=quadratic_fit(fit))
    values = {
        "p-value, all regions": everyone.p_value,
        "Regions with a good fit": good.n_assignments,
        "p-value, good fits": good.p_value,
        "Worst-case φ at 3/14": phi,
        "Extra weight at that φ, per cent": 100 * math.expm1(phi),
        "p-value of the quadratic effect": quadratic.p_value,
        "Best-case φ for the quadratic effect": quadratic.sensitivity(0.9).phi,
    }
    return {(row, "value"): exact(value) for row, value in values.items()} | yearly_values(good)


def yearly_values(test: PlaceboTest) -> Table:
    """The family-wise p-values and their φ, by the paper's rule, in its three groups of years."""
    yearly, values = familywise(test, 0.9, monotonicity="printed"), {}
    for name, column in (("p-value", yearly["familywise_p_value"]), ("φ", yearly["phi"])):
        values[f"Family-wise {name}, 1980s"] = column[EIGHTIES].median()
        values[f"Family-wise {name}, late 1970s and early 1990s"] = column[SHOULDERS].median()
        values[f"Family-wise {name}, other years"] = column.drop(EIGHTIES + SHOULDERS).min()
    return {(row, "value"): exact(value) for row, value in values.items()}
