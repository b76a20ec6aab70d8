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
    weights: FloatArray

    def of(self, amounts: FloatArray) -> FloatArray:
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
    """With `weighed`, the trees have their cubic volume, weight and carbon."""

    units: Units
    products: Sequence[Product]
    priced: bool
    has_defect: bool
    weighed: bool

    @cached_property
    def amounts(self) -> list[Amount]:
        kinds = ["net", *["gross"] * int(self.has_defect), *["value"] * self.priced]
        sold = [Amount(kind, product.name) for kind in kinds for product in self.products]
        return [*map(Amount, ["trees", "basal area", *WEIGHTS * self.weighed]), *sold]

    def sum_of(self, kind: str, products: Sequence[Product], name: str = "") -> Quantity:
        """`kind` is net, gross or value."""
        kind = "net" if kind == "gross" and not self.has_defect else kind
        unit = "currency" if kind == "value" else products[0].unit
        return self._quantity(name or kind, unit, *(Amount(kind, each.name) for each in products))

    @cached_property
    def accounts(self) -> list[Account]:
        found, mains = [], {each.account for each in self.products if each.main}
        for name in dict.fromkeys(each.account for each in self.products):
            own = [each for each in self.products if each.account == name]
            suffix = "" if mains == {name} else f"_{name}"
            volume, gross, value = (
                self.sum_of(kind, own, label + suffix)
                for kind, label in (
                    ("net", "volume"),
                    ("gross", "gross_volume"),
                    ("value", "value"),
                )
            )
            found.append(Account(name, suffix, name in mains, volume, gross, value))
        return found

    @cached_property
    def value(self) -> Quantity:
        return self.sum_of("value", self.products)

    @cached_property
    def main(self) -> list[Quantity]:
        """Those of the stand table."""
        return [
            self._quantity("trees", "trees", Amount("trees")),
            self._quantity("basal_area", self.units.square, Amount("basal area")),
            *(account.volume for account in self.accounts if account.main),
            *[self.value] * self.priced,
        ]

    @cached_property
    def further(self) -> list[Quantity]:
        """Those that only the totals have."""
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
