from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm
from scipy.stats import t as student

import donorpool as dp
from donorpool.datasets import SHOWROOM_COVARIATES
from donorpool.diagnostics.backtest import placebo_dates
from simulated import from_values, long, make_panel, market_values


def test_the_stand_in_has_the_papers_features():
    frame = dp.datasets.showroom()
    panel = dp.read_panel(frame, "city", "week", "sales", "Showroom city", 91)
    assert (panel.n_pre, panel.n_post, len(panel.donors)) == (90, 20, 10)
    assert (panel.pool.mean(axis=1) > 2 * panel.target[:90].mean()).all()
    assert panel.covariates(SHOWROOM_COVARIATES).shape == (3, 11, 110)
    assert frame.equals(dp.datasets.showroom())
    fits = [
        dp.msc(dp.read_panel(dp.datasets.showroom(s), "city", "week", "sales", "Showroom city", 91))
        for s in range(30)
    ]
    assert np.mean([fit.omega.sum() for fit in fits]) == pytest.approx(0.23, abs=0.02)
    assert np.mean([fit.att / fit.path[90:].mean() for fit in fits]) == pytest.approx(
        0.67, abs=0.07
    )


def test_serial_correlation():
    fit = dp.did(make_panel())
    u = fit.residuals[:30]
    rho = u[1:] @ u[:-1] / (u @ u)
    assert dp.serial_correlation(fit).loc["before"].tolist() == pytest.approx(
        [30, rho, 2 * norm.sf(abs(rho) * 30**0.5)]
    )


def test_pmse_and_leave_one_out_are_plain_refits():
    panel = make_panel()
    cut = dp.read_panel(long(panel).query("time < 30"), "unit", "time", "y", "u00", 24)
    assert dp.pmse(panel, [24]).loc[24, "OLS"] == pytest.approx(
        np.mean(dp.ols(cut).gap.loc[24:] ** 2)
    )
    table = dp.leave_one_out(dp.sc(panel))
    fewer = dp.read_panel(long(panel), "unit", "time", "y", "u00", 30, exclude=[table.index[0]])
    assert table["effect"].iloc[0] == pytest.approx(dp.sc(fewer).att)
    with pytest.raises(dp.PanelError, match="must start before 30"):
        dp.backdate(dp.sc(panel), 31)


def test_matching_finds_the_planted_donors():
    rng = np.random.default_rng(0)
    y, x = rng.standard_normal((2, 8, 66))
    y[0], x[[3, 5]] = y[3] + y[5], x[0] + 0.3 * x[[3, 5]]
    y[0] += 0.1 * rng.standard_normal(66)
    table = dp.match_donors(
        dp.read_panel(long(from_values(y, 60)).assign(x=x.ravel()), "unit", "time", "y", "u00", 60),
        "x",
    )
    assert set(table.index[:2]) == {"u03", "u05"}
    assert table.loc["u03", "covariate_r2"] == pytest.approx(
        np.corrcoef(x[0, :60], x[3, :60])[0, 1] ** 2
    )
    assert table["selected"].sum() == table["adjusted_r2"].argmax() + 1


def test_each_caution_fires_only_when_it_should():
    values = make_panel(n_pre=60).values + 5 * np.sin(np.arange(66))
    values[0] = values[1:4].mean(axis=0) + 0.1 * np.random.default_rng(1).standard_normal(66)
    assert dp.cautions(dp.sc(from_values(values, 60))) == []
    values[0] += 20 + np.arange(66)
    text = " ".join(dp.cautions(dp.sc(from_values(values, 60))))
    assert all(words in text for words in ("Poor fit", "Outside the donors' range"))


def test_cautions_turn_on_at_their_thresholds():
    swing = np.tile([0.5, -0.5], 11)  # each donor moves by 1 against their mean, which is flat

    def headings(own):
        values = np.vstack((own, swing + 9, -swing - 9))
        return [text.split(":")[0] for text in dp.cautions(dp.did(from_values(values, 20)))]

    assert headings(5.9 * swing) == []
    assert headings(6.1 * swing) == ["Poor fit"]
    for side in (1, -1):
        assert headings(side * np.r_[8, 8, [10] * 20]) == []
        assert headings(side * np.r_[8, [10] * 21]) == ["Outside the donors' range"]


