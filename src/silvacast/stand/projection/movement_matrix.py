"""The stand table projection of Cao and McCarty (2006), and its inverse.

See "Stand: The paper's method" in docs/methods.md.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares, nnls

from silvacast.core.arrays import FloatArray


def movement_matrix(ratios: FloatArray, rows: int = 0) -> FloatArray:
    """Share of each class (column) that ends the period in each class (row).

    A ratio is diameter growth over class width: at 1.2, 80% of the trees move up one
    class and 20% two (Cao and McCarty 2006, eq. 1).
    """
    ends = np.round(np.arange(len(ratios)) + ratios, 12)
    classes = np.arange(max(rows, int(np.ceil(ends.max())) + 1))
    return np.asarray(np.maximum(1 - np.abs(classes[:, None] - ends), 0))


def invert(ratios: FloatArray, present: FloatArray, *, nonnegative: bool = False) -> FloatArray:
    """The past table by least squares (eq. 4), which may give negative trees."""
    matrix = movement_matrix(ratios, len(present))
    padded = np.pad(present, (0, len(matrix) - len(present)))
    return np.asarray(
        nnls(matrix, padded)[0] if nonnegative else np.linalg.lstsq(matrix, padded)[0]
    )


def tune(ratios: FloatArray, present: FloatArray) -> FloatArray:
    """Solves for the end ratios that the paper finds by trial and error.

    Each class that is occupied now, beyond the number of past classes, fixes one ratio: first
    the largest class's, then the smallest's.
    """
    spare = int(np.ptp(np.flatnonzero(present))) + 1 - len(ratios)
    ends = [len(ratios) - 1, 0][: min(max(spare, 0), len(ratios))]
    if not ends:
        return ratios
    rows = max(len(movement_matrix(ratios + 1)), len(present))
    padded, tuned = np.pad(present, (0, rows - len(present))), ratios.copy()

    def misfit(values: FloatArray) -> FloatArray:
        tuned[ends] = values
        return movement_matrix(tuned, rows) @ invert(tuned, padded) - padded

    floor = np.floor(ratios[ends])
    solution = least_squares(misfit, ratios[ends], bounds=(floor, floor + 1), xtol=1e-12)
    tuned[ends] = solution.x
    return tuned
