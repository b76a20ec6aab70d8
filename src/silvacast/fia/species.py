"""Species by FIA code, range of codes, or name."""

from __future__ import annotations

import re
from collections.abc import Iterable

from silvacast.core.errors import InputError, suggest
from silvacast.fia.store import Store
from silvacast.tables.headers import words

# For sources without REF_SPECIES: the main timber species and pests' hosts.
COMMON = """
11 pacific silver fir, 12 balsam fir, 15 white fir, 16 fraser fir, 17 grand fir, 19 subalpine fir,
20 california red fir, 22 noble fir, 43 atlantic white-cedar, 65 utah juniper, 68 eastern redcedar,
71 tamarack, 73 western larch, 81 incense-cedar, 93 engelmann spruce, 94 white spruce,
95 black spruce, 96 blue spruce, 97 red spruce, 98 sitka spruce, 101 whitebark pine, 105 jack pine,
106 two-needle pinyon, 108 lodgepole pine, 110 shortleaf pine, 111 slash pine, 113 limber pine,
116 jeffrey pine, 117 sugar pine, 119 western white pine, 121 longleaf pine, 122 ponderosa pine,
125 red pine, 126 pitch pine, 129 eastern white pine, 131 loblolly pine, 132 virginia pine,
202 douglas-fir, 211 redwood, 221 baldcypress, 241 northern white-cedar, 242 western redcedar,
261 eastern hemlock, 263 western hemlock, 264 mountain hemlock, 312 bigleaf maple, 316 red maple,
317 silver maple, 318 sugar maple, 351 red alder, 371 yellow birch, 372 sweet birch,
375 paper birch, 403 pignut hickory, 407 shagbark hickory, 531 american beech, 541 white ash,
543 black ash, 544 green ash, 602 black walnut, 611 sweetgum, 621 yellow-poplar, 631 tanoak,
693 blackgum, 721 redbay, 742 eastern cottonwood, 743 bigtooth aspen, 746 quaking aspen,
762 black cherry, 802 white oak, 806 scarlet oak, 812 southern red oak, 823 bur oak, 827 water oak,
832 chestnut oak, 833 northern red oak, 835 post oak, 837 black oak, 901 black locust,
931 sassafras, 951 american basswood, 972 american elm
"""
GENERA = {
    ("fir", "abies"): (10, 22),
    ("spruce", "picea"): (90, 98),
    ("pine", "pinus"): (100, 144),
    ("hemlock", "tsuga"): (260, 264),
    ("maple", "acer"): (310, 323),
    ("birch", "betula"): (370, 379),
    ("hickory", "carya"): (400, 413),
    ("ash", "fraxinus"): (540, 549),
    ("oak", "quercus"): (800, 851),
}


def species_codes(choices: Iterable[str], store: Store) -> set[int]:
    """Each choice is a comma-separated list, such as '108,800-850,white ash'."""
    codes: set[int] = set()
    known: dict[str, set[int]] = {}
    for item in (item.strip() for choice in choices for item in choice.split(",")):
        if span := re.fullmatch(r"(\d{1,4})(?:\s*-\s*(\d{1,4}))?", item):
            first, last = sorted((int(span[1]), int(span[2] or span[1])))
            codes.update(range(first, last + 1))
            continue
        known = known or names(store)
        name = " ".join(words(item))
        forms = (name, name.removesuffix("s"), f"{name} pine", f"{name} spp")
        if not (found := next((known[form] for form in forms if form in known), None)):
            cure = f"{suggest(name, known)} Or give its FIA code, such as 108"
            more = "" if "REF_SPECIES" in store.files else ", or add REF_SPECIES.csv to the source"
            raise InputError(f"--species '{item}' is unknown. {cure}{more}.", "species")
        span_text = f"{min(found)}" + f" to {max(found)}" * (len(found) > 1)
        store.log.note(f"Species '{item}' is FIA code {span_text}.")
        codes |= found
    return codes


def names(store: Store) -> dict[str, set[int]]:
    known = {}
    for entry in COMMON.split(","):
        code, name = entry.split(maxsplit=1)
        known[" ".join(words(name))] = {int(code)}
    listed: dict[str, set[int]] = {}
    if "REF_SPECIES" in store.files:
        table = store.read("REF_SPECIES", ["SPCD", "COMMON_NAME"], ["GENUS", "SPECIES"])
        for code, common, genus, species, _ in table.drop_nulls("SPCD").rows():
            for name in filter(None, (common, genus, genus and f"{genus} {species}")):
                listed.setdefault(" ".join(words(name)), set()).add(int(code))
    known |= listed
    for (common, genus), (first, last) in GENERA.items():
        known[common] = known[genus] = listed.get(genus, set(range(first, last + 1)))
    return known