def test_cautions_name_the_cohorts_and_pass_on_the_readers():
    values = make_panel(n_treated=3).values + np.c_[[50, 0, 50] + [0] * 9]
    panel = replace(from_values(values, [26, 28, 30], 3), cautions=("A doubt.",))
    first, second = dp.cautions(dp.did(panel))
    assert first == "A doubt."
    assert "In the cohort of 26 (and of 30). In 26 of 26 pre-treatment periods" in second


@pytest.mark.parametrize("shape", [(25, 12, 4, 1), (7, 45, 5, 1), (24, 12, 4, 6)])
def test_backtest_never_sees_a_treated_cell(shape):
    some = {"did": dp.did, "sdid": dp.sdid}
    assert dp.backtest(make_panel(0, *shape), some).equals(
        dp.backtest(make_panel(0, *shape, effect=99), some)
    )


def test_backtest_shows_no_rounding_noise_as_bias():
    bias = dp.backtest(dp.datasets.prop99(), ["did", "sdid"])["bias"]
    assert bias["did"] == 0  # each unit's gap from the mean of the others sums to zero
    assert bias["sdid"] != 0


def test_backtest_never_sees_a_spillover():
    panel = make_panel()
    values = panel.values.copy()
    values[1:3, panel.n_pre :] += 99
    tables = [
        dp.backtest(each, ["did", "sdid"], exposed=["u01", "u02"])
        for each in (panel, panel.with_values(values))
    ]
    assert tables[0].equals(tables[1])
    assert dp.backtest(panel.with_values(values), "did").loc["did", "rmse"] > 10


def test_backtest_judges_the_procedure_that_is_asked_for():
    values = make_panel(0, 26).values
    plain = from_values(values, 30)
    ranks, other = (
        dp.backtest(plain, "did", procedure=p).loc["did"] for p in ("auto", "conformal")
    )
    assert (ranks["procedure"], other["procedure"]) == ("placebo_t", "conformal")
    assert ranks["rmse"] == other["rmse"]
    assert ranks["width"] != other["width"]
    with pytest.raises(ValueError, match="'sdid'"):
        dp.backtest(plain, ["sdd"])


def test_backtest_matches_theory_and_exposes_a_bad_method():
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((41, 40))
    table = dp.backtest(from_values(noise, 30), level=0.9)
    sd = np.mean([(1 / 10 + 1 / n) * (1 + 1 / 39) for n in (15, 18, 20, 30)]) ** 0.5
    assert table.loc["did", "rmse"] == pytest.approx(sd, rel=0.1)
    assert table.loc["ols", ["trials", "intervals"]].tolist() == [0, 0]
    assert "coefficients" in table.loc["ols", "note"]
    trends = np.linspace(0, 1, 9)[np.r_[4, 0:4, 5:9], None] * np.arange(100)
    table = dp.backtest(from_values(trends + rng.standard_normal((9, 100)), 90))
    assert table.loc["did", "rmse"] > 3 * table.loc["ols", "rmse"]


def test_backtest_never_counts_an_unbounded_interval_as_coverage():
    did = {"did": dp.did}
    assert np.isfinite(dp.backtest(make_panel(0, 121, 15), did, 0.99).loc["did", "width"])
    tiny = dp.backtest(make_panel(0, 3, 6, 2), did).loc["did"]
    assert np.isnan(tiny["coverage"])
    assert "no bounded interval" in tiny["note"]


def test_backtest_keeps_estimators_that_share_a_name():
    table = dp.backtest(make_panel(), [lambda p: dp.did(p), lambda p: dp.sc(p)], dates=1)
    assert list(table.index) == ["<lambda>", "<lambda> (2)"]
    assert table["rmse"].nunique() == 2


def test_backtest_errors_are_literal():
    values = make_panel(0, 7, 12, 3).values

    def errors(rows, start, end):
        changes = values[rows, start:end].mean(axis=1) - values[rows, :start].mean(axis=1)
        return [changes[i] - np.delete(changes, i).mean() for i in range(len(changes))]

    earlier = np.array([errors(slice(7), start, start + 3) for start in (6, 8, 9)])
    every = np.r_[earlier.ravel(), errors(slice(1, 7), 12, 15)]
    row = dp.backtest(from_values(values, 12), "did").loc["did"]
    assert row[["trials", "rmse", "own_rmse", "intervals"]].tolist() == pytest.approx(
        [27, np.mean(every**2) ** 0.5, np.mean(earlier[:, 0] ** 2) ** 0.5, 3 + 4 * 3]
    )


