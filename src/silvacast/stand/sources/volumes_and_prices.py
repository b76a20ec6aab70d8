"""The user's own volume table and prices."""

from __future__ import annotations

import re

import polars as pl

from silvacast.census.sizes import CENTIMETRES, diameters, size_header
from silvacast.core.errors import listing
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import ProductTables
from silvacast.stand.cruise.products import BOARD_FEET, SPELLINGS, UNNAMED, product_named, singular
from silvacast.stand.cruise.stand import Units
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.columns import PRICE_ROLES, PRODUCT_ROLES
from silvacast.tables.reading import headers
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet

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
USUAL_PRICES = {
    "MBF": (10, 20_000),
    BOARD_FEET: (0.01, 20),
    "tons": (0.2, 300),
    "cords": (0.5, 600),
}
ANY = ("", "*", "all", "other")


def read_product_tables(units: Units, options: TableOptions, log: Log) -> ProductTables:
    volumes = prices = None
    if options.volumes is not None:
        sheet, volumes = _read(options.volumes, "volume", options, log)
        dbh = diameters(sheet, size_header(sheet), units.name, units.name)
        sheet.refuse(dbh.is_null(), sheet.need("dbh"), "gives no diameter", "Fill it in.")
        volumes = volumes.with_columns(
            pl.col("product").replace("", "timber"), pl.col("unit").replace("", UNNAMED), dbh=dbh
        )
        volumes = _without_repeats(sheet, volumes, ["species", "product", "dbh"])
    if isinstance(options.prices, int | float):
        prices = pl.DataFrame(
            dict.fromkeys(("species", "product", "grade", "unit"), "")
            | {"price": float(options.prices)}
        ).with_columns(min_dbh=pl.lit(None, pl.Float64))
    elif options.prices is not None:
        prices = _prices(options.prices, volumes, units, options, log)
    if prices is not None and volumes is None:
        _warn_of_odd_prices(prices, options, log)
    return ProductTables(volumes, prices)


def _warn_of_odd_prices(prices: pl.DataFrame, options: TableOptions, log: Log) -> None:
    for unit, (least, most) in USUAL_PRICES.items():
        in_unit = prices.filter(pl.col("unit").replace("", "MBF") == unit, pl.col("price") > 0)
        in_unit = in_unit.filter(
            (pl.col("unit") != "") | pl.col("product").is_in(["", "sawtimber"])
        )
        low, high = min(in_unit["price"], default=0), max(in_unit["price"], default=0)
        if in_unit.height and (high < least or (low > most and not options.currency)):
            log.warn(
                f"The prices run from {low:g} to {high:g} for each {singular(unit)}, where "
                f"{least:g} to {most:,g} dollars is usual. If they are for another unit, name it "
                "in a column 'unit', as board feet, MBF or tons."
            )


def _prices(
    source: Source, volumes: pl.DataFrame | None, units: Units, options: TableOptions, log: Log
) -> pl.DataFrame:
    sheet, rows = _read(source, "price", options, log)
    grade = sheet.role_texts("grade").str.to_lowercase().fill_null("")
    tabled = set() if volumes is None else set(volumes["product"])
    products = [
        text for text in grade.unique() if text in tabled or product_named(text) in SPELLINGS
    ]
    # One column may hold both: veneer, 1, 2, 3, pulp.
    is_product = pl.lit(grade.is_in(products)) & (pl.col("product") == "")
    header = sheet.find("min_dbh", ranked=True)
    stated = headers.unit(header or "", tuple(CENTIMETRES)) or units.name
    rows = rows.with_columns(
        product=pl.when(is_product).then(grade).otherwise("product"),
        grade=pl.when(is_product).then(pl.lit("")).otherwise(grade),
        min_dbh=sheet.role_numbers("min_dbh") * CENTIMETRES[stated] / CENTIMETRES[units.name],
    )
    keys = ["species", "product"]
    if (rows["grade"] != "").any():
        keys.append("grade")
    usual = {text: product_named(text) for text in rows["product"].unique()}
    _without_repeats(sheet, rows.with_columns(pl.col("product").replace(usual)), keys)
    return rows.sort(keys)


def _read(source: Source, role: str, options: TableOptions, log: Log) -> tuple[Sheet, pl.DataFrame]:
    """Rows of species, product, unit and `role`. The unit is the row's, or else the header's."""
    roles = PRICE_ROLES if role == "price" else PRODUCT_ROLES
    sheet = read_table(source, roles, options, log, f"{role}s", role)
    longer = [
        h
        for h in sheet.headers
        if set(headers.words(h)[:1]) & set(PRODUCT_ROLES[role]) and _unit(h)
    ]
    if not sheet.find(role) and len(longer) == 1:  # as in price_per_ton
        sheet = sheet.choosing(**{role: longer[0]})
    values = sheet.numbers(header := sheet.need(role), low=0, required=True)
    sheet.refuse(
        values.is_null(), header, f"gives no {role}", "Fill it in, with 0 if that is meant."
    )
    rows = sheet.rows.to_frame().with_columns(values.rename(role))
    for name in ("species", "product", "unit"):
        column = sheet.find(name, ranked=True)
        texts = sheet.texts(column).fill_null("").str.to_lowercase() if column else pl.lit("")
        rows = rows.with_columns(texts.alias(name))
    spelled = {text: _unit(text) or text or _unit(header) for text in rows["unit"].unique()}
    sheet.read_as(header, role, listing(sorted(set(spelled.values()) - {""})))
    species = pl.col("species").replace(list(ANY), [""] * len(ANY)).str.strip_chars_start("0")
    return sheet, rows.with_columns(species, pl.col("unit").replace(spelled))


def _unit(text: str) -> str:
    """The unit of volume that a header or a cell names, or else empty text."""
    words = " ".join(headers.words(text))
    return next(
        (unit for unit, pattern in VOLUME_UNITS.items() if re.search(rf"\b({pattern})\b", words)),
        "",
    )


def _without_repeats(sheet: Sheet, rows: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    """The rows in the order of their `keys`. Two with the same keys are refused."""
    if (twice := rows.filter(pl.len().over(keys) > 1).sort(*keys, "row")).height:
        sheet.fail(
            f"rows {twice['row'][0]} and {twice['row'][1]}: the same {listing(keys)}. Keep one."
        )
    return rows.sort(keys)
