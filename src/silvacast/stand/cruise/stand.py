"""A stand as read: its stems, diameter classes and units, and the strata of its plots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import ndtri, stdtrit

from silvacast.census.species import Region
from silvacast.core.arrays import FloatArray, IntArray, ratio, tails
from silvacast.core.units import BASAL_AREA, CM_PER_INCH, METRES_PER_FOOT
from silvacast.trees.log_rules import SMALLEST_SAWTIMBER

MOST_PLOTS = 1_000_000


@dataclass(frozen=True)
class Units:
    """A system of units. `inches` and `feet` are the factors that convert its sizes to those.

    `basal_area` is that of a tree of diameter 1.
    """

    name: str
    land: str
    square: str
    basal_area: float
    inches: float
    feet: float
    class_width: float


UNITS = {
    "in": Units("in", "acre", "sq ft", BASAL_AREA["in"], 1, 1, 2),
    "cm": Units("cm", "ha", "sq m", BASAL_AREA["cm"], 1 / CM_PER_INCH, 1 / METRES_PER_FOOT, 5),
}


@dataclass(frozen=True)
class Classes:
    """Class 1 has the midpoint `first`. Class 0 takes all that is smaller."""

    first: float
    width: float

    def of(self, dbh: FloatArray) -> IntArray:
        """The number of each diameter's class."""
        # A diameter on an edge belongs above it, whatever rounding has done to it.
        number = np.floor((dbh - self.first) / self.width + 1.5 + 1e-6)
        return np.maximum(number, 0).astype(np.int64)

    def midpoint(self, number: IntArray) -> FloatArray:
        return np.round(self.first + (number - 1) * self.width, 9).astype(float)


@dataclass(frozen=True)
class Design:
    """By stratum: how its trees were chosen, in words. `area` is all the strata's, if known."""

    plots: tuple[str, ...]
    area: float | None


@dataclass(frozen=True)
class LogRecords:
    """The logs of a cruise by log, from the butt up. Lengths are in feet."""

    length: FloatArray  # (log, stem); 0 where none was called
    gap: FloatArray  # (log, stem); it lies above its log
    grade: np.ndarray  # (log, stem)
    defect: FloatArray  # (log, stem)
    preferred: FloatArray  # (stem,); this and the next two are NaN where not given
    shortest: FloatArray  # (stem,)
    stump: FloatArray  # (stem,)


@dataclass(frozen=True)
class Stand:
    """A stem is a tallied tree, or, unless `exact`, a row of a stand table at its midpoint.

    `plots` is (plot, stem): the trees that each stem stands for on a unit of area. `mortality` and
    `ingrowth` are (class,): a stand table's numbers of trees. All other arrays are (stem,). `rows`
    are the stems' rows in the file. `per_area` is false for a bare list of trees.

    `logs` and `height`, in feet, are NaN where none was given, and `product` and `grade` are empty.
    `defect`, `lost` and `salvage` are shares: of the stem's volume, of the stem, and of its value.
    """

    name: str
    units: Units
    classes: Classes
    region: Region
    species_names: tuple[str, ...]
    species: IntArray
    dbh: FloatArray
    rows: IntArray
    logs: FloatArray
    height: FloatArray
    form_class: FloatArray
    product: tuple[str, ...]
    grade: tuple[str, ...]
    defect: FloatArray
    lost: FloatArray
    salvage: FloatArray
    plots: csr_array
    strata: Strata
    design: Design
    exact: bool
    per_area: bool
    mortality: FloatArray | None
    ingrowth: FloatArray | None
    log_records: LogRecords | None = None

    @cached_property
    def smallest_sawtimber(self) -> float:
        """The smallest sawtimber, in inches. A cruiser may call logs below the tables' limit."""
        called = self.dbh[self.log_records.length.any(axis=0)] if self.log_records else self.dbh[:0]
        return float((called * self.units.inches).min(initial=SMALLEST_SAWTIMBER))

    def share(self, of_stems: FloatArray) -> Stand:
        """The stand with only that share of each stem, on the same plots."""
        return replace(self, plots=csr_array(self.plots * of_stems))

    @property
    def has_species(self) -> bool:
        return self.species_names != ("",)

    @cached_property
    def trees(self) -> FloatArray:
        """The trees that each stem stands for, averaged over the plots."""
        return np.asarray(self.strata.weights @ self.plots)

    @cached_property
    def counts(self) -> FloatArray:
        """The trees in each class, by its number."""
        return np.asarray(np.bincount(self.classes.of(self.dbh), self.trees), float)


@dataclass(frozen=True)
class Strata:
    """How plots stand for a tract, and the error of their mean. A simple cruise is one stratum."""

    names: tuple[str, ...]
    stratum: IntArray  # (plot,): the number of its stratum
    shares: FloatArray  # (stratum,): its share of the tract

    @classmethod
    def simple(cls, plots: int) -> Strata:
        return cls(("",), np.zeros(plots, np.int64), np.ones(1))

    @cached_property
    def plots(self) -> IntArray:
        """The number of plots in each stratum."""
        return np.bincount(self.stratum)

    @cached_property
    def weights(self) -> FloatArray:
        """Each plot's weight in the tract's mean. They add up to 1."""
        return np.asarray((self.shares / self.plots)[self.stratum])

    def error(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The standard error of the mean of (plot, ...) values, and its degrees of freedom.

        These are Cochran's (1977) eq. 5.13 and 5.16. A stratum of one plot is given the variance
        among all plots.
        """
        variance, spread = np.zeros(values.shape[1:]), np.zeros(values.shape[1:])
        for number, (share, plots) in enumerate(zip(self.shares, self.plots, strict=True)):
            sample = values[self.stratum == number] if plots > 1 else values
            part = share**2 * sample.var(axis=0, ddof=1) / plots
            variance, spread = variance + part, spread + part**2 / (len(sample) - 1)
        return np.sqrt(variance), ratio(variance**2, spread, otherwise=1)

    def plots_needed(self, values: FloatArray, margin: float, level: float) -> int | None:
        """The plots needed for an interval of ± `margin`, with strata in the same proportions."""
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
        weights = np.zeros((draws, len(values)))
        for number, (share, n) in enumerate(zip(self.shares, self.plots, strict=True)):
            in_stratum = self.stratum == number
            if n > 1:
                evenness = max(((n - 1) / widening - 1) / n, 0.02)
                weights[:, in_stratum] = share * rng.dirichlet(np.full(n, evenness), draws)
            else:
                spread = 1e-9 + float(
                    widening * ratio(values.var(ddof=1), values[in_stratum][0] ** 2)
                )
                weights[:, in_stratum] = share * rng.gamma(1 / spread, spread, (draws, 1))
        return weights


def student(freedom: FloatArray | float, level: float) -> FloatArray:
    """How many standard errors an interval reaches to either side."""
    return np.asarray(stdtrit(freedom, tails(level)[1]))
