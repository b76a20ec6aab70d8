from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument

from silvacast.cli.common import By, Level, Seed, job, option, reading_options

SOURCE = "FIADB (a folder, zip or SQLite), a plot table, or published estimates."


@job("annual.estimate", reading_options)
def annual(
    source: Annotated[Path, Argument(help=SOURCE, metavar="SOURCE")],
    model: Annotated[
        str | None, option("trend (default), outbreak, or a TOML file.", "MODEL")
    ] = None,
    method: Annotated[
        str | None, option("default, or published for the paper's.", "METHOD")
    ] = None,
    estimator: Annotated[
        list[str] | None,
        option(
            "panel, ti, sma, lma, ema, filtered or smoothed. Default: panel, ti, smoothed.", "NAME"
        ),
    ] = None,
    forecast: Annotated[int | None, option("Years to forecast.", "YEARS")] = None,
    change: Annotated[
        list[str] | None, option("Add a pair of years to the changes table.", "YEAR:YEAR")
    ] = None,
    measure: Annotated[
        list[str] | None,
        option(
            "trees (default), basal-area, volume, biomass, carbon or area; or a plot table's "
            "column.",
            "NAME",
        ),
    ] = None,
    species: Annotated[list[str] | None, option("Codes or names: 108,800-850,ash.", "LIST")] = None,
    min_dbh: Annotated[float | None, option("The smallest diameter, in inches.", "N")] = None,
    status: Annotated[
        str | None, option("live (default) or dead, for standing dead.", "STATUS")
    ] = None,
    where: Annotated[str | None, option("A condition on the source's columns.", "SQL")] = None,
    by: By = None,
    per_acre: Annotated[bool, option("Divide by the forest area.", None, "--per-acre")] = False,
    area: Annotated[
        float | None, option("The area that turns a plot table's means into totals.", "N")
    ] = None,
    window: Annotated[int | None, option("Panels in a moving average.", "N")] = None,
    level: Level = None,
    seed: Seed = None,
) -> None:
    """Year-by-year estimates for a region, from inventory panels."""
