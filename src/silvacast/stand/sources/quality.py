"""What the cruiser said of each tree's timber: its product, grade, defect and form class."""

from __future__ import annotations

import polars as pl

from silvacast.census.species import Region
from silvacast.census.status import YES, is_yes_or_no
from silvacast.core.errors import InputError, listing
from silvacast.stand.cruise.products import CULL, SPELLINGS, product_named
from silvacast.stand.options import FORM_CLASSES, TableOptions
from silvacast.tables import headers
from silvacast.tables.sheet import Sheet
from silvacast.trees.species_codes import members


def quality_columns(sheet: Sheet) -> dict[str, pl.Series]:
    """Products and grades are in lower case, and empty where blank. Defect is a share."""
    product, grade = (
        sheet.role_texts(role).str.to_lowercase().fill_null("") for role in ("product", "grade")
    )
    if (named := sheet.find("product", ranked=True)) and is_tree_value(named):
        product = pl.repeat("", len(product), eager=True).set(is_live_cull(sheet, named), CULL)
    product, graded_as = (
        own.replace({text: product_named(text) for text in own.unique()})
        for own in (product, grade)
    )
    # Many cruises have one column for both: veneer, 1, 2, 3, pulp, cull.
    is_product = graded_as.is_in(list(SPELLINGS))
    product = graded_as.zip_with(is_product & ((product == "") | (graded_as == CULL)), product)
    defect, header = pl.repeat(0.0, len(product), eager=True), sheet.find("defect", ranked=True)
    if header and headers.key(header) == CULL and is_yes_or_no(sheet.texts(header)):
        product = product.set(says_yes(sheet, header), CULL)
    elif header:
        found = shares(sheet, header)
        defect = (1 - found if "sound" in headers.key(header) else found).fill_null(0)
    return {"product": product, "grade": grade.set(is_product, ""), "defect": defect}


def is_tree_value(header: str) -> bool:
    """The Forest Vegetation Simulator's class: 1 is desirable, 2 acceptable and 3 live cull."""
    return headers.key(header) == "treevalue"


def is_live_cull(sheet: Sheet, tree_value: str) -> pl.Series:
    return sheet.numbers(tree_value, strict=False).eq_missing(3)


def unreadable_roles(sheet: Sheet) -> list[str]:
    """Those whose column holds something else, as a defect column may hold remarks."""
    found = []
    if header := sheet.find("defect", ranked=True):
        is_mark = headers.key(header) == CULL and is_yes_or_no(sheet.texts(header))
        found += ["defect"] * (not is_mark and not _holds_shares(sheet, header))
    if header := sheet.find("form_class", ranked=True):
        classes = sheet.numbers(header, strict=False).replace(0, None)
        usable = (
            classes.is_between(*FORM_CLASSES) | (100 * classes).is_between(*FORM_CLASSES)
        ).all()
        found += ["form_class"] * (sheet.holds_text(header) or not usable)
    return [role for role in found if role not in sheet.chosen]


def says_yes(sheet: Sheet, header: str) -> pl.Series:
    return sheet.texts(header).str.to_lowercase().str.contains(f"^{YES}").fill_null(False)


def _holds_shares(sheet: Sheet, header: str) -> bool:
    """Only 0 and 1 may as well mean no and yes."""
    numbers = sheet.numbers(header, strict=False)
    flags = is_yes_or_no(sheet.texts(header)) and numbers.sum() and not headers.unit(header, ("%",))
    return not (sheet.holds_text(header) or flags) and bool(numbers.is_between(0, 100).all())


def shares(sheet: Sheet, header: str) -> pl.Series:
    """From percentages; or from shares, if none is above 1 and the header does not say percent."""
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
    """A tree's own; or else its species', by the option or by the trees that have one."""
    header, (usual, by_species) = sheet.find("form_class", ranked=True), options.form_classes
    own = sheet.role_numbers("form_class").replace(0, None)
    own = own.zip_with(own > 1, 100 * own)
    if header:
        cure = f"Give one from {FORM_CLASSES[0]} to {FORM_CLASSES[1]}."
        sheet.refuse(~own.is_between(*FORM_CLASSES), header, "is no form class", cure)
    labels = species.drop_nulls().unique().to_list()
    stated = {
        label: value
        for name, value in by_species.items()
        for label in _labels(name, labels, region)
    }
    trees = pl.DataFrame({"own": own, "species": species})
    named = pl.col("species").replace_strict(stated, default=None, return_dtype=pl.Float64)
    if own.count() and options.is_given("form_class"):
        sheet.log.warn(f"`form_class` is used only where '{header}' in {sheet.name} is blank.")
    measured = (
        [] if options.is_given("form_class") and not stated else [pl.mean("own").over("species")]
    )
    return trees.select(pl.coalesce("own", named, *measured, usual)).to_series()


def _labels(name: str, labels: list[str], region: Region) -> list[str]:
    """Those of the cruise that a user means by a species' `name`, or by that of a genus."""
    if found := [label for label in labels if label.lower() == name.lower()]:
        return found
    codes = members(name, region.side)
    found = [
        label for label in labels if (tree := region.species.get(label)) and tree.code in codes
    ]
    if not found:
        raise InputError(
            f"`form_class`: the cruise has no species '{name}'. It has "
            f"{listing(sorted(labels), 12) or 'none'}.",
            "form_class",
        )
    return found
