"""`infer`'s default against the formula in docs/methods.md, and on every kind of fit."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

import donorpool as dp
from donorpool.cli import main
from donorpool.errors import muted
from donorpool.inference import combined
from donorpool.inference.combined import earlier_windows, stratified_sample
from donorpool.inference.placebo_errors import random_groups
from simulated import from_values, long, make_panel, market_values

pytestmark = pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
CASES = Path(__file__).parents[1] / "inputs" / "cases"


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def gap_and_noise(estimator, treated, donors, start):
    gap = estimator(from_values(np.vstack((treated, donors)), start, len(treated))).residuals
    return gap, rms(np.diff((treated.mean(axis=0) - donors.mean(axis=0))[:start]))


def literal_errors(estimator, treated, donors, start, groups, starts):
    """One cohort's in-space and in-time errors, and misfit. A row is the ATT, then each period."""
    own, noise = gap_and_noise(estimator, treated, donors, start)
    length = treated.shape[1] - start
    placebos = [gap_and_noise(estimator, donors[g], np.delete(donors, g, 0), start) for g in groups]
    added = np.median([theirs for _, theirs in placebos]) / 4
    scaled = [gap[start:] * (noise + added) / (theirs + added) for gap, theirs in placebos]
    in_space = [np.r_[gap.mean(), gap] for gap in scaled]

    ends, in_time = [min(at + length, start) for at in starts], []
    for at, end in zip(starts, ends, strict=True):
        gap = gap_and_noise(estimator, treated[:, :end], donors[:, :end], at)[0][at:]
        rest = [gap[-1] * (h / len(gap)) ** 0.5 for h in range(len(gap) + 1, length + 1)]
        weight = len(gap) / np.mean(np.subtract(ends, starts))
        in_time.append(np.r_[gap.mean() * (length / len(gap)) ** 0.5, gap, rest] * weight**0.5)

    run = min(length, start // 2)
    misfit = [[own[end - run : end].mean()] * (1 + length) for end in range(start, run - 1, -1)]
    return np.array(in_space), np.array(in_time or in_space), np.array(misfit)


def standard_errors(in_space, in_time, misfit):
    return np.sqrt(2 * rms(in_space) ** 2 / 3 + rms(in_time) ** 2 / 3 + rms(misfit) ** 2 / 2)


@pytest.mark.parametrize("estimator", [dp.sdid, dp.sc, dp.msc])
@pytest.mark.parametrize(
    ("start", "starts"),
    [(24, [8, 10, 12, 14, 17, 19, 21, 23]), (9, [3, 4, 5, 6, 7, 8]), (3, [2]), (2, [])],
)
def test_one_treated_unit_is_the_literal_rule(estimator, start, starts):
    values = make_panel(3, 8, 24, 4).values.copy()
    values[0] += 0.2 * np.arange(28)
    fit = estimator(from_values(values, start))
    parts = literal_errors(estimator, values[:1], values[1:], start, np.c_[:7], starts)
    errors, df = standard_errors(*parts), 7 + min(3, len(starts))
    result, effects = dp.infer(fit, 0.9), np.r_[fit.att, fit.residuals[start:]]
    rows = [(result.standard_error, *result.interval, result.p_value)]
    rows += list(result.by_period[["standard_error", "low", "high", "p_value"]].to_numpy())
    half, p_values = student.ppf(0.95, df) * errors, 2 * student.sf(np.abs(effects) / errors, df)
    assert np.array(rows) == pytest.approx(np.c_[errors, effects - half, effects + half, p_values])


def test_cohorts_are_averaged_as_their_effects_are(monkeypatch):
    values = make_panel(1, 14, 12, 4).values
    fit, donors = dp.sdid(from_values(values, [12, 12, 14], 3)), values[3:]
    first, second = random_groups(fit, np.arange(11), 6, 2)
    monkeypatch.setattr(combined, "random_groups", lambda *_: [first, second])
    early = literal_errors(dp.sdid, values[:2], donors, 12, first, [4, 5, 6, 7, 8, 9, 10, 11])
    late = literal_errors(dp.sdid, values[2:3], donors, 14, second, [4, 5, 7, 8, 9, 10, 12, 13])

    def averaged(a, b):  # 8 cells against 2; only the first cohort reaches event times 2 and 3
        a = a[np.arange(len(b)) % len(a)]
        return np.c_[0.8 * a[:, 0] + 0.2 * b[:, 0], (2 * a[:, 1:3] + b[:, 1:]) / 3, a[:, 3:]]

    result = dp.infer(fit, draws=6, seed=2)
    found = np.r_[result.standard_error, result.by_period["standard_error"].loc[0:]]
    assert found == pytest.approx(standard_errors(*map(averaged, early, late)))


def test_ols_keeps_over_half_of_its_spare_periods_in_an_in_time_placebo():
    fit = dp.ols(make_panel(2, 7, 12, 3))  # five to spare
    assert [window.start for window in earlier_windows(fit)] == [10, 11]


@pytest.mark.parametrize("estimator", [dp.sdid, dp.sc, dp.msc, dp.did])
@pytest.mark.parametrize("shape", [(4, 2, 3), (4, 3, 9), (4, 8, 2, 2), (12, 20, 4), (30, 9, 4, 8)])
def test_there_is_one_p_value_and_an_effect_only_shifts_a_bounded_interval(estimator, shape):
    fit = estimator(make_panel(0, *shape))
    result, moved = (
        dp.infer(fit, draws=9),
        dp.infer(estimator(make_panel(0, *shape, effect=50)), draws=9),
    )
    assert np.isfinite(result.by_period).all(axis=None)
    assert moved.interval == pytest.approx(np.add(result.interval, 50))
    assert dp.infer(fit, 0.5, draws=9).p_value == result.p_value
    assert np.abs(dp.infer(fit, 1 - result.p_value, draws=9).interval).min() < 1e-6
    assert ("no in-time placebo" in result.notes[0]) == (shape[1] == 2)


def test_any_fit_gets_an_interval():
    panel = make_panel(0, 14, 24, 4, 5, effect=3)

    def median(panel):
        omega = np.zeros(len(panel.donors))
        path = np.median(panel.pool, axis=0)
        return dp.Fit(panel=panel, method="Median", path=path, omega=omega, estimator=median)

    for fit in (
        median(panel),
        dp.spillover(panel, ["u08"]),
        dp.adh(panel, [("outcome", 16, 23)], v="equal"),
    ):
        low, high = dp.infer(fit, draws=20).interval
        assert 1 < low < 3 < high < 5


def test_the_largest_markets_are_not_mistaken_for_an_effect():
    rng, default, jackknife = np.random.default_rng(0), [], []
    for _ in range(40):
        values = market_values(rng, 30, 60)
        fit = dp.sdid(from_values(values[np.argsort(-values[:, 0])], 52, 6))
        default.append(dp.infer(fit, draws=20, by_period=False).p_value <= 0.05)
        jackknife.append(dp.infer(fit, procedure="jackknife", by_period=False).p_value <= 0.05)
    assert np.mean(default) <= 0.1 < np.mean(jackknife)


def test_the_false_positive_that_the_manual_admits(public):
    """The best-paid states drifted further than ever before, which docs/methods.md admits."""
    wages = pd.read_csv(public("cps"), sep=";").query("year <= 2004")
    states = ["AK", "CA", "MD", "NJ", "CT", "HI", "NY", "NV"]
    fit = dp.sdid(dp.read_panel(wages, "state", "year", "log_wage", states, 1997))
    assert dp.infer(fit).p_value < 0.01 < 0.05 < dp.infer(fit, procedure="placebo_t").p_value


def heavy_tailed(n_units):
    rng = np.random.default_rng(0)
    return rng.standard_t(2, (n_units, 14)) * rng.lognormal(size=(n_units, 1))


@pytest.mark.parametrize(("starts", "n_treated"), [(10, 1), (10, 4), ([9, 10, 12], 3)])
def test_the_units_order_and_scale_change_nothing(starts, n_treated):
    values = heavy_tailed(n_treated + 60)
    order = np.r_[:n_treated, n_treated + np.random.default_rng(1).permutation(60)]
    first, *others = (
        dp.infer(dp.sdid(from_values(each, starts, n_treated)), draws=15).p_value
        for each in (values, values[order], 7 + 1000 * values[order])
    )
    assert others == pytest.approx([first, first])


def test_the_command_agrees_with_the_library_when_donors_are_sampled_and_renamed(tmp_path, capsys):
    panel = from_values(heavy_tailed(260), 10)
    renamed = long(panel).assign(unit=lambda table: table["unit"].str[::-1])
    renamed.to_csv(file := tmp_path / "renamed.csv", index=False)
    flags = "--unit unit --time time --outcome y --treated 00u --start 10 --method did --json"
    assert main(["estimate", str(file), *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["p_value"] == pytest.approx(dp.infer(dp.did(panel)).p_value)


@pytest.mark.parametrize(
    ("n_treated", "draws", "said"),
    [(1, 20, True), (1, None, False), (4, 20, True), (4, 3000, False)],
)
def test_a_note_says_when_placebos_were_sampled(n_treated, draws, said):
    result = dp.infer(dp.did(from_values(heavy_tailed(60), 10, n_treated)), draws=draws)
    assert ("are a sample" in str(result.notes)) == said


def test_a_sample_of_heavy_tailed_donors_stays_close_to_all_of_them():
    fit = dp.did(from_values(heavy_tailed(1000), 10))
    sampled = [dp.infer(fit, seed=seed).standard_error for seed in range(5)]
    assert sampled == pytest.approx([dp.infer(fit, draws=999).standard_error] * 5, rel=0.02)


@pytest.mark.parametrize(("n", "count"), [(3, 2), (7, 7), (50, 40), (1000, 200)])
def test_the_sample_gives_every_donor_the_same_expected_weight(n, count):
    total = np.zeros(n)
    for seed in range(3000):
        ranks, weights = stratified_sample(n, count, seed)
        assert len(set(ranks)) == count
        total[ranks] += weights
    assert total / 3000 == pytest.approx(np.full(n, count / n), rel=0.25)


def case(name, start):
    with muted():
        return dp.sdid(dp.read_panel(CASES / name, "unit", "t", "y", "u0000", start))


def test_one_rare_event_is_no_evidence():
    fit = case("15a_rare_counts.csv", 19)
    with pytest.warns(dp.InferenceWarning, match="Rare events"):
        result = dp.infer(fit)
    assert result.standard_error == pytest.approx((1 + 6 * 2 / 474) ** 0.5 / 6)
    assert min(result.p_value, *result.by_period["p_value"]) > 0.3
    assert "Rare events" in str(dp.cautions(fit))
    for procedure in ("placebo_t", "published"):
        with pytest.warns(dp.InferenceWarning, match="Rare events"):
            dp.infer(fit, procedure=procedure)


@pytest.mark.filterwarnings("ignore::donorpool.InferenceWarning")
def test_rare_counts_hold_the_size_and_many_events_are_still_found():
    rng, false, true = np.random.default_rng(0), [], []
    for _ in range(60):
        counts = rng.poisson(0.05, (20, 24)).astype(float)
        false.append(dp.infer(dp.did(from_values(counts, 18))).p_value)
        counts[0, 18:] += 1
        true.append(dp.infer(dp.did(from_values(counts, 18))).p_value)
    assert np.mean(np.array(false) <= 0.05) <= 0.05
    assert np.mean(np.array(true) <= 0.05) >= 0.9


@pytest.mark.parametrize(
    ("rates", "n_treated", "rare"),
    [((0.1, 0.1), 1, True), ((0.1, 0.1), 20, False), ((3, 3), 1, False), ((9, 0.4), 1, False)],
)
def test_events_are_rare_only_if_the_treated_cells_expect_few(rates, n_treated, rare):
    means = np.where(np.arange(60) < n_treated, *rates)[:, None]
    counts = np.random.default_rng(0).poisson(means, (60, 24)).astype(float)
    assert ("Rare events" in str(dp.cautions(dp.did(from_values(counts, 18, n_treated))))) == rare


def exact(kind):
    rng = np.random.default_rng(0)
    values = {
        "constant": np.full((8, 24), 5.0),
        "parallel": rng.normal(size=(8, 1)) + rng.normal(size=24),
        "factors": rng.normal(size=(8, 2)) @ rng.normal(size=(2, 24)),
    }[kind]
    values[0, 20:] += 1
    return from_values(values, 20)


@pytest.mark.parametrize(
    ("fit", "cause"),
    [
        (lambda: case("15b_donors_start_at_zero.csv", 31), "9 of the 9 donors never change"),
        (lambda: dp.sdid(exact("constant")), "7 of the 7 donors never change"),
        (lambda: dp.sdid(exact("parallel")), "exactly in parallel"),
        (lambda: dp.ols(exact("factors")), "Every placebo is fitted exactly"),
    ],
)
def test_without_any_error_to_measure_the_default_refuses_and_the_others_warn(fit, cause):
    with pytest.raises(dp.NotApplicableError, match=cause):
        dp.infer(fit())
    with pytest.warns(dp.InferenceWarning, match=cause):
        dp.infer(fit(), procedure="placebo_t")


@pytest.mark.parametrize("flat", [slice(0, 1), slice(1, 5)])
def test_a_few_flat_units_neither_explode_nor_collapse_the_interval(flat):
    values = make_panel(0, 14).values.copy()
    usual = dp.infer(dp.sdid(from_values(values, 30))).standard_error
    values[flat, :30] = 10
    fit = dp.sdid(from_values(values, 30))
    assert usual / 5 < dp.infer(fit).standard_error < 5 * usual
    assert "Too little variation" not in str(dp.cautions(fit))
