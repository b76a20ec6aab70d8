"""What each job's form asks. A field's name is the library's option, and so the command's."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from silvacast.annual import from_table, models
from silvacast.errors import InputError
from silvacast.growth import layout
from silvacast.growth.biomass import NAMES
from silvacast.stand import read
from silvacast.stand.options import GROWTH_KINDS, RULES
from silvacast.tables.sheet import Roles


@dataclass(frozen=True)
class Field:
    """`kind` is file, number, whole, text, choice or flag. It shows for `verbs`, or for all."""

    name: str
    label: str
    kind: str
    hint: str = ""
    choices: tuple[str, ...] = ()
    verbs: tuple[str, ...] = ()
    more: bool = False  # folded away until it is wanted
    required: bool = False

    def parse(self, text: str, uploaded: Callable[[str], Path]) -> Any:
        if self.kind == "file":
            return uploaded(text)
        if self.kind == "choice" and text not in self.choices:
            raise InputError("Choose one from the list.", self.name)
        if self.kind not in ("number", "whole"):
            return True if self.kind == "flag" else text
        try:
            if not math.isfinite(value := float(text)):
                raise ValueError
            return int(text) if self.kind == "whole" else value
        except ValueError:
            wanted = "a whole number" if self.kind == "whole" else "a number such as 1200.5"
            raise InputError(f"Give {wanted}, without commas or units.", self.name) from None


@dataclass(frozen=True)
class Form:
    """`roles` are the source's columns, of which `shown` can be corrected on the page."""

    question: str
    about: str
    verbs: Mapping[str, str]
    fields: tuple[Field, ...]
    roles: Roles
    shown: tuple[str, ...]
    example: Mapping[str, str] = field(default_factory=dict)


