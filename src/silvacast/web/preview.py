"""A guess at a file's columns, for the released route `columns`. The page itself uses `checks`."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from silvacast import fia
from silvacast.core.errors import InputError, listing
from silvacast.core.record import Log
from silvacast.tables.reading.file_kinds import is_fiadb, is_saved_fit
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Reading, Roles
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.wide import dated_headers, short_year_headers
from silvacast.web.forms import Form

SHOWN_ROWS, SHOWN_COLUMNS = 4, 40
IN_DATED_HEADERS = ("year", "date", "dbh", "circumference", "status", "pom")


@dataclass(frozen=True)
class Preview:
    """`roles` has the header for each: None where none or several fit. A wide file has `years`."""

    headers: list[str]
    numeric: list[str]
    rows: list[tuple[str | None, ...]]
    count: int
    roles: dict[str, str | None]
    years: list[int]


def preview(path: Path, roles: Roles, reading: Reading) -> Preview:
    sheet = read_table(path, roles, reading, Log())
    headers_by_role: dict[str, str | None] = dict.fromkeys(roles)
    for role in roles:
        with suppress(InputError):
            headers_by_role[role] = sheet.find(role, ranked=role not in ("dbh", "growth"))
    shown = sheet.cells.select(sheet.cells[h] for h in sheet.headers[:SHOWN_COLUMNS])
    return Preview(
        sheet.headers,
        [header for header in sheet.headers if is_numeric(sheet, header)],
        shown.head(SHOWN_ROWS).rows(),
        sheet.cells.height,
        headers_by_role,
        [] if headers_by_role.get("year") else _years(sheet),
    )


def is_numeric(sheet: Sheet, header: str) -> bool:
    with suppress(InputError):
        return 2 * sheet.numbers(header, strict=False).count() > sheet.texts(header).count()
    return False


def _years(sheet: Sheet) -> list[int]:
    with suppress(InputError):
        dated = dated_headers(sheet) or short_year_headers(
            sheet, ("d", *sheet.roles.get("dbh", ()))
        )
        return sorted({int(time) for time, _ in dated.values()})
    return []


def describe(path: Path, form: Form, sheet: str | None) -> dict[str, Any]:
    """A source's first rows, and a guess at its columns that needs no options."""
    if is_saved_fit(path):
        return _known("A saved fit.", {})
    if is_fiadb(path):
        lists = fia.choices_in(path) if "pool" in form.fields else {}
        return _known(
            "Read as FIADB.", {name: names for name, names in lists.items() if name in form.fields}
        )
    table = preview(path, form.fields["source"].parameter.option.roles or {}, Reading(sheet=sheet))
    about, years = f"{table.count:,} rows.", table.years
    if years:
        about += f" The years are in the headers: {listing((f'{year:.0f}' for year in years), 40)}."
    used = {table.roles.get(role) for role in ("year", "date", "plot", "stratum", "stratum_weight")}
    named = [(header, header) for header in table.headers]
    measures = [(header, header) for header in table.numeric if header not in used and not years]
    return {
        "about": f"{about} Correct any column that was misunderstood.",
        "headers": table.headers,
        "rows": table.rows,
        "count": table.count,
        "roles": {role: table.roles[role] for role in form.shown},
        "dated_roles": IN_DATED_HEADERS if years else (),
        "lists": {"measure": measures, "by": named, "covariate": named},
    }


def _known(text: str, lists: Mapping[str, Mapping[str, str]]) -> dict[str, Any]:
    """Lists go as pairs, because a script sorts an object's keys if they are numbers."""
    pairs = {option: list(names.items()) for option, names in lists.items()}
    return {"known": text, "about": text, "lists": pairs}
