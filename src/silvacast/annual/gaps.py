"""Trees whose class the record leaves open. Their panel measures a sum of classes instead."""

from __future__ import annotations

from collections.abc import Sequence

import polars as pl

from silvacast.annual.model import Model
from silvacast.errors import listing, year_listing
from silvacast.record import Log

SHARED_OUT = 0.1  # up to this share of unclear trees is divided as the clear ones are
PANEL = ["group", "year"]


def settle_classes(
    values: pl.DataFrame, model: Model, measures: Sequence[str], log: Log
) -> tuple[list[str], pl.DataFrame, pl.DataFrame]:
    """The variables, their plot values, and the (group, year, variable) left unmeasured."""
    unmeasured = values.select(*PANEL, "variable").clear()
    if not model.classes:
        return list(measures), values, unmeasured
    values = values.with_columns(pl.col("variable").replace({"area": "+".join(model.areas)}))
    patterns = sorted(name for name in values["variable"].unique() if "+" in name)
    variables = model.variables()
    for tied in _connected(patterns, list(model.classes)):
        unclear = pl.col("variable").is_in([p for p in patterns if set(p.split("+")) <= set(tied)])
        own = unclear | pl.col("variable").is_in(tied)
        shares = (
            values.filter(own)
            .group_by(PANEL)
            .agg(share=pl.col("value").filter(unclear).sum() / pl.col("value").sum())
        )
        lost, few = (
            shares.filter(pl.col("share") > SHARED_OUT),
            shares.filter(pl.col("share") <= SHARED_OUT),
        )
        if years := few.filter(pl.col("share") > 0)["year"].unique().sort().to_list():
            log.note(
                f"In {year_listing(years)} a few trees may be {' or '.join(tied)}; they are "
                "divided as the rest are."
            )
        merged = values.filter(own).join(lost, on=PANEL, how="semi")
        values = pl.concat([
            values.filter(~own),
            _share_out(values.filter(own).join(few, on=PANEL, how="semi"), unclear),
            merged.with_columns(variable=pl.lit(tied[0])),  # only their sums are used
        ])  # fmt: skip
        if lost.height:
            if tied not in variables.values():
                variables["+".join(tied)] = tied
            years = lost["year"].unique().sort().to_list()
            log.note(
                f"In {year_listing(years)} the records do not tell {listing(tied)} apart; their "
                "sum is measured."
            )
        split = [
            name for name, parts in variables.items() if set() < set(parts) & set(tied) < set(tied)
        ]
        unmeasured = pl.concat(
            [unmeasured, lost.select(PANEL).join(pl.DataFrame({"variable": split}), how="cross")]
        )
    sums = [
        values.filter(pl.col("variable").is_in(parts)).with_columns(variable=pl.lit(name))
        for name, parts in variables.items()
        if name not in model.classes
    ]
    return list(variables), pl.concat([values, *sums]), unmeasured


def _connected(patterns: Sequence[str], order: Sequence[str]) -> list[tuple[str, ...]]:
    sets: list[set[str]] = []
    for pattern in patterns:
        own = set(pattern.split("+"))
        sets = [s for s in sets if not s & own] + [own.union(*(s for s in sets if s & own))]
    return sorted(
        (tuple(name for name in order if name in s) for s in sets), key=lambda s: order.index(s[0])
    )


def _share_out(values: pl.DataFrame, unclear: pl.Expr) -> pl.DataFrame:
    clear = values.filter(~unclear)
    totals = clear.group_by(*PANEL, "variable").agg(total=pl.col("value").sum())
    rows = values.filter(unclear).with_row_index().with_columns(pl.col("variable").str.split("+"))
    rows = rows.explode("variable").join(totals, on=[*PANEL, "variable"], how="left")
    total = pl.col("total").fill_null(0)
    share = (total / total.sum()).fill_nan(1 / pl.len()).over("index")
    return pl.concat([clear, rows.with_columns(pl.col("value") * share).select(clear.columns)])
