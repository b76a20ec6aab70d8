"""What a tallied tree stands for, and how plots add up to a stand."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.sparse import coo_array, csr_array

from silvacast.core.errors import InputError, count, flag, listing
from silvacast.stand.cruise.stand import Units
from silvacast.stand.options import TableOptions
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.tables.tree_columns import HECTARES

PLACES = ("stand", "stratum", "unit")
PER_AREA_HEADERS = {"tpa": "acre", "tph": "ha"}
NO_TREES = ["empty", "no trees", "no tally", "nt"]  # in place of a species
TALLY, NO_DBH = pl.col("trees"), pl.col("dbh").is_null()
DEAD = pl.col("life").is_in(["dead", "absent"]).fill_null(False)
NO_SPECIES = pl.col("species").str.to_lowercase().is_in(NO_TREES).fill_null(True)
EMPTY = NO_DBH & (TALLY.eq_missing(0) | (TALLY.is_null() & NO_SPECIES))


def expand(
    sheet: Sheet, rows: pl.DataFrame, units: Units, options: TableOptions, *, exact: bool
) -> tuple[pl.DataFrame, bool]:
    """Adds each row's `weight`, and says whether weights are for a unit of area.

    A weight is trees on a unit of area of the row's plot, or basal area for a prism's tree that
    was only counted. Rows of dead trees and of empty plots stay, at weight 0, to count as plots.
    """
    _check_places(sheet, rows, options)
    if options.baf or options.plot_size:
        _warn_of_other_sizes(sheet, rows, options)
        rows = rows.with_columns(
            baf=pl.lit(options.baf, pl.Float64), plot_size=pl.lit(options.plot_size, pl.Float64)
        )
    sized = bool(rows["baf"].count() or rows["plot_size"].count())
    rows, expanded = _per_area_already(sheet, rows, units, sized=sized, exact=exact)
    sheet.log.leave_out(sheet.name, "of dead or cut trees", rows.filter(DEAD)["row"], warn=False)
    if sized and not expanded:
        weight = _tally_weight(sheet, rows, units)
        lost = weight.is_null() & ~EMPTY
    else:
        weight = _given_weight(sheet, rows, exact=exact)
        lost = (NO_DBH | weight.is_null()) & ~(EMPTY & pl.col("plot").is_not_null())
        rows = rows.with_columns(baf=None)
    reason = "with no diameter, count or plot size"
    sheet.log.leave_out(sheet.name, reason, rows.filter(lost & ~DEAD)["row"])
    bare = rows.filter(EMPTY.all().over(*PLACES, "plot"))["plot"].drop_nulls().unique().sort()
    stray = EMPTY & ~DEAD & ~TALLY.eq_missing(0) & pl.col("plot").is_not_null()
    stray &= pl.col("tree").is_not_null() | ~EMPTY.all().over(*PLACES, "plot")
    sheet.log.leave_out(sheet.name, "with no diameter", rows.filter(stray)["row"])
    if len(bare):
        sheet.log.note(f"{sheet.name}: plot {listing(bare)} has no trees, and counts as empty.")
    unused = DEAD | EMPTY | lost
    rows = rows.with_columns(
        weight=pl.when(unused).then(0.0).otherwise(weight), dbh=pl.when(~unused).then("dbh")
    )
    return rows, sized or expanded or not exact


def _warn_of_other_sizes(sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> None:
    name, value = ("baf", options.baf) if options.baf else ("plot_size", options.plot_size)
    for role in ("baf", "plot_size"):
        sizes = rows[role].drop_nulls().unique().sort()
        if len(sizes) and (role != name or not np.allclose(sizes, float(value or 0), rtol=0.005)):
            sheet.log.warn(
                f"{flag(name)} {value:g} is used, but '{sheet.find(role)}' in {sheet.name} says "
                f"{listing(f'{size:g}' for size in sizes)}. Drop the option to use the file's."
            )


def _per_area_already(
    sheet: Sheet, rows: pl.DataFrame, units: Units, *, sized: bool, exact: bool
) -> tuple[pl.DataFrame, bool]:
    """Whether the counts are trees an acre or a hectare; if so, they come in the run's unit."""
    header = sheet.find("trees", ranked=True) or ""
    per = headers.unit(header, ("acre", "ha")) or PER_AREA_HEADERS.get(headers.key(header)[:3])
    # A borderline tree may be tallied as a half. Other fractions are expansions already.
    expanded = bool(per) or bool((rows["trees"] % (0.5 if sized else 1) != 0).any())
    if per and per != units.land:
        sheet.log.note(f"'{header}' is converted from trees per {per} to trees per {units.land}.")
        factor = HECTARES[units.land] / HECTARES[per]
        rows = rows.with_columns(pl.col("trees", "mortality", "ingrowth") * factor)
    if expanded and exact:
        (sheet.log.warn if sized else sheet.log.note)(
            f"{sheet.name}: '{header}' is taken as trees per {units.land} already, and not "
            "expanded again."
        )
    elif rows["plot"].count() and not sized:
        raise InputError(
            f"{sheet.name} has plots but not their size. Give --plot-size for fixed plots (such as "
            "1/10), or --baf for a prism; or name the column 'tpa' if it holds trees an acre.",
            "plot_size",
        )
    return rows, expanded


