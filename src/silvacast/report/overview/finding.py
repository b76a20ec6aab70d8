"""The sentences that open an overview: the things that changed most surely."""

from __future__ import annotations

from collections.abc import Iterator

from silvacast.report.annual.accounts import usual_deaths_before_a_turn
from silvacast.report.overview.state import Row, State, in_sentence
from silvacast.report.page import in_unit
from silvacast.tables.writing.display import amount

ENOUGH = 3  # changes; with fewer, the opening also says how much forest there is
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
    "owner": "the area of {} forest",
    "volume": "the volume of {}",
    "seedlings": "the number of {} seedlings",
}


def finding(state: State) -> str:
    return " ".join([*_changes(state), *_turn(state)])


def _changes(state: State) -> Iterator[str]:
    area, changes = state.figure("standard", "area", land="forest"), state.rows("changes")
    assert area is not None
    span = None
    for row in changes.rows(named=True):
        years, sentence = (row["from_year"], row["year"]), _change(row)
        if years != span:
            sentence = "Between the inventories of {} and {}, ".format(*years) + sentence
        yield sentence[0].upper() + sentence[1:]
        span = years
    if changes.height >= ENOUGH:
        return
    year, size = area["year"], f"{amount(area['estimate'])} {area['unit']}"
    if volume := state.figure("standard", "volume", land="forest"):
        wood = f"{amount(volume['estimate'])} {_plain(volume['unit'])}"
        yield f"In {year} {state.title} had {size} of forest, with {wood} of live trees."
    else:
        yield f"In {year} {state.title} had {size} of forest."
    if not state.rows("standard").filter(variable="trees").height:
        yield "These files give no figures for its trees."
    if area["from_year"] is None and state.is_sum:
        yield "The states share no earlier inventory to compare with."
    elif area["from_year"] is None:
        yield "These files hold no earlier inventory to compare with."
    elif changes.is_empty():
        yield f"No change since {area['from_year']} stands out from the sampling error."


def _change(row: Row) -> str:
    subject = SUBJECTS[row["variable"]]
    if group := row["group"]:
        words = OF_GROUPS[row["variable"] if row["by"] == "species" else row["by"]]
        subject = words.format(in_sentence(group).replace(" diameter", "-diameter"))
    unit = _plain(row["unit"]).removeprefix("live trees").removeprefix("seedlings")
    way, now = "rose" if row["change"] > 0 else "fell", in_unit(row["estimate"], unit)
    if row["percent"] is None or row["estimate"] <= 0 or row["percent"] > 100:
        return f"{subject} {way} from {amount(row['before'])} to {now}."
    return f"{subject} {way} by {abs(row['percent']):.0f}%, to {now}."


def _plain(unit: str) -> str:
    return unit.removeprefix("net ")


def _turn(state: State) -> Iterator[str]:
    """Sentences on a late rise in deaths, which the official figures cannot show yet."""
    if (usual := usual_deaths_before_a_turn(state.rows("accounts"))) is None:
        return
    deaths, net = (state.figure("balance", f"volume {n}") for n in ("mortality", "net-change"))
    assert deaths is not None and net is not None
    unit = _plain(deaths["unit"]).removesuffix(" a year")
    size, usually, least, most = (
        amount(value, 2) for value in (deaths["estimate"], usual, deaths["lower"], deaths["upper"])
    )
    yield "But those figures average several years, and the newest plots show more deaths."
    yield (
        f"For {deaths['year']} alone a model puts them at {size} {unit}, where {usually} is usual, "
        f"though they may lie anywhere from {least} to {most}."
    )
    if net["upper"] < 0:
        yield "Volume was falling by then."
    else:
        yield "Volume may have been falling by then."
