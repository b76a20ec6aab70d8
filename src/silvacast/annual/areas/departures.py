"""How each area's path departs from the shared one, as a share of its size.

An area has one of a few paces, and may leap once, in any year. Each such case is linear and normal,
so all of them are weighed exactly. How common each pace is, is learned from all the areas.
See "Small areas" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.smoothing.importance_sampling import normalise, stratified_normals
from silvacast.core.arrays import FloatArray, outer

PACES = np.array([0.002, 0.005, 0.012, 0.03, 0.08])  # the usual yearly departure
USUAL_PACES = np.array([0.05, 0.2, 0.5, 0.2, 0.05])
USUAL_AREAS = 10  # what USUAL_PACES are worth, beside the areas at hand
DAMPING = 0.9  # the share of an area's own slope that lasts to the next year
STEP = 1.0  # a year's step off that slope, in paces
LEAP_SIZES = np.array([0.15, 0.5, 1.5])
LEAP_CHANCES = np.array([0.03, 0.003, 0.0003])  # a year
ROUNDS = 20


@dataclass(frozen=True)
class Departures:
    """The posterior. Along the leap axis come no leap, and then each size in each year."""

    priors: FloatArray  # (area, pace, year, year): the covariance of a path without a leap
    precision: FloatArray  # (area, pace, year, year): of the plots' evidence, under that prior
    pull: FloatArray  # (area, pace, year)
    steps: FloatArray  # (leap, year): the path of a leap of 1
    leap_variances: FloatArray  # (area, pace, leap)
    chances: FloatArray  # (area, pace, leap)

    def mean(self) -> FloatArray:
        """(area, year)."""
        return self.response(self.pull)

    def response(self, pull: FloatArray) -> FloatArray:
        """The mean that another `pull` would give, if the cases kept their chances."""
        leaps, rest = self._split(pull)
        return np.asarray((leaps + np.matvec(self.priors, rest)).sum(axis=1))

    def shared_multiple(self, path: FloatArray, shift: FloatArray) -> float:
        """The multiple of a `path` that fits all areas best, were the shared path `shift`ed."""
        precision = np.einsum("apl,apij->ij", self.chances, self.precision)
        pull = self._split(self.pull)[1].sum(axis=(0, 1)) - precision @ shift
        certainty = path @ precision @ path
        return float(path @ pull / certainty) if certainty > 0 else 0.0

    def _split(self, pull: FloatArray) -> tuple[FloatArray, FloatArray]:
        """(area, pace, year), times each pace's chance: the leaps, and the pull that they leave."""
        leaps = (self.chances * self.leap_variances * (pull @ self.steps.T)) @ self.steps
        return leaps, self.chances.sum(axis=-1)[..., None] * pull - np.matvec(self.precision, leaps)

    def draw(self, area: int, shifts: FloatArray, rng: np.random.Generator) -> FloatArray:
        """(draw, year): one for each of the `shifts` of the shared path, which it includes."""
        count, years = shifts.shape
        marks = (rng.permutation(count) + 0.5) / count
        cases = np.searchsorted(np.cumsum(self.chances[area])[:-1], marks)
        paces, leaps = np.unravel_index(cases, self.chances.shape[1:])
        normals, found = stratified_normals(count, (years + 1,), rng).T, shifts.copy()
        for pace in np.unique(paces):
            own = paces == pace
            prior, precision = self.priors[area, pace], self.precision[area, pace]
            pull = self.pull[area, pace] - shifts[own] @ precision
            steps, variance = self.steps[leaps[own]], self.leap_variances[area, pace, leaps[own]]
            size = variance * np.vecdot(pull, steps) + np.sqrt(variance) * normals[own, -1]
            leap = size[:, None] * steps
            sizes, axes = np.linalg.eigh(prior - prior @ precision @ prior)
            noise = normals[own, :-1] @ (axes * np.sqrt(np.maximum(sizes, 0))).T
            found[own] += leap + (pull - leap @ precision) @ prior + noise
        return found


def fit_departures(
    precision: FloatArray, pull: FloatArray, peculiarity: FloatArray, doubtful: FloatArray
) -> Departures:
    """The plots' `precision` and `pull` are about the departures.

    An area's paces and leaps are `peculiarity` times the usual.
    `doubtful` is (area, year): a path of which the area may have any standard normal multiple.
    """
    years = pull.shape[-1]
    paces = peculiarity[:, None] * PACES
    priors = paces[..., None, None] ** 2 * _path_covariance(years) + outer(doubtful)[:, None]
    widened = np.eye(years) + precision[:, None] @ priors
    solved = np.linalg.solve(widened, np.concatenate([precision, pull[..., None]], -1)[:, None])
    left_precision, left_pull = solved[..., :-1], solved[..., -1]
    fit = np.vecdot(pull[:, None], np.matvec(priors, left_pull)) - np.linalg.slogdet(widened)[1]

    steps, sizes, odds = _leaps(years)
    sizes = peculiarity[:, None, None] * sizes
    narrowing = 1 + sizes**2 * np.vecdot(steps @ left_precision, steps)
    variances = sizes**2 / narrowing
    leap_fit = variances * (left_pull @ steps.T) ** 2 - np.log(narrowing)
    evidence = (fit[..., None] + leap_fit) / 2 + np.log(odds)
    likelihood = normalise(evidence.reshape(len(pull), -1)).reshape(evidence.shape)

    shares, by_pace = USUAL_PACES, likelihood.sum(axis=-1)
    for _ in range(ROUNDS):
        members = shares * by_pace / (by_pace @ shares)[:, None]
        shares = (members.sum(axis=0) + USUAL_AREAS * USUAL_PACES) / (len(pull) + USUAL_AREAS)
    chances = shares[:, None] * likelihood / (by_pace @ shares)[:, None, None]
    return Departures(priors, left_precision, left_pull, steps, variances, chances)


def _path_covariance(years: int) -> FloatArray:
    """At a pace of 1: the running sum of a slowly changing slope, and of yearly steps."""
    apart = np.abs(np.arange(years)[:, None] - np.arange(years))
    running = np.tri(years)
    return np.asarray(running @ (DAMPING**apart + STEP**2 * np.eye(years)) @ running.T)


def _leaps(years: int) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each leap's path, its usual size, and its odds against no leap."""
    steps = np.tile(np.tri(years).T[1:], (len(LEAP_SIZES), 1))
    return (
        np.vstack([np.zeros(years), steps]),
        np.append(0, LEAP_SIZES.repeat(years - 1)),
        np.append(1, LEAP_CHANCES.repeat(years - 1)),
    )
