"""The recursions, on covariances held as P = L D L' with L unit lower triangular.

The time update is Thornton's weighted Gram-Schmidt and the measurement update is Bierman's.
Every threshold is relative, because states may differ by many orders of magnitude.
"""

from __future__ import annotations

from silvacast.compiled import inner
from silvacast.kalman.lanes import Lanes, any_nonzero, if_above, splat
from silvacast.record import IntArray

# Below these shares of its starting size a pivot is rounding error, and so truly zero.
COVARIANCE_ROUNDING = 1e-12
FACTOR_ROUNDING = 1e-22


@inner
def reciprocal(value: Lanes) -> Lanes:
    return if_above(value, splat(1e-300), splat(1.0) / value, splat(0.0))


@inner
def factorise(P: Lanes, L: Lanes, D: Lanes) -> None:
    """L and D of a covariance P, which may be singular."""
    for j in range(len(D)):
        pivot = P[j, j]
        for k in range(j):
            pivot -= L[j, k] * L[j, k] * D[k]
        D[j] = if_above(pivot, P[j, j] * splat(COVARIANCE_ROUNDING), pivot, splat(0.0))
        L[j, j], scale = splat(1.0), reciprocal(D[j])
        for i in range(j + 1, len(D)):
            total = P[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k] * D[k]
            L[i, j] = total * scale


@inner
def predict(x: Lanes, L: Lanes, D: Lanes, F: Lanes, c: Lanes, q: Lanes, work: Lanes) -> None:
    """Moves x, L and D on one step. `work` is (W, J, vectors, ends).

    With 2n rows in W, the joint factor of the new state and the old one is left in J and
    vectors[2], which is all that the smoother needs.
    """
    W, J, vectors, ends = work
    n, rows = len(x), len(W)
    weight, moved, pivots, tiny = vectors[0], vectors[1], vectors[2], vectors[3]
    # Columns without weight are left out: first those of L, and then those of the noise.
    used = 0
    for k in range(n):
        if any_nonzero(D[k]):
            weight[used] = D[k]
            for j in range(n):
                J[j, used] = L[j, k]
            used += 1
        ends[n + k] = used
    width = used
    for i in range(n):
        width += any_nonzero(q[i])
        ends[i] = width
    for i in range(rows):
        for k in range(width):
            W[i, k] = splat(0.0)
    for i in range(n):
        total = c[i]
        for j in range(n):
            f = F[i, j]
            if any_nonzero(f):
                total += f * x[j]
                for k in range(ends[n + j]):
                    W[i, k] += f * J[j, k]
        moved[i] = total
        if any_nonzero(q[i]):
            W[i, ends[i] - 1], weight[ends[i] - 1] = splat(1.0), q[i]
        for k in range(ends[n + i] if rows > n else 0):
            W[n + i, k] = J[i, k]
    for i in range(rows):
        total = q[i] if i < n else splat(0.0)
        for k in range(used):
            total += W[i, k] * W[i, k] * weight[k]
        tiny[i] = total * splat(FACTOR_ROUNDING)
    for i in range(n):
        x[i], ends[n + i] = moved[i], width
    _orthogonalise(W, J, weight, moved, pivots, tiny, ends)
    for i in range(n):
        D[i] = pivots[i]
        for k in range(i):
            L[i, k] = J[i, k]


