"""The recursions, on covariances held as P = L D L' with L unit lower triangular.

The time update is Thornton's weighted Gram-Schmidt and the measurement update is Bierman's.
Every threshold is relative, because states may differ by many orders of magnitude.
"""

from __future__ import annotations

from numpy import uint64 as uint  # an index that needs no check for counting from the end

from silvacast.core.arrays import IntArray
from silvacast.numerics.compiled import inlined
from silvacast.numerics.lanes import Lanes, any_nonzero, if_above, splat

# Below these shares of its starting size a pivot is rounding error, and so truly zero.
COVARIANCE_ROUNDING = 1e-12
FACTOR_ROUNDING = 1e-22


@inlined
def reciprocal(value: Lanes) -> Lanes:
    return if_above(value, splat(1e-300), splat(1.0) / value, splat(0.0))


@inlined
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


@inlined
def predict(x: Lanes, L: Lanes, D: Lanes, F: Lanes, c: Lanes, q: Lanes, work: Lanes) -> None:
    """Moves x, L and D on one step. `work` is (W, J, vectors, indices).

    With 2n rows in J, the joint factor of the new state and the old one is left in J and
    vectors[2], which is all that the smoother needs.
    """
    W, J, vectors, (ends, place) = work
    n, rows = len(x), len(J)
    weight, moved, pivots, taken = vectors[0], vectors[1], vectors[2], vectors[3]
    # W's rows are F L beside the noise. A column joins when a row first needs it, and never if
    # it has no weight, so that a sparse F leaves the early rows short.
    placed = width = 0
    for i in range(rows):
        last = n if i >= n else placed
        for j in range(placed, n if i < n else 0):
            last = j + 1 if any_nonzero(F[i, j]) else last
        for k in range(placed, last):
            place[k], weight[width] = width if any_nonzero(D[k]) else 2 * n, D[k]
            width += any_nonzero(D[k])
        placed = last
        for k in range(width):
            W[i, k] = splat(0.0)
        if i < n:
            total = c[i]
            for j in range(placed):
                f = F[i, j]
                if any_nonzero(f):
                    total += f * x[j]
                    for k in range(j + 1):
                        W[i, uint(place[k])] += f * L[j, k]
            moved[i] = total
            if any_nonzero(q[i]):
                W[i, width], weight[width] = splat(1.0), q[i]
                width += 1
        else:
            for k in range(i - n + 1):
                W[i, uint(place[k])] = L[i - n, k]
        ends[i], taken[i] = width, splat(0.0)
    for i in range(n):
        x[i] = moved[i]
    _orthogonalise(W, J, weight, moved, pivots, taken, ends)
    for i in range(n):
        D[i] = pivots[i]
        for k in range(i):
            L[i, k] = J[i, k]


@inlined
def _orthogonalise(
    W: Lanes, J: Lanes, weight: Lanes, row: Lanes, D: Lanes, taken: Lanes, ends: IntArray
) -> None:
    """Row j of W ends at column ends[j]. Rows go three at a time, which W has room for.

    `taken` gathers the variance that earlier rows explain, which says what is rounding error.
    """
    rows = len(J)
    for j in range(rows):
        width, pivot = ends[j], splat(0.0)
        for k in range(width):
            row[k] = W[j, k] * weight[k]
            pivot += W[j, k] * row[k]
        D[j] = if_above(pivot, taken[j] * splat(FACTOR_ROUNDING), pivot, splat(0.0))
        J[j, j], scale = splat(1.0), reciprocal(D[j])
        width *= any_nonzero(scale)
        for i in range(j + 1, rows, 3):
            first, second, third = W[uint(i)], W[uint(i + 1)], W[uint(i + 2)]
            a = b = c = splat(0.0)
            for k in range(width):
                a, b, c = a + first[k] * row[k], b + second[k] * row[k], c + third[k] * row[k]
            taken[uint(i)] += a * (a * scale)
            taken[uint(i + 1)] += b * (b * scale)
            taken[uint(i + 2)] += c * (c * scale)
            a, b, c = a * scale, b * scale, c * scale
            J[uint(min(i + 2, rows - 1)), j], J[uint(min(i + 1, rows - 1)), j], J[uint(i), j] = (
                c,
                b,
                a,
            )
            for k in range(width if any_nonzero(a * a + b * b + c * c) else 0):
                w = W[j, k]
                first[k], second[k], third[k] = (
                    first[k] - a * w,
                    second[k] - b * w,
                    third[k] - c * w,
                )


