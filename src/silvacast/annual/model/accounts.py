"""The stock's shape: next year's stock is this year's, plus growth, less deaths and removals.

`carry_by_flows` fits each stream's rate, and carries the stock through them. Where no flows explain
the stock, `carry_by_net_rate` fits one net rate instead. Either leaves the level to levels.py. See
"The model" in docs/methods.md.

Draws are along the last axis, and the first draw is the point estimate. `groups` are the numbers of
some groups of the `Shapes`.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from silvacast.annual.model import priors
from silvacast.annual.model.observations import FlowObservations, StockObservations
from silvacast.annual.model.solve import Guides, LogLikelihood, Observations, Paths, solve
from silvacast.annual.survey.intervals import Intervals
from silvacast.annual.yearly_models.model import Drift
from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.fia.codes.measures import FLOWS, SIGNS, STOCK, STREAMS

FASTEST = 3.0  # a yearly rate; a draw beyond it says only that all of the stock is gone


@dataclass(frozen=True)
class Guide:
    """A known path that the logarithm of a rate or of the stock follows, by an unknown multiple."""

    path: FloatArray  # (group, year)
    multiple: float  # the multiple's prior mean
    doubt: float  # and its standard deviation


@dataclass(frozen=True)
class FitPlan:
    """The years, draws and guides that all steps of one fit share.

    With `accounts`, the stock is held at the turns of the years, and else in their middles.
    """

    variable: str
    years: IntArray  # from the earliest visit to the last forecast
    measured: int  # how many of the `years` come before the forecasts
    accounts: bool
    draws: int
    seed: int
    guides: Mapping[str, list[Guide]] = field(default_factory=dict)  # by stream, or STOCK

    def stock_times(self, years: int) -> int:
        """How many values the stock has in so many years."""
        return years + 1 if self.accounts else years

    def guided(self, guides: Guides, name: str, groups: IntArray) -> Guides:
        """The `guides`, with the paths that the `groups` have for a stream or for the STOCK."""
        for guide in self.guides.get(name, []):
            path = guide.path[groups]
            if name == STOCK and self.accounts:
                path = self.midyear(np.pad(path, [(0, 0), (1, 1)], mode="edge"))
            guides = guides.following(path, guide.multiple, guide.doubt)
        return guides

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator for one purpose, so that no option moves draws that it does not touch."""
        return np.random.default_rng([self.seed, zlib.crc32(f"{self.variable} {purpose}".encode())])

    def midyear(self, stock: FloatArray) -> FloatArray:
        """The stock in the middle of each year, from the (group, time, ...) stock as it is held."""
        return (stock[:, :-1] + stock[:, 1:]) / 2 if self.accounts else stock

    def placing(self, years: IntArray) -> FloatArray:
        """(one of the `years`, measured year of the plan): 1 where they are the same year."""
        return np.asarray(1.0 * (years[:, None] == self.years[: self.measured]))


class Shapes:
    """The draws of some groups' stock and flows, which each step of a fit fills in or scales.

    `streams` are the point estimates of the rates behind the flows. A stock is `carried` by its
    flows, or else by a net rate. `unborrowed_trend` is the share of a steady change on a group's
    own plots that its estimate would follow.
    """

    def __init__(self, groups: int, plan: FitPlan) -> None:
        years, draws = len(plan.years), plan.draws + 1
        flows = len(FLOWS) if plan.accounts else 0
        self.stock = np.zeros((groups, plan.stock_times(years), draws))  # (group, time, draw)
        self.flows = np.zeros((groups, flows, years, draws))  # (group, flow, year, draw)
        self.streams = np.zeros((groups, len(STREAMS), years))  # (group, stream, year)
        self.log_variances = np.zeros_like(self.streams)  # of the logarithms of those rates
        self.carried = np.zeros(groups, bool)
        self.unborrowed_trend, self.unsettled = np.zeros((2, groups))
        self.effective_draws = np.full(groups, float(plan.draws))

    def draw(
        self,
        groups: IntArray,
        paths: Paths,
        plan: FitPlan,
        purpose: str,
        exact: LogLikelihood | None = None,
    ) -> Iterator[FloatArray]:
        """Each group's (year, draw) values, from their `paths`. Also keeps the diagnostics."""
        self.unsettled[groups] = np.maximum(self.unsettled[groups], paths.unsettled)
        draws = paths.draws(plan.draws, plan.rng(purpose), exact)
        for g, estimate, (drawn, worth) in zip(groups, paths.estimates(), draws, strict=True):
            self.effective_draws[g] = min(self.effective_draws[g], worth)
            drawn = np.exp(np.minimum(drawn, 100)) if paths.logarithmic else drawn
            yield np.column_stack([estimate, drawn])


def carry_by_flows(
    shapes: Shapes, groups: IntArray, intervals: Intervals, plan: FitPlan, small_areas: bool
) -> None:
    """Fills in the `groups`' flows, and their stock as its rates carry it on from 1."""
    observed = FlowObservations(intervals.of_groups(groups.tolist()), on_stock=True)
    _add_rates(shapes, groups, observed, plan, small_areas)
    shapes.carried[groups] = True
    other = observed.other()
    other = replace(other, weights=other.weights @ plan.placing(intervals.years))
    guides = Guides.none(np.zeros(len(groups)), len(plan.years))
    paths = _solve(lambda _: other, guides, plan.measured, priors.OTHER, logarithmic=False)
    signs = np.array([SIGNS[flow] for flow in FLOWS], float)
    for g, other_rate in zip(groups, shapes.draw(groups, paths, plan, "other"), strict=True):
        rates = np.minimum(shapes.flows[g], FASTEST)  # (flow, year, draw)
        net = np.tensordot(signs, rates, 1) + other_rate + 1e-300
        shapes.stock[g, 0], shapes.stock[g, 1:] = 1, np.exp(np.clip(net.cumsum(axis=0), -200, 200))
        # A rate acts on the stock all through the year, so the flows add up to its change.
        shapes.flows[g] = rates * (shapes.stock[g, :-1] * np.expm1(net) / net)


