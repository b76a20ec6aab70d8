"""A chain of the default model: its start, its sweeps, its tuning and its kept draws."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from numpy.random import Generator

from silvacast.core.arrays import FloatArray
from silvacast.core.record import Log
from silvacast.growth.sampling import chains
from silvacast.growth.sampling.chains import KeptDraw
from silvacast.growth.sampling.default import joint_steps
from silvacast.growth.sampling.default.joint_steps import STEP_SIZE, Proposals, Scratch, set_scores
from silvacast.growth.sampling.default.model import (
    AMONG_PLOTS,
    AMONG_SPECIES,
    AMONG_TREES,
    FAULT_PRIOR,
    GROSS,
    GROSS_SD,
    MOVED,
    MU,
    PARAMETERS,
    PLOT_SD_FREEDOM,
    PLOT_SD_SCALE,
    SIZE_BEND,
    SIZE_SLOPE,
    SOUND,
    STEP,
    THETA_SIZE,
    WILD,
    State,
    draw_prior,
    natural_scale,
)
from silvacast.growth.sampling.default.population_updates import update_population
from silvacast.growth.sampling.default.tree_data import (
    DBH,
    LOG_GUESS,
    ROBUST_DBH,
    Design,
    Layout,
    TreeData,
    tree_data,
)
from silvacast.growth.sampling.default.tree_updates import update_trees
from silvacast.growth.sampling.default.true_diameters import with_diameters
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits
from silvacast.numerics.compiled import inner, kernel
from silvacast.numerics.lane_math import generator
from silvacast.numerics.lanes import zeros

MOST_VISIT_SWEEPS = 3e8  # a chain's work
VISIT_SWEEPS_AT_ONCE = 1.5e6  # a third of a second, so that progress shows and Ctrl-C acts
WARM_UP = 96
# The sweeps at which a chain is tuned: often in the warm-up, and then ever more seldom.
TUNINGS = np.r_[np.arange(0, WARM_UP, 8), WARM_UP * 1.25 ** np.arange(30)].astype(int)
SD_PLOT = len(PARAMETERS)  # in a trace, where the covariates' coefficients follow it
CLIMBS = 6  # the first tunings, which also take a Newton step
NUDGE = 1e-3
GOOD_LEAPS, WALKS = 0.7, 4  # where fewer leaps are accepted, so many walks follow each


def fit_default(visits: Visits, tape_sd: float | None, seed: int, log: Log) -> Posterior:
    rng, (data, design, layout) = np.random.default_rng(seed), tree_data(visits, tape_sd)
    runs = [
        Chain(chain_rng, visits, data, design, layout) for chain_rng in rng.spawn(chains.CHAINS)
    ]
    size = data.visits[:, 0].size
    most = int(np.clip(MOST_VISIT_SWEEPS / size, 1000, 50_000))
    sampled = chains.run(runs, most, 0.1, log, WARM_UP, max(int(VISIT_SWEEPS_AT_ONCE / size), 1))
    sampled = with_diameters(sampled, visits.starts, data, layout, rng, log)
    faults = np.array([draw.faults for draw in sampled.kept])
    chances = np.isin(faults, [GROSS, WILD]).mean(axis=0), (faults == STEP).mean(axis=0)
    plot_sds = PLOT_SD_SCALE * np.abs(rng.standard_t(PLOT_SD_FREEDOM, 4000))
    effects = visits.covariates.prior_sds * rng.standard_normal(
        (4000, len(visits.covariates.names))
    )
    prior = np.column_stack([draw_prior(data.prior, 4000, rng), plot_sds, effects])
    names = (*PARAMETERS, "sd_plot", *visits.covariates.names)
    return Posterior.of(
        "default",
        tuple(names[k] for k in runs[0].shown),
        visits,
        sampled,
        prior[:, runs[0].shown],
        visits.starts,
        visits.time,
        np.column_stack(chances),
    )


class Chain:
    """One chain. Its joint steps adapt less and less, which leaves the posterior as it is."""

    def __init__(
        self,
        rng: np.random.Generator,
        visits: Visits,
        data: TreeData,
        design: Design,
        layout: Layout,
    ) -> None:
        self.rng, self.data, self.design, self.layout = rng, data, design, layout
        self.state = _start(rng, visits, data, design, layout)
        self.tuner, self.done = Tuner(data, self.state), 0
        self.later = zeros(np.diff(data.starts).max(), 5)
        self.other_faults = zeros(len(data.visits))
        self.recorded = SD_PLOT + 1 + len(visits.covariates.names)
        self.shown = [k for k in range(self.recorded) if k != SD_PLOT or design.plots.any()]
        self.accepted, self.since_tuning = np.zeros(2), 0

    def advance(self, count: int, kept: int) -> tuple[FloatArray, list[KeptDraw]]:
        trace, draws = np.zeros((count, self.recorded)), []
        ends = np.linspace(0, count, kept + 1)[1:].astype(int)
        tunings = TUNINGS[(self.done <= TUNINGS) & (self.done + count > TUNINGS)] - self.done
        breaks = np.unique([0, *ends, *tunings, count])
        for start, end in pairwise(breaks):
            if start in tunings:
                self.proposals = self.tuner.proposals(self.accepted / max(self.since_tuning, 1))
                self.accepted, self.since_tuning = np.zeros(2), 0
            self.since_tuning += end - start
            model = self.data, self.design, self.state, self.proposals
            self.accepted += _sweeps(
                self.rng, *model, self.later, self.other_faults, trace[start:end]
            )
            if end in ends:
                draws.append(self._kept(trace[end - 1]))
        self.done += count
        return natural_scale(trace)[:, self.shown], draws

    def _kept(self, parameters: FloatArray) -> KeptDraw:
        """The present state as a draw. Its diameters are drawn at the end, if it is still kept."""
        rate = np.exp(self.state.log_rates.ravel()[self.design.places])
        faults = self.state.faults[self.layout.rows, self.layout.lanes].astype(np.int8)
        return KeptDraw.of(natural_scale(parameters)[self.shown], rate, rate[:0], rate[:0], faults)


def _start(
    rng: np.random.Generator, visits: Visits, data: TreeData, design: Design, layout: Layout
) -> State:
    columns = layout.columns
    log_rates, expected = zeros(len(data.real)), zeros(len(data.real))
    faults = zeros(len(data.visits))
    guesses = data.guides[:, LOG_GUESS].ravel()[design.places] + rng.normal(
        0, 0.2, len(design.places)
    )
    log_rates.ravel()[design.places], expected[:] = guesses, guesses.mean()
    far = np.abs(columns[:, DBH] - columns[:, ROBUST_DBH]) > 4 * GROSS_SD
    faults[layout.rows, layout.lanes] = np.where(visits.moved, MOVED, np.where(far, WILD, SOUND))
    return State(
        theta=rng.normal(data.prior[0], data.prior[1] / 2),
        log_rates=log_rates,
        scores=zeros(len(data.real)),
        expected=expected,
        faults=faults,
        species_means=np.full(design.species.max() + 1, guesses.mean()),
        plot_effects=np.zeros(len(design.plot_sums)),
        coefficients=np.r_[guesses.mean(), np.zeros(len(design.products) - 1)],
        spreads=np.array([0.7, 0.3, 0.2]),
        fault_chances=FAULT_PRIOR / FAULT_PRIOR.sum(),
        random=generator(rng),
    )


# A sweep of the default model's sampler: the population, each tree, and then joint steps.


@kernel
def _sweeps(
    rng: Generator,
    data: TreeData,
    design: Design,
    state: State,
    proposals: Proposals,
    later: FloatArray,
    other_faults: FloatArray,
    trace: FloatArray,
) -> FloatArray:
    """Fills the (sweep, parameter) `trace`. Returns the summed shares of leaps and walks taken."""
    terms, groups = len(design.products), max(len(state.species_means), len(state.plot_effects))
    scratch = Scratch(
        np.zeros((STEP_SIZE + 1, STEP_SIZE)), np.zeros(STEP_SIZE + 1), np.zeros((3, STEP_SIZE))
    )
    residuals, sums = np.zeros(len(design.places)), np.zeros((groups, 2))
    system, accepted = np.zeros((terms, terms + 1)), np.zeros(2)
    for sweep in range(len(trace)):
        update_population(rng, data, design, state, residuals, sums, system)
        likelihood = update_trees(rng, data, state, later, other_faults)
        joint_steps.take_joint_steps(rng, data, state, proposals, likelihood, scratch, accepted)
        _record(state, trace[sweep])
    return accepted


@kernel
def try_steps(
    data: TreeData, state: State, steps: FloatArray, take_best: bool
) -> tuple[FloatArray, FloatArray]:
    """For tuning: the log likelihood plus each step's gain, and the state's position afterwards.

    `steps` is (step, STEP_SIZE).
    """
    densities, place = np.zeros(len(steps)), np.zeros(STEP_SIZE)
    score_density = set_scores(data, state)
    joint_steps.log_densities(data, state, steps, densities, place)
    best = 0
    for n in range(len(steps)):
        best = n if densities[n] > densities[best] else best
    for n in range(len(steps)):
        densities[n] -= score_density
    if take_best:
        joint_steps.take(data, state, steps[best])
    joint_steps.position(data, state, place)
    return densities, place


@inner
def _record(state: State, row: FloatArray) -> None:
    """Fills a row of the trace: PARAMETERS, the spread among plots, and the covariates' effects."""
    rest = (
        state.coefficients[MU],
        math.log(state.spreads[AMONG_TREES]),
        state.coefficients[SIZE_SLOPE],
        state.coefficients[SIZE_BEND],
        state.spreads[AMONG_SPECIES],
        state.fault_chances[GROSS] + state.fault_chances[WILD],
        state.fault_chances[STEP],
    )
    for k in range(THETA_SIZE):
        row[k] = state.theta[k]
    for k in range(len(rest)):
        row[THETA_SIZE + k] = rest[k]
    row[SD_PLOT] = state.spreads[AMONG_PLOTS]
    for k in range(SIZE_BEND + 1, len(state.coefficients)):
        row[SD_PLOT + k - SIZE_BEND] = state.coefficients[k]


