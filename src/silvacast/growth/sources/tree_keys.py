"""Which stem a row is of, and how large its plot is."""

from __future__ import annotations

import polars as pl

from silvacast.core.errors import InputError
from silvacast.tables import headers, tree_columns
from silvacast.tables.sheet import Sheet


def stem_names(sheet: Sheet, is_wide: bool) -> pl.Series:
    """What grows is a stem. Where stems are numbered within their trees, it is named tree/stem."""
    stem = sheet.find("stem", ranked=True)
    if is_wide and not (stem or sheet.find("tree", ranked=True)):
        sheet.log.note(f"{sheet.name} has no tree column, so each tree is named by its row.")
        return sheet.rows.cast(pl.String)
    tree = sheet.find("tree", ranked=True) if stem else sheet.need("tree", ranked=True)
    if not (stem and tree):
        return sheet.texts(str(stem or tree))
    names = pl.DataFrame({"tree": sheet.texts(tree), "stem": sheet.texts(stem)})
    trees_of_a_stem = pl.col("tree").drop_nulls().n_unique().over("stem")
    unique = names.drop_nulls("stem").select((trees_of_a_stem <= 1).mean()).item()
    if headers.key(stem) == "stemid" and "tree" not in sheet.chosen and (unique or 0) > 0.9:
        return names["stem"]
    forked = pl.col("stem").drop_nulls().n_unique().over("tree") > 1
    if names.select(forked.any()).item():
        sheet.log.note(f"{sheet.name}: a tree with several stems has one name for each, tree/stem.")
    both = pl.col("tree") + "/" + pl.col("stem").fill_null("")
    return names.select(pl.when(forked).then(both).otherwise("tree")).to_series()


def plot_hectares(sheet: Sheet) -> pl.Series:
    """Of each row's plot. Only a projection needs them, so a fault in them stops no fit."""
    if header := sheet.find("plot_size", ranked=True):
        try:
            return tree_columns.plot_sizes(sheet, header, "ha")
        except InputError as error:
            sheet.log.warn(f"The plots' sizes are not used. {error.message.template}")
    return pl.repeat(None, sheet.cells.height, dtype=pl.Float64, eager=True)
