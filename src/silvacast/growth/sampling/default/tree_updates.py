"""Updates of each tree's faults and lasting rate."""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.default.likelihood import (
    Moments,
    Pace,
    Scales,
    added,
    block_log_likelihood,
    filtered,
    pace_of,
    predicted,
    scales_of,
    step_variance,
    tape_variance,
    unseen,
)
from silvacast.growth.sampling.default.model import (
    AMONG_TREES,
    GROSS,
    MOVED,
    SOUND,
    STEP,
    WILD,
    State,
)
from silvacast.growth.sampling.default.tree_data import CARRY, DBH, FADE, TreeData
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import exp, log, normal, sqrt, total, uniform
from silvacast.numerics.lanes import Lanes, if_above, splat, view

OTHER_FAULTS, WALK, FROM_PRIOR = range(3)  # a tree's Metropolis moves
FEW_VISITS = 4
RATE_STEP = 0.4  # of a walk in the log rate
# Evidence on the states x = (d, u) is a log likelihood pull·x − x·precision·x / 2.
PULL_D, PULL_U, PRECISION_DD, PRECISION_DU, PRECISION_UU = range(5)
Matrix = tuple[Lanes, Lanes, Lanes]  # a symmetric one's dd, du and uu


@inner
def update_trees(
    rng: Generator, data: TreeData, state: State, later: FloatArray, other_faults: FloatArray
) -> float:
    """Returns the trees' log likelihood once updated. `later` and `other_faults` are scratch."""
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
            _draw_faults(random, visits, first, end, faults, pace, scales, chances, view(later))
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
    """The fault, with that `kind` turned into a step, and a step into that kind."""
    up = _if_is(fault, kind, float(STEP - kind), 0.0)
    return fault + up + _if_is(fault, STEP, float(kind - STEP), 0.0)


@inlined
def _log_chance(fault: Lanes, log_chances: tuple[float, ...]) -> Lanes:
    log_chance = splat(log_chances[SOUND])
    for kind in (GROSS, WILD, STEP):
        log_chance = if_above(fault, splat(kind - 0.5), splat(log_chances[kind]), log_chance)
    return log_chance


# Gibbs updates of which visits are faulty, each given all the tree's other visits.
#
# A backward pass sums up what the later visits say of each state. A forward pass then weighs the
# four kinds of visit exactly, and filters on with the one that it drew.


@inner
def _draw_faults(
    random: Lanes,
    visits: Lanes,
    first: int,
    end: int,
    faults: Lanes,
    pace: Pace,
    scales: Scales,
    chances: FloatArray,
    later: Lanes,
) -> None:
    """Draws the faults of a block's rows from `first` to `end`. `later` is (visit, 5) scratch."""
    _sum_up_later_visits(visits, first, end, faults, pace, scales, later)
    moments, step = unseen(visits, first, pace), splat(float(STEP))
    for k in range(first, end):
        moments = predicted(visits, k, moments, pace, scales)
        plain = _given_later(moments, splat(0.0), later[k - first])
        stepped = _given_later(moments, step_variance(visits, k, step), later[k - first])
        sound = _evidence(visits, k, plain, SOUND, scales)
        gross = _evidence(visits, k, plain, GROSS, scales)
        wild = _evidence(visits, k, plain, WILD, scales)
        lasting = _evidence(visits, k, stepped, STEP, scales)
        best = if_above(wild[0], lasting[0], wild[0], lasting[0])  # the others' fit is worse
        up_to_sound = splat(chances[SOUND]) * exp(sound[0] - best) * sound[1]
        up_to_gross = up_to_sound + splat(chances[GROSS]) * exp(gross[0] - best) * gross[1]
        up_to_wild = up_to_gross + splat(chances[WILD]) * exp(wild[0] - best) * wild[1]
        whole = up_to_wild + splat(chances[STEP]) * exp(lasting[0] - best) * lasting[1]
        mark, drawn = whole * uniform(random), splat(float(SOUND))
        for kind, passed in ((GROSS, up_to_sound), (WILD, up_to_gross), (STEP, up_to_wild)):
            drawn = if_above(mark, passed, splat(float(kind)), drawn)
        faults[k] = if_above(faults[k], splat(MOVED - 0.5), faults[k], drawn)
        moments = filtered(visits, k, moments, faults[k], scales)[0]


