"""The state-space model of Valle (2011), Appendix A, in millimetres and years.

See "Tree: The paper's method" in docs/methods.md.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.growth.sampling import chains
from silvacast.growth.sampling.chains import KeptDraw
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sampling.published.sweep import (
    GROWTH_SCALE,
    GROWTH_SHAPE,
    MU_MEAN,
    MU_VARIANCE,
    NEW_D,
    TAPE_SCALE,
    TAPE_SHAPE,
    VAR_PROCESS,
    VISITS,
    B,
    D,
    sweeps,
)
from silvacast.growth.sources.visits import Visits
from silvacast.numerics.lane_math import generator
from silvacast.numerics.lanes import WIDTH, zeros

PARAMETERS = ("mu", "var_process", "var_tree", "var_measurement")
MEASUREMENT_SD = 0.25  # a greatest error of 1 mm, taken as four standard deviations
MOST_YEAR_SWEEPS = 4e8  # a chain's work, in tree-years × sweeps


def fit_published(visits: Visits, measurement_sd: float | None, seed: int, log: Log) -> Posterior:
    first = visits.time[visits.starts[:-1]]
    spans = (visits.last_time - first).astype(np.int64) + 1
    starts = np.r_[0, np.cumsum(spans)]
    check_limit(
        "visits in a fit", starts[-1], "Every year of every tree", "Split the trees with `by`."
    )
    observed = np.full(starts[-1], np.nan)
    offsets = (starts[:-1] - first)[visits.tree_of].astype(int)
    observed[offsets + visits.time.astype(int)] = visits.dbh
    prior = paper_prior(len(visits.dbh), measurement_sd or MEASUREMENT_SD)
    rng = np.random.default_rng(seed)
    runs = [Chain(chain_rng, starts, observed, prior) for chain_rng in rng.spawn(chains.CHAINS)]
    most = int(np.clip(MOST_YEAR_SWEEPS / len(observed), 400, 200_000))
    sampled = chains.run(runs, most, 0.5, log)
    increments = np.diff(visits.dbh)[np.diff(visits.tree_of) == 0]
    falls = np.mean(increments < -5 * np.sqrt(prior[TAPE_SCALE] / prior[TAPE_SHAPE]))
    if falls > 0.01:
        log.warn(
            f"{falls:.0%} of the increments are more negative than the paper's prior for tape "
            "error allows, so errors are taken for growth. Use the default method, or "
            "`measurement_error`."
        )
    knots = np.arange(starts[-1]) + np.repeat(first - starts[:-1], spans)
    prior_draws, no_faults = draw_prior(prior, 4000, rng), np.zeros((len(visits.dbh), 2))
    return Posterior.of(
        "published", PARAMETERS, visits, sampled, prior_draws, starts, knots, no_faults
    )


def paper_prior(observations: int, measurement_sd: float = MEASUREMENT_SD) -> FloatArray:
    """The prior's six numbers, MU_MEAN to TAPE_SCALE. The tape's prior weighs as the data do."""
    shape = observations / 2
    return np.array([1, 1000, 2.001, 0.1001, shape, measurement_sd**2 * (shape - 1)])


def draw_prior(prior: FloatArray, count: int, rng: np.random.Generator) -> FloatArray:
    """(draw, parameter) values from the prior, in the order of PARAMETERS."""
    variances = prior[[GROWTH_SCALE, GROWTH_SCALE, TAPE_SCALE]] / rng.standard_gamma(
        prior[[GROWTH_SHAPE, GROWTH_SHAPE, TAPE_SHAPE]], (count, 3)
    )
    return np.column_stack(
        [rng.normal(prior[MU_MEAN], np.sqrt(prior[MU_VARIANCE]), count), variances]
    )


@dataclass
class Chain:
    """One chain. It starts from its own jittered trajectories, and parameters far apart."""

    rng: np.random.Generator
    starts: IntArray  # (tree + 1,): each tree's first knot. It has one for every year
    observed: FloatArray  # (knot,): the measured diameter, or NaN
    prior: FloatArray  # as `paper_prior` gives it

    def __post_init__(self) -> None:
        y, rng, known = self.observed, self.rng, ~np.isnan(self.observed)
        first = np.repeat(self.starts[:-1], np.diff(self.starts))
        filled = np.interp(np.arange(len(y)), np.flatnonzero(known), y[known])
        increments = np.diff(filled, append=0)
        inside = np.ones(len(y), bool)
        inside[self.starts[1:] - 1] = False
        typical, error = (
            max(increments[inside].mean(), 0.05),
            self.prior[TAPE_SCALE] / max(self.prior[TAPE_SHAPE] - 1, 0.5),
        )
        self.noisy = bool(error > 0.04 * typical**2 or (increments[inside] <= 0).mean() > 0.03)
        increments = np.maximum(increments, 0.1 * typical) * np.exp(rng.normal(0, 0.05, len(y)))
        grown = np.cumsum(increments * inside) - increments * inside
        grown -= grown[first]
        level = np.add.reduceat(filled - grown, self.starts[:-1]) / np.diff(self.starts)
        theta = np.array([np.log(typical), 0.2, 0.2, error]) * np.exp(rng.normal(0, [0, 1, 1, 0.5]))
        theta[0] += rng.normal()
        effects = rng.normal(theta[0], 0.5, len(level))
        dbh = grown + np.repeat(level, np.diff(self.starts))
        self._lay_out(dbh, np.log(increments), inside, effects, theta)

    def _lay_out(
        self,
        dbh: FloatArray,
        logs: FloatArray,
        inside: BoolArray,
        effects: FloatArray,
        theta: FloatArray,
    ) -> None:
        """Sets the state, with trees of like length side by side in lanes.

        `dbh`, the `logs` of increments and `inside` (not a tree's last year) are by knot; `effects`
        is by tree.
        """
        spans, known = np.diff(self.starts), ~np.isnan(self.observed)
        block, lane = np.divmod(np.argsort(np.argsort(-spans, kind="stable")), WIDTH)
        self.blocks = np.r_[0, np.cumsum(np.sort(spans)[::-1][::WIDTH])]
        row = np.arange(len(dbh)) + np.repeat(self.blocks[block] - self.starts[:-1], spans)
        self.cells, self.lanes = (row, np.repeat(lane, spans)), (block, lane)
        table, trees = zeros(self.blocks[-1], 7), zeros(len(self.blocks) - 1, 5)
        table[row, :NEW_D, self.cells[1]] = np.c_[
            np.nan_to_num(self.observed), known, inside, dbh, logs * inside
        ]
        trees[:, VISITS] = 1  # so that an empty lane divides by something
        visits = np.add.reduceat(1.0 * known, self.starts[:-1])
        trees[block, :, lane] = np.c_[effects, effects, effects, spans - 1, visits]
        self.state = table, trees, generator(self.rng), theta

    def advance(self, count: int, kept: int) -> tuple[FloatArray, list[KeptDraw]]:
        trace, draws, (table, trees, _, theta) = np.zeros((count, len(PARAMETERS))), [], self.state
        for part in np.array_split(trace, max(kept, 1)):
            sweeps(self.rng, self.blocks, self.state, self.prior, self.noisy, part)
            rate = np.exp(trees[:, B][self.lanes] + theta[VAR_PROCESS] / 2)
            draws.append(KeptDraw.of(theta, rate, np.zeros_like(rate), table[:, D][self.cells]))
        return trace, draws
