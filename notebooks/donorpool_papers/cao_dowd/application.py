"""Cao and Dowd (2019), section 6, on any panel."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from donorpool.arrays import Ints
from donorpool.errors import NotApplicableError, PanelError, check_level, listing, muted
from donorpool.estimators.regression import sc
from donorpool.panel import MIN_DONORS, Panel, find
from donorpool.periods import label
from donorpool.spillovers import SpilloverFit, effect_map, held_out_gaps, spillover

from ..cells import Table, exact


def authors_intervals(fit: SpilloverFit, level: float) -> pd.DataFrame:
    """Figure 7's error bars as the authors' code draws them: the estimate plus Hazen quantiles of
    the pre-treatment errors. Inverting the test would subtract them."""
    pre, post = fit.gap.iloc[: fit.panel.n_pre], fit.gap.iloc[fit.panel.n_pre :]
    low, high = np.quantile(pre, [(1 - level) / 2, (1 + level) / 2], method="hazen")
    return pd.DataFrame({"low": post + low, "high": post + high})


# The paper lists none. These are in its authors' R code, where Virginia may stand for Vermont.
AUTHORS_EXPOSED = (
    *("Connecticut", "Delaware", "Idaho", "Maine", "Nevada", "New Hampshire", "New Mexico"),
    *("Rhode Island", "Utah", "Virginia"),
)
IN_SAMPLE, LEAVE_ONE_OUT = "Authors' intervals, in-sample", "Inverted test, leave-one-out"


def heaviest_donors(panel: Panel) -> list[Any]:
    """Up to three donors, and a third at most, whose exposure would bias the estimate most."""
    with muted():
        weights = sc(panel, intercept=True).weights
    return list(weights.nlargest(min(3, max(1, len(weights) // 3))).index)


def gap_tables(fit: SpilloverFit, in_sample: SpilloverFit, level: float) -> dict[str, pd.DataFrame]:
    """Figure 7 under each kind of residual: both gaps, SP's interval, and the spillover test."""
    versions: dict[str, Any] = {
        IN_SAMPLE: (in_sample, authors_intervals(in_sample, level)),
        LEAVE_ONE_OUT: (fit, fit.intervals(level).by_period),
    }
    tables = {}
    for name, (each, bounds) in versions.items():
        table = bounds[["low", "high"]].reindex(fit.panel.periods)
        table["SP"], table["SCM"] = each.gap, each.unadjusted.gap
        table["spillover_p"] = np.nan
        if each.spillovers.size:
            table["spillover_p"] = each.test_spillover().by_period["p_value"]
        tables[name] = table
    return tables


def verdicts_by_period(table: pd.DataFrame, level: float) -> pd.DataFrame:
    """What one of those tables finds in each treated period."""
    post = table.dropna(subset="low")
    columns = {
        "a significant effect": (post["low"] > 0) | (post["high"] < 0),
        "significant spillovers": post["spillover_p"] <= check_level(level),
        "SCM outside SP's interval": ~post["SCM"].between(post["low"], post["high"]),
    }
    return pd.DataFrame(columns)


def findings(tables: Mapping[str, pd.DataFrame], level: float) -> pd.DataFrame:
    """How many treated periods have each finding, and how wide the intervals are."""
    columns = {}
    for name, table in tables.items():
        counts = verdicts_by_period(table, level).sum().add_prefix("Periods with ")
        width = (table["high"] - table["low"]).mean()
        columns[name] = {**counts.astype(float).to_dict(), "Width of an interval": width}
    return pd.DataFrame(columns).rename_axis("finding")


RANDOM_LISTS = 60
# Real spillovers on the listed donors would reach this placebo's gaps, so it is only a guide.
WITH_LISTED = "Random other donors called exposed"
WITHOUT_LISTED = "The same, with the listed donors left out"


def placebo_rejections(
    panel: Panel, exposed: Any, level: float, covariates: Any = None
) -> pd.DataFrame:
    """The share of periods in which "no spillover" is rejected where there is none to find.

    A row for each placebo that the panel allows, and a column for each kind of residual.
    """
    exposed, rows = panel.units[find(exposed, panel.units, "unit")], {}
    start = panel.n_pre - panel.n_pre // 2
    with suppress(NotApplicableError, PanelError), muted():
        backdated = panel.assigned(panel.treated_rows, panel.donor_rows, start, panel.n_pre)
        fit = spillover(backdated, exposed, covariates=covariates)
        lists = [backdated.units.get_indexer(exposed)]
        rows[f"The same list, from a false start in {label(backdated.start)}"] = fit, lists
    rng, unlisted = np.random.default_rng(0), panel.donors.difference(exposed)
    if len(unlisted) >= len(exposed) + MIN_DONORS:
        drawn = [rng.choice(unlisted, len(exposed), replace=False) for _ in range(RANDOM_LISTS)]
        for name, each in ((WITH_LISTED, panel), (WITHOUT_LISTED, panel.without(exposed))):
            with muted():
                fit = spillover(each, covariates=covariates)
            rows[name] = fit, [each.units.get_indexer(names) for names in drawn]
    if not rows:
        raise NotApplicableError("The panel is too small for a placebo of the spillover test.")
    shares = {name: _rejections(fit, lists, level) for name, (fit, lists) in rows.items()}
    return pd.DataFrame(shares).T.rename_axis("placebo")


