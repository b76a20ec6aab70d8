"""Evaluations: which plots stand for which acres (FIADB user guide 9.3, the POP tables)."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError, count, listing
from silvacast.fia.store import Store
from silvacast.tables.grid import ROW

FACTORS = ("ADJ_FACTOR_MICR", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MACR")
NO_PANEL = 9999


def read_design(store: Store, plots: pl.DataFrame, kind: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Members (evaluation, visit, year, stratum) and strata (stratum, unit, acres, factors).

    `evaluation` is the year in which one ends, and `kind` is EXPVOL or EXPCURR.
    """
    keys = ["EVALID", "ESTN_UNIT", "STRATUMCD"]
    assigned = store.read("POP_PLOT_STRATUM_ASSGN", ["PLT_CN", *keys]).drop(ROW)
    chosen = _evaluations(store, assigned, plots, kind)
    assigned = assigned.join(chosen, on="EVALID")
    members = assigned.join(plots, left_on="PLT_CN", right_on="CN", how="left")
    if lost := members.filter(pl.col("INVYR").is_null())["PLT_CN"].unique().sort().to_list():
        raise InputError(
            f"{store.place('PLOT')} lacks {count(len(lost), 'plot')} that the evaluations hold "
            f"(CN {listing(lost, 3)}). Every plot counts: use the whole table, and --where."
        )
    if members.select("EVALID", "PLT_CN").is_duplicated().any():
        place = store.place("POP_PLOT_STRATUM_ASSGN")
        raise InputError(f"{place} holds a plot twice in one evaluation. Remove the repeated rows.")
    members = members.filter(pl.col("PLOT_STATUS_CD") != 3)
    periodic = members.filter(pl.col("KINDCD").eq_missing(0).all().over("EVALID"))
    if years := periodic["evaluation"].unique().sort().to_list():
        store.log.note(
            f"The periodic inventories of {listing(years)} are not panels, and are left out."
        )
    members = members.join(periodic, on="EVALID", how="anti")
    if members.is_empty():
        raise InputError(
            f"{store.name} has no annual evaluation of type {kind} with plots. "
            "Check that the POP tables belong to this state."
        )
    strata = _strata(store, members.select("EVALID", "evaluation", "state").unique(), keys)
    placed = members.join(strata, on=keys)
    if placed.height != members.height:
        raise InputError(
            f"{store.place('POP_STRATUM')} does not hold each plot's stratum exactly once. "
            "Use POP tables from one download."
        )
    if placed.filter(pl.len().over("stratum") != pl.col("P2POINTCNT")).height:
        store.log.warn(
            f"{store.name}: some strata have another number of plots than P2POINTCNT says. If "
            "plots were removed from the files, totals are wrong: use whole tables, and --where."
        )
    placed = placed.select(
        "state", "evaluation", "stratum", visit="PLT_CN", year=pl.col("INVYR").cast(pl.Int64)
    )
    return placed, strata.select("state", "evaluation", "stratum", "unit", "acres", *FACTORS)


def _evaluations(
    store: Store, assigned: pl.DataFrame, plots: pl.DataFrame, kind: str
) -> pl.DataFrame:
    """One for each state and year."""
    dated = assigned.join(
        plots.filter(pl.col("INVYR") != NO_PANEL), left_on="PLT_CN", right_on="CN"
    )
    found = dated.group_by("EVALID").agg(
        size=pl.len(), state=pl.col("STATECD").first(), evaluation=pl.col("INVYR").max()
    )
    if "POP_EVAL" in store.files:
        kinds = store.read("POP_EVAL_TYP", ["EVAL_CN", "EVAL_TYP"]).filter(EVAL_TYP=kind)
        listed = store.read(
            "POP_EVAL", ["CN", "EVALID", "END_INVYR"], loose=["EVAL_DESCR", "LOCATION_NM"]
        )
        store.log.places.extend(listed["LOCATION_NM"].cast(pl.String).drop_nulls().unique().sort())
        store.log.simulated |= listed["EVAL_DESCR"].cast(pl.String).str.contains("SIMULATED").any()
        found = found.join(
            listed.join(kinds, left_on="CN", right_on="EVAL_CN", how="semi"), on="EVALID"
        )
        found = found.with_columns(evaluation=pl.coalesce("END_INVYR", "evaluation"))
    elif found.select("state", "evaluation").is_duplicated().any():
        raise InputError(
            f"{store.name} has several evaluations in a year, and no POP_EVAL table to choose "
            "among them. Add POP_EVAL and POP_EVAL_TYP from FIA DataMart."
        )
    else:
        store.log.note(
            "There is no POP_EVAL table: an evaluation's year is that of its last panel."
        )
    best = found.sort("size", "EVALID").unique(["state", "evaluation"], keep="last")
    if (
        others := found.join(best, on="EVALID", how="anti")["EVALID"]
        .cast(pl.Int64)
        .sort()
        .to_list()
    ):
        store.log.warn(
            f"Evaluation {listing(others)} is left out: a larger one ends in the same year. If "
            "they cover different parts of the state, the estimates are for the larger part only."
        )
    return best.select("EVALID", pl.col("state", "evaluation").cast(pl.Int64))


def _strata(store: Store, chosen: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    units = store.read("POP_ESTN_UNIT", [*keys[:2], "AREA_USED", "P1PNTCNT_EU"]).drop(ROW)
    needed = [*keys, "P1POINTCNT", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MICR"]
    strata = store.read("POP_STRATUM", needed, ["P2POINTCNT", "ADJ_FACTOR_MACR"])
    strata = strata.join(chosen, on="EVALID").join(units, on=keys[:2], how="left")
    # Padded, so that neighbouring codes sort next to each other.
    code = [pl.col(name).cast(pl.Int64).cast(pl.String).str.zfill(9) for name in ("state", *keys)]
    strata = strata.with_columns(
        pl.col("ADJ_FACTOR_MACR").fill_null(0),
        unit=pl.concat_str(code[:3]),
        stratum=pl.concat_str(code),
        acres=pl.col("AREA_USED") * pl.col("P1POINTCNT") / pl.col("P1PNTCNT_EU"),
    )
    whole = pl.all_horizontal(pl.col("acres", *FACTORS).is_finite().fill_null(False))
    if (broken := strata.filter(~whole)).height:
        raise InputError(
            f"{store.place('POP_STRATUM')}, row {broken[ROW][0]}: the stratum has no area or no "
            "adjustment factor, here or in POP_ESTN_UNIT. Download both tables again."
        )
    return strata
