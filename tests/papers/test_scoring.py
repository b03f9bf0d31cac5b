"""The scoring rule, and that it can fail."""

import numpy as np
import pandas as pd
import pytest

from donorpool_papers import cells, scoring, verdicts
from donorpool_papers.li import simulation as li
from donorpool_papers.runner import Runner
from donorpool_papers.scoring import Comparison
from donorpool_papers.verdicts import Finding


def test_all_printed_values_are_listed_once():
    tables = pd.concat(scoring.published(paper).assign(paper=paper) for paper in scoring.PAPERS)
    assert not tables.duplicated(["paper", "exhibit", "row", "column"]).any()
    tables = tables[tables["exhibit"] != "text"]
    assert (len(tables), tables.groupby(["paper", "exhibit"]).ngroups) == (1652, 27)


def test_the_rule():
    tolerance = 3 * (0.9 * 0.1 / 1000 + 0.01**2) ** 0.5 + 0.0005
    for miss, agrees in ((tolerance - 1e-6, True), (tolerance + 1e-6, False)):
        cell = cells.Cell(0.9 - miss, 0.01, their_trials=1000)
        assert scoring.judge("0.900", cell)[:3] == (0.9, pytest.approx(tolerance), agrees)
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


@pytest.mark.parametrize(
    ("printed", "ours", "error", "inferred", "expected"),
    [
        ("2.00", 2.4, 0.16, None, "reproduced"),  # a tolerance of 0.485, under a quarter of 2
        ("2.00", 2.4, 0.17, None, "inconclusive"),  # 0.515
        ("0.30", 0.71, 0.2, 0.3, "inconclusive"),
        ("0.010", 0.05, 0.016, None, "reproduced"),  # 0.0485, under 0.05
        ("0.010", 0.05, 0.017, None, "inconclusive"),
        ("2.00", 3.0, 0.1, None, "differs"),
        ("2.00", 3.0, 0.1, 2.1, "explained"),
        ("2.00", 3.0, 0.1, 2.5, "differs"),
        ("2.00", 2.1, 0.1, 9.0, "reproduced"),
        ("<0.10", 0.02, 0.0, None, "reproduced"),
        ("<0.10", 0.12, 0.0, None, "differs"),
    ],
)
def test_verdicts(printed, ours, error, inferred, expected):
    other = inferred and scoring.judge(printed, cells.Cell(inferred, error))
    assert scoring.verdict(scoring.judge(printed, cells.Cell(ours, error)), other) == expected


@pytest.mark.parametrize(
    ("shared", "own", "expected"),
    [(1.5, 1.0, "reproduced"), (1.5, 1.3, "differs"), (1.0, 0.8, "differs"), (9, 1, "differs")],
)
def test_a_ratio_cancels_shared_noise_and_exposes_a_wrong_estimator(shared, own, expected):
    rows = scoring.published("sdid", "table1")
    anchor, cell = rows[rows["printed"].astype(float) > 0.5].iloc[:2].itertuples()
    beside = cells.Anchor("table1", anchor.row, anchor.column, shared * float(anchor.printed))
    ours = cells.Cell(
        shared * own * float(cell.printed),
        error=float(cell.printed) / 2,
        sharper=cells.Sharper("ratio", (beside,), 0.02),
    )
    assert scoring.verdict(scoring.judge(cell.printed, ours, "sdid")) == expected


def test_a_reading_stands_beside_the_printed_design_and_never_in_its_place():
    rows = scoring.published("li", "table7")
    right = {(x.row, x.column): cells.exact(float(x.printed)) for x in rows.itertuples()}
    wrong = {key: cells.exact(cell.value + 1) for key, cell in right.items()}
    scores = scoring.score("li", "table7", wrong, scoring.Reading("own lag", right))
    assert set(zip(scores["status"], scores["verdict"], scores["reading"], strict=True)) == {
        ("differs", "explained", "own lag")
    }
    assert np.allclose(scores["tolerance_under_reading"], 0.00005, atol=2e-6)
    assert np.allclose(scores["ours"] - 1, scores["ours_under_reading"])
    shown = Comparison(scores, "Table 7.")
    assert shown.tally == "0 of 24 reproduced, 24 explained."
    assert "own lag" in shown.latex() and "own lag" in shown._repr_html_()


@pytest.mark.parametrize(
    ("stated", "inferred", "expected"),
    [
        (Finding([True, [True]], ""), Finding([False], ""), "holds"),
        (Finding([True, [False]], ""), Finding([True], ""), "holds in part"),
        (Finding([True, True, False], "", verdicts.MOST), None, "holds"),
        (Finding([True, False], "", verdicts.MOST), None, "holds in part"),
        (Finding([True], "", supported=False), None, "reproduced, but not supported"),
        (Finding([False], ""), Finding([True], ""), "holds only under the reading"),
        (Finding([False], ""), Finding([True, False], ""), "reversed"),
    ],
)
def test_a_claims_verdict(stated, inferred, expected):
    @verdicts.claim("1", "table1.csv")
    def judged(finding):
        """What the paper
        says.

        How we test it.
        """
        return finding

    found = judged(stated, inferred=inferred)
    assert (found.text, found.verdict) == ("What the paper says.", expected)
    assert verdicts.Claim("", "", None, "").verdict == "untestable"


def test_a_rate_is_near_nominal_within_half_of_it_or_within_our_noise():
    rates, errors = np.array([0.02, 0.025, 0.075, 0.08, 0.08]), np.array([0, 0, 0, 0.007, 0.011])
    assert verdicts.near_nominal(rates, errors).tolist() == [False, True, True, False, True]


def test_an_inferred_design_explains_nothing_by_widening_the_tolerance():
    stated = scoring.judge("2.00", cells.Cell(2.3, 0.05))
    for value, error, expected in (
        (2.1, 0.12, "explained"),
        (2.3, 0.12, "inconclusive"),
        (2.1, 0.5, "inconclusive"),
    ):
        assert scoring.verdict(stated, scoring.judge("2.00", cells.Cell(value, error))) == expected
