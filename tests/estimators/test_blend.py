import numpy as np
import pytest

import donorpool as dp
from donorpool.estimators.blend import _shares, _windows, blend, fit_members
from donorpool.estimators.catalog import compared
from simulated import from_values


def markets(n_units=12, n_periods=30, seed=0):
    """Simulated sales of unequal markets that share a season."""
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=(n_units, 1)) + 0.3 * np.sin(np.arange(n_periods) / 2)
    return np.exp(logs + 0.02 * rng.normal(size=(n_units, n_periods)))


def slow_members(values, start, scale):
    """Row 0's gap path under each member, and each donor's error, from one regression apiece."""
    age = np.arange(start)[::-1]
    early = values[:, :start]
    sizes = (
        np.average(early, axis=1, weights=0.8**age) if scale == "ratios" else 1 + 0 * early[:, 0]
    )
    scaled = values / sizes[:, None]
    recency = 0.5 ** (age / max(3, start / 5))
    centred = scaled[:, :start] - scaled[1:, :start].mean(axis=0)
    X = centred * np.sqrt(recency / recency.sum())
    noise = np.diff(centred[1:]) ** 2 @ recency[1:]
    root = np.sqrt(np.append(0, 2 / (1 + noise / noise.mean())))
    design = np.column_stack((np.ones(len(X)), X))
    gaps = np.empty((4, 4, len(values), values.shape[1] - start))
    for m, penalty in enumerate([0.01, 0.2, 3, 1e12]):
        prior = np.sqrt(penalty * (X[1:] ** 2).sum(axis=1).mean()) * np.eye(start + 1)[1:]
        for row in range(len(values)):
            kept = root * (np.arange(len(values)) != row)
            stacked = np.vstack((kept[:, None] * design, prior))
            outcomes = np.vstack((kept[:, None] * scaled, np.zeros((start, values.shape[1]))))
            gap = (scaled[row] - design[row] @ np.linalg.lstsq(stacked, outcomes)[0]) * sizes[row]
            before, after = gap[:start], gap[start:]
            trend = before[-1] + (before[-1] - before[-5]) / 4 * np.arange(1, len(after) + 1)
            baselines = before[-1], np.average(before, weights=0.8**age), before.mean(), trend
            gaps[m, :, row] = [after - baseline for baseline in baselines]
    return gaps


@pytest.mark.parametrize("scale", ["levels", "ratios"])
@pytest.mark.parametrize("n_units", [6, 30])  # fewer donors than early periods, and more
def test_members_errors_are_those_of_refitting_without_each_unit(scale, n_units):
    values = markets(n_units, 24)
    expected = slow_members(values, 20, scale).mean(axis=-1)
    assert fit_members(values, 20, scale).errors == pytest.approx(expected, abs=1e-7)


def test_the_gap_is_the_members_gaps_weighted_by_their_shares():
    values = markets()
    panel = from_values(values, 24)
    fit = blend(panel)
    expected = fit.shares["sdid"] * dp.sdid(panel).residuals[24:]
    for scale in ("levels", "ratios"):
        gaps = slow_members(values, 24, scale)
        for m, match in enumerate(["tight", "medium", "loose", "unmatched"]):
            for b, baseline in enumerate(["last", "recent", "mean", "trend"]):
                expected = expected + fit.shares[f"{scale}/{match}/{baseline}"] * gaps[m, b, 0]
    assert fit.residuals[24:] == pytest.approx(expected, abs=1e-7)
    assert fit.shares.sum() == pytest.approx(1)
    assert fit.shares.index[1] in repr(fit)


def test_shares_fall_with_the_eighth_power_of_the_relative_error():
    errors = np.ones((2, 1, 1, 2, 3))  # two starts, two members, the treated row and two donors
    errors[:, 0, 0, 1, 1] = 3  # relative errors 0.5 and 1.5 for this donor
    errors[..., 2] = 1000  # 1 and 1, however large the donor
    errors[1, 0, 0, 0, 0] = 4  # 1.6 and 0.4 for the treated row
    errors[0, 0, 0, 1, 0] = 1e9  # unknown at the real start
    expected = np.array([0.75 * 0.75 + 0.25 * 1.6, 0.75 * 1.25 + 0.25 * 0.4]) ** -8
    assert _shares(errors, 0).ravel() == pytest.approx(expected / expected.sum())


