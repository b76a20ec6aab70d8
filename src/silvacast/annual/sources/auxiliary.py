"""A yearly series from outside the plots, such as an aerial survey's."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import polars as pl

from silvacast.annual.sources.columns import AUXILIARY_ROLES
from silvacast.annual.survey.panels import Panels
from silvacast.core.arrays import FloatArray, IntArray, any_along
from silvacast.core.errors import InputError, listing, suggest
from silvacast.core.record import Log
from silvacast.fia.codes.measures import COMPONENTS, FLOWS, STOCK, STREAMS
from silvacast.tables.groups import TOTAL
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Reading, Source


@dataclass(frozen=True)
class Auxiliary:
    """`rows` has group (null where all share it), year and value. It `tracks` a variable."""

    tracks: str
    rows: pl.DataFrame

    def followed_by(self, variable: str) -> list[str]:
        """What the series follows of this variable: its STOCK, some of its streams, or nothing."""
        if self.tracks == variable:
            return [STOCK]
        signs = COMPONENTS.get(self.tracks.removeprefix(f"{variable} "))
        flows = list(compress(FLOWS, signs or ()))
        return [name for name, flow in STREAMS.items() if flow in flows and name != "reversion"]

    def logarithms(self, groups: Sequence[str], years: IntArray, last: int) -> FloatArray:
        """The logs less their mean, as (group, year); NaN where there is none, and after `last`.

        The groups' total has the sum of theirs. A zero counts as half the least that was seen.
        """
        logs = np.full((len(groups), len(years)), np.nan)
        rows = self.rows.filter(pl.col("year").is_between(years[0], last))
        for group_logs, group in zip(logs, groups, strict=True):
            chosen = rows.filter(pl.col("group").eq(group).fill_null(True) | (group == TOTAL))
            summed = chosen.group_by("year").agg(pl.col("value").sum()).sort("year")
            when, values = summed["year"].to_numpy(), summed["value"].to_numpy()
            if (values > 0).any():
                logged = np.log(np.maximum(values, values[values > 0].min() / 2))
                group_logs[when - years[0]] = logged - logged.mean()
        return logs


def read_auxiliary(
    source: Source, tracks: str | None, by: str | None, reading: Reading, log: Log
) -> Auxiliary:
    sheet = read_table(source, AUXILIARY_ROLES, reading, log, "auxiliary")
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


def check_auxiliary(
    auxiliary: Auxiliary, variables: list[str], with_flows: list[str], parts: list[Panels], log: Log
) -> None:
    """Refuses a series that tracks nothing known, or shares too few years with the panels.

    The measures `with_flows` have components that a series can follow.
    """
    one_way = [name for name, signs in COMPONENTS.items() if min(signs) >= 0]
    signed = [
        name
        for part in parts
        for name in compress(part.variables, any_along(part.negative > 0, (0, 1)))
    ]
    flows = [f"{measure} {name}" for measure in with_flows for name in one_way]
    known = [*with_flows, *one_way, *flows] if with_flows else []
    known += [name for name in variables if name.rpartition(" ")[0] not in with_flows]
    if auxiliary.tracks in signed and auxiliary.tracks not in flows:
        raise InputError(
            f"'{auxiliary.tracks}' can be negative, so no series can track it. Drop `auxiliary`.",
            "auxiliary",
        )
    if auxiliary.tracks not in known:
        raise InputError(
            f"The auxiliary series must follow a variable or a flow, and '{auxiliary.tracks}' is "
            f"neither. Name it with `tracks`. {suggest(auxiliary.tracks, known)}",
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
