"""What can be summed over FIADB trees, and in which unit."""

from __future__ import annotations

import math
from dataclasses import dataclass

POUNDS_IN_A_TON = 2000


@dataclass(frozen=True)
class Measure:
    """A tree's amount is `scale` × its `column`, or its diameter to a power if there is none."""

    unit: str
    column: str | None = None
    scale: float = 1
    diameter_power: int = 0


MEASURES = {
    "trees": Measure("trees"),
    "basal-area": Measure("square feet", scale=math.pi / 576, diameter_power=2),
    "volume": Measure("net cubic feet", "VOLCFNET"),
    "biomass": Measure("dry short tons", "DRYBIO_AG", 1 / POUNDS_IN_A_TON),
    "carbon": Measure("short tons", "CARBON_AG", 1 / POUNDS_IN_A_TON),
}
