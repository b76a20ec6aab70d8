"""The amounts that a tally holds, and the quantities that are reported from them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from silvacast.core.arrays import FloatArray
from silvacast.stand.cruise.catalogue import Product
from silvacast.stand.cruise.products import CUBIC_FEET, POUNDS
from silvacast.stand.cruise.stand import Units

TREES, BASAL_AREA = range(2)  # the first amounts of every tally
WEIGHTS = ("stem volume", "stem weight", "green weight", "dry weight", "carbon")


class Amount(NamedTuple):
    kind: str
    product: str = ""


@dataclass(frozen=True)
class Quantity:
    """A sum of amounts, each with its weight."""

    name: str
    unit: str
    weights: FloatArray  # (amount,)

    def of(self, amounts: FloatArray) -> FloatArray:
        """The quantity in (..., amount) `amounts`, without that last axis."""
        return np.asarray(amounts @ self.weights)


@dataclass(frozen=True)
class Account:
    """Products that share a unit and a basis. The `suffix` tells its rows from the others'."""

    name: str
    suffix: str
    main: bool
    volume: Quantity
    gross: Quantity
    value: Quantity


@dataclass(frozen=True)
class Layout:
    """What lies along a tally's amount axis. `weighed` adds cubic volume, weight and carbon."""

    units: Units
    products: Sequence[Product]
    priced: bool
    has_defect: bool
    weighed: bool

    @cached_property
    def amounts(self) -> list[Amount]:
        of_trees, of_products = ["trees", "basal area"], ["net"]
        if self.weighed:
            of_trees += WEIGHTS
        if self.has_defect:
            of_products.append("gross")
        if self.priced:
            of_products.append("value")
        sold = [Amount(kind, product.name) for kind in of_products for product in self.products]
        return [*map(Amount, of_trees), *sold]

    def sum_of(self, kind: str, products: Sequence[Product], name: str = "") -> Quantity:
        """The products' total of one `kind`: net, gross or value."""
        kind = "net" if kind == "gross" and not self.has_defect else kind
        unit = "currency" if kind == "value" else products[0].unit
        return self._quantity(name or kind, unit, *(Amount(kind, each.name) for each in products))

    @cached_property
    def accounts(self) -> list[Account]:
        mains = {each.account for each in self.products if each.main}
        accounts = []
        for name in dict.fromkeys(each.account for each in self.products):
            products = [each for each in self.products if each.account == name]
            suffix = "" if mains == {name} else f"_{name}"
            volume = self.sum_of("net", products, f"volume{suffix}")
            gross = self.sum_of("gross", products, f"gross_volume{suffix}")
            value = self.sum_of("value", products, f"value{suffix}")
            accounts.append(Account(name, suffix, name in mains, volume, gross, value))
        return accounts

    @cached_property
    def value(self) -> Quantity:
        return self.sum_of("value", self.products)

    @cached_property
    def main(self) -> list[Quantity]:
        """The quantities of the stand table."""
        quantities = [
            self._quantity("trees", "trees", Amount("trees")),
            self._quantity("basal_area", self.units.square, Amount("basal area")),
            *(account.volume for account in self.accounts if account.main),
        ]
        if self.priced:
            quantities.append(self.value)
        return quantities

    @cached_property
    def further(self) -> list[Quantity]:
        """The quantities that only the totals have."""
        gross = [each.gross for each in self.accounts if each.main and self.has_defect]
        others = [each.volume for each in self.accounts if not each.main]
        return [*gross, *others, *(self._weights() if self.weighed else [])]

    def _weights(self) -> Iterator[Quantity]:
        metric = self.units.name == "cm"
        for unit in ["cubic metres"] if metric else ["cubic feet", "cords"]:
            name = unit.replace(" ", "_")
            yield self._quantity(name, unit, Amount("stem volume"), per=CUBIC_FEET[unit])
        tons = "tonnes" if metric else "tons"
        for kind in WEIGHTS[1:]:
            name = kind.replace(" weight", f"_{tons}")
            yield self._quantity(name, tons, Amount(kind), per=POUNDS[tons])

    def _quantity(self, name: str, unit: str, *amounts: Amount, per: float = 1) -> Quantity:
        return Quantity(name, unit, np.array([each in amounts for each in self.amounts]) / per)
