"""The visits, laid out for the compiled sampler."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.sampling.default.model import DRIFT_YEARS
from silvacast.growth.sources.visits import Visits

# The columns of `TreeData.visits`: the years since the visit before; the log of the tree's size in
# that gap, over its middle size; a diameter that no faulty value can pull; and the one measured.
GAP, LOG_SIZE, ROBUST_DBH, DBH = range(4)
# Then what the gap does to a drift of variance 1: how much of it is left, how much growth it
# adds, and the new variance of the diameter, its covariance with the drift, and that of the drift.
FADE, CARRY, DBH_VARIANCE, COVARIANCE, DRIFT_VARIANCE = range(4, 9)


class TreeData(NamedTuple):
    starts: IntArray  # (tree + 1,): each tree's first visit
    visits: FloatArray  # (visit, column)
    species: IntArray  # (tree,)
    size_terms: FloatArray  # (tree, 2): the centred log size, and what is new in its square
    rounding_variance: float
    fault_tries: IntArray  # (tree,): proposals in each sweep


def tree_data(visits: Visits) -> TreeData:
    frame = pl.DataFrame({"tree": visits.tree_of, "time": visits.time, "dbh": visits.dbh})
    gap, dbh, time = pl.col("time").diff(), pl.col("dbh"), pl.col("time")
    slope = (dbh.diff() / gap).median().fill_null(0).clip(0, 50)
    line = (dbh.median() + slope * (time - time.median())).clip(dbh.median() / 3, dbh.median() * 3)
    frame = frame.with_columns(
        gap=gap.fill_null(0).over("tree"),
        robust=line.over("tree"),
        middle=dbh.median().over("tree"),
    )
    midway = (pl.col("robust") + pl.col("robust").shift(1)) / 2
    frame = frame.with_columns(size=(midway / pl.col("middle")).log().fill_null(0).over("tree"))
    columns = [*frame.select("gap", "size", "robust", "dbh"), *_drift_over(frame["gap"].to_numpy())]
    # Most tries at a fault go to the trees whose growth is least even.
    uneven = (dbh.diff() - slope * gap).abs() / (2 + 0.005 * dbh + (slope * gap).sqrt())
    rough = (
        frame.group_by("tree", maintain_order=True).agg(uneven.max().fill_null(0))["dbh"].to_numpy()
    )
    tries = np.diff(visits.starts) * np.where(rough > np.quantile(rough, 0.85), 3, 0.2)
    return TreeData(
        starts=visits.starts.copy(),
        visits=np.ascontiguousarray(np.column_stack(columns)),
        species=visits.species.copy(),
        size_terms=_size_terms(frame["middle"].to_numpy()[visits.starts[:-1]]),
        rounding_variance=rounding_variance(visits.dbh),
        fault_tries=1 + tries.astype(np.int64),
    )


def _drift_over(gaps: FloatArray) -> tuple[FloatArray, ...]:
    """The columns from FADE on, for an Ornstein-Uhlenbeck process and its integral."""
    life, fade = DRIFT_YEARS, np.exp(-gaps / DRIFT_YEARS)
    integral = np.maximum(-2 * np.log(fade) - 3 + fade * (4 - fade), 0)
    return fade, life * (1 - fade), life**2 * integral, life * (1 - fade) ** 2, 1 - fade**2


def _size_terms(middle_dbh: FloatArray) -> FloatArray:
    size = np.log(middle_dbh) - np.log(middle_dbh).mean()
    bend = np.zeros_like(size)
    if np.ptp(size) > 1e-6:
        bend = size**2 - np.polyval(np.polyfit(size, size**2, 1), size)
    return np.column_stack([size, bend])


def rounding_variance(dbh: FloatArray) -> float:
    """That of rounding to the coarsest usual mark of a tape that nearly all values lie on."""
    marks = np.array([10, 5, 2.54, 1, 0.5, 0.254, 0.1])
    for mark in sorted([*marks, *marks / np.pi, 25.4, 12.7], reverse=True):
        if (np.abs(dbh / mark - np.round(dbh / mark)) < 1e-3).mean() > 0.9:
            return float(mark**2 / 12)
    return 0.0
