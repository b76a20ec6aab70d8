"""The options of the growth verbs. They are checked here; their files are read in `sources`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Annotated

from silvacast.census.options import CensusYears, Ecodivision, PlotTable, Stress, WoodDensity
from silvacast.core.options import LEVEL, SEED, By, Level, Option, Seed, Where, several
from silvacast.tables.reading.options import Reading, Source
from silvacast.trees.biomass_coefficients import BIOMASS_NAMES
from silvacast.trees.ecodivisions import checked_ecodivision

BY_SIZE, FITTED = "by-size", "fitted"
MinDbh = Annotated[
    float | None,
    Option(
        "Count trees from this diameter, in the file's unit.", limits=(0, 5000), label="Min DBH"
    ),
]


@dataclass(frozen=True, kw_only=True)
class CensusOptions(Reading):
    """How to read the trees."""

    units: Annotated[
        str | None, Option("Needed unless the header says.", "UNIT", choices=("mm", "cm", "in"))
    ] = None
    census_years: CensusYears = None
    plot_table: PlotTable = None
    where: Where = None
    level: Level = LEVEL


@dataclass(frozen=True, kw_only=True)
class TotalsOptions(CensusOptions):
    """The options for the trees' biomass, and for totals per hectare."""

    biomass: Annotated[
        str | None,
        Option(
            "A published equation, or a,b for a × DBH^b.",
            "EQUATION",
            known=BIOMASS_NAMES,
            label="Biomass equation",
        ),
    ] = None
    wood_density: WoodDensity = None
    equations: Annotated[
        Source | None,
        Option("A table of species, with each one's equation or wood_density.", "FILE"),
    ] = None
    ecodivision: Ecodivision = None
    stress: Stress = 0
    plot_size: Annotated[
        float | None,
        Option(
            "The hectares of all plots together, for totals per hectare.",
            limits=(1e-4, 1e6),
            hint=" hectares",
        ),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "ecodivision", checked_ecodivision(self.ecodivision))


@dataclass(frozen=True, kw_only=True)
class TurnoverOptions(TotalsOptions):
    min_dbh: MinDbh = None
    by: Annotated[
        str | Sequence[str] | None,
        Option(
            "Give each value of this column, or each size, or class of dbh:WIDTH.",
            "COLUMN",
            label="Group by",
        ),
    ] = None


@dataclass(frozen=True, kw_only=True)
class TreatmentOptions(CensusOptions):
    start: Annotated[
        float | None, Option("The year in which the treatment began.", "YEAR", limits=(0, 2500))
    ] = None
    treatment: Annotated[str, Option("The column that names each tree's treatment.", "COLUMN")] = (
        "treatment"
    )
    control: Annotated[
        str | None, Option("Its value for the controls, unless that is plain.", "VALUE")
    ] = None
    min_dbh: MinDbh = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_if(
            self.start is None, "start", "is needed: the year in which the treatment began"
        )


@dataclass(frozen=True, kw_only=True)
class FitOptions(CensusOptions):
    method: Annotated[
        str | None,
        Option("published is Valle's (2011).", "METHOD", choices=("default", "published")),
    ] = None
    measurement_error: Annotated[
        float | None,
        Option(
            "The tape's usual error, in millimetres. The paper's method takes 0.25 unless you say.",
            "MM",
            limits=(0.01, 100),
            hint=" mm",
        ),
    ] = None
    covariate: Annotated[
        str | Sequence[str] | None,
        Option("A treatment, the plot or any number, whose effect on growth you want.", "COLUMN"),
    ] = None
    save: Annotated[
        str | PathLike[str] | None, Option("Save the fit, to use as FILE later.", "FILE")
    ] = None
    by: By = None
    seed: Seed = SEED

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_if(
            self.covariate and self.method == "published",
            "covariate",
            "is not part of the paper's model. Drop `method`",
        )


@dataclass(frozen=True, kw_only=True)
class YearlyOptions(FitOptions):
    to_year: Annotated[int | None, Option("The last year to give.", "YEAR")] = None


@dataclass(frozen=True, kw_only=True)
class TreesOptions(YearlyOptions):
    as_measured: Annotated[bool, Option("Add the tape's error to the intervals.")] = False
    tree: Annotated[
        str | int | Sequence[str | int] | None, Option("Only this tree, which is drawn too.", "ID")
    ] = None

    @property
    def names(self) -> list[str]:
        return [str(name).strip() for name in several(self.tree)]


@dataclass(frozen=True, kw_only=True)
class ProjectOptions(YearlyOptions, TotalsOptions):
    mortality: Annotated[
        float | str | None,
        Option(
            "A yearly share, or by-size. Unless you say, it comes from the recorded deaths.",
            "RATE",
            known=(BY_SIZE,),
            limits=(0, 0.5),
            hint=": a yearly share, so 0.01 for 1%",
            hundred_percent=1,
        ),
    ] = None
    recruitment: Annotated[
        float | str | None,
        Option(
            "New trees a year (a hectare, if the area is known); or fitted, as in the past.",
            known=(FITTED,),
            limits=(0, 1e5),
        ),
    ] = None
    harvest_dbh: Annotated[
        float | None,
        Option("The smallest diameter to harvest.", limits=(0.1, 5000), label="Harvest DBH"),
    ] = None
    biomass_error: Annotated[float, Option("One tree's error, in logarithms.", limits=(0, 1))] = (
        0.35
    )
    volume: Annotated[str | None, Option("Cubic metres as a × DBH^b, in cm.", "A,B")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_turnover_of(self.method)

    def refuse_turnover_of(self, method: str | None) -> None:
        """Refuses recruitment and mortality by size, if the fit's `method` is the paper's."""
        if method == "published":
            why = "needs the default method: the paper's leaves out trees with under three visits"
            self.refuse_if(self.recruitment is not None, "recruitment", why)
            self.refuse_if(self.mortality == BY_SIZE, "mortality", f"{BY_SIZE} {why}")
