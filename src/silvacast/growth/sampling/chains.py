"""Runs a sampler's chains until they agree, or says that they do not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, cast

import numpy as np
from numpy.typing import NDArray

from silvacast.core.arrays import FloatArray
from silvacast.core.record import Log
from silvacast.numerics.compiled import inlined, on_all_cores

CHAINS = 4
GOOD_RHAT, GOOD_ESS = 1.01, 400
KEPT_DRAWS = 400  # of the trees' states, over all chains
FIRST_SWEEPS = 200


@inlined
def accept(rng: np.random.Generator, log_ratio: float) -> bool:
    """The Metropolis rule. A ratio that is not a number is refused."""
    return log_ratio >= 0 or rng.standard_exponential() > -log_ratio


class KeptDraw(NamedTuple):
    """The trees' states at one sweep. There are many, so they are held in single precision."""

    parameters: FloatArray
    rate: FloatArray  # (tree,)
    drift: FloatArray  # (tree,), at the last visit
    dbh: FloatArray  # (knot,)
    faults: NDArray[np.int8] | None  # (visit,), in a model that has them

    @classmethod
    def of(
        cls,
        parameters: FloatArray,
        rate: FloatArray,
        drift: FloatArray,
        dbh: FloatArray,
        faults: NDArray[np.int8] | None = None,
    ) -> KeptDraw:
        def single(values: FloatArray) -> FloatArray:
            return cast(FloatArray, values.astype(np.float32))

        return cls(single(parameters), single(rate), single(drift), single(dbh), faults)


class Chain(Protocol):
    def advance(self, sweeps: int, kept: int) -> tuple[FloatArray, list[KeptDraw]]:
        """The parameters of every sweep, and the trees' states at `kept` evenly spaced ones."""


@dataclass(frozen=True)
class Sampled:
    """`draws` is (chain, sweep, parameter)."""

    draws: FloatArray
    kept: list[KeptDraw]
    ess: FloatArray
    rhat: FloatArray

    @property
    def converged(self) -> bool:
        return bool((self.rhat <= GOOD_RHAT).all() and (self.ess >= GOOD_ESS).all())


def diagnose(draws: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Bulk effective sample size, and rank-normalised split R-hat (Vehtari et al. 2021)."""
    from arviz_stats.base import array_stats

    by_parameter = np.moveaxis(draws, -1, 0)
    return np.asarray(array_stats.ess(by_parameter)), np.asarray(array_stats.rhat(by_parameter))


def run(
    chains: Sequence[Chain], most_sweeps: int, discarded: float, kept: int, log: Log
) -> Sampled:
    """Lengthens the run by half at a time. The first `discarded` share of it is never used."""

    def advance(sweeps: int, states: int) -> list[tuple[FloatArray, list[KeptDraw]]]:
        return on_all_cores(lambda chain: chain.advance(sweeps, states), chains)

    trace = np.stack([draws for draws, _ in advance(FIRST_SWEEPS, 0)])
    while True:
        done = trace.shape[1]
        log.step("Sampling until the chains agree", done, most_sweeps)
        more = max(min(done // 2, most_sweeps - done), FIRST_SWEEPS)
        found = advance(more, kept // len(chains))
        trace = np.concatenate([trace, np.stack([draws for draws, _ in found])], axis=1)
        used = trace[:, max(int(discarded * trace.shape[1]), FIRST_SWEEPS) :]
        used = used[:, :: 1 + used.shape[1] // 5000]
        states = [draw for _, own in found for draw in own]
        sampled = Sampled(used, states, *diagnose(used))
        if sampled.converged or trace.shape[1] >= most_sweeps:
            return sampled
