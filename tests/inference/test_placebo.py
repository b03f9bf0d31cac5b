import math
import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool_papers.firpo_possebom.application import quadratic_fit
from simulated import from_values, long, make_panel

STATISTICS = [
    (name, "two-sided")
    for name in ("rmspe", "mean_abs", "t", "mean", "scaled_mean", "difference", "did")
]
STATISTICS += [
    ("t", "less"),
    ("mean", "greater"),
    (lambda pre, post: abs(np.median(post)), "two-sided"),
]


@pytest.mark.parametrize(("statistic", "alternative"), STATISTICS)
@pytest.mark.parametrize("estimator", [dp.sc, dp.sdid])
def test_size_is_exact_under_random_assignment(statistic, alternative, estimator):
    """Whichever unit gets the null effect, every rank comes up exactly once."""
    untreated, effect, ranks = make_panel(n_units=7).values, np.linspace(1, 4, 6), []
    for i in range(7):
        values = np.roll(untreated, -i, axis=0)
        values[0, 30:] += effect
        fit = estimator(from_values(values, 30))
        ranks.append(
            dp.placebo(fit, statistic, alternative=alternative, null=effect, level=0.8).rank
        )
    assert sorted(ranks) == list(range(1, 8))


def test_statistics_are_the_formulas():
    panel = make_panel(slope=1.0, effect=1)
    fit = dp.sc(panel)
    pre, post = fit.residuals[:30], fit.residuals[30:]
    expected = {
        "mean_abs": np.abs(post).mean(),
        "rmspe": np.mean(post**2) / np.mean(pre**2),
        "t": abs(post.mean()) / (post.std() / 6**0.5),
        "difference": abs(panel.target[30:].mean() - panel.pool[:, 30:].mean()),
        "did": abs(dp.did(panel).att),
    }
    assert {
        name: dp.placebo(fit, name, level=0.9).statistics["u00"] for name in expected
    } == pytest.approx(expected)
    theta5 = dp.placebo(fit, "did", covariates="x", level=0.9).statistics["u00"]
    assert theta5 == pytest.approx(abs(dp.conley_taber(panel, 0.8, covariates="x").estimate))


@pytest.mark.parametrize(("statistic", "alternative"), STATISTICS)
@pytest.mark.parametrize("shape", ["constant", "linear", np.sqrt])
@pytest.mark.parametrize(("phi", "v"), [(0, "worst"), (0.6, "worst"), (0.6, np.arange(12) % 2)])
def test_confidence_set_is_the_brute_force_inversion(statistic, alternative, shape, phi, v):
    test = dp.placebo(dp.sc(make_panel(3, effect=1)), statistic, alternative=alternative, level=0.7)
    found, k = test.confidence_set(shape, phi=phi, v=v), np.arange(1, 7)
    path = {"constant": k**0, "linear": k}.get(shape, np.sqrt(k))
    edges = [
        e + step
        for piece in found.pieces
        for e in piece
        if math.isfinite(e)
        for step in (-1e-7, 1e-7)
    ]
    for c in [*np.linspace(-4, 5, 46), -500, 500, *edges]:
        assert (c in found) == (test.using(null=c * path).p_value_at(phi, v) > 0.3 + 1e-9), c


def test_changing_the_null_without_refitting_is_refitting():
    fit = dp.sc(make_panel(effect=2))
    quick, slow = dp.placebo(fit, level=0.9).using(null=1.5), dp.placebo(fit, null=1.5, level=0.9)
    assert quick.statistics.to_numpy() == pytest.approx(slow.statistics.to_numpy())


def test_empty_unbounded_and_broken_sets_say_so():
    wavy = dp.placebo(dp.sc(make_panel(effect=np.array([9, -9] * 3))), level=0.9)
    assert wavy.confidence_set().empty
    assert "Every effect" in repr(wavy.confidence_set())
    with pytest.warns(dp.InferenceWarning, match="1/12"):
        assert wavy.confidence_set(level=0.95).pieces == ((-math.inf, math.inf),)
    twin = wavy.using(lambda pre, post: abs(abs(post.mean()) - 5)).confidence_set(level=0.6)
    assert len(twin.pieces) > 1
    assert "pieces" in repr(twin)


def test_pointwise_sets_invert_each_periods_test():
    test = dp.placebo(dp.sc(make_panel(effect=1)), level=0.8)
    for k, (_, row) in enumerate(test.pointwise().iterrows()):
        single = test.using(lambda pre, post, k=k: abs(post[k]))
        inside = [
            single.using(null=c).p_value > 0.2
            for c in (row.low - 1e-6, row.low + 1e-6, row.high - 1e-6, row.high + 1e-6)
        ]
        assert inside == [False, True, True, False]


