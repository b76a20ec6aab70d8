"""What each job's form asks, in which order, and how its answers become the library's options.

A field's name is the library's option, whose label and help it shows. A form's values are texts,
and several choices are the lines of one.
"""

from __future__ import annotations

import shlex
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Annotated, Any

from silvacast import annual, fia, growth, stand
from silvacast.core.errors import InputError
from silvacast.core.messages import flag, in_words, spell
from silvacast.core.options import Option, Parameter, parameters, several
from silvacast.tables.reading.options import Reading
from silvacast.trees.ecodivisions import EASTERN, WESTERN

Values = Mapping[str, str]
NOT_ON_THE_PAGE = ("save", "scheduler")
OF_READING = tuple(each.name for each in parameters(Reading))
KINDS = {  # where the option's type does not tell
    **dict.fromkeys(("column", "sheet", "species_code"), "by file"),
    **dict.fromkeys(("measure", "species", "by", "covariate", "tree", "only"), "list"),
    **dict.fromkeys(("treatment", "control", "per"), "list"),
    **dict.fromkeys(("model", "pool", "ecodivision"), "choice"),
    "bark_factor": "number",  # text from the page is never taken for a path
}
ECODIVISIONS = {code: f"{name} ({code})" for code, name in (EASTERN | WESTERN).items()}
WORDS = {  # for the choices that are codes
    "units": {"in": "Inches", "cm": "Centimetres", "mm": "Millimetres"},
    "date_order": {"dmy": "Day first", "mdy": "Month first"},
    "method": {"default": "Our own", "published": "The paper's"},
    "land": {"remaining-forest": "Forest at both visits"},
    "biomass": {"national": "FIA's national equations", "jenkins": "Jenkins, by species"},
    "pool": {"apart": "Each state apart", "pooled": "Added into one region"},
    "ecodivision": ECODIVISIONS,
    "estimator": {
        "panel": "Single panels",
        "ti": "FIA's official moving average",
        "sma": "Average with equal weights",
        "lma": "Average with linear weights",
        "ema": "Average with exponential weights",
    },
}
WORDS["core_units"] = WORDS["units"]
HINTS = {  # where the command's help would speak of typing
    "measure": "What to estimate. Unless you choose, the number of trees; or each column of a "
    "table of plots.",
    "species": "All of them, unless you choose.",
    "by": "Splits the figures into groups.",
    "component": "Growth, deaths or removals in place of the stock.",
    "estimator": "Unless you choose: single panels, the official average and the smoothed years.",
    "per": "For a ratio, such as growth to removals.",
    "pool": "Your files hold more than one state.",
    "small_areas": "The groups borrow from each other, as counties with few plots must.",
    "model": "Unless you choose, the trend, which suits any variable.",
    "method": "Our own, unless you must reproduce the paper that the job comes from.",
    "biomass": "FIA's equations need heights. Chave's are for tropical trees.",
    "prices": "A table with a column price, and any of species, product and unit. For a basis, "
    "use the prices of that date.",
    "polygons": "Your own areas to map: GeoJSON, a zipped shapefile or a GeoPackage. Counties "
    "need no file: group by them.",
    "rule": "It is needed with prices for each MBF, and is otherwise International.",
    "change": "Two years to compare, as 2010-2015.",
    "period": "Years to add up growth and losses over, as 2016-2018.",
    "ecodivision": "The region, for FIA's equations of cubic volume and weight.",
    "tree": "Only these are given and drawn. Unless you choose, all are given.",
    "years": "How many years back or forward, such as 10. For a basis, those since the land was "
    "acquired.",
    "area": "For totals: in acres, or in hectares if the inventory is metric.",
    "tracks": "What the yearly survey rises and falls with, such as mortality.",
    "grid": "Type wide for the paper's method to try more rates than the paper did.",
    "where": "For what “Only” cannot choose, as dbh >= 5.",
}


def _of_the_page(
    price: Annotated[
        float | None,
        Option(
            "For each MBF of sawtimber. To price species or pulpwood apart, give a table.",
            limits=(0, 1e9),
            label="One price",
        ),
    ] = None,
    only: Annotated[
        str | list[str] | None, Option("Leave out the rest. Nothing ticked is everything.")
    ] = None,
) -> None:
    """The fields that spare a file, and SQL."""


