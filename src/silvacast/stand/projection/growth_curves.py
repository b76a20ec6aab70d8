"""Diameter growth over the period, as a function of a tree's diameter, with its uncertainty.

See "Stand: The default" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray

Rate: TypeAlias = Callable[[FloatArray, IntArray, FloatArray], FloatArray]
"""Growth, given diameters, species, and each tree's standard normal rank among its like."""


class Curve(Protocol):
    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        """Each row of its arguments meets one draw of the curve; without `rng`, the central one."""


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

    The curve is flat outside the cored sizes. Slope, bend and species are shrunk towards zero.
    """

    def __init__(
        self, dbh: FloatArray, species: IntArray, growth: FloatArray, kinds: int, error: float
    ) -> None:
        logs, root = np.log(dbh), np.sqrt(growth)
        self.span, self.centre, self.spread = (
            (logs.min(), logs.max()),
            logs.mean(),
            max(logs.std(), 1e-9),
        )
        self.error = error
        terms = np.column_stack([*self._terms(dbh), species[:, None] == np.arange(kinds)])
        penalty = np.r_[
            1e-9, 2, 20, np.full(kinds, 4 if kinds > 1 and species.max() >= 0 else 1e12)
        ]
        self.covariance = np.linalg.inv(terms.T @ terms + np.diag(penalty))
        self.mean = self.covariance @ terms.T @ root
        self.freedom = max(len(root) - np.trace(self.covariance @ terms.T @ terms), 2)
        self.scatter = np.sqrt(((root - terms @ self.mean) ** 2).sum() / self.freedom)

    def _terms(self, dbh: FloatArray) -> list[FloatArray]:
        size = (np.clip(np.log(np.maximum(dbh, 1e-9)), *self.span) - self.centre) / self.spread
        return [np.ones_like(size), size, size**2 - 1]

    def rate(self, rng: np.random.Generator | None, draws: int) -> Rate:
        weights, scatter, factor = self.mean[None], np.full((1, 1), self.scatter), np.ones((1, 1))
        if rng:
            scatter = self.scatter * np.sqrt(self.freedom / rng.chisquare(self.freedom, (draws, 1)))
            noise = (
                rng.standard_normal((draws, len(self.mean))) @ np.linalg.cholesky(self.covariance).T
            )
            weights, factor = (
                self.mean + scatter * noise,
                np.exp(rng.normal(0, self.error, (draws, 1))),
            )

        def grow(dbh: FloatArray, species: IntArray, rank: FloatArray) -> FloatArray:
            root = sum(weights[:, k, None] * term for k, term in enumerate(self._terms(dbh)))
            return np.asarray(
                factor * np.maximum(root + weights[:, 3 + species] + scatter * rank, 0) ** 2
            )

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
