"""From the species as a cruise writes them, to FIA's codes."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cache

import polars as pl

from silvacast.tables.packaged import packaged_table
from silvacast.trees.species import Species, fia_species, species_named

# The Forest Vegetation Simulator's codes of the main timber trees, each followed by FIA's.
FVS_CODES = {
    "east": "BF12 AW43 RC68 TA71 NS91 WS94 BS95 RS97 JP105 SP110 SA111 LL121 RN125 PP126 PD128 "
    "WP129 LP131 VP132 BY221 WC241 HM260 EH261 BM314 RM316 SV317 SM318 YB371 SB372 PB375 HI400 "
    "PH403 SH407 MH409 AB531 AS540 WA541 BA543 GA544 WN602 SU611 YP621 BG693 SY731 CW740 BT743 "
    "QA746 BC762 OK800 WO802 SO806 SK812 CB813 BR823 WK827 CO832 RO833 PO835 BO837 BK901 BD950 "
    "BW951 EL970 AE972",
    "west": "SF11 WF15 GF17 AF19 RF20 NF22 YC42 WJ64 WL73 IC81 ES93 BS96 SS98 WB101 LP108 LM113 "
    "JP116 SP117 WP119 PP122 DF202 RW211 RC242 WH263 MH264 BM312 RA351 MA361 PB375 TO631 AS746 "
    "CW747 WO815 BO818",
}


def identify(labels: Collection[str], region: str | None = None) -> dict[str, Species]:
    """Those that can be told: by FIA's code, a name, a PLANTS symbol or an FVS code.

    An FVS code may mean one tree in the east and another in the west. Without the `region`, the
    one that knows more of the labels counts; if neither does, only codes that they agree on.
    """
    by_code = {each.code: each for each in fia_species()}
    fvs = _fvs_codes([label.upper() for label in labels], region)
    found = {}
    for label in labels:
        number = int(label) if label.isdecimal() else None
        code = number or fvs.get(label.upper()) or _symbols().get(label.upper())
        if species := by_code.get(code or 0) or (len(label) > 2 and _by_name(label)):
            found[label] = species
    return found


@cache
def members(name: str, region: str | None = None) -> frozenset[int]:
    """The codes of all that a name covers: one species, or a group such as 'red oak' or 'oak'."""
    if group := len(name) > 2 and species_named(name, fia_species()):
        return frozenset(each.code for each in group)
    return frozenset(each.code for each in identify([name], region).values())


def _fvs_codes(labels: list[str], region: str | None) -> dict[str, int]:
    tables = {
        name: {pair[:2]: int(pair[2:]) for pair in text.split()} for name, text in FVS_CODES.items()
    }
    known = {name: sum(label in own for label in labels) for name, own in tables.items()}
    if region or known["east"] != known["west"]:
        return tables[region or max(known, key=known.__getitem__)]
    either = tables["east"] | tables["west"]
    return {
        label: code for label, code in either.items() if tables["east"].get(label, code) == code
    }


@cache
def _symbols() -> dict[str, int]:
    path = packaged_table("nsvb", "REF_SPECIES")
    table = pl.read_csv(path, columns=["SPECIES_SYMBOL", "SPCD"], infer_schema=False)
    return {row["SPECIES_SYMBOL"]: int(float(row["SPCD"])) for row in table.rows(named=True)}


@cache
def _by_name(label: str) -> Species | None:
    """A name that several species of one genus share, as 'red oak', stands for the genus."""
    found = species_named(label, fia_species())
    if not found and re.fullmatch(r"[A-Za-z]{4}", label):  # as FRAM, for Fraxinus americana
        found = [each for each in fia_species() if _initials(each) == label.lower()]
    mainland = [each for each in found if each.code < 1000] or found
    if len(mainland) == 1:
        return mainland[0]
    if len({each.genus for each in mainland}) != 1:
        return None
    genus = (e for e in fia_species() if e.genus == mainland[0].genus and e.latin.endswith(" spp"))
    same = len({each.latin for each in mainland}) == 1
    return mainland[0] if same else next(genus, mainland[0])


def _initials(species: Species) -> str:
    return "".join(word[:2] for word in species.latin.split()[:2])
