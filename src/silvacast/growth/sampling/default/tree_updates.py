"""Updates of each tree's faults and lasting rate."""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.fault_updates import draw_faults
from silvacast.growth.sampling.default.likelihood import block_log_likelihood, pace_of, scales_of
from silvacast.growth.sampling.default.model import GROSS, MOVED, SOUND, STEP, WILD
from silvacast.growth.sampling.default.state import AMONG_TREES, State
from silvacast.growth.sampling.default.tree_data import TreeData
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import log, normal, total, uniform
from silvacast.numerics.lanes import Lanes, if_above, splat, view

OTHER_FAULTS, WALK, FROM_PRIOR = range(3)  # a tree's Metropolis moves
FEW_VISITS = 4
RATE_STEP = 0.4  # of a walk in the log rate


@inner
def update_trees(
    rng: Generator, data: TreeData, state: State, later: FloatArray, other_faults: FloatArray
) -> float:
    """Returns the log likelihood of all. `later` and `other_faults` are scratch."""
    visits, faults, random = view(data.visits), view(state.faults), view(state.random)
    rates, expected, other = view(state.log_rates), view(state.expected), view(other_faults)
    chances, scales = state.fault_chances, scales_of(state.theta, data)
    log_chances = (
        math.log(chances[SOUND]),
        math.log(chances[GROSS]),
        math.log(chances[WILD]),
        math.log(chances[STEP]),
    )
    sd, whole = splat(state.spreads[AMONG_TREES]), splat(0.0)
    for block in range(len(rates)):
        first, end, rate = data.starts[block], data.starts[block + 1], rates[block]
        likelihood = splat(0.0)
        for _ in range(data.tries[block]):
            pace = pace_of(rate, scales)
            draw_faults(random, visits, first, end, faults, pace, scales, chances, view(later))
            likelihood = block_log_likelihood(visits, first, end, faults, rate, scales)
            for move in (OTHER_FAULTS, WALK, FROM_PRIOR if end - first <= FEW_VISITS else WALK):
                # The rate comes from the prior, which suits a tree seen little, or from a walk.
                noise, gain, old = normal(random), splat(0.0), rate - expected[block]
                drawn = expected[block] + sd * noise
                if move == WALK:
                    drawn = rate + splat(RATE_STEP) * noise
                    gain = (rate - drawn) * (old + drawn - expected[block]) / (splat(2.0) * sd * sd)
                elif move == OTHER_FAULTS:  # which may need another rate, or not
                    gain = _other_faults(rng, faults, first, end, log_chances, other)
                    drawn = drawn if rng.random() < 0.5 else rate
                tried = other if move == OTHER_FAULTS else faults
                new = block_log_likelihood(visits, first, end, tried, drawn, scales)
                margin = new - likelihood + gain - log(uniform(random))
                rate, likelihood = (
                    _if_taken(margin, drawn, rate),
                    _if_taken(margin, new, likelihood),
                )
                for k in range(first, end if move == OTHER_FAULTS else first):
                    faults[k] = _if_taken(margin, other[k], faults[k])
        rates[block] = rate
        whole += likelihood * view(data.real)[block]
    return float(total(whole))


@inlined
def _if_taken(margin: Lanes, new: Lanes, old: Lanes) -> Lanes:
    return if_above(margin, splat(0.0), new, old)


@inlined
def _other_faults(
    rng: Generator,
    faults: Lanes,
    first: int,
    end: int,
    log_chances: tuple[float, ...],
    other: Lanes,
) -> Lanes:
    """Fills those rows of `other` with a symmetric proposal, and returns its gain in log prior.

    Gibbs updates of single visits seldom get from a wrong first value to a step at the second, say.
    So either all faults pass to a neighbour, perhaps as the other kind; or two visits start anew.
    """
    for k in range(first, end):
        other[k] = faults[k]
    if rng.random() < 0.6:
        shift, exchanged = 1 if rng.random() < 0.5 else -1, GROSS + int(3 * rng.random())
        for k in range(first, end):
            other[k] = _exchange(faults[first + (k - first + shift) % (end - first)], exchanged)
    else:
        k = first + int(rng.random() * (end - first))
        for j in range(k, min(k + 1 + int(2 * rng.random()), end)):
            other[j] = splat(float(int(4 * rng.random())))
    gain = splat(0.0)
    for k in range(first, end):
        barred = if_above(
            faults[k],
            splat(MOVED - 0.5),
            _if_is(other[k], MOVED, 0.0, -1e9),
            _if_is(other[k], MOVED, -1e9, 0.0),
        )
        gain += barred + _log_chance(other[k], log_chances) - _log_chance(faults[k], log_chances)
    return gain


@inlined
def _if_is(fault: Lanes, kind: int, then: float, otherwise: float) -> Lanes:
    apart = fault - splat(float(kind))
    return if_above(apart * apart, splat(0.5), splat(otherwise), splat(then))


@inlined
def _exchange(fault: Lanes, kind: int) -> Lanes:
    """That kind becomes a step, and a step that kind."""
    up = _if_is(fault, kind, float(STEP - kind), 0.0)
    return fault + up + _if_is(fault, STEP, float(kind - STEP), 0.0)


@inlined
def _log_chance(fault: Lanes, log_chances: tuple[float, ...]) -> Lanes:
    found = splat(log_chances[SOUND])
    for kind in (GROSS, WILD, STEP):
        found = if_above(fault, splat(kind - 0.5), splat(log_chances[kind]), found)
    return found
