"""Steps that move `theta`, and the mean and spread of the log rates. The rates follow them.

Given the trees' faults and scores, these nine are nearly normal, with a curvature that hardly
changes. A leap finds their centre from the slope at a fixed anchor, and lands on its far side
(Adler 1981). That undoes much of the drag of the faults. Where leaps often fail, random walks help.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.chains import accept
from silvacast.growth.sampling.default.likelihood import Scales, block_log_likelihood, scales_of
from silvacast.growth.sampling.default.model import (
    AMONG_TREES,
    MU,
    MU_SD,
    SD_DRIFT,
    SD_YEARLY,
    THETA_SIZE,
    TREE_VARIANCE_SCALE,
    VARIANCE_SHAPE,
    State,
)
from silvacast.growth.sampling.default.tree_data import (
    DRIFT_SHARE,
    MEASURED_LOG_RATE,
    SIZE,
    TAPE_SHARE,
    YEARLY_SHARE,
    TreeData,
)
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import log, sqrt, total
from silvacast.numerics.lanes import Lanes, splat, view

SHIFT, STRETCH, STEP_SIZE = THETA_SIZE, THETA_SIZE + 1, THETA_SIZE + 2
OVERSHOOT = 0.85  # of the distance to the centre
NUDGE = 1e-3  # in standard deviations, for the slope


class Proposals(NamedTuple):
    """The columns of `axes` are one standard deviation long, and `scores` is their inverse."""

    anchor: FloatArray  # (STEP_SIZE,): the position at which a leap takes the slope
    axes: FloatArray  # (STEP_SIZE, axis)
    scores: FloatArray  # (axis, STEP_SIZE)
    walk: float  # the length of a walk's step, along each axis
    walks: int


class Scratch(NamedTuple):
    steps: FloatArray  # (STEP_SIZE + 1, STEP_SIZE)
    densities: FloatArray  # (STEP_SIZE + 1,)
    vectors: FloatArray  # (3, STEP_SIZE)


@inner
def take_joint_steps(
    rng: Generator,
    data: TreeData,
    state: State,
    proposals: Proposals,
    likelihood: float,
    scratch: Scratch,
    accepted: FloatArray,
) -> None:
    """Tries a leap, and any walks. Adds the accepted share of each to `accepted`."""
    step, density = scratch.steps[0], likelihood + set_scores(data, state)
    for attempt in range(2 + proposals.walks if proposals.walks else 1):
        gain = 0.0
        if attempt == 0:
            gain = _leap(rng, data, state, proposals, scratch)
        elif attempt == 1:
            _trade_drift_for_noise(rng, state.theta, data.mean_gap, step)
        else:
            for k in range(STEP_SIZE):
                scratch.vectors[0, k] = proposals.walk * rng.standard_normal()
            _multiply(proposals.axes, scratch.vectors[0], step)
        log_densities(data, state, scratch.steps[:1], scratch.densities, scratch.vectors[2])
        if accept(rng, scratch.densities[0] - density + gain):
            density = scratch.densities[0] - _prior_gain(data, state, step)
            take(data, state, step)
            if attempt == 0:
                accepted[0] += 1
            elif attempt > 1:
                accepted[1] += 1 / proposals.walks


@inner
def log_densities(
    data: TreeData, state: State, steps: FloatArray, densities: FloatArray, theta: FloatArray
) -> None:
    """Fills `densities`: each step's log density of data and scores, plus its gain in log prior.

    `steps` is (step, STEP_SIZE), and `theta` is scratch.
    """
    visits, faults, real = view(data.visits), view(state.faults), view(data.real)
    scores, expected, guides = view(state.scores), view(state.expected), view(data.guides)
    for n in range(len(steps)):
        densities[n] = _prior_gain(data, state, steps[n])
    # All the steps are tried on a few blocks at a time, while those are in the processor's cache.
    for start in range(0, len(scores), 32):
        for n in range(len(steps)):
            for k in range(THETA_SIZE):
                theta[k] = state.theta[k] + steps[n, k]
            scales, summed = scales_of(theta, data), splat(0.0)
            shift = splat(steps[n, SHIFT])
            sd = state.spreads[AMONG_TREES] * math.exp(steps[n, STRETCH])
            for block in range(start, min(start + 32, len(scores))):
                mean = expected[block] + shift
                rate, density = rates_of(scores[block], guides[block], mean, sd, scales)
                first, end = data.starts[block], data.starts[block + 1]
                density += block_log_likelihood(visits, first, end, faults, rate, scales)
                summed += real[block] * density
            densities[n] += total(summed)


@inner
def position(data: TreeData, state: State, place: FloatArray) -> None:
    """Fills `place` with where the state is, along a step's nine parts."""
    for k in range(THETA_SIZE):
        place[k] = state.theta[k]
    level = trees = splat(0.0)
    for block in range(len(data.real)):
        real = view(data.real)[block]
        level, trees = level + real * view(state.expected)[block], trees + real
    place[SHIFT], place[STRETCH] = total(level) / total(trees), math.log(state.spreads[AMONG_TREES])


