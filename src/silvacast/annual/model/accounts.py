"""The model: next year's stock is this year's, plus growth, less deaths and removals.

The rates give the stock its shape through the years, and the plots' means give it its level.
Where no flows explain the stock, it has one net rate. See "The model" in docs/methods.md.

Arrays are (group, year, draw), and the first draw is the point estimate.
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
    """A (group, year) path that the logarithm of a rate or of the stock is thought to follow."""

    path: FloatArray
    multiple: float
    doubt: float


@dataclass(frozen=True)
class Frame:
    """What the fits of one variable share. The first `measured` of the `years` have plots.

    With `accounts`, the stock is held at the turn of each year, and else in its middle.
    """

    variable: str
    years: IntArray
    measured: int
    accounts: bool
    draws: int
    seed: int
    guides: Mapping[str, list[Guide]] = field(default_factory=dict)

    def guided(self, guides: Guides, name: str, groups: IntArray) -> Guides:
        """With the `groups`' paths for a stream, or for the STOCK."""
        for guide in self.guides.get(name, []):
            path = guide.path[groups]
            if name == STOCK and self.accounts:
                path = self.midyear(np.pad(path, [(0, 0), (1, 1)], mode="edge"))
            guides = guides.following(path, guide.multiple, guide.doubt)
        return guides

    def rng(self, purpose: str) -> np.random.Generator:
        """Its own for each purpose, so that no option moves the draws of what it does not touch."""
        return np.random.default_rng([self.seed, zlib.crc32(f"{self.variable} {purpose}".encode())])

    def midyear(self, stock: FloatArray) -> FloatArray:
        return (stock[:, :-1] + stock[:, 1:]) / 2 if self.accounts else stock

    def placing(self, years: IntArray) -> FloatArray:
        """(one of the `years`, one of the frame's that have plots)."""
        return np.asarray(1.0 * (years[:, None] == self.years[: self.measured]))


class Shapes:
    """Some groups' `stock` at any level, and their `flows` as (group, flow, year, draw).

    `streams` (group, stream, year) are the point estimates of the rates behind the flows, and
    `doubts` the variances of their logarithms. The rest are by group. A stock is `carried` by
    its flows, or else by a net rate. `own_trend` is the share of a steady change on a group's own
    plots that its estimate would follow.
    """

    def __init__(self, groups: int, frame: Frame) -> None:
        years, draws = len(frame.years), frame.draws + 1
        self.stock = np.zeros((groups, years + frame.accounts, draws))
        self.flows = np.zeros((groups, len(FLOWS) if frame.accounts else 0, years, draws))
        self.streams, self.doubts = np.zeros((2, groups, len(STREAMS), years))
        self.carried = np.zeros(groups, bool)
        self.own_trend, self.unsettled = np.zeros((2, groups))
        self.effective_draws = np.full(groups, float(frame.draws))

    def values(
        self,
        groups: IntArray,
        paths: Paths,
        frame: Frame,
        name: str,
        exact: LogLikelihood | None = None,
    ) -> Iterator[FloatArray]:
        """The (year, draw) of each of the `groups`, whose `paths` these are. Notes their fit."""
        self.unsettled[groups] = np.maximum(self.unsettled[groups], paths.unsettled)
        draws = paths.draws(frame.draws, frame.rng(name), exact)
        for g, estimate, (own, worth) in zip(groups, paths.estimates(), draws, strict=True):
            self.effective_draws[g] = min(self.effective_draws[g], worth)
            own = np.exp(np.minimum(own, 100)) if paths.logarithmic else own
            yield np.column_stack([estimate, own])


def carry_by_flows(
    shapes: Shapes, groups: IntArray, intervals: Intervals, frame: Frame, alike: bool
) -> None:
    """Fills in the `groups`' stock as their rates carry it through the years, and their flows."""
    seen = FlowObservations(intervals.of_groups(groups.tolist()), on_stock=True)
    _add_rates(shapes, groups, seen, frame, alike)
    shapes.carried[groups] = True
    other = seen.other()
    other = replace(other, weights=other.weights @ frame.placing(intervals.years))
    guides = Guides.none(np.zeros(len(groups)), len(frame.years))
    paths = _solve(lambda _: other, guides, frame.measured, priors.OTHER, logarithmic=False)
    signs = np.array([SIGNS[flow] for flow in FLOWS], float)
    for g, rest in zip(groups, shapes.values(groups, paths, frame, "other"), strict=True):
        rates = np.minimum(shapes.flows[g], FASTEST)
        net = np.tensordot(signs, rates, 1) + rest + 1e-300
        shapes.stock[g, 0], shapes.stock[g, 1:] = 1, np.exp(np.clip(net.cumsum(axis=0), -200, 200))
        # A rate acts on the stock all through the year, so the flows add up to its change.
        shapes.flows[g] = rates * (shapes.stock[g, :-1] * np.expm1(net) / net)


