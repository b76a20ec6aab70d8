"""Gibbs updates of the regression of the trees' log rates, and of the chances of faults."""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.model import (
    FAULT_PRIOR,
    MU_SD,
    SIZE_TERM_SD,
    SPECIES_VARIANCE_SCALE,
    TREE_VARIANCE_SCALE,
    VARIANCE_SHAPE,
)
from silvacast.growth.sampling.default.state import (
    AMONG_SPECIES,
    AMONG_TREES,
    MU,
    SIZE_BEND,
    SIZE_SLOPE,
    State,
)
from silvacast.growth.sampling.default.tree_data import TreeData
from silvacast.numerics.compiled import inlined, inner


@inner
def update_population(
    rng: Generator, data: TreeData, state: State, expected: FloatArray, sums: FloatArray
) -> None:
    """Leaves each tree's fitted log rate in `expected`. `sums` is (species, 2) scratch."""
    _update_species(rng, data, state, sums)
    _update_size_terms(rng, data, state)
    squares = 0.0
    for i in range(len(expected)):
        expected[i] = state.species_means[data.species[i]] + _size_effect(data, state, i)
        squares += (state.log_rates[i] - expected[i]) ** 2
    state.spreads[AMONG_TREES] = _draw_sd(rng, TREE_VARIANCE_SCALE, squares, len(expected))
    _update_fault_chances(rng, state)


@inlined
def _size_effect(data: TreeData, state: State, tree: int) -> float:
    slope, bend = state.coefficients[SIZE_SLOPE], state.coefficients[SIZE_BEND]
    return float(slope * data.size_terms[tree, 0] + bend * data.size_terms[tree, 1])


@inlined
def _draw_normal(rng: Generator, precision: float, weighted_sum: float) -> float:
    return weighted_sum / precision + rng.standard_normal() / math.sqrt(precision)


@inlined
def _draw_sd(rng: Generator, prior_scale: float, squares: float, count: int) -> float:
    return math.sqrt((prior_scale + squares / 2) / rng.standard_gamma(VARIANCE_SHAPE + count / 2))


@inner
def _update_species(rng: Generator, data: TreeData, state: State, sums: FloatArray) -> None:
    """mu, with the species integrated out; then their means, and the spread of those."""
    means, has_several = state.species_means, len(state.species_means) > 1
    within, between = state.spreads[AMONG_TREES] ** 2, state.spreads[AMONG_SPECIES] ** 2
    sums[:] = 0.0
    trees, totals = sums[:, 0], sums[:, 1]
    for i in range(len(state.log_rates)):
        trees[data.species[i]] += 1
        totals[data.species[i]] += state.log_rates[i] - _size_effect(data, state, i)
    precision, weighted_sum = MU_SD**-2, 0.0
    for s in range(len(means)):
        weight = 1 / (between * has_several + within / trees[s])
        precision += weight
        weighted_sum += weight * totals[s] / trees[s]
    state.coefficients[MU] = mu = _draw_normal(rng, precision, weighted_sum)
    squares = 0.0
    for s in range(len(means)):
        mean = _draw_normal(rng, 1 / between + trees[s] / within, mu / between + totals[s] / within)
        means[s] = mean if has_several else mu
        squares += (means[s] - mu) ** 2
    count = len(means) * has_several
    state.spreads[AMONG_SPECIES] = _draw_sd(rng, SPECIES_VARIANCE_SCALE, squares, count)


@inner
def _update_size_terms(rng: Generator, data: TreeData, state: State) -> None:
    variance, terms = state.spreads[AMONG_TREES] ** 2, data.size_terms
    for own, other in ((0, 1), (1, 0)):
        precision, weighted_sum = SIZE_TERM_SD**-2, 0.0
        for i in range(len(state.log_rates)):
            rest = state.log_rates[i] - state.species_means[data.species[i]]
            rest -= state.coefficients[SIZE_SLOPE + other] * terms[i, other]
            precision += terms[i, own] ** 2 / variance
            weighted_sum += terms[i, own] * rest / variance
        state.coefficients[SIZE_SLOPE + own] = _draw_normal(rng, precision, weighted_sum)


@inner
def _update_fault_chances(rng: Generator, state: State) -> None:
    """A Dirichlet draw."""
    chances, total = state.fault_chances, 0.0
    for kind in range(len(chances)):
        seen = FAULT_PRIOR[kind]
        for fault in state.faults:
            seen += fault == kind
        chances[kind] = max(rng.standard_gamma(seen), 1e-12)
        total += chances[kind]
    for kind in range(len(chances)):
        chances[kind] /= total
