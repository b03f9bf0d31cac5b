from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import differential_evolution, nnls

import donorpool as dp
from donorpool import resources
from donorpool.solvers import nested
from simulated import from_values, long, make_panel


def inner_by_scipy(D, v):
    u = nnls(
        np.vstack((D.T * np.sqrt(v / v.max())[:, None], np.ones(len(D)))),
        np.r_[0 * v, 1],
        maxiter=2000,
    )[0]
    return u / u.sum()


def inner_exactly(D, v, support):
    """W(V) in rational arithmetic, by pivoting from `support` until it is exactly optimal."""
    D, v, support = np.vectorize(Fraction)(D), np.vectorize(Fraction)(v), list(support)
    for _ in range(10):
        H = (D * v) @ D[support].T
        system = np.column_stack((H[support], [Fraction(1)] * len(support)))
        for i in range(len(support)):
            system[i] /= system[i, i]
            for j in set(range(len(support))) - {i}:
                system[j] -= system[j, i] * system[i]
        u = system[:, -1]
        if min(u) < 0:
            support.pop(np.argmin(u))
        elif min(H @ u) < 1:
            support.append(np.argmin(H @ u))
        else:
            return np.bincount(support, (u / u.sum()).astype(float), len(D))
    raise AssertionError("the support is far from optimal")


def confirm(fit):
    D = (fit.predictors[1:] - fit.predictors[0]) / fit.predictors.std(axis=0, ddof=1)
    assert fit.omega == pytest.approx(
        inner_exactly(D, fit.importance, np.flatnonzero(fit.omega)), abs=1e-8
    )
    assert fit.importance.min() >= 0.999e-8 * fit.importance.max()


def test_california(prop99):
    fit = dp.adh(prop99, dp.datasets.PROP99_PREDICTORS, (1970, 1988))
    expected = {
        "Utah": 0.335,
        "Nevada": 0.236,
        "Montana": 0.202,
        "Colorado": 0.160,
        "Connecticut": 0.068,
    }
    assert fit.weights[fit.weights > 0].to_dict() == pytest.approx(expected, abs=1e-3)
    assert (fit.pre_mspe, fit.outcome_bound) == pytest.approx((3.076664, 2.743662), abs=1e-6)
    assert fit.certified
    assert fit.balance.loc["cigsale 1988", "treated"] == pytest.approx(90.1)
    confirm(fit)


def test_every_basque_region(basque):
    fit = dp.adh(basque, dp.datasets.BASQUE_PREDICTORS, (1960, 1969))
    assert (fit.pre_mspe, fit.outcome_bound) == pytest.approx((0.00428607, 0.00412635), abs=5e-9)
    known = pd.read_csv(resources.DATA / "basque_nested_mspe.csv", index_col=0)["mspe_best_known"]
    for i, region in enumerate(basque.units):
        own = fit.refit(basque.assigned(np.array([i]), np.delete(np.arange(17), i), basque.n_pre))
        assert own.pre_mspe <= known[region] * 1.001 + 1e-8
        assert own.certified
        confirm(own)


@pytest.mark.parametrize("seed", range(6))
def test_an_independent_global_search_never_wins(seed):
    rng = np.random.default_rng(seed)
    D, Z = rng.standard_normal((9, 4)) + 1.2 * rng.standard_normal(4), rng.standard_normal((9, 8))
    v, bound = nested.search_v(D, Z)
    rival = differential_evolution(
        lambda x: np.mean((inner_by_scipy(D, np.exp(x)) @ Z) ** 2),
        [(-18.4, 0)] * 4,
        seed=0,
        maxiter=40,
        polish=False,
    )
    ours = np.mean((nested.weights_given_v(D, Z, v).weights @ Z) ** 2)
    assert bound * (1 - 1e-9) <= ours <= rival.fun * (1 + 1e-4)


def test_an_exhausted_budget_is_reported(prop99):
    fit = dp.adh(prop99, dp.datasets.PROP99_PREDICTORS, budget=1)
    assert not fit.certified
    assert "not certified" in repr(fit)
    assert fit.search_bound <= 3.076664 < fit.pre_mspe


