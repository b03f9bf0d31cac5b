"""Cao and Dowd's placebo rule, the comparison of SP with SCM, and the verdicts on their claims."""

import numpy as np
import pandas as pd
import pytest

import donorpool as dp
from donorpool_papers import scoring
from donorpool_papers.cao_dowd import application, figures
from donorpool_papers.cao_dowd import claims as cao_dowd_findings
from donorpool_papers.cao_dowd import simulation as cao_dowd
from donorpool_papers.runner import Runner, as_panel
from simulated import make_panel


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


def verdicts(found, curve=(0.05, 0.9)):
    size = cao_dowd.rejection_table(found, False, cao_dowd.TESTS)
    errors, power = [cao_dowd.error_table(found)], cao_dowd.rejection_table(found, True)
    curves = pd.DataFrame({"Include too few": curve, "Include too many": [0.0, 0.9]})
    return [x.verdict for x in cao_dowd_findings.simulation_claims(errors, size, power, curves)]


def changed(results, column, pattern, value):
    """The results, with one test always or never rejecting under one pattern of spillovers."""
    copies = {key: found.copy() for key, found in results.items()}
    for found in copies.values():
        found[:, :, pattern, column] = value
    return copies


def test_each_claim_holds_on_a_sound_run_and_one_failing_cell_shows(results):
    ((key, found),) = results.items()
    sound = {key: found.copy()}
    sound[key][..., 8] = found[..., 6]  # the in-sample test gets the leave-one-out test's size
    sound = changed(sound, 7, 0, 1)  # and SP's test full power with no spillover
    assert verdicts(sound) == ["holds"] * 6
    assert verdicts(changed(sound, 8, 2, 1))[2] == "holds in part"
    assert verdicts(changed(sound, 5, 0, 1))[4] == "holds in part"
    assert verdicts(sound, (0.08, 0.9))[5] == "holds in part"
    assert verdicts(sound, (0.2, 0.3))[5] == "reversed"
    exchanged = {key: sound[key][..., [1, 0, 2, 3, 6, 7, 4, 5, 4, 5]]}
    assert "holds" not in verdicts(exchanged)[:5]


def test_the_placebos_are_the_public_test():
    panel = make_panel(n_units=10)
    shares = application.placebo_rejections(panel, ["u01", "u02"], 0.8)
    rng, others = np.random.default_rng(0), panel.donors[2:]
    lists = [rng.choice(others, 2, replace=False) for _ in range(application.RANDOM_LISTS)]
    for kind in shares:
        placebos = [
            [dp.backdate(dp.spillover(panel, ["u01", "u02"], residuals=kind), 15)],
            [dp.spillover(panel, each, residuals=kind) for each in lists],
            [dp.spillover(panel.without(["u01", "u02"]), each, residuals=kind) for each in lists],
        ]
        p_values = [[fit.test_spillover().by_period["p_value"] for fit in x] for x in placebos]
        assert shares[kind].tolist() == pytest.approx(
            [np.mean(np.array(p) <= 0.2) for p in p_values]
        )


@pytest.mark.parametrize(("drift", "cautions"), [(0, range(2)), (1, range(9, 11))])
def test_the_caution_fires_when_units_drift_and_not_for_a_real_spillover(drift, cautions):
    rng, fired = np.random.default_rng(0), 0
    for _ in range(10):
        Y = cao_dowd.outcomes(rng, cao_dowd.loadings(rng, 12, True), 80, True)
        Y += drift * rng.standard_normal(Y.shape).cumsum(axis=1)
        Y[:4, 60:] += np.array([[5], [3], [3], [3]])
        shares = application.placebo_rejections(as_panel(Y, 60), [1, 2, 3], 0.9)
        fired += application.placebo_caution(shares, 0.9).startswith("Caution")
    assert fired in cautions


def test_the_claims_on_proposition_99_follow_their_evidence(prop99):
    exposed = application.AUTHORS_EXPOSED
    fits = [dp.spillover(prop99, exposed, residuals=x) for x in ("leave-one-out", "in-sample")]
    tables = application.gap_tables(*fits, 0.9)

    def found(placebos=None, **columns):
        altered = {name: table.assign(**columns) for name, table in tables.items()}
        return [x.verdict for x in cao_dowd_findings.application_claims(altered, 0.9, placebos)]

    unsupported = "reproduced, but not supported"
    assert found() == [unsupported, "holds in part", unsupported]
    calm = pd.DataFrame({"in-sample": [0.1], "leave-one-out": [0.1]})
    assert found(calm, SCM=-99.0) == ["holds"] * 3
    wide = {"low": lambda x: x["low"] - 99, "high": lambda x: x["low"] * 0 - 1, "SCM": -9.0}
    assert found(calm, spillover_p=1.0, **wide) == ["reversed"] * 3


def test_a_panel_too_short_to_backdate_still_gets_the_other_placebos():
    shares = application.placebo_rejections(make_panel(n_pre=2), ["u01"], 0.6)
    assert list(shares.index) == [application.WITH_LISTED, application.WITHOUT_LISTED]


def test_mean_rates_are_drawn_without_their_ranges_as_released():
    means = pd.DataFrame({"Placebo": [0.04, 0.03], "SP": [0.05, 0.06]}, ["None", "Some"])
    chart = figures.power_against_size({"Size": means, "Power": 10 * means})
    assert [
        list(line.get_xdata()) for line in chart.axes[0].lines[:2]
    ] == means.T.to_numpy().tolist()
