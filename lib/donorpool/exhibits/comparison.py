"""Comparison: a scored table in the paper's layout, ours above the published value."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..display import html_text
from .scoring import DIFFERS, decimals
from .tables import latex_grid, spans

LEGEND = "Ours above, published below in brackets. † marks a difference beyond the tolerance."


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

    def table(self) -> pd.DataFrame:
        """Ours, the published value and the status, side by side for each column."""
        fields = {"ours": "", "published": " published", "status": " status"}
        parts = [self.wide(field).add_suffix(suffix) for field, suffix in fields.items()]
        return pd.concat(parts, axis=1)[[c + s for c in parts[0] for s in fields.values()]]

    @property
    def tally(self) -> str:
        """How many cells reproduce."""
        return f"{(self.scores['status'] != DIFFERS).sum()} of {len(self.scores)} reproduced."

    def _grid(self) -> tuple[list[list[str]], list[tuple[list[str], list[Any]]]]:
        """Column labels, and for each row its labels and its (ours, published, differs) cells."""
        printed, ours, status = (self.wide(field) for field in ("printed", "ours", "status"))
        rows, above = [], [""]
        for row in printed.index:
            cells = []
            for text, value, verdict in zip(
                printed.loc[row], ours.loc[row], status.loc[row], strict=True
            ):
                digits = 3 if "/" in text else decimals(text)
                cells.append(
                    (
                        f"{value:.{digits}f}" + "†" * (verdict == DIFFERS),
                        f"[{text}]",
                        verdict == DIFFERS,
                    )
                )
            parts = row.split(" | ")
            shown = ["" if parts[: k + 1] == above[: k + 1] else p for k, p in enumerate(parts)]
            rows.append((shown, cells))
            above = parts
        return [column.split(" | ") for column in printed.columns], rows

    def latex(self) -> str:
        """The table as LaTeX. A long one has each published value beside ours, to fit a page."""
        columns, rows = self._grid()
        body, legend = [], LEGEND
        for labels, cells in rows:
            if len(rows) > 24:
                legend = LEGEND.replace(" above", "").replace(" below", "")
                body.append(labels + [f"{ours} {theirs}" for ours, theirs, _ in cells])
            else:
                body += [labels + [c[0] for c in cells], [""] * len(labels) + [c[1] for c in cells]]
        return latex_grid([""] * len(rows[0][0]), columns, body, f"{self.caption} {legend}")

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
            for ours, theirs, differs in cells:
                shown = f'<b style="color:#B34700">{ours}</b>' if differs else ours
                line += (
                    f'<td>{shown}<br><span style="color:#767676">{html_text(theirs)}</span></td>'
                )
            lines.append(line)
        return (
            f"<p><strong>{html_text(self.caption)}</strong> {self.tally} {LEGEND}</p>"
            f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"
        )
