"""What the page shows of an uploaded source, and the lists of choices that the source allows."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from silvacast import fia
from silvacast.core.errors import listing
from silvacast.tables.file_kinds import is_fiadb, is_saved_fit
from silvacast.tables.preview import preview
from silvacast.tables.reading import Reading
from silvacast.web.forms import Form

IN_DATED_HEADERS = ("year", "date", "dbh", "circumference", "status", "pom")


def describe(path: Path, form: Form, sheet: str | None) -> dict[str, Any]:
    if is_saved_fit(path):
        return _known("A saved fit.", {})
    if is_fiadb(path):
        return _known("Read as FIADB.", fia.choices_in(path) if form.reads_fiadb else {})
    found = preview(path, form.roles, Reading(sheet=sheet))
    about, years = f"{found.count:,} rows.", found.years
    if years:
        about += f" The years are in the headers: {listing((f'{year:.0f}' for year in years), 40)}."
    used = {found.roles.get(role) for role in ("year", "date", "plot", "stratum", "stratum_weight")}
    named = {header: header for header in found.headers}
    measures = {header: header for header in found.numeric if header not in used and not years}
    return {
        "about": f"{about} Correct any column that was misunderstood.",
        "headers": found.headers,
        "rows": found.rows,
        "count": found.count,
        "roles": {role: found.roles[role] for role in form.shown},
        "dated_roles": IN_DATED_HEADERS * bool(years),
        "lists": _in_order({"measure": measures, "by": named, "covariate": named}),
    }


def _known(text: str, lists: Mapping[str, Mapping[str, str]]) -> dict[str, Any]:
    return {"known": text, "about": text, "lists": _in_order(lists)}


def _in_order(lists: Mapping[str, Mapping[str, str]]) -> dict[str, list[tuple[str, str]]]:
    """As pairs, because a script sorts an object's keys if they are numbers."""
    return {option: list(names.items()) for option, names in lists.items()}
