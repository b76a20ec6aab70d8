"""A sweep of the default model's sampler: the population, each tree, and then joint steps.

A joint step moves `theta`, and also shifts and stretches all the trees' log rates, which are tied
to it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.chains import accept
from silvacast.growth.sampling.default.likelihood import log_likelihood
from silvacast.growth.sampling.default.model import (
    GROSS,
    MU_SD,
    PRIOR,
    SD_DRIFT,
    SD_YEARLY,
    STEP,
    THETA_SIZE,
    TREE_VARIANCE_SCALE,
    VARIANCE_SHAPE,
    WILD,
)
from silvacast.growth.sampling.default.population_updates import update_population
from silvacast.growth.sampling.default.state import (
    AMONG_SPECIES,
    AMONG_TREES,
    MU,
    SIZE_BEND,
    SIZE_SLOPE,
    State,
)
from silvacast.growth.sampling.default.tree_data import GAP, TreeData
from silvacast.growth.sampling.default.tree_updates import update_trees
from silvacast.numerics.compiled import inner, kernel

SHIFT, STRETCH = THETA_SIZE, THETA_SIZE + 1  # a joint step's last two parts
JOINT_STEPS = 5  # in a sweep; the first trades drift for yearly noise


@kernel
def sweeps(
    rng: Generator, data: TreeData, state: State, walk: FloatArray, trace: FloatArray
) -> float:
    """Fills each row of `trace`. Returns the share of the steps by `walk` that was accepted."""
    trees, rates = len(state.log_rates), state.log_rates
    likelihoods, new_likelihoods = np.zeros(trees), np.zeros(trees)
    expected, new_rates = np.zeros(trees), np.zeros(trees)
    step, new_theta = np.zeros(len(walk)), np.zeros(THETA_SIZE)
    scratch = np.zeros((len(state.species_means), 2))
    log_likelihood(data, state.faults, rates, state.theta, likelihoods)
    accepted, mean_gap = 0, data.visits[:, GAP].sum() / (len(data.visits) - trees)
    for sweep in range(len(trace)):
        update_population(rng, data, state, expected, scratch)
        update_trees(rng, data, state, expected, likelihoods)
        for attempt in range(JOINT_STEPS):
            _walk(rng, walk, step)
            if attempt == 0:
                _trade_drift_for_noise(rng, state.theta, mean_gap, step)
            gain, stretch = _prior_gain(state, step), math.exp(step[STRETCH])
            for k in range(THETA_SIZE):
                new_theta[k] = state.theta[k] + step[k]
            for i in range(trees):
                new_rates[i] = expected[i] + step[SHIFT] + stretch * (rates[i] - expected[i])
                gain -= likelihoods[i]
            gain += log_likelihood(data, state.faults, new_rates, new_theta, new_likelihoods)
            if accept(rng, gain):
                likelihoods, new_likelihoods = new_likelihoods, likelihoods
                _take(state, step, new_rates, expected)
                accepted += attempt > 0
        _record(state, trace[sweep])
    return accepted / ((JOINT_STEPS - 1) * len(trace))


@inner
def _walk(rng: Generator, walk: FloatArray, step: FloatArray) -> None:
    step[:] = 0.0
    for j in range(len(step)):
        normal = rng.standard_normal()
        for k in range(len(step)):
            step[k] += walk[k, j] * normal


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
def _prior_gain(state: State, step: FloatArray) -> float:
    """In the log prior of mu, of the spread among trees, and of `theta`."""
    gain = -step[SHIFT] * (step[SHIFT] + 2 * state.coefficients[MU]) / (2 * MU_SD**2)
    precision_gain = (math.exp(-2 * step[STRETCH]) - 1) / state.spreads[AMONG_TREES] ** 2
    gain -= 2 * VARIANCE_SHAPE * step[STRETCH] + TREE_VARIANCE_SCALE * precision_gain
    for k in range(THETA_SIZE):
        gain -= step[k] * (step[k] + 2 * (state.theta[k] - PRIOR[0, k])) / (2 * PRIOR[1, k] ** 2)
    return float(gain)


@inner
def _take(state: State, step: FloatArray, new_rates: FloatArray, expected: FloatArray) -> None:
    for k in range(THETA_SIZE):
        state.theta[k] += step[k]
    for i in range(len(new_rates)):
        state.log_rates[i] = new_rates[i]
        expected[i] += step[SHIFT]
    for s in range(len(state.species_means)):
        state.species_means[s] += step[SHIFT]
    state.coefficients[MU] += step[SHIFT]
    state.spreads[AMONG_TREES] *= math.exp(step[STRETCH])


@inner
def _record(state: State, row: FloatArray) -> None:
    """In the order of PARAMETERS."""
    rest = (
        state.coefficients[MU],
        math.log(state.spreads[AMONG_TREES]),
        state.coefficients[SIZE_SLOPE],
        state.coefficients[SIZE_BEND],
        state.spreads[AMONG_SPECIES],
        state.fault_chances[GROSS] + state.fault_chances[WILD],
        state.fault_chances[STEP],
    )
    for k in range(THETA_SIZE):
        row[k] = state.theta[k]
    for k in range(len(rest)):
        row[THETA_SIZE + k] = rest[k]
