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
# Board feet for each foot of a log of 0 to 15 inches, from the Northwest Log Rules. The rows are
# for logs under 16 feet, under 32, and longer. A formula gives such small logs a third too little.
SCRIBNER_FACTORS = np.array(
    [
        [0, 0, 0.143, 0.39, 0.676, 1.07, *from_six_to_eleven, 4.9, 6.043, 7.14, 8.88]
        for from_six_to_eleven in (
            (1.16, 1.4, 1.501, 2.084, 3.126, 3.749),
            (1.249, 1.608, 1.854, 2.41, 3.542, 4.167),
            (1.57, 1.8, 2.2, 2.9, 3.815, 4.499),
        )
    ]
)
SMALLEST_SAWTIMBER = 10  # inches; Doyle goes negative below
LOGS, TABLED_LOGS = (0.5, 16), 6
LOG_WITH_TRIM = 16.3  # feet
SOFTWOOD_TOP, HARDWOOD_TOP = 7, 9  # inches


def board_feet(
    rule: str, inches: FloatArray, logs: FloatArray, form_class: FloatArray | float
) -> FloatArray:
    """The board feet of a tree with that many 16-foot logs (Wiant 1986). Valid from 10 inches.

    The tables end at six logs. A taller stem has the same first log and the same top, and so the
    same mean log.
    """
    taller, logs = np.maximum(logs / TABLED_LOGS, 1), np.minimum(logs, TABLED_LOGS)
    a, b, c = (first + logs * (second + logs * third) for first, second, third in WIANT[rule])
    return np.asarray((a + inches * (b + inches * c)) * (1 + 0.03 * (form_class - 78)) * taller)


def scale(rule: str, top: FloatArray, feet: FloatArray) -> FloatArray:
    """The board feet of one log, from the inches under bark at its small end.

    Scribner's is in whole inches without the fraction, as long logs are scaled on the west coast:
    by the scaling bureaus' factors up to 15 inches, and above by the formula of Bruce and
    Schumacher (1950). The International rule has a taper of its own: half an inch in each four
    feet (Grosenbaugh 1952).
    """
    if rule == "doyle":
        return np.asarray(np.maximum(top - 4, 0) ** 2 * feet / 16)
    if rule == "scribner":
        whole = np.floor(top)
        tabled = np.minimum(whole, SCRIBNER_FACTORS.shape[1] - 1).astype(int)
        factor = SCRIBNER_FACTORS[np.digitize(feet, [16, 32]), tabled]
        return np.asarray(
            np.where(whole == tabled, factor, (0.79 * whole**2 - 2 * whole - 4) / 16) * feet
        )
    # The sum of 0.905 × (0.22 d² − 0.71 d) over its four-foot bolts.
    bolts = feet / 4
    mean, variance = top + (bolts - 1) / 4, (bolts**2 - 1) / 48
    return np.maximum(0.905 * bolts * (0.22 * (mean**2 + variance) - 0.71 * mean), 0)


def usual_top(inches: FloatArray, softwood: bool) -> FloatArray:
    """Where sawlogs end, in inches over bark: at FIA's tops, or at half the diameter.

    The tables count logs in the clear stem. A large tree's crown starts well below a fixed top.
    """
    return np.maximum(SOFTWOOD_TOP if softwood else HARDWOOD_TOP, inches / 2)


def logs_in(feet: FloatArray) -> FloatArray:
    """The logs that a cruiser counts in that length: in whole half logs, and at least one log."""
    return np.maximum(np.floor(2 * feet / LOG_WITH_TRIM) / 2, 1)
