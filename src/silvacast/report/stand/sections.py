"""What a stand's report says, in order: the figures first, and then what they rest on."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.report.drawing import GREEN, GREY, WIDE
from silvacast.report.page import Section
from silvacast.report.stand import figures, tables
from silvacast.report.stand.summary import summary_tables
from silvacast.report.stand.view import View, title_of


def sections(view: View) -> Iterator[Section]:
    if view.verb == "basis":
        yield Section("The basis by account (Form T, Part I)", tables=[tables.accounts(view)])
        yield Section("Depletion (Form T, Part II)", tables=tables.depletion(view))
    elif view.verb == "damage":
        yield Section("The loss", tables=[tables.loss(view)])
    if view.verb == "table":
        yield Section("Cruise summary", tables=list(summary_tables(view)))
    if view.is_marked_loss:
        yield _lost_trees(view)
    else:
        yield _then_and_now(view) if view.is_projected else _stand(view)
    if view.own.design.height:
        yield Section("The cruise", tables=[tables.design(view), tables.sampling(view)])
    if view.is_projected:
        yield from _projection(view)


def _stand(view: View) -> Section:
    own = view.own
    shown = [
        tables.totals(view, {"now": "Estimate"}),
        tables.products(view, "now", "By product and species"),
        tables.logs(view),
        tables.classes(view, own.present, "By class"),
    ]
    if "species" in own.stand_table.columns:
        shown.append(tables.classes(view, own.stand_table, "By species and class"))
    return Section(
        "The stand", [], [figures.histogram(view, "Now", own.present, GREEN, WIDE)], shown
    )


def _lost_trees(view: View) -> Section:
    lost = view.own.stand_table.group_by("dbh").agg(lost=pl.sum("trees"))
    rows = view.own.present.select("dbh", left="trees").join(lost, "dbh", "full", coalesce=True)
    shown = [
        tables.products(view, "loss", "By product and species"),
        tables.classes(view, view.own.stand_table, "By class"),
    ]
    picture = figures.lost_and_left(view, rows.fill_null(0).sort("dbh"))
    return Section("The trees that were lost", [], [picture], shown)


def _then_and_now(view: View) -> Section:
    own, order = view.own, -1 if view.verb == "forward" else 1
    pictures = [
        figures.histogram(view, view.then, own.stand_table, GREEN),
        figures.histogram(view, "Now", own.present, GREY),
    ]
    shown = [
        tables.totals(view, dict([(view.when, view.then), ("now", "Now")][::order])),
        tables.products(view, view.when, f"{view.then}, by product and species"),
        tables.classes(view, own.stand_table, f"{view.then}, by class"),
        tables.classes(view, own.present, "Now, by class"),
    ]
    return Section("Then and now", [], pictures[::order], shown)


def _projection(view: View) -> Iterator[Section]:
    if view.own.sensitivity.height:
        quantity = title_of(view.own.sensitivity["quantity"][0]).lower()
        text = [f"The past {quantity}, if one input were wrong and the others right."]
        yield Section("How much each input matters", text, tables=[tables.sensitivity(view)])
    if view.own.mortality.height:
        what = "loss" if view.verb == "damage" else f"{view.when} totals"
        text = [f"The {what} at other rates."]
        yield Section("What other mortality would change", text, tables=[tables.mortality(view)])
    checked = bool(view.own.check.height)
    text = [
        "The past table's survivors are projected forward again. A close match is needed, but does "
        "not prove the past table right."
    ]
    title = "Growth" + ", and a check" * checked
    yield Section(title, text * checked, [figures.growth(view)], [tables.check(view)])
