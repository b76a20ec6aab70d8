"""Which land stayed forest between two visits, and which became it or ceased to be."""

from __future__ import annotations

import polars as pl

from silvacast.fia.domain import LANDS
from silvacast.fia.groupings import land_basis
from silvacast.fia.keys import SUBPLOTS, years_without_matrix
from silvacast.fia.records import Query
from silvacast.fia.store import CHANGE_TABLES, Store

MATRIX = CHANGE_TABLES[3]
NOW, BEFORE = ["PLT_CN", "CONDID"], ["PREV_PLT_CN", "PREVCOND"]


def read_pieces(
    store: Store, query: Query, land: pl.DataFrame, conditions: pl.DataFrame
) -> tuple[pl.DataFrame, list[int]]:
    """Each `share` of a plot that went from one condition to another, with whether it `was` and
    `is` the query's kind of land; and the panels of the `land` for which that is unknown.

    What was not sampled at one of the visits is left out.
    """
    keys = [*NOW, *BEFORE, "SUBP", "SUBPTYP"]
    pieces = store.distinct(MATRIX, store.read(MATRIX, [*keys, "SUBPTYP_PROP_CHNG"]), keys)
    unknown = years_without_matrix(store, MATRIX, land, pieces)
    kind = LANDS[str(query.land)].fill_null(False)
    sampled = conditions.filter(LANDS["all"]).select(*NOW, kind=kind, basis=land_basis())
    pieces = pieces.join(sampled.rename({"kind": "is"}), on=NOW).join(
        sampled.select(*NOW, was="kind"), left_on=BEFORE, right_on=NOW
    )
    pieces = pieces.filter(pl.col("SUBPTYP") == pl.when(basis=2).then(3).otherwise(1))
    shares = pieces.group_by(*NOW, "PREVCOND", "basis", "was", "is")
    return shares.agg(share=pl.col("SUBPTYP_PROP_CHNG").sum() / SUBPLOTS), unknown


def at_both_visits(land: pl.DataFrame, pieces: pl.DataFrame) -> pl.DataFrame:
    """The `land`, with only the share of each plot that was such land at the earlier visit too."""
    shares = pieces.filter("was").group_by(NOW).agg(CONDPROP_UNADJ=pl.sum("share"))
    return land.drop("CONDPROP_UNADJ").join(shares, on=NOW)


def land_flows(pieces: pl.DataFrame) -> pl.DataFrame:
    """As `tree_flows` gives them: land gained is growth by reversion, and land lost is diverted.

    They need their plot's REMPER.
    """
    yearly = pl.col("share") / pl.col("REMPER")
    return pieces.filter(pl.col("was") != pl.col("is")).with_columns(
        growth=yearly * pl.col("is"),
        diversion=yearly * pl.col("was"),
        mortality=0.0,
        harvest=0.0,
        reverted=True,
        heavy=False,
        MORTYR=pl.lit(None, pl.Float64),
        AGENTCD=pl.lit(None, pl.Float64),
    )
