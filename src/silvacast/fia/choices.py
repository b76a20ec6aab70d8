"""What a FIADB source can be asked for, as lists for a person to choose from."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path

import polars as pl

from silvacast.core.record import Log
from silvacast.fia.codes.measures import DOWN_WOOD, MEASURES, POOL_PARTS, POOLS
from silvacast.fia.codes.names import SHORT_LISTS, state_names, type_groups
from silvacast.fia.codes.species import known_species
from silvacast.fia.database.store import DOWN_WOOD_TABLE, FILE, REFERENCES, Store, find_stores
from silvacast.trees.species import GENERA

GROUPINGS = {  # each with the column that it needs
    "species": ("Species", "SPCD"),
    "county": ("County", "COUNTYCD"),
    "OWNGRPCD": ("Owner", "OWNGRPCD"),
    "FORTYPGRPCD": ("Forest type group", "FORTYPCD"),
    "FORTYPCD": ("Forest type", "FORTYPCD"),
    "wood": ("Softwood and hardwood", "SPCD"),
    "SPGRPCD": ("Species group", "SPGRPCD"),
    "size": ("Diameter class", "DIA"),
    "STDSZCD": ("Stand size", "STDSZCD"),
    "age": ("Stand age", "STDAGE"),
    "state": ("State", "STATECD"),
    "DSTRBCD1": ("Disturbance", "DSTRBCD1"),
    "AGENTCD": ("Cause of death", "AGENTCD"),
}
LIVE_CARBON = "Carbon in live trees, above ground"
OTHER_MEASURES = {
    "carbon-total": "Carbon in all five pools",
    "carbon-aboveground": "Carbon above ground",
    "carbon-belowground": "Carbon below ground",
    "carbon-dead-wood": "Carbon in dead wood",
    "carbon-litter": "Carbon in litter",
    "carbon-soil": "Carbon in soil",
    DOWN_WOOD: "Down wood (cubic feet)",
    "DIA": "Mean diameter (inches)",
    "HT": "Mean height (feet)",
    "STDAGE": "Mean stand age (years)",
}
FILTERS = {"OWNGRPCD": "OWNGRPCD", "FORTYPGRPCD": "FORTYPCD", "STDSZCD": "STDSZCD"}  # from COND's


def choices(path: Path) -> dict[str, dict[str, str]]:
    """The values that each option can take, with their names.

    The keys are `measure`, `by`, `species`, `only` (kinds of land) and `states` (those in the
    source).
    """
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".") as scratch:
        stores = find_stores(path, Path(scratch), Log())
        available = set.intersection(*map(_columns_and_tables, stores))
        species = {code: name for store in stores for code, name in _species(store).items()}
        land = {key: name for store in stores for key, name in _kinds_of_land(store).items()}
        codes = {
            int(code) for store in stores for code in _distinct_values(store, "PLOT", "STATECD")
        }
    return {
        "measure": _measures(available),
        "by": {name: words for name, (words, needs) in GROUPINGS.items() if needs in available},
        "species": dict(  # whole genera come first
            sorted(species.items(), key=lambda item: (item[0].isdecimal(), item[1].lower()))
        ),
        "only": land,
        "states": {name: name for name in state_names(list(codes))},
    }


def files_by_state(files: Sequence[Path]) -> Mapping[str, list[Path]]:
    """The files by their state's letters, or by the name of a file that holds a whole inventory."""
    shared, states = [], dict[str, list[Path]]()
    for file in files:
        table = FILE.fullmatch(name := file.name.upper())
        if state := re.match(r"[A-Z]{2}(?=[_.])", name):
            states.setdefault(state[0], []).append(file)
        elif table and table[2] not in REFERENCES:
            states.setdefault("FIADB", []).append(file)
        elif not table and file.suffix.lower() in (".zip", ".db", ".sqlite", ".sqlite3"):
            states[file.stem] = [file]
        else:
            shared.append(file)
    return {name: state_files + shared for name, state_files in sorted(states.items())} or {
        "FIADB": shared
    }


def _columns_and_tables(store: Store) -> set[str]:
    tables = {"PLOT", "COND", "TREE"} & set(store.files)
    return {*store.files, *(name for table in tables for name in store.columns(table))}


def _measures(available: set[str]) -> dict[str, str]:
    """The measures whose tables and columns are `available`, with their names."""
    names = {}
    for name, measure in MEASURES.items():
        table = "SEEDLING" if name == "seedlings" else "TREE"
        if {table, measure.column or "PLOT"} <= available:
            title = name.replace("-", " ").capitalize()
            names[name] = title if measure.unit == name else f"{title} ({measure.unit})"
    if "carbon" in names:
        names["carbon"] = LIVE_CARBON
    parts = MEASURES | POOL_PARTS
    needs = {pool: {parts[name].column for name in members} for pool, members in POOLS.items()}
    needs[DOWN_WOOD] = {DOWN_WOOD_TABLE}
    others = {
        name: words
        for name, words in OTHER_MEASURES.items()
        if needs.get(name, {name}) <= available
    }
    return names | {"area": "Area (acres)"} | others


def _distinct_values(store: Store, table: str, column: str) -> pl.Series:
    """A column's distinct values, in order; none if the table or the column is absent."""
    if table not in store.files or column not in store.columns(table):
        return pl.Series(dtype=pl.Float64)
    return store.read(table, [], [column])[column].drop_nulls().unique().sort()


def _kinds_of_land(store: Store) -> dict[str, str]:
    """Filters on land with their names, such as 'OWNGRPCD=40' with 'Owner: private'."""
    kinds = {}
    for name, column in FILTERS.items():
        codes, (heading, meanings) = _distinct_values(store, "COND", column), SHORT_LISTS[name]
        for code in map(int, codes if name == column else type_groups(codes).drop_nulls()):
            if code in meanings:
                kinds[f"{name}={code}"] = (
                    f"{heading.capitalize().removesuffix(' group')}: {meanings[code]}"
                )
    return kinds


def _species(store: Store) -> dict[str, str]:
    """The names of the store's species by code, and of each genus that has several of them."""
    codes = _distinct_values(store, "TREE", "SPCD").cast(pl.Int64)
    known = {each.code: each for each in known_species(store)}
    genera = Counter(known[code].genus for code in codes if code in known)
    groups = {name: f"{name}, all kinds" for name, genus in GENERA.items() if genera[genus] > 1}
    names = {str(code): known[code].printed if code in known else str(code) for code in codes}
    return groups | names