READING = (
    Field("sheet", "Sheet", "text", "Of a workbook, by name or number.", more=True),
    Field("decimal", "Decimal mark", "choice", choices=("point", "comma"), more=True),
    Field("date_order", "Date order", "choice", "Day or month first.", ("dmy", "mdy"), more=True),
    Field("by", "By", "text", "A column: repeats the job for each of its values.", more=True),
)
PROJECTING = ("back", "forward", "basis", "damage")
FORMS = {
    "annual": Form(
        "What happened each year?",
        "Year-by-year estimates for a state or region, from FIA's panels or any other inventory.",
        {"estimate": ""},
        (
            Field(
                "source",
                "Inventory",
                "file",
                "A state's FIADB (a zip, SQLite, or all its CSV files at once), a plot table, or "
                "published estimates.",
                required=True,
            ),
            Field(
                "model",
                "Model",
                "choice",
                "The default, trend, suits any variable.",
                tuple(models()),
            ),
            Field("species", "Species", "text", "FIADB only. Names or codes: ash, 108, 800-850."),
            Field(
                "measure", "Measure", "text", "trees, basal-area, volume, biomass, carbon, area."
            ),
            Field("area", "Area", "number", "For a plot table: turns its means into totals."),
            Field("forecast", "Forecast", "whole", "Years beyond the last panel."),
            Field("per_acre", "Per acre", "flag", more=True),
            Field("min_dbh", "Min DBH", "number", "In inches.", more=True),
            Field("where", "Where", "text", "A condition, such as OWNGRPCD = 40.", more=True),
            Field("method", "Method", "choice", choices=("default", "published"), more=True),
            *READING,
        ),
        from_table.ROLES,
        ("plot", "year", "stratum", "estimate", "se", "se_percent"),
        {"source": "plots", "model": "outbreak", "area": "20000000", "forecast": "2"},
    ),
    "stand": Form(
        "What stood here, and what was it worth?",
        "From a cruise and some cores to the past stand, its tax basis or its damage.",
        {
            "table": "The stand now",
            "back": "The stand as it was",
            "forward": "The stand as it will be",
            "basis": "Its tax basis",
            "damage": "Its damage",
        },
        (
            Field(
                "source",
                "Cruise or stand table",
                "file",
                "CSV or Excel. A stand table has dbh and trees, and may have growth.",
                required=True,
            ),
            Field(
                "cores",
                "Cores",
                "file",
                "Columns dbh and growth. Not needed if the table has growth.",
                verbs=PROJECTING,
            ),
            Field(
                "unaffected",
                "Unaffected stand",
                "file",
                "Its cores, or its growth by class.",
                verbs=("damage",),
                required=True,
            ),
            Field(
                "prices",
                "Prices",
                "file",
                "Columns species and price, per MBF. For a basis, those of that date.",
            ),
            Field("years", "Years", "number", "The length of the period.", verbs=PROJECTING),
            Field(
                "mortality", "Mortality", "number", "A yearly share: 0.01 is 1%.", verbs=PROJECTING
            ),
            Field("area", "Area", "number", "Of the whole tract, for totals."),
            Field("rule", "Log rule", "choice", choices=RULES),
            Field("plot_size", "Plot size", "text", "Of fixed plots, such as 1/10."),
            Field("baf", "BAF", "number", "Of a prism."),
            Field(
                "acquired",
                "Acquired by",
                "choice",
                "",
                ("purchase", "inheritance", "gift"),
                ("basis",),
            ),
            Field(
                "cost",
                "Cost",
                "number",
                "The price paid, or a donor's timber basis.",
                verbs=("basis",),
            ),
            Field("land_value", "Land value", "number", "Bare, on that date.", verbs=("basis",)),
            Field("improvements_value", "Improvements value", "number", verbs=("basis",)),
            Field("sold", "Sold", "text", "MBF, for the depletion allowance.", verbs=("basis",)),
            Field(
                "unaffected_mortality",
                "Unaffected mortality",
                "number",
                "A yearly share.",
                verbs=("damage",),
            ),
            Field(
                "volumes",
                "Volumes",
                "file",
                "Your own table: dbh, volume, and perhaps product.",
                more=True,
            ),
            Field("units", "Units", "choice", choices=("in", "cm"), more=True),
            Field("class_width", "Class width", "number", more=True),
            Field("logs", "Logs", "number", "In every sawtimber tree, without heights.", more=True),
            Field(
                "core_years",
                "Core years",
                "number",
                "If not the whole period.",
                verbs=PROJECTING,
                more=True,
            ),
            Field("growth_kind", "Growth kind", "choice", "", GROWTH_KINDS, PROJECTING, more=True),
            Field(
                "bark_factor", "Bark factor", "number", "1.03 to 1.12.", verbs=PROJECTING, more=True
            ),
            Field(
                "method",
                "Method",
                "choice",
                "",
                ("default", "published", "nonnegative"),
                PROJECTING,
                more=True,
            ),
            *READING,
        ),
        read.ROLES,
        ("dbh", "trees", "species", "plot", "status", "logs", "height", "growth"),
        {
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
        "How fast do these trees really grow?",
        "True growth from repeated tape measurements, the values to check, and future yield.",
        {"fit": "Growth rates", "trees": "Each tree's diameter", "project": "Future yield"},
        (
            Field(
                "source",
                "Diameters",
                "file",
                "Columns tree, year and dbh; or one column for each year; or a saved fit.",
                required=True,
            ),
            Field("units", "Units", "choice", "Needed unless the header says.", ("mm", "cm", "in")),
            Field("to_year", "To year", "whole", verbs=("trees", "project")),
            Field("harvest_dbh", "Harvest DBH", "number", verbs=("project",)),
            Field("biomass", "Biomass equation", "choice", "", NAMES, ("project",)),
            Field(
                "wood_density",
                "Wood density",
                "number",
                "g/cm³, for Chave's equations.",
                verbs=("project",),
            ),
            Field(
                "mortality",
                "Mortality",
                "number",
                "A yearly share. Default: from recorded deaths.",
                verbs=("project",),
            ),
            Field("method", "Method", "choice", choices=("default", "published"), more=True),
            *READING,
        ),
        layout.ROLES,
        ("tree", "year", "date", "dbh", "circumference", "species", "status", "pom"),
        {"source": "diameters", "harvest_dbh": "40", "biomass": "jenkins-mixed-hardwood"},
    ),
}


def arguments(
    form: Form, verb: str, values: Mapping[str, str], uploaded: Callable[[str], Path]
) -> dict[str, Any]:
    """Only the form's own fields pass, and a file only as the name of an upload."""
    found = {}
    for each in (each for each in form.fields if not each.verbs or verb in each.verbs):
        if text := values.get(each.name, "").strip():
            found[each.name] = each.parse(text, uploaded)
        elif each.required:
            raise InputError("Choose a file, or try the example.", each.name)
    if columns := [
        f"{role}={values[key]}" for role in form.shown if (key := f"column.{role}") in values
    ]:
        found["column"] = columns
    return found
