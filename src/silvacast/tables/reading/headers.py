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


def _square_unit(match: re.Match[str]) -> str:
    return "m2" if (match[1] or match[2]).lower() == "m" else "ft2"


def words(header: str) -> list[str]:
    """A header's words, in lower case and without accents."""
    header = re.sub(r"(?i)\bsq(?:uare)?[ ._]*(m|f)[a-z]*|\b(m|f)t?\^2", _square_unit, header)
    plain = unicodedata.normalize("NFKD", header.replace('"', " in ")).casefold()
    return re.findall(r"[^\W_]+|%", "".join(c for c in plain if not unicodedata.combining(c)))


def parts(header: str) -> list[str]:
    """A header's words, with 'stemDiameter' and 'DBH2' taken apart too."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[^\W\d_])(?=\d)", " ", header))


@lru_cache(maxsize=4096)
def key(header: str) -> str:
    """A header's words run together, so that 'Tree ID', 'tree_id' and 'TreeID' are one name."""
    return "".join(words(header))


@lru_cache(maxsize=4096)
def stem(header: str) -> str:
    """The key without units: 'DBH (in)', 'dbh_cm' and 'Trees/acre' give 'dbh', 'dbh', 'trees'."""
    kept = words(re.sub(r"[(\[].*[)\]]", " ", header))
    while len(kept) > 1 and (kept[-1] in UNIT_OF or kept[-1] == "per"):
        kept.pop()
    return "".join(kept)


def unit(header: str, among: tuple[str, ...]) -> str | None:
    """The last unit in a header that is `among` those given."""
    units = (UNIT_OF.get(word) for word in reversed(words(header)))
    return next((name for name in units if name in among), None)
