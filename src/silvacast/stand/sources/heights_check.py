"""Warns of heights that are far from those of the other trees, or in the wrong unit."""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import listing
from silvacast.tables.sheet import Sheet
from silvacast.trees.heights import SLENDERNESS

FAR = 2.5  # times the height that the other trees suggest, or a share of it
FEWEST_HEIGHTS = 8


def warn_of_odd_heights(sheet: Sheet, inches: FloatArray, feet: FloatArray) -> None:
    known = (inches > 0) & (feet > 0)
    if known.sum() < FEWEST_HEIGHTS:
        return
    header, inches, feet = sheet.find("height"), inches[known], feet[known]
    if not SLENDERNESS[0] < (usual := np.median(12 * feet / inches)) < SLENDERNESS[1]:
        sheet.log.warn(
            f"{sheet.name}: by '{header}' the middle tree is {usual:.0f} times as tall as it is "
            "thick, where 40 to 120 is usual. Name the units in the headers, as 'height (m)'."
        )
    # Height rises about as diameter to the power 0.6.
    relative = feet / inches**0.6 / np.median(feet / inches**0.6)
    if len(
        odd := np.flatnonzero(((relative > FAR) | (relative < 1 / (1.5 * FAR))) & (inches >= 5))
    ):
        rows = listing(sheet.rows.filter(known).gather(odd), 5)
        sheet.log.warn(
            f"{sheet.name}: the '{header}' in row {rows} is far from that of other trees of its "
            "size. Check it, and the diameter."
        )
