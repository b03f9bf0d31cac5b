"""Write peer_values.json: run this from the repository root with build/peers/bin/python.

The values come from other packages (benchmarks/peers.txt), for tests/test_against_peers.py.
"""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import synthdid
from diff_diff import SyntheticControl
from pysyncon import AugSynth, Dataprep

warnings.simplefilter("ignore")
smoking, castle = pd.read_csv("data/prop99.csv"), pd.read_csv("data/castle.csv")
smoking["d"] = 1 * ((smoking["state"] == "California") & (smoking["year"] >= 1989))
values = {}

# synthdid-py stops early by default, as R's synthdid does. Here it runs on to convergence.
strict = {"min_decrease": 1e-11, "max_iter": 200_000, "sparsify": None}
for name, options in (("synthdid", strict), ("did", {})):
    fit = synthdid.staggered_synthdid_estimate(
        castle, name, unit="state", time="year", outcome="l_homicide", treatment="post", **options
    )
    values[f"castle {name}"] = float(fit)

model = SyntheticControl(
    v_method="custom",
    custom_v=np.ones(19),
    standardize="none",
    inner_min_decrease=1e-9,
    inner_max_iter=1_000_000,
)
fit = model.fit(smoking, "cigsale", "d", "state", "year", pre_period_outcomes="all")
values["conformal p-values"] = {
    c: float(fit.conformal_test(c)["p_value"]) for c in (0, -10, -20, -40)
}
grid = fit.conformal_confidence_intervals(alpha=0.1, bounds=(-60, 10), n_grid=281)
values["conformal intervals, step 0.25"] = grid[["lower", "upper"]].to_numpy().tolist()

years, donors = list(range(1970, 1989)), sorted(set(smoking["state"]) - {"California"})
model = AugSynth()
prepared = Dataprep(
    smoking, ["cigsale"], "mean", "cigsale", "state", "year", "California", donors, years, years
)
model.fit(prepared, lambda_=400.0, use_covariates=False)
values["augmented weights, penalty 400"] = model.weights(round=6).to_dict()

Path(__file__).with_name("peer_values.json").write_text(json.dumps(values, indent=1) + "\n")
