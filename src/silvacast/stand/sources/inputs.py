"""Reads all the files of a run, once."""

from __future__ import annotations

from dataclasses import dataclass

from silvacast.core.errors import InputError
from silvacast.core.record import Log
from silvacast.stand.cruise.merchandising import ProductTables
from silvacast.stand.cruise.stand import Stand
from silvacast.stand.options import TableOptions
from silvacast.stand.result import Grouping
from silvacast.stand.sources.cruise import Cruise, open_cruise
from silvacast.stand.sources.stands import read_stands
from silvacast.stand.sources.volumes_and_prices import read_product_tables
from silvacast.tables.reading import Source


@dataclass(frozen=True)
class Inputs:
    """`empty` are the groups that have plots, but no live tree."""

    source: Source
    cruise: Cruise
    stands: list[Stand]
    empty: list[str]
    grouping: Grouping
    product_tables: ProductTables


def read_inputs(source: Source, options: TableOptions, log: Log) -> Inputs:
    cruise = open_cruise(source, options, log)
    stands, empty, grouping = read_stands(cruise, options)
    product_tables = read_product_tables(cruise.units, options, log)
    if options.area and not stands[0].per_area:
        raise InputError(
            "This is a list of trees, not a sample for `area` to scale. Give its `plot_size`, or "
            "drop `area`.",
            "area",
        )
    if options.area and options.by and grouping != "trees":
        log.note("`area` is taken as the area of each group.")
    return Inputs(source, cruise, stands, empty, grouping, product_tables)
