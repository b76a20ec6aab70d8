"""Evaluations: which plots stand for which acres (FIADB user guide 9.3, the POP tables)."""

from __future__ import annotations

from collections.abc import Mapping

import polars as pl

from silvacast.core.errors import InputError, count, listing
from silvacast.fia.evaluations import NO_PANEL, PERIODIC, check_one_population, choose_evaluations
from silvacast.fia.keys import expect_keys
from silvacast.fia.store import Store
from silvacast.tables.grid import ROW

FACTORS = ("ADJ_FACTOR_MICR", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MACR")


def read_design(
    store: Store, plots: pl.DataFrame, kind: str, evalids: tuple[int, ...]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Members (evaluation, visit, year, stratum) and strata (stratum, unit, acres, factors).

    `evaluation` is the year in which one ends, and `kind` is EXPVOL or EXPCURR. A member's year is
    `everywhere` if each part of the state that is added up has plots then.
    """
    keys = ["EVALID", "ESTN_UNIT", "STRATUMCD"]
    table = "POP_PLOT_STRATUM_ASSGN"
    assigned = store.distinct(table, store.read(table, ["PLT_CN", *keys]), ["EVALID", "PLT_CN"])
    about = plots.select("CN", "INVYR", "STATECD", "KINDCD", "PLOT_STATUS_CD")
    assigned = assigned.drop(ROW).join(about, left_on="PLT_CN", right_on="CN", how="left")
    members = assigned.join(choose_evaluations(store, assigned, kind, evalids), on="EVALID")
    if lost := members.filter(pl.col("INVYR").is_null())["PLT_CN"].unique().sort().to_list():
        raise InputError(
            f"{store.place('PLOT')} lacks {count(len(lost), 'plot')} that the evaluations hold "
            f"(CN {listing(lost, 3)}). Every plot counts: use the whole table, and `where`."
        )
    expect_keys(store, "PLOT", plots["CN"], assigned["PLT_CN"], table)
    members = members.filter(pl.col("PLOT_STATUS_CD") != 3)
    if members.is_empty():
        raise InputError(
            f"{store.name} has no annual evaluation of type {kind} with plots. "
            "Check that the POP tables belong to this state."
        )
    strata = _strata(store, members.select("EVALID", "evaluation", "state").unique(), keys)
    placed = members.join(strata, on=keys)
    if placed.height != members.height:
        raise InputError(
            f"{store.place('POP_STRATUM')} does not hold each plot's stratum. "
            "Use POP tables from one download."
        )
    if placed.filter(pl.len().over("stratum") != pl.col("P2POINTCNT")).height:
        store.log.warn(
            f"{store.name}: some strata have another number of plots than P2POINTCNT says. If "
            "plots were removed from the files, totals are wrong: use whole tables, and `where`."
        )
    check_one_population(store, placed, strata)
    parts = pl.col("EVALID").n_unique()
    placed = placed.select(
        "state",
        "evaluation",
        "stratum",
        evalid=pl.col("EVALID").cast(pl.Int64),
        visit="PLT_CN",
        year=pl.col("INVYR").cast(pl.Int64),
        everywhere=parts.over("state", "evaluation", "INVYR") == parts.over("state", "evaluation"),
    )
    return placed, strata.select("state", "evaluation", "stratum", "unit", "acres", *FACTORS)


def visits_evaluated(store: Store, plots: pl.DataFrame, kinds: Mapping[str, str]) -> pl.DataFrame:
    """The annual visits that an evaluation of any of the `kinds` holds, with a flag for each."""
    assigned = store.read("POP_PLOT_STRATUM_ASSGN", ["PLT_CN", "EVALID", "ESTN_UNIT", "STRATUMCD"])
    flags = {name: pl.lit(True) for name in kinds}
    if "POP_EVAL" in store.files:
        listed = store.read("POP_EVAL", ["CN", "EVALID"]).join(
            store.read("POP_EVAL_TYP", ["EVAL_CN", "EVAL_TYP"]), left_on="CN", right_on="EVAL_CN"
        )
        flags = {
            name: pl.col("EVALID").is_in(listed.filter(EVAL_TYP=kind)["EVALID"].implode())
            for name, kind in kinds.items()
        }
    annual = plots.filter(
        pl.col("PLOT_STATUS_CD") != 3,
        pl.col("INVYR") != NO_PANEL,
        ~pl.col("KINDCD").is_in(PERIODIC).fill_null(False),
    )
    held = assigned.with_columns(**flags).filter(pl.any_horizontal(list(kinds)))
    held = held.group_by(visit="PLT_CN").agg(pl.col(list(kinds)).any())
    return held.join(annual, left_on="visit", right_on="CN", how="semi")


def evaluations_of_kind(store: Store, kind: str) -> frozenset[str]:
    """Their keys. Without POP_EVAL nothing tells the kinds apart."""
    if "POP_EVAL" not in store.files:
        return frozenset()
    kinds = store.read("POP_EVAL_TYP", ["EVAL_CN", "EVAL_TYP"])
    return frozenset(kinds.filter(EVAL_TYP=kind)["EVAL_CN"])


def mark_panels(members: pl.DataFrame, whole: pl.Expr) -> pl.DataFrame:
    """Marks the members of a `panel`, and of an `official` evaluation of only `whole` years."""
    return members.with_columns(
        panel=whole & pl.col("everywhere") & (pl.col("year") != NO_PANEL),
        official=whole.all().over("state", "evaluation"),
    )


def _strata(store: Store, chosen: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    units = store.read("POP_ESTN_UNIT", [*keys[:2], "AREA_USED", "P1PNTCNT_EU"])
    units = store.distinct("POP_ESTN_UNIT", units, keys[:2]).drop(ROW)
    needed = [*keys, "P1POINTCNT", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MICR"]
    strata = store.read("POP_STRATUM", needed, ["P2POINTCNT", "ADJ_FACTOR_MACR"])
    strata = store.distinct("POP_STRATUM", strata, keys)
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
