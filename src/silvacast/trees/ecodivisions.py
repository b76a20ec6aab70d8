"""Bailey's ecological divisions, by which FIA's national equations vary."""

from __future__ import annotations

import re

from silvacast.core.errors import InputError, listing

EASTERN = ("210", "M210", "220", "M220", "230", "M230", "250", "410")
WESTERN = (
    *("130", "M130", "240", "M240", "260", "M260"),
    *("310", "M310", "320", "330", "M330", "340", "M340"),
)


def ecodivision_of(text: str) -> str | None:
    """Also of a province or section within it: M221A lies in M220."""
    found = re.fullmatch(r"(M?\d\d)\d(\.0|[A-Z]{0,2})", text.strip().upper())
    return f"{found[1]}0" if found and f"{found[1]}0" in EASTERN + WESTERN else None


def checked_ecodivision(given: str | int | None) -> str | None:
    """Of the option."""
    if given is None:
        return None
    if division := ecodivision_of(str(given)):
        return division
    known = listing(sorted(EASTERN + WESTERN), 30)
    raise InputError(f"`ecodivision` '{given}' is unknown. Known: {known}.", "ecodivision")
