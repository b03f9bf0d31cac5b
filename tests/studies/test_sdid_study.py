"""The study's shortcuts equal the literal procedure."""

import numpy as np
import pytest

import donorpool as dp
from donorpool.studies import sdid
from simulated import from_values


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
