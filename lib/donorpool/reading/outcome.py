"""The outcome's scale, and donors whose values do not look like an outcome."""

from __future__ import annotations

import re

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..errors import PanelError, listing
from ..panel import Scale, name_key
from .grid import Grid
from .reports import Notes

_LOGGED_NAME = re.compile(
    r"(^|[\W_])(log(10|2|1p|ged|arithm)?|ln|lg|a?r?sinh|ihs)([\W_]|$)|^l[_.]|^ln[a-z]"
    r"|^log(?!in|o[^u]|out$|ist|ic|g|s$)[a-z]|^l(r?gdp|wage|emp|pop|inc|sales|price|earn|rev)"
    r"|^l(homicide|crime|murder|unemp|hours|cons|output|exports|imports|prod)"
)
_LOGGED_LABEL = re.compile(r"\b(logs?|ln|logged|logarithm|log10)\b(?![ -](in|on)s?\b)", re.I)
_NOT_LOGGED_NAME = re.compile(r"lng([\W_]|$)|log[\W_](ins?|ons?)$")  # liquefied gas, and log-ins
_LEVER = re.compile(r"(^|[\W_])(spend|spent|costs?|budget|impressions|clicks|promo)([\W_]|$)")
_SENTINELS = (-99, -999, -9999, -99999, -666666666, -888888888, -999999999)


def divided(grid: Grid, values: Floats, by: Floats, name: str, per: str, notes: Notes) -> Floats:
    """The outcome per another column. Where that is missing, so is the result."""
    if (bad := (by <= 0) | np.isinf(by)).any():
        raise PanelError(
            f"{per} is not a positive number for {grid.name_cells(bad)}, so {name} cannot be "
            "divided by it. Leave those out with exclude=, first= or last=."
        )
    notes.add(f"Divided {name} by {per}.")
    return values / by


def logged(grid: Grid, values: Floats, name: str, notes: Notes) -> Floats:
    """The outcome's natural logarithm."""
    if (bad := values <= 0).any():
        raise PanelError(
            f"{name} is zero or negative for {grid.name_cells(bad)}, so it has no logarithm. "
            "Leave those out with exclude=, first= or last=, or do without log=True."
        )
    if _has_logged_name(name, values):
        notes.caution(f"{name} looks logged already, and log=True took its logarithm again.")
    notes.add(f"Took the natural logarithm of {name}.")
    return np.log(values)


def apparent_scale(values: Floats, name: str, described: str, notes: Notes) -> Scale:
    """Whether an outcome that we did not transform seems to be a logarithm."""
    labelled = _LOGGED_LABEL.search(described) and np.abs(values).max() < 50
    if not (labelled or _has_logged_name(name, values) or _has_logged_values(values)):
        return "levels"
    notes.add(
        f"{name} looks like a logarithm, so effects are not given as a share of its level. "
        "For a percentage, read the raw outcome with log=True."
    )
    return "looks logged"


def _has_logged_name(name: str, values: Floats) -> bool:
    key = name_key(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))  # salesLog
    named = _LOGGED_NAME.search(key) and not _NOT_LOGGED_NAME.match(key)
    return bool(named) and np.abs(values).max() < 50


def _has_logged_values(values: Floats) -> bool:
    """Logarithms of sizes lie in a narrow band, creep rather than move, and have many decimals."""
    low, high = values.min(), values.max()
    if not 3 < low < high < min(33, 3 * low) or values.shape[1] < 2:
        return False
    creeping = np.median(np.abs(np.diff(values)) / values[:, 1:]) < 0.008
    steady = np.median(np.ptp(values, axis=1) / values.mean(axis=1)) < 0.2
    long_decimals = np.mean(np.abs(values * 100 - np.round(values * 100)) > 0.01) > 0.5
    return bool(creeping and steady and long_decimals)


def caution_sentinels(grid: Grid, values: Floats, name: str, notes: Notes) -> None:
    """Point out -999 and its like in an outcome that is otherwise never negative."""
    negative = values < 0
    if negative.any() and np.isin(values[negative], _SENTINELS).all():
        notes.caution(
            f"{name} is {values[negative][0]:.0f} for {grid.name_cells(negative)}, which may be a "
            "code for a missing value. If so, empty those cells or use exclude=."
        )


def caution_levers(grid: Grid, values: Floats, starts: Ints, by_column: bool, notes: Notes) -> None:
    """Point out donors that behave like the treatment itself, such as a column of spending."""
    n_periods = values.shape[1]
    donors = starts == n_periods
    n_pre = n_periods // 2 if donors.all() else int(starts.min())
    flat = donors & _flat_then_moving(values, n_pre, by_column)
    if flat.any():
        notes.caution(
            f"{listing(grid.units[flat])}: constant at first and then jumping, as spending on a "
            "campaign does. Such a donor distorts the effect. If it is not an untreated unit, "
            f'leave it out with exclude=["{grid.units[flat][0]}"].'
        )
    if by_column:
        named = np.array([bool(_LEVER.search(name_key(unit))) for unit in grid.units])
        if not named[~donors].any() and (named := named & ~flat).any() and named.mean() < 0.5:
            notes.caution(
                f"{listing(grid.units[named])}: taken as a donor, though the name suggests "
                f'something else. If so, leave it out with exclude=["{grid.units[named][0]}"].'
            )


def _flat_then_moving(values: Floats, n_pre: int, by_column: bool) -> Bools:
    """Which units hardly move until about the start, and do afterwards."""
    early = values[:, : max(3 * n_pre // 4, 3)]  # spending may begin a little before the start
    late = np.abs(values[:, n_pre:] - early[:, :1])
    if n_pre < 3 or not late.size:
        return np.zeros(len(values), dtype=bool)
    wobble = np.ptp(early, axis=1)
    usual = np.median(wobble)
    step = np.abs(values[:, n_pre] - values[:, n_pre - 1])
    on_the_day = (np.ptp(values[:, :n_pre], axis=1) == 0) & (late > 0).all(axis=1)
    large = late.max(axis=1) > 3 * usual
    if not by_column:  # a row is seldom anything but a unit, so it must leave zero on time
        large &= (early[:, 0] == 0) & (values[:, n_pre : n_pre + 2] != 0).any(axis=1)
    constant = (wobble == 0) & (usual > 0) & (on_the_day | large)
    # Spending may wobble too. Then its step must dwarf that, its level, and the others' steps.
    steps = np.divide(step, wobble, out=np.zeros_like(step), where=wobble > 0)
    leap = (steps > 20 * max(1, np.median(steps))) & (step > np.abs(early).mean(axis=1))
    return constant | leap
