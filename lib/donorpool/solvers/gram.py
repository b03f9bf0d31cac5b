"""The compiled loops behind `batch`, and the active-set method on cross-products that they use.

Cross-products are shared between neighbouring fits, which makes these loops several times quicker
than `active_set` (see `make bench`), at a cost in conditioning. So `fit_gram` answers only when the
optimum is clearly unique. Other fits are marked NaN, and `batch` solves them from the data.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats, Ints
from .active_set import COLLINEAR, OUT, Factor, admit, new_factor, walk
from .certified import FLAT
from .jit import allocating, kernel, routine, step
from .vectors import add_multiple, assign, dot, fill, multiply, total


@allocating
def gram_factor(n: int) -> Factor:
    """Work space for `fit_gram` with n weights."""
    return new_factor(n, n, np.int64(0))


@routine
def fit_gram(H: Floats, b: Floats, size: float, simplex: bool, w: Floats, f: Factor) -> bool:
    """Move the warm start `w` to the optimum, and return whether it is certainly the only one.

    For the orthant H = XX' and b = Xy. For the simplex H = ZZ', and H and b are overwritten.
    `size` bounds the sums of squares that went into them: a near-perfect fit is lost in their
    rounding error.
    """
    baseline = _add_sum_to_one(H, b) if simplex else size
    if not (_pivot(H, b, w, f) and _clearly_optimal(H, f.slopes, w, size)):
        return False
    loss = baseline - dot(w, b)
    if simplex:
        multiply(w, 1.0 / total(w))
    return loss > 1e-7 * size


@step
def _add_sum_to_one(H: Floats, b: Floats) -> float:
    """Reduce the simplex to the orthant as `certified` does, and return the constant c."""
    c = np.inf
    for j in range(len(b)):
        if H[j, j] < c:
            c = H[j, j]
    for j in range(len(b)):
        b[j] = c
        for i in range(len(b)):
            H[j, i] += c
    return c


@step
def _pivot(H: Floats, b: Floats, w: Floats, f: Factor) -> bool:
    """Lawson–Hanson with a Cholesky factor. On True, `f.slopes` holds b - Hw."""
    k = np.int64(0)
    for j in range(len(w)):
        f.states[j], f.norms[j] = OUT, math.sqrt(H[j, j]) if H[j, j] > 0 else 0.0
        if not w[j] > 0:
            w[j] = 0.0
        elif _append(f, k, H, b, j):
            k += 1
        else:
            return False
    for _ in range(30 * (len(w) + 10)):
        k = walk(f, k, w)
        row = _steepest_row(f, k, H, b)
        if row < 0:
            return True
        if not (_append(f, k, H, b, row) and f.projection[k] > 0):
            return False
        k += 1
    return False


@step
def _append(f: Factor, k: int, H: Floats, b: Floats, row: int) -> bool:
    """Make `row` member k, unless it lies too near the span of the others."""
    shares, square, gain = f.L[k], H[row, row], b[row]
    for c in range(k):
        share, above = H[row, f.members[c]], f.L[c]
        for i in range(c):
            share -= above[i] * shares[i]
        shares[c] = share = share * f.pivots[c]
        square -= share * share
        gain -= share * f.projection[c]
    if not square > 1e-10 * H[row, row]:
        return False
    admit(f, k, row, math.sqrt(square), gain)
    return True


@step
def _steepest_row(f: Factor, k: int, H: Floats, b: Floats) -> int:
    """The row outside that lowers the loss fastest, or -1 if none does by more than rounding."""
    assign(f.slopes, b)
    steepest, found = 0.0, -1
    for c in range(k):
        add_multiple(f.slopes, -f.free[c], H[f.members[c]])
        steepest += 1e-14 * f.norms[f.members[c]] * f.free[c]
    for j in range(len(b)):
        if f.slopes[j] > steepest * f.norms[j] and f.states[j] == OUT:
            steepest, found = f.slopes[j] / f.norms[j], j
    return found


@step
def _clearly_optimal(H: Floats, slopes: Floats, w: Floats, size: float) -> bool:
    """Whether every row in use has no slope, and every other one a clearly negative slope."""
    for j in range(len(w)):
        flat = slopes[j] * slopes[j] <= 1e-20 * H[j, j] * size
        if not (flat if w[j] > 0 else slopes[j] < 0 and not flat):
            return False
    return True


@kernel
def subsample_loop(
    data: Floats,
    n_free: int,
    simplex: bool,
    picks: Ints,
    noise: Floats,
    points: Floats,
    start: Floats,
) -> Floats:
    """Each draw's prediction error at its point. `picks` and `points` have one row, or one a draw.

    `data` has a row per free term, then per donor, then the target, and `points` a column for
    each. On the simplex the donors come less the target. `noise` has a row a draw, maybe empty.
    """
    p, n, m = len(data), len(start), picks.shape[1]
    S, shares, raw = np.empty((p, m)), np.empty((p + 1, n_free)), np.empty(p)
    products, H, factor = np.empty((n + 1, n + 1)), np.empty((n, n)), gram_factor(n)
    at, e, b, w = np.empty(p + 1), np.empty(m), np.empty(n), np.empty(n)
    errors, sound = np.empty(len(noise)), False
    for draw in range(len(noise)):
        if draw < len(picks):
            _gather(data, picks[draw], S)
            sound = _prepare(S, n_free, shares, raw, products)
        _carry(points[draw if draw < len(points) else 0], shares, at)
        size = _normal_equations(products, H, b)
        if noise.shape[1]:
            assign(e, noise[draw])
            _regress_out(e, S[:n_free], raw, shares[p])
            at[p] = -dot(shares[p], at)
            size += _add_noise(e, S[n_free:], simplex, H, b)
        if simplex:
            size = _largest_diagonal(H, products)
        assign(w, start)
        if sound and (n == 0 or fit_gram(H, b, size, simplex, w, factor)):
            errors[draw] = (0.0 if simplex else at[p - 1]) + at[p] - dot(w, at[n_free:])
        else:
            errors[draw] = np.nan
    return errors


@step
def _gather(data: Floats, periods: Ints, S: Floats) -> None:
    for t in range(len(periods)):
        period = np.uint64(periods[t])
        for i in range(len(data)):
            S[i, t] = data[i, period]


@step
def _prepare(S: Floats, n_free: int, shares: Floats, squares: Floats, products: Floats) -> bool:
    """Regress the free terms out of later rows, and multiply the rest with each other.

    Return whether every free term and donor keeps more than rounding error.
    """
    sound = True
    for i in range(len(S)):
        row, before = S[i], dot(S[i], S[i])
        fill(shares[i], 0.0)
        _regress_out(row, S[: i if i < n_free else n_free], squares, shares[i])
        squares[i] = dot(row, row)
        least = COLLINEAR if i < n_free else FLAT
        sound &= i == len(S) - 1 or squares[i] > least * least * before
    X = S[n_free:]
    for i in range(len(X)):
        products[i, i] = squares[n_free + i]
        for j in range(i):
            products[i, j] = products[j, i] = dot(X[i], X[j])
    return sound


@step
def _regress_out(row: Floats, free: Floats, squares: Floats, shares: Floats) -> None:
    """Remove the orthogonal rows `free` from `row`, and keep their coefficients in `shares`."""
    for f in range(len(free)):
        shares[f] = dot(free[f], row) / squares[f]
        add_multiple(row, -shares[f], free[f])


@step
def _carry(point: Floats, shares: Floats, at: Floats) -> None:
    """Take the same shares of the free terms out of the evaluation point. The last is the noise."""
    fill(at, 0.0)
    for i in range(len(point)):
        value = point[i]
        for f in range(shares.shape[1]):
            value -= shares[i, f] * at[f]
        at[i] = value


@step
def _normal_equations(products: Floats, H: Floats, b: Floats) -> float:
    """Split the products into the donors' with each other and with the target. Return its own."""
    for i in range(len(b)):
        assign(H[i], products[i])
    assign(b, products[-1])
    return products[-1, -1]


