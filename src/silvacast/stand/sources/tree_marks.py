"""What the cruiser said of each tree: its product, grade, defect and form class; and whether a
storm, a fire or a trespass took it.
"""

from __future__ import annotations

import re

import polars as pl

from silvacast.census.species import Region
from silvacast.census.status import ALIVE, DEAD_WORDS, NO, YES, is_yes_or_no
from silvacast.core.errors import InputError, count, listing
from silvacast.stand.cruise.products import CULL, SPELLINGS, product_named
from silvacast.stand.options import FORM_CLASSES, DamageOptions, TableOptions
from silvacast.tables.reading import headers
from silvacast.tables.reading.sheet import Sheet
from silvacast.trees.species_codes import members

DAMAGED = r"\b(damaged?|broken|snapped|split|burne[dt]|burnt|scorched|leaning|bent|root ?sprung)\b"
CUT = r"^(cut|stump|c|harvested|removed|felled|stolen|taken)$"
GONE = r"^(lost|gone|stem gone|x)\b"
FELL = r"uprooted|wind ?throw|blow|fallen|down"
LONG_DEAD = r"\b(snag|old|older|long|previously|prior|rotten)\b"
OF_AN_EVENT = f"killed|{FELL}|{DAMAGED}|{LONG_DEAD}"
FELLED = rf"killed|uprooted|wind ?throw|blow|storm|fire|{DAMAGED}|^(cut|stump|felled|stolen|taken)$"
SLIGHT = r"\b(minor|slight|light|low|moderate|medium|partial|some)\b"
UNHARMED = (
    rf"^{NO}|^(none|ok|good|intact|standing|live|alive|sound|healthy|unharmed|"
    r"undamaged|no damage|not damaged)$"
)


def quality_columns(sheet: Sheet) -> dict[str, pl.Series]:
    """Each row's product and grade, in lower case or empty; and its defect, as a share."""
    product, grade = (
        sheet.role_texts(role).str.to_lowercase().fill_null("") for role in ("product", "grade")
    )
    if (named := sheet.find("product", ranked=True)) and is_tree_value(named):
        product = pl.repeat("", len(product), eager=True).set(is_live_cull(sheet, named), CULL)
    product, graded_as = (
        texts.replace({text: product_named(text) for text in texts.unique()})
        for texts in (product, grade)
    )
    # Many cruises have one column for both: veneer, 1, 2, 3, pulp, cull.
    is_product = graded_as.is_in(list(SPELLINGS))
    product = graded_as.zip_with(is_product & ((product == "") | (graded_as == CULL)), product)
    defect, header = pl.repeat(0.0, len(product), eager=True), sheet.find("defect", ranked=True)
    if header and headers.key(header) == CULL and is_yes_or_no(sheet.texts(header)):
        product = product.set(_says_yes(sheet, header), CULL)
    elif header:
        share = shares(sheet, header)
        defect = (1 - share if "sound" in headers.key(header) else share).fill_null(0)
    return {"product": product, "grade": grade.set(is_product, ""), "defect": defect}


def is_tree_value(header: str) -> bool:
    """Whether the column is FVS's tree class: 1 is desirable, 2 acceptable and 3 live cull."""
    return headers.key(header) == "treevalue"


def is_live_cull(sheet: Sheet, tree_value: str) -> pl.Series:
    return sheet.numbers(tree_value, strict=False).eq_missing(3)


def unreadable_roles(sheet: Sheet) -> list[str]:
    """The roles whose column holds something else, as a defect column may hold remarks."""
    unreadable = []
    if header := sheet.find("defect", ranked=True):
        is_mark = headers.key(header) == CULL and is_yes_or_no(sheet.texts(header))
        if not is_mark and not _holds_shares(sheet, header):
            unreadable.append("defect")
    if header := sheet.find("form_class", ranked=True):
        classes = sheet.numbers(header, strict=False).replace(0, None)
        in_range = classes.is_between(*FORM_CLASSES) | (100 * classes).is_between(*FORM_CLASSES)
        if sheet.holds_text(header) or not in_range.all():
            unreadable.append("form_class")
    return [role for role in unreadable if role not in sheet.chosen]


def _says_yes(sheet: Sheet, header: str) -> pl.Series:
    return sheet.texts(header).str.to_lowercase().str.contains(f"^{YES}").fill_null(False)


def _holds_shares(sheet: Sheet, header: str) -> bool:
    """Whether a column holds shares or percentages. Only 0 and 1 may as well mean no and yes."""
    numbers = sheet.numbers(header, strict=False)
    flags = is_yes_or_no(sheet.texts(header)) and numbers.sum() and not headers.unit(header, ("%",))
    return not (sheet.holds_text(header) or flags) and bool(numbers.is_between(0, 100).all())


