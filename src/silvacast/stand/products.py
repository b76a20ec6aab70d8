"""The user's own volume table and prices."""

from __future__ import annotations

from dataclasses import dataclass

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

BOARD_FEET = "board feet"
VOLUME_UNITS = {
    "boardfeet": BOARD_FEET,
    "bf": BOARD_FEET,
    "bdft": BOARD_FEET,
    "mbf": "MBF",
    "tons": "tons",
    "ton": "tons",
    "cords": "cords",
    "cord": "cords",
    "cuft": "cubic feet",
    "cubicfeet": "cubic feet",
    "m3": "cubic metres",
}
ROLES = {
    "dbh": trees.DBH,
    "species": trees.SPECIES,
    "product": ("product", "grade"),
    "volume": ("volume", "vol", *VOLUME_UNITS),
    "price": ("price", "stumpage", "stumpageprice", "pricepermbf", "pricembf", "priceperton"),
    "unit": ("unit", "units"),
}
ANY = ("", "*", "all", "other")


@dataclass(frozen=True)
class Lists:
    """The user's volume table and prices. Species and products are in lower case."""

    volumes: pl.DataFrame | None
    prices: pl.DataFrame | None


def read_lists(units: Units, options: Options, log: Log) -> Lists:
    def labels(sheet: Sheet) -> pl.DataFrame:
        columns = {role: sheet.find(role, ranked=True) for role in ("species", "product", "unit")}
        found = {
            role: sheet.texts(h).fill_null("").str.to_lowercase() if h else pl.lit("")
            for role, h in columns.items()
        }
        frame = sheet.rows.to_frame().with_columns(**found)
        return frame.with_columns(
            pl.col("species").replace(list(ANY), [""] * len(ANY)).str.strip_chars_start("0")
        )

    def filled(sheet: Sheet, role: str) -> pl.Series:
        values = sheet.numbers(header := sheet.need(role), low=0)
        sheet.refuse(
            values.is_null(), header, f"gives no {role}", "Fill it in, with 0 if that is meant."
        )
        return values

    def read(source: Source) -> Sheet:
        return read_table(source, ROLES, options.reading, log)

    volumes = prices = None
    if options.volumes is not None:
        sheet = read(options.volumes)
        filled(sheet, "dbh")
        header = names.words(sheet.need("volume"))
        stated = next(
            (
                VOLUME_UNITS[k]
                for k in ("".join(header), *header, "".join(header[1:]))
                if k in VOLUME_UNITS
            ),
            "units",
        )
        volumes = labels(sheet).with_columns(
            dbh=read_dbh(sheet, units).fill_null(0), volume=filled(sheet, "volume")
        )
        unit = pl.col("unit").str.replace_all(" ", "").replace(VOLUME_UNITS | {"": stated})
        volumes = _once(
            sheet,
            volumes.with_columns(unit, pl.col("product").replace("", "timber")),
            ["species", "product", "dbh"],
        )
    if isinstance(options.prices, int | float):
        prices = pl.DataFrame(
            {"species": "", "product": "", "unit": "", "price": float(options.prices)}
        )
    elif options.prices is not None:
        sheet = read(options.prices)
        prices = _once(
            sheet, labels(sheet).with_columns(price=filled(sheet, "price")), ["species", "product"]
        )
    return Lists(volumes, prices)


def _once(sheet: Sheet, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    if (twice := rows.filter(pl.len().over(keys) > 1).sort(*keys, "row")).height:
        sheet.fail(
            f"rows {twice['row'][0]} and {twice['row'][1]}: the same {listing(keys)}. Keep one."
        )
    return rows.sort(keys)
