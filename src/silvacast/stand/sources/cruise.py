"""Opens a cruise, of whatever kind: its one census, its units, its region and its typed rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from silvacast.census import sizes
from silvacast.census.columns import PLOT
from silvacast.census.fvs import Fvs, read_fvs
from silvacast.census.plots import with_plot_table
from silvacast.census.read import Census, read_census
from silvacast.census.sizes import CENTIMETRES
from silvacast.census.species import Region, region_of
from silvacast.census.status import is_yes_or_no, status_header
from silvacast.census.unread import OF_A_TREE, Column
from silvacast.census.visits import census_numbers
from silvacast.core.errors import InputError, listing
from silvacast.core.options import several
from silvacast.core.record import Log
from silvacast.stand.cruise.stand import UNITS, Units
from silvacast.stand.options import DamageOptions, TableOptions
from silvacast.stand.sources.columns import ROLES
from silvacast.stand.sources.log_records import log_columns, one_row_a_tree
from silvacast.stand.sources.tree_marks import (
    DAMAGED,
    form_classes,
    quality_columns,
    unreadable_roles,
    with_damage,
    with_felled_trees,
)
from silvacast.tables.reading import headers
from silvacast.tables.reading.find_table import read_table
from silvacast.tables.reading.options import Source
from silvacast.tables.reading.sheet import Sheet
from silvacast.tables.where import all_of, meeting
from silvacast.trees.ecodivisions import EASTERN, ecodivision_of
from silvacast.trees.heights import SLENDERNESS
from silvacast.trees.log_rules import LOGS, SMALLEST_SAWTIMBER
from silvacast.trees.national_equations import ANY_TREE, BREAST_HEIGHT, STUMP, Equations

TIME = pl.col("time")
FAR = 2.5  # times the height that the other trees suggest, or a share of it
FEWEST_HEIGHTS = 8
FEW_ARE_THICKER = 48  # inches


@dataclass(frozen=True)
class Cruise:
    """The census' rows say whether each is `chosen`, and whether its dbh is a `stump`'s.

    With `states_design`, its counts are tallies and its areas only weights, as FVS has them.
    """

    census: Census
    units: Units
    region: Region
    states_design: bool

    @property
    def sheet(self) -> Sheet:
        return self.census.sheet


def open_cruise(source: Source, options: TableOptions, log: Log) -> Cruise:
    fvs = read_fvs(source, ROLES, options, log)
    sheet = fvs.trees if fvs else read_table(source, ROLES, options, log)
    sheet = one_row_a_tree(with_plot_table(sheet, options.plot_table, options))
    sheet = sheet.declining(*unreadable_roles(sheet))
    if sheet.chosen.get("year") == "":
        sheet = sheet.declining("date")
    only_stumps = sheet.has("stump_diameter") and not (
        sheet.has("dbh") or sheet.has("circumference")
    )
    if only_stumps:  # a trespass may leave nothing else to measure
        sheet = replace(sheet, roles={**sheet.roles, "dbh": sheet.roles["stump_diameter"]})
        sheet = sheet.choosing(dbh=sheet.need("stump_diameter", ranked=True))
    if options.marks_losses:
        sheet = _with_marks(sheet)
    unit = _unit(sheet, fvs, options)
    units = UNITS["in" if unit == "in" else "cm"]
    census = read_census(sheet, unit, units.name, also_live=DAMAGED)
    if unit == "in" and not (fvs or options.units):
        _warn_of_large_inches(census)
    rows = census.rows.with_columns(pl.col(PLOT).forward_fill(), stump=only_stumps)
    if census.is_wide:  # a tree has a row in the years before it grew in, too
        gone = pl.col("dbh").is_null() & pl.col("life").is_null()
        rows = rows.with_columns(life=pl.when(gone).then(pl.lit("absent")).otherwise("life"))
    census = _one_census(_chosen(replace(census, rows=rows), options), options)

    division = options.ecodivision or ecodivision_of((fvs and fvs.ecoregion) or "")
    side = (fvs and fvs.side) or (division and ("east" if division in EASTERN else "west"))
    meanings, labels = several(options.species_code), census.rows["species"]
    region = region_of(census.sheet, labels, meanings, str(division or "") or None, side or None)
    return Cruise(census, units, region, bool(fvs))


def _unit(sheet: Sheet, fvs: Fvs | None, options: TableOptions) -> str:
    """The unit of the file's diameters, for a header that names none."""
    sizes = sheet.candidates("dbh") or sheet.candidates("circumference")
    sizes = sizes or [h for h in sheet.headers if set(headers.parts(h)) & set(ROLES["dbh"])]
    stated = headers.unit(sizes[0], tuple(CENTIMETRES)) if sizes else None
    why = "by the header" if stated else "by FVS's variant"
    stated = stated or (fvs.unit if fvs else None)
    metres = [h for h in sheet.candidates("height")[:1] if headers.unit(h, ("m", "ft")) == "m"]
    if metres and not (stated or options.units):
        sheet.log.warn(
            f"{sheet.name}: the diameters name no unit, and are taken to be in centimetres, as "
            f"'{metres[0]}' is in metres. Give `units cm` to confirm it, or else their true unit."
        )
        return "cm"
    unit = options.units or stated or "in"
    words = "inches and acres" if unit == "in" else "centimetres and hectares"
    if not options.units:
        why = why if stated else "as the header names no unit"
        sheet.log.note(f"The stand is in {words}, {why} (`units` overrides).")
    elif unit == "mm":
        for name in filter(options.is_given, ("min_dbh", "break_dbh", "class_width")):
            sheet.log.warn(f"`{name}` is taken in centimetres, as the results are.")
    return unit


