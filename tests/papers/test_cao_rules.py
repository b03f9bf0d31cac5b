"""Cao and Dowd's placebo rule, the comparison of SP with SCM, and the verdicts on their claims."""

import numpy as np
import pandas as pd
import pytest

from donorpool_papers import scoring
from donorpool_papers.cao_dowd import claims as cao_dowd_findings
from donorpool_papers.cao_dowd import simulation as cao_dowd
from donorpool_papers.runner import Runner


@pytest.mark.parametrize(("n", "rejected"), [(10, 0), (30, 2), (50, 2), (200, 10)])
def test_the_placebo_rule_is_numpys_hazen_quantile(n, rejected):
    gaps = np.random.default_rng(0).standard_normal(n)
    low, high = np.quantile(gaps, [0.025, 0.975], method="hazen")
    found = [cao_dowd.placebo_rejects(np.roll(gaps, -k)) for k in range(n)]
    assert found == list((gaps < low) | (gaps > high))
    assert sum(found) == rejected


@pytest.fixture(scope="module")
def results():
    runner = Runner(workers=1, cache=None)
    return runner.run(cao_dowd.estimates_and_tests, [(10, 50, True)], 1000, 40, cao_dowd.PER_DRAW)


def test_sp_against_scm_passes_our_own_runs_and_fails_a_biased_sp(results, monkeypatch):
    """Here the printed values are an independent run of our own, on one draw of the loadings."""
    ours = cao_dowd.error_table(results)
    monkeypatch.setattr(cao_dowd, "PER_DRAW", 1000)
    found = cao_dowd.estimates_and_tests(np.random.default_rng(1), 10, 50, True)[:, 0, :2]
    scm, sp = ("No spillover | SCM | bias", "No spillover | SP | bias")
    printed = {("table1", scm, "N=10 | T=50"): f"{found[:, 0].mean():.3f}"}
    monkeypatch.setattr(scoring, "_printed", lambda paper: printed)
    cell = ours[sp, "N=10 | T=50"]
    right, biased = (scoring.judge(f"{found[:, 1].mean() + b:.3f}", cell, "") for b in (0, 0.12))
    assert right.agrees and right.sharper_tolerance < right.tolerance / 2
    assert not biased.agrees


def test_the_claims_fail_when_the_estimators_are_exchanged(results):
    curves = pd.DataFrame({"list": [0.05, 0.9]})

    def verdicts(found):
        rates = [cao_dowd.rejection_table(found, effect) for effect in (False, True)]
        errors = [cao_dowd.error_table(found)]
        return [
            claim.verdict for claim in cao_dowd_findings.simulation_claims(errors, *rates, curves)
        ]

    assert verdicts(results)[:5] == ["holds"] * 5
    exchanged = {key: x[..., [1, 0, 2, 3, 6, 7, 4, 5, 8, 9]] for key, x in results.items()}
    assert verdicts(exchanged)[:5] == ["reversed"] * 5
