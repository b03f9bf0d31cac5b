"""Comparison: a scored table in the paper's layout, ours above the published value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import pandas as pd

from ..display import html_text
from .scoring import DIFFERS, EXPLAINED, INCONCLUSIVE, REPRODUCED, decimals, is_exact
from .tables import latex_grid, spans

_COUNTED = {EXPLAINED: "explained", INCONCLUSIVE: "inconclusive", DIFFERS: "different"}
_MARKS = {
    EXPLAINED: ("*", "agrees only under the reading"),
    INCONCLUSIVE: ("?", "is within a tolerance too wide to show much"),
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
        """The name of the inferred reading, if there is one."""
        return max(self.scores["reading"])

    def table(self) -> pd.DataFrame:
        """Ours, the published value, the status and the verdict, side by side for each column."""
        fields = {"ours": "", "published": " published", "status": " status", "verdict": " verdict"}
        if self.reading:
            fields["ours_under_reading"] = " under the reading"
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
            words += f", then ours under an inferred reading ({self.reading}) in parentheses"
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
