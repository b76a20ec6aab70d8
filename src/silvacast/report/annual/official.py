"""The latest official figures, as a table that can be quoted."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.report.annual.finding import limits
from silvacast.report.annual.view import View
from silvacast.report.page import Section, Table
from silvacast.tables.display import decimals

MOST_COLUMNS = 7


def official_figures(view: View) -> Iterator[Section]:
    cells = view.result.cells
    if cells.is_empty():
        return
    text = [
        " ".join([f"Counted: {view.result._definition}.", *limits(view)]),
        "The sampling error is one standard error, in percent of the estimate. The column of "
        "plots counts those on which any of it was found.",
    ]
    if cells["thin"].any():
        text[1] += " A figure marked * has too few plots, or too large an error, to be trusted."
    tables = [
        Table(_table(view, own), f"{view.title_of(variable)}, in {view.result.units[variable]}")
        for (variable,), own in cells.group_by("variable", maintain_order=True)
    ]
    yield Section(f"The official estimate for {cells['year'][-1]}", text, tables=tables)


def _table(view: View, cells: pl.DataFrame) -> pl.DataFrame:
    places = decimals(cells["estimate"].to_numpy(), 3)
    cells = cells.with_columns(pl.col(view.keys).replace("(all)", "All"))
    mark = pl.when("thin").then(pl.lit("*")).otherwise(pl.lit(""))
    if len(view.keys) != 2 or cells[view.keys[1]].n_unique() > MOST_COLUMNS:
        return cells.select(
            *view.keys,
            pl.col("estimate").round(places),
            pl.col("se_percent").round(1).alias("sampling error, %"),
            "plots",
            mark.alias(" "),
        )
    texts = [
        f"{estimate:,.{places}f}" + (f" (±{error:.0f}%)" if error is not None else "")
        for estimate, error in cells.select("estimate", "se_percent").rows()
    ]
    cells = cells.with_columns(text=pl.lit(pl.Series(texts)) + mark)
    rows, columns = view.keys
    table = cells.pivot(columns, index=rows, values="text").fill_null("-")
    return table.select(pl.exclude("All"), pl.col("^All$"))
