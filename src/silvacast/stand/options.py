"""The options of the stand verbs. They are checked here; their files are read in `sources`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

from silvacast.core.errors import InputError
from silvacast.core.options import LEVEL, SEED, By, Level, Option, Seed, several
from silvacast.tables.reading import Reading, Source

RULES = ("doyle", "scribner", "international")
MONEY = 0, 1e13


def _yearly_share(text: str) -> Option:
    return Option(
        text, "RATE", limits=(0, 0.2), hint=": a yearly share, so 0.01 for 1%", hundred_percent=1
    )


@dataclass(frozen=True, kw_only=True)
class TableOptions(Reading):
    units: Annotated[
        str | None,
        Option("Inches and acres, or centimetres and hectares.", "UNIT", choices=("in", "cm")),
    ] = None
    class_width: Annotated[
        float | None, Option("Unless you say: the table's own, 2 in or 5 cm.", limits=(0.1, 50))
    ] = None
    min_dbh: Annotated[
        float | None, Option("Leave out smaller trees.", limits=(0, 500), label="Min DBH")
    ] = None
    baf: Annotated[
        float | None, Option("A prism's basal area factor.", limits=(0.1, 200), label="BAF")
    ] = None
    plot_size: Annotated[
        float | str | None,
        Option(
            "A fixed plot's area, as 0.1 or 1/10.",
            limits=(0.0001, 1000),
            hint=", in acres or hectares",
        ),
    ] = None
    plots: Annotated[
        int | None, Option("The number of plots, if empty ones have no row.", limits=(1, 1_000_000))
    ] = None
    year: Annotated[
        int | None,
        Option("The census to use, if the file has several: the latest unless you say.", "YEAR"),
    ] = None
    area: Annotated[float | None, Option("The tract's area, for totals.", limits=(0.001, 1e9))] = (
        None
    )
    rule: Annotated[str | None, Option("The log rule.", "RULE", RULES, label="Log rule")] = None
    form_class: Annotated[
        float,
        Option("Girard form class.", limits=(55, 95), hint=", such as 78", hundred_percent=100),
    ] = 78
    logs: Annotated[
        float | None, Option("16-foot logs in every sawtimber tree.", limits=(0.5, 6))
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
    by: By = None
    level: Level = LEVEL

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_if(
            self.baf and self.plot_size,
            "baf",
            "is for prism plots and --plot-size for fixed ones. Drop one",
        )


@dataclass(frozen=True, kw_only=True)
class ProjectionOptions(TableOptions):
    years: Annotated[float | None, Option("The length of the period.", limits=(0, 200))] = None
    cores: Annotated[
        Source | None,
        Option("Increment cores: dbh and growth. Not needed if the table has growth.", "FILE"),
    ] = None
    core_years: Annotated[
        float | None, Option("The years that the growth covers.", limits=(1, 200))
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
    method: Annotated[
        str,
        Option(
            "Ours, the paper's, or the paper's without negative trees.",
            "METHOD",
            choices=("default", "published", "nonnegative"),
        ),
    ] = "default"
    tune: Annotated[bool, Option("Solve for the paper's end ratios.")] = False
    seed: Seed = SEED

    def __post_init__(self) -> None:
        super().__post_init__()
        self.refuse_if(
            self.tune and self.method != "published",
            "tune",
            "belongs to the paper's method. Add --method published",
        )

    def survival(self, mortality: float | None) -> float:
        """The share of trees that live through the period, at a yearly rate."""
        if mortality and self.years is None:
            raise InputError("--mortality is a yearly rate, so it needs --years.", "years")
        return float((1 - (mortality or 0)) ** (self.years or 0))


@dataclass(frozen=True, kw_only=True)
class BasisOptions(ProjectionOptions):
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
                f"The basis of a {acquired} needs --cost: the price paid, or for a gift the "
                "donor's basis in the timber.",
                "cost",
            )
        if acquired == "purchase" and self.land_value is None:
            raise InputError(
                "The basis of a purchase needs --land-value: the bare land's market value on that "
                "date.",
                "land_value",
            )
        if acquired == "inheritance" and self.cost is not None:
            raise InputError(
                "Inherited timber takes its market value at death. Drop --cost.", "cost"
            )
        if self.prices is None:
            raise InputError(
                "A basis needs the stumpage prices of that date. Give --prices.", "prices"
            )
        if self.by and (self.cost is not None or self.land_value is not None or several(self.sold)):
            raise InputError(
                "A cost, land value or sale belongs to one tract. Drop --by, or run each apart.",
                "by",
            )


@dataclass(frozen=True, kw_only=True)
class DamageOptions(ProjectionOptions):
    unaffected: Annotated[
        Source,
        Option(
            "An unaffected stand's cores, or its growth by class.", "FILE", label="Unaffected stand"
        ),
    ]
    unaffected_mortality: Annotated[
        float | None, _yearly_share("That stand's yearly mortality.")
    ] = None
