"""What a cruise's unread columns could be. The quick answer is the basal area on a plot."""

from __future__ import annotations

from collections.abc import Iterator

import polars as pl

from silvacast.census.columns import PLACES
from silvacast.census.status import NO, is_yes_or_no
from silvacast.census.times import census_numbers, loose_times
from silvacast.census.unread import (
    VALUE,
    Column,
    Doubt,
    Test,
    is_another_diameter,
    judge_unread,
    marks_the_dead,
)
from silvacast.stand.options import TableOptions
from silvacast.stand.sources.cruise import PLOT, Cruise
from silvacast.stand.sources.quality import is_live_cull, is_tree_value
from silvacast.tables.sheet import Sheet

PLACE_WORDS = (
    "plot subplot point quadrat transect parcela station sample line site block cluster "
    "compartment location forest property area section"
)
TREE_WORDS = "class basal crown size vigor vigour health quality damage origin form layer stem"
TIME_WORDS = (
    "year yr date census visit survey season cycle measurement remeasurement time fecha ano jahr",
    "planted planting origin established birth growth age ring entry entered created modified "
    "height death dead",
)
DATE_CELL = r"^(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{2,4})\b"
LEFT_OUT = rf"(?i)^({NO}|out|off|outside|excluded?|omit|drop)"
FEWEST_TO_EXPLAIN = 20  # trees; in fewer, any two columns may agree by chance
ALIVE = pl.col("life").fill_null("live") == "live"


def judge_columns(cruise: Cruise, sheet: Sheet, rows: pl.DataFrame, options: TableOptions) -> None:
    """`rows` have their plots' sizes."""
    size = pl.coalesce("baf", pl.col("dbh") ** 2 / pl.col("plot_size").fill_null(1))
    amount = (size * pl.col("trees").fill_null(1)).fill_null(0) * (ALIVE & pl.col("chosen"))
    rows = rows.with_columns(alive=ALIVE, amount=amount)
    tests = [marks_the_dead("status" in cruise.census.columns), *_tests(cruise, rows, options)]
    judge_unread(sheet, rows, sheet.unread(), tests, "the basal area")


def _tests(cruise: Cruise, rows: pl.DataFrame, options: TableOptions) -> Iterator[Test]:
    sheet = cruise.sheet
    if not rows["time"].count() and "year" not in sheet.chosen:
        yield _tells_censuses_apart
    yield from (_is_an_area, is_another_diameter)
    if not sheet.has("trees") and "trees" not in sheet.chosen:
        yield _counts_trees
    heights = rows["logs"].count() or rows["height"].count()
    if heights and not options.logs and options.volumes is None:
        yield _has_more_heights
    if options.rule or options.logs or options.volumes is not None or heights:
        yield _is_quality
    if cruise.states_design:  # FVS's other columns are known, and change nothing
        return
    if rows["plot"].count():
        yield _holds_plots
    elif "plot" not in sheet.chosen and not options.plots:
        sized = bool(rows["baf"].count() or rows["plot_size"].count())
        yield lambda column: _names_plots(column, sized)
    yield lambda column: _marks_trees(column, options.marks_losses)


def _share_change(column: Column, kept: pl.Expr | pl.Series) -> float:
    whole = float(column.rows["amount"].sum())
    return float(column.rows.filter(kept)["amount"].sum()) / whole - 1 if whole else 0.0


def _parts_repeated_trees(column: Column, *place: str) -> bool:
    """Many trees' numbers recur in a place, and the column tells them apart."""
    keys = column.rows.drop_nulls("tree").select(*place, "tree", "value")
    return keys.height > 0 and keys.n_unique([*place, "tree"]) < 0.8 * keys.n_unique()


