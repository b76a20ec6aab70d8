"""The report of a stand: a document that a forester can print, sign and attach to a tax file."""

from __future__ import annotations

from dataclasses import replace

from silvacast.report.page import Page, Section, Summary
from silvacast.report.stand.finding import readable_tables, summary_of, views_of
from silvacast.report.stand.method import method_section
from silvacast.report.stand.sections import sections
from silvacast.report.stand.view import View
from silvacast.stand import StandResult

__all__ = ["page", "readable_tables", "summary"]

MOST_STANDS = 8
TITLES = {
    "table": "Timber cruise",
    "forward": "The stand, projected forward",
    "back": "The stand, projected back",
    "basis": "Timber basis",
    "damage": "Damage appraisal",
}

EVENTS = {"basis": "Date acquired", "damage": "Date of the damage"}


def page(result: StandResult) -> Page:
    keys = result.keys
    views = views_of(result)
    opening = summary_of(views)
    shown = [
        replace(section, title=f"{keys[0]} {view.name}: {section.title}") if keys else section
        for view in views[:MOST_STANDS]
        for section in sections(view)
    ]
    first = views[0]
    if len(views) > 1:
        text = [f"The first {MOST_STANDS} follow in full; the workbook has them all."]
        shown.insert(
            0, Section("All groups", text if len(views) > MOST_STANDS else [], [], [opening.table])
        )
    return Page(
        TITLES[first.verb],
        opening.finding,
        [*shown, method_section(first)],
        heading=_heading(first),
        signer=first.options.get("preparer"),
        paper="letter" if result.units == "in" else "A4",
    )


def summary(result: StandResult) -> Summary:
    return summary_of(views_of(result))


def _heading(view: View) -> dict[str, str]:
    options = view.options
    event = EVENTS.get(view.verb, "Valued as of")
    in_board_feet = view.tables.totals["unit"].str.starts_with("board feet").any()
    by_rule = options.get("rule") or (in_board_feet and not options.get("volumes"))
    lines = {
        "Owner": options.get("owner"),
        "Tract": options.get("tract"),
        "Area": view.area and not view.name and f"{view.area:,.6g} {view.land}s",
        "Acquired by": options.get("acquired"),
        event: options.get("valuation_date"),
        "Date of the cruise": options.get("cruise_date"),
        "Log rule": by_rule and (options.get("rule") or "international").title(),
        "Prepared by": options.get("preparer"),
    }
    return {label: str(text) for label, text in lines.items() if text}
