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
from silvacast.report.annual.view import View
from silvacast.report.page import Page, Summary


def page(result: AnnualResult | Comparison) -> Page:
    from silvacast.report.annual.maps import maps  # it loads matplotlib

    if isinstance(result, Comparison):
        return comparison_page(result)
    view = View(result)
    if view.of_components:
        components = components_page(view)
        *answers, method = *maps(view), *components.sections
        if result.labels:  # a pool, a mean or a ratio was asked for, and so it leads
            ordered = [*answers, *accounts(view), method]
        else:
            ordered = [*accounts(view), *answers, method]
        return replace(components, sections=ordered, files=_files(view))
    estimates = (maps, sections.borrowing, sections.year_by_year, sections.official_figures)
    stock = (accounts, periods)
    opening = (sinks, *estimates, *stock) if result.labels else (*stock, *estimates)
    parts = (
        *opening,
        sections.paper_figures,
        sections.change,
        sections.precision,
        sections.flows,
        sections.fit,
        sections.model,
        sections.method,
    )
    shown = [section for part in parts for section in part(view)]
    return Page(_title(view), finding(view), shown, _files(view))


def summary(result: AnnualResult | Comparison) -> Summary:
    if isinstance(result, Comparison):
        return comparison_summary(result)
    view = View(result)
    text = components_finding(view) if view.of_components else finding(view)
    return Summary(text, short_table(view))


def readable_tables(result: AnnualResult | Comparison) -> dict[str, pl.DataFrame]:
    if isinstance(result, Comparison):
        return result.tables
    view = View(result)
    return {name: labels.readable(view, rows, name) for name, rows in result.tables.items()}


def _title(view: View) -> str:
    result, years = view.result, year_listing(range(view.first, view.last + 1))
    subject = "estimates"
    if result.units and not result.about.model.classes:
        subject = f"estimates of {listing(map(view.counted, view.variables), 3)}"
    if result.run.places:
        return f"{listing(result.run.places, 3)}: yearly {subject}, {years}"
    return f"Yearly {subject}, {years}"


def _files(view: View) -> dict[str, Callable[[], str]]:
    return {"areas.geojson": view.places.to_geojson} if view.places else {}
