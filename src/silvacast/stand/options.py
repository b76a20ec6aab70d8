"""The options of the stand verbs. They are checked here; their files are read in `sources`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from silvacast.census.options import (
    Baf,
    BreakDbh,
    PlotSize,
    PlotTable,
    SmallPlotSize,
    SpeciesCode,
    check_plot_options,
)
from silvacast.core.errors import InputError, check_range
from silvacast.core.options import LEVEL, SEED, By, Level, Option, Seed, Where, several
from silvacast.core.typed_text import typed_number
from silvacast.tables.reading.options import Reading, Source
from silvacast.trees.ecodivisions import checked_ecodivision

RULES = ("doyle", "scribner", "international")
MONEY = 0, 1e13
FORM_CLASSES, USUAL_FORM_CLASS = (55, 95), 78


def _yearly_share(text: str) -> Option:
    return Option(
        text, "RATE", limits=(0, 0.2), hint=": a yearly share, so 0.01 for 1%", hundred_percent=1
    )


@dataclass(frozen=True, kw_only=True)
class TableOptions(Reading):
    units: Annotated[
        str | None,
        Option(
            "Of the diameters: inches go with acres, and cm or mm with hectares.",
            "UNIT",
            choices=("in", "cm", "mm"),
        ),
    ] = None
    class_width: Annotated[
        float | None, Option("Unless you say: the table's own, 2 in or 5 cm.", limits=(0.1, 50))
    ] = None
    min_dbh: Annotated[
        float | None, Option("Leave out smaller trees.", limits=(0, 500), label="Min DBH")
    ] = None
    baf: Baf = None
    plot_size: PlotSize = None
    small_plot_size: SmallPlotSize = None
    break_dbh: BreakDbh = None
    plots: Annotated[
        int | None, Option("The number of plots, if empty ones have no row.", limits=(1, 1_000_000))
    ] = None
    plot_table: PlotTable = None
    year: Annotated[
        int | None,
        Option("The census to use, if the file has several: the latest unless you say.", "YEAR"),
    ] = None
    area: Annotated[
        float | None, Option("The tract's acres or hectares, for totals.", limits=(0.001, 1e9))
    ] = None
    rule: Annotated[str | None, Option("The log rule.", "RULE", RULES, label="Log rule")] = None
    form_class: Annotated[
        float | str | Sequence[float | str],
        Option(
            "Girard form class: of all trees, or of a species.", "[SPECIES=]N", hundred_percent=100
        ),
    ] = USUAL_FORM_CLASS
    top_diameter: Annotated[
        float | None,
        Option("Where sawlogs end, over bark, if they come from total height.", limits=(4, 100)),
    ] = None
    logs: Annotated[
        float | None, Option("16-foot logs in every sawtimber tree.", limits=(0.5, 16))
    ] = None
    sawtimber_dbh: Annotated[
        float | None, Option("The smallest sawtimber: 10 inches unless you say.", limits=(10, 100))
    ] = None
    volumes: Annotated[
        Source | None, Option("Your own volumes, by dbh, species and product.", "FILE")
    ] = None
    prices: Annotated[
        Source | float | None,
        Option(
            "Prices by species and product, or one price. For a basis, those of that date.",
            "FILE|N",
            limits=(0, 1e9),
        ),
    ] = None
    ecodivision: Annotated[
        str | int | None, Option("Bailey's, for cubic volume and weight: such as 220.", "CODE")
    ] = None
    planted: Annotated[bool, Option("Loblolly and slash pines are in a plantation.")] = False
    species_code: SpeciesCode = None
    target_error: Annotated[
        float,
        Option(
            "The sampling error to plan plots for, in percent.",
            limits=(1, 100),
            hundred_percent=100,
        ),
    ] = 10
    where: Where = None
    by: By = None
    level: Level = LEVEL
    owner: Annotated[str | None, Option("For the report's heading.", "TEXT")] = None
    tract: Annotated[str | None, Option("Its name and place, for the heading.", "TEXT")] = None
    cruise_date: Annotated[str | None, Option("For the heading.", "TEXT")] = None
    preparer: Annotated[str | None, Option("Who signs the report.", "TEXT")] = None
    currency: Annotated[
        str | None, Option("The report's sign for money: $ with inches, unless you say.", "SIGN")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        check_plot_options(self)
        if len(given := several(self.form_class)) == 1:
            object.__setattr__(self, "form_class", given[0])
        for value in (self.form_classes[0], *self.form_classes[1].values()):
            check_range("form_class", value, *FORM_CLASSES, ", such as 78")
        object.__setattr__(self, "ecodivision", checked_ecodivision(self.ecodivision))

    @property
    def marks_losses(self) -> bool:
        """Whether the dead and damaged trees are an event's loss, and stood before it."""
        return False

    @property
    def looks_back(self) -> bool:
        """Whether the trees that an event felled count, as they stood in the past."""
        return False

    @property
    def form_classes(self) -> tuple[float, dict[str, float]]:
        """The form class of most trees, and those that are given for single species."""
        by_species = {"": float(USUAL_FORM_CLASS)}
        for text in map(str, several(self.form_class)):
            for pair in text.split(",") if "=" in text else [text]:
                species, _, number = pair.rpartition("=")
                value = typed_number(number)
                self.refuse_if(
                    value is None, "form_class", f"'{text}' is no number. Give 78, or oak=78"
                )
                by_species[species.strip()] = value or 0
        return by_species.pop(""), by_species


