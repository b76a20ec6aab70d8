"""The posterior of a model with classes.

Given the sizes of its noises and the years of any leaps, the shocks of the linear model are normal.
Those are too many cases to list, so they are weighed by adaptive importance sampling.
Arrays are (case, ...).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.classes.linear import ClassModel, Linear
from silvacast.annual.model.solve import LONGEST_STEP
from silvacast.annual.yearly_models.dynamics import Z95
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, diagonal, normalise

ROUNDS = ((6, 128), (3, 128), (3, 256), (2, 512))  # passes that move the path, then cases weighed
GUIDES = 16  # the cases that steer the path
KEPT_CASES, PATHS_EACH = 128, 32
CELLS_AT_ONCE = 1_000_000  # cases × observations², which bounds the memory


@dataclass(frozen=True)
class Solved:
    """`states` is (draw, year, state), up to the last forecast."""

    states: FloatArray
    panel_variances: FloatArray
    effective_draws: float
    unsettled: float


class ShockPrior:
    """The shocks' variances are `amounts` @ `patterns`: of the start, each noise and each leap."""

    def __init__(self, model: ClassModel) -> None:
        dynamics, (years, states) = model.dynamics, model.shocked.shape
        self.noises = [noise for noise in dynamics.noises if noise.size[1]]
        self.leaping = [noise for noise in dynamics.noises if noise.sudden]
        self.log_spans = np.log(
            [noise.size for noise in self.noises] + [noise.sudden_size for noise in self.leaping]
        ).reshape(-1, 2)
        # A leap before the first visit cannot be told from a different start.
        self.leap_years = range(max(dynamics.lead - 2, 1), years)
        self.leap_chances = np.repeat([each.sudden for each in self.leaping], len(self.leap_years))
        patterns = np.zeros((1 + len(self.noises) + len(self.leap_chances), years, states))
        patterns[0, 0], rows = np.square(dynamics.spreads), iter(patterns[1:])
        for noise, row in zip(self.noises, rows, strict=False):
            row[:, noise.state] = 1
            row[0, noise.state] = 1 / (1 - noise.memory**2) if noise.memory < 1 else 0
        for noise in self.leaping:
            for year in self.leap_years:
                next(rows)[year, noise.state] = 1
        self.patterns = patterns[:, model.shocked]

    def sizes(self, scores: FloatArray) -> list[FloatArray]:
        """Of the noises, and of the leaps, from standard normal `scores`."""
        low, high = self.log_spans.T
        return np.hsplit(
            np.exp((low + high) / 2 + (high - low) / (2 * Z95) * scores), [len(self.noises)]
        )

    def amounts(self, scores: FloatArray, leaps: BoolArray) -> FloatArray:
        noise, leap = self.sizes(scores)
        leap = leaps * leap.repeat(len(self.leap_years), axis=1)
        return np.column_stack([np.ones(len(scores)), noise**2, leap**2])


