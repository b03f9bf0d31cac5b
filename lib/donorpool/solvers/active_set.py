"""Non-negative least squares by the Lawson–Hanson active-set method.

Every constrained fit in the library reduces to

    minimize |A'x - b|² + ridge·|x|²  over x >= 0.

The factorization of the rows in use is updated as they enter and leave. It is a QR factorization
of the data, or, where speed matters more than conditioning, a Cholesky factor of the Gram matrix.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import Floats
from .jit import kernel

# A row within this relative distance of the span of others counts as dependent on them.
COLLINEAR = 1e-9
_OUT, _IN, _REJECTED = 0, 1, 2


@kernel
def active_set(A: Floats, b: Floats, ridge: float, x: Floats, gram: bool) -> bool:
    """Move the warm start `x` to the optimum, and return whether the method ran to its end.

    With `gram`, `A` and `b` hold AA' and Ab, and `ridge` must be zero. Callers check optimality.
    """
    n, m = A.shape
    capacity = min(n, 2 * m + 64) if ridge > 0 else min(n, m)
    # The ridge is an extra coordinate for each row in use, held in a reusable slot.
    length = 0 if gram else m + (capacity + 1 if ridge > 0 else 0)
    Q = np.empty((capacity + 1, length))
    R = np.empty((capacity + 1, capacity + 1))  # R[c, :c+1] is column c of the triangular factor
    work = np.zeros((5, max(n + 1, length)))
    d, z, norm, r, g = work[0], work[1], work[2], work[3], work[4]
    index = np.zeros((3, n + 1), dtype=np.int64)
    member, slot, state = index[0], index[1], index[2]
    for j in range(n):
        total = ridge
        if gram:
            total = A[j, j]
        else:
            for t in range(m):
                total += A[j, t] * A[j, t]
        norm[j] = math.sqrt(max(total, 0.0))
    for c in range(capacity + 1):
        slot[c] = m + c
    size = 0.0
    if not gram:
        for t in range(m):
            r[t] = b[t]
            size += b[t] * b[t]
    k = 0
    loaded = 0
    for _ in range(30 * (n + 10)):
        warm = loaded < n
        if warm:
            j = loaded
            loaded += 1
            if not x[j] > 0:
                x[j] = 0.0
                continue
        else:
            # Walk toward the unconstrained optimum on the rows in use, dropping those that hit 0.
            while True:
                for c in range(k):
                    z[c] = d[c]
                step, leaving = 2.0, -1
                for c in range(k - 1, -1, -1):
                    value = z[c] / R[c, c]
                    z[c] = value
                    for i in range(c):
                        z[i] -= R[c, i] * value
                    if value <= 0:
                        now = x[member[c]]
                        reach = now / (now - value) if now > 0 else 0.0
                        if reach < step:
                            step, leaving = reach, c
                if leaving < 0:
                    for c in range(k):
                        x[member[c]] = z[c]
                    break
                for c in range(k):
                    x[member[c]] = max(x[member[c]] + step * (z[c] - x[member[c]]), 0.0)
                x[member[leaving]] = 0.0
                state[member[leaving]] = _OUT
                freed = slot[leaving]
                k -= 1
                for c in range(leaving, k):
                    member[c], slot[c] = member[c + 1], slot[c + 1]
                    top, low = R[c + 1, c], R[c + 1, c + 1]
                    both = math.sqrt(top * top + low * low)
                    cos, sin = top / both, low / both
                    for i in range(c):
                        R[c, i] = R[c + 1, i]
                    R[c, c] = both
                    for i in range(c + 2, k + 1):
                        top, low = R[i, c], R[i, c + 1]
                        R[i, c], R[i, c + 1] = cos * top + sin * low, cos * low - sin * top
                    d[c], d[c + 1] = cos * d[c] + sin * d[c + 1], cos * d[c + 1] - sin * d[c]
                    for t in range(length):
                        top, low = Q[c, t], Q[c + 1, t]
                        Q[c, t], Q[c + 1, t] = cos * top + sin * low, cos * low - sin * top
                slot[k] = freed
                for t in range(length):
                    r[t] += d[k] * Q[k, t]

            # Find the row outside that lowers the loss fastest.
            best = 0.0
            if gram:
                for i in range(n):
                    g[i] = b[i]
                for c in range(k):
                    row = member[c]
                    best += 1e-14 * norm[row] * z[c]
                    for i in range(n):
                        g[i] -= A[row, i] * z[c]
            else:
                for t in range(length):
                    best += r[t] * r[t]
                if best <= 1e-28 * size:
                    return True
                if best < 1e-4 * size:  # rounding matters in a small residual: project it again
                    for c in range(k):
                        total = 0.0
                        for t in range(length):
                            total += Q[c, t] * r[t]
                        for t in range(length):
                            r[t] -= total * Q[c, t]
                best = 1e-13 * math.sqrt(best)
            j = -1
            # Rows that helped last time are tried first, and all rows only if none still helps.
            for everyone in (gram, True):
                for i in range(n):
                    if state[i] != _OUT or not (everyone or g[i] > 0):
                        continue
                    if not gram:
                        total = 0.0
                        for t in range(m):
                            total += A[i, t] * r[t]
                        g[i] = total
                    if g[i] > best * norm[i]:
                        best, j = g[i] / norm[i], i
                if j >= 0 or gram:
                    break
            if j < 0:
                return True

        # Append row j to the factorization.
        if gram:
            rest, gain = A[j, j], b[j]
            for c in range(k):
                total = A[j, member[c]]
                for i in range(c):
                    total -= R[c, i] * R[k, i]
                total /= R[c, c]
                R[k, c] = total
                rest -= total * total
                gain -= total * d[c]
            if not rest > 1e-10 * A[j, j]:
                return False
        else:
            for t in range(m):
                Q[k, t] = A[j, t]
            for t in range(m, length):
                Q[k, t] = 0.0
            if ridge > 0:
                Q[k, slot[k]] = math.sqrt(ridge)
            for c in range(k):
                R[k, c] = 0.0
            rest = gain = 0.0
            for _sweep in range(2):  # a second sweep restores what cancellation lost
                for c in range(k):
                    total = 0.0
                    for t in range(length):
                        total += Q[c, t] * Q[k, t]
                    R[k, c] += total
                    for t in range(length):
                        Q[k, t] -= total * Q[c, t]
                rest = gain = 0.0
                for t in range(length):
                    rest += Q[k, t] * Q[k, t]
                    gain += Q[k, t] * r[t]
                if rest > 0.1 * norm[j] ** 2:
                    break
        rest = math.sqrt(rest)
        if rest <= COLLINEAR * norm[j] or (gain <= 0 and not warm):
            x[j] = 0.0
            state[j] = _OUT if warm else _REJECTED
            continue
        if k == capacity:
            return False
        R[k, k], d[k], member[k], state[j] = rest, gain / rest, j, _IN
        inverse, along = 1.0 / rest, d[k]
        for t in range(length):
            Q[k, t] *= inverse
            r[t] -= along * Q[k, t]
        k += 1
        if not warm:
            for i in range(n):
                if state[i] == _REJECTED:
                    state[i] = _OUT
    return False
