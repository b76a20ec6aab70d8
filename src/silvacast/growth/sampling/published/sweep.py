"""A sweep of the sampler of Valle (2011), Appendix A, on eight trees at a time."""

from __future__ import annotations

from numpy.random import Generator

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.growth.sampling.published.blocks import B
from silvacast.growth.sampling.published.diameter_updates import (
    between_neighbours,
    from_measurements,
    whole_trajectory,
)
from silvacast.growth.sampling.published.parameter_updates import (
    draw_parameters,
    rescale_measurement,
    rescale_process,
)
from silvacast.numerics.compiled import kernel
from silvacast.numerics.lanes import view

SELDOM = 32  # sweeps between the moves that precise tapes hardly need


@kernel
def sweeps(
    rng: Generator,
    starts: IntArray,
    state: tuple[FloatArray, ...],
    prior: FloatArray,
    noisy: bool,
    trace: FloatArray,
) -> None:
    """`state` is the blocks' rows, their trees, the lanes' random state, and the parameters."""
    table, forest, lane_rng, theta = view(state[0]), view(state[1]), view(state[2]), state[3]
    data = starts, table, forest
    for sweep in range(len(trace)):
        seldom = rng.random() < 1 / SELDOM
        for k in range(len(forest)):
            rows = table[starts[k] : starts[k + 1]]
            if not noisy or seldom:
                from_measurements(lane_rng, rows, forest[k, B], theta)
            between_neighbours(lane_rng, rows, forest[k, B], theta, noisy or seldom)
            if noisy or seldom:
                whole_trajectory(lane_rng, rows, forest[k], theta)
        draw_parameters(rng, lane_rng, data, theta, prior)
        if noisy:
            rescale_process(rng, lane_rng, data, theta, prior)
        else:
            rescale_measurement(rng, data, theta, prior)
        for k in range(4):
            trace[sweep, k] = theta[k]
