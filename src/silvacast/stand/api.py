"""The verbs of the stand job. Each imports its work when it is called, so that --help is quick."""

from __future__ import annotations

from typing import Annotated

from silvacast.core.options import Option, verb
from silvacast.core.record import Log
from silvacast.stand.options import (
    BackOptions,
    BasisOptions,
    DamageOptions,
    ProjectionOptions,
    TableOptions,
)
from silvacast.stand.result import StandResult
from silvacast.stand.sources.columns import ROLES
from silvacast.tables.reading.options import Source

TABLES = ["stand_table", "present", "totals"]
Cruise = Annotated[
    Source,
    Option(
        "A cruise or a tree list; or a stand table, which has dbh and trees, and may have growth.",
        "FILE",
        label="Cruise or stand table",
        roles=ROLES,
    ),
]


@verb(TableOptions, makes=TABLES)
def table(source: Cruise, options: TableOptions, log: Log) -> StandResult:
    """The stand table of a cruise or a tree list, with volume and sampling errors."""
    from silvacast.stand import analysis

    return analysis.table(source, options, log)


@verb(ProjectionOptions, makes=[*TABLES, "growth"])
def forward(source: Cruise, options: ProjectionOptions, log: Log) -> StandResult:
    """The stand as it will be.

    `method="published"` is Cao and McCarty (2006), eq. 2.
    """
    from silvacast.stand import analysis

    return analysis.forward(source, options, log)


@verb(BackOptions, makes=[*TABLES, "growth"])
def back(source: Cruise, options: BackOptions, log: Log) -> StandResult:
    """The stand as it was.

    `method="published"` is Cao and McCarty (2006), eq. 4.
    """
    from silvacast.stand import analysis

    return analysis.back(source, options, log)


@verb(BasisOptions, makes=[*TABLES, "growth", "appraisal"])
def basis(source: Cruise, options: BasisOptions, log: Log) -> StandResult:
    """The timber's volume, value and tax basis when it was acquired, and depletion."""
    from silvacast.stand import analysis

    return analysis.basis(source, options, log)


@verb(DamageOptions, makes=[*TABLES, "growth", "appraisal"])
def damage(source: Cruise, options: DamageOptions, log: Log) -> StandResult:
    """What the stand has lost: to a storm, fire or trespass, or against an unaffected stand.

    With `unaffected`, it goes back with its own growth, and forward with that stand's. Without, the
    loss is the trees that are marked as killed, cut or damaged.
    """
    from silvacast.stand import analysis

    return analysis.damage(source, options, log)
