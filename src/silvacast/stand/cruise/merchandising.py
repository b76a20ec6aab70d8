"""What trees of each size are sold as, how much of it they hold, and at what price."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.stand.cruise.heights import fit_logs
from silvacast.stand.cruise.prices import BOARD_FEET, price_matrix, sale_unit
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import TableOptions
from silvacast.trees import log_rules


class Merchandiser:
    """Gives a stand's trees their volume and value at any diameter. A tree makes one product."""

    def __init__(
        self, stand: Stand, product_tables: ProductTables, options: TableOptions, log: Log
    ) -> None:
        self.stand, self.options, self.log = stand, options, log
        self.rule = self._choose_rule(product_tables)
        if not self.rule:
            options.warn_if_given(log, "without a log rule", "form_class", "sawtimber_dbh", "logs")
        self.products = {"sawtimber": BOARD_FEET} if self.rule else {}
        self._tables: list[tuple[int, int, FloatArray, FloatArray]] = []
        self._keys = [name.lower().lstrip("0") for name in stand.species_names]
        if product_tables.volumes is not None:
            self._add_tables(product_tables.volumes)
        self.prices = (
            None
            if product_tables.prices is None
            else price_matrix(product_tables.prices, self._keys, self.products, log)
        )

    def amounts(self, dbh: FloatArray, stem: IntArray) -> Iterator[FloatArray]:
        """Each product's volume a tree, then, if there are prices, each one's value."""
        species = np.broadcast_to(self.stand.species[stem], dbh.shape)
        product, amount = np.full(dbh.shape, -1), np.zeros(dbh.shape)
        for own, number, sizes, volumes in self._tables:
            # A table's first row stands for a class, which starts half its width below it.
            width = min(np.diff(sizes[:2]).sum(), self.stand.classes.width)
            chosen = (species == own) & (dbh >= sizes[0] - width / 2 - 1e-6)
            beyond = np.clip(dbh[chosen], sizes[0], sizes[-1])
            product[chosen] = number
            amount[chosen] = (
                np.interp(beyond, sizes, volumes) * (dbh[chosen] / np.maximum(beyond, 1e-9)) ** 2
            )
        if self.rule:
            units = self.stand.units
            smallest = self.options.sawtimber_dbh or log_rules.SMALLEST_SAWTIMBER / units.inches
            chosen = (dbh >= smallest - 1e-6) & (self.stand.logs[stem] != 0)
            logs = np.clip(
                self._logs[stem] * (dbh / self.stand.dbh[stem]) ** self._power, *log_rules.LOGS
            )
            product[chosen] = 0
            amount[chosen] = log_rules.board_feet(
                self.rule, dbh * units.inches, logs, self.options.form_class
            )[chosen]
        found = [amount * (product == number) for number in range(len(self.products))]
        yield from found
        for number, (name, each) in enumerate(zip(self.products, found, strict=True)):
            if self.prices is not None:
                price = self.prices[species, number]
                if unpriced := np.unique(species[np.isnan(price) & (each > 0)]).tolist():
                    who = listing(f"'{self.stand.species_names[s]}'" for s in unpriced)
                    raise InputError(
                        f"There is no {name} price for species {who}. Add a row for each to the "
                        "prices, or one for species 'other'; write 0 if it truly has no value.",
                        "prices",
                    )
                yield each * np.nan_to_num(price) / sale_unit(self.products[name])[1]

    def _choose_rule(self, product_tables: ProductTables) -> str | None:
        stand, options = self.stand, self.options
        heights = bool(options.logs) or (stand.logs > 0).any()
        if not options.rule and product_tables.volumes is not None:
            if options.sawtimber_dbh:
                raise InputError(
                    "--sawtimber-dbh is for a log rule. In --volumes, a product starts at its "
                    "first row.",
                    "sawtimber_dbh",
                )
            return None
        if not options.rule and product_tables.prices is not None:
            raise InputError(
                "Prices need the volume they are for. Give --rule doyle, scribner or "
                "international, or --volumes.",
                "rule",
            )
        if not heights:
            if options.rule:
                raise InputError(
                    "A log rule needs heights. Add a 'logs', 'merch_height' or 'height' column for "
                    "some sawtimber trees, or give --logs, or your own table as --volumes.",
                    "logs",
                )
            return None
        if (options.sawtimber_dbh or np.inf) * stand.units.inches < log_rules.SMALLEST_SAWTIMBER:
            raise InputError(
                "The log rules hold from 10 inches (25.4 cm). Raise --sawtimber-dbh.",
                "sawtimber_dbh",
            )
        self._logs, self._power = np.full(len(stand.dbh), options.logs), 0.0
        if options.logs:
            if (stand.logs > 0).any():
                self.log.warn(
                    f"--logs {options.logs:g} is used for every tree, though the file has heights. "
                    "Drop the option to use those."
                )
            self.log.note(
                f"Every sawtimber tree is taken to have {options.logs:g} logs, then as now."
            )
        else:
            self._logs, self._power = fit_logs(
                stand.dbh * stand.units.inches, stand.logs, stand.species
            )
        rule = options.rule or "international"
        self.log.note(
            f"Volume is gross board feet, {rule.title()} rule, form class {options.form_class:g} "
            "(--rule overrides)."
        )
        return rule

    def _add_tables(self, table: pl.DataFrame) -> None:
        for (product,), rows in table.group_by("product", maintain_order=True):
            if product in self.products or rows["unit"].n_unique() > 1:
                cure = (
                    "Drop --rule, or the table's sawtimber rows."
                    if product in self.products
                    else "Use one."
                )
                raise InputError(
                    f"The volume of {product} is given in two ways or units. {cure}", "volumes"
                )
            self.products[product] = rows["unit"][0]
        for species, key in enumerate(self._keys):
            own = table.filter(
                pl.col("species")
                == pl.when((pl.col("species") == key).any().over("product"))
                .then(pl.lit(key))
                .otherwise(pl.lit(""))
            )
            if own.is_empty():
                raise InputError(
                    "The volume table has no rows for species "
                    f"'{self.stand.species_names[species]}'. Add some, or some for 'other'.",
                    "volumes",
                )
            # Where two products' ranges overlap, the one that starts at a larger size wins.
            for (product,), rows in own.sort(pl.col("dbh").min().over("product"), "dbh").group_by(
                "product", maintain_order=True
            ):
                self._tables.append(
                    (
                        species,
                        list(self.products).index(product),
                        rows["dbh"].to_numpy(),
                        rows["volume"].to_numpy(),
                    )
                )
            if (
                not self.rule
                and self.stand.dbh[self.stand.species == species].max()
                > own["dbh"].to_numpy().max() + self.stand.classes.width / 2
            ):
                self.log.warn(
                    "Some trees are larger than the volume table's last row; their volume grows "
                    "from it with basal area."
                )


@dataclass(frozen=True)
class ProductTables:
    """The user's volume table and prices. Species and products are in lower case."""

    volumes: pl.DataFrame | None
    prices: pl.DataFrame | None
