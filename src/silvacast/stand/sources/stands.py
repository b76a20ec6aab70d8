"""Reads a run's files: a stand table, a cruise or a tree list gives one stand for each group."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from silvacast.census.columns import PLACES, PLOT
from silvacast.census.plots import with_plot_sizes
from silvacast.census.species import warn_of_doubtful_codes
from silvacast.census.unread import Column, Evidence, place_evidence
from silvacast.core.arrays import FloatArray, IntArray
from silvacast.core.errors import InputError, listing
from silvacast.core.limits import check_limit
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import ProductTables
from silvacast.stand.cruise.stand import Classes, Stand
from silvacast.stand.options import TableOptions
from silvacast.stand.result import Grouping
from silvacast.stand.sources.cruise import Cruise, open_cruise, tree_rows
from silvacast.stand.sources.design import expand, sample_of, with_areas
from silvacast.stand.sources.log_records import log_records
from silvacast.stand.sources.unread_columns import judge_columns
from silvacast.stand.sources.volumes_and_prices import read_product_tables
from silvacast.tables.groups import in_order
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet


@dataclass(frozen=True)
class Inputs:
    """What a run has read. `empty` names the groups that have plots, but no live tree."""

    source: Source
    cruise: Cruise
    stands: list[Stand]
    empty: list[str]
    grouping: Grouping
    product_tables: ProductTables


def read_inputs(source: Source, options: TableOptions, log: Log) -> Inputs:
    cruise = open_cruise(source, options, log)
    stands, empty, grouping = _read_stands(cruise, options)
    product_tables = read_product_tables(cruise.units, options, log)
    if options.area and not stands[0].per_area:
        raise InputError(
            "This is a list of trees, not a sample for `area` to scale. Give its `plot_size`, or "
            "drop `area`.",
            "area",
        )
    if options.area and options.by and grouping != "trees":
        log.note("`area` is taken as the area of each group.")
    return Inputs(source, cruise, stands, empty, grouping, product_tables)


def _read_stands(cruise: Cruise, options: TableOptions) -> tuple[list[Stand], list[str], Grouping]:
    """The stands, the names of the groups that have no live tree, and what the groups are."""
    sheet, units = cruise.sheet, cruise.units
    rows = with_plot_sizes(sheet, tree_rows(cruise, options), units.land, options)
    sheet, rows = _with_groups_as_places(sheet, rows, options.by)
    rows = with_areas(sheet, rows, units, options)
    judge_columns(cruise, sheet if rows["area"].count() else sheet.declining("area"), rows, options)
    is_tally = (
        rows["plot"].count()
        or options.baf
        or options.plot_size
        or sheet.find("baf")
        or sheet.find("plot_size")
    )
    is_tree_list = not sheet.find("trees", ranked=True) or rows["tree"].count()
    width = None if is_tally or is_tree_list else _table_width(sheet, rows, options)
    rows, per_area = expand(sheet, rows, units, exact=width is None, tallied=cruise.states_design)
    if not sheet.find("trees", ranked=True):
        _check_single_trees(sheet, rows)
    if width is None and rows["mortality"].sum():
        header = sheet.find("mortality")
        sheet.log.warn(
            f"{sheet.name}: '{header}' is read as a stand table's deaths, and its rows still count "
            f"as live trees. If it marks dead trees, give `column status={header}`."
        )
    share_plots = _share_plots(sheet, rows, options.by)
    grouping = _grouping(sheet, rows, options.by, share_plots)
    stands = {
        name: _stand(cruise, name, group_rows, options, width, per_area)
        for name, group_rows in _groups(sheet, rows, share_plots, options)
    }
    if not any(stands.values()):
        raise InputError(
            f"{sheet.name} has no live tree with a diameter. Check the columns, and `min_dbh`."
        )
    _record(cruise, rows)
    empty = [name for name, stand in stands.items() if stand is None]
    return list(filter(None, stands.values())), empty, grouping


def _with_groups_as_places(
    sheet: Sheet, rows: pl.DataFrame, by: str | None
) -> tuple[Sheet, pl.DataFrame]:
    """The sheet and rows, with groups as places if plots are numbered afresh in each."""
    header = sheet.groups(by)[0]
    role = next((role for role in PLACES if not rows[role].count()), None)
    if not (header and role and rows["plot"].count()) or _fills(sheet, by, *sheet.roles):
        return sheet, rows
    column = Column(sheet, header, rows.with_columns(value=sheet.texts(header)))
    labels = column.values.forward_fill()
    keys = rows.select(*PLOT, group=labels)
    cells, plots = keys.n_unique(), keys.n_unique(PLOT)
    if cells == plots and not column.values.has_nulls():
        return sheet, rows
    evidence, differs = place_evidence(column), plots < cells < plots * keys["group"].n_unique()
    if evidence == Evidence.SOME and differs:
        sheet.log.warn(
            f"{sheet.name}: '{header}' is taken to sort trees within the plots. If each of its "
            f"values has plots of its own, give `column {role}={header}`."
        )
    if evidence < Evidence.GOOD:
        return sheet, rows
    if differs:
        (sheet.log.note if evidence == Evidence.SURE else sheet.log.warn)(
            f"{sheet.name}: each value of '{header}' is taken to have plots of its own, though "
            f"their numbers recur. If it sorts trees within the plots, give "
            f"`column tree_class={header}`."
        )
    rows = rows.with_columns(labels.alias(role), group=labels.fill_null("(blank)"))
    return sheet.choosing(**{role: header}), rows


def _record(cruise: Cruise, rows: pl.DataFrame) -> None:
    """Records the trees and plots that were read, and warns of repeats and doubtful species."""
    trees = rows.filter(pl.col("weight") > 0)
    plots = rows.n_unique(PLOT) if rows["plot"].count() else 0
    cruise.census.record(trees.height, plots, rows["time"])
    named = trees.drop_nulls(["tree", "dbh"])
    again = named.filter(
        ~pl.struct(*PLOT, "time", "tree", "species", "dbh", "group").is_first_distinct()
    )
    if 0 < again.height < 0.2 * named.height and not cruise.states_design:
        cruise.sheet.log.warn(
            f"{cruise.sheet.name}: row {listing(again['row'], 5)} repeats a tree and its diameter, "
            "and counts again. Delete it, unless it is another stem."
        )
    if not cruise.states_design:
        size = pl.col("weight") * pl.col("dbh") ** 2
        shares = (
            trees.with_columns(share=size / size.sum()).group_by("species").agg(pl.sum("share"))
        )
        warn_of_doubtful_codes(cruise.sheet, cruise.region, dict(shares.rows()))


def _check_single_trees(sheet: Sheet, rows: pl.DataFrame) -> None:
    """Notes that each row is one tree; or refuses rows that look like a stand table's classes."""
    spare = [h for h in sheet.unread() if sheet.cells[h].str.contains(r"^[\d.,]+$").any()]
    sizes = rows["dbh"].drop_nulls().to_numpy()
    is_evenly_spaced = len(sizes) > 2 and np.ptp(np.diff(sizes)) < 1e-9 < np.ptp(sizes)
    if spare and not rows["plot"].count() and is_evenly_spaced:
        choice = (
            f"Give `column trees={spare[0]}`, or"
            if len(spare) == 1
            else f"If one of {listing(map(repr, spare))} counts all the trees, name it with "
            "`column trees=HEADER`. If they are species, give"
        )
        raise InputError(
            f"{sheet.name} looks like a stand table, but has no 'trees' column. {choice} a row for "
            "each species and class.",
            "column",
        )
    sheet.log.note(
        f"{sheet.name} has no count, so each row is one tree (`column trees=HEADER` overrides)."
    )


