"""How a file's columns would be understood, for people to check before a run."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.tables.read import read_table
from silvacast.tables.reading import Reading, Roles

SHOWN_ROWS, SHOWN_COLUMNS = 4, 40


def preview(path: Path, roles: Roles, reading: Reading) -> dict[str, Any]:
    """The headers, some rows, and the header for each role: None where none or several fit."""
    sheet = read_table(path, roles, reading, Log())
    found: dict[str, str | None] = dict.fromkeys(roles)
    for role in roles:
        with suppress(InputError):
            found[role] = sheet.find(role, ranked=role not in ("dbh", "growth"))
    shown = sheet.cells.select(sheet.cells[h] for h in sheet.headers[:SHOWN_COLUMNS]).head(
        SHOWN_ROWS
    )
    return {
        "headers": sheet.headers,
        "rows": shown.rows(),
        "count": sheet.cells.height,
        "roles": found,
    }