def test_an_exact_match_goes_to_the_best_outcome_fit(prop99):
    import cvxpy as cp

    fit = dp.adh(prop99, [("retprice", 1980, 1988)])
    w = cp.Variable(38, nonneg=True)
    loss = cp.sum_squares(prop99.pool[:, :19].T @ w - prop99.target[:19]) / 19
    limits = [cp.sum(w) == 1, fit.predictors[1:, 0] @ w == fit.predictors[0, 0]]
    assert fit.pre_mspe == pytest.approx(
        cp.Problem(cp.Minimize(loss), limits).solve("CLARABEL"), rel=1e-5
    )
    assert fit.certified


def test_other_choices_of_v(prop99):
    predictors = dp.datasets.PROP99_PREDICTORS
    for v in ("equal", "regression", [1, 2, 3, 4, 5, 6, 7]):
        fit = dp.adh(prop99, predictors, v=v)
        confirm(fit)
        assert fit.pre_mspe > 3.0767
    assert fit.v.to_numpy() == pytest.approx(np.arange(1, 8) / 28)
    early = [
        ("lnincome", 1972, 1979),
        ("retprice", 1970, 1979),
        ("cigsale", 1979, 1979),
        ("cigsale", 1970, 1970),
    ]
    late = [(name, first + 8, last + 8) for name, first, last in early]
    fit = dp.adh(prop99, late, (1980, 1988), v="validation", training=early)
    assert fit.importance == pytest.approx(dp.adh(prop99, early, (1980, 1988)).importance)
    confirm(fit)


def test_bad_predictors_are_named(prop99):
    with pytest.raises(dp.PanelError, match="beer 1970 to 1975 is missing.*Alabama"):
        dp.adh(prop99, [("beer", 1970, 1975)])
    with pytest.raises(dp.PanelError, match="reaches into the treatment"):
        dp.adh(prop99, [("cigsale", 1980, 1990)])
    with pytest.raises(dp.PanelError, match="Did you mean 'lnincome'"):
        dp.adh(prop99, [("lnincom", 1980, 1988)])
    panel = dp.read_panel(long(make_panel()).assign(flat=2.0), "unit", "time", "y", "u00", 30)
    with pytest.raises(dp.PanelError, match="flat 0 to 5 is the same for every unit"):
        dp.adh(panel, [("flat", 0, 5)])


def test_backdating_moves_the_windows_and_says_what_was_lost(prop99):
    real = dp.adh(prop99, dp.datasets.PROP99_PREDICTORS, v="equal")
    moved = [(name, 1974, 1982) for name in ("lnincome", "retprice", "age15to24")]
    moved += [("cigsale", year, year) for year in (1975, 1974, 1982)]  # 1969 is before the data
    past = dp.read_panel(
        dp.datasets.path("prop99"), "state", "year", "cigsale", "California", 1983, last=1988
    )
    fit, by_hand = dp.backdate(real, 1983), dp.adh(past, moved, v="equal")
    assert sorted(fit.v.index) == sorted(by_hand.v.index)
    assert fit.att == pytest.approx(by_hand.att)
    assert fit.notes[0].endswith("Lost for want of earlier values: beer 1984 to 1988.")
    assert "Lost" not in dp.backdate(real, 1988).notes[0]
    assert not real.notes


def test_the_defaults_in_time_placebos_move_the_windows_too(prop99):
    fit = dp.adh(prop99, [("cigsale", 1988, 1988), ("retprice", 1988, 1988)], v="equal")
    assert "8 in-time placebos" in dp.infer(fit).notes[0]
    assert dp.backtest(prop99, {"adh": fit.estimator}, units=2).loc["adh", "own_rmse"] > 0


def with_predictors(Y, X):
    names = [f"x{k}" for k in range(X.shape[1])]
    frame = long(from_values(Y, 10)).assign(
        **dict(zip(names, X.repeat(Y.shape[1], axis=0).T, strict=True))
    )
    return dp.read_panel(frame, "unit", "time", "y", "u00", 10), [(name, 0, 9) for name in names]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("discrete", [False, True])
