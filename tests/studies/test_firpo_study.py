"""The study's shortcuts equal the literal procedure."""

import numpy as np
import pytest

import donorpool as dp
from donorpool.studies import firpo_possebom
from simulated import from_values, long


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
