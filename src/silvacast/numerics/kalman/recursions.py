"""The Kalman filter's compiled recursions, and their loop over blocks of filters and over time.

The letters are the textbook's. x is the (state,) mean, and its covariance is held as P = L D L',
with L unit lower triangular. F, c and q are the transition, offset and noise; H, y and R are the
loading, measurement and its covariance. `StateSpace` gives their axes.
"""

from __future__ import annotations

from numpy import uint64 as uint  # an index that needs no check for counting from the end

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.numerics.compiled import inlined, kernel
from silvacast.numerics.lane_math import log
from silvacast.numerics.lanes import WIDTH, Lanes, any_nonzero, if_above, splat, view

Arrays = tuple[FloatArray, ...]
ONCE, EACH_BLOCK, EACH_TIME = range(3)  # how often an input must be read again
# Below these shares of its starting size a pivot is rounding error, and so truly zero.
COVARIANCE_ROUNDING = 1e-12
FACTOR_ROUNDING = 1e-22


@kernel
def sweep(
    blocks: tuple[int, int],
    rows: IntArray,
    reloading: IntArray,
    inputs: Arrays,
    flat: Arrays,
    scratch: tuple[Arrays, Arrays, tuple[IntArray, ...], Arrays, Arrays],
    outputs: Arrays,
) -> None:
    """Runs the filters of a range of `blocks`, and fills their `outputs`.

    Inputs are (row, time, item), with a time axis of length one where nothing changes. `rows[input,
    filter]` says which row each filter reads, so shared matrices are never copied. Outputs and
    scratch arrays end in the lane axis. The first scratch, `read`, holds each input for one block
    and time; `flat` is the same memory, as (item, lane).
    """
    read, moving, indices, measuring, rest = scratch
    x, L, D, F, c = view(read[0]), view(read[1]), view(read[2]), view(read[3]), view(read[4])
    q, H, y, R = view(read[5]), view(read[6]), view(read[7]), view(read[8])
    time_work = view(moving[0]), view(moving[1]), view(moving[2]), indices
    h, z, r = view(measuring[0]), view(measuring[1]), view(measuring[2])
    work = h, z, r, view(measuring[3]), view(measuring[4]), view(measuring[5])
    scale, predicted = view(rest[0]), view(rest[1])
    sums, means, factors, diagonals = (
        view(outputs[0]),
        view(outputs[1]),
        view(outputs[2]),
        view(outputs[3]),
    )
    gains = view(outputs[4])
    kept, smoothing = means.shape[1] > 0, gains.shape[1] > 0
    for b in range(*blocks):
        for i in range(len(x)):
            scale[i] = splat(0.0)
        product = splat(1.0)
        for t in range(len(predicted)):
            changed = False
            for k in range(len(inputs)):
                if reloading[k] == EACH_TIME or (
                    t == 0 and (reloading[k] == EACH_BLOCK or b == blocks[0])
                ):
                    _gather(flat[k], inputs[k], rows[k, b * WIDTH : (b + 1) * WIDTH], t)
                    changed |= k == 6 or k == 8  # H or R
            _predict(x, L, D, F, c, q, time_work)
            if smoothing and t:
                _smoother_gain(time_work[1], gains[b, t - 1])
                for i in range(len(x)):
                    predicted[t, i] = x[i]
            _decorrelate(H, y, R, work, changed)
            product = _measure((x, L, D, scale), H, work, time_work[2], sums[b], product)
            if kept:
                _keep(x, L, D, means[b, t], factors[b, t], diagonals[b, t])
        sums[b, 1] += log(product)
        if smoothing:
            _sweep_back(means[b], predicted, gains[b])


@kernel
def factorise_all(covariances: FloatArray, factors: FloatArray, diagonals: FloatArray) -> None:
    """Fills the `factors` and `diagonals` of (block, state, state, lane) covariances."""
    P, L, D = view(covariances), view(factors), view(diagonals)
    for block in range(len(P)):
        _factorise(P[block], L[block], D[block])


@inlined
def _gather(target: FloatArray, source: FloatArray, rows: IntArray, t: int) -> None:
    """Copies each lane's row of the (row, time, item) `source` to the (item, lane) `target`."""
    shared = True
    for lane in range(1, WIDTH):
        shared &= rows[lane] == rows[0]
    if shared:
        lanes = view(target)
        for item in range(source.shape[2]):
            lanes[item] = splat(source[rows[0], t, item])
    else:
        for item in range(source.shape[2]):
            for lane in range(WIDTH):
                target[item, lane] = source[rows[lane], t, item]


@inlined
def _keep(x: Lanes, L: Lanes, D: Lanes, means: Lanes, factors: Lanes, diagonals: Lanes) -> None:
    for i in range(len(x)):
        means[i], diagonals[i] = x[i], D[i]
        for j in range(len(x)):
            factors[i, j] = L[i, j]