@step
def _add_noise(e: Floats, rows: Floats, simplex: bool, H: Floats, b: Floats) -> float:
    """Update H and b for `e` added to the target, the last row. Return the rise in its square."""
    square = dot(e, e)
    for i in range(len(b)):
        b[i] = dot(rows[i], e) if simplex else b[i] + dot(rows[i], e)
    for i in range(len(b) if simplex else 0):
        for j in range(len(b)):
            H[i, j] += square - b[i] - b[j]
    return square + 2 * dot(rows[-1], e)


@step
def _largest_diagonal(H: Floats, products: Floats) -> float:
    size = 0.0
    for i in range(len(H)):
        size = H[i, i] if H[i, i] > size else size
        size = products[i, i] if products[i, i] > size else size
    return size


@kernel
def leave_one_out_loop(gaps: Floats, grams: Floats, lever: float, starts: Floats) -> Floats:
    """For each problem, simplex weights without each period in turn, by downdating its Gram matrix.

    A problem's `gaps` are the donors less the target, periods first. Dropping a period removes
    `lever` times its products.
    """
    count, T, n = gaps.shape
    weights, H, b, factor = np.empty((count, T, n)), np.empty((n, n)), np.empty(n), gram_factor(n)
    for problem in range(count):
        gram = grams[problem]
        size = _largest_diagonal(gram, gram)
        for t in range(T):
            _downdate(gram, lever, gaps[problem, t], H)
            w = weights[problem, t]
            assign(w, starts[problem])
            if not fit_gram(H, b, size, np.bool_(True), w, factor):
                fill(w, np.nan)
    return weights


@step
def _downdate(gram: Floats, lever: float, z: Floats, H: Floats) -> None:
    for i in range(len(z)):
        row, full, scaled = H[i], gram[i], lever * z[i]
        for j in range(len(z)):
            row[j] = full[j] - scaled * z[j]
