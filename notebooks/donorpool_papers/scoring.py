"""Comparison with the papers' published values, by one rule.

A simulated value is reproduced when it is within three standard errors of the difference, counting
Monte Carlo error on both sides, plus half the last published digit. A deterministic value gets half
the last digit plus a solver tolerance. Agreement counts only if that tolerance is narrow.
Nothing outside this module reads a published value.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator, NullFormatter

from donorpool import resources
from donorpool.display import html_text
from donorpool.latex import latex_grid, spans
from donorpool.plotting.charts import BLUE, GREY, RED, Chart, canvas

from .cells import Cell, Sharper

PAPERS = {
    "li": "Li",
    "firpo_possebom": "Firpo & Possebom",
    "cao_dowd": "Cao & Dowd",
    "sdid": "Arkhangelsky et al.",
    "li_shankar": "Li & Shankar",
}
REPRODUCED, DIFFERS, NOT_PUBLIC = "reproduced", "differs", "data not public"
EXPLAINED, INCONCLUSIVE = "explained", "inconclusive"
VERDICTS = (REPRODUCED, EXPLAINED, INCONCLUSIVE, DIFFERS, NOT_PUBLIC)
# A tolerance is narrow up to this share of the published value, and always up to this size.
WIDEST_SHARE, ALWAYS_NARROW = 0.25, 0.05
CAVEAT = "Not the paper's size:"
COLUMNS = [
    *("paper", "exhibit", "row", "column", "published", "ours", "tolerance", "status", "note"),
    *("verdict", "reading", "ours_under_reading", "verdict_under_reading"),
    *("sharper", "sharper_miss", "sharper_tolerance"),
    *("tolerance_under_reading", "sharper_tolerance_under_reading"),
]
Cells = Mapping[tuple[str, str], Cell]


class Reading(NamedTuple):
    """Our results under an inferred design: a departure from the text that its tables suggest."""

    name: str
    cells: Cells


class Judgement(NamedTuple):
    """How one of our values stands against a published one."""

    published: float
    tolerance: float
    within: bool  # that tolerance
    # The sharper comparison, if one was needed and is narrower, in the published value's units.
    sharper: str = ""
    sharper_miss: float = math.nan
    sharper_tolerance: float = math.nan
    miss: float = 0.0  # how far our value lies from the published one, or beyond its bound

    @property
    def agrees(self) -> bool:
        """Whether every comparison that was made passes."""
        if not self.sharper:
            return self.within
        return self.within and abs(self.sharper_miss) <= self.sharper_tolerance

    @property
    def telling(self) -> bool:
        """Whether the tolerance is narrow enough for agreement to mean something."""
        tolerance = self.sharper_tolerance if self.sharper else self.tolerance
        return tolerance <= max(WIDEST_SHARE * abs(self.published), ALWAYS_NARROW)


@cache
def _read(file: str) -> pd.DataFrame:
    return pd.read_csv(resources.DATA / "published" / file, dtype=str, na_filter=False)


def published(paper: str, exhibit: str | None = None) -> pd.DataFrame:
    """A paper's published values, as text and in its own order."""
    table = _read(f"{paper}.csv")
    return table.copy() if exhibit is None else table[table["exhibit"] == exhibit]


@cache
def _printed(paper: str) -> dict[tuple[str, str, str], str]:
    return {(x.exhibit, x.row, x.column): x.printed for x in published(paper).itertuples()}


def decimals(printed: str) -> int:
    """How many digits follow the point."""
    return len(printed.partition(".")[2])


def is_exact(printed: str) -> bool:
    """A fraction such as 3/17, or a plain zero, was not rounded."""
    return "/" in printed or printed == "0"


def _parse(printed: str) -> tuple[float, float]:
    """A published value, and how far rounding may have moved it."""
    rounding = 0.0 if is_exact(printed) else 0.5 * 10 ** -decimals(printed)
    return float(Fraction(printed.lstrip("<>"))), rounding