@dataclass(frozen=True, kw_only=True)
class ProjectionOptions(TableOptions):
    years: Annotated[float | None, Option("The length of the period.", limits=(0, 200))] = None
    cores: Annotated[
        Source | None,
        Option(
            "Increment cores: dbh and growth, or Tucson ring widths. Not needed if the table has "
            "growth.",
            "FILE",
        ),
    ] = None
    core_trees: Annotated[
        Source | None,
        Option(
            "For ring widths: each core and its dbh, unless the cruise names the cores.", "FILE"
        ),
    ] = None
    core_years: Annotated[
        float | None, Option("The years that the growth covers.", limits=(1, 200))
    ] = None
    core_units: Annotated[
        str | None, Option("Of the cores, if not the cruise's.", "UNIT", choices=("in", "cm", "mm"))
    ] = None
    growth_kind: Annotated[
        str | None,
        Option("How growth was measured.", "KIND", choices=("diameter", "under-bark", "radial")),
    ] = None
    bark_factor: Annotated[
        Source | float | None,
        Option(
            "Outer over under-bark growth: mostly 1.03 to 1.12.",
            "FILE|N",
            limits=(1, 1.3),
            hint=": diameter growth over growth under bark",
        ),
    ] = None
    mortality: Annotated[
        float | None, _yearly_share("The yearly share of trees that died: 0.01 is 1%.")
    ] = None
    mortality_error: Annotated[
        float,
        Option("The true rate may be so many times larger or smaller.", "TIMES", limits=(1, 10)),
    ] = 2
    method: Annotated[
        str,
        Option(
            "published is Cao and McCarty's (2006). nonnegative is the same, but allows no class "
            "a negative number of trees.",
            "METHOD",
            choices=("default", "published", "nonnegative"),
        ),
    ] = "default"
    tune: Annotated[
        bool, Option("With `method published`: adjust the growth of the end classes to fit.")
    ] = False
    seed: Seed = SEED
    valuation_date: Annotated[
        str | None, Option("The date of the acquisition or the damage, for the heading.", "TEXT")
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_if(
            self.tune and self.method != "published",
            "tune",
            "belongs to the paper's method. Add `method published`",
        )

    def survival(self, mortality: float | None) -> float:
        """The share of trees that live through the period, at a yearly rate."""
        if mortality and self.years is None:
            raise InputError("`mortality` is a yearly rate, so it needs `years`.", "years")
        return float((1 - (mortality or 0)) ** (self.years or 0))


@dataclass(frozen=True, kw_only=True)
class BackOptions(ProjectionOptions):
    @property
    def looks_back(self) -> bool:
        return True


@dataclass(frozen=True, kw_only=True)
class BasisOptions(BackOptions):
    acquired: Annotated[
        str | None,
        Option(
            "Unless you say: by purchase if there is a cost, or else by inheritance.",
            "HOW",
            choices=("purchase", "inheritance", "gift"),
            label="Acquired by",
        ),
    ] = None
    cost: Annotated[
        float | None, Option("The price paid, or a donor's timber basis.", limits=MONEY)
    ] = None
    land_value: Annotated[
        float | None, Option("The bare land's market value then.", limits=MONEY)
    ] = None
    improvements_value: Annotated[float, Option("That of buildings and roads.", limits=MONEY)] = 0
    young_growth_value: Annotated[
        float,
        Option("That of the trees too young to sell, which have their own account.", limits=MONEY),
    ] = 0
    sold: Annotated[
        float | str | Sequence[float | str] | None,
        Option("Volume sold, in the price's unit, for the depletion allowance.", "[PRODUCT=]N"),
    ] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        acquired = self.acquired or ("inheritance" if self.cost is None else "purchase")
        object.__setattr__(self, "acquired", acquired)
        if acquired != "inheritance" and self.cost is None:
            raise InputError(
                f"The basis of a {acquired} needs `cost`: the price paid, or for a gift the "
                "donor's basis in the timber.",
                "cost",
            )
        if acquired == "purchase" and self.land_value is None:
            raise InputError(
                "The basis of a purchase needs `land_value`: the bare land's market value on that "
                "date.",
                "land_value",
            )
        if acquired == "inheritance" and self.cost is not None:
            raise InputError(
                "Inherited timber takes its market value at death. Drop `cost`.", "cost"
            )
        if self.prices is None:
            raise InputError(
                "A basis needs the stumpage prices of that date. Give `prices`.", "prices"
            )
        if self.by and (
            self.cost is not None
            or self.land_value is not None
            or self.young_growth_value
            or several(self.sold)
        ):
            raise InputError(
                "A cost, land value or sale belongs to one tract. Drop `by`, or run each apart.",
                "by",
            )


@dataclass(frozen=True, kw_only=True)
class DamageOptions(ProjectionOptions):
    unaffected: Annotated[
        Source | None,
        Option(
            "An unaffected stand's cores, or its growth by class. Without it, the loss is the "
            "trees marked as killed, cut or damaged.",
            "FILE",
            label="Unaffected stand",
        ),
    ] = None
    unaffected_mortality: Annotated[
        float | None, _yearly_share("That stand's yearly mortality.")
    ] = None
    salvage: Annotated[
        float | None,
        Option(
            "The share of the marked trees' value that salvage recovers.",
            "SHARE",
            limits=(0, 1),
            hint=": a share, so 0.3 for 30%",
            hundred_percent=1,
        ),
    ] = None
    salvage_value: Annotated[float | None, Option("Or what the salvage brought.", limits=MONEY)] = (
        None
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        both = self.salvage is not None and self.salvage_value is not None
        self.refuse_if(both, "salvage", "and `salvage_value` would count it twice. Drop one")

    @property
    def marks_losses(self) -> bool:
        return self.unaffected is None
