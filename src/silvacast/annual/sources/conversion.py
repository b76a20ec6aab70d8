"""The units that a run gives its figures in: FIA's own, metric ones, or tonnes of CO2."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from silvacast.annual.options import EstimateOptions
from silvacast.core.record import Log
from silvacast.core.units import (
    CM_PER_INCH,
    HECTARES_PER_ACRE,
    KILOGRAMS_PER_POUND,
    METRES_PER_FOOT,
    POUNDS_PER_TON,
)
from silvacast.fia.codes.measures import POOL_PARTS, RECORDED

CO2_PER_CARBON = 44 / 12
METRIC = {  # board feet have no metric equal
    "cubic feet|ft3|cuft": (METRES_PER_FOOT**3, "cubic metres"),
    "square feet": (METRES_PER_FOOT**2, "square metres"),
    "short tons|tons?": (POUNDS_PER_TON * KILOGRAMS_PER_POUND / 1000, "tonnes"),
    "pounds|lbs?": (KILOGRAMS_PER_POUND, "kilograms"),
    "acres": (HECTARES_PER_ACRE, "hectares"),
    "inches": (CM_PER_INCH, "centimetres"),
    "^feet": (METRES_PER_FOOT, "metres"),
}


@dataclass(frozen=True)
class Conversion:
    """From a source's units to the result's. The source is `in_acres`, or else in hectares."""

    options: EstimateOptions
    in_acres: bool = True

    @property
    def area(self) -> float:
        """The result's units of area in one of the source's."""
        return HECTARES_PER_ACRE if self.options.metric and self.in_acres else 1

    @property
    def per_area(self) -> str:
        return " an acre" if self.in_acres and not self.options.metric else " a hectare"

    def of(self, measure: str, unit: str) -> tuple[float, str]:
        """What an amount is multiplied by, and its unit then."""
        as_co2 = self.options.co2e and _is_carbon(measure)
        factor = 1.0
        if self.options.metric or as_co2:
            for old, (size, new) in METRIC.items():
                unit, replaced = re.subn(rf"(?i)\b({old})$", new, unit)
                if replaced:
                    factor *= size
        if not as_co2:
            return factor, unit
        if unit in ("kilograms", "kg"):
            factor, unit = factor / 1000, "tonnes"
        return factor * CO2_PER_CARBON, f"{unit} CO2e"

    def warn(self, measures: Iterable[str], log: Log) -> None:
        """Warns of the options that the conversion does not reach."""
        if not any(map(_is_carbon, measures)):
            self.options.warn_if_given(log, "without a measure of carbon", "co2e")
        if self.area != 1:
            given = [n for n in ("min_dbh", "where", "area") if self.options.is_given(n)]
            if any(":" in by or by.lower() == "size" for by in self.options.groupings):
                given.append("by")
            for name in given:
                log.warn(
                    f"`{name}` stays in the source's inches, feet and acres, despite `metric`."
                )


def _is_carbon(measure: str) -> bool:
    return measure in POOL_PARTS or ("carbon" in measure.lower() and RECORDED not in measure)