@dataclass(frozen=True)
class Field:
    """It shows for `verbs`."""

    parameter: Parameter
    verbs: tuple[str, ...]

    @property
    def name(self) -> str:
        return self.parameter.name

    @property
    def label(self) -> str:
        return "Several states" if self.name == "pool" else self.parameter.label

    @property
    def help(self) -> str:
        return HINTS.get(self.name) or spell(self.parameter.option.help, in_words)

    @property
    def choices(self) -> dict[str, str]:
        """With their words."""
        words, option = WORDS.get(self.name, {}), self.parameter.option
        names = option.choices or option.known or words
        return {name: words.get(name, name.replace("-", " ").capitalize()) for name in names}

    @property
    def takes_several(self) -> bool:
        return self.parameter.takes_several or self.name == "only"

    @property
    def kind(self) -> str:
        """A `list` has the choices that the source allows, and a `choice` its own."""
        parameter = self.parameter
        if self.name in KINDS:
            return KINDS[self.name]
        if parameter.takes_file or parameter.is_flag:
            return "file" if parameter.takes_file else "flag"
        if parameter.is_number and parameter.option.limits:
            return "number"
        return "choice" if self.choices else "text"

    def parse(self, text: str, uploaded: Callable[[str], Path]) -> Any:
        if self.kind == "file":
            try:
                return uploaded(text)
            except InputError as error:
                raise InputError(error.message, self.name) from None
        if self.name == "pool":
            return text == "pooled"
        if self.name == "model" and text not in self.choices:
            raise InputError("Choose one from the list.", self.name)
        if self.takes_several and "\n" in text:
            return self.parameter.read([line.strip() for line in text.split("\n") if line.strip()])
        value = True if self.kind == "flag" else self.parameter.read(text)
        if self.kind == "number" and isinstance(value, str) and value not in self.choices:
            raise InputError("Give a number, without its unit.", self.name)
        return value


@dataclass(frozen=True)
class Form:
    """`verbs` have their words. The options that are `asked` stand first, those `beside` a file
    stand with it, and the others are folded away. The `shown` roles are the columns route's."""

    job: ModuleType
    scale: str
    question: str
    about: str
    verbs: Mapping[str, str]
    asked: str
    beside: Mapping[str, str]
    shown: tuple[str, ...]
    example: Values
    without_example: tuple[str, ...] = ()

    @cached_property
    def fields(self) -> dict[str, Field]:
        by_name: dict[str, Field] = {}
        for verb in self.verbs:
            for each in parameters(getattr(self.job, verb)):
                known = by_name.get(each.name, Field(each, ()))
                by_name[each.name] = replace(known, verbs=(*known.verbs, verb))
        for each in parameters(_of_the_page):
            if like := by_name.get({"price": "prices", "only": "where"}[each.name]):
                by_name[each.name] = Field(each, like.verbs)
        return {name: each for name, each in by_name.items() if name not in NOT_ON_THE_PAGE}

    def field(self, name: str, verb: str) -> Field:
        """With that verb's own parameter, as `by` takes several columns only in some."""
        matching = (each for each in parameters(getattr(self.job, verb)) if each.name == name)
        return replace(self.fields[name], parameter=next(matching, self.fields[name].parameter))

    def verbs_with_several(self, name: str) -> list[str]:
        return [verb for verb in self.fields[name].verbs if self.field(name, verb).takes_several]

    def named(self, names: str) -> list[Field]:
        return [self.fields[name] for name in names.split()]

    @property
    def folded(self) -> list[Field]:
        placed = " ".join(["source", self.asked, *self.beside.values()]).split()
        rest = (each for each in self.fields.values() if each.name not in placed)
        return [each for each in rest if each.kind != "by file"]

    def verb_of(self, values: Values) -> str:
        if (verb := values.get("verb", next(iter(self.verbs)))) not in self.verbs:
            raise InputError("Choose what to find out.", "verb")
        return verb


