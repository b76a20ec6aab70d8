"""Tax basis and depletion, as on IRS Form T (Timber), Parts I and II.

Every array is (1 + draw,): the estimate, and then the draws.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray, ratio
from silvacast.core.errors import InputError, check_range, suggest
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.core.typed_text import typed_number
from silvacast.stand.cruise.products import product_named, sale_unit, singular
from silvacast.stand.cruise.quantities import Account
from silvacast.stand.cruise.stand_tables import Tabulator
from silvacast.stand.cruise.tally import Tally, summarise
from silvacast.stand.options import BasisOptions
from silvacast.stand.result import StandTables

LINES = {
    "land": ("9a", "Forested land"),
    "timber": ("9d", "Merchantable timber"),
    "young_growth": ("9e", "Premerchantable timber"),
    "improvements": ("9f", "Improvements"),
}


@dataclass(frozen=True)
class Item:
    """A line of the appraisal."""

    name: str
    values: FloatArray
    unit: str = "currency"


@dataclass(frozen=True)
class TimberAccount:
    """One product's volume `then` and `now`, and its `value` and `basis` when acquired."""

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
        """The estimate and interval. A multiple of a total of today's has the plots' interval."""
        layout, level, now = self.tabulator.layout, self.tabulator.level, self.tabulator.now
        summary = summarise(values[0], values[1:], level)
        lower, upper = summary.lower, summary.upper
        if len(values) > 1 and len(now.sums) > 1 and np.ptp(values):
            of_accounts = [q for each in layout.accounts for q in (each.volume, each.value)]
            for quantity in [layout.value, *of_accounts]:
                today = self.drawn.total(quantity)
                if today[0] > 0 and np.allclose(today * (multiple := values[0] / today[0]), values):
                    cruised = now.summary(quantity, level)
                    lower, upper = multiple * cruised.lower, multiple * cruised.upper
        return {"estimate": float(values[0]), "lower": float(lower), "upper": float(upper)}


def appraise(
    tabulator: Tabulator, past: Tally, now: Tally, options: BasisOptions, log: Log
) -> StandTables:
    """The tables of basis and depletion. A depletion unit is basis over the volume standing now.

    `past` and `now` must come from the same draws, so that shared errors cancel.
    """
    area, figures = tabulator.area or 1, Figures(tabulator, now)
    timber_value = area * past.total(tabulator.layout.value)
    if timber_value[0] <= 0 and not options.young_growth_value:
        raise InputError(
            "No tree had a value on that date, so timber has no basis. Give `young_growth_value`, "
            "or a price for pulpwood.",
            "prices",
        )
    values = _market_values(timber_value, options)
    shares = _allocate_basis(values, options)
    kept = [
        each
        for each in tabulator.layout.accounts
        if each.main or past.total(each.value)[0] + now.total(each.value)[0] > 0
    ]
    sold = _sales(several(options.sold), kept)
    accounts = []
    for each in kept:
        unit, size = sale_unit(each.volume.unit)
        value = area * past.total(each.value)
        then, standing = (area * tally.total(each.volume) / size for tally in (past, now))
        basis = shares["timber"] * ratio(value, timber_value)
        accounts.append(
            TimberAccount(
                each.name, each.suffix, unit, then, standing, value, basis, sold.get(each.name)
            )
        )
    items = [Item(f"volume_then{each.suffix}", each.then, each.unit) for each in accounts]
    items += [Item("timber_value", timber_value)]
    items += [Item(f"{name}_basis", share) for name, share in shares.items()]
    for account in accounts:
        if len(accounts) > 1:
            items.append(Item(f"timber_basis_{account.name}", account.basis))
        items += _depletion_items(account)
    market_value = sum(each[0] for each in values.values())
    if options.acquired == "gift" and market_value < (options.cost or 0):
        items += _bases_for_a_loss(values, accounts, log)
    if tabulator.stand.lost.any():
        log.note("The depletion unit is over the volume that stood just before the event.")
    _state_limits(accounts, log)
    rows = [{"item": each.name, **figures.of(each.values), "unit": each.unit} for each in items]
    return StandTables(
        appraisal=pl.DataFrame(rows).fill_nan(None),
        accounts=_acquisition_table(accounts, values, shares, tabulator, figures),
        depletion=_depletion_table(accounts),
    )


def _market_values(timber: FloatArray, options: BasisOptions) -> dict[str, FloatArray]:
    """The market value of each asset that shares the basis. A gift's is in the trees alone."""
    given = {
        "land": options.land_value or 0,
        "young_growth": options.young_growth_value,
        "improvements": options.improvements_value,
    }
    values = {"timber": timber}
    for name, value in given.items():
        if name == "young_growth" or options.acquired == "inheritance":
            is_counted = bool(value)
        else:
            is_counted = options.acquired == "purchase"
        if is_counted:
            values[name] = np.full_like(timber, value)
    return {name: values[name] for name in LINES if name in values}


