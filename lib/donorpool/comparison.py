"""`compare`: several fits side by side, as a table for the screen or for a paper."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from .arrays import ReadOnlyArrays
from .display import Displayed, Summary, decimals_for, fixed, percent, union
from .errors import NotApplicableError, check_choice, check_count, check_level, check_type
from .estimators.fit import Fit
from .inference.procedures import PROCEDURE_NAMES, infer
from .inference.result import Alternative, Inference, Pieces
from .latex import latex_grid
from .progress import steps

MOST_ACROSS = 4  # with more fits than this, an interval takes two rows, so that a page holds them
_FLAG_NAMES = {"Augmented SC": "augmented", "Nested SC": "adh"}


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(ReadOnlyArrays, Displayed):
    """Fits side by side, with a column for each. `compare` makes one.

    Attributes
    ----------
    level : float
        The confidence level of every interval.
    notes : tuple of str
        How the intervals were made, and why any is missing.

    Examples
    --------
    >>> import donorpool as dp
    >>> table = dp.compare({"DID": dp.did(dp.datasets.prop99())})
    >>> table.to_frame().loc["DID", ["treated_units", "control_units", "periods"]].tolist()
    [1, 38, 31]
    """

    level: float
    notes: tuple[str, ...]
    _rows: pd.DataFrame
    _pieces: tuple[Pieces | None, ...]

    def to_frame(self) -> pd.DataFrame:
        """A row for each fit, with its numbers unrounded. It has the p-values too."""
        return self._rows

    def summary(self) -> Summary:
        """The table as it prints."""
        return Summary(table=self._cells(None, "-"), notes=(" ".join(self.notes),))

    def to_latex(
        self, caption: str = "", label: str | None = None, decimals: int | None = None
    ) -> str:
        """The table as LaTeX that needs no package. The caption is text, and not markup.

        `label` is for cross-references. By default, the fits of one outcome share the `decimals`
        that give their typical standard error three figures.
        """
        places = None if decimals is None else check_count("decimals", decimals, 0)
        cells = self._cells(places, "−")
        rows = cells.reset_index(allow_duplicates=True).to_numpy().tolist()
        if len(cells.columns) > MOST_ACROSS:
            at = [row[0].endswith("% interval") for row in rows].index(True)
            halves = [re.split("(?<=,) |$", cell, maxsplit=1) for cell in rows[at]]
            rows[at : at + 1] = zip(*halves, strict=True)
        return latex_grid([""], [[str(name)] for name in cells], rows, caption, label, self.notes)

    def _cells(self, decimals: int | None, minus: str) -> pd.DataFrame:
        rows, columns = self._rows, []
        sizes = rows["standard_error"].fillna(rows["effect"].abs())
        typical = sizes.groupby(rows["outcome"]).transform("median")
        for (_, row), pieces, size in zip(rows.iterrows(), self._pieces, typical, strict=True):
            places = decimals_for(size) if decimals is None else decimals
            columns.append(_column(row, pieces, self.level, places, minus))
        table = pd.DataFrame(columns, list(map(str, rows.index))).T
        methods = rows["method"].str.removesuffix(", staggered").replace(_FLAG_NAMES).str.lower()
        needless = {
            "Outcome": rows["outcome"].nunique() == 1,
            "Estimator": list(methods) == list(table.columns.str.lower()),
            "Standard error": rows["standard_error"].isna().all(),
        }
        return table.drop([name for name, is_needless in needless.items() if is_needless])


def _column(
    row: pd.Series, pieces: Pieces | None, level: float, decimals: int, minus: str
) -> dict[str, str]:
    def shown(value: float) -> str:
        return fixed(value, decimals).replace("-", minus)

    error = row["standard_error"]
    return {
        "Outcome": row["outcome"],
        "Estimator": row["method"],
        "Effect (ATT)": shown(row["effect"]),
        "Standard error": "–" if math.isnan(error) else f"({shown(error)})",
        f"{percent(level)} interval": "–" if pieces is None else union(pieces, shown),
        "Treated units": f"{row['treated_units']:,}",
        "Control units": f"{row['control_units']:,}",
        "Periods": f"{row['periods']:,}",
        "Pre-treatment RMSE": shown(row["pre_rmse"]),
    }


def compare(
    fits: Mapping[str, Fit | tuple[Fit, Inference | None]],
    level: float | None = None,
    *,
    procedure: str = "auto",
    draws: int | None = None,
    seed: int = 0,
    alternative: Alternative = "two-sided",
) -> Comparison:
    """Set estimators, specifications or outcomes side by side, as Stata's esttab does.

    Parameters
    ----------
    fits : dict
        The fits, by the names that head their columns. For an interval of your own give a pair, as
        in ``(fit, dp.conformal(fit))``, and for none give ``(fit, None)``.
    level : float, optional
        The confidence level. By default it is that of your own intervals, or else 0.95.
    procedure, draws, seed, alternative
        As for `infer`, which gives each lone fit its interval. If it refuses one, a note says why.

    Returns
    -------
    Comparison
        It prints, and has `to_frame` and `to_latex`.

    Examples
    --------
    >>> import donorpool as dp
    >>> panel = dp.datasets.prop99()
    >>> table = dp.compare({"SDID": dp.sdid(panel), "DID": dp.did(panel)})
    >>> table.to_frame()["effect"].round(1).tolist()
    [-15.6, -27.3]
    >>> latex = table.to_latex("The effect of Proposition 99", label="tab:main")
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError('This takes fits by name, as in dp.compare({"SDID": dp.sdid(panel)}).')
    check_choice("procedure", procedure, PROCEDURE_NAMES)
    pairs = {name: _checked(name, each) for name, each in fits.items()}
    levels = {result.level for _, result in pairs.values() if result}
    levels |= set() if level is None else {level}
    if len(levels) > 1:
        raise ValueError("The intervals have different confidence levels. Give them the same one.")
    check_level(shared := next(iter(levels), 0.95))
    inferred = partial(infer, procedure=procedure, draws=draws, seed=seed, alternative=alternative)
    remarks: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, (fit, result) in steps("Comparing", list(pairs.items())):
        if isinstance(fits[name], Fit):
            try:
                result = inferred(fit, shared, by_period=False)
            except NotApplicableError as refusal:
                remarks["No interval", str(refusal)].append(str(name))
            pairs[name] = fit, result
        if result:
            remarks["Inference", _procedure_note(result)].append(str(name))
    notes = [
        f"{lead}: {note}" if len(names) == len(pairs) else f"{lead} for {', '.join(names)}: {note}"
        for (lead, note), names in remarks.items()
    ]
    rows = pd.DataFrame(
        [_row(*pair) for pair in pairs.values()],
        pd.Index(list(pairs), name="fit", tupleize_cols=False),
    )
    if rows["outcome"].nunique() == 1:
        notes.insert(0, f"Outcome: {rows['outcome'].iloc[0]}.")
    pieces = tuple(result.pieces if result else None for _, result in pairs.values())
    return Comparison(shared, tuple(notes), rows, pieces)