@inner
def _orthogonalise(
    W: Lanes, J: Lanes, weight: Lanes, row: Lanes, D: Lanes, tiny: Lanes, ends: IntArray
) -> None:
    """Row j of W holds only zeros from column ends[j] on."""
    rows = len(W)
    for j in range(rows):
        width, pivot = ends[j], splat(0.0)
        for k in range(width if any_nonzero(tiny[j]) else 0):
            row[k] = W[j, k] * weight[k]
            pivot += W[j, k] * row[k]
        D[j] = if_above(pivot, tiny[j], pivot, splat(0.0))
        J[j, j], scale = splat(1.0), reciprocal(D[j])
        for i in range(j + 1, rows):
            if not (any_nonzero(scale) and any_nonzero(tiny[i])):
                J[i, j] = splat(0.0)
                continue
            even, odd = splat(0.0), splat(0.0)  # two sums, so that neither waits on the other
            for k in range(width // 2):
                even += W[i, 2 * k] * row[2 * k]
                odd += W[i, 2 * k + 1] * row[2 * k + 1]
            if width % 2:
                even += W[i, width - 1] * row[width - 1]
            J[i, j] = share = (even + odd) * scale
            for k in range(width):
                W[i, k] -= share * W[j, k]


@inner
def decorrelate(H: Lanes, y: Lanes, R: Lanes, work: Lanes) -> None:
    """Turns measurements into independent ones: rows h, values z and variances r.

    A missing (NaN) measurement becomes an empty one, 0 = 0 exactly, which `update` skips.
    """
    h, z, r, masked, factor = work
    m, n = H.shape
    for i in range(m):
        z[i] = if_above(y[i] * y[i], splat(-1.0), splat(1.0), splat(0.0))
        for j in range(i + 1):
            masked[i, j] = if_above(z[i] * z[j], splat(0.0), R[i, j], splat(0.0))
    factorise(masked, factor, r)
    for i in range(m):
        for k in range(n):
            h[i, k] = if_above(z[i], splat(0.0), H[i, k], splat(0.0))
        z[i] = if_above(z[i], splat(0.0), y[i], splat(0.0))
        for j in range(i):
            share = factor[i, j]
            if any_nonzero(share):
                z[i] -= share * z[j]
                for k in range(n):
                    h[i, k] -= share * h[j, k]


@inner
def update(
    x: Lanes, L: Lanes, D: Lanes, h: Lanes, z: Lanes, r: Lanes, tiny: Lanes, vectors: Lanes
) -> tuple[Lanes, Lanes]:
    """Takes in one scalar measurement. Returns its residual and the residual's variance.

    An exact measurement of what is already known exactly is skipped, with variance 0.
    """
    f, gain, n = vectors[0], vectors[1], len(x)
    residual, variance = z, r
    for j in range(n):
        f[j] = splat(0.0)
    for i in range(n):
        if any_nonzero(h[i]):
            residual -= h[i] * x[i]
            for j in range(i + 1):
                f[j] += h[i] * L[i, j]
    for j in range(n):
        variance += f[j] * f[j] * D[j]
    used = if_above(variance, if_above(r, splat(0.0), splat(0.0), tiny), splat(1.0), splat(0.0))
    if not any_nonzero(used):
        return used, used
    total, scale = r, reciprocal(r)
    for j in range(n - 1, -1, -1):
        v = D[j] * f[j] * used
        pull, before = f[j] * scale, total
        total += v * f[j]
        scale = reciprocal(total)
        D[j] = if_above(scale, splat(0.0), D[j] * (before * scale), D[j])
        for i in range(j + 1, n):
            old = L[i, j]
            L[i, j] = old - pull * gain[i]
            gain[i] += old * v
        gain[j] = v
    for i in range(n):
        x[i] += gain[i] * (residual * scale)
    return residual * used, variance * used


@inner
def widen_scale(L: Lanes, D: Lanes, scale: Lanes) -> None:
    """Keeps each state's largest variance so far, which says what counts as rounding error."""
    for i in range(len(D)):
        total = splat(0.0)
        for k in range(i + 1):
            total += L[i, k] * L[i, k] * D[k]
        scale[i] = if_above(total, scale[i], total, scale[i])


@inner
def look_back(J: Lanes, pivots: Lanes, G: Lanes, L: Lanes, D: Lanes) -> None:
    """From `predict`'s joint factor: the old state is G (new - predicted) plus L D L' noise."""
    n = len(D)
    for i in range(n):
        D[i] = pivots[n + i]
        for j in range(n - 1, -1, -1):
            total = J[n + i, j]
            for k in range(j + 1, n):
                total -= G[i, k] * J[k, j]
            G[i, j] = total
            L[i, j] = J[n + i, n + j] if j <= i else splat(0.0)


@inner
def smooth_covariance(P: Lanes, later: Lanes, G: Lanes, L: Lanes, D: Lanes, row: Lanes) -> None:
    """P = G later G' + L D L': a sum of covariances, so nothing cancels."""
    n = len(D)
    for i in range(n):
        for k in range(n):
            row[k] = splat(0.0)
        for j in range(n):
            g = G[i, j]
            if any_nonzero(g):
                for k in range(n):
                    row[k] += g * later[j, k]
        for j in range(i + 1):
            total = splat(0.0)
            for k in range(n):
                total += row[k] * G[j, k] + L[i, k] * D[k] * L[j, k]
            P[i, j] = P[j, i] = total
