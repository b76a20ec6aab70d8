from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Typer

from silvacast.cli.common import By, Level, Seed, job, option, reading_options

app = Typer(help="True growth from noisy diameters, and yield projection.", no_args_is_help=True)
File = Annotated[Path, Argument(help="Repeated diameters, or a saved fit.", metavar="FILE")]
ToYear = Annotated[int | None, option("The last year to give.", "YEAR")]


def fit_options(
    units: Annotated[str | None, option("mm, cm or in, unless the header says.", "UNIT")] = None,
    method: Annotated[
        str | None, option("default, or published for the paper's.", "METHOD")
    ] = None,
    measurement_error: Annotated[
        float | None, option("The paper's prior for the tape's error. Default: 0.25.", "MM")
    ] = None,
    save: Annotated[Path | None, option("Save the fit, to use as FILE later.", "FILE")] = None,
    by: By = None,
    level: Level = None,
    seed: Seed = None,
) -> None: ...


@app.command()
@job("growth.fit", fit_options, reading_options)
def fit(source: File) -> None:
    """The growth model's parameters, and the suspect measurements."""


@app.command()
@job("growth.trees", fit_options, reading_options)
def trees(
    source: File,
    to_year: ToYear = None,
    as_measured: Annotated[
        bool, option("Add the tape's error to the intervals.", None, "--as-measured")
    ] = False,
) -> None:
    """Each tree's true diameter, year by year."""


@app.command()
@job("growth.project", fit_options, reading_options)
def project(
    source: File,
    to_year: ToYear = None,
    mortality: Annotated[
        float | None, option("Yearly. Default: from recorded deaths.", "RATE")
    ] = None,
    harvest_dbh: Annotated[float | None, option("The smallest diameter to harvest.", "N")] = None,
    biomass: Annotated[
        str | None, option("chave2014, chave2005-moist, jenkins-pine, ... or a,b.", "EQUATION")
    ] = None,
    wood_density: Annotated[float | None, option("In g/cm³, for Chave's equations.", "N")] = None,
    stress: Annotated[float | None, option("E in chave2014. Default: 0.", "N")] = None,
    biomass_error: Annotated[
        float | None, option("One tree's error, in logs. Default: 0.35.", "N")
    ] = None,
    volume: Annotated[str | None, option("Cubic metres as a × DBH^b, in cm.", "A,B")] = None,
    plot_size: Annotated[float | None, option("Hectares, for totals per hectare.", "N")] = None,
) -> None:
    """Basal area, biomass and harvestable yield, year by year."""