def _tells_censuses_apart(column: Column) -> Doubt | None:
    dated = column.has_word(*TIME_WORDS) or column.values.str.contains(DATE_CELL).all()
    by_trees = not dated and column.sorts_rows and _parts_repeated_trees(column, *PLOT)
    if by_trees:  # then the same trees, and not only their numbers
        same = column.rows.drop_nulls("tree").group_by(*PLOT, "tree").agg(pl.n_unique("species"))
        by_trees = (same["species"] == 1).sum() > 0.9 * same.height
        by_trees &= not column.has_word(f"stem fork log {PLACE_WORDS}")
    if not (by_trees or (dated and column.varies and "dbh" not in column.sheet.chosen)):
        return None
    times = loose_times(column.sheet, column.header)
    in_order = pl.col("row").min().over(VALUE)  # the file's last census is taken for the latest
    rows = column.rows.with_columns(
        number=census_numbers(pl.lit(times)) if times.count() else in_order
    )
    latest = rows.select(pl.col("number") == pl.col("number").max().over(PLOT)).to_series()
    cure = f"Give `column year={column.header}`" if times.count() else f"Give `by {column.header}`"
    risk = "may tell censuses apart, which are now added up"
    return Doubt(risk, cure, _share_change(column, latest.fill_null(True)))


def is_a_place(column: Column) -> bool:
    """Whether its values are of whole plots or larger places, and not of kinds of trees."""
    if not _may_be_a_place(column):
        return False
    if column.has_word("siteindex") or (column.has_word("subplot") and column.rows["plot"].count()):
        return False  # a plot's size is that of all its subplots
    if column.has_word(PLACE_WORDS):
        return True
    by_rows = _parts_repeated_trees(column, *PLOT) or column.comes_in_blocks("species")
    return column.sorts_rows and by_rows


def _may_be_a_place(column: Column) -> bool:
    """A place is named on every row, or on its first; and not by a mark, a date or a size."""
    values, sheet = column.values, column.sheet
    if values.has_nulls() and (values[0] is None or values.eq(values.shift()).any()):
        return False
    if is_yes_or_no(values) or values.str.contains(rf"{DATE_CELL}|^\d+\.\d+$").all():
        return False
    has_role = any(sheet.goes_by(column.header, sheet.roles[role]) for role in ("tree", "stem"))
    of_species = column.rows["species"].count() and column.is_fixed_by("species")
    return column.varies and not (has_role or of_species or column.has_word(TREE_WORDS))


def _is_a_key(column: Column, before: str) -> bool:
    """Tables have their keys first, and number them."""
    order, first = column.sheet.headers, column.sheet.candidates(before)
    is_early = bool(first) and order.index(column.header) < order.index(first[0])
    is_numbered = before == "plot" or column.values.str.contains(r"\d").all()
    return is_early and is_numbered and column.sorts_rows and _may_be_a_place(column)


def _holds_plots(column: Column) -> Doubt | None:
    keys = column.rows.select(*PLOT, VALUE.forward_fill())
    is_place = is_a_place(column) or _is_a_key(column, "plot")
    if keys.n_unique() == keys.n_unique(PLOT) or not is_place:
        return None
    role = next((role for role in PLACES if not column.rows[role].count()), "plot")
    return Doubt(
        "the same plot numbers recur under its values, and may be different plots",
        f"Give `by {column.header}` for each apart, `column {role}={column.header}` if they are "
        "parts of one tract",
        keys.n_unique(PLOT) / keys.n_unique() - 1,
    )


def _names_plots(column: Column, sized: bool) -> Doubt | None:
    is_place = is_a_place(column) or _is_a_key(column, "dbh")
    if not (is_place and (sized or column.has_word(PLACE_WORDS))):
        return None
    plots = column.values.forward_fill().n_unique()
    risk = "may name the plots, and all trees are now taken to be on one"
    return Doubt(risk, f"Give `column plot={column.header}`", 1 / plots - 1)


