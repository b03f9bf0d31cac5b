"""A notebook's exhibits, with their scores against the paper's and the verdicts on its claims."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from html import escape
from typing import Any

import pandas as pd
from IPython.display import display

from donorpool.display import html_text
from donorpool.inference.result import Inference
from donorpool.saving import Saver, csv_text

from .scoring import CAVEAT, COLUMNS, Cells, Comparison, Reading, score
from .verdicts import Claim

CLAIM_COLUMNS = ["claim", "verdict", "evidence", "exhibit", "section"]
# Tables and files keep the released labels on the left. Pages show those on the right.
_IN_WORDS = {
    "holds only under the reading": "holds only under the inferred design",
    "reading": "design",
    "as printed": "stated",
    "only as printed": "only stated",
    "under the reading": "inferred",
    "early RMSE": "pre-treatment RMSE",
    "RMSE before": "pre-treatment RMSE",
    "Mean effect": "ATT",
    "Inverted test, leave-one-out": "Our intervals, leave-one-out",
    "No direct effect": "Size: no direct effect",
    "A direct effect of 5": "Power: an effect of 5",
}


def inference_table(results: Mapping[str, Inference]) -> pd.DataFrame:
    """One row for each procedure."""
    rows = {name: (r.estimate, *r.interval, r.p_value) for name, r in results.items()}
    return pd.DataFrame(rows, ["effect", "low", "high", "p_value"]).T.rename_axis("procedure")


def claims_table(claims: Iterable[Claim]) -> pd.DataFrame:
    """One row for each claim."""
    rows = [(x.text, x.verdict, x.evidence, x.exhibit, x.section) for x in claims]
    return pd.DataFrame(rows, columns=CLAIM_COLUMNS)


def in_words(label: Any) -> Any:
    """A released label as a reader should see it."""
    return _IN_WORDS.get(label, label)


def show_table(table: pd.DataFrame, folder: str = "") -> None:
    """Show those rows. Each `exhibit`, if that column is there, links to a file in `folder`."""
    table = table[["section", *table.columns.drop("section")]]
    table = table.assign(verdict=table["verdict"].map(in_words))

    def cell(column: str, text: str) -> str:
        shown = html_text(text)
        if column == "verdict":
            shown = f"<strong>{shown}</strong>"
        elif column == "exhibit":
            address = escape(f"{folder}/{text}")
            shown = f'<a href="{address}">{shown}</a>'
        return f'<td style="text-align:left">{shown}</td>'

    rows = ["".join(f'<th style="text-align:left">{name.capitalize()}</th>' for name in table)]
    rows += ["".join(map(cell, table.columns, row)) for row in table.itertuples(index=False)]
    html = f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
    text = "\n".join(f"{row.claim} [{row.verdict}] {row.evidence}" for row in table.itertuples())
    display({"text/html": html, "text/plain": text}, raw=True)


class Exhibits(Saver):
    """A notebook's outputs in `folder/paper`, with their scores against that paper's."""

    def __init__(self, folder: str, paper: str = "", stamp: str = "") -> None:
        super().__init__(folder, paper, stamp)
        self.paper = paper
        self._scores: list[pd.DataFrame] = []

    def table(
        self,
        name: str,
        table: pd.DataFrame,
        caption: str,
        most: int = 45,
        skip: int = 0,
        plain: pd.DataFrame | None = None,
    ) -> None:
        """Save a table, and show it with its headings `in_words` unless `plain` is given."""
        if plain is None:
            plain = table.rename(columns=in_words).rename_axis(index=in_words)
        super().table(name, table, caption, most, skip, plain)

    def compare(
        self,
        exhibit: str,
        cells: Cells,
        caption: str,
        name: str = "",
        reading: Reading | None = None,
    ) -> Comparison:
        """Score our values against a published table or "text", then save and show both."""
        scores = score(self.paper, exhibit, cells, reading)
        result = Comparison(scores, self._caption(caption))
        self._scores.append(result.scores)
        self._csv(name or exhibit, result.table())
        self.write(f"{name or exhibit}.tex", result.latex())
        display(result)
        return result

    def intervals(
        self, name: str, results: Mapping[str, Inference], caption: str, more: Any = ()
    ) -> None:
        """Save and show a table of procedures, with any `more` columns."""
        table = inference_table(results).assign(**dict(more))
        headings = {"effect": "ATT", "low": "interval from", "high": "to", "p_value": "p-value"}
        self.table(name, table, caption, plain=table.rename(columns=headings))

    def save_scores(self, notebook: str, caveat: str = "") -> pd.DataFrame:
        """Save the scorecard rows of all comparisons so far, for the overview to collect."""
        scores = pd.concat(self._scores, ignore_index=True)[COLUMNS]
        if caveat:
            scores["note"] = f"{CAVEAT} {caveat}. " + scores["note"]
        self.write(f"scores_{notebook}.csv", csv_text(scores))
        return scores

    def claims(self, notebook: str, claims: Iterable[Claim], caveat: str = "") -> None:
        """Show the verdict on each of the paper's claims, and save them for the overview."""
        table = claims_table(claims)
        if caveat:
            table["evidence"] = f"{CAVEAT} {caveat}. " + table["evidence"]
        self.write(f"claims_{notebook}.csv", csv_text(table))
        show_table(table.drop(columns="exhibit"))
