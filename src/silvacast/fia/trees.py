"""What each tree record says: what it stands for, whether it lives, and when it died."""

from __future__ import annotations

import polars as pl

from silvacast.fia.measures import Measure

RECENT_YEARS = 5
AGENTS = ("DAMAGE_AGENT_CD1", "DAMAGE_AGENT_CD2", "DAMAGE_AGENT_CD3")
DAMAGE = {"insect_damage", *AGENTS}  # the names by which a condition asks about damage
ASSESSED = pl.any_horizontal(pl.col(AGENTS).is_not_null())
HARVEST = 80  # AGENTCD: a removal, and no death
INSECTS = (10_000, 18_999)

FACTS = {  # the plain words that filters may use, and the columns they come from
    "live": (),
    "dead": (),
    "standing": ("STANDING_DEAD_CD",),
    "size": (),
    "insect_damage": AGENTS,
    "died_recently": ("MORTYR", "MORTCD", "AGENTCD", "PREV_STATUS_CD"),
    "died_this_year": ("MORTYR", "MORTCD", "AGENTCD", "PREV_STATUS_CD"),
}


def with_earlier_values(trees: pl.DataFrame, names: list[str], which: pl.Expr) -> pl.DataFrame:
    """Fills the blanks of some trees, such as the dead, from their previous visit."""
    gone = pl.when(which).then("PREV_TRE_CN")
    sought = trees.select(gone).to_series().drop_nulls().implode()
    earlier = trees.select("CN", *names).filter(pl.col("CN").is_in(sought)).unique("CN")
    found = trees.select(CN=gone).join(earlier, on="CN", how="left", maintain_order="left")
    return trees.with_columns(trees[name].fill_null(found[name]) for name in names)


def with_facts(trees: pl.DataFrame, dated: bool = True) -> pl.DataFrame:
    """Adds the FACTS whose columns were read. A null fact is one the record does not settle."""
    status, have = pl.col("STATUSCD"), set(trees.columns)
    trees = trees.with_columns(
        live=status == 1,
        dead=status == 2,
        standing=(status == 1) | (status == 2) & pl.col("STANDING_DEAD_CD").eq_missing(1),
        size=((pl.col("DIA") + 1) // 2 * 2),
    )
    if have >= set(AGENTS):
        trees = trees.with_columns(pl.when(ASSESSED).then(pl.col(AGENTS).fill_null(0)).name.keep())
        trees = trees.with_columns(
            insect_damage=pl.any_horizontal(pl.col(AGENTS).is_between(*INSECTS))
        )
    return _with_death_dates(trees) if dated and have >= set(FACTS["died_recently"]) else trees


def _with_death_dates(trees: pl.DataFrame) -> pl.DataFrame:
    dead, before = pl.col("dead") & pl.col("AGENTCD").ne_missing(HARVEST), pl.col("PREV_STATUS_CD")
    age = pl.coalesce("MEASYEAR", "INVYR") - pl.when(pl.col("MORTYR") > 0).then("MORTYR")
    marked = pl.col("AGENTCD").fill_null(0).gt(0) | pl.col("MORTCD").eq_missing(1)
    recent = dead & pl.coalesce(
        age < RECENT_YEARS, before.eq_missing(1) | before.ne_missing(2) & marked
    )
    # Undated deaths since the last visit are spread evenly over its years. Five years' worth are
    # recent, and the rest, where the gap was longer, are older.
    spread = dead & age.is_null() & before.eq_missing(1) & (pl.col("REMPER") >= 1)
    trees = trees.with_columns(
        died_recently=recent,
        died_this_year=recent & (age <= 0),
        part=pl.when(spread).then(RECENT_YEARS / pl.col("REMPER")).otherwise(1),
    )
    older = trees.filter(pl.col("part") < 1).with_columns(
        died_recently=False, died_this_year=False, part=1 - pl.col("part")
    )
    return pl.concat([trees, older]).with_columns(pl.col("TPA_UNADJ") * pl.col("part")).drop("part")


def tree_amount(measure: Measure, source: pl.Expr | None = None) -> pl.Expr:
    """The `source` stands in for the measure's column, or for the diameter."""
    own = pl.col(measure.column or "DIA") if source is None else source
    if measure.counts:
        return own.is_not_null().cast(pl.Float64)
    return measure.scale * (own if measure.column else own**measure.diameter_power)


def tree_basis() -> pl.Expr:
    """The plot size that a tree was tallied on: 0 microplot, 1 subplot, 2 macroplot."""
    dbh, breakpoint_dbh = pl.col("DIA"), pl.col("MACRO_BREAKPOINT_DIA")
    large = (breakpoint_dbh > 0) & (dbh >= breakpoint_dbh)
    return pl.when(dbh < 5).then(0).when(large).then(2).otherwise(1)
