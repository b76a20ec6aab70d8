"""Draws of every tree's diameter in any year, between its visits and beyond, and their table."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np
import polars as pl
from numpy.random import Generator

from silvacast.core.arrays import FloatArray, IntArray, tails
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.projection.episodes import PERIOD, shared_factors
from silvacast.growth.sampling.default.model import DRIFT_YEARS, GROSS_SD, dominance
from silvacast.growth.sampling.default.tree_data import rounding_variance
from silvacast.growth.sampling.posterior import Posterior
from silvacast.numerics.compiled import inner, kernel, on_all_cores

VALUES_AT_ONCE = 3_000_000
SHARED_SD = 0.15  # an allowance for changes in a whole forest's growth that its record lacks
DRIFT, YEARLY, POWER, SIZE_POWER, CANOPY_POWER = range(5)  # the columns of `noise_sizes`
FADE = math.exp(-1 / DRIFT_YEARS)
SHOWN_TREES = 10


@dataclass(frozen=True)
class Paths:
    """Draws of the trees' diameters in `years`, each at the season of the tree's last visit.

    `noise` and `effects`, if false, switch off the yearly variation and the trees' own rates.
    """

    posterior: Posterior
    years: IntArray
    seed: int
    draws: slice = field(default_factory=lambda: slice(None))
    noise: bool = True
    effects: bool = True

    def chunks(self, trees: IntArray) -> Iterator[tuple[IntArray, FloatArray]]:
        """Some of the trees at a time, with their (tree, year, draw) diameters in millimetres."""
        fit, draws = self.posterior, self.draws
        noise_sizes, shared = self._noise_sizes()[draws], self._shared()[draws]
        middles = _median_by_tree(fit.visits.dbh, fit.visits.starts)
        dominances = dominance(middles)
        origins = self.years[0] + fit.visits.last_time % 1
        dbh = np.ascontiguousarray(fit.dbh[draws], np.float32)
        lognormal = fit.method == "published"

        def simulate(chunk: IntArray) -> tuple[IntArray, FloatArray]:
            rate, drift = (
                np.ascontiguousarray(by_tree[draws][:, chunk], float)
                for by_tree in (fit.rate, fit.drift)
            )
            if not self.effects:
                rate[:] = fit.rate[draws][:, trees].mean(axis=1, keepdims=True)
            tree_draws = TreeDraws(
                knots=fit.knots.copy(),
                dbh=cast(FloatArray, dbh),
                spans=np.c_[fit.knot_starts[chunk], fit.knot_starts[chunk + 1]],
                origins=origins[chunk],
                middle_dbh=middles[chunk],
                dominance=dominances[chunk],
                rates=rate,
                drifts=drift if self.noise and self.effects else np.zeros_like(drift),
            )
            paths = np.full((len(chunk), len(self.years), len(noise_sizes)), np.nan)
            rng = np.random.default_rng([self.seed, int(chunk[0])])
            _simulate_paths(rng, tree_draws, noise_sizes.copy(), shared.copy(), lognormal, paths)
            return chunk, paths

        if not len(trees):
            return
        values = len(trees) * len(self.years) * len(noise_sizes)
        parts = np.array_split(trees, min(1 + values // VALUES_AT_ONCE, len(trees)))
        for start in range(0, len(parts), 4):
            yield from on_all_cores(simulate, parts[start : start + 4])

    def _noise_sizes(self) -> FloatArray:
        """(draw, column): the parameters of growth, in the columns DRIFT to CANOPY_POWER."""
        fit = self.posterior
        noise_sizes = np.zeros((len(fit.parameters), 5))
        if fit.method == "published":
            noise_sizes[:, YEARLY] = np.sqrt(fit.kept("var_process"))
        else:
            names = ("sd_drift", "sd_yearly", "scatter_power", "size_power", "canopy_power")
            for column, name in enumerate(names):
                noise_sizes[:, column] = fit.kept(name) if name in fit.names else 0
        if not self.noise:
            noise_sizes[:, [DRIFT, YEARLY]] = 0
        return noise_sizes

    def _shared(self) -> FloatArray:
        """(draw, year): the factor of all trees' growth."""
        shape = len(self.posterior.parameters), len(self.years)
        if self.posterior.method == "published" or not (self.noise and self.effects):
            return np.ones(shape)
        rng = np.random.default_rng(self.seed)
        return shared_factors(_shared_sd(self.posterior), *shape[::-1], rng).T


