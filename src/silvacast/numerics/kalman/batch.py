"""Runs a batch of Kalman filters: eight to a vector, and the vectors shared among the cores.

Leading axes are batches, and broadcast. They are written as `...` below.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.numerics.compiled import cores, on_all_cores
from silvacast.numerics.kalman.recursions import EACH_BLOCK, EACH_TIME, ONCE, factorise_all, sweep
from silvacast.numerics.lanes import WIDTH, zeros

WORK_PER_THREAD = 2_000_000  # in blocks × times × states³; less is done before a thread starts


@dataclass(frozen=True)
class Gaussian:
    """A mean, and a covariance as `factor` (unit lower triangular) · `diagonal` · `factor`'."""

    mean: FloatArray  # (..., state)
    factor: FloatArray  # (..., state, state)
    diagonal: FloatArray  # (..., state)

    @property
    def covariance(self) -> FloatArray:
        return (self.factor * self.diagonal[..., None, :]) @ self.factor.mT


@dataclass(frozen=True)
class StateSpace:
    """At each time, from `start` on:

        state = transition @ previous state + offset + Normal(0, diag(noise))
        measurement = loading @ state + Normal(0, measurement_covariance)

    A time axis may have length one, if nothing changes.
    A NaN measurement is missing. Noise that is shared among states is a state of its own.
    """

    start: Gaussian
    transition: FloatArray  # (..., time, state, state)
    offset: FloatArray  # (..., time, state)
    noise: FloatArray  # (..., time, state)
    loading: FloatArray  # (..., time, measurement, state)
    measurement: FloatArray  # (..., time, measurement)
    measurement_covariance: FloatArray  # (..., time, measurement, measurement)


@dataclass(frozen=True)
class Innovations:
    """Sums over the measurements' residuals, each given all the measurements before it."""

    sums: FloatArray  # (..., 3): standardised squares, log variances, and their number

    @property
    def mean_square(self) -> FloatArray:
        return np.asarray(self.sums[..., 0] / np.maximum(self.sums[..., 2], 1))

    @property
    def log_likelihood(self) -> FloatArray:
        return np.asarray(self.sums @ [-0.5, -0.5, -0.5 * np.log(2 * np.pi)])


@dataclass(frozen=True)
class Filtered:
    innovations: Innovations
    states: Gaussian  # with a time axis after the batch axes


def innovations(model: StateSpace) -> Innovations:
    """The likelihood alone, which is the quickest."""
    return Innovations(_run(model, keep=False, smooth=False)[0])


def filter_states(model: StateSpace) -> Filtered:
    sums, means, factors, diagonals, _ = _run(model, keep=True, smooth=False)
    return Filtered(Innovations(sums), Gaussian(means, factors, diagonals))


def smoothed_means(model: StateSpace) -> FloatArray:
    """The (..., time, state) means, given all the measurements."""
    return _run(model, keep=True, smooth=True)[1]


def gaussian(mean: FloatArray, covariance: FloatArray) -> Gaussian:
    """Factorises a (..., state, state) covariance, which may be singular."""
    batch, n = covariance.shape[:-2], covariance.shape[-1]
    blocks = -(-math.prod(batch) // WIDTH)
    padded = np.resize(covariance.astype(float), (blocks, WIDTH, n, n))
    factor, diagonal = zeros(blocks, n, n), zeros(blocks, n)
    factorise_all(np.ascontiguousarray(np.moveaxis(padded, 1, -1)), factor, diagonal)
    return Gaussian(mean, _unpack(factor, batch), _unpack(diagonal, batch))


def _run(model: StateSpace, *, keep: bool, smooth: bool) -> list[FloatArray]:
    """The innovations' sums; and by time, the means, factors, diagonals and smoother's gains.

    The time axes are empty unless the states are kept, and that of the gains unless they are
    smoothed.
    """
    (times, m), n = model.measurement.shape[-2:], model.start.mean.shape[-1]
    given = (
        (model.start.mean[..., None, :], (n,)),
        (model.start.factor[..., None, :, :], (n, n)),
        (model.start.diagonal[..., None, :], (n,)),
        (model.transition, (n, n)),
        (model.offset, (n,)),
        (model.noise, (n,)),
        (model.loading, (m, n)),
        (model.measurement, (m,)),
        (model.measurement_covariance, (m, m)),
    )
    batches, inputs = [], []
    for array, shape in given:  # the compiled code checks no bounds
        *batch_axes, length = array.shape[: -len(shape)]
        if array.shape[-len(shape) :] != shape or length not in (1, times):
            raise ValueError(f"expected (..., 1 or {times}, *{shape}), not {array.shape}")
        batches.append(tuple(batch_axes))
        inputs.append(np.require(array, float, ["C", "W"]).reshape(-1, length, math.prod(shape)))
    batch = np.broadcast_shapes(*batches)
    blocks = -(-math.prod(batch) // WIDTH)
    rows = np.zeros((len(given), blocks * WIDTH), np.int64)
    for row, input_batch in zip(rows, batches, strict=True):
        input_rows = np.arange(math.prod(input_batch)).reshape(input_batch)
        row[: math.prod(batch)].reshape(batch)[...] = input_rows

    reloading = np.array(
        [EACH_TIME if a.shape[1] > 1 else EACH_BLOCK if len(a) > 1 else ONCE for a in inputs]
    )
    reloading[:3] = EACH_BLOCK  # the filter works on the start in place
    kept = times if keep else 0
    smoothed, joint = (times, 2 * n) if smooth else (0, n)
    shapes = (3,), (kept, n), (kept, n, n), (kept, n), (smoothed, n, n)
    outputs = tuple(zeros(blocks, *shape) for shape in shapes)

    def run(span: tuple[int, int]) -> None:
        read = tuple(zeros(*shape) for _, shape in given)
        moving = zeros(joint + 2, 2 * n + 1), zeros(joint, joint), zeros(4, 2 * n + 2)
        measuring = zeros(m, n), zeros(m), zeros(m), zeros(m, m), zeros(m, m), zeros(m)
        indices = tuple(np.zeros((2, 2 * n), np.int64))
        scratch = read, moving, indices, measuring, (zeros(n), zeros(times, n))
        flat = tuple(array.reshape(-1, WIDTH) for array in read)
        sweep(span, rows, reloading, tuple(inputs), flat, scratch, outputs)

    threads = min(cores(), blocks, 1 + blocks * times * joint**3 // WORK_PER_THREAD)
    on_all_cores(run, pairwise(blocks * part // threads for part in range(threads + 1)))
    return [_unpack(array, batch) for array in outputs]


def _unpack(array: FloatArray, batch: tuple[int, ...]) -> FloatArray:
    """From (block, *shape, lane) to (*batch, *shape)."""
    shape = array.shape[1:-1]
    flat = np.moveaxis(array, -1, 1).reshape(len(array) * WIDTH, *shape)
    return flat[: math.prod(batch)].reshape(*batch, *shape)
