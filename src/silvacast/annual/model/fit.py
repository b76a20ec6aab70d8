"""Fits the model to a population, one variable at a time. `__init__.py` has the equations.

A variable's whole and its groups are fitted apart, each by `_fit_stocks`: first the shape through
the years, and then the level. The groups are then made to add up to the whole.
"""

from __future__ import annotations

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from silvacast.annual.model import priors
from silvacast.annual.model.accounts import (
    FitPlan,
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


def fit_population(
    population: Population, setup: Setup, log: Log, until: int | None = None, ahead: int = 0
) -> Iterator[list[Posterior]]:
    """For each variable, the posterior of its groups and then that of any total of theirs.

    The fit uses the panels up to the year `until`, or else all, and forecasts `ahead` more years.
    """
    if until is not None and population.first_year > until:
        return
    if setup.model.classes:
        yield from fit_classes(population, setup, log, until, ahead)
        return
    sample = population.plots if isinstance(population.plots, Sample) else None
    for number, (name, whole, groups) in enumerate(stocks_of(population, setup, log, until)):
        log.step("Fitting")
        intervals = None
        if sample and population.flows and number in population.flows.variables:
            last = int(sample.years[-1]) if until is None else until
            hidden = sample.years[censored(sample.years, sample.variables, setup)[:, number]]
            visits = region_visits(sample.visits, sample.evaluations, last)
            intervals = sum_intervals(sample, population.flows, number, visits, hidden)
        interval_groups, additive = sample.groups if sample else (), name in population.additive
        variable = _Variable(name, whole, groups, intervals, interval_groups, additive)
        if posteriors := _fit_variable(variable, setup, log, until, ahead):
            yield posteriors


@dataclass(frozen=True)
class _Variable:
    """What the plots say of one variable. Either its `whole` or its `groups` may be missing."""

    name: str
    whole: Stocks | None
    groups: Stocks | None
    intervals: Intervals | None  # its measured flows, if it has any
    interval_groups: tuple[str, ...]  # the names along the group axis of `intervals`
    additive: bool  # whether the groups add up to the whole


def _fit_variable(
    variable: _Variable, setup: Setup, log: Log, until: int | None, ahead: int
) -> list[Posterior]:
    """The posteriors of the groups and of the whole; none, if there is too little to fit."""
    options, leading = setup.options, variable.whole or variable.groups
    if leading is None or np.isnan(leading.measurements.panels.means).all():
        return []
    spans = spans_of(leading.measurements.panels)
    first, last = int(spans[:, 0].min()), int(spans[:, 1].max())
    if first == last and until is None and not (options.small_areas or options.components):
        return []  # one panel needs no model
    parts = [
        replace(stocks, measurements=stocks.measurements.between(first, last))
        for stocks in (variable.groups, variable.whole)
        if stocks
    ]
    visited = [stocks.measurements.years for stocks in parts]
    if variable.intervals:
        visited.append(variable.intervals.years)
    earliest, latest = min(each[0] for each in visited), max(each[-1] for each in visited)
    forecast_end = max(last, until or last) + ahead
    years = np.arange(earliest, max(latest, forecast_end) + 1)
    group_numbers = {name: n for n, name in enumerate(variable.interval_groups)}

    def fit(stocks: Stocks) -> tuple[Posterior, Shapes]:
        groups, intervals = stocks.measurements.panels.groups, variable.intervals
        if intervals:
            intervals = intervals.of_groups([group_numbers.get(name, -1) for name in groups])
        most = MOST_DRAWS if intervals else MOST_DRAWS // 2
        draws = int(np.clip(DRAWS_IN_ALL // len(groups), FEWEST_DRAWS, most))
        measured = latest - earliest + 1
        plan = FitPlan(variable.name, years, measured, bool(intervals), draws, options.seed)
        plan = replace(plan, guides=_guides(stocks, plan, setup))
        posterior, shapes = _fit_stocks(stocks, intervals, plan, setup, last)
        if stocks.areas:  # a small area is reported in every year, whenever its own plots were seen
            posterior = replace(posterior, spans=np.tile([first, last], (len(groups), 1)))
        return posterior, shapes

    with ThreadPoolExecutor(len(parts)) as side_by_side:
        fitted = list(side_by_side.map(fit, parts))
    if variable.intervals:
        whole, shapes = fitted[-1]
        whole_intervals = variable.intervals.of_groups([len(group_numbers) - 1])
        _remark_on_flows(whole_intervals, whole, shapes.carried[0], log)
    if variable.additive and len(fitted) == 2:
        (groups_fit, group_shapes), (total, total_shapes) = fitted
        add_up(groups_fit, total, log, (group_shapes, total_shapes))
    return [posterior for posterior, _ in fitted]


def _fit_stocks(
    stocks: Stocks, intervals: Intervals | None, plan: FitPlan, setup: Setup, last_panel: int
) -> tuple[Posterior, Shapes]:
    """Fits the whole, or all the groups together."""
    panels, small_areas = stocks.measurements.panels, bool(stocks.areas)

    # Which groups have any stock, and whose stock is carried by its measured flows.
    stocked = any_along(np.abs(panels.means) + panels.variances > 0, (1, 2))
    if stocks.areas:  # a place may hold what its plots did not
        stocked = any_along(panels.seen > 0, (1, 2)) | stocks.areas.places
    carried = np.zeros(len(stocked), bool)
    if intervals and not (setup.auxiliary and setup.auxiliary.tracks == plan.variable):
        bare = ~any_along(intervals.sums.seen > 0, 1) & ~any_along(intervals.sums.after > 0, 1)
        carried = stocked & (intervals.sums.explain | (bare & small_areas))

    def observed(groups: IntArray) -> StockObservations:
        return StockObservations(stocks.measurements.of_groups(groups.tolist()))

    # Each stock's shape through the years.
    shapes = Shapes(len(stocked), plan)
    if intervals and len(groups := np.flatnonzero(carried)):
        carry_by_flows(shapes, groups, intervals, plan, small_areas)
    if len(groups := np.flatnonzero(stocked & ~carried)):
        carry_by_net_rate(shapes, groups, observed(groups), setup.model.trend, plan, small_areas)

    # Its level.
    variances, borrowed = np.full(panels.means.shape[:2], np.nan), np.zeros(len(stocked))
    if len(groups := np.flatnonzero(stocked)):
        yearly, borrowed[groups] = set_levels(shapes, groups, observed(groups), stocks, plan)
        variances[groups] = yearly[:, -len(panels.years) :]

    # The flows that carry no stock.
    if intervals and len(groups := np.flatnonzero(~carried)):
        add_flows_on_land(shapes, groups, intervals, plan)
        for g in groups[stocked[groups]]:
            _hold_to_the_stock(shapes.flows[g, 1:], shapes.stock[g, :-1], plan.years > last_panel)

    about, accounts = stocks.about, None
    if stocks.areas:
        about = replace(about, areas=stocks.borrowing(borrowed, 1 - shapes.unborrowed_trend))
    if intervals:
        plots_seen = intervals.sums.seen @ np.equal.outer(list(STREAMS.values()), FLOWS)
        accounts = Accounts(shapes.stock, shapes.flows, plots_seen, carried)
    fit = Fit(panels, variances, shapes.effective_draws, shapes.unsettled)
    stock, spans = plan.midyear(shapes.stock), spans_of(panels)
    posterior = Posterior(
        plan.variable, panels.groups, plan.years, stock, spans, fit, accounts, about
    )
    return posterior, shapes


def _guides(stocks: Stocks, plan: FitPlan, setup: Setup) -> dict[str, list[Guide]]:
    """The paths that covariates and any auxiliary series suggest, for the stock and by stream."""
    guides: dict[str, list[Guide]] = {name: [] for name in (STOCK, *STREAMS)}
    if stocks.followed:
        years, paths = stocks.followed
        path, error = paths[..., np.clip(plan.years - years[0], 0, len(years) - 1)]
        guides[STOCK] += [Guide(path, 1, 0), Guide(error, 0, 1)]
        falls = np.maximum(-np.diff(path, prepend=path[:, :1]), 0)
        guides["disturbance"].append(Guide(np.log1p(falls / 0.01), 0.5, 0.5))
    auxiliary = setup.auxiliary
    if not auxiliary:
        return guides
    for name in auxiliary.followed_by(plan.variable):
        panels = stocks.measurements.panels
        logs = auxiliary.logarithms(panels.groups, plan.years, int(panels.years[-1]))
        for group_logs in logs:
            known = ~np.isnan(group_logs)
            if name == STOCK and known.any():  # a stock stays where it was, and a rate is as usual
                group_logs[:] = np.interp(plan.years, plan.years[known], group_logs[known])
        guides[name].append(Guide(np.nan_to_num(logs), *priors.AUXILIARY_POWER))
    return guides


def _hold_to_the_stock(losses: FloatArray, opening: FloatArray, forecast: BoolArray) -> None:
    """Scales down, in place, any forecast of losses that would take more than stands.

    `losses` are (flow, year, draw), the `opening` stock is (year, draw), and `forecast` marks
    years.
    """
    lost = losses[:, forecast].sum(axis=0)
    losses[:, forecast] *= np.minimum(ratio(opening[forecast], lost, otherwise=1), 1)


def _remark_on_flows(intervals: Intervals, whole: Posterior, carried: bool, log: Log) -> None:
    """Says how much of the losses had dates, and whether the flows carry the stock."""
    stream, _, dating, _ = intervals.records.T
    flows, amounts = np.array(list(STREAMS.values()))[stream], intervals.sums.amounts[0]
    undated = []
    for flow in ("mortality", "harvest"):
        without_year = amounts[(flows == flow) & (dating == 0)]
        if without_year.any():
            undated.append(f"{without_year.sum() / amounts[flows == flow].sum():.0%} of the {flow}")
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
