"""A stand table, a cruise or a tree list, to one stand for each group."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.sparse import csr_array

from silvacast.errors import InputError, listing
from silvacast.limits import check_limit
from silvacast.record import FloatArray, Log
from silvacast.stand.cruise import PLACES, expand, plot_weights
from silvacast.stand.options import Options
from silvacast.stand.stand import UNITS, Classes, Stand, Units
from silvacast.stand.volume import SMALLEST_SAWTIMBER, logs_from_height
from silvacast.tables import names, trees
from silvacast.tables.groups import in_order
from silvacast.tables.options import Source
from silvacast.tables.read import read_table
from silvacast.tables.sheet import Sheet

GROWTH = (
    *("growth", "diametergrowth", "dbhgrowth", "diamgrowth", "dg", "radialgrowth", "radial"),
    *("radialincrement", "diameterincrement", "increment", "core", "corelength", "ringwidth"),
)
PER_AREA = ("tpa", "tph", "treesperacre", "treesperha", "treesperhectare", "tpaunadj")
ROLES = {
    "dbh": (*trees.DBH, "class", "midpoint"),
    "trees": (
        *PER_AREA,
        "trees",
        "stems",
        "treecount",
        "count",
        "tally",
        "numberoftrees",
        "nooftrees",
        "notrees",
        "numtrees",
        "number",
        "n",
        "ntrees",
        "frequency",
    ),
    "species": trees.SPECIES,
    "status": trees.STATUS,
    "plot": (
        "plot",
        "plotid",
        "plotnumber",
        "plotno",
        "plotnum",
        "point",
        "pointnumber",
        "pltcn",
        "quadrat",
    ),
    "stand": ("stand", "standid", "standnumber", "standno", "standname", "tract"),
    "stratum": ("stratum", "strata"),
    "unit": ("unit", "cuttingunit"),
    "tree": ("tree", "treeid", "treenumber", "treeno", "tag", "stemid"),
    "baf": ("baf", "basalareafactor", "prismfactor"),
    "plot_size": ("plotsize", "plotarea", "plotacres"),
    "logs": ("logs", "nlogs", "numberoflogs", "sawlogs", "16ftlogs"),
    "merch_height": (
        "merchheight",
        "merchantableheight",
        "merchheightprimary",
        "merchht",
        "mht",
        "sawht",
    ),
    "height": ("height", "ht", "totalheight", "totalht", "tht"),
    "growth": GROWTH,
    "mortality": ("mortality", "deaths"),
    "ingrowth": ("ingrowth", "recruits"),
}


def read_sheet(source: Source, options: Options, log: Log) -> tuple[Sheet, Units]:
    sheet = read_table(source, ROLES, options.reading, log)
    stated = names.unit(sheet.need("dbh"), tuple(trees.CENTIMETRES))
    name = options.units or ("cm" if stated in ("cm", "mm") else "in")
    if not options.units:
        why = "by the header" if stated else "as the header names no unit"
        words = {"in": "inches and acres", "cm": "centimetres and hectares"}[name]
        log.note(f"The stand is in {words}, {why} (--units overrides).")
    return sheet, UNITS[name]


def read_dbh(sheet: Sheet, units: Units) -> pl.Series:
    header = sheet.need("dbh")
    unit = (
        trees.header_unit(sheet, header, None if names.unit(header, ("mm",)) else units.name)
        or units.name
    )
    dbh = trees.diameters(sheet, header, unit)
    trees.check_size(sheet, dbh, unit)
    return dbh * (trees.CENTIMETRES[unit] / trees.CENTIMETRES[units.name])


def read_stands(sheet: Sheet, units: Units, options: Options) -> Iterator[Stand]:
    rows = _rows(sheet, units, options)
    tally = (
        rows["plot"].count()
        or options.baf
        or options.plot_size
        or sheet.find("baf")
        or sheet.find("plot_size")
    )
    listed = not sheet.find("trees", ranked=True) or sheet.find("tree", ranked=True)
    width = None if tally or listed else _table_width(sheet, rows, options)
    rows, per_area = expand(sheet, rows, units, options, exact=width is None)
    if not sheet.find("trees", ranked=True):
        _check_single_trees(sheet, rows)
    for group, own in _groups(sheet, rows, options):
        yield _stand(sheet, group, own, units, options, width, per_area)


def _check_single_trees(sheet: Sheet, rows: pl.DataFrame) -> None:
    """Without a count each row is a tree, unless the rows look like a stand table's classes."""
    used = {sheet.find(role, ranked=True) for role in ROLES}
    spare = [h for h in sheet.headers if h not in used and sheet.numbers(h, strict=False).count()]
    sizes = rows["dbh"].drop_nulls().to_numpy()
    if (
        spare
        and not rows["plot"].count()
        and len(sizes) > 2
        and np.ptp(np.diff(sizes)) < 1e-9 < np.ptp(sizes)
    ):
        raise InputError(
            f"{sheet.name} looks like a stand table, but has no 'trees' column. Give --column "
            f"'trees={spare[0]}', or a row for each species and class.",
            "column",
        )
    sheet.log.note(
        f"{sheet.name} has no count, so each row is one tree (--column trees=HEADER overrides)."
    )


