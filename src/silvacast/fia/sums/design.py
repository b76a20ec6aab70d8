"""Evaluations: which plots stand for which acres (FIADB user guide 9.3, the POP tables)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from itertools import pairwise

import polars as pl

from silvacast.core.errors import InputError, count, listing
from silvacast.fia.database.keys import expect_keys
from silvacast.fia.database.store import Store
from silvacast.tables.reading.grid import ROW

FACTORS = ("ADJ_FACTOR_MICR", "ADJ_FACTOR_SUBP", "ADJ_FACTOR_MACR")
NO_PANEL = 9999  # INVYR
PERIODIC = (0.0, 4.0)  # KINDCD: measured, and modelled
SAME_ACRES = 0.02  # new maps move a state's area by less
SAME_PLOTS = 0.01


def read_design(
    store: Store, plots: pl.DataFrame, kind: str, evalids: tuple[int, ...]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Members (evaluation, visit, year, stratum) and strata (stratum, unit, acres, factors).

    `evaluation` is the year in which one ends, and `kind` is EXPVOL or EXPCURR. A member's year is
    `everywhere` if each part of the state that is added up has plots then.
    """
    work = partial(_design, plots=plots, kind=kind, evalids=evalids)
    return store.once(("design", kind, evalids), work)


def _design(
    store: Store, plots: pl.DataFrame, kind: str, evalids: tuple[int, ...]
) -> tuple[pl.DataFrame, pl.DataFrame]:
    keys = ["EVALID", "ESTN_UNIT", "STRATUMCD"]
    table = "POP_PLOT_STRATUM_ASSGN"
    assigned = store.distinct(table, store.read(table, ["PLT_CN", *keys]), ["EVALID", "PLT_CN"])
    about = plots.select("CN", "INVYR", "STATECD", "KINDCD", "PLOT_STATUS_CD")
    assigned = assigned.drop(ROW).join(about, left_on="PLT_CN", right_on="CN", how="left")
    members = assigned.join(_choose_evaluations(store, assigned, kind, evalids), on="EVALID")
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
    _check_one_population(store, placed, strata)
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
    """The CN of each evaluation of this kind; none without POP_EVAL, which tells kinds apart."""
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
    """The strata of the `chosen` evaluations, with their acres and adjustment factors."""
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


# Chooses each year's evaluation, so that a state's series is of one population.


def _choose_evaluations(
    store: Store, assigned: pl.DataFrame, kind: str, evalids: tuple[int, ...]
) -> pl.DataFrame:
    """The (EVALID, state, evaluation) to use. Those of one year share no plot, and add up."""
    evaluations = _of_kind(store, assigned, kind)
    if evalids:
        known = evaluations
        evaluations = known.filter(pl.col("EVALID").cast(pl.Int64).is_in(evalids))
        if evaluations.is_empty():
            raise InputError(
                f"`evalid` names no evaluation of type {kind} in {store.name}. It has "
                f"{_ids(known['EVALID'])}.",
                "evalid",
            )
    if years := evaluations.filter("periodic")["evaluation"].unique().sort().to_list():
        store.log.note(
            f"The periodic inventories of {listing(years)} are not panels, and are left out."
        )
    evaluations = evaluations.filter(~pl.col("periodic")).sort("size", "EVALID", descending=True)
    if (
        "POP_EVAL" not in store.files
        and evaluations.select("state", "evaluation").is_duplicated().any()
    ):
        raise InputError(
            f"{store.name} has several evaluations in a year, and no POP_EVAL table to choose "
            "among them. Add POP_EVAL and POP_EVAL_TYP from FIA DataMart, or give `evalid`.",
            "evalid",
        )
    repeated = [
        evalid
        for _, rivals in evaluations.group_by("state", "evaluation", maintain_order=True)
        for evalid in _overlapping(store, rivals, assigned)
    ]
    chosen = evaluations.filter(~pl.col("EVALID").is_in(repeated))
    return chosen.select("EVALID", "state", "evaluation")


