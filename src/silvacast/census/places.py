"""Whether a column names places, each with plots of its own, or kinds of tree within the plots."""

from __future__ import annotations

from enum import IntEnum

import polars as pl

from silvacast.census.columns import PLACES
from silvacast.census.status import is_yes_or_no
from silvacast.census.unread import DATE_CELL, OF_A_TREE, VALUE, Column, Doubt

PLACE_WORDS = (
    "plot subplot point quadrat transect parcela station line site block cluster compartment "
    "forest property area section unit district tract"
)
PLOT = (*PLACES, "plot")
BY_CHANCE = -5.0  # the logarithm of a chance that is too small to be luck
FEW_TREES = 20  # among so few, any two columns may agree by chance


class Evidence(IntEnum):
    NONE, SOME, GOOD, SURE = range(4)


def parts_repeated_trees(column: Column) -> bool:
    """Many trees' numbers recur within a plot, and the column tells them apart."""
    keys = column.rows.drop_nulls("tree").select(*PLOT, "tree", "value")
    few = 1 < column.values.n_unique() <= max(len(column.values) / 2, 2)
    return (
        few and keys.n_unique([*PLOT, "tree"]) < 0.8 * keys.n_unique() and not _is_of_stems(column)
    )


def place_evidence(column: Column) -> Evidence:
    """The trees' own numbers tell best, then which plots each value has, and last the layout."""
    rows, values = column.rows, column.values
    has_plots = bool(rows["plot"].count())
    is_written_once = values[0] is not None and not values.eq(values.shift()).any()
    if not column.varies or (values.has_nulls() and not is_written_once) or _is_of_stems(column):
        return Evidence.NONE
    if has_plots and column.has_word("subplot"):  # a plot's size is that of all its subplots
        return Evidence.NONE
    if parts_repeated_trees(column):
        return Evidence.SURE
    numbered_afresh = has_plots and rows.n_unique([*PLOT, "tree"]) > rows["tree"].n_unique() > 1
    if (numbered_afresh and rows["tree"].count()) or _is_of_trees(column):
        return Evidence.NONE
    is_named = column.has_word(PLACE_WORDS, "index tree basal crown") and not is_yes_or_no(values)
    if has_plots and _lacks_whole_plots(column):
        return Evidence.GOOD if is_named or _has_runs_of_plots(column) else Evidence.SOME
    if is_named:
        return Evidence.GOOD if _has_runs_of_plots(column) else Evidence.SOME
    if not column.sorts_rows or column.has_word(OF_A_TREE) or is_yes_or_no(values):
        return Evidence.NONE
    return (
        Evidence.SOME if column.comes_in_blocks("species") or _is_a_key(column) else Evidence.NONE
    )


def holds_plots(column: Column) -> Doubt | None:
    keys = column.rows.select(*PLOT, VALUE.forward_fill())
    if keys.n_unique() == keys.n_unique(PLOT) or not place_evidence(column):
        return None
    role = next((role for role in PLACES if not column.rows[role].count()), "plot")
    cure = f"If they are parts of one tract, give `column {role}={column.header}`"
    if place_evidence(column) >= Evidence.GOOD:
        cure += f"; for each apart, `by {column.header}`"
    risk = "the same plot numbers recur under its values, and may be different plots"
    return Doubt(risk, cure, keys.n_unique(PLOT) / keys.n_unique() - 1)


def _is_of_stems(column: Column) -> bool:
    aliases = [alias for role in ("tree", "stem") for alias in column.sheet.roles[role]]
    return column.sheet.goes_by(column.header, aliases) or column.has_word("stem fork log")


def _is_of_trees(column: Column) -> bool:
    """A date; or what follows the species, or the diameter as a tree's own number or class does."""
    rows, dbh = column.rows, pl.col("dbh")
    if column.values.str.contains(DATE_CELL).all():
        return True
    within = (dbh - dbh.mean().over(*PLOT, "value")).var()
    sizes = rows.group_by("value").agg(low=dbh.min(), high=dbh.max()).sort("low")
    by_size = (
        column.holds(within < 0.1 * dbh.var()) or (sizes["low"].shift(-1) >= sizes["high"]).all()
    )
    by_species = rows["species"].count() and column.is_fixed_by("species")
    return bool(by_species or (by_size and rows.height > FEW_TREES))


def _lacks_whole_plots(column: Column) -> bool:
    """Whether some value is absent from more plots than if the trees had it by chance."""
    rows = column.rows.with_columns(VALUE.forward_fill())
    plots, shares = (
        rows.group_by(PLOT).len(),
        rows.group_by("value").agg(share=pl.len() / rows.height),
    )
    absent = plots.join(shares, how="cross").join(
        rows, on=[*PLOT, "value"], how="anti", nulls_equal=True
    )
    # Only the absences that chance would seldom give.
    logs = absent["len"] * (1 - absent["share"]).log()
    return bool(
        logs.filter(logs < -2.5).sum() < BY_CHANCE * max(1, 0.02 * plots.height * shares.height)
    )


def _has_runs_of_plots(column: Column) -> bool:
    """Whether each value's plots are numbered without a gap, as a place's are."""
    order = pl.struct(pl.col("plot").cast(pl.Float64, strict=False).alias("number"), "plot")
    rows = column.rows.select(VALUE.forward_fill(), rank=order.rank("dense"))
    runs = pl.col("rank").max() - pl.col("rank").min() + 1 == pl.col("rank").n_unique()
    return bool(rows.group_by("value").agg(runs)["rank"].all())


def _is_a_key(column: Column) -> bool:
    """Tables have their keys first, and number their plots."""
    order, has_plots = column.sheet.headers, bool(column.rows["plot"].count())
    first = column.sheet.candidates("plot" if has_plots else "dbh")
    is_early = bool(first) and order.index(column.header) < order.index(first[0])
    return is_early and (has_plots or bool(column.values.str.contains(r"\d").all()))
