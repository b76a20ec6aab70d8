"""Species by FIA code, range of codes, name or group."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import polars as pl

from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.options import split_commas
from silvacast.fia.database.store import Store
from silvacast.tables.reading.headers import words
from silvacast.trees.species import (
    COLUMNS,
    Species,
    fia_species,
    listed_species,
    species_named,
    wood_of,
)

MOST_NAMED = 12
WOODS = ("softwood", "hardwood")
_EASTERN_SOFTWOODS = (
    "longleaf and slash pines; loblolly and shortleaf pines; other yellow pines; eastern white and "
    "red pines; jack pine; spruce and balsam fir; eastern hemlock; cypress; other eastern softwoods"
)
_WESTERN_SOFTWOODS = (
    "Douglas-fir; ponderosa and Jeffrey pines; true fir; western hemlock; sugar pine; western "
    "white pine; redwood; Sitka spruce; Engelmann and other spruces; western larch; incense-cedar; "
    "lodgepole pine; western redcedar; woodland softwoods; other western softwoods"
)
_EASTERN_HARDWOODS = (
    "select white oaks; select red oaks; other white oaks; other red oaks; hickory; yellow birch; "
    "hard maple; soft maple; beech; sweetgum; tupelo and blackgum; ash; cottonwood and aspen; "
    "basswood; yellow-poplar; black walnut; other eastern soft hardwoods; other eastern hard "
    "hardwoods; eastern noncommercial hardwoods"
)
_WESTERN_HARDWOODS = (
    "cottonwood and aspen; red alder; oak; other western hardwoods; woodland hardwoods"
)
_TROPICAL = "tropical pines; other tropical softwoods; tropical palms; tropical hardwoods"
SPECIES_GROUPS = {  # SPGRPCD, whose codes run on from the first of each list
    code: name
    for first, names in {
        1: _EASTERN_SOFTWOODS,
        10: _WESTERN_SOFTWOODS,
        25: _EASTERN_HARDWOODS,
        44: _WESTERN_HARDWOODS,
        51: _TROPICAL,
    }.items()
    for code, name in enumerate(names.split("; "), start=first)
}


def species_columns(choices: Sequence[str]) -> list[str]:
    """The columns of a table of trees that are needed to pick out the `choices`."""
    if any(map(_group_codes, split_commas(choices))):
        return ["SPCD", "SPGRPCD"]
    return ["SPCD"] if choices else []


def of_species(trees: pl.DataFrame, choices: Sequence[str], store: Store) -> pl.DataFrame:
    """The trees of the chosen species, or all of them if none is chosen.

    Each choice is a comma-separated list, such as '108,800-850,white ash,select red oaks'.
    """
    if not choices:
        return trees
    code, chosen, named = pl.col("SPCD").cast(pl.Int64), [], []
    for term in split_commas(choices):
        if (wood := term.lower().removesuffix("s")) in WOODS:
            chosen.append(wood_of(code) == wood)
        elif groups := _group_codes(term):
            store.log.note(f"Species '{term}' is FIA's species group {listing(groups)}.")
            chosen.append(pl.col("SPGRPCD").cast(pl.Int64).is_in(groups))
        else:
            named.append(term)
    present = set(trees.select(code.unique()).to_series())
    chosen.append(code.is_in(sorted(_species_codes(named, present, store))))
    return trees.filter(pl.any_horizontal(chosen))


def known_species(store: Store) -> list[Species]:
    """Our list of FIA's species, brought up to date by the store's REF_SPECIES, if it has one."""
    by_code = {each.code: each for each in fia_species()}
    if "REF_SPECIES" in store.files:
        table = store.read("REF_SPECIES", COLUMNS[:2], COLUMNS[2:])
        by_code |= {each.code: each for each in listed_species(table)}
    return list(by_code.values())


def _group_codes(term: str) -> list[int]:
    """The SPGRPCD codes of that name; none if a species or a genus has it too, as ash does."""
    codes = [code for code, name in SPECIES_GROUPS.items() if words(name) == words(term)]
    return codes if codes and not species_named(term, fia_species()) else []


def _species_codes(terms: Iterable[str], present: set[int], store: Store) -> set[int]:
    """The SPCD codes that the terms mean. A note lists those that are `present` in the plots."""
    codes: set[int] = set()
    known: list[Species] = []
    for term in terms:
        if span := re.fullmatch(r"(\d{1,4})(?:\s*-\s*(\d{1,4}))?", term):
            first, last = sorted((int(span[1]), int(span[2] or span[1])))
            codes.update(range(first, last + 1))
            continue
        known = known or known_species(store)
        if not (matches := sorted(species_named(term, known))):
            names = [name for each in known for name in (each.common, each.latin)]
            near = suggest(term, [*names, *SPECIES_GROUPS.values()])
            cure = near if near.startswith("Did") else "Check its spelling."
            raise InputError(
                f"`species` '{term}' is unknown. {cure} Or give its FIA code, such as 108.",
                "species",
            )
        here = [each for each in matches if each.code in present] or matches
        named = listing((f"{each.code} ({each.printed})" for each in here), MOST_NAMED)
        where = ", in these plots" if len(here) < len(matches) else ""
        store.log.note(f"Species '{term}' is FIA code {named}{where}.")
        codes.update(each.code for each in matches)
    return codes
