"""The study's shortcuts equal the literal procedure, and its scoring can fail."""

import numpy as np
import pytest

import donorpool as dp
from donorpool.estimators.fit import Model
from donorpool_papers import scoring
from donorpool_papers.cells import Cell
from donorpool_papers.li_shankar import claims
from donorpool_papers.li_shankar import simulation as li_shankar
from donorpool_papers.li_shankar import simulation as rates
from donorpool_papers.runner import Runner
from simulated import from_values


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
    compressed = np.concatenate([rates.convergence(rng, 3, n) for _ in range(400)])
    assert np.mean(compressed, axis=0) == pytest.approx(np.mean(literal, axis=0), rel=0.1)


def test_the_batched_regression_is_the_librarys():
    found = rates.convergence(np.random.default_rng(0), 4, 10_000)
    for y, X, row in zip(
        *rates.compressed_trend_panels(np.random.default_rng(0), 4, 10_000), found, strict=True
    ):
        beta = Model("none", False).solve(X, y, slice(None)).weights
        assert row[:4] == pytest.approx(10_000 * (beta - [0, 1 / 3, 1 / 3, 1 / 3]) ** 2, rel=1e-4)


def panels(n_periods, dgp, n_pre):
    (Y,) = li_shankar.outcomes(np.random.default_rng(0), 11, n_periods, dgp, True, 0.5)
    return [from_values(values, n_pre) for values in Y[:5]]


def test_the_outcomes_follow_equations_4_1_to_4_3():
    rng = np.random.default_rng(0)
    e, u = np.pad(rng.standard_normal((3, 30)), ((0, 0), (2, 0))), rng.standard_normal((3, 30))
    for own_lag, scale in ((False, 1), (True, 0.5)):
        f = np.zeros((3, 32))
        for t, k in enumerate(range(2, 32), 1):
            f[0, k] = 0.2 * t - 0.8 * t**0.5 + 0.8 * f[0, k - 1] + e[0, k]
            f[1, k] = -0.6 * f[int(own_lag), k - 1] + e[1, k] + 0.8 * e[1, k - 1]
            f[2, k] = e[2, k] + 0.9 * e[2, k - 1] + 0.4 * e[2, k - 2]
        (Y,) = li_shankar.outcomes(np.random.default_rng(0), 3, 30, 4, own_lag, scale, panels=1)
        assert Y[0] == pytest.approx(1 + scale * np.outer([1, -2, 0.5], f.sum(axis=0)[2:]) + u)


def test_the_batched_errors_are_the_estimators():
    found = li_shankar.errors(np.random.default_rng(0), 11, 20, (1, 4), True, 0.5)
    for row, panel in zip(found[:, 1], panels(60, 4, 20), strict=False):
        assert row[:, -1] == pytest.approx([f(panel).att for f in (dp.sc, dp.msc, dp.ols)])


def test_the_batched_intervals_and_tests_are_the_librarys():
    found = li_shankar.hcw(np.random.default_rng(0), 40, 3, True, 0.5)
    for (error, weights, noise, _), panel in zip(found, panels(60, 3, 40), strict=False):
        result = dp.hcw_interval(dp.ols(panel))
        assert (result.estimate, result.standard_error**2) == pytest.approx(
            (error, weights + noise)
        )
    found = li_shankar.wald(np.random.default_rng(0), 40, 3, True, 0.5)
    (Y,) = li_shankar.outcomes(np.random.default_rng(0), 11, 40, 3, True, 0.5)
    fit = dp.ols(from_values(np.pad(Y[0], ((0, 0), (0, 1))), 40))
    equal = [{f"u0{j}": 1, f"u0{j + 1}": -1} for j in range(1, 5)]
    expected = [dp.wald_test(fit, each).p_value for each in (equal[0], equal, None)]
    assert found[0] == pytest.approx(expected)


def test_the_rule_passes_an_independent_run_and_fails_a_wrong_estimator(monkeypatch):
    def table(seed):
        return li_shankar.mse_table(Runner(500, seed, 1, cache=None), 11, **li_shankar.INFERRED)

    def share_agreeing(ours, rows):
        keys = [key for key in ours if key[0].startswith(rows)]
        cells = {key: ours[key]._replace(their_error=theirs[key].error) for key in keys}
        return np.mean([scoring.judge(f"{theirs[k].value:.4f}", cells[k]).agrees for k in keys])

    theirs = table(1)
    assert share_agreeing(table(2), ("SC", "MSC", "HCW")) > 0.95
    monkeypatch.setitem(li_shankar.MODELS, "SC", Model("simplex", True))
    assert share_agreeing(table(2), "SC") < 0.5


def printed(exhibit):
    rows = scoring.published("li_shankar", exhibit).itertuples()
    return {(x.row, x.column): Cell(float(x.printed), 0.01) for x in rows}


def test_the_claims_hold_on_the_published_tables_and_not_with_the_methods_exchanged():
    tables = {f"table{k}": printed(f"table{k}") for k in (1, 2, 3, 4, 5, "E1", "E2")}
    tables["outside"] = dict.fromkeys(tables["table5"], Cell(0.0))
    holds = [claim.holds for claim in claims.simulation_claims(tables, tables)]
    assert holds == [True, True, False, True, True, True, True]  # SC wins one cell of DGP4 there
    names = {"SC ": "HCW ", "HCW ": "SC ", "MSC ": "MSC "}
    wrong = {"outside": tables["table5"]}
    for k in ("table1", "table2"):
        wrong[k] = {
            (names[row.partition("|")[0]] + row[-6:], column): cell
            for (row, column), cell in tables[k].items()
        }
    for k in ("table3", "table4"):
        wrong[k] = {key: Cell(0.9 * cell.value) for key, cell in tables[k].items()}
    for k in ("tableE1", "tableE2"):
        wrong[k] = {key: Cell(cell.value * int(key[1][3:])) for key, cell in tables[k].items()}
    found = claims.simulation_claims(wrong, tables)
    assert not any(claim.holds for claim in found)
    assert {claim.verdict for claim in found} == {"holds in part", "holds only under the reading"}
