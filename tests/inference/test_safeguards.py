"""The default interval's safeguards: for the units' order, and for data that vary too little."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.cli import main
from donorpool.errors import muted
from donorpool.inference.in_space import stratified_sample
from simulated import from_values, long, make_panel

pytestmark = pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
CASES = Path(__file__).parents[1] / "inputs" / "cases"


@pytest.mark.parametrize("estimator", [dp.sdid, dp.sc, dp.msc])
@pytest.mark.parametrize("shape", [(30, 20, 5), (8, 12, 12), (4, 3, 2)])
def test_on_an_ordinary_panel_the_safeguards_change_nothing(estimator, shape):
    fit = estimator(make_panel(0, *shape))
    default, plain = dp.infer(fit), dp.infer(fit, procedure="placebo_t")
    pd.testing.assert_frame_equal(default.by_period, plain.by_period)
    assert (default.p_value, default.notes) == (pytest.approx(plain.p_value), plain.notes)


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


def test_a_treatment_longer_than_its_history_keeps_a_usable_interval(public):
    public("basque")
    fit = dp.sdid(dp.datasets.basque())
    plain = dp.infer(fit, procedure="placebo_t")
    assert plain.interval[1] - fit.att == pytest.approx(2.69, abs=0.01)
    assert dp.infer(fit).standard_error < plain.standard_error / 2
