"""The verbs of the growth job. Each imports its work when it is called, so that --help is quick."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Annotated

from silvacast.core.errors import InputError
from silvacast.core.options import Option, verb
from silvacast.core.record import Log
from silvacast.growth.options import (
    FitOptions,
    ProjectOptions,
    TreatmentOptions,
    TreesOptions,
    TurnoverOptions,
)
from silvacast.growth.result import GrowthResult, TurnoverResult
from silvacast.growth.sources.columns import ROLES
from silvacast.tables.reading.file_kinds import is_saved_fit
from silvacast.tables.reading.options import Source

TABLES = ["rates", "parameters", "draws", "trajectories"]
PROJECTED = ["projection", "comparison", "harvest"]
Diameters = Annotated[
    Source | GrowthResult,
    Option(
        "Columns tree, year and dbh; or one column for each year; or a saved fit.",
        "FILE",
        label="Diameters",
        roles=ROLES,
    ),
]

Censuses = Annotated[
    Source,
    Option(
        "Columns tree, year, dbh and status; or those of each year side by side.",
        "FILE",
        label="Diameters",
        roles=ROLES,
    ),
]


@verb(FitOptions, makes=TABLES, lacks=["trees", *PROJECTED])
def fit(source: Diameters, options: FitOptions, log: Log) -> GrowthResult:
    """How fast the trees grow, by species, and which measurements are suspect.

    `method="published"` is Valle (2011), Appendix A.
    """
    from silvacast.growth import analysis

    return analysis.fit(source, options, log)


def load(path: str | PathLike[str]) -> GrowthResult:
    """A fit that was written with `save`."""
    if not is_saved_fit(Path(path)):
        raise InputError(f"{path} is not a saved fit. Give `save` to `command growth fit`.")
    return fit(path)


@verb(TreesOptions, makes=[*TABLES, "trees"], lacks=PROJECTED)
def trees(source: Diameters, options: TreesOptions, log: Log) -> GrowthResult:
    """Each tree's true diameter, year by year."""
    from silvacast.growth import analysis

    return analysis.trees(source, options, log)


@verb(ProjectOptions, makes=[*TABLES, "projection", "comparison"], lacks=["trees"])
def project(source: Diameters, options: ProjectOptions, log: Log) -> GrowthResult:
    """Basal area, biomass and harvestable yield, year by year.

    They run to `to_year`, or for twenty years. Without `recruitment` they are of today's trees.
    """
    from silvacast.growth import analysis

    return analysis.project(source, options, log)


@verb(TurnoverOptions, makes=["turnover", "overall", "change"], lacks=["before_after", "growth"])
def turnover(source: Censuses, options: TurnoverOptions, log: Log) -> TurnoverResult:
    """Yearly mortality and recruitment, and the change in basal area and biomass."""
    from silvacast.growth.censuses import analysis

    return analysis.turnover(source, options, log)


@verb(TreatmentOptions, makes=["before_after", "turnover", "overall", "growth"], lacks=["change"])
def treatment(source: Censuses, options: TreatmentOptions, log: Log) -> TurnoverResult:
    """Growth before and after a treatment, against its controls."""
    from silvacast.growth.censuses import analysis

    return analysis.treatment(source, options, log)
