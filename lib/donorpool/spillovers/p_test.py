"""The P-test for spillover fits, and its intervals (Cao and Dowd, sections 3.2 and 4.2).

A p-value is the share of early periods, or of early windows, whose statistic is at least the
observed one. Rejecting when it is at most τ is the paper's rule P > q(1 - τ).
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, ReadOnlyArrays
from ..display import Displayed, Summary
from ..errors import NotApplicableError, check_choice
from ..inference.result import Inference, check_resolution, period_table, rank_test
from ..panel import find

if TYPE_CHECKING:
    from .estimator import SpilloverFit

Weighting = Literal["identity", "estimated"]


@dataclass(frozen=True, eq=False, repr=False)
class PTest(ReadOnlyArrays, Displayed):
    """A test of the effects in each treated period, and in all of them at once.

    Attributes
    ----------
    p_value : float
        The joint p-value.
    by_period : pandas.DataFrame
        Each treated period's statistic and p-value.

    Examples
    --------
    >>> import donorpool as dp
    >>> test = dp.spillover(dp.datasets.prop99(), ["Nevada"]).test_spillover()
    >>> test.to_frame().shape
    (12, 2)
    """

    hypothesis: str
    periods: pd.Index
    observed: Floats  # a statistic for each treated period
    null: Floats  # and a row of early ones for each

    @property
    def by_period(self) -> pd.DataFrame:
        """The statistic and the p-value in each treated period."""
        shares = np.mean(self.null >= self.observed[:, None], axis=1)
        return pd.DataFrame({"statistic": self.observed.copy(), "p_value": shares}, self.periods)

    @property
    def p_value(self) -> float:
        """The joint p-value. NaN if no early window is as long as the treatment."""
        sums = _window_sums(self.null)
        return float(np.mean(sums >= self.observed.sum())) if len(sums) else math.nan

    def to_frame(self) -> pd.DataFrame:
        """The same as `by_period`."""
        return self.by_period

    def summary(self) -> Summary:
        """The joint and the per-period p-values."""
        windows = len(_window_sums(self.null))
        note = (
            f"A p-value of 0 means more extreme than all {self.null.shape[1]} early periods, or "
            f"jointly than all {windows} early windows, which is a chance of 1 in {windows + 1}."
        )
        facts = {"Joint p-value": self.p_value}
        return Summary(f"P-test of {self.hypothesis}", facts, self.by_period, (note,))


def _window_sums(rows: Floats) -> Floats:
    """For each early window, the sum over s of row s at the window's s-th period."""
    count = max(rows.shape[1] - len(rows) + 1, 0)
    return np.sum([row[s : s + count] for s, row in enumerate(rows)], axis=0)


def _contrasts(fit: SpilloverFit, C: Floats) -> tuple[Floats, list[Floats]]:
    """Cα̂ as treated periods by rows, and its early errors under each G."""
    if not any(
        np.abs(C @ A).max(initial=0) > 1e-12 * np.abs(C).max() * np.abs(A).max()
        for A in fit.structures
    ):
        raise NotApplicableError(
            "The structure already assumes this to be zero, so there is nothing to test. "
            "Name the units as exposed."
        )
    return fit.alphas @ C.T, [C @ errors for errors in fit.null_errors]


def p_test(fit: SpilloverFit, C: Any, d: Any, weighting: str, hypothesis: str) -> PTest:
    """See `SpilloverFit.test`."""
    check_choice("weighting", weighting, ("identity", "estimated"))
    units = fit.panel.units
    if isinstance(C, pd.DataFrame):
        named, C = C, np.zeros((len(C), len(units)))
        C[:, find(named.columns, units, "unit")] = named
    C, d = np.atleast_2d(np.asarray(C, dtype=float)), np.asarray(d, dtype=float)
    shapes = ((), (len(C),), (len(fit.regime), len(C)))
    if C.shape[1:] != (len(units),) or d.shape not in shapes or not np.isfinite(C.sum() + d.sum()):
        raise ValueError(
            f"C needs a finite column for each of the {len(units)} units, and d the shape "
            f"{shapes[1]} or {shapes[2]}, or one number."
        )
    estimates, errors = _contrasts(fit, C)
    observed, null = [], []
    for miss, k in zip(estimates - d, fit.regime, strict=True):
        early = errors[k]
        if weighting == "estimated":
            miss, early = _whitened(miss, early, fit.leave_one_out)
        observed.append(miss @ miss)
        null.append(np.sum(early**2, axis=0))
    return PTest(
        hypothesis, fit.panel.periods[fit.panel.n_pre :], np.array(observed), np.array(null)
    )


def zero_test(fit: SpilloverFit, rows: Ints, weighting: str, hypothesis: str) -> PTest:
    """The test that the effects on the given units are all zero."""
    return p_test(fit, np.eye(len(fit.panel.units))[rows], 0.0, weighting, hypothesis)


def _whitened(miss: Floats, early: Floats, leave_out: bool) -> tuple[Floats, Floats]:
    """Apply the weighting of Lemma 3(i), on the space in which the errors vary."""
    n = early.shape[1]
    U, values, Vt = np.linalg.svd(early, full_matrices=False)
    kept = values > 1e-9 * values[0]
    if kept.sum() > n - 2:
        raise NotApplicableError(
            f"{n} early periods are too few to estimate the weighting for this many restrictions.",
            'Use `weighting="identity"`.',
        )
    early = math.sqrt(n) * Vt[kept]
    if leave_out:  # weight each period by the covariance of the others, as a new period is
        early *= np.sqrt((n - 1) / np.maximum(n - np.sum(early**2, axis=0), 1e-12))
    return math.sqrt(n) * (miss @ U[:, kept]) / values[kept], early


def p_intervals(fit: SpilloverFit, level: float, unit: Any) -> Inference:
    """See `SpilloverFit.intervals`."""
    panel = fit.panel
    rows = panel.treated_rows if unit is None else find(unit, panel.units, "unit")
    C = np.zeros((1, len(panel.units)))
    C[0, rows] = 1 / len(rows)
    estimates, errors = _contrasts(fit, C)
    effects, early = estimates[:, 0], np.array([errors[k][0] for k in fit.regime])
    notes = check_resolution(panel.n_pre + 1, level, f"{panel.n_pre} early periods")
    verdicts = [
        rank_test(effect, row, level, own=0, symmetric=True)
        for effect, row in zip(effects, early, strict=True)
    ]
    # Windows overlap and are few, so here the estimate counts as one of them.
    means = _window_sums(early) / len(early)
    overall = rank_test(float(effects.mean()), means, level, symmetric=True)
    notes += (
        "Each period's interval inverts its P-test. The overall interval and p-value are for the "
        "mean effect, whereas a joint P-test asks about every period at once.",
    )
    if math.isinf(overall[0][0]):
        notes += (
            f"Only {len(means)} early windows are as long as the treatment, too few to bound the "
            "mean effect at this level. See the intervals by period.",
        )
    return Inference(
        f"Effects with spillovers ({'leave-one-out' if fit.leave_one_out else 'in-sample'} errors)",
        float(effects.mean()),
        level,
        *overall,
        notes=notes,
        _periods=period_table(panel.periods[panel.n_pre :], effects, verdicts),
    )
