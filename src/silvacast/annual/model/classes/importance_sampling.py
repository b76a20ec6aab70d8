"""Adaptive importance sampling of what the filter cannot integrate: sizes of noise, and leaps.

Every group transforms the same random numbers, so a group's draws do not depend on its batch.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from statistics import NormalDist

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Draws:
    """(group, draw, ...). Under the prior, `sizes` are standard normal."""

    sizes: FloatArray
    leaps: BoolArray

    def pick(self, index: IntArray) -> Draws:
        group = np.arange(len(self.sizes))[:, None]
        return Draws(self.sizes[group, index], self.leaps[group, index])


@dataclass(frozen=True)
class Proposal:
    """Independent normals for the sizes, and a chance for each possible leap."""

    centre: FloatArray
    spread: FloatArray
    chance: FloatArray
    prior_chance: FloatArray

    @classmethod
    def first(cls, groups: int, sizes: int, prior_chance: FloatArray) -> Proposal:
        """Tries every leap more often than the prior would."""
        chance = np.where(
            prior_chance > 0, np.maximum(prior_chance, 1 / max((prior_chance > 0).sum(), 2)), 0
        )
        ones = np.ones((groups, 1, sizes))
        return cls(np.zeros_like(ones), 1.1 * ones, np.tile(chance, (groups, 1, 1)), prior_chance)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Draws, FloatArray]:
        """A Latin hypercube of draws, and the log of their prior over their proposal density."""
        order = np.tile(np.arange(count)[:, None], self.centre.shape[-1] + self.chance.shape[-1])
        normal, uniform = np.split(rng.permuted(order, axis=0), [self.centre.shape[-1]], axis=1)
        normal = _normal_scores(count)[normal]
        sizes = self.centre + self.spread * normal
        leaps = (uniform + 0.5) / count < self.chance
        prior = np.where(leaps, self.prior_chance, 1 - self.prior_chance)
        ratio = np.log(prior / np.where(leaps, self.chance, 1 - self.chance)).sum(axis=-1)
        return Draws(sizes, leaps), ratio + ((normal**2 - sizes**2) / 2 + np.log(self.spread)).sum(
            axis=-1
        )

    def adapt(self, draws: Draws, weights: FloatArray) -> Proposal:
        """Moves towards the weighted draws, the less the fewer of them count."""
        effective = effective_draws(weights)[:, None, None]
        adaptation = effective / (effective + 2)
        centre = weights[:, None] @ draws.sizes
        variance = weights[:, None] @ (draws.sizes - centre) ** 2
        chance = adaptation * (weights[:, None] @ draws.leaps) + (1 - adaptation) * self.chance
        return Proposal(
            adaptation * centre + (1 - adaptation) * self.centre,
            np.sqrt(adaptation * 1.15 * variance + (1 - adaptation) * self.spread**2),
            np.clip(chance, self.prior_chance / 2, 0.95),
            self.prior_chance,
        )


def effective_draws(weights: FloatArray) -> FloatArray:
    return np.asarray(1 / (weights**2).sum(axis=-1))


def resample(weights: FloatArray, count: int, order: FloatArray) -> IntArray:
    """Evenly spaced by weight along `order`, so that a few draws stand well for all."""
    ranks = np.argsort(order, axis=-1, kind="stable")
    reached = np.cumsum(np.take_along_axis(weights, ranks, -1), axis=-1)
    chosen = (reached[:, None, :] < ((np.arange(count) + 0.5) / count)[:, None]).sum(axis=-1)
    return np.take_along_axis(ranks, chosen, -1)


def stratified_normals(count: int, shape: tuple[int, ...], rng: np.random.Generator) -> FloatArray:
    """(*shape, count). Each row holds the same evenly spread scores, in an order of its own."""
    return rng.permuted(np.broadcast_to(_normal_scores(count), (*shape, count)), axis=-1)


@cache
def _normal_scores(count: int) -> FloatArray:
    return np.array([NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count)])