def _warn_of_large_inches(census: Census) -> None:
    """Warns of huge trees where inches are only a guess, as the sizes may be centimetres."""
    header = census.columns.get("dbh") or census.columns["circumference"]
    large = census.rows["dbh"].quantile(0.95) or 0
    if large > FEW_ARE_THICKER and not headers.unit(header, tuple(CENTIMETRES)):
        census.sheet.log.warn(
            f"{census.sheet.name}: '{header}' names no unit, and is taken in inches. Then one tree "
            f"in twenty is {large:.0f} inches thick or more, as in few forests. Give `units cm` "
            "for centimetres, or `units in` to confirm it."
        )


def _with_marks(sheet: Sheet) -> Sheet:
    """The sheet, with its one column of yes and no as the status, if nothing else marks losses."""
    if sheet.has("damage") or {"status", "damage"} & set(sheet.chosen) or status_header(sheet):
        return sheet
    columns = (Column(sheet, h, sheet.texts(h).to_frame("value")) for h in sheet.unread())
    marks = [
        each.header
        for each in columns
        if each.varies and is_yes_or_no(each.values) and not each.has_word(OF_A_TREE, "damage")
    ]
    if len(marks) != 1:
        return sheet
    sheet.log.warn(f"{sheet.name}: '{marks[0]}' is taken to mark the trees that were lost.")
    return sheet.choosing(status=marks[0])


def _chosen(census: Census, options: TableOptions) -> Census:
    """The census, with its rows `chosen` by the option `where`.

    A condition on whole plots drops them. One on trees keeps every plot, even if emptied.
    """
    sheet, rows = census.sheet, census.rows.with_columns(chosen=True)
    if not (conditions := several(options.where)):
        return replace(census, rows=rows)
    chosen, named = meeting(sheet, all_of(conditions))
    keys = rows.select(*PLOT, "time")
    of_plots = all(
        keys.with_columns(value=sheet.texts(header)).n_unique() == keys.n_unique()
        and header not in (census.columns.get("status"), *sheet.candidates("species"))
        for header in named
    )
    census = replace(census, rows=rows.with_columns(chosen=chosen))
    return census.only(chosen) if of_plots or not rows["plot"].count() else census


