"""The compiled loop over blocks of filters and over time.

Inputs are (row, time, item) arrays, with a time axis of length one where nothing changes.
`rows[input, filter]` says which row each filter reads, so shared matrices are never copied.
Outputs and scratch arrays end in the lane axis.
"""

from __future__ import annotations

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.numerics.compiled import inlined, kernel
from silvacast.numerics.kalman import steps
from silvacast.numerics.lane_math import log
from silvacast.numerics.lanes import WIDTH, Lanes, any_nonzero, if_above, splat, view

Arrays = tuple[FloatArray, ...]
ONCE, EACH_BLOCK, EACH_TIME = range(3)  # how often an input must be read again


@inlined
def _gather(target: FloatArray, source: FloatArray, rows: IntArray, t: int) -> None:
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
        steps.widen_scale(L, D, scale)
    for i in range(len(z)):
        tiny = zero
        for k in range(len(x) if exact else 0):
            tiny += (H[i, k] * H[i, k] + h[i, k] * h[i, k]) * scale[k]
        tiny *= splat(steps.FACTOR_ROUNDING)
        residual, variance = steps.update(x, L, D, h[i], z[i], r[i], tiny, vectors)
        sums[0] += residual * residual * steps.reciprocal(variance)
        sums[2] += if_above(variance, zero, one, zero)
        product *= if_above(variance, zero, variance, one)
        if any_nonzero(
            if_above(product, splat(1e150), one, if_above(splat(1e-150), product, one, zero))
        ):
            sums[1], product = sums[1] + log(product), one
    return product


@inlined
def _sweep_back(means: Lanes, predicted: Lanes, gains: Lanes) -> None:
    for t in range(len(means) - 2, -1, -1):
        for i in range(means.shape[1]):
            for j in range(means.shape[1]):
                means[t, i] += gains[t, i, j] * (means[t + 1, j] - predicted[t + 1, j])


@kernel
def sweep(
    blocks: tuple[int, int],
    rows: IntArray,
    reloading: IntArray,
    inputs: Arrays,
    flat: Arrays,
    scratch: tuple[Arrays, Arrays, tuple[IntArray, ...], Arrays, Arrays],
    out: Arrays,
) -> None:
    """`read` is where each input is held for one block and time; `flat` is the same memory."""
    read, moving, indices, measuring, rest = scratch
    x, L, D, F, c = view(read[0]), view(read[1]), view(read[2]), view(read[3]), view(read[4])
    q, H, y, R = view(read[5]), view(read[6]), view(read[7]), view(read[8])
    time_work = view(moving[0]), view(moving[1]), view(moving[2]), indices
    h, z, r = view(measuring[0]), view(measuring[1]), view(measuring[2])
    work = h, z, r, view(measuring[3]), view(measuring[4]), view(measuring[5])
    scale, predicted = view(rest[0]), view(rest[1])
    sums, means, factors, diagonals = view(out[0]), view(out[1]), view(out[2]), view(out[3])
    gains = view(out[4])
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
            steps.predict(x, L, D, F, c, q, time_work)
            if smoothing and t:
                steps.look_back(time_work[1], gains[b, t - 1])
                for i in range(len(x)):
                    predicted[t, i] = x[i]
            steps.decorrelate(H, y, R, work, changed)
            product = _measure((x, L, D, scale), H, work, time_work[2], sums[b], product)
            if kept:
                _keep(x, L, D, means[b, t], factors[b, t], diagonals[b, t])
        sums[b, 1] += log(product)
        if smoothing:
            _sweep_back(means[b], predicted, gains[b])


@kernel
def factorise_all(covariances: FloatArray, factors: FloatArray, diagonals: FloatArray) -> None:
    P, L, D = view(covariances), view(factors), view(diagonals)
    for block in range(len(P)):
        steps.factorise(P[block], L[block], D[block])
