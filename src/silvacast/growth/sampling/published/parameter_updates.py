"""The Gibbs updates of the four parameters, and the non-centred ones that free their variances."""

from __future__ import annotations

import math

from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.growth.sampling.chains import accept
from silvacast.growth.sampling.published.blocks import (
    GROWS,
    GROWTH_SCALE,
    GROWTH_SHAPE,
    MEAN,
    MU,
    MU_MEAN,
    MU_VARIANCE,
    NEW_B,
    NEW_D,
    NEW_G,
    SEEN,
    TAPE_SCALE,
    TAPE_SHAPE,
    VAR_MEASUREMENT,
    VAR_PROCESS,
    VAR_TREE,
    VISITS,
    YEARS,
    B,
    D,
    Forest,
    G,
    Y,
    draw_level,
    either,
    increment_gain,
    likelihood_gain,
    residual_sums,
)
from silvacast.numerics.compiled import inner
from silvacast.numerics.lane_math import exp, log, normal, sqrt, total
from silvacast.numerics.lanes import Lanes, splat


@inner
def _adopt(table: Lanes) -> None:
    for t in range(len(table)):
        table[t, D], table[t, G] = table[t, NEW_D], table[t, NEW_G]


@inner
def rescale_process(
    rng: Generator, lane_rng: Lanes, data: Forest, theta: FloatArray, prior: FloatArray
) -> None:
    """Scales var_process with every yearly deviation, keeping each tree's whole growth.

    This non-centred step, interwoven with the centred draw, frees it when tapes are noisy.
    """
    starts, table, forest = data
    information = 8 * len(table) * (0.002 + 0.1 * math.exp(2 * theta[MU]) / theta[VAR_MEASUREMENT])
    step = min(2 / math.sqrt(information), 0.5) * rng.standard_normal()
    factor, gain = splat(math.exp(step)), splat(0.0)
    for k in range(len(forest)):
        rows, trees = table[starts[k] : starts[k + 1]], forest[k]
        rows[0, NEW_D] = grown = splat(0.0)
        for t in range(len(rows) - 1):
            rows[t, NEW_G] = trees[B] + factor * (rows[t, G] - trees[B])
            rows[t + 1, NEW_D] = rows[t, NEW_D] + either(
                rows[t, GROWS], exp(rows[t, NEW_G]), splat(0.0)
            )
            grown += rows[t, GROWS] * (rows[t + 1, D] - rows[t, D])
        stretch = either(rows[0, GROWS], grown / rows[len(rows) - 1, NEW_D], splat(1.0))
        lift = log(stretch)
        for t in range(len(rows)):
            rows[t, NEW_D], rows[t, NEW_G] = (
                rows[0, D] + stretch * rows[t, NEW_D],
                rows[t, GROWS] * (rows[t, NEW_G] + lift),
            )
        trees[NEW_B] = trees[B] + lift
        gain += likelihood_gain(rows, trees, theta)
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
        draw_level(lane_rng, table[starts[k] : starts[k + 1]], forest[k], theta)


@inner
def rescale_measurement(rng: Generator, data: Forest, theta: FloatArray, prior: FloatArray) -> None:
    """Scales var_measurement with every residual, which frees it when tapes are precise.

    The new variance comes from its prior, so that only the increments have a say.
    """
    starts, table, forest = data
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
            increment = either(table[t, GROWS], table[t + 1, NEW_D] - table[t, NEW_D], splat(1.0))
            table[t, NEW_G] = log(increment)
            gain += either(
                increment,
                table[t, GROWS] * increment_gain(table[t, G], table[t, NEW_G], forest[k, B], half),
                splat(-math.inf),
            )
    if accept(rng, total(gain)):
        theta[VAR_MEASUREMENT] = variance
        _adopt(table)


@inner
def draw_parameters(
    rng: Generator, lane_rng: Lanes, data: Forest, theta: FloatArray, prior: FloatArray
) -> None:
    """The Gibbs steps. mu is drawn with the tree effects integrated out."""
    starts, table, forest = data
    var_process, var_tree = splat(theta[VAR_PROCESS]), splat(theta[VAR_TREE])
    weights = pulled = trees = years = seen = between = within = errors = splat(0.0)
    for k in range(len(forest)):
        logs, n = splat(0.0), forest[k, YEARS]
        for t in range(starts[k], starts[k + 1]):
            logs += table[t, GROWS] * table[t, G]
        forest[k, MEAN] = either(n, logs / n, splat(0.0))
        weight = n / (n * var_tree + var_process)
        weights, pulled = weights + weight, pulled + weight * forest[k, MEAN]
    precision = 1 / prior[MU_VARIANCE] + total(weights)
    theta[MU] = (
        prior[MU_MEAN] / prior[MU_VARIANCE] + total(pulled)
    ) / precision + rng.standard_normal() / math.sqrt(precision)
    mu = splat(theta[MU])
    for k in range(len(forest)):
        rows, own = table[starts[k] : starts[k + 1]], forest[k, YEARS] / var_process
        variance, real = splat(1.0) / (own + splat(1.0) / var_tree), rows[0, GROWS]
        forest[k, B] = b = (own * forest[k, MEAN] + mu / var_tree) * variance + sqrt(
            variance
        ) * normal(lane_rng)
        between, errors = between + real * (b - mu) * (b - mu), errors + residual_sums(rows, D)[1]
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
