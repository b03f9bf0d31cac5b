"""From a source to a Panel, or to a History if nobody is treated yet."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import frozen
from ..errors import PanelError, PanelWarning, warn
from ..panel import Panel
from .history import History
from .options import Options
from .shaping import Reading


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    unit: Any = None,
    time: Any = None,
    outcome: Any = None,
    treated: Any = None,
    start: Any = None,
    exclude: Any = (),
    *,
    treatment: Any = None,
    first: Any = None,
    last: Any = None,
    where: Mapping[Any, Any] | str | Sequence[str] | None = None,
    combine: Literal["sum", "mean"] | None = None,
    donors: Any = None,
    per: Any = None,
    log: bool | str | None = False,
    washout: int | str | None = 0,
    missing: Literal["error", "drop", "interpolate", "zero"] = "error",
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    date_order: Literal["dmy", "mdy"] | None = None,
) -> Panel:
    """Read a file as it was published, or a DataFrame, into a checked Panel.

    Aggregates such as "World" are left out of the donors. Every choice made in reading is in the
    panel's `notes`, and every reason for doubt in its `cautions`. All values may be given as text.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV, TSV, Excel, Stata or Parquet file, which may be zipped or gzipped.
    unit, time, outcome : str
        The columns of a long table. For a wide table give only `unit` (a column for each period)
        or only `time` (a column for each unit); `outcome` is then a display name. `time` may be a
        year and its half, quarter, month or week, as in ``["year", "qtr"]``.
    treated : label or list
        The treated units.
    start : period
        The first treated period.
    exclude : label or list
        Units to leave out. Their cells are not checked.
    treatment : str, optional
        A 0/1 column that replaces `treated` and `start`, and allows staggered adoption.
    first, last : period, optional
        The window, both ends included. Cells outside it are not checked.
    where : dict, optional
        The rows to keep, as ``{"column": value or list}`` or as texts like ``"sex=F"``.
    combine : {"sum", "mean"}, optional
        How to merge several rows for one unit and period.
    donors : list, optional
        The only donors to use. They are kept even if they are aggregates.
    per : str, optional
        A column to divide the outcome by.
    log : bool
        Whether to take the outcome's natural logarithm, after `per`.
    washout : int
        How many periods to leave out from each start on.
    missing : {"error", "drop", "interpolate", "zero"}
        Refuse gaps, drop incomplete donors, fill interior untreated gaps, or take gaps as zero.
    sheet : str, optional
        The Excel sheet, or the file in a zip. This and the rest are needed only when an error
        asks for them.
    encoding, delimiter : str, optional
        A text file's code page, and the character between its columns.
    decimal : {".", ","}, optional
        The decimal mark.
    date_order : {"dmy", "mdy"}, optional
        The order in dates such as 01/02/2024.

    Returns
    -------
    Panel

    Raises
    ------
    PanelError
        If the data are unusable or ambiguous. The message names the cells and the remedy.

    Examples
    --------
    >>> import donorpool as dp
    >>> file = dp.datasets.path("prop99")
    >>> panel = dp.read_panel(
    ...     file, "state", "year", "cigsale", "California", 1989, first=1980, log=True
    ... )
    >>> panel.n_pre, panel.outcome
    (9, 'log cigsale')
    >>> panel.notes[0]
    'Kept the window from 1980 to 2000: 21 of 31 periods.'
    """
    options = Options(
        unit=unit, time=time, outcome=outcome, treated=treated, start=start, exclude=exclude,
        treatment=treatment, first=first, last=last, where=where, combine=combine, donors=donors,
        per=per, log=log, washout=washout, missing=missing, sheet=sheet, encoding=encoding,
        delimiter=delimiter, decimal=decimal, date_order=date_order,
    )  # fmt: skip
    options.check_design()
    reading = Reading(source, options)
    numeric, unreadable = reading.other_columns()
    panel = Panel(
        reading.values,
        reading.grid.units,
        reading.grid.periods,
        reading.starts,
        reading.name,
        tuple(reading.notes.sentences),
        tuple(numeric),
        frozen(np.stack(list(numeric.values()))) if numeric else None,
        unreadable,
        tuple(reading.notes.cautions),
        reading.scale,
    )
    for alert in reading.notes.alerts:
        warn(alert, PanelWarning)
    return panel


def read_history(
    source: Any, unit: Any = None, time: Any = None, outcome: Any = None, **options: Any
) -> History:
    """Read a table in which nobody is treated, with the other options of `read_panel`."""
    checked = Options(unit, time, outcome, **options)
    if checked.treated or checked.washout or checked.start is not None or checked.treatment:
        raise PanelError("A history has no treatment. Leave out treated=, start= and washout=.")
    reading = Reading(source, checked)
    for alert in reading.notes.alerts:
        warn(alert, PanelWarning)
    return History(
        reading.values,
        reading.grid.units,
        reading.grid.periods,
        reading.name,
        tuple(reading.notes.sentences),
        tuple(reading.notes.cautions),
        reading.scale,
    )
