"""Sizes past which input is refused, before the memory is spent. All lie well above real use."""

from __future__ import annotations

from silvacast.core.errors import InputError

LIMITS = {
    "bytes in a table": 500_000_000,
    "bytes in an unpacked workbook": 500_000_000,
    "bytes in an unpacked FIADB zip": 60_000_000_000,
    "bytes in a model file": 100_000,
    "classes, years in classes, flows and sums": 60,
    "bytes in a saved fit": 2_000_000_000,
    "parameter sets in a grid": 1_000_000,
    "tree-years": 20_000_000,
    "cells": 50_000_000,
    "columns": 2_000,
    "diameter classes": 500,
    "trees in a stand": 200_000,
    "groups": 5_000,
    "variables": 100,
    "visits in a fit": 500_000,
    "years": 200,
}
LEAST_BASAL_AREA, MOST_BASAL_AREA = 0.3, 200  # m²/ha
FEWEST_TREES, MOST_TREES = 10, 100_000  # a hectare


def check_limit(what: str, size: float, place: str, cure: str) -> None:
    if size > LIMITS[what]:
        raise InputError(f"{place}: {size:,.0f} {what}, and the limit is {LIMITS[what]:,}. {cure}")