@inlined
def _measure(
    state: Lanes, H: Lanes, work: Lanes, vectors: Lanes, sums: Lanes, product: Lanes
) -> Lanes:
    """Adds to `sums`: squared standardised residuals, their log variances, and their number.

    A logarithm is dear, so variances wait in `product` until it nears the ends of its range.
    """
    (x, L, D, scale), (h, z, r), present = state, work[:3], work[5]
    exact, zero, one = False, splat(0.0), splat(1.0)
    for i in range(len(z)):
        exact |= any_nonzero(if_above(r[i], zero, zero, present[i]))
    if exact:
        _widen_scale(L, D, scale)
    for i in range(len(z)):
        tiny = zero
        for k in range(len(x) if exact else 0):
            tiny += (H[i, k] * H[i, k] + h[i, k] * h[i, k]) * scale[k]
        tiny *= splat(FACTOR_ROUNDING)
        residual, variance = _update(x, L, D, h[i], z[i], r[i], tiny, vectors)
        sums[0] += residual * residual * _reciprocal(variance)
        sums[2] += if_above(variance, zero, one, zero)
        product *= if_above(variance, zero, variance, one)
        if any_nonzero(
            if_above(product, splat(1e150), one, if_above(splat(1e-150), product, one, zero))
        ):
            sums[1], product = sums[1] + log(product), one
    return product


@inlined
def _sweep_back(means: Lanes, predicted: Lanes, gains: Lanes) -> None:
    """Turns the filtered (time, state) `means` into smoothed ones, in place."""
    for t in range(len(means) - 2, -1, -1):
        for i in range(means.shape[1]):
            for j in range(means.shape[1]):
                means[t, i] += gains[t, i, j] * (means[t + 1, j] - predicted[t + 1, j])


# The recursions.
#
# The time update is Thornton's weighted Gram-Schmidt and the measurement update is Bierman's.
# Every threshold is relative, because states may differ by many orders of magnitude.


@inlined
def _reciprocal(value: Lanes) -> Lanes:
    return if_above(value, splat(1e-300), splat(1.0) / value, splat(0.0))


@inlined
def _factorise(P: Lanes, L: Lanes, D: Lanes) -> None:
    """Fills L and D from a covariance P, which may be singular."""
    for j in range(len(D)):
        pivot = P[j, j]
        for k in range(j):
            pivot -= L[j, k] * L[j, k] * D[k]
        D[j] = if_above(pivot, P[j, j] * splat(COVARIANCE_ROUNDING), pivot, splat(0.0))
        L[j, j], scale = splat(1.0), _reciprocal(D[j])
        for i in range(j + 1, len(D)):
            total = P[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k] * D[k]
            L[i, j] = total * scale


@inlined
def _predict(x: Lanes, L: Lanes, D: Lanes, F: Lanes, c: Lanes, q: Lanes, work: Lanes) -> None:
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
        J[j, j], scale = splat(1.0), _reciprocal(D[j])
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
def _decorrelate(H: Lanes, y: Lanes, R: Lanes, work: Lanes, changed: bool) -> None:
    """Turns measurements into independent ones: rows h, values z and variances r.

    A missing (NaN) measurement becomes an empty one, 0 = 0 exactly, which `_update` skips.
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
        _factorise(masked, factor, r)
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
def _update(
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
    total, scale = r, _reciprocal(r)
    for back in range(reach):
        j = reach - 1 - back
        f, before, v[j] = pulls[j], total, v[j] * used
        total, pulls[j] = total + v[j] * f, f * scale
        scale = _reciprocal(total)
        D[j] = if_above(scale, splat(0.0), D[j] * (before * scale), D[j])
    for i in range(n):
        row, gain, last = L[i], v[i] if i < reach else splat(0.0), min(i, reach) - 1
        for back in range(last + 1):
            k = uint(last - back)
            row[k], gain = row[k] - pulls[k] * gain, gain + row[k] * v[k]
        x[i] += gain * (residual * scale)
    return residual * used, variance * used


@inlined
def _widen_scale(L: Lanes, D: Lanes, scale: Lanes) -> None:
    """Keeps each state's largest variance so far, which says what counts as rounding error."""
    for i in range(len(D)):
        total = splat(0.0)
        for k in range(i + 1):
            total += L[i, k] * L[i, k] * D[k]
        scale[i] = if_above(total, scale[i], total, scale[i])


@inlined
def _smoother_gain(J: Lanes, G: Lanes) -> None:
    """Fills the smoother's gain G from the joint factor J that `_predict` leaves.

    The old state moves by G times (new - predicted).
    """
    n = len(G)
    for i in range(n):
        for j in range(n - 1, -1, -1):
            total = J[n + i, j]
            for k in range(j + 1, n):
                total -= G[i, k] * J[k, j]
            G[i, j] = total
