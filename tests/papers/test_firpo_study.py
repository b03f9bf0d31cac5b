"""The study's shortcuts equal the literal procedure, and its scoring tells right from wrong."""

import numpy as np
import pytest

import donorpool as dp
from donorpool_papers import scoring
from donorpool_papers.cells import Cell
from donorpool_papers.firpo_possebom import claims
from donorpool_papers.firpo_possebom import simulation as draws
from donorpool_papers.firpo_possebom import simulation as study
from donorpool_papers.runner import Runner

COVARIATES = [f"z{k}" for k in range(1, 10)]


def test_the_process_is_equation_21():
    """Each shock is recovered from the equation as printed, with ρZ an inner product."""
    Y, Z = draws.simulate(np.random.default_rng(0), 4, 6)
    rng = np.random.default_rng(0)
    u, v = rng.standard_normal((7, 4)), rng.standard_normal((7, 4, 9))
    (delta, kappa), (beta, rho) = rng.uniform(-1, 1, (2, 6)), rng.uniform(-1, 1, (2, 7, 9))
    for j in range(4):
        for t in range(1, 6):
            y, z, next_y, next_z = Y[j, t - 1], Z[:, j, t - 1], Y[j, t], Z[:, j, t]
            assert next_z - kappa[t] * y - sum(rho[t] * z) == pytest.approx(v[t + 1, j])
            assert next_y - delta[t] * y - sum(beta[t + 1] * next_z) == pytest.approx(u[t + 1, j])


def public_tests(panel):
    fit = dp.adh(panel, [(name, 1, 15) for name in [*COVARIATES, "y"]])
    first = dp.placebo(fit, "mean_abs")
    tests = [first, first.using("rmspe"), first.using("t"), dp.placebo(fit, "difference")]
    return [*tests, dp.placebo(fit, "did", covariates=COVARIATES)]


@pytest.mark.parametrize(("seed", "region", "column"), [(3, 0, 2), (4, 7, 4)])
def test_both_designs_are_the_public_interface(seed, region, column):
    Y, Z = draws.simulate(np.random.default_rng(seed), 20, 25)
    printed, inferred = draws.p_values(Y, Z, draws.contrasts(Y, Z)[0])[:, :, column, region]
    untreated = study.example(np.random.default_rng(seed), 0)
    untreated = untreated.assigned(np.array([region]), np.delete(np.arange(20), region), 15)
    values = untreated.values.copy()
    values[0, 15:] += study.STRENGTHS[column] * values[0, :15].std(ddof=1) * np.arange(1, 11)
    panel = untreated.with_values(values)

    tests = public_tests(panel)
    conley = dp.conley_taber(panel, 0.9, covariates=COVARIATES)
    good = [test.using(max_mspe_ratio=5, level=0.01) for test in tests[:3]]
    assert printed == pytest.approx([test.p_value for test in [*tests, conley, *good]])

    untouched = [
        (1 + np.sum(without.statistics.iloc[1:] >= test.statistics.iloc[0])) / 20
        for test, without in zip(tests, public_tests(untreated), strict=True)
    ]
    assert inferred[:5] == pytest.approx(untouched)


def test_with_no_effect_the_ranks_are_uniform():
    runner = Runner(3, workers=1, cache=None)
    printed, inferred, _ = study.run(runner)
    for tables in (printed, inferred):
        assert tables["table1"]["θ2", "λ=0"].value == pytest.approx(0.1)
        worst = tables["table3"][f"{study.WORST} | θ3", "λ=0"]
        assert worst.value == pytest.approx(np.log(19 / 9) / 2)
    assert study.benchmark(runner)[0].value == pytest.approx(np.log(39 / 11 * 18 / 11) / 2)


def nearest_region(Y):
    """A quick stand-in for the nested fit."""
    distances = np.sum((Y[:, None, :15] - Y[:, :15]) ** 2, axis=2) + np.diag(np.full(20, np.inf))
    return np.eye(20) - np.eye(20)[distances.argmin(axis=1)]


def inferred_tables(seed, estimator):
    rng, sums = np.random.default_rng(seed), []
    for _ in range(150):
        Y, Z = draws.simulate(rng, 20, 25)
        sums.append(draws.tally(draws.p_values(Y, Z, estimator(Y)))[1])
    return study.as_inferred(np.array(sums))


def test_the_sharper_rule_passes_our_own_run_and_fails_a_wrong_estimator(monkeypatch):
    ours = inferred_tables(0, nearest_region)

    def misses(theirs):
        printed = {
            (exhibit, *key): f"{cell.value:.2f}"
            for exhibit, cells in theirs.items()
            for key, cell in cells.items()
        }
        monkeypatch.setattr(scoring, "_printed", lambda paper: printed)
        judged = [scoring.judge(text, ours[key[0]][key[1:]]) for key, text in printed.items()]
        return [not each.agrees for each in judged if each.sharper]

    own = misses(inferred_tables(1, nearest_region))
    wrong = misses(inferred_tables(1, lambda Y: np.eye(20) - np.roll(np.eye(20), 1, axis=1)))
    assert len(own) >= 10
    assert np.mean(own) <= 0.1 < 0.25 <= np.mean(wrong)


def test_the_claims_hold_on_the_published_tables_and_not_with_the_effects_reversed():
    published = {}
    for x in scoring.published("firpo_possebom").query("exhibit != 'text'").itertuples():
        published.setdefault(x.exhibit, {})[x.row, x.column] = Cell(float(x.printed))
    wrong = {
        name: {key: Cell(1 - cell.value) for key, cell in cells.items()}
        for name, cells in published.items()
    }
    wrong["table2"]["θ1", "λ=0"] = Cell(0.05)

    def verdicts(stated, inferred):
        return {x.verdict for x in claims.simulation_claims(study.Results(stated, inferred, 1))}

    assert verdicts(published, wrong) == {"holds"}
    assert verdicts(wrong, wrong) == {"reversed"}
    assert verdicts(wrong, published) == {"holds only under the reading"}
