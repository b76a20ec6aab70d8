"""A yearly series from outside the plots, such as an aerial survey's."""

from __future__ import annotations

from dataclasses import dataclass

import polars as pl

from silvacast.annual.sources.columns import AUXILIARY_ROLES
from silvacast.annual.survey.panels import Panels
from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.record import Log
from silvacast.tables.read import read_table
from silvacast.tables.reading import Reading, Source


@dataclass(frozen=True)
class Auxiliary:
    """`rows` has group (null where all share it), year and value. It `tracks` a variable."""

    tracks: str
    rows: pl.DataFrame


def read_auxiliary(
    source: Source, tracks: str | None, by: str | None, reading: Reading, log: Log
) -> Auxiliary:
    sheet = read_table(source, AUXILIARY_ROLES, reading, log)
    year, group = sheet.need("year", ranked=True), sheet.named(by) if by else None
    rest = [header for header in sheet.headers if header not in (year, group)]
    header = rest[0] if len(rest) == 1 else sheet.need("auxiliary")
    sheet = sheet.without(
        sheet.years(year).is_null() | sheet.numbers(header).is_null(), "with no year or value"
    )
    rows = sheet.rows.to_frame().with_columns(
        group=sheet.cells[group] if group else pl.lit(None, pl.String),
        year=sheet.years(year).floor().cast(pl.Int64),
        value=sheet.numbers(header, low=0),
    )
    sheet.refuse(
        rows.select("group", "year").is_duplicated(), year, "appears twice", "Keep one row a year."
    )
    return Auxiliary(tracks or header, rows)


def check_auxiliary(auxiliary: Auxiliary, known: list[str], parts: list[Panels], log: Log) -> None:
    if auxiliary.tracks not in known:
        raise InputError(
            f"The auxiliary series must follow a variable or a flow, and '{auxiliary.tracks}' is "
            f"neither. Name it with --tracks. {suggest(auxiliary.tracks, known)}",
            "tracks",
        )
    years = {int(year) for part in parts for year in part.years}
    if len(years & set(auxiliary.rows["year"])) < 3:
        raise InputError(
            "The auxiliary series shares under three years with the panels, so its scale is "
            "unknown. Add years.",
            "auxiliary",
        )
    if outside := sorted(set(auxiliary.rows["year"]) - years):
        log.note(
            f"The auxiliary values of {listing(outside)} lie outside the panels' years, and are "
            "not used."
        )