def test_tied_predictors_ignore_order_and_beat_random_v(seed, discrete):
    rng = np.random.default_rng(seed)
    Y, X = rng.standard_normal((13, 14)), rng.standard_normal((13, 4))
    X = rng.integers(0, 3, X.shape) if discrete else X[[*range(7), *range(1, 7)]]
    panel, predictors = with_predictors(Y, X)
    fit, back = dp.adh(panel, predictors), [0, *range(12, 0, -1)]
    assert dp.adh(*with_predictors(Y[back], X[back])).omega[::-1] == pytest.approx(
        fit.omega, abs=1e-6
    )
    rivals = [
        dp.adh(panel, predictors, v=np.exp(rng.uniform(-18, 0, 4))).pre_mspe for _ in range(30)
    ]
    assert fit.pre_mspe <= min(rivals) * 1.001


def test_a_dummy_for_the_treated_unit_does_not_stop_placebos():
    rng = np.random.default_rng(0)
    X = np.column_stack((np.arange(9) == 0, rng.standard_normal((9, 2))))
    assert dp.standard_error(dp.adh(*with_predictors(rng.standard_normal((9, 14)), X))) > 0


def test_the_basque_country_with_zeros_in_v(basque):
    fit = dp.adh(basque, dp.datasets.BASQUE_PREDICTORS, (1960, 1969), v_floor=0)
    assert fit.outcome_bound <= fit.search_bound * (1 + 1e-9)
    assert fit.search_bound <= fit.pre_mspe * (1 + 1e-9) <= 0.004128
    assert fit.certified
    assert "among V of any kind" in repr(fit)
    assert fit.refit(basque).pre_mspe == pytest.approx(fit.pre_mspe)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("discrete", [False, True])
def test_no_v_with_zeros_beats_the_bound_of_the_whole_set(seed, discrete):
    rng = np.random.default_rng(seed)
    D, Z = rng.standard_normal((9, 4)) + 1.5 * rng.standard_normal(4), rng.standard_normal((9, 8))
    D = D.round() if discrete else D

    def loss(v):
        return np.mean((nested.weights_given_v(D, Z, v).weights @ Z) ** 2)

    v, bound = nested.search_v(D, Z, floor=0)
    sparse = np.exp(rng.uniform(-6, 0, (60, 4))) * (rng.random((60, 4)) < 0.5)
    rivals = [*sparse[sparse.any(axis=1)], nested.search_v(D, Z).v]
    assert bound * (1 - 1e-6) <= loss(v) <= bound * 1.001
    assert loss(v) <= min(map(loss, rivals)) * (1 + 1e-5)
    # The weights are a true W(V): SciPy matches the weighted predictors no better.
    ours, theirs = nested.weights_given_v(D, Z, v).weights, inner_by_scipy(D, v)
    assert v @ (ours @ D) ** 2 == pytest.approx(v @ (theirs @ D) ** 2, rel=1e-6, abs=1e-9)


def test_the_summary_states_the_condition_of_its_certificate(prop99):
    assert "within 10⁸" in repr(dp.adh(prop99, dp.datasets.PROP99_PREDICTORS))
    with pytest.raises(ValueError, match="v_floor=0.1 is not known"):
        dp.adh(prop99, dp.datasets.PROP99_PREDICTORS, v_floor=0.1)


def test_windows_take_treated_periods_on_request(prop99):
    predictors, span = [("cigsale", 1985, 1989), ("retprice", 1980, 1988)], (1970, 1989)
    with pytest.raises(dp.PanelError, match="allow_treated_periods=True"):
        dp.adh(prop99, predictors[1:], span)
    with pytest.warns(dp.IdentificationWarning, match="includes treated periods"):
        fit = dp.adh(prop99, predictors, span, allow_treated_periods=True)
    assert fit.predictors[0, 0] == pytest.approx(fit.observed.loc[1985:1989].mean())
    assert fit.pre_mspe == pytest.approx((fit.gap.loc[:1989] ** 2).mean())
    assert "includes treated periods" in fit.notes[0]
    assert fit.refit(prop99).att == pytest.approx(fit.att)
    earlier = dp.backdate(fit, 1987)
    assert earlier.predictors[0, 0] == pytest.approx(fit.observed.loc[1983:1987].mean())


def test_a_fit_does_not_keep_the_callers_lists(prop99):
    predictors, span = [["retprice", 1980, 1988], ["cigsale", 1975, 1975]], [1970, 1988]
    fit = dp.adh(prop99, predictors, span)
    predictors[0][0], span[0] = "lnincome", 1985
    assert fit.refit(prop99).att == pytest.approx(fit.att)
