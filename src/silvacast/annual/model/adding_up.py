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
    some = stock[:, reported, :SOME_DRAWS]
    levels = some.mean(axis=1, keepdims=True)
    target = total.stock[0, reported, 0].mean(keepdims=True)
    factors = _factors(levels[..., 0], _doubts(levels), target)
    if groups.accounts and total.accounts and shapes:
        _move_flows(*shapes, factors[:, 0], np.convolve(reported, [0.5, 0.5]) / reported.sum())
        moved, targets = groups.accounts.turns, total.accounts.turns[0, :, 0]
    else:
        stock *= factors[..., None]
        moved, targets = stock, total.stock[0, :, 0]
    doubts = _doubts(ratio(moved[..., :SOME_DRAWS], np.abs(levels)))
    moved *= _factors(moved[..., 0], doubts, targets)[..., None]
    if groups.accounts:
        stock[:] = (moved[:, :-1] + moved[:, 1:]) / 2

    lower, upper = quantiles(some[..., 1:], [0.025, 0.975])
    strained = ((stock[:, reported, 0] < lower) | (stock[:, reported, 0] > upper)).sum(axis=1)
    if names := [f"{group} {groups.variable}" for group in compress(groups.groups, strained)]:
        log.warn(
            f"To add up to the total, {listing(names, 6)} had to move beyond what the group's "
            "own plots suggest. Use the total, or fewer and larger groups."
        )


def _move_flows(groups: Shapes, total: Shapes, levels: FloatArray, centre: FloatArray) -> None:
    """Scales each stock by its `levels`, and each stream to the total's.

    A stock that its flows carry moves with them, but keeps its average, whose weights are `centre`.
    """
    scales = np.where(groups.carried, levels, 1)[:, None, None]
    amounts = scales * _stream_amounts(groups)
    moved = amounts * _factors(amounts, np.minimum(groups.doubts, 1), _stream_amounts(total)[0])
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
    """(group, stream, year)."""
    by_rate = ratio(shapes.flows[..., 0], OF_FLOW @ shapes.streams)
    return np.asarray(shapes.streams * (OF_FLOW.T @ by_rate))


def _doubts(draws: FloatArray) -> FloatArray:
    """The variance as a share of the estimate's square, from a range that no tail can inflate."""
    below, above = quantiles(draws[..., 1:], [0.16, 0.84])
    return np.minimum(ratio((above - below) / 2, np.abs(draws[..., 0])) ** 2, 1)


def _factors(estimates: FloatArray, doubts: FloatArray, total: FloatArray) -> FloatArray:
    """Groups are along the first axis."""
    doubts, gap = doubts + 1e-9, total - estimates.sum(axis=0)
    factors = 1 + doubts * np.sign(estimates) * ratio(gap, (doubts * np.abs(estimates)).sum(axis=0))
    if (estimates >= 0).all():
        factors = np.clip(factors, 1 / FURTHEST, FURTHEST)
        factors *= ratio(total, (factors * estimates).sum(axis=0), otherwise=1)
    return np.asarray(factors)