def _rejections(fit: SpilloverFit, lists: list[Ints], level: float) -> dict[str, float]:
    """`test_spillover` for each list of exposed rows. All share the fit's synthetic controls."""
    panel, n_pre, identity = fit.panel, fit.panel.n_pre, np.eye(len(fit.B))
    covariates = None if fit.covariates is None else fit.covariates[:, :, :n_pre]
    held_out = held_out_gaps(panel.values[:, :n_pre], fit.B, covariates)
    maps = np.array([effect_map(fit.B, identity[:, [*panel.treated_rows, *x]])[x] for x in lists])
    observed, shares = np.sum((maps @ fit.gaps[:, n_pre:]) ** 2, axis=1), {}
    for kind, gaps in (("in-sample", fit.gaps[:, :n_pre]), ("leave-one-out", held_out)):
        null = np.sum((maps @ gaps) ** 2, axis=1)
        p_values = np.mean(null[:, None] >= observed[:, :, None], axis=2)
        shares[kind] = float(np.mean(p_values <= check_level(level)))
    return shares


def rejects_placebos(shares: pd.Series, level: float) -> bool:
    """Whether a placebo with a true null is rejected over three times as often as it should be."""
    return bool((shares.drop(WITH_LISTED, errors="ignore") > 3 * (1 - level)).any())


def placebo_caution(placebos: pd.DataFrame, level: float) -> str:
    """What the placebos say about the leave-one-out test on this panel."""
    if rejects_placebos(placebos["leave-one-out"], level):
        return (
            "Caution. Even with leave-one-out gaps, the test rejects over three times as often as "
            "it should where there is nothing to find. On this panel its rejections above are no "
            "evidence of spillovers, and the intervals by period are probably too narrow."
        )
    return "With leave-one-out gaps, these placebos show no large excess of false rejections."


def resemblance_distances(panel: Panel) -> pd.Series:
    """A stand-in for a map: the donors ranked 0, 1, 2, ... by how closely they move with the
    treated units before the start."""
    gaps = (panel.pool - panel.target)[:, : panel.n_pre]
    return pd.Series(gaps.std(axis=1), panel.donors).rank(method="first") - 1


def effects_by_list(panel: Panel, lists: Mapping[str, Any], covariates: Any) -> pd.DataFrame:
    """The ATT under each list of exposed donors that identifies it."""
    effects = {}
    for name, exposed in lists.items():
        try:
            with muted():
                effects[name] = spillover(panel, exposed, covariates=covariates).att
        except NotApplicableError:
            continue
    return pd.Series(effects).to_frame("effect")


def quoted_values(tables: Mapping[str, pd.DataFrame], level: float) -> Table:
    """The two counts in the paper's introduction, by the authors' own procedure."""
    found = verdicts_by_period(tables[IN_SAMPLE], level)
    counts = {
        "Years after 1990 without evidence of spillovers": sum(
            ~found.loc[1991:, "significant spillovers"]
        ),
        "Of the first five years, those with SCM outside the interval": sum(
            found["SCM outside SP's interval"].iloc[:5]
        ),
    }
    return {(row, "value"): exact(count) for row, count in counts.items()}


def papers_other_lists(exposed: list[Any]) -> dict[str, list[Any]]:
    """Two other lists that the paper's text suggests."""
    vermont = dict.fromkeys("Vermont" if state == "Virginia" else state for state in exposed)
    return {"Nevada only": ["Nevada"], "Vermont for Virginia": list(vermont)}


def remarks(tables: Mapping[str, pd.DataFrame], level: float) -> list[str]:
    """What the two panels of Figure 7 say about the first years."""
    theirs, ours = (verdicts_by_period(tables[name], level) for name in (IN_SAMPLE, LEAVE_ONE_OUT))
    before = [listing(x.loc[:1990].query("`significant spillovers`").index) for x in (theirs, ours)]
    side = [
        "outside" if x.loc[1990, "SCM outside SP's interval"] else "inside" for x in (theirs, ours)
    ]
    return [
        "The paper reports spillovers only after 1990. Before 1991, our run of the authors' test "
        f"finds them in {before[0] or 'no year'}, and the leave-one-out test in "
        f"{before[1] or 'no year'}. Their code may differ from the text, or use another list of "
        "states. And with 38 weights fitted to 19 years, the in-sample test rejects easily.",
        f"The paper notes that SCM's estimate for 1990 lies outside SP's interval. It is {side[0]} "
        f"the authors' interval here, and {side[1]} the leave-one-out one.",
    ]
