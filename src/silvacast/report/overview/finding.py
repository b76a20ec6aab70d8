"""The sentences that open an overview: the things that changed most surely."""

from __future__ import annotations

from collections.abc import Iterator

from silvacast.report.annual.accounts import late_losses
from silvacast.report.overview.state import Row, State
from silvacast.report.page import amount

SUBJECTS = {
    "area": "the area of forest",
    "trees": "the number of live trees",
    "biomass": "the biomass of live trees",
    "volume": "the volume of live trees",
    "volume net-growth": "net growth",
    "volume mortality": "the volume of trees that die",
    "volume harvest": "the harvest",
    "volume diversion": "the volume on land that leaves the forest",
    "seedlings": "the number of seedlings",
    "carbon-total": "the carbon in the forest",
    "area gain": "the land that becomes forest",
    "area loss": "the land that ceases to be forest",
    "area net-change": "the net gain of forest",
}
OF_GROUPS = {
    "forest type": "the area of {} forest",
    "stand size": "the area of {} stands",
    "stand age": "the area of stands aged {}",
    "owner": "the area of {} forest",
    "volume": "the volume of {}",
    "seedlings": "the number of {} seedlings",
}


def finding(state: State) -> str:
    return " ".join([*_changes(state), *_turn(state)])


def _changes(state: State) -> Iterator[str]:
    area, changes = state.figure("standard", "area", land="forest"), state.rows("changes")
    assert area is not None
    has = "have" if state.is_sum else "has"
    size = f"{state.title} {has} {amount(area['estimate'])} {area['unit']} of forest"
    if volume := state.figure("standard", "volume", land="forest"):
        size += f", with {amount(volume['estimate'])} {_plain(volume['unit'])} of live trees"
    span = None
    for row in changes.rows(named=True):
        years = row["from_year"], row["year"]
        sentence = _change(row)
        if years != span:
            sentence = "Between the inventories of {} and {}, ".format(*years) + sentence
        yield sentence[0].upper() + sentence[1:]
        span = years
    if area["from_year"] is None:
        yield f"{size}. There is no earlier inventory to compare with."
    elif changes.is_empty():
        yield f"{size}. The plots show no sure change since {area['from_year']}."


def _change(row: Row) -> str:
    subject = SUBJECTS[row["variable"]]
    if group := row["group"]:
        keeps_capital = group.startswith(("American", "Forest Service", "Douglas", "Virginia"))
        group = group if keeps_capital else group[0].lower() + group[1:]
        words = OF_GROUPS[row["variable"] if row["by"] == "species" else row["by"]]
        subject = words.format(group.replace(" diameter", "-diameter"))
    way, now = "rose" if row["change"] > 0 else "fell", amount(row["estimate"])
    unit = _plain(row["unit"]).removeprefix("live trees").removeprefix("seedlings")
    if row["percent"] is None or row["estimate"] <= 0 or row["percent"] > 100:
        return f"{subject} {way} from {amount(row['before'])} to {f'{now} {unit}'.strip()}."
    return f"{subject} {way} by {abs(row['percent']):.0f}%, to {f'{now} {unit}'.strip()}."


def _plain(unit: str) -> str:
    return unit.removeprefix("net ")


def _turn(state: State) -> Iterator[str]:
    accounts = state.rows("accounts")
    for sentence in late_losses(accounts, _plain(accounts["unit"][0])) if accounts.height else ():
        yield "Those figures are averages of several years, and lag."
        yield sentence.replace("the stock is", "volume is now")
