"""What a FIADB source can be asked for, as lists for a person to choose from."""

from __future__ import annotations

import tempfile
from collections import Counter
from pathlib import Path

import polars as pl

from silvacast.core.record import Log
from silvacast.fia.measures import COLUMN_UNITS, MEASURES
from silvacast.fia.species import known_species
from silvacast.fia.store import Store, find_stores
from silvacast.trees.species import GENERA

GROUPINGS = {  # each with the column that it needs
    "species": ("Species", "SPCD"),
    "wood": ("Softwood and hardwood", "SPCD"),
    "SPGRPCD": ("Species group", "SPGRPCD"),
    "size": ("Diameter class", "DIA"),
    "county": ("County", "COUNTYCD"),
    "state": ("State", "STATECD"),
    "OWNGRPCD": ("Owner group", "OWNGRPCD"),
    "FORTYPGRPCD": ("Forest type group", "FORTYPCD"),
    "FORTYPCD": ("Forest type", "FORTYPCD"),
    "STDSZCD": ("Stand size", "STDSZCD"),
    "age": ("Stand age", "STDAGE"),
    "DSTRBCD1": ("Disturbance", "DSTRBCD1"),
    "AGENTCD": ("Cause of death", "AGENTCD"),
}


def choices(path: Path) -> dict[str, dict[str, str]]:
    """For the options measure, by and species: each value, with its name."""
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        stores = find_stores(path, Path(scratch), Log())
        columns = {
            name
            for store in stores
            for table in {"PLOT", "COND", "TREE"} & set(store.files)
            for name in store.columns(table)
        }
        species = {code: name for store in stores for code, name in _species(store).items()}
    measures = {
        name: f"{name.replace('-', ' ').capitalize()} ({own.unit})".replace(f" ({name})", "")
        for name, own in MEASURES.items()
        if own.column in (None, *columns)
    }
    amounts = sorted(name for name in columns if name.startswith(tuple(COLUMN_UNITS)))
    groupings = {name: words for name, (words, needs) in GROUPINGS.items() if needs in columns}
    return {
        "measure": measures | {"area": "Area (acres)"} | {name: name for name in amounts},
        "by": groupings | {name: name for name in sorted(columns - set(groupings)) if "CD" in name},
        "species": dict(  # whole genera come first
            sorted(species.items(), key=lambda item: (item[0].isdecimal(), item[1].lower()))
        ),
    }


def _species(store: Store) -> dict[str, str]:
    if "TREE" not in store.files:
        return {}
    codes = store.read("TREE", ["SPCD"])["SPCD"].drop_nulls().unique().cast(pl.Int64)
    known = {each.code: each for each in known_species(store)}
    genera = Counter(known[code].genus for code in codes if code in known)
    groups = {name: f"{name}, all kinds" for name, genus in GENERA.items() if genera[genus] > 1}
    names = {str(code): known[code].printed if code in known else str(code) for code in codes}
    return groups | names
