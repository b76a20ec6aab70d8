from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument

from silvacast.cli.common import By, Level, Seed, job, option, reading_options

SOURCE = "FIADB (a folder, zip or SQLite), a plot table, or published estimates."
MEASURES = "trees (default), basal-area, volume, biomass, carbon, area; or a plot table's column."
ESTIMATORS = "panel, ti, sma, lma, ema, filtered or smoothed. Default: panel, ti, smoothed."


def choosing_options(
    measure: Annotated[list[str] | None, option(MEASURES, "NAME")] = None,
    species: Annotated[list[str] | None, option("Codes or names: 108,800-850,ash.", "LIST")] = None,
    min_dbh: Annotated[float | None, option("The smallest diameter, in inches.", "N")] = None,
    status: Annotated[str | None, option("live (default), or dead and standing.", "STATUS")] = None,
    where: Annotated[str | None, option("A condition on the source's columns.", "SQL")] = None,
    by: By = None,
    per_acre: Annotated[bool, option("Divide by the forest area.", None, "--per-acre")] = False,
    seed: Seed = None,
) -> None: ...


def refining_options(
    censor: Annotated[list[str] | None, option("Hide a panel's value.", "VARIABLE:YEAR")] = None,
    fixed_area: Annotated[bool, option("One area for all years.", None, "--fixed-area")] = False,
    host_range: Annotated[Path | None, option("The plots or counties to use.", "FILE")] = None,
    auxiliary: Annotated[
        Path | None, option("A yearly series, such as a survey's.", "FILE")
    ] = None,
    tracks: Annotated[str | None, option("The variable or flow that it follows.", "NAME")] = None,
    grid: Annotated[
        list[str] | None, option("The paper's: wide, or c2=0.1:1:0.05.", "GRID")
    ] = None,
    fixed_reference: Annotated[
        bool, option("One reference density for all resamples.", None, "--fixed-reference")
    ] = False,
    pool: Annotated[bool, option("Add the sources into one region.", None, "--pool")] = False,
    scheduler: Annotated[str | None, option("Run on this Dask cluster.", "ADDRESS")] = None,
) -> None: ...


@job("annual.estimate", choosing_options, refining_options, reading_options)
def annual(
    source: Annotated[list[Path], Argument(help=SOURCE, metavar="SOURCE...")],
    model: Annotated[
        str | None, option("trend (default), outbreak, ... or a file.", "MODEL")
    ] = None,
    method: Annotated[str | None, option("default, or published: the paper's.", "METHOD")] = None,
    estimator: Annotated[list[str] | None, option(ESTIMATORS, "NAME")] = None,
    forecast: Annotated[int | None, option("Years to forecast.", "YEARS")] = None,
    change: Annotated[list[str] | None, option("More years to compare.", "YEAR:YEAR")] = None,
    area: Annotated[float | None, option("Turns a plot table's means into totals.", "N")] = None,
    window: Annotated[int | None, option("Panels in a moving average.", "N")] = None,
    level: Level = None,
) -> None:
    """Year-by-year estimates for a region, from inventory panels."""


@job("annual.compare", choosing_options, reading_options)
def compare(
    source: Annotated[Path, Argument(help=SOURCE, metavar="SOURCE")],
    model: Annotated[
        list[str] | None, option("Two or more. Default: trend, outbreak.", "MODEL")
    ] = None,
) -> None:
    """Score yearly models by how well they predict each next panel."""
