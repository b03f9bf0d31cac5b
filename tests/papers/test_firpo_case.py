"""The defaults that let Firpo and Possebom's analysis run on any panel."""

import math

import numpy as np
import pytest

import donorpool as dp
from donorpool_papers.firpo_possebom import application as steps
from donorpool_papers.firpo_possebom import figures as draw
from simulated import from_values, long, make_panel


@pytest.mark.parametrize("n_pre", [2, 3, 5, 30])
def test_default_predictors_cover_the_early_periods_once(n_pre):
    predictors = steps.outcome_means(make_panel(n_pre=n_pre))
    covered = [t for _, first, last in predictors for t in range(first, last + 1)]
    assert covered == list(range(n_pre))
    assert len(predictors) < n_pre


def test_searches_that_end_uncertified_are_counted():
    panel = make_panel(n_units=8)
    predictors = [("outcome", t, t) for t in range(6)]
    refits = [panel.assigned(np.array([j]), np.delete(np.arange(8), j), 30) for j in range(1, 8)]
    expected = sum(not dp.adh(other, predictors, budget=1).certified for other in refits)
    test, found = steps.every_placebo(dp.adh(panel, predictors, budget=1), "rmspe", "two-sided")
    assert found == expected > 0
    assert test.level == 7 / 8


def test_a_large_panel_gets_a_smaller_budget():
    large = steps.affordable_budget(make_panel(n_units=200, n_pre=700), 4)
    assert 200 <= large < steps.affordable_budget(make_panel(), 4) / 20


def test_a_filter_that_leaves_too_few_is_refused():
    test = dp.placebo(dp.sc(make_panel()), level=0.9)
    assert steps.good_fits(test, 100).n_assignments == 12
    with pytest.raises(dp.NotApplicableError, match="too few"):
        steps.good_fits(test, 1)


def test_a_rejection_is_undone_at_the_next_rank():
    test = dp.placebo(dp.sc(make_panel(n_units=14, effect=20)), "mean", level=12 / 14)
    found = steps.reversal(test)
    assert (test.rank, found.level) == (1, pytest.approx(11 / 14))
    assert found.phi == pytest.approx(math.log(39 / 11))
    accepted = test.using(null=20)
    assert list(steps.effect_bounds({"fit": accepted}, steps.reversal(accepted))[0]) == ["φ = 0"]


def test_another_outcome_keeps_its_complete_periods_about_the_start():
    panel = make_panel()
    frame = long(panel).assign(z=2 * panel.values.ravel())
    frame.loc[(frame["unit"] == "u03") & frame["time"].isin([9, 34]), "z"] = np.nan
    frame["early"] = frame["y"].where(frame["time"] < 30)
    panel = dp.read_panel(frame, "unit", "time", "y", "u00", 30)
    other = steps.outcome_panels(panel, "z")["z"]
    assert (other.start, list(other.treated)) == (30, ["u00"])
    assert other.values == pytest.approx(2 * panel.values[:, 10:34])
    change = steps.outcome_panels(panel, None)["change in y"]
    assert (change.start, change.values) == (30, pytest.approx(np.diff(panel.values)))
    with pytest.raises(dp.NotApplicableError, match="early must be known"):
        steps.outcome_panels(panel, ["early"])


def test_separate_interventions_share_no_donor_and_keep_their_starts():
    panel = from_values(make_panel().values, [20, 25, 25], 3)
    parts = steps.separate_interventions(panel).values()
    assert [part.start for part in parts] == [20, 25, 25]
    assert sorted(donor for part in parts for donor in part.donors) == list(panel.donors)


def test_figure_1_takes_an_assignment_that_was_sampled_twice():
    test = dp.placebo(dp.did(make_panel(n_treated=2)), "mean", draws=60, level=0.5)
    assert test.labels.has_duplicates
    groups = {"all": {"fit": test}, "good fits": {"fit": test.using(max_mspe_ratio=1)}}
    assert set(draw.placebo_gaps(groups, "both", "gap").data) == set(test.labels)
