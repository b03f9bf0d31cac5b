"""Li (2020): the example of section 3.2, and the interval tables of section 6."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..estimators.fit import Fit
from ..inference.subsampling import subsample
from ..solvers.least_squares import solve


def projection_example() -> tuple[pd.DataFrame, Floats]:
    """The objective of Figures 1 and 2 on a grid of b2 by b1, and its constrained minimizer."""
    root, ols = np.linalg.cholesky([[2.0, 1.0], [1.0, 2.0]]), np.array([1.0, -1.0])
    b1, b2 = np.arange(-10, 41) / 20, np.arange(-36, 25) / 20
    misses = np.stack(np.meshgrid(b1, b2), axis=-1) - ols
    index, columns = pd.Index(b2, name="Coefficient b2"), pd.Index(b1, name="Coefficient b1")
    surface = pd.DataFrame(np.sum((misses @ root) ** 2, axis=-1), index, columns)
    return surface, solve(root.astype(float), ols @ root, "nonnegative").weights


def interval_table(fit: Fit, draws: int, seed: int) -> pd.DataFrame:
    """Tables 4 and 5: intervals by level, for subsample sizes 20, 40, ... and all periods."""
    sizes, levels = [*range(20, fit.panel.n_pre, 20), fit.panel.n_pre], (0.8, 0.9, 0.95, 0.99)
    rows = [
        [x for m in sizes for x in subsample(fit, m, draws, at, seed).interval] for at in levels
    ]
    columns = [f"m={m} {end}" for m in sizes for end in ("low", "high")]
    return pd.DataFrame(rows, pd.Index([f"{at:.0%}" for at in levels], name="level"), columns)
