"""The volume of wood on the ground, from the transects that a few of FIA's plots have."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError
from silvacast.fia.design import FACTORS
from silvacast.fia.measures import DOWN_WOOD
from silvacast.fia.records import Columns
from silvacast.fia.store import DOWN_WOOD_TABLE, Store

KINDS = ("CWD", "FWD_SM", "FWD_MD", "FWD_LG", "PILE")  # coarse, three sizes of fine, and piles


def read_down_wood(
    store: Store, columns: Columns, land: pl.DataFrame, members: pl.DataFrame, strata: pl.DataFrame
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The amounts on the `land`, with a basis for each kind; and the strata with their factors.

    FIA adjusts each kind for the transects that it could not sample, anew in each evaluation. It
    does not list every factor, so they are taken from the adjusted volumes.
    """
    plain, adjusted = ([f"{kind}_VOLCF_{end}" for kind in KINDS] for end in ("UNADJ", "ADJ"))
    keys = ["EVALID", "PLT_CN", "CONDID"]
    rows = store.read(DOWN_WOOD_TABLE, [*keys, *plain, *adjusted])
    rows = store.distinct(DOWN_WOOD_TABLE, rows, keys).cast({"EVALID": pl.Int64})
    rows = rows.join(members, left_on=keys[:2], right_on=["evalid", "visit"])
    if rows.is_empty():
        raise InputError(
            f"{store.place(DOWN_WOOD_TABLE)} has no records for the evaluations of down wood. Use "
            "tables from one download."
        )
    factors = {
        f"ADJ_FACTOR_{kind}": pl.when(pl.sum(before) > 0).then(pl.sum(after) / pl.sum(before))
        for kind, before, after in zip(KINDS, plain, adjusted, strict=True)
    }
    strata = strata.join(rows.group_by("stratum").agg(**factors), on="stratum", how="left")
    rows = rows.sort("EVALID").unique(keys[1:], keep="last").select(*keys[1:], *plain)
    rows = rows.join(columns.with_classes(land), on=keys[1:])
    amounts = pl.concat(
        rows.select(
            *columns.by,
            "PLT_CN",
            basis=pl.lit(basis),
            variable=pl.lit(DOWN_WOOD),
            value=pl.col(name).fill_null(0),
        )
        for basis, name in enumerate(plain, start=len(FACTORS))
    )
    return amounts, strata.with_columns(pl.col(list(factors)).fill_null(1))
