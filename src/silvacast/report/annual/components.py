"""The report of growth, removals and mortality."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.core.errors import listing, year_listing
from silvacast.core.options import split_commas
from silvacast.report.annual import labels, sections
from silvacast.report.annual.accounts import gain_or_loss, period_sentences, periods
from silvacast.report.annual.carbon import sink_sentences, sinks
from silvacast.report.annual.finding import among_groups, interval_of, limits
from silvacast.report.annual.view import View
from silvacast.report.page import Page, Section, bare, in_unit

OF_TREES = (
    "A plot's two visits show what grew, died and was cut in the five to ten years between them. "
    "The moving average takes that over all the plots of a cycle, so it describes a time "
    "some years before its date. A single panel averages over its own plots' years."
)
OF_LAND = (
    "A plot's two visits show what changed in the five to ten years between them. The official "
    "estimate averages that over all the remeasured plots of a cycle, so it describes a time some "
    "years before its date. The smoothed estimate is for each year itself."
)


def components_page(view: View) -> Page:
    parts = (
        sinks,
        periods,
        sections.borrowing,
        sections.year_by_year,
        sections.official_figures,
        sections.change,
    )
    if "trees" not in view.result.about.definition:
        method = [OF_LAND]
    elif view.best == "smoothed":
        method = [OF_TREES, sections.METHODS["accounts"]]
    else:
        method = [OF_TREES]
    shown = [section for part in parts for section in part(view)]
    return Page(_title(view), components_finding(view), [*shown, Section("Method", method)])


def _title(view: View) -> str:
    run = view.result.run
    if view.result.labels or "area" in split_commas(run.options["measure"]):
        subject = listing((view.label(name).lower() for name in view.variables), 3)
    else:
        subject = listing(name.replace("-", " ") for name in split_commas(run.options["component"]))
    species = split_commas(run.options["species"])
    if species and not any(character.isdigit() for character in "".join(species)):
        subject = f"{listing(species)} {subject}"
    if view.keys:
        subject = f"{subject} by {listing(view.keys)}"
    title = f"{subject}, {year_listing(range(view.first, view.last + 1))}"
    if places := listing(run.places, 3):
        title = f"{places}: {title}"
    return title[:1].upper() + title[1:]


def components_finding(view: View) -> str:
    return " ".join([*period_sentences(view), *_finding(view), *limits(view)])


def _finding(view: View) -> Iterator[str]:
    whole = view.total or view
    if view.keys and not view.total and view.rows["variable"][0].endswith(" per total"):
        yield from among_groups(view)
        return
    key, rows = whole.series(whole.rows.filter(pl.col("year") <= view.last))[0]
    best, name = rows.filter(estimator=whole.best), whole.title(key)
    now, unit = best.row(-1, named=True), view.result.units[key[-1]]
    size = in_unit(now["estimate"], unit) + interval_of(view, now, unit)
    if whole.best != "smoothed":
        yield f"{name} in {now['year']} was {size}, by the {whole.names[whole.best].lower()}."
        return
    yield f"{name} in {now['year']} was {size}."
    changes = whole.of_series(whole.result.changes, key)
    for change in changes.head(1).rows(named=True):
        since = change["from_year"]
        then = bare(best.filter(year=since)["estimate"][0], unit)
        if change["lower"] <= 0 <= change["upper"]:
            yield f"In {since} it was {then}; the plots cannot tell the two apart for sure."
        elif change["estimate"] > 0:
            yield f"That is up from {then} in {since}."
        else:
            yield f"That is down from {then} in {since}."
    peak = best.sort("estimate").row(-1, named=True)
    if peak["year"] != now["year"] and peak["lower"] > best["estimate"].median():
        yield f"It was highest in {peak['year']}, at {bare(peak['estimate'], unit)}."
    what = "official figure" if view.is_official else "moving average"
    for average in rows.filter(estimator="ti", year=now["year"])["estimate"]:
        yield f"The {what}, which averages over earlier years, is {bare(average, unit)}."
    balance, measure = view.result.balance, key[-1].split()[0]
    if balance.height and "source" not in balance.columns and view.result.sink.is_empty():
        net = balance.filter(pl.col("year") <= view.last, variable=f"{measure} net-change")
        yield gain_or_loss(net, labels.unit(view, measure))
    yield from sink_sentences(view)