def _groups(
    sheet: Sheet, rows: pl.DataFrame, options: Options
) -> Iterator[tuple[str, pl.DataFrame]]:
    """A group of plots has its own plots. A kind of tree has them all, as zeros where absent."""
    tallied = rows.filter(pl.col("weight") > 0)
    mixed = tallied.select((pl.col("group").n_unique().over(*PLACES, "plot") > 1).any()).item()
    species = options.by and sheet.groups(options.by)[0] == sheet.find("species", ranked=True)
    if rows["plot"].count() and (mixed or species):
        sheet.log.note(
            f"'{options.by}' describes trees, so each group is averaged over all the plots."
        )
        for group in in_order(tallied["group"]):
            own = pl.col("group") == group
            yield group, rows.with_columns(pl.col("weight") * own, pl.when(own).then("dbh"))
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


def _rows(sheet: Sheet, units: Units, options: Options) -> pl.DataFrame:
    def text(role: str) -> pl.Series:
        header = sheet.find(role, ranked=True)
        return (
            sheet.texts(header)
            if header
            else pl.repeat(None, sheet.cells.height, dtype=pl.String, eager=True)
        )

    def number(role: str, high: float = np.inf) -> pl.Series:
        header = sheet.find(role, ranked=role == "trees")
        return sheet.numbers(header, 0, high) if header else text(role).cast(pl.Float64)

    def feet(role: str) -> pl.Series:
        stated = names.unit(sheet.find(role) or "", ("ft", "m"))
        return (
            number(role, 450).replace(0, None)
            * {"ft": 1, "m": UNITS["cm"].feet, None: units.feet}[stated]
        )

    status = sheet.find("status", ranked=True)
    by = sheet.groups(options.by)[0]
    places = {role: text(role).forward_fill() for role in ("stand", "stratum", "unit", "plot")}
    is_place = by in {sheet.find(role, ranked=True) for role in places}
    group = (
        sheet.cells[by].forward_fill().fill_null("(blank)")
        if by and is_place
        else sheet.groups(options.by)[1]
    )
    rows = pl.DataFrame(
        {
            **places,
            **{role: number(role) for role in ("trees", "mortality", "ingrowth")},
            **{role: number(role).replace(0, None).forward_fill() for role in ("baf", "plot_size")},
            "row": sheet.rows,
            "group": group,
            "species": text("species"),
            "dbh": read_dbh(sheet, units),
            "life": trees.life(sheet, status) if status else text("status"),
        }
    )
    inches = rows["dbh"].to_numpy() * units.inches
    from_total = pl.Series(
        logs_from_height(inches, feet("height").to_numpy(), options.form_class)
    ).fill_nan(None)
    if (merchantable := feet("merch_height")).count() and (merchantable.drop_nulls() < 8).all():
        sheet.fail(
            f"column '{sheet.find('merch_height')}': these are too short for heights. If they are "
            "logs, give --column logs=HEADER --column merch_height=.",
            "column",
        )
    logs = number("logs", 10).fill_null(merchantable / 16)
    logs = logs.set(
        pl.Series(~(inches >= SMALLEST_SAWTIMBER - 1e-6)), None
    )  # pulpwood's are no guide
    if culls := rows["row"].filter(logs == 0).to_list():
        sheet.log.warn(
            f"{sheet.name}: 0 logs is taken as no sawtimber, in row {listing(culls, 5)}. Leave it "
            "blank if it was not measured."
        )
    if (logs.is_null() & from_total.is_not_null()).any():
        sheet.log.note(
            "Logs are worked out from total height, to an 8-inch top. A 'logs' column is more "
            "exact."
        )
    return rows.with_columns(logs=logs.fill_null(from_total))


def _table_width(sheet: Sheet, rows: pl.DataFrame, options: Options) -> float | None:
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
            f"{sheet.name} has one class, so its width is unknown. Give --class-width.",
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
            "Regroup them to one width; or give --class-width if some are empty, or if rows are "
            "single trees.",
            "class_width",
        )
    return width


def _even(sizes: FloatArray, width: float) -> bool:
    steps = (sizes - sizes[:1]) / width
    return bool(np.allclose(steps, np.round(steps), rtol=0, atol=1e-3))


def _stand(
    sheet: Sheet,
    group: str,
    rows: pl.DataFrame,
    units: Units,
    options: Options,
    width: float | None,
    per_area: bool,
) -> Stand:
    rows = rows.with_columns(
        pl.col("species").fill_null("(blank)" if rows["species"].count() else "")
    )
    rows = rows.sort("dbh", "species", "plot", "weight", "logs")
    plots = plot_weights(sheet, rows, units, options)
    measured = (pl.col("dbh") >= (options.min_dbh or 0)).fill_null(False)
    plots = csr_array(plots[:, np.flatnonzero(rows.select(measured).to_series().to_numpy())])
    stems = rows.filter(measured)
    if not plots.sum():
        place = f"{sheet.name}, {options.by} {group}" if group else sheet.name
        raise InputError(
            f"{place} has no live tree with a diameter. Check the columns, and --min-dbh."
        )
    check_limit("trees in a stand", stems.height, sheet.name, "Split it with --by.")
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
        "Give a larger --class-width, or check the largest diameter.",
    )
    species = in_order(stems["species"])
    return Stand(
        name=group,
        units=units,
        classes=classes,
        species_names=tuple(species),
        species=stems["species"]
        .replace_strict(species, range(len(species)), return_dtype=pl.Int64)
        .to_numpy(),
        dbh=dbh,
        logs=stems["logs"].to_numpy(),
        plots=plots,
        exact=width is None,
        per_area=per_area,
        by_class={
            name: np.asarray(np.bincount(number, stems[name].fill_null(0).to_numpy()), float)
            for name in ("mortality", "ingrowth")
            if stems[name].sum()
        },
    )
