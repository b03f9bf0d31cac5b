"""One summary drives both the text and the HTML view of a result."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from html import escape
from numbers import Integral, Real

import pandas as pd

from .periods import label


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


def interval(bounds: tuple[float, float]) -> str:
    """An interval as text."""
    return "empty" if math.isnan(bounds[0]) else f"[{number(bounds[0])}, {number(bounds[1])}]"


def union(pieces: Iterable[tuple[float, float]]) -> str:
    """A set of intervals as text."""
    return " ∪ ".join(map(interval, pieces)) or "empty"


def percent(level: float) -> str:
    """A confidence level as text: 95%, 85.7%."""
    return f"{100 * level:.3g}%"


def count(n: int, noun: str) -> str:
    """Such as "1 period" or "3 periods"."""
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def html_text(text: object) -> str:
    """Text that neither a browser nor MathJax will interpret."""
    return escape(str(text)).replace("$", "<span>$</span>")


def as_text(table: pd.DataFrame) -> pd.DataFrame:
    """A table with every cell formatted for reading."""
    shown = table.astype(object).map(number)
    return shown if isinstance(shown.index, pd.MultiIndex) else shown.rename(index=label)


def html_table(table: pd.DataFrame) -> str:
    """A table as escaped HTML."""
    if table.index.nlevels == 1:  # put the index's name in the header, not on a row of its own
        table = table.rename_axis(index=None, columns=table.index.name)
    with pd.option_context("display.max_colwidth", None):
        html = as_text(table).to_html(border=0, classes="tex2jax_ignore mathjax_ignore")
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
