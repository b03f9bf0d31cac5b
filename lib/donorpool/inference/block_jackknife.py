"""The block jackknife of a weighted two-way regression (SDID paper, section 5; Künsch 1989)."""

from __future__ import annotations

import math

import numpy as np

from ..errors import NotApplicableError, check_count
from ..estimators.two_way import TwoWay


def block_jackknife(regression: TwoWay, n_pre: int, block: int | None = None) -> float:
    """The effect's standard error, from leaving out `block` periods of one unit at a time.

    Blocks are laid out in both directions from the start, so none straddles it. Their default
    length is the cube root of the number of periods, rounded up. Blocks of one period give HC3.
    """
    n_periods = len(regression.column_weights)
    length = math.ceil(n_periods ** (1 / 3)) if block is None else check_count("block", block)
    edges = np.union1d([0], np.arange(n_pre % length, n_periods, length))

    # Within a unit, the hat matrix is its weight times the identity, plus terms @ shares.T for the
    # unit's own effect and the regressors. Leaving out a block is thus a small system in those.
    rest = 1 - regression.row_weights
    terms = np.concatenate(([np.ones_like(regression.residuals)], regression.regressors))
    shares = np.concatenate(([np.outer(rest, regression.column_weights)], regression.influences))
    held = np.add.reduceat(np.einsum("jit,kit->itjk", shares, terms), edges, axis=1)
    pull = np.add.reduceat(np.einsum("jit,it->itj", shares, regression.residuals), edges, axis=1)
    systems = rest[:, None, None, None] * np.eye(len(terms)) - held
    if np.linalg.det(systems).min() < 1e-9:
        raise NotApplicableError(
            f"Without one block of {length} periods the effect cannot be estimated, as when it "
            'holds every treated cell. Use a smaller block=, or "placebo".'
        )
    changes = np.linalg.solve(systems, pull[..., None])[..., 1, 0]
    return float(np.linalg.norm(changes))
