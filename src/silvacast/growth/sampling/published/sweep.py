"""A sweep of the sampler of Valle (2011), Appendix A, on a block of eight trees at a time.

A block's `rows` are (year, column). D is the true diameter and G the log of the increment that
follows it; Y is the measurement, where SEEN is 1; GROWS is 1 where a tree has a following year. B
is mu plus the tree's effect. Every function works on all the lanes at once.
"""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.sampling.chains import accept
from silvacast.numerics.compiled import inlined, inner, kernel
from silvacast.numerics.lane_math import exp, log, normal, sqrt, total, uniform
from silvacast.numerics.lanes import Lanes, any_nonzero, if_above, splat, view

SELDOM = 32  # sweeps between the moves that precise tapes hardly need
MU, VAR_PROCESS, VAR_TREE, VAR_MEASUREMENT = range(4)
Y, SEEN, GROWS, D, G, NEW_D, NEW_G = range(7)  # columns of a block
B, NEW_B, MEAN, YEARS, VISITS = range(5)  # of a block's trees; YEARS is 0 in an empty lane
MU_MEAN, MU_VARIANCE, GROWTH_SHAPE, GROWTH_SCALE, TAPE_SHAPE, TAPE_SCALE = range(6)  # of the prior
Blocks = tuple[IntArray, Lanes, Lanes]  # each block's first row, all rows, and each block's trees


@kernel
def sweeps(
    rng: Generator,
    starts: IntArray,
    state: tuple[FloatArray, ...],
    prior: FloatArray,
    noisy: bool,
    trace: FloatArray,
) -> None:
    """Fills the (sweep, parameter) `trace`. `starts` has each block's first row.

    `state` is the (row, column, lane) years, the (block, column, lane) trees, the lanes' random
    state, and the parameters.
    """
    table, forest, lane_rng, theta = view(state[0]), view(state[1]), view(state[2]), state[3]
    blocks = starts, table, forest
    for sweep in range(len(trace)):
        seldom = rng.random() < 1 / SELDOM
        for k in range(len(forest)):
            rows = table[starts[k] : starts[k + 1]]
            if not noisy or seldom:
                _from_measurements(lane_rng, rows, forest[k, B], theta)
            _between_neighbours(lane_rng, rows, forest[k, B], theta, noisy or seldom)
            if noisy or seldom:
                _whole_trajectory(lane_rng, rows, forest[k], theta)
        _draw_parameters(rng, lane_rng, blocks, theta, prior)
        if noisy:
            _rescale_process(rng, lane_rng, blocks, theta, prior)
        else:
            _rescale_measurement(rng, blocks, theta, prior)
        for k in range(4):
            trace[sweep, k] = theta[k]


# The small steps on a block.


@inlined
def _accepted(lane_rng: Lanes, ratio: Lanes, allowed: Lanes) -> Lanes:
    """The Metropolis rule: 1 in the lanes that take their proposal."""
    return if_above(ratio, log(uniform(lane_rng)), allowed, splat(0.0))


@inlined
def _either(taken: Lanes, new: Lanes, old: Lanes) -> Lanes:
    return if_above(taken, splat(0.0), new, old)


@inlined
def _increment_gain(old: Lanes, new: Lanes, b: Lanes, half_precision: Lanes) -> Lanes:
    """The gain in an increment's log density, when its logarithm goes from `old` to `new`."""
    return (old - new) * (splat(1.0) + (old + new - b - b) * half_precision)


@inlined
def _residual_sums(rows: Lanes, column: int) -> tuple[Lanes, Lanes]:
    """The sum, and the sum of squares, of the measurements less the diameters in `column`."""
    plain = squares = splat(0.0)
    for t in range(len(rows)):
        residual = (rows[t, Y] - rows[t, column]) * rows[t, SEEN]
        plain, squares = plain + residual, squares + residual * residual
    return plain, squares


@inlined
def _likelihood_gain(rows: Lanes, trees: Lanes, theta: FloatArray) -> Lanes:
    """The log-likelihood that NEW_D gains on D, with each tree's level integrated out."""
    (old, old_squares), (new, new_squares) = _residual_sums(rows, D), _residual_sums(rows, NEW_D)
    gain = old_squares - new_squares - (old * old - new * new) / trees[VISITS]
    return gain * splat(0.5 / theta[VAR_MEASUREMENT])