def _tally_weight(sheet: Sheet, rows: pl.DataFrame, units: Units) -> pl.Expr:
    if rows["baf"].count() and rows["plot_size"].count():
        sheet.fail(
            "header: it has both a BAF and a plot size. Give each tree's trees per acre as 'tpa'."
        )
    basal_area = pl.when(NO_DBH).then(1).otherwise(units.basal_area * pl.col("dbh") ** 2)
    return TALLY.fill_null(1) * pl.coalesce(pl.col("baf") / basal_area, 1 / pl.col("plot_size"))


def _given_weight(sheet: Sheet, rows: pl.DataFrame, *, exact: bool) -> pl.Expr:
    if not (header := sheet.find("trees", ranked=True)):
        return pl.lit(1.0)
    if not exact and (blank := rows.filter(TALLY.is_null(), ~NO_DBH)["row"]).len():
        sheet.log.warn(
            f"{sheet.name}: '{header}' is blank in row {listing(blank, 5)}, and taken as 0."
        )
    return TALLY if exact else TALLY.fill_null(0)


def _check_places(sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> None:
    for role in PLACES:
        if rows.group_by("group").agg(pl.col(role).n_unique())[role].to_numpy().max() > 1:
            cure = f"Give --by '{sheet.find(role, ranked=True)}' to keep them apart."
            if not rows["plot"].count():
                raise InputError(
                    f"{sheet.name} holds more than one {role}, and their tables cannot be added. "
                    f"{cure}",
                    "by",
                )
            sheet.log.warn(
                f"{sheet.name} holds more than one {role}; all plots are pooled with equal weight. "
                f"{cure}"
            )
            return


def plot_weights(
    sheet: Sheet, rows: pl.DataFrame, units: Units, options: TableOptions
) -> csr_array:
    """(plot, row), over all plots, the empty ones too.

    Trees that were only counted are shared among the measured ones of their species, or of all
    species where it has none: by basal area on prism plots, and by number on fixed ones.
    """
    keys = pl.concat_str(pl.col(*PLACES, "plot").fill_null(""), separator="\x00").rank("dense") - 1
    plot = (
        rows.select(keys).to_series().to_numpy()
        if rows["plot"].count()
        else np.zeros(rows.height, int)
    )
    plots = max(int(plot.max()) + 1, options.plots or 0)
    if options.plots and options.plots < plots:
        raise InputError(
            f"--plots {options.plots} is fewer than the {plots} in {sheet.name}. Correct it.",
            "plots",
        )
    weight, dbh, species = (
        rows["weight"].to_numpy(),
        rows["dbh"].to_numpy(),
        rows["species"].to_numpy(),
    )
    if not rows["plot"].count():  # a pooled tally of several plots says nothing of their spread
        weight, plots = weight / plots, 1
    measured = ~np.isnan(dbh)
    matrix = coo_array(
        (weight * measured, (plot, np.arange(rows.height))), (plots, rows.height)
    ).tocsr()
    counted = ~measured & (weight > 0)
    size = units.basal_area * np.nan_to_num(dbh) ** 2 if rows["baf"].count() else 1.0 * measured
    strangers = []
    for name in np.unique(species[counted]) if (weight * size).any() else []:
        donors = weight * measured * (species == name)
        if not donors.any():
            strangers.append(name)
            donors = weight * measured
        own = counted & (species == name)
        amounts = np.bincount(plot[own], weight[own], plots)
        matrix = matrix + csr_array(amounts[:, None].astype(float)) @ csr_array(
            donors[None] / (donors @ size)
        )
    if counted.any():
        # Prism cruises count trees as a rule. On fixed plots they may be saplings or shrubs.
        usual = rows["baf"].count() or sheet.find("trees", ranked=True)
        (sheet.log.note if usual else sheet.log.warn)(
            f"Trees without a diameter ({count(int(counted.sum()), 'row')}) are counted trees, "
            "sized like the measured ones of their species."
            + " Remove any that were too small to measure."
            * (not usual)
        )
    if strangers:
        sheet.log.warn(
            f"No tree of species {listing(strangers)} was measured; its counted trees are shared "
            "among all species."
        )
    return matrix
