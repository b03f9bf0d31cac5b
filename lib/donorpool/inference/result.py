"""Inference: an interval and a p-value that come from one procedure, and so always agree."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeVar, get_args

import numpy as np
import pandas as pd

from ..arrays import Bools, Floats, ReadOnlyArrays
from ..display import Displayed, Summary, percent, union
from ..errors import InferenceWarning, advice, check_choice, check_level, warn
from ..estimators.fit import Fit
from ..estimators.staggered import StaggeredFit

if TYPE_CHECKING:
    from ..plotting.charts import Chart

Alternative = Literal["two-sided", "greater", "less"]
ALTERNATIVES = get_args(Alternative)
Verdict = tuple[tuple[float, float], float]
Pieces = tuple[tuple[float, float], ...]
POWER = 0.8  # that of a minimum detectable effect
_Signed = TypeVar("_Signed", float, Floats)


class Request(NamedTuple):
    """What `infer` was asked for. Every procedure in its registry takes a fit and this."""

    level: float = 0.95
    alternative: Alternative = "two-sided"
    by_period: bool = True
    draws: int | None = None
    seed: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Inference(ReadOnlyArrays, Displayed):
    """An estimate with its confidence interval, and the p-value for `null`.

    Attributes
    ----------
    method : str
        The procedure.
    estimate : float
        The ATT over the treated cells.
    level : float
        The confidence level.
    interval : tuple of float
        The lowest and highest effects that the test accepts, or NaN if it accepts none.
    p_value : float
        For an effect of `null`.
    null : float
        The effect that was tested.
    standard_error : float or None
        If the procedure rests on one.
    notes : tuple of str
        What the procedure assumes, and any cautions about it here.

    Examples
    --------
    >>> import donorpool as dp
    >>> result = dp.infer(dp.sdid(dp.datasets.prop99()))
    >>> round(result.to_dict()["estimate"], 1)
    -15.6
    >>> list(result.by_period.columns)
    ['effect', 'low', 'high', 'p_value', 'standard_error']
    """

    method: str
    estimate: float
    level: float
    interval: tuple[float, float]
    p_value: float
    null: float = 0.0
    standard_error: float | None = None
    notes: tuple[str, ...] = ()
    _periods: pd.DataFrame | None = None
    _pieces: Pieces = ()
    _cohorts: pd.DataFrame | None = None
    _df: float = math.inf
    _earlier: tuple[float, ...] = ()  # the estimates of the default's in-time placebos
    _least_p: float = 0.0  # the smallest p-value that a test by ranks can give

    @property
    def pieces(self) -> Pieces:
        """The effects that the test accepts. `interval` spans them; usually there is one piece."""
        return self._pieces or (() if math.isnan(self.interval[0]) else (self.interval,))

    @property
    def by_period(self) -> pd.DataFrame | None:
        """Estimates with pointwise intervals and p-values, if the procedure gave them."""
        return self._periods

    @property
    def by_cohort(self) -> pd.DataFrame | None:
        """Each cohort of a staggered fit with its standard error, if the procedure gave them."""
        return self._cohorts

    def to_dict(self) -> dict[str, object]:
        """The result for the ATT, as plain values."""
        return {
            "method": self.method,
            "estimate": self.estimate,
            "standard_error": self.standard_error,
            "low": self.interval[0],
            "high": self.interval[1],
            "level": self.level,
            "null": self.null,
            "p_value": self.p_value,
        }

    def plot(self, ylabel: str | None = None, ax: Any = None) -> Chart:
        """Draw each period's effect with its interval, or if there are none, the ATT with its."""
        from ..plotting.fits import plot_inference

        return plot_inference(self, ylabel or "Effect", ax)

    def summary(self) -> Summary:
        """The estimate, interval and p-value."""
        facts = {
            "Estimate": self.estimate,
            f"{percent(self.level)} interval": union(self.pieces),
            f"p-value for an effect of {self.null:g}": self.p_value,
        }
        if self.standard_error is not None:
            facts["Standard error"] = self.standard_error
        return Summary(self.method, facts, notes=self.notes)


def rank_test(
    estimate: float,
    errors: Floats,
    level: float,
    alternative: str = "two-sided",
    null: float = 0.0,
    *,
    own: int = 1,
    symmetric: bool = False,
) -> Verdict:
    """Compare estimate - null with draws of the estimator's error, and invert the comparison.

    `own` is 1 if the estimate counts as one more draw, else 0. A two-sided test is equal-tailed,
    or with `symmetric` compares absolute values.
    """
    check_choice("alternative", alternative, ALTERNATIVES)
    alpha, n, seen = check_level(level), len(errors), estimate - null
    if not math.isfinite(null):
        raise ValueError(f"null={null} must be a finite effect.")
    two_sided = alternative == "two-sided"
    if two_sided and symmetric:
        errors, seen = np.abs(errors), abs(seen)
    tails = 2 if two_sided and not symmetric else 1
    ordered = np.sort(errors)
    above = n - ordered.searchsorted(seen, "left") if alternative != "less" else n
    below = ordered.searchsorted(seen, "right") if tails == 2 or alternative == "less" else n
    p_value = min(1.0, tails * (own + int(min(above, below))) / (n + own))
    k = math.floor(alpha / tails * (n + own)) - own  # most draws beyond a rejected value
    top, bottom = (ordered[n - 1 - k], ordered[k]) if k >= 0 else (math.inf, -math.inf)
    low = -math.inf if alternative == "less" else estimate - top
    high = math.inf if alternative == "greater" else estimate - bottom
    return (float(low), float(estimate + top if two_sided and symmetric else high)), p_value