def test_in_time_placebos_have_the_real_length_and_end_before_the_start():
    assert _windows(90, 10) == [(60, 70), (70, 80), (80, 90)]
    assert _windows(19, 12) == [(9, 15), (11, 17), (13, 19)]
    assert _windows(2, 5) == []


@pytest.mark.parametrize("starts", [[24], [24, 24, 24], [15, 24, 24]])
def test_treated_outcomes_after_the_start_leave_the_counterfactual_unchanged(starts):
    values = markets()
    changed = values.copy()
    for row, start in enumerate(starts):
        changed[row, start:] = np.random.default_rng(row).normal(0, 1e9, 30 - start)
    fit, other = (blend(from_values(each, starts, len(starts))) for each in (values, changed))
    assert other.path == pytest.approx(fit.path, rel=1e-12)
    assert other.shares.to_dict() == pytest.approx(fit.shares.to_dict(), rel=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_outcomes_unit_and_the_donors_order_do_not_matter(unit):
    values = markets()
    other = blend(from_values(unit * values[[0, *range(11, 0, -1)]], 24))
    assert other.path / unit == pytest.approx(blend(from_values(values, 24)).path, rel=1e-6)


@pytest.mark.parametrize(
    ("cells", "value", "ratios"),
    [(np.s_[3, 5], 0, True), (np.s_[3, :12], 0, False), (np.s_[0], 0, False), ((3, 5), -1, False)],
)
def test_ratios_need_outcomes_that_are_seldom_zero_and_never_negative(cells, value, ratios):
    values = markets()
    values[cells] = value
    fit = blend(from_values(values, 24))
    assert fit.shares.index.str.startswith("ratios").any() == ratios
    assert np.isfinite(fit.path).all()


@pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
@pytest.mark.parametrize("n_pre", [2, 3, 4, 9])
@pytest.mark.parametrize("n_units", [3, 8])
def test_exact_panels_give_the_exact_effect_however_short(n_units, n_pre):
    parallel = np.arange(n_units)[:, None] + np.sin(np.arange(12)) - 5
    for values in (parallel, np.zeros((n_units, 12)), np.full((n_units, 12), 7.0)):
        values[0, n_pre:] += 2
        assert blend(from_values(values, n_pre)).att == pytest.approx(2)


def test_ratios_follow_the_largest_markets_season():
    panels = [markets(seed=seed) for seed in range(10)]
    panels = [from_values(values[np.argsort(-values[:, 0])], 24) for values in panels]
    fits = [blend(panel) for panel in panels]
    assert all(fit.shares.filter(like="ratios").sum() > 0.4 for fit in fits)
    ours, theirs = ([fit.residuals[24:] for fit in each] for each in (fits, map(dp.sdid, panels)))
    assert np.abs(ours).mean() < 0.6 * np.abs(theirs).mean()


def test_a_refit_chooses_the_shares_again(prop99):
    fit = blend(prop99)
    other = fit.refit(prop99.assigned(prop99.donor_rows[:1], prop99.donor_rows[1:], 19))
    assert (fit.shares - other.shares).abs().max() > 0.01


def test_an_effect_shifts_the_interval_by_its_own_size():
    values = markets(22)
    base = dp.infer(blend(from_values(values, 24)))
    values[0, 24:] += 5
    shifted = dp.infer(blend(from_values(values, 24)))
    assert np.subtract(shifted.interval, 5) == pytest.approx(base.interval)
    assert shifted.p_value < 0.05


def test_each_cohort_has_its_own_shares():
    panel = from_values(markets(), [15, 24, 24], 3)
    fit = blend(panel)
    for start, cohort in panel.cohorts().items():
        assert fit.shares[start].to_dict() == pytest.approx(blend(cohort).shares.to_dict())
        assert fit.cohorts["effect"][start] == pytest.approx(blend(cohort).att)


def test_comparisons_include_the_blend_only_when_it_is_chosen():
    assert "blend" not in compared("sdid")
    assert set(compared("blend")) == {*compared("sdid"), "blend"}
