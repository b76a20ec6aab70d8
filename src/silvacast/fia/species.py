"""Species by FIA code, range of codes, or name."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence

import polars as pl

from silvacast.core.errors import InputError, listing, suggest
from silvacast.fia.store import Store
from silvacast.trees.species import COLUMNS, Species, fia_species, listed_species, species_named

MOST_NAMED = 12


def of_species(trees: pl.DataFrame, choices: Sequence[str], store: Store) -> pl.DataFrame:
    """All the trees, if no species is chosen."""
    if not choices:
        return trees
    code = trees["SPCD"].cast(pl.Int64)
    return trees.filter(code.is_in(sorted(_species_codes(choices, set(code.unique()), store))))


def _species_codes(choices: Iterable[str], present: set[int], store: Store) -> set[int]:
    """Each choice is a comma-separated list, such as '108,800-850,white ash'."""
    codes: set[int] = set()
    known: list[Species] = []
    for item in (item.strip() for choice in choices for item in choice.split(",")):
        if span := re.fullmatch(r"(\d{1,4})(?:\s*-\s*(\d{1,4}))?", item):
            first, last = sorted((int(span[1]), int(span[2] or span[1])))
            codes.update(range(first, last + 1))
            continue
        known = known or known_species(store)
        if not (found := sorted(species_named(item, known))):
            near = suggest(item, [name for each in known for name in (each.common, each.latin)])
            cure = near if near.startswith("Did") else "Check its spelling."
            raise InputError(
                f"`species` '{item}' is unknown. {cure} Or give its FIA code, such as 108.",
                "species",
            )
        here = [each for each in found if each.code in present] or found
        named = listing((f"{each.code} ({each.printed})" for each in here), MOST_NAMED)
        where = ", in these plots" * (len(here) < len(found))
        store.log.note(f"Species '{item}' is FIA code {named}{where}.")
        codes.update(each.code for each in found)
    return codes


def known_species(store: Store) -> list[Species]:
    """The source's own list may be newer than ours."""
    by_code = {each.code: each for each in fia_species()}
    if "REF_SPECIES" in store.files:
        table = store.read("REF_SPECIES", COLUMNS[:2], COLUMNS[2:])
        by_code |= {each.code: each for each in listed_species(table)}
    return list(by_code.values())
