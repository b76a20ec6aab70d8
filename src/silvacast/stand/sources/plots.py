"""How the rows of a cruise add up to plots, and the plots to strata."""

from __future__ import annotations

import numpy as np
import polars as pl
from scipy.sparse import coo_array, csr_array

from silvacast.census.columns import PLACES
from silvacast.census.plot_sizes import describe_plots
from silvacast.core.arrays import IntArray
from silvacast.core.errors import InputError, count, listing
from silvacast.stand.cruise.stand import Design, Units
from silvacast.stand.cruise.strata import Strata
from silvacast.stand.options import TableOptions
from silvacast.tables.groups import in_order
from silvacast.tables.sheet import Sheet


def sample_of(
    sheet: Sheet, rows: pl.DataFrame, units: Units, options: TableOptions
) -> tuple[csr_array, Strata, Design]:
    """The weights are (plot, row), over all plots, the empty ones too."""
    keys = pl.concat_str(pl.col(*PLACES, "plot").fill_null(""), separator="\x00").rank("dense") - 1
    has_plots = bool(rows["plot"].count())
    plot = rows.select(keys * has_plots).to_series().cast(pl.Int64).to_numpy()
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
    unsized = f"not stated: the file has trees per {units.land}" * (plots > 1)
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
    if lone := [name for name, own in zip(names, strata.plots, strict=True) if own == 1]:
        sheet.log.warn(
            f"{sheet.name}: {listing(lone, 5)} has only one plot, and so no error of its own. It "
            "is given the variance among all the plots."
        )
    return strata, Design(methods, sum(areas))


def _counted_trees(
    sheet: Sheet, rows: pl.DataFrame, plot: IntArray, plots: int, units: Units
) -> csr_array:
    """Trees that were only counted are shared among the measured ones that are most like them.

    They are shared by basal area on prism plots, and by number on fixed ones.
    """
    weight, dbh, species, part = (rows[n].to_numpy() for n in ("weight", "dbh", "species", "part"))
    prism, whole = rows["baf"].is_not_null().to_numpy(), rows["lost"].to_numpy() == 0
    measured, counted = ~np.isnan(dbh) & (weight > 0), np.isnan(dbh) & (weight > 0)
    matrix, strangers = csr_array((plots, rows.height)), set()
    kinds = zip(species[counted], part[counted], prism[counted], strict=True)
    for name, stratum, by_prism in sorted(set(kinds)) if measured.any() else []:
        donors = measured
        for alike in (prism == by_prism, whole, species == name, part == stratum):
            donors = donors & alike if (donors & alike).any() else donors
        strangers |= {name} - set(species[donors])
        size = units.basal_area * np.nan_to_num(dbh) ** 2 if by_prism else np.ones(len(dbh))
        own = counted & (species == name) & (part == stratum) & (prism == by_prism)
        amounts = np.bincount(plot[own], weight[own], plots).astype(float)
        shares = weight * donors / ((weight * donors) @ size)
        matrix = matrix + csr_array(amounts[:, None]) @ csr_array(shares[None])
    if counted.any():
        # Prism cruises count trees as a rule. On fixed plots they may be saplings or shrubs.
        usual = prism[counted].all() or sheet.find("trees", ranked=True)
        (sheet.log.note if usual else sheet.log.warn)(
            f"Trees without a diameter ({count(int(counted.sum()), 'row')}) are counted trees, "
            "sized like the measured ones of their species."
            + " Remove any that were too small to measure."
            * (not usual)
        )
    if strangers:
        sheet.log.warn(
            f"No tree of species {listing(sorted(strangers))} was measured; its counted trees are "
            "shared among all species."
        )
    return matrix
