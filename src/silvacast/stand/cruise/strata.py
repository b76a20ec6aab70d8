"""How plots stand for a tract: their weights, the error of their mean, and other samples of it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.intervals import tails

MOST_PLOTS = 1_000_000


@dataclass(frozen=True)
class Strata:
    """`stratum` numbers each plot's, and `shares` are of the tract. A simple cruise has one."""

    names: tuple[str, ...]
    stratum: IntArray
    shares: FloatArray

    @classmethod
    def simple(cls, plots: int) -> Strata:
        return cls(("",), np.zeros(plots, np.int64), np.ones(1))

    @cached_property
    def plots(self) -> IntArray:
        return np.bincount(self.stratum)

    @cached_property
    def weights(self) -> FloatArray:
        """By plot. They add up to 1."""
        return np.asarray((self.shares / self.plots)[self.stratum])

    def error(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The standard error of the mean of (plot, ...) values, and its degrees of freedom.

        These are Cochran's (1977) eq. 5.13 and 5.16. A stratum of one plot is given the variance
        among all plots.
        """
        variance, spread = np.zeros(values.shape[1:]), np.zeros(values.shape[1:])
        for number, (share, plots) in enumerate(zip(self.shares, self.plots, strict=True)):
            own = values[self.stratum == number] if plots > 1 else values
            part = share**2 * own.var(axis=0, ddof=1) / plots
            variance, spread = variance + part, spread + part**2 / (len(own) - 1)
        return np.sqrt(variance), ratio(variance**2, spread, otherwise=1)

    def plots_needed(self, values: FloatArray, margin: float, level: float) -> int | None:
        """For an interval of ± `margin`, with the strata sampled in the same proportions."""
        deviation = float(self.error(values)[0]) * np.sqrt(len(values))
        least = (ndtri(tails(level)[1]) * deviation / margin) ** 2
        if least > MOST_PLOTS:
            return None
        plots = max(int(least), 2 * len(self.shares))
        while student(plots - len(self.shares), level) * deviation > margin * np.sqrt(plots):
            plots += 1
        return plots

    def resampled(
        self, values: FloatArray, draws: int, level: float, rng: np.random.Generator
    ) -> FloatArray:
        """(draw, plot) weights: a Bayesian bootstrap within each stratum.

        It is as wide as Student's t would make the interval of the plots' `values`.
        """
        freedom = self.error(values)[1] if len(self.shares) > 1 else len(values) - 1
        widening = (student(freedom, level) / ndtri(tails(level)[1])) ** 2
        found = np.zeros((draws, len(values)))
        for number, (share, n) in enumerate(zip(self.shares, self.plots, strict=True)):
            own = self.stratum == number
            if n > 1:
                evenness = max(((n - 1) / widening - 1) / n, 0.02)
                found[:, own] = share * rng.dirichlet(np.full(n, evenness), draws)
            else:
                spread = 1e-9 + float(widening * ratio(values.var(ddof=1), values[own][0] ** 2))
                found[:, own] = share * rng.gamma(1 / spread, spread, (draws, 1))
        return found


def student(freedom: FloatArray | float, level: float) -> FloatArray:
    """How many standard errors an interval reaches to either side."""
    return np.asarray(stdtrit(freedom, tails(level)[1]))