@inlined
def decorrelate(H: Lanes, y: Lanes, R: Lanes, work: Lanes, changed: bool) -> None:
    """Turns measurements into independent ones: rows h, values z and variances r.

    A missing (NaN) measurement becomes an empty one, 0 = 0 exactly, which `update` skips.
    Unless H or R has `changed`, or other values are missing, h and r are still in `work`.
    """
    h, z, r, masked, factor, present = work
    m, n = H.shape
    for i in range(m):
        now = if_above(y[i] * y[i], splat(-1.0), splat(1.0), splat(0.0))
        changed |= any_nonzero(now - present[i])
        present[i] = now
    if changed:
        for i in range(m):
            for j in range(i + 1):
                masked[i, j] = if_above(present[i] * present[j], splat(0.0), R[i, j], splat(0.0))
        factorise(masked, factor, r)
        for i in range(m):
            for k in range(n):
                h[i, k] = if_above(present[i], splat(0.0), H[i, k], splat(0.0))
            for j in range(i):
                share = factor[i, j]
                for k in range(n if any_nonzero(share) else 0):
                    h[i, k] -= share * h[j, k]
    for i in range(m):
        total = if_above(present[i], splat(0.0), y[i], splat(0.0))
        for j in range(i):
            total -= factor[i, j] * z[j]
        z[i] = total


@inlined
def update(
    x: Lanes, L: Lanes, D: Lanes, h: Lanes, z: Lanes, r: Lanes, tiny: Lanes, vectors: Lanes
) -> tuple[Lanes, Lanes]:
    """Takes in one scalar measurement. Returns its residual and the residual's variance.

    An exact measurement of what is already known exactly is skipped, with variance 0.
    """
    pulls, v, n = vectors[0], vectors[1], len(x)
    residual, variance, reach = z, r, 0  # h is zero from `reach` on
    for i in range(n):
        residual -= h[i] * x[i]
        reach = i + 1 if any_nonzero(h[i]) else reach
    for j in range(reach):
        f = splat(0.0)
        for i in range(uint(j), uint(reach)):
            f += h[i] * L[i, j]
        pulls[j], v[j] = f, f * D[j]
        variance += f * v[j]
    used = if_above(variance, if_above(r, splat(0.0), splat(0.0), tiny), splat(1.0), splat(0.0))
    if not any_nonzero(used):
        return used, used
    total, scale = r, reciprocal(r)
    for back in range(reach):
        j = reach - 1 - back
        f, before, v[j] = pulls[j], total, v[j] * used
        total, pulls[j] = total + v[j] * f, f * scale
        scale = reciprocal(total)
        D[j] = if_above(scale, splat(0.0), D[j] * (before * scale), D[j])
    for i in range(n):
        row, gain, last = L[i], v[i] if i < reach else splat(0.0), min(i, reach) - 1
        for back in range(last + 1):
            k = uint(last - back)
            row[k], gain = row[k] - pulls[k] * gain, gain + row[k] * v[k]
        x[i] += gain * (residual * scale)
    return residual * used, variance * used


@inlined
def widen_scale(L: Lanes, D: Lanes, scale: Lanes) -> None:
    """Keeps each state's largest variance so far, which says what counts as rounding error."""
    for i in range(len(D)):
        total = splat(0.0)
        for k in range(i + 1):
            total += L[i, k] * L[i, k] * D[k]
        scale[i] = if_above(total, scale[i], total, scale[i])


@inlined
def look_back(J: Lanes, G: Lanes) -> None:
    """From `predict`'s joint factor: the old state moves by G times (new - predicted)."""
    n = len(G)
    for i in range(n):
        for j in range(n - 1, -1, -1):
            total = J[n + i, j]
            for k in range(j + 1, n):
                total -= G[i, k] * J[k, j]
            G[i, j] = total
