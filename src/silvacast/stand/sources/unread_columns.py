"""The columns of a cruise that would change its answer, if they were read."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.stand.options import TableOptions
from silvacast.stand.sources.columns import PLACES
from silvacast.stand.sources.quality import is_live_cull, is_tree_value
from silvacast.stand.sources.tree_rows import diameter_header
from silvacast.tables.sheet import Sheet
from silvacast.tables.status import status_header
from silvacast.tables.unread_columns import (
    Concern,
    has_word,
    is_another_diameter,
    is_positive_number,
    looks_like_times,
    status_concern,
    varies,
    warn_of_unread,
)

PLOT_WORDS = "plot subplot point quadrat transect parcela station sample line site block cluster"
LARGER_PLACES = "site block compartment transect cluster line location forest property area section"


def warn_of_unread_columns(sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> None:
    status = status_header(sheet)
    used = sheet.used(status, sheet.groups(options.by)[0])
    alive = rows["life"].fill_null("live") == "live"
    concerns = [status_concern(alive, bool(status)), *_concerns(sheet, rows, options)]
    warn_of_unread(sheet, used, concerns)


def _concerns(sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> Iterator[Concern]:
    if not sheet.find("year", ranked=True) and "year" not in sheet.chosen:
        yield Concern(
            lambda sheet, header: (
                ("dbh" not in sheet.chosen and looks_like_times(sheet, header))
                or _parts_repeated_trees(sheet, header, rows)
            ),
            "may tell censuses apart, which are now added up",
            "Give `column year={header}`",
        )
    yield Concern(
        _is_an_area,
        "may give the plots' size or the trees' expansion",
        "Give `column plot_size={header}` for an area or radius, `column trees={header}` for "
        "trees an acre, `column area={header}` for the stands' areas",
    )
    if rows["plot"].count():
        yield Concern(
            lambda sheet, header: _holds_plots(sheet, header, rows),
            "the same plot numbers recur under its values, and are now taken for one plot",
            "Give `column stand={header}` or `by {header}`",
        )
    elif "plot" not in sheet.chosen:
        sized = options.baf or options.plot_size or rows["baf"].count() or rows["plot_size"].count()
        plots_matter = bool(sized) and not options.plots
        yield Concern(
            lambda sheet, header: (
                (has_word(header, PLOT_WORDS, "index class") and varies(sheet, header))
                or (plots_matter and _comes_in_blocks(sheet, header))
            ),
            "may name the plots, and all trees are now taken to be on one",
            "Give `column plot={header}`",
        )
    if not sheet.find("trees", ranked=True) and "trees" not in sheet.chosen:
        yield Concern(
            lambda sheet, header: (
                has_word(header, "count tally freq frequency qty quantity", "ring log")
                and varies(sheet, header)
                and is_positive_number(sheet, header)
            ),
            "may count the trees, and each row is now taken for one",
            "Give `column trees={header}`",
        )
    yield Concern(
        lambda sheet, header: is_another_diameter(sheet, header, diameter_header(sheet)),
        "may hold more stems, or another census",
        "Give each stem a row, or choose with `column dbh={header}`",
    )
    heights = rows["logs"].count() or rows["height"].count()
    if heights and not options.logs and options.volumes is None:
        yield Concern(
            lambda sheet, header: _has_more_heights(sheet, header, rows),
            "may give heights of trees that have none, which now take theirs from the others",
            "Give `column merch_height={header}` if it is the height of the sawlogs",
        )
    if options.rule or options.logs or options.volumes is not None or heights:
        yield Concern(
            lambda sheet, header: is_tree_value(header) and is_live_cull(sheet, header).any(),
            "its code 3 means live cull, and those trees now have the volume of sound ones",
            "Give `column product={header}` to leave their volume out",
        )
        yield Concern(
            _is_quality,
            "may give products or defect, which the volumes now leave out",
            "Give `column product={header}` for products, `column defect={header}` for percentages",
        )


def _parts_repeated_trees(sheet: Sheet, header: str, rows: pl.DataFrame) -> bool:
    """Most trees have several rows, and a column of few values tells those apart."""
    keys = rows.select(*PLACES, "plot", "tree", other=sheet.cells[header]).drop_nulls("tree")
    if keys.is_empty() or has_word(header, "stem fork log subplot") or has_word(header, PLOT_WORDS):
        return False
    trees, values = keys.drop("other").n_unique(), keys["other"].n_unique()
    return (
        trees < 0.7 * keys.height
        and keys.n_unique() == keys.height
        and values <= 1.5 * keys.height / trees
    )


def _comes_in_blocks(sheet: Sheet, header: str) -> bool:
    """As plots do, in any language: an early column, each of whose values has its rows together."""
    cells = sheet.texts(header).forward_fill()
    blocks = len(cells.rle())
    return header in sheet.headers[:3] and 1 < blocks == cells.n_unique() <= len(cells) / 2


def _is_an_area(sheet: Sheet, header: str) -> bool:
    return is_positive_number(sheet, header) and has_word(
        header,
        "area acre acres ha hectare hectares radius expansion expf exp ef expns baf prism plotsize",
        "basal ba crown leaf sapwood volume vol biomass carbon per unit stand tract stratum sale",
    )


def _holds_plots(sheet: Sheet, header: str, rows: pl.DataFrame) -> bool:
    if not has_word(header, LARGER_PLACES, "index class basal crown"):
        return False
    keys = rows.select(*PLACES, "plot", other=sheet.texts(header).forward_fill())
    return keys.n_unique() > keys.drop("other").n_unique()


def _has_more_heights(sheet: Sheet, header: str, rows: pl.DataFrame) -> bool:
    if not has_word(header, "height ht hgt", "crown base stump growth increment pom breast limb"):
        return False
    lacking = rows["logs"].is_null() & rows["height"].is_null()
    return bool((lacking & (sheet.numbers(header, strict=False) > 0)).sum() > 0.1 * rows.height)


def _is_quality(sheet: Sheet, header: str) -> bool:
    if has_word(header, "defect cull rot deduction"):
        return is_positive_number(sheet, header) or (
            sheet.holds_text(header) and varies(sheet, header)
        )
    products = sheet.cells[header].str.contains(r"(?i)^(pulp|pulpwood|cull|firewood|veneer|ugs)$")
    named = has_word(header, "product prod grade quality soundness sound treeclass treeclcd")
    return bool(products.any()) or (named and varies(sheet, header))
