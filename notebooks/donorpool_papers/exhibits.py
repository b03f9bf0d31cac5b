"""What a paper's notebook works with: its panel, and its exhibits with their scores and claims."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display

from donorpool import datasets
from donorpool.display import html_text
from donorpool.errors import listing
from donorpool.options import READING, Options
from donorpool.panel import Panel, as_list
from donorpool.plotting.fits import unit_name
from donorpool.reading import read_panel
from donorpool.saving import OWN_DATA, Saver, csv_text, say

from .cells import Claim
from .scoring import CAVEAT, COLUMNS, Cells, Comparison, Reading, score

CLAIM_COLUMNS = ["claim", "verdict", "evidence", "exhibit"]


def claims_table(claims: Iterable[Claim]) -> pd.DataFrame:
    """One row for each claim."""
    rows = [(claim.text, claim.verdict, claim.evidence, claim.exhibit) for claim in claims]
    return pd.DataFrame(rows, columns=CLAIM_COLUMNS)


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


_AXIS_LABELS = {
    "showroom": "Weekly sales (dollars)",
    "basque": "GDP per head (1986 $1,000s)",
    "prop99": "Cigarette sales (packs per head)",
}


class Exhibits(Saver):
    """A notebook's outputs in `folder/paper`, with their scores against that paper's."""

    def __init__(self, folder: str, paper: str = "", stamp: str = "") -> None:
        super().__init__(folder, paper, stamp)
        self.paper = paper
        self._scores: list[pd.DataFrame] = []

    def compare(
        self,
        exhibit: str,
        cells: Cells,
        caption: str,
        name: str = "",
        reading: Reading | None = None,
    ) -> Comparison:
        """Score our values against a printed table, or against "text", then save and show both."""
        scores = score(self.paper, exhibit, cells, reading)
        result = Comparison(scores, self._caption(caption))
        self._scores.append(result.scores)
        self._csv(name or exhibit, result.table())
        self.write(f"{name or exhibit}.tex", result.latex())
        display(result)
        return result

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


@dataclass(frozen=True)
class Case:
    """`own` is true for anything but the paper's data, read as the paper read them."""

    panel: Panel
    own: bool
    ylabel: str
    exhibits: Exhibits
    folder: str  # for a second `Exhibits`, with another stamp

    @classmethod
    def collect(cls, names: Mapping[str, Any], paper: str, dataset: str) -> Case:
        """Read the panel that a notebook's parameters, among its `globals()`, describe.

        Without `data` they change the paper's `dataset`.
        """
        given = Options(**{name: names[name] for name in READING if name in names}).given()
        given = {name: value for name, value in given.items() if (name, value) != ("washout", 0)}
        source, stamp = names["data"], ""
        own = source is not None
        design = datasets.DESIGNS[dataset]
        if "treatment" in given:  # it replaces a notebook's default unit and start
            defaults = [name for name in ("treated", "start") if given.get(name) == design[name]]
            given = {name: value for name, value in given.items() if name not in defaults}
        if source is None:
            own = any(_text(value) != _text(design.get(name)) for name, value in given.items())
            given = _changed(design, given)
            source, stamp = _paper_data(dataset, names.get("seed", 0))
        panel = read_panel(source, **given)
        folder = Path(names["output_dir"])
        if own:
            folder = folder / OWN_DATA if any((folder / paper).glob("scores_*.csv")) else folder
            words = f"This is not the paper's case. Exhibits go to {(folder / paper).as_posix()}."
            display({"text/plain": words}, metadata={OWN_DATA: True}, raw=True)
        label = names.get("ylabel") or (panel.outcome if own else _AXIS_LABELS[dataset])
        return cls(panel, own, label, Exhibits(str(folder), paper, stamp), str(folder))

    @property
    def name(self) -> str:
        """The first units to be treated, for a label or a sentence."""
        first = self.panel.units[self.panel.starts == self.panel.starts.min()]
        return listing((unit_name(self.panel, unit) for unit in first), 3)

    def first_cohort(self) -> Panel:
        """The panel, or its earliest cohort if it is staggered."""
        if not self.panel.staggered:
            return self.panel
        say("The method needs one start, so the earliest cohort is used. Exclude it for the next.")
        return self.panel.cohorts()[self.panel.start]

    def of_the_paper(self, step: str) -> bool:
        """Whether to run a `step` that concerns the paper's own case. If not, say so."""
        if self.own:
            say(f"Skipped, because it concerns the paper's own case: {step}.")
        return not self.own


def _text(value: Any) -> list[str]:
    """A value in a form that is the same for 1989, "1989" and [1989]."""
    return [str(item) for item in as_list(value)]


def _changed(design: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The paper's design with the reader's changes. Units that it left out stay out."""
    changed = {**design, **given}
    left_out = [*as_list(design.get("exclude")), *as_list(given.get("exclude"))]
    return changed | {"exclude": list(dict.fromkeys(left_out))}


def _paper_data(dataset: str, seed: int) -> tuple[Any, str]:
    """What `read_panel` reads, and the stamp for its exhibits."""
    if dataset == "showroom":
        return datasets.showroom(seed), "simulated stand-in"
    return datasets.basque_table() if dataset == "basque" else datasets.path(dataset), ""
