"""Runs a sampler's chains until they agree, or says that they do not."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from operator import methodcaller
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

    parameters: FloatArray  # (parameter,)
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
        """The (sweep, parameter) trace, and the trees' states at `kept` evenly spaced sweeps."""


@dataclass(frozen=True)
class Sampled:
    """The sweeps in use, and their diagnostics."""

    draws: FloatArray  # (chain, sweep, parameter)
    kept: list[KeptDraw]
    ess: FloatArray  # (parameter,)
    tail_ess: FloatArray  # (parameter,)
    rhat: FloatArray  # (parameter,)

    @property
    def fewest(self) -> float:
        """The fewest effective draws of any parameter, in its bulk or in its tails."""
        return float(np.min([self.ess, self.tail_ess]))

    @property
    def converged(self) -> bool:
        return self.fewest >= GOOD_ESS and bool(self.rhat.max() <= GOOD_RHAT)


def diagnose(draws: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Bulk and tail effective size, and rank-normalised split R-hat (Vehtari et al. 2021).

    Each is by parameter, from (chain, sweep, parameter) draws.
    """
    from arviz_stats.base import array_stats

    by_parameter = np.moveaxis(draws, -1, 0)
    tail = array_stats.ess(by_parameter, method="tail", prob=(0.05, 0.95))
    return (
        np.asarray(array_stats.ess(by_parameter)),
        np.asarray(tail),
        np.asarray(array_stats.rhat(by_parameter)),
    )


def run(
    chains: Sequence[Chain],
    most_sweeps: int,
    discarded: float,
    log: Log,
    warm_up: int = FIRST_SWEEPS,
    at_once: int | None = None,
) -> Sampled:
    """Lengthens the run until it is enough. The chains report back every `at_once` sweeps.

    Neither the `warm_up` nor the first `discarded` share of the run is used.
    """
    parts: list[FloatArray] = []

    def advance(sweeps: int, states: int) -> list[KeptDraw]:
        slices = -(-sweeps // (at_once or sweeps))
        kept, goal = [], sum(part.shape[1] for part in parts) + sweeps
        bounds = np.linspace(0, [sweeps, states], slices + 1).astype(int)
        for count, keep in np.diff(bounds, axis=0):
            log.step("Sampling until the chains agree", sum(part.shape[1] for part in parts), goal)
            step = methodcaller("advance", int(count), int(min(keep, count)))
            advanced = on_all_cores(step, chains)
            parts.append(np.stack([trace for trace, _ in advanced]))
            kept += [draw for _, draws in advanced for draw in draws]
        return kept

    advance(warm_up, 0)
    more, span, states = 2 * FIRST_SWEEPS, 1, list[KeptDraw]()
    while True:
        done = more + sum(part.shape[1] for part in parts)
        start = max(int(discarded * done), warm_up)
        states = _thinned(states, span, more, done - start, len(chains))
        states += advance(more, (KEPT_DRAWS - len(states)) // len(chains))
        span = done - start
        used = np.concatenate(parts, axis=1)[:, start :: 1 + span // 5000]
        sampled = Sampled(used, states, *diagnose(used))
        if sampled.converged or done >= most_sweeps:
            return sampled
        # R-hat wanders too much to say how long the run must be, but the effective size does not.
        lacking = np.nan_to_num(GOOD_ESS / sampled.fewest, nan=2) - 1
        # Where a sweep is slow, looking often saves the most.
        least = np.clip(at_once or done, 0.04 * done, 0.15 * done)
        more = max(min(int(max(min(lacking, 1) / 2 * done, least)), most_sweeps - done), 20)


def _thinned(
    states: list[KeptDraw], span: int, more: int, next_span: int, chains: int
) -> list[KeptDraw]:
    """Thins the states of `span` sweeps, so that with those of `more` they are evenly spread.

    The sweeps in use will then be the last `next_span`, so the oldest states may drop out.
    """
    per_chain = KEPT_DRAWS // chains
    staying = KEPT_DRAWS - chains * min(per_chain * more // next_span + 1, per_chain)
    in_use = states[-max(int(len(states) * (next_span - more) / span), staying) :]
    return [in_use[n] for n in np.linspace(0, len(in_use) - 1, staying).astype(int)]
