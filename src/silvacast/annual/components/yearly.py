"""The tables of yearly components, from joint draws of the flows that make them."""

from __future__ import annotations

import zlib
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from silvacast.annual.components import intervals
from silvacast.annual.components.intervals import Counts, Exposure
from silvacast.annual.components.unfolding import DRAWS, GROWTH, LOSSES, unfold
from silvacast.annual.options import EstimateOptions
from silvacast.annual.result import AnnualTables
from silvacast.annual.sources.fiadb_query import Fiadb, Streams
from silvacast.annual.tabulation.draws import change_rows, summarise
from silvacast.annual.tabulation.labels import Labels
from silvacast.core.arrays import FloatArray, IntArray, ratio
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.fia.components import stream_name
from silvacast.fia.groupings import TOTAL
from silvacast.fia.measures import COMPONENTS, FLOWS
from silvacast.fia.names import group_title
from silvacast.numerics.compiled import on_all_cores

BALANCE = ("gross-growth", "mortality", "removals", "net-change")
FEW_CLUMPS = 10  # in all years; with fewer, the timing is the prior's
TRIMMED = DRAWS // 10  # at each end
SIGNS = {name: np.array(signs, float) for name, signs in COMPONENTS.items()}
Stream = tuple[str, str, bool]  # measure, flow, and whether it is dated


def yearly_tables(
    fiadb: Fiadb, streams: Streams, options: EstimateOptions, log: Log
) -> Iterator[AnnualTables]:
    sample, measures = streams.sample, fiadb.query.measures
    panels = sample.designs["panel"]
    years = np.arange(min(panels), max(panels) + options.forecast + 1)
    seen = intervals.exposure(panels, streams.end, streams.length, int(years[-1]))
    counts = _counts(streams, measures, seen)
    whole = sample.groups[-1] == TOTAL or not options.groupings
    asked = [f for n, f in enumerate(FLOWS) if any(COMPONENTS[c][n] for c in options.components)]
    _describe(
        counts,
        [group_title(g, fiadb.names, options.groupings) for g in sample.groups],
        asked,
        whole,
        log,
    )
    for done, measure in enumerate(measures):
        log.step("Fitting", done, len(measures))
        flows = np.zeros((len(sample.groups), DRAWS, len(years), len(FLOWS)))
        for stream, own in counts.items():
            if stream[0] == measure:
                flow = FLOWS.index(stream[1])
                # The balance needs every flow, but only of the whole population.
                wanted = (
                    own
                    if stream[1] in asked
                    else [*[None] * (len(own) - 1), own[-1] if whole else None]
                )
                draws = _draws(wanted, sample.groups, stream, len(seen.years), options.seed)
                flows[..., flow] += draws[..., years - seen.years[0]]
        if fiadb.additive:
            flows[:-1] = _adding_up(flows[:-1], flows[-1])
        yield from _component_tables(flows, sample.groups, measure, years, options)
        if whole:
            labels = Labels("smoothed", sample.groups[-1:], [_variables(measure, BALANCE)])
            yield AnnualTables(balance=_rows(labels, years, flows[-1:], BALANCE, options))


def _counts(
    streams: Streams, measures: Sequence[str], seen: Exposure
) -> dict[Stream, list[Counts | None]]:
    """Of each group."""
    found: dict[Stream, list[Counts | None]] = {}
    place = {name: number for number, name in enumerate(streams.sample.variables)}
    growth = [stream_name(measure, "growth") for measure in measures]
    losses = np.array([name not in growth for name in place])
    for part in streams.sample.in_parts():
        means = intervals.panel_means(part, losses)
        for measure, flow in ((measure, flow) for measure in measures for flow in FLOWS):
            if (undated := place.get(stream_name(measure, flow))) is not None:
                own = intervals.undated_counts(means, undated, seen)
                found.setdefault((measure, flow, False), []).extend(own)
            if years := [y for y in seen.years.tolist() if stream_name(measure, flow, y) in place]:
                dated = [place[stream_name(measure, flow, year)] for year in years]
                own = intervals.dated_counts(means, dated, years, seen)
                found.setdefault((measure, flow, True), []).extend(own)
    return found


