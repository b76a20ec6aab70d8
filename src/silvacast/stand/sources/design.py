"""A cruise's design: what a tallied tree stands for, and how plots add up to strata and a tract."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.sparse import coo_array, csr_array

from silvacast.census.columns import PLACES, PLOT
from silvacast.census.plots import describe_plots
from silvacast.census.sizes import HECTARES, PER_AREA_HEADERS
from silvacast.census.status import ALIVE
from silvacast.core.arrays import IntArray
from silvacast.core.errors import InputError, count, listing
from silvacast.stand.cruise.stand import Design, Strata, Units
from silvacast.stand.options import TableOptions
from silvacast.tables.groups import in_order
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet

PER_AREA = {unit: header for header, unit in PER_AREA_HEADERS.items()}
NO_TREES = ["empty", "no trees", "no tally", "nt"]  # in place of a species
TALLY, NO_DBH = pl.col("trees"), pl.col("dbh").is_null()
NO_SPECIES = pl.col("species").str.to_lowercase().is_in(NO_TREES).fill_null(True)
EMPTY = NO_DBH & (TALLY.eq_missing(0) | (TALLY.is_null() & NO_SPECIES))
AREA = pl.col("area")
LEAST_AREA = 0.5  # acres or hectares; less is a plot's


def expand(
    sheet: Sheet, rows: pl.DataFrame, units: Units, *, exact: bool, tallied: bool
) -> tuple[pl.DataFrame, bool]:
    """Adds each row's `weight`, and says whether weights are for a unit of area.

    A weight is trees on a unit of area of the row's plot, or basal area for a prism's tree that
    was only counted. Rows of dead trees and of empty plots stay, at weight 0, to count as plots.
    Counts that are known to be `tallied` are never taken for trees an acre.
    """
    sized = bool(rows["baf"].count() or rows["plot_size"].count())
    expanded = False
    if not tallied:
        rows, expanded = _per_area_already(sheet, rows, units, sized=sized, exact=exact)
    sheet.log.leave_out(sheet.name, "of dead or cut trees", rows.filter(~ALIVE)["row"], warn=False)
    if sized and not expanded:
        weight = _tally_weight(units)
        incomplete = weight.is_null() & ~EMPTY
    else:
        weight = _given_weight(sheet, rows, exact=exact)
        incomplete = (NO_DBH | weight.is_null()) & ~(EMPTY & pl.col("plot").is_not_null())
        rows = rows.with_columns(
            pl.lit(None, pl.Float64).alias(size) for size in ("baf", "plot_size")
        )
    reason = "with no diameter, count or plot size"
    sheet.log.leave_out(sheet.name, reason, rows.filter(incomplete & ALIVE)["row"])
    bare = rows.filter(EMPTY.all().over(*PLOT))["plot"].drop_nulls().unique().sort()
    stray = EMPTY & ALIVE & ~TALLY.eq_missing(0) & pl.col("plot").is_not_null()
    stray &= pl.col("tree").is_not_null() | ~EMPTY.all().over(*PLOT)
    sheet.log.leave_out(sheet.name, "with no diameter", rows.filter(stray)["row"])
    if len(bare):
        sheet.log.note(f"{sheet.name}: plot {listing(bare)} has no trees, and counts as empty.")
    unused = ~ALIVE | EMPTY | incomplete | ~pl.col("chosen")
    rows = rows.with_columns(
        weight=pl.when(unused).then(0.0).otherwise(weight), dbh=pl.when(~unused).then("dbh")
    )
    return rows, sized or expanded or not exact


def _per_area_already(
    sheet: Sheet, rows: pl.DataFrame, units: Units, *, sized: bool, exact: bool
) -> tuple[pl.DataFrame, bool]:
    """The rows, and whether their counts are per area. If so, they are put in the run's unit."""
    header = sheet.find("trees", ranked=True) or ""
    per = headers.unit(header, ("acre", "ha")) or PER_AREA_HEADERS.get(headers.key(header)[:3])
    # A borderline tree may be tallied as a half. Other fractions are expansions already.
    expanded = bool(per) or is_expansion(header)
    expanded |= bool((rows["trees"] % (0.5 if sized else 1) != 0).any())
    if per and per != units.land:
        sheet.log.warn(
            f"{sheet.name}: '{header}' is trees per {per} by its header, and is converted to trees "
            f"per {units.land}."
        )
        factor = HECTARES[units.land] / HECTARES[per]
        rows = rows.with_columns(pl.col("trees", "mortality", "ingrowth") * factor)
    if expanded and exact and (sized or per in (None, units.land)):
        (sheet.log.warn if sized else sheet.log.note)(
            f"{sheet.name}: '{header}' is taken as trees per {units.land} already, and not "
            "expanded again."
        )
    elif rows["plot"].count() and not (sized or expanded):
        factors = [h for h in sheet.unread() if is_expansion(h)]
        cure = (
            f"give `column trees={factors[0]}`"
            if factors
            else f"name the counts '{PER_AREA[units.land]}'"
        )
        raise InputError(
            f"{sheet.name} has plots but not their size. Give `plot_size` for fixed plots (such as "
            f"1/10), or `baf` for a prism; or {cure} if they are trees per {units.land} already.",
            "plot_size",
        )
    return rows, expanded


