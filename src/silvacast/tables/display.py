"""Frames as people read them: rounded alike where figures belong together."""

from __future__ import annotations

import math
import re

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray

TOGETHER = {
    *("estimate", "se", "standard error", "lower", "upper", "mean", "sd", "trees", "change"),
    *("slope", "expected", "standing", "loss", "projected_again", "difference"),
    *("paired change", "smoothed change", "its standard error", "direct", "direct_se"),
}
NAMING = ("variable", "item", "quantity", "parameter")  # rows that differ here differ in unit


def to_text(frame: pl.DataFrame) -> str:
    """Aligned columns for a terminal."""
    columns = []
    for column, texts in zip(frame, cell_texts(frame), strict=True):
        cells = [printable(text) for text in (column.name, *texts)]
        align = str.rjust if column.dtype.is_numeric() else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    """Without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def cell_texts(frame: pl.DataFrame) -> list[list[str]]:
    """Column by column."""
    floats = [column.name for column in frame if column.dtype.is_float()]
    together = [name for name in floats if name in TOGETHER]
    together += ["dbh"] * ("dbh" in floats and "tree" in frame.columns)
    naming = [name for name in frame.columns if name in NAMING or name == frame.columns[0]]
    naming = [
        name
        for name in naming
        if frame[name].dtype == pl.String and name not in ("estimator", "tree")
    ]
    rows = frame.select(*naming, pl.int_range(pl.len()).alias("\x00"))
    blocks = (
        rows.group_by(naming).agg("\x00")["\x00"] if set(naming) & set(NAMING) else [rows["\x00"]]
    )
    places = {name: np.zeros(frame.height, int) for name in floats}
    for names in (together, *([name] for name in floats if name not in together)):
        values = frame.select(names).to_numpy()
        for block in (each.to_numpy() for each in blocks if names):
            for name in names:
                places[name][block] = decimals(values[block], 4 if names is together else 3)
    return [
        _texts(column, places.get(column.name, np.zeros(len(column), int)).tolist())
        for column in frame
    ]


def _texts(column: pl.Series, places: list[int]) -> list[str]:
    if column.dtype == pl.Boolean:
        return [{True: "yes", False: "no", None: ""}[value] for value in column]
    if not column.dtype.is_float():
        return ["" if value is None else str(value) for value in column]
    form = "{:.6g}" if column.name == "year" else "{:.3f}" if column.name == "rhat" else "{:z,.{}f}"
    values = zip(column.fill_nan(None), places, strict=True)
    return ["" if value is None else form.format(value, digits) for value, digits in values]


def decimals(values: FloatArray, digits: int) -> int:
    """Enough to give the largest value that many digits, or fewer if they show all exactly."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.any():
        return 0
    most = min(max(digits - 1 - math.floor(math.log10(sizes.max())), 0), 9)
    return next((n for n in range(most) if (sizes == sizes.round(n)).all()), most)
