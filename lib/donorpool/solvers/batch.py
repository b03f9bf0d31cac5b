"""Many related fits in one compiled loop: subsamples, leave-one-out, and many targets.

A fit that the loop cannot certify as the unique optimum is marked NaN there, and solved again here
by `solve`, so a batch gives what a loop over `solve` would.
"""

from __future__ import annotations

import numpy as np

from ..arrays import Floats, Ints
from .active_set import COLLINEAR
from .certified import FAILED, FLAT, OPTIMAL, fit_gram, fit_weights
from .jit import kernel
from .least_squares import partial_out, solve


@kernel
def _subsample_loop(
    data: Floats,
    n_free: int,
    simplex: bool,
    picks: Ints,
    noise: Floats,
    points: Floats,
    start: Floats,
) -> Floats:
    """`data` has a row per free term, then per donor, then the target."""
    p, n = len(data), len(start)
    draws, m = picks.shape
    errors = np.empty(draws)
    S, at, raw = np.empty((p, m)), np.empty(p), np.empty(p)
    H, b, w = np.empty((n, n)), np.empty(n), np.empty(n)
    for draw in range(draws):
        for i in range(p):
            at[i] = points[draw % len(points), i]
            for t in range(m):
                S[i, t] = data[i, np.uint64(picks[draw, t])]
        if len(noise):
            for t in range(m):
                S[p - 1, t] += noise[draw, t]
        if simplex:
            for i in range(n_free, p - 1):
                at[i] -= at[p - 1]
                for t in range(m):
                    S[i, t] -= S[p - 1, t]
        for i in range(p):
            total = 0.0
            for t in range(m):
                total += S[i, t] * S[i, t]
            raw[i] = total
        # Regress the free terms out of later rows, and carry the evaluation point along.
        sound = True
        for f in range(n_free):
            pivot = 0.0
            for t in range(m):
                pivot += S[f, t] * S[f, t]
            sound &= pivot > COLLINEAR**2 * raw[f]
            for i in range(f + 1, p):
                total = 0.0
                for t in range(m):
                    total += S[f, t] * S[i, t]
                total /= pivot
                at[i] -= total * at[f]
                for t in range(m):
                    S[i, t] -= total * S[f, t]
        X, y = S[n_free : p - 1], S[p - 1]
        size = 0.0
        for t in range(m):
            size += y[t] * y[t]
        for i in range(n):
            w[i] = start[i]
            for j in range(i + 1):
                total = 0.0
                for t in range(m):
                    total += X[i, t] * X[j, t]
                H[i, j] = H[j, i] = total
            total = 0.0
            for t in range(m):
                total += X[i, t] * y[t]
            b[i] = total
            sound &= H[i, i] > FLAT**2 * raw[n_free + i]
        if simplex:
            size = 0.0
            for i in range(n):
                size = max(size, H[i, i])
        if sound and n > 0 and not fit_gram(H, b, size, simplex, w):
            for i in range(n):
                w[i] = 0.0
            goal = np.zeros(m) if simplex else y
            sound = fit_weights(X, goal, simplex, np.bool_(False), 0.0, w) == OPTIMAL
        error = 0.0 if simplex else at[p - 1]
        for i in range(n):
            error -= w[i] * at[n_free + i]
        errors[draw] = error if sound else np.nan
    return errors


def subsample_errors(
    donors: Floats,
    target: Floats,
    constraint: str,
    intercept: bool,
    covariates: Floats | None,
    picks: Ints,
    points: Floats,
    noise: Floats | None = None,
) -> Floats:
    """Refit on each row of `picks` (period positions), and return the prediction error at a point.

    A point is a weighted sum of periods: `points` has one row of period weights, or one per draw.
    `noise`, shaped like `picks`, is added to the target in each refit.
    """
    free = np.empty((0, len(target))) if covariates is None else covariates
    if constraint == "equal":
        data, n_free = np.vstack((free, target - donors.mean(axis=0))), len(free)
    else:
        data = np.vstack((free, donors, target))
        n_free = len(data) - 1 if constraint == "none" else len(free)
    start = np.empty(0)
    if n_free < len(data) - 1:
        used = slice(picks.min(), picks.max() + 1)
        start = solve(
            donors[:, used], target[used], constraint, intercept=intercept, covariates=free[:, used]
        ).weights
    if intercept:
        data, n_free = np.vstack((np.ones(len(target)), data)), n_free + 1
    noise = np.empty((0, 0)) if noise is None else np.ascontiguousarray(noise)
    picks = np.array(picks, dtype=np.int64, order="C")
    simplex = constraint == "simplex"
    errors = _subsample_loop(
        np.ascontiguousarray(data), n_free, simplex, picks, noise, points @ data.T, start
    )
    for draw in np.flatnonzero(np.isnan(errors)):
        t = picks[draw]
        y = target[t] + noise[draw] if len(noise) else target[t]
        again = solve(donors[:, t], y, constraint, intercept=intercept, covariates=free[:, t])
        errors[draw] = points[draw % len(points)] @ (target - again.predict(donors, free))
    return errors