def judge(printed: str, cell: Cell, paper: str = "") -> Judgement:
    """Compare one value. A leading ">" or "<" marks a published bound.

    `paper` is where the anchors of a sharper comparison are published.
    """
    value, rounding = _parse(printed)
    theirs = cell.their_error**2
    if cell.their_trials:
        theirs += value * (1 - value) / cell.their_trials
    tolerance = 3 * math.sqrt(cell.error**2 + theirs) + rounding + cell.solver_tolerance
    excess = cell.value - value
    beyond = {">": -excess, "<": excess}.get(printed[0], abs(excess))
    plain = Judgement(value, tolerance, bool(beyond <= tolerance), miss=beyond)
    if plain.telling or cell.sharper is None:
        return plain
    miss, narrower = _remainder(paper, printed, cell.value, cell.sharper)
    if narrower < tolerance:
        return plain._replace(
            sharper=cell.sharper.name, sharper_miss=miss, sharper_tolerance=narrower
        )
    return plain


def _remainder(paper: str, printed: str, ours: float, rule: Sharper) -> tuple[float, float]:
    """The miss that the anchors do not account for and its tolerance, in the published units."""
    terms = [(printed, ours, 1.0)]
    terms += [
        (_printed(paper)[a.exhibit, a.row, a.column], a.value, -a.slope) for a in rule.anchors
    ]
    miss, tolerance = 0.0, 3 * rule.error
    for text, our_value, weight in terms:
        value, rounding = _parse(text)
        if not rule.log:
            miss += weight * (our_value - value)
            tolerance += abs(weight) * rounding
        elif value > rounding and our_value > 0:
            miss += weight * math.log(our_value / value)
            tolerance += abs(weight) * math.log(value / (value - rounding))
        else:
            return math.nan, math.inf
    if not rule.log:
        return miss, tolerance
    value = _parse(printed)[0]
    return math.copysign(value * math.expm1(abs(miss)), miss), value * math.expm1(tolerance)


def verdict(as_printed: Judgement, under_reading: Judgement | None = None) -> str:
    """One of VERDICTS, for a value that we can compute.

    An inferred design explains a value by coming close to it, and never by widening its tolerance.
    """
    if as_printed.agrees:
        return REPRODUCED if as_printed.telling else INCONCLUSIVE
    if not (under_reading and under_reading.agrees):
        return DIFFERS
    close = under_reading.telling and under_reading.miss <= as_printed.tolerance
    return EXPLAINED if close else INCONCLUSIVE


def score(paper: str, exhibit: str, cells: Cells, reading: Reading | None = None) -> pd.DataFrame:
    """Scorecard rows for the given cells, with the published text of each in `printed`.

    A `reading` need hold only the cells that it changes.
    """
    table = published(paper, exhibit)
    keys = list(zip(table["row"], table["column"], strict=True))
    name, inferred = reading or ("", {})
    if {*cells, *inferred} - set(keys) or (exhibit != "text" and set(keys) - set(cells)):
        odd = sorted(set(keys) ^ {*cells, *inferred})[:3]
        raise KeyError(f"The cells of {paper} {exhibit} do not match the published ones: {odd}")
    notes = _read(f"{paper}_notes.csv")
    known = [(n.rows_with, n.note) for n in notes.itertuples() if n.exhibit == exhibit]
    rows = []
    for key, printed in zip(keys, table["printed"], strict=True):
        if key not in cells:
            continue
        ours = judge(printed, cells[key], paper)
        other = judge(printed, inferred[key], paper) if key in inferred else None
        found = verdict(ours, other)
        row = {"paper": paper, "exhibit": exhibit, "row": key[0], "column": key[1]}
        row |= {"ours": cells[key].value, "printed": printed, "verdict": found}
        row |= ours._asdict() | {"status": REPRODUCED if ours.within else DIFFERS}
        row |= {"note": "", "reading": "", "verdict_under_reading": ""}
        if other:
            row |= {"reading": name, "ours_under_reading": inferred[key].value}
            row["verdict_under_reading"] = verdict(other)
            row["tolerance_under_reading"] = other.tolerance
            row["sharper_tolerance_under_reading"] = other.sharper_tolerance
        if found == DIFFERS:
            row["note"] = next((note for part, note in known if part in key[0]), "Cause unknown.")
        rows.append(row)
    return pd.DataFrame(rows, columns=[*COLUMNS, "printed"])


