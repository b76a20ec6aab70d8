"""A tree table's rows, as the visits of its plots and the records of its trees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from silvacast.annual.options import PopulationOptions
from silvacast.annual.sources.columns import COUNTS
from silvacast.annual.sources.plots.design import plot_names
from silvacast.annual.sources.trees.amounts import basal_area
from silvacast.annual.sources.trees.histories import STATES
from silvacast.census.plots import with_plot_sizes
from silvacast.census.read import Census, read_census
from silvacast.census.sizes import HECTARES, PER_AREA_HEADERS, converted
from silvacast.census.status import LOST, fates
from silvacast.core.errors import InputError, count, listing
from silvacast.core.options import several
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet

HAS_TREE = pl.col("name").is_not_null() | pl.col("dbh").is_not_null()


def read_records(sheet: Sheet, options: PopulationOptions) -> Census:
    """The table as a census, whose rows gain cluster, year, name, state, death_year and sizes.

    The sizes are `baf` and `plot_size`.

    Diameters are in inches or centimetres, and `plot` is a plot's whole name.
    """
    if not sheet.has("plot") and (stands := sheet.candidates("stand")):
        sheet = sheet.choosing(plot=stands[0], stand="")
    sheet.need("plot", ranked=True)
    census = read_census(
        sheet,
        options.units,
        repeated=True,
        census_years=several(options.census_years),
        also_live=LOST,
        needs_names=False,
    )
    sheet, rows = census.sheet, census.rows
    unit, land = ("in", "acre") if census.unit == "in" else ("cm", "ha")
    dated = sheet.find("death_year", ranked=True)
    rows = rows.with_columns(
        dbh=converted(rows["dbh"], census.unit, unit).round(9),
        year=_years(census),
        name="tree",
        state=fates(census.rows, census.columns.get("status", "")).cast(pl.String).cast(STATES),
        death_year=sheet.years(dated).floor() if dated else pl.lit(None, pl.Float64),
    )
    rows = rows.with_columns(plot_names(sheet, _plots(sheet, rows)))
    rows = _with_sizes(sheet, rows, land, options)
    census = replace(census, rows=rows, unit=unit)
    spoiled = rows.filter(pl.col("text").is_not_null(), pl.col("state").fill_null("live") == "live")
    if len(spoiled):
        sheet.log.warn(
            f"{sheet.name}: the diameter is no number in row {listing(spoiled['row'], 5)}, and is "
            "taken as blank. Correct it."
        )
    undated = pl.col("year").is_null() | pl.col("plot").is_null()
    sheet.log.leave_out(sheet.name, "with no year or plot", rows.filter(undated)["row"])
    census = census.only(rows.select(~undated).to_series())
    return _without_lost_plots(_in_whole_visits(census))


def _years(census: Census) -> pl.Series:
    """Each row's panel year, which need not be that of its date."""
    sheet = census.sheet
    header = "year" if census.is_wide else census.columns.get("year")
    return (sheet.years(header) if header else census.rows["time"]).floor().cast(pl.Int64)


def _plots(sheet: Sheet, rows: pl.DataFrame) -> pl.Series:
    """Each row's plot, after its stand or stratum where plots are numbered afresh in those."""
    rows = rows.with_columns(cluster=sheet.role_texts("cluster"))
    visit = ["cluster", "plot", "year"]
    stated = {role: rows.drop_nulls(role) for role in ("stand", "stratum") if rows[role].count()}
    places = [
        role
        for role, with_role in stated.items()
        if with_role.n_unique([role, *visit]) > with_role.n_unique(visit)
    ]
    for role in places:
        (sheet.log.warn if role == "stratum" else sheet.log.note)(
            f"{sheet.name}: plots' names recur under '{sheet.find(role, ranked=True)}', and are "
            "taken for different plots."
        )
    whole = pl.concat_str(*places, "plot", separator="/", ignore_nulls=True)
    return rows.select(pl.when(pl.col("plot").is_not_null()).then(whole)).to_series()


