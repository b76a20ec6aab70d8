"""Tax basis and depletion, as on IRS Form T (Timber), Parts I and II."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.errors import InputError, check_choice, check_range, flag, suggest
from silvacast.record import FloatArray, Log
from silvacast.stand.frames import Frames
from silvacast.stand.tally import Tally


@dataclass(frozen=True)
class Acquisition:
    """`cost` is the whole price of a purchase, or for a gift the donor's basis in the timber."""

    acquired: str
    cost: float | None
    land_value: float | None
    improvements_value: float
    sold: Sequence[str | float]

    def __post_init__(self) -> None:
        check_choice("acquired", self.acquired, ("purchase", "inheritance", "gift"))
        for name in ("cost", "land_value", "improvements_value"):
            check_range(name, getattr(self, name), 0, 1e13)
        needs = {"purchase": ("cost", "land_value"), "gift": ("cost",), "inheritance": ()}[
            self.acquired
        ]
        for name in (name for name in needs if getattr(self, name) is None):
            what = {
                "cost": "the price paid, or for a gift the donor's basis in the timber",
                "land_value": "the bare land's market value on that date",
            }[name]
            raise InputError(f"The basis of a {self.acquired} needs {flag(name)}: {what}.", name)
        if self.acquired == "inheritance" and self.cost is not None:
            raise InputError(
                "Inherited timber takes its market value at death. Drop --cost.", "cost"
            )

    def allocate(self, timber_value: FloatArray) -> dict[str, FloatArray]:
        """A purchase's cost is shared by market values; an heir's basis is the market value."""
        zero = 0 * timber_value
        if self.acquired == "gift":
            return {"timber": zero + (self.cost or 0)}
        values = {
            "land": zero + (self.land_value or 0),
            "timber": timber_value,
            "improvements": zero + self.improvements_value,
        }
        if self.acquired == "inheritance":
            return {
                name: value for name, value in values.items() if name == "timber" or value.any()
            }
        whole = np.maximum(sum(values.values()), 1e-300)
        return {name: (self.cost or 0) * value / whole for name, value in values.items()}


def appraise(frames: Frames, past: Tally, now: Tally, deal: Acquisition, log: Log) -> pl.DataFrame:
    """Each product is an account. Its depletion unit is its basis over the volume standing now.

    `past` and `now` must come from the same draws, so that shared errors cancel.
    """
    valuer, count = frames.valuer, len(frames.valuer.products)
    sums = [
        np.concatenate([t.estimate[None], t.draws])[:, :, 1:, 2:].sum(axis=(1, 2))
        * (frames.area or 1)
        for t in (past, now)
    ]
    values = sums[0][:, count:]
    if values[0].sum() <= 0:
        raise InputError(
            "No tree had a value on that date, so timber has no basis. Value young growth with "
            "--volumes and --prices.",
            "prices",
        )
    shares = deal.allocate(values.sum(axis=1))
    items = [("timber_value", values.sum(axis=1), "currency")]
    items += [(f"{name}_basis", share, "currency") for name, share in shares.items()]
    sold = _sales(deal.sold, list(valuer.products))
    for number, product in enumerate(valuer.products):
        (unit, size), suffix = valuer.sold_by(product), f"_{product}" * (count > 1)
        then, standing = (each[:, number] / size for each in sums)
        own = shares["timber"] * values[:, number] / np.maximum(values.sum(axis=1), 1e-300)
        items.insert(number, (f"volume_then{suffix}", then, unit))
        items += [(f"timber_basis{suffix}", own, "currency")] * (count > 1) + [
            (f"volume_now{suffix}", standing, unit)
        ]
        if sold.get(product, 0) > standing[0] * (1 + 1e-9):
            raise InputError(
                f"--sold {sold[product]:g} is more than the {standing[0]:,.1f} {unit} of {product} "
                f"that stand. Give it in {unit}, with a cruise from before the sale.",
                "sold",
            )
        if standing[0] > 0:
            each = own / np.maximum(standing, 1e-300)
            items.append((f"depletion_unit{suffix}", each, f"currency per {unit}"))
            if product in sold:
                items.append(
                    (
                        f"depletion_allowance{suffix}",
                        np.minimum(each * sold[product], own),
                        "currency",
                    )
                )
    log.note(
        "The depletion unit is the timber's basis over the volume in this cruise. It assumes no "
        "earlier sale, loss or addition to the basis."
    )
    if count > 1:
        log.warn(
            "Each product keeps its own basis. Trees that have grown into another product may call "
            "for a transfer between accounts."
        )
    rows = []
    for name, draws, unit in items:
        found = Tally(draws[0], draws[1:]).summary(lambda a: a, frames.level)
        rows.append(
            {
                "item": name,
                **{key: float(found[key]) for key in ("estimate", "lower", "upper")},
                "unit": unit,
            }
        )
    return pl.DataFrame(rows).fill_nan(None)


def _sales(given: Sequence[str | float], products: list[str]) -> dict[str, float]:
    sold = {}
    for text in map(str, given):
        product, _, amount = text.rpartition("=")
        product = product.lower() or (products[0] if len(products) == 1 else "")
        try:
            sold[product] = float(amount)
        except ValueError:
            raise InputError(
                f"--sold '{text}' is no volume. Give 500, or pulpwood=500.", "sold"
            ) from None
        check_range("sold", sold[product], 0, 1e13)
        if product not in products:
            raise InputError(
                f"--sold '{text}' must name its product, as {products[0]}=500. "
                f"{suggest(product, products)}",
                "sold",
            )
    return sold
