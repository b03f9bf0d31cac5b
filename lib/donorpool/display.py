"""One summary drives both the text and the HTML view of a result."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .periods import label

if TYPE_CHECKING:
    from .panel import Panel

LONG_CELL = 40  # a table's cell with more characters is prose, and may wrap


def number(value: object, digits: int = 4) -> str:
    """A number to about `digits` significant figures, without needless exponents."""
    if isinstance(value, bool) or not isinstance(value, Real):
        return label(value)
    if isinstance(value, Integral):
        return str(value)
    x = float(value)
    if math.isnan(x):
        return "–"
    if math.isinf(x):
        return "∞" if x > 0 else "-∞"
    return f"{x:,.0f}" if 10**digits - 1 <= abs(x) < 1e15 else f"{x + 0.0:.{digits}g}"


def decimals_for(size: float) -> int:
    """How many decimals give a number of this size three significant figures."""
    return max(0, 2 - math.floor(math.log10(size))) if 0 < size < math.inf else 2


def fixed(value: float, decimals: int) -> str:
    """A number with exactly so many decimals, to stand beside others of its kind."""
    return f"{value:z,.{decimals}f}" if math.isfinite(value) else number(value)


def interval(bounds: tuple[float, float], shown: Callable[[float], str] = number) -> str:
    """An interval as text."""
    return "empty" if math.isnan(bounds[0]) else f"[{shown(bounds[0])}, {shown(bounds[1])}]"


def union(pieces: Iterable[tuple[float, float]], shown: Callable[[float], str] = number) -> str:
    """A set of intervals as text."""
    return " ∪ ".join(interval(piece, shown) for piece in pieces) or "empty"


def percent(level: float) -> str:
    """A confidence level as text: 95%, 85.7%."""
    return f"{100 * level:.3g}%"


def count(n: int, noun: str) -> str:
    """Such as "1 period" or "3 periods"."""
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def unit_name(panel: Panel, name: object) -> str:
    """A unit in a label or a sentence. A bare number gets its column's name, as in "store 7"."""
    return f"{panel.units.name or 'unit'} {name}" if str(name).isdigit() else str(name)


def html_text(text: object) -> str:
    """Text that neither a browser nor MathJax will interpret."""
    return escape(str(text)).replace("$", "<span>$</span>")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A table with every cell formatted for reading."""
    shown = table.astype(object).map(number)
    return shown if isinstance(shown.index, pd.MultiIndex) else shown.rename(index=label)


def evenly(table: pd.DataFrame, alike: Container[object] = ()) -> pd.DataFrame:
    """A table's fractions as text, with one number of decimals in a column, or in all `alike`."""
    shown = table.copy()
    floats = np.array([pd.api.types.is_float_dtype(kind) for kind in table.dtypes], dtype=bool)
    shared = floats & np.array([name in alike for name in table.columns], dtype=bool)
    for k in np.flatnonzero(floats):
        sizes = np.abs(table.iloc[:, shared if shared[k] else [k]].to_numpy(dtype=float))
        sizes = sizes[(sizes > 0) & np.isfinite(sizes)]
        decimals = decimals_for(np.median(sizes) if len(sizes) else 1)
        shown.isetitem(k, [fixed(value, decimals) for value in table.iloc[:, k]])
    return shown


def html_table(table: pd.DataFrame) -> str:
    """A table as escaped HTML."""
    if table.index.nlevels == 1:  # put the index's name in the header, not on a row of its own
        table = table.rename_axis(index=None, columns=table.index.name)
    with pd.option_context("display.max_colwidth", None):
        html = as_text(table).to_html(border=0, classes="tex2jax_ignore mathjax_ignore")
    prose = 'style="white-space:normal;text-align:left;min-width:9em"'
    html = re.sub(rf"<(t[dh])>(?=[^<]{{{LONG_CELL + 1}}})", rf"<\1 {prose}>", html)
    return f'<div style="overflow-x:auto">{html}</div>'


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """A title, named facts, an optional table and notes."""

    title: str = ""
    facts: Mapping[str, object] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()

    def __repr__(self) -> str:
        width = max(map(len, self.facts), default=0)
        lines = [self.title] if self.title else []
        lines += [f"  {name:<{width}}  {number(value)}" for name, value in self.facts.items()]
        if self.table is not None:
            lines += ["", as_text(self.table).to_string()]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        rows = "".join(
            f'<tr><th style="text-align:left">{html_text(name)}</th>'
            f'<td style="text-align:left">{html_text(number(value))}</td></tr>'
            for name, value in self.facts.items()
        )
        parts = [f"<p><strong>{html_text(self.title)}</strong></p>"] if self.title else []
        parts += [f"<table>{rows}</table>"] if rows else []
        parts += [] if self.table is None else [html_table(self.table)]
        parts += [f"<p>{html_text(note)}</p>" for note in self.notes]
        return f"<div>{''.join(parts)}</div>"


class Displayed:
    """Mixin for results that print as their summary."""

    def summary(self) -> Summary:
        """The result in brief."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