def _checked(name: str, given: Any) -> tuple[Fit, Inference | None]:
    fit, result = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    if isinstance(fit, Inference):
        raise TypeError(f"{name!r} is a result without its fit. Give both, as (fit, result).")
    check_type(fit, Fit)
    if result is not None and not (
        isinstance(result, Inference)
        and math.isclose(result.estimate, fit.att, rel_tol=1e-6, abs_tol=fit.panel.rounding)
    ):
        raise ValueError(f"The result for {name!r} is not that fit's. Give (fit, dp.infer(fit)).")
    return fit, result


def _procedure_note(result: Inference) -> str:
    """Without the degrees of freedom, so that fits with the same procedure share a note."""
    sided = ", one-sided" if sum(map(math.isinf, result.interval)) == 1 else ""
    return re.sub(r"t with .* of freedom", "with Student's t", result.method) + f"{sided}."


def _row(fit: Fit, result: Inference | None) -> dict[str, object]:
    error = result.standard_error if result else None
    return {
        "effect": fit.att,
        "low": result.interval[0] if result else math.nan,
        "high": result.interval[1] if result else math.nan,
        "p_value": result.p_value if result else math.nan,
        "pre_rmse": fit.pre_mspe**0.5,
        "standard_error": math.nan if error is None else error,
        "treated_units": int(fit.estimated.any(axis=1).sum()),
        "control_units": len(fit.omega),
        "periods": len(fit.panel.periods),
        "outcome": fit.panel.label,
        "method": fit.method,
        "procedure": result.method if result else "",
    }
