"""From the species as a cruise writes them, to FIA's codes."""

from __future__ import annotations

import re
from collections.abc import Collection
from functools import cache

import polars as pl

from silvacast.tables.reading.headers import words
from silvacast.trees.species import Species, fia_species, packaged_table, species_named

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
    "bc": "BA11 BG17 BL19 YC42 LW73 SX90 SE93 SW94 SB95 SS98 PA101 PL108 PW119 PY122 FD202 CW242 "
    "HW263 HM264 DR351 EP375 AT746 AC747",
}
SIDES = ("east", "west")
OTHER_MEANINGS = {  # that cruisers often give to FVS's codes
    ("HM", 260): "hard maple",
    ("SM", 318): "soft maple",
    ("BW", 951): "black walnut",
    ("BA", 543): "American basswood",
    ("SP", 110): "spruce",
}
LOCAL_NAMES = {  # that FIA's list lacks, or gives to another tree
    None: "hard maple=318;rock maple=318;soft maple=316;tulip poplar=621;tulip tree=621;"
    "tuliptree=621;musclewood=391;blue beech=391;norway pine=125;doug fir=202;popple=746",
    "east": "ironwood=701;cherry=762;red cedar=68;redcedar=68;white cedar=241",
    "west": "red cedar=242;redcedar=242;tamarack=73",
}
MAINLAND = 1000  # FIA's higher codes are of islands, and of planted exotics
ISLANDS = 6000


def identify(labels: Collection[str], region: str | None = None) -> dict[str, Species]:
    """The species of each label that is FIA's code, a name, a PLANTS symbol or an FVS code.

    An FVS code may mean one tree in the east and another in the west. Without the `region`, the
    other labels tell it; if they do not, only codes that both sides agree on count.
    """
    region = region or side_of(labels)
    east, west = (_fvs_codes(side) for side in SIDES)
    agreed = {label: code for label, code in (east | west).items() if east.get(label, code) == code}
    fvs = _fvs_codes(region) if region else agreed
    identified = {}
    for label in labels:
        number = int(label) if label.isdecimal() else None
        code = number or fvs.get(label.upper()) or _symbols().get(label.upper())
        if species := _by_code().get(code or 0) or by_name(label, region):
            identified[label] = species
    # CONU is the symbol of the coconut palm, but among western trees the initials of a dogwood.
    local = _growing_in(region) if region else frozenset()
    if 2 * sum(each.code in local for each in identified.values()) > len(identified):
        for label in [label for label, each in identified.items() if each.code not in local]:
            if (other := by_name(label, region)) and other.code in local:
                identified[label] = other
            elif identified[label].code >= ISLANDS and re.fullmatch("[A-Za-z]{4}", label):
                del identified[label]  # a crew's own initials, which happen to be such a symbol
    return identified


def timber_rival(label: str, taken: Species, side: str | None) -> Species | None:
    """The main timber tree whose initials the label is, if it was `taken` for a lesser tree.

    PIMO is the PLANTS symbol of a pinyon, but many crews write it for Pinus monticola.
    """
    main = _fvs_codes(side).values() if side else ()
    if taken.code in main:
        return None
    return next((each for each in _by_initials().get(label.lower(), []) if each.code in main), None)


def side_of(labels: Collection[str]) -> str | None:
    """The side, east or west, where more of the labels' trees grow. A main tree counts twice."""
    votes = dict.fromkeys(SIDES, 0)
    for label in labels:
        named = by_name(label)
        code = (
            int(label) if label.isdecimal() else _symbols().get(label.upper(), named and named.code)
        )
        for side in SIDES:
            if label.upper() in _fvs_codes(side) or code in _fvs_codes(side).values():
                votes[side] += 1
            if code in _growing_in(side):
                votes[side] += 1
    return None if votes["east"] == votes["west"] else max(SIDES, key=votes.__getitem__)


@cache
def members(name: str, region: str | None = None) -> frozenset[int]:
    """The codes of all that a name covers: one species, or a group such as 'red oak' or 'oak'."""
    identified = frozenset(each.code for each in identify([name], region).values())
    group = species_named(name, fia_species()) if len(name) > 2 else []
    codes = frozenset(each.code for each in group)
    return codes | identified if _code_of_local_name(name, region) or not group else codes


@cache
def by_name(label: str, side: str | None = None) -> Species | None:
    """The one species, or genus, that a name or the initials of a Latin name stand for.

    A name that several species of one genus share, as 'red oak', stands for the genus; unless only
    one of them is a main timber tree on that `side`, as with 'white pine'.
    """
    if len(label) < 3 or label.isdecimal():
        return None
    if code := _code_of_local_name(label, side):
        return _by_code()[code]
    candidates = species_named(label, fia_species())
    main = [each for each in candidates if side and each.code in _fvs_codes(side).values()]
    if len(main) == 1 and len(words(label)) > 1 and not label.lower().endswith(("spp", "sp", ".")):
        return main[0]
    if not candidates and re.fullmatch(r"[A-Za-z]{4}", label):  # as FRAM, for Fraxinus americana
        candidates = _by_initials().get(label.lower(), [])
        candidates = [
            each for each in candidates if side and each.code in _growing_in(side)
        ] or candidates
    mainland = [each for each in candidates if each.code < MAINLAND] or candidates
    if len(mainland) == 1:
        return mainland[0]
    if len({each.genus for each in mainland}) != 1:
        return None
    genus = (e for e in fia_species() if e.genus == mainland[0].genus and e.latin.endswith(" spp"))
    same = len({each.latin for each in mainland}) == 1
    return mainland[0] if same else next(genus, mainland[0])


@cache
def _fvs_codes(side: str) -> dict[str, int]:
    return {pair[:2]: int(pair[2:]) for pair in FVS_CODES[side].split()}


def _code_of_local_name(name: str, side: str | None) -> int | None:
    """FIA's code for one of the LOCAL_NAMES."""
    pairs = f"{LOCAL_NAMES[None]};{LOCAL_NAMES.get(side, '')}".strip(";").split(";")
    code = dict(pair.split("=") for pair in pairs).get(" ".join(words(name)))
    return int(code) if code else None


@cache
def _by_code() -> dict[int, Species]:
    return {each.code: each for each in fia_species()}


@cache
def _growing_in(side: str) -> frozenset[int]:
    """The codes of the species that FIA lists for the east, or for the west."""
    listed = _reference().drop_nulls("EAST" if side == "east" else "WEST")
    return frozenset(listed["SPCD"])


@cache
def _reference() -> pl.DataFrame:
    columns = ["SPECIES_SYMBOL", "SPCD", "EAST", "WEST"]
    table = pl.read_csv(packaged_table("nsvb", "REF_SPECIES"), columns=columns, infer_schema=False)
    return table.with_columns(pl.col("SPCD").cast(pl.Float64).cast(pl.Int64))


@cache
def _symbols() -> dict[str, int]:
    return dict(_reference()["SPECIES_SYMBOL", "SPCD"].rows())


@cache
def _by_initials() -> dict[str, list[Species]]:
    by_initials: dict[str, list[Species]] = {}
    for each in fia_species():
        by_initials.setdefault("".join(word[:2] for word in each.latin.split()[:2]), []).append(
            each
        )
    return by_initials
