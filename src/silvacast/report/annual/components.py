"""The report of growth, removals and mortality."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.core.errors import listing, year_listing
from silvacast.core.options import split_commas
from silvacast.report.annual import sections
from silvacast.report.annual.accounts import gain_or_loss, period_sentences, periods
from silvacast.report.annual.areas import borrowing
from silvacast.report.annual.finding import Row, limits
from silvacast.report.annual.official import official_figures
from silvacast.report.annual.view import View
from silvacast.report.page import Page, Section, amount

METHOD = (
    "A plot's two visits show what grew, died and was cut in the five to ten years between them. "
    "The official estimate averages that over all the plots of a cycle, so it describes a time "
    "some years before its date. A single panel averages over its own plots' years.",
    sections.METHODS["accounts"],
)


def components_page(view: View) -> Page:
    options = view.result.run.options
    subject = listing(name.replace("-", " ") for name in split_commas(options["component"]))
    species = split_commas(options["species"])
    if species and not any(character.isdigit() for character in "".join(species)):
        subject = f"{listing(species)} {subject}"
    subject += f" by {listing(view.keys)}" * bool(view.keys)
    years = year_listing(range(view.first, view.last + 1))
    title = ": ".join(filter(None, [listing(view.result.run.places, 3), f"{subject}, {years}"]))
    parts = (periods, borrowing, sections.year_by_year, official_figures, sections.change)
    return Page(
        title[:1].upper() + title[1:],
        components_finding(view),
        [
            *(section for part in parts for section in part(view)),
            Section("Method", METHOD[: 1 + (view.best == "smoothed")]),
        ],
    )


def components_finding(view: View) -> str:
    return " ".join([*period_sentences(view), *_finding(view), *limits(view)])


def _finding(view: View) -> Iterator[str]:
    whole = view.total or view
    key, rows = whole.each(whole.rows.filter(pl.col("year") <= view.last))[0]
    own, name = rows.filter(estimator=whole.best), whole.title(key)
    now, unit = own.row(-1, named=True), view.result.units[key[-1]]
    how = "" if whole.best == "smoothed" else f", by the {whole.names[whole.best].lower()}"
    size = f"{amount(now['estimate'])} {unit}{_interval(view, now)}"
    yield f"{name} in {now['year']} was {size}{how}."
    if whole.best != "smoothed":
        return
    changes = whole.of_series(whole.result.changes, key)
    for change in changes.head(1).rows(named=True):
        since = change["from_year"]
        then = amount(own.filter(year=since)["estimate"][0])
        if change["lower"] <= 0 <= change["upper"]:
            yield f"In {since} it was {then}; the plots cannot tell the two apart for sure."
        else:
            yield f"That is {'up' if change['estimate'] > 0 else 'down'} from {then} in {since}."
    peak = own.sort("estimate").row(-1, named=True)
    if peak["year"] != now["year"] and peak["lower"] > own["estimate"].median():
        yield f"It was highest in {peak['year']}, at {amount(peak['estimate'])}."
    for official in rows.filter(estimator="ti", year=now["year"])["estimate"]:
        yield f"The official figure, which averages over earlier years, is {amount(official)}."
    if view.result.balance.height and "source" not in view.result.balance.columns:
        yield gain_or_loss(view, key[-1].split()[0])


def _interval(view: View, row: Row) -> str:
    if row["upper"] is None:
        return ""
    return f" ({view.level} interval {amount(row['lower'])} to {amount(row['upper'])})"
