"""Sums the plots' flows by cohort: the plots whose intervals began and ended in the same years."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
import polars as pl

from silvacast.annual.survey.sample import Sample
from silvacast.annual.survey.stratification import RegionVisits
from silvacast.core.arrays import BoolArray, FloatArray, IntArray, ratio
from silvacast.fia.codes.measures import SIGNS, STREAMS

STREAM_SIGNS = np.array([SIGNS[flow] for flow in STREAMS.values()], float)
FEWEST_PAIRS = 0.25  # of the stock must be known at both visits, to show that flows explain it
MOST_PAIRS = 0.9  # of the latest remeasured plots must have flows, for those to stand for all


@dataclass(frozen=True)
class PlotFlows:
    """The flows on each visit of a sample, in the interval from `start` to `end`.

    `amounts` are as in `fia.sums.flows.FlowRecords`, but numbered like the sample. Only some
    `variables` have flows.
    """

    start: FloatArray
    end: FloatArray
    measured: BoolArray  # (visit, stream)
    amounts: pl.DataFrame
    variables: frozenset[int]


@dataclass(frozen=True)
class FlowSums:
    """One variable's stock and flows, summed over plots that are weighted by their acres.

    `land` is in the unit that makes an amount over it an estimate. `other` is the change in stock
    that the flows do not explain, on the plots that hold `paired` of the stock. Residuals are from
    a cohort's ratio to its stock, or to its land if the flows do not `explain` the stock.
    """

    before: FloatArray  # (group, cohort): the stock
    after: FloatArray  # (group, cohort)
    land: FloatArray  # (group, cohort)
    amounts: FloatArray  # (group, record)
    other: FloatArray  # (group, cohort)
    paired: FloatArray  # (group, cohort): a share
    other_squares: FloatArray  # (group,): of residuals
    explain: BoolArray  # (group,)
    plot_size: FloatArray  # (group,): Σ base² / Σ base, for the stock or the land
    squares: FloatArray  # (group, stream): of residuals
    counted: FloatArray  # (group, stream): the amount that those are of
    plot_squares: FloatArray  # (group, stream): of residuals summed over each plot's intervals
    clumps: FloatArray  # (group, stream): Σ amount² / Σ amount
    seen: FloatArray  # (group, stream): the visits that had any


@dataclass(frozen=True)
class Intervals:
    """One variable's flows, summed by cohort and by record.

    A *record* is a stream, a cohort, a kind of date and a year, which is 0 where there is no date.
    """

    years: IntArray
    shares: FloatArray  # (cohort, year): of the year that lies within the cohort's intervals
    measured: BoolArray  # (cohort, stream)
    records: IntArray  # (record, 4)
    sums: FlowSums

    def of_groups(self, chosen: Sequence[int]) -> Intervals:
        """The `chosen` groups' sums. A group numbered -1 has no plots."""
        arrays = (np.concatenate([a, np.zeros_like(a[:1])]) for a in vars(self.sums).values())
        return replace(self, sums=FlowSums(*(each[list(chosen)] for each in arrays)))


def sum_intervals(
    sample: Sample, flows: PlotFlows, variable: int, visits: RegionVisits, hidden: IntArray
) -> Intervals | None:
    """Sums one variable's flows, without the panels of the `hidden` years.

    Gives None if no plot has been remeasured yet.
    """
    year, has_flows = sample.visits.year[visits.visit], flows.measured[visits.visit].any(axis=1)
    used = has_flows & ~np.isin(year, hidden) & (visits.acres > 0)
    if not used.any():
        return None
    pairs = (sample.visits.previous[visits.visit] >= 0) & (year >= year[has_flows].max())
    plots = _Plots(sample, flows, visits, np.flatnonzero(used), hidden)
    rows = flows.amounts.filter(variable=variable)
    place = plots.place[rows["visit"].to_numpy()]
    rows, place = rows.filter(place >= 0), place[place >= 0]
    group, stream, basis, dating, date, value = (
        rows[name].to_numpy() for name in ("group", "stream", "basis", "dating", "year", "value")
    )
    value = value * plots.factors[place, basis] * plots.acres[place] * plots.measured[place, stream]
    records = _records(plots, set(zip(stream.tolist(), dating.tolist(), strict=True)))
    codes = [10**12, 10**6, 10**5, 1]
    keys = np.column_stack([stream, plots.cohort[place], dating, date]) @ codes
    record = np.searchsorted(records @ codes, keys)

    parts, first = [], 0
    for part in sample.only([sample.variables[variable]]).in_parts():
        groups = len(part.groups)
        in_part = (first <= group) & (group < first + groups)
        by_plot = np.zeros((groups, len(STREAMS), len(plots.visit)))
        np.add.at(
            by_plot, (group[in_part] - first, stream[in_part], place[in_part]), value[in_part]
        )
        by_record = np.zeros((groups, len(records)))
        np.add.at(by_record, (group[in_part] - first, record[in_part]), value[in_part])
        parts.append(_sums(part, plots, visits, by_plot, by_record))
        first += groups
    sums = FlowSums(
        *(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(FlowSums))
    )
    if (has_flows & pairs).sum() < MOST_PAIRS * pairs.sum():
        sums = replace(sums, explain=np.zeros_like(sums.explain))
    return Intervals(plots.years, plots.shares, plots.cohort_measured, records, sums)


