"""All rounding for people: of frames, alike where figures belong together, and of lone figures."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray

TOGETHER = {  # in one row, these have one unit
    *("estimate", "se", "standard error", "lower", "upper", "mean", "sd", "trees", "change"),
    *("slope", "expected", "standing", "loss", "projected_again", "difference"),
    *("paired change", "smoothed change", "its standard error", "direct", "direct_se"),
    *("smoothed", "smoothed_se", "moving average", "known truth"),
}
ERRORS = ("se", "standard error", "sd")
NAMING = ("variable", "item", "quantity", "parameter")  # rows that differ here differ in unit
MOST_PLACES = 9
ERRORS_IN_AN_INTERVAL = 4


def to_text(frame: pl.DataFrame, numeric: Collection[str] = ()) -> str:
    """Aligned columns for a terminal. `numeric` are columns of text that hold figures."""
    columns = []
    for column, texts in zip(frame, cell_texts(frame), strict=True):
        cells = [printable(text) for text in (column.name, *texts)]
        align = str.rjust if column.dtype.is_numeric() or column.name in numeric else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    return "".join("  ".join(row).rstrip() + "\n" for row in zip(*columns, strict=True))


def printable(text: str) -> str:
    """The text without the control characters that would steer a terminal."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text)


def cell_texts(frame: pl.DataFrame) -> list[list[str]]:
    """Every cell as rounded text, column by column."""
    places = column_places(frame)
    return [_texts(column, places.get(column.name, [])) for column in frame]


def column_places(frame: pl.DataFrame) -> dict[str, list[int]]:
    """Each fractional column's decimal places, row by row; -3 means whole thousands.

    A figure with an error ends at that error's second digit. Others are rounded alike down their
    column, but keep two digits however small they are.
    """
    floats = [column.name for column in frame if column.dtype.is_float()]
    before_lower = [name for name, after in pairwise(frame.columns) if after == "lower"]
    together = [n for n in floats if n.partition(" (")[0] in TOGETHER or n in before_lower]
    by_column: dict[str, list[int]] = {}
    blocks = _blocks(frame)
    for names in filter(None, (together, *([name] for name in floats if name not in together))):
        # By columns, since a frame's to_numpy can deadlock polars 1.36 when threads write reports.
        values, places = (
            np.column_stack([frame[name].to_numpy() for name in names]),
            np.zeros(frame.height),
        )
        for block in blocks:
            places[block] = decimals(values[block], 4 if names is together else 3)
        sizes = np.abs(np.nan_to_num(values, posinf=0, neginf=0)).max(axis=1)
        least = _second_digit(sizes)
        places = np.where((least > places) & (least <= places + 4), least, places)
        if names is together:
            supported = _second_digit(_errors(frame.select(names), sizes))
            for block in blocks:
                supported[block] = _evened(supported[block])
            places = np.where(np.isnan(supported), places, supported)
            for block in (each for each in blocks if not np.nansum(values[each] % 1)):
                places[block] = np.minimum(places[block], 0)  # counts
        by_column |= dict.fromkeys(names, np.minimum(places, MOST_PLACES).astype(int).tolist())
    return by_column


