"""Makes the groups of one population add up to its own fit. The least certain move most.

The factors are found on the point estimates, and applied to every draw.
"""

from __future__ import annotations

from itertools import compress

import numpy as np

from silvacast.annual.model.accounts import Shapes
from silvacast.annual.posterior.draws import Posterior, quantiles
from silvacast.core.arrays import FloatArray, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.fia.codes.measures import FLOWS, SIGNS, STREAMS

SOME_DRAWS = 1024  # enough to tell which groups are the less certain
FURTHEST = 5  # times; what is left of a gap is then shared in proportion
OF_FLOW = 1.0 * np.equal.outer(FLOWS, list(STREAMS.values()))  # (flow, stream)


def add_up(
    groups: Posterior, total: Posterior, log: Log, shapes: tuple[Shapes, Shapes] | None = None
) -> None:
    """Moves the `groups`' draws in place. With accounts, the two need their `shapes`.

    The levels move first, then each stream, and then what is left of each year's stock. So a group
    whose change is sure keeps it, however unsure its level.
    """
    stock = groups.stock
    reported = (total.spans[0, 0] <= total.years) & (total.years <= total.spans[0, 1])
    some_draws = stock[:, reported, :SOME_DRAWS]
    levels = some_draws.mean(axis=1, keepdims=True)
    target = total.stock[0, reported, 0].mean(keepdims=True)
    factors = _factors(levels[..., 0], _relative_variances(levels), target)
    if groups.accounts and total.accounts and shapes:
        _move_flows(*shapes, factors[:, 0], np.convolve(reported, [0.5, 0.5]) / reported.sum())
        moved, targets = groups.accounts.turns, total.accounts.turns[0, :, 0]
    else:
        stock *= factors[..., None]
        moved, targets = stock, total.stock[0, :, 0]
    variances = _relative_variances(ratio(moved[..., :SOME_DRAWS], np.abs(levels)))
    moved *= _factors(moved[..., 0], variances, targets)[..., None]
    if groups.accounts:
        stock[:] = (moved[:, :-1] + moved[:, 1:]) / 2

    lower, upper = quantiles(some_draws[..., 1:], [0.025, 0.975])
    strained = ((stock[:, reported, 0] < lower) | (stock[:, reported, 0] > upper)).sum(axis=1)
    if names := [f"{group} {groups.variable}" for group in compress(groups.groups, strained)]:
        log.warn(
            f"To add up to the total, {listing(names, 6)} had to move beyond what the group's "
            "own plots suggest. Use the total, or fewer and larger groups."
        )


def _move_flows(groups: Shapes, total: Shapes, levels: FloatArray, centre: FloatArray) -> None:
    """Scales each group's stock by its factor in `levels`, and each stream to the total's.

    A stock that its flows carry moves with them, but keeps its average. `centre` has the weights of
    the turns of the years in that average.
    """
    scales = np.where(groups.carried, levels, 1)[:, None, None]
    amounts = scales * _stream_amounts(groups)
    moved = amounts * _factors(
        amounts, np.minimum(groups.log_variances, 1), _stream_amounts(total)[0]
    )
    moves = ratio(OF_FLOW @ moved, OF_FLOW @ amounts, otherwise=1)[..., None]
    signs = np.array([SIGNS[flow] for flow in FLOWS])[:, None, None]
    for g, (turns, flows) in enumerate(zip(groups.stock, groups.flows, strict=True)):
        turns *= levels[g]
        if groups.carried[g]:
            gained = np.zeros_like(turns)
            gained[1:] = (signs * scales[g] * (moves[g] - 1) * flows).sum(axis=0).cumsum(axis=0)
            turns += np.maximum(gained - centre @ gained, -turns / 2)
        flows *= scales[g] * moves[g]


def _stream_amounts(shapes: Shapes) -> FloatArray:
    """(group, stream, year): the point estimate of each flow, split among its streams."""
    by_rate = ratio(shapes.flows[..., 0], OF_FLOW @ shapes.streams)
    return np.asarray(shapes.streams * (OF_FLOW.T @ by_rate))


def _relative_variances(draws: FloatArray) -> FloatArray:
    """The variance of (..., draw) `draws`, as a share of the estimate's square.

    It is taken from a range that no tail can inflate.
    """
    below, above = quantiles(draws[..., 1:], [0.16, 0.84])
    return np.minimum(ratio((above - below) / 2, np.abs(draws[..., 0])) ** 2, 1)


def _factors(estimates: FloatArray, variances: FloatArray, total: FloatArray) -> FloatArray:
    """The factors that make (group, ...) `estimates` add up to the `total`.

    Each group takes a share of the gap in proportion to its size and its relative variance.
    """
    variances, gap = variances + 1e-9, total - estimates.sum(axis=0)
    factors = 1 + variances * np.sign(estimates) * ratio(
        gap, (variances * np.abs(estimates)).sum(axis=0)
    )
    if (estimates >= 0).all():
        factors = np.clip(factors, 1 / FURTHEST, FURTHEST)
        factors *= ratio(total, (factors * estimates).sum(axis=0), otherwise=1)
    return np.asarray(factors)