def add_flows_on_land(
    shapes: Shapes, groups: IntArray, intervals: Intervals, plan: FitPlan
) -> None:
    """Fills in the flows of groups, such as a cause of death, whose stock they do not carry."""
    observed = FlowObservations(intervals.of_groups(groups.tolist()), on_stock=False)
    _add_rates(shapes, groups, observed, plan, small_areas=False)


def _add_rates(
    shapes: Shapes, groups: IntArray, observed: FlowObservations, plan: FitPlan, small_areas: bool
) -> None:
    """Fits each stream's rate, and adds its draws to those of its flow in `shapes.flows`.

    A stream that a group's plots never had stays zero, since what kills oaks need not kill
    hemlocks. But `small_areas` are alike, and each has every stream that any has.
    """
    placing = plan.placing(observed.intervals.years)
    followed, variances = np.zeros((2, len(groups)))
    for number, (stream, flow) in enumerate(STREAMS.items()):
        chosen = np.flatnonzero((observed.sums.seen[:, number] > 0) | small_areas)
        cohort_sums = observed.of_stream(number).of_groups(chosen)
        if not cohort_sums.amounts.any():
            continue
        cohort_sums = replace(cohort_sums, exposure=cohort_sums.exposure @ placing)
        amounts, exposure = cohort_sums.amounts.sum(axis=1), cohort_sums.exposure.sum(axis=(1, 2))
        if observed.on_stock:
            usual = np.full(len(chosen), amounts.sum() / exposure.sum())
            guides = Guides.none(np.log(usual), len(plan.years))
        else:  # then groups differ in size, and share only their ups and downs
            usual = ratio(amounts + cohort_sums.dispersion / 2, exposure, otherwise=1e-9)
            guides = Guides.none(np.log(usual), len(plan.years))
            guides = guides.following(np.ones(1), 0, priors.VAGUE)
        guides = plan.guided(guides, stream, groups[chosen])
        paths = _solve(cohort_sums.at, guides, plan.measured, priors.STREAM_PRIORS[stream])
        rates = shapes.draw(groups[chosen], paths, plan, stream, cohort_sums.log_likelihood)
        rng = plan.rng(f"{stream} in all years")
        for g, error, values in zip(groups[chosen], cohort_sums.common_error, rates, strict=True):
            values[:, 1:] *= np.exp(error * rng.standard_normal(plan.draws))
            shapes.flows[g, FLOWS.index(flow)] += values
        shapes.streams[groups[chosen], number] = paths.estimates()
        shapes.log_variances[groups[chosen], number] = paths.variances()
        # How much a group borrows is averaged over its streams, by their sampling variances.
        variance = usual * ratio(cohort_sums.dispersion, exposure)  # of the plots' own mean rate
        followed[chosen] += variance * paths.share_followed(np.ones(plan.measured))
        variances[chosen] += variance
    if observed.on_stock:
        shapes.unborrowed_trend[groups] = ratio(followed, variances)


def carry_by_net_rate(
    shapes: Shapes,
    groups: IntArray,
    observed: StockObservations,
    trend: Drift,
    plan: FitPlan,
    small_areas: bool,
) -> None:
    """Fills in a stock that is known only from its panels and its plots' change."""
    times, measured = plan.stock_times(len(plan.years)), plan.stock_times(plan.measured)
    to_years = plan.placing(observed.yearly.years) @ plan.midyear(np.eye(measured)[None])[0]
    size = observed.size[:, None]  # the path is relative to it, so that units change nothing

    def observe(relative: FloatArray) -> Observations:
        means = relative @ to_years.T
        if small_areas and not observed.signed:
            # A small area's plots are weighed by the usual path. Its own would chase their noise.
            usual = np.median(means / means.mean(axis=1, keepdims=True), axis=0)
            means = np.broadcast_to(usual, means.shape)
        yearly_means = observed.at(size * means)
        return replace(yearly_means, weights=size[..., None] * yearly_means.weights @ to_years)

    guides = plan.guided(Guides.none(np.zeros(len(size)), times), STOCK, groups)
    prior = priors.StreamPrior(priors.net_rate(trend), priors.net_rate(trend))
    paths = _solve(observe, guides, measured, prior, logarithmic=not observed.signed)
    for g, values in zip(groups, shapes.draw(groups, paths, plan, STOCK), strict=True):
        shapes.stock[g] = observed.size[groups == g] * values
    steady_change = np.linspace(-1, 1, measured, dtype=np.float64)
    shapes.unborrowed_trend[groups] = paths.share_followed(steady_change)


def _solve(
    observe: Callable[[FloatArray], Observations],
    guides: Guides,
    measured: int,
    prior: priors.StreamPrior,
    logarithmic: bool = True,
) -> Paths:
    """`solve`, with the prior of a whole for one series. Several are groups, and borrow."""
    if len(guides.centre) == 1:
        return solve(observe, guides, measured, prior.whole, logarithmic=logarithmic)
    return solve(observe, guides, measured, prior.departure, prior.whole, logarithmic)