FORMS = {
    "annual": Form(
        annual,
        scale="Region",
        question="What happened each year?",
        about="Stock, growth, deaths and carbon, year by year, from FIA's database or your own "
        "inventory.",
        verbs={"estimate": "Each year's figures", "overview": "A state's whole report"},
        asked="measure species only by component min_dbh area metric co2e",
        beside={"source": "pool units plot_size baf"},
        shown=("plot", "year", "stratum", "estimate", "se", "se_percent"),
        example={"source": "plots", "model": "outbreak", "area": "20000000", "forecast": "2"},
        without_example=("overview",),
    ),
    "stand": Form(
        stand,
        scale="Stand",
        question="What stood here, and what was it worth?",
        about="From a cruise and some cores to the past stand, its tax basis or its damage.",
        verbs={
            "table": "The stand now",
            "back": "The stand as it was",
            "forward": "The stand as it will be",
            "basis": "Its tax basis",
            "damage": "Its damage",
        },
        asked="cores unaffected prices area rule years mortality acquired cost land_value sold "
        "salvage",
        beside={
            "source": "units plot_size baf",
            "cores": "core_units core_years",
            "prices": "price",
        },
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
        scale="Tree",
        question="How fast do these trees really grow?",
        about="True growth from repeated tape measurements, deaths and recruits, and future yield.",
        verbs={
            "fit": "Growth rates",
            "trees": "Each tree's diameter",
            "project": "Future yield",
            "turnover": "Deaths and recruits",
            "treatment": "A treatment, before and after",
        },
        asked="tree treatment control start by covariate min_dbh to_year harvest_dbh biomass "
        "mortality",
        beside={"source": "units"},
        shown=("tree", "year", "date", "dbh", "circumference", "species", "status", "pom", "plot"),
        example={"source": "diameters", "harvest_dbh": "40", "biomass": "jenkins-mixed-hardwood"},
        without_example=("treatment",),
    ),
}


def arguments(
    form: Form, verb: str, values: Values, uploaded: Callable[[str], Path]
) -> dict[str, Any]:
    """Only the form's own fields pass, and a file only as the name of an upload."""
    keywords = {}
    for each in (
        form.field(name, verb) for name, offered in form.fields.items() if verb in offered.verbs
    ):
        if text := values.get(each.name, "").strip():
            keywords[each.name] = each.parse(text, uploaded)
        elif each.parameter.required:
            raise InputError("Choose a file, or try the example.", each.name)
    columns = [
        f"{role}={values[key]}" for role in form.shown if (key := f"column.{role}") in values
    ]
    for name in ("column", "sheet"):  # but not those of a file that this verb does not take
        idle = tuple(f"{other}:" for other in form.fields if other not in keywords)
        given = [*several(keywords.pop(name, None)), *(columns if name == "column" else ())]
        if kept := [text for text in given if not text.startswith(idle)]:
            keywords[name] = kept
    if "price" in keywords:
        if "prices" in keywords:
            raise InputError("Give one price, or a table of prices, but not both.", "price")
        keywords["prices"] = keywords.pop("price")
    if only := several(keywords.pop("only", None)):
        keywords["where"] = [*several(keywords.get("where")), *_conditions(only)]
    if "pool" in form.fields and verb in form.fields["pool"].verbs:
        is_pooled = keywords.pop("pool", True)
        keywords |= {"pool": True} if is_pooled and len(state_files(keywords["source"])) > 1 else {}
    return keywords


def _conditions(ticked: list[str]) -> list[str]:
    """Each is a column and a value, as SQL writes them. Within a column, any may hold."""
    values: dict[str, list[str]] = {}
    for text in ticked:
        column, _, value = text.partition('"=') if text.startswith('"') else text.partition("=")
        values.setdefault(column + '"' if text.startswith('"') else column, []).append(value)
    return [f"{column} IN ({', '.join(allowed)})" for column, allowed in values.items()]


def on_the_page(option: str, value: str | None) -> str:
    """Spells a message's option, with its value as the page's list has it."""
    choices = WORDS.get(option) or fia.option_words().get(option, {})
    return in_words(option, choices.get(value or "", value))


def state_files(source: Path) -> Mapping[str, list[Path]]:
    """Of several files that were given together. A single one has none."""
    if not source.is_dir():
        return {}
    return fia.states_among(sorted(file for file in source.iterdir() if file.is_file()))


def command(job: str, verb: str, given: Mapping[str, Any]) -> str:
    """What gives the same result, in a folder that holds the same files."""
    parts = ["silvacast", *{"estimate": [job], "overview": [verb]}.get(verb, [job, verb])]
    states = list(state_files(given["source"]))
    parts += states if len(states) > 1 else ["." if states else given["source"].name]
    for name, values in given.items():
        for value in several(values) if name != "source" else ():
            text = value.name if isinstance(value, Path) else str(value)
            text = text.removesuffix(".0") if isinstance(value, float) else text
            parts += [flag(name)] if value is True else [flag(name), text]
    return shlex.join([*parts, "--out", "results"])
