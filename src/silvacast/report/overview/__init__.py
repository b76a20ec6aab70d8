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

HEADINGS = {
    "se": "standard error",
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
    own = _page(whole)
    listed = sections.states(states, list(files))
    return replace(own, sections=[own.sections[0], listed, *own.sections[1:]], files=files)


def summary(result: Overview) -> Summary:
    whole = State(result, result.states[0])
    return Summary(finding(whole), sections.standard_table(whole, "forest"))


def readable_tables(result: Overview) -> dict[str, pl.DataFrame]:
    return {
        name: (
            rows.with_columns(pl.col("variable").replace(NAMES)) if "variable" in rows else rows
        ).rename(HEADINGS | ({"estimate": "volume"} if name == "counties" else {}), strict=False)
        for name, rows in result.tables.items()
    }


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
    """With only its own remarks."""
    run, prefix = state.result.run, f"{state.name}: "
    notes, warnings = (
        tuple(template_of(text).removeprefix(prefix) for text in texts if text.startswith(prefix))
        for texts in (run.notes, run.warnings)
    )
    options = {name: value for name, value in run.options.items() if name != "source"}
    own = replace(run, notes=notes, warnings=warnings, reading=(), options=options)
    return render(_page(state), own)
