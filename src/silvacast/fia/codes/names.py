"""What FIADB's codes mean (its user guide, 9.3), in words for tables and figures."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import polars as pl

from silvacast.fia.codes.species import SPECIES_GROUPS, known_species
from silvacast.fia.database.store import Store
from silvacast.tables.groups import CROSSED, TOTAL

if TYPE_CHECKING:
    from us.states import State
CAUSES = {
    10: "insects",
    20: "disease",
    30: "fire",
    40: "animals",
    50: "weather",
    60: "other vegetation",
    70: "unknown",
    80: "cutting or clearing",
}
DISTURBANCES = CAUSES | {
    0: "none",
    11: "insects, in the understory",
    12: "insects, in trees",
    21: "disease, in the understory",
    22: "disease, in trees",
    31: "ground fire",
    32: "crown fire",
    41: "beaver",
    42: "porcupine",
    43: "deer",
    44: "bear",
    45: "rabbit",
    46: "livestock",
    51: "ice",
    52: "wind",
    53: "flooding",
    54: "drought",
    80: "people",
    90: "geologic",
    91: "landslide",
    92: "avalanche track",
    93: "volcanic blast",
    94: "other geologic",
    95: "earth movement",
}
TYPE_GROUPS = {
    100: "white, red and jack pine",
    120: "spruce and fir",
    140: "longleaf and slash pine",
    150: "tropical softwoods",
    160: "loblolly and shortleaf pine",
    170: "other eastern softwoods",
    180: "pinyon and juniper",
    200: "Douglas-fir",
    220: "ponderosa pine",
    240: "western white pine",
    260: "fir, spruce and mountain hemlock",
    280: "lodgepole pine",
    300: "hemlock and Sitka spruce",
    320: "western larch",
    340: "redwood",
    360: "other western softwoods",
    370: "California mixed conifer",
    380: "exotic softwoods",
    390: "other softwoods",
    400: "oak and pine",
    500: "oak and hickory",
    600: "oak, gum and cypress",
    700: "elm, ash and cottonwood",
    800: "maple, beech and birch",
    900: "aspen and birch",
    910: "alder and maple",
    920: "western oak",
    940: "tanoak and laurel",
    950: "other western hardwoods",
    960: "other hardwoods",
    970: "woodland hardwoods",
    980: "tropical hardwoods",
    990: "exotic hardwoods",
    999: "nonstocked",
}
SHORT_LISTS = {
    "OWNGRPCD": (
        "owner",
        {10: "Forest Service", 20: "other federal", 30: "state and local", 40: "private"},
    ),
    "OWNCD": (
        "owner class",
        {
            11: "national forest",
            12: "national grassland",
            13: "other Forest Service",
            21: "National Park Service",
            22: "Bureau of Land Management",
            23: "Fish and Wildlife Service",
            24: "Defense or Energy",
            25: "other federal",
            31: "state",
            32: "local",
            33: "other public",
            46: "private",
        },
    ),
    "STDSZCD": (
        "stand size",
        {1: "large diameter", 2: "medium diameter", 3: "small diameter", 5: "nonstocked"},
    ),
    "COND_STATUS_CD": ("land", {1: "forest", 2: "nonforest", 3: "small water", 4: "census water"}),
    "FORTYPGRPCD": ("forest type group", TYPE_GROUPS),
    "SPGRPCD": ("species group", SPECIES_GROUPS),
    "AGENTCD": ("cause", {code: CAUSES[code // 10 * 10] for code in range(10, 90)}),
    "DSTRBCD": ("disturbance", DISTURBANCES),
    "TRTCD": (
        "treatment",
        {
            0: "none",
            10: "cutting",
            20: "site preparation",
            30: "planting",
            40: "natural regeneration",
            50: "other",
        },
    ),
}


@dataclass(frozen=True)
class Names:
    """A column's heading, and the name of each code as a group's label spells it."""

    heading: str
    of_code: Mapping[str, str]


def column_names(store: Store, column: str, states: list[int]) -> Names | None:
    """The names of a column's codes, if they are known."""
    if short := SHORT_LISTS.get(re.sub(r"[123]$", "", column)):
        return _names(*short)
    if column == "SPCD":
        return _names("species", {each.code: each.printed for each in known_species(store)})
    if column in ("FORTYPCD", "FLDTYPCD"):
        return _names("forest type", _forest_types(store))
    if column == "STATECD":
        return _names("state", {int(state.fips or 0): state.name for state in _states()})
    return county_names(states) if column == "COUNTYCD" else None


def state_names(codes: Sequence[int]) -> list[str]:
    """The names of the states with these FIPS codes. An unknown code gives none."""
    return [state.name for state in _states() if int(state.fips or 0) in codes]


def county_names(states: list[int]) -> Names:
    """Counties' names by FIPS code, with or without a first zero; in one state, by COUNTYCD too."""
    chosen = [state for state in _states() if int(state.fips or 0) in states]
    names = {county.fips: county.name for state in chosen for county in state.counties}
    names |= {code.lstrip("0"): name for code, name in names.items()}
    if len(states) == 1:
        names |= {str(int(code[-3:])): name for code, name in names.items()}
    return Names("county", names)


def group_title(label: str, names: Mapping[str, Names], by: Sequence[str]) -> str:
    """A group's label in words, for a remark. The whole population has none."""
    if label in ("", TOTAL):
        return ""
    codes = zip(by, label.split(CROSSED), strict=False)
    return " / ".join(
        names[key].of_code.get(code, code) if key in names else code for key, code in codes
    )


def in_words(condition: str) -> str:
    """A condition on FIADB's columns, with words for the codes that have a short list."""

    def named(match: re.Match[str]) -> str:
        heading, meanings = SHORT_LISTS.get(re.sub(r"[123]$", "", match[1].upper()), ("", {}))
        words = [meanings.get(int(code), "") for code in re.findall(r"\d+", match[2])]
        return f"the {heading} is {' or '.join(words)}" if all(words) else match[0]

    worded = re.sub(r"(?i)\b(\w+)\s*(?:==?|IN\b)\s*(\d+\b|\([\d, ]+\))", named, condition)
    return re.sub(r"\((the [^()]*)\)", r"\1", worded).replace(" AND ", " and ")


def type_groups(types: pl.Series) -> pl.Series:
    """Each forest type's group: the last one that starts at or below the type's code."""
    starts = pl.Series(list(TYPE_GROUPS), dtype=pl.Float64)
    groups = {code: starts.filter(starts <= code).max() for code in types.drop_nulls().unique()}
    return types.replace_strict(groups, default=None, return_dtype=pl.Float64)


def _names(heading: str, of_code: Mapping[int, str]) -> Names:
    return Names(
        heading, {str(code): name[:1].upper() + name[1:] for code, name in of_code.items()}
    )


def _forest_types(store: Store) -> dict[int, str]:
    """Forest types' names by code. Without REF_FOREST_TYPE, a type is named after its group."""
    codes = pl.Series(range(100, 1000), dtype=pl.Float64)
    names = {
        int(code): f"{TYPE_GROUPS[int(group)]} group, type {code:.0f}"
        for code, group in zip(codes, type_groups(codes), strict=True)
    }
    if "REF_FOREST_TYPE" in store.files:
        listed = store.read("REF_FOREST_TYPE", ["VALUE", "MEANING"]).drop_nulls()
        names |= {int(code): name for code, name, _ in listed.rows()}
    return names


def _states() -> list[State]:
    import us

    return [*us.STATES_AND_TERRITORIES, us.states.DC]
