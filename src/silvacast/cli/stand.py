from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from silvacast.cli.common import By, Level, Seed, job, option, reading_options

app = Typer(
    help="Stand tables, projected forward and back; tax basis and damage.", no_args_is_help=True
)
File = Annotated[Path, Argument(help="A stand table, a cruise or a tree list.", metavar="FILE")]


def table_options(
    units: Annotated[
        str | None, option("in (with acres; default) or cm (with hectares).", "UNIT")
    ] = None,
    class_width: Annotated[float | None, option("Default: the table's, 2 in or 5 cm.", "N")] = None,
    min_dbh: Annotated[float | None, option("Leave out smaller trees.", "N")] = None,
    baf: Annotated[float | None, option("A prism's basal area factor.", "N")] = None,
    plot_size: Annotated[str | None, option("A fixed plot's area, as 0.1 or 1/10.", "N")] = None,
    plots: Annotated[
        int | None, option("The number of plots, if empty ones have no row.", "N")
    ] = None,
    area: Annotated[float | None, option("The tract's area, for totals.", "N")] = None,
    rule: Annotated[str | None, option("doyle, scribner or international.", "RULE")] = None,
    form_class: Annotated[float | None, option("Girard form class. Default: 78.", "N")] = None,
    logs: Annotated[float | None, option("16-foot logs in every sawtimber tree.", "N")] = None,
    sawtimber_dbh: Annotated[
        float | None, option("The smallest sawtimber. Default: 10 in.", "N")
    ] = None,
    volumes: Annotated[
        Path | None, option("Your own volumes, by dbh, species and product.", "FILE")
    ] = None,
    prices: Annotated[
        str | None, option("Prices by species and product, or one price.", "FILE|N")
    ] = None,
    by: By = None,
    level: Level = None,
) -> None: ...


def projection_options(
    years: Annotated[float | None, option("The length of the period.", "N")] = None,
    cores: Annotated[Path | None, option("Increment cores: dbh and growth.", "FILE")] = None,
    core_years: Annotated[float | None, option("The years that the growth covers.", "N")] = None,
    growth_kind: Annotated[str | None, option("diameter, under-bark or radial.", "KIND")] = None,
    bark_factor: Annotated[str | None, option("Outer over under-bark growth.", "FILE|N")] = None,
    mortality: Annotated[
        float | None, option("The yearly share of trees that died.", "RATE")
    ] = None,
    method: Annotated[str | None, option("default, published or nonnegative.", "METHOD")] = None,
    tune: Annotated[bool, option("Solve for the paper's end ratios.", None, "--tune")] = False,
    seed: Seed = None,
) -> None: ...


PROJECTING = projection_options, table_options, reading_options


@app.command()
@job("stand.table", table_options, reading_options)
def table(source: File) -> None:
    """The stand table of a cruise, with volume and sampling error."""


@app.command()
@job("stand.forward", *PROJECTING)
def forward(source: File) -> None:
    """The stand as it will be."""


@app.command()
@job("stand.back", *PROJECTING)
def back(source: File) -> None:
    """The stand as it was."""


@app.command()
@job("stand.basis", *PROJECTING)
def basis(
    source: File,
    acquired: Annotated[str | None, option("purchase, inheritance or gift.", "HOW")] = None,
    cost: Annotated[float | None, option("The price paid, or a donor's timber basis.", "N")] = None,
    land_value: Annotated[float | None, option("The bare land's market value then.", "N")] = None,
    improvements_value: Annotated[float | None, option("That of buildings and roads.", "N")] = None,
    sold: Annotated[
        list[str] | None, option("Volume sold, in the price's unit.", "[PRODUCT=]N")
    ] = None,
) -> None:
    """The timber's tax basis when it was acquired, and depletion."""


@app.command()
@job("stand.damage", *PROJECTING)
def damage(
    source: File,
    unaffected: Annotated[Path, option("An unaffected stand's cores, or growth by class.", "FILE")],
    unaffected_mortality: Annotated[
        float | None, option("That stand's yearly mortality.", "RATE")
    ] = None,
) -> None:
    """What the stand has lost, against an unaffected one."""