def _median_by_tree(values: FloatArray, starts: IntArray) -> FloatArray:
    tree = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    ordered = values[np.lexsort((values, tree))]
    below, above = (starts[:-1] + starts[1:] - 1) // 2, (starts[:-1] + starts[1:]) // 2
    return np.asarray((ordered[below] + ordered[above]) / 2)


def _shared_sd(fit: Posterior) -> float:
    """How far the forest's growth strayed from its trees' own rates, among five-year periods."""
    visits = fit.visits
    within = np.diff(visits.tree_of) == 0
    period = ((visits.time[1:] + visits.time[:-1]) / 2 - visits.time.min())[within] // PERIOD
    expected = (fit.rate.mean(axis=0)[visits.tree_of[1:]] * np.diff(visits.time))[within]
    grown, due = (
        np.bincount(period.astype(int), growth)
        for growth in (np.diff(fit.dbh.mean(axis=0))[within], expected)
    )
    strays = (grown[due > 0] / due[due > 0]) / (grown.sum() / due.sum()) - 1
    return float(min(np.sqrt(np.average(strays**2, weights=due[due > 0]) + SHARED_SD**2), 0.6))


# The compiled draws of one tree's diameter: between its visits, and on beyond them.


class TreeDraws(NamedTuple):
    """Some trees of a posterior. Knots are the times at which it holds their true diameters."""

    knots: FloatArray  # (knot,)
    dbh: FloatArray  # (draw, knot)
    spans: IntArray  # (tree, 2): its first knot, and one past its last
    origins: FloatArray  # (tree,): the time of the first year to give
    middle_dbh: FloatArray  # (tree,)
    dominance: FloatArray  # (tree,)
    rates: FloatArray  # (draw, tree)
    drifts: FloatArray  # (draw, tree)


@kernel
def _simulate_paths(
    rng: Generator,
    trees: TreeDraws,
    noise_sizes: FloatArray,
    shared: FloatArray,
    lognormal: bool,
    paths: FloatArray,
) -> None:
    """Fills paths[tree, year, draw], from each tree's first visit on.

    `noise_sizes` is (draw, column). `shared` is (draw, year): the factor of all trees' growth.
    """
    level, scratch = np.zeros(len(trees.knots)), np.zeros(paths.shape[1] + 3)
    for i in range(len(paths)):
        first, end = trees.spans[i, 0], trees.spans[i, 1]
        times, tree_level = trees.knots[first:end], level[first:end]
        last_seen = round(times[-1] - trees.origins[i])
        for s in range(paths.shape[2]):
            path, rate, sizes = paths[i, :, s], trees.rates[s, i], noise_sizes[s]
            _never_falling(trees.dbh[s, first:end], tree_level)
            _between_knots(
                rng, times, tree_level, trees.origins[i], rate, sizes, lognormal, scratch, path
            )
            dbh, current = tree_level[-1], -1.0
            power = sizes[SIZE_POWER] + sizes[CANOPY_POWER] * trees.dominance[i]
            for year in range(last_seen + 1, len(path)):
                lasting = rate * min(dbh / trees.middle_dbh[i], 3.0) ** power
                if current < 0:
                    current = max(lasting + trees.drifts[s, i], 0.0)
                increment, current = _grow_a_year(rng, lasting, current, sizes, lognormal)
                dbh += increment * shared[s, max(year, 0) % shared.shape[1]]
                if year >= 0:
                    path[year] = dbh


@inner
def _never_falling(dbh: FloatArray, level: FloatArray) -> None:
    """Fills `level` midway between the running maximum of `dbh` and its minimum from the end."""
    high, low = -np.inf, np.inf
    for k in range(len(dbh)):
        level[k] = high = max(high, dbh[k])
    for k in range(len(dbh) - 1, -1, -1):
        low = min(low, dbh[k])
        level[k] = max((level[k] + low) / 2, 0.1)