def _evened(places: FloatArray) -> FloatArray:
    """The places by row, with a digit more where a row has one fewer than most.

    Rounding would otherwise show a false change.
    """
    known = np.sort(places[~np.isnan(places)])
    usual = known[len(known) // 2] if len(known) else np.nan
    return np.where(places == usual - 1, usual, places)


def interval_places(lower: float, upper: float) -> int:
    """The decimal places that an interval supports, which must have some width."""
    return int(_second_digit(np.array(abs(upper - lower) / ERRORS_IN_AN_INTERVAL)))


def _blocks(frame: pl.DataFrame) -> list[IntArray]:
    """The numbers of the rows, in groups that share a unit."""
    naming = [
        name
        for name in frame.columns
        if (name in NAMING or name == frame.columns[0]) and name not in ("estimator", "tree")
        if frame[name].dtype == pl.String
    ]
    if not set(naming) & set(NAMING):
        return [np.arange(frame.height)]
    rows = frame.select(*naming, pl.int_range(pl.len()).alias("\x00"))
    return [each.to_numpy() for each in rows.group_by(naming).agg("\x00")["\x00"]]


def _errors(frame: pl.DataFrame, sizes: FloatArray) -> FloatArray:
    """Each row's error, or 0. A lopsided interval goes by its lower part, so the estimate shows."""
    errors = np.full(frame.height, np.nan)
    for name in set(ERRORS) & set(frame.columns):
        errors = np.fmin(errors, frame[name].to_numpy())
    if {"lower", "upper"} <= set(frame.columns):
        lower, upper = frame["lower"].to_numpy(), frame["upper"].to_numpy()
        errors = np.fmin(errors, (upper - lower) / ERRORS_IN_AN_INTERVAL)
        estimate = frame[:, 0].to_numpy()
        errors = np.fmin(errors, np.where(estimate > lower, estimate - lower, np.nan))
    return np.where(errors > 1e-7 * sizes, errors, 0)


def _second_digit(sizes: FloatArray) -> FloatArray:
    """The decimal place of each size's second digit; NaN for a size of 0."""
    return 1 - np.floor(np.log10(np.where((sizes > 0) & np.isfinite(sizes), sizes, np.nan)))


def _texts(column: pl.Series, places: list[int]) -> list[str]:
    if column.dtype == pl.Boolean:
        return [{True: "yes", False: "no", None: ""}[value] for value in column]
    if not column.dtype.is_float():
        return ["" if value is None else str(value) for value in column]
    form = {"year": "{:.6g}", "rhat": "{:.3f}"}.get(column.name)
    return [
        "" if value is None else form.format(value) if form else rounded_text(value, digits)
        for value, digits in zip(column.fill_nan(None), places, strict=True)
    ]


def rounded_text(value: float, places: int) -> str:
    """The value as text. Where whole digits are dropped, a small figure still keeps two."""
    if places < 0 and value and math.isfinite(value):
        places = min(max(places, int(_second_digit(np.array(abs(value))))), 0)
    return f"{round(value, places):z,.{max(places, 0)}f}"


def decimals(values: FloatArray, digits: int) -> int:
    """The places that give the largest value that many digits, or fewer if those are exact."""
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.any():
        return 0
    most = min(max(digits - 1 - math.floor(math.log10(sizes.max())), 0), MOST_PLACES)
    return next((n for n in range(most) if (sizes == sizes.round(n)).all()), most)


def significant(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")


def amount(value: float, digits: int = 3) -> str:
    """The value as it would be read aloud, such as '1.25 million'."""
    rounded = significant(value, digits)
    for size, word in ((1e12, " trillion"), (1e9, " billion"), (1e6, " million")):
        if abs(rounded) >= size:
            return f"{rounded / size:.{digits + 2}g}{word}"
    return f"{rounded:z,.10g}"


def number(value: float | None) -> str:
    """The value as text, with at least three digits, or else two decimals."""
    return "" if value is None else rounded_text(value, places_of(value))


def places_of(value: float) -> int:
    """The decimal places that `number` shows."""
    size = abs(value)
    if size >= 99.95 or not size:
        return 0
    return 1 if size >= 9.995 else 2


def adding_up(parts: Sequence[float], places: int = 0) -> list[float]:
    """The parts, rounded so that they add up to their rounded sum. The largest remainders go up."""
    exact = np.array(parts, float) * 10.0**places
    rounded = np.floor(exact + 1e-9)
    short = round(exact.sum()) - int(rounded.sum())
    rounded[np.argsort(rounded - exact, kind="stable")[:short]] += 1
    return list(rounded / 10.0**places)
