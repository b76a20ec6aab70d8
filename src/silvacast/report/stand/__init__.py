"""The report of a stand: a document that a forester can print, sign and attach to a tax file."""

from __future__ import annotations

from dataclasses import replace

from silvacast.report.page import Page
from silvacast.report.stand.finding import finding
from silvacast.report.stand.method import method_section
from silvacast.report.stand.sections import sections
from silvacast.report.stand.view import View
from silvacast.stand import StandResult

MOST_STANDS = 8
TITLES = {
    "table": "Timber cruise",
    "forward": "The stand, projected forward",
    "back": "The stand, projected back",
    "basis": "Timber basis",
    "damage": "Damage appraisal",
}


def page(result: StandResult) -> Page:
    keys = result.keys
    names = result.present[keys[0]].unique(maintain_order=True).to_list() if keys else [None]
    views = [View(result, name) for name in names[:MOST_STANDS]]
    found = [
        replace(section, title=f"{keys[0]} {view.name}: {section.title}") if keys else section
        for view in views
        for section in sections(view)
    ]
    first = views[0]
    opening = f"{keys[0]} {names[0]}: {finding(first)}" if keys else finding(first)
    if len(names) > 1:
        opening += f" It is the first of {len(names):,}; the workbook has them all."
    return Page(
        TITLES[first.verb],
        opening,
        [*found, method_section(first)],
        heading=_heading(first),
        signer=first.options.get("preparer"),
        paper="letter" if result.units == "in" else "A4",
    )


def _heading(view: View) -> dict[str, str]:
    options = view.options
    event = {"basis": "Date acquired", "damage": "Date of the damage"}.get(
        view.verb, "Valued as of"
    )
    in_board_feet = view.own.totals["unit"].str.starts_with("board feet").any()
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
