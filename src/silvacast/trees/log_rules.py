"""Board feet by log rule, and the heights that they need."""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import FloatArray

# Wiant (1986), form class 78. Rows are the terms in 1, D and D²; columns those in 1, L and L².
WIANT = {
    "doyle": [
        [-29.37337, 41.51275, 0.55743],
        [2.78043, -8.77272, -0.04516],
        [0.04177, 0.59042, -0.01578],
    ],
    "scribner": [
        [-22.50365, 17.53508, -0.59242],
        [3.02888, -4.34381, -0.02302],
        [-0.01969, 0.51593, -0.02035],
    ],
    "international": [
        [-13.35212, 9.58615, 1.52968],
        [1.79620, -2.59995, -0.27465],
        [0.04482, 0.45997, -0.00961],
    ],
}
SMALLEST_SAWTIMBER = 10  # inches; Doyle goes negative below
LOGS = (0.5, 6)
FIRST_LOG_TOP = 17.3  # feet
TOP_INCHES = 8


def board_feet(rule: str, inches: FloatArray, logs: FloatArray, form_class: float) -> FloatArray:
    """Of a tree with that many 16-foot logs (Wiant 1986). Valid from 10 inches."""
    a, b, c = (first + logs * (second + logs * third) for first, second, third in WIANT[rule])
    return np.asarray((a + inches * (b + inches * c)) * (1 + 0.03 * (form_class - 78)))


def logs_from_height(inches: FloatArray, feet: FloatArray, form_class: float) -> FloatArray:
    """Logs to an 8-inch top, and at least one, for sawtimber trees of a given total height.

    Above the first log the stem follows Behre's hyperbola: at a share x of the way down from
    the tip, the diameter is x / (0.49 x + 0.51) of that at the top of the first log.
    """
    top = np.minimum(TOP_INCHES / (inches * form_class / 100), 1)
    above_top = 0.51 * top / (1 - 0.49 * top)
    logs = 1 + np.maximum(feet - FIRST_LOG_TOP, 0) * (1 - above_top) / 16.3
    return np.where(inches >= SMALLEST_SAWTIMBER, logs, np.nan)
