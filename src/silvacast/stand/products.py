"""The user's own volume table and prices."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import polars as pl

from silvacast.errors import listing
from silvacast.record import Log
from silvacast.stand.options import Options
from silvacast.stand.read import read_dbh
from silvacast.stand.stand import Units
from silvacast.tables import names, trees
from silvacast.tables.options import Source
from silvacast.tables.read import read_table
from silvacast.tables.sheet import Sheet

BOARD_FEET, UNNAMED = "board feet", "units"
VOLUME_UNITS = {  # patterns in a header's or a cell's words; the first that fits counts
    "MBF": r"mbf|(thousand|1 ?000) (board|b)|m bd ft",
    "CCF": r"ccf|cunits?",
    BOARD_FEET: r"bf|b f|bd ?ft|board ?f(ee|oo)?t|bdf",
    "cubic feet": r"cf|cu ?ft|cubic ?f(ee|oo)?t|ft3",
    "cubic metres": r"m3|cu m|cubic met(re|er)s?",
    "tonnes": r"tonnes?|metric tons?",
    "tons": r"tons?",
    "cords": r"cords?|cds?",
}
ROLES = {
    "dbh": trees.DBH,
    "species": trees.SPECIES,
    "product": ("product", "grade"),
    "volume": ("volume", "vol", "boardfeet", "bf", "bdft", "mbf", "tons", "cords", "cuft", "m3"),
    "price": ("price", "stumpage", "stumpageprice"),
    "unit": ("unit", "units"),
}
ANY = ("", "*", "all", "other")


@dataclass(frozen=True)
class Lists:
    """The user's volume table and prices. Species and products are in lower case."""

    volumes: pl.DataFrame | None
    prices: pl.DataFrame | None


def read_lists(units: Units, options: Options, log: Log) -> Lists:
    volumes = prices = None
    if options.volumes is not None:
        sheet, volumes = _read(options.volumes, "volume", options, log)
        dbh = read_dbh(sheet, units)
        sheet.refuse(dbh.is_null(), sheet.need("dbh"), "gives no diameter", "Fill it in.")
        volumes = volumes.with_columns(
            pl.col("product").replace("", "timber"), pl.col("unit").replace("", UNNAMED), dbh=dbh
        )
        volumes = _once(sheet, volumes, ["species", "product", "dbh"])
    if isinstance(options.prices, int | float):
        prices = pl.DataFrame(
            {"species": "", "product": "", "unit": "", "price": float(options.prices)}
        )
    elif options.prices is not None:
        prices = _once(*_read(options.prices, "price", options, log), ["species", "product"])
    return Lists(volumes, prices)


def _read(source: Source, role: str, options: Options, log: Log) -> tuple[Sheet, pl.DataFrame]:
    """Rows of species, product, unit and `role`. The unit is the row's, or else the header's."""
    sheet = read_table(source, ROLES, options.reading, log)
    longer = [h for h in sheet.headers if set(names.words(h)[:1]) & set(ROLES[role]) and _unit(h)]
    if not sheet.find(role) and len(longer) == 1:  # as in price_per_ton
        sheet = replace(sheet, chosen={**sheet.chosen, role: longer[0]})
    values = sheet.numbers(header := sheet.need(role), low=0)
    sheet.refuse(
        values.is_null(), header, f"gives no {role}", "Fill it in, with 0 if that is meant."
    )
    rows = sheet.rows.to_frame().with_columns(values.rename(role))
    for name in ("species", "product", "unit"):
        own = sheet.find(name, ranked=True)
        rows = rows.with_columns(
            (sheet.texts(own).fill_null("").str.to_lowercase() if own else pl.lit("")).alias(name)
        )
    spelled = {text: _unit(text) or text or _unit(header) for text in rows["unit"].unique()}
    species = pl.col("species").replace(list(ANY), [""] * len(ANY)).str.strip_chars_start("0")
    return sheet, rows.with_columns(species, pl.col("unit").replace(spelled))


def _unit(text: str) -> str:
    words = " ".join(names.words(text))
    return next(
        (unit for unit, pattern in VOLUME_UNITS.items() if re.search(rf"\b({pattern})\b", words)),
        "",
    )


def _once(sheet: Sheet, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    if (twice := rows.filter(pl.len().over(keys) > 1).sort(*keys, "row")).height:
        sheet.fail(
            f"rows {twice['row'][0]} and {twice['row'][1]}: the same {listing(keys)}. Keep one."
        )
    return rows.sort(keys)