def shares(sheet: Sheet, header: str) -> pl.Series:
    """A column as shares. It is in percent if its header says so, or if any value is above 1."""
    numbers = sheet.numbers(header, 0, 100)
    if headers.unit(header, ("%",)):
        return numbers / 100
    if (numbers > 1).any():
        with_sign = sheet.cells[header].str.ends_with("%").fill_null(False)  # read as shares
        return numbers.zip_with(with_sign, numbers / 100)
    if numbers.sum():
        sheet.log.note(f"{sheet.name}: '{header}' is read as shares, so 0.2 is 20%.")
    return numbers


def form_classes(
    sheet: Sheet, species: pl.Series, region: Region, options: TableOptions
) -> pl.Series:
    """Each tree's form class: as recorded, or its species' by the option or by its other trees."""
    header = sheet.find("form_class", ranked=True)
    usual, by_species = options.form_classes
    recorded = sheet.role_numbers("form_class").replace(0, None)
    recorded = recorded.zip_with(recorded > 1, 100 * recorded)
    if header:
        cure = f"Give one from {FORM_CLASSES[0]} to {FORM_CLASSES[1]}."
        sheet.refuse(~recorded.is_between(*FORM_CLASSES), header, "is no form class", cure)
    labels = species.drop_nulls().unique().to_list()
    stated = {
        label: value
        for name, value in by_species.items()
        for label in _labels(name, labels, region)
    }
    trees = pl.DataFrame({"recorded": recorded, "species": species})
    named = pl.col("species").replace_strict(stated, default=None, return_dtype=pl.Float64)
    if recorded.count() and options.is_given("form_class"):
        sheet.log.warn(f"`form_class` is used only where '{header}' in {sheet.name} is blank.")
    choices = [pl.col("recorded"), named]
    if stated or not options.is_given("form_class"):
        choices.append(pl.mean("recorded").over("species"))
    return trees.select(pl.coalesce(*choices, usual)).to_series()


def _labels(name: str, labels: list[str], region: Region) -> list[str]:
    """The cruise's species labels that a user means by the `name` of a species or a genus."""
    if meant := [label for label in labels if label.lower() == name.lower()]:
        return meant
    codes = members(name, region.side)
    meant = [
        label for label in labels if (tree := region.species.get(label)) and tree.code in codes
    ]
    if not meant:
        raise InputError(
            f"`form_class`: the cruise has no species '{name}'. It has "
            f"{listing(sorted(labels), 12) or 'none'}.",
            "form_class",
        )
    return meant


def with_damage(
    sheet: Sheet, rows: pl.DataFrame, status: str | None, options: DamageOptions
) -> pl.DataFrame:
    """The rows with `lost` and `salvage`. The marked trees count as alive, as before the event."""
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
    died = pl.col("life").eq_missing("dead") & ~pl.col("is_old")
    killed = died | pl.col("is_cut") | pl.col("is_gone")
    lost = pl.coalesce("said", (killed | (pl.col("is_hurt") & ALIVE)).cast(pl.Float64))
    rows = rows.with_columns(lost=pl.when(~ALIVE & (lost > 0)).then(1.0).otherwise(lost))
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


def with_felled_trees(sheet: Sheet, rows: pl.DataFrame, status: str | None) -> pl.DataFrame:
    """The rows, in which the trees that an event took count as alive, and are `lost`.

    Other dead trees stay out: the yearly mortality stands for them.
    """
    damage = sheet.quiet().find("damage", ranked=True)
    codes = rows["status"].str.to_lowercase().fill_null("")
    of_event = codes.str.contains(FELLED) | bool(re.search(FELLED, str(status).lower()))
    if damage:
        of_event |= _share_damaged(sheet.quiet(), damage).fill_null(0) > 0
    dead = rows.select(~ALIVE & pl.col("dbh").is_not_null()).to_series()
    dead &= ~codes.str.contains(LONG_DEAD)
    if (felled := dead & of_event).any():
        sheet.log.warn(
            f"{sheet.name}: {count(int(felled.sum()), 'tree')} that an event felled or killed "
            "count in the past stand, as if they had lived until the cruise. Write 'snag' for any "
            "that has long been dead."
        )
    elif (dead & codes.str.contains(f"{DEAD_WORDS}|{FELL}")).any():
        sheet.log.note(
            f"{sheet.name}: the dead trees are not in the past stand, as `mortality` stands for "
            "them. Write 'killed' for those that a storm or a fire took, and they will be."
        )
    life = pl.when(felled).then(pl.lit("live")).otherwise("life")
    return rows.with_columns(lost=felled.cast(pl.Float64), life=life)


def _share_damaged(sheet: Sheet, header: str) -> pl.Series:
    """The share of each tree that is lost, or null. Any word but 'no' and its like is damage."""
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
        message = f"{sheet.name}: a tree whose '{header}' is {kinds} counts as wholly lost."
        if known.all() and not words.str.contains(SLIGHT).any():
            sheet.log.note(message)
        else:
            sheet.log.warn(f"{message} If only a part is, give percentages; if none is, write no.")
    return damaged.cast(pl.Float64)


def _salvage(sheet: Sheet, options: DamageOptions) -> pl.Expr:
    """Each tree's salvaged share. A cut tree has none, unless its own row says so."""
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