def is_expansion(header: str) -> bool:
    return bool(
        {"expansion", "exp", "expf", "ef", "expns", "expfactor"} & set(headers.parts(header))
    )


def _tally_weight(units: Units) -> pl.Expr:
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


def with_areas(
    sheet: Sheet, rows: pl.DataFrame, units: Units, options: TableOptions
) -> pl.DataFrame:
    """Each row gains the `part` of the tract that it samples, and that part's `area`, if known."""
    rows = rows.with_columns(area=_areas(sheet, units), part=pl.lit(""))
    level = _level(sheet, rows) if rows["area"].count() and rows["plot"].count() else None
    if level is None:
        _warn_of_pooling(sheet, rows, PLACES)
        return rows.with_columns(area=pl.lit(None, pl.Float64))
    # A stratum that is laid out in cutting units has all their area.
    strata = ["stratum"] if "unit" in level and rows["stratum"].count() else level
    part = pl.concat_str(strata, separator=" ", ignore_nulls=True) if strata else pl.lit("")
    rows = rows.with_columns(AREA.max().over("part", *level), part=part)
    once = pl.struct("part", *level).is_first_distinct()
    rows = rows.with_columns((AREA * once).sum().over("part"))
    sampled = pl.struct(*PLOT).n_unique() * pl.col("plot_size").max().fill_null(0)
    if rows.select(((AREA < LEAST_AREA) | (0.99 * sampled.over("part") > AREA)).any()).item():
        return with_areas(sheet.declining("area"), rows, units, options)
    _warn_of_pooling(sheet, rows, [role for role in PLACES[:2] if role not in level], "part")
    if rows["part"].n_unique() > 1 == rows["area"].n_unique() and not options.area:
        sheet.log.warn(
            f"{sheet.name}: '{sheet.find('area', ranked=True)}' is the same throughout, and is "
            "taken as the area of each stand or stratum. If it is the tract's, give `area`."
        )
    return rows


def _areas(sheet: Sheet, units: Units) -> pl.Series:
    header = sheet.find("area", ranked=True)
    if not header or sheet.holds_text(header) or headers.unit(header, ("m2", "ft2")):
        return pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)
    stated = headers.unit(" ".join(headers.parts(header)), ("acre", "ha")) or units.land
    return sheet.numbers(header).clip(0).replace(0, None) * HECTARES[stated] / HECTARES[units.land]


def _level(sheet: Sheet, rows: pl.DataFrame) -> list[str] | None:
    """The places that have one area each: by the header, or else the largest that do."""
    present = [role for role in PLACES if rows[role].count()]
    words = headers.parts(sheet.find("area", ranked=True) or "")
    named = [role for role in present if role in words or (role, "strata") == ("stratum", words[0])]
    levels = [*([role] for role in named), *([role] for role in present), present[:2], present]
    for level in levels:
        counts = rows.group_by("part", *level).agg(AREA.drop_nulls().n_unique())["area"]
        if (counts == 1).all():
            return level
    return None


def _warn_of_pooling(sheet: Sheet, rows: pl.DataFrame, roles: Sequence[str], *within: str) -> None:
    for role in roles:
        if rows.group_by("group", *within).agg(pl.col(role).n_unique())[role].to_numpy().max() > 1:
            cure = f"`by {sheet.find(role, ranked=True)}` to keep them apart."
            if not rows["plot"].count():
                raise InputError(
                    f"{sheet.name} holds more than one {role}, and their tables cannot be added. "
                    f"Give {cure}",
                    "by",
                )
            lacking = rows.filter(AREA.is_null().all().over(role))[role].unique().sort()
            some_lack = 0 < len(lacking) < rows[role].n_unique()
            some = f" ({listing(lacking, 5)} has none)" if some_lack else ""
            sheet.log.warn(
                f"{sheet.name} holds more than one {role}; all plots are pooled with equal weight. "
                f"Give each its area in a column 'acres' or 'hectares'{some}, or give {cure}"
            )
            return


