import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.solvers.least_squares import solve
from donorpool.spillovers import fit_system, held_out_gaps
from simulated import factor_values, from_values, make_panel

EXPOSED = [
    "Connecticut",
    "Delaware",
    "Idaho",
    "Maine",
    "Nevada",
    "New Hampshire",
    "New Mexico",
    "Rhode Island",
    "Utah",
    "Virginia",
]
CALIFORNIA = [
    -2.8912,
    0.4262,
    -11.1328,
    -10.5815,
    -15.2223,
    -9.3378,
    -15.0803,
    -16.3661,
    -13.5463,
    -15.8602,
    -15.6589,
    -16.3377,
]


def test_california(prop99):
    fit = dp.spillover(prop99, EXPOSED, residuals="in-sample")
    assert fit.effects["California"].tolist() == pytest.approx(CALIFORNIA, abs=5e-5)
    assert (fit.att, fit.unadjusted.att) == pytest.approx((-11.7991, -11.1090), abs=5e-5)
    quantiles = np.quantile(fit.gap.loc[:1988], [0.05, 0.95], method="hazen")
    assert quantiles == pytest.approx([-4.556, 5.093], abs=5e-4)
    assert list(fit.spillovers) == EXPOSED


DISTANCES = {f"u{i:02}": i if i < 6 else np.inf for i in range(1, 12)}
FADING = 3 * np.exp(-np.array(list(DISTANCES.values())) / 2)


@pytest.mark.parametrize("weighting", ["identity", "efficient"])
@pytest.mark.parametrize(
    ("options", "spillovers"),
    [
        ({"exposed": ["u01", "u02"]}, [3, -1]),
        ({"groups": {"near": ["u01", "u02"]}, "exposed": "u03"}, [2, 2, 7]),
        ({"distances": DISTANCES, "decay": 2}, FADING),
        (
            {
                "structure": pd.DataFrame(
                    {"own": [1, 0, 0], "spill": [0, 1, 0.5]}, ["u00", "u01", "u02"]
                )
            },
            [4, 2],
        ),
    ],
)
def test_planted_effects_pass_straight_through(options, spillovers, weighting):
    panel, planted = make_panel(), np.zeros((12, 36))
    planted[: 1 + len(spillovers), 30:] = np.c_[[5, *spillovers]]
    base, fit = (
        dp.spillover(p, weighting=weighting, **options)
        for p in (panel, panel.with_values(panel.values + planted))
    )
    assert (fit.effects - base.effects).to_numpy() == pytest.approx(planted[:, 30:].T, abs=1e-9)


def test_a_structure_that_changes_by_period_and_two_treated_units():
    panel, planted = make_panel(n_post=2, n_treated=2), np.zeros((12, 32))
    planted[[0, 1, 2], 30], planted[[0, 1, 5], 31] = (5, 4, 3), (2, 1, 6)
    structure = {
        t: pd.DataFrame(np.eye(3), ["u00", "u01", other]) for t, other in ((30, "u02"), (31, "u05"))
    }
    base, fit = (
        dp.spillover(p, structure=structure)
        for p in (panel, panel.with_values(panel.values + planted))
    )
    assert (fit.effects - base.effects).to_numpy() == pytest.approx(planted[:, 30:].T, abs=1e-9)
    assert fit.att - base.att == pytest.approx(3)
    assert fit.test_spillover().p_value == 0
    with pytest.raises(dp.PanelError, match="no matrix for 31"):
        dp.spillover(panel, structure={30: structure[30]})


def test_no_bias_and_the_right_size():
    rng, rows = np.random.default_rng(0), []
    for _ in range(300):
        values = factor_values(rng, 8, 40)
        values[1:3, -1] += 3
        panel = from_values(values, 39)
        fit, efficient = (
            dp.spillover(panel, ["u01", "u02"], weighting=w) for w in ("identity", "efficient")
        )
        truth = fit.test(
            pd.DataFrame(np.eye(2), columns=["u01", "u02"]), [3, 3], weighting="estimated"
        )
        rows.append(
            (
                fit.att,
                efficient.att,
                fit.unadjusted.att,
                *(t.p_value <= 0.1 for t in (fit.test_effect(), efficient.test_effect(), truth)),
            )
        )
    means = np.mean(rows, axis=0)
    assert means[:2] == pytest.approx([0, 0], abs=0.11)
    assert means[2] < -0.6
    assert means[3:] == pytest.approx([0.1] * 3, abs=0.055)


