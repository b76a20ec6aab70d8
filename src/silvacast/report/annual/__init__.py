"""The report of yearly estimates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import polars as pl

from silvacast.annual import AnnualResult, Comparison
from silvacast.core.errors import listing, year_listing
from silvacast.report.annual import labels, sections
from silvacast.report.annual.accounts import accounts, periods
from silvacast.report.annual.carbon import sinks
from silvacast.report.annual.comparison import comparison_page, comparison_summary
from silvacast.report.annual.components import components_finding, components_page
from silvacast.report.annual.finding import finding, short_table
from silvacast.report.annual.sections import borrowing, official_figures
from silvacast.report.annual.view import View
from silvacast.report.page import Page, Summary


def page(result: AnnualResult | Comparison) -> Page:
    from silvacast.report.annual.maps import maps  # it loads matplotlib

    if isinstance(result, Comparison):
        return comparison_page(result)
    view = View(result)
    if view.of_components:
        found = components_page(view)
        own, behind_them = [*maps(view), *found.sections], list(accounts(view))
        ordered = [*own[:-1], *behind_them, own[-1]] if result.labels else [*behind_them, *own]
        return replace(found, sections=ordered, files=_files(view))
    places = f"{listing(result.run.places, 3)}: yearly" if result.run.places else "Yearly"
    is_measured = result.units and not result.about.model.classes
    subject = f" of {listing(map(view.counted, view.variables), 3)}" if is_measured else ""
    title = f"{places} estimates{subject}, {year_listing(range(view.first, view.last + 1))}"
    asked, behind = (maps, borrowing, sections.year_by_year, official_figures), (accounts, periods)
    parts = (
        *((sinks, *asked, *behind) if result.labels else (*behind, *asked)),
        sections.paper_figures,
        sections.change,
        sections.precision,
        sections.flows,
        sections.fit,
        sections.model,
        sections.method,
    )
    return Page(
        title, finding(view), [section for part in parts for section in part(view)], _files(view)
    )


def summary(result: AnnualResult | Comparison) -> Summary:
    if isinstance(result, Comparison):
        return comparison_summary(result)
    view = View(result)
    return Summary((components_finding if view.of_components else finding)(view), short_table(view))


def readable_tables(result: AnnualResult | Comparison) -> dict[str, pl.DataFrame]:
    if isinstance(result, Comparison):
        return result.tables
    view = View(result)
    return {name: labels.readable(view, rows, name) for name, rows in result.tables.items()}


def _files(view: View) -> dict[str, Callable[[], str]]:
    return {"areas.geojson": view.places.to_geojson} if view.places else {}
