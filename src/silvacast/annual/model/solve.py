"""The posterior of paths through the years, given observations and a prior.

A *path* is a rate or a stock, year by year and as a rule in logarithms. A *series* is one group's
path. A *case* is one choice of the prior's unknown sizes.

`solve` makes the observations linear about the posterior, so that they are normal. The path is then
normal in each case, with or without a leap, and `_Cases` weighs them all exactly. That is repeated
until nothing moves. `Paths` gives the estimates and the draws. See "The solve" in docs/methods.md.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import repeat

import numpy as np

from silvacast.annual.model.priors import Prior, roots
from silvacast.core.arrays import FloatArray, diagonal, normalise, outer, ratio

MOST_PASSES = 40
SETTLED = 0.03  # the largest move in a pass, in posterior standard deviations
LONGEST_STEP = 1.0  # of a logarithm in one pass
PRIOR_WORTH = 3  # in series: the say that the prior's chances have, beside the series at hand
MOST_PROPOSALS = 6
ENOUGH = 0.5  # effective draws, as a share of all, at which the normal draws need no more mending
SOLVED_AT_ONCE = 400_000  # series × cases × years², which bounds the memory


@dataclass(frozen=True)
class Observations:
    """`values` = `weights` @ the yearly means + independent errors with these `variances`."""

    values: FloatArray  # (series, observation)
    weights: FloatArray  # (series, observation, year)
    variances: FloatArray  # (series, observation)


Observe = Callable[[FloatArray], Observations]  # their variances follow the (series, year) means
LogLikelihood = Callable[[int, FloatArray], FloatArray]  # of one series' (year, draw) paths


@dataclass(frozen=True)
class Guides:
    """What is known of the paths beforehand, in forecast years too.

    A series' path is its `centre`, plus a standard normal multiple of each of its `loadings`, plus
    what the prior adds.
    """

    centre: FloatArray  # (series, year)
    loadings: FloatArray  # (series, year, guide)

    @classmethod
    def none(cls, centre: FloatArray, years: int) -> Guides:
        """No guides: only a steady `centre` for each series."""
        return cls(centre[:, None].repeat(years, axis=1), np.zeros((len(centre), years, 0)))

    def following(self, path: FloatArray, multiple: float, doubt: float) -> Guides:
        """With one more (series, year) `path`, whose multiple has the standard deviation
        `doubt`."""
        path = np.broadcast_to(path, self.centre.shape)
        loadings = np.concatenate([self.loadings, doubt * path[..., None]], axis=-1)
        return Guides(self.centre + multiple * path, loadings)


@dataclass(frozen=True)
class Likelihood:
    """The log likelihood of a path x is `pull` · x − x · `precision` · x / 2."""

    precision: FloatArray  # (series, year, year)
    pull: FloatArray  # (series, year)

    def about(self, path: FloatArray) -> Likelihood:
        """The likelihood of the departure from a (series, year) `path`."""
        return Likelihood(self.precision, self.pull - np.matvec(self.precision, path))

    def padded(self, years: int) -> Likelihood:
        """The same likelihood over more `years`. It says nothing of the later ones."""
        more = 0, years - self.pull.shape[-1]
        return Likelihood(
            np.pad(self.precision, [(0, 0), more, more]), np.pad(self.pull, [(0, 0), more])
        )


def solve(
    observe: Observe,
    guides: Guides,
    measured: int,
    prior: Prior,
    common: Prior | None = None,
    logarithmic: bool = True,
) -> Paths:
    """The posterior of each series, whose observations are of the first `measured` years.

    With a prior for a `common` path, the series borrow: each one's path is that one, plus a
    departure that has the other `prior`.
    """
    centre = guides.centre[:, :measured]
    mean, variance = centre, np.zeros(centre.shape)
    paths = Paths(prior, prior.chances, guides, Likelihood(outer(variance), variance), logarithmic)
    pace, last_step = np.ones((len(centre), 1)), np.zeros(centre.shape)
    for done in range(MOST_PASSES):
        likelihood = _linearise(observe, mean, variance, logarithmic).about(centre)
        paths = replace(paths, likelihood=likelihood)
        departure, evidence = paths.moments(measured)
        target, target_variance = paths.with_common(departure)
        if common:
            paths, shift = _borrow(paths, common, departure, evidence)
            target = target + shift
        step = target - mean
        unsettled = np.abs(step / np.sqrt(np.maximum(target_variance, 1e-12))).max(axis=1)
        if done and unsettled.max() < SETTLED:
            break
        # A series that overshot halves its pace, and the others gather pace again.
        swinging = np.vecdot(step, last_step)[:, None] < 0
        pace, last_step = np.where(swinging, pace / 2, np.minimum(1.3 * pace, 1)), step
        mean = mean + pace * (np.clip(step, -LONGEST_STEP, LONGEST_STEP) if logarithmic else step)
        variance = variance + pace * np.minimum(target_variance - variance, LONGEST_STEP)
    return replace(paths, unsettled=unsettled)


def _linearise(
    observe: Observe, mean: FloatArray, variance: FloatArray, logarithmic: bool
) -> Likelihood:
    """The normal likelihood of the paths, near a posterior of this (series, year) mean and
    variance.

    It is Fisher's scoring, with the slopes averaged over the posterior and not taken at its mode.
    """
    expected = _expected(mean, variance, logarithmic)
    observed = observe(expected)
    slopes = observed.weights * expected[:, None] if logarithmic else observed.weights
    weighted = slopes.mT / observed.variances[:, None]
    precision = weighted @ slopes
    misfit = observed.values - np.matvec(observed.weights, expected)
    return Likelihood(precision, np.matvec(weighted, misfit) + np.matvec(precision, mean))


def _expected(mean: FloatArray, variance: FloatArray, logarithmic: bool) -> FloatArray:
    """The mean of a value whose path, perhaps a logarithm, is normal."""
    return np.exp(mean + np.minimum(variance, 4) / 2) if logarithmic else mean


def _borrow(
    paths: Paths, prior: Prior, departure: Moments, evidence: FloatArray
) -> tuple[Paths, FloatArray]:
    """Updates the common path and the cases' chances. Also gives each series' move, by year.

    A series tells of the common path only what its own departure could not explain. So a county
    that burned leaps by itself, and does not drag the others down. `evidence` is (series, case).
    """
    years, precision = paths.measured, paths.likelihood.precision
    before = paths.common.moments(years)[0].mean if paths.common else np.zeros((1, years))
    kept = np.eye(years) - departure.within @ precision
    sizes, axes = np.linalg.eigh((precision @ kept).sum(axis=0, keepdims=True))
    summed = axes * np.maximum(sizes, 0)[:, None] @ axes.mT  # rounding can leave it below zero
    pull = paths.likelihood.about(before + departure.mean).pull.sum(axis=0) + np.matvec(
        summed, before
    )
    unguided = Guides.none(np.zeros(1), paths.guides.centre.shape[1])
    common = Paths(prior, prior.chances, unguided, Likelihood(summed, pull), paths.logarithmic)

    chances = paths.chances
    if paths.common:
        for _ in range(20):  # expectation and maximisation
            members = normalise(evidence + np.log(chances)).sum(axis=0)
            chances = (members + PRIOR_WORTH * paths.prior.chances) / (len(evidence) + PRIOR_WORTH)
    shift = np.matvec(kept, common.moments(years)[0].mean - before)
    return replace(paths, common=common, chances=chances), shift


@dataclass(frozen=True)
class Paths:
    """The posterior of some series. The `likelihood` is of their departure from the guides' centre.

    Series that borrow also share a `common` path, and the `chances` of the prior's cases.
    `unsettled` is each one's move in the last pass, in posterior standard deviations.
    """

    prior: Prior
    chances: FloatArray  # (case,)
    guides: Guides
    likelihood: Likelihood
    logarithmic: bool
    common: Paths | None = None
    unsettled: FloatArray | float = 0.0  # (series,)
    _moments: dict[int, tuple[Moments, FloatArray]] = field(default_factory=dict, init=False)

    @property
    def measured(self) -> int:
        """The number of years before any forecast."""
        return int(self.likelihood.pull.shape[-1])

    def cases(self, years: int) -> Iterator[_Cases]:
        """The solved cases, a few series at a time, with any common path at its mean."""
        likelihood = self.likelihood.padded(years)
        if self.common:
            likelihood = likelihood.about(self.common.moments(years)[0].mean)
        size = max(SOLVED_AT_ONCE // (len(self.chances) * years**2), 1)
        for start in range(0, len(likelihood.pull), size):
            some = slice(start, start + size)
            of_some = Likelihood(likelihood.precision[some], likelihood.pull[some])
            yield _Cases(self.prior, of_some, self.guides.loadings[some, :years], self.measured)

    def moments(self, years: int) -> tuple[Moments, FloatArray]:
        """The moments of each series' own departure, and its (series, case) log evidence."""
        if years not in self._moments:
            parts = [(c.moments(self.chances), c.log_evidence) for c in self.cases(years)]
            joined = zip(*((m.mean, m.within, m.covariance, log) for m, log in parts), strict=True)
            mean, within, covariance, evidence = map(np.concatenate, joined)
            self._moments[years] = Moments(mean, within, covariance), evidence
        return self._moments[years]

    def with_common(self, departure: Moments) -> tuple[FloatArray, FloatArray]:
        """(series, year): the mean and the variance of centre + common path + `departure`."""
        years = departure.mean.shape[-1]
        mean, variance = (
            self.guides.centre[:, :years] + departure.mean,
            diagonal(departure.covariance),
        )
        if self.common is None:
            return mean, variance
        shared = self.common.moments(years)[0]
        kept = np.eye(years) - departure.within @ self.likelihood.padded(years).precision
        return mean + shared.mean, variance + np.vecdot(kept @ shared.covariance, kept)

    def variances(self) -> FloatArray:
        """(series, year): the paths' variances. A forecast keeps the last measured year's."""
        variance = self.with_common(self.moments(self.guides.centre.shape[1])[0])[1]
        return variance[:, np.minimum(np.arange(variance.shape[1]), self.measured - 1)]

    def estimates(self) -> FloatArray:
        """(series, year): the posterior means, no longer in logarithms.

        A forecast keeps the last year's skew, since a mean that followed the long tail of later
        years would lead nowhere likely.
        """
        mean = self.with_common(self.moments(self.guides.centre.shape[1])[0])[0]
        return _expected(mean, self.variances(), self.logarithmic)

    def share_followed(self, pattern: FloatArray) -> FloatArray:
        """(series,): how much of a yearly `pattern` in its own plots each estimate would follow."""
        within = self.moments(self.measured)[0].within
        followed = np.matvec(within @ self.likelihood.precision, pattern)
        return np.clip(ratio(followed @ pattern, pattern @ pattern), 0, 1)

    def draws(
        self, count: int, rng: np.random.Generator, exact: LogLikelihood | None = None
    ) -> Iterator[tuple[FloatArray, float]]:
        """For each series, its path as (year, draw), and how many independent draws that is worth.

        The `exact` likelihood corrects them: sums of rates are not linear in their logarithms.
        """
        years = self.guides.centre.shape[1]
        shared, shifts = np.zeros(years), np.zeros((count, years))
        if self.common:
            shared = self.common.moments(years)[0].mean[0]
            shifts = next(self.common.draws(count, rng.spawn(1)[0]))[0].T - shared
        solved = ((cases, n) for cases in self.cases(years) for n in range(len(cases.root)))
        for series, (cases, number) in enumerate(solved):
            (series_rng,) = rng.spawn(1)
            centre = self.guides.centre[series] + shared
            batches = (
                (centre + cases.draw(number, self.chances, shifts, series_rng.spawn(1)[0])).T
                for _ in repeat(0)
            )
            if exact:
                yield _metropolis(batches, partial(self._log_weights, exact, series), series_rng)
                continue
            paths = next(batches)
            paths[self.measured :] += _later_leaps(
                self.prior, years - self.measured, count, series_rng
            )
            yield paths, count

    def _log_weights(self, exact: LogLikelihood, series: int, paths: FloatArray) -> FloatArray:
        """For each of the (year, draw) `paths`, the log of the exact over the normal likelihood."""
        departure = paths[: self.measured] - self.guides.centre[series, : self.measured, None]
        pulls = (
            self.likelihood.pull[series, :, None]
            - self.likelihood.precision[series] @ departure / 2
        )
        return np.asarray(exact(series, paths[: self.measured]) - (departure * pulls).sum(axis=0))


