"""What can be summed over FIADB trees, and in which unit."""

from __future__ import annotations

import math
from dataclasses import dataclass

POUNDS_IN_A_TON = 2000
SAWTIMBER_COLUMNS = ("VOLBF", "VOLBS", "VOLCS", "DRYBIO_SAWLOG")
COLUMN_UNITS = {
    "VOLBF": "board feet",
    "VOLBS": "Scribner board feet",
    "VOL": "cubic feet",
    "DRYBIO": "dry pounds",
    "CARBON": "pounds",
}


@dataclass(frozen=True)
class Measure:
    """A tree's amount is `scale` × its `column`, or its diameter to a power if there is none."""

    unit: str
    column: str | None = None
    scale: float = 1
    diameter_power: int = 0

    @property
    def of_sawtimber(self) -> bool:
        """Whether only trees of sawtimber size have any."""
        return (self.column or "").startswith(SAWTIMBER_COLUMNS)

    @property
    def of_boles(self) -> bool:
        """Whether only trees from 5 inches have any."""
        return self.of_sawtimber or (self.column or "").startswith("VOLCF")


MEASURES = {
    "trees": Measure("trees"),
    "basal-area": Measure("square feet", scale=math.pi / 576, diameter_power=2),
    "volume": Measure("net cubic feet", "VOLCFNET"),
    "biomass": Measure("dry short tons", "DRYBIO_AG", 1 / POUNDS_IN_A_TON),
    "carbon": Measure("short tons", "CARBON_AG", 1 / POUNDS_IN_A_TON),
    "board-feet": Measure("net board feet", "VOLBFNET"),
    "seedlings": Measure("seedlings"),
}

# Each component is a sum of four flows, which no tree's change is counted in twice.
FLOWS = ("growth", "mortality", "harvest", "diversion")
SIGNS = {"growth": 1, "mortality": -1, "harvest": -1, "diversion": -1}
STOCK = "stock"
STREAMS = {  # the parts of those flows that come and go in ways of their own
    "growth": "growth",
    "reversion": "growth",
    "deaths": "mortality",
    "disturbance": "mortality",  # those of a recorded disturbance, which are no fair sample of all
    "harvest": "harvest",
    "diversion": "diversion",
}
COMPONENTS = {
    "mortality": (0, 1, 0, 0),
    "removals": (0, 0, 1, 1),
    "harvest": (0, 0, 1, 0),
    "net-growth": (1, -1, 0, 0),
    "gross-growth": (1, 0, 0, 0),
    "net-change": (1, -1, -1, -1),
}


def measure_named(name: str) -> Measure:
    """One of MEASURES, or a TREE column in its own unit."""
    units = (unit for start, unit in COLUMN_UNITS.items() if name.startswith(start))
    return MEASURES.get(name) or Measure(next(units, "units"), name)
