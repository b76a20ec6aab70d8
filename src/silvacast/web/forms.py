"""What each job's form asks, and in which order.

A field's name is the library's option, whose help and choices it shows.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from silvacast import annual, growth, stand
from silvacast.core.errors import InputError
from silvacast.core.messages import in_words, spell
from silvacast.core.options import Parameter, parameters
from silvacast.tables.reading import Roles

NOT_FROM_A_FILE = {"model": "choice", "bark_factor": "number"}  # though the command takes one
OF_THE_FILE = ("measure", "species", "by", "covariate")  # their lists depend on the source
HINTS = {  # where the command's help would speak of typing
    "measure": "What to estimate. Unless you choose, FIADB gives the number of trees, and a plot "
    "table each of its columns.",
    "species": "For FIADB. All of them, unless you choose.",
    "by": "Splits the figures into groups, such as species or counties.",
    "small_areas": "The groups borrow from each other, as counties with few plots must.",
    "model": "Unless you choose, trend, which suits any variable.",
    "biomass": "national is FIA's, and needs heights. jenkins goes by species.",
    "prices": "A table with a column price, and any of species, product and unit. The unit is MBF "
    "unless it says. For a basis, use the prices of that date.",
    "estimator": "ti is FIA's official moving average. sma, lma and ema are other averages: with "
    "equal, linear and exponential weights.",
    "polygons": "Your own areas to map: GeoJSON, a zipped shapefile or a GeoPackage. A map of "
    "FIADB's counties needs no file: choose County under By.",
    "rule": "The log rule. It is needed with prices for each MBF, and is otherwise international.",
    "change": "Two years to compare, as 2010:2015.",
    "period": "For FIADB, years to add up growth and losses over, as 2016:2018.",
}


@dataclass(frozen=True)
class Field:
    """It shows for `verbs`. With `more` it is folded away until it is wanted."""

    parameter: Parameter
    verbs: tuple[str, ...]
    more: bool

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def label(self) -> str:
        return self.parameter.label

    @property
    def choices(self) -> tuple[str, ...]:
        return self.parameter.option.choices or self.parameter.option.known

    @property
    def is_of_the_file(self) -> bool:
        return self.name in OF_THE_FILE

    @property
    def help(self) -> str:
        return HINTS.get(self.name) or spell(self.parameter.option.help, in_words)

    @property
    def kind(self) -> str:
        """Text from the page is never taken for a path."""
        if self.parameter.takes_file:
            return NOT_FROM_A_FILE.get(self.name, "file")
        if self.parameter.is_flag:
            return "flag"
        if self.is_of_the_file or (self.choices and not self.parameter.is_number):
            return "list" if self.parameter.takes_several or self.is_of_the_file else "choice"
        return "number" if self.parameter.is_number and self.parameter.option.limits else "text"

    def parse(self, text: str, uploaded: Callable[[str], Path]) -> Any:
        if self.kind == "file":
            return uploaded(text)
        if self.kind == "choice" and text not in self.choices:
            raise InputError("Choose one from the list.", self.name)
        if self.parameter.takes_several and "\n" in text:
            return self.parameter.read(text.split("\n"))
        value = True if self.kind == "flag" else self.parameter.read(text)
        if self.kind == "number" and isinstance(value, str) and value not in self.choices:
            raise InputError("Give a number, without its unit.", self.name)
        return value


@dataclass(frozen=True)
class Form:
    """`asked` and `folded` name the options. The `shown` roles can be corrected on the page."""

    job: ModuleType
    question: str
    about: str
    verbs: Mapping[str, str]
    asked: str
    folded: str
    shown: tuple[str, ...]
    example: Mapping[str, str]
    reads_fiadb: bool = False

    @cached_property
    def fields(self) -> list[Field]:
        known = {
            verb: {each.name: each for each in parameters(getattr(self.job, verb))}
            for verb in self.verbs
        }
        found, folded = [], [*self.folded.split(), "sheet", "decimal", "date_order"]
        for name in ["source", *self.asked.split(), *folded]:
            verbs = tuple(verb for verb, own in known.items() if name in own)
            found.append(Field(known[verbs[0]][name], verbs, name in folded))
        return found

    @property
    def roles(self) -> Roles:
        return self.fields[0].parameter.option.roles or {}


FORMS = {
    "annual": Form(
        annual,
        question="What happened each year?",
        about="Year-by-year estimates for a state or region, from FIA's panels or any other "
        "inventory.",
        verbs={"estimate": ""},
        asked="measure species by component small_areas model area forecast",
        folded="per_acre min_dbh status growing_stock land where evalid method estimator change "
        "period covariates plot_covariates polygons polygon_name units plot_size baf "
        "small_plot_size break_dbh plot_table",
        shown=("plot", "year", "stratum", "estimate", "se", "se_percent"),
        example={"source": "plots", "model": "outbreak", "area": "20000000", "forecast": "2"},
        reads_fiadb=True,
    ),
    "stand": Form(
        stand,
        question="What stood here, and what was it worth?",
        about="From a cruise and some cores to the past stand, its tax basis or its damage.",
        verbs={
            "table": "The stand now",
            "back": "The stand as it was",
            "forward": "The stand as it will be",
            "basis": "Its tax basis",
            "damage": "Its damage",
        },
        asked="cores unaffected prices years mortality area rule plot_size baf acquired cost "
        "land_value improvements_value young_growth_value sold unaffected_mortality salvage "
        "owner tract preparer",
        folded="by where min_dbh sawtimber_dbh plots valuation_date cruise_date currency "
        "ecodivision planted species_code form_class top_diameter small_plot_size break_dbh "
        "target_error salvage_value volumes year units class_width logs core_trees core_years "
        "core_units growth_kind bark_factor method",
        shown=(
            *("dbh", "trees", "species", "plot", "status", "logs", "merch_height", "height"),
            *("product", "defect", "growth"),
        ),
        example={
            "source": "cruise",
            "cores": "cores",
            "unaffected": "unaffected_cores",
            "prices": "prices",
            "years": "10",
            "mortality": "0.01",
            "area": "80",
            "rule": "doyle",
        },
    ),
    "growth": Form(
        growth,
        question="How fast do these trees really grow?",
        about="True growth from repeated tape measurements, the values to check, and future yield.",
        verbs={"fit": "Growth rates", "trees": "Each tree's diameter", "project": "Future yield"},
        asked="units covariate to_year harvest_dbh biomass wood_density mortality recruitment",
        folded="by where plot_size equations stress ecodivision measurement_error census_years "
        "method",
        shown=("tree", "year", "date", "dbh", "circumference", "species", "status", "pom", "plot"),
        example={"source": "diameters", "harvest_dbh": "40", "biomass": "jenkins-mixed-hardwood"},
    ),
}


def arguments(
    form: Form, verb: str, values: Mapping[str, str], uploaded: Callable[[str], Path]
) -> dict[str, Any]:
    """Only the form's own fields pass, and a file only as the name of an upload."""
    found = {}
    for each in (each for each in form.fields if verb in each.verbs):
        if text := values.get(each.name, "").strip():
            found[each.name] = each.parse(text, uploaded)
        elif each.parameter.required:
            raise InputError("Choose a file, or try the example.", each.name)
    if columns := [
        f"{role}={values[key]}" for role in form.shown if (key := f"column.{role}") in values
    ]:
        found["column"] = columns
    return found