@inlined
def _evidence(
    visits: Lanes, k: int, others: tuple[Lanes, Lanes, Lanes, Lanes], kind: int, scales: Scales
) -> tuple[Lanes, Lanes]:
    """The likelihood of one kind of visit, as an exponent and a factor."""
    mean, variance, exponent, narrowing = others
    variance = variance + tape_variance(visits, k, splat(float(kind)), scales)
    residual, share = visits[k, DBH] - mean, splat(1.0) / variance
    return exponent - splat(0.5) * residual * residual * share, sqrt(share * narrowing)


@inlined
def _given_later(moments: Moments, step: Lanes, later: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """The diameter's mean and variance by all other visits; and how well the two sides agree."""
    d, u, pdd, pdu, puu = moments
    precision = later[PRECISION_DD], later[PRECISION_DU], later[PRECISION_UU]
    joined, narrowing = _narrowed((pdd + step, pdu, puu), precision)
    held = _times(precision, d, u)
    pull_d, pull_u = later[PULL_D] - held[0], later[PULL_U] - held[1]
    move_d, move_u = _times(joined, pull_d, pull_u)
    return d + move_d, joined[0], splat(0.5) * (pull_d * move_d + pull_u * move_u), narrowing


@inlined
def _sum_up_later_visits(
    visits: Lanes, first: int, end: int, faults: Lanes, pace: Pace, scales: Scales, later: Lanes
) -> None:
    pull_d = pull_u = dd = du = uu = splat(0.0)
    for k in range(end - 1, first - 1, -1):
        row = later[k - first]
        row[PULL_D], row[PULL_U] = pull_d, pull_u
        row[PRECISION_DD], row[PRECISION_DU], row[PRECISION_UU] = dd, du, uu
        sureness = splat(1.0) / tape_variance(visits, k, faults[k], scales)
        pull_d, dd = pull_d + sureness * visits[k, DBH], dd + sureness
        growth, new_dd, new_du, new_uu = added(visits, k, pace, scales)
        noise = new_dd + step_variance(visits, k, faults[k]), new_du, new_uu
        dd, du, uu = _narrowed((dd, du, uu), noise)[0]
        blur_d, blur_u = _times(noise, pull_d, pull_u)
        lost_d, lost_u = _times((dd, du, uu), blur_d + growth, blur_u)
        pull_d, pull_u = pull_d - lost_d, pull_u - lost_u
        fade, carry = visits[k, FADE], visits[k, CARRY]
        pull_u, across = carry * pull_d + fade * pull_u, carry * dd + fade * du
        du, uu = across, carry * across + fade * (carry * du + fade * uu)


@inlined
def _times(matrix: Matrix, d: Lanes, u: Lanes) -> tuple[Lanes, Lanes]:
    return matrix[0] * d + matrix[1] * u, matrix[1] * d + matrix[2] * u


@inlined
def _narrowed(a: Matrix, b: Matrix) -> tuple[Matrix, Lanes]:
    """(a⁻¹ + b)⁻¹ without inverting a; and 1 / det(1 + a b)."""
    det_a, det_b = a[0] * a[2] - a[1] * a[1], b[0] * b[2] - b[1] * b[1]
    trace = a[0] * b[0] + splat(2.0) * a[1] * b[1] + a[2] * b[2]
    scale = splat(1.0) / (splat(1.0) + trace + det_a * det_b)
    unscaled = a[0] + det_a * b[2], a[1] - det_a * b[1], a[2] + det_a * b[0]
    return (unscaled[0] * scale, unscaled[1] * scale, unscaled[2] * scale), scale
