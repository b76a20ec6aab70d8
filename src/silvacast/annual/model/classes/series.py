"""Fits every series of a run, and gives their joint draws."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from silvacast.annual.model.adding_up import add_up
from silvacast.annual.model.classes.batches import Batch, batches
from silvacast.annual.model.classes.fit import fit
from silvacast.annual.model.classes.state_space import BatchModel
from silvacast.annual.model.measurements import measure
from silvacast.annual.posterior.draws import Fit, Posterior, spans_of
from silvacast.annual.posterior.labels import Labels
from silvacast.annual.posterior.summaries import Summary
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.setup import Setup
from silvacast.core.arrays import FloatArray
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL
from silvacast.numerics.compiled import announcing


def fit_classes(
    populations: Iterable[Population], setup: Setup, log: Log, until: int | None, ahead: int
) -> Iterator[list[Posterior]]:
    """As `fit_populations`. Groups are fitted apart, though many side by side."""
    measured, additive = [], tuple[str, ...]()
    for population in populations:
        if until is None or population.first_year <= until:
            measured.append(measure(population, setup, until))
            additive = population.additive
    to_fit = [
        batch
        for batch in batches(measured, setup.model)
        if until is not None or len(batch.measurements.panels.years) > 1
    ]
    by_variable: dict[str, list[Posterior]] = {}
    with announcing(log):
        for done, batch in enumerate(to_fit):
            log.step("Fitting", done, len(to_fit))
            last = max(int(batch.measurements.years[-1]), until or 0) + ahead
            for posterior in _fit_batch(batch, last, setup):
                if posterior.variable in additive:  # it must wait for the other groups
                    by_variable.setdefault(posterior.variable, []).append(posterior)
                else:
                    yield [posterior]
    for name, posteriors in by_variable.items():
        # Land without any tree has an area, but no fit to add to the others.
        if name not in setup.model.areas or not any(batch.empty for batch in to_fit):
            _add_up(posteriors, log)
        yield from ([posterior] for posterior in posteriors)


def _fit_batch(batch: Batch, last: int, setup: Setup) -> Iterator[Posterior]:
    """Years after the batch's last panel, up to `last`, are forecast."""
    panels, dynamics = batch.measurements.panels, batch.dynamics
    years, about = np.arange(batch.measurements.years[0], last + 1), AnnualTables()
    if batch.empty:
        draws = np.zeros((len(panels.groups), len(years), len(panels.variables), 2))
        variances, effective, unsettled = panels.variances, *np.zeros((2, len(draws)))
    else:
        model = BatchModel(dynamics, batch.measurements, setup.auxiliary)
        fitted = fit(model, last - panels.years[-1], setup.options.seed)
        values = dynamics.values(fitted.states[:, :, dynamics.lead :]) * model.scale[:, None]
        draws = _with_estimates(values, dynamics.membership)
        variances = fitted.variances[:, -len(panels.years) :]
        effective, unsettled = fitted.effective_draws, fitted.unsettled
        if dynamics.rates:
            about = _flow_tables(model, fitted.states, setup.options.level)
    for m, name in enumerate(panels.variables):
        if dynamics.trees[m] or not batch.empty:
            own = Fit(panels.of_variables([m]), variances[..., m], effective, unsettled)
            stock = np.ascontiguousarray(draws[:, :, m])
            yield Posterior(name, panels.groups, years, stock, spans_of(panels), own, about=about)
            about = AnnualTables()


def _with_estimates(values: FloatArray, membership: FloatArray) -> FloatArray:
    """From (group, draw, year, variable). A class's is its median, and a sum's their sum."""
    draws = np.moveaxis(values, 1, -1)
    estimates = np.median(draws, axis=-1)
    classes = np.flatnonzero(membership.sum(axis=1) == 1)
    estimates = estimates[..., classes] @ membership[classes] @ membership.T
    return np.concatenate([estimates[..., None], draws], axis=-1)


def _add_up(posteriors: Sequence[Posterior], log: Log) -> None:
    """In the years that all of them have."""
    first, last = max(p.years[0] for p in posteriors), min(p.years[-1] for p in posteriors)
    stocks = {
        group: own[first - p.years[0] : last - p.years[0] + 1]
        for p in posteriors
        for group, own in zip(p.groups, p.stock, strict=True)
        if own.any()
    }
    total = stocks.pop(TOTAL, None)
    if total is None or not stocks:
        return
    whole = next(p for p in posteriors if TOTAL in p.groups)
    whole = replace(whole, years=np.arange(first, last + 1), stock=total[None])
    groups = replace(whole, groups=tuple(stocks), stock=np.array(list(stocks.values())))
    add_up(groups, whole, log)
    for own, moved in zip(stocks.values(), groups.stock, strict=True):
        own[:] = moved


def _flow_tables(model: BatchModel, states: FloatArray, level: float) -> AnnualTables:
    """A year's flow is what moved since the year before."""
    dynamics, summary = model.dynamics, Summary(level, median=True)
    labels = Labels("smoothed", model.panels.groups, []).named(list(dynamics.rates))
    states = states[:, :, model.first_panel : -1]
    years = model.panels.years[0] + 1 + np.arange(states.shape[2])
    moved = np.stack(list(dynamics.flows(states).values()), axis=-1) * model.scale[:, None]
    shares = np.stack(list(dynamics.shares(states).values()), axis=-1)
    rates = list(dynamics.rates.values())
    posterior_sd = states[..., rates].std(axis=1).min(axis=1, keepdims=True, initial=np.inf)
    learned = 1 - (posterior_sd / np.maximum(np.array(dynamics.spreads)[rates], 1e-9)) ** 2
    return AnnualTables(
        flows=labels.frame(years, summary.of(np.moveaxis(moved, 1, -1))),
        rates=labels.frame(years, summary.of(np.moveaxis(shares, 1, -1))),
        parameters=labels.frame(None, {"learned_from_panels": np.clip(learned, 0, 1)}),
    )