def _of_kind(store: Store, assigned: pl.DataFrame, kind: str) -> pl.DataFrame:
    """Each evaluation of this kind, with its size, state, last year and whether it is periodic."""
    sampled = pl.col("PLOT_STATUS_CD") != 3
    evaluations = (
        assigned.filter(pl.col("INVYR") != NO_PANEL)
        .group_by("EVALID")
        .agg(
            size=pl.len(),
            state=pl.col("STATECD").first(),
            evaluation=pl.col("INVYR").max(),
            periodic=pl.col("KINDCD").filter(sampled).is_in(PERIODIC).fill_null(False).mean() > 0.5,
        )
    )
    if "POP_EVAL" in store.files:
        all_types = store.read("POP_EVAL_TYP", ["EVAL_CN", "EVAL_TYP"])
        kinds = all_types.filter(EVAL_TYP=kind)
        listed = store.read(
            "POP_EVAL", ["CN", "EVALID", "END_INVYR"], loose=["EVAL_DESCR", "LOCATION_NM"]
        )
        listed = store.distinct("POP_EVAL", listed, ["CN"])
        table = "POP_PLOT_STRATUM_ASSGN"
        is_of_kind = listed["CN"].is_in(kinds["EVAL_CN"].implode())
        expect_keys(store, "POP_EVAL", listed["EVALID"], assigned["EVALID"], table)
        expect_keys(store, "POP_EVAL_TYP", all_types["EVAL_CN"], listed["CN"], "POP_EVAL")
        expect_keys(
            store, table, assigned["EVALID"], listed.filter(is_of_kind)["EVALID"], "POP_EVAL"
        )
        store.log.places.extend(listed["LOCATION_NM"].cast(pl.String).drop_nulls().unique().sort())
        store.log.simulated |= listed["EVAL_DESCR"].cast(pl.String).str.contains("SIMULATED").any()
        evaluations = evaluations.join(
            listed.join(kinds, left_on="CN", right_on="EVAL_CN", how="semi"), on="EVALID"
        )
        evaluations = evaluations.with_columns(evaluation=pl.coalesce("END_INVYR", "evaluation"))
    else:
        store.log.note(
            "There is no POP_EVAL table: an evaluation's year is that of its last panel."
        )
    return evaluations.with_columns(
        pl.col("state", "evaluation").cast(pl.Int64), pl.col("periodic").fill_null(False)
    )


def _overlapping(store: Store, rivals: pl.DataFrame, assigned: pl.DataFrame) -> list[float]:
    """The EVALID of each rival that shares plots with a larger one. They come largest first."""
    if rivals.height == 1:
        return []
    taken: set[str] = set()
    left_out = []
    for evalid in rivals["EVALID"]:
        plots = set(assigned.filter(EVALID=evalid)["PLT_CN"])
        if plots & taken:
            left_out.append(evalid)
            say = store.log.note if plots <= taken else store.log.warn
            say(
                f"Evaluation {evalid:.0f} is left out: a larger one ends in the same year, and "
                f"holds {'all' if plots <= taken else 'some'} of its plots. `evalid` chooses."
            )
        else:
            taken |= plots
    if len(parts := set(rivals["EVALID"]) - set(left_out)) > 1:
        store.log.note(f"Evaluations {_ids(parts)} share no plot, and are added up.")
    return left_out


def _check_one_population(store: Store, members: pl.DataFrame, strata: pl.DataFrame) -> None:
    """Refuses a series whose evaluations cover different land.

    Only wooded plots are compared. The acres must move both in those plots' units and in all units,
    as FIA has added units of open water over time, and has split them off.
    """
    wooded = members.filter(PLOT_STATUS_CD=1)
    acres = (
        strata.join(wooded, on="unit", how="semi")
        .group_by("state", "evaluation")
        .agg(pl.col("acres").sum(), pl.col("EVALID").unique())
        .join(
            strata.group_by("state", "evaluation").agg(all=pl.sum("acres")), ["state", "evaluation"]
        )
        .sort("state", "evaluation")
    )
    plots = wooded.select("state", "evaluation", "INVYR", "PLT_CN").partition_by(
        "state", "evaluation", as_dict=True
    )
    for _, of_state in acres.group_by("state", maintain_order=True):
        years = of_state.rows(named=True)
        for position, (before, after) in enumerate(pairwise(years), start=1):
            moved = all(abs(after[n] / before[n] - 1) > SAME_ACRES for n in ("acres", "all"))
            unshared = _unshared(*(plots[e["state"], e["evaluation"]] for e in (before, after)))
            most_unshared = SAME_PLOTS if moved else 0.5
            differs = moved if unshared is None else unshared > most_unshared
            if differs:
                earlier = [evalid for each in years[:position] for evalid in each["EVALID"]]
                raise InputError(
                    f"{store.name}: evaluation {_ids(before['EVALID'])} covers "
                    f"{before['acres']:,.0f} acres, and {_ids(after['EVALID'])} covers "
                    f"{after['acres']:,.0f} with other plots. One series must be of one "
                    "population, so choose the evaluations of one, as in "
                    f"`evalid {','.join(f'{evalid:.0f}' for evalid in earlier)}`.",
                    "evalid",
                )


def _unshared(before: pl.DataFrame, after: pl.DataFrame) -> float | None:
    """In the panels that two evaluations both hold, the share of visits that only one has."""
    years = list(set(before["INVYR"]) & set(after["INVYR"]))
    one, other = (set(e.filter(pl.col("INVYR").is_in(years))["PLT_CN"]) for e in (before, after))
    return len(one ^ other) / len(one | other) if years else None


def _ids(evalids: Iterable[float]) -> str:
    return listing(sorted(map(int, evalids)), 40)