def _one_census(census: Census, options: TableOptions) -> Census:
    """Each plot's latest census, or its latest up to `year`. If `by` is the year, all are kept."""
    sheet, rows = census.sheet, census.rows
    header = "year" if census.is_wide else census.columns.get("year") or census.columns.get("date")
    by, labels = sheet.groups(options.by)
    if not header or not rows["time"].count():
        options.warn_if_given(sheet.log, f"without a year column in {sheet.name}", "year")
        named = rows.select(*PLOT, label=sheet.texts(header) if header else None).drop_nulls(
            "label"
        )
        if by != header and named.n_unique() > named.n_unique(PLOT):
            raise InputError(
                f"{sheet.name}: '{header}' tells censuses apart, but holds no years, so the latest "
                f"is unknown. Give `by {header}` for each census on its own.",
                "by",
            )
        return census
    rows = rows.with_columns(TIME.forward_fill().backward_fill(), by=labels if by == header else 0)
    early, place = (options.year or np.inf) + 1 > TIME, [*PLOT, "by"]
    if not rows.select(early.any()).item():
        raise InputError(
            f"`year` {options.year} is before the first census in {sheet.name}. Give a later one.",
            "year",
        )
    rows = rows.with_columns(census=census_numbers(TIME).over(place))
    number = pl.col("census")
    repeats = rows.drop_nulls("tree").select((number.n_unique().over(*place, "tree") > 1).any())
    named_once = rows["tree"].count() and not repeats.item() and not rows["plot"].count()
    latest = pl.lit(bool(named_once)) | (number == number.filter(early).max().over(place))
    kept = rows.select((early & latest).fill_null(False)).to_series()
    years = rows["time"].floor()
    if not kept.all():
        used = listing(f"{year:g}" for year in years.filter(kept).unique().sort())
        if not census.is_wide:
            others = tuple(sheet.rows.filter(~kept))
            sheet.log.left_out.append((sheet.name, "of other censuses", others))
        message = (
            f"{sheet.name}: by '{header}' it holds several censuses, and only that of {used} is "
            f"used. `year` chooses another, and `by {header}` gives each."
        )
        if not repeats.item():
            message += " If no tree is in two of them, `column year=` adds them all up."
        (sheet.log.note if repeats.item() or options.year else sheet.log.warn)(message)
    if options.year and not (years == options.year).any():
        sheet.log.warn(f"{sheet.name} has no census of {options.year}; an earlier one is used.")
    return census.only(kept)


def tree_rows(cruise: Cruise, options: TableOptions) -> pl.DataFrame:
    """The census' rows, with what a cruise adds to them."""
    sheet, rows = cruise.sheet, cruise.census.rows
    by, group = sheet.groups(options.by)
    if by and any(by in sheet.candidates(role)[:1] for role in PLOT):
        group = sheet.cells[by].forward_fill().fill_null("(blank)")
    dbh = _dbh(cruise)
    inches = dbh * cruise.units.inches
    _warn_of_odd_heights(sheet, inches, rows["height"].replace(0, None))
    rows = rows.with_columns(
        trees=sheet.role_numbers("trees"),
        **{role: sheet.role_numbers(role, ranked=False) for role in ("mortality", "ingrowth")},
        group=group,
        dbh=dbh,
        logs=_logs(sheet, inches, cruise.census.unit),
        **quality_columns(sheet),
        **log_columns(sheet, cruise.census.unit),
        form_class=form_classes(sheet, rows["species"], cruise.region, options),
    )
    status = cruise.census.columns.get("status")
    if isinstance(options, DamageOptions) and options.marks_losses:
        return with_damage(sheet, rows, status, options)
    rows = rows.with_columns(lost=0.0, salvage=0.0)
    return with_felled_trees(sheet, rows, status) if options.looks_back else rows