def test_sensitivity_is_the_extreme_over_every_v():
    test = dp.placebo(dp.sc(make_panel(n_units=7, effect=0.7)), level=0.8)
    every = [test.p_value_at(0.9, v) for v in product((0, 1), repeat=7)]
    assert (test.p_value_at(0.9, "best"), test.p_value_at(0.9, "worst")) == pytest.approx(
        (min(every), max(every))
    )
    for level, case in ((0.1, "worst"), (0.95, "best")):
        found = test.sensitivity(level)
        assert test.p_value_at(found.phi, case) == pytest.approx(1 - level)
        assert found.curve(found.phi).item() == pytest.approx(1 - level)


def test_the_treated_unit_can_be_left_out_of_the_pools():
    small, large = (
        dp.placebo(dp.sc(make_panel(effect=e)), include_treated=False, level=0.9) for e in (0, 50)
    )
    assert small.paths[1:] == pytest.approx(large.paths[1:])


def test_an_exact_fit_has_no_rmspe():
    with pytest.warns(dp.NonUniqueWeightsWarning):
        values = make_panel(n_units=40, n_pre=3).values.copy()
        values[0, :3] = values[1:, :3].mean(axis=0)
        fit = dp.sc(from_values(values, 3))
    with pytest.raises(dp.NotApplicableError, match="mean_abs"):
        dp.placebo(fit)


def test_familywise_is_the_step_down_and_controls_the_error():
    untreated, errors = make_panel(n_units=10).values, []
    for i in range(10):
        test = dp.placebo(dp.sc(from_values(np.roll(untreated, -i, axis=0), 30)), "mean", level=0.7)
        table, size = dp.familywise(test), np.abs(test.paths[:, 30:])
        p = (size[None] >= size[:, None]).mean(axis=1)
        for m in range(6):  # the largest step among hypotheses at least as significant
            steps = [
                np.mean(p[:, p[0] >= p[0, k]].min(axis=1) <= p[0, k])
                for k in range(6)
                if p[0, k] <= p[0, m]
            ]
            assert table["familywise_p_value"].iloc[m] == pytest.approx(max(steps))
        assert (
            dp.familywise(test, monotonicity="printed")["familywise_p_value"]
            <= table["familywise_p_value"]
        ).all()
        errors.append(table["rejected"].any())
    assert np.mean(errors) <= 0.3
    twice = dp.familywise({"a": test, "b": test})
    assert twice["familywise_p_value"].tolist() == [test.p_value] * 2


def test_pooled_interventions():
    tests = [
        dp.placebo(dp.sc(make_panel(s, 6 + s, 20 + 5 * s, 6 - s, effect=0.4)), "mean", level=0.8)
        for s in range(3)
    ]
    means = [test.paths[:, test.rule.n_pre :][:, :4].mean(axis=1) for test in tests]
    literal = np.abs([np.mean(choice) for choice in product(*means)])
    pooled = dp.pool(tests)
    assert (pooled.n_assignments, pooled.rank) == (6 * 7 * 8, np.sum(literal >= literal[0]))
    sampled = dp.pool(tests, draws=300, seed=1)
    assert not sampled.enumerated
    assert sampled.p_value == pytest.approx(pooled.p_value, abs=0.08)
    assert sampled.p_value == dp.pool(tests, draws=300, seed=1).p_value
    low, high = pooled.confidence_set().interval
    assert pooled.using(null=high + 1e-6).p_value <= 0.2 < pooled.using(null=low + 1e-6).p_value


def test_several_treated_units_are_reassigned_together():
    test = dp.placebo(dp.did(make_panel(n_units=7, n_treated=2, effect=9)), "mean")
    assert (test.n_assignments, test.rank, test.labels[0]) == (21, 1, "u00 + u01")


@pytest.mark.parametrize("estimator", [dp.did, dp.sc, dp.msc, dp.sdid])
@pytest.mark.parametrize(("n_treated", "include_treated"), [(1, True), (1, False), (2, True)])
def test_each_placebo_is_the_estimator_on_its_own_panel(estimator, n_treated, include_treated):
    panel = make_panel(n_units=7, n_treated=n_treated, effect=2)
    test = dp.placebo(estimator(panel), "mean", include_treated=include_treated, level=0.5)
    frame = long(panel)
    for label in test.labels[1:6]:
        left_out = [] if include_treated else list(panel.treated)
        fit = estimator(dp.read_panel(frame, "unit", "time", "y", label.split(" + "), 30, left_out))
        row = test.to_frame().loc[label]
        assert test.gaps[label].to_numpy() == pytest.approx(fit.residuals, abs=1e-7)
        assert (row["mean_gap"], row["pre_mspe"]) == pytest.approx((fit.att, fit.pre_mspe))


