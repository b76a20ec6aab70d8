"""Tax basis and depletion, as on IRS Form T (Timber), Parts I and II."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, ratio
from silvacast.core.errors import InputError, check_range, suggest
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.core.typed_text import typed_number
from silvacast.stand.cruise.prices import sale_unit
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import FIRST_CLASS, FIRST_VOLUME, Tally
from silvacast.stand.options import BasisOptions


class Item(NamedTuple):
    """A line of the appraisal. `values` are the estimate, and then the draws."""

    name: str
    values: FloatArray
    unit: str = "currency"


def allocate_basis(timber_value: FloatArray, options: BasisOptions) -> dict[str, FloatArray]:
    """A purchase's cost is shared by market values; an heir's basis is the market value."""
    if options.acquired == "gift":
        return {"timber": np.full_like(timber_value, options.cost or 0)}
    values = {
        "land": np.full_like(timber_value, options.land_value or 0),
        "timber": timber_value,
        "improvements": np.full_like(timber_value, options.improvements_value),
    }
    if options.acquired == "inheritance":
        return {name: value for name, value in values.items() if name == "timber" or value.any()}
    whole = np.sum(list(values.values()), axis=0)
    return {name: (options.cost or 0) * ratio(value, whole) for name, value in values.items()}


def appraise(
    tabulator: Tabulator, past: Tally, now: Tally, options: BasisOptions, log: Log
) -> pl.DataFrame:
    """Each product is an account. Its depletion unit is its basis over the volume standing now.

    `past` and `now` must come from the same draws, so that shared errors cancel.
    """
    products = tabulator.merchandiser.products
    volumes_then, values = np.hsplit(_tract_totals(past, options), 2)
    volumes_now, _ = np.hsplit(_tract_totals(now, options), 2)
    timber_value = values.sum(axis=1)
    if timber_value[0] <= 0:
        raise InputError(
            "No tree had a value on that date, so timber has no basis. Value young growth with "
            "--volumes and --prices.",
            "prices",
        )
    shares = allocate_basis(timber_value, options)
    items = [Item("timber_value", timber_value)]
    items += [Item(f"{name}_basis", share) for name, share in shares.items()]
    sold = _sales(several(options.sold), list(products))
    for number, (product, volume_unit) in enumerate(products.items()):
        (unit, size), suffix = sale_unit(volume_unit), f"_{product}" * (len(products) > 1)
        basis = shares["timber"] * ratio(values[:, number], timber_value)
        items.insert(number, Item(f"volume_then{suffix}", volumes_then[:, number] / size, unit))
        items += [Item(f"timber_basis{suffix}", basis)] * (len(products) > 1)
        account = _depletion(product, basis, volumes_now[:, number] / size, sold.get(product), unit)
        items += [item._replace(name=item.name + suffix) for item in account]
    log.note(
        "The depletion unit is the timber's basis over the volume in this cruise. It assumes no "
        "earlier sale, loss or addition to the basis."
    )
    if len(products) > 1:
        log.warn(
            "Each product keeps its own basis. Trees that have grown into another product may call "
            "for a transfer between accounts."
        )
    return pl.DataFrame([_row(item, options.level) for item in items]).fill_nan(None)


def _tract_totals(tally: Tally, options: BasisOptions) -> FloatArray:
    """(estimate and draws, each product's volume and then each one's value)."""
    cells = np.concatenate([tally.estimate[None], tally.draws])[:, :, FIRST_CLASS:, FIRST_VOLUME:]
    return np.asarray(cells.sum(axis=(1, 2)) * (options.area or 1))


def _depletion(
    product: str, basis: FloatArray, standing: FloatArray, sold: float | None, unit: str
) -> Iterator[Item]:
    yield Item("volume_now", standing, unit)
    if sold is not None and sold > standing[0] * (1 + 1e-9):
        raise InputError(
            f"--sold {sold:g} is more than the {standing[0]:,.1f} {unit} of {product} that stand. "
            f"Give it in {unit}, with a cruise from before the sale.",
            "sold",
        )
    if standing[0] > 0:
        depletion_unit = basis / np.maximum(standing, 1e-300)
        yield Item("depletion_unit", depletion_unit, f"currency per {unit}")
        if sold is not None:
            yield Item("depletion_allowance", np.minimum(depletion_unit * sold, basis))


def _row(item: Item, level: float) -> dict[str, str | float]:
    found = Tally(item.values[0], item.values[1:]).summary(lambda values: values, level)
    interval = {"lower": float(found.lower), "upper": float(found.upper)}
    return {"item": item.name, "estimate": float(found.estimate), **interval, "unit": item.unit}


def _sales(given: Sequence[str | float], products: list[str]) -> dict[str, float]:
    """By product. Several sales of one add up."""
    sold: dict[str, float] = {}
    for text in map(str, given):
        product, _, amount = text.rpartition("=")
        product = product.strip().lower() or (products[0] if len(products) == 1 else "")
        if (volume := typed_number(amount)) is None:
            raise InputError(f"--sold '{text}' is no volume. Give 500, or pulpwood=500.", "sold")
        check_range("sold", volume, 0, 1e13)
        if product not in products:
            raise InputError(
                f"--sold '{text}' must name its product, as {products[0]}=500. "
                f"{suggest(product, products)}",
                "sold",
            )
        sold[product] = sold.get(product, 0) + volume
    return sold
