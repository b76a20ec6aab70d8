"""Fits a model with classes to each group apart, and gives their draws."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from silvacast.annual.model.adding_up import add_up
from silvacast.annual.model.classes.linear import ClassModel
from silvacast.annual.model.classes.solve import solve_classes
from silvacast.annual.model.measurements import Measurements, measure
from silvacast.annual.posterior.draws import Fit, Posterior, spans_of
from silvacast.annual.posterior.summaries import Labels, Summary
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.yearly_models.variables import class_membership, independent
from silvacast.core.arrays import FloatArray
from silvacast.core.record import Log
from silvacast.fia.groupings import TOTAL


def fit_classes(
    population: Population, setup: Setup, log: Log, until: int | None, ahead: int
) -> Iterator[list[Posterior]]:
    """As `fit_populations`."""
    measured, posteriors = measure(population, setup, until), list[Posterior]()
    for g in range(len(measured.panels.groups)):
        log.step("Fitting")
        posteriors += _fit_group(measured.of_groups([g]), setup, until, ahead)
    for name in population.additive:
        own = [posterior for posterior in posteriors if posterior.variable == name]
        # Land without any tree has an area, but no fit to add to the others.
        if name not in setup.model.areas or len(own) == len({p.groups for p in posteriors}):
            _add_up(own, log)
    yield from ([posterior] for posterior in posteriors)


def _fit_group(
    seen: Measurements, setup: Setup, until: int | None, ahead: int
) -> Iterator[Posterior]:
    panels, model = seen.panels, setup.model
    known, (first, last) = ~np.isnan(panels.means[0]), spans_of(panels)[0].tolist()
    if not known.any() or (first == last and until is None):
        return
    needed = independent(known, class_membership(model, panels.variables)).any(axis=0)
    needed |= np.isin(panels.variables, list(model.variables()))
    seen = seen.of_variables(np.flatnonzero(needed).tolist()).between(first, last)
    panels, years = seen.panels, np.arange(seen.years[0], max(last, until or last) + ahead + 1)
    trees, about = ~np.isin(panels.variables, model.areas), AnnualTables()
    if stocked := ((np.abs(panels.means) + panels.variances > 0) & trees).any():
        classes = ClassModel(model, seen, setup.auxiliary)
        solved = solve_classes(classes, years[-1] - last, setup.options.seed)
        values = classes.scale * classes.dynamics.values(solved.states[:, -len(years) :])
        draws = _with_estimates(values, classes.dynamics.membership)
        variances = solved.panel_variances[None, -len(panels.years) :]
        worth = np.array([[solved.effective_draws], [solved.unsettled]])
        if model.flows:
            about = _flow_tables(classes, solved.states, setup.options.level)
    else:
        draws, worth = np.zeros((len(trees), len(years), 2)), np.zeros((2, 1))
        variances = panels.variances
    for m in np.flatnonzero(trees | stocked).tolist():
        fit, name = Fit(panels.of_variables([m]), variances[..., m], *worth), panels.variables[m]
        yield Posterior(name, panels.groups, years, draws[[m]], spans_of(panels), fit, about=about)
        about = AnnualTables()


def _with_estimates(values: FloatArray, membership: FloatArray) -> FloatArray:
    """(variable, year, draw), from the reverse. A class's is its median, and a sum's their sum."""
    classes = np.flatnonzero(membership.sum(axis=1) == 1)
    estimates = membership @ membership[classes].T @ np.median(values.T[classes], axis=-1)
    return np.concatenate([estimates[..., None], values.T], axis=-1)


def _add_up(posteriors: Sequence[Posterior], log: Log) -> None:
    """In place, in the years that all of them have."""
    groups = [p for p in posteriors if p.stock.any() and p.groups != (TOTAL,)]
    total = next((p for p in posteriors if p.groups == (TOTAL,)), None)
    if total is None or not groups:
        return
    years = np.arange(max(p.years[0] for p in posteriors), min(p.years[-1] for p in posteriors) + 1)
    whole = replace(total, years=years, stock=total.stock[:, years - total.years[0]])
    stocks = np.concatenate([p.stock[:, years - p.years[0]] for p in groups])
    add_up(replace(whole, groups=tuple(p.groups[0] for p in groups), stock=stocks), whole, log)
    for posterior, moved in zip(groups, stocks, strict=True):
        posterior.stock[0, years - posterior.years[0]] = moved


def _flow_tables(model: ClassModel, states: FloatArray, level: float) -> AnnualTables:
    """A year's flow is what moved since the year before."""
    dynamics, summary, first = model.dynamics, Summary(level, median=True), model.panels.years[0]
    labels = Labels("smoothed", model.panels.groups, list(dynamics.rates))
    states, rates = states[:, first - model.years[0] : -1], list(dynamics.rates.values())
    years = first + 1 + np.arange(states.shape[1])
    moved, shares = (
        np.array(list(of(states).values())).transpose(2, 0, 1)[None]
        for of in (dynamics.flows, dynamics.shares)
    )
    posterior_sd = states[..., rates].std(axis=0).min(axis=0, initial=np.inf)
    learned = 1 - (posterior_sd / np.maximum(np.array(dynamics.spreads)[rates], 1e-9)) ** 2
    return AnnualTables(
        flows=labels.frame(years, summary.of(model.scale * moved)),
        rates=labels.frame(years, summary.of(shares)),
        parameters=labels.frame(None, {"learned_from_panels": np.clip(learned, 0, 1)[None, None]}),
    )
