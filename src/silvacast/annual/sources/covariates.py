"""Values that are known everywhere: each area's true means, and for FIADB those of its plots."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from silvacast.annual.options import EstimateOptions
from silvacast.annual.sources.columns import COVARIATE_ROLES, NOT_VARIABLES, PLOT_KEY_ROLES
from silvacast.core.arrays import BoolArray, FloatArray, IntArray
from silvacast.core.errors import InputError, count, listing, suggest, year_listing
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.fia.selection.records import column_meant
from silvacast.geography.polygons import OUTSIDE
from silvacast.tables.groups import BLANK, CROSSED, loosely
from silvacast.tables.reading import headers
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.reading.spellings import MISSING_CODES


@dataclass(frozen=True)
class PlotCovariates:
    """`rows` has the columns of FIADB's visits that are its `keys`, and then the covariates."""

    file: str
    keys: list[str]
    rows: pl.DataFrame


@dataclass(frozen=True)
class Covariates:
    """The areas' true means, as `values` (row, covariate). Each row has its area and any year.

    Without `years`, an area's means hold for all years.
    """

    file: str
    names: tuple[str, ...]
    areas: list[str]
    years: IntArray | None
    values: FloatArray
    of_plots: PlotCovariates | None

    def means(
        self, areas: Sequence[str], aliases: Mapping[str, str], years: IntArray
    ) -> FloatArray:
        """The means as (area, year, covariate); NaN for leftover plots that the file omits."""
        number = {area: n for n, area in enumerate(areas)}
        known = {loosely(other): number[area] for other, area in aliases.items() if area in number}
        known |= {loosely(area): n for area, n in number.items()}
        means = np.full((len(areas), len(years), len(self.names)), np.nan)
        spelled: dict[int, str] = {}
        for row, area in enumerate(self.areas):
            position = number.get(area, known.get(loosely(area)))
            when = slice(None) if self.years is None else years == self.years[row]
            if position is None:
                continue
            if not np.isnan(means[position, when]).all():
                raise InputError(
                    f"{self.file} gives one area twice, as '{spelled[position]}' and as '{area}'. "
                    "Keep one row for each area and year.",
                    "covariates",
                )
            means[position, when] = self.values[row]
            spelled.setdefault(position, area)
        lacking = np.isnan(means[..., 0])
        lacking[np.isin(areas, [BLANK, OUTSIDE]) & lacking.all(axis=1)] = False
        if lacking.any():
            raise InputError(self._lacks(areas, years, lacking), "covariates")
        return means

    def _lacks(self, areas: Sequence[str], years: IntArray, lacking: BoolArray) -> str:
        """The message for the means that are `lacking`, which is (area, year)."""
        absent = [area for area, gaps in zip(areas, lacking, strict=True) if gaps.all()]
        if absent and absent != [""] and (self.years is None or np.isin(self.years, years).any()):
            return (
                f"{self.file} has no row for {count(len(absent), 'area')} of the plots: "
                f"{listing(absent, 6)}. Its own are {listing(dict.fromkeys(self.areas), 3)}. Add "
                "the missing ones, spelled as the plots have them."
            )
        short = [area for area, gaps in zip(areas, lacking, strict=True) if gaps.any()]
        where = f" in {listing(short, 4)}" if len(short) < len(areas) else ""
        return (
            f"{self.file} has no values for {year_listing(years[lacking.any(axis=0)].tolist())}"
            f"{where}. It needs each year from {years[0]}, the earliest visit, to {years[-1]}, the "
            "last estimate. Add them, or leave those years out with `where` or a shorter "
            "`forecast`."
        )


def read_covariates(source: Source, options: EstimateOptions, log: Log) -> Covariates:
    sheet = read_table(source, COVARIATE_ROLES, options, log, "covariates")
    year = sheet.find("year", ranked=True)
    by = [_area_header(sheet, name) for name in options.groupings]
    keys = NOT_VARIABLES.union(*COVARIATE_ROLES.values())
    rest = [header for header in sheet.headers if header not in (year, *by)]
    names = [
        header
        for header in rest
        if headers.key(header) not in keys and sheet.numbers(header, strict=False).count()
    ]
    if not names:
        raise InputError(f"{sheet.name} has no column of numbers for a covariate. Add one.")
    check_limit("variables", len(names), sheet.name, "Keep fewer covariates.")
    if others := [header for header in rest if header not in names]:
        log.note(f"{sheet.name}: {listing(others)} not read as covariates.")

    labels = [pl.lit(sheet.cells[header].fill_null(BLANK)) for header in by] or [pl.lit("")]
    rows = sheet.rows.to_frame().with_columns(area=pl.concat_str(labels, separator=CROSSED))
    if year:
        sheet.refuse(sheet.years(year).is_null(), year, "is no year", "Fill it in.")
        rows = rows.with_columns(year=sheet.years(year).floor().cast(pl.Int64))
    cure = "Keep one row for each area and year." if by else "Keep one row a year, or give `by`."
    repeated = rows.select(~pl.struct(pl.exclude("row")).is_first_distinct()).to_series()
    sheet.refuse(repeated, year or [*by, *names][0], "repeats an earlier row", cure)
    return Covariates(
        sheet.name,
        tuple(names),
        rows["area"].to_list(),
        rows["year"].to_numpy() if year else None,
        covariate_columns(sheet, names, sheet.name).to_numpy(),
        _read_plot_covariates(options, names, sheet.name, log),
    )


