"""What can be estimated from FIADB's trees and land, and in which unit."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

from silvacast.core.units import BASAL_AREA, POUNDS_PER_TON

SAWTIMBER_COLUMNS = ("VOLBF", "VOLBS", "VOLCS", "DRYBIO_SAWLOG")
COLUMN_UNITS = {  # of TREE's amounts, by how their names start
    "VOLBF": "board feet",
    "VOLBS": "Scribner board feet",
    "VOL": "cubic feet",
    "DRYBIO": "dry pounds",
    "CARBON": "pounds",
}
LAND_UNITS = {"CARBON": "short tons", "BALIVE": "square feet", "NBR_LIVE_STEMS": "stems"}
MEAN_UNITS = {  # of the columns that do not add up
    r"(PREV|UPPER_|CENTROID_)?DIA": "inches",
    r"(ACTUAL|BOLE|SAW)?HT(CALC)?|SICOND(_FVS)?": "feet",
    r"(BH|TOT|STD|FLD)AGE": "years",
    r"CR|(ROUGH)?CULL\w*|SLOPE|(AL|GS)STK|\w+_PCT": "percent",
}
AREA, DOWN_WOOD = "area", "down-wood"
RECORDED = "with-"  # before a column's name: the trees or acres that have any value in it


@dataclass(frozen=True)
class Measure:
    """What one tree, or one acre of a condition, adds to an estimate.

    A tree adds `scale` × its `column`, or without a column `scale` × DIA ** `diameter_power`.
    An acre adds its `column`, or without a column 1.
    """

    unit: str  # in words, after scaling; `metric` converts those in `conversion.METRIC`
    column: str | None = None  # of TREE, or if `of_land` of COND
    scale: float = 1  # from the column's unit to `unit`; not used for land
    diameter_power: int = 0  # used only without a column: 0 counts trees, 2 gives basal area
    of_land: bool = False  # whether conditions are summed, and not trees
    counts: bool = False  # whether any value in the column adds 1, and a blank 0
    snags: bool = False  # whether it is of standing dead trees, whatever `status` says

    @property
    def of_sawtimber(self) -> bool:
        """Whether only trees of sawtimber size have any."""
        return (self.column or "").startswith(SAWTIMBER_COLUMNS)

    @property
    def of_boles(self) -> bool:
        """Whether only trees from 5 inches have any."""
        return self.of_sawtimber or (self.column or "").startswith("VOLCF")


# The measures of trees. A new one needs only its line here: its name as it is typed, then its unit,
# its column of TREE, and any scale. For `component`, TREE_GRM_MIDPT must have that column too, as
# must TREE_GRM_BEGIN if that table is given.
MEASURES = {
    "trees": Measure("trees"),
    "basal-area": Measure("square feet", scale=BASAL_AREA["in"], diameter_power=2),
    "volume": Measure("net cubic feet", "VOLCFNET"),
    "biomass": Measure("dry short tons", "DRYBIO_AG", 1 / POUNDS_PER_TON),
    "carbon": Measure("short tons", "CARBON_AG", 1 / POUNDS_PER_TON),
    "board-feet": Measure("net board feet", "VOLBFNET"),
    "seedlings": Measure("seedlings"),
}
LAND_MEASURES = {
    AREA: Measure("acres", of_land=True),
    DOWN_WOOD: Measure("cubic feet", of_land=True),
}

# The IPCC's pools of carbon, as FIA makes them up. Live trees' `carbon` is above the ground.
ROOTS, DEAD_WOOD, ALL_CARBON = "roots", "carbon-dead-wood", "carbon-total"
_ROOTS = replace(MEASURES["carbon"], column="CARBON_BG")
POOL_PARTS = {
    ROOTS: _ROOTS,
    "snags": replace(MEASURES["carbon"], snags=True),
    "snag-roots": replace(_ROOTS, snags=True),
    "understory": Measure("short tons", "CARBON_UNDERSTORY_AG", of_land=True),
    "understory-roots": Measure("short tons", "CARBON_UNDERSTORY_BG", of_land=True),
    "down-dead": Measure("short tons", "CARBON_DOWN_DEAD", of_land=True),
    "litter": Measure("short tons", "CARBON_LITTER", of_land=True),
    "soil": Measure("short tons", "CARBON_SOIL_ORG", of_land=True),
}
FIVE_POOLS = {
    "carbon-aboveground": ("carbon", "understory"),
    "carbon-belowground": (ROOTS, "understory-roots"),
    DEAD_WOOD: ("snags", "snag-roots", "down-dead"),
    "carbon-litter": ("litter",),
    "carbon-soil": ("soil",),
}
POOLS = FIVE_POOLS | {ALL_CARBON: ("carbon", *POOL_PARTS)}
MEASURE_NAMES = (*MEASURES, *LAND_MEASURES, *POOLS)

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
COMPONENTS = {  # the sign of each of the FLOWS
    "mortality": (0, 1, 0, 0),
    "removals": (0, 0, 1, 1),
    "harvest": (0, 0, 1, 0),
    "net-growth": (1, -1, 0, 0),
    "gross-growth": (1, 0, 0, 0),
    "net-change": (1, -1, -1, -1),
    "diversion": (0, 0, 0, 1),
    "gain": (1, 0, 0, 0),
    "loss": (0, 0, 0, 1),
}
OF_AREA = ("gain", "loss", "net-change")
OF_TREES = tuple(name for name in COMPONENTS if name not in ("gain", "loss"))


def measure_named(name: str, of_land: bool = False) -> Measure:
    """The measure of that name, or else of that column: TREE's, or if `of_land` COND's."""
    if named := MEASURES.get(name) or LAND_MEASURES.get(name) or POOL_PARTS.get(name):
        return named
    if name.startswith(RECORDED):
        unit = "acres" if of_land else "trees"
        return Measure(unit, name.removeprefix(RECORDED), of_land=of_land, counts=True)
    unit = _summed_unit(name, of_land) or _mean_unit(name) or "units"
    return Measure(unit, name, of_land=of_land)


def is_averaged(column: str, of_land: bool) -> bool:
    """Whether a sum of it would mean nothing. Of TREE's columns most add up, and of COND's few."""
    return not _summed_unit(column, of_land) and (of_land or bool(_mean_unit(column)))


def _summed_unit(column: str, of_land: bool) -> str:
    units = LAND_UNITS if of_land else COLUMN_UNITS
    return next((unit for start, unit in units.items() if column.startswith(start)), "")


def _mean_unit(column: str) -> str:
    return next((unit for names, unit in MEAN_UNITS.items() if re.fullmatch(names, column)), "")
