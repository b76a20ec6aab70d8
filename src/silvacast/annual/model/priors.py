"""The one family of priors, and its members. A rate is a slow part, plus pulses, plus a rare leap.

    slow' = damping × slow + step × N(0, 1),    starting from start × N(0, 1)
    pulse' = persistence × pulse + noise,       so that its standard deviation is `pulse`

The sizes are unknown. Each has a few possible values, and each combination of them is a *case*.
See "The priors" in docs/methods.md.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import product
from statistics import NormalDist

import numpy as np

from silvacast.annual.yearly_models.dynamics import Z95
from silvacast.annual.yearly_models.model import Drift, Span
from silvacast.core.arrays import FloatArray

Sizes = Mapping[float, float]  # each possible value, and its chance
VAGUE = 3.0  # the standard deviation of a logarithm that only the plots can tell
NEGLIGIBLE = 0.001  # a yearly change that no inventory could tell from a smaller one

AUXILIARY_POWER = 0.7, 0.5  # mean and standard deviation; at 0 a series says nothing


def evenly(*values: float) -> Sizes:
    """Possible values with equal chances."""
    return dict.fromkeys(values, 1 / len(values))


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior of a path through the years: of a rate or, if `summed`, of its running sum."""

    start: Sizes
    step: Sizes
    pulse: Sizes
    persistence: Sizes = field(default_factory=lambda: evenly(0))
    damping: float = 1.0
    summed: bool = False
    leap_chance: float = 0.0  # a year
    leap: Sizes = field(default_factory=dict)  # a leap's standard deviation

    @cached_property
    def chances(self) -> FloatArray:
        """(case,): each case's prior chance."""
        cases = product(*(sizes.values() for sizes in self._sizes))
        return np.array([math.prod(chances) for chances in cases])

    @property
    def _sizes(self) -> tuple[Sizes, ...]:
        return self.start, self.step, self.pulse, self.persistence

    def covariances(self, years: int) -> FloatArray:
        """(case, year, year): the covariance of a path without a leap."""
        start, step, pulse, persistence = np.array(list(product(*self._sizes))).T[..., None, None]
        apart = np.abs(np.subtract.outer(np.arange(years), np.arange(years)))
        carried = np.tril(self.damping**apart)  # what is left in each year of each earlier step
        first = np.outer(carried[:, 0], carried[:, 0])
        if self.damping < 1:  # the slow part has been wandering since before the first year
            start = np.hypot(start, step / np.sqrt(1 - min(self.damping, 0.95) ** 2))
        rates = start**2 * first + step**2 * (carried @ carried.T - first)
        rates += pulse**2 * persistence**apart
        if not self.summed:
            return np.asarray(rates)
        before = np.tri(years, k=-1)
        return np.asarray(before @ rates @ before.T + VAGUE**2)

    def leaps(self, years: int, measured: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The possible leaps: their (year, time) paths, (size, 1) sizes and (size, time) odds.

        Time 0 stands for no leap, and the others for one in that `measured` year.
        """
        if not self.leap_chance:
            return np.zeros((years, 1)), np.zeros((1, 1)), np.ones((1, 1))
        paths = np.tri(years, measured)
        odds = np.full(measured, self.leap_chance / (1 - self.leap_chance))
        paths[:, 0], odds[0] = 0, 1
        return paths, np.array(list(self.leap))[:, None], np.outer(list(self.leap.values()), odds)


@lru_cache(maxsize=32)
def roots(prior: Prior, years: int) -> FloatArray:
    """(case, year, year): Cholesky's factors, so that later years do not move earlier ones."""
    covariances = prior.covariances(years)
    covariances += (1e-12 * covariances + 1e-16) * np.eye(years)  # sizes of 0 make it singular
    return np.asarray(np.linalg.cholesky(covariances), float)


@lru_cache(maxsize=8)
def net_rate(trend: Drift) -> Prior:
    """The prior of the stock's logarithm where no flows carry it, from a model's [trend]."""
    return Prior(
        start=evenly(trend.pace),
        step=_lognormal(trend.momentum, 2.3),
        pulse=_lognormal(trend.yearly, 3.5),
        damping=trend.damping,
        summed=True,
        leap_chance=trend.sudden,
        leap=_lognormal(trend.sudden_size, 1),
    )


def _lognormal(span: Span, reach: float) -> Sizes:
    """Values that stand for a 95% range, up to `reach` standard deviations above its middle."""
    if span[0] == span[1]:
        return evenly(span[0])
    low, high = np.log(span)
    middle, sd = (low + high) / 2, (high - low) / (2 * Z95)
    apart = min(1.0, np.log(4) / sd)
    scores = apart * np.arange(-round(min(reach, 2) / apart), round(reach / apart) + 1)
    scores = scores[middle + sd * (scores + apart) > np.log(min(NEGLIGIBLE, span[1]))]
    edges = [0, *map(NormalDist().cdf, scores[:-1] + apart / 2), 1]
    return dict(zip(np.exp(middle + sd * scores).tolist(), np.diff(edges).tolist(), strict=True))


@dataclass(frozen=True)
class StreamPrior:
    """The priors of a whole population's rate, and of a group's departure from the common path."""

    whole: Prior
    departure: Prior


_VAGUE = evenly(VAGUE)
GROWTH = StreamPrior(
    Prior(_VAGUE, {0.015: 0.8, 0.05: 0.2}, {0.01: 0.1, 0.05: 0.45, 0.12: 0.45}, evenly(0.3)),
    Prior(evenly(0.05, 0.15, 0.5), evenly(0.01), evenly(0.03, 0.2), evenly(0.7)),
)
DEATHS = StreamPrior(
    Prior(_VAGUE, evenly(0.02, 0.06), evenly(0.06, 0.17, 0.45, 1.2), evenly(0.3, 0.85)),
    Prior(evenly(0.1, 0.35, 1), evenly(0.02), evenly(0.15, 0.4, 1), evenly(0.6)),
)
DISTURBANCE = StreamPrior(
    Prior(_VAGUE, evenly(0.05), evenly(0.3, 0.7, 1.3, 2), evenly(0.2, 0.7, 0.92)),
    Prior(evenly(0.2, 0.5, 1.5), evenly(0.02), evenly(0.5, 1.2), evenly(0.7)),
)
HARVEST = StreamPrior(
    Prior(_VAGUE, evenly(0.02, 0.06), evenly(0.04, 0.12, 0.35, 0.9), evenly(0.3, 0.8)),
    Prior(evenly(0.2, 0.5, 1.5), evenly(0.02), evenly(0.45, 1), evenly(0)),
)
_OTHER = Prior(evenly(0.001, 0.005, 0.03), evenly(0.0002), evenly(0.001, 0.005, 0.03), evenly(0.5))
OTHER = StreamPrior(_OTHER, _OTHER)
STREAM_PRIORS = {
    "growth": GROWTH,
    "reversion": HARVEST,
    "deaths": DEATHS,
    "disturbance": DISTURBANCE,
    "harvest": HARVEST,
    "diversion": HARVEST,
}
