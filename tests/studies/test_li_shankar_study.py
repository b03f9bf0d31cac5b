"""The study's shortcuts equal the literal procedure."""

import numpy as np
import pytest

from donorpool.studies import li_shankar


def test_the_compressed_panel_has_the_literal_panels_distribution():
    rng, n, literal = np.random.default_rng(0), 12, []
    for _ in range(6000):
        Y = np.arange(1, n + 1) + rng.standard_normal((3, n))
        beta, loss = np.linalg.lstsq(np.column_stack((np.ones(n), Y[1:].T)), Y[0])[:2]
        literal.append(
            n
            * np.array([beta[0], *(beta[1:] - 0.5), n * (beta[1:].sum() - 1), loss[0] / n - 1.5])
            ** 2
        )
    compressed = np.concatenate([li_shankar.convergence(rng, 3, n) for _ in range(400)])
    assert np.mean(compressed, axis=0) == pytest.approx(np.mean(literal, axis=0), rel=0.1)


def test_the_batched_regression_is_the_librarys():
    found = li_shankar.convergence(np.random.default_rng(0), 4, 10_000)
    for y, X, row in zip(
        *li_shankar.compressed_trend_panels(np.random.default_rng(0), 4, 10_000), found, strict=True
    ):
        beta = li_shankar.Model("none", False).solve(X, y, slice(None)).weights
        assert row[:4] == pytest.approx(10_000 * (beta - [0, 1 / 3, 1 / 3, 1 / 3]) ** 2, rel=1e-4)
