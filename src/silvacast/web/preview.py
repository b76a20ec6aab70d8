"""How a file's columns would be understood, for people to check before a run."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Reading, Roles
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.wide import dated_headers, short_year_headers

SHOWN_ROWS, SHOWN_COLUMNS = 4, 40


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
    found: dict[str, str | None] = dict.fromkeys(roles)
    for role in roles:
        with suppress(InputError):
            found[role] = sheet.find(role, ranked=role not in ("dbh", "growth"))
    shown = sheet.cells.select(sheet.cells[h] for h in sheet.headers[:SHOWN_COLUMNS])
    return Preview(
        sheet.headers,
        [header for header in sheet.headers if is_numeric(sheet, header)],
        shown.head(SHOWN_ROWS).rows(),
        sheet.cells.height,
        found,
        [] if found.get("year") else _years(sheet),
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
