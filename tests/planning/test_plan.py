"""Plans: the screen, the constraints, the promise, and the analysis that a plan fixes."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import donorpool as dp
from donorpool.cli import main
from donorpool.periods import following
from donorpool.planning import search

COLUMNS = ("market", "day", "sales")
END = "2024-12-17"  # fourteen days before the data end


@pytest.fixture(scope="module")
def sales():
    return dp.datasets.markets(12, 110)


@pytest.fixture(scope="module")
def plan(sales):
    return dp.plan(sales, *COLUMNS, 2, 7, last=END, cost=3, top=3)


def planned(sales, size=2, duration=7, **options):
    return dp.plan(sales, *COLUMNS, size, duration, **{"top": 2} | options)


def lifted(sales, treated, lift, start="2024-12-18", **options):
    on = sales["market"].isin(treated) & (sales["day"] >= start)
    table = sales.assign(sales=sales["sales"] * (1 + lift * on))
    return dp.read_panel(table, *COLUMNS, treated, start, **options)


def test_the_screen_is_a_ridge_regression_on_the_other_units():
    values = 10 + np.random.default_rng(0).standard_normal((7, 20))
    group, others = [1, 4], [0, 2, 3, 5, 6]
    early = values[:, :15] - values[:, :15].mean(axis=1, keepdims=True)
    later = values[:, 15:18].mean(axis=1) - values[:, :15].mean(axis=1)
    penalty = search.RIDGE * np.mean(np.sum((early - early.mean(axis=0)) ** 2, axis=1))
    X, y = early[others], early[group].mean(axis=0)
    system = np.block([[X @ X.T + penalty * np.eye(5), np.ones((5, 1))], [np.ones(5), 0]])
    weights = np.linalg.solve(system, np.r_[X @ y, 1])[:5]
    expected = abs(later[group].mean() - weights @ later[others]) / values[group, 15:18].mean()
    found = search.screened_errors([search.screen(values, (15, 18), True)], np.array([group]))
    assert found == pytest.approx([expected])


def test_the_random_search_finds_what_listing_every_group_finds(sales, monkeypatch):
    listed = planned(sales, 4).options
    monkeypatch.setattr(search, "MOST_LISTED", 0)
    monkeypatch.setattr(search, "PER_ROUND", 100)
    monkeypatch.setattr(search, "PARENTS", 30)
    pd.testing.assert_frame_equal(planned(sales, 4, seed=3).options, listed)


def test_the_columns_by_hand(sales):
    best = planned(sales, last=END, cost=3, safeguards=False).options.iloc[0]
    wide = sales.pivot(index="day", columns="market", values="sales").loc[:END]
    shares = []
    for start in np.unique(np.linspace(48, 96 - 7, 40).round().astype(int)):
        cut = {"start": wide.index[start], "last": wide.index[start + 6]}
        fit = dp.sdid(dp.read_panel(sales, *COLUMNS, best["treated"], **cut))
        shares.append(fit.att / fit.counterfactual.iloc[start:].mean())
    lift = stats.t.ppf([0.975, 0.8], 48 / 7).sum() * np.sqrt(np.mean(np.square(shares)))
    own = wide[list(best["treated"])].sum(axis=1)
    assert best["detectable"] == pytest.approx(lift)
    assert best["effect"] == pytest.approx(lift * own.iloc[-7:].mean() / 2)
    assert best["budget"] == pytest.approx(3 * lift * own.iloc[-7:].sum())
    assert best["share"] == pytest.approx(own.sum() / wide.sum(axis=None).sum())
    assert best["tracking"] == pytest.approx(own.corr(wide.sum(axis=1)))


def test_without_safeguards_the_later_half_has_no_say_in_the_choice(sales):
    noise = np.random.default_rng(0).lognormal(0, 0.2, len(sales))
    later = sales["day"] >= sales["day"].unique()[55]
    shaken = sales.assign(sales=sales["sales"] * np.where(later, noise, 1))
    before, after = (planned(x, [1, 2], [3, 7], safeguards=False).options for x in (sales, shaken))
    assert len(before) == 8
    pd.testing.assert_frame_equal(before[["treated", "duration"]], after[["treated", "duration"]])
    assert (after["detectable"] > before["detectable"]).all()


def test_the_promise_comes_true_on_simulated_markets():
    found = []
    for seed in range(60):
        sales = dp.datasets.markets(8, 64, seed)
        plan = dp.plan(sales, *COLUMNS, 1, 4, top=1, last="2024-12-27", method="did")
        treated, lift = plan.options.loc[0, ["treated", "detectable"]]
        tests = (plan.evaluate(lifted(sales, treated, x, "2024-12-28")) for x in (0, lift))
        found.append([test.p_value <= 0.05 for test in tests])
    false_positives, power = np.mean(found, axis=0)
    assert false_positives <= 0.15  # each limit is three standard errors from its promise
    assert 0.64 <= power <= 0.96


def test_constraints_are_kept(sales, tmp_path):
    rules = {"must_treat": "market 03", "never_treat": ["Market 01", "Market 02"]}
    rules |= {"neighbours": {"Market 05": "Market 03"}, "min_share": 0.2, "max_share": 0.25}
    plan = planned(sales, 3, top=20, **rules)
    assert all("Market 03" in group for group in plan.options["treated"])
    assert not {"Market 01", "Market 02"} & set(plan.options["treated"].sum())
    assert plan.options["share"].between(0.2, 0.25).all()
    plan.save(tmp_path / "plan.yaml")
    donors = (tmp_path / "plan.yaml").read_text().split("donors:")[1]
    assert "Market 01" in donors and "Market 05" not in donors


EVERYONE = [f"Market {k:02}" for k in range(1, 13)]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"duration": 28}, "needs 168 periods.*There are 110. Add 58.*at most duration=18"),
        ({"last": "2024-09-20", "duration": 1}, r"needs 12 periods.*Add 4\.$"),
        ({"size": 11}, "leaves fewer than 2 of the 12"),
        ({"must_treat": EVERYONE[:3]}, "must_treat= names 3 units, more than size=2"),
        ({"never_treat": EVERYONE[1:]}, "never_treat= leaves 1"),
        ({"must_treat": "Market 01", "never_treat": "Market 01"}, "Market 01 is in both"),
        ({"must_treat": "Market 99"}, "There is no unit"),
        ({"max_share": 0.01}, "above max_share=0.01"),
        ({"min_share": 0.9}, "below min_share=0.9"),
        ({"min_share": 0.2, "max_share": 0.2}, "The nearest has"),
        ({"min_share": 0.3, "max_share": 0.2}, "is above max_share"),
        ({"max_share": 30}, "a share from 0 to 1"),
        ({"must_treat": "Market 01", "neighbours": {"Market 01": EVERYONE[2:]}}, "keeps 2 donors"),
        ({"neighbours": ["Market 01"]}, "not two units"),
        ({"level": 0.05}, "Did you mean 0.95"),
        ({"exclude": "Market 01", "never_treat": "Market 01"}, "is in exclude="),
        ({"power": 80}, "power=80"),
        ({"cost": -1}, "positive"),
        ({"max_budget": 100}, "max_budget= needs cost="),
        ({"cost": 1, "max_budget": 0}, "positive"),
        ({"cost": 1, "max_budget": 1}, "within that budget. The cheapest needs"),
        ({"intercept": True}, "no effect with method"),
        ({"size": []}, "whole number"),
        ({"size": 2.5}, "whole number"),
        ({"treated": "Market 01"}, "A history has no treatment"),
    ],
)
def test_refusals(sales, options, words):
    with pytest.raises(ValueError, match=words):
        planned(sales, **options)


def test_outcomes_that_are_not_amounts(sales):
    logs = sales.assign(sales=np.log(sales["sales"]))
    ours = planned(sales, log=True).options
    assert ours["detectable"].tolist() == pytest.approx(np.expm1(ours["effect"]).tolist())
    with pytest.warns(dp.PanelWarning, match="not a change in per cent"):
        theirs = dp.plan(logs.rename(columns={"sales": "ln_sales"}), *COLUMNS[:2], "ln_sales", 2, 7)
    assert theirs.options.loc[0, "effect"] == pytest.approx(ours.loc[0, "effect"])
    growth = logs.assign(sales=logs.groupby("market")["sales"].diff()).dropna()
    options = planned(growth).options
    assert options["detectable"].isna().all() and (options["effect"] > 0).all()
    with pytest.raises(dp.NotApplicableError, match="not an amount"):
        planned(growth, cost=1)


def test_a_market_without_sales_is_never_offered(sales):
    closed = sales.assign(sales=sales["sales"].where(sales["market"] != "Market 01", 0))
    assert ("Market 01",) not in planned(closed, 1, top=12).options["treated"].tolist()


def test_the_plots_pass_through_the_promise(plan):
    by_lift, by_duration = (plan.plot(kind).data["power"] for kind in ("lift", "duration"))
    assert by_lift.iloc[0] == pytest.approx(5)
    lift = 100 * plan.options.loc[0, "detectable"]
    assert np.interp(lift, by_lift.index, by_lift) == pytest.approx(80, abs=0.1)
    assert by_duration[7] == pytest.approx(80, abs=0.1)
    assert len(plan.plot("fit", option=1).data) == 96


def test_evaluate_uses_only_what_was_planned(sales):
    rules = {"must_treat": "Market 03", "neighbours": [("Market 03", "Market 04")]}
    fixed = {"level": 0.9, "alternative": "greater"}
    plan = planned(sales, 1, first="2024-10-01", last=END, method="msc", **fixed, **rules)
    cut = {"first": "2024-10-01", "last": "2024-12-24", "exclude": "Market 04"}
    fit = dp.msc(lifted(sales, ["Market 03"], 0.2, **cut))
    found = pickle.loads(pickle.dumps(plan)).evaluate(lifted(sales, ["Market 03"], 0.2))
    assert found.to_dict() == pytest.approx(dp.infer(fit, procedure="rolling", **fixed).to_dict())
    assert "Kept the first 7 of the 14 treated periods." in found.notes


def test_evaluate_refuses_another_test(sales, plan):
    treated = plan.options.loc[0, "treated"]
    for panel, words in [
        (lifted(sales, ["Market 01"], 0), "No option of this plan treats Market 01"),
        (lifted(sales, treated, 0, "2024-12-10"), "took every period up to 2024-12-17"),
        (lifted(sales, treated, 0, "2024-12-29"), "the data hold only 3"),
        (lifted(sales, treated, 0, first="2024-10-01"), "planned on periods from 2024-09-13"),
        (lifted(sales, treated, 0, log=True), "the same log="),
    ]:
        with pytest.raises(ValueError, match=words):
            plan.evaluate(panel)


@pytest.mark.parametrize(
    "periods",
    [
        pd.Index(range(1960, 2020, 5)),
        pd.period_range("2019-01", periods=13, freq="M"),
        pd.period_range("2019-01", periods=13, freq="2Q"),
        pd.date_range("2019-01-31", periods=13, freq="ME"),
        pd.date_range("2019-01-04", periods=13, freq="7D"),
        pd.date_range("2019-01-01", periods=13, freq="QS"),
    ],
)
def test_the_period_after_the_history(periods):
    assert following(periods[:-1]) == periods[-1]


def test_from_the_command_line_to_the_finished_test(sales, tmp_path, capsys):
    names = {"Market 01": "NO", "Market 02": "06", "Market 03": "<b>a: b</b>"}
    sales = sales.replace({"market": names})
    sales[sales["day"] <= END].to_csv(file := tmp_path / "sales.csv", index=False)
    flags = [str(file), "--unit", "market", "--time", "day", "--outcome", "sales"]
    flags += ["--out", str(out := tmp_path / "plan"), "--must-treat", "NO", "<b>a: b</b>"]
    assert main(["plan", *flags, "--duration", "70"]) == 2
    assert "at most --duration 16" in capsys.readouterr().err and not out.exists()
    assert main(["plan", *flags, "--duration", "7", "--neighbours", "NO=06", "--cost", "2"]) == 0
    page = (out / "report.html").read_text("utf-8")
    assert "&lt;b&gt;a: b" in page and "<b>a" not in page and "simulated" not in page

    rules = {"must_treat": ["NO", "<b>a: b</b>"], "neighbours": {"NO": "06"}}
    plan = dp.plan(file, *COLUMNS, 3, 7, **rules)
    saved = pd.read_csv(out / "tables" / "options.csv")
    assert saved["detectable"].tolist() == pytest.approx(plan.options["detectable"].tolist())
    finished = lifted(sales, plan.options.loc[0, "treated"], 0.1)
    finished.to_frame().reset_index().to_csv(file, index=False)
    capsys.readouterr()
    assert main(["estimate", str(out / "plan.yaml"), "--json"]) == 0
    summary, expected = json.loads(capsys.readouterr().out), plan.evaluate(finished)
    assert summary["interval"] == pytest.approx(expected.interval)
    assert summary["p_value"] == pytest.approx(expected.p_value)


def test_units_that_are_offered_for_several_durations_need_an_option(sales):
    plan = planned(sales, 1, [4, 7], must_treat="Market 03", last=END)
    panel = lifted(sales, ["Market 03"], 0)
    with pytest.raises(dp.NotApplicableError, match="Name the option="):
        plan.evaluate(panel)
    lengths = [len(plan.evaluate(panel, option).by_period) for option in plan.options.index]
    assert lengths == plan.options["duration"].tolist()


def test_a_unit_that_breaks_down_later_is_a_caution(sales, plan):
    assert plan.cautions == ()
    first = planned(sales, 1, top=4).options.loc[0, "treated"][0]
    closed = (sales["market"] == first) & (sales["day"] >= "2024-12-20")
    broken = planned(sales.assign(sales=sales["sales"] * ~closed), 1, top=5)
    place = broken.options["treated"].tolist().index((first,))
    assert place > 0 and f"similar ones: {place}" in broken.cautions[0]
    assert f"ends at zero for {first}" in broken.cautions[1]


@pytest.mark.parametrize("seed", range(4))
def test_the_recommended_option_is_steady_and_luck_is_allowed_for(seed):
    sales = dp.datasets.markets(10, 60, seed)
    later = sales["day"] >= sales["day"].unique()[30]
    noise = np.random.default_rng(seed).lognormal(0, 0.3, len(sales))
    sales["sales"] *= np.where(later & sales["market"].isin(EVERYONE[:4]), noise, 1)
    plain, safe = (planned(sales, 1, 4, top=7, safeguards=x).options for x in (False, True))
    own = plain.set_index("treated")["detectable"]
    steady = own[own <= 2 * own.min()]
    assert safe["treated"].tolist()[: len(steady)] == steady.index.tolist() != own.index.tolist()
    expected = np.maximum(own, np.sqrt(own * own[:5].median()))
    assert safe.set_index("treated")["detectable"].to_dict() == pytest.approx(expected.to_dict())


def test_the_recommendation_on_geolifts_example(public):
    design = public("geolift"), "location", "date", "Y", [2, 3], [10, 15]
    plan = dp.plan(*design, last="2021-03-31", cost=7.5)
    assert plan.options.loc[0, "detectable"] < 0.05 and plan.options.loc[0, "budget"] < 50_000
    assert "similar ones: 4, 8." in plan.cautions[0]


def test_a_cap_on_the_budget_finds_cheaper_tests(sales):
    cap = 0.8 * planned(sales, cost=3).options["budget"].min()
    budgets = planned(sales, cost=3, max_budget=cap).options["budget"]
    assert len(budgets) and (budgets <= cap).all()


@pytest.mark.parametrize(
    "options", [{"method": "sc", "intercept": True}, {"method": "did", "covariates": ["price"]}]
)
def test_the_estimators_options_reach_the_finished_test(sales, options, tmp_path, capsys):
    sales = sales.assign(price=np.random.default_rng(0).random(len(sales)))
    sales.to_csv(file := tmp_path / "sales.csv", index=False)
    plan = planned(file, last=END, **options)
    bare = planned(file, last=END, method=options["method"])
    assert plan.options.loc[0, "effect"] != pytest.approx(bare.options.loc[0, "effect"])
    panel = lifted(sales, plan.options.loc[0, "treated"], 0, last="2024-12-24")
    fit = getattr(dp, options["method"])(panel, **dict(list(options.items())[1:]))
    assert plan.evaluate(panel).interval == pytest.approx(
        dp.infer(fit, procedure="rolling").interval
    )
    plan.save(tmp_path / "plan.yaml")
    assert main(["estimate", str(tmp_path / "plan.yaml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["att"] == pytest.approx(fit.att)


def test_ratios_have_a_lift_but_no_share_of_a_total(sales):
    best = planned(sales.assign(people=100), per="people").options.iloc[0]
    assert best["detectable"] == pytest.approx(planned(sales).options.loc[0, "detectable"])
    assert np.isnan(best["share"])


def test_saving_spares_the_data(plan, tmp_path):
    (file := tmp_path / "sales.csv").write_text("mine")
    with pytest.raises(ValueError, match="no settings file"):
        plan.save(file)
    assert file.read_text() == "mine"


def test_the_finished_tests_backtest_repeats_the_promise(sales, plan):
    best = plan.options.iloc[0]
    panel = lifted(sales, best["treated"], 0.1, last="2024-12-24")
    scores = dp.backtest(panel, "sdid", procedure="rolling", dates=1)
    assert scores.loc["sdid", "detectable"] == pytest.approx(best["effect"], rel=0.2)


@pytest.mark.parametrize("rate", [0.02, 0.2])
def test_rare_events_get_no_promise(rate):
    counts = pd.DataFrame(np.random.default_rng(0).poisson(rate, (48, 20))).add_prefix("u")
    with pytest.raises(dp.NotApplicableError, match="Events are too rare"):
        dp.plan(counts.rename_axis("t").reset_index(), time="t", outcome="y", size=1, duration=4)


def test_groups_with_rare_events_are_not_offered_beside_busy_ones():
    rates = np.repeat([0.1, 30], 10)
    counts = pd.DataFrame(np.random.default_rng(0).poisson(rates, (48, 20))).add_prefix("u")
    table = counts.rename_axis("t").reset_index()
    options = dp.plan(table, time="t", outcome="y", size=1, duration=4, top=20).options
    assert {unit for (unit,) in options["treated"]} == {f"u{k}" for k in range(10, 20)}
    assert (options["effect"] > 0).all()
