"""The options of the annual verbs. They are checked here; their files are read in `sources`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Annotated

from silvacast.annual.paper_grid import Grid, read_grid
from silvacast.annual.quantities import PER_WORDS, TOTAL_OF_GROUPS
from silvacast.annual.yearly_models.model import models
from silvacast.census.options import (
    Baf,
    BreakDbh,
    CensusYears,
    Ecodivision,
    PlotSize,
    PlotTable,
    SmallPlotSize,
    SpeciesCode,
    Stress,
    WoodDensity,
    check_plot_options,
)
from silvacast.core.errors import InputError
from silvacast.core.options import LEVEL, SEED, Level, Option, Options, Seed, several, split_commas
from silvacast.core.record import Log
from silvacast.core.typed_text import typed_name, typed_number
from silvacast.fia.codes.measures import COMPONENTS, MEASURE_NAMES, STOCK
from silvacast.tables.reading.options import Reading, Source
from silvacast.trees.biomass_coefficients import BIOMASS_NAMES
from silvacast.trees.ecodivisions import checked_ecodivision

DESIGN_BASED = ("panel", "ti", "sma", "lma", "ema")
MODEL_BASED = ("filtered", "smoothed")
REMAINING = "remaining-forest"
Names = str | Sequence[str] | None
Scheduler = Annotated[str | None, Option("Run on this Dask cluster.", "ADDRESS")]
Metric = Annotated[bool, Option("Give hectares, cubic metres and tonnes.")]
Co2e = Annotated[bool, Option("Give carbon as tonnes of CO2.", label="CO2e")]
OF_TREE_TABLES = (
    *("units", "plot_size", "baf", "small_plot_size", "break_dbh", "census_years"),
    *("species_code", "ecodivision", "biomass", "wood_density", "stress"),
)


@dataclass(frozen=True, kw_only=True)
class PopulationOptions(Reading):
    """What is to be counted."""

    measure: Annotated[
        Names,
        Option(
            "What to estimate: a column of the source, or a measure of its trees. Of trees, their "
            "number unless you say.",
            "NAME",
            known=MEASURE_NAMES,
        ),
    ] = None
    species: Annotated[
        str | int | Sequence[str | int] | None,
        Option("Codes, names or groups: 108,800-850,ash,softwoods.", "LIST"),
    ] = None
    min_dbh: Annotated[
        float | None,
        Option(
            "The smallest diameter: in inches, or for a metric tree table in centimetres.",
            limits=(0, 200),
            hint=" inches or centimetres",
            label="Min DBH",
        ),
    ] = None
    status: Annotated[
        str | None,
        Option(
            "Live trees unless you say; dead ones must be standing.",
            "STATUS",
            ("live", "dead", "all"),
        ),
    ] = None
    land: Annotated[
        str | None,
        Option(
            "For FIADB, forest unless you say.", "LAND", ("forest", "timberland", "all", REMAINING)
        ),
    ] = None
    evalid: Annotated[
        str | int | Sequence[str | int] | None,
        Option(
            "For FIADB, use only these evaluations: 441701,441801.", "LIST", label="Evaluations"
        ),
    ] = None
    where: Annotated[
        Names,
        Option(
            "A condition on the source's columns, such as OWNGRPCD = 40.", "SQL", label="Condition"
        ),
    ] = None
    by: Annotated[
        Names,
        Option(
            "Estimate each value of this column, each class of COLUMN:WIDTH, or each age or wood. "
            "Several are crossed.",
            "COLUMN",
            label="Group by",
        ),
    ] = None
    growing_stock: Annotated[bool, Option("For FIADB, sound live trees from 5 inches.")] = False
    per_acre: Annotated[bool, Option("Divide by the forest area.")] = False
    seed: Seed = SEED
    plot_table: PlotTable = None
    units: Annotated[
        str | None,
        Option(
            "Of a tree table's diameters, unless the header says.",
            "UNIT",
            choices=("mm", "cm", "in"),
        ),
    ] = None
    plot_size: PlotSize = None
    baf: Baf = None
    small_plot_size: SmallPlotSize = None
    break_dbh: BreakDbh = None
    census_years: CensusYears = None
    species_code: SpeciesCode = None
    ecodivision: Ecodivision = None
    biomass: Annotated[
        str | None,
        Option(
            "For a tree table, a published equation, or a,b for a × DBH^b.",
            "NAME",
            known=BIOMASS_NAMES,
            label="Biomass equation",
        ),
    ] = None
    wood_density: WoodDensity = None
    stress: Stress = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plot_options(self)
        object.__setattr__(self, "ecodivision", checked_ecodivision(self.ecodivision))

    @property
    def measures(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(several(self.measure)))

    @property
    def groupings(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(filter(None, several(self.by))))

    @property
    def condition(self) -> str | None:
        """All conditions of `where`, joined by AND."""
        given = [text for text in several(self.where) if text]
        return " AND ".join(f"({text})" if len(given) > 1 else text for text in given) or None

    @property
    def evalids(self) -> tuple[int, ...]:
        typed = split_commas(self.evalid)
        for text in typed:
            self.refuse_if(not text.isdecimal(), "evalid", f"'{text}' is no EVALID, such as 441801")
        return tuple(map(int, typed))


@dataclass(frozen=True, kw_only=True)
class CompareOptions(PopulationOptions):
    model: Annotated[
        Sequence[str | PathLike[str]], Option("Two or more models, by name or file.", "MODEL")
    ] = ("trend", "outbreak")


@dataclass(frozen=True, kw_only=True)
class EstimateOptions(PopulationOptions):
    model: Annotated[
        str | PathLike[str],
        Option(
            "A built-in model, or a file. trend suits any variable.", "MODEL", known=tuple(models())
        ),
    ] = "trend"
    method: Annotated[
        str, Option("Ours, or the paper's.", "METHOD", choices=("default", "published"))
    ] = "default"
    estimator: Annotated[
        Names,
        Option(
            "Unless you say: panel, ti and smoothed.",
            "NAME",
            choices=(*DESIGN_BASED, *MODEL_BASED),
            commas=True,
        ),
    ] = None
    component: Annotated[
        Names,
        Option(
            "A yearly change in place of the stock, from FIADB or a tree table.",
            "NAME",
            choices=tuple(COMPONENTS),
            label="Yearly change",
            commas=True,
        ),
    ] = None
    forecast: Annotated[int, Option("Years beyond the last panel.", "YEARS", limits=(0, 50))] = 0
    change: Annotated[
        Names, Option("More years to compare.", "YEAR:YEAR", label="Years to compare")
    ] = None
    period: Annotated[
        Names, Option("Add up growth, deaths and removals over these years.", "YEAR:YEAR")
    ] = None
    area: Annotated[
        float | None,
        Option("Turns a table's means into totals. Groups share it.", limits=(1e-9, 1e15)),
    ] = None
    group_area: Annotated[Names, Option("In place of `area`, each group's own.", "GROUP=AREA")] = (
        None
    )
    window: Annotated[int | None, Option("Panels in a moving average.", limits=(1, 50))] = None
    level: Level = LEVEL
    censor: Annotated[Names, Option("Hide a panel's value.", "VARIABLE:YEAR")] = None
    fixed_area: Annotated[bool, Option("One area for all years.")] = False
    host_range: Annotated[Source | None, Option("The plots or counties to use.", "FILE")] = None
    auxiliary: Annotated[Source | None, Option("A yearly series, such as a survey's.", "FILE")] = (
        None
    )
    tracks: Annotated[str | None, Option("The variable or flow that it follows.", "NAME")] = None
    grid: Annotated[Names, Option("For the paper's method: wide, or c2=0.1:1:0.05.", "GRID")] = None
    fixed_reference: Annotated[bool, Option("One reference density for all resamples.")] = False
    small_areas: Annotated[
        bool, Option("The groups of `by` borrow from each other, as counties with few plots must.")
    ] = False
    covariates: Annotated[
        Source | None, Option("True means, by area and year, of what the plots also have.", "FILE")
    ] = None
    plot_covariates: Annotated[
        Source | None, Option("For FIADB, each plot's values of the covariates.", "FILE")
    ] = None
    polygons: Annotated[
        str | PathLike[str] | None,
        Option("Your own areas to estimate and map: GeoJSON, a shapefile or a GeoPackage.", "FILE"),
    ] = None
    polygon_name: Annotated[str | None, Option("The field that names a polygon.", "FIELD")] = None
    polygon_layer: Annotated[str | None, Option("A GeoPackage's layer.", "NAME")] = None
    pool: Annotated[bool, Option("Add the sources into one region.")] = False
    scheduler: Scheduler = None
    per: Annotated[
        str | None,
        Option(
            "A ratio: per another measure or component, per stock, or per total for shares.",
            "NAME",
            label="Divide by",
        ),
    ] = None
    metric: Metric = False
    co2e: Co2e = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if areas := self.group_areas:
            whole = sum(areas.values())
            self.refuse_if(len(self.groupings) != 1, "group_area", "needs one `by`")
            self.refuse_if(
                self.area not in (None, whole), "area", "is the sum of `group_area`. Drop it"
            )
            object.__setattr__(self, "area", whole)
        # These are parsed now, so that a slip is found before any file is read.
        _ = self.changes, self.periods, self.censored, self.paper_grid, self.evalids
        is_default, has_series = not self.published, self.auxiliary is not None
        self.refuse_if(
            self.grid and is_default,
            "grid",
            "needs `method published`; a model file holds the default's ranges",
        )
        self.refuse_if(
            self.fixed_reference and is_default, "fixed_reference", "needs `method published`"
        )
        self.refuse_if(has_series and not is_default, "auxiliary", "needs the default method")
        self.refuse_if(
            self.periods and not (is_default and self.modelled),
            "period",
            "needs the default method's smoothed estimates",
        )
        self.refuse_if(self.tracks and not has_series, "tracks", "needs `auxiliary`")
        self.refuse_if(
            self.per_acre and self.area,
            "per_acre",
            "gives means and `area` gives totals, so drop one",
        )

        self.refuse_if(has_series and len(self.groupings) > 1, "auxiliary", "takes one `by`")
        self.refuse_if(
            self.growing_stock and self.status not in (None, "live"),
            "growing_stock",
            "is of live trees, so drop `status`",
        )
        if self.components:
            self._check_components()
        self._check_areas()
        self.refuse_if(self.per and self.per_acre, "per", "and `per_acre` both divide. Drop one")

    @property
    def per_word(self) -> str | None:
        """What `per` is, if it names no measure."""
        word = typed_name(self.per or "", PER_WORDS)
        if word not in PER_WORDS:
            return None
        if word == TOTAL_OF_GROUPS:
            self.refuse_if(not self.groupings, "per", "total gives each group's share. Add `by`")
        else:
            why = f"{word} divides a yearly change. Add one, as `component mortality`"
            self.refuse_if(not self.components, "per", why)
        return word

    @property
    def needed_components(self) -> tuple[str, ...]:
        """The components that are asked for, and any that they are divided by."""
        word = typed_name(self.per or "", PER_WORDS) if self.components else STOCK
        return tuple(dict.fromkeys([*self.components, *({word} & set(COMPONENTS))]))

    def _check_areas(self) -> None:
        for name in ("polygon_name", "polygon_layer"):
            self.refuse_if(self.is_given(name) and not self.polygons, name, "needs `polygons`")
        has_means = self.covariates is not None
        self.refuse_if(
            self.is_given("plot_covariates") and not has_means,
            "plot_covariates",
            "needs the areas' true means too. Give `covariates`",
        )
        self.refuse_if(
            self.small_areas and not self.groupings, "small_areas", "needs `by`, or `polygons`"
        )
        if not self.borrows:
            return
        borrowing = "`small_areas`" if self.small_areas else "`covariates`"
        self.refuse_if(
            self.published,
            "method",
            f"is the paper's, which knows nothing of {borrowing}. Drop one",
        )
        self.refuse_if(
            self.host_range is not None and (self.area or self.covariates is not None),
            "host_range",
            f"makes the acres of its own, which {borrowing} cannot divide. Drop one",
        )
        self.refuse_if(
            not self.modelled,
            "estimator",
            f"must include smoothed or filtered, for {borrowing} to act",
        )

    @property
    def group_areas(self) -> dict[str, float]:
        areas = {}
        for text in several(self.group_area):
            group, _, size = str(text).rpartition("=")
            areas[group.strip()] = area = typed_number(size) or 0
            self.refuse_if(
                not (group and area > 0), "group_area", f"'{text}' needs the form north=1200"
            )
        return areas

    @property
    def borrows(self) -> bool:
        """Whether estimates draw on more than their own plots."""
        return self.small_areas or self.covariates is not None

    @property
    def groupings(self) -> tuple[str, ...]:
        """The names of `by`. Polygons that neither `by` nor `where` uses are the groups."""
        given = super().groupings
        idle = self.polygons and not given and "polygon" not in (self.condition or "").lower()
        return ("polygon",) if idle else given

    @property
    def places_plots(self) -> bool:
        """Whether plots are placed in the polygons. If not, those only outline the groups on a
        map."""
        used = [*self.groupings, *re.findall(r"\w+", self.condition or "")]
        return bool(self.polygons) and "polygon" in map(str.lower, used)

    def _check_components(self) -> None:
        for name in ("model", "method"):
            self.refuse_if(self.is_given(name), name, "does not apply to `component`. Drop it")
        self.refuse_if(self.status not in (None, "live"), "status", "must be live for `component`")
        self.refuse_if(self.land == "all", "land", "must be forest or timberland for `component`")

    @property
    def components(self) -> tuple[str, ...]:
        return tuple(split_commas(self.component))

    def warn_of_idle(self, log: Log) -> None:
        """Warns of options that the other options leave without effect."""
        if not set(self.estimators) & set(DESIGN_BASED[1:]):
            self.warn_if_given(log, "without a moving average in `estimator`", "window")
        if not self.modelled:
            idle = "forecast", "auxiliary", "fixed_area", "grid", "fixed_reference"
            self.warn_if_given(log, "without `estimator smoothed` or filtered", *idle)
        rates = [text.partition("=")[0] for text in split_commas(self.grid)]
        for rate in sorted({rate for rate in rates if rates.count(rate) > 1}):
            log.warn(f"`grid` gives {rate} several ranges. Only the last is used.")

    @property
    def published(self) -> bool:
        return self.method == "published"

    @property
    def estimators(self) -> tuple[str, ...]:
        usual = "panel", "ti", "filtered" if self.published else "smoothed"
        if self.small_areas:  # whose single panels say nothing
            return tuple(split_commas(self.estimator)) or usual[1:]
        return tuple(split_commas(self.estimator)) or usual

    @property
    def designs(self) -> tuple[str, ...]:
        """The estimators to work out. A small area's direct estimate is the moving average."""
        return (*self.estimators, "ti") if self.small_areas else self.estimators

    @property
    def modelled(self) -> bool:
        return any(name in MODEL_BASED for name in self.estimators)

    @property
    def changes(self) -> list[tuple[int, int]]:
        return [_two_years(text, "change") for text in split_commas(self.change)]

    @property
    def periods(self) -> list[tuple[int, int]]:
        return list(dict.fromkeys(_two_years(text, "period") for text in split_commas(self.period)))

    @property
    def paper_grid(self) -> Grid:
        return read_grid(split_commas(self.grid))

    @property
    def censored(self) -> list[tuple[str, int]]:
        return [_variable_and_year(text) for text in split_commas(self.censor)]


@dataclass(frozen=True, kw_only=True)
class OverviewOptions(Options):
    metric: Metric = False
    co2e: Co2e = False
    scheduler: Scheduler = None
    level: Level = LEVEL
    seed: Seed = SEED


def _two_years(text: str, option: str) -> tuple[int, int]:
    """The years of YEAR:YEAR. They may be the same for a `period`, but not for a `change`."""
    match = re.fullmatch(r"(\d{4})[:-](\d{4})", text)
    if not match or match[1] > match[2] or (match[1] == match[2] and option == "change"):
        raise InputError(
            f"`{option}` '{text}' needs an earlier and a later year, as 2015:2018.", option
        )
    return int(match[1]), int(match[2])


def _variable_and_year(text: str) -> tuple[str, int]:
    if not (match := re.fullmatch(r"(.+):(\d{4})", text)):
        raise InputError(
            f"`censor` '{text}' needs a variable and a year, as damaged:2005.", "censor"
        )
    return match[1], int(match[2])
