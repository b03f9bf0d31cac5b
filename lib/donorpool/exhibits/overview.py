"""The scorecard across all notebooks, and the index of exhibits."""

from __future__ import annotations

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd

from .. import resources
from ..display import Summary
from ..plotting.style import BLUE, GREY, RED, Chart, canvas
from .scoring import CAVEAT, COLUMNS, PAPERS, STATUSES, not_public, published


def scorecard(folder: str) -> pd.DataFrame:
    """Every score that the notebooks saved under `folder`, in the papers' order."""
    parts = []
    for paper in PAPERS:
        files = sorted(Path(folder, paper).glob("scores_*.csv"))
        rows = pd.concat([*map(pd.read_csv, files), not_public(paper)])
        parts.append(rows.sort_values("exhibit", kind="stable"))
    return pd.concat(parts, ignore_index=True)[COLUMNS].astype(
        {"published": float, "ours": float, "tolerance": float}
    )


def headline(scores: pd.DataFrame) -> list[str]:
    """The counts in words, and a warning if some notebook has not been run."""
    words = []
    for name, in_text in (("table cells", False), ("results quoted in the texts", True)):
        rows = scores[(scores["exhibit"] == "text") == in_text]
        good, bad, private = ((rows["status"] == status).sum() for status in STATUSES)
        words.append(
            f"Of {len(rows):,} {name}, {good:,} are reproduced, {bad} differ, and {private} need "
            "data that are not public."
        )
    if cut := scores["note"].fillna("").str.startswith(CAVEAT).sum():
        words.append(f"{cut:,} of these were not run at the papers' sizes, so do not quote them.")
    if absent := sum(len(published(paper)) for paper in PAPERS) - len(scores):
        words.append(f"{absent:,} more values are missing, because their notebooks were not run.")
    return words


def tally(scores: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The number of values in each status, by the given columns."""
    scores = scores.assign(paper=scores["paper"].map(PAPERS))
    counts = pd.get_dummies(scores["status"]).reindex(columns=STATUSES, fill_value=False)
    return counts.groupby([scores[name] for name in by], sort=False).sum()


def plot_scorecard(scores: pd.DataFrame) -> Chart:
    """One bar per exhibit, split by status."""
    counts = tally(scores, "paper", "exhibit")
    names = [f"{paper}, {exhibit.replace('table', 'Table ')}" for paper, exhibit in counts.index]
    with canvas(counts, size=(6.8, 1.2 + 0.2 * len(counts))) as (chart, ax):
        left = counts.cumsum(axis=1) - counts
        for status, colour, hatch in zip(
            STATUSES, (BLUE, RED, GREY), ("", "////", ""), strict=True
        ):
            ax.barh(
                names,
                counts[status],
                left=left[status],
                color=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
                label=status,
            )
        ax.set(xlabel="Printed values", ylim=(len(counts) - 0.4, -0.6))
        ax.legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    return chart


def index(folder: str) -> pd.DataFrame:
    """Each of the papers' tables and figures, its notebook, its file, and whether that exists."""
    table = pd.read_csv(resources.DATA / "exhibits.csv")
    endings = table["exhibit"].str.startswith("table").map({True: ".csv", False: ".png"})
    table["file"] = table["paper"] + "/" + table["exhibit"] + endings
    table["built"] = [Path(folder, file).is_file() for file in table["file"]]
    return table.assign(paper=table["paper"].map(PAPERS)).set_index(["paper", "exhibit"])


def this_run(folder: str) -> Summary:
    """The hardware, the versions, and how long each executed notebook in `folder` took."""
    seconds = {
        path.stem: json.loads(path.read_bytes())["metadata"].get("donorpool", {}).get("seconds", 0)
        for path in sorted(Path(folder).glob("*.ipynb"))
        if not path.stem.startswith("00")
    }
    times = pd.Series(seconds | {"Total": sum(seconds.values())}).to_frame("seconds")
    processor, details = platform.processor(), Path("/proc/cpuinfo")
    for line in details.read_text().splitlines() if details.exists() else ():
        processor = line.partition(": ")[2] if line.startswith("model name") else processor
    system = f"{platform.system()} {platform.machine()}"
    facts = {"Hardware": f"{processor}, {os.cpu_count()} cores, {system}"}
    facts["Python"] = platform.python_version()
    packages = "donorpool numpy scipy pandas numba cvxpy matplotlib papermill"
    return Summary("", facts | {name: version(name) for name in packages.split()}, times)
