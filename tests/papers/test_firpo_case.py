"""The defaults that let Firpo and Possebom's analysis run on any panel."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool_papers.firpo_possebom import application as steps
from donorpool_papers.firpo_possebom import claims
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


def basque_like(loss):
    """A fit and its test on 14 regions from 1955 to 1997, the first with a loss from 1970.

    The others spread out in the last four years, so that no loss is significant then.
    """
    values = np.outer(np.linspace(-1, 1, 14), np.r_[[0] * 15, [1] * 24, [60] * 4])
    values += np.random.default_rng(0).normal(0, 0.01, values.shape)
    values[0, 15:] = -loss
    panel = replace(from_values(100 + values, 15), periods=pd.RangeIndex(1955, 1998))
    fit = dp.did(panel)
    return fit, dp.placebo(fit, "mean", alternative="less", level=12 / 14)


def test_the_basque_claims_follow_the_gap_and_every_set_of_weights():
    def verdicts(*cases):
        fits, tests = (dict(enumerate(each)) for each in zip(*cases, strict=True))
        return [claim.verdict for claim in claims.application_claims(fits, tests)]

    lasting, gain = basque_like(np.full(28, 20.0)), basque_like(np.full(28, -20.0))
    passing = basque_like(np.r_[[20.0] * 24, [-20.0] * 4])
    assert verdicts(lasting) == ["holds", "reversed", "reproduced, but not supported"]
    assert verdicts(passing)[2] == "holds"
    assert verdicts(gain)[::2] == ["reversed", "reversed"]
    assert verdicts(lasting, gain)[0] == "holds in part"


def test_only_the_local_optimum_makes_the_basque_rejection_fragile(basque):
    weights = dp.datasets.path("basque_r_synth_weights")
    fits = {"R": dp.from_weights(basque, weights, (1960, 1969))}
    fits["ours"] = dp.adh(basque, dp.datasets.BASQUE_PREDICTORS, (1960, 1969))
    tests = {
        k: dp.placebo(fit, "t", alternative="less", max_mspe_ratio=5, level=0.8)
        for k, fit in fits.items()
    }
    assert claims.application_claims({"R": fits["R"]}, tests)[1].verdict == "holds"
    assert claims.application_claims(fits, tests)[1].verdict == "holds in part"


def test_power_curves_take_a_readers_own_statistic_as_released():
    table = pd.DataFrame({"θ2": [0.1, 0.5], "mine": [0.1, 0.6]}, pd.Index([0, 1], name="λ"))
    (legend,) = draw.power_curves({"All": table}).legends
    assert [text.get_text() for text in legend.texts] == ["θ2, RMSPE ratio", "mine"]