def test_efficient_weighting_is_proposition_1():
    fit = dp.spillover(make_panel(n_pre=60), ["u01"], weighting="efficient")
    A, U = np.eye(12)[:, :2], fit.gaps[:, :60]
    R, W = A - fit.B @ A, np.linalg.pinv(U @ U.T, 1e-10)
    assert (
        pytest.approx(A @ np.linalg.solve(R.T @ W @ R, R.T @ W @ fit.gaps[:, 60:])) == fit.alphas.T
    )
    assert fit.pre_mspe < dp.spillover(fit.panel, ["u01"]).pre_mspe


@pytest.mark.parametrize(
    ("n_units", "n_pre", "slope"), [(8, 25, None), (30, 5, None), (6, 20, 1.0)]
)
def test_fast_leave_one_out_is_literal_refitting(n_units, n_pre, slope):
    panel = make_panel(0, n_units, n_pre, slope=slope)
    Y, X = panel.values[:, :n_pre], panel.covariates(["x"] if slope else [])[:, :, :n_pre]
    literal = np.empty(Y.shape)
    for i, t in np.ndindex(Y.shape):
        others, kept = np.delete(Y, i, 0), np.arange(n_pre) != t
        again = solve(others[:, kept], Y[i, kept], intercept=True, covariates=X[:, i, kept])
        literal[i, t] = (Y[i] - again.predict(others, X[:, i]))[t]
    X = X if slope else None
    assert held_out_gaps(Y, fit_system(Y, n_pre, X).B, X) == pytest.approx(literal, abs=1e-7)


def test_covariates_are_fitted_unit_by_unit():
    panel = make_panel(slope=3.0)
    fit = dp.spillover(panel, ["u01"], covariates="x")
    assert fit.gaps[0] == pytest.approx(dp.sc(panel, True, covariates="x").residuals)


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_inference_scales_with_the_data(scale):
    panel = make_panel(effect=1)
    base, other = (
        dp.spillover(p, ["u01"]) for p in (panel, panel.with_values(scale * panel.values))
    )
    expected = base.intervals(0.9).by_period.to_numpy() * [scale, scale, scale, 1]
    assert other.intervals(0.9).by_period.to_numpy() == pytest.approx(expected, rel=1e-7)


def test_intervals_invert_the_test_and_windows_stay_before_the_start():
    fit = dp.spillover(make_panel(effect=0.5), ["u01"])
    table, C = fit.intervals(0.9, "u01").by_period, pd.DataFrame({"u01": [1.0]})
    for end, inward in (("low", 1e-7), ("high", -1e-7)):
        assert (fit.test(C, table[[end]].to_numpy() + inward).by_period["p_value"] > 0.1).all()
        assert (fit.test(C, table[[end]].to_numpy() - inward).by_period["p_value"] <= 0.1).all()
    squares = fit.null_errors[0][0] ** 2
    windows = np.array([squares[t : t + 6].sum() for t in range(25)])
    assert fit.test_effect().p_value == np.mean(windows >= np.sum(fit.effects["u00"] ** 2))


def test_condition_in():
    panel = make_panel(n_units=3)
    with pytest.raises(dp.NotApplicableError, match="cannot tell apart the effects on u00, rest"):
        dp.spillover(panel, groups={"rest": ["u01", "u02"]})  # Example 4
    with pytest.warns(dp.IdentificationWarning, match="u00, distance"):
        dp.spillover(panel, distances={"u01": 1, "u02": 1.02})
    with pytest.raises(dp.NotApplicableError, match="effects on u01, pair\\. "):
        dp.spillover(make_panel(), ["u01", "u02"], groups={"pair": ["u01"]})


def test_refusals(prop99):
    with pytest.raises(dp.PanelError, match="Did you mean 'Nevada'"):
        dp.spillover(prop99, ["Nevda"])
    with pytest.raises(dp.PanelError, match="California is treated"):
        dp.spillover(prop99, ["California"])
    with pytest.raises(dp.PanelError, match="needs a distance.*Alabama"):
        dp.spillover(prop99, distances={"Nevada": 1})
    with pytest.raises(dp.NotApplicableError, match='weighting="identity"'):
        dp.spillover(prop99, ["Nevada"], weighting="efficient")
    with pytest.raises(dp.NotApplicableError, match="nothing to test"):
        dp.spillover(prop99).test_spillover()
