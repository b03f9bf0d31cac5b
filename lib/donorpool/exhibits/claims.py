"""The papers' claims and our verdicts on them, as a table."""

from __future__ import annotations

from collections.abc import Iterable
from html import escape

import pandas as pd
from IPython.display import display

from ..display import html_text
from ..studies.cells import Claim

COLUMNS = ["claim", "verdict", "evidence", "exhibit"]


def claims_table(claims: Iterable[Claim]) -> pd.DataFrame:
    """One row for each claim."""
    rows = [(claim.text, claim.verdict, claim.evidence, claim.exhibit) for claim in claims]
    return pd.DataFrame(rows, columns=COLUMNS)


def show_table(table: pd.DataFrame, folder: str = "") -> None:
    """Show those rows. Each `exhibit`, if that column is there, links to a file in `folder`."""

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