def readings(paper: str, variants: Mapping[str, Mapping[str, Cells]]) -> pd.DataFrame:
    """How many cells of each exhibit agree under each design or convention."""

    def count(exhibit: str, cells: Cells) -> str:
        return f"{(score(paper, exhibit, cells)['verdict'] != DIFFERS).sum()} of {len(cells)}"

    counts = {
        reading: {exhibit: count(exhibit, cells) for exhibit, cells in exhibits.items()}
        for reading, exhibits in variants.items()
    }
    return pd.DataFrame(counts).T.rename_axis("reading")


def not_public(paper: str) -> pd.DataFrame:
    """Scorecard rows for the values that need proprietary data."""
    table = published(paper)
    table = table[table["data"] == "proprietary"]
    note = "Needs the proprietary Warby Parker sales."
    table = table.assign(paper=paper, status=NOT_PUBLIC, verdict=NOT_PUBLIC, note=note)
    table["published"] = [_parse(printed)[0] for printed in table["printed"]]
    return table.reindex(columns=COLUMNS)


_COUNTED = {EXPLAINED: "explained", INCONCLUSIVE: "inconclusive", DIFFERS: "different"}
_MARKS = {
    EXPLAINED: ("*", "agrees only under the inferred design"),
    INCONCLUSIVE: ("?", "agrees only within a tolerance too wide to show much"),
    DIFFERS: ("†", "differs"),
}


class _Shown(NamedTuple):
    """The lines of one cell, as text."""

    ours: str = ""
    published: str = ""
    under_reading: str = ""
    verdict: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Scorecard rows of one exhibit. A " | " in a label separates the levels of a header."""

    scores: pd.DataFrame
    caption: str

    def wide(self, field: str = "ours") -> pd.DataFrame:
        """One scorecard column in the paper's layout."""
        rows, columns = self.scores["row"].unique(), self.scores["column"].unique()
        table = self.scores.pivot(index="row", columns="column", values=field)
        return table.reindex(index=rows, columns=columns).rename_axis(columns=None)

    @property
    def reading(self) -> str:
        """The name of the inferred design, if there is one."""
        return max(self.scores["reading"])

    def table(self) -> pd.DataFrame:
        """Ours, the published value, the status and the verdict, side by side for each column."""
        fields = {"ours": "", "published": " published", "status": " status", "verdict": " verdict"}
        if self.reading:
            fields["ours_under_reading"] = " under the reading"  # a released name
        parts = [self.wide(field).add_suffix(suffix) for field, suffix in fields.items()]
        return pd.concat(parts, axis=1)[[c + s for c in parts[0] for s in fields.values()]]

    @property
    def tally(self) -> str:
        """How many cells have each verdict."""
        counts = self.scores["verdict"].value_counts()
        words = [f"{counts.get(REPRODUCED, 0)} of {len(self.scores)} reproduced"]
        words += [f"{counts[name]} {word}" for name, word in _COUNTED.items() if name in counts]
        return ", ".join(words) + "."

    def _legend(self) -> str:
        words = "Each cell has our value, then the published one in brackets"
        if self.reading:
            words += f", then ours under an inferred design ({self.reading}) in parentheses"
        found = set(self.scores["verdict"])
        marks = [f"{mark} {meaning}." for name, (mark, meaning) in _MARKS.items() if name in found]
        return " ".join([f"{words}.", *marks])

    def _grid(self) -> tuple[list[list[str]], list[tuple[list[str], list[_Shown]]]]:
        """Column labels, and for each row its labels and its cells."""
        shown = {(x.row, x.column): _shown(x) for x in self.scores.itertuples()}
        columns, rows, above = self.scores["column"].unique(), [], [""]
        for row in self.scores["row"].unique():
            parts = row.split(" | ")
            labels = ["" if parts[: k + 1] == above[: k + 1] else p for k, p in enumerate(parts)]
            rows.append((labels, [shown.get((row, column), _Shown()) for column in columns]))
            above = parts
        return [column.split(" | ") for column in columns], rows

    def latex(self) -> str:
        """The table as LaTeX. A long one has each published value beside ours, to fit a page."""
        columns, rows = self._grid()
        body, depth = [], 3 if self.reading else 2
        for labels, cells in rows:
            if len(rows) * depth > 54:
                body.append(labels + [" ".join(cell[:depth]) for cell in cells])
                continue
            for k in range(depth):
                body.append(([""] * len(labels) if k else labels) + [cell[k] for cell in cells])
        return latex_grid([""] * len(rows[0][0]), columns, body, f"{self.caption} {self._legend()}")

    def __repr__(self) -> str:
        return f"{self.caption} {self.tally}"

    def _repr_html_(self) -> str:
        columns, rows = self._grid()
        lines = [
            f'<th colspan="{len(rows[0][0])}"></th>'
            + "".join(
                f'<th colspan="{n}" style="text-align:center">{html_text(name)}</th>'
                for name, n in spans(columns, level)
            )
            for level in range(len(columns[0]))
        ]
        for labels, cells in rows:
            line = "".join(f'<th style="text-align:left">{html_text(x)}</th>' for x in labels)
            lines.append(line + "".join(map(_html_cell, cells)))
        return (
            f"<p><strong>{html_text(self.caption)}</strong> {self.tally} "
            f'{html_text(self._legend())}</p><div style="overflow-x:auto">'
            f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table></div>"
        )


