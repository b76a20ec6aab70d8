"""What a report says of small areas and covariates."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.report.annual.labels import unit
from silvacast.report.annual.view import View
from silvacast.report.page import Section, Table

SMALL_AREAS = (
    "A small area has too few plots for a precise figure. So the mean of its own plots is moved "
    "towards that of the other areas, the more so the fewer plots it has (Fay and Herriot 1979). "
    "It is taken to change as the other areas do, except as far as its own remeasured plots "
    "show otherwise. It may also change suddenly by itself, as after a fire. A "
    "disturbance that struck none of an area's plots is missed, unless a covariate shows it."
)
COVARIATES = (
    "Each plot's value is corrected by how far its covariates lie from their true means, and each "
    "path follows those means. A covariate that tells nothing gets a slope of zero."
)
MOST_AREAS = 120


def borrowing(view: View) -> Iterator[Section]:
    areas, slopes = view.result.areas, view.result.covariates
    if areas.height:
        latest = areas.filter(pl.col("year") <= view.last).unique(
            [*view.keys, "variable"], keep="last", maintain_order=True
        )
        text = [
            SMALL_AREAS,
            "The direct estimate is the moving average of the area's own plots. 'Borrowed' is the "
            "weight that other areas have: at 0% the figure is all the area's own, and at 100% its "
            "plots had no say.",
        ]
        tables = [
            Table(_beside_direct(view, own), _caption(view, variable, own), MOST_AREAS)
            for (variable,), own in latest.group_by("variable", maintain_order=True)
        ]
        yield Section("Each area, beside its own plots", text, tables=tables)
    if slopes.height:
        caption = "Change in the variable on a plot, for each unit of the covariate"
        yield Section("Covariates", [COVARIATES], tables=[Table(slopes, caption)])


def _caption(view: View, variable: str, rows: pl.DataFrame) -> str:
    return f"{view.label(variable)} in {rows['year'][0]}, in {unit(view, variable)}"


def _beside_direct(view: View, rows: pl.DataFrame) -> pl.DataFrame:
    names = {"se": "standard error", "direct_se": "its standard error"}
    shares = {
        f"{part} borrowed, %": (100 * pl.col(f"{part}_borrowed")).round().cast(pl.Int64)
        for part in ("level", "trend")
    }
    columns = "plots", "estimate", "se", "direct", "direct_se"
    return rows.select(*view.keys, *columns, **shares).rename(names)
