"""Metropolis updates of each tree's lasting rate, and of which of its visits are faulty."""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.chains import accept
from silvacast.growth.sampling.default.likelihood import Scales, scales_of, tree_log_likelihood
from silvacast.growth.sampling.default.model import GROSS, MOVED, SOUND, STEP, WILD
from silvacast.growth.sampling.default.state import AMONG_TREES, State
from silvacast.growth.sampling.default.tree_data import TreeData
from silvacast.numerics.compiled import inlined, inner


@inner
def update_trees(
    rng: Generator, data: TreeData, state: State, expected: FloatArray, likelihoods: FloatArray
) -> None:
    """`expected` holds each tree's log rate by the regression. `likelihoods` is kept current."""
    chances, scales = state.fault_chances, scales_of(state.theta, data)
    log_chances = (
        math.log(chances[SOUND]),
        math.log(chances[GROSS]),
        math.log(chances[WILD]),
        math.log(chances[STEP]),
    )
    for tree in range(len(expected)):
        _update_rate(rng, data, state, scales, tree, expected[tree], likelihoods)
        for _ in range(data.fault_tries[tree]):
            _update_faults(rng, data, state, scales, tree, expected[tree], likelihoods, log_chances)


@inlined
def _update_rate(
    rng: Generator,
    data: TreeData,
    state: State,
    scales: Scales,
    tree: int,
    expected: float,
    likelihoods: FloatArray,
) -> None:
    """First from the prior, which suits a tree seen little; then by a walk."""
    first, end, sd = data.starts[tree], data.starts[tree + 1], state.spreads[AMONG_TREES]
    for walking in range(2):
        old = state.log_rates[tree]
        walked = old + 0.5 * rng.standard_normal()
        new = walked if walking else expected + sd * rng.standard_normal()
        likelihood = tree_log_likelihood(data.visits, first, end, state.faults, new, scales, None)
        prior_gain = walking * ((old - expected) ** 2 - (new - expected) ** 2) / (2 * sd**2)
        if accept(rng, likelihood - likelihoods[tree] + prior_gain):
            state.log_rates[tree], likelihoods[tree] = new, likelihood


@inlined
def _update_faults(
    rng: Generator,
    data: TreeData,
    state: State,
    scales: Scales,
    tree: int,
    expected: float,
    likelihoods: FloatArray,
    log_chances: tuple[float, ...],
) -> None:
    """At a visit k chosen at random, and the next, j."""
    first, end, faults = data.starts[tree], data.starts[tree + 1], state.faults
    k = first + int(rng.random() * (end - first))
    j = min(k + 1, end - 1)
    at_k, at_j, move = faults[k], faults[j], rng.random()
    if at_k == MOVED or (at_j == MOVED and move < 0.5):
        return
    if move < 0.2:  # a fault passes to the next visit
        faults[k], faults[j] = at_j, at_k
    else:  # or one visit, or two, take new kinds
        faults[j] = int(rng.random() * 4) if move < 0.5 else at_j
        faults[k] = int(rng.random() * 4)
    prior_gain = log_chances[faults[k]] - log_chances[at_k]
    prior_gain += log_chances[faults[j]] - log_chances[at_j] if j > k and at_j != MOVED else 0.0
    log_rate = state.log_rates[tree]
    if rng.random() < 0.3:  # another reading of the faults may need another rate
        log_rate = expected + state.spreads[AMONG_TREES] * rng.standard_normal()
    if faults[k] == at_k and faults[j] == at_j:
        return
    likelihood = tree_log_likelihood(data.visits, first, end, faults, log_rate, scales, None)
    if accept(rng, likelihood - likelihoods[tree] + prior_gain):
        state.log_rates[tree], likelihoods[tree] = log_rate, likelihood
    else:
        faults[j], faults[k] = at_j, at_k