def _marks_trees(column: Column, as_lost: bool) -> Doubt | None:
    """Two values within the plots, as for trees that are in or out; or a few, if one says out."""
    rows, sheet = column.rows, column.sheet
    counts = column.values.drop_nulls().value_counts(sort=True)
    said_out = counts.filter(VALUE.str.contains(LEFT_OUT))["value"].to_list()
    is_mark = counts.height <= (4 if said_out else 2) and not (column.numbers > 2).any()
    if not (is_mark and column.sorts_rows) or column.is_fixed_by(*PLOT):
        return None
    if rows.height > FEWEST_TO_EXPLAIN:  # by the species, a size limit, or another column's blanks
        sizes = rows.group_by("value").agg(low=pl.min("dbh"), high=pl.max("dbh")).sort("low")
        blanks = [sheet.texts(h).is_null() for h in sheet.headers if h != column.header]
        explained = [
            (sizes["low"].shift(-1) > sizes["high"]).all() and sizes["low"].count() > 1,
            column.is_fixed_by("species"),
            *(each.n_unique() == rows.select(VALUE, blank=each).n_unique() == 2 for each in blanks),
        ]
        if any(explained):
            return None
    rarest, number = counts.row(-1)
    apart = rarest if 2 * number <= rows.height else None
    if said_out and (counts.height > 2 or (column.values == said_out[0]).sum() < 0.7 * rows.height):
        apart = said_out[0]
    which = f"'{apart}'" if apart else "a blank"
    cure = f"If those with {which} do not count, give `where {column.without(apart)}`"
    if as_lost and apart and apart not in said_out:
        cure += f"; if they were lost, `column damage={column.header}`"
    return Doubt("marks some trees apart", cure, _share_change(column, VALUE.ne_missing(apart)))


def _is_an_area(column: Column) -> Doubt | None:
    named = column.has_word(
        "area acre acres ha hectare hectares radius expansion expf exp ef expns baf prism plotsize",
        "basal ba crown leaf sapwood volume vol biomass carbon per unit stand tract stratum sale",
    )
    if not (named and ((column.numbers > 0).any() or column.values.str.contains(r"^1/\d").any())):
        return None
    return Doubt(
        "may give the plots' size or the trees' expansion",
        f"Give `column plot_size={column.header}` for an area or radius, "
        f"`column trees={column.header}` for trees an acre, `column area={column.header}` for the "
        "stands' areas",
    )


def _counts_trees(column: Column) -> Doubt | None:
    named = column.has_word("count tally freq frequency qty quantity", "ring log")
    if not (named and column.varies and (column.numbers > 0).any()):
        return None
    risk = "may count the trees, and each row is now taken for one"
    return Doubt(risk, f"Give `column trees={column.header}`")


def _has_more_heights(column: Column) -> Doubt | None:
    named = column.has_word("height ht hgt", "crown base stump growth increment pom breast limb")
    lacking = column.rows["logs"].is_null() & column.rows["height"].is_null()
    if not (named and (lacking & (column.numbers > 0)).sum() > 0.1 * len(lacking)):
        return None
    return Doubt(
        "may give heights of trees that have none, which now take theirs from the others",
        f"Give `column merch_height={column.header}` if it is the height of the sawlogs",
    )


def _is_quality(column: Column) -> Doubt | None:
    header = column.header
    if is_tree_value(header) and is_live_cull(column.sheet, header).any():
        return Doubt(
            "its code 3 means live cull, and those trees now have the volume of sound ones",
            f"Give `column product={header}` to leave their volume out",
        )
    products = column.values.str.contains(r"(?i)^(pulp|pulpwood|cull|firewood|veneer|ugs)$").any()
    named = column.has_word("product prod grade quality soundness sound treeclass treeclcd")
    defect = column.has_word("defect cull rot deduction")
    defect &= (column.numbers > 0).any() or (column.holds_text and column.varies)
    if not (products or defect or (named and column.varies)):
        return None
    return Doubt(
        "may give products or defect, which the volumes now leave out",
        f"Give `column product={header}` for products, `column defect={header}` for percentages",
    )
