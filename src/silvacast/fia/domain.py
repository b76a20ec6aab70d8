"""What a filter leaves: the land that it allows, and the panels that can answer it."""

from __future__ import annotations

import re

import polars as pl

from silvacast.core.errors import InputError, listing, year_listing
from silvacast.fia.records import TIMES, Columns, Query
from silvacast.fia.store import Store
from silvacast.fia.trees import AGENTS, ASSESSED, DAMAGE, FACTS
from silvacast.tables.where import expression, holds

LEAST_ASSESSED = 0.9  # share of a panel's live trees that must have damage codes


def allowed_land(
    store: Store, query: Query, columns: Columns, forest: pl.DataFrame
) -> pl.DataFrame:
    """The conditions that --where allows, whatever their trees may be."""
    unknown = [name for name in set(columns.where.meta.root_names()) if columns.about_trees([name])]
    blank = forest.with_columns(
        pl.lit(None, pl.Boolean if name in FACTS and name != "size" else None).alias(name)
        for name in unknown
    )
    where = columns.where
    if unknown:
        where = expression(_undecided(str(query.where), unknown), columns.level, "--where")
    domain = forest.filter(holds(blank, where, "--where").fill_null(bool(unknown)))
    if domain.is_empty():
        raise InputError(f"--where matches no forest land in {store.name}. Loosen it.", "where")
    return domain


def _undecided(sql: str, names: list[str]) -> str:
    """A blank stands for any tree, so whatever would make an answer of a blank must stay blank."""
    name = rf"""("?\b(?:{"|".join(map(re.escape, names))})\b"?)"""
    for pattern, blank in (
        (rf"\b(?:coalesce|greatest|least)\s*\([^()]*?{name}[^()]*\)", r"\1"),
        (rf"\bcase\b(?:(?!\bend\b).)*?{name}.*?\bend\b", r"\1"),
        (rf"{name}\s+is\s+(?:not\s+)?(?:null|true|false)\b", r"(\1 = \1)"),
    ):
        sql = re.sub(pattern, blank, sql, flags=re.IGNORECASE | re.DOTALL)
    return sql


def excluded_years(
    store: Store, columns: Columns, forest: pl.DataFrame, domain: pl.DataFrame
) -> list[int]:
    """The panels that a filter on time shuts out. They were not asked for, and are not zeros."""
    named = [name for name in columns.where.meta.root_names() if name in TIMES]
    if not named or domain.height == forest.height:
        return []
    years = sorted(set(forest["year"]) - set(domain["year"]))
    if years:
        store.log.note(
            f"--where leaves out the panels of {year_listing(years)}, and the evaluations that "
            "hold them."
        )
    if set(named) != {"INVYR"}:
        store.log.warn(
            f"--where names {listing(dict.fromkeys(named))}, which can cut through a panel. The "
            "plots that it excludes there count as zeros. Use INVYR to choose whole panels."
        )
    return years


def unassessed_years(
    store: Store, query: Query, columns: Columns, trees: pl.DataFrame
) -> list[int]:
    """The panels without the damage codes that a filter needs. Other blanks get a warning."""
    for name in sorted(set(columns.where.meta.root_names()) - DAMAGE - set(FACTS)):
        if blank := blank_years(trees, name):
            store.log.warn(
                f"{name} is blank throughout {year_listing(blank)}. If it was not recorded then, "
                "those panels are wrong; leave them out with INVYR in --where."
            )
    if none := years_without_dead_saplings(query, trees):
        store.log.warn(
            f"The panels of {year_listing(none)} have no standing dead trees under 5 inches, which "
            "FIA did not always tally. A rise may be only that; use --min-dbh 5."
        )
    lacking = years_without_damage_codes(columns, trees)
    if lacking and len(lacking) == trees["year"].n_unique():
        raise InputError(
            f"{store.place('TREE')}: no panel was assessed for damage ({AGENTS[0]} is missing or "
            "mostly empty). Use a TREE table with damage codes.",
            "where",
        )
    if lacking:
        store.log.warn(
            f"Damage was not assessed in {year_listing(lacking)}. Those panels, and the "
            "evaluations that hold them, are left out."
        )
    return lacking


def blank_years(records: pl.DataFrame, name: str) -> list[int]:
    return _years_where(records, pl.col(name).is_null().all())


def years_without_dead_saplings(query: Query, trees: pl.DataFrame) -> list[int]:
    """Only where the query counts them."""
    if query.status != "dead" or query.smallest_dbh >= 5:
        return []
    saplings = (pl.col("DIA") < 5) & (pl.col("STATUSCD") == 2) & (pl.col("TPA_UNADJ") > 0)
    return _years_where(trees, ~saplings.any())


def years_without_damage_codes(columns: Columns, trees: pl.DataFrame) -> list[int]:
    """Only where --where or --by asks about damage."""
    if not DAMAGE & {*columns.where.meta.root_names(), columns.by}:
        return []
    large = (pl.col("STATUSCD") == 1) & (pl.col("DIA") >= 5)
    return _years_where(trees, ASSESSED.filter(large).mean() < LEAST_ASSESSED)


def _years_where(records: pl.DataFrame, answer: pl.Expr) -> list[int]:
    return sorted(records.group_by("year").agg(answer=answer).filter("answer")["year"])
