"""The sections of an overview. One whose figures are missing yields nothing."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from textwrap import shorten
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from silvacast.core.errors import listing
from silvacast.geography.outlines import Outlines
from silvacast.report.annual.accounts import account_section
from silvacast.report.annual.carbon import ALL_CARBON, sink_section
from silvacast.report.annual.places import THIN
from silvacast.report.drawing import GREEN, INK, SMALL, WIDE, Picture, short_number
from silvacast.report.overview.state import NAMES, Row, State, in_sentence
from silvacast.report.page import Section, Table, chance
from silvacast.tables.writing.display import amount, decimals

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEADING = 10  # species
SCALES = {1e9: "billion ", 1e6: "million ", 1e3: "thousand "}
TERMS = {
    "area": "Timberland is forest that is productive and not reserved.",
    "trees": "Trees and biomass are counted from 1 inch (2.5 cm) in diameter, and volume from 5.",
    "volume net-growth": "Net growth is growth less mortality. Other removals are trees whose "
    "land left the forest, or the timberland.",
}
LARGEST = {
    "forest type": "The commonest type is {}, with {} of the forest.",
    "stand size": "The commonest size of stand is {} ({}).",
    "stand age": "The commonest age is {} years ({}).",
    "owner": "The largest class of owner is {} ({}).",
}
MOST_BARS = 12
POOLS = {
    "carbon-aboveground": "live plants above ground",
    "carbon-belowground": "live roots",
    "carbon-dead-wood": "dead wood",
    "carbon-litter": "litter",
    "carbon-soil": "the soil",
}
MOST_COUNTIES = 40  # in the page's table


def standard(state: State) -> Iterator[Section]:
    tables = [standard_table(state, land) for land in ("forest", "timberland")]
    rows = state.rows("standard")
    text = [
        "These figures are worked out by FIA's official method. Each averages the plots measured "
        "over several years, up to its date. Its sampling error is one standard error: the truth "
        "lies within it two times in three."
    ]
    if rows["change"].count():
        text[0] += (
            f" Beside each change is its own {state.level} range, and a change is clear if that "
            "leaves out zero. There is no percentage where the earlier figure was too uncertain."
        )
    terms = [words for variable, words in TERMS.items() if variable in rows["variable"]]
    yield Section("The forest in figures", [*text, " ".join([*terms, *_thin(rows)])], tables=tables)


def standard_table(state: State, land: str) -> Table:
    """The main figures of forest land or of timberland. Both have the same scales."""
    largest = pl.col("estimate").abs().max().over("unit").alias("largest")
    rows = _in_order(state.rows("standard").with_columns(largest).filter(land=land))
    scales = np.array([_scale(size) for size in rows["largest"]])
    names = [
        f"{NAMES[variable]}, {SCALES.get(scale, '')}{unit.removeprefix('live ')}"
        for (variable, unit), scale in zip(rows["variable", "unit"].rows(), scales, strict=True)
    ]
    caption = "Forest land" if land == "forest" else "Timberland"
    return _table(state, rows, pl.Series(" ", names, pl.String), scales, caption)


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort(pl.col("variable").replace_strict(list(NAMES), range(len(NAMES))))


def _scale(largest: float) -> float:
    return next((size for size in SCALES if largest >= 10 * size), 1.0)


def _table(
    state: State, rows: pl.DataFrame, names: pl.Series, scale: np.ndarray | float, caption: str
) -> Table:
    """Official figures, beside those of five years before. `scale` may be one for each row."""
    scales = np.broadcast_to(scale, rows.height)
    largest = rows.select(pl.col("estimate").abs().max().over("unit")).to_series() / scales
    places = [decimals(np.array([size]), 4) for size in largest]

    def texts(column: str) -> list[str]:
        values = rows[column] / scales
        return ["" if v is None else f"{v:z,.{n}f}" for v, n in zip(values, places, strict=True)]

    year = rows["year"].max()
    if rows["year"].n_unique() > 1:
        if_older = pl.when(pl.col("year") < year).then(pl.format(" ({})", "year"))
        names = names + rows.select(if_older.otherwise(pl.lit(""))).to_series()
    errors = [_error(percent, thin) for percent, thin in rows["se_percent", "thin"].rows()]
    columns = {str(year): texts("estimate"), "its error": errors}
    if rows["change"].count():
        earlier = rows["from_year"].drop_nulls().unique()
        heading = str(earlier[0]) if len(earlier) == 1 else "about five years before"
        changes, ranges, verdicts = zip(
            *(_change(state, r) for r in rows.rows(named=True)), strict=True
        )
        columns = {
            heading: texts("before"),
            **columns,
            "change": [*changes],
            "its range": [*ranges],
            "clear?": [*verdicts],
        }
    frame = pl.DataFrame([names, *(pl.Series(k, v, pl.String) for k, v in columns.items())])
    return Table(frame, caption, numeric=frozenset(columns) - {"clear?"})


def _error(percent: float | None, thin: bool) -> str:
    if percent is None:
        return ""
    text = f"±{percent:.1f}%" if percent < 10 else f"±{percent:.0f}%"
    return f"{text}*" if thin else text


def _change(state: State, row: Row) -> tuple[str, str, str]:
    """A change in percent of the earlier figure, its range, and whether it is clear."""
    if (change := row["change"]) is None:
        return "", "", ""
    margin, before = state.margin(row["change_se"]), row["before"]
    verdict = "no" if abs(change) <= margin else "a rise" if change > 0 else "a fall"
    if before <= state.margin(row["before_se"]) or row["estimate"] < 0:
        return "", "", verdict
    floor = -np.inf if "net-" in row["variable"] else -100
    percents = 100 * np.array([change, change - margin, change + margin]) / before
    places = 1 if 100 * margin / before < 10 else 0
    middle, low, high = (f"{max(p, floor):+.{places}f}".replace("-", "−") for p in percents)
    return f"{middle}%", f"{low} to {high}", verdict


def _thin(rows: pl.DataFrame) -> list[str]:
    text = "A figure marked * was found on under ten plots, or has an error over 50%."
    return [text] if rows["thin"].any() else []


def _one_unit(state: State, rows: pl.DataFrame, names: pl.Series, caption: str) -> Table:
    scale = _scale(rows["estimate"].abs().to_numpy().max())
    caption = f"{caption}, in {SCALES.get(scale, '')}{rows['unit'][0]}"
    return _table(state, rows, names, scale, caption)


def _bars(state: State, title: str, rows: pl.DataFrame, names: str, wide: bool = False) -> Picture:
    def draw(axes: Axes) -> None:
        places = np.arange(rows.height)
        axes.barh(places, rows["estimate"], 0.65, color=GREEN, alpha=0.85)
        margin = state.margin(rows["se"])
        low = (rows["estimate"] - margin).clip(0)
        axes.hlines(places, low, rows["estimate"] + margin, color=INK, linewidth=0.9)
        axes.set_yticks(places, [shorten(name, 34, placeholder="…") for name in rows[names]])
        axes.yaxis.set_inverted(True)
        axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter(short_number)
        axes.grid(False, axis="y")
        axes.grid(True, axis="x")

    return Picture(title, draw, x=rows["unit"][0], size=WIDE if wide else SMALL)


def _largest(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.sort("estimate", descending=True, maintain_order=True).head(LEADING)


def _share(part: float, whole: Row | None) -> str:
    assert whole is not None
    return f"{part / whole['estimate']:.0%}"


def _first_three(species: pl.DataFrame, whole: Row | None) -> str:
    rows = species["species", "estimate"].head(3).rows()
    return listing(f"{in_sentence(name)} ({_share(size, whole)})" for name, size in rows)


def accounts(state: State) -> Iterator[Section]:
    rows = state.rows("accounts")
    if rows.is_empty():
        return
    net, stock = (state.rows("balance", variable=name) for name in ("volume net-change", "volume"))
    unit, last = rows["unit"][0], rows["year"][-1]
    section = account_section("volume", unit, state.level, rows.drop("unit"), net, stock, last)
    lead = (
        "The official figures average several years, so they show a sudden event late and "
        "blurred. Here a model dates the same plots' growth and losses to single years."
    )
    yield replace(section, title="Volume, year by year", text=[lead, *section.text])


def areas(state: State) -> Iterator[Section]:
    rows, whole = state.rows("areas"), state.figure("standard", "area", land="forest")
    if rows.is_empty():
        return
    rows = rows.filter((pl.col("estimate") > 0) | (pl.col("before") > 0))
    pictures, tables, text = [], [], []
    for (kind,), groups in rows.group_by("by", maintain_order=True):
        top = _largest(groups).row(0, named=True)
        text.append(LARGEST[kind].format(in_sentence(top["group"]), _share(top["estimate"], whole)))
        youngest = pl.col("group").str.extract(r"^(\d+)").cast(pl.Int64)
        groups = groups.sort(
            youngest if kind == "stand age" else -pl.col("estimate"), nulls_last=True
        )
        title = f"By {kind}: the first {MOST_BARS}" if groups.height > MOST_BARS else f"By {kind}"
        pictures.append(_bars(state, title, groups.head(MOST_BARS), "group"))
        tables.append(
            _one_unit(state, groups, groups["group"].rename(kind), f"Forest land by {kind}")
        )
    reading = [f"The lines in the figures are {state.level} ranges.", *_thin(rows)]
    if "forest type" in rows["by"]:
        reading.insert(
            0, "Types are FIA's national groups, whose names may list trees that do not grow here."
        )
    yield Section(
        "What kind of forest, and whose", [" ".join(text), " ".join(reading)], pictures, tables
    )


def species(state: State) -> Iterator[Section]:
    rows = state.rows("species")
    if rows.is_empty() or "volume" not in rows["variable"]:
        return
    top = _largest(rows.filter(variable="volume"))
    whole = state.figure("standard", "volume", land="forest")
    text = [
        f"The leaders in volume are {_first_three(top, whole)}. The {top.height} species here have "
        f"{_share(float(top['estimate'].sum()), whole)} of it.",
        *_thin(top),
    ]
    tables = [_one_unit(state, top, top["species"], "Volume on forest land")]
    flows = _in_order(rows.filter(pl.col("variable").str.contains("growth|mortality|harvest")))
    if flows.height:
        tables.append(_species_flows(top["species"], flows))
    picture = _bars(state, "Volume of the leading species", top, "species", wide=True)
    yield Section("The leading species", [" ".join(text)], [picture], tables)


def _species_flows(names: pl.Series, flows: pl.DataFrame) -> Table:
    scale = _scale(flows["estimate"].abs().to_numpy().max())
    places = decimals(flows["estimate"].to_numpy() / scale, 3)
    cells = [
        f"{size / scale:z,.{places}f} ± {se / scale:,.{places}f}" if size else "none seen"
        for size, se in flows["estimate", "se"].rows()
    ]
    flows = flows.select(
        "species", pl.col("variable").replace(NAMES), text=pl.Series(cells), unit="unit"
    )
    wide = flows.pivot("variable", index="species", values="text")
    frame = names.to_frame().join(wide, on="species", how="left", maintain_order="left")
    caption = (
        f"Growth and losses, ± one standard error, in {SCALES.get(scale, '')}{flows['unit'][0]}"
    )
    return Table(frame.fill_null("none seen"), caption, numeric=frozenset(wide.columns[1:]))


def regeneration(state: State) -> Iterator[Section]:
    rows = state.rows("regeneration")
    if rows.is_empty():
        return
    whole = rows.filter(species="All")
    top = _largest(rows.filter(pl.col("species") != "All"))
    total = whole.row(0, named=True)
    shown = pl.concat([top, whole.with_columns(species=pl.lit("All species"))])
    text = [
        f"The forest has about {amount(total['estimate'])} seedlings. The commonest are "
        f"{_first_three(top, total)}. Seedlings are under 1 inch (2.5 cm) in diameter, and at "
        "least 6 inches tall if conifers or 12 if hardwoods. Most never become trees.",
        *_thin(shown),
    ]
    table = _one_unit(state, shown, shown["species"], "On forest land")
    yield Section("Regeneration", [" ".join(text)], tables=[table])


def carbon(state: State) -> Iterator[Section]:
    rows = state.rows("carbon")
    if rows.is_empty():
        return
    rows, whole = _in_order(rows), state.figure("carbon", ALL_CARBON)
    if whole:
        top = _largest(rows.filter(pl.col("variable") != ALL_CARBON)).head(2)
        pools = [
            f"{POOLS[name]} ({_share(size, whole)})"
            for name, size in top["variable", "estimate"].rows()
        ]
        stock = f"{amount(whole['estimate'])} {whole['unit']}"
        if "CO2" in whole["unit"]:
            text = [f"The forest holds {stock}, most of it in {listing(pools)}."]
        else:
            text = [f"The forest holds {stock} of carbon, most of it in {listing(pools)}."]
    else:
        text = ["These files do not give all five pools of carbon, so there is no total."]
    if set(rows["variable"]) != {"carbon"}:
        text.append(
            "Carbon in soil, litter, understory and down dead wood comes from FIA's models. It is "
            "not measured, and the sampling errors leave out the error of those models."
        )
    names = rows["variable"].replace(NAMES).rename("pool")
    table = _one_unit(state, rows, names, "Carbon on forest land")
    yield Section("Carbon", [" ".join(text)], tables=[replace(table, total=bool(whole))])
    if (sink := state.rows("sink")).height:
        last = int(sink["year"].to_numpy().max())
        section = sink_section(sink, "", sink["unit"][0], state.level, last)
        yield replace(section, text=section.text[:2])


def land(state: State) -> Iterator[Section]:
    rows = state.rows("land")
    if rows.is_empty():
        return
    gain, loss, net = (rows.filter(variable=f"area {n}") for n in ("gain", "loss", "net-change"))
    unit, change = rows["unit"][0].removesuffix(" a year"), net["estimate"][0]
    gained, lost = (amount(each["estimate"][0], 2) for each in (gain, loss))
    if abs(change) > state.margin(net["se"][0]):
        verdict = "That is a clear net gain." if change > 0 else "That is a clear net loss."
    else:
        verdict = "The plots cannot tell whether the forest is spreading or shrinking."
    text = [
        f"In the years before the inventory of {net['year'][0]}, about {gained} {unit} a year "
        f"became forest, and {lost} ceased to be. {verdict}",
        "These figures follow the same ground from one visit to the next. The change in the "
        "official area can differ, as it also moves with the plots that crews could reach. "
        "Land that is harvested stays forest.",
    ]
    margin = state.margin(pl.col("se"))
    lower = pl.col("estimate") - margin
    shown = _in_order(rows).select(
        pl.col("variable").replace(NAMES).alias(" "),
        "estimate",
        lower=pl.when(variable="area net-change").then(lower).otherwise(lower.clip(0)),
        upper=pl.col("estimate") + margin,
        **{"plots that changed": pl.col("plots")},
    )
    caption = f"Forest land, in {rows['unit'][0]}, with {state.level} intervals"
    yield Section("Land gained and lost", text, tables=[Table(shown, caption, total=True)])


def counties(state: State) -> Iterator[Section]:
    from silvacast.report.annual.maps import class_edges, projected, shaded  # loads matplotlib

    rows = state.result.counties if state.is_sum else state.rows("counties")
    if rows.is_empty():
        return
    rows = rows.with_columns(
        code="fips",
        verdict=pl.when("thin").then(pl.lit(THIN)),
        lost=pl.col("mortality_percent") + pl.col("removals_percent"),
    )
    shapes = Outlines(counties={code: code for code in rows["fips"].drop_nulls()}).shapes()
    unit, has_losses = rows["unit"][0], rows["lost"].count() > 0
    years = rows["year"][0] if rows["year"].n_unique() == 1 else "latest year"
    maps = [(f"Volume on forest land, {years}", unit, "estimate", "YlGn")]
    sentences = [
        "A county has few plots, so these are smoothed estimates that lean on the other counties "
        "of its state. True differences between counties may be larger than they look, and an "
        "event that struck none of a county's plots is missed."
    ]
    if has_losses:
        span = f"{rows['losses_from_year'].min()!s}–{rows['year'].max()!s}"
        maps.append((f"Died or was removed, {span}", "% of the volume a year", "lost", "YlOrBr"))
    if rows["thin"].any():
        sentences.append("Those that are hatched, or marked *, have very few plots.")
    pictures = []
    if shapes:
        outlines = projected(shapes)
        for title, label, column, palette in maps:
            values = rows[column].drop_nulls().to_numpy()
            edges = class_edges(0, values.max())
            pictures.append(shaded(title, label, outlines, rows, column, palette, edges))
        if has_losses and rows["lost"].has_nulls():
            sentences.append("White counties have no estimate.")
        sentences.append("County outlines are the US Census Bureau's.")
    shown = rows.select(
        *(["state"] if state.is_sum else []),
        pl.when("thin").then(pl.col("county") + "*").otherwise("county").alias("county"),
        *(["year"] if rows["year"].n_unique() > 1 else []),
        pl.col("plots").alias("plots, in all years"),
        *("estimate", "lower", "upper"),
        *(
            pl.col(f"{name}_percent").round(1).alias(f"{words}, % a year")
            for name, words in (("mortality", "died"), ("removals", "removed"))
            if has_losses
        ),
    )
    caption = f"Volume in {unit} of forest, with {state.level} intervals"
    if has_losses:
        caption = f"{caption}; and the last five years' losses"
    text = " ".join(sentences)
    if rows.height <= MOST_COUNTIES:
        yield Section("The counties", [text], pictures, [Table(shown, caption)])
    else:
        yield Section("The counties", [text, "The workbook has each county's figures."], pictures)


def states(members: Sequence[State], files: Sequence[str]) -> Section:
    figures = {"area": "forest", "volume": "volume", "volume net-growth": "net growth"}
    columns: dict[str, list[str]] = {"state": [state.name for state in members]}
    columns["year"] = [str(state.year) for state in members]
    for variable, heading in figures.items():
        rows = [state.figure("standard", variable, land="forest") for state in members]
        if known := [row for row in rows if row]:
            scale = _scale(max(abs(row["estimate"]) for row in known))
            texts = [f"{row['estimate'] / scale:,.1f}" if row else "" for row in rows]
            columns[f"{heading}, {SCALES.get(scale, '')}{known[0]['unit']}"] = texts
    sinks = [state.figure("sink", ALL_CARBON) for state in members]
    if any(sinks):
        columns["chance of a sink"] = [chance(r["chance_of_sink"]) if r else "" for r in sinks]
    numeric = frozenset(columns) - {"state"}
    table = Table(pl.DataFrame(columns | {"its report": files}), numeric=numeric)
    text = (
        "Each state's own report is in this folder. These are its latest figures, which need not "
        "be of the totals' year."
    )
    return Section("The states", [text], tables=[table])


def missing(state: State) -> Iterator[Section]:
    rows = state.rows("missing")
    if rows.is_empty():
        return
    reasons = rows.group_by("reason", maintain_order=True).agg("subject")
    text = [f"Left out: {'; '.join(subjects)}. {reason}" for reason, subjects in reasons.rows()]
    yield Section("Not in this report", text)


def method(state: State) -> Iterator[Section]:
    text = [
        "The plots are those of the US Forest Service's Forest Inventory and Analysis program "
        "(FIA), which measures one part of them, a panel, each year. The main figures follow its "
        "estimator (Bechtold and Patterson 2005), but were not published by it. Figures for single "
        "years and for counties come from silvacast's model of the same plots."
    ]
    if state.rows("standard")["change"].count():
        text.append(
            "Two inventories share their plots, and the range of a change allows for that. Among "
            "many changes a few will look clear by chance, so a species or a class of forest must "
            "meet a stricter test to be named in the opening lines."
        )
    yield Section("How these figures were made", text)
