"""The procedures that `infer` takes by name, against slow, literal formulas."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.stats import norm
from scipy.stats import t as student

import donorpool as dp
from donorpool.inference.conformal import _invert
from donorpool.inference.ranks import comparable_placebos, rank_row
from donorpool.inference.result import ALTERNATIVES, check_resolution, normal_test, rank_test
from donorpool.inference.standard_errors import standard_errors
from simulated import from_values, make_panel


def check(result, effects, errors, dfs):
    rows = [(result.standard_error, *result.interval, result.p_value)]
    rows += list(result.by_period[["standard_error", "low", "high", "p_value"]].to_numpy())
    half, p_values = student.ppf(0.95, dfs) * errors, 2 * student.sf(np.abs(effects) / errors, dfs)
    expected = np.c_[errors, effects - half, effects + half, p_values]
    assert np.array(rows) == pytest.approx(expected, nan_ok=True)


def effects(fit):
    return np.r_[fit.att, fit.residuals[fit.panel.n_pre :]]


@pytest.mark.parametrize("noise", [0.2, 5])
@pytest.mark.parametrize("n_treated", [1, 2])
def test_placebo_se_is_widened_for_few_donors_and_for_a_poor_fit(noise, n_treated):
    values = np.random.default_rng(0).standard_normal((6 + n_treated, 14))
    values[:n_treated] *= noise
    fit, donors = dp.sdid(from_values(values, 10, n_treated)), values[n_treated:]
    placebos = [
        dp.sdid(from_values(np.vstack((donors[list(c)], np.delete(donors, c, 0))), 10, n_treated))
        for c in combinations(range(6), n_treated)
    ]
    worse = fit.pre_mspe / np.mean([each.pre_mspe for each in placebos])
    assert (worse > 1) == (noise > 1)
    spread = np.std([effects(each) for each in placebos], axis=0)
    result = dp.infer(fit, 0.9, procedure="placebo_se")
    check(result, effects(fit), spread * (6 / 5 * max(1, worse)) ** 0.5, 5)
    paper = dp.infer(fit, 0.9, procedure="published")
    assert (paper.standard_error, paper.p_value) == pytest.approx(
        (spread[0], 2 * norm.sf(abs(fit.att) / spread[0]))
    )


def test_the_bootstrap_redraws_units_until_both_groups_are_there():
    panel, rng, draws = make_panel(0, 5, 8, 3, 3), np.random.default_rng(4), []
    while len(draws) < 30:
        rows = np.sort(rng.integers(0, 5, 5))
        if 1 <= (treated := np.sum(rows < 3)) <= 3:
            draws.append(effects(dp.did(from_values(panel.values[rows], 8, treated))))
    fit, spread = dp.did(panel), np.std(draws, axis=0)
    check(
        dp.infer(fit, 0.9, procedure="bootstrap", draws=30, seed=4),
        effects(fit),
        spread * 2**0.5,
        1,
    )
    paper = dp.infer(fit, procedure="published", draws=30, seed=4)  # no room for placebos
    assert paper.standard_error == pytest.approx(spread[0])
    with pytest.raises(dp.NotApplicableError, match="some units twice"):
        dp.standard_error(
            replace(fit, supports=replace(fit.supports, repeated_units=False)), "bootstrap"
        )


def test_the_jackknife_by_event_time_is_literal():
    panel = from_values(make_panel(0, 11, 6, 3).values, [5, 6, 6, 7, 7], 5)
    fit, drops = dp.did(panel), [dp.did(panel.without([unit])) for unit in panel.units]
    paths = [each.events["effect"].reindex(fit.events.index) for each in drops]
    errors = np.r_[np.std([each.att for each in drops]), np.nanstd(paths, axis=0)] * 10**0.5
    units = np.r_[5, fit.events["units"]]
    errors[units == 1] = np.nan
    result = dp.infer(fit, 0.9, procedure="jackknife")
    check(result, np.r_[fit.att, fit.events["effect"]], errors, np.maximum(units - 1, 1))


def test_staggered_placebos_take_over_the_starts():
    values = make_panel(0, 7, 6, 3).values
    rng, atts = np.random.default_rng(1), []
    for _ in range(12):
        chosen = rng.choice(np.arange(2, 7), 2, replace=False)
        rows = [*chosen, *np.setdiff1d(np.arange(2, 7), chosen)]
        atts.append(dp.sc(from_values(values[rows], [6, 8], 2)).att)
    result = dp.infer(
        dp.sc(from_values(values, [6, 8], 2)), procedure="published", draws=12, seed=1
    )
    assert result.standard_error == pytest.approx(np.std(atts))


def test_conley_taber_takes_the_donors_changes_as_its_errors():
    values = np.random.default_rng(0).exponential(size=(20, 8)) ** 3  # skewed, so signs matter
    changes = values[:, 5:].mean(axis=1) - values[:, :5].mean(axis=1)
    effect, *errors = changes - changes[1:].mean()
    panel = from_values(values, 5)
    result = dp.conley_taber(panel, 0.8)
    assert (result.estimate, *result.interval) == pytest.approx(
        (effect, effect - sorted(errors)[-2], effect - sorted(errors)[1])
    )
    greater = dp.conley_taber(panel, 0.95, alternative="greater")
    assert greater.p_value == (1 + np.sum(np.array(errors) >= effect)) / 20
    with pytest.warns(dp.InferenceWarning, match="1/10 = 0.100"):
        dp.conley_taber(panel, 0.95)
    with pytest.raises(dp.NotApplicableError, match="one treated unit"):
        dp.conley_taber(from_values(values, 5, 2))


def test_end_of_sample_leaves_each_window_out():
    values = make_panel(0, 5, 22, 2, effect=0.5).values
    errors = []
    for first in range(21):
        order = [t for t in range(22) if t not in (first, first + 1)] + [first, first + 1]
        errors.append(dp.msc(from_values(values[:, order], 20)).att)
    fit = dp.msc(from_values(values, 22))
    result = dp.end_of_sample(fit, 0.9, null=0.2, residuals="leave-out")
    half = np.sort(np.abs(errors))[-3]
    assert result.interval == pytest.approx((fit.att - half, fit.att + half))
    assert result.p_value == np.mean(np.abs(errors) >= abs(fit.att - 0.2))


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_conformal_by_period_and_one_sided_is_the_literal_refit(alternative):
    values = make_panel(1, 5, 19, 3, effect=0.7).values
    turn = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]

    def residuals(periods):  # one more period, never looked at, lets sc fit on all of these
        return dp.sc(from_values(values[:, [*periods, 0]], len(periods))).residuals[:-1]

    fit = dp.sc(from_values(values, 19))
    result = dp.infer(fit, 0.9, procedure="conformal", alternative=alternative)
    shifts = turn([np.roll(residuals(range(22)), j)[19:].mean() for j in range(22)])
    singles = [turn(residuals([*range(19), t])) for t in range(19, 22)]
    assert result.p_value == np.mean(shifts >= shifts[0])
    assert result.by_period["p_value"].tolist() == [np.mean(u >= u[-1]) for u in singles]


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_ranks_accept_just_the_effects_that_a_count_accepts(alternative):
    turn = {"two-sided": np.abs, "greater": np.positive, "less": np.negative}[alternative]
    for seed in range(30):
        rng = np.random.default_rng(seed)
        gaps, scales, loadings = rng.normal(0, 2, 10), rng.lognormal(size=10), -rng.random(10)
        loadings[3], level = 1, (0.95, 0.9, 0.7)[seed % 3]
        pieces, p_value = rank_row(gaps, scales, loadings, 3, level, alternative)
        nulls = np.r_[0, np.sinh(np.linspace(-6, 6, 200))]
        statistics = turn((gaps - nulls[:, None] * loadings) / scales)
        counts = np.sum(statistics >= statistics[:, [3]], axis=1)
        inside = [any(low <= c <= high for low, high in pieces) for c in nulls]
        assert inside == list(counts > 10 * (1 - level) + 1e-9)
        assert p_value == counts[0] / 10


def test_a_rival_that_always_ties_always_counts():
    pieces, p_value = rank_row(np.array([2.0, -2, 0]), np.ones(3), np.array([1.0, -1, 0]), 0, 0.6)
    assert (pieces, p_value) == (((-np.inf, np.inf),), 2 / 3)


def test_placebo_ranks_by_period_are_scaled_by_the_early_fit():
    fit = dp.sdid(make_panel(0, 11, 12, 3, effect=1))
    gaps = dp.placebo(fit, include_treated=False, level=0.9).gaps.to_numpy()
    sizes = np.abs(gaps[12:]) / np.sqrt(np.mean(gaps[:12] ** 2, axis=0))
    table = dp.infer(fit, 0.9, procedure="placebo").by_period
    assert table["p_value"].tolist() == np.mean(sizes >= sizes[:, :1], axis=1).tolist()
    half = sizes[:, 1:].max(axis=1) * fit.pre_mspe**0.5
    assert table["high"].to_numpy() == pytest.approx(gaps[12:, 0] + half)
    assert "(5 placebos)" in dp.infer(fit, 0.8, procedure="placebo", draws=5).method


def test_published_is_each_papers_own(prop99):
    fit = dp.sc(prop99)
    result, test = dp.infer(fit, procedure="published"), dp.placebo(fit, "rmspe")
    assert (result.p_value, result.interval) == (test.p_value, test.confidence_set().interval)
    less = dp.infer(fit, procedure="published", alternative="less")
    assert less.p_value == dp.placebo(fit, "scaled_mean", alternative="less").p_value
    assert "Abadie" in dp.infer(dp.msc(prop99), procedure="published").method  # too few periods
    long = make_panel(0, 5, 40, 15)
    assert (
        dp.infer(dp.ols(long), procedure="published").interval
        == dp.hcw_interval(dp.ols(long)).interval
    )
    for name in ("published", "subsample"):
        assert (
            dp.infer(dp.msc(long), procedure=name).interval == dp.subsample(dp.msc(long)).interval
        )
    assert "Abadie" in dp.infer(dp.sc(long), 0.8, procedure="published").method


def test_the_elementary_tests():
    low, high = 1 - 2 * student.ppf(0.9, 4), 1 + 2 * student.ppf(0.9, 4)
    bounds, p_value = normal_test(1, 2, 0.9, 4, "greater")
    assert (*bounds, p_value) == pytest.approx((low, np.inf, student.sf(0.5, 4)))
    bounds, p_value = normal_test(1, 2, 0.9, 4, "less")
    assert (*bounds, p_value) == pytest.approx((-np.inf, high, student.cdf(0.5, 4)))
    assert [normal_test(x, 0, 0.9)[1] for x in (0, -1)] == [1, 0]
    assert rank_test(7.0, np.arange(9.0), 0.6) == ((0, 6), 0.6)
    assert check_resolution(20, 0.95, "these") == ()
    with pytest.warns(dp.InferenceWarning, match="at most 0.947"):
        check_resolution(19, 0.95, "these")


def test_results_share_nothing_with_their_callers():
    fit = dp.did(make_panel())
    path = fit.path.copy()
    own, result = replace(fit, path=path), dp.infer(fit)
    path += 1
    frame, table = own.to_frame(), result.by_period
    frame.iloc[:] = table.iloc[:] = 0
    frame.index.name = table.index.name = "changed"
    assert own.to_frame().equals(fit.to_frame())
    assert result.by_period.equals(dp.infer(fit).by_period)
    assert own.gap.index.name == result.by_period.index.name == "time"
    assert (result.to_dict()["low"], result.to_dict()["high"]) == result.interval


def test_two_treated_units_are_enough_for_the_jackknife():
    panel = make_panel(n_treated=2)
    drops = [dp.did(panel.without([unit])).att for unit in panel.units]
    assert dp.standard_error(dp.did(panel), "jackknife") == pytest.approx(np.std(drops) * 11**0.5)


def test_placebos_are_fitted_once_for_one_fit_draws_and_seed():
    fit = dp.sc(make_panel())
    first = comparable_placebos(fit, 5, 0)
    assert comparable_placebos(fit, 5, 0) is first
    assert not comparable_placebos(fit, 5, 1).labels.equals(first.labels)


def test_only_an_end_that_should_be_bounded_is_remarked_on():
    values = make_panel(0, 12).values.copy()
    for alternative in ALTERNATIVES:
        fit = dp.sdid(from_values(values, 30))
        result = dp.infer(fit, 0.9, procedure="placebo", alternative=alternative)
        assert "very large" not in " ".join(result.notes)


def test_conformal_inversion_finds_every_piece():
    def p_values(effects):
        return 1.0 * ((np.abs(effects[:, 0] - 2) <= 1) | (effects[:, 0] <= -4))

    ends = np.ravel(_invert(p_values, 0.0, 1.0, 0.05))
    assert ends == pytest.approx([-np.inf, -4, 1, 3], abs=1e-5)


def test_the_refits_mean_early_error_is_reported_for_cohorts():
    fit = dp.did(from_values(np.tile([[1.0, -1]], (6, 4)) * np.c_[[0, 0, 1, 1, -1, -1]], [4, 6], 2))
    # Two donors take over. If they are alike, each is 2 from the others' mean, and else 1.
    assert 1 < standard_errors(fit, "placebo", 30, 0)[2] < 4


def test_end_of_sample_warns_when_weights_and_treated_periods_pass_a_fifth():
    assert dp.end_of_sample(dp.did(make_panel(0, 5, 25, 4))).notes == ()
    with pytest.warns(dp.InferenceWarning, match="rejects too often"):
        dp.end_of_sample(dp.did(make_panel(0, 5, 24, 4)))
