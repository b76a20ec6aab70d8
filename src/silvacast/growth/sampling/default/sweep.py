"""A sweep of the default model's sampler: the population, each tree, and then joint steps."""

from __future__ import annotations

import math

import numpy as np
from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default import joint_steps
from silvacast.growth.sampling.default.joint_steps import STEP_SIZE, Proposals, Scratch
from silvacast.growth.sampling.default.model import GROSS, PARAMETERS, STEP, THETA_SIZE, WILD
from silvacast.growth.sampling.default.population_updates import update_population
from silvacast.growth.sampling.default.rate_scores import set_scores
from silvacast.growth.sampling.default.state import (
    AMONG_PLOTS,
    AMONG_SPECIES,
    AMONG_TREES,
    MU,
    SIZE_BEND,
    SIZE_SLOPE,
    State,
)
from silvacast.growth.sampling.default.tree_data import Design, TreeData
from silvacast.growth.sampling.default.tree_updates import update_trees
from silvacast.numerics.compiled import inner, kernel

SD_PLOT = len(PARAMETERS)  # in a trace, where the covariates' coefficients follow it


@kernel
def sweeps(
    rng: Generator,
    data: TreeData,
    design: Design,
    state: State,
    proposals: Proposals,
    later: FloatArray,
    other_faults: FloatArray,
    trace: FloatArray,
) -> FloatArray:
    """Fills each row of `trace`. Returns the summed shares of accepted leaps, and of walks."""
    terms, groups = len(design.products), max(len(state.species_means), len(state.plot_effects))
    scratch = Scratch(
        np.zeros((STEP_SIZE + 1, STEP_SIZE)), np.zeros(STEP_SIZE + 1), np.zeros((3, STEP_SIZE))
    )
    residuals, sums = np.zeros(len(design.places)), np.zeros((groups, 2))
    system, accepted = np.zeros((terms, terms + 1)), np.zeros(2)
    for sweep in range(len(trace)):
        update_population(rng, data, design, state, residuals, sums, system)
        likelihood = update_trees(rng, data, state, later, other_faults)
        joint_steps.take_joint_steps(rng, data, state, proposals, likelihood, scratch, accepted)
        _record(state, trace[sweep])
    return accepted


@kernel
def try_steps(
    data: TreeData, state: State, steps: FloatArray, take_best: bool
) -> tuple[FloatArray, FloatArray]:
    """For tuning: the log likelihood plus each step's gain, and the state's position afterwards."""
    found, place = np.zeros(len(steps)), np.zeros(STEP_SIZE)
    of_scores = set_scores(data, state)
    joint_steps.log_densities(data, state, steps, found, place)
    best = 0
    for n in range(len(steps)):
        best = n if found[n] > found[best] else best
    for n in range(len(steps)):
        found[n] -= of_scores
    if take_best:
        joint_steps.take(data, state, steps[best])
    joint_steps.position(data, state, place)
    return found, place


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
    row[SD_PLOT] = state.spreads[AMONG_PLOTS]
    for k in range(SIZE_BEND + 1, len(state.coefficients)):
        row[SD_PLOT + k - SIZE_BEND] = state.coefficients[k]