def _fills(sheet: Sheet, by: str | None, *roles: str) -> bool:
    """Whether the column of `by` is the first choice for any of the roles."""
    return any(sheet.groups(by)[0] in sheet.candidates(role)[:1] for role in roles)


def _share_plots(sheet: Sheet, rows: pl.DataFrame, by: str | None) -> bool:
    """Whether the groups are of trees within plots, and not of whole plots."""
    if not rows["plot"].count() or _fills(sheet, by, "year", "date"):
        return False
    tallied = rows.filter(pl.col("weight") > 0)
    mixed = tallied.select((pl.col("group").n_unique().over(*PLOT) > 1).any()).item()
    return mixed or _fills(sheet, by, "species", "tree_class")


def _grouping(sheet: Sheet, rows: pl.DataFrame, by: str | None, share_plots: bool) -> Grouping:
    if _fills(sheet, by, "species", "product", "grade", "tree_class"):
        return "trees" if share_plots or not rows["plot"].count() else "other"
    # Groups within one stand would each be given all of its area.
    divides_an_area = (pl.col("group").n_unique().over("part") > 1) & pl.col("area").is_not_null()
    is_whole = not rows.select(divides_an_area.any()).item()
    return "places" if _fills(sheet, by, *PLOT) and is_whole else "other"


