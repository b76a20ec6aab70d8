"""Checks FIADB's tables against each other, so that one that was cut short cannot pass.

These are warnings, as a user may have cut a table down on purpose.
"""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import count, year_listing
from silvacast.fia.codes.measures import MEASURES
from silvacast.fia.database.store import Store
from silvacast.fia.selection.records import tree_amount

CUT_SHORT = "seems to be cut short"
NEARLY_ALL = 0.97  # of what another table leads one to expect
SUBPLOTS = 4


def expect_keys(store: Store, table: str, keys: pl.Series, named: pl.Series, by: str) -> None:
    """Warns if the `keys` of a `table` lack any that are `named` in the table `by`."""
    named = named.drop_nulls()
    if lost := named.filter(~named.is_in(keys.implode())).n_unique():
        _warn(store, table, f"{count(lost, 'record')} that {store.place(by)} refers to")


def expect_basal_area(store: Store, conditions: pl.DataFrame, trees: pl.DataFrame) -> None:
    """Warns if the trees of the plots that have any fall short of those plots' BALIVE, in COND."""
    stated = conditions.filter(pl.col("PLT_CN").is_in(trees["PLT_CN"].implode()))
    stated = stated.drop_nulls("BALIVE")
    live = trees.filter(pl.col("PLT_CN").is_in(stated["PLT_CN"].implode()), STATUSCD=1)
    tallied = live.select((tree_amount(MEASURES["basal-area"]) * pl.col("TPA_UNADJ")).sum()).item()
    expected = float((stated["BALIVE"] * stated["CONDPROP_UNADJ"]).sum())
    if tallied < NEARLY_ALL * expected:
        share = f"{1 - tallied / expected:.0%}"
        _warn(
            store, "TREE", f"{share} of the basal area that {store.place('COND')} gives its plots"
        )


def years_without_matrix(
    store: Store, table: str, forest: pl.DataFrame, pieces: pl.DataFrame
) -> list[int]:
    """The panels whose `forest` conditions are mostly not among the change matrix's `pieces`."""
    remeasured, keys = forest.drop_nulls("PREV_PLT_CN"), pieces["PLT_CN"]
    share = pl.col("PLT_CN").is_in(keys.implode()).mean().over("year")
    if years := sorted(set(remeasured.filter(share < 0.5)["year"])):
        say = store.log.note if _lacks_growth_accounts(store) else store.log.warn
        say(
            f"{store.place(table)} lacks the panels of {year_listing(years)}, as it does where FIA "
            "kept no growth accounts (GROWTH_ACCT). They have no figure an acre, and are left out "
            "with the evaluations that hold them."
        )
    expect_keys(store, table, keys, remeasured.filter(share >= 0.5)["PLT_CN"], "COND")
    subplots = pieces.filter(pl.col("PLT_CN").is_in(remeasured["PLT_CN"].implode()), SUBPTYP=1)
    whole = SUBPLOTS * subplots["PLT_CN"].n_unique()
    if (covered := float(subplots["SUBPTYP_PROP_CHNG"].sum())) < NEARLY_ALL * whole:
        _warn(store, table, f"{1 - covered / whole:.0%} of its plots' area")
    return years


def _lacks_growth_accounts(store: Store) -> bool:
    """Whether POP_EVAL says that FIA kept none for some evaluation."""
    if "POP_EVAL" not in store.files:
        return False
    return "N" in store.read("POP_EVAL", [], loose=["GROWTH_ACCT"])["GROWTH_ACCT"].cast(pl.String)


def _warn(store: Store, table: str, lacking: str) -> None:
    store.log.warn(
        f"{store.place(table)} {CUT_SHORT}: it lacks {lacking}. The figures may be far off, "
        "unless you took those out on purpose. Download it again."
    )
