"""How the paper's sampler holds its trees, eight to a block, and the small steps on a block.

A block's rows are years. D is the true diameter and G the log of the increment that follows it;
Y is the measurement, where SEEN is 1; GROWS is 1 where a tree has a following year. B is mu plus
the tree's effect. Every function works on all the lanes at once.
"""

from __future__ import annotations

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import log, normal, sqrt, uniform
from silvacast.numerics.lanes import Lanes, if_above, splat

MU, VAR_PROCESS, VAR_TREE, VAR_MEASUREMENT = range(4)
Y, SEEN, GROWS, D, G, NEW_D, NEW_G = range(7)  # columns of a block
B, NEW_B, MEAN, YEARS, VISITS = range(5)  # of a block's trees; YEARS is 0 in an empty lane
MU_MEAN, MU_VARIANCE, GROWTH_SHAPE, GROWTH_SCALE, TAPE_SHAPE, TAPE_SCALE = range(6)  # of the prior
Forest = tuple[IntArray, Lanes, Lanes]  # each block's first row, all rows, and each block's trees


@inlined
def accepted(lane_rng: Lanes, ratio: Lanes, allowed: Lanes) -> Lanes:
    """The Metropolis rule: 1 in the lanes that take their proposal."""
    return if_above(ratio, log(uniform(lane_rng)), allowed, splat(0.0))


@inlined
def either(taken: Lanes, new: Lanes, old: Lanes) -> Lanes:
    return if_above(taken, splat(0.0), new, old)


@inlined
def increment_gain(old: Lanes, new: Lanes, b: Lanes, half_precision: Lanes) -> Lanes:
    """In an increment's log density, when its logarithm changes."""
    return (old - new) * (splat(1.0) + (old + new - b - b) * half_precision)


@inlined
def residual_sums(rows: Lanes, column: int) -> tuple[Lanes, Lanes]:
    """Their sum, and their sum of squares."""
    plain = squares = splat(0.0)
    for t in range(len(rows)):
        residual = (rows[t, Y] - rows[t, column]) * rows[t, SEEN]
        plain, squares = plain + residual, squares + residual * residual
    return plain, squares


@inlined
def likelihood_gain(rows: Lanes, trees: Lanes, theta: FloatArray) -> Lanes:
    """The log-likelihood that NEW_D gains on D, with each tree's level integrated out."""
    (old, old_squares), (new, new_squares) = residual_sums(rows, D), residual_sums(rows, NEW_D)
    gain = old_squares - new_squares - (old * old - new * new) / trees[VISITS]
    return gain * splat(0.5 / theta[VAR_MEASUREMENT])


@inner
def draw_level(lane_rng: Lanes, rows: Lanes, trees: Lanes, theta: FloatArray) -> None:
    shift = residual_sums(rows, D)[0] / trees[VISITS] + sqrt(
        splat(theta[VAR_MEASUREMENT]) / trees[VISITS]
    ) * normal(lane_rng)
    for t in range(len(rows)):
        rows[t, D] += shift
