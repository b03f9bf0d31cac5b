"""`infer`'s default against a slow, literal statement of its rule, and on every kind of fit."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import t as student

import donorpool as dp
from donorpool.inference.in_space import most_unusual_first, placebo_groups, random_groups
from donorpool.inference.in_time import earlier_windows
from simulated import from_values, make_panel, market_values

pytestmark = pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")


def rms(values):
    return np.sqrt(np.mean(np.square(values), axis=0))


def gap_and_scale(estimator, treated, donors, start):
    gap = estimator(from_values(np.vstack((treated, donors)), start, len(treated))).residuals
    moves = np.diff((treated.mean(axis=0) - donors.mean(axis=0))[:start])
    return gap, max(rms(gap[:start]), rms(moves) / 2**0.5 / 2)


def literal_errors(estimator, treated, donors, start, groups, nearest, starts, capped=False):
    """One cohort's errors on donors, on the nearest donors, and earlier: (mean, path) each."""
    scale, length = gap_and_scale(estimator, treated, donors, start)[1], treated.shape[1] - start

    def on_donors(group):
        gap, theirs = gap_and_scale(estimator, donors[group], np.delete(donors, group, 0), start)
        gap = gap * (scale / theirs) ** 0.75
        return np.r_[gap[start:].mean(), gap]

    across = np.array([on_donors(group) for group in groups])
    late, earlier = across[:, 1 + start :], []
    for at in starts:
        end = min(at + length, start)
        gap = gap_and_scale(estimator, treated[:, :end], donors[:, :end], at)[0][at:]
        walk = [(s / len(gap)) ** 0.5 if capped else np.inf for s in range(1, length + 1)]
        growth = rms(late.mean(axis=1)) / rms(late[:, : len(gap)].mean(axis=1))
        mean = gap.mean() * min(growth, walk[-1])
        rest = [
            gap[-1] * min(rms(late[:, s]) / rms(late[:, len(gap) - 1]), walk[s])
            for s in range(len(gap), length)
        ]
        earlier.append(np.r_[mean, np.zeros(start), gap, rest])
    return across, on_donors(nearest) if len(nearest) else 0 * across[0], np.array(earlier)


def larger(across, nearest, earlier):
    return np.maximum(np.sqrt(rms(across) ** 2 + nearest**2), rms(earlier))


def check(result, effects, errors, df):
    rows = [(result.standard_error, *result.interval, result.p_value)]
    rows += list(result.by_period[["standard_error", "low", "high", "p_value"]].to_numpy())
    half, p_values = student.ppf(0.95, df) * errors, 2 * student.sf(np.abs(effects) / errors, df)
    assert np.array(rows) == pytest.approx(np.c_[errors, effects - half, effects + half, p_values])


@pytest.mark.parametrize("estimator", [dp.sdid, dp.msc])
@pytest.mark.parametrize(
    ("procedure", "start", "starts", "shift", "drift"),
    [
        ("auto", 24, [3, 5, 8, 10, 13, 15, 18, 20], 0, 0),
        ("auto", 24, [3, 5, 8, 10, 13, 15, 18, 20], 9, 0),  # above every donor
        ("auto", 24, [3, 5, 8, 10, 13, 15, 18, 20], -9, 0.5),  # below them, and drifting
        ("auto", 14, [2, 3, 4, 5, 6, 7], 0, 0.5),  # no earlier start has room for 14 periods
        ("auto", 12, [4, 5, 6, 7, 8, 9, 10, 11], 0, 0.5),  # the treatment is the longer
        ("placebo_t", 12, [2, 3, 4, 5, 6], 0, 0.5),
        ("auto", 3, [2], 0, 0.5),
        ("placebo_t", 3, [2], 0, 0.5),
    ],
)
def test_one_treated_unit_is_the_literal_rule(estimator, procedure, start, starts, shift, drift):
    values = make_panel(3, 8, 24, 4).values.copy()
    values[0] += shift + drift * (np.arange(28) - start / 2)
    levels = values[:, :start].mean(axis=1)
    nearest = [np.argmin(np.abs(levels[1:] - levels[0]))]
    nearest = [] if levels[1:].min() <= levels[0] <= levels[1:].max() else nearest
    fit = estimator(from_values(values, start))
    capped, design = procedure == "auto" and start < 14, (start, np.c_[:7], nearest, starts)
    parts = literal_errors(estimator, values[:1], values[1:], *design, capped)
    errors = larger(*parts)[np.r_[0, 1 + start : 29]]
    df = 7 + min(3, len(starts))
    check(
        dp.infer(fit, 0.9, procedure=procedure), np.r_[fit.att, fit.residuals[start:]], errors, df
    )


