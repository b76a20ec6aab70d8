"""Makes the draws of series that rest on the same plots err together, as their estimates do.

Each series is fitted on its own. Its sampling error is a sum over plots, so two series' errors
correlate as their plots' deviations do. Give every plot a normal number that all series share, and
the sums of deviation × number correlate in just that way. To keep that cheap, the plots are dealt
into a few hundred lots, each with a random sign (a count sketch; Charikar et al. 2002).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from silvacast.annual.survey.areas import AreaVisits
from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.stratification import region_visits
from silvacast.core.arrays import FloatArray, IntArray, ratio

LOTS = 256


@dataclass(frozen=True)
class SharedErrors:
    """(group, lot): the plots' deviations in their latest `level`, and in their latest `change`."""

    level: FloatArray
    change: FloatArray

    def of_groups(self, chosen: IntArray | list[int]) -> SharedErrors:
        return SharedErrors(self.level[chosen], self.change[chosen])

    def level_normals(self, independent: FloatArray, seed: int) -> FloatArray:
        """(group, draw): standard normals that correlate as the levels' errors do.

        The `independent` ones serve where all of a group's plots were alike.
        """
        size = np.linalg.norm(self.level, axis=1, keepdims=True)
        shared = ratio(self.level, size) @ _normals(seed, 0, independent.shape[1]).T
        return np.where(size > 0, shared, independent)

    def order(self, changes: FloatArray, seed: int) -> IntArray:
        """An order of the draws in which the groups' summed `changes` rank as the plots' do."""
        target = _normals(seed, 1, len(changes)) @ self.change.sum(axis=0)
        if not target.any():
            return np.arange(len(changes))
        return np.argsort(changes, kind="stable")[np.argsort(np.argsort(target))]


@lru_cache(maxsize=4)
def _normals(seed: int, purpose: int, draws: int) -> FloatArray:
    """(draw, lot). Fewer draws are the first of more."""
    return np.random.default_rng([seed, purpose]).standard_normal((draws, LOTS), np.float32)  # type: ignore[return-value]


def errors_of_sample(sample: Sample, until: int | None) -> list[SharedErrors]:
    """The errors of each variable, from the plots' latest visits up to a year."""
    last = int(sample.years[-1]) if until is None else until
    design = region_visits(sample.visits, sample.evaluations, last).newest
    previous = sample.visits.previous[design.visit]
    linked, one_group = previous >= 0, np.zeros(len(previous), np.int64)
    numbers = np.unique(design.visit, return_inverse=True)[1]  # which no later panel changes
    sums = []
    for part in sample.in_parts():
        now = part.plot_values(design.visit, design.factors)
        then = now.copy()
        then[:, linked] = part.plot_values(previous[linked], design.factors[linked])
        totals = design.totals(now)[:, None]
        means = np.where(part.ratios, ratio(totals[..., :-1], totals[..., -1:]), 0)
        values = np.array([now, now - then])
        residuals = values[..., :-1] - means * values[..., -1:]
        sums.append(_in_lots(design.deviations(residuals).mT, numbers, one_group, 1)[..., 0, :])
    level, change = np.concatenate(sums, axis=1)
    return [SharedErrors(level[:, m], change[:, m]) for m in range(len(sample.variables))]


def errors_of_areas(visits: AreaVisits, values: FloatArray, numbers: IntArray) -> SharedErrors:
    """The errors of the small areas' means. A visit has the same `numbers` in every variable."""
    latest = ~np.isin(np.arange(len(values)), visits.previous)
    weight = visits.weight * latest
    totals, weights = (np.bincount(visits.area, a, visits.areas) for a in (weight * values, weight))
    means = ratio(totals, weights)
    change = np.where(visits.previous >= 0, values - values[visits.previous], 0)
    deviations = weight * np.array([values - means[visits.area], change])
    return SharedErrors(*_in_lots(deviations, numbers, visits.area, visits.areas))


def _in_lots(deviations: FloatArray, numbers: IntArray, area: IntArray, areas: int) -> FloatArray:
    """Sums (..., visit) `deviations` into (..., area, lot), each with its visit's random sign."""
    signs = np.sign(np.random.default_rng(0).random(numbers.max() + 1) - 0.5)[numbers]
    place, rows = area * LOTS + numbers % LOTS, deviations.reshape(-1, len(numbers))
    sums = [np.bincount(place, signs * row, areas * LOTS) for row in rows]
    return np.array(sums, np.float64).reshape(*deviations.shape[:-1], areas, LOTS)
