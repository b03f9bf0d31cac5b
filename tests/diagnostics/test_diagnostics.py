from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

import donorpool as dp
from donorpool.datasets import SHOWROOM_COVARIATES
from simulated import from_values, long, make_panel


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
    with pytest.raises(dp.PanelError, match="must come before 30"):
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
    assert "In the cohort of 26 (and of 30). In 26 of 26 periods" in second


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
    assert table.loc["ols", "trials"] == 0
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
