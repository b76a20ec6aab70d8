"""The visits, laid out for the compiled sampler: trees of as many visits, side by side in lanes."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.sampling.default.model import (
    DRIFT_YEARS,
    MU_SD,
    PRIOR,
    SCATTER_POWER,
    SIZE_TERM_SD,
    dominance,
    prior_of,
)
from silvacast.growth.sources.visits import Visits
from silvacast.numerics.lanes import WIDTH, zeros

# The columns of a visit: the years since the visit before; the log of the tree's size in that
# gap, over its middle size; the same times its dominance; a diameter that no faulty value can pull;
# and the one measured.
GAP, LOG_SIZE, CANOPY_LOG_SIZE, ROBUST_DBH, DBH = range(5)
# Then what the gap does to a drift of variance 1: how much of it is left, how much growth it
# adds, and the new variance of the diameter, its covariance with the drift, and that of the drift.
FADE, CARRY, DBH_VARIANCE, COVARIANCE, DRIFT_VARIANCE = range(5, 10)
# A tree's guide to its rate: a guess at its logarithm; the log of its measured growth; its
# diameter; and the weights of drift, yearly noise and the tape in that measured log's variance.
LOG_GUESS, MEASURED_LOG_RATE, SIZE, DRIFT_SHARE, YEARLY_SHARE, TAPE_SHARE = range(6)
# The roughest trees are slow to change their reading of their faults, so they get more updates.
ROUGHEST_SHARES, TRIES = (0.06, 0.01), np.array([1, 4, 6])


class TreeData(NamedTuple):
    """A block is WIDTH trees. Its spare lanes repeat a tree, and are not `real`."""

    starts: IntArray  # (block + 1,): each block's first row
    visits: FloatArray  # (row, column, lane)
    guides: FloatArray  # (block, column, lane)
    real: FloatArray  # (block, lane)
    tries: IntArray  # (block,): the updates of its trees in a sweep
    prior: FloatArray  # (2, THETA_SIZE): the means and standard deviations of theta
    rounding_variance: float
    mean_gap: float


class Design(NamedTuple):
    """The regression of the trees' log rates. Its first term is the constant."""

    places: IntArray  # (tree,): block × WIDTH + lane
    species: IntArray  # (tree,)
    plots: IntArray  # (tree,); all 0, unless plots vary
    terms: FloatArray  # (tree, term)
    products: FloatArray  # (term, term), summed over the trees
    plot_sums: FloatArray  # (plot, term)
    prior_sds: FloatArray  # (term,)


class Layout(NamedTuple):
    """Where each of the `Visits` is among the rows and lanes."""

    rows: IntArray  # (visit,)
    lanes: IntArray  # (visit,)
    columns: FloatArray  # (visit, column)


