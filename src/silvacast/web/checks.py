"""The check before a run: how each file was read, what is in doubt, and what can be chosen.

It is the job itself, stopped once all is read. So the run reads the files just as is shown.
"""

from __future__ import annotations

import functools
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from silvacast import fia
from silvacast.core.errors import InputError, listing
from silvacast.core.messages import MENTION, in_words, role_in_words, spell, template_of
from silvacast.core.options import run_with
from silvacast.core.record import NOT_USED, Log
from silvacast.tables.groups import in_order
from silvacast.tables.reading.file_kinds import is_fiadb, is_saved_fit
from silvacast.tables.reading.grid import workbook_tabs
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.wide import dated_headers
from silvacast.web.forms import OF_READING, Form, Values, arguments, on_the_page, state_files
from silvacast.web.preview import SHOWN_COLUMNS, SHOWN_ROWS, is_numeric
from silvacast.web.workspace import Workspace

Lists = dict[str, dict[str, str]]
"""By option: each value that can be chosen, with its words."""

MOST_GROUPS, MOST_TO_TICK, MOST_CODES = 200, 60, 12
GROUPING_ROLES = ("species", "genus", "stand", "stratum", "unit", "county", "product", "grade")
REMARKS = re.compile(r"(?i)note|comment|remark|tag\b|tag_?(id|no)")
TREE_MEASURES = ("trees", "basal-area", "biomass", "carbon", "volume")
OF_TREE_TABLES = (
    "units plot_size baf small_plot_size break_dbh census_years ecodivision biomass wood_density "
    "stress"
)
OF_FIADB = "land evalid growing_stock status plot_covariates"
IDLE = {  # a region's options that do not suit a kind of source
    "FIADB": f"{OF_TREE_TABLES} {' '.join(OF_READING)} plot_table group_area area",
    "trees": f"{OF_FIADB} host_range",
    "plots": f"{OF_FIADB} {OF_TREE_TABLES} species min_dbh component period metric co2e",
}


class AllRead(Exception):
    """Ends the job."""


@dataclass
class Check(Log):
    sheets: dict[str, Sheet] = field(default_factory=dict)
    lists: Lists = field(default_factory=dict)
    is_ready: bool = False

    def saw(self, option: str, sheet: Sheet) -> None:
        self.sheets[option] = sheet

    def ready(self, **names: Iterable[str]) -> None:
        self.lists |= {
            option: {name: name for name in offered} for option, offered in names.items()
        }
        self.is_ready = True
        self.check_columns()
        raise AllRead


def check(form: Form, values: Values, space: Workspace) -> dict[str, Any]:
    """`idle` are the fields that do not apply, and a `problem` is what would stop the run."""
    verb, log, trouble, idle = form.verb_of(values), Check(), None, ["pool"]
    paths = {
        name: space.uploaded(values[name])
        for name, each in form.fields.items()
        if each.kind == "file" and verb in each.verbs and space.files(values.get(name, ""))
    }
    is_region, source = "pool" in form.fields, paths.get("source")
    try:
        if is_region and source and is_fiadb(source):
            idle += IDLE["FIADB"].split()
            _check_fiadb(form, verb, values, space, log, idle)
        elif verb == "overview" and source:
            raise InputError("A state's whole report needs FIA's database.", "source")
        else:
            _read(form, verb, values, space, log)
    except InputError as error:
        names = {path.name: name for name, path in reversed(paths.items())}
        names |= {sheet.name: name for name, sheet in log.sheets.items()}
        trouble = problem(error, names, space)
    if sheet := log.sheets.get("source"):
        log.lists |= _lists(form, verb, sheet, values, log)
        if is_region:
            idle += IDLE["trees" if "dbh" in sheet.roles else "plots"].split()
    doubts = [_doubt(text, form, verb, values, space) for text in log.warnings]
    return {
        "files": {name: _reading(name, path, log) for name, path in paths.items()},
        "lists": {option: list(names.items()) for option, names in log.lists.items()},
        "doubts": list({str(each["answers"] or each): each for each in doubts}.values()),
        "lost": [
            name
            for name, each in form.fields.items()
            if each.kind == "file" and values.get(name) and not space.files(values[name])
        ],
        "idle": idle,
        "problem": trouble,
    }