@inner
def _draw_level(lane_rng: Lanes, rows: Lanes, trees: Lanes, theta: FloatArray) -> None:
    shift = _residual_sums(rows, D)[0] / trees[VISITS] + sqrt(
        splat(theta[VAR_MEASUREMENT]) / trees[VISITS]
    ) * normal(lane_rng)
    for t in range(len(rows)):
        rows[t, D] += shift


# Metropolis updates of the true diameters.
#
# The paper's conditionals omit the log-normal's Jacobian, 1 / increment. It is included here.


@inlined
def _from_measurements(lane_rng: Lanes, rows: Lanes, b: Lanes, theta: FloatArray) -> None:
    """Proposes each diameter from its measurement, which is best when that is precise.

    Even years go first and then odd ones, so that no year waits for the one before.
    """
    spread, half = splat(math.sqrt(theta[VAR_MEASUREMENT])), splat(0.5 / theta[VAR_PROCESS])
    for parity in range(2):
        for t in range(parity, len(rows), 2):
            early, late = max(t - 1, 0), min(t + 1, len(rows) - 1)
            has_before, has_after = rows[early, GROWS] * splat(1.0 * (t > 0)), rows[t, GROWS]
            new = rows[t, Y] + spread * normal(lane_rng)
            growth_before, growth_after = (
                _either(has_before, new - rows[early, D], splat(1.0)),
                _either(has_after, rows[late, D] - new, splat(1.0)),
            )
            before, after = log(growth_before), log(growth_after)
            ratio = has_before * _increment_gain(
                rows[early, G], before, b, half
            ) + has_after * _increment_gain(rows[t, G], after, b, half)
            taken = _accepted(
                lane_rng,
                ratio,
                _either(
                    growth_before, _either(growth_after, rows[t, SEEN], splat(0.0)), splat(0.0)
                ),
            )
            rows[early, G] = _either(taken * has_before, before, rows[early, G])
            rows[t, D], rows[t, G] = (
                _either(taken, new, rows[t, D]),
                _either(taken, after, rows[t, G]),
            )


@inner
def _between_neighbours(
    lane_rng: Lanes, rows: Lanes, b: Lanes, theta: FloatArray, every: bool
) -> None:
    """A walk in the log ratio of two increments, their sum fixed. The Jacobians cancel."""
    half, one = splat(0.5 / theta[VAR_PROCESS]), splat(1.0)
    for parity in range(1, 3):
        for t in range(parity, len(rows) - 1, 2):
            allowed = rows[t, GROWS] * (one if every else one - rows[t, SEEN])
            if not any_nonzero(allowed):
                continue
            both, tape = (
                rows[t + 1, D] - rows[t - 1, D],
                rows[t, SEEN] * splat(0.5 / theta[VAR_MEASUREMENT]),
            )
            width = splat(2.4) / sqrt(half + tape * both * both * splat(1 / 8))
            odds = rows[t - 1, G] - rows[t, G] + width * normal(lane_rng)
            second = both / (one + exp(odds))
            after, new = log(second), rows[t + 1, D] - second
            before, old = after + odds, rows[t, D]
            ratio = half * (
                (rows[t - 1, G] - before) * (rows[t - 1, G] + before - b - b)
                + (rows[t, G] - after) * (rows[t, G] + after - b - b)
            )
            ratio += tape * (old - new) * (old + new - rows[t, Y] - rows[t, Y])
            taken = _accepted(lane_rng, ratio, allowed)
            rows[t - 1, G], rows[t, G] = (
                _either(taken, before, rows[t - 1, G]),
                _either(taken, after, rows[t, G]),
            )
            rows[t, D] = _either(taken, new, old)