def tree_data(visits: Visits, tape_sd: float | None = None) -> tuple[TreeData, Design, Layout]:
    columns, middle_dbh = _columns(visits)
    counts = np.diff(visits.starts)
    roughness = _roughness(columns, visits.starts)
    order = np.argsort(roughness, kind="stable")
    alike = [order[counts[order] == count] for count in np.unique(counts)]
    blocks = np.concatenate([np.pad(trees, (0, -len(trees) % WIDTH), "edge") for trees in alike])
    places = np.unique(blocks, return_index=True)[1]
    real, blocks = np.isin(np.arange(len(blocks)), places), blocks.reshape(-1, WIDTH)
    starts = np.r_[0, np.cumsum(counts[blocks[:, 0]])]
    block = np.repeat(np.arange(len(blocks)), np.diff(starts))
    held = visits.starts[blocks[block]] + (np.arange(starts[-1]) - starts[block])[:, None]
    laid_out = zeros(starts[-1], columns.shape[1])
    laid_out[:] = columns[held].mT
    guides = zeros(len(blocks), TAPE_SHARE + 1)
    guides[:] = _guides(columns, visits.starts, middle_dbh)[blocks].mT
    limits = np.quantile(roughness, 1 - np.array(ROUGHEST_SHARES))
    data = TreeData(
        starts,
        laid_out,
        guides,
        real.reshape(blocks.shape).astype(float),
        TRIES[np.searchsorted(limits, roughness[blocks].max(axis=1))],
        prior_of(tape_sd),
        0.0 if tape_sd else rounding_variance(visits.dbh),
        float(columns[:, GAP].sum() / (len(columns) - len(counts))),
    )
    place = places[visits.tree_of]
    rows = starts[place // WIDTH] + np.arange(len(place)) - visits.starts[visits.tree_of]
    return data, _design(visits, places, middle_dbh), Layout(rows, place % WIDTH, columns)


def _columns(visits: Visits) -> tuple[FloatArray, FloatArray]:
    """The (visit, column) values from GAP to DRIFT_VARIANCE, and each tree's middle diameter."""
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
    middle_dbh = frame["middle"].to_numpy()[visits.starts[:-1]]
    canopy = pl.col("size") * dominance(middle_dbh)[visits.tree_of]
    columns = frame.select("gap", "size", canopy.alias("canopy"), "robust", "dbh")
    return np.column_stack([*columns, *_drift_over(frame["gap"].to_numpy())]), middle_dbh


def _guides(columns: FloatArray, starts: IntArray, middle_dbh: FloatArray) -> FloatArray:
    """The (tree, column) guides. Growth is as measured, unless far from the robust line's."""
    years = np.add.reduceat(columns[:, GAP], starts[:-1])
    measured, robust = (
        columns[starts[1:] - 1, k] - columns[starts[:-1], k] for k in (DBH, ROBUST_DBH)
    )
    grown = np.where(np.abs(measured - robust) < 10 + np.abs(robust) / 2, measured, robust)
    usual = max(np.minimum(grown, 20 * years).sum() / years.sum(), 0.1)
    weight = (2 + 0.005 * middle_dbh) / usual  # years' worth of the usual growth
    guess = np.maximum((grown + weight * usual) / (years + weight), usual / 5)
    years = np.maximum(years, 1e-2)
    measured_log_rate = np.log(guess) + np.clip(grown / years / guess - 1, -3, 3)
    scatter = guess ** (2 * PRIOR[0, SCATTER_POWER] - 2)
    drift = _drift_over(years)[DBH_VARIANCE - FADE] / years**2
    return np.column_stack(
        [
            np.log(guess),
            measured_log_rate,
            middle_dbh,
            scatter * drift,
            scatter / years,
            2 / (years * guess) ** 2,
        ]
    )


def _roughness(columns: FloatArray, starts: IntArray) -> FloatArray:
    """By tree: its most surprising increment, in rough standard deviations."""
    grown, usual = (np.diff(columns[:, column], prepend=0) for column in (DBH, ROBUST_DBH))
    surprise = np.abs(grown - usual) / (2 + 0.005 * columns[:, ROBUST_DBH] + np.sqrt(np.abs(usual)))
    return np.asarray(np.maximum.reduceat(surprise * (columns[:, GAP] > 0), starts[:-1]))


def _design(visits: Visits, places: IntArray, middle_dbh: FloatArray) -> Design:
    covariates = visits.covariates
    terms = np.column_stack([np.ones(len(places)), _size_terms(middle_dbh), covariates.terms])
    plots = covariates.plots
    return Design(
        places,
        visits.species.copy(),
        plots.copy(),
        np.ascontiguousarray(terms),
        terms.T @ terms,
        np.column_stack([np.bincount(plots, term) for term in terms.T]),
        np.r_[MU_SD, SIZE_TERM_SD, SIZE_TERM_SD, covariates.prior_sds],
    )


def _drift_over(gaps: FloatArray) -> tuple[FloatArray, ...]:
    """The columns from FADE on, for an Ornstein-Uhlenbeck process and its integral."""
    life, fade = DRIFT_YEARS, np.exp(-gaps / DRIFT_YEARS)
    integral = np.maximum(-2 * np.log(fade) - 3 + fade * (4 - fade), 0)
    return fade, life * (1 - fade), life**2 * integral, life * (1 - fade) ** 2, 1 - fade**2


def _size_terms(middle_dbh: FloatArray) -> FloatArray:
    """(tree, 2): the centred log diameter, and the part of its square that no line explains."""
    size = np.log(middle_dbh) - np.log(middle_dbh).mean()
    bend = np.zeros_like(size)
    if np.ptp(size) > 1e-6:
        bend = size**2 - np.polyval(np.polyfit(size, size**2, 1), size)
    return np.column_stack([size, bend])


def rounding_variance(dbh: FloatArray) -> float:
    """The variance of rounding to the coarsest usual tape mark that nearly all values lie on."""
    marks = np.array([10, 5, 2.54, 1, 0.5, 0.254, 0.1])
    for mark in sorted([*marks, *marks / np.pi, 25.4, 12.7], reverse=True):
        if (np.abs(dbh / mark - np.round(dbh / mark)) < 1e-3).mean() > 0.9:
            return float(mark**2 / 12)
    return 0.0