def sample_of(
    sheet: Sheet, rows: pl.DataFrame, units: Units, options: TableOptions
) -> tuple[csr_array, Strata, Design]:
    """The (plot, row) weights, over the empty plots too; and the strata and the design."""
    keys = pl.concat_str(pl.col(*PLOT).fill_null(""), separator="\x00").rank("dense") - 1
    has_plots = bool(rows["plot"].count())
    if has_plots:
        plot = rows.select(keys).to_series().cast(pl.Int64).to_numpy()
    else:
        plot = np.zeros(rows.height, np.int64)
    plots = max(int(plot.max()) + 1, options.plots or 0)
    if options.plots and options.plots < plots:
        raise InputError(
            f"`plots` {options.plots} is fewer than the {plots} in {sheet.name}. Correct it.",
            "plots",
        )
    if not has_plots:  # a pooled tally of several plots says nothing of their spread
        rows, plots = rows.with_columns(pl.col("weight") / plots), 1
    weights = rows["weight"].to_numpy() * rows["dbh"].is_not_null().to_numpy()
    matrix = coo_array((weights, (plot, np.arange(rows.height))), (plots, rows.height)).tocsr()
    strata, design = _strata(sheet, rows, plot, plots, units)
    return matrix + _counted_trees(sheet, rows, plot, plots, units), strata, design


def _strata(
    sheet: Sheet, rows: pl.DataFrame, plot: IntArray, plots: int, units: Units
) -> tuple[Strata, Design]:
    names, parts = in_order(rows["part"]), rows.partition_by("part", as_dict=True)
    unsized = f"not stated: the file has trees per {units.land}" if plots > 1 else ""
    methods = tuple(
        describe_plots(parts[name,], units.land, units.name) or unsized for name in names
    )
    areas = [parts[name,]["area"][0] for name in names]
    if len(names) == 1:
        return Strata.simple(plots), Design(methods, areas[0])
    if plots > plot.max() + 1:
        raise InputError(
            f"`plots` {plots} does not say in which strata of {sheet.name} the empty plots are. "
            "Give each of them a row.",
            "plots",
        )
    stratum = np.zeros(plots, np.int64)
    stratum[plot] = rows["part"].replace_strict(names, range(len(names)), return_dtype=pl.Int64)
    strata = Strata(tuple(names), stratum, np.array(areas) / sum(areas))
    if lone := [name for name, n in zip(names, strata.plots, strict=True) if n == 1]:
        sheet.log.warn(
            f"{sheet.name}: {listing(lone, 5)} has only one plot, and so no error of its own. It "
            "is given the variance among all the plots."
        )
    return strata, Design(methods, sum(areas))


def _counted_trees(
    sheet: Sheet, rows: pl.DataFrame, plot: IntArray, plots: int, units: Units
) -> csr_array:
    """The (plot, row) weights that counted trees add to the measured ones most like them.

    They are shared by basal area on prism plots, and by number on fixed ones.
    """
    weight, dbh, species, part = (rows[n].to_numpy() for n in ("weight", "dbh", "species", "part"))
    prism, unharmed = rows["baf"].is_not_null().to_numpy(), rows["lost"].to_numpy() == 0
    measured, counted = ~np.isnan(dbh) & (weight > 0), np.isnan(dbh) & (weight > 0)
    matrix, unmeasured_species = csr_array((plots, rows.height)), set()
    can_share = counted & measured.any()
    kinds = zip(species[can_share], part[can_share], prism[can_share], strict=True)
    for name, stratum, by_prism in sorted(set(kinds)):
        donors = measured
        for alike in (prism == by_prism, unharmed, species == name, part == stratum):
            donors = donors & alike if (donors & alike).any() else donors
        unmeasured_species |= {name} - set(species[donors])
        size = units.basal_area * np.nan_to_num(dbh) ** 2 if by_prism else np.ones(len(dbh))
        of_kind = counted & (species == name) & (part == stratum) & (prism == by_prism)
        amounts = np.bincount(plot[of_kind], weight[of_kind], plots).astype(float)
        shares = weight * donors / ((weight * donors) @ size)
        matrix = matrix + csr_array(amounts[:, None]) @ csr_array(shares[None])
    if counted.any():
        message = (
            f"Trees without a diameter ({count(int(counted.sum()), 'row')}) are counted trees, "
            "sized like the measured ones of their species."
        )
        # Prism cruises count trees as a rule. On fixed plots they may be saplings or shrubs.
        if prism[counted].all() or sheet.find("trees", ranked=True):
            sheet.log.note(message)
        else:
            sheet.log.warn(f"{message} Remove any that were too small to measure.")
    if unmeasured_species:
        sheet.log.warn(
            f"No tree of species {listing(sorted(unmeasured_species))} was measured; its counted "
            "trees are shared among all species."
        )
    return matrix
