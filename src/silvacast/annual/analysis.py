"""One population's whole analysis: from its source to its tables."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.annual.cautions import caution
from silvacast.annual.censoring import censor, check_censored
from silvacast.annual.estimators import DESIGN_BASED, MODEL_BASED
from silvacast.annual.evidence import check_auxiliary
from silvacast.annual.options import Options
from silvacast.annual.panels import Panels
from silvacast.annual.rows import Labels, design_rows
from silvacast.annual.sample import Estimates
from silvacast.annual.sources import Series, read_series
from silvacast.record import Log
from silvacast.tables.options import Source


@dataclass(frozen=True)
class Analysis:
    tables: dict[str, pl.DataFrame]
    units: dict[str, str]


def analyse(sources: Sequence[Source], options: Options, log: Log) -> Analysis:
    found: list[tuple[str, pl.DataFrame]] = []
    parts, plain = [], []
    units: dict[str, str] = {}
    for series in read_series(sources, options, log):
        parts.append(series.panels)
        units |= series.units
        if options.published and len(series.panels.years) > 1:
            found += _published(series, options, log)
        else:
            plain.append(replace(series, sample=None))
    found += _design_tables(plain, options)
    order = _order(parts, options)
    modelled = [censor(part, options) for part in parts]
    check_censored(parts, options, log)
    if options.auxiliary:
        check_auxiliary(options.auxiliary, order["variable"], parts, log)
    if not options.published and set(options.estimators) & set(MODEL_BASED):
        from silvacast.annual.default import default_tables  # numba loads only if needed
        from silvacast.compiled import announcing

        with announcing(log):
            found += default_tables(modelled, options, log)
    tables = _assemble(found, order)
    caution(tables, parts, options, log)
    if options.model.classes:
        own = pl.col("variable").is_in(list(options.model.variables()))
        tables["sums"], tables["estimates"] = (
            tables["estimates"].filter(~own),
            tables["estimates"].filter(own),
        )
    return Analysis(tables, units)


def _order(parts: Sequence[Panels], options: Options) -> dict[str, list[str]]:
    return {
        "group": [group for part in parts for group in part.groups],
        "estimator": [*dict.fromkeys([*options.estimators, "panel", "smoothed"])],
        "variable": [
            *dict.fromkeys([*(v for part in parts for v in part.variables), *options.model.flows])
        ],
    }


def _published(series: Series, options: Options, log: Log) -> list[tuple[str, pl.DataFrame]]:
    from silvacast.annual.published import published_tables
    from silvacast.compiled import announcing

    with announcing(log):
        return list(published_tables(series, options, log))


def _design_tables(found: Sequence[Series], options: Options) -> Iterator[tuple[str, pl.DataFrame]]:
    """Series of the same years and variables become one frame, however many groups there are."""
    wanted = [name for name in options.estimators if name in DESIGN_BASED]
    alike: dict[tuple[str, bytes, tuple[str, ...]], list[Series]] = {}
    for series in found:
        for name in wanted or ["panel"] * (len(series.panels.years) == 1):
            key = name, series.estimates[name].years.tobytes(), series.panels.variables
            alike.setdefault(key, []).append(series)
    for (name, _, variables), own in alike.items():
        each = [series.estimates[name] for series in own]
        means, covariances = (
            np.concatenate([e.means for e in each]),
            np.concatenate([e.covariances for e in each]),
        )
        signed = np.concatenate(
            [series.panels.negative.max(axis=1, keepdims=True) for series in own]
        )
        labels = Labels(
            name, [group for series in own for group in series.panels.groups], []
        ).named(variables)
        yield (
            "estimates",
            design_rows(
                labels, Estimates(each[0].years, means, covariances), signed, options.level
            ),
        )


def _assemble(
    found: Iterable[tuple[str, pl.DataFrame]], order: dict[str, list[str]]
) -> dict[str, pl.DataFrame]:
    texts, numbers = ("group", "estimator", "variable"), ("estimate", "se", "lower", "upper")
    schema = (
        dict.fromkeys(texts, pl.String) | {"year": pl.Int64} | dict.fromkeys(numbers, pl.Float64)
    )
    pieces: dict[str, list[pl.DataFrame]] = {"estimates": [pl.DataFrame(schema=schema)]}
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
    return tables
