"""What goes into the filter and what comes out. Leading axes are batches, and broadcast."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import FloatArray


@dataclass(frozen=True)
class Gaussian:
    """A mean, and a covariance as `factor` (unit lower triangular) · `diagonal` · `factor`'."""

    mean: FloatArray
    factor: FloatArray
    diagonal: FloatArray

    @property
    def covariance(self) -> FloatArray:
        return (self.factor * self.diagonal[..., None, :]) @ self.factor.mT


@dataclass(frozen=True)
class StateSpace:
    """At each time, from `start` on:

        state = transition @ previous state + offset + Normal(0, diag(noise))
        measurement = loading @ state + Normal(0, measurement_covariance)

    All but `start` have a time axis after the batch axes, of length one if nothing changes.
    A NaN measurement is missing. Noise that is shared among states is a state of its own.
    """

    start: Gaussian
    transition: FloatArray
    offset: FloatArray
    noise: FloatArray
    loading: FloatArray
    measurement: FloatArray
    measurement_covariance: FloatArray


@dataclass(frozen=True)
class Innovations:
    """Three sums over the measurements' surprises, given all before them, along the last axis:
    their standardised squares, their log variances, and their number."""

    sums: FloatArray

    @property
    def mean_square(self) -> FloatArray:
        return np.asarray(self.sums[..., 0] / np.maximum(self.sums[..., 2], 1))

    @property
    def log_likelihood(self) -> FloatArray:
        return np.asarray(self.sums @ [-0.5, -0.5, -0.5 * np.log(2 * np.pi)])


@dataclass(frozen=True)
class Filtered:
    innovations: Innovations
    states: Gaussian