@kernel
def _leave_one_out_loop(Y: Floats, gram: Floats, B: Floats) -> Floats:
    """`Y` is periods by units with zero column means, and `gram` is Y'Y."""
    T, N = Y.shape
    errors = np.empty((N, T))
    full, H = np.empty((N - 1, N - 1)), np.empty((N - 1, N - 1))
    z, b, w = np.empty(N - 1), np.empty(N - 1), np.empty(N - 1)
    lever = T / (T - 1)  # dropping a period also moves the means
    for unit in range(N):
        size = 0.0
        for i in range(N - 1):
            p = i + (i >= unit)
            size = max(size, gram[p, p] + gram[unit, unit])
            for j in range(N - 1):
                q = j + (j >= unit)
                full[i, j] = gram[p, q] - gram[p, unit] - gram[q, unit] + gram[unit, unit]
        for t in range(T):
            for i in range(N - 1):
                p = i + (i >= unit)
                z[i], w[i] = Y[t, p] - Y[t, unit], B[unit, p]
            for i in range(N - 1):
                scaled = lever * z[i]
                for j in range(N - 1):
                    H[i, j] = full[i, j] - scaled * z[j]
            error = 0.0 if fit_gram(H, b, size, np.bool_(True), w) else np.nan
            for i in range(N - 1):
                error -= lever * w[i] * z[i]
            errors[unit, t] = error
    return errors


def leave_one_out_errors(Y: Floats, B: Floats) -> Floats:
    """Each unit's error in each period, from a simplex fit with intercept that omits the period.

    `Y` is units by periods and `B` holds the full-sample weights, as warm starts. All the fits
    downdate one Gram matrix.
    """
    centred = Y - np.median(Y, axis=0)
    centred = np.ascontiguousarray((centred - centred.mean(axis=1, keepdims=True)).T)
    errors = _leave_one_out_loop(centred, centred.T @ centred, np.array(B))
    for unit, t in np.argwhere(np.isnan(errors)):
        others = np.delete(Y, unit, axis=0)
        again = solve(np.delete(others, t, axis=1), np.delete(Y[unit], t), intercept=True)
        errors[unit, t] = Y[unit, t] - again.predict(others[:, t])
    return errors


@kernel
def _target_loop(donors: Floats, targets: Floats, simplex: bool, ridge: float) -> Floats:
    weights, w = np.empty((len(targets), len(donors))), np.zeros(len(donors))
    for k in range(len(targets)):
        failed = fit_weights(donors, targets[k], simplex, np.bool_(False), ridge, w) == FAILED
        for j in range(len(w)):
            weights[k, j] = np.nan if failed else w[j]
            w[j] = 0.0 if failed else w[j]
    return weights


def target_residuals(
    donors: Floats,
    targets: Floats,
    constraint: str,
    intercept: bool,
    covariates: Floats | None,
    ridge: float = 0.0,
) -> Floats:
    """In-sample residuals of each row of `targets`. These are the same however ties are broken."""
    if constraint == "none":
        free = donors if covariates is None else np.vstack((covariates, donors))
        return partial_out(targets, free, intercept)
    X = np.array(partial_out(donors, covariates, intercept), order="C")
    Y = np.array(partial_out(targets, covariates, intercept), order="C")
    if constraint == "equal":
        return Y - X.mean(axis=0)
    weights = _target_loop(X, Y, constraint == "simplex", float(ridge))
    for k in np.flatnonzero(np.isnan(weights[:, 0])):
        weights[k] = solve(X, Y[k], constraint, ridge=ridge).weights
    return Y - weights @ X