class _Plots:
    """The visits that end an interval, in the order of their plots."""

    def __init__(
        self,
        sample: Sample,
        flows: PlotFlows,
        visits: RegionVisits,
        used: IntArray,
        hidden: IntArray,
    ) -> None:
        plot = sample.visits.first_visits()[visits.visit[used]]
        used = used[np.argsort(plot, kind="stable")]
        self.plot_starts = np.flatnonzero(np.diff(np.sort(plot), prepend=-1))
        self.visit, self.acres = visits.visit[used], visits.acres[used]
        self.factors, self.measured = visits.factors[used], flows.measured[self.visit]
        previous = sample.visits.previous[self.visit]
        self.linked = (previous >= 0) & ~np.isin(sample.visits.year[previous], hidden)
        self.place = np.full(len(sample.visits.year), -1)
        self.place[self.visit] = np.arange(len(used))
        start, end = flows.start[self.visit], flows.end[self.visit]
        self.length = end - start
        keys = np.column_stack([np.floor(start), np.floor(end), self.measured]).astype(np.int64)
        cohorts, self.cohort = np.unique(keys, axis=0, return_inverse=True)
        self.spans, self.cohort_measured = cohorts[:, :2], cohorts[:, 2:] > 0
        self.members = 1.0 * (self.cohort[:, None] == np.arange(len(cohorts)))
        self.years = np.arange(self.spans.min(), self.spans.max() + 1)
        within = np.minimum(end[:, None], self.years + 1) - np.maximum(start[:, None], self.years)
        weights = self.members.T * self.acres
        self.shares = weights @ np.maximum(within, 0) / weights.sum(axis=1, keepdims=True)


def _records(plots: _Plots, datings: set[tuple[int, int]]) -> IntArray:
    """(record, 4): every record that was possible, in order. One not made is an observed zero."""
    records = [
        (stream, cohort, dating, year)
        for stream, dating in sorted(datings | {(n, 0) for n in range(len(STREAMS))})
        for cohort, (first, last) in enumerate(plots.spans.tolist())
        for year in (range(first, last + 1) if dating else [0])
    ]
    return np.array(sorted(records))


def _sums(
    part: Sample, plots: _Plots, visits: RegionVisits, amounts: FloatArray, by_record: FloatArray
) -> FlowSums:
    """Some groups' sums. `amounts` is (group, stream, visit), and `by_record` (group, record)."""
    previous, linked = part.visits.previous[plots.visit], plots.linked
    now = part.plot_values(plots.visit, plots.factors) * plots.acres[:, None]
    then = np.zeros_like(now)
    then[:, linked] = part.plot_values(previous[linked], plots.factors[linked])
    then *= plots.acres[:, None]
    after, net = now[..., 0], STREAM_SIGNS @ amounts
    before = np.where(linked, then[..., 0], np.maximum(after - net, 0))

    paired = linked & plots.measured.all(axis=1)
    change = paired * (after - before)
    land = np.broadcast_to(plots.acres / visits.newest.expansion.sum(), after.shape)
    if part.ratios[0]:  # a mean an acre does not change with the acres
        land = now[..., 1] / part.ratios[0]
        mean = ratio(after.sum(axis=1), now[..., 1].sum(axis=1))[:, None]
        change -= paired * mean * (now[..., 1] - then[..., 1])
    other = change - paired * net
    explain = (other**2).sum(axis=1) <= (change**2).sum(axis=1) / 2
    explain &= (paired * (before + after)).sum(axis=1) > FEWEST_PAIRS * (before + after).sum(axis=1)
    explain &= (after.sum(axis=1) > 0) & (np.minimum(before, after).min(axis=1) >= 0)

    base = np.where(explain[:, None], (before + after) / 2, land) * plots.length
    share = ratio(base, (base @ plots.members)[:, plots.cohort])[:, None]
    residuals = amounts - share * (amounts @ plots.members)[..., plots.cohort]
    stock = (before + after) @ plots.members
    return FlowSums(
        before=before @ plots.members,
        after=after @ plots.members,
        land=land @ plots.members,
        amounts=by_record,
        other=other @ plots.members,
        paired=ratio((paired * (before + after)) @ plots.members, stock),
        other_squares=(other**2).sum(axis=1),
        explain=explain,
        plot_size=ratio((base**2).sum(axis=1), base.sum(axis=1)),
        squares=(residuals**2).sum(axis=-1),
        counted=(np.abs(amounts) * (1 - share)).sum(axis=-1),
        plot_squares=(np.add.reduceat(residuals, plots.plot_starts, axis=-1) ** 2).sum(axis=-1),
        clumps=ratio((amounts**2).sum(axis=-1), np.abs(amounts).sum(axis=-1)),
        seen=1.0 * np.count_nonzero(amounts, axis=-1),
    )
