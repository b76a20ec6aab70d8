"""The default fit, for every model: an iterated smoother, averaged over parameter draws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.annual.draws import Draws, Proposal, effective_draws, normalise, resample
from silvacast.annual.linear import Problem
from silvacast.kalman.batch import innovations, smooth_states
from silvacast.record import FloatArray

ROUNDS = ((6, 128), (3, 128), (3, 256), (2, 384))  # smoothing passes, then parameter draws
GUIDES = 8  # the draws that steer the path about which the model is made linear
KEPT_DRAWS, PATHS_EACH = 64, 32
LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Posterior:
    """`states` is (group, path, year, state), from the lead's first year to the last forecast.

    `variances` are the panels' pooled ones. `unsettled` is the last pass's largest move, in
    posterior standard deviations.
    """

    states: FloatArray
    variances: FloatArray
    effective_draws: FloatArray
    unsettled: FloatArray


def fit(problem: Problem, forecast: int, seed: int) -> Posterior:
    """The number of passes is fixed, so that a group's result does not depend on its batch."""
    rng, groups, n = np.random.default_rng(seed), len(problem.start), problem.size
    path = np.repeat(problem.start[:, None], problem.times, axis=1)
    covariance = np.zeros((*path.shape, n))
    proposal = Proposal.first(groups, problem.sizes, problem.leap_chance)
    # Generous noise at first lets the path go wherever the panels lead.
    sizes = np.full((groups, 1, problem.sizes), 1.5)
    guides = Draws(sizes, np.zeros((groups, 1, len(problem.leap_chance)), bool))
    for passes, count in ROUNDS:
        for _ in range(passes):
            path, covariance, unsettled = _improve(problem, guides, path, covariance)
        space, variances = problem.linearise(path, covariance)
        draws, log_ratio = proposal.draw(count, rng)
        likelihood = innovations(problem.with_noise(space, draws)).log_likelihood
        weights = normalise(likelihood + log_ratio)
        proposal = proposal.adapt(draws, weights)
        roughness = draws.sizes.sum(axis=-1) + 10 * draws.leaps.sum(axis=-1)
        guides = draws.pick(resample(weights, GUIDES, roughness))

    kept = draws.pick(resample(weights, KEPT_DRAWS, roughness))
    smoothed = smooth_states(problem.with_noise(space, kept))
    normals = rng.standard_normal((*smoothed.smoothed_means.shape[1:], PATHS_EACH // 2))
    half = smoothed.deviations(normals)[..., :n, :]
    states = smoothed.smoothed_means[..., :n, None] + np.concatenate([half, -half], axis=-1)
    states = np.moveaxis(states, -1, 2).reshape(groups, -1, problem.times, n)
    states = _forecast(problem, kept, states, forecast, rng)
    return Posterior(states, variances, effective_draws(weights), unsettled)


def _improve(
    problem: Problem, guides: Draws, path: FloatArray, covariance: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    n = problem.size
    smoothed = smooth_states(problem.with_noise(problem.linearise(path, covariance)[0], guides))
    means = smoothed.smoothed_means[..., :n]
    target = means.mean(axis=1)
    apart = np.moveaxis(means - target[:, None], 1, -1)
    found = (
        smoothed.smoothed_covariances[..., :n, :n].mean(axis=1) + apart @ apart.mT / means.shape[1]
    )
    step = target - path
    spread = np.sqrt(np.maximum(np.diagonal(found, 0, -2, -1), 1e-12))
    unsettled = np.abs(step / spread).max(axis=(1, 2))
    if problem.dynamics.logarithmic:
        step = np.clip(step, -LONGEST_STEP, LONGEST_STEP)
    return path + 0.8 * step, (covariance + found) / 2, unsettled


def _forecast(
    problem: Problem, kept: Draws, states: FloatArray, years: int, rng: np.random.Generator
) -> FloatArray:
    """Runs each path on through the model itself, with new noise and new leaps."""
    spread = np.repeat(problem.noise_sizes(kept), PATHS_EACH, axis=1)
    later = [states[:, :, -1]]
    for _ in range(years):
        moved = problem.dynamics.advance(later[-1]) + spread * rng.standard_normal(spread.shape[1:])
        for noise in problem.leap_states:
            leaps = rng.random(size=(spread.shape[1],)) < noise.sudden
            moved[..., noise.state] += leaps * rng.normal(0, noise.sudden_size, len(leaps))
        later.append(moved)
    return np.concatenate([states, np.stack(later, axis=2)[:, :, 1:]], axis=2) if years else states