@pytest.mark.parametrize("procedure", ["auto", "placebo_t"])
@pytest.mark.parametrize("drift", [0, 1])
def test_cohorts_are_averaged_as_their_effects_are(drift, procedure):
    values = make_panel(1, 14, 12, 4).values.copy()
    values[:3] += 9 + drift * np.arange(16)
    fit, donors = dp.sdid(from_values(values, [12, 12, 14], 3)), values[3:]
    order = most_unusual_first(fit.panel) if procedure == "auto" else np.arange(11)
    first, second = random_groups(fit, order, 6, 2)
    assert (first.shape, second.shape) == ((6, 2), (6, 1))
    assert not (first == second).any()
    top = np.argsort(-donors[:, :12].mean(axis=1))
    early = literal_errors(dp.sdid, values[:2], donors, 12, first, top[:2], [2, 3, 4, 5, 6, 7, 8])
    late_starts = [2, 3, 5, 6, 8, 9, 11, 12]
    late = literal_errors(dp.sdid, values[2:3], donors, 14, second, top[2:3], late_starts)
    early = (*early[:2], early[2][[0, 1, 2, 3, 4, 5, 6, 0]])

    def averaged(a, b):  # 8 cells against 2; event times -14, -13 and 2, 3 have one cohort
        mean, both = 0.8 * a[..., :1] + 0.2 * b[..., :1], (2 * a[..., 1:15] + b[..., 3:]) / 3
        return np.concatenate((mean, b[..., 1:3], both, a[..., 15:]), axis=-1)

    errors = larger(*map(averaged, early, late))
    result = dp.infer(fit, 0.9, procedure=procedure, draws=6, seed=2)
    check(result, np.r_[fit.att, fit.events["effect"]], errors, 9)


@pytest.mark.parametrize(
    ("n_units", "n_treated", "draws", "shape"),
    [
        (31, 1, None, (30, 1)),
        (31, 1, 9, (9, 1)),
        (38, 8, None, (200, 8)),
        (20, 8, 7, (7, 4)),
        (13, 8, None, (5, 1)),
    ],
)
def test_placebos_take_at_most_a_third_of_the_donors(n_units, n_treated, draws, shape):
    fit = dp.did(make_panel(0, n_units, n_treated=n_treated))
    [groups], [again], [other] = (placebo_groups(fit, draws, seed) for seed in (0, 0, 1))
    assert groups.shape == shape
    assert all(len(set(group)) == shape[1] for group in groups)
    assert np.array_equal(groups, again)
    assert not np.array_equal(groups, other)


def test_ols_allows_for_the_periods_that_it_has_to_spare():
    values = make_panel(2, 7, 12, 3).values.copy()
    values[1:, 12:] *= np.c_[1:7]  # so that the donors' errors are the larger
    fit = dp.ols(from_values(values, 12))
    assert [window.start for window in earlier_windows(fit)] == [
        10
    ]  # of five spare periods, it keeps three
    across, _, earlier = literal_errors(dp.ols, values[:1], values[1:], 12, np.c_[:6], [], [10])
    assert rms(across)[0] > rms(earlier)[0]
    assert dp.infer(fit).standard_error == pytest.approx(rms(across)[0] * 6 / 5)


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


def test_imported_weights_keep_the_treated_unit_less_its_effect():
    names = make_panel(0, 6).units
    pairs = [(a, b, 0.2) for a in names for b in names if a != b]
    table = pd.DataFrame(pairs, columns=["treated", "donor", "weight"])
    none, large = (dp.infer(dp.from_weights(make_panel(0, 6, effect=e), table)) for e in (0, 99))
    assert large.standard_error == pytest.approx(none.standard_error)
    values = make_panel(0, 6).values.copy()
    values[0, 30:] = values[1:, 30:].mean(axis=0)
    gaps = values - (values.sum(axis=0) - values) / 5
    scales = rms(gaps[:, :30].T)
    errors = gaps[1:, 30:].mean(axis=1) * (scales[0] / scales[1:]) ** 0.75
    assert none.standard_error >= rms(errors) - 1e-12
    assert ("beyond all donors" in none.notes[0]) != (
        none.standard_error == pytest.approx(rms(errors))
    )
    assert "5 degrees" in none.method
    with pytest.raises(dp.NotApplicableError, match=r"treat the donors.*Add them"):
        dp.infer(dp.from_weights(make_panel(0, 6), table[:5]))


def test_the_largest_markets_are_not_mistaken_for_an_effect():
    rng, default, jackknife = np.random.default_rng(0), [], []
    for _ in range(40):
        values = market_values(rng, 30, 60)
        fit = dp.sdid(from_values(values[np.argsort(-values[:, 0])], 52, 6))
        default.append(dp.infer(fit, draws=20, by_period=False).p_value <= 0.05)
        jackknife.append(dp.infer(fit, procedure="jackknife", by_period=False).p_value <= 0.05)
    assert np.mean(default) <= 0.1 < np.mean(jackknife)


def test_the_best_paid_states_show_no_effect(public):
    wages = pd.read_csv(public("cps"), sep=";").query("year <= 2004")
    states = ["AK", "CA", "MD", "NJ", "CT", "HI", "NY", "NV"]
    fit = dp.sdid(dp.read_panel(wages, "state", "year", "log_wage", states, 1997))
    assert dp.infer(fit, procedure="jackknife").p_value < 0.01 < 0.05 < dp.infer(fit).p_value