def problem(error: InputError, files: Mapping[str, str], space: Workspace) -> dict[str, Any]:
    """With the `file` that it speaks of, by its field. `files` are those fields, by name."""
    message = space.without_paths(spell(error.message, on_the_page))
    named = sorted(
        (message.find(name), -len(name), files[name]) for name in files if name in message
    )
    return {"message": message, "option": error.option, "file": named[0][2] if named else "source"}


def _read(form: Form, verb: str, values: Values, space: Workspace, log: Check) -> None:
    """If the options are refused before the source is read, it is read without them."""
    try:
        given = arguments(form, verb, values, space.uploaded)
        if verb == "estimate":  # the paper's method fits as it reads
            given = {
                k: v for k, v in given.items() if k not in ("method", "grid", "fixed_reference")
            }
        with suppress(AllRead):
            run_with(log, getattr(form.job, verb), **given)
    except InputError:
        if not log.reading:
            first, kept = next(iter(form.verbs)), ("source", "units", *OF_READING)
            plain = {name: text for name, text in values.items() if name in kept}
            with suppress(AllRead, InputError):
                given = arguments(form, first, plain, space.uploaded)
                run_with(log, getattr(form.job, first), **given)
        raise


def _check_fiadb(
    form: Form, verb: str, values: Values, space: Workspace, log: Check, idle: list[str]
) -> None:
    """Its tables are most of a run's work, so only its choices are read."""
    source = space.uploaded(values["source"])
    log.lists |= _fiadb_choices(source, tuple(space.files(values["source"])))
    log.lists["per"] = _divisors(log.lists["measure"], form, values)
    log.read(source.name, "found", "FIA's database", listing(log.lists.pop("states"), 60))
    given = arguments(form, verb, values, space.uploaded)
    if len(state_files(source)) > 1:
        idle.remove("pool")
        if verb == "estimate" and not values.get("pool"):
            raise InputError("Choose whether to give the states apart, or to add them up.", "pool")
    del given["source"]
    getattr(form.job, verb).options_class(**given)
    if verb == "estimate" and "measure" not in given and "trees" not in log.lists["measure"]:
        raise InputError("These files have no table of trees. Choose another `measure`.", "measure")


@functools.lru_cache(8)
def _fiadb_choices(source: Path, _files: tuple[Path, ...]) -> Lists:
    return fia.choices_in(source)


def _divisors(measures: Mapping[str, str], form: Form, values: Values) -> dict[str, str]:
    divisors = dict(measures)
    if values.get("component"):
        divisors = {"stock": "The stock", **form.fields["component"].choices}
    return divisors | ({"total": "The total of all groups"} if values.get("by") else {})


def _reading(option: str, path: Path, log: Check) -> dict[str, Any]:
    """Of one file. Each column has its header, its role, any unit, and its first cells."""
    sheet = log.sheets.get(option)
    is_unread = sheet is None and any(s.name.startswith(path.name) for s in log.sheets.values())
    read_as = {
        (kind, name): text
        for (file, kind, name), text in log.reading.items()
        if not is_unread and (file == sheet.name if sheet else file.startswith(path.name))
    }
    counts = [f"{name}: {text}" for (kind, name), text in read_as.items() if kind == "found"]
    about: dict[str, Any] = {"found": "A saved fit." if is_saved_fit(path) else "; ".join(counts)}
    with suppress(InputError):
        about["sheets"], about["sheet"] = workbook_tabs(path), read_as.get(("found", "sheet"))
    about["species"] = [(name, text) for (kind, name), text in read_as.items() if kind == "species"]
    if sheet is None:
        return about
    roles = {role: role_in_words(role) for role in sheet.roles}
    guessed = {header: role for role in roles for header in sheet.candidates(role)[:1]}
    columns, dated = [], _dated(sheet)
    headers = [name for kind, name in read_as if kind == "column"]
    for header in headers[: 5 * SHOWN_COLUMNS]:
        words, _, unit = read_as["column", header].partition(", ")
        role = words.replace(" ", "_")
        if words == NOT_USED:  # the job may have stopped before it came to that column
            role = "ignore" if log.is_ready else guessed.get(header, "ignore")
            if not log.is_ready and header in dated:
                role = words = f"visit of {dated[header]:.0f}"
        cells = sheet.cells.get_column(header, default=pl.Series()).head(5000).drop_nulls()
        columns.append(
            {
                "header": header,
                "role": role,
                "words": words,
                "unit": unit,
                "cells": cells.unique(maintain_order=True).head(SHOWN_ROWS).to_list(),
            }
        )
    about["found"] = about["found"] or f"rows: {sheet.cells.height:,}"
    return about | {"columns": columns, "roles": sorted(roles.items(), key=lambda r: r[1].lower())}


