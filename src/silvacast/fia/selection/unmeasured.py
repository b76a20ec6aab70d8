"""Finds the panels and trees that cannot answer a query. They must not pass for zeros."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError, count, listing, year_listing
from silvacast.fia.codes.measures import RECORDED, measure_named
from silvacast.fia.codes.species import known_species
from silvacast.fia.database.store import Store
from silvacast.fia.selection.records import AGENTS, ASSESSED, DAMAGE, FACTS, Columns, Query
from silvacast.fia.selection.satisfiable import provides_for_blank
from silvacast.tables.where import holds

LEAST_ASSESSED = 0.9  # share of a panel's live trees that must have damage codes
LEAST_KEPT = 0.5  # share of a panel's plots that can stand for the rest
BY_CHANCE = 0.001  # below this, a blank panel is no accident
MOST_UNDECIDED = 0.01  # share of a total
DEAD_SAPLING = (pl.col("DIA") < 5) & (pl.col("STATUSCD") == 2) & (pl.col("TPA_UNADJ") > 0)


def excluded_years(store: Store, held: pl.DataFrame) -> list[int]:
    """The panels that a filter on time shuts out, from the `held` visits that are `untimely`."""
    years = _years_where(held, pl.col("untimely").mean() > 1 - LEAST_KEPT)
    if years:
        store.log.note(
            f"`where` leaves out the panels of {year_listing(years)}, and the evaluations that "
            "hold them."
        )
    untimely = pl.col("untimely")
    if cut := _years_where(held, untimely.any() & ~untimely.all()):
        store.log.warn(
            f"`where` cuts through the panels of {year_listing(cut)}. Where it keeps half of one, "
            "those plots stand for the rest, though crews do not visit plots in random order. "
            "Use INVYR to choose whole panels."
        )
    return years


def unrecorded_years(
    store: Store, columns: Columns, names: set[str], records: pl.DataFrame
) -> list[int]:
    """The panels in which a column was not recorded.

    A column that is seldom filled, such as a year of fire, can be blank because nothing happened.
    """
    unrecorded: list[int] = []
    for name in sorted(names - DAMAGE - set(FACTS)):
        if not (blank := blank_years(records, name)):
            continue
        plots = records.group_by("year", "PLT_CN").agg(filled=pl.col(name).is_not_null().any())
        usual = pl.col("filled").filter(~pl.col("year").is_in(blank)).mean()
        chance = (1 - usual) ** pl.len().over("year")
        years = sorted(set(plots.filter(chance < BY_CHANCE)["year"]) & set(blank))
        if provides_for_blank(columns.where, records[name]):
            years = []
        if years:
            unrecorded += years
            store.log.warn(
                f"{name} is blank throughout {year_listing(years)}, so it was not recorded then. "
                "Those panels, and the evaluations that hold them, are left out."
            )
        if unsure := set(blank) - set(years):
            store.log.warn(
                f"{name} is blank throughout {year_listing(unsure)}. If it was not recorded then, "
                "those panels are wrong; leave them out with INVYR in `where`."
            )
    return unrecorded


def unassessed_years(
    store: Store, query: Query, columns: Columns, trees: pl.DataFrame
) -> list[int]:
    """The panels whose trees lack what the query asks of them."""
    if query.counts_snags and (years := _years_where(trees, ~DEAD_SAPLING.any())):
        store.log.note(
            f"The panels of {year_listing(years)} have no standing dead trees under 5 inches, "
            "which FIA did not always tally. That adds a little to any rise in dead wood."
        )
    if years := years_without_dead_saplings(query, trees):
        store.log.warn(
            f"The panels of {year_listing(years)} have no standing dead trees under 5 inches, "
            "which FIA did not always tally. A rise may be only that; use `min_dbh 5`."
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
    names = {name for name in columns.chosen_by if columns.about_trees([name])}
    names |= set(query.tree_columns)
    if not (query.classes or query.components) and query.status != "all":
        trees = trees.filter(STATUSCD=2 if query.status == "dead" else 1)
    return lacking + unrecorded_years(store, columns, names, trees)


def warn_of_undecided(
    store: Store, columns: Columns, records: pl.DataFrame, amount: pl.Expr, what: str
) -> None:
    """Warns if blanks leave `where` undecided for much of the `amount`.

    As in SQL, a record with a blank meets neither a condition nor its opposite.
    """
    undecided = holds(records, columns.where, "`where`").is_null()
    share = records.select(amount.filter(undecided).sum() / amount.sum()).item()
    if not share > MOST_UNDECIDED:
        return
    records = records.filter(undecided)
    blank = [name for name in sorted(columns.filtered) if records[name].has_nulls()]
    saplings = "DIA" in records.columns and (records["DIA"] < 5).sum() > records.height / 2
    cure = (
        "Most are saplings, which FIA assesses less fully: use `min_dbh 5`"
        if saplings
        else "Say what a blank means, with IS NULL or IS NOT NULL"
    )
    store.log.warn(
        f"`where` leaves out {count(records.height, 'record')} with a blank "
        f"{listing(blank) or 'answer'}, about {share:.0%} of the {what}, and so would its "
        f"opposite. {cure}."
    )


def warn_of_blank_amounts(store: Store, measure_name: str, blank: pl.DataFrame) -> None:
    """Warns of trees that lack the measure's column, as woodland species lack a bole's volume."""
    measure, large = measure_named(measure_name), blank.filter(pl.col("DIA") >= 5)
    if large.is_empty() or measure.of_sawtimber:
        return
    text = f"{count(large.height, 'tree')} of 5 inches or more have no {measure.column}"
    text += f", and add no {measure_name}."
    if large["SPCD"].count():
        names = {each.code: each.printed for each in known_species(store)}
        codes = large["SPCD"].drop_nulls().cast(pl.Int64).value_counts()
        commonest = codes.sort("count", "SPCD", descending=True)["SPCD"]
        text += f" They are of {listing((names.get(code, code) for code in commonest), 4)}."
    store.log.warn(text)


def warn_of_blank_land(store: Store, query: Query, forest: pl.DataFrame) -> None:
    """Warns of conditions that lack a measure's column. A mean leaves them out; a sum cannot."""
    for name in sorted(query.land_columns):
        area = pl.col("CONDPROP_UNADJ")
        share = forest.select(area.filter(pl.col(name).is_null()).sum() / area.sum()).item()
        if share > MOST_UNDECIDED:
            effect = "The mean is of the rest" if RECORDED + name in query.measures else "It adds 0"
            store.log.warn(f"About {share:.0%} of the forest has no {name}. {effect}.")


def blank_years(records: pl.DataFrame, name: str) -> list[int]:
    return _years_where(records, pl.col(name).is_null().all())


def years_without_dead_saplings(query: Query, trees: pl.DataFrame) -> list[int]:
    """The years that have no dead sapling, if the query counts those."""
    if not query.counts_dead or query.smallest_dbh("dead") >= 5:
        return []
    return _years_where(trees, ~DEAD_SAPLING.any())


def years_without_damage_codes(columns: Columns, trees: pl.DataFrame) -> list[int]:
    """The years in which too few trees were assessed, if `where` or `by` asks about damage."""
    if not DAMAGE & columns.chosen_by:
        return []
    large = (pl.col("STATUSCD") == 1) & (pl.col("DIA") >= 5)
    return _years_where(trees, ASSESSED.filter(large).mean() < LEAST_ASSESSED)


def _years_where(records: pl.DataFrame, answer: pl.Expr) -> list[int]:
    return sorted(records.group_by("year").agg(answer=answer).filter("answer")["year"])
