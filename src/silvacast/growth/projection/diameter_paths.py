"""Draws of every tree's diameter in any year: between its visits, and on beyond them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.projection.episodes import PERIOD, shared_factors
from silvacast.growth.projection.simulation import DRIFT, YEARLY, TreeDraws, simulate_paths
from silvacast.growth.sampling.default.model import dominance
from silvacast.growth.sampling.posterior import Posterior
from silvacast.numerics.compiled import on_all_cores

VALUES_AT_ONCE = 3_000_000
SHARED_SD = 0.15  # an allowance for changes in a whole forest's growth that its record lacks


@dataclass(frozen=True)
class Paths:
    """A tree's year is taken at the season of its last visit.

    `noise` and `effects` switch off the yearly variation and the trees' own rates.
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
        middles = median_by_tree(fit.visits.dbh, fit.visits.starts)
        dominances = dominance(middles)
        origins = self.years[0] + fit.visits.last_time % 1
        dbh = np.ascontiguousarray(fit.dbh[draws], np.float32)

        def simulate(own: IntArray) -> tuple[IntArray, FloatArray]:
            rate, drift = (
                np.ascontiguousarray(each[draws][:, own], float) for each in (fit.rate, fit.drift)
            )
            if not self.effects:
                rate[:] = fit.rate[draws][:, trees].mean(axis=1, keepdims=True)
            given = TreeDraws(
                knots=fit.knots.copy(),
                dbh=cast(FloatArray, dbh),
                spans=np.c_[fit.knot_starts[own], fit.knot_starts[own + 1]],
                origins=origins[own],
                middle_dbh=middles[own],
                dominance=dominances[own],
                rates=rate,
                drifts=drift * (self.noise and self.effects),
            )
            out = np.full((len(own), len(self.years), len(noise_sizes)), np.nan)
            rng, lognormal = (
                np.random.default_rng([self.seed, int(own[0])]),
                fit.method == "published",
            )
            simulate_paths(rng, given, noise_sizes.copy(), shared.copy(), lognormal, out)
            return own, out

        parts = (
            np.array_split(
                trees,
                min(
                    1 + len(trees) * len(self.years) * len(noise_sizes) // VALUES_AT_ONCE,
                    len(trees),
                ),
            )
            if len(trees)
            else []
        )
        for start in range(0, len(parts), 4):
            yield from on_all_cores(simulate, parts[start : start + 4])

    def _noise_sizes(self) -> FloatArray:
        fit = self.posterior
        noise_sizes = np.zeros((len(fit.parameters), 5))
        if fit.method == "published":
            noise_sizes[:, YEARLY] = np.sqrt(fit.kept("var_process"))
        else:
            names = ("sd_drift", "sd_yearly", "scatter_power", "size_power", "canopy_power")
            for column, name in enumerate(names):
                noise_sizes[:, column] = fit.kept(name) if name in fit.names else 0
        noise_sizes[:, [DRIFT, YEARLY]] *= self.noise
        return noise_sizes

    def _shared(self) -> FloatArray:
        """(draw, year): the factor of all trees' growth."""
        shape = len(self.posterior.parameters), len(self.years)
        if self.posterior.method == "published" or not (self.noise and self.effects):
            return np.ones(shape)
        rng = np.random.default_rng(self.seed)
        return shared_factors(shared_sd(self.posterior), *shape[::-1], rng).T


def median_by_tree(values: FloatArray, starts: IntArray) -> FloatArray:
    ordered = values[np.lexsort((values, np.repeat(np.arange(len(starts) - 1), np.diff(starts))))]
    return np.asarray(
        (ordered[(starts[:-1] + starts[1:] - 1) // 2] + ordered[(starts[:-1] + starts[1:]) // 2])
        / 2
    )


def shared_sd(fit: Posterior) -> float:
    """How far the forest's growth strayed from its trees' own rates, among five-year periods."""
    visits = fit.visits
    within = np.diff(visits.tree_of) == 0
    period = ((visits.time[1:] + visits.time[:-1]) / 2 - visits.time.min())[within] // PERIOD
    expected = (fit.rate.mean(axis=0)[visits.tree_of[1:]] * np.diff(visits.time))[within]
    grown, due = (
        np.bincount(period.astype(int), each)
        for each in (np.diff(fit.dbh.mean(axis=0))[within], expected)
    )
    strays = (grown[due > 0] / due[due > 0]) / (grown.sum() / due.sum()) - 1
    return float(min(np.sqrt(np.average(strays**2, weights=due[due > 0]) + SHARED_SD**2), 0.6))