def _dated(sheet: Sheet) -> dict[str, float]:
    """The year in each header of a wide file."""
    with suppress(InputError):
        if not (sheet.has("year") or sheet.has("date")):
            return {header: time for header, (time, _) in dated_headers(sheet.quiet()).items()}
    return {}


def _lists(form: Form, verb: str, sheet: Sheet, values: Values, log: Log) -> Lists:
    """What a table's columns can serve for."""
    sheet = sheet.quiet()
    role_of = {header: role for role in sheet.roles for header in sheet.candidates(role)[:1]}
    is_region = "pool" in form.fields
    roles = GROUPING_ROLES if is_region else (*GROUPING_ROLES, "plot")
    dated = _dated(sheet)
    spare = [
        header
        for header in sheet.headers
        if header not in role_of
        and header not in dated
        and " of " not in log.reading.get((sheet.name, "column", header), "")  # a wide file's
    ]
    numeric = [header for header in spare if is_numeric(sheet, header)]
    kinds = {
        header: sheet.texts(header).drop_nulls().unique()
        for header in sheet.headers
        if (header in spare and not REMARKS.search(header)) or role_of.get(header) in roles
    }
    groups = [
        header
        for header, texts in kinds.items()
        if 1
        < len(texts)
        <= min(MOST_CODES if header in numeric else MOST_GROUPS, sheet.cells.height / 2)
        and not (header in numeric and texts.str.contains(r"[.,]\d*[1-9]").any())
    ]
    lists = {name: {h: h for h in groups} for name in ("by", "treatment")}
    lists["covariate"] = {
        header: header
        for header in (*groups, *numeric)
        if role_of.get(header) != "species"
        and (header in numeric or len(kinds[header]) <= MOST_TO_TICK)
        and not sheet.texts(header).has_nulls()
    }
    lists["only"] = dict(pair for header in groups for pair in _kinds(sheet, header, kinds[header]))
    if (treatment := sheet.named(values.get("treatment") or "treatment")) in kinds:
        lists["control"] = {name: name for name in in_order(kinds[treatment])}
    if verb == "turnover":
        lists["by"]["size"] = "Diameter class"
    if is_region and not sheet.has("estimate"):
        lists["measure"] = {header: header for header in numeric if sheet.has("year")}
        if "dbh" in sheet.roles:
            names = TREE_MEASURES if sheet.has("height") else TREE_MEASURES[:-1]
            lists["measure"] |= {name: name.replace("-", " ").capitalize() for name in names}
        lists["per"] = _divisors(lists["measure"], form, values)
    return lists


def _kinds(sheet: Sheet, header: str, texts: pl.Series) -> Iterator[tuple[str, str]]:
    """As `forms.arguments` takes them for `only`."""
    if len(texts) > MOST_TO_TICK or '"' in header:
        return
    is_text = sheet.holds_text(header)
    for text in in_order(texts):
        quoted = "'" + text.replace("'", "''") + "'"
        yield f'"{header}"={quoted if is_text else text.replace(",", ".")}', f"{header}: {text}"


def _doubt(warning: str, form: Form, verb: str, values: Values, space: Workspace) -> dict[str, Any]:
    """It has `answers` where it names values to give; else only the `fields` that it names."""
    text, answers, fields = template_of(warning), {}, {}
    for named in MENTION.finditer(text):
        option, value = named[1], named[2]
        if option not in form.fields or verb not in (named_field := form.fields[option]).verbs:
            continue
        is_example = not value or "HEADER" in value or text[: named.start()].endswith("as in ")
        if named_field.kind == "choice" and values.get(option):  # the user has said
            is_example = True
        if not is_example:
            words = (
                named_field.choices
                if named_field.kind == "choice" and len(named_field.choices) < 5
                else {}
            )
            for each in words or [value]:
                said = in_words(option, words.get(each) or named_field.choices.get(each, each))
                answers[option, each] = "Leave them out" if option == "where" else said.strip("“”")
        elif named_field.kind != "by file":
            fields[option] = named_field.label
    if len(filters := [key for key in answers if key[0] == "where"]) > 1:
        answers |= {key: f"Keep only {key[1]}" for key in filters}
    return {
        "text": space.without_paths(spell(warning, on_the_page)),
        "answers": [[*key, words] for key, words in answers.items()],
        "fields": list(fields.items()),
    }
