"""A second table, which says what is known of each plot or stratum."""

from __future__ import annotations

from dataclasses import replace

import polars as pl

from silvacast.census.status import NOT_VISITED
from silvacast.core.errors import InputError, count, listing
from silvacast.core.record import NOT_USED
from silvacast.tables.grid import ROW
from silvacast.tables.sheet import Sheet

NUMBERS = ("weight", "stratum_weight", "baf")  # checked here, so that a fault names this file


def with_plot_table(sheet: Sheet, plots: Sheet, *, lists_trees: bool) -> Sheet:
    """The sheet gains the other's columns; and if it `lists_trees`, a row for each empty plot."""
    roles = _shared_roles(sheet, plots)
    if roles == ["stratum"] and plots.has("weight") and not plots.has("stratum_weight"):
        plots = plots.choosing(stratum_weight=plots.candidates("weight")[0])
    own, listed = (_keys(each, roles) for each in (sheet, plots))
    for role in roles:
        plots.refuse(
            listed[role].is_null(), plots.need(role, ranked=True), "is no key", "Fill it in."
        )
    for role in NUMBERS:
        plots.role_numbers(role)
    taken = {plots.need(role, ranked=True) for role in roles}
    added = [h for h in plots.headers if h not in taken and not sheet.named(h)]
    if both := [repr(h) for h in plots.headers if h not in (*taken, *added)]:
        sheet.log.warn(f"{plots.name}: {listing(both)} is not used, as {sheet.name} has it too.")
    keys = [f"\x01{role}" for role in roles]
    own, listed = (each.rename(dict(zip(roles, keys, strict=True))) for each in (own, listed))
    facts = listed.hstack(plots.cells.select(ROW, *added))
    facts = facts.unique([*keys, *added], keep="first", maintain_order=True)
    if len(twice := facts.filter(pl.struct(keys).is_duplicated())[ROW]):
        plots.fail(
            f"row {listing(twice, 4)}: one {listing(roles)} has several rows that differ. Keep "
            "one, or give both files a year column.",
            "plot_table",
        )
    cells = sheet.cells.hstack(own)
    if len(unlisted := cells.drop_nulls(keys).join(facts, on=keys, how="anti")[ROW]):
        sheet.fail(
            f"row {listing(unlisted, 5)}: {plots.name} has no such {listing(roles)}. Add it there, "
            "or spell both alike.",
            "plot_table",
        )
    cells = cells.join(facts.drop(ROW), on=keys, how="left", maintain_order="left")
    bare = facts.join(own, on=keys, how="anti", maintain_order="left")
    said = (pl.col(h).str.contains(f"(?i){NOT_VISITED}|^lost$") for h in plots.headers)
    unvisited = plots.cells.filter(pl.any_horizontal(said))[ROW]
    plots.log.leave_out(
        plots.name, "of plots that were not sampled", set(unvisited) & set(bare[ROW]), warn=False
    )
    bare = bare.filter(~pl.col(ROW).is_in(unvisited.implode()))
    if lists_trees and "plot" in roles and bare.height:
        named = {sheet.need(role, ranked=True): key for role, key in zip(roles, keys, strict=True)}
        cells = pl.concat(
            [cells, _empty_plots(sheet, plots, bare.with_columns(**named))], how="diagonal"
        )
    else:
        plots.log.leave_out(plots.name, f"of a {roles[-1]} that {sheet.name} lacks", bare[ROW])
    for header in added:
        plots.read_as(header, f"added to {sheet.name}")
        sheet.log.reading.setdefault((sheet.name, "column", header), NOT_USED)
    chosen = {role: header for role, header in plots.chosen.items() if role not in roles}
    return replace(sheet, cells=cells.drop(keys), chosen={**chosen, **sheet.chosen})


def _shared_roles(sheet: Sheet, plots: Sheet) -> list[str]:
    """Those that name a plot's visit in both; or else the cluster, the stand or the stratum."""
    places = [r for r in ("stand", "cluster", "plot") if sheet.has(r) and plots.has(r)]
    if places:
        return places + [role for role in ("year",) if sheet.has(role) and plots.has(role)]
    if sheet.has("stratum") and plots.has("stratum"):
        return ["stratum"]
    raise InputError(
        f"{plots.name} and {sheet.name} share no plot, cluster or stratum column. Name it, as in "
        "`column plot_table:plot=HEADER`.",
        "plot_table",
    )


def _keys(sheet: Sheet, roles: list[str]) -> pl.DataFrame:
    """As texts. A spreadsheet may have dropped the zeros before a number in only one file."""
    keys = {role: sheet.role_texts(role).str.replace(r"^0+(\d+)$", "$1") for role in roles}
    if "year" in roles:
        years = sheet.years(sheet.need("year", ranked=True))
        keys["year"] = years.floor().cast(pl.Int64).cast(pl.String)
    return pl.DataFrame(keys)


def _empty_plots(sheet: Sheet, plots: Sheet, bare: pl.DataFrame) -> pl.DataFrame:
    """Where the plots' table has no years, they are those in which all other plots were visited."""
    sheet.log.note(
        f"{plots.name}: {count(bare.height, 'row')} ({listing(bare[ROW], 5)}) of plots without a "
        f"tree in {sheet.name} count as empty. Delete any that was not measured."
    )
    timed = next((h for role in ("year", "date") for h in sheet.candidates(role)), None)
    if timed is None or timed in bare.columns:
        return bare
    visits = pl.DataFrame({"plot": sheet.role_texts("plot"), "year": sheet.years(timed) // 1})
    visits = visits.drop_nulls().unique()
    years = visits["year"].unique().sort().cast(pl.Int64).cast(pl.String)
    if visits.height < 0.8 * len(years) * visits["plot"].n_unique():
        plots.fail(
            f"row {listing(bare[ROW], 5)}: the plot has no trees, and when it was visited is "
            "unknown. Give both files a year column, and this one a row for each visit.",
            "plot_table",
        )
    return bare.join(years.to_frame(timed), how="cross")
