"""A cruise's cells, to one typed row for each tallied tree or class."""

from __future__ import annotations

import numpy as np
import polars as pl

from silvacast.core.arrays import FloatArray
from silvacast.core.errors import InputError, listing
from silvacast.stand.cruise.stand import UNITS, Units
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.heights_check import warn_of_odd_heights
from silvacast.tables import headers, tree_columns
from silvacast.tables.sheet import Sheet
from silvacast.tables.status import life, status_header
from silvacast.trees.log_rules import SMALLEST_SAWTIMBER, logs_from_height


def read_dbh(sheet: Sheet, units: Units) -> pl.Series:
    header = tree_columns.size_header(sheet)
    unit = (
        tree_columns.header_unit(
            sheet, header, None if headers.unit(header, ("mm",)) else units.name
        )
        or units.name
    )
    if (divisor := tree_columns.per_diameter(sheet, header)) != 1:
        tree_columns.note_circumference(sheet, header)
    dbh = tree_columns.diameters(sheet, header, unit) / divisor
    tree_columns.check_size(sheet, dbh, unit)
    return dbh * (tree_columns.CENTIMETRES[unit] / tree_columns.CENTIMETRES[units.name])


def tree_rows(sheet: Sheet, units: Units, options: TableOptions) -> pl.DataFrame:
    status = status_header(sheet)
    by = sheet.groups(options.by)[0]
    places = {
        role: role_texts(sheet, role).forward_fill()
        for role in ("stand", "stratum", "unit", "plot")
    }
    is_place = by in {sheet.find(role, ranked=True) for role in places}
    group = (
        sheet.cells[by].forward_fill().fill_null("(blank)")
        if by and is_place
        else sheet.groups(options.by)[1]
    )
    rows = pl.DataFrame(
        {
            **places,
            **{role: _numbers(sheet, role) for role in ("trees", "mortality", "ingrowth")},
            "tree": role_texts(sheet, "tree"),
            "baf": _numbers(sheet, "baf").replace(0, None).forward_fill(),
            "plot_size": _plot_sizes(sheet, units, options).forward_fill(),
            "row": sheet.rows,
            "group": group,
            "species": role_texts(sheet, "species"),
            "dbh": read_dbh(sheet, units),
            "life": life(sheet, status) if status else role_texts(sheet, "status"),
        }
    )
    logs = _logs(sheet, rows["dbh"].to_numpy() * units.inches, units, options.form_class)
    return rows.with_columns(logs=logs)


def _plot_sizes(sheet: Sheet, units: Units, options: TableOptions) -> pl.Series:
    header = sheet.find("plot_size")
    try:
        if header:
            return tree_columns.plot_sizes(sheet, header, units.land)
    except InputError:
        if not (options.plot_size or options.baf):
            raise
        sheet.log.warn(f"{sheet.name}: '{header}' is not used, as an option gives the plots' size.")
    return pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)


def _logs(sheet: Sheet, inches: FloatArray, units: Units, form_class: float) -> pl.Series:
    """As given, or else from merchantable height, or else from total height."""

    def feet(role: str) -> pl.Series:
        stated = headers.unit(sheet.find(role) or "", ("ft", "m"))
        in_feet = {"ft": 1, "m": UNITS["cm"].feet, None: units.feet}[stated]
        return _numbers(sheet, role, 450).replace(0, None) * in_feet

    warn_of_odd_heights(sheet, inches, feet("height").to_numpy())
    from_total = pl.Series(
        logs_from_height(inches, feet("height").to_numpy(), form_class)
    ).fill_nan(None)
    if (merchantable := feet("merch_height")).count() and (merchantable.drop_nulls() < 8).all():
        sheet.fail(
            f"column '{sheet.find('merch_height')}': these are too short for heights. If they are "
            "logs, give --column logs=HEADER --column merch_height=.",
            "column",
        )
    logs = _numbers(sheet, "logs", 10).fill_null(merchantable / 16)
    logs = logs.set(
        pl.Series(~(inches >= SMALLEST_SAWTIMBER - 1e-6)), None
    )  # pulpwood's are no guide
    if culls := sheet.rows.filter(logs == 0).to_list():
        sheet.log.warn(
            f"{sheet.name}: 0 logs is taken as no sawtimber, in row {listing(culls, 5)}. Leave it "
            "blank if it was not measured."
        )
    if (logs.is_null() & from_total.is_not_null()).any():
        sheet.log.note(
            "Logs are worked out from total height, to an 8-inch top. A 'logs' column is more "
            "exact."
        )
    return logs.fill_null(from_total)


def role_texts(sheet: Sheet, role: str) -> pl.Series:
    if header := sheet.find(role, ranked=True):
        return sheet.texts(header)
    return pl.repeat(None, sheet.cells.height, dtype=pl.String, eager=True)


def _numbers(sheet: Sheet, role: str, high: float = np.inf) -> pl.Series:
    header = sheet.find(role, ranked=role == "trees")
    return sheet.numbers(header, 0, high) if header else role_texts(sheet, role).cast(pl.Float64)
