"""Warns of what in a plot table would make its means mislead."""

from __future__ import annotations

import polars as pl

from silvacast.tables.sheet import Sheet
from silvacast.tables.unread_columns import Concern, has_word, varies, warn_of_unread

FEWEST_VALUES = 10  # with fewer, any one is a large share
TIMES_THE_NEXT, LARGE_SHARE = 5, 0.2


def warn_of_design_columns(sheet: Sheet, used: set[str]) -> None:
    """A column of weights or plot sizes is not `used` just by being averaged with the rest."""
    warn_of_unread(
        sheet,
        used,
        [
            Concern(
                lambda sheet, header: varies(sheet, header) and _is_weight(header),
                "may say what each plot stands for, and all plots now weigh the same",
                "Give values per unit of area, with stratum and stratum_weight columns",
            ),
            Concern(
                lambda sheet, header: (
                    varies(sheet, header) and has_word(header, "stratum strata stratification")
                ),
                "may give strata or their sizes",
                "Give `column stratum={header}` or `column stratum_weight={header}`",
            ),
        ],
    )


def _is_weight(header: str) -> bool:
    return has_word(
        header,
        "weight wt expansion expns expfactor inclusion plotsize plotarea plotacres plotha",
        "dry green fresh kg ton tonne mg lb wood",
    )


def warn_of_odd_values(sheet: Sheet, rows: pl.DataFrame, column: str, variable: str) -> None:
    """`rows` are one group's, with their `year` and `row`, and the variable in `column`."""
    value = pl.col(column)
    sizes = rows.select("year", "row", value, size=value.abs()).filter(pl.col("size") > 0)
    if sizes.height < FEWEST_VALUES:
        return
    sizes = sizes.with_columns(share=pl.col("size") / pl.col("size").sum().over("year"))
    first, second = sizes.top_k(2, by="size").sort("size", descending=True).rows(named=True)
    if first["size"] > TIMES_THE_NEXT * second["size"] and first["share"] > LARGE_SHARE:
        sheet.log.warn(
            f"{sheet.name}, row {first['row']}: {variable} is {first[column]:g}, where no other "
            f"plot passes {second['size']:g}. It makes {first['share']:.0%} of the panel of "
            f"{first['year']}; check it."
        )