def _shown(score: Any) -> _Shown:
    digits = 3 if is_exact(score.printed) else decimals(score.printed)
    mark = _MARKS[score.verdict][0] if score.verdict in _MARKS else ""
    inferred = f"({score.ours_under_reading:.{digits}f})" if score.reading else ""
    return _Shown(f"{score.ours:.{digits}f}{mark}", f"[{score.printed}]", inferred, score.verdict)


def _html_cell(cell: _Shown) -> str:
    ours = f'<b style="color:#B34700">{cell.ours}</b>' if cell.verdict == DIFFERS else cell.ours
    lines = [ours, f'<span style="color:#767676">{html_text(cell.published)}</span>']
    if cell.under_reading:
        lines.append(f'<span style="color:#0072B2">{cell.under_reading}</span>')
    return f"<td>{'<br>'.join(lines)}</td>"


def against_diagonal(
    table: pd.DataFrame,
    x: str,
    y: str,
    xlabel: str,
    ylabel: str,
    marked: np.ndarray,
    names: tuple[str, str],
    log: bool = False,
) -> Chart:
    """A scatter about the line of equality. `names` label the unmarked and the marked rows."""
    with canvas(table, size=(4.8, 4.6)) as (chart, ax):
        ends = table[[x, y]].min().min(), table[[x, y]].max().max()
        ax.plot(ends, ends, color=GREY, linestyle="-", linewidth=1)
        for rows, name, marker, colour in zip(
            (~marked, marked), names, "oD", (BLUE, RED), strict=True
        ):
            if rows.any():
                ax.plot(
                    table[x][rows],
                    table[y][rows],
                    marker,
                    color=colour,
                    markersize=4.5,
                    fillstyle="none" if marker == "o" else "full",
                    label=name,
                )
        ax.set(xlabel=xlabel, ylabel=ylabel)
        if log:
            ax.set(xscale="log", yscale="log")
            for axis in (ax.xaxis, ax.yaxis):
                axis.set_major_locator(
                    LogLocator(subs=(1, 2, 5) if ends[1] < 300 * ends[0] else (1,))
                )
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter(NullFormatter())
        ax.legend(loc="upper left")
    return chart


def ours_against_published(scores: pd.DataFrame, quantity: str, log: bool = False) -> Chart:
    """Scorecard rows as a scatter."""
    differs = (scores["status"] == "differs").to_numpy()
    table = scores.set_index(["exhibit", "row", "column"])[["published", "ours", "status"]]
    labels = f"Published {quantity}", f"Our {quantity}"
    return against_diagonal(
        table, "published", "ours", *labels, differs, ("within the tolerance", "beyond it"), log
    )