def add_flows_on_land(shapes: Shapes, groups: IntArray, intervals: Intervals, frame: Frame) -> None:
    """Of groups such as a cause of death, whose flows do not come from a stock of their own."""
    seen = FlowObservations(intervals.of_groups(groups.tolist()), on_stock=False)
    _add_rates(shapes, groups, seen, frame, alike=False)


def _add_rates(
    shapes: Shapes, groups: IntArray, seen: FlowObservations, frame: Frame, alike: bool
) -> None:
    """A stream that a group's plots never had stays zero, unless the groups are `alike`: what
    kills oaks need not kill hemlocks."""
    placing = frame.placing(seen.intervals.years)
    followed, variances = np.zeros((2, len(groups)))
    for number, (stream, flow) in enumerate(STREAMS.items()):
        chosen = np.flatnonzero((seen.sums.seen[:, number] > 0) | alike)
        own = seen.of_stream(number).of_groups(chosen)
        if not own.amounts.any():
            continue
        own = replace(own, exposure=own.exposure @ placing)
        amounts, exposure = own.amounts.sum(axis=1), own.exposure.sum(axis=(1, 2))
        if seen.on_stock:
            usual = np.full(len(chosen), amounts.sum() / exposure.sum())
            guides = Guides.none(np.log(usual), len(frame.years))
        else:  # then groups differ in size, and share only their ups and downs
            usual = ratio(amounts + own.dispersion / 2, exposure, otherwise=1e-9)
            guides = Guides.none(np.log(usual), len(frame.years))
            guides = guides.following(np.ones(1), 0, priors.VAGUE)
        guides = frame.guided(guides, stream, groups[chosen])
        paths = _solve(own.at, guides, frame.measured, priors.STREAM_PRIORS[stream])
        rates = shapes.values(groups[chosen], paths, frame, stream, own.log_likelihood)
        rng = frame.rng(f"{stream} in all years")
        for g, error, values in zip(groups[chosen], own.common_error, rates, strict=True):
            values[:, 1:] *= np.exp(error * rng.standard_normal(frame.draws))
            shapes.flows[g, FLOWS.index(flow)] += values
        shapes.streams[groups[chosen], number] = paths.estimates()
        shapes.doubts[groups[chosen], number] = paths.variances()
        variance = usual * ratio(own.dispersion, exposure)  # of the plots' own mean rate
        followed[chosen] += variance * paths.own_share(np.ones(frame.measured))
        variances[chosen] += variance
    if seen.on_stock:
        shapes.own_trend[groups] = ratio(followed, variances)


def carry_by_net_rate(
    shapes: Shapes,
    groups: IntArray,
    seen: StockObservations,
    trend: Drift,
    frame: Frame,
    alike: bool,
) -> None:
    """Fills in a stock that is known only from its panels and its plots' change."""
    times = len(frame.years) + frame.accounts
    measured = frame.measured + frame.accounts
    to_years = frame.placing(seen.yearly.years) @ frame.midyear(np.eye(measured)[None])[0]
    size = seen.size[:, None]

    def observe(relative: FloatArray) -> Observations:
        means = relative @ to_years.T
        if alike and not seen.signed:
            # A small area's plots are weighed by the usual path. Its own would chase their noise.
            usual = np.median(means / means.mean(axis=1, keepdims=True), axis=0)
            means = np.broadcast_to(usual, means.shape)
        own = seen.at(size * means)
        return replace(own, weights=size[..., None] * own.weights @ to_years)

    guides = frame.guided(Guides.none(np.zeros(len(size)), times), STOCK, groups)
    prior = priors.StreamPrior(priors.net_rate(trend), priors.net_rate(trend))
    paths = _solve(observe, guides, measured, prior, logarithmic=not seen.signed)
    for g, values in zip(groups, shapes.values(groups, paths, frame, STOCK), strict=True):
        shapes.stock[g] = seen.size[groups == g] * values
    shapes.own_trend[groups] = paths.own_share(np.linspace(-1, 1, measured, dtype=np.float64))


def _solve(
    observe: Callable[[FloatArray], Observations],
    guides: Guides,
    measured: int,
    prior: priors.StreamPrior,
    logarithmic: bool = True,
) -> Paths:
    """Several series are groups of one population, and borrow from each other."""
    if len(guides.centre) == 1:
        return solve(observe, guides, measured, prior.whole, logarithmic=logarithmic)
    return solve(observe, guides, measured, prior.departure, prior.whole, logarithmic)
