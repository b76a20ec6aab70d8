"""Fits a population: for each variable its whole, and its groups, which add up to the whole."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from silvacast.annual.model import priors
from silvacast.annual.model.accounts import (
    Frame,
    Guide,
    Shapes,
    add_flows_on_land,
    carry_by_flows,
    carry_by_net_rate,
)
from silvacast.annual.model.adding_up import add_up
from silvacast.annual.model.classes import fit_classes
from silvacast.annual.model.levels import set_levels
from silvacast.annual.model.observations import StockObservations
from silvacast.annual.model.stocks import Stocks, stocks_of
from silvacast.annual.posterior.draws import Accounts, Fit, Posterior, spans_of
from silvacast.annual.sources.censoring import censored
from silvacast.annual.sources.population import Population
from silvacast.annual.sources.setup import Setup
from silvacast.annual.survey.intervals import Intervals, sum_intervals
from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.stratification import region_visits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, any_along, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.fia.codes.measures import FLOWS, STOCK, STREAMS

MOST_DRAWS, FEWEST_DRAWS = 16_384, 1024  # flows have long tails; a net rate needs half as many
DRAWS_IN_ALL = 50_000  # of a population's groups together, which bounds the time and the memory


def fit_populations(
    populations: Iterable[Population],
    setup: Setup,
    log: Log,
    until: int | None = None,
    ahead: int = 0,
) -> Iterator[list[Posterior]]:
    """Each variable's groups, and then any total of theirs.

    They rest on the panels `until` a year, and reach `ahead` of it; or else of their last panel.
    """
    for population in populations:
        if until is not None and population.first_year > until:
            continue
        if setup.model.classes:
            yield from fit_classes(population, setup, log, until, ahead)
            continue
        sample = population.plots if isinstance(population.plots, Sample) else None
        for number, (name, whole, groups) in enumerate(stocks_of(population, setup, log, until)):
            log.step("Fitting")
            intervals = None
            if sample and population.flows and number in population.flows.variables:
                last = int(sample.years[-1]) if until is None else until
                hidden = sample.years[censored(sample.years, sample.variables, setup)[:, number]]
                visits = region_visits(sample.visits, sample.evaluations, last)
                intervals = sum_intervals(sample, population.flows, number, visits, hidden)
            names, additive = sample.groups if sample else (), name in population.additive
            variable = Variable(name, whole, groups, intervals, names, additive)
            if posteriors := _fit_variable(variable, setup, log, until, ahead):
                yield posteriors


@dataclass(frozen=True)
class Variable:
    """One variable of a population. Either its `whole` or its `groups` may be missing."""

    name: str
    whole: Stocks | None
    groups: Stocks | None
    intervals: Intervals | None
    interval_groups: tuple[str, ...]
    additive: bool


def _fit_variable(
    variable: Variable, setup: Setup, log: Log, until: int | None, ahead: int
) -> list[Posterior]:
    options, leading = setup.options, variable.whole or variable.groups
    if leading is None or np.isnan(leading.measurements.panels.means).all():
        return []
    spans = spans_of(leading.measurements.panels)
    first, last = int(spans[:, 0].min()), int(spans[:, 1].max())
    if first == last and until is None and not (options.small_areas or options.components):
        return []  # one panel needs no model
    parts = [
        replace(part, measurements=part.measurements.between(first, last))
        for part in (variable.groups, variable.whole)
        if part
    ]
    visited = [part.measurements.years for part in parts]
    visited += [variable.intervals.years] if variable.intervals else []
    earliest, latest = min(each[0] for each in visited), max(each[-1] for each in visited)
    years = np.arange(earliest, max(latest, max(last, until or last) + ahead) + 1)
    number = {name: n for n, name in enumerate(variable.interval_groups)}

    def fit(part: Stocks) -> tuple[Posterior, Shapes]:
        groups, intervals = part.measurements.panels.groups, variable.intervals
        if intervals:
            intervals = intervals.of_groups([number.get(name, -1) for name in groups])
        most = MOST_DRAWS if intervals else MOST_DRAWS // 2
        draws = int(np.clip(DRAWS_IN_ALL // len(groups), FEWEST_DRAWS, most))
        measured = latest - earliest + 1
        frame = Frame(variable.name, years, measured, bool(intervals), draws, options.seed)
        frame = replace(frame, guides=_guides(part, frame, setup))
        posterior, shapes = _fit_groups(part, intervals, frame, setup, last)
        if part.areas:
            posterior = replace(posterior, spans=np.tile([first, last], (len(groups), 1)))
        return posterior, shapes

    with ThreadPoolExecutor(len(parts)) as side_by_side:
        fitted = list(side_by_side.map(fit, parts))
    if variable.intervals:
        whole, shapes = fitted[-1]
        _describe(variable.intervals.of_groups([len(number) - 1]), whole, shapes.carried[0], log)
    if variable.additive and len(fitted) == 2:
        (groups_fit, own), (total, overall) = fitted
        add_up(groups_fit, total, log, (own, overall))
    return [posterior for posterior, _ in fitted]


def _describe(intervals: Intervals, whole: Posterior, carried: bool, log: Log) -> None:
    """Says how much of the losses had dates, and whether the flows carry the stock."""
    stream, _, dating, _ = intervals.records.T
    flows, amounts = np.array(list(STREAMS.values()))[stream], intervals.sums.amounts[0]
    undated = [
        f"{amounts[own & (dating == 0)].sum() / amounts[own].sum():.0%} of the {flow}"
        for flow in ("mortality", "harvest")
        if amounts[(own := flows == flow) & (dating == 0)].any()
    ]
    if undated:
        log.note(
            f"In {whole.variable}, {listing(undated)} has no recorded year, and is known only to "
            "lie between two visits. A sudden pulse of that is spread over nearby years."
        )
    if intervals.years[-1] < whole.spans.max():
        log.warn(
            f"The flows of {whole.variable} were last measured in {intervals.years[-1]}. Those of "
            "later years are forecasts, in the accounts too."
        )
    if not whole.stock[..., 0].any():
        log.note(
            f"No stock of {whole.variable} stands behind these flows. So there are no accounts, "
            "and nothing limits a forecast of losses."
        )
    elif not carried:
        log.note(
            f"The stock of {whole.variable} follows its own panels, and not its flows, as when "
            "much passes into or out of what is counted. The accounts' 'other' is the difference."
        )


def _guides(part: Stocks, frame: Frame, setup: Setup) -> dict[str, list[Guide]]:
    """What the covariates and any auxiliary series say of the stock and of each stream."""
    guides: dict[str, list[Guide]] = {name: [] for name in (STOCK, *STREAMS)}
    if part.followed:
        years, paths = part.followed
        path, error = paths[..., np.clip(frame.years - years[0], 0, len(years) - 1)]
        guides[STOCK] += [Guide(path, 1, 0), Guide(error, 0, 1)]
        falls = np.maximum(-np.diff(path, prepend=path[:, :1]), 0)
        guides["disturbance"].append(Guide(np.log1p(falls / 0.01), 0.5, 0.5))
    auxiliary = setup.auxiliary
    for name in auxiliary.followed_by(frame.variable) if auxiliary else []:
        assert auxiliary is not None
        panels = part.measurements.panels
        logs = auxiliary.logarithms(panels.groups, frame.years, int(panels.years[-1]))
        for own in logs:
            known = ~np.isnan(own)
            if name == STOCK and known.any():  # a stock stays where it was, and a rate is as usual
                own[:] = np.interp(frame.years, frame.years[known], own[known])
        guides[name].append(Guide(np.nan_to_num(logs), *priors.AUXILIARY_POWER))
    return guides


def _fit_groups(
    part: Stocks, intervals: Intervals | None, frame: Frame, setup: Setup, last: int
) -> tuple[Posterior, Shapes]:
    panels = part.measurements.panels
    stocked = any_along(np.abs(panels.means) + panels.variances > 0, (1, 2))
    alike = bool(part.areas)
    if part.areas:  # a place may hold what its plots did not
        stocked = any_along(panels.seen > 0, (1, 2)) | part.areas.places
    carried = np.zeros(len(stocked), bool)
    if intervals and not (setup.auxiliary and setup.auxiliary.tracks == frame.variable):
        bare = ~any_along(intervals.sums.seen > 0, 1) & ~any_along(intervals.sums.after > 0, 1)
        carried = stocked & (intervals.sums.explain | (bare & alike))

    def observed(groups: IntArray) -> StockObservations:
        return StockObservations(part.measurements.of_groups(groups.tolist()))

    shapes = Shapes(len(stocked), frame)
    if intervals and len(groups := np.flatnonzero(carried)):
        carry_by_flows(shapes, groups, intervals, frame, alike)
    if len(groups := np.flatnonzero(stocked & ~carried)):
        carry_by_net_rate(shapes, groups, observed(groups), setup.model.trend, frame, alike)
    variances, borrowed = np.full(panels.means.shape[:2], np.nan), np.zeros(len(stocked))
    if len(groups := np.flatnonzero(stocked)):
        yearly, borrowed[groups] = set_levels(shapes, groups, observed(groups), part, frame)
        variances[groups] = yearly[:, -len(panels.years) :]
    if intervals and len(groups := np.flatnonzero(~carried)):
        add_flows_on_land(shapes, groups, intervals, frame)
        for g in groups[stocked[groups]]:
            _hold_to_the_stock(shapes.flows[g, 1:], shapes.stock[g, :-1], frame.years > last)

    about = part.about
    if part.areas:
        about = replace(about, areas=part.borrowing(borrowed, 1 - shapes.own_trend))
    fit = Fit(panels, variances, shapes.effective_draws, shapes.unsettled)
    stock, spans = frame.midyear(shapes.stock), spans_of(panels)
    posterior = Posterior(
        frame.variable, panels.groups, frame.years, stock, spans, fit, about=about
    )
    if intervals is None:
        return posterior, shapes
    seen = intervals.sums.seen @ np.equal.outer(list(STREAMS.values()), FLOWS)
    accounts = Accounts(shapes.stock, shapes.flows, seen, carried)
    return replace(posterior, accounts=accounts), shapes


def _hold_to_the_stock(losses: FloatArray, opening: FloatArray, forecast: BoolArray) -> None:
    """Losses that are no rate on the stock are still not forecast to take more than stands."""
    lost = losses[:, forecast].sum(axis=0)
    losses[:, forecast] *= np.minimum(ratio(opening[forecast], lost, otherwise=1), 1)
