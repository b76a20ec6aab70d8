"""Warns of what in a plot table would make its means mislead.

Rows have their `plot`, `year` and `row`, and one variable as their `amount`.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import polars as pl

from silvacast.census.unread import CREWS_AND_REMARKS, MATTERS, VALUE, Column, Doubt, judge_unread
from silvacast.core.errors import year_listing
from silvacast.tables.reading.sheet import Sheet

FEWEST_VALUES = 10  # with fewer, any one is a large share
TIMES_THE_NEXT, LARGE_SHARE = 5, 0.2
BEYOND_CHANCE = 3.5  # standard errors
LARGEST_CLUSTER, CLUSTER_EFFECT = 12, 1.15  # plots; and times the standard error
MOST_KINDS = 60
MOVED = "the plots of different years differ in it, so a change may be only that"
AMOUNT = pl.col("amount")


def judge_columns(sheet: Sheet, rows: pl.DataFrame, headers: Iterable[str]) -> None:
    """Warns of columns that may matter to the mean: those unread, and those averaged unasked."""
    tests = _is_a_weight, _gives_strata, _holds_clusters, _moves_with_the_years
    for header, doubt in judge_unread(sheet, rows, headers, tests, "the mean"):
        if doubt.risk == MOVED:
            sheet.log.confounded = header


def warn_of_odd_plots(sheet: Sheet, rows: pl.DataFrame, variable: str) -> None:
    """Warns of a plot far above the rest of its group, and of new plots unlike the old ones."""
    sizes = rows.with_columns(size=AMOUNT.abs()).filter(pl.col("size") > 0)
    sizes = sizes.with_columns(share=pl.col("size") / pl.col("size").sum().over("year"))
    if sizes.height >= FEWEST_VALUES:
        first = sizes.top_k(1, by="size").row(0, named=True)
        largest = np.sort(sizes.group_by("plot").agg(pl.max("size"))["size"].to_numpy())[-4:]
        rest = largest[:-1][largest[1:] > TIMES_THE_NEXT * largest[:-1]].min(initial=np.inf)
        if np.isfinite(rest) and first["share"] > LARGE_SHARE:
            others = "no other plot passes" if rest == largest[-2] else "nearly no plot passes"
            sheet.log.warn(
                f"{sheet.name}, row {first['row']}: {variable} is {first['amount']:g}, where "
                f"{others} {rest:g}. It makes {first['share']:.0%} of the panel of "
                f"{first['year']}; check it."
            )
    is_new = pl.col("year") == pl.col("year").min().over("plot")
    rows = rows.drop_nulls("amount").with_columns(new=is_new)
    mixed = rows.filter(pl.col("new").mean().over("year").is_between(0.02, 0.98))
    mixed = mixed.with_columns(excess=AMOUNT - AMOUNT.filter(~pl.col("new")).mean().over("year"))
    new, old = (mixed.filter(new=which) for which in (True, False))
    if min(new.height, old.height) < 2 * FEWEST_VALUES:
        return
    excess, usual = new["excess"].to_numpy(), abs(old["amount"].to_numpy().mean())
    error = np.sqrt(excess.var() / new.height + old["excess"].to_numpy().var() / old.height)
    share = new.height / rows["plot"].n_unique()
    if abs(excess.mean()) > max(BEYOND_CHANCE * error, 0.03 * usual / share) and usual:
        sheet.log.warn(
            f"{sheet.name}: the {new.height:,} new plots of {year_listing(set(new['year']))} "
            f"differ from the remeasured ones, with {abs(excess.mean()) / usual:.0%} "
            f"{'more' if excess.mean() > 0 else 'less'} {variable}. All plots count alike, so they "
            "move every year's figure, the earlier ones too. If they were not chosen as the "
            "others were, leave them out, or give them a stratum with its weight."
        )


def _is_a_weight(column: Column) -> Doubt | None:
    """Doubts a column named as a weight; or an area of a few sizes, if weighting by it matters."""
    risk = "may say what each plot stands for, and all plots now weigh the same"
    cure = f"If the values are for a unit of area, give `column weight={column.header}`"
    weights = "weight wt gewicht peso poids expansion expns expfactor inclusion"
    if column.varies and column.has_word(
        f"{weights} plotsize plotarea plotacres plotha", "dry green fresh kg ton tonne mg lb wood"
    ):
        return Doubt(risk, cure)
    rows = column.rows.with_columns(weight=column.numbers).drop_nulls(["amount", "weight"])
    is_area = column.has_word("area ha hectare acre factor", "basal ba per forest leaf")
    if not (is_area and _sorts_plots(column) and 1 < column.values.n_unique() <= FEWEST_VALUES):
        return None
    weighted = (AMOUNT * pl.col("weight")).sum() / pl.col("weight").sum()
    return Doubt(risk, cure, rows.select((weighted / AMOUNT.mean() - 1).fill_nan(0)).item() or 0.0)


def _gives_strata(column: Column) -> Doubt | None:
    if not (column.varies and column.has_word("stratum strata stratification")):
        return None
    cure = f"Give `column stratum={column.header}` or `column stratum_weight={column.header}`"
    return Doubt("may give strata or their sizes", cure)


def _sorts_plots(column: Column) -> bool:
    """Whether the column is a lasting label of plots, and no measurement."""
    few = 1 < column.values.n_unique() <= len(column.values) / 2
    if not (few and column.is_fixed_by("group", "plot")) or column.has_word(CREWS_AND_REMARKS):
        return False
    return not column.rows["amount"].equals(column.numbers)


def _holds_clusters(column: Column) -> Doubt | None:
    """Doubts a column that joins a few plots at a time, if errors by such clusters are larger."""
    panel = "group", "year"
    rows = column.rows.drop_nulls(["amount", "value"])
    sums = (
        rows.with_columns(AMOUNT - AMOUNT.mean().over(panel))
        .group_by(*panel, "value")
        .agg(pl.len(), together=AMOUNT.sum() ** 2, apart=(AMOUNT**2).sum())
    )
    if not (sums.height >= FEWEST_VALUES and _sorts_plots(column) and sums["apart"].sum()):
        return None
    if (column.numbers % 1 != 0).any() or sums["len"].to_numpy().max() > 2 * LARGEST_CLUSTER:
        return None  # a measurement, whose values recur by rounding or as zeros
    plots = rows.n_unique(["group", "plot"]) / rows.n_unique(["group", "value"])
    times = (float(sums["together"].sum()) / float(sums["apart"].sum())) ** 0.5
    # A cluster's plots are visited together.
    together = rows.n_unique(["group", "value", "year"]) * plots < 1.3 * rows.height
    if (
        plots > LARGEST_CLUSTER
        or not together
        or column.has_word("age height index")
        or times < max(CLUSTER_EFFECT, 1 + 2 / sums.height**0.5)
    ):
        return None
    return Doubt(
        f"may name clusters, whose plots are alike. The true errors are then {times:.2f} times "
        "those shown",
        f"Give `column cluster={column.header}`",
    )


def _moves_with_the_years(column: Column) -> Doubt | None:
    """Doubts a column whose mix differs by year, where few plots are remeasured.

    The change within its values is compared with the plain change.
    """
    rows = column.rows.drop_nulls("amount").with_columns(VALUE.fill_null(""))
    once = 2 * rows.n_unique(["group", "plot"]) > 1.5 * rows.height
    is_time = column.has_word("panel cycle date month day season visit census round year")
    kinds = rows["value"].n_unique()
    if not (once and _sorts_plots(column)) or is_time or kinds > MOST_KINDS:
        return None
    year, kind = (rows[name].rank("dense").to_numpy().astype(int) - 1 for name in ("year", "value"))
    years, amounts = year.max() + 1, rows["amount"].to_numpy()
    plots, sums = np.zeros((2, years, kinds))
    np.add.at(plots, (year, kind), 1)
    np.add.at(sums, (year, kind), amounts)
    expected = np.outer(plots.sum(axis=1), plots.sum(axis=0)) / plots.sum()
    freedom = (years - 1) * (kinds - 1)
    if ((plots - expected) ** 2 / expected).sum() <= freedom + BEYOND_CHANCE * (2 * freedom) ** 0.5:
        return None
    # Least squares on years and kinds. What either could explain goes to the kinds.
    cell, design = np.nonzero(plots), np.eye(years + kinds)
    roots = np.sqrt(plots[cell])
    terms = roots[:, None] * (1e-4 * design[cell[0]] + design[years + cell[1]])
    within = 1e-4 * np.linalg.lstsq(terms, sums[cell] / roots, rcond=1e-9)[0][:years]
    plain = sums.sum(axis=1) / plots.sum(axis=1)
    gap = within[-1] - within[0] - (plain[-1] - plain[0])
    error = (amounts - (sums / plots.clip(1))[year, kind]).std() * np.sqrt(
        1 / plots[0].sum() + 1 / plots[-1].sum()
    )
    if abs(gap) <= max(2 * error, MATTERS * abs(plain[-1])):
        return None
    return Doubt(MOVED, f"Give `by {column.header}`")