def _metropolis(
    batches: Iterator[FloatArray],
    log_weights: Callable[[FloatArray], FloatArray],
    rng: np.random.Generator,
) -> tuple[FloatArray, float]:
    """Corrects normal (year, draw) paths by Metropolis steps. Also gives their effective number.

    Each draw of the first batch is a chain of its own, whose proposals are the later `batches`. The
    more even the weights, the fewer steps it needs.
    """
    paths = next(batches)
    weights, count = log_weights(paths), paths.shape[1]
    effective = 1 / (normalise(weights) ** 2).sum()
    for _ in range(MOST_PROPOSALS):
        if effective > ENOUGH * count:
            break
        proposed = next(batches)
        new = log_weights(proposed)
        taken = new - weights > -rng.standard_exponential(count)
        paths, weights = np.where(taken, proposed, paths), np.where(taken, new, weights)
        effective += 1 / (normalise(new) ** 2).sum()
    return paths, min(effective, count)


def _later_leaps(prior: Prior, years: int, count: int, rng: np.random.Generator) -> FloatArray:
    """(forecast year, draw): the running sum of new leaps."""
    if not (years and prior.leap_chance):
        return np.zeros((years, 1))
    sizes = rng.choice(list(prior.leap), (years, count), p=list(prior.leap.values()))
    leaps = sizes * rng.standard_normal(sizes.shape) * (rng.random(sizes.shape) < prior.leap_chance)
    return np.asarray(leaps.cumsum(axis=0))


