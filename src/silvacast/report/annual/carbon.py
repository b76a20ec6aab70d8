"""Whether a forest gained carbon each year, and how sure that is."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import polars as pl

from silvacast.report.annual.labels import year_label
from silvacast.report.annual.view import View
from silvacast.report.drawing import GREEN, INK, WIDE, Picture, band
from silvacast.report.page import Section, Table, chance
from silvacast.tables.writing.display import amount

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALL_CARBON = "carbon-total"
LIKELY = 0.9
READING = (
    "A forest is a sink if it takes more carbon from the air than it gives back. These figures are "
    "a model's, for single years, so they differ a little from the official ones. "
    "The change in stock includes the soil, litter and dead wood that come and go with the land, "
    "when it becomes forest or ceases to be. That is no exchange with the air, so the uptake "
    "leaves it out. A tree that is killed moves to dead wood, and counts as lost only as it "
    "decays. One that is cut or cleared counts as lost at once: carbon stored in wood products is "
    "not counted.",
    "Trees, live and dead, are measured. Carbon in soil, litter, understory and down dead wood "
    "comes from FIA's models, whose own error is not in these intervals.",
)


def sinks(view: View) -> Iterator[Section]:
    """The section on the whole population's uptake of carbon."""
    whole = view.total or view
    if whole.result.sink.height and not whole.keys:
        pool = _leading(whole.result.sink)
        sink, unit = whole.result.sink, view.result.units[pool]
        yield sink_section(sink, _words(view, pool), unit, view.level, view.last)


def sink_sentences(view: View) -> Iterator[str]:
    whole = view.total or view
    if whole.result.sink.height and not whole.keys:
        pool = _leading(whole.result.sink)
        rows = whole.result.sink.filter(pl.col("year") <= view.last, variable=pool)
        yield _sink_sentence(rows, _words(view, pool), view.result.units[pool])


def sink_section(pools: pl.DataFrame, words: str, unit: str, level: str, last: int) -> Section:
    rows = pools.filter(variable=_leading(pools))
    is_all = rows["variable"][0] == ALL_CARBON
    uptake = rows.select("year", "uptake", lower="uptake_lower", upper="uptake_upper")

    def draw(axes: Axes) -> None:
        band(axes, uptake, "year", "uptake", GREEN)
        axes.axhline(0, color=INK, linewidth=0.8)

    odds = "chance of a sink" if is_all else "chance of a gain"
    shown = rows.select(
        year_label(last),
        pl.col("stock").round_sig_figs(3),
        pl.col("change").round_sig_figs(2).alias("change in stock"),
        "uptake",
        pl.col("uptake_lower").alias("lower"),
        pl.col("uptake_upper").alias("upper"),
        pl.col("chance_of_sink").map_elements(chance, pl.String).alias(odds),
    )
    sentences = [
        _sink_sentence(rows.filter(pl.col("year") <= last), words, unit),
        *_where_it_went(pools.filter(year=last)),
    ]
    caption = f"Carbon by year, in {unit}, with the uptake's {level} interval"
    return Section(
        "Is the forest a sink?" if is_all else f"Yearly change in {words}",
        [" ".join(sentences), *READING],
        [Picture("Net uptake of carbon", draw, y=f"{unit} a year", size=WIDE)],
        [Table(shown, caption, numeric=frozenset([odds]))],
        {"green": f"Uptake, with {level} interval"},
    )


def _leading(sink: pl.DataFrame) -> str:
    """The pool to report: all carbon, if it is there."""
    return ALL_CARBON if ALL_CARBON in sink["variable"] else str(sink["variable"][0])


def _words(view: View, pool: str) -> str:
    return view.result.labels.get(pool, pool.replace("-", " "))


def _sink_sentence(rows: pl.DataFrame, words: str, unit: str) -> str:
    """A sentence on one pool's last year. Only all the pools together can be a sink."""
    now = rows.row(-1, named=True)
    odds, low, high = now["chance_of_sink"], now["uptake_lower"], now["uptake_upper"]
    if low < 0 < high:
        ends = f"it may be from a loss of {amount(-low)} to a gain of {amount(high)}"
    else:
        ends = " to ".join(map(amount, sorted([abs(low), abs(high)])))
    way = "gained" if now["uptake"] > 0 else "lost"
    size = f"{amount(abs(now['uptake']))} {unit} ({ends})"
    if now["variable"] != ALL_CARBON:
        return (
            f"Land changes aside, in {now['year']} {words} {way} {size}; the chance of a gain is "
            f"{chance(odds)}."
        )
    if odds >= LIKELY:
        verdict = f"In {now['year']} the forest was very likely a sink of carbon."
    elif odds <= 1 - LIKELY:
        verdict = f"In {now['year']} the forest was very likely a source of carbon."
    else:
        verdict = f"In {now['year']} the forest may have been a sink or a source of carbon."
    return (
        f"{verdict} By the best estimate it {way} {size}, and the chance that it was a sink is "
        f"{chance(odds)}."
    )


def _where_it_went(pools: pl.DataFrame) -> Iterator[str]:
    """A sentence on one year's `pools`, if live trees lost carbon and dead wood gained it."""
    uptake = dict(pools["variable", "uptake"].rows())
    if ALL_CARBON not in uptake:
        return
    live = uptake["carbon-aboveground"] + uptake["carbon-belowground"]
    dead = uptake["carbon-dead-wood"]
    if live < 0 < dead:
        yield (
            f"Live trees probably lost carbon that year (about {amount(-live, 2)}), but what died "
            f"is still in the forest, as dead wood (a gain of about {amount(dead, 2)})."
        )
