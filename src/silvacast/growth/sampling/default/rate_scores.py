"""Each tree's log rate as a score, which stays put while the joint steps move the parameters.

A rate lies between what the regression expects and what the tree's own growth shows, by their
variances. Held fixed, the rates would pin those variances down, and the chain would crawl. So they
follow a rough normal guess of their posterior. A poor guess slows the chain, but biases nothing.
"""

from __future__ import annotations

from silvacast.growth.sampling.default.likelihood import Scales, scales_of
from silvacast.growth.sampling.default.state import AMONG_TREES, State
from silvacast.growth.sampling.default.tree_data import (
    DRIFT_SHARE,
    OWN_LOG_RATE,
    SIZE,
    TAPE_SHARE,
    YEARLY_SHARE,
    TreeData,
)
from silvacast.numerics.compiled import inlined, inner
from silvacast.numerics.lane_math import log, sqrt, total
from silvacast.numerics.lanes import Lanes, splat, view


@inlined
def _guess(guide: Lanes, expected: Lanes, sd: float, scales: Scales) -> tuple[Lanes, Lanes]:
    """The mean, and the standard deviation as a share of `sd`."""
    tape = splat(scales.error_base) + splat(scales.error_slope) * guide[SIZE]
    variance = guide[TAPE_SHARE] * (tape * tape + splat(scales.rounding_variance)) + (
        splat(scales.drift_variance) * guide[DRIFT_SHARE]
        + splat(scales.yearly_variance) * guide[YEARLY_SHARE]
    )
    left = variance / (variance + splat(sd * sd))
    return guide[OWN_LOG_RATE] + left * (expected - guide[OWN_LOG_RATE]), sqrt(left)


@inlined
def _log_density(deviation: Lanes, sd: float, narrowing: Lanes) -> Lanes:
    """Of a score: the prior of its rate, with the Jacobian."""
    return log(narrowing) - deviation * deviation * splat(0.5 / (sd * sd))


@inlined
def rates_of(
    scores: Lanes, guide: Lanes, expected: Lanes, sd: float, scales: Scales
) -> tuple[Lanes, Lanes]:
    """A block's log rates, and the log density of their scores."""
    mean, narrowing = _guess(guide, expected, sd, scales)
    rates = mean + splat(sd) * narrowing * scores
    return rates, _log_density(rates - expected, sd, narrowing)


@inner
def set_scores(data: TreeData, state: State) -> float:
    """From the log rates. Returns the log density of all the scores."""
    rates, expected, scores = view(state.log_rates), view(state.expected), view(state.scores)
    sd, scales, whole = state.spreads[AMONG_TREES], scales_of(state.theta, data), splat(0.0)
    for block in range(len(rates)):
        mean, narrowing = _guess(view(data.guides)[block], expected[block], sd, scales)
        scores[block] = (rates[block] - mean) / (splat(sd) * narrowing)
        whole += view(data.real)[block] * _log_density(
            rates[block] - expected[block], sd, narrowing
        )
    return float(total(whole))