def _dbh(cruise: Cruise) -> pl.Series:
    """Each row's DBH, worked out from its stump where it has none."""
    sheet, rows, unit = cruise.sheet, cruise.census.rows, cruise.census.unit
    if rows["stump"].all():
        header, dbh, stumps = cruise.census.columns["dbh"], rows["dbh"] * None, rows["dbh"]
    elif header := sheet.find("stump_diameter", ranked=True) or "":
        dbh, stumps = rows["dbh"], sizes.diameters(sheet, header, unit, cruise.units.name)
    else:
        return rows["dbh"]
    feet = sizes.feet(sheet, sheet.find("stump_height"), unit, BREAST_HEIGHT).fill_null(STUMP)
    codes = {label: tree.code for label, tree in cruise.region.species.items()}
    from_stumps = [
        Equations(codes.get(label, ANY_TREE)).dbh_of_stump(*size)
        for label, *size in zip(rows["species"], stumps.to_numpy(), feet, strict=True)
    ]
    sheet.read_as(header, "stump diameter")
    if (dbh.is_null() & stumps.is_not_null()).any():
        sheet.log.note(
            f"Where there is only '{header}', DBH is worked out from it (Raile 1982). It is taken "
            "to be over bark, and a foot high unless a column 'stump_height' says otherwise."
        )
    return dbh.fill_null(pl.Series(from_stumps).fill_nan(None))


def _logs(sheet: Sheet, inches: pl.Series, unit: str) -> pl.Series:
    """Each row's 16-foot logs: as given, or from merchantable height."""
    merchantable = sizes.feet(sheet, sheet.find("merch_height"), unit)
    if merchantable.count() and (merchantable.drop_nulls() < 8).all():
        sheet.fail(
            f"column '{sheet.find('merch_height')}': these are too short for heights. If they are "
            "logs, give `column logs=HEADER` and `column merch_height=`.",
            "column",
        )
    logs = sheet.role_numbers("logs", high=LOGS[1], ranked=False).fill_null(merchantable / 16)
    is_pulpwood = (inches < SMALLEST_SAWTIMBER - 1e-6).fill_null(True)  # whose logs are no guide
    logs = logs.set(is_pulpwood, None)
    if (culls := sheet.rows.filter(logs == 0).to_list()) and not sheet.find("product", ranked=True):
        sheet.log.warn(
            f"{sheet.name}: 0 logs is taken as no sawtimber, in row {listing(culls, 5)}. Leave it "
            "blank if it was not measured."
        )
    return logs


def _warn_of_odd_heights(sheet: Sheet, dbh: pl.Series, height: pl.Series) -> None:
    """Warns of heights far from the other trees', or of all if they seem in another unit."""
    known = dbh.is_not_null() & height.is_not_null()
    if known.sum() < FEWEST_HEIGHTS:
        return
    header = next(iter(sheet.candidates("height")), "height")
    inches, feet = dbh.filter(known).to_numpy(), height.filter(known).to_numpy()
    if not SLENDERNESS[0] < (usual := np.median(12 * feet / inches)) < SLENDERNESS[1]:
        sheet.log.warn(
            f"{sheet.name}: by '{header}' the middle tree is {usual:.0f} times as tall as it is "
            "thick, where 40 to 120 is usual. Name both units in the headers, as 'dbh (cm)' and "
            "'height (m)'."
        )
    # Height rises about as diameter to the power 0.6.
    relative = feet / inches**0.6 / np.median(feet / inches**0.6)
    if (odd := ((relative > FAR) | (relative < 1 / (1.5 * FAR))) & (inches >= 5)).any():
        sheet.log.warn(
            f"{sheet.name}: the '{header}' in row "
            f"{listing(sheet.rows.filter(known).filter(odd), 5)} is far from that of other trees "
            "of its size. Check it, and the diameter."
        )
