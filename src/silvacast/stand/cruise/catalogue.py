"""Which products a stand is measured for, by what means, and in which units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import polars as pl

from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.stand.cruise import products as names
from silvacast.stand.cruise.prices import PriceList
from silvacast.stand.cruise.products import BOARD_FEET, UNNAMED, is_weighed, product_named
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.cruise.stems import Stems
from silvacast.trees.log_rules import SMALLEST_SAWTIMBER

NEEDS_HEIGHTS = (
    "Add a 'logs', 'merch_height' or 'height' column for some sawtimber trees, or give `logs`, or "
    "your own table as `volumes`."
)


@dataclass(frozen=True)
class Product:
    """A product, measured by the user's table or as a `part` of the stem.

    Products of one `account` are added up. A `main` account has its columns in the stand table.
    """

    name: str
    unit: str
    part: Literal["table", "logs", "stem", "top"]
    account: str
    main: bool

    @property
    def kind(self) -> str:
        """Its usual name, however the user's table spells it."""
        return product_named(self.name)

    @property
    def is_weighed(self) -> bool:
        """Whether the national equations measure it."""
        return self.part != "table" and is_weighed(self.unit)

    @property
    def is_sawn(self) -> bool:
        sawn_table = self.unit in (BOARD_FEET, "MBF") or self.kind in (
            names.SAWTIMBER,
            names.VENEER,
        )
        return self.part == "logs" or (self.part == "table" and sawn_table)

    @property
    def priced_as(self) -> list[str]:
        """The products whose price it may take, in order. Empty text is a price for any."""
        fallbacks = {"logs": [names.SAWTIMBER, ""], "table": [""], "top": [names.PULPWOOD]}
        return [self.kind, *fallbacks.get(self.part, [])]


def catalogue(
    stems: Stems, rule: str | None, table: pl.DataFrame | None, prices: PriceList, log: Log
) -> list[Product]:
    """The products that the stand is measured for, with the main ones first."""
    tabled = [] if table is None else _table_products(table, bool(rule))
    measurable = stems.has_logs or stems.has_total_heights
    wanted = {*prices.products, *stems.stand.product} - {each.kind for each in tabled}
    all_weighed = not rule and not tabled  # all is sold by weight or cubic volume

    def unit(name: str) -> str:
        """The unit of the product's price, or else its usual one."""
        priced_in = (
            row.unit for row in prices.rows if row.product == name and is_weighed(row.unit)
        )
        if stems.stand.units.name != "in":
            return next(priced_in, "tonnes")
        return next(priced_in, "cords" if name == names.FIREWOOD else "tons")

    products = []
    log_products = {names.SAWTIMBER, ""} if all_weighed else {names.SAWTIMBER}
    sold_in_logs = prices.products & log_products & wanted
    if rule or (
        measurable and sold_in_logs and (all_weighed or _are_weighed(prices, names.SAWTIMBER))
    ):
        log_unit = BOARD_FEET if rule else unit(max(sold_in_logs))
        main = bool(rule) or all_weighed
        sawn = [names.SAWTIMBER, *_other_logs(wanted, stems, prices)]
        products += [Product(name, log_unit, "logs", names.SAWTIMBER, main) for name in sawn]
    if stems.is_weighable and not tabled:
        wanted.add(names.PULPWOOD)
    for name in (name for name in names.TO_PULPWOOD_TOP if name in wanted and measurable):
        products.append(
            Product(name, unit(name), "stem", name, all_weighed and name in prices.products)
        )
    if any(each.part == "logs" for each in products) and measurable:
        if pulpwood := next((each for each in products if each.name == names.PULPWOOD), None):
            products.append(
                Product(names.TOPWOOD, pulpwood.unit, "top", pulpwood.name, pulpwood.main)
            )
        elif names.TOPWOOD in wanted:
            products.append(
                Product(names.TOPWOOD, unit(names.TOPWOOD), "top", names.TOPWOOD, False)
            )
    products = sorted([*products, *tabled], key=lambda each: not each.main)
    _check_prices(products, prices, stems.stand, log)
    return products


