"""Each tree's true diameter, year by year."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.intervals import tails
from silvacast.core.record import Log
from silvacast.growth.options import FitOptions
from silvacast.growth.projection.diameter_paths import Paths
from silvacast.growth.sampling.default.model import GROSS_SD
from silvacast.growth.sampling.default.tree_data import rounding_variance
from silvacast.growth.sampling.posterior import Posterior

SHOWN_TREES = 10


@dataclass(frozen=True)
class DiameterTable:
    """`millimetres` is the size of the user's unit."""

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
        for own, paths in Paths(self.fit, years, seed).chunks(trees):
            self.log.step("Drawing the trees' diameters", int(own[0]), len(visits.trees))
            tree, year = np.nonzero(~np.isnan(paths[..., 0]) & (years <= ends[own, None]))
            draws = paths[tree, year]
            mean = draws.mean(axis=1)
            if as_measured:
                draws = np.maximum(draws + _tape_error(self.fit, draws, rng), 0)
            lower, upper = np.quantile(draws, tails(self.options.level), axis=1, method="weibull")
            sizes = pl.DataFrame({"dbh": mean, "lower": lower, "upper": upper}) / self.millimetres
            frames.append(
                pl.DataFrame({"tree": labels.gather(own[tree]), "year": years[year]}).hstack(sizes)
            )
        return pl.concat(frames)


def _tape_error(fit: Posterior, dbh: FloatArray, rng: np.random.Generator) -> FloatArray:
    if fit.method == "published":
        return np.sqrt(fit.kept("var_measurement")) * rng.standard_normal(dbh.shape)
    sd = fit.kept("error_base") + fit.kept("error_slope") * dbh
    gross = rng.random(dbh.shape) < fit.kept("gross_rate") + fit.kept("step_rate")
    variance = sd**2 + rounding_variance(fit.visits.dbh) + gross * GROSS_SD**2
    return np.asarray(np.sqrt(variance) * rng.standard_normal(dbh.shape))