@inner
def _leap(
    rng: Generator, data: TreeData, state: State, proposals: Proposals, scratch: Scratch
) -> float:
    """Leaves its step in the first of the scratch steps. Returns the Hastings correction."""
    offset, scores, steps = scratch.vectors[0], scratch.vectors[1], scratch.steps
    position(data, state, offset)
    for k in range(STEP_SIZE):
        offset[k] -= proposals.anchor[k]
        steps[STEP_SIZE, k] = -offset[k]
        for axis in range(STEP_SIZE):
            steps[axis, k] = NUDGE * proposals.axes[k, axis] - offset[k]
    log_densities(data, state, steps, scratch.densities, scratch.vectors[2])
    _multiply(proposals.scores, offset, scores)
    correction = 0.0
    for axis in range(STEP_SIZE):
        old = scores[axis] - (scratch.densities[axis] - scratch.densities[STEP_SIZE]) / NUDGE
        new = math.sqrt(1 - OVERSHOOT**2) * rng.standard_normal() - OVERSHOOT * old
        scores[axis], correction = new - old, correction + (new**2 - old**2) / 2
    _multiply(proposals.axes, scores, steps[0])
    return correction


@inner
def _multiply(matrix: FloatArray, vector: FloatArray, product: FloatArray) -> None:
    for row in range(len(product)):
        product[row] = 0.0
        for k in range(len(vector)):
            product[row] += matrix[row, k] * vector[k]


@inner
def _trade_drift_for_noise(rng: Generator, theta: FloatArray, gap: float, step: FloatArray) -> None:
    """The two trade off along a curve that straight steps leave.

    This step changes their ratio and keeps their sum. In logarithms its Jacobian is 1.
    """
    turn = 1.2 * math.exp(-3 * rng.random() ** 2) * rng.standard_normal()
    drift, yearly = gap * math.exp(2 * theta[SD_DRIFT]), math.exp(2 * theta[SD_YEARLY])
    step[:] = 0.0
    step[SD_DRIFT] = math.log((drift + yearly) / (drift + yearly * math.exp(2 * turn))) / 2
    step[SD_YEARLY] = step[SD_DRIFT] + turn


@inner
def _prior_gain(data: TreeData, state: State, step: FloatArray) -> float:
    """A step's gain in the log prior of mu, of the spread among trees, and of `theta`."""
    gain = -step[SHIFT] * (step[SHIFT] + 2 * state.coefficients[MU]) / (2 * MU_SD**2)
    precision_gain = (math.exp(-2 * step[STRETCH]) - 1) / state.spreads[AMONG_TREES] ** 2
    gain -= 2 * VARIANCE_SHAPE * step[STRETCH] + TREE_VARIANCE_SCALE * precision_gain
    for k in range(THETA_SIZE):
        away = state.theta[k] - data.prior[0, k]
        gain -= step[k] * (step[k] + 2 * away) / (2 * data.prior[1, k] ** 2)
    return float(gain)


@inner
def take(data: TreeData, state: State, step: FloatArray) -> None:
    """Moves the state by a step. The log rates follow, by their scores."""
    for k in range(THETA_SIZE):
        state.theta[k] += step[k]
    for s in range(len(state.species_means)):
        state.species_means[s] += step[SHIFT]
    state.coefficients[MU] += step[SHIFT]
    state.spreads[AMONG_TREES] *= math.exp(step[STRETCH])
    rates, expected, scores = view(state.log_rates), view(state.expected), view(state.scores)
    sd, scales, guides = state.spreads[AMONG_TREES], scales_of(state.theta, data), view(data.guides)
    for block in range(len(rates)):
        expected[block] += splat(step[SHIFT])
        rates[block] = rates_of(scores[block], guides[block], expected[block], sd, scales)[0]


# Each tree's log rate as a score, which stays put while the joint steps move the parameters.
#
# A rate lies between what the regression expects and what the tree's own growth shows, by their
# variances. Held fixed, the rates would pin those variances down, and the chain would crawl. So
# they follow a rough normal guess of their posterior. A poor guess slows the chain, but biases
# nothing.


@inlined
def _guess(guide: Lanes, expected: Lanes, sd: float, scales: Scales) -> tuple[Lanes, Lanes]:
    """A rough posterior of the log rates: its mean, and its standard deviation over `sd`."""
    tape = splat(scales.error_base) + splat(scales.error_slope) * guide[SIZE]
    variance = guide[TAPE_SHARE] * (tape * tape + splat(scales.rounding_variance)) + (
        splat(scales.drift_variance) * guide[DRIFT_SHARE]
        + splat(scales.yearly_variance) * guide[YEARLY_SHARE]
    )
    left = variance / (variance + splat(sd * sd))
    return guide[MEASURED_LOG_RATE] + left * (expected - guide[MEASURED_LOG_RATE]), sqrt(left)


@inlined
def _log_density(deviation: Lanes, sd: float, narrowing: Lanes) -> Lanes:
    """A score's log density: the prior of its rate, with the Jacobian."""
    return log(narrowing) - deviation * deviation * splat(0.5 / (sd * sd))


@inlined
def rates_of(
    scores: Lanes, guide: Lanes, expected: Lanes, sd: float, scales: Scales
) -> tuple[Lanes, Lanes]:
    """A block's log rates, and the log density of their scores."""
    mean, narrowing = _guess(guide, expected, sd, scales)
    rates = mean + splat(sd) * narrowing * scores
    return rates, _log_density(rates - expected, sd, narrowing)


@inner
def set_scores(data: TreeData, state: State) -> float:
    """Sets the scores from the log rates. Returns the log density of all the scores."""
    rates, expected, scores = view(state.log_rates), view(state.expected), view(state.scores)
    sd, scales, whole = state.spreads[AMONG_TREES], scales_of(state.theta, data), splat(0.0)
    for block in range(len(rates)):
        mean, narrowing = _guess(view(data.guides)[block], expected[block], sd, scales)
        scores[block] = (rates[block] - mean) / (splat(sd) * narrowing)
        whole += view(data.real)[block] * _log_density(
            rates[block] - expected[block], sd, narrowing
        )
    return float(total(whole))