class Proposal:
    """Independent normals for the sizes' scores, and a chance for each possible leap."""

    def __init__(self, prior: ShockPrior) -> None:
        self.prior_chance, self.free = prior.leap_chances, np.ptp(prior.log_spans, axis=1) > 0
        self.centre, self.spread = np.zeros(len(self.free)), 1 + 0.1 * self.free
        self.chance = np.maximum(self.prior_chance, 1 / max(len(self.prior_chance), 2))

    def draw(
        self, count: int, rng: np.random.Generator
    ) -> tuple[FloatArray, BoolArray, FloatArray]:
        """Scores, leaps, and the log of their prior over their proposal density."""
        normals = rng.standard_normal((count // 2, len(self.free))) * self.free
        normals = np.vstack([normals, -normals])
        scores = self.centre + self.spread * normals
        evenly = np.tile((np.arange(count)[:, None] + 0.5) / count, len(self.chance))
        leaps = rng.permuted(evenly, axis=0) < self.chance
        odds = np.where(
            leaps, self.prior_chance / self.chance, (1 - self.prior_chance) / (1 - self.chance)
        )
        return scores, leaps, np.log(odds).sum(axis=1) + (normals**2 - scores**2).sum(axis=1) / 2

    def adapt(self, scores: FloatArray, leaps: BoolArray, weights: FloatArray) -> None:
        """Moves towards the weighted cases, the less the fewer of them count."""
        trust, centre = 1 / (1 + 2 * weights @ weights), weights @ scores
        variance = 1.15 * weights @ (scores - centre) ** 2
        self.spread = np.sqrt(self.spread**2 + trust * (variance - self.spread**2))
        self.centre += trust * (centre - self.centre)
        chance = self.chance + trust * (weights @ leaps - self.chance)
        self.chance = np.clip(chance, self.prior_chance / 2, 0.95)


def solve_classes(model: ClassModel, forecast: int, seed: int) -> Solved:
    rng, prior = np.random.default_rng(seed), ShockPrior(model)
    proposal = Proposal(prior)
    path = np.tile(model.start, (len(model.years), 1))
    log_variances = np.zeros(model.yearly.means.shape[1:])
    # Generous noise at first lets the path go wherever the panels lead.
    guides = prior.amounts(proposal.centre[None] + 1.5, proposal.chance[None] > 1)
    for passes, count in ROUNDS:
        for _ in range(passes):
            linear = model.linearise(path, log_variances)
            target, variances = _moments(linear, guides @ prior.patterns)
            step, log_variances = target - path, (log_variances + variances) / 2
            path += 0.8 * np.clip(step, -LONGEST_STEP, LONGEST_STEP)
        linear = model.linearise(path, log_variances)
        scores, leaps, log_ratio = proposal.draw(count, rng)
        amounts = prior.amounts(scores, leaps)
        weights = normalise(log_evidence(linear, prior.patterns, amounts) + log_ratio)
        proposal.adapt(scores, leaps, weights)
        roughness = scores.sum(axis=1) + 10 * leaps.sum(axis=1)
        guides = amounts[_resample(weights, GUIDES, roughness)]

    kept = _resample(weights, KEPT_CASES, roughness)
    states = draw_paths(linear, amounts[kept] @ prior.patterns, rng)
    unsettled = np.abs(step / np.maximum(states.std(axis=0), 1e-6)).max()
    states = _forecast(model, prior, scores[kept].repeat(PATHS_EACH, 0), states, forecast, rng)
    return Solved(states, linear.panel_variances, 1 / float(weights @ weights), unsettled)


def log_evidence(linear: Linear, patterns: FloatArray, amounts: FloatArray) -> FloatArray:
    """The misfit is a last row of its own covariance, so that one factorisation whitens it too."""
    weights, size = linear.weights, len(linear.misfit)
    parts = np.zeros((len(patterns), size + 1, size + 1))
    for part, pattern in zip(parts, patterns, strict=True):
        roots = weights[:, pattern > 0] * np.sqrt(pattern[pattern > 0])
        part[:-1, :-1] = roots @ roots.T
    parts[0] += np.eye(size + 1)
    parts[0, -1] = parts[0, :, -1] = np.append(linear.misfit, 1 + 2 * linear.misfit @ linear.misfit)
    logs = []
    for some in np.array_split(amounts, 1 + len(amounts) * size**2 // CELLS_AT_ONCE):
        factor = np.asarray(np.linalg.cholesky(np.tensordot(some, parts, 1)), float)
        misfit = factor[:, -1, :-1]
        logs.append(-np.vecdot(misfit, misfit) / 2 - np.log(diagonal(factor)[:, :-1]).sum(axis=1))
    return np.concatenate(logs)


def _gain(linear: Linear, variances: FloatArray) -> FloatArray:
    """(shock, observation): how far each shock follows each misfit, in one case."""
    spread = linear.weights * variances
    return np.asarray(spread.T @ np.linalg.inv(spread @ linear.weights.T + np.eye(len(spread))))


def _moments(linear: Linear, cases: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The states' mean and the variance of the variables' logarithms, over some cases."""
    logs, shocks, within = np.vstack(list(linear.log_response)), [], []
    for variances in cases:
        gain = _gain(linear, variances)
        shocks.append(gain @ linear.misfit)
        within.append((logs - logs @ gain @ linear.weights) * logs @ variances)
    variance = np.mean(within, axis=0) + (shocks @ logs.T).var(axis=0)
    mean = linear.unshocked + linear.response @ np.mean(shocks, axis=0)
    return mean, variance.reshape(linear.log_response.shape[:2])


def draw_paths(linear: Linear, cases: FloatArray, rng: np.random.Generator) -> FloatArray:
    """(draw, year, state). Each is a draw from the prior, moved by its own misfit (Matheron's
    rule), and has a mirror image."""
    shocks = []
    for variances in cases:
        gain = _gain(linear, variances)
        free = np.sqrt(variances) * rng.standard_normal((PATHS_EACH // 2, len(variances)))
        errors = rng.standard_normal((len(free), len(linear.misfit)))
        free -= (free @ linear.weights.T + errors) @ gain.T
        shocks.append(gain @ linear.misfit + np.vstack([free, -free]))
    return np.asarray(linear.unshocked + np.tensordot(np.vstack(shocks), linear.response, (1, 2)))


def _resample(weights: FloatArray, count: int, order: FloatArray) -> IntArray:
    """Evenly spaced by weight along `order`, so that a few cases stand well for all."""
    ranks = np.argsort(order, kind="stable")
    return ranks[np.searchsorted(np.cumsum(weights[ranks])[:-1], (np.arange(count) + 0.5) / count)]


def _forecast(
    model: ClassModel,
    prior: ShockPrior,
    scores: FloatArray,
    states: FloatArray,
    years: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Runs each path on through the model itself, with new noise and new leaps."""
    sizes, causes = np.hstack(prior.sizes(scores)), prior.noises + prior.leaping
    chances = [1.0] * len(prior.noises) + [noise.sudden for noise in prior.leaping]
    onto = np.eye(states.shape[-1])[[noise.state for noise in causes]]
    later = [states]
    for _ in range(years):
        shocks = sizes * rng.standard_normal(sizes.shape) * (rng.random(sizes.shape) < chances)
        later.append((model.dynamics.advance(later[-1][:, -1]) + shocks @ onto)[:, None])
    return np.concatenate(later, axis=1)
