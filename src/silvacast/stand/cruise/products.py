"""The products that timber is sold as, and the units that they are measured in."""

from __future__ import annotations

import re

from silvacast.core.units import KILOGRAMS_PER_POUND, METRES_PER_FOOT, POUNDS_PER_TON
from silvacast.tables.reading.headers import key

VENEER, POLES, SAWTIMBER, CHIP_N_SAW = "veneer", "poles", "sawtimber", "chip-n-saw"
PULPWOOD, FIREWOOD, TOPWOOD, CULL = "pulpwood", "firewood", "topwood", "cull"
SPELLINGS = {
    VENEER: r"ven(eer)?(logs?)?|ply(wood|logs?)?|peelers?",
    POLES: r"(utility)?poles?|piling",
    SAWTIMBER: r"saw(timber|logs?)?|logs?|st",
    CHIP_N_SAW: r"chip(n|and)?saw|cns",
    PULPWOOD: r"pulp(wood)?|pw|poletimber",
    FIREWOOD: r"(fire|fuel|cord)wood",
    TOPWOOD: r"tops?|top(wood|pulp)",
    CULL: r"(rough|rotten)?culls?|unmerchantable|nonmerch(antable)?",
}
SMALLEST = {VENEER: 16, POLES: 10, CHIP_N_SAW: 8, PULPWOOD: 5, FIREWOOD: 5}  # inches
TO_PULPWOOD_TOP = (CHIP_N_SAW, PULPWOOD, FIREWOOD)  # the rest are cut from the sawlogs

BOARD_FEET, UNNAMED = "board feet", "units"
# Of solid wood.
CUBIC_FEET = {"cubic feet": 1, "CCF": 100, "cords": 79, "cubic metres": METRES_PER_FOOT**-3}
POUNDS = {"tons": POUNDS_PER_TON, "tonnes": 1000 / KILOGRAMS_PER_POUND}


def product_named(text: str) -> str:
    """The usual name of the product that a text spells, or else the text as it is."""
    return next((name for name, known in SPELLINGS.items() if re.fullmatch(known, key(text))), text)


def sale_unit(volume_unit: str) -> tuple[str, float]:
    """The unit that a volume is priced in, and how much volume that is."""
    return ("MBF", 1000) if volume_unit == BOARD_FEET else (volume_unit, 1)


def singular(unit: str) -> str:
    """The unit in the singular, as it is written after 'per'."""
    return unit.replace("feet", "foot").removesuffix("s")


def is_weighed(unit: str) -> bool:
    """Whether it takes the national equations to measure a tree in that unit."""
    return unit in CUBIC_FEET or unit in POUNDS
