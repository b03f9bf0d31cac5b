"""The study's shortcuts equal the literal procedure."""

import numpy as np
import pytest

import donorpool as dp
from donorpool_papers.cao_dowd import simulation as cao_dowd
from simulated import from_values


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
