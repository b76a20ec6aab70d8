"""Bailey's ecological divisions, by which FIA's national equations vary."""

from __future__ import annotations

import re

from silvacast.core.errors import InputError, listing

EASTERN = {
    "210": "Northern hardwoods and spruce-fir",
    "M210": "Adirondack and New England mountains",
    "220": "Central hardwoods, and southern New England",
    "M220": "Central Appalachians and Ozarks",
    "230": "Southern pines",
    "M230": "Ouachita Mountains",
    "250": "Prairie",
    "410": "South Florida",
}
WESTERN = {
    "130": "Interior Alaska",
    "M130": "Interior Alaska's mountains",
    "240": "Puget and Willamette lowlands",
    "M240": "Cascades, and the Pacific coast ranges",
    "260": "California's valleys and coast",
    "M260": "Sierra Nevada, and California's ranges",
    "310": "Southwestern plateaus and plains",
    "M310": "Arizona and New Mexico mountains",
    "320": "Southwestern deserts",
    "330": "Great Plains",
    "M330": "Rocky Mountains",
    "340": "Great Basin",
    "M340": "Nevada and Utah mountains",
}


def ecodivision_of(text: str) -> str | None:
    """The division that a code names or lies in: the section M221A lies in M220."""
    code = re.fullmatch(r"(M?\d\d)\d(\.0|[A-Z]{0,2})", text.strip().upper())
    division = f"{code[1]}0" if code else None
    return division if division in EASTERN | WESTERN else None


def checked_ecodivision(given: str | int | None) -> str | None:
    """The division that the option `ecodivision` names. An unknown one is refused."""
    if given is None:
        return None
    if division := ecodivision_of(str(given)):
        return division
    known = listing(sorted(EASTERN | WESTERN), 30)
    raise InputError(f"`ecodivision` '{given}' is unknown. Known: {known}.", "ecodivision")