@inner
def _whole_trajectory(lane_rng: Lanes, rows: Lanes, trees: Lanes, theta: FloatArray) -> None:
    """Moves that carry all later diameters along, for noisy tapes."""
    n, whole, shift, previous = trees[VISITS], _residual_sums(rows, D)[0], splat(0.0), rows[0, D]
    later, later_sum, spread = n, whole, splat(math.sqrt(theta[VAR_PROCESS]))
    for t in range(len(rows) - 1):  # each increment from its prior
        later, later_sum = (
            later - rows[t, SEEN],
            later_sum - rows[t, SEEN] * (rows[t, Y] - rows[t, D]),
        )
        proposal = trees[B] + spread * normal(lane_rng)
        change = exp(proposal) - (rows[t + 1, D] - previous)
        moved = whole - later * change
        worse = (
            change * (later * change - later_sum - later_sum) - (moved * moved - whole * whole) / n
        )
        taken = _accepted(lane_rng, worse * splat(-0.5 / theta[VAR_MEASUREMENT]), rows[t, GROWS])
        change, rows[t, G] = (
            _either(taken, change, splat(0.0)),
            _either(taken, proposal, rows[t, G]),
        )
        whole, later_sum, shift = whole - later * change, later_sum - later * change, shift + change
        previous = rows[t + 1, D]
        rows[t + 1, D] += shift
    slope = trees[YEARS] * splat(math.exp(theta[MU]))
    width = splat(2.0) / sqrt(
        splat(1 / theta[VAR_TREE]) + slope * slope * n * splat(1 / 12 / theta[VAR_MEASUREMENT])
    )
    for _ in range(2):  # all increments and the tree's effect, by one factor
        step = width * normal(lane_rng)
        factor = exp(step)
        for t in range(len(rows)):
            rows[t, NEW_D] = rows[0, D] + factor * (rows[t, D] - rows[0, D])
        prior = (
            step
            * (step + splat(2.0) * (trees[B] - splat(theta[MU])))
            * splat(0.5 / theta[VAR_TREE])
        )
        taken = _accepted(lane_rng, _likelihood_gain(rows, trees, theta) - prior, rows[0, GROWS])
        trees[B] += taken * step
        for t in range(len(rows)):
            rows[t, D], rows[t, G] = (
                _either(taken, rows[t, NEW_D], rows[t, D]),
                rows[t, G] + taken * step,
            )
    _draw_level(lane_rng, rows, trees, theta)


# The Gibbs updates of the four parameters, and the non-centred ones that free their variances.


@inner
def _adopt(table: Lanes) -> None:
    for t in range(len(table)):
        table[t, D], table[t, G] = table[t, NEW_D], table[t, NEW_G]


@inner
def _rescale_process(
    rng: Generator, lane_rng: Lanes, blocks: Blocks, theta: FloatArray, prior: FloatArray
) -> None:
    """Scales var_process with every yearly deviation, keeping each tree's whole growth.

    This non-centred step, interwoven with the centred draw, frees it when tapes are noisy.
    """
    starts, table, forest = blocks
    information = 8 * len(table) * (0.002 + 0.1 * math.exp(2 * theta[MU]) / theta[VAR_MEASUREMENT])
    step = min(2 / math.sqrt(information), 0.5) * rng.standard_normal()
    factor, gain = splat(math.exp(step)), splat(0.0)
    for k in range(len(forest)):
        rows, trees = table[starts[k] : starts[k + 1]], forest[k]
        rows[0, NEW_D] = grown = splat(0.0)
        for t in range(len(rows) - 1):
            rows[t, NEW_G] = trees[B] + factor * (rows[t, G] - trees[B])
            rows[t + 1, NEW_D] = rows[t, NEW_D] + _either(
                rows[t, GROWS], exp(rows[t, NEW_G]), splat(0.0)
            )
            grown += rows[t, GROWS] * (rows[t + 1, D] - rows[t, D])
        stretch = _either(rows[0, GROWS], grown / rows[len(rows) - 1, NEW_D], splat(1.0))
        lift = log(stretch)
        for t in range(len(rows)):
            rows[t, NEW_D], rows[t, NEW_G] = (
                rows[0, D] + stretch * rows[t, NEW_D],
                rows[t, GROWS] * (rows[t, NEW_G] + lift),
            )
        trees[NEW_B] = trees[B] + lift
        gain += _likelihood_gain(rows, trees, theta)
        gain -= (
            lift
            * (lift + splat(2.0) * (trees[B] - splat(theta[MU])))
            * splat(0.5 / theta[VAR_TREE])
        )
    prior_gain = (
        -2 * prior[GROWTH_SHAPE] * step
        - prior[GROWTH_SCALE] * (math.exp(-2 * step) - 1) / theta[VAR_PROCESS]
    )
    if accept(rng, total(gain) + prior_gain):
        theta[VAR_PROCESS] *= math.exp(2 * step)
        _adopt(table)
        for k in range(len(forest)):
            forest[k, B] = forest[k, NEW_B]
    for k in range(len(forest)):
        _draw_level(lane_rng, table[starts[k] : starts[k + 1]], forest[k], theta)


