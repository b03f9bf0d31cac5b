"""The verdict, the minimum detectable effect, and what a spend bought."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import donorpool as dp
from donorpool.report import Analysis, Settings
from donorpool.report.campaign import campaign, campaign_words
from donorpool.report.verdict import minimum_detectable, verdict_on
from simulated import from_values, make_panel

PROP99 = Settings(None, "state", "year", "cigsale", "California", 1989)


def sales(effect):
    return from_values(make_panel(n_units=24, effect=effect).values + 100, 30)


@pytest.mark.parametrize(
    ("effect", "options", "verdict", "said"),
    [
        (4, {}, "increase", "An increase."),
        (-4, {}, "decrease", "A decrease."),
        (0, {}, "inconclusive", "Only effects below -"),
        (0, {"smallest_effect": 3}, "negligible", "smaller than the 3 that matters"),
        (0, {"smallest_effect": "3%"}, "negligible", "smaller than the 3% that matters"),
        (0, {"smallest_effect": "3%", "log": True}, "negligible", "Negligible."),
        (0, {"smallest_effect": 0.2}, "inconclusive", "To detect an effect of 0.2, the error"),
        (0, {"smallest_effect": "0.2%", "log": True}, "inconclusive", "would sharpen"),
        (4, {"smallest_effect": 9}, "increase", "whole interval is smaller than the 9"),
        (4, {"smallest_effect": 1}, "increase", "whole interval is beyond the 1"),
        (4, {"smallest_effect": 4}, "increase", "may be smaller or larger"),
        (
            4,
            {"alternative": "less"},
            "inconclusive",
            "looked only for a fall, and the estimate is a rise",
        ),
        (4, {"alternative": "greater"}, "increase", "or higher"),
        (4, {"procedure": "placebo", "level": 0.99}, "inconclusive", "cannot go below 0.042"),
    ],
)
def test_each_verdict(analyzed, effect, options, verdict, said):
    analysis = analyzed(sales(effect), **options)
    assert json.loads(analysis.json())["verdict"] == verdict
    assert said in " ".join(analysis.opening())


def test_without_an_interval(analyzed):
    assert analyzed(make_panel(n_units=3, effect=9)).verdict == "inconclusive"
    record = json.loads(Analysis(PROP99, with_interval=False).json())
    assert record["verdict"] is record["minimum_detectable_effect"] is None


def test_a_set_with_no_one_sign_or_no_members():
    found = dp.Inference("test", -2.0, 0.95, (-5.0, 9.0), 0.01, _pieces=((-5, -1), (7, 9)))
    assert verdict_on(found, None) == "inconclusive"
    assert verdict_on(replace(found, interval=(math.nan,) * 2, _pieces=()), None) == "decrease"


def test_a_percentage_that_matters_is_one_of_the_percent_interval(analyzed):
    widest = analyzed(sales(0)).effects().iloc[-1, 1:].abs().max()
    for factor, verdict in ((1.001, "negligible"), (0.999, "inconclusive")):
        assert analyzed(sales(0), smallest_effect=f"{widest * factor}%").verdict == verdict


def test_the_minimum_detectable_effect(prop99):
    analysis = Analysis(PROP99)
    expected = dp.backtest(prop99, ["sdid"]).loc["sdid", "detectable"]
    assert analysis.detectable == pytest.approx(expected)
    assert analysis.detectable_percent == pytest.approx(100 * expected / (60.35 + 15.6054), 1e-4)
    assert "effect is 38.7 (50.9% of" in analysis.opening()[0]
    for side, quantile in (("two-sided", 0.975), ("less", 0.95)):
        normal = dp.infer(analysis.fit, procedure="published", alternative=side)
        textbook = stats.norm.ppf([quantile, 0.8]).sum() * normal.standard_error
        for each in (normal, replace(normal, standard_error=None)):
            assert minimum_detectable(each, side) == pytest.approx(textbook)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"smallest_effect": "much"}, "as in 2.5 or 5%"),
        ({"smallest_effect": -1}, "positive size"),
        ({"smallest_effect": 5, "log": True}, "must be in per cent"),
        ({"spend": 1, "planned_cost": -2}, "must be positive"),
        ({"spend": 0}, "other than zero"),
        ({"spend": math.nan}, "other than zero"),
        ({"value_per_unit": 2}, "no effect without spend="),
        ({"spend": 1, "per": "retprice"}, "makes the outcome a rate"),
        ({"spend": 1, "outcome": "lnincome", "first": 1975, "last": 1995}, "like a logarithm"),
        ({"smallest_effect": "5%", "outcome": "lnincome", "first": 1975, "last": 1995}, "own unit"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(ValueError, match=words):
        Analysis(replace(PROP99, **options))


@pytest.mark.parametrize(
    ("value", "break_even", "said"),
    [
        (9, "exceeded", "the spend paid"),
        (2, "inside", "may or may not"),
        (1, "missed", "lost money"),
    ],
)
def test_what_a_spend_bought(analyzed, value, break_even, said):
    analysis = analyzed(sales(4), spend=48, value_per_unit=value)
    total, low, high = 6 * np.array([analysis.fit.att, *analysis.result.interval])
    own = json.loads(analysis.json())["campaign"]
    assert [own["cost_per_unit"], *own["cost_per_unit_interval"]] == pytest.approx(
        [48 / total, 48 / high, 48 / low]
    )
    assert [own["return_on_spend"], *own["return_on_spend_interval"]] == pytest.approx(
        [value * total / 48, value * low / 48, value * high / 48]
    )
    assert own["break_even"] == break_even and said in campaign_words(analysis)[0]


def test_the_cost_is_unbounded_if_the_spend_may_have_bought_nothing(analyzed):
    unsure = analyzed(sales(0.3), spend=48)
    assert campaign(unsure).cost_per_unit_interval == pytest.approx(
        (8 / unsure.result.interval[1], math.inf)
    )
    assert "unbounded" in campaign_words(unsure)[0]
    assert json.loads(unsure.json())["campaign"]["cost_per_unit_interval"][1] is None
    assert "unbounded" not in campaign_words(analyzed(sales(4), spend=48))[0]
    assert campaign(analyzed(sales(-4), spend=48)).cost_per_unit_interval == (math.inf, math.inf)


def test_without_a_value_nothing_is_said_to_have_paid(analyzed):
    analysis = analyzed(sales(4), spend=480)
    assert campaign(analysis).break_even is campaign(analysis).value_per_unit is None
    [words] = campaign_words(analysis)
    assert "is itself money, break-even is above" in words and "lost money" not in words


def test_in_logarithms_the_detectable_change_has_a_direction():
    for side, sign in (("two-sided", -1), ("less", -1), ("greater", 1)):
        found = Analysis(replace(PROP99, log=True, alternative=side))
        assert 1 + sign * found.detectable_percent / 100 == pytest.approx(
            math.exp(sign * found.detectable)
        )


def test_a_cut_and_an_unwanted_outcome_mirror_a_spend(analyzed):
    up, down = sales(4), from_values(200 - sales(4).values, 30)
    spent = campaign(analyzed(up, spend=48, value_per_unit=9))
    cut = analyzed(down, spend=-48, value_per_unit=9)
    avoided = analyzed(down, spend=48, value_per_unit=-9)
    for mirror in (cut, avoided):
        assert np.hstack(campaign(mirror)[4:8]) == pytest.approx(np.hstack(spent[4:8]))
    assert "so the cut lost money" in campaign_words(cut)[0]
    assert "unit avoided" in campaign_words(avoided)[0]


def test_a_lift_in_logarithms_is_counted_in_units(analyzed):
    values = sales(0).values.copy()
    added = 0.5 * values[0, 30:].sum()
    values[0, 30:] *= 1.5
    found = campaign(analyzed(from_values(values, 30), spend=1, log=True))
    assert found.incremental == pytest.approx(added, rel=0.02)
