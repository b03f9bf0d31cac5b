"""The study's shortcuts equal the literal procedure, and its comparisons can fail."""

import re
from functools import partial

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool_papers import scoring
from donorpool_papers.cells import Cell, flat
from donorpool_papers.exhibits import Exhibits
from donorpool_papers.runner import Runner
from donorpool_papers.sdid import application, claims
from donorpool_papers.sdid import simulation as sdid
from donorpool_papers.sdid.simulation import row_cells
from simulated import from_values


def ridge(panel):
    zeta = panel.values.var(ddof=1)
    options = {"unit_weights": "ridge", "time_weights": "ridge_intercept"}
    return dp.sdid(panel, unit_tuning=zeta, time_tuning=zeta, **options)


@pytest.mark.filterwarnings("ignore::donorpool.NonUniqueWeightsWarning")
def test_the_tables_use_the_public_estimators():
    found = sdid.prediction_errors(np.random.default_rng(0), 30, 20, True)[0]
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((25, 30, 20))
    L, weight = sdid.weighted_signal(rng, 30, 20, 2, True)
    plain = partial(dp.sdid, unit_weights="plain", time_weights="intercept")
    errors = []
    for draw in noise:
        panel = from_values((L + 0.5 * draw)[::-1], 19)
        did, sc = dp.did(panel).path, ridge(panel).omega @ panel.pool
        paths = [[did, sc, ridge(panel).path], [did, dp.sc(panel).path, plain(panel).path]]
        errors.append(np.array(paths)[..., -1] - L[-1, -1])
    squares, biases = np.mean(np.square(errors), axis=0), np.abs(np.mean(errors, axis=0))
    assert found == pytest.approx([weight, *squares[0], *biases[0], *squares[1], *biases[1]])


@pytest.mark.parametrize(
    ("errors", "method"), [("independent", "hc3"), ("correlated", "jackknife")]
)
def test_the_intervals_use_the_public_standard_errors(errors, method):
    panel = from_values(sdid.treated_panel(np.random.default_rng(0), errors)[::-1], 115, 20)
    fits = dp.did(panel), ridge(panel)
    expected = [(fit.att - 1) / dp.standard_error(fit, method) for fit in fits]
    assert sdid.standardized_errors(np.random.default_rng(0), errors) == pytest.approx(expected)


def test_weighted_draws_give_the_known_means():
    """With exponential factors, E L = rank, and DID's squared bias is rank·N·T / (N-1)(T-1)."""
    rng, rows = np.random.default_rng(0), []
    for _ in range(3000):
        L, weight = sdid.weighted_signal(rng, 11, 6, 2, True)
        bias = L[-1, -1] - L[:-1, -1].mean() - L[-1, :-1].mean() + L[:-1, :-1].mean()
        rows.append((weight, weight * L[-1, -1], weight * bias**2, bias**2))
    *weighted, unweighted = np.mean(rows, axis=0)
    assert weighted == pytest.approx([1, 2, 2 * 1.1 * 1.2], rel=0.05)
    assert unweighted > 10


def small_row(seed, draw_signal, schemes=sdid.WITH_INTERCEPT):
    """400 draws of L for one row, on panels of 20 by 20 with 3 draws of Y."""
    rng, draws = np.random.default_rng(seed), []
    for _ in range(400):
        L, weight = draw_signal(rng, 20, 20, 2, True)
        errors = sdid.predictions(L + 0.5 * rng.standard_normal((3, 20, 20)), schemes) - L[-1, -1]
        draws.append([weight, *sdid.moments(errors)])
    return row_cells(np.array(draws), True, "row")


def test_the_comparison_passes_an_independent_run_and_fails_a_wrong_estimator(monkeypatch):
    right = small_row(0, sdid.weighted_signal)
    no_time_weights = small_row(
        0, sdid.weighted_signal, [("ridge", "uniform"), ("plain", "uniform")]
    )
    passed, caught, sharper = [], [], []
    for seed in (1, 2, 3):
        paper = small_row(seed, lambda *design: (sdid.signal(*design), 1))
        printed = {key: f"{cell.value:.2f}" for key, cell in paper.items()}
        monkeypatch.setattr(scoring, "_printed", lambda _, printed=printed: printed)
        for key, text in printed.items():
            found = scoring.judge(text, right[key])
            passed.append(found.agrees)
            sharper.append(bool(found.sharper))
            if key[2].endswith("SDID"):
                caught.append(not scoring.judge(text, no_time_weights[key]).agrees)
    assert np.mean(passed) > 0.9
    assert np.mean(caught) > 0.5
    assert any(sharper)


def test_sdid_needs_the_model_or_the_weights():
    model, weights, neither = (
        table.iloc[-1] for table in sdid.double_robustness(Runner(10, 0, 1, cache=None)).values()
    )
    assert max(model["DID"], model["SDID"]) < 0.3 < 0.9 < model["SC"]
    assert max(weights["SC"], weights["SDID"]) < 0.3 < weights["DID"]
    assert neither.min() > 1


def test_the_claims_hold_on_the_published_tables_and_not_with_the_methods_exchanged():
    def tables(names):
        found = {}
        for x in scoring.published("sdid").itertuples():
            row, column = (
                re.sub(r"\bS?DID\b", lambda m: names[m[0]], text) for text in (x.row, x.column)
            )
            found.setdefault(x.exhibit, {})[row, column] = Cell(float(x.printed))
        return found

    def verdicts(found, worlds):
        rmse = flat(found["table3"])
        both = (
            claims.simulation_claims(found, found, found["text"], worlds),
            claims.prediction_claims(rmse),
        )
        return [claim.verdict for each in both for claim in each]

    worlds = sdid.double_robustness(Runner(100, 0, 1, cache=None))
    right, wrong = tables({"DID": "DID", "SDID": "SDID"}), tables({"DID": "SDID", "SDID": "DID"})
    assert verdicts(right, worlds) == ["holds"] * 6 + ["holds in part"]
    assert "holds" not in verdicts(wrong, dict.fromkeys(worlds, worlds["Neither"]))
    assert (
        verdicts(right, worlds | {"Neither": worlds[sdid.WORLDS[1]]})[0]
        == "reproduced, but not supported"
    )


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (((1, 3), 0.01), "every test"),
        (((-1, 5), 0.2), "only these reject an effect of zero: first."),
        (((-np.inf, np.inf), 0.1), "every test"),
    ],
)
def test_the_conclusion_follows_the_tests_that_can_reject(second, words):
    first, other = dp.Inference("", 2, 0.95, (1, 3), 0.01), dp.Inference("", 2, 0.95, *second)
    assert words in application.conclusion({"first": first, "second": other})
    assert ("no test" in application.conclusion({"second": other})) == (second[1] > 0.05)


@pytest.mark.parametrize(("wins", "verdict"), [(9, "holds"), (8, "holds in part"), (0, "reversed")])
def test_almost_every_state_is_nine_in_ten(wins, verdict):
    rmse = pd.DataFrame({"DID": 4.0, "SC": 2.0, "SDID": [1.0] * wins + [3.0] * (10 - wins)})
    assert claims.prediction_claims(rmse)[1].verdict == verdict


def test_a_released_label_stays_in_the_table_and_its_file_and_not_on_the_page(prop99, tmp_path):
    table, _ = application.variants(prop99)
    Exhibits(str(tmp_path)).table("variants", table, "Variants.")
    assert "early RMSE" in table and "early RMSE" in pd.read_csv(tmp_path / "variants.csv")
    assert "pre-treatment RMSE" in (tmp_path / "variants.tex").read_text()
