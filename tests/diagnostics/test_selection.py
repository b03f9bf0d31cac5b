"""Donor selection finds the best subset, and Hsiao, Ching and Wan's (2012) for Hong Kong."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from simulated import factor_values, from_values, make_panel


def by_enumeration(panel, criterion):
    n, found = panel.n_pre, {}
    for size in range(2, len(panel.donors) + 1):
        k = size + 2
        penalties = {
            "AIC": 2 * k,
            "AICc": 2 * k + 2 * k * (k + 1) / (n - k - 1),
            "BIC": k * np.log(n),
        }
        for rows in combinations(range(len(panel.donors)), size):
            X = np.column_stack((np.ones(n), panel.pool[list(rows), :n].T))
            loss = np.linalg.lstsq(X, panel.target[:n])[1][0]
            found[rows] = n * np.log(loss / n) + penalties[criterion]
    return min(found, key=found.get), min(found.values())


@pytest.mark.parametrize("criterion", ["AICc", "AIC", "BIC"])
@pytest.mark.parametrize("seed", range(8))
def test_the_search_equals_enumeration(seed, criterion):
    panel = make_panel(seed, n_units=3 + seed, n_pre=15 + seed)
    rows, value = by_enumeration(panel, criterion)
    chosen = dp.select_donors(panel, criterion)
    assert list(chosen.panel.donors) == list(panel.donors[list(rows)])
    assert chosen.value == pytest.approx(value)
    assert chosen.exhaustive


def test_hong_kong_after_the_economic_partnership(public):
    panel = dp.read_panel(public("hong_kong"), "Country", "Time", "GDP", "Hong Kong", 44)
    chosen = dp.select_donors(panel)
    published = {"Austria", "Italy", "Korea", "Mexico", "Norway", "Singapore"}
    assert set(chosen.panel.donors) == published
    fit = dp.ols(chosen.panel)
    assert fit.att == pytest.approx(0.0403, abs=5e-5)
    assert fit.att / fit.gap.iloc[44:].std() == pytest.approx(2.5134, abs=5e-5)


def test_hong_kong_after_the_handover(public):
    weights = {"Japan": -0.676, "Korea": -0.4323, "Taiwan": 0.7926, "United States": 0.486}
    others = ["China", "Indonesia", "Malaysia", "Philippines", "Singapore", "Thailand"]
    table = pd.read_csv(public("hong_kong"))
    table = table[table["Country"].isin(["Hong Kong", *weights, *others])]
    chosen = dp.select_donors(dp.read_panel(table, "Country", "Time", "GDP", "Hong Kong", 18))
    assert dp.ols(chosen.panel).weights.to_dict() == pytest.approx(weights, abs=5e-4)
    assert chosen.value == pytest.approx(-171.771, abs=5e-4)
    assert chosen.r_squared == pytest.approx(0.9314, abs=5e-5)


def test_many_donors_are_shortlisted_and_the_treated_periods_play_no_part():
    values = factor_values(np.random.default_rng(0), 60, 24)
    chosen = dp.select_donors(from_values(values, 18))
    table = chosen.to_frame()
    assert not chosen.exhaustive
    assert "12 of 59" in repr(chosen)
    assert set(table.index[table["searched"]]) == set(table["correlation"].abs().nlargest(12).index)
    values[:, 18:] = np.random.default_rng(1).normal(size=(60, 6))
    assert dp.select_donors(from_values(values, 18)).to_frame().equals(table)


def test_duplicate_and_constant_donors_are_passed_over_and_an_exact_fit_is_found():
    values = factor_values(np.random.default_rng(0), 8, 30)
    values[6], values[7] = 2 * values[5], 3.0
    values[0] = values[1] - 0.5 * values[2] + values[3]
    assert list(dp.select_donors(from_values(values, 24)).panel.donors) == ["u01", "u02", "u03"]


def test_refusals():
    with pytest.raises(dp.NotApplicableError, match="at least 6 periods"):
        dp.select_donors(make_panel(n_pre=5))
    with pytest.raises(ValueError, match='Use criterion="AICc" or criterion="AIC" or'):
        dp.select_donors(make_panel(), "R2")
    values = factor_values(np.random.default_rng(0), 5, 20)
    values[0] = 1
    with pytest.raises(dp.NotApplicableError, match="vary"):
        dp.select_donors(from_values(values, 15))