def _area_header(sheet: Sheet, by: str) -> str:
    role = "county" if column_meant(by) == "COUNTYCD" or headers.key(by) == "fips" else None
    header = sheet.named(by) or sheet.named(column_meant(by))
    if not header and role:
        header = sheet.find(role, ranked=True)
    if header:
        return header
    raise InputError(
        f"{sheet.name} has no column '{by}', which `by` names; its header is "
        f"{listing(sheet.headers)}. Add it, with each area's own means.",
        "covariates",
    )


def covariate_columns(sheet: Sheet, names: Sequence[str], means_file: str) -> pl.DataFrame:
    """The sheet's covariates, as 'covariate 0' and so on. Every row must have each of them."""
    columns = []
    for number, name in enumerate(names):
        if not (header := sheet.named(name)):
            raise InputError(
                f"{sheet.name} has no column '{name}', which {means_file} gives as a covariate. "
                f"{suggest(name, sheet.headers)} Add each plot's value, or give "
                f"`column ignore={name}`.",
                "covariates",
            )
        values = sheet.numbers(header, required=True)
        sheet.refuse(values.is_null(), header, "is a missing covariate", "Fill it in.")
        columns.append(values.alias(f"covariate {number}"))
    return pl.DataFrame(columns)


def _read_plot_covariates(
    options: EstimateOptions, names: Sequence[str], means_file: str, log: Log
) -> PlotCovariates | None:
    """The table of `plot_covariates`, if one is given."""
    if options.plot_covariates is None:
        return None
    sheet = read_table(options.plot_covariates, PLOT_KEY_ROLES, options, log, "plot_covariates")
    if visit := sheet.find("visit", ranked=True):
        keys = [sheet.texts(visit).alias("visit")]
    elif sheet.find("plot") and sheet.find("county", ranked=True):
        columns = {"state": "STATECD", "county": "COUNTYCD", "plot": "PLOT", "year": "year"}
        given = {name: sheet.find(role, ranked=True) for role, name in columns.items()}
        keys = [sheet.numbers(header).alias(name) for name, header in given.items() if header]
    else:
        raise InputError(
            f"{sheet.name} does not say which plot a row is of. Add the column PLT_CN; or "
            "COUNTYCD and PLOT, with INVYR if the values change.",
            "plot_covariates",
        )
    rows = pl.DataFrame(keys)
    if "COUNTYCD" in rows.columns and (rows["COUNTYCD"] > 1000).all():  # FIPS codes
        rows = rows.with_columns(
            STATECD=pl.col("COUNTYCD") // 1000, COUNTYCD=pl.col("COUNTYCD") % 1000
        )
    header = visit or sheet.need("plot")
    sheet.refuse(rows.is_duplicated(), header, "appears twice", "Keep one row for each visit.")
    return PlotCovariates(
        sheet.name, rows.columns, rows.hstack(covariate_columns(sheet, names, means_file))
    )


def plot_covariates(covariates: Covariates, visits: pl.DataFrame) -> FloatArray | None:
    """FIADB's covariates as (visit, covariate): from `plot_covariates`, or else from PLOT."""
    given, columns = covariates.of_plots, [name.upper() for name in covariates.names]
    if given:
        keys = visits.select(pl.col(name).cast(given.rows[name].dtype) for name in given.keys)
        values = keys.join(given.rows, on=given.keys, how="left", maintain_order="left")
        values = values.drop(given.keys)
    elif set(columns) <= set(visits.columns):
        numbers = pl.col(columns).cast(pl.Float64, strict=False)
        values = visits.select(
            pl.when(numbers.is_finite(), ~numbers.is_in(MISSING_CODES)).then(numbers)
        )
    elif set(columns) & set(visits.columns):
        absent = [name for name in covariates.names if name.upper() not in visits.columns]
        raise InputError(
            f"PLOT has some covariates of {covariates.file}, but not {listing(absent)}. Give all "
            f"of them as `plot_covariates`, or give `column ignore={absent[0]}`.",
            "plot_covariates",
        )
    else:
        return None
    blank = values.select(pl.any_horizontal(pl.all().is_null())).to_series()
    if (lacking := visits.filter(blank).unique("visit", maintain_order=True)).height:
        raise InputError(
            f"{given.file if given else 'PLOT'} lacks the covariates of "
            f"{count(lacking.height, 'plot visit')}, of {year_listing(set(lacking['year']))} (CN "
            f"{listing(lacking['visit'], 3)}). Every visit needs them, with or without forest.",
            "plot_covariates",
        )
    return values.to_numpy()