def _groups(
    sheet: Sheet, rows: pl.DataFrame, share_plots: bool, options: TableOptions
) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each group's rows. A kind of tree has all the plots, as zeros where it is absent."""
    if share_plots:
        sheet.log.note(
            f"'{options.by}' describes trees, so each group is averaged over all the plots."
        )
        for group in in_order(rows.filter(pl.col("weight") > 0)["group"]):
            in_group = pl.col("group") == group
            yield (
                group,
                rows.with_columns(pl.col("weight") * in_group, pl.when(in_group).then("dbh")),
            )
        return
    if options.by and rows["plot"].count():
        sheet.log.note(
            f"'{options.by}' describes whole plots, so each group is averaged over its own."
        )
    if options.by and options.plots:
        sheet.log.warn(
            f"Every group is taken to have {options.plots} plots. If they differ, give empty plots "
            "a row each."
        )
    parts = rows.partition_by("group", as_dict=True)
    for group in in_order(rows["group"]):
        yield group, parts[group,]


def _stand(
    cruise: Cruise,
    group: str,
    rows: pl.DataFrame,
    options: TableOptions,
    width: float | None,
    per_area: bool,
) -> Stand | None:
    """One group's stand, or None if it has no live tree. `width` is a stand table's class width."""
    sheet, units = cruise.sheet, cruise.units
    rows = rows.with_columns(
        pl.col("species").fill_null("(blank)" if rows["species"].count() else "")
    )
    rows = rows.sort(
        "dbh", "species", "plot", "weight", "logs", "height", "product", "grade", "defect", "lost"
    )
    plots, strata, design = sample_of(sheet, rows, units, options)
    measured = (pl.col("dbh") >= (options.min_dbh or 0)).fill_null(False)
    plots = csr_array(plots[:, np.flatnonzero(rows.select(measured).to_series().to_numpy())])
    stems = rows.filter(measured)
    if not plots.sum():
        return None
    check_limit("trees in a stand", stems.height, sheet.name, "Split it with `by`.")
    dbh = stems["dbh"].to_numpy()
    if width:
        classes = Classes(float(dbh[0]), width)
    else:  # inch classes are centred on multiples of their width; metric ones start at them
        size = options.class_width or units.class_width
        origin = Classes(0 if units.name == "in" else size / 2, size)
        classes = Classes(float(origin.midpoint(origin.of(dbh[:1]))[0]), size)
    number = classes.of(dbh)
    check_limit(
        "diameter classes",
        number.max(),
        sheet.name,
        "Give a larger `class_width`, or check `units` and the largest diameter.",
    )
    species = in_order(stems["species"])
    return Stand(
        name=group,
        units=units,
        classes=classes,
        region=cruise.region,
        species_names=tuple(species),
        species=stems["species"]
        .replace_strict(species, range(len(species)), return_dtype=pl.Int64)
        .to_numpy(),
        dbh=dbh,
        rows=stems["row"].to_numpy(),
        logs=stems["logs"].to_numpy(),
        height=stems["height"].to_numpy(),
        form_class=stems["form_class"].to_numpy(),
        product=tuple(stems["product"]),
        grade=tuple(stems["grade"]),
        defect=stems["defect"].to_numpy(),
        lost=stems["lost"].to_numpy(),
        salvage=stems["salvage"].to_numpy(),
        plots=plots,
        strata=strata,
        design=replace(design, area=None) if cruise.states_design else design,
        exact=width is None,
        per_area=per_area,
        mortality=_by_class(number, stems["mortality"]),
        ingrowth=_by_class(number, stems["ingrowth"]),
        log_records=log_records(stems),
    )


def _by_class(number: IntArray, trees: pl.Series) -> FloatArray | None:
    """The (class,) sums of a stand table's column of trees, or None if it has none."""
    if not trees.sum():
        return None
    return np.asarray(np.bincount(number, trees.fill_null(0).to_numpy()), float)


def _table_width(sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> float | None:
    """The class width of a stand table, or None if the rows are single trees."""
    sizes = rows["dbh"].drop_nulls().unique().sort().to_numpy()
    if options.class_width:
        if not _even(sizes, options.class_width):
            sheet.log.note(
                f"{sheet.name}: the diameters are not {options.class_width:g} apart, so they are "
                "taken as exact."
            )
            return None
        return options.class_width
    if len(sizes) < 2:
        raise InputError(
            f"{sheet.name} has one class, so its width is unknown. Give `class_width`.",
            "class_width",
        )
    gaps = np.round(np.diff(sizes), 6)
    width = float(gaps.min())
    wider = gaps[np.flatnonzero(gaps == width)[-1] + 1 :]
    if (
        not _even(sizes, width)
        or np.median(gaps) > width
        or (len(wider) > 2 and np.ptp(wider) == 0)
    ):
        raise InputError(
            f"{sheet.name}: the classes {listing((f'{d:g}' for d in sizes), 12)} are uneven. "
            "Regroup them to one width; or give `class_width` if some are empty, or if rows are "
            "single trees.",
            "class_width",
        )
    return width


def _even(sizes: FloatArray, width: float) -> bool:
    steps = (sizes - sizes[:1]) / width
    return bool(np.allclose(steps, np.round(steps), rtol=0, atol=1e-3))
