"""Diameter growth over the period, as a function of a tree's diameter, with its uncertainty.

See "Stand: The default" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray, interpolate_rows

BUMP_WIDTH = 0.3  # in log diameter
BUMP_PENALTIES = np.array([100.0, 20, 4, 1])  # a bump's prior is worth so many cores
SCATTER_POWER, SCATTER_POWER_SD = 0.15, 0.15  # of diameter, before any core is seen
GRID = 200  # diameters at which a curve is worked out
Rate: TypeAlias = Callable[[FloatArray, IntArray, FloatArray], FloatArray]
"""(draw, tree) growth, given diameters, species, and each tree's standard normal rank."""


class Curve(Protocol):
    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        """The growth function, with a draw of the curve for each row; without `rng`, the mean."""


@dataclass(frozen=True)
class Growth:
    """Growth given the diameter at the period's end, and given that at its start.

    `by_class` is the mean growth of trees that start in each class, NaN where none did.
    """

    ending: Curve
    starting: Curve
    by_class: FloatArray
    cores: pl.DataFrame


class CoreCurve:
    """Bayesian regression of the square root of growth on log diameter, and on species.

    The slope and bend stop at the cored sizes. Local bumps allow for what they miss, also beyond
    those sizes. All but the level are shrunk towards zero. Large trees scatter more than small.
    """

    def __init__(
        self,
        dbh: FloatArray,
        species: IntArray,
        growth: FloatArray,
        species_count: int,
        error: float,
    ) -> None:
        logs, root = np.log(dbh), np.sqrt(growth)
        self.span, self.centre = (logs.min(), logs.max()), logs.mean()
        self.spread, self.error, self.power = max(logs.std(), 1e-9), error, SCATTER_POWER
        self.bumps = np.arange(logs.min() - 2 * BUMP_WIDTH, logs.max() + 3 * BUMP_WIDTH, BUMP_WIDTH)
        terms = np.column_stack([self._terms(logs), species[:, None] == np.arange(species_count)])
        of_species = np.full(species_count, 4 if species_count > 1 and species.max() >= 0 else 1e12)

        def penalties(of_bumps: float) -> FloatArray:
            return np.concatenate([[1e-9, 2, 20], np.full(len(self.bumps), of_bumps), of_species])

        def fit() -> Posterior:
            """The regression, with bumps as large as the cores suggest."""
            scaled = terms / self._widening(logs)[:, None], root / self._widening(logs)
            evidence = [_regress(*scaled, penalties(each)).evidence for each in BUMP_PENALTIES]
            chances = np.exp(np.array(evidence) - max(evidence))
            return _regress(
                *scaled, penalties(np.average(BUMP_PENALTIES**-0.5, weights=chances) ** -2)
            )

        first = fit()
        # A normal's log likelihood has the curvature 2 in its log standard deviation.
        size, squares = logs - self.centre, (first.residuals / max(first.scatter, 1e-9)) ** 2
        pull = size @ (np.minimum(squares, 9) - 1) if first.scatter > 1e-9 else 0.0
        self.power += pull / (2 * size @ size + SCATTER_POWER_SD**-2)
        self.posterior = fit()

    def _widening(self, logs: FloatArray) -> FloatArray:
        """The scatter at each log diameter, as a multiple of that at the centre."""
        return np.asarray(np.exp(self.power * (np.clip(logs, *self.span) - self.centre)))

    def _terms(self, logs: FloatArray) -> FloatArray:
        """The regression's (diameter, term) terms: level, slope, bend and bumps."""
        size = (np.clip(logs, *self.span) - self.centre) / self.spread
        bumps = np.exp(-(((logs[:, None] - self.bumps) / BUMP_WIDTH) ** 2) / 2)
        return np.column_stack([np.ones_like(size), size, size**2 - 1, bumps])

    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        weights, scatter = self.posterior.draw(rng, draws)
        factor = np.exp(rng.normal(0, self.error, (draws, 1))) if rng else 1
        grid = np.linspace(self.bumps[0], self.bumps[-1], GRID)
        terms = self._terms(grid)
        curves, of_species = weights[:, : terms.shape[1]] @ terms.T, weights[:, terms.shape[1] :]

        def grow(dbh: FloatArray, species: IntArray, rank: FloatArray) -> FloatArray:
            logs = np.log(np.maximum(dbh, 1e-9))
            place = (logs - grid[0]) / (grid[1] - grid[0])
            root = interpolate_rows(curves, np.arange(len(curves))[:, None], place)
            root = root + of_species[:, species] + scatter * self._widening(logs) * rank
            return np.asarray(factor * np.maximum(root, 0) ** 2)

        return grow


@dataclass(frozen=True)
class ClassCurve:
    """Straight lines between class means, so that N_past(> d) = N_now(> d + g(d))."""

    dbh: FloatArray
    growth: FloatArray
    error: float

    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        factor = np.exp(rng.normal(0, self.error, (draws, 1))) if rng else 1
        return lambda dbh, species, rank: factor * np.interp(dbh, self.dbh, self.growth)


# Linear regression whose coefficients are shrunk towards zero, with an unknown scatter.


@dataclass(frozen=True)
class Posterior:
    """A fitted regression. `evidence` is the log likelihood of its penalties."""

    mean: FloatArray  # (term,)
    covariance: FloatArray  # (term, term), at a scatter of 1
    residuals: FloatArray  # (value,)
    freedom: float
    evidence: float

    @property
    def scatter(self) -> float:
        return float(np.sqrt(self.residuals @ self.residuals / self.freedom))

    def draw(self, rng: np.random.Generator | None, draws: int) -> tuple[FloatArray, FloatArray]:
        """(draw, term) coefficients and (draw, 1) scatter; without `rng`, the central ones."""
        if not rng:
            return self.mean[None], np.full((1, 1), self.scatter)
        scatter = self.scatter * np.sqrt(self.freedom / rng.chisquare(self.freedom, (draws, 1)))
        noise = rng.standard_normal((draws, len(self.mean))) @ np.linalg.cholesky(self.covariance).T
        return self.mean + scatter * noise, scatter


def _regress(terms: FloatArray, values: FloatArray, penalties: FloatArray) -> Posterior:
    """The posterior for (value, term) `terms`. A penalty is how many values a prior is worth."""
    precision = terms.T @ terms + np.diag(penalties)
    covariance = np.asarray(np.linalg.inv(precision), float)
    mean = covariance @ terms.T @ values
    residuals = values - terms @ mean
    misfit = float(residuals @ residuals + penalties @ mean**2) + 1e-300
    narrowing = np.linalg.slogdet(precision)[1] - np.log(penalties).sum()
    freedom = max(len(values) - np.trace(covariance @ terms.T @ terms), 2)
    evidence = -(narrowing + (len(values) - 1) * np.log(misfit)) / 2
    return Posterior(mean, covariance, residuals, freedom, float(evidence))
