"""The sets of parameters that the paper's method searches (its Table 2)."""

from __future__ import annotations

import math
import re

from silvacast.core.errors import InputError
from silvacast.core.limits import check_limit

Grid = dict[str, tuple[float, float, float]]  # least, most and step
PAPER_GRID: Grid = {
    "c1": (1.9, 2.7, 0.1),
    "c2": (0.4, 1.0, 0.05),
    "c3": (0.1, 0.7, 0.1),
    "c4": (0.0, 0.0004, 0.0001),
}
WIDE_GRID: Grid = {
    "c1": (0.25, 4, 0.25),
    "c2": (0.1, 1, 0.1),
    "c3": (0, 0.9, 0.1),
    "c4": (0, 0.02, 0.004),
}


def read_grid(choices: list[str]) -> Grid:
    grid = dict(WIDE_GRID if "wide" in choices else PAPER_GRID)
    for text in (text for text in choices if text != "wide"):
        match = re.fullmatch(r"(c[1-4])=" + ":".join([r"(\d*\.?\d+)"] * 3), text)
        low, high, step = map(float, match.groups()[1:]) if match else (0, 0, 0)
        if not match or step <= 0 or not low <= high <= (20 if match[1] == "c1" else 1):
            raise InputError(
                f"`grid` '{text}' will not do. Give 'wide', or least:most:step as c2=0.1:1:0.05. "
                "Only c1 may pass 1.",
                "grid",
            )
        grid[match[1]] = low, high, step
    sets = math.prod(1 + (high - low) / step for low, high, step in grid.values())
    check_limit("parameter sets in a grid", sets, "`grid`", "Take larger steps.")
    return grid
