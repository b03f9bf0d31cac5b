"""The studies' shortcuts equal the literal procedure, and the scoring rule can fail."""

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool.exhibits import scoring
from donorpool.studies import Runner, cao_dowd, cells, firpo_possebom, li, li_shankar, sdid
from simulated import from_values, long


def test_all_printed_values_are_listed_once():
    tables = pd.concat(scoring.published(paper).assign(paper=paper) for paper in scoring.PAPERS)
    assert not tables.duplicated(["paper", "exhibit", "row", "column"]).any()
    tables = tables[tables["exhibit"] != "text"]
    assert (len(tables), tables.groupby(["paper", "exhibit"]).ngroups) == (1652, 27)


def test_the_rule():
    tolerance = 3 * (0.9 * 0.1 / 1000 + 0.01**2) ** 0.5 + 0.0005
    for miss, agrees in ((tolerance - 1e-6, True), (tolerance + 1e-6, False)):
        cell = cells.Cell(0.9 - miss, 0.01, their_trials=1000)
        assert scoring.judge("0.900", cell) == (0.9, pytest.approx(tolerance), agrees)
    assert not scoring.judge("3/17", cells.exact(0.18))[2]
    assert not scoring.judge("0.5", cells.Cell(np.nan))[2]
    assert [scoring.judge(">10/14", cells.exact(x))[2] for x in (0.6, 0.8)] == [False, True]


def test_the_rule_catches_a_planted_wrong_value():
    table = li.boundary_tables(Runner(2000, workers=1, cache=None))[0]
    assert (scoring.score("li", "table7", table)["status"] == "reproduced").all()
    table["5%", "m=10"] = table["5%", "m=10"]._replace(value=0.08)
    wrong = scoring.score("li", "table7", table).query("status == 'differs'")
    assert wrong[["row", "column"]].to_numpy().tolist() == [["5%", "m=10"]]
    with pytest.raises(KeyError):
        scoring.score("li", "table7", dict(list(table.items())[1:]))


def test_a_fixed_draw_counts_the_spread_between_draws():
    rng = np.random.default_rng(0)
    cell = cells.one_draw(rng.normal(0, 2, (4000, 1)) + rng.normal(0, 5, (4000, 25)), 100)
    assert (cell.error, cell.their_error) == pytest.approx(((5 / 4000) ** 0.5, 4.25**0.5), rel=0.05)


def test_the_placebo_study_is_the_public_interface():
    found = firpo_possebom.placebo_tests(np.random.default_rng(3))[0, 2]
    Y, Z, shapes = firpo_possebom.simulate(np.random.default_rng(3), 20, 25)
    Y[0] += 0.1 * shapes[0]
    names = [f"z{k}" for k in range(9)]
    frame = long(from_values(Y, 15)).assign(**dict(zip(names, Z.reshape(9, -1), strict=True)))
    panel = dp.read_panel(frame, "unit", "time", "y", "u00", 15)
    fit = dp.adh(panel, [(name, 0, 14) for name in [*names, "y"]])
    tests = [dp.placebo(fit, name) for name in ("mean_abs", "rmspe", "t", "difference")]
    tests += [
        dp.placebo(fit, "did", covariates=names),
        dp.conley_taber(panel, 0.9, covariates=names),
    ]
    tests += [test.using(max_mspe_ratio=5, level=0.5) for test in tests[:3]]
    assert found[:9] == pytest.approx([test.p_value for test in tests])


def test_the_spillover_study_is_the_public_interface():
    found, rng = (
        cao_dowd.estimates_and_tests(np.random.default_rng(0), 10, 50, True),
        np.random.default_rng(0),
    )
    mu = cao_dowd.loadings(rng, 10, True)
    for row in found[:, 1]:
        Y = cao_dowd.outcomes(rng, mu, 51, True)
        Y[:4, -1] += 5, 3, 3, 3
        fit = dp.spillover(from_values(Y, 50), ["u01", "u02", "u03"])
        assert row[[0, 1, 7]] == pytest.approx(
            [fit.unadjusted.att - 5, fit.att - 5, float(fit.test_effect().p_value <= 0.05)]
        )


@pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
def test_the_sdid_study_is_the_public_interface():
    found, rng = (
        sdid.prediction_errors(np.random.default_rng(0), 30, 20, True),
        np.random.default_rng(0),
    )
    noise, L = rng.standard_normal((25, 30, 20)), sdid.signal(rng, 30, 20, 2, True)
    for row, draw in zip(found[0], noise, strict=True):
        Y = L + 0.5 * draw
        panel, zeta = from_values(Y[::-1], 19), Y.var(ddof=1)
        ridge = dp.sdid(
            panel,
            unit_weights="ridge",
            time_weights="ridge_intercept",
            unit_tuning=zeta,
            time_tuning=zeta,
        )
        expected = [fit.path[-1] - L[-1, -1] for fit in (dp.did(panel), ridge, dp.sc(panel))]
        assert [row[0, 0], row[0, 2], row[1, 1]] == pytest.approx(expected)


def test_the_compressed_panel_has_the_literal_panels_distribution():
    rng, n, literal = np.random.default_rng(0), 12, []
    for _ in range(6000):
        Y = np.arange(1, n + 1) + rng.standard_normal((3, n))
        beta, loss = np.linalg.lstsq(np.column_stack((np.ones(n), Y[1:].T)), Y[0])[:2]
        literal.append(
            n
            * np.array([beta[0], *(beta[1:] - 0.5), n * (beta[1:].sum() - 1), loss[0] / n - 1.5])
            ** 2
        )
    compressed = np.concatenate([li_shankar.convergence(rng, 3, n) for _ in range(400)])
    assert np.mean(compressed, axis=0) == pytest.approx(np.mean(literal, axis=0), rel=0.1)


def test_the_batched_regression_is_the_librarys():
    found = li_shankar.convergence(np.random.default_rng(0), 4, 10_000)
    for y, X, row in zip(
        *li_shankar.compressed_trend_panels(np.random.default_rng(0), 4, 10_000), found, strict=True
    ):
        beta = li_shankar.Model("none", False).solve(X, y, slice(None)).weights
        assert row[:4] == pytest.approx(10_000 * (beta - [0, 1 / 3, 1 / 3, 1 / 3]) ** 2, rel=1e-4)
