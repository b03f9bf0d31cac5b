"""Values from other packages. tests/reference/make_peer_values.py says how they were made."""

import json
from pathlib import Path

import numpy as np
import pytest

import donorpool as dp

PEERS = json.loads((Path(__file__).parent / "reference" / "peer_values.json").read_text())


def test_staggered_against_synthdid_py():
    castle = dp.datasets.castle()
    assert dp.sdid(castle).att == pytest.approx(PEERS["castle synthdid"], abs=1e-5)
    assert dp.did(castle).att == pytest.approx(PEERS["castle did"], abs=1e-12)


def test_conformal_against_diff_diff(prop99):
    fit = dp.sc(prop99)
    for null, p_value in PEERS["conformal p-values"].items():
        assert dp.conformal(fit, null=float(null), by_period=False).p_value == pytest.approx(
            p_value
        )
    # The peer's grid ends lie inside ours by less than one step.
    ours = dp.conformal(fit, 0.9).by_period[["low", "high"]].to_numpy()
    inward = (np.array(PEERS["conformal intervals, step 0.25"]) - ours) * [1, -1]
    assert ((inward > -1e-3) & (inward < 0.25)).all()


def test_augmented_against_pysyncon(prop99):
    weights = dp.augmented(prop99, penalty=400).weights.to_dict()
    assert weights == pytest.approx(PEERS["augmented weights, penalty 400"], abs=1e-4)
