"""Check data/published against the papers' text: python check_transcription.py FOLDER.

FOLDER holds li.txt, firpo_possebom.txt, cao_dowd.txt, sdid.txt and li_shankar.txt. Each table must
be one unbroken run of the paper's decimal numbers, and each quoted value must appear in the text.
"""

from __future__ import annotations

import re
import sys
from pathlib import Path

import pandas as pd

from donorpool_papers.scoring import PAPERS, published

# Three numbers in Li's tables are misprinted with a space or a comma.
MENDED = {". 0126": ".0126", "880,1]": "880.1]", "242,4]": "242.4]"}
# σ = 0.5 and α0 = 0.5 are row labels inside tables, in which no result is printed as 0.5.
LABEL = "0.5"


def runs(paper: str, table: pd.DataFrame) -> list[pd.Series]:
    """The stretches of a table that are consecutive in the text."""
    if paper != "firpo_possebom":
        return [table["printed"]]
    # This paper's text gives each panel by columns: the first two, and apart from them the rest.
    order = table["column"].factorize()[0]
    table = table.assign(order=order, panel=table["row"].str.rpartition("|")[0], early=order < 2)
    parts = table.sort_values("order", kind="stable").groupby(["panel", "early"])
    return [part["printed"] for _, part in parts]


def problems(paper: str, text: str) -> list[str]:
    """What does not match."""
    for wrong, right in MENDED.items():
        text = text.replace(wrong, right)
    numbers = [x for x in re.findall(r"(?<![\d.])-?\d*\.\d+", text) if x != LABEL]
    stream, found = f" {' '.join(numbers)} ", []
    for exhibit, table in published(paper).groupby("exhibit"):
        if exhibit != "text":
            found += [exhibit for run in runs(paper, table) if f" {' '.join(run)} " not in stream]
            continue
        for row in table.itertuples():
            value = row.printed.lstrip("<>")
            forms = [value, f"{value[2:]}%"] if re.fullmatch(r"0\.\d\d", value) else [value]
            if not any(re.search(rf"(?<![\d.]){re.escape(form)}(?!\d)", text) for form in forms):
                found.append(row.row)
    return [f"{paper}: {name} is not as printed" for name in found]


if __name__ == "__main__":
    texts = {paper: Path(sys.argv[1], f"{paper}.txt").read_text("utf-8") for paper in PAPERS}
    if wrong := [problem for paper, text in texts.items() for problem in problems(paper, text)]:
        sys.exit("\n".join(wrong))
    print(f"All {sum(len(published(paper)) for paper in PAPERS):,} values are as printed.")
