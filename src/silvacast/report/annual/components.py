"""The report of growth, removals and mortality."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.core.errors import listing, year_listing
from silvacast.core.options import split_commas
from silvacast.report.annual import labels, sections
from silvacast.report.annual.accounts import gain_or_loss, period_sentences, periods
from silvacast.report.annual.carbon import sink_sentences, sinks
from silvacast.report.annual.finding import Row, among_groups, limits
from silvacast.report.annual.sections import borrowing, official_figures
from silvacast.report.annual.view import View
from silvacast.report.page import Page, Section, bare, in_unit

METHOD = (
    "A plot's two visits show what grew, died and was cut in the five to ten years between them. "
    "The official estimate averages that over all the plots of a cycle, so it describes a time "
    "some years before its date. A single panel averages over its own plots' years.",
    sections.METHODS["accounts"],
)
OF_LAND = (
    "A plot's two visits show what changed in the five to ten years between them. The official "
    "estimate averages that over all the remeasured plots of a cycle, so it describes a time some "
    "years before its date. The smoothed estimate is for each year itself.",
)


def components_page(view: View) -> Page:
    options = view.result.run.options
    subject = listing(name.replace("-", " ") for name in split_commas(options["component"]))
    if view.result.labels or "area" in split_commas(options["measure"]):
        subject = listing((view.label(name).lower() for name in view.variables), 3)
    species = split_commas(options["species"])
    if species and not any(character.isdigit() for character in "".join(species)):
        subject = f"{listing(species)} {subject}"
    subject += f" by {listing(view.keys)}" * bool(view.keys)
    of_trees = "trees" in view.result.about.definition
    years = year_listing(range(view.first, view.last + 1))
    title = ": ".join(filter(None, [listing(view.result.run.places, 3), f"{subject}, {years}"]))
    parts = (sinks, periods, borrowing, sections.year_by_year, official_figures, sections.change)
    return Page(
        title[:1].upper() + title[1:],
        components_finding(view),
        [
            *(section for part in parts for section in part(view)),
            Section("Method", METHOD[: 1 + (view.best == "smoothed")] if of_trees else OF_LAND),
        ],
    )


def components_finding(view: View) -> str:
    return " ".join([*period_sentences(view), *_finding(view), *limits(view)])


def _finding(view: View) -> Iterator[str]:
    whole = view.total or view
    if view.keys and not view.total and view.rows["variable"][0].endswith(" per total"):
        yield from among_groups(view)
        return
    key, rows = whole.each(whole.rows.filter(pl.col("year") <= view.last))[0]
    own, name = rows.filter(estimator=whole.best), whole.title(key)
    now, unit = own.row(-1, named=True), view.result.units[key[-1]]
    how = "" if whole.best == "smoothed" else f", by the {whole.names[whole.best].lower()}"
    size = f"{in_unit(now['estimate'], unit)}{_interval(view, now, unit)}"
    yield f"{name} in {now['year']} was {size}{how}."
    if whole.best != "smoothed":
        return
    changes = whole.of_series(whole.result.changes, key)
    for change in changes.head(1).rows(named=True):
        since = change["from_year"]
        then = bare(own.filter(year=since)["estimate"][0], unit)
        if change["lower"] <= 0 <= change["upper"]:
            yield f"In {since} it was {then}; the plots cannot tell the two apart for sure."
        else:
            yield f"That is {'up' if change['estimate'] > 0 else 'down'} from {then} in {since}."
    peak = own.sort("estimate").row(-1, named=True)
    if peak["year"] != now["year"] and peak["lower"] > own["estimate"].median():
        yield f"It was highest in {peak['year']}, at {bare(peak['estimate'], unit)}."
    for official in rows.filter(estimator="ti", year=now["year"])["estimate"]:
        yield f"The official figure, which averages over earlier years, is {bare(official, unit)}."
    balance, measure = view.result.balance, key[-1].split()[0]
    if balance.height and "source" not in balance.columns and view.result.sink.is_empty():
        net = balance.filter(pl.col("year") <= view.last, variable=f"{measure} net-change")
        yield gain_or_loss(net, labels.unit(view, measure))
    yield from sink_sentences(view)


def _interval(view: View, row: Row, unit: str) -> str:
    if row["upper"] is None:
        return ""
    return f" ({view.level} interval {bare(row['lower'], unit)} to {bare(row['upper'], unit)})"