@inner
def _rescale_measurement(
    rng: Generator, blocks: Blocks, theta: FloatArray, prior: FloatArray
) -> None:
    """Scales var_measurement with every residual, which frees it when tapes are precise.

    The new variance comes from its prior, so that only the increments have a say.
    """
    starts, table, forest = blocks
    variance = prior[TAPE_SCALE] / rng.standard_gamma(prior[TAPE_SHAPE])
    factor, half = (
        splat(math.sqrt(variance / theta[VAR_MEASUREMENT]) - 1),
        splat(0.5 / theta[VAR_PROCESS]),
    )
    gain = splat(0.0)
    for t in range(len(table)):
        table[t, NEW_D] = table[t, D] + factor * table[t, SEEN] * (table[t, D] - table[t, Y])
    for k in range(len(forest)):
        for t in range(starts[k], starts[k + 1] - 1):
            increment = _either(table[t, GROWS], table[t + 1, NEW_D] - table[t, NEW_D], splat(1.0))
            table[t, NEW_G] = log(increment)
            gain += _either(
                increment,
                table[t, GROWS] * _increment_gain(table[t, G], table[t, NEW_G], forest[k, B], half),
                splat(-math.inf),
            )
    if accept(rng, total(gain)):
        theta[VAR_MEASUREMENT] = variance
        _adopt(table)


@inner
def _draw_parameters(
    rng: Generator, lane_rng: Lanes, blocks: Blocks, theta: FloatArray, prior: FloatArray
) -> None:
    """The Gibbs steps. mu is drawn with the tree effects integrated out."""
    starts, table, forest = blocks
    var_process, var_tree = splat(theta[VAR_PROCESS]), splat(theta[VAR_TREE])
    weights = pulled = trees = years = seen = between = within = errors = splat(0.0)
    for k in range(len(forest)):
        logs, n = splat(0.0), forest[k, YEARS]
        for t in range(starts[k], starts[k + 1]):
            logs += table[t, GROWS] * table[t, G]
        forest[k, MEAN] = _either(n, logs / n, splat(0.0))
        weight = n / (n * var_tree + var_process)
        weights, pulled = weights + weight, pulled + weight * forest[k, MEAN]
    precision = 1 / prior[MU_VARIANCE] + total(weights)
    theta[MU] = (
        prior[MU_MEAN] / prior[MU_VARIANCE] + total(pulled)
    ) / precision + rng.standard_normal() / math.sqrt(precision)
    mu = splat(theta[MU])
    for k in range(len(forest)):
        rows, data_precision = table[starts[k] : starts[k + 1]], forest[k, YEARS] / var_process
        variance, real = splat(1.0) / (data_precision + splat(1.0) / var_tree), rows[0, GROWS]
        forest[k, B] = b = (data_precision * forest[k, MEAN] + mu / var_tree) * variance + sqrt(
            variance
        ) * normal(lane_rng)
        between, errors = between + real * (b - mu) * (b - mu), errors + _residual_sums(rows, D)[1]
        trees, years, seen = trees + real, years + forest[k, YEARS], seen + real * forest[k, VISITS]
        for t in range(len(rows)):
            within += rows[t, GROWS] * (rows[t, G] - b) * (rows[t, G] - b)
    theta[VAR_TREE] = (prior[GROWTH_SCALE] + total(between) / 2) / rng.standard_gamma(
        prior[GROWTH_SHAPE] + total(trees) / 2
    )
    theta[VAR_PROCESS] = (prior[GROWTH_SCALE] + total(within) / 2) / rng.standard_gamma(
        prior[GROWTH_SHAPE] + total(years) / 2
    )
    theta[VAR_MEASUREMENT] = (prior[TAPE_SCALE] + total(errors) / 2) / rng.standard_gamma(
        prior[TAPE_SHAPE] + total(seen) / 2
    )
