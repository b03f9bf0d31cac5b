"""The scorecard across all notebooks, and the index of exhibits."""

from __future__ import annotations

import json
import os
import platform
from importlib.metadata import version
from pathlib import Path

import pandas as pd
from IPython.display import display

from donorpool import resources
from donorpool.display import Summary
from donorpool.files import relative_path
from donorpool.plotting.charts import BLUE, COLOURS, GREY, RED, Chart, canvas
from donorpool.saving import say

from . import verdicts
from .exhibits import CLAIM_COLUMNS, in_words, show_table
from .scoring import (
    CAVEAT,
    COLUMNS,
    DIFFERS,
    INCONCLUSIVE,
    PAPERS,
    REPRODUCED,
    VERDICTS,
    Judgement,
    not_public,
    published,
    verdict,
)

_FILLS = ((BLUE, ""), (COLOURS[6], "...."), (COLOURS[5], "xxxx"), (RED, "////"), (GREY, ""))


def scorecard(folder: str) -> pd.DataFrame:
    """Every score that the notebooks saved under `folder`, in the papers' order."""
    parts = []
    for paper in PAPERS:
        files = sorted(Path(folder, paper).glob("scores_*.csv"))
        rows = pd.concat([*map(pd.read_csv, files), not_public(paper)])
        parts.append(rows.sort_values("exhibit", kind="stable"))
    scores = pd.concat(parts, ignore_index=True)[COLUMNS]
    for k, row in scores[scores["verdict"].isna()].iterrows():  # saved by version 1.0
        found = Judgement(row["published"], row["tolerance"], row["status"] == REPRODUCED)
        scores.loc[k, "verdict"] = verdict(found)
    return scores.astype({"published": float, "ours": float, "tolerance": float})


def claims(folder: str) -> pd.DataFrame:
    """Every claim that the notebooks tested and saved under `folder`."""
    parts = [
        pd.read_csv(file, dtype=str).assign(paper=paper)
        for paper in PAPERS
        for file in sorted(Path(folder, paper).glob("claims_*.csv"))
    ]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()
    return table.reindex(columns=["paper", *CLAIM_COLUMNS]).fillna("")


def claims_headline(table: pd.DataFrame) -> str:
    """How many claims have each verdict."""
    counts = table["verdict"].value_counts().reindex(verdicts.VERDICTS).dropna()
    found = "; ".join(f"{in_words(str(name))}, {count:.0f}" for name, count in counts.items())
    return (
        f"Verdicts on {len(table)} claims: {found}." if found else "No claim has been tested yet."
    )


def show_claims(table: pd.DataFrame, folder: str, executed: str) -> None:
    """Show each paper's claims, with links that work from the folder of executed notebooks."""
    say(claims_headline(table))
    for paper, rows in table.groupby("paper", sort=False):
        link = Path(relative_path(Path(folder, str(paper)), Path(executed))).as_posix()
        display(Summary(PAPERS[str(paper)]))
        show_table(rows[CLAIM_COLUMNS], link)


def headline(scores: pd.DataFrame) -> list[str]:
    """The counts in words, and a warning if some notebook has not been run."""
    words = []
    for name, in_text in (("table cells", False), ("results quoted in the texts", True)):
        rows = scores[(scores["exhibit"] == "text") == in_text]
        good, explained, unclear, bad, private = ((rows["verdict"] == v).sum() for v in VERDICTS)
        words.append(
            f"Of {len(rows):,} {name}, {good:,} are reproduced, {explained} are explained by an "
            f"inferred design, {unclear} are inconclusive, {bad} differ, and {private} need data "
            "that are not public."
        )
    if sharpened := ((scores["verdict"] == REPRODUCED) & scores["sharper"].notna()).sum():
        words.append(
            f"{sharpened} of the reproduced values are pinned down only relative to others that "
            "share their draws. Their levels agree too, but within a wide tolerance."
        )
    if loosely := ((scores["verdict"] == INCONCLUSIVE) & ~_agrees_as_stated(scores)).sum():
        words.append(
            f"{loosely} of the inconclusive values miss under the stated design, and agree under "
            "an inferred one only because its tolerance is wide."
        )
    if cut := scores["note"].fillna("").str.startswith(CAVEAT).sum():
        words.append(f"{cut:,} of these were not run at the papers' sizes, so do not quote them.")
    if absent := sum(len(published(paper)) for paper in PAPERS) - len(scores):
        words.append(f"{absent:,} more values are missing, because their notebooks were not run.")
    return words


def tally(scores: pd.DataFrame, *by: str) -> pd.DataFrame:
    """The number of values with each verdict, by the given columns."""
    scores = scores.assign(paper=scores["paper"].map(PAPERS))
    counts = pd.get_dummies(scores["verdict"]).reindex(columns=VERDICTS, fill_value=False)
    return counts.groupby([scores[name] for name in by], sort=False).sum()


def _agrees_as_stated(scores: pd.DataFrame) -> pd.Series:
    missed = scores["sharper_miss"].astype(float).abs() > scores["sharper_tolerance"].astype(float)
    return (scores["status"] == REPRODUCED) & ~missed


def under_readings(scores: pd.DataFrame) -> pd.DataFrame:
    """For each inferred design and exhibit, how many values agree under it and the stated one."""
    rows = scores[scores["reading"].notna()]
    stated, inferred = _agrees_as_stated(rows), rows["verdict_under_reading"] != DIFFERS
    columns = {"values": 1, "as printed": stated, "under the reading": inferred}
    columns["only as printed"] = stated & ~inferred
    keys = [rows["paper"].map(PAPERS), rows["reading"], rows["exhibit"]]
    return pd.DataFrame(columns).groupby(keys, sort=False).sum()


def differences(scores: pd.DataFrame) -> pd.DataFrame:
    """How many values differ, by exhibit and by what is known about them."""
    rows = scores[scores["verdict"] == DIFFERS]
    counts = rows.groupby(["paper", "exhibit", "note"], sort=False).size()
    return counts.to_frame("values").reset_index("note")


def plot_scorecard(scores: pd.DataFrame) -> Chart:
    """One bar per exhibit, split by verdict."""
    counts = tally(scores, "paper", "exhibit")
    names = [f"{paper}, {exhibit.replace('table', 'Table ')}" for paper, exhibit in counts.index]
    with canvas(counts, size=(6.8, 1.2 + 0.2 * len(counts))) as (chart, ax):
        left = counts.cumsum(axis=1) - counts
        for name, (colour, hatch) in zip(VERDICTS, _FILLS, strict=True):
            ax.barh(
                names,
                counts[name],
                left=left[name],
                color=colour,
                hatch=hatch,
                edgecolor="white",
                linewidth=0,
                label=name,
            )
        ax.set(xlabel="Published values", ylim=(len(counts) - 0.4, -0.6))
        chart.legend(ncols=5, loc="outside upper center", columnspacing=1, handlelength=1.4)
    return chart


def index(folder: str) -> pd.DataFrame:
    """Each of the papers' exhibits: its notebook, its data, its file, and whether that exists."""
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
