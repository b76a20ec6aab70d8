"""One population's whole analysis: from its source to its tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from silvacast.annual import design_tables
from silvacast.annual.cautions import caution, caution_of_panels
from silvacast.annual.censoring import check_censored
from silvacast.annual.evidence import check_auxiliary
from silvacast.annual.options import Options
from silvacast.annual.smoothing.measurements import Measurements, measure
from silvacast.annual.sources import Series, read_series
from silvacast.annual.survey.change import PairedChange, paired_change
from silvacast.annual.survey.estimators import MODEL_BASED
from silvacast.annual.survey.panels import Panels
from silvacast.annual.unusual_panels import (
    UnfinishedPanel,
    UnlikePanel,
    unfinished_panels,
    unlike_panels,
)
from silvacast.fia.inventory import TOTAL
from silvacast.record import Log
from silvacast.tables.options import Source

Tables = Iterator[tuple[str, pl.DataFrame]]


@dataclass(frozen=True)
class Analysis:
    """Where groups divide one population, `whole_population` has the same tables for all of it."""

    tables: dict[str, pl.DataFrame]
    units: dict[str, str]
    whole_population: dict[str, pl.DataFrame] = field(default_factory=dict)


@dataclass
class Survey:
    """What is kept of the plots, which are read a few groups at a time and then let go."""

    series: list[Series] = field(default_factory=list)
    paired: list[tuple[Series, PairedChange]] = field(default_factory=list)
    measurements: list[Measurements] = field(default_factory=list)
    measurements_until: dict[int, list[Measurements]] = field(default_factory=dict)
    unfinished: list[UnfinishedPanel] = field(default_factory=list)
    unlike: list[UnlikePanel] = field(default_factory=list)

    def add(self, series: Series, options: Options) -> None:
        self.series.append(summary := replace(series, sample=None))
        self.measurements.append(measurements := measure(series, options))
        if "filtered" in options.estimators and not options.published:
            for year in series.panels.years[:-1].tolist():
                self.measurements_until.setdefault(year, []).append(measure(series, options, year))
        if series.sample is None:
            return
        if series.sample.paired:
            self.paired.append((summary, paired_change(series.sample)))
        # Where groups share their plots, the total speaks for all.
        for g, group in enumerate(series.panels.groups):
            if group == TOTAL or not series.has_total:
                self.unfinished += unfinished_panels(series.panels.of_groups([g]))
                self.unlike += unlike_panels(measurements.of_groups([g]))


def analyse(sources: Sequence[Source], options: Options, log: Log) -> Analysis:
    found: list[tuple[str, pl.DataFrame]] = []
    survey, modelled = Survey(), bool(set(options.estimators) & set(MODEL_BASED))
    for series in read_series(sources, options, log, with_total=not options.published):
        survey.add(series, options)
        if _by_the_paper(series, options):
            found += _published(series, options, log)
        elif not modelled:
            found += design_tables.change_tables(series, options)
    plain = [series for series in survey.series if not _by_the_paper(series, options)]
    found += design_tables.estimate_tables(plain, options)
    found += design_tables.paired_tables(survey.paired, options.level)
    panels = [series.panels for series in survey.series]
    order = _order(panels, options)
    check_censored(panels, options, log)
    if options.auxiliary:
        check_auxiliary(options.auxiliary, order["variable"], panels, log)
    if modelled and not options.published:
        found += _smoothed(survey, options, log)
    assembled = _assemble(found, order)
    tables = {name: frame.filter(pl.col("group") != TOTAL) for name, frame in assembled.items()}
    whole = {name: frame.filter(group=TOTAL).drop("group") for name, frame in assembled.items()}
    caution_of_panels(survey.unfinished, survey.unlike, log)
    caution(tables, panels, survey.unlike, options, log)
    if options.model.classes:
        own = pl.col("variable").is_in(list(options.model.variables()))
        for each in (tables, whole):
            each["sums"] = each["estimates"].filter(~own)
            each["estimates"] = each["estimates"].filter(own)
    units = {name: unit for series in survey.series for name, unit in series.units.items()}
    return Analysis(tables | {"totals": whole["estimates"]}, units, whole)


def _by_the_paper(series: Series, options: Options) -> bool:
    return options.published and len(series.panels.years) > 1


def _order(parts: Sequence[Panels], options: Options) -> dict[str, list[str]]:
    return {
        "group": [group for part in parts for group in part.groups],
        "estimator": [*dict.fromkeys([*options.estimators, "panel", "smoothed"])],
        "variable": [
            *dict.fromkeys([*(v for part in parts for v in part.variables), *options.model.flows])
        ],
    }


def _published(series: Series, options: Options, log: Log) -> Tables:
    from silvacast.annual.published import published_tables  # numba loads only if needed
    from silvacast.compiled import announcing

    with announcing(log):
        yield from published_tables(series, options, log)


def _smoothed(survey: Survey, options: Options, log: Log) -> Tables:
    from silvacast.annual.smoothing.summaries import filtered_tables, smoothed_tables
    from silvacast.compiled import announcing

    additive = survey.series[0].additive
    paired = {group: each for series, each in survey.paired for group in series.panels.groups}
    with announcing(log):
        yield from smoothed_tables(survey.measurements, paired, additive, options, log)
        for done, (year, parts) in enumerate(sorted(survey.measurements_until.items())):
            log.step("Filtering", done, len(survey.measurements_until))
            yield from filtered_tables(parts, year, additive, options)


def _assemble(
    found: Iterable[tuple[str, pl.DataFrame]], order: dict[str, list[str]]
) -> dict[str, pl.DataFrame]:
    texts, numbers = ("group", "estimator", "variable"), ("estimate", "se", "lower", "upper")
    schema = (
        dict.fromkeys(texts, pl.String) | {"year": pl.Int64} | dict.fromkeys(numbers, pl.Float64)
    )
    pieces: dict[str, list[pl.DataFrame]] = {
        name: [pl.DataFrame(schema=schema)] for name in ("estimates", "smoothed_paired")
    }
    for name, frame in found:
        pieces.setdefault(name, []).append(frame)
    tables = {}
    for name, frames in pieces.items():
        frame = pl.concat(frames)
        if name == "estimates":  # a series that ends early is forecast by two of the fits
            frame = frame.unique([*texts, "year"], keep="first", maintain_order=True)
        keys = [
            pl.col(column).replace_strict(values, range(len(values)), default=len(values))
            for column, values in order.items()
            if column in frame.columns
        ]
        keys += [pl.col(column) for column in ("variable", "year") if column in frame.columns]
        frame = frame.sort(keys, maintain_order=True)
        tables[name] = (
            frame.drop("estimator", strict=False)
            if name in ("residuals", "diagnostics", "parameters")
            else frame
        )
    smoothed = tables.pop("smoothed_paired")
    if "paired" in tables:
        tables["paired"] = _side_by_side(tables["paired"], smoothed)
    return tables


def _side_by_side(paired: pl.DataFrame, smoothed: pl.DataFrame) -> pl.DataFrame:
    keys = ["group", "variable", "year"]
    smoothed = smoothed.select(*keys, smoothed="estimate", smoothed_se="se")
    both = paired.join(smoothed, on=keys, how="left", maintain_order="left")
    return both.select(
        *("group", "variable", "year", "plots", "interval"),
        *("estimate", "se", "lower", "upper", "smoothed", "smoothed_se"),
    )
