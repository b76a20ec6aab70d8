"""One stand of a result, and how its figures are written."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import polars as pl

from silvacast.core.results import by_name
from silvacast.stand import StandResult
from silvacast.tables.writing.display import interval_places, places_of, rounded_text

Row = Mapping[str, Any]
TITLES = {
    "cubic_feet": "Gross volume to a 4-inch top",
    "cubic_metres": "Gross volume to a 10 cm top",
    "cords": "The same in cords",
    "stem_tons": "Green weight of those stems",
    "green_tons": "Green weight above ground",
    "dry_tons": "Dry weight above ground",
    "carbon": "Carbon above ground",
    "ingrowth": "Ingrowth since",
    "volume_then": "Volume then",
    "volume_now": "Volume now",
    "net_loss": "Loss after salvage",
}


class View:
    """The stand of a result that has this `name`. `tables` hold its rows alone."""

    def __init__(self, result: StandResult, name: str | None) -> None:
        self.result, self.name, self.options = result, name, result.run.options
        self.verb = result.run.command.split()[1]
        key = result.keys[0] if result.keys else ""
        of_stand: dict[str, Any] = {
            title: _of_group(rows, key, name) if key in rows.columns else rows
            for title, rows in by_name(result).items()
        }
        self.tables = StandResult(result.run, **of_stand)
        self.level = f"{self.options['level'] * 100:g}%"
        self.land = "acre" if result.units == "in" else "hectare"
        self.sign = self.options.get("currency") or ("$" if result.units == "in" else "")
        self.when = "future" if self.verb == "forward" else "past"

    @property
    def is_marked_loss(self) -> bool:
        return self.verb == "damage" and not self.options.get("unaffected")

    @property
    def is_projected(self) -> bool:
        return self.verb != "table" and not self.is_marked_loss and self.options.get("years") != 0

    @property
    def per_area(self) -> bool:
        """Whether the totals are for a unit of area."""
        return " per " in self.tables.totals["unit"][0]

    @property
    def area(self) -> float | None:
        """The tract's area, if the totals are for the whole tract."""
        return self.options.get("area") or (None if self.per_area else self.area_in_file)

    @property
    def area_in_file(self) -> float | None:
        design = self.tables.design
        return float(design["area"].sum()) if design.height else None

    @property
    def class_unit(self) -> str:
        """What follows the unit in a stand table: ' per acre', or nothing in a full tally."""
        return f" per {self.land}" if self.per_area or self.area else ""

    @property
    def then(self) -> str:
        """The other time than now, as a sentence would begin."""
        years = self.options.get("years")
        if self.verb == "forward":
            return f"In {years:g} years" if years else "After the period"
        return f"{years:g} years ago" if years else "At the start"

    def totals(self, when: str) -> dict[str, Row]:
        return {row["quantity"]: row for row in self.tables.totals.filter(when=when).to_dicts()}

    @property
    def plain_units(self) -> dict[str, str]:
        """Each quantity's unit, without any 'per acre'."""
        return {name: row["unit"].split(" per ")[0] for name, row in self.totals("now").items()}

    def with_class_unit(self, caption: str) -> str:
        """The caption of a table whose figures are in the `class_unit`."""
        return f"{caption},{self.class_unit}" if self.class_unit else caption

    def money(self, value: float | None, cents: bool = False) -> str:
        if value is None:
            return ""
        places = 2 if cents else 0
        minus = "-" if round(value, places) < 0 else ""
        space = " " if self.sign[-1:].isalpha() else ""
        return f"{minus}{self.sign}{space}{abs(value):,.{places}f}"

    def figure(
        self, value: float | None, unit: str = "", cents: bool = False, like: Row | None = None
    ) -> str:
        """A figure, with no more digits than the interval in `like` supports.

        Money must add up on a tax form, so it is given in full.
        """
        if unit.startswith("currency"):
            return self.money(value, cents)
        return "" if value is None else rounded_text(value, self.places(value, unit, like))

    def places(self, value: float, unit: str, like: Row | None) -> int:
        """The decimal places of a figure, which keeps two digits at least; -3 leaves thousands."""
        if unit.startswith("currency"):
            return 0
        places = places_of(value)
        most = (
            interval_places(like["lower"], like["upper"])
            if like and _has_interval(like)
            else places
        )
        if most < 0 and value:
            return min(max(most, 1 - math.floor(math.log10(abs(value)))), 0)
        return min(places, most) if round(value, most) else places

    def span(self, row: Row, unit: str = "", cents: bool = False) -> str:
        """The interval, where there is one."""
        if not _has_interval(row):
            return ""
        return " to ".join(self.figure(row[end], unit, cents, row) for end in ("lower", "upper"))

    def unit(self, unit: str) -> str:
        return unit.replace("currency", self.sign or "money").replace(" ", "\N{NO-BREAK SPACE}", 1)


def _of_group(table: pl.DataFrame, key: str, name: str | None) -> pl.DataFrame:
    return table.filter(pl.col(key) == name).drop(key).rename({f"own_{key}": key}, strict=False)


def _has_interval(row: Row) -> bool:
    return row["lower"] is not None and not math.isclose(row["lower"], row["upper"])


def title_of(quantity: str) -> str:
    words = quantity.replace("volume_", "volume of ").replace("_", " ").capitalize()
    return TITLES.get(quantity.replace("tonnes", "tons"), words)