def choose_rule(stems: Stems, has_table: bool, prices: PriceList) -> str | None:
    """The log rule, or None if the stand is not measured in board feet by one."""
    options, stand = stems.options, stems.stand
    if not options.rule and has_table:
        if options.sawtimber_dbh:
            raise InputError(
                "`sawtimber_dbh` is for a log rule. In `volumes`, a product starts at its first "
                "row.",
                "sawtimber_dbh",
            )
        return None
    if not options.rule and prices.rows:
        if not all(is_weighed(row.unit) or _is_of_stem(row.product) for row in prices.rows):
            raise InputError(
                "Prices need the volume they are for. Give `rule doyle`, scribner or "
                "international, or `volumes`; or give the prices a 'unit', such as tons.",
                "rule",
            )
        if not (stems.has_logs or stems.has_total_heights):
            raise InputError(
                f"Prices by weight or cubic volume need heights. {NEEDS_HEIGHTS}", "logs"
            )
        return None
    if not stems.has_logs:
        if options.rule and not (stems.has_total_heights and not stems.is_sawtimber.any()):
            raise InputError(f"A log rule needs heights. {NEEDS_HEIGHTS}", "logs")
        return options.rule
    if options.sawtimber_dbh and options.sawtimber_dbh * stand.units.inches < SMALLEST_SAWTIMBER:
        raise InputError(
            "The log rules hold from 10 inches (25.4 cm). Raise `sawtimber_dbh`.", "sawtimber_dbh"
        )
    return options.rule or "international"


def _is_of_stem(name: str) -> bool:
    return name in (*names.TO_PULPWOOD_TOP, names.TOPWOOD)


def _are_weighed(prices: PriceList, name: str) -> bool:
    return all(is_weighed(row.unit) for row in prices.rows if row.product == name)


def _other_logs(wanted: set[str], stems: Stems, prices: PriceList) -> list[str]:
    """Logs other than sawtimber that trees are marked for, or that the prices give a size for."""
    sized = {row.product for row in prices.rows if row.min_dbh}
    known = {names.VENEER, names.POLES, *prices.products}
    offered = wanted & known & {*stems.stand.product, *sized} - {"", names.SAWTIMBER, names.CULL}
    return sorted(name for name in offered if not _is_of_stem(name))


def _table_products(table: pl.DataFrame, has_rule: bool) -> list[Product]:
    products = []
    for (name,), rows in table.group_by("product", maintain_order=True):
        twice = has_rule and name == names.SAWTIMBER
        if twice or rows["unit"].n_unique() > 1:
            cure = "Drop `rule`, or the table's sawtimber rows." if twice else "Use one."
            raise InputError(
                f"The volume of {name} is given in two ways or units. {cure}", "volumes"
            )
        products.append(Product(name, rows["unit"][0], "table", name, True))
    return products


def _check_prices(products: list[Product], prices: PriceList, stand: Stand, log: Log) -> None:
    # A list of prices may well have some for special logs that this stand lacks.
    special = {names.VENEER, names.POLES} if any(stand.product) else set()
    if any(each.part == "table" and each.is_sawn for each in products):
        special |= set(stand.product) - set(names.TO_PULPWOOD_TOP)
    if unused := sorted(
        prices.products - {"", names.CULL, *special, *(each.kind for each in products)}
    ):
        log.warn(
            f"There is a price for {listing(unused)} but no volume of it, so it adds nothing. Mark "
            "its trees in a 'product' column, give heights, or give its table as `volumes`."
        )
    takers = dict.fromkeys(each.account for each in products if "" in each.priced_as)
    if len(takers) > 1 and "" in prices.products:
        raise InputError(
            f"The prices do not say which of {listing(takers)} they are for. Add a 'product' "
            "column.",
            "prices",
        )
    if not prices.rows:
        return
    for each in products:
        if each.unit == UNNAMED:
            log.warn(
                f"The {each.name} volumes name no unit, so each price is for one of them. If they "
                "are board feet, say so in a 'unit' column."
            )
        elif each.is_weighed and any(
            row.product == each.name and not row.unit for row in prices.rows
        ):
            log.warn(
                f"The {each.name} price names no unit, and is taken to be for {each.unit}. If it "
                "is not, say so in a 'unit' column: a cord weighs about 2.7 tons."
            )