def test_look_alikes_of_the_largest_units_are_the_largest_of_their_pools():
    values = make_panel(0, 14).values - 9 * np.c_[:14]
    panel = from_values(values, 30, 2)
    *_, earlier, true = placebo_dates(panel, panel.donor_rows[1:], 3, 40, 0)
    assert [list(each.treated) for each in true.alike] == [["u03", "u04"], ["u05", "u06"]]
    assert [each.donors[0] for each in earlier.alike] == ["u02", "u04", "u06", "u08"]
    assert true.groups.shape == (40, 2)
    assert true.groups.min() == 3


@pytest.mark.parametrize("drift", [0.1, 2])
def test_backtest_width_and_detectable_are_those_of_the_real_design(drift):
    values = make_panel(0, 12, 24, 9).values.copy()
    values[0] = 5 * values[0] + drift * np.arange(33)
    panel = from_values(values, 24)
    result, row = dp.infer(dp.did(panel), 0.9), dp.backtest(panel, "did", 0.9).loc["did"]
    half = result.interval[1] - result.estimate
    ends = [(at, at + 9) for at in (3, 5, 6, 8, 10, 12, 13, 15)]
    bias = np.mean([dp.did(from_values(values[:, :end], at)).att for at, end in ends])
    chance = student.ppf(0.8, 14) * max(
        (result.standard_error**2 - bias**2) ** 0.5, result.standard_error / 2
    )
    assert (row["width"], row["detectable"]) == pytest.approx((2 * half, half + abs(bias) + chance))


@pytest.mark.parametrize("name", ["sdid", "sc"])
def test_the_detectable_effect_is_found_in_the_largest_markets(name):
    rng, found = np.random.default_rng(0), []
    for phase in range(0, 50, 3):  # once round the season
        values = market_values(rng, 12, 60 + phase)[:, phase:]
        panel = from_values(values[np.argsort(-values[:, 0])], 52, 2)
        effect = dp.backtest(panel, name, 0.9, dates=1, units=10).loc[name, "detectable"]
        low, high = dp.infer(getattr(dp, name)(panel), 0.9, draws=10, by_period=False).interval
        found.append((low + effect > 0, high - effect < 0))
    assert np.mean(found, axis=0).min() >= 0.7


def test_backtest_coverage_falls_when_a_procedure_does_not_suit_the_treated_units():
    values = make_panel(0, 16, 40, 6).values.copy()
    values[:5] += 0.3 * np.arange(46)
    panel = from_values(values, 40, 5)
    bad, good = (dp.backtest(panel, "did", procedure=p).loc["did"] for p in ("jackknife", "auto"))
    assert (bad["own_coverage"], good["own_coverage"]) == (0, 1)
    assert bad["coverage"] < 0.6 < 0.8 < good["coverage"]
    assert bad["width"] < good["width"] / 2


def test_look_alikes_of_middling_units_are_middling():
    panel = from_values(np.c_[[10.0, 12, 0, 5, 9, 14, 20, 23, 30]] + np.zeros(12), 9, 2)
    [first] = placebo_dates(panel, panel.donor_rows, 1, 20, 0)[-1].alike
    assert list(first.treated) == ["u04", "u05"]


def test_windows_that_see_the_effect_are_a_caution():
    with pytest.warns(dp.IdentificationWarning):
        fit = dp.adh(make_panel(), [("outcome", 20, 30)], v="equal", allow_treated_periods=True)
    assert "includes treated periods" in dp.cautions(fit)[0]


def test_weights_that_magnify_early_noise_are_a_caution():
    values = 10 + np.random.default_rng(0).standard_normal((5, 12))
    values[1] = np.r_[10 + values[0, :9] / 1000, 12, 12, 12]  # all but constant, until it steps
    panel = from_values(values, 9)
    assert dp.msc(panel).att < -1000
    assert "Wild counterfactual" in dp.cautions(dp.msc(panel))[-1]
    assert not any("Wild" in caution for caution in dp.cautions(dp.sdid(panel)))
