"""The report that a state forester can send on. With several states, it is of their sum."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial

import polars as pl

from silvacast.annual import Overview
from silvacast.core.messages import template_of
from silvacast.report.overview import sections
from silvacast.report.overview.finding import finding
from silvacast.report.overview.state import NAMES, State
from silvacast.report.page import Page, Summary, render
from silvacast.report.words import Words

HEADINGS = {
    "se_percent": "sampling error, %",
    "thin": "too few plots",
    "before_se": "its standard error",
    "change_se": "standard error of the change",
    "standard_errors": "change, in standard errors",
}


def page(result: Overview) -> Page:
    whole, *states = (State(result, name) for name in result.states)
    if not states:
        return _page(whole)
    files = {_file(state): partial(_rendered, state) for state in states}
    of_sum = _page(whole)
    first, *rest = of_sum.sections
    listed = sections.states(states, list(files))
    return replace(of_sum, sections=[first, listed, *rest], files=files)


def summary(result: Overview) -> Summary:
    whole = State(result, result.states[0])
    return Summary(finding(whole), sections.standard_table(whole, "forest"))


def readable_tables(result: Overview) -> dict[str, pl.DataFrame]:
    tables = {}
    for name, rows in result.tables.items():
        if "variable" in rows:
            rows = rows.with_columns(pl.col("variable").replace(NAMES))
        if name == "counties":
            rows = rows.rename({"estimate": "volume"})
        tables[name] = rows.rename(HEADINGS, strict=False)
    return tables


def _page(state: State) -> Page:
    parts = (
        *(sections.standard, sections.accounts, sections.areas, sections.species),
        *(sections.regeneration, sections.carbon, sections.land, sections.counties),
        *(sections.missing, sections.method),
    )
    title = f"The forests of {state.title}, {state.year}"
    return Page(title, finding(state), [section for part in parts for section in part(state)])


def _file(state: State) -> str:
    return re.sub(r"\W+", "-", state.name.lower()).strip("-") + ".html"


def _rendered(state: State) -> str:
    """One state's page as HTML, with only the remarks on that state."""
    run, prefix = state.result.run, f"{state.name}: "
    notes, warnings = (
        tuple(template_of(text).removeprefix(prefix) for text in texts if text.startswith(prefix))
        for texts in (run.notes, run.warnings)
    )
    options = {name: value for name, value in run.options.items() if name != "source"}
    state_run = replace(run, notes=notes, warnings=warnings, reading=(), options=options)
    return render(_page(state), state_run, Words(state.result))
