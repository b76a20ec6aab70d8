"""Matches the user's prices to a stand's species and products."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log

BOARD_FEET, UNNAMED = "board feet", "units"


def sale_unit(volume_unit: str) -> tuple[str, float]:
    """The unit that a volume is priced in, and how much volume that is."""
    return ("MBF", 1000) if volume_unit == BOARD_FEET else (volume_unit, 1)


def price_matrix(
    table: pl.DataFrame, species_keys: Sequence[str], products: Mapping[str, str], log: Log
) -> FloatArray:
    """(species, product), and NaN where no price is given. `products` gives their units."""
    if unused := sorted(set(table["product"]) - {"", *products}):
        log.warn(
            f"There is a price for {listing(unused)} but no volume of it, so it adds nothing. "
            "Give its table as --volumes."
        )
    if len(products) > 1 and "" in table["product"]:
        raise InputError(
            f"The prices do not say which of {listing(products)} they are for. Add a "
            "'product' column.",
            "prices",
        )
    found = np.full((len(species_keys), len(products)), np.nan)
    listed = {
        (species, product): (price, unit)
        for species, product, price, unit in table.select(
            "species", "product", "price", "unit"
        ).rows()
    }
    for number, product in enumerate(products):
        for species, key in enumerate(species_keys):
            choices = ((key, product), (key, ""), ("", product), ("", ""))
            found[species, number], unit = next(
                (listed[c] for c in choices if c in listed), (np.nan, "")
            )
            if unit not in ("", sold_by := sale_unit(products[product])[0]):
                cause = (
                    "its volume names no unit" if sold_by == UNNAMED else f"it is sold by {sold_by}"
                )
                raise InputError(
                    f"The {product} price is per {unit}, but {cause}. Give both in one unit, "
                    "in a 'unit' column.",
                    "prices",
                )
        if products[product] == UNNAMED:
            log.warn(
                f"The {product} volumes name no unit, so each price is for one of them. If "
                "they are board feet, say so in a 'unit' column."
            )
    return found
