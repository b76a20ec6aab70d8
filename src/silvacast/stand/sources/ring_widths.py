"""Ring widths in the Tucson format, as cores of the trees that they are named for."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import polars as pl

from silvacast.census.columns import PLACES
from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, count, listing
from silvacast.stand.options import ProjectionOptions
from silvacast.stand.sources.columns import CORE_ROLES
from silvacast.tables.reading import headers
from silvacast.tables.reading.file_kinds import first_bytes
from silvacast.tables.reading.grid import read_bytes
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet

MILLIMETRES = {999: 0.01, -9999: 0.001}  # in a unit of width, by the mark that ends a series
_REMARK = r"(?: +[A-Za-z]\S*)?\s*"
FIXED = re.compile(r"(.{8})([ \d]{3}\d)((?:[ \d-]{5}\d){1,11})" + _REMARK)  # 8, 4 and 6 columns
LOOSE = re.compile(r"(\S+?(?: +[^\s\d]\S*)*?) *(\d{4})((?: +-?\d{1,5}|-9999){1,11})" + _REMARK)
SPACED = re.compile(r"(\S+) +(\d{4})((?: +-?\d{1,5}|-9999){1,11})" + _REMARK)
HEADER_LINES = 3
GROWTH, YEARS = "radial growth (mm)", "rings counted"


@dataclass(frozen=True)
class Core:
    """A core's rings. `widths` are (year,) up to `last_year`, in millimetres, or NaN if missing."""

    name: str
    last_year: int
    widths: FloatArray


def is_ring_widths(source: Source) -> bool:
    if not isinstance(source, str | PathLike):
        return False
    lines = first_bytes(path := Path(source), 2000).decode("latin-1").splitlines()
    ended = any(re.search(r" (999|-9999)\s*$", line) and _decade(line) for line in lines)
    return path.suffix.lower() in (".rwl", ".tuc") or (ended and bool(_decade(lines[0])))


def cored_trees(path: Path, trees: Sheet, options: ProjectionOptions) -> Sheet:
    """The rows of the `trees` that have cores, with their growth. A tree's cores are averaged."""
    log, span = trees.log, options.core_years or options.years
    if span is None:
        raise InputError(f"{path.name} has yearly rings. Give `years`, to add up so many.", "years")
    cores = list(read_cores(path))
    log.inputs.append(path)
    header, rows = _matched(cores, trees, path.name)
    latest, rings = max(core.last_year for core in cores), max(round(span), 1)
    if early := [core.name for core in cores if core.last_year < latest - 1]:
        log.warn(
            f"{path.name}: core {listing(early, 5)} ends before {latest}. Its own last rings are "
            "used: remove it if the tree was dead."
        )
    if lone := [core.name for core in cores if core.name not in rows]:
        log.warn(
            f"{path.name}: left out core {listing(lone, 5)}, which names no tree of {trees.name}."
        )
    log.note(
        f"{path.name}: growth is that of each core's last {count(rings, 'ring')}, to {latest}."
    )
    last_rings = [(rows[core.name], core.widths[-rings:]) for core in cores if core.name in rows]
    if gappy := [core.name for core in cores if np.isnan(core.widths[-rings:]).any()]:
        log.warn(
            f"{path.name}: core {listing(gappy, 5)} lacks some of those rings. They are taken to "
            "have been as wide as its others."
        )
    last_rings = [(row, widths) for row, widths in last_rings if not np.isnan(widths).all()]
    rates = [(row, np.nanmean(widths), len(widths)) for row, widths in last_rings]
    by_core = pl.DataFrame(rates, ["at", "rate", "n"], orient="row")
    by_tree = by_core.group_by("at").agg(pl.mean("rate"), pl.max("n")).sort("at")
    carried = [h for role in PLACES if role in trees.roles and (h := trees.find(role, ranked=True))]
    cells = trees.cells.with_columns(pl.col(carried).forward_fill())[by_tree["at"]].with_columns(
        (by_tree["rate"] * by_tree["n"]).cast(pl.String).alias(GROWTH),
        by_tree["n"].cast(pl.String).alias(YEARS),
    )
    log.read(path.name, "found", "cores", f"{len(cores):,}, named in '{header}'")
    trees = replace(trees, cells=cells, roles={**trees.roles, **CORE_ROLES})
    return trees.choosing(growth=GROWTH, years=YEARS)