@inner
def _between_knots(
    rng: Generator,
    times: FloatArray,
    level: FloatArray,
    origin: float,
    rate: float,
    noise_sizes: FloatArray,
    lognormal: bool,
    grown: FloatArray,
    path: FloatArray,
) -> None:
    """Fills a tree's `path` up to its last knot, from its `level` at the knots' `times`.

    The years of a gap share its growth unevenly, as the model's noise would. `grown` is scratch.
    """
    k, last, year = 0, len(times) - 1, max(math.ceil(times[0] - origin - 0.5), 0)
    while year <= min(round(times[last] - origin), len(path) - 1):
        while k + 1 < last and times[k + 1] < origin + year:
            k += 1
        if k == last or origin + year <= times[k]:
            path[year], year = level[k], year + 1
            continue
        time, total, count, current = times[k], 0.0, 0, rate
        while time < times[k + 1] - 1e-6 and count < len(grown):
            until, increment = min(origin + year + count, times[k + 1]), 1.0
            if times[k + 1] - times[k] > 1.01:
                increment, current = _grow_a_year(rng, rate, current, noise_sizes, lognormal)
            total += (until - time) * (increment + 1e-9)
            grown[count], time, count = total, until, count + 1
        for j in range(count):
            if year < len(path) and origin + year <= times[k + 1] + 1e-6:
                path[year] = level[k] + (level[k + 1] - level[k]) * grown[j] / total
                year += 1
        k += 1


@inner
def _gamma(rng: Generator, mean: float, variance: float) -> float:
    """A gamma draw: the mean and variance that the fit used, and never negative."""
    mean = max(mean, 1e-6)
    return rng.standard_gamma(mean**2 / variance) * variance / mean if variance > 0 else mean


@inner
def _grow_a_year(
    rng: Generator, rate: float, current: float, noise_sizes: FloatArray, lognormal: bool
) -> tuple[float, float]:
    """A year's increment, and the drifting rate at its end."""
    if lognormal:
        sd = noise_sizes[YEARLY]
        return rate * math.exp(sd * (rng.standard_normal() - sd / 2)), rate
    scale = rate ** (2 * noise_sizes[POWER])
    mean = rate + FADE * (current - rate)
    new = _gamma(rng, mean, scale * noise_sizes[DRIFT] ** 2 * (1 - FADE**2))
    return _gamma(rng, (current + new) / 2, scale * noise_sizes[YEARLY] ** 2), new


# Each tree's true diameter, year by year.


@dataclass(frozen=True)
class DiameterTable:
    """Makes tables of true diameters by year, in a unit of so many `millimetres`."""

    fit: Posterior
    millimetres: float
    options: FitOptions
    log: Log

    def sample(self) -> IntArray:
        """Some trees at random, of those with three visits or more, or else with two."""
        visits = np.diff(self.fit.visits.starts)
        chosen = np.flatnonzero(visits >= min(visits.max(), 3))
        return np.sort(np.random.default_rng(self.options.seed).permutation(chosen)[:SHOWN_TREES])

    def of(self, trees: IntArray, to_year: int | None, as_measured: bool = False) -> pl.DataFrame:
        """Each tree from its first year to its last, or on to `to_year` unless it died."""
        visits, seed = self.fit.visits, self.options.seed
        first, ends = int(np.floor(visits.time.min())), np.floor(visits.last_time).astype(int)
        if to_year is not None:
            ends = np.where(np.isnan(visits.died), to_year, np.minimum(ends, to_year))
        years = np.arange(first, max(ends[trees].max(), first) + 1, dtype=np.int64)
        rng, frames, labels = np.random.default_rng(seed), [], pl.Series(visits.trees)
        for chunk, paths in Paths(self.fit, years, seed).chunks(trees):
            self.log.step("Drawing the trees' diameters", int(chunk[0]), len(visits.trees))
            tree, year = np.nonzero(~np.isnan(paths[..., 0]) & (years <= ends[chunk, None]))
            draws = paths[tree, year]
            mean = draws.mean(axis=1)
            if as_measured:
                draws = np.maximum(draws + _tape_error(self.fit, draws, rng), 0)
            lower, upper = np.quantile(draws, tails(self.options.level), axis=1, method="weibull")
            sizes = pl.DataFrame({"dbh": mean, "lower": lower, "upper": upper}) / self.millimetres
            frames.append(
                pl.DataFrame({"tree": labels.gather(chunk[tree]), "year": years[year]}).hstack(
                    sizes
                )
            )
        return pl.concat(frames)


def _tape_error(fit: Posterior, dbh: FloatArray, rng: np.random.Generator) -> FloatArray:
    """A measurement error for each of the (row, draw) diameters."""
    if fit.method == "published":
        return np.sqrt(fit.kept("var_measurement")) * rng.standard_normal(dbh.shape)
    sd = fit.kept("error_base") + fit.kept("error_slope") * dbh
    gross = rng.random(dbh.shape) < fit.kept("gross_rate") + fit.kept("step_rate")
    variance = sd**2 + rounding_variance(fit.visits.dbh) + gross * GROSS_SD**2
    return np.asarray(np.sqrt(variance) * rng.standard_normal(dbh.shape))
