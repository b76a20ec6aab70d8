"""The default fit, for every model: an iterated smoother, averaged over parameter draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.model.classes.importance_sampling import (
    Draws,
    Proposal,
    effective_draws,
    resample,
    stratified_normals,
)
from silvacast.annual.model.classes.state_space import BatchModel
from silvacast.core.arrays import FloatArray, normalise
from silvacast.numerics.kalman.batch import innovations, smooth_states
from silvacast.numerics.kalman.model import StateSpace

ROUNDS = ((6, 128), (3, 128), (3, 256), (2, 384))  # smoothing passes, then parameter draws
GUIDES = 8  # the draws that steer the path about which the model is made linear
KEPT_DRAWS, PATHS_EACH = 64, 32
SMOOTHED_AT_ONCE = 16  # of the kept draws, which bounds the memory
LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Smoothed:
    """`states` is (group, path, year, state), from the lead's first year to the last forecast.

    `variances` are the pooled ones of each year with visits. `unsettled` is the last pass's
    largest move, in posterior standard deviations.
    """

    states: FloatArray
    variances: FloatArray
    effective_draws: FloatArray
    unsettled: FloatArray


def fit(model: BatchModel, forecast: int, seed: int) -> Smoothed:
    """The number of passes is fixed, so that a group's result does not depend on its batch."""
    rng, groups = np.random.default_rng(seed), len(model.start)
    path = np.repeat(model.start[:, None], len(model.years), axis=1)
    covariance = np.zeros((*path.shape, model.size))
    proposal = Proposal.first(groups, len(model.uncertain_sizes), model.leap_chance)
    # Generous noise at first lets the path go wherever the panels lead.
    sizes = np.full((groups, 1, len(model.uncertain_sizes)), 1.5)
    guides = Draws(sizes, np.zeros((groups, 1, len(model.leap_chance)), bool))
    for passes, count in ROUNDS:
        for _ in range(passes):
            path, covariance, unsettled = _improve(model, guides, path, covariance)
        space, variances = model.linearise(path, covariance)
        draws, log_ratio = proposal.draw(count, rng)
        likelihood = innovations(model.with_noise(space, draws)).log_likelihood
        weights = normalise(likelihood + log_ratio)
        proposal = proposal.adapt(draws, weights)
        roughness = draws.sizes.sum(axis=-1) + 10 * draws.leaps.sum(axis=-1)
        guides = draws.pick(resample(weights, GUIDES, roughness))

    kept = draws.pick(resample(weights, KEPT_DRAWS, roughness))
    states = _draw_paths(model, space, kept, rng)
    states = _forecast(model, kept, states, forecast, rng)
    return Smoothed(states, variances, effective_draws(weights), unsettled)


def _draw_paths(
    model: BatchModel, space: StateSpace, kept: Draws, rng: np.random.Generator
) -> FloatArray:
    """(group, path, time, state): for each kept draw, pairs of paths that mirror each other."""
    groups, n, shape = len(model.start), model.size, space.offset.shape[2:]
    # Plain random draws would move a standard error by 5% from one seed to the next.
    normals = stratified_normals(KEPT_DRAWS * PATHS_EACH // 2, shape, rng)
    normals = np.moveaxis(normals.reshape(*shape, KEPT_DRAWS, -1), -2, 0)
    paths = np.zeros((groups, KEPT_DRAWS, PATHS_EACH, shape[0], n))
    for chosen in np.split(np.arange(KEPT_DRAWS), KEPT_DRAWS // SMOOTHED_AT_ONCE):
        smoothed = smooth_states(model.with_noise(space, kept.pick(chosen[None])))
        half = np.moveaxis(smoothed.deviations(normals[chosen])[..., :n, :], -1, 2)
        means = smoothed.smoothed_means[:, :, None, :, :n]
        paths[:, chosen] = means + np.concatenate([half, -half], axis=2)
    return paths.reshape(groups, -1, shape[0], n)


def _improve(
    model: BatchModel, guides: Draws, path: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    n = model.size
    smoothed = smooth_states(model.with_noise(model.linearise(path, covariance)[0], guides))
    means = smoothed.smoothed_means[..., :n]
    target = means.mean(axis=1)
    apart = np.moveaxis(means - target[:, None], 1, -1)
    found = (
        smoothed.smoothed_covariances[..., :n, :n].mean(axis=1) + apart @ apart.mT / means.shape[1]
    )
    step = target - path
    spread = np.sqrt(np.maximum(np.diagonal(found, 0, -2, -1), 1e-12))
    unsettled = np.abs(step / spread).max(axis=(1, 2))
    step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    return path + 0.8 * step, (covariance + found) / 2, unsettled


def _forecast(
    model: BatchModel, kept: Draws, states: FloatArray, years: int, rng: np.random.Generator
) -> FloatArray:
    """Runs each path on through the model itself, with new noise and new leaps."""
    spread, leap_sizes = np.repeat(model.noise_sizes(kept), PATHS_EACH, axis=2)
    later = [states[:, :, -1]]
    for _ in range(years):
        moved = model.dynamics.advance(later[-1]) + spread * rng.standard_normal(spread.shape[1:])
        for noise in model.leap_states:
            leaps = rng.random(size=(spread.shape[1],)) < noise.sudden
            moved[..., noise.state] += (
                leaps * rng.standard_normal(len(leaps)) * leap_sizes[..., noise.state]
            )
        later.append(moved)
    return np.concatenate([states, np.stack(later, axis=2)[:, :, 1:]], axis=2) if years else states