def _decade(line: str) -> tuple[str, int, list[int]] | None:
    """A line's core, year and values: by the format's fixed columns, or else by its spaces."""
    if fields := FIXED.fullmatch(line):
        cells = re.findall(".{6}", fields[3])
        if all(re.fullmatch(r" *-?\d+", cell) for cell in (fields[2], *cells)):
            return fields[1].strip(), int(fields[2]), list(map(int, cells))
    line = line.expandtabs(1)
    if fields := SPACED.fullmatch(line) or LOOSE.fullmatch(line):
        return fields[1].strip(), int(fields[2]), list(map(int, re.findall(r"-?\d+", fields[3])))
    return None


def read_cores(path: Path) -> Iterator[Core]:
    series: dict[str, list[tuple[int, int, list[int]]]] = {}
    lines = read_bytes(path).decode("utf-8-sig", errors="replace").splitlines()
    for number, line in enumerate(lines, start=1):
        if decade := _decade(line.strip("\x1a")):
            series.setdefault(decade[0], []).append((number, *decade[1:]))
        elif line.strip(" \x1a") and not line.startswith("#") and (series or number > HEADER_LINES):
            raise InputError(
                f"{path.name}, line {number}: this is no core's name, year and ring widths. "
                "Correct it, or export the file again in the Tucson format."
            )
    if not series:
        raise InputError(f"{path.name} holds no ring widths. Export it in the Tucson format.")
    for name, decades in series.items():
        widths: list[int] = []
        for number, year, values in decades:
            if year != decades[0][1] + len(widths):
                raise InputError(
                    f"{path.name}, line {number}: core {name} should go on with "
                    f"{decades[0][1] + len(widths)}, not {year}. Mend the gap, or rename a second "
                    "core of that name."
                )
            widths += values
        while len(widths) > 1 and (widths[-1] == 0 or widths[-1] == widths[-2] in MILLIMETRES):
            widths.pop()  # some programs fill the last line
        if widths[-1] not in MILLIMETRES or len(widths) < 2:
            raise InputError(
                f"{path.name}, line {decades[-1][0]}: core {name} does not end in 999 or -9999, "
                "after its rings, so their unit is unknown. Check that the file is whole."
            )
        rings = np.array(widths[:-1], float)
        missing = (rings < 0) | (rings == widths[-1])  # as dplR reads them
        millimetres = np.where(missing, np.nan, rings) * MILLIMETRES[widths[-1]]
        yield Core(name, decades[0][1] + len(millimetres) - 1, millimetres)


def _matched(cores: list[Core], trees: Sheet, file: str) -> tuple[str, dict[str, int]]:
    """The header of the column that names most cores, and each core's place among the rows."""
    numbered = {h for h in trees.headers if re.match("core|series|tree|tag|id$", headers.key(h))}
    numbered -= {trees.find("trees", ranked=True)} if "trees" in trees.roles else set()
    best: tuple[str, dict[str, int]] = ("", {})
    for header in sorted(trees.headers, key=lambda header: header not in numbered):
        cells = trees.texts(header)
        if header in numbered or trees.holds_text(header):
            once = cells.is_unique() & cells.is_not_null()
            places = dict(zip(map(_plain, cells.filter(once)), once.arg_true(), strict=True))
            of_cores = _places(cores, places)
            best = max(best, (header, of_cores), key=lambda each: len(each[1]))
    if not best[1]:
        raise InputError(
            f"{file} has ring widths but no diameters, and no column of {trees.name} names its "
            f"cores ({listing((core.name for core in cores), 3)}). Add a column 'core' with each "
            "cored tree's name, or give a table of 'core' and 'dbh' as `core_trees`.",
            "core_trees",
        )
    trees.log.note(f"{file}: cores are matched to the trees of {trees.name} by '{best[0]}'.")
    trees.read_as(best[0], "core")
    return best


def _places(cores: Iterable[Core], places: dict[str, int]) -> dict[str, int]:
    """Each core's place among the rows, from the `places` of the trees' names.

    A core is named as its tree is, perhaps with a site's letters before and its own after.
    """
    whole = {core.name: _plain(core.name) for core in cores}
    trees = {name: re.sub(r"(?<=\d)[a-z]$", "", text) for name, text in whole.items()}
    matched = {
        name: places[text]
        for spellings in (trees, whole)
        for name, text in spellings.items()
        if text in places
    }
    sites = {re.sub(r"\d+$", "", text) for text in trees.values()}
    if matched or len(sites) > 1:
        return matched
    numbers = {name: text.removeprefix(min(sites)) for name, text in trees.items()}
    return {name: places[number] for name, number in numbers.items() if number in places}


def _plain(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", headers.key(name))
