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
    def __init__(self, result: StandResult, name: str | None) -> None:
        self.result, self.name, self.options = result, name, result.run.options
        self.verb = result.run.command.split()[1]
        key = result.keys[0] if result.keys else ""
        self.own = StandResult(
            result.run,
            **{
                title: _of_group(own, key, name) if key in own.columns else own
                for title, own in by_name(result).items()
            },  # type: ignore[arg-type]
        )
        self.level = f"{self.options['level'] * 100:g}%"
        self.land = "acre" if result.units == "in" else "hectare"
        self.sign = self.options.get("currency") or "$" * (result.units == "in")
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
        return " per " in self.own.totals["unit"][0]

    @property
    def area(self) -> float | None:
        """The tract's, if the totals are for it."""
        return self.options.get("area") or (None if self.per_area else self.area_in_file)

    @property
    def area_in_file(self) -> float | None:
        design = self.own.design
        return float(design["area"].sum()) if design.height else None

    @property
    def class_unit(self) -> str:
        return f" per {self.land}" * bool(self.per_area or self.area)

    @property
    def then(self) -> str:
        years = self.options.get("years")
        if self.verb == "forward":
            return f"In {years:g} years" if years else "After the period"
        return f"{years:g} years ago" if years else "At the start"

    def totals(self, when: str) -> dict[str, Row]:
        return {row["quantity"]: row for row in self.own.totals.filter(when=when).to_dicts()}

    def money(self, value: float | None, cents: bool = False) -> str:
        if value is None:
            return ""
        space = " " * self.sign[-1:].isalpha()
        text = f"{abs(value):,.{2 * cents}f}"
        return f"{'-' if round(value, 2 * cents) < 0 else ''}{self.sign}{space}{text}"

    def figure(
        self, value: float | None, unit: str = "", cents: bool = False, like: Row | None = None
    ) -> str:
        """With no more digits than the interval in `like` supports. Money must add up on a tax
        form, so it is given in full.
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
