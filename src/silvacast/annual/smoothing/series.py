"""Fits every series of a run, and gives their joint draws."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from silvacast.annual.result import AnnualTables
from silvacast.annual.smoothing.batches import Batch
from silvacast.annual.smoothing.fit import fit
from silvacast.annual.smoothing.importance_sampling import stratified_normals
from silvacast.annual.smoothing.reconciliation import reconcile
from silvacast.annual.smoothing.state_space import BatchModel
from silvacast.annual.sources.setup import Setup
from silvacast.annual.tabulation.draws import summarise
from silvacast.annual.tabulation.labels import Labels
from silvacast.annual.yearly_models.dynamics import Flows
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL


@dataclass(frozen=True)
class FittedBatch:
    """`draws` is (series, draw, year, variable), from the earliest visit to the last forecast.

    `variances` are the pooled ones of the panels. An empty batch has one draw, of zeros.
    """

    batch: Batch
    years: IntArray
    draws: FloatArray
    variances: FloatArray
    effective_draws: FloatArray
    unsettled: FloatArray
    flow_tables: AnnualTables

    def labels(self, estimator: str) -> Labels:
        return Labels(estimator, self.batch.measurements.panels.groups, self.batch.names)

    def between(self, first: int, last: int) -> FloatArray:
        return self.draws[:, :, first - self.years[0] : last - self.years[0] + 1]


def fit_batch(batch: Batch, last: int, setup: Setup, with_flows: bool = False) -> FittedBatch:
    """Years after the batch's last panel, up to `last`, are forecast."""
    panels = batch.measurements.panels
    years = np.arange(batch.measurements.years[0], last + 1)
    if batch.empty:
        zeros = np.zeros((len(batch.names), 1, len(years), len(panels.variables)))
        none = np.zeros(0)
        return FittedBatch(batch, years, zeros, none, none, none, AnnualTables())
    model = BatchModel(batch.dynamics, batch.measurements, setup.auxiliary)
    posterior = fit(model, last - panels.years[-1], setup.options.seed)
    values = batch.dynamics.values(posterior.states[:, :, batch.dynamics.lead :])
    flows = AnnualTables()
    if with_flows and isinstance(model.dynamics, Flows) and model.dynamics.rates:
        flows = _flow_tables(model, model.dynamics, posterior.states, setup.options.level)
    return FittedBatch(
        batch,
        years,
        values * model.scale[:, None],
        posterior.variances[:, -len(panels.years) :],
        posterior.effective_draws,
        posterior.unsettled,
        flows,
    )


@dataclass(frozen=True)
class KnownPath:
    """The part of a series that covariates give. `error` is its standard error, as a share."""

    years: IntArray
    values: FloatArray
    error: float


def with_known_paths(
    fitted: FittedBatch, paths: Mapping[tuple[str, str], KnownPath], seed: int
) -> FittedBatch:
    """Adds back, to draws and panels, what was taken off the plots of each group and variable."""
    if not paths or fitted.batch.empty:
        return fitted
    panels, draws = fitted.batch.measurements.panels, fitted.draws.copy()
    means = panels.means.copy()
    normals = stratified_normals(draws.shape[1], (), np.random.default_rng(seed))
    for g, (group, names) in enumerate(zip(panels.groups, fitted.batch.names, strict=True)):
        if path := paths.get((group, names[0])):
            multiples = 1 + path.error * normals
            draws[g, ..., 0] += multiples[:, None] * path.values[fitted.years - path.years[0]]
            means[g, :, 0] += path.values[panels.years - path.years[0]]
    measurements = replace(fitted.batch.measurements, panels=replace(panels, means=means))
    return replace(
        fitted,
        batch=replace(fitted.batch, measurements=measurements),
        draws=np.maximum(draws, 0) if fitted.batch.dynamics.logarithmic else draws,
    )


def reconciled(
    fits: Iterable[FittedBatch], additive: Collection[str], log: Log
) -> Iterator[FittedBatch]:
    """Moves the draws of the `additive` variables in place, so that groups sum to their total."""
    if not additive:  # then no fit need wait for the others
        yield from fits
        return
    fits = list(fits)
    if strained := [f"{group} {name}" for name in additive for group in _reconcile(fits, name)]:
        log.warn(
            f"To add up to the total, {listing(strained, 6)} had to move beyond what the group's "
            "own plots suggest. Use the total, or fewer and larger groups."
        )
    yield from fits


def _reconcile(fits: Sequence[FittedBatch], variable: str) -> list[str]:
    """Returns the groups that left their own 95% interval."""
    draws = {}  # of each group, as (year, draw)
    for each in fits:
        panels = each.batch.measurements.panels
        for g, (group, names) in enumerate(zip(panels.groups, each.batch.names, strict=True)):
            if variable in names and not each.batch.empty:
                draws[group] = each.draws[g, :, :, names.index(variable)].T
            elif variable in names and np.nansum(panels.means[g, :, names.index(variable)]):
                return []  # land without any tree has an area, but no fit to add to the others
    total = draws.pop(TOTAL, None)
    if total is None or not draws:
        return []
    years = min(len(own) for own in [total, *draws.values()])  # all end in the same year
    alone = np.array([own[-years:] for own in draws.values()])
    together = reconcile(alone, total[-years:])
    for own, moved in zip(draws.values(), together, strict=True):
        own[-years:] = moved
    percentiles = (alone < np.median(together, axis=-1, keepdims=True)).mean(axis=-1)
    return list(compress(draws, (np.abs(percentiles - 0.5) > 0.475).any(axis=1)))


def _flow_tables(
    model: BatchModel, dynamics: Flows, states: FloatArray, level: float
) -> AnnualTables:
    """A year's flow is what moved since the year before."""
    labels = Labels("smoothed", model.panels.groups, []).named(list(dynamics.rates))
    states = states[:, :, model.first_panel : -1]
    years = model.panels.years[0] + 1 + np.arange(states.shape[2])
    moved = np.stack(list(dynamics.flows(states).values()), axis=-1) * model.scale[:, None]
    shares = np.stack(list(dynamics.shares(states).values()), axis=-1)
    rates = list(dynamics.rates.values())
    posterior_sd = states[..., rates].std(axis=1).min(axis=1, keepdims=True)
    learned = 1 - (posterior_sd / np.maximum(np.array(dynamics.spreads)[rates], 1e-9)) ** 2
    return AnnualTables(
        flows=labels.frame(years, summarise(moved, level)),
        rates=labels.frame(years, summarise(shares, level)),
        parameters=labels.frame(None, {"learned_from_panels": np.clip(learned, 0, 1)}),
    )
