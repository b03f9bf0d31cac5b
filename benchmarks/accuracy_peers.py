"""Other packages' estimates on the benchmark's trials: python accuracy_peers.py PEER TRIALS.npz

This runs in the peers' environment, and prints one estimate per trial, or null where it failed.
Outcomes are standardized first, since TROP's penalties are not free of scale.
"""

from __future__ import annotations

import json
import sys
import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

# The decay over periods, the decay over units, and the nuclear-norm penalty.
TROP_GRIDS = ((0.0, 0.1, 0.5, 1.0), (0.0, 0.5, 2.0), (0.1, 1.0, 10.0))


def _long(values: np.ndarray, starts: np.ndarray) -> pd.DataFrame:
    unit, time = np.indices(values.shape).reshape(2, -1)
    treated = (time >= starts[unit]).astype(int)
    return pd.DataFrame({"unit": unit, "time": time, "y": values.ravel(), "d": treated})


def _mlsynth(name: str, data: pd.DataFrame, **options: Any) -> float:
    import mlsynth

    columns = {"outcome": "y", "treat": "d", "unitid": "unit", "time": "time"}
    settings = {"df": data, "display_graphs": False} | columns | options
    return getattr(mlsynth, name)(settings).fit().att


def matrix_completion(values: np.ndarray, starts: np.ndarray) -> float:
    """Athey et al.'s nuclear-norm completion, from mlsynth.

    Its cross-validation is cut from 40 penalties and 5 folds, which take five times as long.
    """
    return _mlsynth("MCNNM", _long(values, starts), n_lambda=8, n_folds=2)


def interactive_effects(values: np.ndarray, starts: np.ndarray) -> float:
    """mlsynth's factor model: the donors' principal components, fitted to the treated mean."""
    treated = starts < values.shape[1]
    stacked = np.vstack((values[treated].mean(axis=0), values[~treated]))
    return _mlsynth("FMA", _long(stacked, np.r_[starts.min(), starts[~treated]]))


def trop(values: np.ndarray, starts: np.ndarray) -> float:
    """diff-diff's triply robust panel estimator, with one set of weights for all treated cells.

    Its own search leaves out each cell in turn, which takes minutes even on the smallest trials.
    Here each penalty in turn is chosen by its error on three groups of placebo-treated donors.
    """
    from diff_diff import TROP

    model, n = TROP(method="global"), values.shape[1]

    def effect(values: np.ndarray, starts: np.ndarray, penalties: tuple[float, ...]) -> float:
        return model._fit_global_with_fixed_lambda(
            _long(values, starts), "y", "d", "unit", "time", penalties, n - starts.min()
        )

    donors = values[starts == n]
    group = np.arange(len(donors)) // max(1, min(np.sum(starts < n), len(donors) // 3))
    placebos = [np.where(group == each, starts.min(), n) for each in range(3)]

    @cache
    def loss(penalties: tuple[float, ...]) -> float:
        return sum(effect(donors, placebo, penalties) ** 2 for placebo in placebos)

    best: tuple[float, ...] = (0.1, 0.0, 1.0)
    for at, grid in enumerate(TROP_GRIDS):
        best = min(((*best[:at], value, *best[at + 1 :]) for value in grid), key=loss)
    return effect(values, starts, best)


PEERS = {
    "matrix completion": matrix_completion,
    "interactive effects": interactive_effects,
    "TROP": trop,
}


def estimate(peer: str, values: np.ndarray, starts: np.ndarray) -> float | None:
    """The peer's mean effect, in the outcome's own unit."""
    early = values[:, : starts.min()]
    try:
        return early.std() * float(PEERS[peer]((values - early.mean()) / early.std(), starts))
    except ImportError:
        raise
    except Exception as error:  # each package has its own classes
        print(f"{peer}: {error}", file=sys.stderr)
        return None


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with np.load(sys.argv[2]) as file:
        arrays = [file[f"arr_{i}"] for i in range(len(file.files))]
    pairs = zip(arrays[::2], arrays[1::2], strict=True)
    print("\n" + json.dumps([estimate(sys.argv[1], values, starts) for values, starts in pairs]))