def _draws(
    counts: Sequence[Counts | None], groups: Sequence[str], stream: Stream, years: int, seed: int
) -> FloatArray:
    """As (group, draw, year). The whole population's are the same with groups and without."""

    def fit(g: int) -> FloatArray:
        if (own := counts[g]) is None:
            return np.zeros((DRAWS, years))
        name = repr((groups[g].removeprefix(TOTAL), stream))
        rng = np.random.default_rng([seed, zlib.crc32(name.encode())])
        return unfold(own, GROWTH if stream[1] == "growth" else LOSSES, rng)

    return np.array(on_all_cores(fit, range(len(groups))))


def _estimate(flows: FloatArray) -> FloatArray:
    """A trimmed mean: a rare loss's median is too low, and its mean follows the long tail."""
    return np.asarray(np.sort(flows, axis=1)[:, TRIMMED:-TRIMMED].mean(axis=1))


def _adding_up(groups: FloatArray, total: FloatArray) -> FloatArray:
    """Scaled so that their estimates add up to the total's. The least certain move most."""
    means, target = _estimate(groups), _estimate(total[None])[0]
    freedom = np.minimum(ratio(groups.var(axis=1), means**2), 1)
    scaled = means
    for _ in range(20):  # Newton's method, on the logarithms
        gap = np.log(ratio(target, scaled.sum(axis=0), 1.0).clip(1e-3, 1e3))
        pace = ratio(scaled.sum(axis=0), (freedom * scaled).sum(axis=0))
        scaled = scaled * np.exp(freedom * (gap * pace).clip(-1, 1))
    scaled = scaled * ratio(target, scaled.sum(axis=0))
    return np.asarray(groups * ratio(scaled, means)[:, None])


def _component_tables(
    flows: FloatArray,
    groups: Sequence[str],
    measure: str,
    years: IntArray,
    options: EstimateOptions,
) -> Iterator[AnnualTables]:
    labels = Labels("smoothed", groups, []).named(_variables(measure, options.components))
    yield AnnualTables(estimates=_rows(labels, years, flows, options.components, options))
    first, last = int(years[0]), int(years[-1]) - options.forecast
    pairs = [(first, last), *options.changes]
    if pairs := [pair for pair in pairs if first <= pair[0] < pair[1] <= years[-1]]:
        changes, of_estimates = (
            change_rows(labels, years, _sums(own, options.components), pairs, options.level)
            for own in (flows, _estimate(flows)[:, None])
        )
        yield AnnualTables(changes=changes.with_columns(of_estimates.select("estimate", "percent")))


def _variables(measure: str, components: Sequence[str]) -> list[str]:
    return [f"{measure} {name}" for name in components]


def _sums(flows: FloatArray, components: Sequence[str]) -> FloatArray:
    return np.asarray(flows @ np.array([SIGNS[name] for name in components]).T)


def _rows(
    labels: Labels,
    years: IntArray,
    flows: FloatArray,
    components: Sequence[str],
    options: EstimateOptions,
) -> pl.DataFrame:
    """Estimates are sums of the flows' own, so that they add up in the table as in each draw."""
    draws = _sums(flows, components)
    summary = summarise(draws, options.level) | {"estimate": _sums(_estimate(flows), components)}
    for name in ("se", "upper"):  # where nothing was seen, nothing says how large a miss could be
        summary[name] = np.where(draws.any(axis=1), summary[name], np.nan)
    return labels.frame(years, summary)


def _describe(
    counts: dict[Stream, list[Counts | None]],
    groups: Sequence[str],
    flows: Sequence[str],
    whole: bool,
    log: Log,
) -> None:
    """Says how much of the losses had dates, and which groups show too little."""
    measure = next(iter(counts))[0]

    def clumps(flow: str, dated: bool) -> FloatArray:
        own = counts.get((measure, flow, dated), [None] * len(groups))
        return np.array([each.clumps.sum() if each else 0 for each in own])

    for flow in (flow for flow in ("mortality", "harvest") if flow in flows):
        dated, undated = (clumps(flow, kind)[-1 if whole else 0 :].sum() for kind in (True, False))
        if undated:
            log.note(
                f"{'Some' if dated else 'All'} of the {flow} has no recorded year, and is known "
                "only to lie between two visits. So a sudden pulse is spread over nearby years."
            )
    seen = sum(clumps(flow, dated) for flow in flows for dated in (True, False))
    thin = [g for g, n in zip(groups, np.atleast_1d(seen), strict=True) if n < FEW_CLUMPS]
    if thin:
        names = listing(filter(None, thin), 6) or "this series"
        log.warn(f"Too few plots show any {listing(flows)} to tell the years apart in {names}.")
