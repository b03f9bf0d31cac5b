import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.estimators.augmented import block_losses, single_period_errors
from simulated import from_values, make_panel, market_values


@pytest.fixture(scope="module")
def kansas(public):
    table = pd.read_csv(public("kansas")).eval("quarter = 4 * year_qtr")
    return dp.read_panel(table, "state", "quarter", "lngdpcapita", treatment="treated")


def test_kansas_against_augsynth(kansas):
    assert dp.augmented(kansas, penalty=0.0787).att == pytest.approx(-0.0401, abs=1e-4)
    assert dp.augmented(kansas).att == pytest.approx(-0.0401, abs=0.003)


def test_ten_blocks_leave_kansas_at_plain_sc(kansas):
    assert dp.augmented(kansas, folds=10).att == pytest.approx(-0.0295, abs=5e-5)


def literal_errors(panel, held, intercept, penalty):
    """Move the held periods to the end, and treat them."""
    early = panel.values[:, : panel.n_pre]
    moved = np.hstack((np.delete(early, held, axis=1), early[:, held]))
    fit = dp.augmented(from_values(moved, panel.n_pre - len(held)), penalty, intercept=intercept)
    return fit.residuals[-len(held) :]


@pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize(("n_units", "n_pre"), [(6, 15), (25, 9), (40, 3)])
def test_held_out_errors_are_literal_refits(intercept, n_units, n_pre):
    panel, penalties = make_panel(n_units=n_units, n_pre=n_pre), np.array([100, 1, 1e-4])
    problem = panel.pool[:, :n_pre], panel.target[:n_pre], intercept, penalties
    singles = [
        [literal_errors(panel, [t], intercept, p)[0] for p in penalties] for t in range(n_pre)
    ]
    assert single_period_errors(*problem) == pytest.approx(np.array(singles), abs=1e-6)
    blocks = [
        [np.mean(literal_errors(panel, held, intercept, p) ** 2) for p in penalties]
        for held in np.split(np.arange(n_pre), 3)
    ]
    assert block_losses(*problem, 3) == pytest.approx(np.array(blocks), abs=1e-6)


def test_the_intercept_gives_every_unit_its_own_level():
    panel = make_panel(n_units=20, n_pre=12)
    fit = dp.augmented(panel, intercept=True)
    centred = panel.with_values(panel.values - panel.values[:, :12].mean(axis=1, keepdims=True))
    assert fit.residuals == pytest.approx(dp.augmented(centred, fit.penalty).residuals)
    moved = fit.refit(panel.with_values(panel.values + 50 * np.arange(20)[:, None]))
    assert (moved.att, moved.penalty) == pytest.approx((fit.att, fit.penalty))
    everything = panel.pool, panel.target, slice(None)
    left = panel.target - fit.model.solve(*everything).predict(panel.pool)
    assert fit.model.residuals(panel.pool, panel.target[None], slice(None))[0] == pytest.approx(
        left
    )


def test_the_choice_ignores_units_of_measurement_and_treated_outcomes():
    values = market_values(np.random.default_rng(0), 15, 50)
    fit = dp.augmented(from_values(values, 40))
    values[0, 40:] += 7
    assert dp.augmented(from_values(values / 1e6, 40)).att == pytest.approx((fit.att + 7) / 1e6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "2 or more"),
        ({"folds": 5, "penalty": 1}, "not both"),
        ({"intercept": "x"}, "True or False"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        dp.augmented(make_panel(), **options)
