"""The types of arrays, and small steps on them that numpy lacks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def ratio(
    top: FloatArray | IntArray, bottom: FloatArray | IntArray, otherwise: float = 0.0
) -> FloatArray:
    """`top` over `bottom`, or `otherwise` wherever the bottom is not positive."""
    positive = bottom > 0
    return np.where(positive, top / np.where(positive, bottom, 1), otherwise)


def diagonal(matrices: FloatArray) -> FloatArray:
    """Each matrix's diagonal: (..., n, n) to (..., n)."""
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def outer(vectors: FloatArray) -> FloatArray:
    """Each vector times its own transpose: (..., n) to (..., n, n)."""
    return vectors[..., :, None] * vectors[..., None, :]


def normalise(log_weights: FloatArray) -> FloatArray:
    """Weights that add up to 1 along the last axis."""
    log_weights = np.nan_to_num(log_weights, nan=-1e300, neginf=-1e300)
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return np.asarray(weights / weights.sum(axis=-1, keepdims=True))


def any_along(flags: BoolArray, axis: int | tuple[int, ...]) -> BoolArray:
    """As `flags.any(axis)`, which type checkers take for a single flag."""
    return np.asarray(flags.any(axis=axis))


def sum_into(shape: tuple[int, ...], index: tuple[IntArray, ...], values: FloatArray) -> FloatArray:
    """An array of that `shape`, in which the `values` are added up at their `index`.

    `values` has the same first axis. `index` has an array for each of the axes that follow.
    """
    sums = np.zeros(shape)
    np.add.at(sums, (slice(None), *index), values)  # type: ignore[arg-type]
    return sums


def interpolate_rows(table: FloatArray, row: IntArray, place: FloatArray) -> FloatArray:
    """Values from a (row, column) `table`, at a `place` that may lie between two columns.

    `row` and `place` broadcast together, to the result's shape.
    """
    place = np.clip(place, 0, table.shape[1] - 1)
    left = np.minimum(place.astype(int), table.shape[1] - 2)
    return np.asarray(table[row, left] + (place - left) * np.diff(table)[row, left])


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    return (1 - level) / 2, (1 + level) / 2