def normal_test(
    estimate: float,
    error: float,
    level: float,
    df: float = math.inf,
    alternative: str = "two-sided",
) -> Verdict:
    """The interval and p-value from a standard error, by Student's t or the normal."""
    from scipy.special import stdtr, stdtrit

    check_choice("alternative", alternative, ALTERNATIVES)
    df, tails = min(df, 1e12), 2 if alternative == "two-sided" else 1
    reach = float(stdtrit(df, 1 - check_level(level) / tails)) * error
    low = -math.inf if alternative == "less" else estimate - reach
    high = math.inf if alternative == "greater" else estimate + reach
    seen = toward(alternative, estimate)
    if error == 0:
        return (low, high), 0.0 if seen > 0 else 1.0
    return (low, high), float(tails * stdtr(df, -seen / error))


def detectable_effect(margin: float, error: float, df: float, earlier: Any = ()) -> float:
    """The effect that clears an interval's margin with POWER, in spite of the estimate's error.

    What the treated units' `earlier` errors have in common may work wholly against it, and may
    grow, so at least half of the standard error is left to chance.
    """
    bias = abs(float(np.mean(earlier))) if len(earlier) else 0.0
    chance = math.sqrt(max(error**2 - bias**2, error**2 / 4))
    return margin + bias + normal_test(0.0, chance, POWER, df, "less")[0][1]


def toward(alternative: str, values: _Signed) -> _Signed:
    """Signed values, turned so that larger ones speak more for the alternative."""
    if alternative == "two-sided":
        return abs(values)
    return values if alternative == "greater" else -values


def joined(edges: Floats, accepted: Bools, rounding: float = 0.0) -> Pieces:
    """The accepted stretches of the line that sorted `edges` divide, those that touch made one."""
    ends = np.concatenate(([-math.inf], edges, [math.inf]))
    changes = ends[np.diff(accepted, prepend=False, append=False)].tolist()
    pieces: list[tuple[float, float]] = []
    for low, high in zip(changes[::2], changes[1::2], strict=True):
        touches = pieces and low <= math.nextafter(pieces[-1][1] + rounding, math.inf)
        pieces.append((pieces.pop()[0] if touches else low, high))
    return tuple(pieces)


def span(pieces: Pieces) -> tuple[float, float]:
    """The lowest and highest values in a set, or NaN if it is empty."""
    return (pieces[0][0], pieces[-1][1]) if pieces else (math.nan, math.nan)


def pieces_notes(overall: Pieces, periods: list[Pieces]) -> tuple[str, ...]:
    """Say if the accepted effects are not one interval."""
    notes = {
        "The accepted effects come in pieces, and the values between them are rejected.": [overall],
        "For some single periods the accepted effects come in pieces. Their intervals span all "
        "the pieces, so may hold zero when the p-value rejects it.": periods,
    }
    return tuple(note for note, sets in notes.items() if any(len(each) > 1 for each in sets))


def period_table(index: pd.Index, estimates: Floats, verdicts: list[Verdict]) -> pd.DataFrame:
    """One row per period: estimate, interval and p-value."""
    rows = [(e, *bounds, p) for e, (bounds, p) in zip(estimates, verdicts, strict=True)]
    return pd.DataFrame(rows, index, ["effect", "low", "high", "p_value"])


def t_inference(
    method: str,
    fit: Fit,
    request: Request,
    error: float,
    df: float,
    path_errors: Floats,
    path_dfs: Floats | None = None,
    notes: tuple[str, ...] = (),
    cohort_errors: Floats | None = None,
) -> Inference:
    """Student's t for the ATT, and for each treated period or, if staggered, each event time.

    `path_errors` and `path_dfs` run over event times -T to T-1.
    """
    level, alternative, table = request.level, request.alternative, None
    if request.by_period:
        effects = fit.events["effect"]
        effects = effects if fit.panel.staggered else effects.loc[0:]
        at = effects.index.to_numpy() + len(fit.path)
        if not fit.panel.staggered:
            effects.index = fit.panel.periods[fit.panel.starts.min() + effects.index.to_numpy()]
        dfs = np.full(len(at), df) if path_dfs is None else path_dfs[at]
        rows = zip(effects, path_errors[at], dfs, strict=True)
        verdicts = [normal_test(gap, size, level, own, alternative) for gap, size, own in rows]
        table = period_table(effects.index, effects.to_numpy(), verdicts)
        table["standard_error"] = path_errors[at]
    free = f"{df if isinstance(df, int) else f'{df:.3g}'} degree{'' if df == 1 else 's'}"
    name = f"{method}, t with {free} of freedom"
    verdict = normal_test(fit.att, error, level, df, alternative)
    cohorts = None
    if cohort_errors is not None and isinstance(fit, StaggeredFit) and fit.panel.staggered:
        cohorts = fit.cohorts.assign(standard_error=cohort_errors)
        pairs = zip(cohorts["effect"], cohort_errors, strict=True)
        cohorts[["low", "high"]] = [normal_test(*pair, level, df, alternative)[0] for pair in pairs]
    return Inference(name, fit.att, level, *verdict, 0.0, error, notes, table, (), cohorts, df)


def check_resolution(n_ranks: int, level: float, source: str) -> tuple[str, ...]:
    """Warn, and return the warning, if ranking among `n_ranks` values cannot reach the level."""
    if 1 / n_ranks <= check_level(level):
        return ()
    message = advice(
        f"With {source}, the smallest p-value that can be trusted is 1/{n_ranks} = "
        f"{1 / n_ranks:.3f}, too coarse for `level={level:g}`. Use a level of at most "
        f"{math.floor(1000 * (1 - 1 / n_ranks)) / 1000:g}."
    )
    warn(message, InferenceWarning)
    return (message,)