@dataclass(frozen=True)
class Moments:
    """`within` is the part of the `covariance` that is left if the case and leap are known."""

    mean: FloatArray  # (series, year)
    within: FloatArray  # (series, year, year)
    covariance: FloatArray  # (series, year, year)


class _Cases:
    """The normal posterior of some series' paths in every case, counted from their centre.

        means, root                               (series, case, year), (series, case, year, normal)
        leap_paths                                (series, case, year, time)
        leap_means, leap_variances, leap_chances  (series, case, size, time)
        log_evidence                              (series, case)

    Without a leap, a path is `means` + `root` @ standard normals. A leap has a prior `size` and the
    `time` at which it happens; time 0 stands for no leap.
    """

    def __init__(
        self, prior: Prior, likelihood: Likelihood, loadings: FloatArray, measured: int
    ) -> None:
        self.likelihood = likelihood
        precision, pull = likelihood.precision[:, None], likelihood.pull[:, None]
        series, years, guides = loadings.shape
        prior_root = np.empty((series, len(prior.chances), years, guides + years))
        prior_root[..., :guides], prior_root[..., guides:] = loadings[:, None], roots(prior, years)
        inner = np.eye(guides + years) + prior_root.mT @ precision @ prior_root
        factor = np.asarray(np.linalg.cholesky(inner), float)
        self.root = prior_root @ np.linalg.inv(factor).mT
        scores = np.vecmat(pull, self.root)
        self.means = np.matvec(self.root, scores)
        evidence = np.vecdot(scores, scores) / 2 - np.log(diagonal(factor)).sum(axis=-1)

        # A leap adds one more normal unknown. Its path is what the rest does not make up for.
        steps, sizes, odds = prior.leaps(years, measured)
        pulled = precision @ steps
        self.leap_paths = steps - self.root @ (self.root.mT @ pulled)
        information = np.maximum(np.einsum("sit,scit->sct", pulled[:, 0], self.leap_paths), 0)
        narrowing = 1 + sizes**2 * information[:, :, None]
        self.leap_variances = sizes**2 / narrowing
        leap_pulls = np.vecmat(pull, self.leap_paths)[:, :, None]
        self.leap_means = self.leap_variances * leap_pulls
        leaping = (self.leap_means * leap_pulls - np.log(narrowing)) / 2
        most = leaping.max(axis=(2, 3), keepdims=True)
        self.leap_chances = odds * np.exp(leaping - most)
        summed = self.leap_chances.sum(axis=(2, 3), keepdims=True)
        self.leap_chances /= summed
        self.log_evidence = evidence + (most + np.log(summed))[..., 0, 0]

    def moments(self, chances: FloatArray) -> Moments:
        """The moments of the mixture of all cases and leaps, given the cases' prior `chances`."""
        weights = normalise(self.log_evidence + np.log(chances))[..., None]
        size, variance, square = (
            (self.leap_chances * each).sum(axis=2)
            for each in (self.leap_means, self.leap_variances, self.leap_means**2)
        )
        leaps = np.matvec(self.leap_paths, size)
        mean = (weights * (self.means + leaps)).sum(axis=1)
        within = _squares(self.root, weights) + _squares(self.leap_paths, weights * variance)
        between = _squares((self.means + leaps - mean[:, None])[..., None], weights)
        between += _squares(self.leap_paths, weights * square) - _squares(leaps[..., None], weights)
        return Moments(mean, within, within + between)

    def draw(
        self, series: int, chances: FloatArray, shifts: FloatArray, rng: np.random.Generator
    ) -> FloatArray:
        """(draw, year): one series' paths, one for each of the (draw, year) `shifts` of its
        centre."""
        count = len(shifts)
        weights = normalise(self.log_evidence[series] + np.log(chances))
        joint = weights[:, None, None] * self.leap_chances[series]
        picks = np.searchsorted(np.cumsum(joint)[:-1], (np.arange(count) + rng.random()) / count)
        case, size, time = np.unravel_index(picks, joint.shape)
        order = rng.permutation(count)
        normals = rng.standard_normal((1 + self.root.shape[-1], count), np.float32).T
        paths = shifts[order]
        pulls = self.likelihood.pull[series] - paths @ self.likelihood.precision[series]
        if joint.shape[2] > 1:
            leap_paths = self.leap_paths[series, case, :, time]
            variances = self.leap_variances[series, case, size, time]
            sizes = variances * np.vecdot(leap_paths, pulls) + np.sqrt(variances) * normals[:, 0]
            paths += sizes[:, None] * leap_paths
        ends = np.searchsorted(case, np.arange(len(chances) + 1))
        for root, in_case in zip(self.root[series], map(slice, ends, ends[1:]), strict=True):
            if in_case.start < in_case.stop:
                paths[in_case] += (pulls[in_case] @ root + normals[in_case, 1:]) @ root.T
        draws = np.empty_like(paths)
        draws[order] = paths
        return draws


def _squares(columns: FloatArray, weights: FloatArray) -> FloatArray:
    """(series, year, year): Σ weight × column × its transpose, over the cases and the columns.

    `columns` are (series, case, year, column), and `weights` (series, case, column or 1).
    """
    return np.asarray((columns * weights[:, :, None] @ columns.mT).sum(axis=1))
