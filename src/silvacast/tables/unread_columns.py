"""Warns of columns that were not read, but could change the answer.

A column is known by the words of its header or by its values. One that cannot matter, because it is
blank or the same throughout, raises no warning: people stop reading warnings that cry wolf.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import polars as pl

from silvacast.core.errors import listing
from silvacast.core.typed_text import typed_number
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.tables.status import DEAD_PART, DEAD_WORDS
from silvacast.tables.times import loose_times, spans_censuses

DEAD_CELL = rf"(?i)^\W*((standing|tree|is|found|now)\W+)?({DEAD_WORDS})\b"
NO_DEAD_TREE = rf"(?i){DEAD_PART}|dead\W+wood"
DATE_CELL = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})\b"


@dataclass(frozen=True)
class Concern:
    """`risk` and `cure` finish the warning, and may name the {header}."""

    applies: Callable[[Sheet, str], bool]
    risk: str
    cure: str


def warn_of_unread(sheet: Sheet, used: set[str], concerns: Iterable[Concern]) -> None:
    unread = [h for h in sheet.headers if h not in used and sheet.texts(h).count()]
    for concern in concerns:
        if found := [header for header in unread if concern.applies(sheet, header)]:
            unread = [header for header in unread if header not in found]
            cure = concern.cure.replace("{header}", found[0])
            sheet.log.warn(
                f"{sheet.name}: column {listing(map(repr, found), 4)} is not read, but "
                f"{concern.risk}. {cure}, or `column ignore={found[0]}` if it does not matter."
            )


def has_word(header: str, wanted: str, unwanted: str = "") -> bool:
    """Each of `wanted` and `unwanted` is some words, parted by spaces."""
    words = {*headers.parts(header), headers.key(header), headers.stem(header)}
    words |= {word.removesuffix(end) for word in words for end in ("s", "id", "cd", "no")}
    return bool(words & set(wanted.split())) and not words & set(unwanted.split())


def varies(sheet: Sheet, header: str) -> bool:
    return sheet.texts(header).n_unique() > 1


def is_positive_number(sheet: Sheet, header: str) -> bool:
    """In any row."""
    return any((typed_number(text) or 0) > 0 for text in sheet.texts(header).drop_nulls().unique())


def status_concern(counted_alive: pl.Series, has_status: bool) -> Concern:
    """`counted_alive` marks the sheet's rows that are taken for live trees."""

    def applies(sheet: Sheet, header: str) -> bool:
        cells = sheet.cells[header]
        if (
            cells.str.contains(DEAD_CELL) & ~cells.str.contains(NO_DEAD_TREE) & counted_alive
        ).any():
            return True
        if has_status or "status" in sheet.chosen or not varies(sheet, header):
            return False
        letters = set(cells.drop_nulls().str.to_lowercase())
        return letters in ({"l", "d"}, {"a", "d"}) or has_word(
            header,
            "status dead death died live alive living mort mortality snag fate survival survived "
            "condition harvested cut removed felled decay estado zustand",
            "crown top branch plot site native conservation soil",
        )

    return Concern(
        applies,
        "may mark dead or cut trees, which are now counted as alive",
        "Give `column status={header}`",
    )


def looks_like_times(sheet: Sheet, header: str) -> bool:
    """Of several censuses."""
    named = has_word(
        header,
        "year yr date census visit survey season cycle measurement remeasurement time "
        "fecha ano jahr",
        "planted planting origin established birth growth age ring entry entered created modified "
        "height death dead",
    )
    dated = sheet.cells[header].drop_nulls().str.contains(DATE_CELL).all()
    if not (named or dated):
        return False
    times = loose_times(sheet, header)
    return spans_censuses(times) if times.count() else varies(sheet, header)


def is_another_diameter(sheet: Sheet, header: str, diameter: str) -> bool:
    """Such as DBH2, for a second stem or a second visit."""
    if "dbh" in sheet.chosen or not re.fullmatch(
        r"(dbh|dia|diam|diameter|dap|d|stem)\d+", headers.stem(header)
    ):
        return False
    differs = sheet.texts(header) != sheet.texts(diameter)
    return is_positive_number(sheet, header) and bool(differs.sum() > 0.1 * differs.count())
