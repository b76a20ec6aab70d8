"""The accounts, line by line as IRS Form T (Timber) has them in its revision of 2013."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.stand.cruise.products import one
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import Tally, summarise

LINES = {
    "land": ("9a", "Forested land"),
    "timber": ("9d", "Merchantable timber"),
    "young_growth": ("9e", "Premerchantable timber"),
    "improvements": ("9f", "Improvements"),
}


@dataclass(frozen=True)
class TimberAccount:
    """Each array is the estimate, and then the draws. `value` and `basis` are those of then."""

    name: str
    suffix: str
    unit: str
    then: FloatArray
    now: FloatArray
    value: FloatArray
    basis: FloatArray
    sold: float | None

    @property
    def rate(self) -> FloatArray:
        return self.basis / np.maximum(self.now, 1e-300)

    @property
    def allowance(self) -> FloatArray:
        return np.minimum(self.rate * (self.sold or 0), self.basis)


@dataclass(frozen=True)
class Figures:
    """Gives each figure one interval. `drawn` is today's stand, on the projection's draws."""

    tabulator: Tabulator
    drawn: Tally

    def of(self, values: FloatArray) -> dict[str, float]:
        """From the estimate and the draws. A total of today's cruise keeps the plots' own."""
        layout, level, now = self.tabulator.layout, self.tabulator.level, self.tabulator.now
        found = summarise(values[0], values[1:], level)
        lower, upper = found.lower, found.upper
        totals = [layout.value, *(q for each in layout.accounts for q in (each.volume, each.value))]
        for quantity in totals if len(values) > 1 and len(now.sums) > 1 and np.ptp(values) else []:
            own = self.drawn.total(quantity)
            if own[0] > 0 and np.allclose(own * (multiple := values[0] / own[0]), values):
                cruised = now.summary(quantity, level)
                lower, upper = multiple * cruised.lower, multiple * cruised.upper
        return {"estimate": float(values[0]), "lower": float(lower), "upper": float(upper)}


def acquisition(
    accounts: Sequence[TimberAccount],
    values: Mapping[str, FloatArray],
    shares: Mapping[str, FloatArray],
    tabulator: Tabulator,
    figures: Figures,
) -> pl.DataFrame:
    """Part I, line 9. `values` and `shares` are the market values and the bases, by thing."""

    def row(
        line: str,
        account: str,
        value: FloatArray,
        basis: FloatArray,
        units: float | None = None,
        unit: str | None = None,
    ) -> dict[str, object]:
        found = figures.of(basis)
        return {
            "line": line,
            "account": account,
            "unit": unit if units else None,
            "units": units or None,
            "market_value": float(value[0]),
            "basis_per_unit": found["estimate"] / units if units else None,
            "basis": found.pop("estimate"),
            **found,
        }

    rows = []
    for name, (line, title) in LINES.items():
        if name == "timber":
            rows += [
                row(line, f"{title}: {each.name}", each.value, each.basis, each.then[0], each.unit)
                for each in accounts
            ]
        elif name in shares and values[name].any():
            land = tabulator.area if name == "land" else None
            rows.append(
                row(line, title, values[name], shares[name], land, tabulator.stand.units.land)
            )
    rows.append(
        row("9h", "Total", *(np.sum(list(own.values()), axis=0) for own in (values, shares)))
    )
    kinds = {"unit": pl.String, "units": pl.Float64, "basis_per_unit": pl.Float64}
    return pl.DataFrame(rows, schema_overrides=kinds).fill_nan(None)


def depletion(accounts: Sequence[TimberAccount]) -> pl.DataFrame:
    """Part II, from the acquisition to this cruise."""
    rows = [(each.name, *line, each.unit) for each in accounts for line in _depletion_lines(each)]
    columns = dict.fromkeys(("account", "line", "entry"), pl.String)
    schema = {**columns, "quantity": pl.Float64, "basis": pl.Float64, "unit": pl.String}
    return pl.DataFrame(rows, schema, orient="row")


def _depletion_lines(
    account: TimberAccount,
) -> Iterator[tuple[str, str, float | None, float | None]]:
    then, now, basis = account.then[0], account.now[0], account.basis[0]
    yield "2", "Quantity and basis when acquired", then, basis
    yield "4a", "Addition for growth, net", now - then, None
    yield "7", "Total before depletion", now, basis
    if now > 0:
        yield "8", f"Unit rate, per {one(account.unit)}", None, account.rate[0]
    if now > 0 and account.sold is not None:
        yield "11", "Standing timber sold", account.sold, None
        yield "12", "Allowable as basis of sale", None, account.allowance[0]
        yield "16", "Left after the sale", now - account.sold, basis - account.allowance[0]