def _allocate_basis(values: dict[str, FloatArray], options: BasisOptions) -> dict[str, FloatArray]:
    """Each asset's basis: its share of the cost by market value, or for an heir that value."""
    if options.acquired == "inheritance":
        return values
    whole = np.sum(list(values.values()), axis=0)
    share_if_worthless = 1.0 if len(values) == 1 else 0.0
    return {
        name: (options.cost or 0) * ratio(value, whole, share_if_worthless)
        for name, value in values.items()
    }


def _bases_for_a_loss(
    values: dict[str, FloatArray], accounts: list[TimberAccount], log: Log
) -> Iterator[Item]:
    """The second bases of a gift that was worth less than the donor's (IRS Publication 551)."""
    log.warn(
        "The trees were worth less at the gift than the donor's basis, so they have two bases. "
        "Figure a gain from the donor's, and a loss from the market value at the gift. A price "
        "between the two is neither."
    )
    yield from (Item(f"{name}_basis_for_loss", value) for name, value in values.items())
    for each in (each for each in accounts if each.sold is not None and each.now[0] > 0):
        yield Item(
            f"basis_of_sale_for_loss{each.suffix}", replace(each, basis=each.value).allowance
        )


def _state_limits(accounts: list[TimberAccount], log: Log) -> None:
    log.note(
        "The depletion unit is the timber's basis over the volume in this cruise. It assumes no "
        "earlier sale, loss or addition to the basis, and no transfer from young growth."
    )
    if len(accounts) > 1:
        log.warn(
            "Each product keeps its own basis. Trees that have grown into another product may call "
            "for a transfer between accounts."
        )


def _depletion_items(account: TimberAccount) -> Iterator[Item]:
    """An account's volume now, its depletion unit, and the allowance for any sale."""
    sold, unit, suffix = account.sold, account.unit, account.suffix
    yield Item(f"volume_now{suffix}", account.now, unit)
    if sold is not None and sold > account.now[0] * (1 + 1e-9):
        raise InputError(
            f"`sold` {sold:g} is more than the {account.now[0]:,.1f} {unit} of {account.name} that "
            f"stand. Give it in {unit}, with a cruise from before the sale.",
            "sold",
        )
    if account.now[0] > 0:
        yield Item(f"depletion_unit{suffix}", account.rate, f"currency per {unit}")
        if sold is not None:
            yield Item(f"depletion_allowance{suffix}", account.allowance)


def _sales(given: Sequence[str | float], accounts: list[Account]) -> dict[str, float]:
    """The volume sold from each account. Several sales from one add up."""
    known = {product_named(each.name): each.name for each in accounts}
    known |= {each.name: each.name for each in accounts}
    known[""] = next((each.name for each in accounts if not each.suffix), "")
    sold: dict[str, float] = {}
    for text in map(str, given):
        product, _, amount = (part.strip().lower() for part in text.rpartition("="))
        if (volume := typed_number(amount)) is None:
            raise InputError(f"`sold` '{text}' is no volume. Give 500, or pulpwood=500.", "sold")
        check_range("sold", volume, 0, 1e13)
        if not (name := known.get(product) or known.get(product_named(product))):
            raise InputError(
                f"`sold` '{text}' must name its product, as {accounts[0].name}=500. "
                f"{suggest(product, [each.name for each in accounts])}",
                "sold",
            )
        sold[name] = sold.get(name, 0) + volume
    return sold


# The accounts, line by line as IRS Form T (Timber) has them in its revision of 2013.


def _acquisition_table(
    accounts: Sequence[TimberAccount],
    values: Mapping[str, FloatArray],
    shares: Mapping[str, FloatArray],
    tabulator: Tabulator,
    figures: Figures,
) -> pl.DataFrame:
    """Part I, line 9. `values` and `shares` are each asset's market value and basis."""

    def row(
        line: str,
        account: str,
        value: FloatArray,
        basis: FloatArray,
        units: float | None = None,
        unit: str | None = None,
    ) -> dict[str, object]:
        basis_figures = figures.of(basis)
        return {
            "line": line,
            "account": account,
            "unit": unit if units else None,
            "units": units or None,
            "market_value": float(value[0]),
            "basis_per_unit": basis_figures["estimate"] / units if units else None,
            "basis": basis_figures.pop("estimate"),
            **basis_figures,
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
    total_value = np.sum(list(values.values()), axis=0)
    total_basis = np.sum(list(shares.values()), axis=0)
    rows.append(row("9h", "Total", total_value, total_basis))
    kinds = {"unit": pl.String, "units": pl.Float64, "basis_per_unit": pl.Float64}
    return pl.DataFrame(rows, schema_overrides=kinds).fill_nan(None)


def _depletion_table(accounts: Sequence[TimberAccount]) -> pl.DataFrame:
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
        yield "8", f"Unit rate, per {singular(account.unit)}", None, account.rate[0]
    if now > 0 and account.sold is not None:
        yield "11", "Standing timber sold", account.sold, None
        yield "12", "Allowable as basis of sale", None, account.allowance[0]
        yield "16", "Left after the sale", now - account.sold, basis - account.allowance[0]
