"""A chain of the default model: its start, its warm-up and its kept draws."""

from __future__ import annotations

import numpy as np

from silvacast.core.arrays import BoolArray, FloatArray
from silvacast.core.record import Log
from silvacast.growth.sampling import chains
from silvacast.growth.sampling.chains import KeptDraw
from silvacast.growth.sampling.default.likelihood import tree_log_likelihoods
from silvacast.growth.sampling.default.model import (
    FAULT_PRIOR,
    GROSS,
    GROSS_SD,
    MOVED,
    PARAMETERS,
    PRIOR,
    STEP,
    THETA_SIZE,
    WILD,
    draw_prior,
    natural_scale,
)
from silvacast.growth.sampling.default.state import SIZE_SLOPE, State
from silvacast.growth.sampling.default.sweep import SHIFT, STRETCH, sweeps
from silvacast.growth.sampling.default.tree_data import DBH, GAP, ROBUST_DBH, TreeData, tree_data
from silvacast.growth.sampling.default.true_diameters import draw_diameters
from silvacast.growth.sampling.posterior import Posterior
from silvacast.growth.sources.visits import Visits

MOST_VISIT_SWEEPS = 1.3e8  # a chain's work
QUICK_VISIT_SWEEPS = 3e7  # work so brief that a small file may run longer chains within it


def fit_default(visits: Visits, seed: int, log: Log) -> Posterior:
    rng, data = np.random.default_rng(seed), tree_data(visits)
    runs = [Chain(own, data, visits.moved) for own in rng.spawn(chains.CHAINS)]
    longest = np.clip(QUICK_VISIT_SWEEPS / len(visits.dbh), 10_000, 50_000)
    most = int(np.clip(MOST_VISIT_SWEEPS / len(visits.dbh), 400, longest))
    sampled = chains.run(runs, most, 0.1, chains.KEPT_DRAWS, log)
    faults = np.array([draw.faults for draw in sampled.kept])
    chances = np.isin(faults, [GROSS, WILD]).mean(axis=0), (faults == STEP).mean(axis=0)
    return Posterior.of(
        "default",
        PARAMETERS,
        visits,
        sampled,
        draw_prior(4000, rng),
        visits.starts,
        visits.time,
        np.column_stack(chances),
    )


class Chain:
    """Its joint step adapts during the first call only, which is always discarded."""

    def __init__(self, rng: np.random.Generator, data: TreeData, moved: BoolArray) -> None:
        self.rng, self.data = rng, data
        starts, visits = data.starts, data.visits
        years = np.add.reduceat(visits[:, GAP], starts[:-1])
        grown = visits[starts[1:] - 1, ROBUST_DBH] - visits[starts[:-1], ROBUST_DBH]
        usual = max(grown.sum() / years.sum(), 0.1)
        log_rates = np.log((grown + 2 * usual) / (years + 2)) + rng.normal(0, 0.2, len(years))
        far = np.abs(visits[:, DBH] - visits[:, ROBUST_DBH]) > 4 * GROSS_SD
        self.state = State(
            theta=rng.normal(PRIOR[0], PRIOR[1] / 2),
            log_rates=log_rates,
            faults=np.where(moved, MOVED, far * WILD).astype(np.int8),
            species_means=np.zeros(data.species.max() + 1),
            coefficients=np.zeros(3),
            spreads=np.array([0.7, 0.3]),
            fault_chances=FAULT_PRIOR / FAULT_PRIOR.sum(),
        )
        self.walk: FloatArray | None = None

    def advance(self, count: int, kept: int) -> tuple[FloatArray, list[KeptDraw]]:
        trace, draws = np.zeros((count, len(PARAMETERS))), []
        if self.walk is None:
            self.walk = self._warm_up(trace)
        for part in np.array_split(trace, kept) if kept else []:
            sweeps(self.rng, self.data, self.state, self.walk, part)
            dbh, drift = np.zeros(len(self.data.visits)), np.zeros(len(self.data.species))
            draw_diameters(self.rng, self.data, self.state, dbh, drift)
            rate, faults = np.exp(self.state.log_rates), self.state.faults.copy()
            draws.append(KeptDraw.of(natural_scale(part[-1]), rate, drift, dbh, faults))
        return natural_scale(trace), draws

    def _warm_up(self, trace: FloatArray) -> FloatArray:
        """Shapes the joint step by the likelihood's curvature, and tunes its length."""
        walk: FloatArray = np.diag(np.r_[PRIOR[1], 0.5, 0.5]) / np.sqrt(
            1 + len(self.data.visits) / 30
        )
        for done in range(5, len(trace) + 1, 5):
            accepted = sweeps(self.rng, self.data, self.state, walk, trace[done - 5 : done])
            walk *= np.exp(1.5 * (accepted - 0.25))
            if done % 40 == 0 and done < len(trace):
                walk = self._curvature_walk()
        return walk

    def _curvature_walk(self) -> FloatArray:
        """The curvature is the outer product of the trees' scores, found by differences."""
        data, state = self.data, self.state
        residuals = state.log_rates - state.species_means[data.species]
        residuals -= data.size_terms @ state.coefficients[SIZE_SLOPE:]
        likelihoods = [
            tree_log_likelihoods(
                data,
                state.faults,
                state.log_rates + step[SHIFT] + step[STRETCH] * residuals,
                state.theta + step[:THETA_SIZE],
            )
            for step in 1e-5 * np.eye(THETA_SIZE + 3, THETA_SIZE + 2, -1)
        ]
        scores = (np.array(likelihoods[1:]) - likelihoods[0]).T / 1e-5
        precision = scores.T @ scores + np.diag(np.r_[PRIOR[1] ** -2, 1, 4])
        return np.asarray(0.8 * np.linalg.cholesky(np.linalg.inv(precision)))
