"""Which trees a storm, a fire or a trespass took, and what can be salvaged of them."""

from __future__ import annotations

import re

import polars as pl

from silvacast.census.status import DEAD_WORDS, NO, YES, is_yes_or_no
from silvacast.core.errors import InputError, count, listing
from silvacast.stand.options import DamageOptions
from silvacast.stand.sources.quality import shares
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet

DAMAGED = r"\b(damaged?|broken|snapped|split|burne[dt]|burnt|scorched|leaning|bent|root ?sprung)\b"
CUT = r"^(cut|stump|c|harvested|removed|felled|stolen|taken)$"
GONE = r"^(lost|gone|stem gone|x)\b"
FELL = r"uprooted|wind ?throw|blow|fallen|down"
LONG_DEAD = r"\b(snag|old|older|long|previously|prior|rotten)\b"
OF_AN_EVENT = f"killed|{FELL}|{DAMAGED}|{LONG_DEAD}"
SLIGHT = r"\b(minor|slight|light|low|moderate|medium|partial|some)\b"
UNHARMED = (
    rf"^{NO}|^(none|ok|good|intact|standing|live|alive|sound|healthy|unharmed|"
    r"undamaged|no damage|not damaged)$"
)


def with_damage(
    sheet: Sheet, rows: pl.DataFrame, status: str | None, options: DamageOptions
) -> pl.DataFrame:
    """The marked trees count as alive, as before the event. Rows gain `lost` and `salvage`."""
    damage, codes = sheet.find("damage", ranked=True), rows["status"].str.to_lowercase()
    long_dead = codes.str.contains(LONG_DEAD)
    if status and status.lower() == "history":  # the Forest Vegetation Simulator's
        long_dead = codes.is_in(["8", "9"])
    state = rows["life"]
    words = sheet.role_texts("damage").str.to_lowercase()
    rows = rows.with_columns(
        said=_share_damaged(sheet, damage) if damage else pl.lit(None, pl.Float64),
        is_cut=codes.str.contains(CUT).fill_null(False) | words.str.contains(CUT).fill_null(False),
        is_gone=codes.str.contains(GONE).fill_null(False),
        is_old=long_dead.fill_null(False),
        is_hurt=(codes.str.contains(DAMAGED) & ~codes.str.contains(UNHARMED)).fill_null(False),
    )
    gone = pl.col("life").is_in(["dead", "absent"]).fill_null(False)
    killed = (
        (pl.col("life").eq_missing("dead") & ~pl.col("is_old"))
        | pl.col("is_cut")
        | pl.col("is_gone")
    )
    lost = pl.coalesce("said", (killed | (pl.col("is_hurt") & ~gone)).cast(pl.Float64))
    rows = rows.with_columns(lost=pl.when(gone & (lost > 0)).then(1.0).otherwise(lost))
    marked, measured = pl.col("lost") > 0, pl.col("dbh").is_not_null()
    sheet.log.leave_out(
        sheet.name, "of lost trees with no diameter", rows.filter(marked, ~measured)["row"]
    )
    if rows.filter(marked, measured).is_empty():
        raise InputError(
            f"No tree in {sheet.name} is marked as killed, cut or damaged. Mark them in a 'status' "
            "or 'damage' column. To value lost growth instead, give `unaffected`.",
            "unaffected",
        )
    if unsaid := rows.filter(marked, pl.col("said").is_null(), pl.col("life") == "dead").height:
        # Any cruise has some dead trees, so the bare word is no proof of an event.
        is_plain = codes.filter(state == "dead").str.contains(f"{OF_AN_EVENT}|{CUT}").not_().all()
        is_plain &= not re.search(OF_AN_EVENT, str(status).lower())
        (sheet.log.warn if is_plain and not damage else sheet.log.note)(
            f"{count(unsaid, 'dead tree')} in {sheet.name} count as killed by the event. Mark "
            "those that were as 'killed', and those that were dead before it as 'snag'."
        )
    stated = options.salvage is not None or options.salvage_value is not None
    left = rows.filter(marked, ~pl.col("is_cut")).height
    if left and options.prices is not None and not (stated or sheet.find("salvage", ranked=True)):
        sheet.log.warn(
            "No salvage is taken off the loss. Give `salvage`, the share of the value that it "
            "recovers, or 0 if there is none."
        )
    return rows.with_columns(
        salvage=_salvage(sheet, options),
        life=pl.when(marked)
        .then(pl.when(measured).then(pl.lit("live")).otherwise(pl.lit("dead")))
        .otherwise("life"),
    ).drop("said", "is_cut", "is_gone", "is_old", "is_hurt")


def _share_damaged(sheet: Sheet, header: str) -> pl.Series:
    """Null where blank. Any word but 'no' and its like names a kind of damage."""
    if not sheet.holds_text(header) and not is_yes_or_no(sheet.texts(header)):
        sheet.log.warn(
            f"{sheet.name}: '{header}' is read as the part of each tree that is lost, in percent "
            "or as a share. If it holds codes, write yes or no in their place."
        )
        return shares(sheet, header)
    cells = sheet.cells[header].str.to_lowercase()  # here 'none' is no missing value
    words = cells.zip_with(cells.str.contains(UNHARMED), sheet.texts(header).str.to_lowercase())
    damaged = ~words.str.contains(UNHARMED)
    if is_yes_or_no(words) and re.search(UNHARMED, headers.key(header)):  # 'yes' says unharmed
        damaged = ~damaged
    kinds = listing(map(repr, words.filter(damaged).unique().sort()))
    if kinds:
        known = words.filter(damaged).str.contains(
            f"{DAMAGED}|{CUT}|{GONE}|^{YES}|^{NO}|{DEAD_WORDS}|{FELL}"
        )
        sure = known.all() and not words.str.contains(SLIGHT).any()
        (sheet.log.note if sure else sheet.log.warn)(
            f"{sheet.name}: a tree whose '{header}' is {kinds} counts as wholly lost."
            + " If only a part is, give percentages; if none is, write no." * (not sure)
        )
    return damaged.cast(pl.Float64)


def _salvage(sheet: Sheet, options: DamageOptions) -> pl.Expr:
    """A tree that was cut and taken leaves nothing to salvage, unless its own row says so."""
    usual = pl.when(~pl.col("is_cut")).then(options.salvage or 0.0).otherwise(0.0)
    header = sheet.find("salvage", ranked=True)
    if not header or options.salvage_value is not None:
        return usual
    if not is_yes_or_no(sheet.texts(header)):
        return pl.lit(shares(sheet, header)).fill_null(usual)
    options.refuse_if(
        options.salvage is None,
        "salvage",
        f"is needed: '{header}' in {sheet.name} says which trees can be salvaged, but not for what "
        "share of their value",
    )
    refused = sheet.texts(header).str.to_lowercase().str.contains(UNHARMED).fill_null(True)
    return pl.when(~refused).then(options.salvage).otherwise(0.0)
