"""Headers as people write them: any case and punctuation, perhaps with a unit."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

UNITS = {
    "in": ("in", "inch", "inches", "ins"),
    "cm": ("cm", "centimeters", "centimetres"),
    "dm": ("dm", "decimeters", "decimetres"),
    "mm": ("mm", "millimeters", "millimetres"),
    "ft": ("ft", "feet"),
    "m": ("m", "meters", "metres"),
    "acre": ("ac", "acre", "acres"),
    "ha": ("ha", "hectare", "hectares"),
    "m2": ("m2", "sqm"),
    "ft2": ("ft2", "sqft"),
    "%": ("%", "percent", "pct"),
    "yr": ("yr", "yrs", "years"),
}
UNIT_OF = {spelling: unit for unit, spellings in UNITS.items() for spelling in spellings}


def _square_unit(found: re.Match[str]) -> str:
    return "m2" if (found[1] or found[2]).lower() == "m" else "ft2"


def words(header: str) -> list[str]:
    header = re.sub(r"(?i)\bsq(?:uare)?[ ._]*(m|f)[a-z]*|\b(m|f)t?\^2", _square_unit, header)
    plain = unicodedata.normalize("NFKD", header.replace('"', " in ")).casefold()
    return re.findall(r"[^\W_]+|%", "".join(c for c in plain if not unicodedata.combining(c)))


def parts(header: str) -> list[str]:
    """Its words, with 'stemDiameter' and 'DBH2' taken apart too."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_])(?=\d)", " ", header))


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """'Tree ID', 'tree_id' and 'TreeID' are one name."""
    return "".join(words(header))


@lru_cache(maxsize=4096)
def stem(header: str) -> str:
    """The key without units: 'DBH (in)', 'dbh_cm' and 'Trees/acre' give 'dbh', 'dbh', 'trees'."""
    parts = words(re.sub(r"[(\[].*[)\]]", " ", header))
    while len(parts) > 1 and (parts[-1] in UNIT_OF or parts[-1] == "per"):
        parts.pop()
    return "".join(parts)


def unit(header: str, among: tuple[str, ...]) -> str | None:
    found = (UNIT_OF.get(word) for word in reversed(words(header)))
    return next((name for name in found if name in among), None)