# The tuning of a chain: it climbs to where the posterior is, and shapes the joint steps.


@dataclass
class Tuner:
    data: TreeData
    state: State
    walk: float = 0.8
    walks: int = WALKS
    leaps: list[float] = field(default_factory=list)
    positions: list[FloatArray] = field(default_factory=list)
    curvatures: list[FloatArray] = field(default_factory=list)

    def proposals(self, accepted: FloatArray) -> Proposals:
        """New proposals, from the later half of the tunings so far.

        `accepted` has the shares of leaps and of walks that were accepted since the last tuning.
        """
        slope, curvature, position = self._derivatives()
        if len(self.positions) < CLIMBS:
            axes = self._axes(curvature)
            lengths = np.r_[0, 2.0 ** -np.arange(8)][:, None]
            steps = np.clip(lengths * (axes @ axes.T @ slope), -1, 1)
            position = try_steps(self.data, self.state, steps, True)[1]
        else:
            self.walk *= np.exp(accepted[1] - 0.25) if self.walks else 1
            self.leaps.append(accepted[0])
            failing = min(np.mean(self.leaps[-4:]), accepted[0] + 0.2) < GOOD_LEAPS
            self.walks = WALKS if failing else 0
        self.positions.append(position)
        self.curvatures.append(curvature)
        recent = slice(len(self.positions) // 2, None)
        axes = self._axes(np.mean(self.curvatures[recent], axis=0))
        anchor = np.mean(self.positions[recent], axis=0)
        return Proposals(
            anchor, axes, np.linalg.inv(axes).astype(float), float(self.walk), self.walks
        )

    def _derivatives(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The log density's slope and its negative second derivatives, and the position."""
        single = np.vstack([np.zeros(STEP_SIZE), NUDGE * np.eye(STEP_SIZE)])
        first, second = np.triu_indices(len(single))
        densities, position = try_steps(
            self.data, self.state, single[first] + single[second], False
        )
        values = np.zeros((len(single), len(single)))
        values[first, second] = values[second, first] = densities - densities[0]
        alone = values[0, 1:]
        return alone / NUDGE, (alone + alone[:, None] - values[1:, 1:]) / NUDGE**2, position

    def _axes(self, curvature: FloatArray) -> FloatArray:
        """The proposals' axes, as columns. Even on a flat density, none exceeds the prior's."""
        prior_sds = np.r_[self.data.prior[1], 1, 0.5]
        sizes, axes = np.linalg.eigh(prior_sds * curvature * prior_sds[:, None])
        return np.ascontiguousarray(
            prior_sds[:, None] * axes / np.sqrt(np.maximum(np.abs(sizes), 1))
        )
