"""Visits that no evaluation holds still show how their plots changed, if their records are whole.

A gap in them would pass for growth. So a year in any doubt is not used, which costs only precision.
"""

from __future__ import annotations

import polars as pl

from silvacast.fia.measures import measure_named
from silvacast.fia.records import Columns, Query, years_short_of_records
from silvacast.fia.trees import DAMAGE, FACTS
from silvacast.fia.unmeasured import (
    blank_years,
    years_without_damage_codes,
    years_without_dead_saplings,
)


def doubtful_by_land(columns: Columns, wooded: pl.DataFrame, forest: pl.DataFrame) -> set[int]:
    """Of the `wooded` visits, and their `forest` conditions."""
    years = set(wooded.join(forest, left_on="visit", right_on="PLT_CN", how="anti")["year"])
    for name in (*columns.of("PLOT"), *columns.of("COND")):
        years.update(blank_years(forest, name))
    return years


def doubtful_by_trees(
    query: Query, columns: Columns, expected: pl.DataFrame, trees: pl.DataFrame
) -> set[int]:
    """`expected` lists the forested visits, and says which are `certain` to have trees."""
    treeless = expected.join(trees, left_on="visit", right_on="PLT_CN", how="anti")
    years = {
        *treeless.filter("certain")["year"],
        *years_short_of_records(expected, trees["PLT_CN"]),
        *years_without_damage_codes(columns, trees),
        *years_without_dead_saplings(query, trees),
    }
    amounts = [name for measure in query.tree_measures if (name := measure_named(measure).column)]
    chosen_by = columns.chosen_by.intersection(columns.of("TREE"))
    for name in {*amounts, "TPA_UNADJ", *chosen_by} - DAMAGE - set(FACTS):
        years.update(blank_years(trees, name))
    return years
