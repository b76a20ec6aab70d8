"""The verbs of the growth job. Their options are those of `silvacast growth`."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Unpack

import numpy as np

from silvacast.errors import InputError, check_range
from silvacast.growth import saved
from silvacast.growth.biomass import biomass_equation, power_law
from silvacast.growth.job import FitOptions, Job, Tables
from silvacast.growth.posterior import Posterior
from silvacast.growth.projection import Terms, projection_tables
from silvacast.growth.result import GrowthResult
from silvacast.tables.options import Source

USUAL_BIOMASS = "jenkins-mixed-hardwood"


def fit(source: Source | GrowthResult, **options: Unpack[FitOptions]) -> GrowthResult:
    """The growth model's parameters, in millimetres and years, from repeated diameters.

    `method="published"` is Valle (2011), Appendix A. `save` writes the fit to a file.
    """
    return Job("fit", source, options).run(lambda fit, whose: ())


def load(path: str | PathLike[str]) -> GrowthResult:
    """A fit that was written with `save`."""
    if not saved.is_saved(Path(path)):
        raise InputError(f"{path} is not a saved fit. Make one with 'growth fit --save'.")
    return fit(path)


def trees(
    source: Source | GrowthResult,
    *,
    to_year: int | None = None,
    as_measured: bool = False,
    **options: Unpack[FitOptions],
) -> GrowthResult:
    """Each tree's true diameter by year. `as_measured` widens the intervals by the tape's error."""
    job = Job("trees", source, options, to_year=to_year, as_measured=as_measured)

    def tables(own: Posterior, whose: str) -> Tables:
        yield "trees", job.tree_table(own, np.arange(len(own.visits.trees)), to_year, as_measured)

    return job.run(tables)


def project(
    source: Source | GrowthResult,
    *,
    to_year: int | None = None,
    mortality: float | None = None,
    harvest_dbh: float | None = None,
    biomass: str | None = None,
    wood_density: float | None = None,
    stress: float = 0,
    biomass_error: float = 0.35,
    volume: str | None = None,
    plot_size: float | None = None,
    **options: Unpack[FitOptions],
) -> GrowthResult:
    """Totals of today's trees by year, to `to_year` or for twenty years."""
    given = {name: value for name, value in locals().items() if name not in ("source", "options")}
    check_range("mortality", mortality, 0, 0.5, ": a yearly share, so 0.01 for 1%")
    check_range("harvest_dbh", harvest_dbh, 0.1, 5000)
    check_range("wood_density", wood_density, 0.05, 1.5, " g/cm³")
    check_range("stress", stress, -0.5, 2)
    check_range("biomass_error", biomass_error, 0, 1)
    check_range("plot_size", plot_size, 1e-4, 1e6, " hectares")
    equation = biomass_equation(
        biomass or ("chave2014" if wood_density else USUAL_BIOMASS), wood_density, stress
    )
    solid = power_law(volume, "volume") if volume else None
    job = Job("project", source, options, **given)
    if biomass is None:
        job.log.warn(
            f"No biomass equation was chosen, so {equation.name} is used. Give --biomass for your "
            "species."
        )
    job.log.note(
        "The projection is of today's trees alone: none is recruited. The biomass equation is "
        "taken to be right on average."
    )
    harvest = harvest_dbh and harvest_dbh * job.millimetres
    terms = Terms(
        to_year, mortality, harvest, equation, biomass_error, solid, plot_size, job.level, job.seed
    )
    return job.run(lambda own, whose: projection_tables(own, terms, whose, job.log))
