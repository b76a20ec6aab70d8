"""The compiled loop over blocks of filters and over time.

Inputs are (row, time, item) arrays, with a time axis of length one where nothing changes.
`rows[input, filter]` says which row each filter reads, so shared matrices are never copied.
Outputs and scratch arrays end in the lane axis.
"""

from __future__ import annotations

from typing import Any

from silvacast.compiled import inner, kernel
from silvacast.kalman import steps
from silvacast.kalman.lanes import WIDTH, Lanes, any_nonzero, if_above, splat, view
from silvacast.record import FloatArray, IntArray


@inner
def _gather(target: FloatArray, source: FloatArray, rows: IntArray, t: int) -> None:
    if t >= source.shape[1]:
        return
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


@inner
def _keep(x: Lanes, L: Lanes, D: Lanes, means: Lanes, factors: Lanes, diagonals: Lanes) -> None:
    for i in range(len(x)):
        means[i], diagonals[i] = x[i], D[i]
        for j in range(len(x)):
            factors[i, j] = L[i, j]


@inner
def _measure(state: Lanes, model: Lanes, work: Lanes, vectors: Lanes, out: Lanes) -> None:
    (x, L, D, scale), (H, y, R), (residuals, variances) = state, model, out
    steps.decorrelate(H, y, R, work)
    h, z, r = work[:3]
    exact = False
    for i in range(len(y)):
        present = if_above(y[i] * y[i], splat(-1.0), splat(1.0), splat(0.0))
        exact |= any_nonzero(if_above(r[i], splat(0.0), splat(0.0), present))
    if exact:
        steps.widen_scale(L, D, scale)
    for i in range(len(y)):
        tiny = splat(0.0)
        for k in range(len(x) if exact else 0):
            tiny += (H[i, k] * H[i, k] + h[i, k] * h[i, k]) * scale[k]
        tiny *= splat(steps.FACTOR_ROUNDING)
        residuals[i], variances[i] = steps.update(x, L, D, h[i], z[i], r[i], tiny, vectors)


@inner
def _sweep_back(kept: Lanes, predicted: Lanes, gains: Lanes, P: Lanes, row: Lanes) -> None:
    means, factors, diagonals = kept
    last, n = len(means) - 1, len(row) // 2
    for t in range(last, -1, -1):
        later = min(t + 1, last)  # the last gain is zero
        steps.smooth_covariance(P[t], P[later], gains[t], factors[t], diagonals[t], row)
        for i in range(n if t < last else 0):
            for j in range(n):
                means[t, i] += gains[t, i, j] * (means[later, j] - predicted[later, j])


@kernel
def sweep(
    blocks: tuple[int, int], rows: IntArray, inputs: Any, flat: Any, scratch: Any, out: Any
) -> None:
    """`flat` and the first nine of `scratch` are the same memory, in two shapes."""
    x, L, D = view(scratch[0]), view(scratch[1]), view(scratch[2])
    F, c, q = view(scratch[3]), view(scratch[4]), view(scratch[5])
    model = view(scratch[6]), view(scratch[7]), view(scratch[8])
    moving = view(scratch[9]), view(scratch[10]), view(scratch[11]), scratch[19]
    measuring = (
        view(scratch[12]),
        view(scratch[13]),
        view(scratch[14]),
        view(scratch[15]),
        view(scratch[16]),
    )
    scale, predicted = view(scratch[17]), view(scratch[18])
    residuals, variances, gains, covariances = (
        view(out[0]),
        view(out[1]),
        view(out[5]),
        view(out[6]),
    )
    means, factors, diagonals = view(out[2]), view(out[3]), view(out[4])
    times, kept, smoothing = residuals.shape[1], means.shape[1], gains.shape[1] > 0
    for b in range(*blocks):
        for i in range(len(x)):
            scale[i] = splat(0.0)
        for t in range(times):
            for k in range(len(inputs)):
                _gather(flat[k], inputs[k], rows[k, b * WIDTH : (b + 1) * WIDTH], t)
            steps.predict(x, L, D, F, c, q, moving)
            if smoothing and t:
                back = gains[b, t - 1], factors[b, t - 1], diagonals[b, t - 1]
                steps.look_back(moving[1], moving[2][2], *back)
                for i in range(len(x)):
                    predicted[t, i] = x[i]
            _measure(
                (x, L, D, scale), model, measuring, moving[2], (residuals[b, t], variances[b, t])
            )
            if kept:
                _keep(x, L, D, means[b, t], factors[b, t], diagonals[b, t])
        if smoothing:
            states = means[b], factors[b], diagonals[b]
            _sweep_back(states, predicted, gains[b], covariances[b], moving[2][0])


@kernel
def factorise_all(covariances: FloatArray, factors: FloatArray, diagonals: FloatArray) -> None:
    P, L, D = view(covariances), view(factors), view(diagonals)
    for block in range(len(P)):
        steps.factorise(P[block], L[block], D[block])
