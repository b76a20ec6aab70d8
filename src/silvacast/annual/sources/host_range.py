"""A list of the plots or counties that lie within the host's range."""

from __future__ import annotations

import polars as pl

from silvacast.annual.sources.columns import HOST_RANGE_ROLES
from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Reading, Source
from silvacast.tables.reading.sheet import Sheet


def read_host_range(source: Source, reading: Reading, log: Log) -> pl.DataFrame:
    sheet = read_table(source, HOST_RANGE_ROLES, reading, log, "host_range")
    headers = {
        role: header for role in HOST_RANGE_ROLES if (header := sheet.find(role, ranked=True))
    }
    if not {"county", "plot"} & set(headers):
        raise InputError(
            f"{sheet.name} has no 'plot' or 'county' column. Put that header above the list.",
            "host_range",
        )
    blank = _keys(sheet, headers).select(pl.any_horizontal(pl.all().is_null())).to_series()
    return _keys(sheet.without(blank, "with a blank"), headers).unique()


def rows_within(sheet: Sheet, listed: pl.DataFrame) -> Sheet:
    """A plot table's rows within the range. What lies outside is no part of the population."""
    wanted = [role for role in ("county", "plot") if role in listed.columns]
    inside = _within(
        _keys(sheet, {role: sheet.need(role, ranked=True) for role in wanted}),
        listed.select(wanted).unique(),
    )
    if not inside.any():
        raise InputError(
            f"No row of {sheet.name} is in the host's range. Check the list.", "host_range"
        )
    sheet.log.note(
        f"{inside.sum():,} of {len(inside):,} rows are in the host's range; means and `area` are "
        "for the range alone."
    )
    return sheet.only(inside)


def visits_within(visits: pl.DataFrame, listed: pl.DataFrame) -> pl.Series:
    """Whether each of FIADB's visits is within the range.

    A county may be listed by its code or its five-digit FIPS code; a plot by its number or its CN.
    """
    state, county = pl.col("STATECD").cast(pl.Int64), pl.col("COUNTYCD").cast(pl.Int64)
    inside = pl.repeat(False, visits.height, eager=True)
    for county_code in (county, 1000 * state + county):
        for plot in (pl.col("PLOT").cast(pl.Int64), pl.col("visit")):
            inside |= _within(
                visits.select(state=state, county=county_code, plot=plot).cast(pl.String), listed
            )
    if not inside.any():
        raise InputError(
            "No plot is in the host's range. List FIA's codes: COUNTYCD, and PLOT or CN.",
            "host_range",
        )
    return inside


def _keys(sheet: Sheet, headers: dict[str, str]) -> pl.DataFrame:
    """The columns under `headers`, by role, in lower case and without leading zeros."""
    return pl.DataFrame(
        {
            role: sheet.texts(h).str.to_lowercase().str.replace(r"^0+(\d)", "$1")
            for role, h in headers.items()
        }
    )


def _within(keys: pl.DataFrame, listed: pl.DataFrame) -> pl.Series:
    """Whether each row of `keys` is among those `listed`."""
    return keys.join(
        listed.with_columns(inside=True), on=listed.columns, how="left", maintain_order="left"
    )["inside"].fill_null(False)