def _with_sizes(
    sheet: Sheet, rows: pl.DataFrame, land: str, options: PopulationOptions
) -> pl.DataFrame:
    """Adds `baf` and `plot_size`. A count of trees, or of trees an area, implies a plot's size."""
    rows = with_plot_sizes(sheet, rows, land, options)
    is_sized = rows["baf"].count() or rows["plot_size"].count()
    header = sheet.find("trees", ranked=True)
    if options.break_dbh and not (rows["dbh"] >= options.break_dbh).any():
        sheet.log.warn("No tree reaches `break_dbh`, which is in inches or centimetres.")
    if header is None and is_sized:
        return rows
    if header is None or (
        not is_sized and "trees" not in sheet.chosen and sheet.goes_by(header, COUNTS)
    ):
        raise InputError(
            f"{sheet.name} has trees, but not their plots' size. Give `plot_size` in "
            f"{'acres' if land == 'acre' else 'hectares'} or `baf`; or a column 'plot_size', or "
            "one of the trees that each stands for, as `column trees=HEADER`.",
            "plot_size",
        )
    if is_sized and sheet.goes_by(header, COUNTS) and not headers.unit(header, ("acre", "ha")):
        counts = sheet.numbers(header, low=0).replace(0, None).fill_null(1)
        if (counts != 1).any():
            sheet.log.warn(
                f"{sheet.name}: each row is taken for as many trees as '{header}' says. If it is "
                "one, give `column trees=`."
            )
        return rows.with_columns(pl.col("baf") * counts, pl.col("plot_size") / counts)
    stated = PER_AREA_HEADERS.get(headers.key(header)[:3])
    per = stated or headers.unit(header, ("acre", "ha")) or land
    sheet.read_as(header, "trees", f"per {per}")
    trees = sheet.numbers(header, low=0).replace(0, None) * (HECTARES[land] / HECTARES[per])
    if is_sized:
        by_size = rows.select(trees_per_area(land == "ha")).to_series()
        if ((trees / by_size - 1).abs() > 0.02).any():
            sheet.log.warn(
                f"{sheet.name}: the plots' size is used, but '{header}' says that trees stand for "
                "other numbers. Drop the size to use that column."
            )
        return rows
    rows = rows.with_columns(plot_size=1 / trees)
    blank = rows.select(
        pl.col("plot_size").is_null() & pl.col("dbh").is_not_null() & (pl.col("state") == "live")
    )
    sheet.refuse(blank.to_series(), header, "is no live tree's expansion", "Fill it in.")
    return rows


def trees_per_area(metric: bool) -> pl.Expr:
    """The trees an acre or a hectare that a tallied tree stands for."""
    return pl.coalesce(pl.col("baf") / basal_area(pl.col("dbh"), metric), 1 / pl.col("plot_size"))


def _in_whole_visits(census: Census) -> Census:
    """Makes one visit of a plot that was measured partly in one year and partly in the next."""
    rows, year = census.rows, pl.col("year")
    years = rows.select("plot", "year").unique().sort("plot", "year")
    following = years.filter(year.diff() == 1, pl.col("plot") == pl.col("plot").shift())
    if following.is_empty() or census.is_wide:
        return census
    seen = rows.filter(pl.col("state") == "live").select("plot", "name", "year").drop_nulls()
    earlier = seen.unique().with_columns(year + 1, again=True)
    shared = seen.join(following, on=["plot", "year"]).join(earlier, on=seen.columns, how="left")
    shared = shared.join(earlier, on=["plot", "year"], how="semi")
    late = shared.group_by("plot", "year").agg(pl.col("again").is_not_null().mean())
    late = late.filter(pl.col("again") < 0.05).select("plot", "year", late=True)
    if late.height:
        census.sheet.log.note(
            f"{census.sheet.name}: {count(late.height, 'visit')} ran on into the next year (plot "
            f"{listing(late['plot'].unique().sort(), 5)}), and counts in the year that it began."
        )
    rows = rows.join(late, on=["plot", "year"], how="left", maintain_order="left")
    return replace(census, rows=rows.with_columns(year - pl.col("late").is_not_null()).drop("late"))


def _without_lost_plots(census: Census) -> Census:
    """Drops the visits that were not made: those whose trees are lost, and a wide file's blanks."""
    rows, state, visit = census.rows, pl.col("state"), ("plot", "year")
    visits = rows.group_by(visit).agg(
        any_tree=state.is_in(["live", "dead", "cut"]).any(),
        said=state.eq_missing("lost").any(),
        blank=pl.col("status").is_null().all() & HAS_TREE.any(),
    )
    lost = visits.filter(~pl.col("any_tree"), pl.col("said") | (pl.col("blank") & census.is_wide))
    lost = lost.select(visit).sort(visit)
    if lost.height:
        census.sheet.log.note(
            f"{census.sheet.name}: {count(lost.height, 'visit')} found no tree alive, dead or cut, "
            "and are taken as not made: "
            f"{listing((f'plot {plot} in {year}' for plot, year in lost.rows()), 5)}."
        )
        marked = rows.select(visit).join(
            lost.with_columns(lost=True), visit, "left", maintain_order="left"
        )
        return census.only(marked["lost"].is_null())
    return census


def visit_facts(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """One row for each visit, in order, with its `time`, and the `interval` since the last."""
    is_dated = bool((rows["time"] % 1 != 0).any())
    visits = rows.group_by("plot", "year").agg(
        pl.col(columns).drop_nulls().first(), time=pl.median("time") + (0 if is_dated else 0.5)
    )
    plot, time = pl.col("plot"), pl.col("time").fill_null(pl.col("year") + 0.5)
    return visits.sort("plot", "year").with_columns(
        visit=pl.int_range(pl.len()),
        time=time,
        interval=pl.when(plot == plot.shift()).then(time.diff().clip(lower_bound=0.1)),
        final=plot.ne_missing(plot.shift(-1)),
    )