def test_a_filter_that_removes_every_placebo_says_so():
    values = make_panel(n_units=6).values.copy()
    values[0] = values[1:].mean(axis=0) + 1e-3 * np.cos(np.arange(36))
    fit = dp.sc(from_values(values, 30))
    with pytest.warns(dp.InferenceWarning, match="filter removed every placebo") as caught:
        test = dp.placebo(fit, max_mspe_ratio=2, include_treated=False)
    assert len(caught) == 1
    assert (test.p_value, len(test.dropped)) == (1, 5)
    assert "Raise max_mspe_ratio" in repr(test)


def test_a_test_shares_nothing_with_its_caller():
    covariates, null, phi = ["x"], np.full(6, 0.5), np.array([0.0, 1.0])
    fit = dp.sc(make_panel(slope=1.0, effect=1))
    test = dp.placebo(fit, "did", covariates=covariates, null=null, level=0.8)
    before, curve = test.using().to_frame(), test.sensitivity().curve(phi)
    covariates.append("y")
    null[:], phi[:] = 9, 9
    for table in (test.gaps, test.to_frame(), test.pointwise(), dp.familywise(test)):
        table.index.name = "changed"
        table.iloc[:, 0] = 0.0
    pd.testing.assert_frame_equal(test.using().to_frame(), before)
    assert (test.periods.name, list(curve.index)) == ("time", [0, 1])
    assert not pickle.loads(pickle.dumps(test)).paths.flags.writeable


@pytest.mark.parametrize("statistic", ["rmspe", "mean_abs"])
@pytest.mark.parametrize(("phi", "v"), [(0, "worst"), (0.4, "worst"), (0.6, np.arange(12) % 2)])
def test_a_region_holds_the_pairs_that_the_test_accepts(statistic, phi, v):
    k = np.arange(1, 7)
    test = dp.placebo(dp.sc(make_panel(3, effect=4 + 2 * k)), statistic, level=0.7)
    region = test.confidence_region(phi=phi, v=v)
    pairs = region.to_frame()
    assert not region.empty
    assert not region.clipped
    for (a, b), row in pairs.groupby("accepted").sample(10, random_state=0).iterrows():
        assert row["p_value"] == pytest.approx(test.using(null=a + b * k).p_value_at(phi, v))
    # Holding b fixed leaves a set for a that is known exactly.
    b = region.p_values.columns[30]
    flat = dp.placebo(dp.sc(make_panel(3, effect=4 + (2 - b) * k)), statistic, level=0.7)
    exact = flat.confidence_set(phi=phi, v=v)
    assert region.accepted[b].tolist() == [a in exact for a in region.p_values.index]


def test_regions_that_are_endless_empty_or_impossible_say_so():
    test = dp.placebo(dp.sc(make_panel(effect=np.array([9, -9] * 3))), level=0.8)
    assert "may be unbounded" in repr(test.using("mean").confidence_region())
    assert test.confidence_region(("linear", "quadratic")).empty
    assert "empty" in repr(test.confidence_region(grid=([0], [0])))
    with pytest.raises(dp.NotApplicableError, match="multiple of the other"):
        test.confidence_region(("constant", 2.0))
    with pytest.raises(ValueError, match="two shapes"):
        test.confidence_region("linear")
    with pytest.raises(ValueError, match="finite numbers"):
        test.confidence_region(grid=([], [1]))


def test_section_7_on_r_synths_weights(basque):
    fit = dp.from_weights(basque, dp.datasets.path("basque_r_synth_weights"), (1960, 1969))
    test = dp.placebo(fit, "t", alternative="less", level=12 / 14)
    good = test.using(max_mspe_ratio=5)
    quadratic = good.using(null=quadratic_fit(fit))
    assert (test.p_value, good.p_value, quadratic.p_value) == (3 / 17, 2 / 14, 6 / 14)
    assert good.dropped == ("Baleares (Islas)", "Extremadura", "Madrid (Comunidad De)")
    assert good.sensitivity(11 / 14).phi == pytest.approx(math.log(18 / 11))
    assert quadratic.sensitivity(0.9).phi == pytest.approx(1.9095, abs=5e-5)
    yearly = dp.familywise(good.using(alternative="two-sided"), monotonicity="printed")
    fourteenths = np.rint(14 * yearly["familywise_p_value"])
    assert set(fourteenths.loc[1980:1989]) == {4}
    assert list(fourteenths.index[fourteenths == 6]) == [1978, 1979, *range(1990, 1995)]
