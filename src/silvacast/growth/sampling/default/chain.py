"""A chain of the default model: its start, its warm-up and its kept draws."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.core.record import Log
from silvacast.growth.sampling import chains
from silvacast.growth.sampling.chains import KeptDraw
from silvacast.growth.sampling.default.model import (
    FAULT_PRIOR,
    GROSS,
    GROSS_SD,
    MOVED,
    PARAMETERS,
    PLOT_SD_FREEDOM,
    PLOT_SD_SCALE,
    STEP,
    WILD,
    draw_prior,
    natural_scale,
)
from silvacast.growth.sampling.default.state import State
from silvacast.growth.sampling.default.sweep import SD_PLOT, sweeps
from silvacast.growth.sampling.default.tree_data import (
    DBH,
    LOG_GUESS,
    ROBUST_DBH,
    Design,
    Layout,
    TreeData,
    tree_data,
)
from silvacast.growth.sampling.default.true_diameters import with_diameters
from silvacast.growth.sampling.default.tuning import Tuner
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits
from silvacast.numerics.lane_math import generator
from silvacast.numerics.lanes import zeros

MOST_VISIT_SWEEPS = 3e8  # a chain's work
VISIT_SWEEPS_AT_ONCE = 1.5e6  # a third of a second, so that progress shows and Ctrl-C acts
WARM_UP = 96
# The sweeps at which a chain is tuned: often in the warm-up, and then ever more seldom.
TUNINGS = np.r_[np.arange(0, WARM_UP, 8), WARM_UP * 1.25 ** np.arange(30)].astype(int)


def fit_default(visits: Visits, tape_sd: float | None, seed: int, log: Log) -> Posterior:
    rng, (data, design, layout) = np.random.default_rng(seed), tree_data(visits, tape_sd)
    runs = [Chain(own, visits, data, design, layout) for own in rng.spawn(chains.CHAINS)]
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
    """Its joint steps adapt less and less, which leaves the posterior as it is."""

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
            self.accepted += sweeps(
                self.rng, *model, self.later, self.other_faults, trace[start:end]
            )
            draws += [self._kept(trace[end - 1])] * int(end in ends)
        self.done += count
        return natural_scale(trace)[:, self.shown], draws

    def _kept(self, parameters: FloatArray) -> KeptDraw:
        """Its diameters are drawn at the end, if it is still kept then."""
        rate = np.exp(self.state.log_rates.ravel()[self.design.places])
        faults = self.state.faults[self.layout.rows, self.layout.lanes].astype(np.int8)
        return KeptDraw.of(natural_scale(parameters)[self.shown], rate, rate[:0], rate[:0], faults)


def _start(
    rng: np.random.Generator, visits: Visits, data: TreeData, design: Design, layout: Layout
) -> State:
    columns = layout.columns
    log_rates, expected, faults = (
        zeros(len(data.real)),
        zeros(len(data.real)),
        zeros(len(data.visits)),
    )
    own = data.guides[:, LOG_GUESS].ravel()[design.places] + rng.normal(0, 0.2, len(design.places))
    log_rates.ravel()[design.places], expected[:] = own, own.mean()
    far = np.abs(columns[:, DBH] - columns[:, ROBUST_DBH]) > 4 * GROSS_SD
    faults[layout.rows, layout.lanes] = np.where(visits.moved, MOVED, far * WILD)
    return State(
        theta=rng.normal(data.prior[0], data.prior[1] / 2),
        log_rates=log_rates,
        scores=zeros(len(data.real)),
        expected=expected,
        faults=faults,
        species_means=np.full(design.species.max() + 1, own.mean()),
        plot_effects=np.zeros(len(design.plot_sums)),
        coefficients=np.r_[own.mean(), np.zeros(len(design.products) - 1)],
        spreads=np.array([0.7, 0.3, 0.2]),
        fault_chances=FAULT_PRIOR / FAULT_PRIOR.sum(),
        random=generator(rng),
    )
